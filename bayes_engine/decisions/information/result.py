"""The value of information, and its wording."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from bayes_engine.common.display import Result, rounded, sentences
from bayes_engine.common.notes import Note
from bayes_engine.decisions.information.studies import Study
from bayes_engine.decisions.lifecycle import Costs

MAX_SHOWN = 15  # parameters


@dataclass(frozen=True, eq=False, repr=False)
class ValueOfInformation(Result):
    """The result of `value_of_information`. Each value is in the decision's own unit of cost, times `over`.

    Attributes
    ----------
    perfect, mcse : float
        The expected value of perfect information, which is what knowing every parameter would save; and its Monte Carlo
        standard error.
    parameters, fits : pandas.DataFrame
        The ``value`` of knowing one parameter, or all those of one fit, and its ``mcse``. These values do not add up.
    by_study : pandas.DataFrame
        For each study, the expected ``value`` of sample information with its ``mcse``, its ``cost``, the cost of
        ``waiting``, and the ``net`` value. It also has the study's ``units`` and ``duration``, the
        ``effective_draws`` that are left after a result, and the ``method`` that was therefore used.
    studies : dict of str to LifeTest or MoreService
        The studies by name.
    over : float or None
        The service that the decision will govern.
    per_time : str
        If the values are rates, words such as "per hour".
    time_unit : str or None
        The decision's unit of time.
    is_rate : bool
        Whether the decision's own costs are for each unit of time.
    costs : Costs
        Holds the currency.
    warnings : tuple of Note
        Those of the decision.
    assumptions : tuple of str
        What the values take for granted beyond the decision itself.
    """

    perfect: float
    mcse: float
    parameters: pd.DataFrame
    fits: pd.DataFrame
    by_study: pd.DataFrame
    studies: Mapping[str, Study]
    over: float | None
    per_time: str
    time_unit: str | None
    is_rate: bool
    costs: Costs
    warnings: tuple[Note, ...]
    assumptions: tuple[str, ...]

    title: ClassVar = "Value of information"

    @property
    def by_parameter(self) -> pd.Series:
        """The value of knowing each parameter alone, the greatest first."""
        return self.parameters["value"].sort_values(ascending=False)

    @property
    def by_fit(self) -> pd.Series:
        """The value of knowing all the parameters of one fit, the greatest first."""
        return self.fits["value"].sort_values(ascending=False)

    @property
    def best(self) -> str | None:
        """The name of the study with the greatest net value; None if no study has a positive one."""
        net = self.by_study["net"]
        return str(net.idxmax()) if (net > 0).any() else None

    def _money(self, amount: float, error: float | None = None) -> str:
        return self.costs.money(amount, error) if self.costs.currency else rounded(amount, error)

    def _saving(self, value: float, error: float) -> str:
        return " ".join(filter(None, [self._money(value, error), self.per_time]))

    def _of_best(self, name: str) -> str:
        row, action = self.by_study.loc[name], self.studies[name].action(self.time_unit)
        is_close = bool(row["net"] < 2 * row["mcse"])
        price = self._money(row["cost"] + row["waiting"]) if row["cost"] + row["waiting"] else "nothing"
        text = f"{action}{f' ({name})' * (name != action)}: that costs {price} and is expected to save "
        text += self._money(row["value"], row["mcse"]) + ", a gain within Monte Carlo error" * is_close + "."
        text += " The studies that have no price are left out." * bool(self.by_study["net"].isna().any())
        second = self.by_study["net"].drop(name).dropna().nlargest(1)
        return text + "".join(f' "{own}" is about as good.' for own in second.index[second > row["net"] - row["mcse"]])

    def sentence(self) -> str:
        if self.best is not None:
            return self._of_best(self.best)
        known = f"Knowing the parameters exactly would save {self._saving(self.perfect, self.mcse)}"
        if (net := self.by_study["net"]).notna().any():
            return f"Decide now: no study{' with a price' * bool(net.isna().any())} is worth its cost. {known}."
        if len(net):
            most = self.by_study.loc[self.by_study["value"].idxmax()]
            needs = "over= and each study's cost" if self.per_time else "each study's cost"
            saved = f'"{most.name}" would save {self._saving(most["value"], most["mcse"])}.'
            return sentences(f"{known}.", saved, f"Give {needs} for the net values.")
        if not len(self.by_parameter) or not self.by_parameter.iloc[0] > 0:
            return f"{known}."
        name = self.by_parameter.index[0]
        return f"{known}, and knowing {name} alone {self._saving(*self.parameters.loc[name])}."

    @property
    def unknowns(self) -> pd.DataFrame:
        """The ``value`` and the ``mcse`` of knowing everything, each of several fits, and each parameter."""
        whole = pd.DataFrame({"value": self.perfect, "mcse": self.mcse}, ["all parameters"])
        fits = self.fits.loc[self.by_fit.index].rename(index="the {} fit".format)
        each = [whole, fits[: len(fits) * (len(fits) > 1)], self.parameters.loc[self.by_parameter.index]]
        return pd.concat([own for own in each if len(own)]).rename_axis("knowing")

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the studies, or without any, the unknowns.

        Returns
        -------
        pandas.DataFrame
            `by_study` or `unknowns`.
        """
        return self.by_study.copy() if len(self.by_study) else self.unknowns

    def _shown(self, frame: pd.DataFrame) -> pd.DataFrame:
        columns = {
            " ".join(["saving", self.per_time]).strip(): frame["value"].map(self._money).tolist(),
            "Monte Carlo error": [self._money(error, error / 5) for error in frame["mcse"]],
        }
        if "net" in frame and frame["net"].notna().any():
            columns |= {"cost": frame["cost"].map(self._money).tolist()}
            columns |= {"cost of waiting": frame["waiting"].map(self._money).tolist()} if frame["waiting"].any() else {}
            columns |= {"net value": frame["net"].map(self._money).tolist()}
        return pd.DataFrame(columns, frame.index)

    def to_display(self) -> pd.DataFrame:
        return self._shown(self.by_study if len(self.by_study) else self.unknowns[:MAX_SHOWN])

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"Perfect information": self._shown(self.unknowns[:MAX_SHOWN])} if len(self.by_study) else {}
