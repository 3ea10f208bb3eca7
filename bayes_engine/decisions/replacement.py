"""The age at which to replace a part (Bluvband, section 4)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_engine.decisions.base import Decision
from bayes_engine.decisions.curves import Curve
from bayes_engine.display import apart, capped, figure, floored, likely, percent
from bayes_engine.errors import DataError, number, probability
from bayes_engine.life import Life, one_life
from bayes_engine.numerics import weighted
from bayes_engine.numerics.weighted import Array

NODES, WEIGHTS = np.polynomial.legendre.leggauss(3)
WORTHWHILE = 1e-4  # a smaller relative saving over running to failure is none


class _Rates:
    """Each draw's cost per unit of time, for any interval."""

    def __init__(self, life: Life, planned: float, failure: float, discount: float, longest: float) -> None:
        self.life, self.planned, self.failure, self.discount = life, planned, failure, discount
        curve = Curve.of(life)
        middle, end = curve.typical, min(curve.times[-1], curve.typical * 1e12)
        end = max(end, 40 / discount) if discount else end
        start = np.clip(curve.quantile(min(1e-9, 1e-4 * planned / failure)), middle * 1e-12, middle * 1e-3)
        grid = [np.geomspace(min(start, longest / 10), end, 200), curve.times[curve.times > start], [min(longest, end)]]
        self.grid = np.unique(np.concatenate(grid))
        self.area = np.cumsum(self._between(np.append(0.0, self.grid[:-1]), self.grid), axis=1)
        self.on_grid = self._rate(self.grid, self.area)
        mean = self.area[:, -1] if discount else life.mean().values
        self.to_failure = failure * (1 / mean - discount)

    def _between(self, start: Array, end: Array) -> Array:
        times = [(start + end) / 2 + (end - start) / 2 * node for node in NODES]
        alive = [np.exp(-self.life.hazards(t) - self.discount * t) for t in times]
        return np.tensordot(WEIGHTS, alive, 1) * (end - start) / 2

    def _rate(self, interval: Array, area: Array) -> Array:
        gone = 1 - (1 - self.life.risks(interval)) * np.exp(-self.discount * interval)
        with np.errstate(divide="ignore"):
            return (self.planned + (self.failure - self.planned) * gone) / area - self.discount * self.failure

    def __call__(self, interval: float | Array) -> Array:
        """At one interval, or at one for each draw."""
        each = np.broadcast_to(interval, self.life.size)
        if np.isinf(each).all():
            return self.to_failure
        at = np.where(np.isinf(each), self.grid[-1], each)[:, None]
        below = np.searchsorted(self.grid, at) - 1
        start = np.where(below >= 0, self.grid[below], 0.0)
        area = np.where(below >= 0, np.take_along_axis(self.area, below, axis=1), 0.0)
        return np.where(np.isinf(each), self.to_failure, self._rate(at, area + self._between(start, at))[:, 0])

    def expected(self, interval: float) -> float:
        """The posterior mean."""
        return float(weighted.average(self(interval), self.life.weights))


@dataclass(frozen=True, eq=False, repr=False)
class Replacement(Decision):
    """The interval of least posterior expected cost per unit of time; infinite means run to failure.

    Attributes
    ----------
    interval_mcse, cost_rate_mcse : Monte Carlo errors. `cost_rate_band` holds 90% of the draws' cost rates.
    near_best : the range of intervals whose expected cost is within 1% of the best.
    optima : each draw's own best interval, within its own bound on risk; `optimum_band` holds 90% of them.
    preventive_share : the share of parts replaced before they fail.
    saving, chance_of_saving : the share of the `run_to_failure` cost rate that is saved, and the chance of any saving.
    evpi : the cost rate that knowing the parameters would save.
    curve : the expected cost rate by interval, with its 90% band.

    Where the mean life is infinite, running to failure has no cost rate, and the figures that need one are NaN.
    """

    interval: float
    cost_rate: float
    interval_mcse: float
    cost_rate_mcse: float
    cost_rate_band: tuple[float, float]
    near_best: tuple[float, float]
    optima: xr.DataArray
    optimum_band: tuple[float, float]
    preventive_share: float
    run_to_failure: float
    saving: float
    chance_of_saving: float
    evpi: float
    curve: pd.DataFrame
    capped: bool

    def cost_rate_at(self, interval: float) -> float:
        """The expected cost rate of any interval."""
        given = self.inputs
        interval = min(interval if interval == np.inf else number("interval", interval, above=0), given["life"].limit)
        rates = _Rates(given["life"], given["planned_cost"], given["failure_cost"], given["discount_rate"], np.inf)
        return rates.expected(interval) or np.nan

    def headline(self) -> tuple[str, float]:
        return "the interval", self.interval

    def _age(self, age: float, error: float | None = None, digits: int = 3) -> str:
        """An age that is never rounded past the life's limit, or past the age at which the risk is spent; nor out of
        the best range, beyond which the cost may leap."""
        life, risk = self.inputs["life"], self.inputs["max_risk"]
        bound = _longest(life, risk)
        if bound < life.limit and age >= bound * (1 - 1e-8):
            return floored(min(age, life.limit), 7 if age >= life.limit else 3)
        text = capped(age, bound, error, digits)
        if age <= self.near_best[1] < float(text.replace(",", "").replace("∞", "inf")):
            return floored(age, digits)
        return text

    @property
    def shown_interval(self) -> str:
        """The interval to the digit that its error supports, and never above what is allowed."""
        return self._age(self.interval, self.interval_mcse)

    def _range(self, ages: tuple[float, float], digits: int) -> tuple[str, str]:
        pairs = [(self._age(ages[0], digits=n), self._age(ages[1], digits=n)) for n in range(digits, 5)]
        return next((pair for pair in pairs if pair[0] != pair[1]), pairs[0])

    def _own_best(self) -> tuple[str, str]:
        if self.inputs["max_risk"] is None:
            return self._range(self.optimum_band, 2)
        low, high = (floored(age, 7 if age >= self.inputs["life"].limit else 3) for age in self.optimum_band)
        return low, high

    def sentence(self) -> str:
        rate = f"{figure(self.cost_rate, self.cost_rate_mcse)} {self.per_time}"
        if np.isnan(self.cost_rate):
            return (
                "Run to failure. The mean life is infinite, so there is no long-run cost rate for an interval to beat."
            )
        if np.isinf(self.interval):
            return f"Run to failure: no replacement interval pays. The expected cost is {rate}."
        why = ", the longest interval that is allowed" if self.capped else ""
        end = "failure" if self.inputs["life"].limit == np.inf else "the limit"
        if not np.isnan(self.saving) and self.interval < self.inputs["life"].limit:
            rate += f", {percent(abs(self.saving))} {'less' if self.saving >= 0 else 'more'} than running to {end}"
        return (
            f"Replace at age {self.span(self.shown_interval)}{why}. The expected cost is {rate}, "
            f"and {percent(self.preventive_share)} of parts are replaced before they fail."
        )

    def confidence(self) -> str:
        if np.isnan(self.cost_rate):
            return "This rests on the model's far tail, which no record can confirm."
        worth = f"Knowing the life exactly would save a further {percent(self.evpi / self.cost_rate)}."
        if np.isinf(self.interval):
            chance = percent(float(self.inputs["life"].weights @ np.isfinite(self.optima.values)))
            return f"There is a {chance} chance that some interval would pay if the life were known. {worth}"
        first, last = self._range(self.near_best, 2)
        parts = [f"Any age from {first} to {last} costs within 1% of the best."]
        if self.interval < self.inputs["life"].limit:
            parts.append(f"The chance that this saves money is {likely(self.chance_of_saving)}.")
        low, high = self._own_best()
        where = f"lies between {low} and {high}" if low != high else f"is {low}"
        if self.inputs["life"].size > 1:
            parts += [f"The truly best age {where} with 90% probability.", worth]
        return " ".join(parts)

    def versus(self, point: Replacement) -> str:
        plan = "running to failure"
        if np.isfinite(point.interval):
            plan = f"replacing at age {self.span(point.shown_interval)}"
        if np.isnan(point.cost_rate):
            return f"Point estimates would have advised {plan}, from an infinite mean life."
        promised, real = apart(point.cost_rate, self.cost_rate_at(point.interval))
        return (
            f"Point estimates would have advised {plan}, and promised a cost of {promised} {self.per_time}. "
            f"Over the posterior that plan costs {real}."
        )

    def to_display(self) -> pd.DataFrame:
        frame = self.to_frame().astype(object)
        low, high = self._own_best() if self.inputs["max_risk"] else self._range(self.optimum_band, 3)
        frame.loc["interval", ["value", "5%", "95%"]] = [self._age(self.interval), low, high]
        return frame

    def to_frame(self) -> pd.DataFrame:
        rows = {
            "interval": (self.interval, *self.optimum_band, self.interval_mcse),
            "cost rate": (self.cost_rate, *self.cost_rate_band, self.cost_rate_mcse),
        }
        for name in ("run_to_failure", "saving", "chance_of_saving", "preventive_share", "evpi"):
            rows[name.replace("_", " ")] = (getattr(self, name), np.nan, np.nan, np.nan)
        return pd.DataFrame.from_dict(rows, orient="index", columns=["value", "5%", "95%", "Monte Carlo error"])


def replacement_interval(
    life: Any,
    planned_cost: float,
    failure_cost: float | None = None,
    *,
    delay_cost: float | None = None,
    delay_probability: float = 1.0,
    delay_time: float = 1.0,
    discount_rate: float = 0.0,
    max_risk: float | None = None,
) -> Replacement:
    """The replacement age that minimises the posterior mean of the long-run cost per unit of time.

    Parameters
    ----------
    life : counted from new.
    planned_cost, failure_cost : the whole cost of one replacement of each kind.
    delay_cost, delay_probability, delay_time : the paper's penalty. Their product is added to the cost of a
        failure, which is otherwise `failure_cost`, or `planned_cost` if that is not given.
    discount_rate : continuous, per unit of the life's time. The cost rate is then the equivalent steady one.
    max_risk : the highest acceptable chance that a part fails before it is replaced.
    """
    life, planned = one_life(life, "new"), number("planned_cost", planned_cost, above=0)
    failure = _failure_cost(planned, failure_cost, delay_cost, delay_probability, delay_time)
    discount = number("discount_rate", discount_rate, least=0)
    longest = _longest(life, max_risk)
    if longest <= 0 or not life.predictive.sf(0) > 0:
        raise DataError("This life has too much chance of ending at age 0 for any interval to serve.")
    rates, weights = _Rates(life, planned, failure, discount, longest), life.weights
    interval = _best_interval(rates, longest)
    draws = rates(interval)
    cost = rates.expected(interval) or np.nan
    run_on = rates.expected(life.limit) or np.nan
    optima, least = _own_optima(rates, max_risk, interval)
    low, high = weighted.quantile(rates.on_grid, (0.05, 0.95), weights)
    curve = {"cost_rate": weighted.average(rates.on_grid, weights), "5%": low, "95%": high}
    inputs = {
        "life": life,
        "planned_cost": planned,
        "failure_cost": failure,
        "discount_rate": discount,
        "max_risk": max_risk,
    }
    return Replacement(
        function=replacement_interval,
        inputs=inputs,
        notes=_endless_notes(rates),
        interval=interval,
        cost_rate=cost,
        interval_mcse=_interval_error(rates, interval, longest),
        cost_rate_mcse=float(weighted.batch_error(draws, weights)),
        cost_rate_band=tuple(
            np.where(np.isnan(cost), np.nan, weighted.quantile(draws, (0.05, 0.95), weights)).tolist()
        ),
        near_best=_near_best(rates, interval, longest),
        optima=xr.DataArray(optima, dims="sample"),
        optimum_band=tuple(weighted.quantile(optima, (0.05, 0.95), weights).tolist()),
        preventive_share=0.0 if np.isinf(interval) else float(1 - weights @ life.risks(np.array([interval]))[:, 0]),
        run_to_failure=run_on,
        saving=1 - cost / run_on,
        chance_of_saving=float(min(weights @ (draws < rates(life.limit)), 1.0)),
        evpi=float(np.maximum(cost - weighted.average(least, weights), 0.0)),
        curve=pd.DataFrame(curve, pd.Index(rates.grid, name="interval"))[rates.grid <= life.limit],
        capped=bool(interval == longest < np.inf),
    )


def _failure_cost(planned: float, cost: float | None, delay: float | None, chance: float, time: float) -> float:
    if cost is None and delay is None:
        raise DataError("Give failure_cost, or the paper's delay_cost with delay_probability and delay_time.")
    if number("delay_probability", chance, least=0) > 1:
        raise DataError(f"delay_probability must be at most 1, not {chance}.")
    penalty = number("delay_cost", delay or 0, least=0) * chance * number("delay_time", time, least=0)
    return penalty + (planned if cost is None else number("failure_cost", cost, above=0))


def _longest(life: Life, max_risk: float | None) -> float:
    """The longest interval that the life's limit and the accepted risk allow."""
    if max_risk is None:
        return life.limit
    return min(life.limit, float(life.predictive.ppf(probability("max_risk", max_risk))))


def _best_interval(rates: _Rates, longest: float) -> float:
    from scipy import optimize

    grid = rates.grid[rates.grid <= longest]
    best = int(weighted.average(rates.on_grid[:, : len(grid)], rates.life.weights).argmin())
    bracket = np.log(grid[[max(best - 1, 0), min(best + 1, len(grid) - 1)]])
    found = optimize.minimize_scalar(
        lambda x: rates.expected(np.exp(x)), bounds=bracket, method="bounded", options={"xatol": 1e-8}
    )
    pays = found.fun < rates.expected(longest) * (1 - WORTHWHILE * np.isinf(longest) - 1e-12)
    return float(np.exp(found.x)) if pays else longest


def _near_best(rates: _Rates, interval: float, longest: float) -> tuple[float, float]:
    """Where, on either side of the best interval, the expected cost has risen by 1%."""
    from scipy import optimize

    grid = rates.grid[rates.grid <= longest]
    ceiling = 1.01 * rates.expected(interval)
    dear = grid[weighted.average(rates.on_grid[:, : len(grid)], rates.life.weights) > ceiling]
    near = interval if np.isfinite(interval) else grid[-1]

    def edge(outside: Array, default: float) -> float:
        if not outside.size or rates.expected(near) > ceiling:
            return default
        return optimize.brentq(lambda age: rates.expected(age) - ceiling, outside[0], near, xtol=1e-12 * near)

    return edge(dear[dear < interval][::-1], interval), edge(dear[dear > interval], longest)


def _interval_error(rates: _Rates, interval: float, longest: float) -> float:
    """The Monte Carlo error of the interval: that of what sets it, over how fast that changes."""
    life, weights = rates.life, rates.life.weights
    if interval < longest:
        below, above = rates(interval / 1.02), rates(interval * 1.02)
        curvature = weighted.average(above - 2 * rates(interval) + below, weights)
        return float(interval * np.log(1.02) * weighted.batch_error((above - below) / 2, weights) / curvature)
    if longest < life.limit:
        risk = life.risks(interval * np.array([0.99, 1.01]))
        rise = weights @ np.diff(risk)[:, 0] + 1e-300
        return float(0.02 * interval * weighted.batch_error(risk.mean(axis=1), weights) / rise)
    return 0.0


def _endless_notes(rates: _Rates) -> tuple[str, ...]:
    share = float(min(rates.life.weights @ (rates.to_failure == 0), 1.0))
    if share < 0.01 or rates.discount:
        return ()
    return (
        f"With probability {percent(share)} the mean life is infinite, which makes running to failure look free in the "
        "very long run. Give the longest service that is possible as life.limited(age), or a discount_rate.",
    )


def _own_optima(rates: _Rates, max_risk: float | None, chosen: float) -> tuple[Array, Array]:
    """Each draw's best interval within its own bound on risk, and its cost rate."""
    life = rates.life
    longest = np.full(life.size, life.limit)
    if max_risk is not None:
        longest = np.minimum(longest, life.ppf(max_risk).values)
    allowed = np.where(rates.grid <= longest[:, None], rates.on_grid, np.inf)
    inside = np.minimum(_refined(rates, rates.grid[allowed.argmin(axis=1)]), longest)
    least, last = np.minimum(allowed.min(axis=1), rates(inside)), rates(longest)
    at_chosen = np.where(chosen <= longest * (1 + 1e-9), rates(chosen), np.inf)
    return np.where(least < last * (1 - WORTHWHILE), inside, longest), np.minimum.reduce([least, last, at_chosen])


def _refined(rates: _Rates, intervals: Array) -> Array:
    """Each draw's interval moved to the lowest point nearby, by parabolas in log interval."""
    for width in (0.05, 0.005):
        below, at, above = (rates(intervals * np.exp(step)) for step in (-width, 0, width))
        with np.errstate(all="ignore"):
            bend = below - 2 * at + above
            move = np.where(bend > 0, (below - above) / (2 * bend), 0.0)
        intervals = intervals * np.exp(width * np.clip(np.nan_to_num(move), -3, 3))
    return intervals
