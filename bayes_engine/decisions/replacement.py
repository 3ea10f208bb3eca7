"""The age at which to replace a part (Bluvband, section 4)."""

from __future__ import annotations

from dataclasses import dataclass
from decimal import ROUND_DOWN, Context
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_engine.decisions.base import Decision
from bayes_engine.decisions.curves import Curve
from bayes_engine.display import exact, figure, likely, percent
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
        times = (start + end) / 2 + (end - start) / 2 * NODES[:, None]
        alive = [np.exp(-self.life.hazards(t) - self.discount * t) for t in times]
        return np.tensordot(WEIGHTS, alive, 1) * (end - start) / 2

    def _rate(self, interval: Array, area: Array) -> Array:
        gone = 1 - (1 - self.life.risks(interval)) * np.exp(-self.discount * interval)
        with np.errstate(divide="ignore"):
            return (self.planned + (self.failure - self.planned) * gone) / area - self.discount * self.failure

    def __call__(self, interval: float) -> Array:
        if np.isinf(interval):
            return self.to_failure
        below, at = np.searchsorted(self.grid, interval) - 1, np.array([interval])
        start, area = (self.grid[[below]], self.area[:, [below]]) if below >= 0 else (np.zeros(1), 0.0)
        return self._rate(at, area + self._between(start, at))[:, 0]


@dataclass(frozen=True, eq=False, repr=False)
class Replacement(Decision):
    """The interval of least posterior expected cost per unit of time; infinite means run to failure.

    Attributes
    ----------
    interval_mcse, cost_rate_mcse : Monte Carlo errors. `cost_rate_band` holds 90% of the draws' cost rates.
    near_best : the range of intervals whose expected cost is within 1% of the best.
    optima : each draw's own best interval; `optimum_band` holds 90% of them.
    preventive_share : the share of parts replaced before they fail.
    saving, chance_of_saving : the share of the `run_to_failure` cost rate that is saved, and the chance of any saving.
    evpi : the cost rate that knowing the parameters would save.
    curve : the expected cost rate by interval, with its 90% band.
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
        return float(weighted.average(rates(interval), given["life"].weights))

    def headline(self) -> tuple[str, float]:
        return "the interval", self.interval

    def sentence(self) -> str:
        rate = f"{figure(self.cost_rate, self.cost_rate_mcse)} {self.per_time}"
        if np.isinf(self.interval):
            return f"Run to failure: no replacement interval pays. The expected cost is {rate}."
        why = ", the longest interval that is allowed" if self.capped else ""
        age = figure(self.interval, self.interval_mcse)
        if self.capped and float(age.replace(",", "")) > self.interval:  # never round past what is allowed
            age = exact(float(Context(3, ROUND_DOWN).create_decimal(self.interval)))
        effect = (
            f"{percent(abs(self.saving))} {'less' if self.saving >= 0 else 'more'} than running to "
            f"{'failure' if self.inputs['life'].limit == np.inf else 'the limit'}"
        )
        return (
            f"Replace at age {self.span(age)}{why}. The expected cost is {rate}, {effect}, "
            f"and {percent(self.preventive_share)} of parts are replaced before they fail."
        )

    def confidence(self) -> str:
        low, high = (figure(value, digits=2) for value in self.optimum_band)
        worth = (
            "Knowing the life exactly would save a further "
            f"{percent(self.evpi / self.cost_rate if self.cost_rate else 0)}."
        )
        if np.isinf(self.interval):
            chance = percent(float(self.inputs["life"].weights @ np.isfinite(self.optima.values)))
            return f"There is a {chance} chance that some interval would pay if the life were known. {worth}"
        first, last = (figure(value, digits=2) for value in self.near_best)
        chance = likely(self.chance_of_saving)
        return (
            f"Any age from {first} to {last} costs within 1% of the best. The chance that this saves money is "
            f"{chance}. "
            f"The truly best age lies between {low} and {high} with 90% probability. {worth}"
        )

    def versus(self, point: Replacement) -> str:
        plan = (
            "running to failure"
            if np.isinf(point.interval)
            else f"replacing at age {self.span(figure(point.interval))}"
        )
        return (
            f"Point estimates would have advised {plan}, and promised a cost of {figure(point.cost_rate)} "
            f"{self.per_time}. Over the posterior that plan costs {figure(self.cost_rate_at(point.interval))}."
        )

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
    from scipy import optimize

    life, planned = one_life(life, "new"), number("planned_cost", planned_cost, above=0)
    if failure_cost is None and delay_cost is None:
        raise DataError("Give failure_cost, or the paper's delay_cost with delay_probability and delay_time.")
    if number("delay_probability", delay_probability, least=0) > 1:
        raise DataError(f"delay_probability must be at most 1, not {delay_probability}.")
    failure = planned if failure_cost is None else number("failure_cost", failure_cost, above=0)
    failure += (
        number("delay_cost", delay_cost or 0, least=0) * delay_probability * number("delay_time", delay_time, least=0)
    )
    discount, weights = number("discount_rate", discount_rate, least=0), life.weights
    longest = life.limit
    if max_risk is not None:
        longest = min(longest, float(life.predictive.ppf(probability("max_risk", max_risk))))
    if longest <= 0 or not life.predictive.sf(0) > 0:
        raise DataError("This life has too much chance of ending at age 0 for any interval to serve.")
    rates = _Rates(life, planned, failure, discount, longest)
    allowed = rates.grid <= longest
    grid, table = rates.grid[allowed], rates.on_grid[:, allowed]

    def expected(interval: float) -> float:
        return float(weighted.average(rates(interval), weights))

    mean = weighted.average(table, weights)
    best, last = int(mean.argmin()), expected(longest)
    bracket = np.log(grid[[max(best - 1, 0), min(best + 1, len(grid) - 1)]])
    found = optimize.minimize_scalar(
        lambda x: expected(np.exp(x)), bounds=bracket, method="bounded", options={"xatol": 1e-8}
    )
    interval = float(np.exp(found.x)) if found.fun < last * (1 - WORTHWHILE * np.isinf(longest) - 1e-12) else longest
    draws, baseline = rates(interval), rates(life.limit)
    cost, run_on = expected(interval), expected(life.limit)
    optima, least = _own_optima(grid, table, rates(longest), longest)

    def edge(outside: Array, step: int, default: float) -> float:
        if not outside.size:
            return default
        far = outside[-1] if step > 0 else outside[0]
        near = interval if np.isfinite(interval) else grid[-1]
        return (
            default if expected(near) > 1.01 * cost else optimize.brentq(lambda v: expected(v) - 1.01 * cost, far, near)
        )

    dear = grid[mean > 1.01 * cost]
    error = 0.0
    if interval < longest:  # the slope's error over the curvature, in log interval
        below, above = rates(interval / 1.02), rates(interval * 1.02)
        curvature = weighted.average(above - 2 * draws + below, weights)
        error = float(interval * np.log(1.02) * weighted.batch_error((above - below) / 2, weights) / curvature)
    elif longest < life.limit:
        risk = life.risks(interval * np.array([0.99, 1.01]))
        error = float(
            0.02
            * interval
            * weighted.batch_error(risk.mean(axis=1), weights)
            / (weights @ np.diff(risk)[:, 0] + 1e-300)
        )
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
        interval=interval,
        cost_rate=cost,
        interval_mcse=error,
        cost_rate_mcse=float(weighted.batch_error(draws, weights)),
        cost_rate_band=tuple(weighted.quantile(draws, (0.05, 0.95), weights).tolist()),
        near_best=(edge(dear[dear < interval], 1, interval), edge(dear[dear > interval], -1, longest)),
        optima=xr.DataArray(optima, dims="sample"),
        optimum_band=tuple(weighted.quantile(optima, (0.05, 0.95), weights).tolist()),
        preventive_share=0.0 if np.isinf(interval) else float(1 - weights @ life.risks(np.array([interval]))[:, 0]),
        run_to_failure=run_on,
        saving=1 - cost / run_on if run_on else 0.0 if cost == 0 else -np.inf,
        chance_of_saving=float(min(weights @ (draws < baseline), 1.0)),
        evpi=max(cost - float(weighted.average(np.minimum(least, draws), weights)), 0.0),
        curve=pd.DataFrame(curve, pd.Index(rates.grid, name="interval"))[rates.grid <= life.limit],
        capped=bool(interval == longest < np.inf),
    )


def _own_optima(grid: Array, table: Array, last: Array, longest: float) -> tuple[Array, Array]:
    """Each draw's best interval and its cost rate, from a parabola through the lowest three grid points."""
    rows, middle = np.arange(len(table))[:, None], np.clip(table.argmin(axis=1), 1, len(grid) - 2)
    (x0, x1, x2), (y0, y1, y2) = (
        np.log(grid)[middle[:, None] + [-1, 0, 1]].T,
        table[rows, middle[:, None] + [-1, 0, 1]].T,
    )
    with np.errstate(all="ignore"):
        slope = (y1 - y0) / (x1 - x0)
        bend = ((y2 - y1) / (x2 - x1) - slope) / (x2 - x0)
        x = np.where(bend > 0, np.clip((x0 + x1) / 2 - slope / (2 * bend), x0, x2), x1)
    least = table.min(axis=1)
    pays = least < last * (1 - WORTHWHILE)
    return np.where(pays, np.exp(x), longest), np.minimum(least, last)
