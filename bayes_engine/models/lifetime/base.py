"""What the models of life data share."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError, NotOffered
from bayes_engine.common.notes import Kind, Notes, for_all
from bayes_engine.data.lives import Lives
from bayes_engine.data.parts import Parts
from bayes_engine.data.read_lives import read_with_covariates
from bayes_engine.data.readings import Readings
from bayes_engine.data.records import RecordsLike
from bayes_engine.data.table import Source
from bayes_engine.data.vocabulary import columns, status
from bayes_engine.inference import abilities, condensed, subsets, surrogate
from bayes_engine.inference.check import Tests
from bayes_engine.inference.condensed import Condensed
from bayes_engine.inference.equation import Equation
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.given_priors import Support
from bayes_engine.inference.model import Fit, Model
from bayes_engine.inference.parallel import ExecutorLike
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import OBSERVED, RECORD, Problem
from bayes_engine.inference.replicates import Misfit
from bayes_engine.inference.sampling import Sampling
from bayes_engine.inference.surrogate import Pilot, Surrogate
from bayes_engine.life import Life
from bayes_engine.models.lifetime import anchors, censoring, goodness_of_fit, likelihood, predictive_checks
from bayes_engine.numerics import parametric, power_law
from bayes_engine.numerics.arrays import Array, Ints, Texts
from bayes_engine.numerics.distributions import Distribution, PowerLaw
from bayes_engine.numerics.parametric import Parametric

SINGLE_POPULATION_MODELS = (
    "Weibull",
    "Lognormal",
    "WeibullMixture",
    "FlexibleHazard",
)  # those that need nothing but the ages
SHAPE_PRIOR = Prior("LogNormal", mu=float(np.log(1.5)), sigma=0.75)

LIKELIHOOD = (
    Equation(
        r"L_i = f(t_i), \quad L_i = S(t_i), \quad \mathrm{or} \quad L_i = S(a_i) - S(b_i)",
        "The likelihood of a unit that failed at age t, is right-censored at t, or failed between the ages a and b. "
        "S is the survival function, and f its density.",
    ),
    Equation(
        r"L = \prod_i \left( L_i \,/\, S(e_i) \right)^{n_i}",
        "The likelihood of the records. Row i stands for n units that came under observation at age e.",
    ),
)


class InitialWeibull(NamedTuple):
    """An initial estimate of a Weibull.

    `reference` is an age at which log H is nearly independent of the `shape`. `exposure` is each row's cumulative
    hazard, relative to that of one unit at the reference age.
    """

    shape: float
    reference: float
    exposure: Array

    def log_hazard(self, lives: Lives) -> float:
        """Estimate log H at the reference age."""
        return np.log((lives.failures + 0.5) / self.exposure.sum())


def middle_ages(lives: Lives) -> Array:
    """Each row as one age: for a failure, the middle of its interval."""
    return (lives.lower + lives.last) / 2


def initial_weibull(lives: Lives) -> InitialWeibull:
    """The best of a coarse grid of shapes, with the scale profiled out."""
    middle = middle_ages(lives)
    top = middle.max()
    shapes = 2.0 ** np.arange(-2.5, 6, 0.5)
    power = shapes[:, None]
    exposure, late = (middle / top) ** power, np.flatnonzero(lives.entry)
    exposure[:, late] -= (lives.entry[late] / top) ** power
    exposure = np.maximum(exposure, 1e-300, out=exposure)
    low, high = lives.lower[lives.failed] / top, lives.upper[lives.failed] / top
    failures, wide = lives.count[lives.failed], low < high
    profile = np.log1p(-((low[wide] / high[wide]) ** power)) @ failures[wide] + np.log(shapes) * failures[~wide].sum()
    profile += shapes * (np.log(high) @ failures) - failures.sum() * np.log(exposure @ lives.count)
    best = np.argmax(profile - 0.5 * (np.log(shapes / 1.5) / 0.75) ** 2)
    log_age = np.log(np.maximum(middle / top, 1e-12))
    centre = np.average(log_age, weights=lives.count * np.exp(shapes[best] * log_age))
    relative = lives.count * exposure[best] * np.exp(-shapes[best] * centre)
    return InitialWeibull(float(shapes[best]), float(top * np.exp(centre)), relative)


def anchored(problem: Problem, lives: Lives, name: str = "scale", shift: float = 0.0) -> Problem:
    """A problem in which any prior on a B-life or a reliability has taken the place of that on the scale."""
    if not anchors.named(problem.priors):
        return problem
    initial = initial_weibull(lives)
    scale = initial.reference * np.exp(-initial.log_hazard(lives) / initial.shape)
    return anchors.applied(problem, name, lives, (scale, initial.shape), shift)


def sampled_directly(prior: Prior | None, lives: Lives) -> bool:
    """Say whether a scale's prior is bounded or more informative than the data.

    NUTS then mixes better in the scale itself than in the cumulative hazard at a reference age.
    """
    if prior is None:
        return False
    if prior.link()[0] == "interval" or np.any(prior.link()[1] > 0):
        return True
    low, high = prior.frozen().ppf(0.16), prior.frozen().ppf(0.84)
    return bool(np.any(np.log(high / low) / 2 < 0.5 / np.sqrt(lives.failures + 1)))


def row_sets(lives: Lives, reference: float) -> dict[str, Array]:
    """The inputs of the shared likelihood."""
    return power_law.split_rows(lives.lower, lives.upper, lives.entry, lives.count, reference)


def weibull_log_likelihood(rows: dict[str, Array], points: Array) -> Array:
    """At points that are each a log shape, and log H at the reference age of these `row_sets`."""
    log_shape, level = np.hsplit(points, 2)
    return power_law.total(rows, power_law.terms(rows, lambda row: (level, np.exp(log_shape)), None))


@np.errstate(all="ignore")
def best_weibull_log_likelihood(lives: Lives, short: Lives) -> float:
    """Approximate the maximum on a shrinking grid, from the records and their `short` form. It never fails."""
    initial = initial_weibull(lives)
    rows = row_sets(short, initial.reference)
    steps = np.mgrid[-2:3, -2:3].reshape(2, -1).T
    best = np.array([np.log(initial.shape), initial.log_hazard(lives)])
    for width in 0.4 / 2.0 ** np.arange(7):
        points = best + width * steps
        logliks = weibull_log_likelihood(rows, points)
        best = points[np.nanargmax(logliks)]
    return float(np.nanmax(logliks))


def evidence_notes(lives: Lives) -> Notes:
    """A warning where the records cannot outweigh the prior."""
    if lives.failures >= 3:
        return ()
    text = "With fewer than three failures the prior drives the shape, and so any forecast of wear-out."
    if lives.failures == 0:
        text = "There are no failures: the data give only a lower bound on life, and the prior drives the rest."
    return for_all(text, Kind.EVIDENCE)


def require_maximum(lives: Lives) -> None:
    """Refuse records for which the likelihood has no highest point."""
    why = None
    if lives.failures == 0:
        why = "there is no failure"
    elif lives.lower.max() <= lives.upper.min():
        why = "one age fits every record, so the likelihood keeps rising with the shape"
    if why:
        raise DataError(f"No maximum-likelihood estimate exists: {why}. Use fit(), whose prior makes up for that.")


def _failures_have_ceased(lives: Lives) -> bool:
    """Whether the typical suspension is far older than the typical failure."""
    ages = [
        np.average(np.log(lives.last[rows] + 1e-300), weights=lives.count[rows])
        for rows in (lives.failed, ~lives.failed)
    ]
    return ages[1] - ages[0] > np.log(3)


def _is_recoded(values: pd.Series, other: pd.Series) -> bool:
    """Whether two columns rise and fall together, as a stress and its logarithm do."""
    are_numbers = values.dtype.kind == other.dtype.kind == "f"
    return are_numbers and any(values.rank().equals(other.rank(ascending=rising)) for rising in (True, False))


def _possible_covariates(lives: Lives, used: tuple[str, ...]) -> list[str]:
    """The unused columns that vary between units, other than their names and the modes of their failures."""
    taken = {str(lives.column(name).name) for name in used if lives.has_column(name)}
    is_no_covariate = columns.USUAL_MODE | columns.USUAL_REASON | columns.STATUS | columns.UNIT
    return [
        str(name)
        for name, values in lives.others.items()
        if name not in taken | {status.mode_column(lives.others.columns)}
        and not is_no_covariate(name)
        and 1 < values.nunique() <= (len(values) if values.dtype.kind == "f" else len(values) / 2)
        and not any(_is_recoded(values, lives.others[other]) for other in taken)
    ]


@dataclass(frozen=True)
class LifeModel(Model[Lives]):
    r"""The base of the models of life data.

    A subclass defines `problem`, `life` and `row_distribution`, and gets the likelihood, the simulator and the
    goodness-of-fit checks.

    Parameters
    ----------
    priors : mapping of str to Prior or tuple
        Priors to use in place of the defaults, by parameter name. A pair of numbers stands for the prior that has 90%
        of its mass between them.

    Notes
    -----
    With the survival function :math:`S` and the density :math:`f`, one unit of row :math:`i` has the likelihood

    .. math::

        L_i = \begin{cases}
            f(t_i) & \text{if it failed at age } t_i, \\
            S(t_i) & \text{if it is right-censored at } t_i, \\
            S(a_i) - S(b_i) & \text{if it failed in } (a_i, b_i].
        \end{cases}

    A row stands for :math:`n_i` units that came under observation at age :math:`e_i`, so the likelihood of the records
    is :math:`\prod_i (L_i / S(e_i))^{n_i}`. Censoring and truncation are taken to be non-informative.

    References
    ----------
    Meeker, W. Q. and Escobar, L. A. (1998). Statistical Methods for Reliability Data. Wiley.
    """

    def __post_init__(self) -> None:
        for name in anchors.named(self.priors):
            if name not in self.prior_names:
                raise DataError(
                    f"{self.label} has no scale for {name} to stand in for. Give that prior to a model that has one, "
                    "such as Weibull or Lognormal."
                )
        anchors.require_one([name for name in self.priors or () if name in self.prior_names])
        super().__post_init__()

    def _prior_advice(self, name: str) -> str:
        has_scale = bool({"scale", "median"} & set(self.prior_names))
        return super()._prior_advice(name) + " A name such as B10 or R(5000) can stand in for the scale." * has_scale

    def _support(self, name: str) -> Support:
        anchor = anchors.among([name])
        return "probability" if anchor and anchor.share is None else super()._support(name)

    def _stated(self, fixed: Mapping[str, Prior], **learned: object) -> Estimates[Lives]:
        """For `without_records`, where the defaults that are `fixed` do not depend on records."""
        priors = {**fixed, **self.priors}
        replaced = anchors.SCALES if anchors.named(priors) else ()
        if loose := [name for name in self.prior_names if name not in (*priors, *replaced)]:
            raise DataError(
                f"The default for {listing(loose)} is scaled to the records. Give a prior, or pass records."
            )
        one = Lives(np.ones(1), np.full(1, np.inf), np.ones(1, int), np.zeros(1), source=Source("no records"))
        return Estimates({}, one, priors, learned)

    def records(self, data: RecordsLike) -> Lives:
        if isinstance(data, Readings | Parts):
            raise DataError(f"{self.label} is fitted to Lives, from read_lives, and not to {type(data).__name__}.")
        lives = read_with_covariates(data, self.used_columns)
        if not len(lives) or not lives.last.max() > 0:
            raise DataError(f"{lives.source.name} has no unit that has run for any time.")
        return lives

    def kinks(self, estimates: Estimates[Lives]) -> Array | None:
        """Say whether a long table may be condensed, and where its quadrature must break.

        Parameters
        ----------
        estimates : Estimates
            The records, the priors and what was learned from the records. There may be no parameter values yet.

        Returns
        -------
        numpy.ndarray or None
            The ages at which a row's log-likelihood is not smooth, which are usually none. The default, None, has
            every row summed. That is needed if a row's log-likelihood depends on other rows, or on a column that is
            not among `used_columns`.
        """
        return None

    def _surrogates(self, problem: Problem, data: Lives, pilot: Pilot) -> Iterator[Surrogate]:
        """Pooled rows where the table allows that, and otherwise weighted subsets."""
        known = Estimates({}, data, problem.priors, problem.learned)
        if OBSERVED not in problem.by_record or condensed.kinks_of(self, known) is None:
            return
        own = {name: problem.inputs[name] for name in problem.by_record if name not in likelihood.BY_RECORD}

        def inputs(short: Condensed) -> dict[str, Array]:
            return {name: x[short.like] for name, x in own.items()} | likelihood.inputs_of_condensed(short.lives)

        def error(short: Condensed, draws: Mapping[str, Array]) -> float:
            return float(condensed.errors(self, replace(known, values=draws), short.lives).std())

        columns = [column for values in own.values() for column in values.reshape(len(data), -1).T]
        parameters = sum(map(np.size, problem.start.values()))
        for short in pooling.tables() if (pooling := condensed.Pooling.of(self, known, columns)) else ():
            yield Surrogate(inputs(short), partial(error, short), condensed.MAX_ERROR)
        for short in subsets.tables(self, known, columns, parameters, lambda one: pilot(inputs(one))):
            yield Surrogate(inputs(short), partial(error, short), subsets.MAX_ERROR)

    def sample(
        self, data: Lives, settings: Sampling, progress: bool = False, executor: ExecutorLike = None
    ) -> Fit[Lives]:
        problem = self.problem(data)
        run = surrogate.sample(problem, partial(self._surrogates, problem, data), settings, progress, executor)
        return self._assembled(data, problem, settings, run)

    def new_life(self, estimates: Estimates[Lives]) -> Life:
        """Life data count from new, so this is the plain life."""
        return self.life(estimates)

    def row_distribution(self, estimates: Estimates[Lives], rows: Ints) -> Distribution:
        """Give the life distribution of some of the fitted rows.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        rows : numpy.ndarray of int
            The indices of the rows.

        Returns
        -------
        Distribution
            The distribution in each sample. It has a column for each row, or one column that serves all.
        """
        raise self.lacks("distribution for each row")

    @np.errstate(all="ignore")
    def row_log_likelihood(self, estimates: Estimates[Lives], rows: Ints) -> Array:
        """Compute the log-likelihood of one unit of some of the fitted rows.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        rows : numpy.ndarray of int
            The indices of the rows.

        Returns
        -------
        numpy.ndarray
            The values, as (sample, row).
        """
        distribution = self.row_distribution(estimates, rows)
        if isinstance(distribution, Parametric):
            lives = estimates.data
            return parametric.pointwise(
                parametric.terms(distribution, lives.lower[rows], lives.upper[rows], lives.entry[rows]), len(rows)
            )
        if not isinstance(distribution, PowerLaw):
            raise self.lacks("pointwise log-likelihood")
        eta, beta = (
            np.broadcast_to(value, (estimates.size, len(rows))) for value in (distribution.eta, distribution.beta)
        )
        sets = row_sets(estimates.data.take(rows), 1.0)
        return power_law.pointwise(
            sets, power_law.terms(sets, lambda row: (eta[:, row], beta[:, row]), distribution.c), len(rows)
        )

    def log_likelihood(self, estimates: Estimates[Lives]) -> tuple[Array, Array]:
        """The (start, stop] rows of one unit are summed, so that leave-one-out leaves out a unit."""
        lives = estimates.data
        owner = lives.unit_of_row
        values = np.zeros((owner.max() + 1, estimates.size))
        counts = np.zeros(owner.max() + 1, int)
        for rows in np.array_split(np.arange(len(lives)), -(-len(lives) // 500)):
            np.add.at(values, owner[rows], self.row_log_likelihood(estimates, rows).T)
        counts[owner] = lives.count
        return values.T, counts

    def observed(self, estimates: Estimates[Lives]) -> list[Array]:
        lives = estimates.data
        return [lives.lower, lives.upper, lives.count, lives.entry, lives.unit_of_row]

    def record_values(self, estimates: Estimates[Lives]) -> xr.DataArray:
        """The greatest age at which each unit is known not to have failed; see censoring.py."""
        return xr.DataArray(estimates.data.lower[censoring.record_rows(estimates.data)], dims=RECORD)

    def replicate(self, estimates: Estimates[Lives], rng: np.random.Generator) -> Array:
        rows = censoring.record_rows(estimates.data)
        scheme = censoring.observation_scheme(estimates.data, rows)
        parts = [estimates.take(slice(first, first + 200)) for first in range(0, estimates.size, 200)]
        return np.concatenate([scheme.draw(self.row_distribution(part, rows), part.size, rng) for part in parts])

    def failure_counts(self, estimates: Estimates[Lives], ages: Array, rng: np.random.Generator) -> Array:
        return predictive_checks.failure_counts(self, estimates, ages, rng)

    def record_log_likelihood(self, estimates: Estimates[Lives]) -> tuple[Array, Array]:
        lives = estimates.data
        rows = censoring.record_rows(lives)
        parts = np.array_split(np.arange(len(lives)), -(-len(lives) // 500))
        values = np.concatenate([self.row_log_likelihood(estimates, part) for part in parts], axis=1)
        return values[:, rows], (lives.count // np.bincount(rows))[rows]

    def spelled_out(self, problem: Problem, data: Lives) -> Problem:
        """With a record for each unit, where the sampler has one for each row of like units."""
        if OBSERVED not in problem.by_record:
            return problem
        rows = censoring.record_rows(data)
        repeated = {name: problem.inputs[name][rows] for name in problem.by_record}
        return replace(problem, inputs={**problem.inputs, **repeated, **likelihood.inputs_of(data, rows)})

    def predictive_tests(self, estimates: Estimates[Lives], prior: bool, rng: np.random.Generator) -> Tests:
        bands = predictive_checks.failures_by_age(self, estimates, rng)
        return (
            predictive_checks.against_prior(bands, estimates.data.failures)
            if prior
            else predictive_checks.against_posterior(bands)
        )

    def fit_warnings(self, estimates: Estimates[Lives]) -> Notes:
        """Reject the fit if its curve clearly misses the failures, and warn if the evidence of that is weaker."""
        try:
            departure = goodness_of_fit.departure(self, estimates)
        except NotOffered:
            return ()
        if departure is None or not departure.is_suspect:
            return ()
        text = f"{self.label} {'does' if departure.is_clear else 'may'} not fit these records: {departure.in_words()}."
        if unused := _possible_covariates(estimates.data, abilities.columns_used(self, estimates.data)):
            text += (
                f" The table has {'a column' if len(unused) == 1 else 'columns'} that this model does not use "
                f"({listing(unused)}), and units that differ in them may have different lives. Rule that out first, "
                "with AFT(formula), PHPO(covariates) or Weibull(group=)."
            )
        if self.priors:
            text += f" The prior that you gave for {listing(self.priors)} may be the cause, which diagnose(fit) tests."
        return for_all(f"{text} {self.remedy(estimates.data)}", Kind.MISFIT if departure.is_clear else Kind.EVIDENCE)

    def remedy(self, lives: Lives) -> str:
        """Suggest what to try if this model does not fit the records.

        Parameters
        ----------
        lives : Lives
            The records.

        Returns
        -------
        str
            A sentence for the warning.
        """
        if (column := status.mode_column(lives.others.columns)) and lives.others[column][lives.failed].nunique() > 1:
            return f"Try CompetingModes(mode={column!r}) or ModelAverage(), and judge them with backtest."
        immune = (
            "parts=1, immune=True" if lives.suspensions > 4 * lives.failures and _failures_have_ceased(lives) else ""
        )
        return f"Try ModelAverage(), WeibullMixture({immune}) or FlexibleHazard(), and judge them with backtest."

    def ages_seen(self, data: Lives) -> tuple[float, float]:
        return float(data.upper.min()), float(data.last.max())

    @property
    def has_covariates(self) -> bool:
        return False

    def life_units(self, data: Lives) -> Texts | None:
        return None

    def alternative_models(self) -> tuple[str, ...]:
        return ()

    def misfit(self, estimates: Estimates[Lives], rng: np.random.Generator) -> Misfit:
        return predictive_checks.misfit(
            predictive_checks.failures_by_age(self, estimates, rng), estimates.data.failures
        )

    def simulate(self, estimates: Estimates[Lives], rng: np.random.Generator) -> Lives:
        """Each unit is observed to its censoring age or, if it failed, to the oldest age in the records."""
        lives = estimates.data
        rows = np.repeat(np.arange(len(lives)), lives.count)
        distribution = self.row_distribution(estimates.take([0]), rows)
        single = lives.take(rows)
        end = np.where(single.failed, lives.last.max(), single.lower)
        with np.errstate(all="ignore"):
            spent = np.where(single.entry > 0, distribution.cumulative_hazard(single.entry), 0.0)
            time = np.maximum(distribution.inverse(spent + rng.standard_exponential(len(rows)))[0], end * 1e-12)
        time = np.maximum(time, single.entry)
        upper = np.where(time <= end, time, np.inf)
        return replace(single, lower=np.minimum(time, end), upper=upper, count=np.ones(len(rows), int), unit=None)
