"""`CustomLifetime`: any continuous PyMC distribution as a lifetime model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
import pandas as pd

from bayes_engine.common.errors import DataError
from bayes_engine.data import simulate
from bayes_engine.data.lives import Lives
from bayes_engine.data.records import RecordsLike
from bayes_engine.inference import condensed, densities
from bayes_engine.inference.equation import Equation
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.given_priors import Support, as_prior
from bayes_engine.inference.point import PointEstimate, maximise
from bayes_engine.inference.problem import Problem, load
from bayes_engine.models.lifetime import base, likelihood
from bayes_engine.models.lifetime.custom_distribution import CustomDistribution
from bayes_engine.models.lifetime.single_population import SinglePopulationModel
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

    from bayes_engine.inference.graph import Graph

TRIALS = 400  # draws from the prior, of which the best starts the search for the mode
REACH = 30  # of that search, on the sampler's scale


def _graph(g: Graph) -> None:
    family, names = g.options["family"], g.options["names"]

    def form(values: Mapping[str, Array], xp: object) -> CustomDistribution:
        given = {name: values[name][:, None] if xp is np else values[name] for name in names}
        return CustomDistribution(family, given)

    likelihood.observe_parametric(g, "CensoredLifetime", {name: g.variable(name) for name in names}, form)


def _support_of(given: object) -> Support:
    """Before the family is asked which parameters are signed, a range is taken as positive if its bounds are."""
    return (
        "positive"
        if isinstance(given, tuple | list) and given and isinstance(given[0], Real) and float(given[0]) > 0
        else "real"
    )


@dataclass(frozen=True)
class CustomLifetime(SinglePopulationModel):
    r"""Any continuous PyMC distribution as a lifetime model, with every kind of censoring, truncation and counts.

    Parameters
    ----------
    distribution : type, str or callable
        One of PyMC's distributions, such as ``pm.Gamma``, or its name. It must have a cdf, and a range that no
        estimated parameter moves. A function from the parameters to a ``.dist()`` also serves, but such a fit cannot be
        saved.
    priors : mapping of str to Prior or tuple
        A prior for each parameter that is to be estimated, under the name that the distribution gives it. There are no
        defaults. A pair of numbers stands for the prior that has 90% of its mass between them.

    See Also
    --------
    from_pymc : Bring a whole PyMC model, with covariates or a hierarchy.

    Notes
    -----
    With PyMC's density :math:`f` and cdf :math:`F`, the survival function is :math:`S = 1 - F`. Where that is below
    :math:`10^{-6}`, and so loses its digits, it is computed as :math:`\int_t^\infty f` by Gauss-Laguerre quadrature.
    The likelihood is that of every lifetime model. Any mass below 0 counts as failing when new.

    Examples
    --------
    >>> import pymc as pm
    >>> lives = be.simulate.lives(80, shape=3, scale=9000, oldest=12000)
    >>> model = be.CustomLifetime(pm.Gamma, priors={"alpha": (1, 20), "beta": (1e-4, 1e-2)})
    >>> list(model.mle(lives).params)
    ['alpha', 'beta']
    """

    distribution: str | Callable[..., TensorVariable]

    assumes: ClassVar = (
        "One distribution describes all units. Censoring is non-informative, and future service is like past service."
    )

    def __post_init__(self) -> None:
        families = load("families")
        object.__setattr__(self, "distribution", family := families.named(self.distribution))
        if not isinstance(self.priors, Mapping) or not self.priors:
            raise DataError(f"{self.label} needs a prior for each parameter, as in priors={{'alpha': (1, 10), ...}}.")
        priors = {name: as_prior(name, own, _support_of(own)) for name, own in self.priors.items()}
        typical = {name: float(own.frozen().ppf(0.75)) for name, own in priors.items()}
        signed = families.signed(family, typical)
        object.__setattr__(
            self, "priors", {name: own if name in signed else own.positive(name) for name, own in priors.items()}
        )
        object.__setattr__(self, "signed", signed)

    @classmethod
    def example(cls) -> tuple[Self, pd.DataFrame]:
        model = cls("Gamma", priors={"alpha": (1, 30), "beta": (5e-5, 5e-3)})
        return model, simulate.lives(80, shape=3, scale=9000, oldest=12000)

    @property
    def label(self) -> str:
        name = self.distribution if isinstance(self.distribution, str) else getattr(self.distribution, "__name__", "")
        return f"CustomLifetime ({name})"

    @property
    def prior_names(self) -> tuple[str, ...]:
        return tuple(self.priors)

    def equations(self, estimates: Estimates[Lives]) -> list[Equation]:
        name = self.distribution if isinstance(self.distribution, str) else "Custom"
        parameters = r",\ ".join(rf"\mathrm{{{own}}}".replace("_", r"\_") for own in self.priors)
        return [Equation(rf"T \sim \mathrm{{{name}}}({parameters})", "The life, as PyMC defines it."), *base.LIKELIHOOD]

    def form(self, estimates: Estimates[Lives]) -> CustomDistribution:
        return CustomDistribution(self.distribution, {name: estimates[name][:, None] for name in self.priors})

    def _values_at(self, points: Array, with_priors: bool) -> dict[str, Array]:
        """On the sampler's scale; or without the priors' bounds, on the log scale for whatever is positive."""
        if with_priors:
            return {name: own.constrained(x) for (name, own), x in zip(self.priors.items(), points.T)}
        return {
            name: self._size(name) * (np.sinh(x) if name in self.signed else np.exp(x))
            for name, x in zip(self.priors, points.T)
        }

    def _size(self, name: str) -> float:
        return float(np.ptp(self.priors[name].frozen().ppf([0.25, 0.75])))

    def _mode(self, lives: Lives) -> dict[str, float]:
        short = condensed.shortened(self, Estimates({}, lives, self.priors, {}))

        def log_density(points: Array) -> Array:
            estimates = Estimates(self._values_at(points, True), lives, self.priors, {})
            return condensed.total(self, estimates, short) + densities.log_prior(self, estimates)[:, 0]

        shares = np.random.default_rng(0).permuted(np.tile(weighted.strata(TRIALS), (len(self.priors), 1)), axis=1)
        trials = np.column_stack(
            [own.unconstrained(own.frozen().ppf(u)) for own, u in zip(self.priors.values(), shares)]
        )
        with np.errstate(all="ignore"):
            logs = np.nan_to_num(log_density(trials), nan=-np.inf, neginf=-np.inf)
        if not np.isfinite(logs.max()):
            raise DataError(f"Under these priors, {self.label} cannot give these records. Check the priors' units.")
        start = trials[logs.argmax()]
        best, _ = maximise(log_density, [start], [(x - REACH, x + REACH) for x in start], "gradient", 1)
        return {name: own.item() for name, own in self._values_at(best[None], True).items()}

    def problem(self, data: Lives) -> Problem:
        return Problem(
            _graph,
            options={"family": self.distribution, "names": self.prior_names},
            inputs=likelihood.inputs_of(data),
            priors=dict(self.priors),
            start=self._mode(data),
            jitter=0.1,
            notes=base.evidence_notes(data),
            by_record=likelihood.BY_RECORD,
            low_rank=True,
        )

    def without_records(self) -> Estimates[Lives]:
        return self._stated({})

    def mle(self, data: RecordsLike) -> PointEstimate:
        lives = self.records(data)
        if len(self.priors) > 1 or not lives.failures:
            base.require_maximum(lives)
        scaled = {name: value / self._size(name) for name, value in self._mode(lives).items()}
        start = np.array([np.arcsinh(own) if name in self.signed else np.log(own) for name, own in scaled.items()])
        bounds = [(x - REACH, x + REACH) for x in start]
        return self.as_point(*self.most_likely(lives, {}, partial(self._values_at, with_priors=False), [start], bounds))
