"""Shop visits for a whole fleet that shares spare engines and shop slots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayes_engine.decisions.base import Decision
from bayes_engine.decisions.curves import Curve, latest_by_risk, natural_step
from bayes_engine.decisions.fleet_planner import Planner
from bayes_engine.decisions.fleet_trial import Outcome, Trial
from bayes_engine.display import counted, counting, exact, figure, listing, percent
from bayes_engine.errors import DataError, number, probability, whole, within_limit
from bayes_engine.life import JUST_BEFORE, Life, as_life, one_life, shared_time_unit
from bayes_engine.numerics import weighted
from bayes_engine.numerics.weighted import Array

MAX_ENGINES = 2_000
SCENARIOS = 20_000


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
            f"In {SCENARIOS:,} simulations on joint posterior draws, the lowest service level of any engine is "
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
        return (
            f"Point estimates would have asked for {counted(point.spares_needed, 'spare')}, with visits "
            f"{self.span(figure(dates.mean()))} away on average "
            f"against {figure(self.headline()[1])}. Over the posterior, the risk at their dates reaches "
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
    for it. An engine whose date comes first flies on until one is back.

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
    accepted = [probability("max_risk", risk) for risk in life.spread(max_risk, "max_risk")[1]]
    shortage, elapsed = (
        1 - probability("service_level", service_level),
        [number("in_shop", t, least=0) for t in np.ravel(in_shop)],
    )
    on_time = probability("on_time", on_time) if on_time else 0.0
    if shop_slots is not None and whole("shop_slots", shop_slots, 1) < len(elapsed):
        raise DataError(f"{len(elapsed)} engines are in a shop with {shop_slots} slots. Check in_shop and shop_slots.")
    durations = Curve.of(repair)
    step = 1.0 if life.time_unit == "cycles" else natural_step(Curve.of(life[units[0]]).typical + durations.typical)
    step = step if resolution is None else number("resolution", resolution, above=0)
    curves, by_risk, lives = _engines(life, accepted, step, seed, progress)
    overdue = tuple(unit for unit, date in zip(units, by_risk) if np.isnan(date))
    by_risk, needs = np.nan_to_num(by_risk, posinf=np.inf), np.array([curve.quantile(shortage) for curve in curves])
    reach = np.inf if horizon is None else number("horizon", horizon, above=0)
    due = np.where((by_risk <= reach) | (needs <= reach + durations.quantile(1 - shortage)), by_risk, np.inf)
    certain = durations.quantile(1 - 1e-9) <= durations.quantile(1e-9) * (1 + 1e-6)
    count = 2 if certain else int(np.clip(10 / shortage, 4000, max(4000, 400_000 // len(units))))
    rng = np.random.default_rng(seed)
    shop, others = (_shop(repair, len(units), elapsed, shop_slots, size, rng) for size in (count, SCENARIOS))
    planner = Planner(due, needs, *_risk_tables(curves, shortage), *shop, shortage, on_time, step)
    trial = Trial(planner, lives, np.ascontiguousarray(others[0].T), others[1], others[2], horizon or 0.0)
    plan = trial.settle(spares)
    shown = plan or trial.by_risk()
    outcome = trial.run(shown, spares)
    visits = _visit_table(trial, outcome, curves, by_risk).set_axis(pd.Index(units, name="unit"))
    waiting = visits.index[(visits["on_time"] < 0.5) & np.isfinite(visits["time"])] if plan else []
    text = (
        f"At the date of {listing(waiting)} the spare is probably not back yet, and waiting adds to the risk. "
        "Pass on_time=0.9 to prevent that."
    )
    collisions = {} if plan else _collisions(planner, spares, units, outcome)
    return FleetSchedule(
        function=fleet_schedule,
        inputs=inputs | {"progress": False},
        notes=(text,) * bool(len(waiting)),
        visits=visits.iloc[np.append(shown.order, np.flatnonzero(np.isinf(outcome.dates)))],
        feasible=plan is not None and not overdue,
        spares_needed=trial.fewest_spares(spares, plan is not None),
        lost_life=float(visits["lost_life"].sum()),
        collisions=pd.DataFrame(
            list(collisions.values()), pd.Index(list(collisions), name="unit"), ["behind", "best_service_level"]
        ),
        overdue=overdue,
        chance_of_any_shortage=float(outcome.short.any(axis=1).mean()),
        trial=trial,
    )


def _engines(
    life: Life, accepted: list[float], step: float, seed: int, progress: bool
) -> tuple[list[Curve], Array, Array]:
    """Each engine's curve, its latest date by risk, and its life in each scenario."""
    curves, dates, lives = [], [], np.empty((SCENARIOS, len(accepted)))
    with counting("Engines forecast", len(accepted), progress) as advance:
        for j, ((unit, one), joint) in enumerate(zip(life.items(), life.joint_draws(SCENARIOS))):
            curves.append(Curve.of(one))
            dates.append(latest_by_risk(one, curves[-1], accepted[j], step))
            exponential = np.random.default_rng(weighted.named_seed(seed, unit)).standard_exponential((SCENARIOS, 1))
            lives[:, j] = one.at_draws(joint).times(exponential)[:, 0] / JUST_BEFORE
            advance()
    return curves, np.array(dates), lives


def _risk_tables(curves: list[Curve], shortage: float) -> tuple[Array, Array]:
    """Each engine's risk at multiples of a step of its own. A spare that comes later than the table is as good
    as none."""
    far = [min(c.quantile(max(0.5, (3 + shortage) / 4)), 20 * (c.quantile(shortage) + c.typical), 1e12) for c in curves]
    steps = (np.array(far) * 1.001 + 1e-9) / 4094
    return np.array([np.append(curve.risk(np.arange(4095) * step), 1.0) for curve, step in zip(curves, steps)]), steps


def _visit_table(trial: Trial, outcome: Outcome, curves: list[Curve], by_risk: Array) -> pd.DataFrame:
    dates, removed = outcome.dates, outcome.removed
    with np.errstate(invalid="ignore"):
        columns = {
            "time": dates.round(9),
            "by_risk": by_risk,
            "lost_life": np.where(np.isfinite(dates), by_risk - dates, 0.0).round(9),
            "risk": [float(c.risk(date if date < np.inf else trial.horizon or date)) for c, date in zip(curves, dates)],
            "service_level": 1 - outcome.short.mean(axis=0),
            "on_time": (outcome.ready <= dates).mean(axis=0),
            "risk_with_wait": ((trial.lives <= removed) & np.isfinite(removed)).mean(axis=0),
            "back": np.quantile(removed + trial.repairs, 0.5, axis=0, method="lower"),
        }
    return pd.DataFrame(columns)


def _shop(
    repair: Life, engines: int, elapsed: list[float], slots: int | None, count: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Scenarios, each on one posterior draw: repair times (engine, scenario), returns from the shop, and free slots."""
    joint = repair.at_draws(rng.permutation(next(repair.joint_draws(count))))
    hazard = -special.log1p(-rng.permuted(np.tile(weighted.strata(count), (engines + len(elapsed), 1)), axis=1)).T
    spent = np.minimum(joint.hazards(np.array(elapsed, float)), 600)
    returns = np.maximum(joint.times(spent + hazard[:, engines:]) - elapsed, 0.0)
    free = (
        np.hstack([np.zeros((count, min(slots - len(elapsed), engines))), returns]) if slots else np.zeros((count, 0))
    )
    return np.ascontiguousarray(joint.times(hazard[:, :engines]).T), returns, np.sort(free, axis=1)


def _collisions(planner: Planner, spares: int, units: list[str], outcome: Outcome) -> dict[str, tuple]:
    order, shelf = next(planner.orders()), planner.shelf(spares)
    dates, short = planner.run(order, np.zeros(len(order)), shelf, np.inf)
    bad = np.flatnonzero((short > planner.shortage) | (dates > planner.due[order]))
    found = {
        units[order[j]]: (tuple(units[i] for i in order[max(j - shelf.shape[1], 0) : j]), 1 - short[j]) for j in bad
    }
    simulated = outcome.short.mean(axis=0)
    return found or {units[simulated.argmax()]: (("engines that fail early",), 1 - simulated.max())}
