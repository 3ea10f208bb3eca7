"""How long an engine stays in the shop."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import stats

from bayes_engine.data import simulate
from bayes_engine.data.lives import Lives
from bayes_engine.data.parts import Parts
from bayes_engine.data.read_lives import read_lives
from bayes_engine.data.readings import Readings
from bayes_engine.data.records import NewData, RecordsLike
from bayes_engine.errors import DataError, choice
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.point import PointEstimate, maximise
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import Given, Problem, shipped
from bayes_engine.life import Life
from bayes_engine.models import life_data, life_graph
from bayes_engine.notes import Kind, for_all
from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.forms import normal_log_sf
from bayes_engine.numerics.laws import SciPyLaw

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

    from bayes_engine.inference.graph import Graph


NODES, WEIGHTS = np.polynomial.legendre.leggauss(48)


class Goodness(NamedTuple):
    """The Kolmogorov-Smirnov statistic and its p-value."""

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
        return life_graph.by_record(g, lower, [done, still], terms)

    life_graph.observe(
        g,
        f"Censored{family.title()}",
        {"mean": g.variable("mean"), "sd": g.variable("sd")},
        log_density,
        lambda given: SciPyLaw(_frozen(family, given["mean"], given["sd"])),
    )


def _terms(
    g: Graph, mean: TensorVariable, sd: TensorVariable, done: TensorVariable, still: TensorVariable
) -> list[TensorVariable]:
    """The log density of each finished repair, and the log chance that each of the others lasts so long."""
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


@dataclass(frozen=True)
class RepairTime(life_data.LifeModel):
    """Shop durations as "normal", "lognormal" or "gamma", each stated by its `mean` and `sd`.

    The data are Lives in which a finished repair counts as a failure, and an engine still in the shop as a
    suspension; or a plain list of finished durations.
    """

    family: str = "normal"

    shown: ClassVar = ("mean", "sd")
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
            life_graph.inputs_of(data),
            priors | dict(self.priors),
            start,
            jitter=0.2,
            notes=notes if data.failures < 3 else (),
            by_record=life_graph.BY_RECORD,
        )

    def row_law(self, estimates: Estimates[Lives], rows: Ints) -> SciPyLaw:
        return self._law(estimates)

    def _law(self, estimates: Estimates[Lives]) -> SciPyLaw:
        return SciPyLaw(_frozen(self.family, estimates["mean"][:, None], estimates["sd"][:, None]))

    def row_log_likelihood(self, estimates: Estimates[Lives], rows: Ints) -> Array:
        frozen = _frozen(self.family, estimates["mean"][:, None], estimates["sd"][:, None])
        time = estimates.data.lower[rows]
        return np.where(estimates.data.failed[rows], frozen.logpdf(time), np.where(time > 0, frozen.logsf(time), 0.0))

    def life(self, estimates: Estimates[Lives], data: NewData = None) -> Life:
        if data is not None:
            raise DataError("One repair time serves all engines. Call life() with no data.")
        return Life((self._law(estimates),), np.zeros((estimates.size, 1)), "new")

    def mle(self, data: RecordsLike) -> PointEstimate:
        lives = self.records(data)
        life_data.require_maximum(lives)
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

    def ks(self, estimates: Estimates[Lives]) -> Goodness:
        """The paper's test of finished repairs against the point fit. Fitting first makes its p-value generous."""
        lives = estimates.data
        frozen = _frozen(self.family, **self.mle(lives).params)
        result = stats.kstest(np.repeat(lives.lower[lives.failed], lives.count[lives.failed]), frozen.cdf)
        return Goodness(float(result.statistic), float(result.pvalue))
