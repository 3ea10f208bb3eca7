"""`PHPO`: its settings, its priors and its life."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from bayes_engine.data import columns, simulate
from bayes_engine.data.lives import Lives
from bayes_engine.data.records import NewData, RecordsLike
from bayes_engine.data.table import match_column
from bayes_engine.display import listing, percent
from bayes_engine.errors import DataError, choice, number
from bayes_engine.headers import require_same_measure
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.point import PointEstimate
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import Problem
from bayes_engine.life import Life
from bayes_engine.models import life_data, life_graph
from bayes_engine.models.phpo import covariates as design_of
from bayes_engine.models.phpo import evidence, point
from bayes_engine.models.phpo.covariates import Rows
from bayes_engine.models.phpo.graph import coordinates, graph
from bayes_engine.notes import Kind, Note, Notes, for_all
from bayes_engine.numerics import hazards
from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.laws import PowerLaw

FAR = 4.0  # standard deviations from the fitted rows at which a covariate counts as extrapolated


@dataclass(frozen=True)
class PHPO(life_data.LifeModel):
    """H(t | z) = log1p(c exp(alpha + beta log t + gamma . z)) / c.

    Parameters
    ----------
    covariates : columns of the Lives. Text columns are categories, compared with their first level.
    c : None to estimate it; 0 is Weibull proportional hazards, and 1 log-logistic proportional odds.
    pca : regress on the principal components that hold this share of the variance; True is the paper's 0.8.
    categorical : numeric columns that are categories.
    priors : for `beta`, `c`, `gamma` (per unit of each covariate, or of each component), and either `alpha` or
        `scale`, the age at which exp(alpha + beta log t + gamma . z) is 1 for average covariates.
    """

    covariates: Sequence[str] = ()
    c: float | None = None
    pca: float | None = None
    categorical: Sequence[str] = ()

    signed: ClassVar = ("alpha", "gamma")
    shown: ClassVar = ("alpha", "beta", "c", "gamma", "gamma_pc")
    assumes: ClassVar = (
        "Covariates act linearly on the log scale and hold within each row. One read only at removal is taken to "
        "have held since installation, which biases the fit if it grows with age."
    )

    @classmethod
    def example(cls) -> tuple[Self, pd.DataFrame]:
        return cls(simulate.PARAMETERS), simulate.removals(150)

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
        if {"alpha", "scale"} <= set(self.priors):
            raise DataError("alpha and scale fix each other. Give a prior for one of them.")

    @property
    def prior_names(self) -> tuple[str, ...]:
        return ("alpha", "scale", "beta", "gamma") + (("c",) if self.c is None else ())

    @property
    def used_columns(self) -> tuple[str, ...]:
        return tuple(self.covariates)

    @property
    def label(self) -> str:
        named: dict[float | None, str] = {None: "PH-PO", 0: "PH", 1: "PO"}
        return named.get(self.c, f"PH-PO with c = {self.c}")

    def problem(self, data: Lives) -> Problem:
        design = design_of.learn(data, self.covariates, self.categorical, self.pca)
        rough = life_data.rough_weibull(data)
        inputs = coordinates(data, design)
        sd = inputs.pop("sd")
        inputs |= {"loadings": design["loadings"], "centre": design["centre"], "c_fixed": np.array(float(self.c or 0))}
        start = {
            "beta": rough.shape,
            "alpha_offset" if "alpha" in self.priors else "scale_offset": rough.log_hazard(data),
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
        return Problem(
            graph,
            options,
            inputs | life_graph.inputs_of(data) | {"log_reference": np.log(rough.reference)},
            self._priors(data, sd),
            start,
            coords,
            jitter=0.3,
            learned=design,
            notes=evidence.notes(data, design),
            by_record=(*life_graph.BY_RECORD, "regressors"),
        )

    def _priors(self, data: Lives, sd: Array) -> dict[str, Prior]:
        """The given priors over the defaults, for inputs of these spreads."""
        priors = {"beta": life_data.SHAPE_PRIOR, "gamma": Prior("Normal", mu=0.0, sigma=2 / sd)}
        if "alpha" not in self.priors:
            priors["scale"] = life_data.scale_prior(data)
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
        if "scale" in estimates.values:
            values["alpha"] = -estimates["beta"] * np.log(estimates["scale"]) - values["gamma"] @ design["centre"]
        return values

    def remedy(self, lives: Lives) -> str:
        first = "Try another covariate" if self.c is None else "Try PHPO with c=None"
        return f"{first}, or FlexibleHazard() to see how the hazard bends with age."

    def remark(self, estimates: Estimates[Lives]) -> str:
        shares = estimates.learned.get("shares")
        return "" if shares is None else f"Principal components hold {', '.join(map(percent, shares))} of the variance."

    def transformation(self, estimates: Estimates[Lives]) -> Array | None:
        """c as (sample, 1), or None where it is fixed at 0."""
        if self.c == 0:
            return None
        c = estimates["c"] if self.c is None else np.full(estimates.size, float(self.c))
        return np.maximum(c, hazards.SMALLEST_C)[:, None]

    def terms(self, estimates: Estimates[Lives], rows: Rows) -> Array:
        """The covariates of any rows, as `gamma` multiplies them."""
        table = design_of.as_table(rows)
        for name in estimates.learned["levels"]:
            new = match_column(name, table.frame.columns, table.name)
            require_same_measure(str(estimates.data.column(name).name), new)
        return design_of.terms_of(estimates.learned, table)

    def law(self, estimates: Estimates[Lives], terms: Array) -> PowerLaw:
        """The law at these covariates, with a column for each row."""
        eta = estimates["alpha"][:, None] + estimates["gamma"] @ terms.T
        return PowerLaw(eta, estimates["beta"][:, None], self.transformation(estimates))

    def row_law(self, estimates: Estimates[Lives], rows: Ints) -> PowerLaw:
        return self.law(estimates, self.terms(estimates, estimates.data.take(rows)))

    def extrapolated(self, estimates: Estimates[Lives], terms: Array) -> list[tuple[int, str]]:
        """The rows that lie far outside the fitted covariates, each with a warning."""
        design = estimates.learned
        fitted = self.terms(estimates, estimates.data)
        far = np.abs(terms - design["centre"]) > FAR * design["sd"]
        far &= (terms < fitted.min(axis=0)) | (terms > fitted.max(axis=0))
        return [
            (int(i), Note(f"{design['terms'][j]} lies far outside the fitted rows.", Kind.EXTRAPOLATION))
            for i, j in np.argwhere(far)
        ]

    def life(self, estimates: Estimates[Lives], data: NewData = None) -> Life:
        """A unit for each row of covariates, which are held fixed for life; with no rows, the average engine.

        Units are named by a unit column, else by a DataFrame's index, else by their place.
        """
        held = self._held_fixed(estimates)
        if data is None:
            average = self.law(estimates, estimates.learned["centre"][None])
            return Life((average,), np.zeros((estimates.size, 1)), "new", notes=held)
        table = design_of.as_table(data)
        terms = self.terms(estimates, table)
        named = [table.text(column) for column in columns.unit_columns(table.frame.columns)]
        named += [data.index.astype(str)] if isinstance(data, pd.DataFrame) and len(data) == len(terms) else []
        units = next(tuple(map(str, n)) for n in [*named, range(len(terms))] if len(set(n)) == len(terms))
        law = self.law(estimates, terms)
        laws = tuple(PowerLaw(law.eta[:, j : j + 1], law.beta, law.c) for j in range(len(terms)))
        notes: Notes = tuple((units[row], text) for row, text in self.extrapolated(estimates, terms))
        notes += tuple((None, note) for note in table.source().warnings())
        return Life(laws, np.broadcast_to(0.0, law.eta.shape), "new", units, held + notes)

    def _held_fixed(self, estimates: Estimates[Lives]) -> Notes:
        """A warning where the covariates are readings of wear, which no engine keeps for life."""
        if not (moving := evidence.changing_with_age(estimates.data, estimates.learned)):
            return ()
        text = (
            f"In the records, age brings a change in {listing(moving)}, and this life holds the covariates fixed from "
            "new. It is not the life of a new engine, so do not rely on a replacement age, a module plan or a stock "
            "made from it. For those fit a Weibull, or use only covariates that are known at installation."
        )
        return for_all(text, Kind.MISUSE)

    def mle(self, data: RecordsLike, method: str = "gradient", seed: int = 1) -> PointEstimate:
        """Maximum likelihood by "gradient", or by "differential_evolution" in place of the paper's genetic
        algorithm."""
        choice("method", method, ("gradient", "differential_evolution", "cross_entropy"))
        lives = self.records(data)
        life_data.require_maximum(lives)
        problem = self.problem(lives)
        evidence.require_finite_effects(lives, problem.learned)
        params, gamma, loglik = point.most_likely(lives, problem, self.c, method, seed)
        values = {name: np.array([value]) for name, value in params.items()} | {"gamma": gamma[None]}
        effects = dict(zip(problem.learned["terms"], gamma.tolist()))
        life = partial(self.life, Estimates(values, lives, {}, problem.learned))
        return PointEstimate({**params, "gamma": effects}, loglik, method, life)
