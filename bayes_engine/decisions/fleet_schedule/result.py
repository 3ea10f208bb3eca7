"""The fleet's schedule, and its wording."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from bayes_engine.decisions.base import KEEP_FLYING, Decision, Instruction, by_date, visit_action
from bayes_engine.decisions.calendar import Calendar, checked, is_days, names_in
from bayes_engine.decisions.fleet_schedule.trial import Trial
from bayes_engine.display import apart, counted, exact, figure, listing, percent, sentences
from bayes_engine.errors import FitWarning
from bayes_engine.life import Life, is_at_limit

UNEVEN = (
    "This schedule took all engines to age alike, and the calendar says that they do not, so its cover is in doubt. "
    "Pass calendar= to fleet_schedule."
)


@dataclass(frozen=True, eq=False, repr=False)
class FleetSchedule(Decision):
    """An order and a date for each engine's next visit.

    Attributes
    ----------
    visits : by unit, in order: the date (`time`), the latest date by risk alone (`by_risk`), the cycles given up for
        cover (`lost_life`) and the `risk` by that date; then, from simulation, the `service_level`, the chance that
        the spare is there `on_time`, the `risk_with_wait`, and when the engine is `back`. Where the demands cannot
        be met, each engine stands at its date by risk. An engine that is not due within the horizon has an infinite
        `time`, and its risks are those within the horizon. For a life from `earliest`, `cause` is the one that sets
        `by_risk`.
    spares_needed : the fewest spares on the shelf with which the demands can be met.
    collisions : each engine whose cover fails even if all go as early as they can, and the engines ahead of it.
    chance_of_any_shortage : that any engine at all runs out of life with no spare for it.
    usage_unit : str or None
        The unit of time that the lives stated, before a calendar turned them into days.
    """

    visits: pd.DataFrame
    feasible: bool
    spares_needed: int
    lost_life: float
    collisions: pd.DataFrame
    overdue: tuple[str, ...]
    chance_of_any_shortage: float
    trial: Trial
    usage_unit: str | None = None

    title: ClassVar = "Fleet schedule"
    assumes: ClassVar = (
        "Only each engine's next visit is planned. Any spare fits any position and outlasts the plan. An engine "
        "whose date comes with no spare flies on until one is back."
    )

    @cached_property
    def trade_off(self) -> pd.DataFrame:
        """The life given up for cover with each number of spares, from the fewest that will do."""
        given = self.inputs["spares"]
        rows = {}
        stride = max(1, self.spares_needed // 8)
        for spares in sorted(
            {*range(self.spares_needed, self.spares_needed + 4 * stride, stride), max(given, self.spares_needed)}
        ):
            if spares == given and self.feasible:
                rows[spares] = self.lost_life
            elif (plan := self.trial.settle(spares)) is not None:
                rows[spares] = float((self.trial.planner.due[plan.order] - plan.dates).sum())
        return pd.Series(rows, name="lost_life").cummin().rename_axis("spares").to_frame()

    def headline(self) -> tuple[str, float]:
        times = self.visits["time"][np.isfinite(self.visits["time"])]
        return "the mean time to a visit", float(times.mean()) if len(times) else np.inf

    def sentence(self) -> str:
        overdue = (
            f"Remove now, as the accepted risk is already passed: {listing(self.overdue)}." if self.overdue else None
        )
        return sentences(overdue, self._collisions() if len(self.collisions) else self._plan())

    def _collisions(self) -> str:
        behind = self.collisions["behind"].items()
        pairs = listing((f"{unit} (behind {listing(ahead, 3) or 'no spare'})" for unit, ahead in behind), 4)
        return (
            f"The demands cannot all be met with {counted(self.inputs['spares'], 'spare')}: cover fails for {pairs}. "
            f"It would take {counted(self.spares_needed, 'spare')}; else lease, shorten the repairs or add shop slots."
        )

    def _plan(self) -> str:
        planned = self.visits[np.isfinite(self.visits["time"])]
        if planned.empty:
            return "No engine reaches its accepted risk within the horizon, so no visit is planned."
        first = self.to_frame().loc[planned.index[0]]
        return (
            f"Send {counted(len(planned), 'engine')} in the order shown, starting with {planned.index[0]} in "
            f"{self.span(exact(first['time']))}{by_date(first.get('date'))}. "
            f"With {counted(self.inputs['spares'], 'spare')}, "
            f"{self.span(figure(self.lost_life))} of life are given up in all to keep cover; the fewest spares that "
            f"would do is {self.spares_needed}."
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"Engines whose cover fails": self.collisions, "Spares against life given up": self.trade_off}

    def confidence(self) -> str:
        visits = self.visits[np.isfinite(self.visits["time"])]
        if visits.empty:
            return "Every engine stays within its accepted risk."
        return (
            f"In simulations on joint posterior draws, the lowest service level of any engine is "
            f"{percent(visits['service_level'].min())}, and the highest chance that one's life ends on wing is "
            f"{percent(visits['risk_with_wait'].max())}. The chance of any shortage at all is "
            f"{percent(self.chance_of_any_shortage)}."
        )

    def versus(self, point: FleetSchedule) -> str:
        dates = point.visits["time"][np.isfinite(point.visits["time"])]
        risks = [
            one.weights @ one.risks(np.array([dates[unit]]))[:, 0]
            for unit, one in self.inputs["life"].items()
            if unit in dates
        ]
        theirs, ours = apart(dates.mean(), self.headline()[1])
        return (
            f"Point estimates would have asked for {counted(point.spares_needed, 'spare')}, with visits "
            f"{self.span(theirs)} away on average "
            f"against {ours}. Over the posterior, the risk at their dates reaches "
            f"{percent(max(risks, default=0.0))}."
        )

    def to_frame(self) -> pd.DataFrame:
        return self.dated() if self.calendar() else self.visits.copy()

    def engine(self, unit: str) -> str | None:
        """The name that a calendar knows a row of `visits` by."""
        life = self.inputs["life"]
        return names_in(life)[life.units.index(unit)]

    def _is_uneven(self, calendar: Calendar | None) -> bool:
        """Whether the calendar has the plan's time pass faster for some engines than for others."""
        engines = map(self.engine, self.visits.index)
        return calendar is not None and len({calendar.per_day(unit, self.time_unit) for unit in engines}) > 1

    def _flown_unit(self, calendar: Calendar | None) -> str | None:
        """For a plan in days: what the calendar's usage counts, if it counts anything but days."""
        if calendar is None or not is_days(self.time_unit) or calendar.usage is None or is_days(calendar.time_unit):
            return None
        return calendar.time_unit or self.usage_unit or "cycles"

    def dated(self, calendar: Calendar | None = None) -> pd.DataFrame:
        """`visits`, led by each `date`; and in a plan that is in days, by the cycles to it.

        If any engine is due only after the horizon, `latest_date` has each engine's date by risk alone.
        """
        given, calendar = calendar, checked(self.calendar(calendar))
        if self._is_uneven(calendar):
            warnings.warn(UNEVEN, FitWarning, stacklevel=2)
        self.warn_of_calendar(given)
        visits = self.visits.copy()
        engines = list(map(self.engine, visits.index))
        columns = {"date": [self.date_of(time, calendar, unit) for time, unit in zip(visits["time"], engines)]}
        if flown := self._flown_unit(calendar):
            columns[flown] = [calendar.flown(time, unit) for time, unit in zip(visits["time"], engines)]
        if (np.isinf(visits["time"]) & np.isfinite(visits["by_risk"])).any():
            columns["latest_date"] = [self.date_of(t, calendar, unit) for t, unit in zip(visits["by_risk"], engines)]
        for name in ("risk", "risk_with_wait"):
            rows = zip(columns["date"], visits[name], engines)
            visits[name] = [max(risk, self.risk_on(date, risk, calendar, unit)) for date, risk, unit in rows]
        return pd.concat([pd.DataFrame(columns, visits.index), visits], axis=1)

    def _why(self, unit: str, life: Life) -> str:
        visit = self.visits.loc[unit]
        if np.isinf(visit["by_risk"]):
            return "The risk stays below the accepted one"
        at_limit = is_at_limit(life, visit["by_risk"], self.trial.planner.resolution)
        cause = visit.get("cause") or ("a part's life limit" if at_limit else "the accepted risk")
        if np.isinf(visit["time"]):
            return f"Due only after the horizon, as set by {cause}. The risk is that within the horizon"
        if unit in self.collisions.index:
            return f"Set by {cause}. No spare will be ready: find cover"
        if visit["lost_life"] > 0:
            return f"Spare cover: {self.span(exact(visit['lost_life']))} before the date set by {cause}"
        return f"Set by {cause}"

    def instructions(self, calendar: Calendar | None = None) -> Iterator[Instruction]:
        calendar = self.calendar(calendar)
        flown = self._flown_unit(calendar)
        caveat = ". Cover is in doubt: the schedule took all engines to age alike" if self._is_uneven(calendar) else ""
        for unit, visit in self.visits.iterrows():
            engine, is_planned = self.engine(unit), np.isfinite(visit["time"])
            time = visit["time"] if is_planned else visit["by_risk"]
            within = np.nan if is_planned else self.trial.horizon or np.inf
            date = self.date_of(time, calendar, engine)
            risk = max(visit["risk_with_wait"], self.risk_on(date, 0.0, calendar, engine))
            action = visit_action(time) if is_planned else KEEP_FLYING
            if calendar and flown:
                time, within = calendar.flown(time, engine), calendar.flown(within, engine)
            why = self._why(unit, self.inputs["life"][unit]) + caveat
            yield Instruction(engine or unit, action, time, flown or self.time_unit, why, risk, date, within)
