"""`FailureForecast`: the simulated counts, and the stock that covers them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayes_engine.common.clock import DATED_YEARS
from bayes_engine.common.display import counted, percent_beside, rounded
from bayes_engine.common.errors import DataError, NotOffered, probability, whole
from bayes_engine.decisions.base import Decision, Regret
from bayes_engine.decisions.calendar import Calendar
from bayes_engine.decisions.failure_forecast import stock
from bayes_engine.decisions.failure_forecast.stock import Demand, Prices
from bayes_engine.decisions.losses import Losses
from bayes_engine.decisions.repairs import MINIMAL


@dataclass(frozen=True, eq=False, repr=False)
class FailureForecast(Decision):
    """The result of `failure_forecast`: the predictive distribution of the number of removals in each period.

    Attributes
    ----------
    removals : xarray.DataArray
        The simulated counts, by ``sample`` and ``period``.
    expected : float
        The expected number of removals in all the periods together.
    mcse : float
        The Monte Carlo standard error of that number.
    demand, prices : tuple
        The units with their life, and any costs of a stock. Their types are internal.
    """

    removals: xr.DataArray
    expected: float
    mcse: float
    demand: Demand
    prices: Prices | None

    title: ClassVar = "Removal forecast"
    assumes: ClassVar = (
        "A failed unit is replaced at once by a new one or, under minimal repair, is put back as old as it was. "
        "Usage stays as given."
    )

    def stock(self, service_level: float, lead_time: int | None = None) -> int:
        """Find the smallest stock of spares that meets the demand with a given probability.

        Parameters
        ----------
        service_level : float
            The probability that the stock does not run out.
        lead_time : int, optional
            The number of periods within which a used spare is replaced. By default the stock must last through all the
            periods.

        Returns
        -------
        int
            The number of spares.
        """
        total = np.pad(self.removals.values.cumsum(axis=1), ((0, 0), (1, 0)))
        span = min(total.shape[1] - 1, np.inf if lead_time is None else whole("lead_time", lead_time, 1))
        level = probability("service_level", service_level)
        if (1 - level) * len(total) < 1:
            raise DataError(
                f"{len(total):,} scenarios cannot resolve a service level of {level}. Pass more scenarios=."
            )
        return int(
            np.quantile(total[:, int(span) :] - total[:, : -int(span)], level, axis=0, method="inverted_cdf").max()
        )

    @property
    def best_stock(self) -> int | None:
        """The stock of least expected cost for all the periods. It is None without the costs."""
        return self.prices and self.stock(self.prices.shortage / sum(self.prices))  # type: ignore[return-value]

    def losses(self) -> list[Losses]:
        if self.prices is None:
            raise NotOffered(
                "This forecast has no costs, and the value of information needs them. Pass holding_cost= and "
                "shortage_cost= to failure_forecast."
            )
        return [stock.losses(self.demand, self.prices, self.best_stock or 0, self.inputs["seed"])]

    @property
    def _events(self) -> str:
        return "repairs" if self.inputs["repair"] == MINIMAL else "removals"

    def headline(self) -> tuple[str, float]:
        return f"the expected number of {self._events}", self.expected

    def stated_errors(self) -> dict[str, float]:
        return {self.headline()[0]: self.mcse}

    def sentence(self) -> str:
        periods = self.removals.sizes["period"]
        noun = "month" if self.calendar() else "period"
        span = noun if periods == 1 else counted(periods, noun)
        return (
            f"Expect {rounded(self.expected, max(self.mcse, self.expected / 50))} {self._events} in the next {span}. "
            f"A stock of {self.stock(0.95)} covers them with 95% probability."
            + (f" A stock of {self.best_stock} costs least." if self.prices else "")
        )

    def confidence(self) -> str:
        return (
            f"With 90% probability there are between {self.stock(0.05)} and {self.stock(0.95)} {self._events}. "
            "That allows for both chance and the uncertainty about the life distribution."
        )

    def versus(self, point: FailureForecast) -> str:
        covered = float((self.removals.sum("period") <= point.stock(0.95)).mean())
        return (
            f"Point estimates would have advised a stock of {point.stock(0.95)} for a 95% service level. Over the "
            f"posterior, that stock suffices with probability {percent_beside(covered, 0.95)}."
        )

    def regret(self, chosen: FailureForecast) -> Regret:
        return Regret.of_risk(float((self.removals.sum("period") > chosen.stock(0.95)).mean()), 0.05)

    def to_frame(self) -> pd.DataFrame:
        """Summarise the forecast by period.

        Returns
        -------
        pandas.DataFrame
            A row for each period, with the ``expected`` number of removals in it and their ``5%`` and ``95%`` points.
            ``expected_so_far`` is the cumulative mean, and ``stock_for_95%`` the 95% point of the cumulative count.
            With a calendar, ``date`` is the day on which the month ends.
        """
        counts = self.removals.values
        low, high = np.quantile(counts, (0.05, 0.95), axis=0, method="inverted_cdf")
        columns = {
            "expected": counts.mean(axis=0),
            "5%": low,
            "95%": high,
            "expected_so_far": counts.mean(axis=0).cumsum(),
        }
        columns["stock_for_95%"] = np.quantile(counts.cumsum(axis=1), 0.95, axis=0, method="inverted_cdf")
        frame = pd.DataFrame(columns, self.removals.indexes["period"])
        if calendar := self.calendar():
            ends = month_ends(calendar, len(frame))[1:]
            is_dated = ends < np.datetime64(str(DATED_YEARS[1] + 100))
            frame.insert(0, "date", np.where(is_dated, ends, np.datetime64("NaT", "D")).astype("datetime64[ns]"))
        return frame

    def calendar(self, given: Calendar | None = None) -> Calendar | None:
        return self.inputs["usage"] if isinstance(self.inputs["usage"], Calendar) else None

    def dated(self, calendar: Calendar | None = None) -> pd.DataFrame:
        if self.calendar() is None:
            raise DataError(
                "These periods have no length in days. Pass the calendar as usage=, which makes them months."
            )
        return self.to_frame()


def month_ends(calendar: Calendar, months: int) -> np.ndarray:
    """Today, and the same day of each later month, or that month's last day if it is shorter."""
    today = np.datetime64(pd.Timestamp(calendar.today).date())
    firsts = (today.astype("datetime64[M]") + np.arange(months + 2).astype("timedelta64[M]")).astype("datetime64[D]")
    return np.minimum(firsts[:-1] + (today - firsts[0]), firsts[1:] - np.timedelta64(1, "D"))
