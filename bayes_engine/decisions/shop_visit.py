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
from bayes_engine.display import exact, figure, percent
from bayes_engine.errors import DataError, number, probability
from bayes_engine.life import Life, one_life, shared_time_unit
from bayes_engine.numerics import weighted
from bayes_engine.numerics.weighted import Array


class ReviewRule(NamedTuple):
    """Which of the paper's four rules applies, the cycles until the next review or the commitment, and its wording."""

    rule: int
    wait: float
    text: str


def review_rule(cycles: float, review: Sequence[float] = (50, 100, 150), unit: str = "cycles") -> ReviewRule:
    """What to do when the visit is `cycles` away. `review` holds the paper's three thresholds; the first is the
    lead time."""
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
        at `cycles`.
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
        accepted, asked = percent(self.inputs["max_risk"]), percent(self.inputs["service_level"])
        cover = (
            f"No visit meets the service level of {asked}: even sending the engine now gives only "
            f"{percent(self.best_service_level)}. Lease or add a spare, or shorten the repair"
        )
        uncovered = self.best_service_level < self.inputs["service_level"]
        if self.risk > self.inputs["max_risk"]:
            text = (
                f"Remove now: the chance that its life is already spent is {percent(self.risk)}, above the accepted "
                f"{accepted}."
            )
            return text + f" {cover}." * uncovered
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
        cost = "" if self.cheapest is None else f" Cost alone would put the visit at {self.span(exact(self.cheapest))}."
        return f"{when}; this is set by {cause}. {self.review.text}{cost}"

    def confidence(self) -> str:
        text = (
            f"The chance that its life ends before then is {percent(self.risk)}, with the parameters' uncertainty "
            "included."
        )
        if self.inputs["next_life"] is not None:
            text += f" It is back before the next engine needs it with probability {percent(self.service_level)}."
        return f"{text} The Monte Carlo error of the visit time is {self.span(figure(self.mcse, digits=1))}."

    def versus(self, point: ShopVisit) -> str:
        life = self.inputs["life"]
        risk = float(life.weights @ life.risks(np.array([min(point.cycles, 1e300)]))[:, 0])
        return (
            f"Point estimates would have put the visit at {self.span(exact(point.cycles))}, and stated a risk of "
            f"{percent(point.risk)}. Over the posterior the risk by then is {percent(risk)}."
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
    review: Sequence[float] = (50, 100, 150),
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
    step = 1.0 if life.time_unit == "cycles" else natural_step(min(curve.typical, curve.quantile(max_risk) or np.inf))
    step = step if resolution is None else number("resolution", resolution, above=0)
    by_risk, by_service, cover = latest_by_risk(life, curve, max_risk, step), math.inf, None
    if next_life is not None:
        inputs["next_life"], inputs["repair_time"] = (
            one_life(next_life, "now", "next_life"),
            one_life(repair_time, "new", "repair_time"),
        )
        shared_time_unit(life, inputs["next_life"], inputs["repair_time"])
        cover = _Cover(inputs["next_life"], inputs["repair_time"])
        by_service = latest(lambda k: bool(cover.shortage(k) <= 1 - level), cover.next.typical, step)
    feasible = not (math.isnan(by_risk) or math.isnan(by_service))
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
        grid, cost = _costs(curve, cover, step, end, inputs)
        curves["expected_cost"] = np.interp(times, grid, cost)
        priced = {"cheapest": float(f"{grid[cost.argmin()]:.12g}"), "cheapest_cost": float(cost.min())}
        priced["expected_cost"] = float(np.interp(cycles, grid, cost))
    return ShopVisit(
        function=shop_visit,
        inputs=inputs,
        notes=notes,
        cycles=cycles,
        by_risk=by_risk,
        by_service=by_service,
        feasible=feasible,
        binding=binding,
        risk=float(min(weights @ risks, 1.0)),
        service_level=1.0 if cover is None else float(1 - cover.shortage(at)),
        best_service_level=1.0 if cover is None else float(1 - cover.shortage(0.0)),
        mcse=error,
        review=review_rule(cycles, review, life.time_unit or "cycles"),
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


def _costs(curve: Curve, cover: _Cover | None, step: float, end: float, given: dict[str, Any]) -> tuple[Array, Array]:
    """Expected cost by the time of the visit. Life beyond the 99.99% point, or beyond 3 `end`, is not counted
    as lost."""
    from scipy.integrate import cumulative_trapezoid

    if given["lost_life_cost"] is None or given["failure_cost"] is None or (given["lease_cost"] and cover is None):
        raise DataError("The cheapest visit needs lost_life_cost and failure_cost; a lease_cost also needs next_life.")
    visit, lost, failure, lease = (
        number(f"{n}_cost", given[f"{n}_cost"] or 0, least=0) for n in ("visit", "lost_life", "failure", "lease")
    )
    grid = np.unique(np.floor(np.linspace(0, min(curve.quantile(0.9999), 3 * end), 3001) / step + 1e-6)) * step
    risk = curve.risk(grid)
    flown = cumulative_trapezoid(1 - risk, grid, initial=0)
    cost = visit + failure * risk + lost * (flown[-1] - flown)
    if lease and cover is not None:  # each cycle flown delays the return, and lengthens a lease if one is needed
        wait = np.linspace(0, cover.repairs[np.isfinite(cover.repairs)].max(), 2001)
        at_once = np.interp(cover.repairs, wait, cumulative_trapezoid(cover.next.risk(wait), wait, initial=0)) @ MASSES
        cost = cost + lease * (at_once + cumulative_trapezoid((1 - risk) * cover.shortage(grid), grid, initial=0))
    return grid, cost
