"""The proportional hazards - proportional odds regression (Cao, Wu and Miao)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayes_engine.data import columns
from bayes_engine.data.lives import Lives
from bayes_engine.data.table import match_column
from bayes_engine.display import listing, percent
from bayes_engine.errors import DataError, choice, number
from bayes_engine.headers import require_same_measure
from bayes_engine.inference.fit import Estimates
from bayes_engine.inference.point import PointEstimate, maximise
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import Problem, shipped
from bayes_engine.life import Life
from bayes_engine.models import covariates as design_of
from bayes_engine.models import life_data
from bayes_engine.numerics import hazards
from bayes_engine.numerics.laws import PowerLaw
from bayes_engine.numerics.weighted import Array

FAR = 4.0  # standard deviations from the fitted rows at which a covariate counts as extrapolated


@shipped
def _graph(g: Any) -> None:
    pm, pt, data = g.pm, g.pt, g.data
    beta = g.variable("beta")
    c = g.variable("c") if g.options["c"] == "free" else data["c_fixed"] if g.options["c"] == "fixed" else None
    # The sampler sees uncorrelated effects, and log g at a typical age and typical covariates.
    level, white = g.free("log_hazard"), g.free("effect_offset")
    effects = (data["unwhiten"] * white).sum(axis=1)
    gamma = (data["loadings"] * effects).sum(axis=1)
    if g.options["pca"]:
        g.carry("gamma_pc", effects, dims="component")
        pm.Deterministic("gamma", gamma, dims="covariate")
    else:
        g.carry("gamma", gamma, dims="covariate")
    alpha = level - beta * data["log_reference"] - (gamma * data["pivot"]).sum()
    log_scale = -(alpha + (gamma * data["centre"]).sum()) / beta
    if g.options["alpha"]:
        g.carry("alpha", alpha)
        pm.Deterministic("scale", pt.exp(log_scale))
    else:
        pm.Deterministic("alpha", alpha)
        g.carry("scale", pt.exp(log_scale), log_scale - pt.log(beta))
    eta = level + (data["white"] * white).sum(axis=1)
    pm.Potential("records", hazards.total(data, hazards.terms(data, lambda row: (eta[row], beta), c, pt)))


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
        return {None: "PH-PO", 0: "PH", 1: "PO"}.get(self.c, f"PH-PO with c = {self.c}")  # type: ignore[arg-type]

    def problem(self, data: Lives) -> Problem:
        design = design_of.learn(data, self.covariates, self.categorical, self.pca)
        terms, loadings = design_of.terms_of(design, data), design["loadings"]
        shape, reference, exposure = life_data.rough_weibull(data)
        weights = data.count * data.failed + data.count / data.count.sum()  # the failures hold the information
        pivot = np.average(terms, axis=0, weights=weights)
        inputs = (terms - pivot) @ loadings
        sd = np.sqrt(np.average(((terms - design["centre"]) @ loadings) ** 2, axis=0, weights=data.count))
        information = (inputs / sd).T * weights @ (inputs / sd) + np.eye(len(sd)) / 4
        unwhiten = np.linalg.inv(np.linalg.cholesky(information / (data.failures + 1))).T / sd[:, None]
        arrays = life_data.row_sets(data, reference) | {
            "white": inputs @ unwhiten,
            "unwhiten": unwhiten,
            "pivot": pivot,
        }
        arrays |= {"loadings": loadings, "centre": design["centre"], "c_fixed": np.array(float(self.c or 0))}
        priors = {"beta": life_data.SHAPE_PRIOR, "gamma": Prior("Normal", mu=0.0, sigma=2 / sd)}
        priors |= {} if "alpha" in self.priors else {"scale": life_data.scale_prior(data)}
        start = {"beta": shape, "log_hazard": np.log((data.failures + 0.5) / exposure.sum()), "effect_offset": 0 * sd}
        if self.c is None:
            priors["c"], start["c"] = Prior("HalfNormal", sigma=1.0), 0.5
        priors |= self.priors
        if any(np.size(value) not in (1, len(sd)) for value in priors["gamma"].arrays.values()):
            raise DataError(f"The prior for gamma must have one value, or one for each of the {len(sd)} terms.")
        coords = {"covariate": design["terms"]}
        if self.pca is not None:
            priors["gamma_pc"], coords["component"] = priors.pop("gamma"), [f"PC{j + 1}" for j in range(len(sd))]
        options = {"c": "free" if self.c is None else "fixed" if self.c else "zero", "pca": self.pca is not None}
        notes = tuple((None, f"The covariate {name} is dropped: {why}.") for name, why in design["dropped"].items())
        notes += life_data.evidence_notes(data)
        if spared := design_of.levels_without_failures(data, design):
            notes += (
                (None, f"There is no failure with {listing(spared)}, so the prior sets the size of that effect."),
            )
        return Problem(
            _graph, options | {"alpha": "alpha" in priors}, arrays, priors, start, coords, 0.3, 0.85, design, notes
        )

    def complete(self, estimates: Estimates, rng: np.random.Generator) -> dict[str, Array]:
        design, name = estimates.learned, "gamma" if self.pca is None else "gamma_pc"
        effects = estimates.priors[name].frozen().ppf(rng.random((estimates.size, design["loadings"].shape[1])))
        values = {name: effects, "gamma": effects @ design["loadings"].T}
        if "scale" in estimates.values:
            values["alpha"] = -estimates["beta"] * np.log(estimates["scale"]) - values["gamma"] @ design["centre"]
        return values

    def remark(self, estimates: Estimates) -> str:
        shares = estimates.learned.get("shares")
        return "" if shares is None else f"Principal components hold {', '.join(map(percent, shares))} of the variance."

    def transformation(self, estimates: Estimates) -> Array | None:
        """c as (sample, 1), or None where it is fixed at 0."""
        if self.c == 0:
            return None
        c = estimates["c"] if self.c is None else np.full(estimates.size, float(self.c))
        return np.maximum(c, hazards.SMALLEST_C)[:, None]

    def terms(self, estimates: Estimates, rows: Any) -> Array:
        """The covariates of any rows, as `gamma` multiplies them."""
        table = design_of.as_table(rows)
        for name in estimates.learned["levels"]:
            new = match_column(name, table.frame.columns, table.name)
            require_same_measure(str(estimates.data.column(name).name), new)
        return design_of.terms_of(estimates.learned, table)

    def law(self, estimates: Estimates, terms: Array) -> PowerLaw:
        """The law at these covariates, with a column for each row."""
        eta = estimates["alpha"][:, None] + estimates["gamma"] @ terms.T
        return PowerLaw(eta, estimates["beta"][:, None], self.transformation(estimates))

    def row_law(self, estimates: Estimates, rows: Array) -> PowerLaw:
        return self.law(estimates, self.terms(estimates, estimates.data.take(rows)))

    def extrapolated(self, estimates: Estimates, terms: Array) -> list[tuple[int, str]]:
        """The rows that lie far outside the fitted covariates, each with a warning."""
        design, fitted = estimates.learned, self.terms(estimates, estimates.data)
        far = np.abs(terms - design["centre"]) > FAR * design["sd"]
        far &= (terms < fitted.min(axis=0)) | (terms > fitted.max(axis=0))
        return [(int(i), f"{design['terms'][j]} lies far outside the fitted rows.") for i, j in np.argwhere(far)]

    def life(self, estimates: Estimates, data: Any = None) -> Life:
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
        notes = tuple((units[row], text) for row, text in self.extrapolated(estimates, terms))
        return Life(laws, np.broadcast_to(0.0, law.eta.shape), "new", units, held + notes)

    def _held_fixed(self, estimates: Estimates) -> tuple[tuple[None, str], ...]:
        """A warning where the covariates are readings of wear, which no engine keeps for life."""
        if not (moving := design_of.changing_with_age(estimates.data, estimates.learned)):
            return ()
        text = (
            f"In the records, age brings a change in {listing(moving)}, and this life holds the covariates fixed from "
            "new. It is not the life of a new engine, so do not rely on a replacement age, a module plan or a stock "
            "made from it. For those fit a Weibull, or use only covariates that are known at installation."
        )
        return ((None, text),)

    def mle(self, data: Any, method: str = "gradient", seed: int = 1) -> PointEstimate:
        """Maximum likelihood by "gradient", or by "differential_evolution" in place of the paper's genetic
        algorithm."""
        choice("method", method, ("gradient", "differential_evolution", "cross_entropy"))
        lives = self.records(data)
        life_data.require_maximum(lives)
        problem = self.problem(lives)
        design_of.require_finite_effects(lives, problem.learned)
        rows, free = problem.inputs, self.c is None

        def loglik(x: Array) -> Array:
            eta, beta = x[:, 1:2] + x[:, 2 + free :] @ rows["white"].T, np.exp(x[:, :1])
            c = np.maximum(x[:, 2:3], hazards.SMALLEST_C) if free else self.c or None
            return hazards.total(rows, hazards.terms(rows, lambda row: (eta[:, row], beta), c))

        level, count = problem.start["log_hazard"], rows["white"].shape[1]
        bounds = [(-4.0, 5.0), (level - 25, level + 25), *[(0.0, 50.0)] * free, *[(-15.0, 15.0)] * count]
        starts = [
            np.array([np.log(problem.start["beta"]), level, *[c] * free, *[0] * count]) for c in (0.0, 1.0)[: 1 + free]
        ]
        x, value = maximise(loglik, starts, bounds, method, seed)
        if any(high - v < 1e-3 or (v - low < 1e-3 and low != 0) for v, (low, high) in zip(x, bounds)):  # c may sit at 0
            raise DataError(
                "No maximum-likelihood estimate exists: a parameter runs off without end. Fix c, or use fit()."
            )
        beta, gamma = float(np.exp(x[0])), rows["loadings"] @ rows["unwhiten"] @ x[2 + free :]
        alpha = float(x[1] - beta * rows["log_reference"] - gamma @ rows["pivot"])
        params = {"alpha": alpha, "beta": beta, "c": float(x[2] if self.c is None else self.c)}
        values = {name: np.array([v]) for name, v in (params | {"gamma": gamma}).items()}
        life = partial(self.life, Estimates(values, lives, {}, problem.learned))
        return PointEstimate(
            params | {"gamma": dict(zip(problem.learned["terms"], gamma.tolist()))}, value, method, life
        )
