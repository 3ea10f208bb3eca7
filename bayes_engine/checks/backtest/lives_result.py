"""The result of a backtest of life data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from bayes_engine.common.display import Result, counted, exact, listing, rounded, sentences
from bayes_engine.common.notes import Note

EXTREME_TAIL = 0.001  # a count in either tail of this size is outside the 99.8% interval
WIDE_INTERVAL_RATIO = 5  # an interval whose ends differ by more than this factor says little, even if it holds
LEAST_LEAD = 1.0  # in the total log predictive probability; a smaller difference is no evidence for either model


@dataclass(frozen=True, eq=False, repr=False)
class AgeBacktest(Result):
    """The result of `backtest` for a model of life data.

    Attributes
    ----------
    forecasts : pandas.DataFrame
        A row for each model and stop, with these columns:

        - ``age`` and ``until``: the age at which the records were censored, and that at which the forecast ends;
        - ``fitted``: the number of failures before the stop;
        - ``at_risk`` and ``followed``: the number of units observed beyond it, and the number of those that failed;
        - ``5%``, ``median`` and ``95%``: the forecast of that number of failures;
        - ``rank``: the mid-rank of the true number in the forecast;
        - ``inside``: whether it lay in the 90% interval;
        - ``width``: the upper end of that interval divided by its lower end;
        - ``interval_score``: the interval score, divided by the true number;
        - ``log_probability``: the log predictive probability of the true number;
        - ``without_ageing``: the same under a constant hazard;
        - ``sampler_ok``: whether the fit passed its sampler diagnostics.
    warnings : tuple of Note
        Anything that makes the result less reliable.
    time_unit : str or None
        The unit of the times, if it is known.
    alone : bool
        Whether a single model was given. If so, the properties are single values, and otherwise Series by model.
    """

    forecasts: pd.DataFrame
    warnings: tuple[Note, ...]
    time_unit: str | None
    alone: bool

    title: ClassVar = "Backtest"

    @property
    def by_model(self) -> pd.DataFrame:
        """A table with a row for each model.

        It has the numbers of forecasts ``made``, ``inside`` their 90% interval and ``far`` outside it (beyond the 99.8%
        interval). It also has `coverage`, `loss`, the median ``width`` and the mean ``interval_score``.
        """
        by_model = self.forecasts.groupby("model", sort=False)
        rank = self.forecasts["rank"]
        totals = (
            self.forecasts.assign(made=1, far=(rank < EXTREME_TAIL) | (rank > 1 - EXTREME_TAIL))
            .groupby("model", sort=False)
            .sum()
        )
        return totals[["made", "inside", "far"]].assign(
            coverage=totals["inside"] / totals["made"],
            width=by_model["width"].median(),
            interval_score=by_model["interval_score"].mean(),
            loss=totals["log_probability"] / totals["without_ageing"],
        )

    @property
    def coverage(self) -> float | pd.Series:
        """The share of the forecasts whose 90% interval held."""
        return self._each("coverage")

    @property
    def loss(self) -> float | pd.Series:
        """The log loss, relative to that of a constant hazard. A value of 1 is no better than ignoring age."""
        return self._each("loss")

    def _each(self, column: str) -> float | pd.Series:
        return float(self.by_model[column].iloc[0]) if self.alone else self.by_model[column]

    def _verdict(self, name: str) -> str:
        made, inside, far = self.by_model.loc[name, ["made", "inside", "far"]].astype(int)
        text = f"The 90% interval of {name} held in {inside} of {counted(made, 'forecast')}"
        if inside == made:
            width = self.by_model["width"][name]
            wide = (
                f", but its intervals are wide: the upper end is typically {rounded(width, digits=2)} times the lower"
            )
            return f"{text}{wide if width > WIDE_INTERVAL_RATIO else ''}."
        rows = self.forecasts.loc[name]
        worst = rows.loc[rows["log_probability"].where(~rows["inside"]).idxmin()]
        forecast = (
            f"{rounded(worst['5%'])} to {rounded(worst['95%'])}"
            if worst["95%"] > 999
            else f"{worst['5%']:.0f} to {worst['95%']:.0f}"
        )
        text += (
            f": between ages {rounded(worst['age'])} and {rounded(worst['until'])} it expected {forecast} failures, "
            f"and {exact(worst['followed'])} occurred."
        )
        return sentences(text, "Do not trust this model beyond these records." if far else None)

    def sentence(self) -> str:
        table = self.by_model
        if len(table) == 1:
            return self._verdict(table.index[0])
        best = table.sort_values(["made", "loss"], ascending=[False, True]).index[0]
        wrong = [name for name in table.index[table["far"] > 0] if name != best]
        score = self.forecasts["log_probability"].groupby("model", sort=False).sum()
        is_close = (table["made"] == table["made"][best]) & (score[best] - score < LEAST_LEAD)
        close = [name for name in table.index[is_close] if name != best]
        return sentences(
            f"{listing([best, *close[:-1]])} and {close[-1]} forecast the later failures about equally well."
            if close
            else f"{best} forecast the later failures best.",
            self._verdict(best),
            f"At least one forecast was far off for {listing(wrong)}." if wrong else None,
        )

    def to_frame(self) -> pd.DataFrame:
        return self.forecasts.copy()

    def to_display(self) -> pd.DataFrame:
        frame = self.forecasts[
            ["age", "until", "fitted", "at_risk", "followed", "5%", "median", "95%", "rank", "inside"]
        ]
        return frame.assign(rank=frame["rank"].round(3))

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"By model": self.by_model}
