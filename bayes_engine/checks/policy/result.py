"""The result of `backtest_policy`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from bayes_engine.common.display import Result, counted, exact, listing, rounded, sentences
from bayes_engine.common.notes import Note

FORESIGHT, POSTERIOR, POINT = "perfect foresight", "posterior", "point estimates"
FIXED_AGE, ALARM, TO_FAILURE = "best fixed age", "alarm level", "run to failure"


@dataclass(frozen=True, eq=False, repr=False)
class PolicyBacktest(Result):
    """The result of `backtest_policy`: what replacing on condition would have cost on a fleet's history.

    If several intervals were given, every attribute but `by_interval` is for the cheapest.

    Attributes
    ----------
    excess : float
        The share by which the policy's cost rate lies above that of perfect foresight, such as 0.013 for 1.3%.
    cost_rate : float
        The policy's cost for each unit of time, with that of the inspections.
    failures : int
        The number of units that would have failed under the policy.
    interval : float
        The interval between inspections.
    replaced_at : pandas.Series
        Each unit's age at its replacement. It is infinite if the unit failed first, and NaN if its record stops first.
    comparison : pandas.DataFrame
        A row for each policy, with its ``cost_rate`` and ``excess``, its ``failures``, and its ``life_used`` as a share
        of the mean life. Columns such as ``excess_5%`` and ``excess_95%`` come from a bootstrap over the units.
    by_interval : pandas.DataFrame
        A row for each interval, with the policy's ``cost_rate`` and ``failures``, and its ``extra`` cost rate over the
        cheapest as a share, with ``extra_5%`` and ``extra_95%``.
    ends : pandas.DataFrame
        Each unit's ``age`` at its end or last reading, whether it had ``ended``, and its ``fold``.
    cost_of_a_failure : float
        What one more failure would add to the `excess`.
    time_unit : str or None
        The unit of the times, if it is known.
    warnings : tuple of Note
        Anything that makes the result less reliable.
    assumptions : tuple of str
        What was taken to be so before each record began, and after the oldest stopped.
    """

    excess: float
    cost_rate: float
    failures: int
    interval: float
    replaced_at: pd.Series
    comparison: pd.DataFrame
    by_interval: pd.DataFrame
    ends: pd.DataFrame
    cost_of_a_failure: float
    time_unit: str | None
    warnings: tuple[Note, ...]
    assumptions: tuple[str, ...] = ()

    title: ClassVar = "Replacement on condition, replayed"

    @property
    def _rivals(self) -> list[float]:
        rows = self.by_interval.drop(self.interval)
        return list(rows.index[rows["extra_5%"] <= 0])

    @property
    def best_interval(self) -> float | None:
        """The cheapest interval, or None if the records cannot tell it from another."""
        return None if self._rivals else self.interval

    def sentence(self) -> str:
        own, fixed, unit = (
            self.comparison.loc[POSTERIOR],
            self.comparison.loc[FIXED_AGE],
            f" {self.time_unit}" * bool(self.time_unit),
        )
        verdict = (
            f"With an inspection every {exact(self.interval)}{unit}, replacing these {len(self.ends):,} units on "
            f"their forecasts would have cost {_more(self.excess)} than perfect foresight (90% range "
            f"{own['excess_5%']:.1%} to {own['excess_95%']:.1%}) with {_failures(self.failures)}, against "
            f"{_more(fixed['excess'])} with {_failures(int(fixed['failures']))} at the best fixed age."
        )
        one_more = (
            f"One {'more ' * bool(self.failures)}failure would add {rounded(100 * self.cost_of_a_failure, digits=2)} "
            "percentage points."
        )
        if len(self.by_interval) == 1:
            return sentences(verdict, one_more)
        if self._rivals:
            *others, last = map(exact, sorted([self.interval, *self._rivals]))
            alike = f"of {listing(others)} and {last}{unit}"
            return sentences(verdict, one_more, f"The records cannot tell the intervals {alike} apart.")
        return sentences(verdict, one_more, f"That interval is the best of the {len(self.by_interval)}.")

    def to_frame(self) -> pd.DataFrame:
        return self.comparison.copy()

    def to_display(self) -> pd.DataFrame:
        rows = self.comparison
        columns = {"cost rate": _ranged(rows, "cost_rate", "{:.3g}"), "excess": _ranged(rows, "excess", "{:.1%}")}
        return pd.DataFrame(
            columns | {"failures": rows["failures"], "life used": rows["life_used"].map("{:.0%}".format)}
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        rows = self.by_interval
        columns = {"cost rate": rows["cost_rate"].map("{:.3g}".format), "extra": _ranged(rows, "extra", "{:.1%}")}
        return {"How often to inspect": pd.DataFrame(columns | {"failures": rows["failures"]})} if len(rows) > 1 else {}


def _more(excess: float) -> str:
    return f"{abs(excess):.1%} {'more' if excess >= 0 else 'less'}"


def _failures(count: int) -> str:
    return counted(count, "failure") if count else "no failure"


def _ranged(rows: pd.DataFrame, name: str, form: str) -> pd.Series:
    value, low, high = (rows[name + end].map(form.format) for end in ("", "_5%", "_95%"))
    return value + (" (" + low + " to " + high + ")").where(low != high, "")
