"""What a model says about itself. The review and the report ask for this, and never for the model's class."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar, Generic, NamedTuple, Self

import numpy as np
import pandas as pd

from bayes_engine.common.errors import NotOffered
from bayes_engine.common.notes import Notes
from bayes_engine.data.lives import Lives
from bayes_engine.data.readings import Readings
from bayes_engine.data.records import NewData, Records, RecordsLike, RecordsT
from bayes_engine.inference.check import Check
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.replicates import REPLICATES, Misfit
from bayes_engine.life import UnitName
from bayes_engine.numerics.arrays import Array, Texts


class Equation(NamedTuple):
    """One line of a model's statement in a report.

    Attributes
    ----------
    latex : str
        The equation, in the part of LaTeX that Matplotlib typesets, without dollar signs.
    words : str
        A sentence that says what it states and what its symbols mean.
    """

    latex: str
    words: str


@dataclass(frozen=True)
class Description(Generic[RecordsT]):
    """The optional methods of a `Model`, through which it describes itself to the review and the report.

    Attributes
    ----------
    assumes : str
        The model's assumptions in plain words, for the report.
    scaled_priors : tuple of str
        The parameters whose default priors are scaled to the records. The report labels them so.
    fewest_finished : int
        The number of units that must have ended before a model of readings can be fitted.
    """

    assumes: ClassVar[str] = ""
    scaled_priors: ClassVar[tuple[str, ...]] = ()
    fewest_finished: ClassVar[int] = 0

    @property
    def label(self) -> str:
        """The model's name in tables and sentences."""
        return type(self).__name__

    @property
    def used_columns(self) -> tuple[str, ...]:
        """The columns of the records that this model names, such as its covariates."""
        return ()

    @property
    def has_covariates(self) -> bool:
        """Whether the plain life is that at the mean covariates, and `life` takes rows of others."""
        return False

    def equations(self, estimates: Estimates[RecordsT]) -> list[Equation]:
        """State the model as it was fitted, for the report.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.

        Returns
        -------
        list of Equation
            Each equation in LaTeX, with a sentence that explains its symbols.
        """
        return []

    def columns_used(self, data: RecordsT) -> tuple[str, ...]:
        """List the columns of the records that the model uses.

        Parameters
        ----------
        data : Lives or Readings
            The records.

        Returns
        -------
        tuple of str
            The `used_columns`, and any that the model finds for itself in these records.
        """
        return self.used_columns

    def new_records(self, fitted: RecordsT, data: NewData) -> Records | None:
        """Read what was passed to `life`, so that its dates and its reader's warnings reach the life.

        Parameters
        ----------
        fitted : Lives or Readings
            The fitted records.
        data : object
            What was passed to `life`.

        Returns
        -------
        Lives, Readings or None
            The new records, or None if they are not a table.
        """
        return data if isinstance(data, Lives | Readings) else None

    def lacks(self, what: str) -> NotOffered:
        """Make the error for something that this model does not offer.

        Parameters
        ----------
        what : str
            The missing feature, as a noun.

        Returns
        -------
        DataError
            The error to raise. A review skips a check that raises it.
        """
        return NotOffered(f"A {type(self).__name__} fit has no {what}.")

    @classmethod
    def example(cls) -> tuple[Self, RecordsLike]:
        """Give a model of this class with simulated records that suit it, for `check_model`.

        Returns
        -------
        model : Model
            The model.
        data : Lives, Readings or DataFrame
            The records.
        """
        raise NotOffered(f"{cls.__name__} has no example. Pass a model and its records.")

    def in_other_unit(self, factor: float) -> Self:
        """Convert the settings that are times to another unit of time.

        Parameters
        ----------
        factor : float
            The factor by which the times in the records are multiplied.

        Returns
        -------
        Model
            The model for the converted records.
        """
        return self

    def for_units(self, units: Iterable[str]) -> Self:
        """Restrict the settings that name units to some of those units.

        Parameters
        ----------
        units : iterable of str
            The units that are kept.

        Returns
        -------
        Model
            The model for the records of those units.
        """
        return self

    def remark(self, estimates: Estimates[RecordsT]) -> str:
        """Give anything that the fit's sentence should add.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.

        Returns
        -------
        str
            Sentences, or an empty string.
        """
        return ""

    def fit_warnings(self, estimates: Estimates[RecordsT]) -> Notes:
        """Find the warnings that are given at fit time, and that follow the fit into every decision.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.

        Returns
        -------
        tuple of (str or None, Note)
            Each warning with the unit that it concerns, or with None for all.
        """
        return ()

    def ages_seen(self, data: RecordsT) -> tuple[float, float] | None:
        """Give the range of ages beyond which a life from new is an extrapolation.

        Parameters
        ----------
        data : Lives or Readings
            The records.

        Returns
        -------
        tuple of (float, float) or None
            The age by which a failure was first seen and the oldest age in the records, or None for a model of
            readings.
        """
        return None

    def alternative_models(self) -> tuple[str, ...]:
        """Name the shipped models that answer the same question from the same records.

        Returns
        -------
        tuple of str
            The names of their classes.
        """
        return ()

    def tables(self, estimates: Estimates[RecordsT]) -> dict[str, pd.DataFrame]:
        """Give the tables that a report shows beside the table of parameters.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.

        Returns
        -------
        dict of str to pandas.DataFrame
            The tables, by caption.
        """
        return {}

    def priors_in_use(self, priors: Mapping[str, Prior], data: RecordsT) -> dict[str, Prior]:
        """Select the priors that affect the posterior for these records.

        Parameters
        ----------
        priors : mapping of str to Prior
            All the model's priors.
        data : Lives or Readings
            The records.

        Returns
        -------
        dict of str to Prior
            The priors that are in use.
        """
        return dict(priors)

    def life_units(self, data: RecordsT) -> Texts | None:
        """Match each row of the records to a unit of the fit's life.

        Parameters
        ----------
        data : Lives or Readings
            The records.

        Returns
        -------
        numpy.ndarray of str or None
            The unit of each row, or None if the records do not say.
        """
        return None

    def prior_replicates(self, data: RecordsT) -> int:
        """Give the number of draws that the prior predictive check takes.

        Parameters
        ----------
        data : Lives or Readings
            The records.

        Returns
        -------
        int
            The number of draws.
        """
        return REPLICATES

    def misfit(self, estimates: Estimates[RecordsT], rng: np.random.Generator) -> Misfit | None:
        """Measure the size of any lack of fit, since enough records show every model to be inexact.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        rng : numpy.random.Generator
            The source of random numbers.

        Returns
        -------
        Misfit or None
            Whether the misfit ``matters``, with the ``evidence`` in words. It is None if the model cannot tell.
        """
        return None

    def residual_checks(self, estimates: Estimates[RecordsT]) -> Iterable[Check]:
        """Run the model's own checks, for the review.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.

        Returns
        -------
        iterable of Check
            The checks.
        """
        return ()

    def states(self, estimates: Estimates[RecordsT], unit: UnitName | None, data: NewData) -> pd.DataFrame:
        """Estimate the noise-free path of one unit, for `Fit.states`.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        unit : str or int
            The name of the engine or other unit. It may be left out if there is only one.
        data : Lives, Readings, DataFrame or path
            Other records to predict for, such as later readings, other engines or new covariate values. By default, the
            fitted records.

        Returns
        -------
        pandas.DataFrame
            The table that `Fit.states` describes.
        """
        raise self.lacks("states")

    def forecast(
        self, estimates: Estimates[RecordsT], ahead: Array, unit: UnitName | None, data: NewData
    ) -> pd.DataFrame:
        """Forecast one unit's signal, for `Fit.forecast`.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        ahead : numpy.ndarray
            The times after the unit's last reading.
        unit : str or int
            The name of the engine or other unit. It may be left out if there is only one.
        data : Lives, Readings, DataFrame or path
            Other records to predict for, such as later readings, other engines or new covariate values. By default, the
            fitted records.

        Returns
        -------
        pandas.DataFrame
            The table that `Fit.forecast` describes.
        """
        raise self.lacks("forecast")

    def outlier_table(self, estimates: Estimates[RecordsT]) -> pd.DataFrame:
        """List the outliers, for `Fit.outliers`.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.

        Returns
        -------
        pandas.DataFrame
            The table that `Fit.outliers` describes.
        """
        raise self.lacks("outlier table")

    def event_table(self, estimates: Estimates[RecordsT]) -> pd.DataFrame:
        """Estimate the effect of each wash or other event, for `Fit.events`.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.

        Returns
        -------
        pandas.DataFrame
            The table that `Fit.events` describes.
        """
        raise self.lacks("event table")

    def mode_table(self, estimates: Estimates[RecordsT], data: NewData) -> pd.DataFrame:
        """Tabulate the failure modes, for `Fit.modes`.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        data : object
            What was passed to `Fit.modes`.

        Returns
        -------
        pandas.DataFrame
            The table that `Fit.modes` describes.
        """
        raise self.lacks("mode table")

    def savings_table(self, estimates: Estimates[RecordsT], age: float | None) -> pd.DataFrame:
        """Estimate what removing each failure mode would save, for `Fit.without_each`.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        age : float or None
            The age by which failures are counted.

        Returns
        -------
        pandas.DataFrame
            The table that `Fit.without_each` describes.
        """
        raise self.lacks("failure modes to remove")

    def ks(self, estimates: Estimates[RecordsT]) -> tuple[float, float]:
        """Run the Kolmogorov-Smirnov test, for `Fit.ks`.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.

        Returns
        -------
        tuple of (float, float)
            The statistic and its p-value.
        """
        raise self.lacks("Kolmogorov-Smirnov test")
