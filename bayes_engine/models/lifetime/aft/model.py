"""`AFT`: its settings, its priors, its life and its tables."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from scipy import special

from bayes_engine.common.display import exact, listing
from bayes_engine.common.errors import DataError, choice
from bayes_engine.common.headers import require_same_measure
from bayes_engine.common.notes import Kind, Notes, for_all, for_each
from bayes_engine.data import simulate
from bayes_engine.data.lives import Lives
from bayes_engine.data.records import NewData, RecordsLike
from bayes_engine.data.table import Table, match_column
from bayes_engine.inference.check import Check, Tests
from bayes_engine.inference.description import Equation
from bayes_engine.inference.estimates import Estimates, Learned
from bayes_engine.inference.point import PointEstimate
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import Problem
from bayes_engine.life import Life
from bayes_engine.models.lifetime import base, censoring, likelihood, regression
from bayes_engine.models.lifetime.aft import design, graph, residuals
from bayes_engine.models.lifetime.aft.design import NEW_GROUP, Design
from bayes_engine.models.lifetime.aft.formula import COLUMN, Formula, parse
from bayes_engine.models.lifetime.aft.mode import Surface, distribution
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.distributions import Distribution

ERRORS = {"weibull": "smallest extreme value", "lognormal": "normal", "loglogistic": "logistic"}
LABELS = {"weibull": "Weibull", "lognormal": "Lognormal", "loglogistic": "Log-logistic"}
MAX_REPLICATED = 1000  # records, in the check of the prior
UNBOUNDED = 100.0  # a standard error of log life, for one sd of a term, that only a level ridge gives


def _group_names(learned: Learned) -> list[str]:
    return [f"{term}={name}" for term, own in zip(learned["random"]["terms"], learned["groups"]) for name in own]


def _normal(prior: Prior, size: int, log: bool) -> Array:
    """The mean and the precision of a normal stand-in for a prior, or for that of the logarithm."""
    if prior.distribution == ("LogNormal" if log else "Normal"):
        mean, sd = prior.arrays["mu"], prior.arrays["sigma"]
    else:
        low, high = (np.log if log else np.asarray)([prior.frozen().ppf(share) for share in (0.16, 0.84)])
        mean, sd = (low + high) / 2, (high - low) / 2
    return np.array([np.broadcast_to(own, size) for own in (mean, sd**-2.0)])


@dataclass(frozen=True)
class AFT(base.LifeModel):
    r"""Accelerated failure time regression, with optional random effects.

    .. math:: \log T = \text{intercept} + x \cdot \beta + z \cdot u_g + \sigma \epsilon

    The error :math:`\epsilon` is standard smallest extreme value, normal or logistic, so the life :math:`T` is Weibull,
    lognormal or log-logistic. One unit of a term multiplies every quantile of life by its acceleration factor
    :math:`e^\beta`. For the Weibull, whose shape is :math:`1 / \sigma`, its hazard ratio is :math:`e^{-\beta /
    \sigma}`.

    The records may mix exact, right-censored, left-censored and interval-censored ages, counts of like units, and left
    truncation. `LifeModel` states the likelihood.

    Parameters
    ----------
    formula : str
        The right-hand side of a formula, such as ``"log(stress) + rating + (1 | operator)"``. A column of text is a
        category, whose first level in alphabetical order is the base. ``a:b`` is an interaction, and ``a * b`` adds the
        main effects. ``(1 | g)`` is a random intercept, and ``(1 + x | g)`` adds a random slope. A name with spaces
        goes between backticks. The Notes list the functions that a formula may call; it can run no other code.
    family : {"weibull", "lognormal", "loglogistic"}, default "weibull"
        The distribution of life.
    spread : str, optional
        A formula for :math:`\log \sigma`, with no random effects. By default :math:`\sigma` is constant.
    priors : mapping of str to Prior or tuple
        Priors to use in place of the defaults, by parameter name. A pair of numbers stands for the prior that has 90%
        of its mass between them. A prior for several terms has one value for all, or a list with one for each.

    See Also
    --------
    PHPO : Regression between proportional hazards and proportional odds, also for time-varying covariates.
    kaplan_meier : Estimate survival by group without a model.

    Notes
    -----
    ============================  ==================================================================
    function                      meaning
    ============================  ==================================================================
    ``log``, ``log2``, ``log10``  logarithms; there are also ``exp`` and ``sqrt``
    ``arrhenius(celsius)``        11604.518 / kelvin, whose coefficient is an activation energy in eV
    ``I(x ** 2)``                 arithmetic and comparisons
    ``C(x)``                      a number taken as a category
    ``center(x)``, ``scale(x)``   the column less its mean, and that over its standard deviation
    ``poly(x, degree=2)``         powers of the standardised column
    ``ns(x, df=3)``               a natural cubic spline
    ``bs(x, df=4)``               a cubic B-spline; both splines go straight on beyond the records
    ============================  ==================================================================

    The parameter ``scale`` is :math:`\exp(\text{intercept} + \bar x \cdot \beta)`, and ``sigma`` is :math:`\sigma` at
    the terms' means. With :math:`m` and :math:`d` the mean and the standard deviation of the log ages, and :math:`s`
    the standard deviation of a term, the default priors are

    .. math::

        \text{scale} &\sim \text{LogNormal}(m + 1, 3), &
        \text{sigma} &\sim \text{LogNormal}(\log 0.6, 1), \\
        \text{coefficient} &\sim \text{Normal}(0, 2.5 \max(d, 1) / s), &
        \text{spread\_coefficient} &\sim \text{Normal}(0, 1 / s), \\
        u_g &\sim \text{Normal}(0, \text{group\_sd}), &
        \text{group\_sd} &\sim \text{HalfNormal}(\max(d, 1) / s).

    A group's intercept and slopes are independent. Beside a random intercept, a slope's covariate is centred at its
    mean.

    References
    ----------
    Meeker, W. Q. and Escobar, L. A. (1998). Statistical Methods for Reliability Data. Wiley.

    Examples
    --------
    >>> model = be.AFT("rating + arrhenius(temperature) + (1 | operator)")
    >>> fit = model.fit(be.simulate.regression(), progress=False)
    >>> fit.tables()["Hazard ratios"].index.tolist()
    ['rating=27k', 'arrhenius(temperature)']
    >>> fit.life({"rating": "27k", "temperature": [20, 30]}).units
    ('0', '1')
    """

    formula: str
    family: str = "weibull"
    spread: str | None = None

    signed: ClassVar = ("coefficient", "spread_coefficient")
    shown: ClassVar = ("intercept", "coefficient", "sigma", "shape", "spread_coefficient", "group_sd", "scale")
    scaled_priors: ClassVar = ("scale", "coefficient", "spread_coefficient", "group_sd")
    assumes: ClassVar = (
        "The covariates are fixed for a unit's life, and stretch its time by a constant factor. Censoring is "
        "non-informative, and a new group is like the fitted ones."
    )

    @classmethod
    def example(cls) -> tuple[Self, pd.DataFrame]:
        return cls("rating + arrhenius(temperature) + (1 | operator)"), simulate.regression()

    def __post_init__(self) -> None:
        if not isinstance(self.formula, str) or not isinstance(self.spread, str | None):
            raise DataError('A formula is text, such as "log(stress) + (1 | batch)".')
        choice("family", self.family, ERRORS)
        if self._formulas[1].random:
            raise DataError("The formula in spread= cannot have random effects.")
        super().__post_init__()

    @property
    def _formulas(self) -> tuple[Formula, Formula]:
        return parse(self.formula), Formula() if self.spread is None else parse(self.spread)

    @property
    def prior_names(self) -> tuple[str, ...]:
        location, spread = self._formulas
        optional = {"coefficient": location.fixed, "spread_coefficient": spread.fixed, "group_sd": location.random}
        return ("scale", "sigma", *(name for name, terms in optional.items() if terms))

    @property
    def used_columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for one in self._formulas for name in one.columns()))

    @property
    def label(self) -> str:
        return f"{LABELS[self.family]} AFT"

    def records(self, data: RecordsLike) -> Lives:
        # Lives keep a covariate as numbers or as text, so pandas' mark of a category would be lost.
        lives = super().records(data)
        plain = {node.text for one in self._formulas for term in one.fixed for node in term if node.kind == COLUMN}
        for name in plain & set(data.select_dtypes("category") if isinstance(data, pd.DataFrame) else ()):
            if pd.api.types.is_numeric_dtype(lives.column(name)):
                raise DataError(f"{name!r} is a category of numbers. Write C({name}), or I({name}) for a slope.")
        return lives

    def equations(self, estimates: Estimates[Lives]) -> list[Equation]:
        learned, random = estimates.learned, estimates.learned["random"]
        found = [
            Equation(
                r"\log T = \mathrm{intercept} + x \cdot \mathrm{coefficient}"
                + r" + z \cdot u_g" * bool(random["terms"])
                + r" + \sigma \, \epsilon",
                f"The life T, where the error ε is standard {ERRORS[self.family]}. The terms x are "
                f"{_with_means(learned)}.",
            ),
            Equation(
                r"\mathrm{intercept} = \log \mathrm{scale} - \bar{x} \cdot \mathrm{coefficient}",
                "The intercept follows from the scale, which holds at the terms' means.",
            ),
        ]
        if learned["spread"]["terms"]:
            spread = r"\log \sigma = \log \mathrm{sigma} + (w - \bar{w}) \cdot \mathrm{spread\_coefficient}"
            found.append(Equation(spread, f"The scatter. The terms w are {_with_means(learned['spread'])}."))
        if random["terms"]:
            terms = ", ".join(
                f"{name}{f' less {mean:.6g}' * bool(mean)}" for name, mean in zip(random["terms"], random["centre"])
            )
            found.append(
                Equation(
                    r"u_g \sim \mathrm{Normal}(0,\ \mathrm{group\_sd})",
                    f"The effects of group g. The terms z are {terms}.",
                )
            )
        return [*found, *base.LIKELIHOOD]

    def _surface(self, lives: Lives, learned: Learned) -> tuple[Surface, Design]:
        rows = design.design_of(regression.as_table(lives), *self._formulas, learned)
        return Surface.of(self.family, lives, rows, rows.places(learned), list(map(len, learned["groups"]))), rows

    def _priors(self, lives: Lives, learned: Learned) -> dict[str, Prior]:
        logs, counts = np.log(lives.last[lives.last > 0]), lives.count[lives.last > 0]
        mean = np.average(logs, weights=counts)
        reach = max(np.sqrt(np.average((logs - mean) ** 2, weights=counts)), 1.0)
        priors = {
            "scale": Prior("LogNormal", mu=mean + 1, sigma=3.0),
            "sigma": Prior("LogNormal", mu=np.log(0.6), sigma=1.0),
        }
        terms = {"coefficient": learned, "spread_coefficient": learned["spread"], "group_sd": learned["random"]}
        for name, size in zip(terms, (2.5 * reach, 1.0, reach)):
            if name in self.prior_names:
                sigma = size / terms[name]["sd"]
                priors[name] = (
                    Prior("HalfNormal", sigma=sigma) if name == "group_sd" else Prior("Normal", mu=0.0, sigma=sigma)
                )
        for name, prior in self.priors.items():
            own = terms[name]["terms"] if name in terms else []
            if any(value.shape not in ((), (len(own),)) for value in prior.arrays.values()):
                each = f", or a list with one for each of {listing(own, 20)}" * bool(own)
                raise DataError(f"Each parameter of the prior for {name} must be one number{each}.")
        return priors | dict(self.priors)

    def _stand_ins(self, priors: dict[str, Prior], learned: Learned) -> Array:
        """The means and the precisions of the coefficients, in the order of a `Surface`."""
        sizes = {
            "sigma": 1,
            "spread_coefficient": len(learned["spread"]["terms"]),
            "scale": 1,
            "coefficient": len(learned["terms"]),
        }
        return np.hstack([_normal(priors[name], size, name not in self.signed) for name, size in sizes.items() if size])

    def problem(self, data: Lives) -> Problem:
        learned = design.learn(data, *self._formulas)
        (surface, rows), priors = self._surface(data, learned), self._priors(data, learned)
        terms = {"term": learned, "spread_term": learned["spread"], "random_term": learned["random"]}
        coords = {dim: own["terms"] for dim, own in terms.items() if own["terms"]}
        sds = (
            np.broadcast_to(priors["group_sd"].frozen().median(), len(learned["groups"]))
            if learned["groups"]
            else np.empty(0)
        )
        mean, precision = self._stand_ins(priors, learned)
        mode, sds = surface.with_sds(mean, precision, sds, 3, 0.2)
        start = {"sigma": np.exp(mode.point[0]), "scale_offset": 0.0}
        for name, dim in (("coefficient", "term"), ("spread_coefficient", "spread_term")):
            start |= {f"{name}_offset": np.zeros(len(coords[dim]))} if dim in coords else {}
        if len(sds):
            coords["group"] = _group_names(learned)
            start |= {"group_sd": sds, "group_effect_offset": np.zeros(len(surface.term_of))}
        by_record = {
            "location": rows.location,
            "spread": rows.spread,
            "slope": rows.slope,
            "place": rows.places(learned),
        }
        inputs = by_record | graph.coordinates(surface, mode, sds) | {"centre": learned["centre"]}
        inputs = {name: value for name, value in inputs.items() if np.size(value)}
        return Problem(
            graph.graph,
            {
                "family": self.family,
                "fixed": "term" in coords,
                "spread": "spread_term" in coords,
                "random": bool(len(sds)),
            },
            likelihood.inputs_of(data) | inputs,
            priors,
            start,
            coords,
            jitter=0.3,
            target_accept=0.95 if len(sds) or data.failures < 5 * surface.fixed else 0.8,
            learned=learned,
            notes=self._notes(data, learned),
            by_record=(*likelihood.BY_RECORD, *(name for name in by_record if name in inputs)),
        )

    def _notes(self, lives: Lives, learned: Learned) -> Notes:
        notes = base.evidence_notes(lives) + regression.spared_notes(lives, learned["levels"])
        if learned["dropped"]:
            text = (
                f"The term {listing(learned['dropped'])} is left out, since the records cannot tell it from the others."
            )
            notes += for_all(text, Kind.RECORDS)
        each = () if lives.unit is None else self.used_columns
        if moving := [name for name in each if lives.column(name).groupby(lives.unit).nunique().max() > 1]:
            text = (
                f"{listing(moving)} changes within a unit's rows. Each row is taken as if its values had held "
                "from new, "
                "which is not cumulative exposure. For time-varying covariates, use PHPO."
            )
            notes += for_all(text, Kind.RECORDS)
        return notes

    def complete(self, estimates: Estimates[Lives], rng: np.random.Generator) -> dict[str, Array]:
        learned, size = estimates.learned, estimates.size
        values = {"shape": 1 / estimates["sigma"]} if self.family == "weibull" else {}
        shift = estimates["coefficient"] @ learned["centre"] if learned["terms"] else 0.0
        if learned["groups"]:
            sds = np.repeat(estimates["group_sd"], list(map(len, learned["groups"])), axis=1)
            values["group_effect"] = sds * rng.standard_normal((size, sds.shape[1]))
        return values | {"intercept": np.log(estimates["scale"]) - shift}

    def _parameters(self, estimates: Estimates[Lives], rows: Design) -> tuple[Array, Array]:
        """The location and sigma, as (sample, row). A new group's effects are drawn, or are 0 for a point estimate."""
        mu, sigma = np.log(estimates["scale"])[:, None] + np.zeros(len(rows.location)), estimates["sigma"][:, None]
        mu += estimates["coefficient"] @ rows.location.T if rows.location.size else 0.0
        sigma = sigma * np.exp(estimates["spread_coefficient"] @ rows.spread.T) if rows.spread.size else sigma
        for j, places in enumerate(rows.places(estimates.learned).T):
            effects = estimates["group_effect"][:, places]
            for name in set(rows.group[places < 0, j]):
                rng = np.random.default_rng(weighted.named_seed(j, name))
                scores = rng.permutation(special.ndtri(weighted.strata(estimates.size)))
                effects[:, rows.group[:, j] == name] = (estimates["group_sd"][:, j] * scores)[:, None]
            mu += effects * rows.slope[:, j]
        return mu, sigma

    def row_distribution(self, estimates: Estimates[Lives], rows: Ints) -> Distribution:
        table = regression.as_table(estimates.data.take(rows))
        return distribution(
            self.family, *self._parameters(estimates, design.design_of(table, *self._formulas, estimates.learned))
        )

    def life(self, estimates: Estimates[Lives], data: NewData = None) -> Life:
        """Compute the lifetime from new under given conditions, for `Fit.life`.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        data : DataFrame, mapping or path, optional
            A row of covariates for each life. A group that was not fitted, or whose column is left out, is drawn from
            the distribution between groups. By default there is one life, at the terms' means and in a new group.

        Returns
        -------
        Life
            The life, with a unit for each row. It warns of a covariate that lies outside the fitted range.
        """
        learned = estimates.learned
        if data is None:
            own = distribution(self.family, *self._parameters(estimates, design.at_average(learned)))
            text = "This life is at the means of the fitted terms" + ", in a new group" * bool(learned["groups"]) + "."
            return Life((own,), np.zeros((estimates.size, 1)), "new", assumed=((None, text),) * bool(self.used_columns))
        table = regression.as_table(data)
        rows, units = design.design_of(table, *self._formulas, learned), regression.names_of_rows(table, data)
        mu, sigma = np.broadcast_arrays(*self._parameters(estimates, rows))
        laws = tuple(distribution(self.family, mu[:, [j]], sigma[:, [j]]) for j in range(len(units)))
        notes = self._beyond_the_records(estimates, table, np.array(units)) + tuple(
            (None, note) for note in table.source().warnings()
        )
        is_new, is_unnamed = rows.places(learned) < 0, rows.group == NEW_GROUP
        text = "its group was not fitted, so its life is drawn from the spread between groups."
        notes += for_each(np.array(units)[(is_new & ~is_unnamed).any(axis=1)].tolist(), text, Kind.EXTRAPOLATION)
        assumed = ((None, "The rows name no group, so they are taken to belong to one new group."),) * bool(
            is_unnamed.any()
        )
        return Life(laws, np.zeros(mu.shape), "new", units, notes, assumed=assumed)

    def _beyond_the_records(self, estimates: Estimates[Lives], table: Table, units: np.ndarray) -> Notes:
        notes: Notes = ()
        for name, (low, high) in estimates.learned["ranges"].items():
            column = match_column(name, table.frame.columns, table.name)
            require_same_measure(str(estimates.data.column(name).name), column)
            values, slack = table.numbers(column, signed=True), 1e-9 * (high - low)
            text = (
                f"its {name} lies outside the fitted range of {exact(low)} to {exact(high)}, so its life rests on the "
                "formula."
            )
            notes += for_each(
                units[(values < low - slack) | (values > high + slack)].tolist(), text, Kind.EXTRAPOLATION
            )
        return notes

    def tables(self, estimates: Estimates[Lives]) -> dict[str, pd.DataFrame]:
        # The factors and ratios are for one unit of each term. The columns of a spline have none of their own.
        learned, sigma = estimates.learned, estimates["sigma"][:, None]
        beta = estimates["coefficient"] if learned["terms"] else np.empty((estimates.size, 0))
        found = {
            "Coefficients": regression.effects(
                np.column_stack([estimates["intercept"], beta]), ["intercept", *learned["terms"]]
            )
        }
        if plain := [j for j, term in enumerate(learned["terms"]) if not re.search(r"\)\[\d+\]", term)]:
            terms = [learned["terms"][j] for j in plain]
            found["Acceleration factors"] = regression.effects(np.exp(beta[:, plain]), terms)
            if self.family == "weibull" and not learned["spread"]["terms"]:
                found["Hazard ratios"] = regression.effects(np.exp(-beta[:, plain] / sigma), terms)
        if learned["groups"]:
            found["Group effects on log life"] = regression.effects(
                estimates["group_effect"], _group_names(learned), "group"
            )
        return found

    def remark(self, estimates: Estimates[Lives]) -> str:
        return f"The formula is {self.formula}" + f", with the spread {self.spread}" * bool(self.spread) + "."

    def remedy(self, lives: Lives) -> str:
        return "Try another family, a spline or spread=, and see the residual checks of diagnose(fit)."

    def predictive_tests(self, estimates: Estimates[Lives], prior: bool, rng: np.random.Generator) -> Tests:
        """Under a wide prior some row's hazard is always huge, so the prior is judged by simulated ages alone."""
        if not prior:
            return super().predictive_tests(estimates, prior, rng)
        rows = censoring.record_rows(estimates.data)
        rows = rows[weighted.thin(len(rows), MAX_REPLICATED)]
        ages = censoring.observation_scheme(estimates.data, rows).draw(
            self.row_distribution(estimates, rows), estimates.size, rng
        )
        typical, seen = np.median(ages, axis=1), np.median(estimates.data.lower[rows])
        tail = min((typical <= seen).sum(), (typical >= seen).sum())
        return [("the median age at failure or censoring", min(1.0, 2 * (tail + 0.5) / estimates.size))]

    def residual_checks(self, estimates: Estimates[Lives]) -> Iterable[Check]:
        lives, learned = estimates.data, estimates.learned
        surface, _ = self._surface(lives, learned)
        sds = np.median(estimates["group_sd"], axis=0)[surface.term_of] if learned["groups"] else np.empty(0)
        mean, precision = np.hstack([self._stand_ins(dict(estimates.priors), learned), [0 * sds, sds**-2.0]])
        table = regression.as_table(lives)
        numbers = {name: table.numbers(str(lives.column(name).name), signed=True) for name in learned["ranges"]}
        return list(
            residuals.checks(surface, surface.maximum(surface.start(), mean, precision), mean, precision, numbers)
        )

    def mle(self, data: RecordsLike) -> PointEstimate:
        """Compute maximum-likelihood estimates. Random effects are integrated out by Laplace's approximation.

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
            If the likelihood has no maximum, as when a category has no failure.
        """
        lives = self.records(data)
        base.require_maximum(lives)
        learned = design.learn(lives, *self._formulas)
        surface, _ = self._surface(lives, learned)
        mode, sds = surface.with_sds(
            np.zeros(surface.fixed), np.zeros(surface.fixed), 1 / learned["random"]["sd"], 100, 1e-3
        )
        first, fixed = surface.spread.shape[1], surface.fixed
        errors = np.sqrt(np.diag(np.linalg.inv(mode.precision)))[:fixed] * [
            1,
            *learned["spread"]["sd"],
            1,
            *learned["sd"],
        ]
        if not mode.is_settled or errors.max() > UNBOUNDED:
            spared = regression.levels_without_failures(lives, learned["levels"])
            why = f"there is no failure with {listing(spared)}" if spared else "a parameter grows without bound"
            raise DataError(f"No maximum-likelihood estimate exists: {why}. Use fit(), whose prior makes up for that.")
        log_sigma, gamma, log_scale, beta, effects = np.split(mode.point, [1, first, first + 1, fixed])
        single = {
            "intercept": log_scale[0] - beta @ learned["centre"],
            "sigma": np.exp(log_sigma[0]),
            "scale": np.exp(log_scale[0]),
        }
        single |= {"shape": 1 / single["sigma"]} if self.family == "weibull" else {}
        several = {
            "coefficient": (learned, beta),
            "spread_coefficient": (learned["spread"], gamma),
            "group_sd": (learned["random"], sds),
        }
        params = {name: dict(zip(own["terms"], value.tolist())) for name, (own, value) in several.items() if len(value)}
        values = single | {name: value for name, (_, value) in several.items()} | {"group_effect": effects}
        estimates = Estimates({name: np.asarray(value)[None] for name, value in values.items()}, lives, {}, learned)
        loglik = (
            mode.height - np.log(sds[surface.term_of]).sum() - np.linalg.slogdet(mode.precision[fixed:, fixed:])[1] / 2
        )
        method = "laplace" if len(sds) else "newton"
        return PointEstimate(
            {name: float(value) for name, value in single.items()} | params,
            float(loglik),
            method,
            partial(self.life, estimates),
        )


def _with_means(design: Learned) -> str:
    return ", ".join(f"{term} (mean {mean:.6g})" for term, mean in zip(design["terms"], design["centre"])) or "none"
