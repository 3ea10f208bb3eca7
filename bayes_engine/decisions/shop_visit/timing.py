"""`shop_visit`: the latest time that meets both the accepted risk and the service level."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.decisions.base import risk_by
from bayes_engine.decisions.calendar import Calendar, checked, is_days, shop_days
from bayes_engine.decisions.curves import Curve, in_cycles, latest, latest_by_risk, natural_step
from bayes_engine.decisions.flat_hazard import flat_hazard
from bayes_engine.decisions.shop_visit.costs import price
from bayes_engine.decisions.shop_visit.cover import Cover
from bayes_engine.decisions.shop_visit.result import ShopVisit
from bayes_engine.decisions.shop_visit.review import PAPERS_REVIEW, InCycles, ReviewRule, review_rule
from bayes_engine.errors import DataError, number, probability
from bayes_engine.life import Life, LifeLike, cause_setting, is_at_limit, one_life, shared_time_unit, unseen
from bayes_engine.notes import Kind, Note
from bayes_engine.numerics import weighted

TAKEN_AS_CYCLES = "The life states no unit, so the review rule takes it to be in cycles."


def shop_visit(
    life: LifeLike,
    max_risk: float,
    next_life: LifeLike | None = None,
    repair_time: LifeLike | None = None,
    service_level: float = 0.999,
    *,
    review: Sequence[float] = PAPERS_REVIEW,
    resolution: float | None = None,
    visit_cost: float | None = None,
    lost_life_cost: float | None = None,
    failure_cost: float | None = None,
    lease_cost: float | None = None,
    calendar: Calendar | None = None,
) -> ShopVisit:
    """The latest time k with P(life < k) <= max_risk and P(k + repair_time <= next_life) >= service_level.

    Parameters
    ----------
    life, next_life : counted from now: this engine's, and that of the one that will need it as a spare.
    review : see `review_rule`.
    resolution : the visit is a multiple of this; by default 1, or less where lives are small numbers.
    visit_cost, lost_life_cost, failure_cost, lease_cost : for the visit, for each cycle of life thrown away, in
        addition for an unplanned removal, and for each cycle that the next engine's place needs a lease.
    calendar : dates the visit. Times then count from today, `repair_time` is in days, and usage is by engine.
    """
    inputs = dict(locals())
    inputs["life"] = life = one_life(life, "now")
    max_risk = probability("max_risk", max_risk)
    shortage = 1 - probability("service_level", service_level)
    cover = _cover(next_life, repair_time)
    if cover is not None:
        inputs |= {"next_life": cover.next_life, "repair_time": cover.repair_time}
    if calendar is not None:
        life, cover = _on_one_clock(checked(calendar), life, cover)
        inputs["life"] = life
    unit = life.time_unit if cover is None else shared_time_unit(life, cover.next_life, cover.repair_time)
    curve = Curve.of(life)
    step = _step(life, curve, max_risk) if resolution is None else number("resolution", resolution, above=0)
    by_risk = latest_by_risk(life, curve, max_risk, step)
    by_service = math.inf
    if cover is not None:
        by_service = latest(lambda k: bool(cover.shortage(k) <= shortage), cover.next.typical, step)
    return _summed_up(_Latest(by_risk, by_service), curve, cover, step, unit, inputs)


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
        return rule._replace(text=f"No date gives the service level, so find cover first. By risk alone: {rule.text}")


def _cover(next_life: LifeLike | None, repair_time: LifeLike | None) -> Cover | None:
    if next_life is None and repair_time is None:
        return None
    if next_life is None or repair_time is None:
        raise DataError("next_life and repair_time go together: the service level needs both.")
    return Cover(one_life(next_life, "now", "next_life"), one_life(repair_time, "new", "repair_time"))


def _on_one_clock(calendar: Calendar, life: Life, cover: Cover | None) -> tuple[Life, Cover | None]:
    """All lives from today, and in this engine's own time."""
    clock = life.name, life.time_unit or calendar.time_unit or "cycles"
    if cover is not None:
        shared_time_unit(*(one for one in (life, cover.next_life) if not is_days(one.time_unit)))
        repair = shop_days(cover.repair_time).scaled(calendar.per_day(*clock), clock[1])
        cover = Cover(calendar.on_one_clock(cover.next_life, *clock), repair)
    return calendar.on_one_clock(life, *clock), cover


def _step(life: Life, curve: Curve, max_risk: float) -> float:
    return 1.0 if in_cycles(life) else natural_step(min(curve.typical, curve.quantile(max_risk) or np.inf))


def _error(life: Life, curve: Curve, cover: Cover | None, cycles: float) -> tuple[float, tuple[Note, ...]]:
    """The Monte Carlo error of the visit: that of what sets it, over how fast that rises. `cover` sets it if given."""
    if not 0 < cycles < life.limit:
        return 0.0, ()
    notes: tuple[Note, ...] = ()
    risks = life.risks(np.array([cycles]))[:, 0]
    if cover is None and life.size > 1 and risks.any() and weighted.effective_size(life.weights * risks) < 4:
        text = "This risk rests on a handful of posterior draws, so the visit may be late. Take more draws."
        notes = (Note(text, Kind.DRAWS),)
    noise = weighted.batch_error(risks, life.weights) if cover is None else cover.error(cycles)
    chance = curve.risk if cover is None else cover.shortage
    samples = life.samples if cover is None else min(cover.next_life.samples, cover.repair_time.samples)
    noise = max(float(noise), math.sqrt(np.ravel(chance(np.array([cycles])))[0] / samples))
    rise = np.diff(chance(cycles * np.array([0.97, 1.03])))[0]
    return float(noise / (rise + 1e-300) * 0.06 * cycles), notes


def _curves(curve: Curve, cover: Cover | None, by_risk: float) -> pd.DataFrame:
    ends = (curve.quantile(0.95), 3 * curve.quantile(0.25), 4 * by_risk, curve.typical)
    times = np.linspace(0, next(end for end in ends if 0 < end < math.inf), 401)
    curves = pd.DataFrame({"risk": curve.risk(times)}, pd.Index(times, name="cycles"))
    return curves if cover is None else curves.assign(service_level=1 - cover.shortage(times))


def _summed_up(
    found: _Latest, curve: Curve, cover: Cover | None, step: float, unit: str | None, inputs: dict[str, Any]
) -> ShopVisit:
    life = inputs["life"]
    by_risk, by_service = (0.0 if math.isnan(time) else time for time in found)
    cycles = min(by_risk, by_service)
    finite = min(cycles, 1e300)
    error, notes = _error(life, curve, cover if found.binding == "service" else None, cycles)
    curves = _curves(curve, cover, by_risk)
    priced: dict[str, Any] = {}
    if any(inputs[f"{name}_cost"] is not None for name in ("visit", "lost_life", "failure", "lease")):
        priced, curves["expected_cost"] = price(curve, cover, step, curves.index.to_numpy(), cycles, inputs)
    cause, at_limit = cause_setting(life, by_risk, step), is_at_limit(life, by_risk, step)
    if found.binding == "risk" and not at_limit:
        notes += flat_hazard(life, by_risk, cause)
    return ShopVisit(
        function=shop_visit,
        inputs=inputs,
        notes=notes + unseen(life, cycles, "The age at this visit"),
        assumed=(TAKEN_AS_CYCLES,) if unit is None and isinstance(inputs["review"], InCycles) else (),
        cycles=cycles,
        by_risk=by_risk,
        by_service=by_service,
        feasible=not any(map(math.isnan, found)),
        binding=found.binding,
        risk=risk_by(life, cycles),
        service_level=1.0 if cover is None else float(1 - cover.shortage(finite)),
        best_service_level=1.0 if cover is None else float(1 - cover.shortage(0.0)),
        mcse=error,
        review=found.rule(inputs["review"], unit or "cycles"),
        curves=curves,
        cause=cause,
        at_limit=at_limit,
        next_life=None if cover is None else cover.next_life,
        **priced,
    )
