"""The fleet's schedule, and its wording."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from bayes_engine.common.display import apart, counted, exact, listing, percent, rounded, sentences
from bayes_engine.common.errors import DataError
from bayes_engine.decisions.base import JUST_BEYOND, KEEP_FLYING, Decision, Instruction, by_date, visit_action
from bayes_engine.decisions.calendar import Calendar, is_days, names_in
from bayes_engine.decisions.fleet_schedule.validation import Validation
from bayes_engine.decisions.risk_cap import Cap
from bayes_engine.life import Life, is_at_limit
from bayes_engine.numerics.arrays import Array


@dataclass(frozen=True, eq=False, repr=False)
class FleetSchedule(Decision):
    """The result of `fleet_schedule`: the order and the time of each engine's next shop visit.

    All times count from now. They are in days if the schedule was made with a calendar, and otherwise in the life's
    unit. `to_frame` returns `visits`, or with a calendar the table of `dated`. `trade_off` shows what more spares
    would save.

    Attributes
    ----------
    visits : pandas.DataFrame
        A row for each engine, in the order of the visits. If no schedule is feasible, each engine stands at its
        ``by_risk`` time. The columns are:

        - ``time``: the time until the visit. It is infinite for an engine that is not due within the horizon, whose
          risks are then those within the horizon.
        - ``by_risk``: the latest time that the accepted risk alone would allow.
        - ``lost_life``: how much earlier than that the engine comes off, so that spares are available.
        - ``risk``: the probability that the engine's life ends on wing before ``time``.
        - ``service_level``: the probability that its life does not end while there is no spare for it.
        - ``on_time``: the probability that a spare is ready at ``time``.
        - ``risk_with_wait``: the ``risk``, including any flying past ``time`` while it waits for a spare. This is what
          ``max_risk`` bounds.
        - ``back``: the median time at which its repair would end. The repair starts when the engine really comes off,
          whether by failure or after a wait for a spare. Any wait for a shop slot is left out.
        - ``cause``: for a life from `earliest`, the cause that sets ``by_risk``.
    feasible : bool
        Whether every engine's accepted risk and service level are met with the given spares.
    spares_needed : int
        The fewest spares in stock now with which a feasible schedule was found.
    lost_life : float
        The sum of the column ``lost_life``.
    collisions : pandas.DataFrame
        If there is no feasible schedule, a row for each engine that gets no spare in time even when all go as early as
        they can. ``behind`` names the engines whose return it waits for, and is empty if no engine is in the shop
        before it. ``best_service_level`` is the highest that it can reach if no engine comes off without a spare. The
        ``service_level`` in `visits` can be higher, since there a failed engine comes off anyway and returns repaired.
    overdue : tuple of str
        The engines whose risk is above the accepted one already, and which should come off now.
    chance_of_any_shortage : float
        The probability that at least one engine's life ends with no spare for it.
    trial : object
        The simulated scenarios on which the schedule was validated. Its type is internal.
    cap : Cap
        The lives whose risk is capped, and those of the other causes. Its type is internal.
    other_spares : int
        The further spares that cover the causes which the cap leaves out, at the service level. The other figures do
        not count those causes, except for the column ``other_risk`` that `visits` then has: the probability that one of
        them brings the engine off first.
    usage_unit : str or None
        The lives' unit of time, before a calendar turned it into days.
    """

    visits: pd.DataFrame
    feasible: bool
    spares_needed: int
    lost_life: float
    collisions: pd.DataFrame
    overdue: tuple[str, ...]
    chance_of_any_shortage: float
    trial: Validation
    cap: Cap
    usage_unit: str | None = None
    other_spares: int = 0

    title: ClassVar = "Fleet schedule"
    assumes: ClassVar = (
        "Only each engine's next visit is planned. Any spare fits any position and outlasts the plan. If no spare is "
        "ready on an engine's date, it flies on until one is. If it reaches a life limit first, the aircraft is "
        "grounded, which counts both as a shortage and in the risk."
    )

    @cached_property
    def trade_off(self) -> pd.DataFrame:
        """A table of the total ``lost_life`` for each number of spares, from the fewest that are feasible."""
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
        return sentences(overdue, self._collisions() if len(self.collisions) else self._plan(), self._others())

    def _others(self) -> str | None:
        if "other_risk" not in self.visits:
            return None
        removals = rounded(self.visits["other_risk"].sum(), digits=2)
        return (
            f"The causes that the cap leaves out are expected to bring {removals} engines off before their visits, and "
            f"need {counted(self.other_spares, 'further spare')}."
        )

    def reach(self, life: Life) -> Array | float:
        is_capped = life is self.inputs["life"]
        return JUST_BEYOND * self.visits["by_risk"][list(life.units or ())].to_numpy() if is_capped else np.inf

    def _collisions(self) -> str:
        behind = self.collisions["behind"].items()
        pairs = listing((f"{unit} (which waits for {listing(ahead, 3) or 'a spare'})" for unit, ahead in behind), 4)
        return (
            f"With {counted(self.inputs['spares'], 'spare')}, no schedule meets the accepted risk and the service "
            f"level: no spare is ready in time for {pairs}. The fleet needs {counted(self.spares_needed, 'spare')}, "
            "or else leases, shorter repairs or more shop slots."
        )

    def _plan(self) -> str:
        planned = self.visits[np.isfinite(self.visits["time"])]
        if planned.empty:
            return "No engine reaches its accepted risk within the horizon, so no visit is planned."
        first = self.to_frame().loc[planned.index[0]]
        early = "no engine has to come off early"
        if self.lost_life > 0:
            early = (
                f"engines come off a total of {self.span(rounded(self.lost_life))} early, so that a spare is ready "
                "for each"
            )
        return (
            f"Send {counted(len(planned), 'engine')} in the order shown, starting with {planned.index[0]} in "
            f"{self.span(exact(first['time']))}{by_date(first.get('date'))}. With "
            f"{counted(self.inputs['spares'], 'spare')}, {early}. The fleet needs at least "
            f"{counted(self.spares_needed, 'spare')}."
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"Engines with no spare in time": self.collisions, "Spares against life given up": self.trade_off}

    def confidence(self) -> str:
        visits = self.visits[np.isfinite(self.visits["time"])]
        if visits.empty:
            return "Every engine stays within its accepted risk."
        return (
            f"In simulations on joint posterior draws, the lowest service level of any engine is "
            f"{percent(visits['service_level'].min())}, and the highest risk that an engine's life ends on wing is "
            f"{percent(visits['risk_with_wait'].max())}. The probability that any engine is left without a spare is "
            f"{percent(self.chance_of_any_shortage)}."
        )

    def versus(self, point: FleetSchedule) -> str:
        dates = point.visits["time"][np.isfinite(point.visits["time"])]
        risks = [
            one.weights @ one.risks(np.array([dates[unit]]))[:, 0]
            for unit, one in self.cap.life.items()
            if unit in dates
        ]
        theirs, ours = apart(dates.mean(), self.headline()[1])
        return (
            f"Point estimates would have asked for {counted(point.spares_needed, 'spare')}, with visits "
            f"{self.span(theirs)} away on average against {ours}. Over the posterior, the risk at their dates reaches "
            f"{percent(max(risks, default=0.0))}."
        )

    def to_frame(self) -> pd.DataFrame:
        return self.dated() if self.calendar() else self.visits.copy()

    def engine(self, unit: str) -> str | None:
        """Give the name by which a calendar knows a row of `visits`.

        Parameters
        ----------
        unit : str
            The row's label.

        Returns
        -------
        str or None
            The engine's name, or None for a single engine that has none.
        """
        life = self.inputs["life"]
        return names_in(life)[life.units.index(unit)]

    def _require_even(self, calendar: Calendar | None) -> None:
        """Refuse a calendar on which the plan's time passes faster for some engines than for others."""
        engines = map(self.engine, self.visits.index)
        if calendar is not None and len({calendar.per_day(unit, self.time_unit) for unit in engines}) > 1:
            raise DataError(
                "This schedule assumed that all engines age at the same rate, but the calendar says that they do not. "
                "So a spare may not be ready on its dates. Pass calendar= to fleet_schedule."
            )

    def _flown_unit(self, calendar: Calendar | None) -> str | None:
        """For a plan in days: what the calendar's usage counts, if it counts anything but days."""
        if calendar is None or not is_days(self.time_unit) or calendar.usage is None or is_days(calendar.time_unit):
            return None
        return calendar.time_unit or self.usage_unit or "cycles"

    def dated(self, calendar: Calendar | None = None) -> pd.DataFrame:
        """Return `visits` with dates. Dates are never rounded later.

        Parameters
        ----------
        calendar : Calendar, optional
            The calendar by which to date the times. It is needed only if the decision was made without one.

        Returns
        -------
        pandas.DataFrame
            The table `visits`, led by each visit's ``date``. A schedule in days also has the ``cycles`` (or hours)
            until then. If any engine is due only after the horizon, ``latest_date`` is each engine's date by risk
            alone.
        """
        self._require_even(calendar := self._dating(calendar))
        visits = self.visits.copy()
        engines = list(map(self.engine, visits.index))
        columns: dict[str, list] = {"date": self._dates(visits["time"], calendar, engines)}
        if flown := self._flown_unit(calendar):
            columns[flown] = [calendar.flown(time, unit) for time, unit in zip(visits["time"], engines)]
        if (np.isinf(visits["time"]) & np.isfinite(visits["by_risk"])).any():
            columns["latest_date"] = self._dates(visits["by_risk"], calendar, engines)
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
            return f"Set by {cause}. No spare will be ready, so find one"
        if visit["lost_life"] > 0:
            return f"To keep a spare ready, {self.span(exact(visit['lost_life']))} before the date set by {cause}"
        return f"Set by {cause}"

    def instructions(self, calendar: Calendar | None = None) -> Iterator[Instruction]:
        calendar = self.calendar(calendar)
        flown = self._flown_unit(calendar)
        self._require_even(calendar)
        for unit, visit in self.visits.iterrows():
            engine, is_planned = self.engine(unit), np.isfinite(visit["time"])
            time = visit["time"] if is_planned else visit["by_risk"]
            within = np.nan if is_planned else self.trial.horizon or np.inf
            date = self.date_of(time, calendar, engine)
            risk = max(visit["risk_with_wait"], self.risk_on(date, 0.0, calendar, engine))
            why = self._why(unit, self.inputs["life"][unit])
            why, risk = self.cap.with_others(unit, time if is_planned else within, risk, why)
            action = visit_action(time) if is_planned else KEEP_FLYING
            if calendar and flown:
                time, within = calendar.flown(time, engine), calendar.flown(within, engine)
            yield Instruction(engine or unit, action, time, flown or self.time_unit, why, risk, date, within)
