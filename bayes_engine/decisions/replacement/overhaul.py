"""The interval between overhauls of a unit that each repair leaves as old as it was.

With the mean number of failures M and the discount rate rho, overhauling at the age v costs

    C(v) = (cp exp(-rho v) + cf integral of exp(-rho t) dM(t)) / integral of exp(-rho t) dt,

with both integrals from 0 to v. At rho = 0 that is (cp + cf M(v)) / v.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, special

from bayes_engine.common.display import capped, percent, rounded
from bayes_engine.common.errors import number
from bayes_engine.decisions.base import Decision, Regret
from bayes_engine.decisions.losses import Losses
from bayes_engine.decisions.replacement import options
from bayes_engine.decisions.replacement.rates import for_each_interval, longest_interval
from bayes_engine.inference.changes import Value
from bayes_engine.life import Life, extrapolation_warnings
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

NODES, WEIGHTS = special.roots_sh_legendre(24)
POINTS = 500
MOST_FAILURES = 1e4  # between overhauls, beyond which the search ends; more if an overhaul costs more than a repair


@np.errstate(all="ignore")
def _rates(life: Life, planned: float, repair: float, discount: float, ages: Array) -> Array:
    """As (draw, age). An overhaul that comes just at a limit is in time."""
    failures = life.cumulative_hazard(ages * (1 - 1e-12))
    if not discount:
        return (planned + repair * failures) / ages
    reach = np.minimum(ages, 30 / discount)
    area = sum(
        2 * u * w * reach * life.cumulative_hazard(reach * u**2) * np.exp(-discount * reach * u**2)
        for u, w in zip(NODES, WEIGHTS)
    )
    ending = np.where(np.isinf(failures), np.inf, (planned + repair * failures) * np.exp(-discount * ages))
    return discount * (ending + repair * discount * area) / -np.expm1(-discount * ages)


@np.errstate(all="ignore")
def _ages(life: Life, ratio: float, longest: float) -> Array:
    """The intervals that are searched, where an overhaul costs `ratio` times a repair."""
    failures = np.array([1e-4 * min(ratio, 1), 1, MOST_FAILURES * max(ratio, 1)])
    first, typical, far = np.ravel(weighted.quantile(life.inverse_cumulative_hazard(failures), 0.5, life.weights))
    far = min(far, 1e6 * typical, longest)
    return np.geomspace(np.clip(first, 1e-12 * far, 1e-2 * far), far, POINTS)


@dataclass(frozen=True, eq=False, repr=False)
class Overhaul(Decision):
    """The result of `replacement_interval` under minimal repair: the interval between overhauls that costs least.

    Attributes
    ----------
    interval : float
        The age at which to overhaul a unit. It is infinite if no overhaul pays.
    cost_rate : float
        The expected cost for each unit of time. It is NaN if no overhaul pays.
    repairs : float
        The expected number of repairs between two overhauls.
    near_best : tuple of float
        The shortest and the longest interval that cost within 1% of the best.
    optimum_band : tuple of float
        The 90% interval of the best age, if the parameters were known.
    curve : pandas.DataFrame
        The expected ``cost_rate`` by interval, with its ``5%`` and ``95%`` points.
    """

    interval: float
    cost_rate: float
    repairs: float
    near_best: tuple[float, float]
    optimum_band: tuple[float, float]
    curve: pd.DataFrame

    title: ClassVar = "Overhaul interval"
    assumes: ClassVar = (
        "A repair leaves a unit as old as it was, and an overhaul makes it as good as new. The cost is the long-run "
        "average, and the parameters stay the same from one overhaul to the next."
    )

    def cost_rate_at(self, interval: ArrayLike) -> float | Array:
        """Compute the expected cost for each unit of time at any interval.

        Parameters
        ----------
        interval : float or array_like
            The age at which units are overhauled, or several.

        Returns
        -------
        float or numpy.ndarray
            The posterior mean of the cost rate.
        """
        weights = self.inputs["life"].weights

        def rate_at(age: float) -> float:
            return float(weighted.average(self._rates_at(np.array([number("interval", age)])), weights)[0])

        return for_each_interval(rate_at, interval)

    def _rates_at(self, ages: Array) -> Array:
        life, *costs = (self.inputs[name] for name in ("life", "planned_cost", "failure_cost", "discount_rate"))
        return _rates(life, costs[0], costs[1], costs[2], ages)

    @property
    def _shown(self) -> str:
        return capped(self.interval, longest_interval(self.inputs["life"], self.inputs["max_risk"]))

    def headline(self) -> tuple[str, float]:
        return "the interval", self.interval

    def figures(self) -> dict[str, Value]:
        return {"the interval": self.interval} | ({} if np.isnan(self.cost_rate) else {"the cost rate": self.cost_rate})

    def sentence(self) -> str:
        if np.isinf(self.interval):
            return "Repair each failure, and plan no overhaul: the failure rate does not rise enough for one to pay."
        return (
            f"Overhaul every {self.span(self._shown)}, and expect {rounded(self.repairs, digits=2)} repairs in "
            f"between. The expected cost is {rounded(self.cost_rate)} {self.per_time}."
        )

    def confidence(self) -> str:
        if np.isinf(self.interval):
            return "This rests on the failure rate at ages beyond the records, which none of them can confirm."
        first, last, low, high = (rounded(age) for age in (*self.near_best, *self.optimum_band))
        text = f"Any interval from {first} to {self.span(last)} costs within 1% of the best."
        where = (
            f"lie between {low} and {self.span(high)}"
            if np.isfinite(self.optimum_band[1])
            else f"be above {self.span(low)}"
        )
        level = percent(0.9 if np.isfinite(self.optimum_band[1]) else 0.95)
        return text + f" If the parameters were known, the best one would {where} with {level} probability." * (
            low != high
        )

    def _losses_at(self, ages: Array) -> Losses:
        life = self.inputs["life"]
        return options.as_losses(life, ages, self._rates_at(ages), life, self.inputs["max_risk"])

    def losses(self) -> list[Losses]:
        """The longest interval that is searched stands for no overhaul."""
        life, repair, max_risk = (self.inputs[name] for name in ("life", "failure_cost", "max_risk"))
        coarse = self._losses_at(ages := _ages(life, self.inputs["planned_cost"] / repair, life.limit))
        places = coarse.choice.best(lambda own: own)[:, 0]
        optima = ages[np.clip(np.append(places, [places.min() - 1, places.max() + 1]), 0, POINTS - 1)]
        optima = optima * (ages[1] / ages[0]) ** -weighted.strata(len(optima))  # so that they are not tied on the grid
        found = self._losses_at(options.intervals(optima, [min(self.interval, ages[-1]), ages[-1]], bool(max_risk)))
        delay = options.delay(found, self.interval, longest_interval(life, max_risk), repair, True)
        return [replace(found, is_minimal=True, delay=delay)]

    def regret(self, chosen: Overhaul) -> Regret | None:
        ages = np.array([self.interval, chosen.interval])
        return Regret.of_losses(self._losses_at(ages)) if np.isfinite(ages).all() else None

    def to_frame(self) -> pd.DataFrame:
        """Summarise the policy.

        Returns
        -------
        pandas.DataFrame
            The ``value`` of the interval, and its ``5%`` and ``95%`` points if the parameters were known. If there is
            an overhaul, the posterior mean and those points of the cost rate and of the mean number of repairs follow.
        """
        rows: dict[str, tuple[float, ...]] = {"interval": (self.interval, *self.optimum_band)}
        if np.isfinite(self.interval):
            life, age = self.inputs["life"], np.array([self.interval * (1 - 1e-12)])
            draws = np.column_stack([self._rates_at(age), life.cumulative_hazard(age)])
            rates, repairs = weighted.quantile(draws, (0.05, 0.95), life.weights).T
            rows |= {"cost rate": (self.cost_rate, *rates), "repairs": (self.repairs, *repairs)}
        return pd.DataFrame.from_dict(rows, orient="index", columns=["value", "5%", "95%"])


def best_overhaul(
    function: Callable[..., object],
    inputs: Mapping[str, object],
    life: Life,
    costs: tuple[float, float, float],
    longest: float,
) -> Overhaul:
    """Search a grid, and refine its lowest point. A cost that still falls at the grid's far end means no overhaul."""
    ages, weights = _ages(life, costs[0] / costs[1], longest), life.weights
    draws = _rates(life, *costs, ages)
    mean = weighted.average(draws, weights)

    def expected(x: float) -> float:
        return float(weighted.average(_rates(life, *costs, np.exp([x])), weights)[0])

    place = int(mean.argmin())
    if mean[place] < mean[-1] * (1 - 1e-9):
        bounds = np.log(ages[[max(place - 1, 0), place + 1]])
        interval = float(
            np.exp(optimize.minimize_scalar(expected, bounds=bounds, method="bounded", options={"xatol": 1e-8}).x)
        )
    else:
        interval = longest if ages[-1] == longest else np.inf
    is_planned = np.isfinite(interval)
    cost = expected(np.log(interval)) if is_planned else np.nan
    near = np.append(ages[mean <= 1.01 * cost], interval)
    optima = np.where(draws.min(axis=1) < draws[:, -1] * (1 - 1e-9), ages[draws.argmin(axis=1)], longest)
    optima = np.where(draws.argmin(axis=1) == place, interval, optima)  # the refined optimum stands for its grid point
    low, high = weighted.quantile(draws, (0.05, 0.95), weights)
    return Overhaul(
        function=function,
        inputs=dict(inputs),
        notes=extrapolation_warnings(life, interval, "This interval" if is_planned else "Never overhauling"),
        interval=interval,
        cost_rate=cost,
        repairs=float(weights @ life.cumulative_hazard(np.array([interval * (1 - 1e-12)]))[:, 0])
        if is_planned
        else np.inf,
        near_best=(float(near.min()), float(near.max())),
        optimum_band=tuple(weighted.quantile(optima, (0.05, 0.95), weights).tolist()),
        curve=pd.DataFrame({"cost_rate": mean, "5%": low, "95%": high}, pd.Index(ages, name="interval")),
    )
