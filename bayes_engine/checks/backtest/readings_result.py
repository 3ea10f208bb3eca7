"""The backtest of readings, and its verdict."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from typing import ClassVar

import pandas as pd

from bayes_engine.display import Result, counted, listing, percent, sentences
from bayes_engine.notes import Note

FEW_UNITS = 10


class Grade(IntEnum):
    """From the best to the worst."""

    TRUSTED = 0
    UNPROVEN = 1
    NO_GAIN = 2
    DOUBTFUL = 3
    WRONG = 4


@dataclass(frozen=True, eq=False, repr=False)
class ReadingsBacktest(Result):
    """`forecasts` has a row for each model, unit and stop: the `age` at the cut; the remaining life (`truth`), which is
    a lower bound unless the unit `ended`; the forecast's quantiles, the truth's `rank` in it, and the quantiles by age
    alone. `figures` has each model's scores with their 90% ranges.

    `coverage`, `loss` and `trusted` are single values for one model, and Series for a dict of them.
    """

    forecasts: pd.DataFrame
    figures: pd.DataFrame
    warnings: tuple[Note, ...]
    time_unit: str | None
    alone: bool

    title: ClassVar = "Backtest"

    @property
    def by_model(self) -> pd.DataFrame:
        """For each model: the forecasts `made`, the shares that ended `before 1%` and `before 5%`, `coverage`, `loss`
        and whether it is `trusted`."""
        made = self.forecasts.groupby("model", sort=False).size()
        rows = {
            name: {"made": count, **self.figures["value"][name], "trusted": self._judged(name)[0] == Grade.TRUSTED}
            for name, count in made.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")

    @property
    def coverage(self) -> float | pd.Series:
        """The share of the ends that lay inside their 90% interval."""
        return self._each("coverage")

    @property
    def loss(self) -> float | pd.Series:
        """The pinball loss over that of age alone: above 1, the readings made the forecast worse."""
        return self._each("loss")

    @property
    def trusted(self) -> bool | pd.Series:
        """Whether the forecasts were honest, and better than age alone, on enough units to say so."""
        return self._each("trusted")

    @property
    def best(self) -> str:
        """The name of the model to use: honesty comes first, and then the loss."""
        table = self.by_model
        return min(table.index, key=lambda name: (self._judged(name)[0], -table["made"][name], table["loss"][name]))

    def _each(self, column: str) -> float | bool | pd.Series:
        return self.by_model[column].iloc[0].item() if self.alone else self.by_model[column]

    def _judged(self, name: str) -> tuple[Grade, str]:
        """A fault is certain if its whole range shows it."""
        value, low, high = (self.figures[column][name] for column in ("value", "5%", "95%"))
        own = self.forecasts.loc[[name]]
        finished = own[own["ended"]].index.get_level_values("unit").nunique()
        early = f"{percent(value['before 1%'])} of ends came before their 1% quantile"
        held = f"its 90% intervals held {percent(value['coverage'])} of the time"
        loss = f"its loss was {value['loss']:.2f} times that of age alone"
        found = f"{early}, {held}, and {loss}."
        if low["before 1%"] > 0.02 or low["before 5%"] > 0.1 or high["coverage"] < 0.85 or low["loss"] > 1:
            return Grade.WRONG, f"Do not trust {name} on this fleet: {found}"
        if value["before 1%"] > 0.03 or value["before 5%"] > 0.12 or value["coverage"] < 0.8:
            return Grade.DOUBTFUL, f"Do not trust {name} on this fleet without more evidence: {found}"
        if pd.isna(value["loss"]):
            return Grade.UNPROVEN, f"Too few units were watched for long enough to judge {name}."
        if value["loss"] >= 0.95:
            return Grade.NO_GAIN, f"{name} is honest on this fleet, but gains nothing from the readings: {found}"
        if finished < FEW_UNITS:
            return Grade.UNPROVEN, f"With {counted(finished, 'finished unit')} it is too early to trust {name}: {found}"
        return Grade.TRUSTED, f"{name} can be trusted on this fleet: {found}"

    def sentence(self) -> str:
        others = [name for name in self.by_model.index if name != self.best]
        wrong = [name for name in others if self._judged(name)[0] >= Grade.DOUBTFUL]
        grade, verdict = self._judged(self.best)
        if grade >= Grade.DOUBTFUL:
            return sentences(verdict, f"Nor {listing(others)}." if others else None)
        return sentences(
            f"{self.best} did best." if others else None, verdict, f"Do not trust {listing(wrong)}." if wrong else None
        )

    def to_frame(self) -> pd.DataFrame:
        """`by_model`, with the ends of each figure's range."""
        ranges = {
            f"{figure} {side}": self.figures[column].xs(figure, level="figure")
            for figure in self.figures.index.unique("figure")
            for side, column in (("low", "5%"), ("high", "95%"))
        }
        return self.by_model.assign(**ranges)

    def to_display(self) -> pd.DataFrame:
        def shown(row: pd.Series) -> str:
            form = "{:.2f}".format if row.name[1] == "loss" else "{:.0%}".format
            return f"{form(row['value'])} ({form(row['5%'])} to {form(row['95%'])})"

        cells = self.figures.apply(shown, axis=1)
        return self.by_model[["made"]].assign(
            **{figure: cells.xs(figure, level="figure") for figure in cells.index.unique("figure")}
        )
