"""`shop_visit`: the latest time that meets both the accepted risk and the service level."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.common.errors import DataError, number, probability
from bayes_engine.common.notes import Kind, Note
from bayes_engine.decisions.base import risk_by
from bayes_engine.decisions.calendar import Calendar, checked, is_days, shop_days
from bayes_engine.decisions.curves import Curve, in_cycles, latest, latest_by_risk, natural_step
from bayes_engine.decisions.risk_cap import Cap, Capped, cap_of
from bayes_engine.decisions.shop_visit.availability import Availability
from bayes_engine.decisions.shop_visit.costs import price
from bayes_engine.decisions.shop_visit.result import ShopVisit
from bayes_engine.decisions.shop_visit.review import DEFAULT_REVIEW, InCycles, ReviewRule, review_rule
from bayes_engine.life import (
    Life,
    LifeLike,
    cause_setting,
    extrapolation_warnings,
    is_at_limit,
    one_life,
    shared_time_unit,
)
from bayes_engine.numerics import weighted

TAKEN_AS_CYCLES = "The life states no unit, so the review rule takes it to be in cycles."


def shop_visit(
    life: LifeLike,
    max_risk: float,
    next_life: LifeLike | None = None,
    repair_time: LifeLike | None = None,
    service_level: float = 0.999,
    *,
    review: Sequence[float] = DEFAULT_REVIEW,
    resolution: float | None = None,
    visit_cost: float | None = None,
    lost_life_cost: float | None = None,
    failure_cost: float | None = None,
    lease_cost: float | None = None,
    calendar: Calendar | None = None,
    capped: Capped = None,
) -> ShopVisit:
    r"""Find the latest time at which one engine can go to the shop.

    The visit is at the latest time :math:`k` with

    .. math::

        P(\text{life} < k) \le \mathrm{max\_risk}, \qquad
        P(k + \mathrm{repair\_time} \le \mathrm{next\_life}) \ge \mathrm{service\_level}.

    The second condition applies only if this engine must be back in time to serve as another engine's spare.

    Parameters
    ----------
    life : Life or frozen SciPy distribution
        The engine's remaining useful life, counted from now.
    max_risk : float
        The largest accepted probability that its life ends before the visit.
    next_life : Life or frozen SciPy distribution, optional
        The remaining useful life of the engine that will need this one as its spare.
    repair_time : Life, frozen SciPy distribution or float, optional
        The duration of the repair. It is in days if there is a `calendar`, and otherwise in the life's unit. It is
        required with `next_life`.
    service_level : float, default 0.999
        The smallest accepted probability that this engine is back before the next one's life ends.
    review : sequence of float, default (50, 100, 150)
        The three thresholds of `review_rule`. The default ones are in cycles, so for another unit of time there is no
        rule until you give your own.
    resolution : float, optional
        The visit falls on a multiple of this time. By default it is 1, or less where lives are small numbers.
    visit_cost : float, optional
        The cost of the visit. With any of the four costs, the result also gives the visit of least expected cost.
    lost_life_cost : float, optional
        The cost of each unit of time of remaining life that the visit gives up.
    failure_cost : float, optional
        The extra cost if the life ends before the visit.
    lease_cost : float, optional
        The cost of each unit of time for which the next engine must be replaced by a leased one.
    calendar : Calendar, optional
        With it, times count from today, each engine ages at its own usage, and the visit has a date.
    capped : True or list of str, optional
        The causes whose risk the cap counts, by their names in `earliest`, or True for all. By default a cause is left
        out if its hazard does not rise with age, as for random damage, since no visit lowers it. A hard limit always
        binds.

    Returns
    -------
    ShopVisit
        The time until the visit (``cycles``), the ``risk`` by then, and what sets it.

    See Also
    --------
    fleet_schedule : The same decision for a whole fleet.

    References
    ----------
    Cai, J., Li, X. and Chen, X. (2016). Optimization of aeroengine shop visit decisions based on remaining useful life
    and stochastic repair time.

    Examples
    --------
    >>> from scipy import stats
    >>> be.shop_visit(stats.norm(900, 100), max_risk=0.01).cycles
    667.0
    """
    inputs = dict(locals())
    inputs["life"] = life = one_life(life, "now")
    max_risk = probability("max_risk", max_risk)
    shortage = 1 - probability("service_level", service_level)
    availability = _availability(next_life, repair_time)
    if availability is not None:
        inputs |= {"next_life": availability.next_life, "repair_time": availability.repair_time}
    if calendar is not None:
        life, availability = _on_one_clock(checked(calendar), life, availability)
        inputs["life"] = life
    unit = (
        life.time_unit
        if availability is None
        else shared_time_unit(life, availability.next_life, availability.repair_time)
    )
    cap = cap_of(life, max_risk, capped)
    curve = Curve.of(cap.life)
    step = _step(cap.life, curve, max_risk) if resolution is None else number("resolution", resolution, above=0)
    by_risk = latest_by_risk(cap.life, curve, max_risk, step)
    by_service = math.inf
    if availability is not None:
        by_service = latest(lambda k: bool(availability.shortage(k) <= shortage), availability.next.typical, step)
    return _summed_up(_Latest(by_risk, by_service), cap, curve, availability, step, unit, inputs)


class _Latest(NamedTuple):
    """The latest visit under each demand alone; NaN where even now is too late."""

    by_risk: float
    by_service: float

    @property
    def binding(self) -> str:
        return "risk" if math.isnan(self.by_risk) or self.by_service >= self.by_risk else "service"

    def rule(self, review: Sequence[float], unit: str) -> ReviewRule:
        """A service level that no date meets is no reason to commit."""
        if math.isnan(self.by_risk):
            return review_rule(0.0, review, unit)
        if not math.isnan(self.by_service):
            return review_rule(min(self), review, unit)
        rule = review_rule(self.by_risk, review, unit)
        return rule._replace(text=f"No date meets the service level, so find a spare first. By risk alone: {rule.text}")


def _availability(next_life: LifeLike | None, repair_time: LifeLike | None) -> Availability | None:
    if next_life is None and repair_time is None:
        return None
    if next_life is None or repair_time is None:
        raise DataError("next_life and repair_time go together: the service level needs both.")
    return Availability(one_life(next_life, "now", "next_life"), one_life(repair_time, "new", "repair_time"))


def _on_one_clock(
    calendar: Calendar, life: Life, availability: Availability | None
) -> tuple[Life, Availability | None]:
    """All lives from today, and in this engine's own time."""
    clock = life.name, life.time_unit or calendar.time_unit or "cycles"
    if availability is not None:
        shared_time_unit(*(one for one in (life, availability.next_life) if not is_days(one.time_unit)))
        repair = shop_days(availability.repair_time).scaled(calendar.per_day(*clock), clock[1])
        availability = Availability(calendar.on_one_clock(availability.next_life, *clock), repair)
    return calendar.on_one_clock(life, *clock), availability


def _step(life: Life, curve: Curve, max_risk: float) -> float:
    return 1.0 if in_cycles(life) else natural_step(min(curve.typical, curve.quantile(max_risk) or np.inf))


def _error(
    life: Life, curve: Curve, availability: Availability | None, cycles: float
) -> tuple[float, tuple[Note, ...]]:
    """Estimate the Monte Carlo error of the visit's time, by the delta method.

    It is the error of the probability that sets the visit, divided by that probability's slope in time. That
    probability is the risk, or the shortage of a spare if `availability` is given.
    """
    if not 0 < cycles < life.limit:
        return 0.0, ()
    notes: tuple[Note, ...] = ()
    risks = life.risks(np.array([cycles]))[:, 0]
    if availability is None and life.size > 1 and risks.any() and weighted.effective_size(life.weights * risks) < 4:
        text = "This risk rests on a handful of posterior draws, so the visit may be late. Take more draws."
        notes = (Note(text, Kind.DRAWS),)
    noise = weighted.batch_error(risks, life.weights) if availability is None else availability.error(cycles)
    probability = curve.risk if availability is None else availability.shortage
    samples = (
        life.samples if availability is None else min(availability.next_life.samples, availability.repair_time.samples)
    )
    noise = max(float(noise), math.sqrt(np.ravel(probability(np.array([cycles])))[0] / samples))
    rise = np.diff(probability(cycles * np.array([0.97, 1.03])))[0]
    return float(noise / (rise + 1e-300) * 0.06 * cycles), notes


def _curves(curve: Curve, availability: Availability | None, by_risk: float) -> pd.DataFrame:
    ends = (curve.quantile(0.95), 3 * curve.quantile(0.25), 4 * by_risk, curve.typical)
    times = np.linspace(0, next(end for end in ends if 0 < end < math.inf), 401)
    curves = pd.DataFrame({"risk": curve.risk(times)}, pd.Index(times, name="cycles"))
    return curves if availability is None else curves.assign(service_level=1 - availability.shortage(times))


def _summed_up(
    found: _Latest,
    cap: Cap,
    curve: Curve,
    availability: Availability | None,
    step: float,
    unit: str | None,
    inputs: dict[str, Any],
) -> ShopVisit:
    life = cap.life
    by_risk, by_service = (0.0 if math.isnan(time) else time for time in found)
    cycles = min(by_risk, by_service)
    finite = min(cycles, 1e300)
    error, notes = _error(life, curve, availability if found.binding == "service" else None, cycles)
    curves = _curves(curve, availability, by_risk)
    priced: dict[str, Any] = {}
    if any(inputs[f"{name}_cost"] is not None for name in ("visit", "lost_life", "failure", "lease")):
        whole = curve if cap.others is None else Curve.of(inputs["life"])
        priced, curves["expected_cost"] = price(whole, availability, step, curves.index.to_numpy(), cycles, inputs)
    cause, at_limit = cause_setting(life, by_risk, step), is_at_limit(life, by_risk, step)
    if found.binding == "risk" and not at_limit:
        notes += cap.warnings("", cause)
    return ShopVisit(
        function=shop_visit,
        inputs=inputs,
        notes=notes + extrapolation_warnings(life, cycles, "The age at this visit"),
        assumed=life.assumptions + (TAKEN_AS_CYCLES,) * (unit is None and isinstance(inputs["review"], InCycles)),
        cycles=cycles,
        by_risk=by_risk,
        by_service=by_service,
        feasible=not any(map(math.isnan, found)),
        binding=found.binding,
        risk=risk_by(life, cycles),
        service_level=1.0 if availability is None else float(1 - availability.shortage(finite)),
        best_service_level=1.0 if availability is None else float(1 - availability.shortage(0.0)),
        mcse=error,
        review=found.rule(inputs["review"], unit or "cycles"),
        curves=curves,
        cap=cap,
        resolution=step,
        other_risk=cap.other_risk("", cycles),
        cause=cause,
        at_limit=at_limit,
        availability=availability,
        **priced,
    )
