"""`PHPO`: its settings, its priors and its life."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from bayes_engine.common.display import listing, percent
from bayes_engine.common.errors import DataError, choice, number
from bayes_engine.common.headers import require_same_measure
from bayes_engine.common.notes import Kind, Note, Notes, for_all
from bayes_engine.data import simulate
from bayes_engine.data.lives import Lives
from bayes_engine.data.records import NewData, RecordsLike
from bayes_engine.data.table import match_column
from bayes_engine.inference.equation import Equation
from bayes_engine.inference.estimates import Estimates, Learned
from bayes_engine.inference.point import PointEstimate
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import Problem
from bayes_engine.life import Life, Provenance
from bayes_engine.models.lifetime import anchors, base, likelihood, regression, scale_prior
from bayes_engine.models.lifetime.anchors import Form
from bayes_engine.models.lifetime.phpo import covariates as design_of
from bayes_engine.models.lifetime.phpo import evidence, point
from bayes_engine.models.lifetime.phpo.covariates import Rows
from bayes_engine.models.lifetime.phpo.graph import coordinates, graph
from bayes_engine.numerics import power_law
from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.distributions import PowerLaw

EXTRAPOLATION_SDS = 4.0  # standard deviations from the fitted rows at which a covariate counts as extrapolated


@dataclass(frozen=True)
class PHPO(base.LifeModel):
    r"""Survival regression in the family between proportional hazards (PH) and proportional odds (PO).

    The cumulative hazard at age :math:`t` with the covariates :math:`z` is

    .. math:: H(t \mid z) = \frac{1}{c} \log\left(1 + c \, e^{\alpha + \beta \log t + \gamma \cdot z}\right).

    At :math:`c = 0` this is Weibull proportional hazards, and :math:`e^{\gamma_j}` is the hazard ratio for one unit of
    covariate :math:`j`. At :math:`c = 1` it is log-logistic proportional odds, and :math:`e^{\gamma_j}` is an odds
    ratio. Time-varying covariates are given as (start, stop] rows. The records may mix exact, right-censored,
    left-censored and interval-censored ages, counts of like units, and left truncation. `LifeModel` states the
    likelihood.

    Parameters
    ----------
    covariates : sequence of str, optional
        The columns of the records to regress on. A text column is a category, whose levels are compared with the first.
        A covariate that is constant or collinear with others is dropped with a warning.
    c : float, optional
        A fixed value of :math:`c`. By default it is estimated.
    pca : float or bool, optional
        Regress on the principal components that hold this share of the covariates' variance. True means 0.8, as in Cao,
        Wu and Miao. ``gamma`` is still reported for the original covariates.
    categorical : sequence of str, optional
        The numeric covariates that are to be treated as categories.
    priors : mapping of str to Prior or tuple
        Priors for ``beta``, ``c``, ``gamma`` (for one unit of each covariate or component), and either ``alpha`` or
        ``scale``.

    See Also
    --------
    control_limits : Operate, monitor or remove an engine on its covariates.

    Notes
    -----
    The ``scale`` is the age at which the exponential term is 1 for average covariates. The ``level`` is the exponent
    :math:`\alpha + \beta \log t + \gamma \cdot z` at the failures' mean log age and mean covariates. With
    :math:`s_j` the standard deviation of covariate :math:`j`, or at least 0.3 for a category, the default priors are

    .. math::

        \beta &\sim \text{LogNormal}(\log 1.5, 0.75), & \text{level} &\sim \text{Normal}(-2, 5), \\
        \gamma_j &\sim \text{Normal}(0, 2 / s_j), & c &\sim \text{HalfNormal}(1).

    A prior on ``alpha`` or ``scale`` takes the level's place. Records with no failure get the more cautious
    :math:`\text{scale} \sim \text{LogNormal}(\log T, 2)`, where :math:`T` is their oldest age.

    The mean life is infinite where :math:`\beta \le c`.

    References
    ----------
    Cao, H., Wu, Z. and Miao, J. Modelling method for maintenance decision-making in civil aero engines based on
    multiple state parameters.

    Examples
    --------
    >>> lives = be.simulate.removals(150)
    >>> fit = be.PHPO(be.simulate.PARAMETERS).fit(lives, progress=False)
    >>> fit.summary().index.tolist()[:4]
    ['alpha', 'beta', 'c', 'gamma[dEGT (°C)]']
    """

    covariates: Sequence[str] = ()
    c: float | None = None
    pca: float | None = None
    categorical: Sequence[str] = ()

    signed: ClassVar = ("alpha", "gamma", "level")
    shown: ClassVar = ("alpha", "beta", "c", "gamma", "gamma_pc")
    scaled_priors: ClassVar = ("scale", "level", "gamma", "gamma_pc")
    assumes: ClassVar = (
        "Covariates act linearly on the log scale and hold within each row. One read only at removal is taken to "
        "have held since installation, which biases the fit if it grows with age."
    )

    @classmethod
    def example(cls) -> tuple[Self, pd.DataFrame]:
        return cls(simulate.PARAMETERS), simulate.removals(150, every=1500)

    def __post_init__(self) -> None:
        for name in ("covariates", "categorical"):
            value = getattr(self, name)
            object.__setattr__(self, name, (value,) if isinstance(value, str) else tuple(value))
        if not self.covariates or len(set(self.covariates)) < len(self.covariates):
            raise DataError("PHPO needs covariates=[...], each named once. With none, use Weibull.")
        if stray := set(self.categorical) - set(self.covariates):
            raise DataError(f"categorical names {listing(sorted(stray))}, which covariates does not.")
        if self.c is not None:
            number("c", self.c, least=0)
        if isinstance(self.pca, bool):
            object.__setattr__(self, "pca", 0.8 if self.pca else None)
        if self.pca is not None and number("pca", self.pca, above=0) > 1:
            raise DataError(f"pca is the share of variance to keep, at most 1, not {self.pca}.")
        super().__post_init__()

    @property
    def prior_names(self) -> tuple[str, ...]:
        return ("alpha", "scale", "beta", "gamma") + (("c",) if self.c is None else ()) + anchors.named(self.priors)

    @property
    def used_columns(self) -> tuple[str, ...]:
        return tuple(self.covariates)

    @property
    def has_covariates(self) -> bool:
        return True

    @property
    def label(self) -> str:
        named: dict[float | None, str] = {None: "PH-PO", 0: "PH", 1: "PO"}
        return named.get(self.c, f"PH-PO with c = {self.c}")

    def equations(self, estimates: Estimates[Lives]) -> list[Equation]:
        design = estimates.learned
        linear = r"\exp(\alpha + \beta \log t + \gamma \cdot z)"
        hazard = linear if self.c == 0 else rf"\log\left(1 + c \, {linear}\right) / c"
        fixed = f", and c is fixed at {self.c:g}" if self.c else ""
        terms = ", ".join(design["terms"])
        found = [Equation(rf"-\log S(t) = {hazard}", f"The cumulative hazard. The covariates z are {terms}{fixed}.")]
        if "alpha" not in self.priors:
            means = ", ".join(f"{mean:.6g}" for mean in design["centre"])
            intercept = r"\alpha = -\beta \log \mathrm{scale} - \gamma \cdot \bar{z}"
            found.append(
                Equation(intercept, f"The intercept follows from the scale. The covariates' means are {means}.")
            )
        if scale_prior.LEVEL in estimates.priors:
            level = r"\mathrm{level} = \alpha + \beta \log t_0 + \gamma \cdot z_0"
            typical = ", ".join(f"{value:.6g}" for value in design["pivot"])
            words = f"Its prior sets that of the scale. t₀ is {np.exp(design['log_typical']):.6g}, and z₀ is {typical}."
            found.append(Equation(level, f"The exponent at the failures' typical age and covariates. {words}"))
        if self.pca is not None:
            columns = "; ".join(", ".join(f"{value:.5g}" for value in column) for column in design["loadings"].T)
            effects = r"\gamma = W \, \mathrm{gamma\_pc}"
            found.append(
                Equation(effects, f"The effects follow from the principal components. W has the columns {columns}.")
            )
        return [*found, *anchors.equations(estimates, ", at the covariates' means"), *base.LIKELIHOOD]

    def problem(self, data: Lives) -> Problem:
        design = design_of.learn(data, self.covariates, self.categorical, self.pca)
        initial = base.initial_weibull(data)
        inputs = coordinates(data, design)
        sd = inputs.pop("sd")
        ages = base.middle_ages(data)[data.failed] if data.failures else data.last.max(keepdims=True)
        weights = data.count[data.failed] if data.failures else None
        inputs["log_typical"] = np.array(np.average(np.log(ages), weights=weights))
        design |= {"log_typical": float(inputs["log_typical"]), "pivot": inputs["pivot"]}
        inputs |= {"loadings": design["loadings"], "centre": design["centre"], "c_fixed": np.array(float(self.c or 0))}
        start = {
            "beta": initial.shape,
            "alpha_offset" if "alpha" in self.priors else "scale_offset": initial.log_hazard(data),
            "gamma_offset" if self.pca is None else "gamma_pc_offset": np.zeros(len(sd)),
        }
        if self.c is None:
            start["c"] = 0.5
        coords = {"covariate": design["terms"]}
        if self.pca is not None:
            coords["component"] = [f"PC{j + 1}" for j in range(len(sd))]
        options = {
            "c": "free" if self.c is None else "fixed" if self.c else "zero",
            "pca": self.pca is not None,
            "alpha": "alpha" in self.priors,
        }
        found = Problem(
            graph,
            options,
            inputs | likelihood.inputs_of(data) | {"log_reference": np.log(initial.reference)},
            self._priors(data, sd),
            start,
            coords,
            jitter=0.3,
            learned=design,
            notes=evidence.notes(data, design),
            by_record=(*likelihood.BY_RECORD, "regressors"),
        )
        return base.anchored(found, data)

    def _priors(self, data: Lives, sd: Array) -> dict[str, Prior]:
        """The given priors over the defaults, for inputs of these spreads."""
        priors = {"beta": base.SHAPE_PRIOR, "gamma": Prior("Normal", mu=0.0, sigma=2 / sd)}
        if "alpha" not in self.priors:
            priors |= scale_prior.chosen("scale", self.priors, data)
        if self.c is None:
            priors["c"] = Prior("HalfNormal", sigma=1.0)
        priors |= self.priors
        if any(np.size(value) not in (1, len(sd)) for value in priors["gamma"].arrays.values()):
            raise DataError(f"The prior for gamma must have one value, or one for each of the {len(sd)} terms.")
        if any(value.shape == (1,) for value in priors["gamma"].arrays.values()):
            single = {name: value.squeeze()[()] for name, value in priors["gamma"].arrays.items()}
            priors["gamma"] = Prior(priors["gamma"].distribution, **single) if len(sd) > 1 else priors["gamma"]
        if self.pca is not None:
            priors["gamma_pc"] = priors.pop("gamma")
        return priors

    def complete(self, estimates: Estimates[Lives], rng: np.random.Generator) -> dict[str, Array]:
        design = estimates.learned
        name = "gamma" if self.pca is None else "gamma_pc"
        effects = estimates.priors[name].frozen().ppf(rng.random((estimates.size, design["loadings"].shape[1])))
        values = {name: effects, "gamma": effects @ design["loadings"].T}
        beta = estimates["beta"]
        if scale_prior.LEVEL in estimates.priors:
            log_age = design["log_typical"] + values["gamma"] @ (design["pivot"] - design["centre"]) / beta
            values |= scale_prior.implied("scale", estimates, log_age, 1 / beta)
        c = self.transformation(estimates)
        values |= anchors.implied("scale", estimates, Form(1 / beta, None if c is None else c[:, 0]))
        if "alpha" not in estimates.priors:
            scale = values["scale"] if "scale" in values else estimates["scale"]
            values["alpha"] = -beta * np.log(scale) - values["gamma"] @ design["centre"]
        return values

    def remedy(self, lives: Lives) -> str:
        first = "Try another covariate" if self.c is None else "Try PHPO with c=None"
        return f"{first}, or FlexibleHazard() to see how the hazard bends with age."

    def unlike(self, learned: Learned, earlier: Learned) -> tuple[str, ...]:
        """The components follow the covariates, and the scale and any anchor are at their means."""
        return (
            ()
            if np.array_equal(learned["centre"], earlier["centre"])
            else ("scale", "gamma_pc", *anchors.named(self.priors))
        )

    def remark(self, estimates: Estimates[Lives]) -> str:
        shares = estimates.learned.get("shares")
        return "" if shares is None else f"Principal components hold {', '.join(map(percent, shares))} of the variance."

    def tables(self, estimates: Estimates[Lives]) -> dict[str, pd.DataFrame]:
        # The effect of one unit of each covariate. Unless c is 0, its hazard ratio holds only while few have failed.
        gamma, terms = estimates["gamma"], estimates.learned["terms"]
        ratios = "Hazard ratios" if self.c == 0 else "Odds ratios" if self.c == 1 else "Hazard ratios at early ages"
        return {
            "Coefficients": regression.effects(gamma, terms),
            "Acceleration factors": regression.effects(np.exp(-gamma / estimates["beta"][:, None]), terms),
            ratios: regression.effects(np.exp(gamma), terms),
        }

    def transformation(self, estimates: Estimates[Lives]) -> Array | None:
        """Give the transformation parameter :math:`c`.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.

        Returns
        -------
        numpy.ndarray or None
            Its values as (sample, 1), or None if it is fixed at 0.
        """
        if self.c == 0:
            return None
        c = estimates["c"] if self.c is None else np.full(estimates.size, float(self.c))
        return np.maximum(c, power_law.SMALLEST_C)[:, None]

    def terms(self, estimates: Estimates[Lives], rows: Rows) -> Array:
        """Make the design matrix of some rows of covariates.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        rows : Lives, DataFrame, mapping or path
            The covariates, in the units of the fitted ones.

        Returns
        -------
        numpy.ndarray
            The values that ``gamma`` multiplies, as (row, term).
        """
        table = design_of.as_table(rows)
        for name in estimates.learned["levels"]:
            new = match_column(name, table.frame.columns, table.name)
            require_same_measure(str(estimates.data.column(name).name), new)
        return design_of.terms_of(estimates.learned, table)

    def distribution(self, estimates: Estimates[Lives], terms: Array) -> PowerLaw:
        """Give the life distribution at some covariates.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        terms : numpy.ndarray
            The design matrix, from `terms`.

        Returns
        -------
        PowerLaw
            The distribution in each sample, with a column for each row.
        """
        eta = estimates["alpha"][:, None] + estimates["gamma"] @ terms.T
        return PowerLaw(eta, estimates["beta"][:, None], self.transformation(estimates))

    def kinks(self, estimates: Estimates[Lives]) -> Array | None:
        return np.empty(0)

    def row_distribution(self, estimates: Estimates[Lives], rows: Ints) -> PowerLaw:
        return self.distribution(estimates, self.terms(estimates, estimates.data.take(rows)))

    def extrapolated(self, estimates: Estimates[Lives], terms: Array) -> list[tuple[int, str]]:
        """Find the rows that lie outside the fitted covariates and more than four standard deviations from their mean.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        terms : numpy.ndarray
            The design matrix, from `terms`.

        Returns
        -------
        list of (int, Note)
            The index of each such row, with a warning.
        """
        design = estimates.learned
        fitted = self.terms(estimates, estimates.data)
        far = np.abs(terms - design["centre"]) > EXTRAPOLATION_SDS * design["sd"]
        far &= (terms < fitted.min(axis=0)) | (terms > fitted.max(axis=0))
        return [
            (int(i), Note(f"{design['terms'][j]} lies far outside the fitted rows.", Kind.EXTRAPOLATION))
            for i, j in np.argwhere(far)
        ]

    def life(self, estimates: Estimates[Lives], data: NewData = None) -> Life:
        """Compute the lifetime from new at covariates that stay fixed, for `Fit.life`.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        data : DataFrame, mapping or path, optional
            Rows of covariates. Each becomes a unit, named by a unit column, else by the DataFrame's index, else by its
            position. By default there is one life, at the average covariates.

        Returns
        -------
        Life
            The life. If the fitted covariates change with age, it has a grave warning and gives no decision.
        """
        held = self._held_fixed(estimates)
        if data is None:
            average = self.distribution(estimates, estimates.learned["centre"][None])
            return Life((average,), np.zeros((estimates.size, 1)), "new", provenance=Provenance(notes=held))
        table = design_of.as_table(data)
        regression.require_every_row(table, data)
        terms = self.terms(estimates, table)
        units = regression.names_of_rows(table, data)
        distribution = self.distribution(estimates, terms)
        distributions = tuple(
            PowerLaw(distribution.eta[:, j : j + 1], distribution.beta, distribution.c) for j in range(len(terms))
        )
        notes: Notes = tuple((units[row], text) for row, text in self.extrapolated(estimates, terms))
        notes += tuple((None, note) for note in table.source().warnings())
        return Life(
            distributions, np.broadcast_to(0.0, distribution.eta.shape), "new", units, Provenance(notes=held + notes)
        )

    def _held_fixed(self, estimates: Estimates[Lives]) -> Notes:
        """A warning where the covariates are readings of wear, which no engine keeps for life."""
        if not (moving := evidence.changing_with_age(estimates.data, estimates.learned)):
            return ()
        text = (
            f"In the records, age brings a change in {listing(moving)}, and this life holds the covariates fixed from "
            "new. No engine keeps them so. Use control_limits for this fit. For other decisions fit a Weibull, or use "
            "only covariates that are known at installation."
        )
        return for_all(text, Kind.MISUSE)

    def mle(self, data: RecordsLike, method: str = "gradient", seed: int = 1) -> PointEstimate:
        """Compute maximum-likelihood estimates.

        Parameters
        ----------
        data : Lives, DataFrame or path
            The life data.
        method : {"gradient", "differential_evolution", "cross_entropy"}, default "gradient"
            The optimiser. Differential evolution stands in for the genetic algorithm of Cao, Wu and Miao.
        seed : int, default 1
            The seed of the random numbers. The same seed gives the same result on the same machine.

        Returns
        -------
        PointEstimate
            The estimates, their log-likelihood, and the life that they imply.

        Raises
        ------
        DataError
            If the likelihood has no maximum, as when a covariate separates the failures from the other units.
        """
        choice("method", method, ("gradient", "differential_evolution", "cross_entropy"))
        lives = self.records(data)
        base.require_maximum(lives)
        problem = self.problem(lives)
        evidence.require_finite_effects(lives, problem.learned)
        params, gamma, loglik = point.most_likely(lives, problem, self.c, method, seed)
        values = {name: np.array([value]) for name, value in params.items()} | {"gamma": gamma[None]}
        effects = dict(zip(problem.learned["terms"], gamma.tolist()))
        life = partial(self.life, Estimates(values, lives, {}, problem.learned))
        return PointEstimate({**params, "gamma": effects}, loglik, method, life)
