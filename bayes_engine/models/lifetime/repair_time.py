"""How long an engine stays in the shop."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import stats

from bayes_engine.common.errors import DataError, choice
from bayes_engine.common.notes import Kind, for_all
from bayes_engine.data import simulate
from bayes_engine.data.lives import Lives
from bayes_engine.data.parts import Parts
from bayes_engine.data.read_lives import read_lives
from bayes_engine.data.readings import Readings
from bayes_engine.data.records import NewData, RecordsLike
from bayes_engine.inference.equation import Equation
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.model import Fit
from bayes_engine.inference.point import PointEstimate, maximise
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import Given, Problem, shipped
from bayes_engine.life import Life
from bayes_engine.models.lifetime import base, likelihood
from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.distributions import SciPyDistribution
from bayes_engine.numerics.parametric import normal_log_sf

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

    from bayes_engine.inference.graph import Graph


NODES, WEIGHTS = np.polynomial.legendre.leggauss(48)


class KolmogorovSmirnov(NamedTuple):
    """The result of a Kolmogorov-Smirnov test.

    Attributes
    ----------
    statistic : float
        The largest distance between the empirical and the fitted distribution function.
    pvalue : float
        Its p-value.
    """

    statistic: float
    pvalue: float


def _gamma_log_survival(pt: ModuleType, shape: TensorVariable, x: TensorVariable) -> TensorVariable:
    """By quadrature in log x, over the range that holds the mass; the special function has no usable gradient."""
    centre = pt.log(shape)
    width = 1 / pt.sqrt(shape)
    low = pt.maximum(pt.log(x), centre - 7 * width - 20 / shape)
    top = pt.maximum(x, shape)
    half = (pt.log(top + 8 * pt.sqrt(top) + 25) - low) / 2
    u = low[:, None] + half[:, None] * (1 + NODES)
    peak = shape * pt.log(top) - top
    return (
        pt.log((pt.exp(shape * u - pt.exp(u) - peak[:, None]) * WEIGHTS).sum(axis=1) * half) + peak - pt.gammaln(shape)
    )


@shipped
def _graph(g: Graph) -> None:
    family = g.options["family"]

    def log_density(lower: TensorVariable, upper: TensorVariable, given: Given) -> TensorVariable:
        done = g.pt.nonzero(upper <= lower)[0]
        still = g.pt.nonzero((upper > lower) & (lower > 0))[0]
        terms = _terms(g, given["mean"], given["sd"], lower[done], lower[still])
        return likelihood.by_record(g, lower, [done, still], terms)

    likelihood.observe(
        g,
        f"Censored{family.title()}",
        {"mean": g.variable("mean"), "sd": g.variable("sd")},
        log_density,
        lambda given: SciPyDistribution(_frozen(family, given["mean"], given["sd"])),
    )


def _terms(
    g: Graph, mean: TensorVariable, sd: TensorVariable, done: TensorVariable, still: TensorVariable
) -> list[TensorVariable]:
    """The log density of each finished repair, and the log probability that each of the others lasts so long."""
    pm = g.pm
    pt = g.pt
    if g.options["family"] == "gamma":
        shape = (mean / sd) ** 2
        rate = mean / sd**2
        density = shape * pt.log(rate * done) - rate * done - pt.log(done) - pt.gammaln(shape)
        return [density, _gamma_log_survival(pt, shape, rate * still)]
    if g.options["family"] == "lognormal":
        sigma = pt.sqrt(pt.log1p((sd / mean) ** 2))
        mu = pt.log(mean) - sigma**2 / 2
        return [pm.logp(pm.LogNormal.dist(mu, sigma), done), normal_log_sf((pt.log(still) - mu) / sigma, pt)]
    return [pm.logp(pm.Normal.dist(mean, sd), done), normal_log_sf((still - mean) / sd, pt)]


def _frozen(family: str, mean: Array, sd: Array) -> Any:
    if family == "gamma":
        return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)
    if family == "lognormal":
        return stats.lognorm(np.sqrt(np.log1p((sd / mean) ** 2)), scale=mean / np.sqrt(1 + (sd / mean) ** 2))
    return stats.norm(mean, sd)


class RepairFit(Fit[Lives]):
    """A `Fit` of `RepairTime`, which also has the classical test of its distribution."""

    model: RepairTime

    def ks(self) -> KolmogorovSmirnov:
        """Test the finished repairs against the maximum-likelihood fit, as Cai, Li and Chen do.

        The parameters are estimated from the same records, so the p-value is too large.

        Returns
        -------
        KolmogorovSmirnov
            The Kolmogorov-Smirnov ``statistic`` and its ``pvalue``.
        """
        return self.model.ks(self.estimates)


@dataclass(frozen=True)
class RepairTime(base.LifeModel):
    r"""The distribution of the time that an engine spends in the shop.

    The records are a list of finished durations, or life data in which a finished repair is an event and an engine that
    is still in the shop is right-censored. With the density :math:`f` and the survival function :math:`S`, the
    likelihood is

    .. math:: L = \prod_{\text{finished}} f(t_i) \prod_{\text{in the shop}} S(t_i).

    Parameters
    ----------
    family : {"normal", "lognormal", "gamma"}, default "normal"
        The distribution. Each is parameterised by its ``mean`` and its ``sd``.
    priors : mapping of str to Prior or tuple
        Priors to use in place of the defaults, by parameter name. A pair of numbers stands for the prior that has 90%
        of its mass between them.

    See Also
    --------
    fleet_schedule : Takes ``fit.life()`` as its repair time.

    Notes
    -----
    With :math:`\bar t` the average of the recorded durations, the default priors are

    .. math::

        \text{mean} \sim \text{LogNormal}(\log \bar t, 1), \qquad \text{sd} \sim \text{LogNormal}(\log(\bar t / 4), 1).

    References
    ----------
    Cai, J., Li, X. and Chen, X. (2016). Optimization of aeroengine shop visit decisions based on remaining useful life
    and stochastic repair time.

    Examples
    --------
    >>> fit = be.RepairTime().fit(be.simulate.repairs(40, in_shop=3), progress=False)
    >>> fit.summary().index.tolist()
    ['mean', 'sd']
    """

    family: str = "normal"

    shown: ClassVar = ("mean", "sd")
    scaled_priors: ClassVar = ("mean", "sd")
    fit_type: ClassVar = RepairFit
    assumes: ClassVar = "Future repairs are like past ones, and independent of one another."

    @classmethod
    def example(cls) -> tuple[Self, pd.DataFrame]:
        return cls(), simulate.repairs(40, in_shop=3)

    def __post_init__(self) -> None:
        choice("family", self.family, ("normal", "lognormal", "gamma"))
        super().__post_init__()

    @property
    def prior_names(self) -> tuple[str, ...]:
        return self.shown

    @property
    def label(self) -> str:
        return f"RepairTime ({self.family})"

    def remedy(self, lives: Lives) -> str:
        other = "gamma" if self.family == "lognormal" else "lognormal"
        return f'Try RepairTime("{other}"), or FlexibleHazard().'

    def remark(self, estimates: Estimates[Lives]) -> str:
        try:
            return "Kolmogorov-Smirnov on the finished repairs: D = {:.2f}, p = {:.2f}.".format(*self.ks(estimates))
        except DataError:
            return ""

    def records(self, data: RecordsLike) -> Lives:
        if not isinstance(data, Readings | Parts):
            data = read_lives(data, repeats="separate")  # an engine may well be repaired more than once
        lives = super().records(data)
        if lives.entry.any() or (lives.failed & (lives.upper > lives.lower)).any():
            raise DataError("RepairTime takes finished durations and times so far; for intervals or entry use Weibull.")
        if len(np.unique(lives.lower[lives.failed])) == 1 and lives.failures > 3 and not lives.suspensions:
            raise DataError(
                "Every repair took the same time. Give that number as repair_time; there is nothing to fit."
            )
        return lives

    def equations(self, estimates: Estimates[Lives]) -> list[Equation]:
        distribution = {
            "normal": r"\mathrm{Normal}(\mathrm{mean},\ \mathrm{sd})",
            "lognormal": r"\mathrm{LogNormal}(\log \mathrm{mean} - \sigma^2 / 2,\ \sigma),"
            r" \quad \sigma^2 = \log(1 + (\mathrm{sd} / \mathrm{mean})^2)",
            "gamma": r"\mathrm{Gamma}(\mathrm{shape} = (\mathrm{mean} / \mathrm{sd})^2,"
            r"\ \mathrm{rate} = \mathrm{mean} / \mathrm{sd}^2)",
        }[self.family]
        return [
            Equation(
                rf"T \sim {distribution}", "The duration of a repair, with the density f and the survival function S."
            ),
            Equation(
                r"L = \prod_{\mathrm{finished}} f(t_i) \; \prod_{\mathrm{in\ the\ shop}} S(t_i)",
                "The likelihood. A repair that is under way is right-censored at its duration so far.",
            ),
        ]

    def problem(self, data: Lives) -> Problem:
        typical = float(np.average(data.lower, weights=data.count))
        priors = {
            "mean": Prior("LogNormal", mu=np.log(typical), sigma=1.0),
            "sd": Prior("LogNormal", mu=np.log(typical / 4), sigma=1.0),
        }
        notes = for_all("Fewer than three repairs have finished, so the prior drives the fit.", Kind.EVIDENCE)
        start = {"mean": typical, "sd": typical / 3}
        options = {"family": self.family}
        return Problem(
            _graph,
            options,
            likelihood.inputs_of(data),
            priors | dict(self.priors),
            start,
            jitter=0.2,
            notes=notes if data.failures < 3 else (),
            by_record=likelihood.BY_RECORD,
        )

    def without_records(self) -> Estimates[Lives]:
        return self._stated({})

    def kinks(self, estimates: Estimates[Lives]) -> Array | None:
        return np.empty(0)

    def row_distribution(self, estimates: Estimates[Lives], rows: Ints) -> SciPyDistribution:
        return self._distribution(estimates)

    def _distribution(self, estimates: Estimates[Lives]) -> SciPyDistribution:
        return SciPyDistribution(_frozen(self.family, estimates["mean"][:, None], estimates["sd"][:, None]))

    def row_log_likelihood(self, estimates: Estimates[Lives], rows: Ints) -> Array:
        frozen = _frozen(self.family, estimates["mean"][:, None], estimates["sd"][:, None])
        time = estimates.data.lower[rows]
        return np.where(estimates.data.failed[rows], frozen.logpdf(time), np.where(time > 0, frozen.logsf(time), 0.0))

    def life(self, estimates: Estimates[Lives], data: NewData = None) -> Life:
        if data is not None:
            raise DataError("One repair time serves all engines. Call life() with no data.")
        return Life((self._distribution(estimates),), np.zeros((estimates.size, 1)), "new")

    def mle(self, data: RecordsLike) -> PointEstimate:
        lives = self.records(data)
        base.require_maximum(lives)
        typical = np.average(lives.lower, weights=lives.count)
        rows = np.arange(len(lives))

        def estimates(x: Array) -> Estimates:
            return Estimates(dict(zip(self.shown, typical * np.exp(x.T))), lives, {}, {})

        x, loglik = maximise(
            lambda x: self.row_log_likelihood(estimates(x), rows) @ lives.count,
            [np.array([0, -1.0])],
            [(-12, 12)] * 2,
            "gradient",
            1,
        )
        params = dict(zip(self.shown, (typical * np.exp(x)).tolist()))
        return PointEstimate(params, loglik, "gradient", partial(self.life, estimates(x[None])))

    def ks(self, estimates: Estimates[Lives]) -> KolmogorovSmirnov:
        lives = estimates.data
        frozen = _frozen(self.family, **self.mle(lives).params)
        result = stats.kstest(np.repeat(lives.lower[lives.failed], lives.count[lives.failed]), frozen.cdf)
        return KolmogorovSmirnov(float(result.statistic), float(result.pvalue))
