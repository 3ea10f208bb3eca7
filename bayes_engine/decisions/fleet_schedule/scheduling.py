"""`fleet_schedule`: check the arguments, make the scenarios, find a plan and summarise it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError, number, probability, whole, within_limit
from bayes_engine.common.notes import Note, grouped_by_text
from bayes_engine.common.progress import waiting
from bayes_engine.decisions.base import require_accepted
from bayes_engine.decisions.calendar import Calendar, checked, is_days, shop_days
from bayes_engine.decisions.curves import Curve, in_cycles, natural_step
from bayes_engine.decisions.fleet_forecast import MAX_SPARES, FleetForecast
from bayes_engine.decisions.fleet_schedule import scenarios
from bayes_engine.decisions.fleet_schedule.planner import Dates, Planner
from bayes_engine.decisions.fleet_schedule.result import FleetSchedule
from bayes_engine.decisions.fleet_schedule.validation import Outcome, Probabilities, Validation
from bayes_engine.decisions.risk_cap import Cap, Capped, cap_of
from bayes_engine.life import (
    Life,
    LifeLike,
    as_life,
    cause_setting,
    extrapolation_warnings,
    is_at_limit,
    one_life,
    shared_time_unit,
)
from bayes_engine.numerics.arrays import Array, Flags

MAX_ENGINES = 2_000


def fleet_schedule(
    life: LifeLike | FleetForecast,
    repair_time: LifeLike | None = None,
    spares: int | None = None,
    max_risk: float | Mapping[str, float] | None = None,
    service_level: float = 0.999,
    *,
    shop_slots: int | None = None,
    in_shop: Sequence[float] = (),
    on_time: float = 0.0,
    horizon: float | None = None,
    resolution: float | None = None,
    seed: int = 1,
    progress: bool = False,
    calendar: Calendar | None = None,
    capped: Capped = None,
) -> FleetSchedule:
    """Schedule each engine's next shop visit, given a limited pool of spare engines.

    An engine that comes off is replaced by a spare, and joins the spares after its repair. Each engine is scheduled as
    late as its accepted risk allows, and earlier if that is needed for a spare to be ready for a later engine. If no
    spare is ready on an engine's date, it flies on until one is, or is grounded at a life limit.

    Parameters
    ----------
    life : Life, FleetForecast, or mapping of str to frozen SciPy distribution
        Each engine's remaining useful life, counted from now. A `FleetForecast` gives that of each engine on wing, and
        also the defaults of `repair_time`, `spares`, `in_shop` and `calendar`.
    repair_time : Life, frozen SciPy distribution or float
        The time from an engine's removal until it is ready as a spare, once it has a shop slot. It is in days if there
        is a `calendar`, and otherwise in the life's unit.
    spares : int
        The number of serviceable spare engines in stock now.
    max_risk : float or mapping of str to float
        The largest accepted probability that an engine's life ends on wing before it is removed, including any wait for
        a spare. A mapping gives a value for each engine.
    service_level : float, default 0.999
        For each engine, the smallest accepted probability that its life does not end while there is no spare for it.
    shop_slots : int, optional
        The number of engines that can be repaired at once. By default there is no limit.
    in_shop : sequence of float, optional
        For each engine that is under repair now, the time that it has been in the shop, in the unit of `repair_time`.
        Each joins the spares when it returns.
    on_time : float, default 0.0
        The smallest accepted probability that a spare is ready on an engine's planned date. Raising it reduces the
        waiting.
    horizon : float, optional
        Only the engines that reach their accepted risk within this time are scheduled, with any that may need a spare
        before those are back. It is in the unit of `repair_time`. By default all engines are scheduled.
    resolution : float, optional
        The visits fall on multiples of this time. By default it is one day or one cycle, or less where the times are
        small numbers.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result on the same machine.
    progress : bool, default False
        Whether to show progress on standard error.
    calendar : Calendar, optional
        With it, the schedule is made in days from today, by each engine's own usage, and has dates. Without it, all
        engines are taken to age at the same rate.
    capped : True or list of str, optional
        The causes whose risk the cap counts, by their names in `earliest`, or True for all. By default a cause is left
        out if its hazard does not rise with age, as for random damage, since no visit lowers it. A hard limit always
        binds.

    Returns
    -------
    FleetSchedule
        The schedule. Its ``visits`` table has a row for each engine, with the ``time`` until the visit and the ``risk``
        by then. ``feasible`` says whether the spares suffice, and ``spares_needed`` how many would.
        ``help`` on the result describes every field and column.

    See Also
    --------
    shop_visit : The same decision for one engine.
    workscope : The parts to change at a scheduled visit.
    earliest : Combine the causes that can end an engine's life.

    Notes
    -----
    The schedule is found by a heuristic search, and is then validated on fresh scenarios, each with one joint posterior
    draw. It meets the stated risks, but is not proven to be the latest that does.

    References
    ----------
    Cai, J., Li, X. and Chen, X. (2016). Optimization of aeroengine shop visit decisions based on remaining useful life
    and stochastic repair time.

    Examples
    --------
    >>> from scipy import stats
    >>> lives = {"E1": stats.norm(900, 100), "E2": stats.norm(1500, 150)}
    >>> schedule = be.fleet_schedule(lives, stats.norm(300, 30), spares=1, max_risk=0.01)
    >>> schedule.feasible, schedule.visits["by_risk"].tolist()
    (True, [667.0, 1151.0])
    """
    if isinstance(life, FleetForecast):
        if life.by_type:
            kind = next(iter(life.by_type))
            raise DataError(f"Types of engine share no spares, so schedule each one, as in forecast.by_type[{kind!r}].")
        repair_time = life.shop_time if repair_time is None else repair_time
        spares = life.spare_count if spares is None else spares
        in_shop = in_shop if np.size(in_shop) else list(life.in_shop.values())
        calendar = calendar or life.calendar
        life = life.life
    if repair_time is None or spares is None or max_risk is None:
        lacking = "repair_time" if repair_time is None else "spares" if spares is None else "max_risk"
        raise DataError(f"fleet_schedule needs {lacking}=.")
    inputs = dict(locals())
    life = as_life(life, "now")
    inputs["life"] = life = life if life.units else _as_fleet(life)
    usage_unit = None if is_days(life.time_unit) else life.time_unit
    inputs["repair_time"] = repair = one_life(repair_time, "new", "repair_time")
    if calendar is not None:
        inputs["life"] = life = checked(calendar).on_one_clock(life)
        inputs["repair_time"] = repair = shop_days(repair)
        resolution = 1 if resolution is None else resolution
    require_accepted([life, repair])
    shared_time_unit(life, repair)
    units = list(life.units or ())
    spares = whole("spares", spares, 0, MAX_SPARES)
    within_limit("engines", len(units), MAX_ENGINES, "Schedule each pool of spares on its own.")
    accepted = np.array([probability("max_risk", risk) for risk in life.spread(max_risk, "max_risk")[1]])
    shortage = 1 - probability("service_level", service_level)
    elapsed = [number("in_shop", t, least=0) for t in np.ravel(in_shop)]
    on_time = probability("on_time", on_time) if on_time else 0.0
    if shop_slots is not None and whole("shop_slots", shop_slots, 1, MAX_SPARES) < len(elapsed):
        raise DataError(f"{len(elapsed)} engines are in a shop with {shop_slots} slots. Check in_shop and shop_slots.")
    cap = cap_of(life, accepted, capped)
    life, durations = cap.life, Curve.of(repair)
    step = _step(life, durations) if resolution is None else number("resolution", resolution, above=0)
    reach = np.inf if horizon is None else number("horizon", horizon, above=0)

    count = scenarios.scenario_count(len(units), shortage)
    engines = scenarios.engines(life, accepted, step, count, seed, progress)
    overdue = np.isnan(engines.dates)
    by_risk = np.where(overdue, 0.0, engines.dates)
    needs = np.array([curve.quantile(shortage) for curve in engines.curves])
    due = np.where((by_risk <= reach) | (needs <= reach + durations.quantile(1 - shortage)), by_risk, np.inf)
    rng = np.random.default_rng(seed)
    planned_on, validated_on = (
        scenarios.shop(repair, len(units), elapsed, shop_slots, size, rng)
        for size in (_planning_scenarios(durations, min(shortage, accepted.min()), len(units)), count)
    )
    tables = scenarios.even_tables(engines.curves, max(shortage, accepted.max()))
    ceilings = np.where(overdue, np.inf, accepted)
    when_due = np.where(due == by_risk, engines.risks, 1.0)
    planner = Planner(due, needs, *tables, *planned_on, shortage, on_time, step, ceilings, when_due)
    repairs = np.ascontiguousarray(validated_on.repairs.T)
    validation = Validation(
        planner, engines.lives, repairs, *validated_on[1:], horizon or 0.0, engines.curves, engines.tables
    )
    causes = [cause_setting(one, time, step) for (_, one), time in zip(life.items(), by_risk)]
    with waiting("Planning the visits, and trying the plan.", progress):
        schedule = _schedule(validation, cap, spares, by_risk, overdue, causes, inputs | {"progress": False})
    notes = (*schedule.notes, *_notes_on_dates(cap, by_risk, due, causes, step))
    others = _other_spares(cap, durations.typical, 1 - shortage)
    return replace(schedule, notes=notes, assumed=life.assumptions, usage_unit=usage_unit, other_spares=others)


def _other_spares(cap: Cap, repair_time: float, service_level: float) -> int:
    """Removals that come at a constant rate leave a Poisson number of engines in the shop, by Palm's theorem."""
    from scipy import stats

    if cap.others is None:
        return 0
    in_shop = sum(cap.other_risk(unit, repair_time) for unit in cap.life.units or ())
    return int(stats.poisson.ppf(service_level, in_shop))


def _as_fleet(life: Life) -> Life:
    """A lone engine is called "engine" in the tables. Its warnings stay about all, and so follow it under any name."""
    fleet = as_life({"engine": life}, "now")
    return fleet.with_provenance(
        name=life.name, notes=life.provenance.notes, assumed=life.provenance.assumed, today=life.today
    )


def _notes_on_dates(cap: Cap, by_risk: Array, due: Array, causes: list[str | None], step: float) -> tuple[Note, ...]:
    """Warn where a visit may not lower the risk that sets its date, or a planned one lies beyond the records."""
    life, found = cap.life, []
    for (unit, one), time, has_visit, cause in zip(life.items(), by_risk, due < np.inf, causes):
        notes = () if time == np.inf or is_at_limit(one, time, step) else cap.warnings(unit, cause)
        if has_visit:
            notes += extrapolation_warnings(one, time, "The age at this visit", early=False)
        found += [(None if life.units == ("engine",) else unit, note) for note in notes]
    return grouped_by_text(tuple(found))


def _step(life: Life, durations: Curve) -> float:
    if in_cycles(life):
        return 1.0
    return natural_step(Curve.of(next(life.items())[1]).typical + durations.typical)


def _planning_scenarios(durations: Curve, rarest: float, engines: int) -> int:
    if durations.quantile(1 - 1e-9) <= durations.quantile(1e-9) * (1 + 1e-6):
        return 2
    return int(np.clip(10 / rarest, 4000, max(4000, 400_000 // engines)))


def _schedule(
    validation: Validation,
    cap: Cap,
    spares: int,
    by_risk: Array,
    overdue: Flags,
    causes: list[str | None],
    inputs: dict[str, Any],
) -> FleetSchedule:
    units, plan = list(cap.life.units or ()), validation.settle(spares)
    shown = plan or validation.by_risk()
    outcome = validation.run(shown, spares)
    probabilities = validation.probabilities(shown, spares)
    visits = _visit_table(validation, shown, outcome, probabilities, by_risk).set_axis(pd.Index(units, name="unit"))
    visits = visits.assign(cause=causes) if any(causes) else visits
    if cap.others is not None:
        until = np.where(np.isfinite(outcome.dates), outcome.dates, validation.horizon or np.inf)
        visits.insert(visits.columns.get_loc("risk") + 1, "other_risk", list(map(cap.other_risk, units, until)))
    order = np.append(shown.order, np.flatnonzero(np.isinf(outcome.dates)))
    is_past = overdue | np.array([one.limit == 0 for _, one in cap.life.items()])
    needed = validation.fewest_spares(spares, plan is not None)
    collisions = [] if plan else _collisions(validation.planner, spares, units, probabilities)
    notes = []
    if plan and len(waiting := visits.index[(visits["on_time"] < 0.5) & np.isfinite(visits["time"])]):
        notes.append(
            f"At the date of {listing(waiting)} the spare is probably not back yet, so the engine flies on until it "
            "is, or is grounded at a life limit. The accepted risk allows for that; pass on_time=0.9 to prevent it."
        )
    if needed > 1 and validation.cannot_tell(needed - 1):
        notes.append(
            f"The accepted risks are too small for the simulation to confirm, so fewer than {needed} spares may do."
        )
    # Too rare to count, a shortage of any engine lies between the likeliest one and their sum.
    any_shortage = np.clip(outcome.short.any(axis=1).mean(), probabilities.short.max(), probabilities.short.sum())
    return FleetSchedule(
        function=fleet_schedule,
        resolution=validation.planner.resolution,
        inputs=inputs,
        notes=tuple(notes),
        visits=visits.iloc[order[np.argsort(~is_past[order], kind="stable")]],
        feasible=plan is not None and not overdue.any(),
        spares_needed=needed,
        lost_life=float(visits["lost_life"].sum()),
        collisions=pd.DataFrame(collisions, columns=_Collision._fields).set_index("unit"),
        overdue=tuple(unit for unit, late in zip(units, overdue) if late),
        chance_of_any_shortage=float(any_shortage),
        trial=validation,
        cap=cap,
    )


def _visit_table(
    validation: Validation, plan: Dates, outcome: Outcome, probabilities: Probabilities, by_risk: Array
) -> pd.DataFrame:
    dates = outcome.dates
    risk = validation.risks(np.where(np.isfinite(dates), dates, validation.horizon or np.inf))
    with_wait = np.minimum(validation.risks(validation.ends(plan)) + probabilities.waiting, 1.0)
    with np.errstate(invalid="ignore"):
        columns = {
            "time": dates.round(9),
            "by_risk": by_risk,
            "lost_life": np.where(np.isfinite(dates), by_risk - dates, 0.0).round(9),
            "risk": risk,
            "service_level": 1 - probabilities.short,
            "on_time": (outcome.ready <= dates).mean(axis=0),
            "risk_with_wait": np.where(np.isfinite(dates), with_wait, risk),
            "back": np.quantile(outcome.removed + validation.repairs, 0.5, axis=0, method="lower"),
        }
    return pd.DataFrame(columns)


class _Collision(NamedTuple):
    unit: str
    behind: tuple[str, ...]
    best_service_level: float


def _collisions(planner: Planner, spares: int, units: list[str], probabilities: Probabilities) -> list[_Collision]:
    """The engines that get no spare in time even if all go at once; failing any, the one that the validation finds
    worst.
    """
    order = next(planner.orders())
    stock = planner.stock(spares)
    unbounded = replace(planner, shortage=np.inf, ceilings=np.full(len(units), np.inf))
    dates, short, flown = unbounded.run(order, np.zeros(len(order)), stock)
    bad = np.flatnonzero((short > planner.shortage) | (flown > planner.ceilings[order]) | (dates > planner.due[order]))
    names = tuple(units[engine] for engine in order)
    found = [_Collision(names[j], names[max(j - stock.shape[1], 0) : j], 1 - short[j]) for j in bad]
    return found or [
        _Collision(units[probabilities.short.argmax()], ("engines that fail early",), 1 - probabilities.short.max())
    ]
