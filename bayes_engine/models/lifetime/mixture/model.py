"""`WeibullMixture`: its settings, its priors and its life."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from scipy import special

from bayes_engine.common.errors import DataError, whole
from bayes_engine.common.notes import Kind, Notes, for_all
from bayes_engine.data import simulate
from bayes_engine.data.lives import Lives
from bayes_engine.data.records import RecordsLike
from bayes_engine.inference import condensed, densities
from bayes_engine.inference.equation import Equation
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.given_priors import Support
from bayes_engine.inference.point import PointEstimate
from bayes_engine.inference.priors import Prior, Stacked
from bayes_engine.inference.problem import Problem
from bayes_engine.models.lifetime import anchors, base, likelihood, scale_prior
from bayes_engine.models.lifetime.anchors import Form
from bayes_engine.models.lifetime.mixture import graph, initial_estimates
from bayes_engine.models.lifetime.single_population import SinglePopulationModel
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.mixtures import Mixture

SHAPE_PRIOR = Prior("LogNormal", mu=np.log(2), sigma=0.75)
MAX_PARTS = 5
MIN_LOGLIK_GAIN = 5.0  # in log-likelihood over one Weibull; chance alone seldom gives as much
ONE_POPULATION = (
    "The records do not show separate populations: one Weibull fits them about as well. So each component's "
    "parameters come mostly from the prior."
)
UNREACHED = (
    "One component has hardly begun to fail, so any forecast past the oldest record comes from its prior. If those "
    "units are not expected to wear out, use one part fewer, with immune=True for a cure fraction."
)


def _log_middle(lives: Lives) -> float:
    """Midway between the failures and the oldest unit, since one part may end early and one late."""
    log_oldest = scale_prior.log_oldest(lives)
    if not lives.failures:
        return log_oldest
    return float(np.average(np.log(lives.upper[lives.failed]), weights=lives.count[lives.failed]) + log_oldest) / 2


def _concentration(estimates: Estimates[Lives]) -> float:
    return estimates.learned.get("concentration", graph.CONCENTRATION)


@dataclass(frozen=True)
class WeibullMixture(SinglePopulationModel):
    r"""A finite mixture of Weibull populations, optionally with a cure fraction.

    Each unit belongs to one population, and no record says which.

    .. math::

        S(t) = p_0 + \sum_k \text{share}_k \exp\left(-(t / \text{scale}_k)^{\text{shape}_k}\right)

    The cure fraction :math:`p_0` is 0 unless `immune` is set. The records may mix exact, right-censored, left-censored
    and interval-censored ages, counts of like units, and left truncation. `LifeModel` states the likelihood.

    Parameters
    ----------
    parts : int, default 2
        The number of populations that fail, from 1 to 5. They are numbered by increasing scale.
    immune : bool, default False
        Whether there is also a cure fraction of units that never fail. With one part this is the limited failure
        population model. The mean life is then infinite, so a cost needs ``life.limited(age)`` or a discount rate.
    priors : mapping of str to Prior or tuple
        Priors for ``shape`` and ``scale``, and with `immune` for ``failing_share``, which is :math:`1 - p_0` and takes
        a Beta or a Uniform. A prior with a value for each part identifies the parts, and they then keep its order.

    Notes
    -----
    Let :math:`m` lie midway between the failures' mean log age and the log of the oldest age. With :math:`d` failures
    among :math:`n` units, let :math:`r = \log(n / d)`, or 0 if there is no failure. The default priors are

    .. math::

        \text{shape}_k &\sim \text{LogNormal}(\log 2, 0.75), &
        \text{scale}_k &\sim \text{LogNormal}\left(m, \sqrt{4 + (r / \text{shape}_k)^2}\right), \\
        \text{share} / (1 - p_0) &\sim \text{Dirichlet}(3 / \max(r, 1)), & 1 - p_0 &\sim \text{Beta}(1 / \max(r, 1), 1).

    So where few units fail, the priors allow both a scale far beyond the records and a weak population that is as small
    as the share that has failed. ``scale_score`` is the standard normal variable behind the prior of each scale. With a
    prior of your own on ``scale``, the Dirichlet's concentration is 3.

    The parts are sampled in no order, and are sorted by scale in each draw. Overlapping parts mix slowly, so such a run
    is made longer and thinned. The fit warns if the mixture gains less than 5 in log-likelihood over one Weibull.

    References
    ----------
    Meeker, W. Q. and Escobar, L. A. (1998). Statistical Methods for Reliability Data. Wiley.

    Examples
    --------
    >>> lives = be.simulate.mixed_lives(150, (1, 5), (300, 7000), (0.25, 0.75), oldest=12000)
    >>> fit = be.WeibullMixture(parts=2).fit(lives, progress=False)
    >>> fit.summary(["share"]).index.tolist()
    ['share[1]', 'share[2]']
    """

    parts: int = 2
    immune: bool = False

    shown: ClassVar = ("shape", "scale", "share")
    signed: ClassVar = (scale_prior.SCORE,)
    scaled_priors: ClassVar = ("scale", scale_prior.SCORE, "failing_share")
    assumes: ClassVar = (
        "Each unit, and each replacement, is drawn from the same mixture of Weibull populations. Censoring is "
        "non-informative, and future service is like past service."
    )

    @classmethod
    def example(cls) -> tuple[Self, pd.DataFrame]:
        return cls(), simulate.mixed_lives(150, (1, 5), (300, 7000), (0.25, 0.75), oldest=12000)

    def __post_init__(self) -> None:
        object.__setattr__(self, "parts", whole("parts", self.parts, 1, MAX_PARTS))
        if not isinstance(self.immune, bool | np.bool_):
            raise DataError(f"immune must be True or False, not {self.immune!r}.")
        if self.parts == 1 and not self.immune:
            raise DataError("One part with no cure fraction is a Weibull. Use that, or pass immune=True.")
        super().__post_init__()
        anchors.require_each(self.priors, "part", range(1, self.parts + 1))

    def _support(self, name: str) -> Support:
        return "probability" if name == "failing_share" else super()._support(name)

    @property
    def prior_names(self) -> tuple[str, ...]:
        return ("shape", "scale", *["failing_share"] * self.immune, *anchors.named(self.priors))

    @property
    def label(self) -> str:
        if (self.parts, self.immune) == (2, False):
            return type(self).__name__
        return f"{type(self).__name__}(parts={self.parts}{', immune=True' if self.immune else ''})"

    @property
    def _interchangeable(self) -> bool:
        return not any(np.ptp(value) for prior in self.priors.values() for value in prior.arrays.values())

    def _priors(self, lives: Lives) -> dict[str, Prior]:
        """The given priors over the defaults."""
        priors = {"shape": SHAPE_PRIOR}
        if "scale" not in self.priors:
            priors[scale_prior.SCORE] = Prior("Normal", mu=[0.0] * self.parts, sigma=1.0)
        if self.immune:
            priors["failing_share"] = Prior("Beta", alpha=1 / max(scale_prior.rarity(lives), 1), beta=1)
        return priors | dict(self.priors)

    def _guesses(self, lives: Lives) -> tuple[Estimates[Lives], Array]:
        """Return initial mixtures, the likeliest first, and their log reference ages."""
        found = initial_estimates.guesses(lives, self.parts, self.immune)
        values = {"shape": found.shape, "scale": found.scale, "share": found.share}
        if self.immune:
            values["failing_share"] = found.share.sum(axis=1)
        guesses = Estimates(values, lives, {}, {})
        order = np.argsort(-densities.total_log_likelihood(self, guesses)[:, 0])
        return guesses.take(order), found.log_reference[order]

    def _order_for(self, priors: dict[str, Prior], guesses: Estimates[Lives]) -> Ints:
        """The order in which the first guess's parts best suit their priors."""
        values, anchor = dict(guesses.values), anchors.among(self.priors)
        values |= {anchor.name: anchor.value(guesses["scale"], Form(1 / guesses["shape"]))[0]} if anchor else {}
        given = [name for name in self.priors if name != "failing_share"]
        for name in given:
            if any(value.shape not in ((), (self.parts,)) for value in priors[name].arrays.values()):
                raise DataError(f"Each parameter of the prior for {name} must be one number or a list of {self.parts}.")
        orders = np.array(list(itertools.permutations(range(self.parts))))
        if self._interchangeable:
            return orders[0]
        logs = sum(np.maximum(priors[name].logpdf(values[name][0][orders]), -1e3) for name in given)
        return orders[np.argmax(np.sum(logs, axis=1))]

    def _gain(self, estimates: Estimates[Lives]) -> float:
        """How much likelier the best of these mixtures makes the records than one Weibull does."""
        single = base.best_weibull_log_likelihood(estimates.data, condensed.shortened(self, estimates))
        return float(densities.total_log_likelihood(self, estimates).max()) - single

    def _sampled_directly(self, lives: Lives) -> bool:
        """Where most units have failed, or the priors place the parts, the scales themselves are well known."""
        placed = base.sampled_directly(self.priors.get("scale"), lives) or not self._interchangeable
        return placed or lives.failures > lives.suspensions

    def equations(self, estimates: Estimates[Lives]) -> list[Equation]:
        parts = r"\sum_k \mathrm{share}_k \exp\left(-(t / \mathrm{scale}_k)^{\mathrm{shape}_k}\right)"
        dirichlet = rf"\mathrm{{Dirichlet}}({', '.join([f'{_concentration(estimates):.4g}'] * self.parts)})"
        if self.immune:
            survival = rf"S(t) = 1 - \mathrm{{failing\_share}} + {parts}"
            words = "The survival function of a Weibull mixture. Its cure fraction is 1 − failing_share."
            shares = rf"\mathrm{{share}} \,/\, \mathrm{{failing\_share}} \sim {dirichlet}"
        else:
            survival, words = f"S(t) = {parts}", "The survival function of a mixture of Weibull populations k."
            shares = rf"\mathrm{{share}} \sim {dirichlet}"
        return [
            Equation(survival, words),
            *scale_prior.score_equation(estimates, graph.SCALE_SD, r"/ \mathrm{shape}_k", "_k"),
            Equation(shares, "The prior of the populations' shares."),
            *base.LIKELIHOOD,
        ]

    def problem(self, data: Lives) -> Problem:
        guesses, references = self._guesses(data)
        priors = self._priors(data)
        order = self._order_for(priors, guesses)
        best = {name: value[0, order] if value.ndim > 1 else value[0] for name, value in guesses.values.items()}
        log_ages = references[0, order][:, None]
        are_apart = self._gain(guesses.take([0])) >= MIN_LOGLIK_GAIN
        if not are_apart:  # the parts will trade places, so each may bring failures at any unit's age
            ages = weighted.quantile(base.middle_ages(data), weighted.strata(12), data.count * (data.last > 0))
            log_ages = np.tile(np.log(ages), (self.parts, 1))
        log_share = np.log(best.pop("share"))
        direct = self._sampled_directly(data)
        coordinates = "contributions" if not direct else "prior" if "scale" in priors else "log"
        if coordinates != "prior":
            at = graph.Contributions.of(log_ages, best["shape"], log_share, np)
            best["scale_offset"] = np.log(best.pop("scale")) if direct else at.coordinate(best.pop("scale"), np)
        rarity = scale_prior.rarity(data)
        learned = {"log_middle": _log_middle(data), "rarity": rarity}
        # With the user's own prior on the scales, no prior depends on the records, as calibration requires.
        learned["concentration"] = graph.CONCENTRATION / (
            1 if "scale" in priors or anchors.named(priors) else max(rarity, 1)
        )
        if self.parts > 1:
            best["split_offset" if self.immune else "share_offset"] = log_share[1:] - log_share[0]
        found = Problem(
            graph.graph,
            options={"parts": self.parts, "immune": bool(self.immune), "coordinates": coordinates},
            inputs=likelihood.inputs_of(data)
            | learned
            | {"log_ages": log_ages, "share_centre": np.zeros(self.parts - 1)},
            priors=priors,
            start=best,
            coords={"part": list(range(1, self.parts + 1))},
            jitter=0.2,
            target_accept=0.9 if are_apart else 0.95,
            learned=learned,
            notes=base.evidence_notes(data),
            by_record=likelihood.BY_RECORD,
            thinning=(2 if direct and not are_apart else 1, 3),
            relabel=graph.in_order if self._interchangeable else None,
        )
        return base.anchored(found, data)

    def without_records(self) -> Estimates[Lives]:
        known = self._stated({"shape": SHAPE_PRIOR}, concentration=graph.CONCENTRATION)
        by_part = {
            name: Stacked.of(own.elements(self.parts)) for name, own in known.priors.items() if name != "failing_share"
        }
        return replace(known, priors={**known.priors, **by_part})

    def form(self, estimates: Estimates[Lives]) -> Mixture:
        return graph.distribution(self.parts, estimates.values, np)

    def complete(self, estimates: Estimates[Lives], rng: np.random.Generator) -> dict[str, Array]:
        share = rng.dirichlet(np.full(self.parts, _concentration(estimates)), estimates.size)
        values = {**estimates.values, "share": share * estimates["failing_share"][:, None] if self.immune else share}
        values |= scale_prior.implied_by_score(estimates, graph.SCALE_SD, Form(1 / estimates["shape"]))
        return graph.in_order(values) if self._interchangeable else values

    def fit_warnings(self, estimates: Estimates[Lives]) -> Notes:
        """Also warn if one Weibull fits as well, or if a part has hardly begun to fail."""
        draws = estimates.take(weighted.thin(estimates.size, 100))
        notes = super().fit_warnings(estimates)
        if self._gain(draws) < MIN_LOGLIK_GAIN:
            return notes + for_all(ONE_POPULATION, Kind.EVIDENCE)
        lives = estimates.data
        reached = -np.expm1(-np.exp(np.minimum(draws["shape"] * np.log(lives.last.max() / draws["scale"]), 50)))
        failures = np.median(lives.count.sum() * draws["share"] * reached, axis=0)
        return notes + for_all(UNREACHED, Kind.EXTRAPOLATION) if failures.min() < 3 else notes

    def remedy(self, lives: Lives) -> str:
        return "Try FlexibleHazard(), or another part, and judge them with backtest."

    def mle(self, data: RecordsLike) -> PointEstimate:
        """Find the highest local maximum of the likelihood.

        A part that collapses onto one age has an unbounded likelihood, and does not count.

        Parameters
        ----------
        data : Lives, DataFrame or path
            The life data.

        Returns
        -------
        PointEstimate
            The estimates, their log-likelihood, and the life that they imply.

        Raises
        ------
        DataError
            If the likelihood has no maximum, as when no unit has failed.
        """
        lives = self.records(data)
        base.require_maximum(lives)
        guesses = self._guesses(lives)[0].take(slice(3))
        oldest = lives.last.max()
        count = self.parts

        def values_at(points: Array) -> dict[str, Array]:
            shares = special.softmax(np.pad(points[:, 2 * count :], ((0, 0), (0, 1))), axis=1)[:, :count]
            values = {"shape": np.exp(points[:, :count]), "scale": oldest * np.exp(points[:, count : 2 * count])}
            return graph.in_order(values | {"share": shares}) | (
                {"failing_share": shares.sum(axis=1)} if self.immune else {}
            )

        last = 1 - guesses["failing_share"][:, None] if self.immune else guesses["share"][:, -1:]
        ratios = (guesses["share"] / last)[:, : count - 1 + self.immune]
        starts = np.log(np.hstack([guesses["shape"], guesses["scale"] / oldest, ratios]))
        bounds = [(-4.0, 5.0)] * count + [(-30.0, 30.0)] * count + [(-18.0, 18.0)] * ratios.shape[1]
        estimates, loglik = self.most_likely(lives, {}, values_at, list(starts), bounds)
        return self.as_point(estimates, loglik, range(1, count + 1))
