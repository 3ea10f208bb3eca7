"""`AFT`: its settings, and the problem that it hands to the sampler."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from bayes_engine.common.display import listing, sentences
from bayes_engine.common.errors import DataError, choice
from bayes_engine.common.notes import Kind, Notes, for_all
from bayes_engine.data import simulate
from bayes_engine.data.lives import Lives
from bayes_engine.data.records import NewData, RecordsLike
from bayes_engine.inference.check import Check, Tests
from bayes_engine.inference.equation import Equation
from bayes_engine.inference.estimates import Estimates, Learned
from bayes_engine.inference.given_priors import Support
from bayes_engine.inference.point import PointEstimate
from bayes_engine.inference.problem import Problem
from bayes_engine.life import Life
from bayes_engine.models.lifetime import anchors, base, censoring, likelihood, regression, scale_prior
from bayes_engine.models.lifetime.aft import changes, graph, point, prediction, residuals, summaries
from bayes_engine.models.lifetime.aft.mode import distribution, surface_of
from bayes_engine.models.lifetime.aft.priors import SCALE_SD, SIGNED, scale_anchors, stand_ins, with_defaults
from bayes_engine.models.lifetime.formulas import design, term_priors
from bayes_engine.models.lifetime.formulas.factors import COLUMN
from bayes_engine.models.lifetime.formulas.formula import Formula, Formulas, parse
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array, Flags, Ints
from bayes_engine.numerics.distributions import Distribution

LABELS = {"weibull": "Weibull", "lognormal": "Lognormal", "loglogistic": "Log-logistic"}
MAX_REPLICATED = 1000  # records, in the check of the prior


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
        category, whose first level in alphabetical order is the base unless ``C`` names another.
        ``a:b`` is an interaction, and ``a * b`` adds the
        main effects. ``(1 | g)`` is a random intercept, and ``(1 + x | g)`` adds a random slope. A name with spaces
        goes between backticks. The terms are those that R and lme4 give. The Notes list the functions that a formula
        may call; it can run no other code.
    family : {"weibull", "lognormal", "loglogistic"}, default "weibull"
        The distribution of life.
    spread : str, optional
        A formula for :math:`\log \sigma`, with no random effects. By default :math:`\sigma` is constant.
    time_varying : {"hazard"}, optional
        How to read a covariate that changes between a unit's (start, stop] rows, which by default is refused. With
        "hazard", each row has the hazard of a unit that had its covariates from new, so earlier stress leaves no
        damage. This is not the cumulative exposure model.
    priors : mapping of str to Prior or tuple
        Priors to use in place of the defaults, by parameter name. A pair of numbers stands for the prior that has 90%
        of its mass between them. A term's name, such as ``"log(stress)"`` or ``"rating=27k"``, gives the prior of its
        coefficient: the change in log life for one unit of that term. A category's name serves each of its levels. A
        B-life or a reliability in place of ``scale`` is that at the terms' means, with no random effect.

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
    ``I(x ** 2)``                 arithmetic; a comparison gives a category with two levels
    ``C(x)``, ``factor(x)``       a number taken as a category
    ``C(x, base='27k')``          a category with this base level; also ``relevel(x, ref='27k')``
    ``center(x)``, ``scale(x)``   the column less its mean, and that over its standard deviation
    ``poly(x, degree=2)``         centred powers of the standardised column
    ``ns(x, df=3)``               a natural cubic spline
    ``bs(x, df=4)``               a cubic B-spline; both splines go straight on beyond the records
    ``ns(x, knots=[40, 80])``     either spline with these inner knots, and outer ones at the ends
    ============================  ==================================================================

    The parameter ``scale`` is :math:`\exp(\text{intercept} + \bar x \cdot \beta)`, and ``sigma`` is :math:`\sigma` at
    the terms' means. With :math:`m` and :math:`d` the mean and the standard deviation of the log ages, and :math:`s`
    the standard deviation of a term, or at least 0.3 for a category, the default priors are

    .. math::

        \text{scale} &\sim \text{LogNormal}\left(m + 1, \sqrt{9 + (r \cdot \text{sigma})^2}\right), &
        \text{sigma} &\sim \text{LogNormal}(\log 0.6, 1), \\
        \text{coefficient} &\sim \text{Normal}(0, 2.5 \max(d, 1) / s), &
        \text{spread\_coefficient} &\sim \text{Normal}(0, 1 / s), \\
        u_g &\sim \text{Normal}(0, \text{group\_sd}), &
        \text{group\_sd} &\sim \text{HalfNormal}(\max(d, 1) / s).

    Here :math:`r` is the logarithm of the number of units for each failure, or 0 if there is no failure. It lets the
    scale lie far beyond records in which few units fail. ``scale_score`` is the standard normal variable behind that
    prior.

    A group's intercept and slopes are independent. In ``(1 + x | g)`` they are so at the mean of ``x``, whereas lme4
    estimates their correlation. In ``(1 + x || g)`` they are so at ``x = 0``, as in lme4.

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
    time_varying: str | None = None

    signed: ClassVar = SIGNED
    shown: ClassVar = ("intercept", "coefficient", "sigma", "shape", "spread_coefficient", "group_sd", "scale")
    scaled_priors: ClassVar = ("scale", scale_prior.SCORE, "coefficient", "spread_coefficient", "group_sd")
    assumes: ClassVar = (
        "Covariates that are fixed for a unit's life stretch its time by a constant factor. Censoring is "
        "non-informative. A new group is like the fitted ones, and a group's random effects are independent."
    )

    @classmethod
    def example(cls) -> tuple[Self, pd.DataFrame]:
        return cls("rating + arrhenius(temperature) + (1 | operator)"), simulate.regression()

    @classmethod
    def _from_saved(cls, **settings: object) -> Self:
        """A saved fit names its own terms, so it predicts even if its formula could not be fitted again."""
        model = cls.__new__(cls)
        vars(model).update(settings)
        return model

    def __post_init__(self) -> None:
        if not isinstance(self.formula, str) or not isinstance(self.spread, str | None):
            raise DataError('A formula is text, such as "log(stress) + (1 | batch)".')
        choice("family", self.family, LABELS)
        choice("time_varying", self.time_varying, (None, "hazard"))
        for formula in self._formulas:
            formula.require_sound()
        if self._formulas[1].random:
            raise DataError("The formula in spread= cannot have random effects.")
        super().__post_init__()
        term_priors.require_one_way(self.priors, self._of_terms)

    @property
    def _of_terms(self) -> tuple[str, ...]:
        return term_priors.named(self.priors, self._formulas[0], self.shown)

    def _support(self, name: str) -> Support:
        return "real" if name in self._of_terms else super()._support(name)

    def given_elements(self, name: str, learned: Learned) -> Flags:
        return term_priors.are_given(self._of_terms * (name == term_priors.ALL), learned["terms"])

    def unlike(self, learned: Learned, earlier: Learned) -> tuple[str, ...]:
        found = design.unlike(learned, earlier)
        return found + anchors.named(self.priors) * ("scale" in found)

    @property
    def _formulas(self) -> Formulas:
        return parse(self.formula), Formula() if self.spread is None else parse(self.spread)

    @property
    def prior_names(self) -> tuple[str, ...]:
        location, spread = self._formulas
        optional = {"coefficient": location.fixed, "spread_coefficient": spread.fixed, "group_sd": location.random}
        usual = "scale", "sigma", *(name for name, terms in optional.items() if terms)
        return usual + anchors.named(self.priors) + self._of_terms

    @property
    def used_columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for one in self._formulas for name in one.columns()))

    @property
    def has_covariates(self) -> bool:
        return bool(self.used_columns)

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
        if self.time_varying is None:
            changes.require_fixed(lives, self.used_columns)
        return lives

    def equations(self, estimates: Estimates[Lives]) -> list[Equation]:
        first, *others = summaries.equations(self.family, estimates.learned)
        return [first, *scale_prior.score_equation(estimates, SCALE_SD, r"\cdot \mathrm{sigma}"), *others]

    def problem(self, data: Lives) -> Problem:
        of_scale = scale_anchors(data)
        learned: Learned = {**design.learn(data, *self._formulas), **of_scale}
        surface, rows = surface_of(self.family, self._formulas, data, learned)
        priors = with_defaults(self.priors, data, learned, self._of_terms)
        terms = {"term": learned, "spread_term": learned["spread"], "random_term": learned["random"]}
        coords = {dim: own["terms"] for dim, own in terms.items() if own["terms"]}
        sds = (
            np.broadcast_to(priors["group_sd"].frozen().median(), len(learned["groups"]))
            if learned["groups"]
            else np.empty(0)
        )
        mean, precision = stand_ins(priors, learned)
        mode, sds = surface.with_sds(mean, precision, sds, 3, 0.2)
        start = {"sigma": np.exp(mode.point[0]), "scale_offset": 0.0}
        for name, dim in (("coefficient", "term"), ("spread_coefficient", "spread_term")):
            start |= {f"{name}_offset": np.zeros(len(coords[dim]))} if dim in coords else {}
        if len(sds):
            coords["group"] = design.group_names(learned)
            start |= {"group_sd": sds, "group_effect_offset": np.zeros(len(surface.term_of))}
        by_record = {
            "location": rows.location,
            "spread": rows.spread,
            "slope": rows.slope,
            "place": rows.places(learned),
        }
        inputs = by_record | graph.coordinates(surface, mode, sds) | of_scale | {"centre": learned["centre"]}
        inputs |= term_priors.bounds(priors, len(learned["terms"]))
        inputs = {name: value for name, value in inputs.items() if np.size(value)}
        found = Problem(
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
            notes=base.evidence_notes(data)
            + regression.spared_notes(data, learned["levels"])
            + design.spared_notes(data, self._formulas[0], learned),
            by_record=(*likelihood.BY_RECORD, *(name for name in by_record if name in inputs)),
        )
        return base.anchored(found, data)

    def complete(self, estimates: Estimates[Lives], rng: np.random.Generator) -> dict[str, Array]:
        learned, size = estimates.learned, estimates.size
        values = {"shape": 1 / estimates["sigma"]} if self.family == "weibull" else {}
        shift = estimates["coefficient"] @ learned["centre"] if learned["terms"] else 0.0
        if learned["groups"]:
            sds = np.repeat(estimates["group_sd"], list(map(len, learned["groups"])), axis=1)
            values["group_effect"] = sds * rng.standard_normal((size, sds.shape[1]))
        values |= scale_prior.implied_by_score(estimates, SCALE_SD, graph.form_of(self.family, estimates["sigma"]))
        return values | {"intercept": np.log(values["scale"] if "scale" in values else estimates["scale"]) - shift}

    def kinks(self, estimates: Estimates[Lives]) -> Array | None:
        return np.empty(0)

    def row_distribution(self, estimates: Estimates[Lives], rows: Ints) -> Distribution:
        table = regression.as_table(estimates.data.take(rows))
        return distribution(
            self.family, *prediction.parameters(estimates, design.design_of(table, *self._formulas, estimates.learned))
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

        Raises
        ------
        DataError
            If a row has a missing value, or a level or a combination of levels whose life the records cannot estimate.
        """
        return prediction.life_at(estimates, data, self.family, self._formulas)

    def tables(self, estimates: Estimates[Lives]) -> dict[str, pd.DataFrame]:
        return summaries.tables(self.family, estimates)

    def remark(self, estimates: Estimates[Lives]) -> str:
        dropped = estimates.learned["dropped"]
        return sentences(
            f"The formula is {self.formula}" + f", with the spread {self.spread}" * bool(self.spread) + ".",
            f"The records cannot tell {listing(dropped)} from the other terms, so it is left out." * bool(dropped),
            changes.BY_HAZARD * bool(changes.first_change(estimates.data, self.used_columns)),
        )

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

    def _at_mode(self, estimates: Estimates[Lives]) -> residuals.AtMode:
        lives, learned = estimates.data, estimates.learned
        surface, _ = surface_of(self.family, self._formulas, lives, learned)
        sds = np.median(estimates["group_sd"], axis=0)[surface.term_of] if learned["groups"] else np.empty(0)
        mean, precision = np.hstack([stand_ins(estimates.priors, learned), [0 * sds, sds**-2.0]])
        table = regression.as_table(lives)
        numbers = {name: table.numbers(str(lives.column(name).name), signed=True) for name in learned["ranges"]}
        return residuals.AtMode(surface, surface.maximum(surface.start(), mean, precision), mean, precision, numbers)

    def residual_checks(self, estimates: Estimates[Lives]) -> Iterable[Check]:
        return list(residuals.checks(self._at_mode(estimates)))

    def fit_warnings(self, estimates: Estimates[Lives]) -> Notes:
        """Also reject the fit if the records depart clearly and far from the formula."""
        notes = super().fit_warnings(estimates)
        for check in residuals.formula_checks(self._at_mode(estimates)) if estimates.learned["terms"] else ():
            text = f"{self.label} does not fit these records. {check.evidence} {check.remedy}"
            notes += () if check.ok else for_all(text, Kind.MISFIT)
        return notes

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
        return point.maximum_likelihood(self.family, self._formulas, self.records(data))
