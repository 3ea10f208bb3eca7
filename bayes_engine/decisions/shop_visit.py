"""When to send an engine to the shop (Cai, Li and Chen, sections 3 and 4.3)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.decisions.base import Decision
from bayes_engine.decisions.curves import MASSES, SCORES, Curve, latest, latest_by_risk, natural_step
from bayes_engine.display import exact, figure, percent, percent_beside, stated
from bayes_engine.errors import DataError, number, probability
from bayes_engine.headers import usual_name
from bayes_engine.life import Life, one_life, shared_time_unit
from bayes_engine.numerics import weighted
from bayes_engine.numerics.weighted import Array


class _InCycles(tuple):
    """Thresholds that hold for cycles only, unlike those that a user gives in the life's own unit."""


PAPERS_REVIEW = _InCycles((50, 100, 150))


class ReviewRule(NamedTuple):
    """Which of the paper's four rules applies (0 for none), the time until the next review or the commitment, and
    its wording."""

    rule: int
    wait: float
    text: str


def review_rule(cycles: float, review: Sequence[float] = PAPERS_REVIEW, unit: str = "cycles") -> ReviewRule:
    """What to do when the visit is `cycles` away. `review` holds the paper's three thresholds; the first is the
    lead time. The default ones are cycles, so for another unit there is no rule until you give your own."""
    if isinstance(review, _InCycles) and usual_name(unit) != "cycles":
        return ReviewRule(
            0, math.nan, f"For when to review and to commit, pass review= with three thresholds in {unit}."
        )
    if len(review) != 3 or not 0 < review[0] <= review[1] <= review[2]:
        raise DataError(f"review must be three rising positive numbers of cycles, not {review!r}.")
    lead, near, far = map(float, review)
    if cycles > near:
        wait = near if cycles > far else lead
        return ReviewRule(1 if cycles > far else 2, wait, f"Keep flying, and review again in {exact(wait)} {unit}.")
    if cycles > lead:
        return ReviewRule(3, cycles - lead, f"Fly {exact(cycles - lead)} more {unit}, then commit to the visit.")
    return ReviewRule(4, 0.0, "Commit to the visit now.")


@dataclass(frozen=True, eq=False, repr=False)
class ShopVisit(Decision):
    """The latest visit that meets both the accepted risk and the next engine's service level.

    Attributes
    ----------
    cycles : time from now until the visit; 0 where a demand cannot be met, since now comes closest.
    by_risk, by_service : the latest visit under each demand alone: infinite if it never binds, 0 if it is out of reach.
    binding : "risk" or "service".
    risk, service_level : at the visit. `best_service_level` is that of a visit now.
    mcse : the Monte Carlo error of `cycles`.
    cheapest, cheapest_cost, expected_cost : with costs: the visit of least expected cost, that cost, and the cost
        at `cycles`. `cheapest` is infinite where no planned visit is cheaper than flying until the life ends.
    review : where the service level is out of reach, the rule is that for the visit by risk.
    curves : risk, service level and cost by the time of the visit.
    """

    cycles: float
    by_risk: float
    by_service: float
    feasible: bool
    binding: str
    risk: float
    service_level: float
    best_service_level: float
    mcse: float
    review: ReviewRule
    curves: pd.DataFrame
    cheapest: float | None = None
    cheapest_cost: float | None = None
    expected_cost: float | None = None

    def headline(self) -> tuple[str, float]:
        return "the time to the visit", self.cycles

    def yardstick(self) -> float:
        return max(self.cycles, self.curves.index[-1] / 10)

    def sentence(self) -> str:
        accepted, asked = stated(self.inputs["max_risk"]), stated(self.inputs["service_level"])
        best = percent_beside(self.best_service_level, self.inputs["service_level"])
        cover = (
            f"No visit meets the service level of {asked}: even sending the engine now gives only "
            f"{best}. Lease or add a spare, or shorten the repair"
        )
        uncovered = self.best_service_level < self.inputs["service_level"]
        if self.risk > self.inputs["max_risk"]:
            risk = percent_beside(self.risk, self.inputs["max_risk"])
            text = f"Remove now: the chance that its life is already spent is {risk}, above the accepted {accepted}."
            return text + f" {cover}." * uncovered
        if uncovered and math.isinf(self.by_risk):
            return f"{cover}. The risk alone needs no visit within the forecast."
        if uncovered:
            return f"{cover}; with cover assured, the accepted risk allows another {self.span(exact(self.by_risk))}."
        if math.isinf(self.cycles):
            return f"No visit is needed within the forecast: the risk stays below {accepted}. {self.review.text}"
        cause = (
            f"the accepted risk of {accepted}"
            if self.binding == "risk"
            else f"the next engine's service level of {asked}"
        )
        if self.cycles == self.inputs["life"].limit:
            cause = "a part's life limit"
        when = f"Send the engine to the shop within {self.span(exact(self.cycles))}" if self.cycles else "Remove now"
        return f"{when}; this is set by {cause}. {self.review.text}{self._by_cost()}"

    def _by_cost(self) -> str:
        if self.cheapest is None:
            return ""
        if math.isinf(self.cheapest):
            return " Cost alone would plan no visit, and fly the engine until its life ends."
        return f" Cost alone would put the visit at {self.span(exact(self.cheapest))}."

    def confidence(self) -> str:
        text = (
            f"The chance that its life ends before then is {percent(self.risk)}, with the parameters' uncertainty "
            "included."
        )
        if self.inputs["next_life"] is not None:
            level = percent_beside(self.service_level, self.inputs["service_level"])
            text += f" It is back before the next engine needs it with probability {level}."
        return f"{text} The Monte Carlo error of the visit time is {self.span(figure(self.mcse, digits=1))}."

    def versus(self, point: ShopVisit) -> str:
        life = self.inputs["life"]
        risk = float(life.weights @ life.risks(np.array([min(point.cycles, 1e300)]))[:, 0])
        real = percent_beside(risk, self.inputs["max_risk"])
        return (
            f"Point estimates would have put the visit at {self.span(exact(point.cycles))}, and stated a risk of "
            f"{percent(point.risk)}. Over the posterior the risk by then is {real}."
        )

    def to_frame(self) -> pd.DataFrame:
        names = ["cycles", "by_risk", "by_service", "binding", "feasible", "risk", "mcse"]
        names += ["service_level", "best_service_level"] * (self.inputs["next_life"] is not None)
        names += ["expected_cost", "cheapest", "cheapest_cost"] * (self.cheapest is not None)
        return pd.Series({name.replace("_", " "): getattr(self, name) for name in names}, name="value").to_frame()


def shop_visit(
    life: Any,
    max_risk: float,
    next_life: Any = None,
    repair_time: Any = None,
    service_level: float = 0.999,
    *,
    review: Sequence[float] = PAPERS_REVIEW,
    resolution: float | None = None,
    visit_cost: float | None = None,
    lost_life_cost: float | None = None,
    failure_cost: float | None = None,
    lease_cost: float | None = None,
) -> ShopVisit:
    """The latest time k with P(life < k) <= max_risk and P(k + repair_time <= next_life) >= service_level.

    Parameters
    ----------
    life, next_life : counted from now: this engine's, and that of the one that will need it as a spare.
    review : see `review_rule`.
    resolution : the visit is a multiple of this; by default 1, or less where lives are small numbers.
    visit_cost, lost_life_cost, failure_cost, lease_cost : for the visit, for each cycle of life thrown away, in
        addition for an unplanned removal, and for each cycle that the next engine's place needs a lease.
    """
    inputs = dict(locals())
    inputs["life"] = life = one_life(life, "now")
    max_risk, level = probability("max_risk", max_risk), probability("service_level", service_level)
    if (next_life is None) != (repair_time is None):
        raise DataError("next_life and repair_time go together: the service level needs both.")
    curve = Curve.of(life)
    step = (
        1.0
        if usual_name(life.time_unit or "") == "cycles"
        else natural_step(min(curve.typical, curve.quantile(max_risk) or np.inf))
    )
    step = step if resolution is None else number("resolution", resolution, above=0)
    by_risk, by_service, cover = latest_by_risk(life, curve, max_risk, step), math.inf, None
    unit = life.time_unit
    if next_life is not None:
        inputs["next_life"], inputs["repair_time"] = (
            one_life(next_life, "now", "next_life"),
            one_life(repair_time, "new", "repair_time"),
        )
        unit = shared_time_unit(life, inputs["next_life"], inputs["repair_time"])
        cover = _Cover(inputs["next_life"], inputs["repair_time"])
        by_service = latest(lambda k: bool(cover.shortage(k) <= 1 - level), cover.next.typical, step)
    feasible = not (math.isnan(by_risk) or math.isnan(by_service))
    uncovered = math.isnan(by_service) and not math.isnan(by_risk)
    binding = "service" if not math.isnan(by_risk) and not by_service >= by_risk else "risk"
    by_risk, by_service = (0.0 if math.isnan(value) else value for value in (by_risk, by_service))
    cycles = min(by_risk, by_service)
    at, weights = min(cycles, 1e300), life.weights
    risks, error = life.risks(np.array([at]))[:, 0], 0.0
    notes: tuple[str, ...] = ()
    if 0 < cycles < life.limit:
        around = cycles * np.array([0.97, 1.03])
        if cover is not None and binding == "service":
            noise, rise = cover.error(cycles), np.diff(cover.shortage(around))[0]
        else:
            noise, rise = weighted.batch_error(risks, weights), np.diff(curve.risk(around))[0]
            if life.size > 1 and risks.any() and weighted.effective_size(weights * risks) < 4:
                notes = ("This risk rests on a handful of posterior draws, so the visit may be late. Take more draws.",)
        error = float(noise / (rise + 1e-300) * 0.06 * cycles)
    end = next(
        t for t in (curve.quantile(0.95), 3 * curve.quantile(0.25), 4 * by_risk, curve.typical) if 0 < t < math.inf
    )
    times = np.linspace(0, end, 401)
    curves = pd.DataFrame({"risk": curve.risk(times)}, pd.Index(times, name="cycles"))
    if cover is not None:
        curves["service_level"] = 1 - cover.shortage(times)
    priced: dict[str, Any] = {}
    if any(cost is not None for cost in (visit_cost, lost_life_cost, failure_cost, lease_cost)):
        priced, curves["expected_cost"] = _priced(curve, cover, step, times, cycles, inputs)
    rule = review_rule(by_risk if uncovered else cycles, review, unit or "cycles")
    if uncovered:
        rule = rule._replace(text=f"No date gives the service level, so find cover first. By risk alone: {rule.text}")
    in_cycles = "The life states no unit, so the review rule takes it to be in cycles."
    return ShopVisit(
        function=shop_visit,
        inputs=inputs,
        notes=notes,
        assumed=(in_cycles,) if unit is None and isinstance(review, _InCycles) else (),
        cycles=cycles,
        by_risk=by_risk,
        by_service=by_service,
        feasible=feasible,
        binding=binding,
        risk=float(min(weights @ risks, 1.0)),
        service_level=1.0 if cover is None else float(1 - cover.shortage(at)),
        best_service_level=1.0 if cover is None else float(1 - cover.shortage(0.0)),
        mcse=error,
        review=rule,
        curves=curves,
        **priced,
    )


class _Cover:
    """Whether an engine sent at time k is back before the next one needs it."""

    def __init__(self, next_life: Life, repair_time: Life) -> None:
        self.next_life, self.repair_time, self.next = next_life, repair_time, Curve.of(next_life)
        self.repairs = Curve.of(repair_time).at_score(SCORES) * (1 - 2e-9)  # back exactly when needed is in time

    def shortage(self, k: Any) -> Array:
        return self.next.risk(np.add.outer(k, self.repairs)) @ MASSES

    def error(self, k: float) -> float:
        """The Monte Carlo error of the shortage, from the draws of each of the two lives."""
        masses, left = MASSES[::20] / MASSES[::20].sum(), np.clip(self.next.at_score(SCORES[::20]) - k, 0, 1e300)
        first = self.next_life.risks(np.minimum(k + self.repairs[::20], 1e300)) @ masses
        second = np.exp(-self.repair_time.hazards(left)) @ masses
        return math.hypot(
            weighted.batch_error(first, self.next_life.weights), weighted.batch_error(second, self.repair_time.weights)
        )


def _priced(
    curve: Curve, cover: _Cover | None, step: float, times: Array, cycles: float, given: dict[str, Any]
) -> tuple[dict[str, float], Array]:
    """The fields about cost, and the expected cost at `times`.

    Life beyond the 99.99% point, or beyond three times the last of `times`, is not counted as lost, unless the cost
    is still falling there. If it falls to the very end, no planned visit is the cheapest.
    """
    nearly_all = min(curve.quantile(0.9999), curve.times[-1])
    for end in (min(nearly_all, 3 * times[-1]), nearly_all):
        marks = np.concatenate([np.linspace(0, end, 3001), curve.times[curve.times < end], [end + step]])
        grid = np.unique(np.floor(marks / step + 1e-6)) * step
        best = int(_costs(curve, cover, grid, given).argmin())
        if best < len(grid) - 1:
            break
    around = np.linspace(grid[max(best - 2, 0)], grid[min(best + 2, len(grid) - 1)], 401)
    grid = np.union1d(grid, np.floor(around / step + 1e-6) * step)
    cost = _costs(curve, cover, grid, given)
    falls_on = cost[-1] <= cost.min() and cost[-1] < cost[0] and grid[-1] <= given["life"].limit
    priced = {
        "cheapest": math.inf if falls_on else min(float(f"{grid[cost.argmin()]:.12g}"), given["life"].limit),
        "cheapest_cost": float(cost.min()),
        "expected_cost": float(np.interp(cycles, grid, cost)),
    }
    return priced, np.interp(times, grid, cost)


def _costs(curve: Curve, cover: _Cover | None, grid: Array, given: dict[str, Any]) -> Array:
    """Expected cost by the time of the visit. Life beyond the grid is not counted as lost."""
    from scipy.integrate import cumulative_trapezoid

    if given["lost_life_cost"] is None or given["failure_cost"] is None or (given["lease_cost"] and cover is None):
        raise DataError("The cheapest visit needs lost_life_cost and failure_cost; a lease_cost also needs next_life.")
    visit, lost, failure, lease = (
        number(f"{n}_cost", given[f"{n}_cost"] or 0, least=0) for n in ("visit", "lost_life", "failure", "lease")
    )
    risk = curve.risk(grid)
    alive = 1 - curve.risk((grid[1:] + grid[:-1]) / 2)  # at the midpoints, so that nothing is flown past a hard limit
    flown = np.append(0.0, np.cumsum(alive * np.diff(grid)))
    cost = visit + failure * risk + lost * (flown[-1] - flown)
    if lease and cover is not None:  # each cycle flown delays the return, and lengthens a lease if one is needed
        wait = np.linspace(0, cover.repairs[np.isfinite(cover.repairs)].max(), 2001)
        at_once = np.interp(cover.repairs, wait, cumulative_trapezoid(cover.next.risk(wait), wait, initial=0)) @ MASSES
        cost = cost + lease * (at_once + cumulative_trapezoid((1 - risk) * cover.shortage(grid), grid, initial=0))
    return cost
