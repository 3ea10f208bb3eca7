"""The replacement plan, and its wording."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_engine.common.display import apart, capped, floored, likely, percent, rounded
from bayes_engine.common.errors import DataError
from bayes_engine.decisions.base import SAMPLES_HIDE_PARAMETERS, Decision, Regret
from bayes_engine.decisions.losses import Losses
from bayes_engine.decisions.replacement import options
from bayes_engine.decisions.replacement.rates import Rates, for_each_interval, longest_interval
from bayes_engine.decisions.replacement.search import own_optima
from bayes_engine.decisions.risk_cap import Cap
from bayes_engine.inference.changes import Value
from bayes_engine.life import Life
from bayes_engine.numerics.arrays import Array


@dataclass(frozen=True, eq=False, repr=False)
class Replacement(Decision):
    """The result of `replacement_interval`: the replacement age of least expected cost per unit of time.

    If the mean life is infinite, running to failure has no cost rate, and the figures that need one are NaN.

    Attributes
    ----------
    interval : float
        The best replacement age. It is infinite if running to failure is best.
    cost_rate : float
        The posterior mean cost per unit of time at that age.
    interval_mcse, cost_rate_mcse : float
        The Monte Carlo standard errors of those two.
    cost_rate_band : tuple of (float, float)
        The 90% posterior interval of the cost rate.
    near_best : tuple of (float, float)
        The range of ages whose expected cost is within 1% of the best.
    optima : xarray.DataArray
        The best age in each posterior draw, within that draw's own bound on risk.
    optimum_band : tuple of (float, float)
        The 90% posterior interval of `optima`.
    preventive_share : float
        The share of parts that are replaced before they fail.
    run_to_failure : float
        The expected cost rate of running every part to failure, or to its hard limit.
    saving : float
        The share of that cost rate which the best age saves.
    chance_of_saving : float
        The posterior probability that the best age costs less than running to failure.
    evpi : float
        The expected value of perfect information, which is the cost rate that knowing the parameters would save.
    curve : pandas.DataFrame
        The expected ``cost_rate`` by replacement age, with its ``5%`` and ``95%`` points.
    capped : bool
        Whether the age is set by ``max_risk`` or by a hard limit, and not by the cost.
    cap : Cap
        The life whose risk is capped, and that of the other causes. Its type is internal.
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
    cap: Cap

    title: ClassVar = "Replacement interval"
    assumes: ClassVar = (
        "A replaced part is as good as new. The cost is the long-run average, and the life's parameters stay the "
        "same from one renewal to the next."
    )

    def cost_rate_at(self, interval: ArrayLike) -> float | Array:
        """Compute the expected cost per unit of time at any replacement age.

        Parameters
        ----------
        interval : float or array_like
            The replacement age, or several. Infinity means running to failure.

        Returns
        -------
        float or numpy.ndarray
            The posterior mean cost rate.
        """
        rates = self._rates()
        return for_each_interval(lambda age: rates.expected(min(age, rates.life.limit)) or np.nan, interval)

    def _rates(self) -> Rates:
        given = self.inputs
        return Rates(given["life"], given["planned_cost"], given["failure_cost"], given["discount_rate"], np.inf)

    def _losses_at(self, rates: Rates, ages: Array) -> Losses:
        return options.as_losses(rates.life, ages, rates.at(ages), self.cap.life, self.inputs["max_risk"])

    def losses(self) -> list[Losses]:
        if np.isnan(self.cost_rate):
            raise DataError("The mean life is infinite, so there is no cost rate. Give life.limited(age), or discount.")
        rates, max_risk = self._rates(), self.inputs["max_risk"]
        ages = options.intervals(self.optima.values, [self.interval, rates.life.limit], max_risk is not None)
        found, extra = self._losses_at(rates, ages), rates.failure - rates.planned
        delay = options.delay(found, self.interval, longest_interval(self.cap.life, max_risk), extra, False)
        return [replace(found, informed=own_optima(rates, self.cap.life, max_risk, self.interval)[1], delay=delay)]

    def headline(self) -> tuple[str, float]:
        return "the interval", self.interval

    def figures(self) -> dict[str, Value]:
        return {"the interval": self.interval} | ({} if np.isnan(self.cost_rate) else {"the cost rate": self.cost_rate})

    def stated_errors(self) -> dict[str, float]:
        return {"the cost rate": self.cost_rate_mcse} | (
            {"the interval": self.interval_mcse} if self.interval < np.inf else {}
        )

    def finest_risk(self, life: Life) -> float:
        """At the best interval, the probability of failure is seldom far below the ratio of the costs."""
        return min(super().finest_risk(life), self.inputs["planned_cost"] / self.inputs["failure_cost"])

    def _age(self, age: float, error: float | None = None, digits: int = 3) -> str:
        """An age that is never rounded past the life's limit, or past the age at which the risk is spent; nor out of
        the best range, beyond which the cost may leap."""
        life = self.inputs["life"]
        risk = self.inputs["max_risk"]
        bound = longest_interval(self.cap.life, risk)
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
        rate = f"{rounded(self.cost_rate, self.cost_rate_mcse)} {self.per_time}"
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
        other = self.cap.other_risk("", self.interval)
        return (
            f"Replace at age {self.span(self.shown_interval)}{why}. The expected cost is {rate}, "
            f"and {percent(self.preventive_share)} of parts are replaced before they fail."
            + f" The causes that the cap leaves out have a risk of {percent(other)} by that age."
            * bool(other)
        )

    def confidence(self) -> str:
        if np.isnan(self.cost_rate):
            return "This rests on the model's far tail, which no record can confirm."
        if np.isnan(self.evpi):
            return SAMPLES_HIDE_PARAMETERS
        worth = f"Knowing the life distribution exactly would save a further {percent(self.evpi / self.cost_rate)}."
        if np.isinf(self.interval):
            chance = percent(float(self.inputs["life"].weights @ np.isfinite(self.optima.values)))
            return (
                f"There is a {chance} chance that some interval would pay if the life distribution were known. {worth}"
            )
        first, last = self._range(self.near_best, 2)
        parts = [f"Any age from {first} to {self.span(last)} costs within 1% of the best."]
        if self.interval < self.inputs["life"].limit:
            parts.append(f"The chance that this saves money is {likely(self.chance_of_saving)}.")
        low, high = self._own_best()
        where = f"lie between {low} and {self.span(high)}" if low != high else f"be {self.span(low)}"
        if self.inputs["life"].size > 1:
            parts += [f"If the parameters were known, the best age would {where} with 90% probability.", worth]
        return " ".join(parts)

    def versus(self, point: Replacement) -> str:
        plan = "running to failure"
        if np.isfinite(point.interval):
            plan = f"replacing at age {self.span(point.shown_interval)}"
        if np.isnan(point.cost_rate):
            return f"Point estimates would have advised {plan}, from an infinite mean life."
        promised, real = apart(point.cost_rate, float(self.cost_rate_at(point.interval)))
        return (
            f"Point estimates would have advised {plan}, and promised a cost of {promised} {self.per_time}. "
            f"Over the posterior that plan costs {real}."
        )

    def regret(self, chosen: Replacement) -> Regret | None:
        ages = np.minimum([self.interval, chosen.interval], self.inputs["life"].limit)
        return Regret.of_losses(self._losses_at(self._rates(), ages))

    def to_display(self) -> pd.DataFrame:
        frame = self.to_frame().astype(object)
        low = high = "–"
        if not np.isnan(self.optimum_band).any():
            low, high = self._own_best() if self.inputs["max_risk"] else self._range(self.optimum_band, 3)
        frame.loc["interval", ["value", "5%", "95%"]] = [self._age(self.interval), low, high]
        return frame

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the main figures.

        Returns
        -------
        pandas.DataFrame
            A row for each figure, with its ``value``. The interval and the cost rate also have their ``5%`` and ``95%``
            points and their ``Monte Carlo error``.
        """
        rows = {
            "interval": (self.interval, *self.optimum_band, self.interval_mcse),
            "cost rate": (self.cost_rate, *self.cost_rate_band, self.cost_rate_mcse),
        }
        for name in ("run_to_failure", "saving", "chance_of_saving", "preventive_share", "evpi"):
            rows[name.replace("_", " ")] = (getattr(self, name), np.nan, np.nan, np.nan)
        return pd.DataFrame.from_dict(rows, orient="index", columns=["value", "5%", "95%", "Monte Carlo error"])
