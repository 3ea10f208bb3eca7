"""The models of the fits that `from_pymc` makes."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from bayes_engine.common.errors import DataError
from bayes_engine.common.notes import Kind, Notes, for_all
from bayes_engine.data.lives import Lives
from bayes_engine.data.records import NewData, RecordsT
from bayes_engine.inference.check import FAIL, Tests, worst_of
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.replicates import Misfit
from bayes_engine.inference.sampled import Sampled
from bayes_engine.life import Life
from bayes_engine.models.lifetime.base import LifeModel
from bayes_engine.models.own import lives
from bayes_engine.models.own.lives import LifeFunction, Stated
from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.distributions import Distribution


@dataclass(frozen=True)
class OwnModel(Sampled[RecordsT]):
    """A PyMC model of your own, with the life that it implies.

    Parameters
    ----------
    priors : mapping, optional
        Not used, since the priors are those of the PyMC model.
    name : str, default "PyMC model"
        What tables and reports call it.
    """

    function: LifeFunction | None = field(default=None, init=False, compare=False, repr=False)  # it is never saved

    def life(self, estimates: Estimates[RecordsT], data: NewData | LifeFunction = None, **options: object) -> Life:
        """Give the life that `from_pymc` was told of, or another one, for `Fit.life`.

        Parameters
        ----------
        estimates : Estimates
            The draws.
        data : callable, optional
            Another function of the draws, like the ``life`` of `from_pymc`.
        **options
            Further arguments for the function, such as a temperature.

        Returns
        -------
        Life
            The life in each sample.
        """
        if data is None and not options:
            if estimates.learned["life"] is None:
                return super().life(estimates)
            return lives.life_of(Stated(*estimates.learned["life"]), estimates.samples)
        if not callable(function := self.function if data is None else data):
            raise DataError(
                "This fit has no function for another life, as a file holds no code. Pass one: fit.life(function)."
            )
        found = lives.stated(function, estimates.groups["posterior"], estimates.learned["origin"], **options)
        return lives.life_of(found, estimates.samples)

    def new_life(self, estimates: Estimates[RecordsT], **options: object) -> Life:
        """The same life, if it counts from new."""
        if estimates.learned["origin"] != "new":
            raise self.lacks("life for a new unit, since its life counts from now")
        return self.life(estimates, **options)  # type: ignore[arg-type]

    def fit_warnings(self, estimates: Estimates[RecordsT]) -> Notes:
        """Reject the fit if its replicates miss the records clearly and by much."""
        if "posterior_predictive" not in estimates.groups:
            why = estimates.learned["lacking"].get("posterior_predictive", "")
            text = f"Nothing has checked that the {self.name} fits its records, so a misfit would not be refused. {why}"
            return for_all(text.strip(), Kind.EVIDENCE)
        check = worst_of("", self.predictive_tests(estimates, False, np.random.default_rng(0)), "")
        if check.verdict != FAIL or not (misfit := self.misfit(estimates, np.random.default_rng(0))).matters:
            return ()
        return for_all(f"The {self.name} does not fit its records. {check.evidence} {misfit.evidence}", Kind.MISFIT)


@dataclass(frozen=True)
class OwnLifetime(OwnModel[Lives], LifeModel):
    """A PyMC model of your own whose observed values are lives from its own life distribution.

    It gets the test of fit, the plots and the warnings of extrapolation of the shipped lifetime models.

    Parameters
    ----------
    priors : mapping, optional
        Not used, since the priors are those of the PyMC model.
    name : str, default "PyMC model"
        What tables and reports call it.
    """

    def row_distribution(self, estimates: Estimates[Lives], rows: Ints) -> Distribution:
        return self.life(estimates).distributions[0]

    def observed(self, estimates: Estimates[Lives]) -> list[Array]:
        return LifeModel.observed(self, estimates)

    def predictive_tests(self, estimates: Estimates[Lives], prior: bool, rng: np.random.Generator) -> Tests:
        return (OwnModel if prior else LifeModel).predictive_tests(self, estimates, prior, rng)

    def misfit(self, estimates: Estimates[Lives], rng: np.random.Generator) -> Misfit:
        return LifeModel.misfit(self, estimates, rng)

    def fit_warnings(self, estimates: Estimates[Lives]) -> Notes:
        return LifeModel.fit_warnings(self, estimates)
