"""Shop visits for a whole fleet that shares spare engines and shop slots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_engine.decisions import fleet_scenarios
from bayes_engine.decisions.base import Decision
from bayes_engine.decisions.curves import Curve, natural_step
from bayes_engine.decisions.fleet_planner import Dates, Planner
from bayes_engine.decisions.fleet_trial import Chances, Outcome, Trial
from bayes_engine.display import apart, counted, exact, figure, listing, percent
from bayes_engine.errors import DataError, number, probability, whole, within_limit
from bayes_engine.headers import usual_name
from bayes_engine.life import Life, as_life, one_life, shared_time_unit
from bayes_engine.numerics.weighted import Array

MAX_ENGINES = 2_000


@dataclass(frozen=True, eq=False, repr=False)
class FleetSchedule(Decision):
    """An order and a date for each engine's next visit.

    Attributes
    ----------
    visits : by unit, in order: the date (`time`), the latest date by risk alone (`by_risk`), the cycles given up for
        cover (`lost_life`) and the `risk` by that date; then, from simulation, the `service_level`, the chance that
        the spare is there `on_time`, the `risk_with_wait`, and when the engine is `back`. Where the demands cannot
        be met, each engine stands at its date by risk.
    spares_needed : the fewest spares on the shelf with which the demands can be met.
    collisions : each engine whose cover fails even if all go as early as they can, and the engines ahead of it.
    chance_of_any_shortage : that any engine at all runs out of life with no spare for it.
    """

    visits: pd.DataFrame
    feasible: bool
    spares_needed: int
    lost_life: float
    collisions: pd.DataFrame
    overdue: tuple[str, ...]
    chance_of_any_shortage: float
    trial: Trial

    @cached_property
    def trade_off(self) -> pd.DataFrame:
        """The life given up for cover with each number of spares, from the fewest that will do."""
        given, rows = self.inputs["spares"], {}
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
        planned, spares = self.visits[np.isfinite(self.visits["time"])], self.inputs["spares"]
        text = f"Remove now, as the accepted risk is already passed: {listing(self.overdue)}. " * bool(self.overdue)
        if len(self.collisions):
            pairs = listing(
                (
                    f"{unit} (behind {listing(ahead, 3) or 'no spare'})"
                    for unit, ahead in self.collisions["behind"].items()
                ),
                4,
            )
            return (
                f"{text}The demands cannot all be met with {counted(spares, 'spare')}: cover fails for {pairs}. "
                f"It would take {counted(self.spares_needed, 'spare')}; else lease, shorten the repairs or add shop "
                "slots."
            )
        if planned.empty:
            return "No engine reaches its accepted risk within the horizon, so no visit is planned."
        return (
            f"{text}Send {counted(len(planned), 'engine')} in the order shown, starting with {planned.index[0]} in "
            f"{self.span(exact(planned['time'].iloc[0]))}. With {counted(spares, 'spare')}, "
            f"{self.span(figure(self.lost_life))} of life are "
            f"given up in all to keep cover; the fewest spares that would do is {self.spares_needed}."
        )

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
        return self.visits.copy()


def fleet_schedule(
    life: Any,
    repair_time: Any,
    spares: int,
    max_risk: float | Mapping[str, float],
    service_level: float = 0.999,
    *,
    shop_slots: int | None = None,
    in_shop: Sequence[float] = (),
    on_time: float = 0.0,
    horizon: float | None = None,
    resolution: float | None = None,
    seed: int = 1,
    progress: bool = False,
) -> FleetSchedule:
    """Date each engine's next visit as late as its risk and the fleet's spare cover allow.

    The service level is that of `shop_visit`: the chance that an engine's life does not end while there is no spare
    for it. An engine whose date comes first flies on until one is back, and `max_risk` covers that wait too.

    Parameters
    ----------
    life : counted from now, with a unit for each engine.
    spares : serviceable engines on the shelf now.
    shop_slots : how many engines can be repaired at once; by default any number.
    in_shop : for each engine now under repair, how long it has been there. Each joins the spares on its return.
    on_time : also have the spare there on the date itself with at least this probability, which bounds the waiting.
    horizon : plan only the engines that reach their accepted risk by then, or need a spare before those are back.
    """
    inputs = dict(locals())
    life = as_life(life, "now")
    inputs["life"] = life = life if life.units else as_life({"engine": life}, "now")
    inputs["repair_time"] = repair = one_life(repair_time, "new", "repair_time")
    shared_time_unit(life, repair)
    units, spares = list(life.units or ()), whole("spares", spares)
    within_limit("engines", len(units), MAX_ENGINES, "Schedule each pool of spares on its own.")
    accepted = np.array([probability("max_risk", risk) for risk in life.spread(max_risk, "max_risk")[1]])
    shortage = 1 - probability("service_level", service_level)
    elapsed = [number("in_shop", t, least=0) for t in np.ravel(in_shop)]
    on_time = probability("on_time", on_time) if on_time else 0.0
    if shop_slots is not None and whole("shop_slots", shop_slots, 1) < len(elapsed):
        raise DataError(f"{len(elapsed)} engines are in a shop with {shop_slots} slots. Check in_shop and shop_slots.")
    durations = Curve.of(repair)
    step = _step(life, durations) if resolution is None else number("resolution", resolution, above=0)
    reach = np.inf if horizon is None else number("horizon", horizon, above=0)

    count = fleet_scenarios.scenario_count(len(units), shortage)
    engines = fleet_scenarios.engines(life, accepted, step, count, seed, progress)
    overdue = np.isnan(engines.dates)
    by_risk = np.where(overdue, 0.0, engines.dates)
    needs = np.array([curve.quantile(shortage) for curve in engines.curves])
    due = np.where((by_risk <= reach) | (needs <= reach + durations.quantile(1 - shortage)), by_risk, np.inf)
    rng = np.random.default_rng(seed)
    planned_on, tried_on = (
        fleet_scenarios.shop(repair, len(units), elapsed, shop_slots, size, rng)
        for size in (_planning_scenarios(durations, min(shortage, accepted.min()), len(units)), count)
    )
    tables = fleet_scenarios.even_tables(engines.curves, max(shortage, accepted.max()))
    ceilings = np.where(overdue, np.inf, accepted)
    when_due = np.where(due == by_risk, engines.risks, 1.0)
    planner = Planner(due, needs, *tables, *planned_on, shortage, on_time, step, ceilings, when_due)
    repairs = np.ascontiguousarray(tried_on.repairs.T)
    trial = Trial(planner, engines.lives, repairs, *tried_on[1:], horizon or 0.0, engines.curves, engines.tables)
    return _schedule(trial, units, spares, by_risk, overdue, inputs | {"progress": False})


def _step(life: Life, durations: Curve) -> float:
    if usual_name(life.time_unit or "") == "cycles":
        return 1.0
    return natural_step(Curve.of(next(life.items())[1]).typical + durations.typical)


def _planning_scenarios(durations: Curve, rarest: float, engines: int) -> int:
    if durations.quantile(1 - 1e-9) <= durations.quantile(1e-9) * (1 + 1e-6):
        return 2
    return int(np.clip(10 / rarest, 4000, max(4000, 400_000 // engines)))


def _schedule(
    trial: Trial, units: list[str], spares: int, by_risk: Array, overdue: Array, inputs: dict[str, Any]
) -> FleetSchedule:
    plan = trial.settle(spares)
    shown = plan or trial.by_risk()
    outcome, chances = trial.run(shown, spares), trial.chances(shown, spares)
    visits = _visit_table(trial, shown, outcome, chances, by_risk).set_axis(pd.Index(units, name="unit"))
    needed = trial.fewest_spares(spares, plan is not None)
    collisions = {} if plan else _collisions(trial.planner, spares, units, chances)
    notes = []
    if plan and len(waiting := visits.index[(visits["on_time"] < 0.5) & np.isfinite(visits["time"])]):
        notes.append(
            f"At the date of {listing(waiting)} the spare is probably not back yet, so the engine flies on until it "
            "is. The accepted risk allows for that; pass on_time=0.9 to prevent it."
        )
    if needed > 1 and trial.cannot_tell(needed - 1):
        notes.append(f"These demands are finer than the simulation can confirm, so fewer than {needed} spares may do.")
    # Too rare to count, a shortage of any engine lies between the likeliest one and their sum.
    any_shortage = np.clip(outcome.short.any(axis=1).mean(), chances.short.max(), chances.short.sum())
    return FleetSchedule(
        function=fleet_schedule,
        inputs=inputs,
        notes=tuple(notes),
        visits=visits.iloc[np.append(shown.order, np.flatnonzero(np.isinf(outcome.dates)))],
        feasible=plan is not None and not overdue.any(),
        spares_needed=needed,
        lost_life=float(visits["lost_life"].sum()),
        collisions=pd.DataFrame(
            list(collisions.values()), pd.Index(list(collisions), name="unit"), ["behind", "best_service_level"]
        ),
        overdue=tuple(unit for unit, late in zip(units, overdue) if late),
        chance_of_any_shortage=float(any_shortage),
        trial=trial,
    )


def _visit_table(trial: Trial, plan: Dates, outcome: Outcome, chances: Chances, by_risk: Array) -> pd.DataFrame:
    dates = outcome.dates
    with np.errstate(invalid="ignore"):
        columns = {
            "time": dates.round(9),
            "by_risk": by_risk,
            "lost_life": np.where(np.isfinite(dates), by_risk - dates, 0.0).round(9),
            "risk": trial.risks(np.where(np.isfinite(dates), dates, trial.horizon or np.inf)),
            "service_level": 1 - chances.short,
            "on_time": (outcome.ready <= dates).mean(axis=0),
            "risk_with_wait": np.minimum(trial.risks(trial.ends(plan)) + chances.waiting, 1.0),
            "back": np.quantile(outcome.removed + trial.repairs, 0.5, axis=0, method="lower"),
        }
    return pd.DataFrame(columns)


def _collisions(planner: Planner, spares: int, units: list[str], chances: Chances) -> dict[str, tuple]:
    order, shelf = next(planner.orders()), planner.shelf(spares)
    unbounded = replace(planner, shortage=np.inf, ceilings=np.full(len(units), np.inf))
    dates, short, flown = unbounded.run(order, np.zeros(len(order)), shelf)
    bad = np.flatnonzero((short > planner.shortage) | (flown > planner.ceilings[order]) | (dates > planner.due[order]))
    found = {
        units[order[j]]: (tuple(units[i] for i in order[max(j - shelf.shape[1], 0) : j]), 1 - short[j]) for j in bad
    }
    return found or {units[chances.short.argmax()]: (("engines that fail early",), 1 - chances.short.max())}
