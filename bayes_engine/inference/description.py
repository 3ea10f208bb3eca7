"""What a model says of itself. The review, the report and the contract test ask this, and never which class it is."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar, Generic, Self

import numpy as np
import pandas as pd

from bayes_engine.data.lives import Lives
from bayes_engine.data.readings import Readings
from bayes_engine.data.records import NewData, Records, RecordsLike, RecordsT
from bayes_engine.errors import NotOffered
from bayes_engine.inference.check import Check
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.replicates import REPLICATES, Misfit
from bayes_engine.life import UnitName
from bayes_engine.notes import Notes
from bayes_engine.numerics.arrays import Array, Texts


@dataclass(frozen=True)
class Description(Generic[RecordsT]):
    """The part of `Model` that is all optional. `assumes` is what the report says the model takes for granted."""

    assumes: ClassVar[str] = ""

    @property
    def label(self) -> str:
        """The model's name in tables and sentences."""
        return type(self).__name__

    @property
    def used_columns(self) -> tuple[str, ...]:
        """The columns of the records that this model names, such as its covariates."""
        return ()

    def columns_used(self, data: RecordsT) -> tuple[str, ...]:
        """`used_columns`, and any that this model finds for itself in these records."""
        return self.used_columns

    def new_records(self, fitted: RecordsT, data: NewData) -> Records | None:
        """What was passed to `life` as records, so that its dates and its reader's warnings reach the life."""
        return data if isinstance(data, Lives | Readings) else None

    def lacks(self, what: str) -> NotOffered:
        """The error for something that this model does not offer."""
        return NotOffered(f"A {type(self).__name__} fit has no {what}.")

    @classmethod
    def example(cls) -> tuple[Self, RecordsLike]:
        """A model of this class and simulated records that suit it, for the contract test."""
        raise NotOffered(f"{cls.__name__} has no example. Pass a model and its records.")

    def in_other_unit(self, factor: float) -> Self:
        """This model for records whose times are multiplied by `factor`. Only settings that are times change."""
        return self

    def for_units(self, units: Iterable[str]) -> Self:
        """This model for the records of some units alone. Only settings that name units change."""
        return self

    def remark(self, estimates: Estimates[RecordsT]) -> str:
        """Anything that a fit's sentence should add."""
        return ""

    def doubts(self, estimates: Estimates[RecordsT]) -> Notes:
        """Warnings that are quick to find once there are draws. They follow the fit into every plan."""
        return ()

    def ages_seen(self, data: RecordsT) -> tuple[float, float] | None:
        """For a life from new: the age by which a failure was first seen, and the oldest age in the records."""
        return None

    def other_forms(self) -> tuple[str, ...]:
        """The shipped models that, with their defaults, answer the same question from the same records."""
        return ()

    def tables(self, estimates: Estimates[RecordsT]) -> dict[str, pd.DataFrame]:
        """Tables for a report beside the parameters', by caption."""
        return {}

    def priors_in_use(self, priors: Mapping[str, Prior], data: RecordsT) -> dict[str, Prior]:
        """Those of the priors that bear on these records."""
        return dict(priors)

    def life_units(self, data: RecordsT) -> Texts | None:
        """For each row, the unit of the fit's life that it belongs to, where the records say."""
        return None

    def prior_replicates(self, data: RecordsT) -> int:
        """How many draws the prior predictive check takes."""
        return REPLICATES

    def misfit(self, estimates: Estimates[RecordsT], rng: np.random.Generator) -> Misfit | None:
        """How large a misfit is, where the model can tell. Enough records show any model to be inexact."""
        return None

    def residual_checks(self, estimates: Estimates[RecordsT]) -> Iterable[Check]:
        """The model's own checks, for the review."""
        return ()

    def states(self, estimates: Estimates[RecordsT], unit: UnitName | None, data: NewData) -> pd.DataFrame:
        """See `Fit.states`."""
        raise self.lacks("states")

    def forecast(
        self, estimates: Estimates[RecordsT], ahead: Array, unit: UnitName | None, data: NewData
    ) -> pd.DataFrame:
        """See `Fit.forecast`."""
        raise self.lacks("forecast")

    def outlier_table(self, estimates: Estimates[RecordsT]) -> pd.DataFrame:
        """See `Fit.outliers`."""
        raise self.lacks("outlier table")

    def event_table(self, estimates: Estimates[RecordsT]) -> pd.DataFrame:
        """See `Fit.events`."""
        raise self.lacks("event table")

    def mode_table(self, estimates: Estimates[RecordsT], data: NewData) -> pd.DataFrame:
        """See `Fit.modes`."""
        raise self.lacks("mode table")

    def savings_table(self, estimates: Estimates[RecordsT], age: float | None) -> pd.DataFrame:
        """See `Fit.without_each`."""
        raise self.lacks("failure modes to remove")

    def ks(self, estimates: Estimates[RecordsT]) -> tuple[float, float]:
        """See `Fit.ks`."""
        raise self.lacks("Kolmogorov-Smirnov test")
