"""The backtest of life data, and its wording."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from bayes_engine.display import Result, counted, exact, figure, listing, sentences
from bayes_engine.notes import Note

FAR = 0.001  # a count in either tail of this size is outside the 99.8% interval
WIDE = 5  # an interval whose ends differ by more than this factor says little, even if it holds


@dataclass(frozen=True, eq=False, repr=False)
class AgeBacktest(Result):
    """`forecasts` has a row for each model and stop: its `age`; the failures `fitted`, and those that `followed` among
    the units `at_risk` up to the age `until`; the forecast of those; their mid-`rank` in it, and whether they are
    `inside` its 90% interval; that interval's `width`, as its upper end over its lower; its `interval_score`, over the
    failures that followed; and their `log_probability`, also `without_ageing`, under a constant hazard.

    `coverage` and `loss` are numbers for one model, and Series for a dict of them.
    """

    forecasts: pd.DataFrame
    warnings: tuple[Note, ...]
    time_unit: str | None
    alone: bool

    title: ClassVar = "Backtest"

    @property
    def by_model(self) -> pd.DataFrame:
        """For each model: the forecasts `made`, those `inside` 90% and `far` outside 99.8%, `coverage`, the median
        `width`, the mean `interval_score`, and `loss`."""
        by_model = self.forecasts.groupby("model", sort=False)
        rank = self.forecasts["rank"]
        totals = self.forecasts.assign(made=1, far=(rank < FAR) | (rank > 1 - FAR)).groupby("model", sort=False).sum()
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
        """The log loss, over that of a constant hazard: 1 is no better than counting the time in service."""
        return self._each("loss")

    def _each(self, column: str) -> float | pd.Series:
        return float(self.by_model[column].iloc[0]) if self.alone else self.by_model[column]

    def _verdict(self, name: str) -> str:
        made, inside, far = self.by_model.loc[name, ["made", "inside", "far"]].astype(int)
        text = f"{name} held in {inside} of {counted(made, 'forecast')}"
        if inside == made:
            width = self.by_model["width"][name]
            wide = f", but its intervals are wide: the upper end is typically {figure(width, digits=2)} times the lower"
            return f"{text}{wide if width > WIDE else ''}."
        rows = self.forecasts.loc[name]
        worst = rows.loc[rows["log_probability"].where(~rows["inside"]).idxmin()]
        forecast = (
            f"{figure(worst['5%'])} to {figure(worst['95%'])}"
            if worst["95%"] > 999
            else f"{worst['5%']:.0f} to {worst['95%']:.0f}"
        )
        text += (
            f": between ages {figure(worst['age'])} and {figure(worst['until'])} it expected {forecast} failures, and "
            f"{exact(worst['followed'])} came."
        )
        return sentences(text, "Do not trust it beyond these records." if far else None)

    def sentence(self) -> str:
        table = self.by_model
        if len(table) == 1:
            return self._verdict(table.index[0])
        best = table.sort_values(["made", "loss"], ascending=[False, True]).index[0]
        wrong = [name for name in table.index[table["far"] > 0] if name != best]
        return sentences(
            f"{best} forecast the later failures best.",
            self._verdict(best),
            f"Far off at least once: {listing(wrong)}." if wrong else None,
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
