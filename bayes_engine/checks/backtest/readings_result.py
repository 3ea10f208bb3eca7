"""The backtest of readings, and its verdict."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from typing import ClassVar

import pandas as pd

from bayes_engine.common.display import Result, counted, listing, percent, sentences
from bayes_engine.common.notes import Note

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
    """The result of `backtest` for a model of readings.

    Attributes
    ----------
    forecasts : pandas.DataFrame
        A row for each model, unit and stop, with these columns:

        - ``age``: the unit's age when its record was cut;
        - ``truth``: its true remaining useful life, which is only a lower bound unless the unit ``ended``;
        - ``1%`` to ``95%``: quantiles of the forecast;
        - ``rank``: the forecast's distribution function at the truth, which is uniform for a calibrated model;
        - ``1% by age`` to ``95% by age``: the same quantiles for a baseline that knows only the unit's age.
    figures : pandas.DataFrame
        The ``value`` of each score in `by_model`, with the ``5%`` and ``95%`` points of a bootstrap over units.
    warnings : tuple of Note
        Anything that makes the result less reliable.
    time_unit : str or None
        The unit of the times, if it is known.
    alone : bool
        Whether a single model was given. If so, the properties are single values, and otherwise Series by model.
    """

    forecasts: pd.DataFrame
    figures: pd.DataFrame
    warnings: tuple[Note, ...]
    time_unit: str | None
    alone: bool

    title: ClassVar = "Backtest"

    @property
    def by_model(self) -> pd.DataFrame:
        """A table with a row for each model.

        It has the number of forecasts ``made``, the shares of lives that ended ``before 1%`` and ``before 5%`` (the
        forecast's quantiles), and `coverage`, `loss` and `trusted`.
        """
        made = self.forecasts.groupby("model", sort=False).size()
        rows = {
            name: {"made": count, **self.figures["value"][name], "trusted": self._judged(name)[0] == Grade.TRUSTED}
            for name, count in made.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")

    @property
    def coverage(self) -> float | pd.Series:
        """The share of the true lives that lay inside their 90% interval."""
        return self._each("coverage")

    @property
    def loss(self) -> float | pd.Series:
        """The pinball loss, relative to a forecast from age alone. Above 1, the readings made the forecast worse."""
        return self._each("loss")

    @property
    def trusted(self) -> bool | pd.Series:
        """Whether the forecasts were calibrated and beat those from age alone, on at least ten finished units."""
        return self._each("trusted")

    @property
    def best(self) -> str:
        """The name of the model to use, judged first by calibration and then by loss."""
        table = self.by_model
        return min(table.index, key=lambda name: (self._judged(name)[0], -table["made"][name], table["loss"][name]))

    def _each(self, column: str) -> float | bool | pd.Series:
        return self.by_model[column].iloc[0].item() if self.alone else self.by_model[column]

    def _judged(self, name: str) -> tuple[Grade, str]:
        """Grade a model. It is called wrong only if the whole bootstrap range of some score shows a fault."""
        value, low, high = (self.figures[column][name] for column in ("value", "5%", "95%"))
        own = self.forecasts.loc[[name]]
        finished = own[own["ended"]].index.get_level_values("unit").nunique()
        early = f"{percent(value['before 1%'])} of lives ended before the forecast's 1% quantile"
        held = f"its 90% intervals held {percent(value['coverage'])} of the time"
        loss = f"its loss was {value['loss']:.2f} times that of a forecast from age alone"
        found = f"{early}, {held}, and {loss}."
        if low["before 1%"] > 0.02 or low["before 5%"] > 0.1 or high["coverage"] < 0.85 or low["loss"] > 1:
            return Grade.WRONG, f"Do not trust {name} on this fleet: {found}"
        if value["before 1%"] > 0.03 or value["before 5%"] > 0.12 or value["coverage"] < 0.8:
            return Grade.DOUBTFUL, f"Do not trust {name} on this fleet without more evidence: {found}"
        if pd.isna(value["loss"]):
            return Grade.UNPROVEN, f"Too few units were observed for long enough to judge {name}."
        if value["loss"] >= 0.95:
            return (
                Grade.NO_GAIN,
                f"{name} is well calibrated on this fleet, but gains nothing from the readings: {found}",
            )
        if finished < FEW_UNITS:
            return Grade.UNPROVEN, f"With {counted(finished, 'finished unit')} it is too early to trust {name}: {found}"
        return Grade.TRUSTED, f"{name} can be trusted on this fleet: {found}"

    def sentence(self) -> str:
        others = [name for name in self.by_model.index if name != self.best]
        wrong = [name for name in others if self._judged(name)[0] >= Grade.DOUBTFUL]
        grade, verdict = self._judged(self.best)
        if grade >= Grade.DOUBTFUL:
            return sentences(verdict, f"Do not trust {listing(others)} either." if others else None)
        return sentences(
            f"{self.best} did best." if others else None, verdict, f"Do not trust {listing(wrong)}." if wrong else None
        )

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the scores.

        Returns
        -------
        pandas.DataFrame
            The table `by_model`, with the ``low`` and ``high`` ends of each score's 90% range.
        """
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
