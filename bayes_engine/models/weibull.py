"""The Weibull life model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayes_engine.data import simulate
from bayes_engine.data.lives import Lives
from bayes_engine.data.records import NewData, RecordsLike
from bayes_engine.data.table import as_text, match_column
from bayes_engine.errors import MAX_GROUPS, DataError, choice, number, within_limit
from bayes_engine.inference.coordinates import LogLinear
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.point import PointEstimate, maximise
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import Problem, shipped
from bayes_engine.life import Life
from bayes_engine.models import life_data, life_graph
from bayes_engine.notes import Kind, for_each
from bayes_engine.numerics import survival
from bayes_engine.numerics.arrays import Array, Ints, Texts
from bayes_engine.numerics.laws import PowerLaw
from bayes_engine.numerics.weighted import named_seed

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

    from bayes_engine.inference.graph import Graph


@shipped
def _graph(g: Graph) -> None:
    """`level` is log H at the reference age."""
    log_reference = g.data["log_reference"]
    shape = g.variable("shape")
    # Under heavy censoring (shape, scale) is a curved ridge, while (shape, level) is round.
    scale = g.variable("scale", at=None if g.options["direct"] else LogLinear(log_reference, -1 / shape))
    level = shape * (log_reference - g.pt.log(scale))
    if not g.options["direct"]:
        g.pm.Deterministic("log_hazard", level)
    if g.options["grouped"]:
        levels, shapes = _groups(g, level, shape)
        level, shape = levels[g.data["group_of"]], shapes[g.data["group_of"]]
    life_graph.observe_power_law(g, "CensoredWeibull", level, shape)


def _groups(g: Graph, level: TensorVariable, shape: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
    """Each group's level and log shape are normal about the fleet's. Given its shape, its scale is then lognormal."""
    data = g.data
    log_reference = data["log_reference"]
    sd_level = g.variable("sd_log_hazard")
    evidence = data["log_shape_guess"], data["failures"]
    shapes = g.member("group_shape", g.pt.log(shape), g.variable("sd_log_shape"), evidence, "group", log=True)
    evidence = log_reference - data["level_guess"] / shapes, data["failures"] * shapes**2
    scales = g.member("group_scale", log_reference - level / shapes, sd_level / shapes, evidence, "group", log=True)
    return shapes * (log_reference - g.pt.log(scales)), shapes


@dataclass(frozen=True)
class Weibull(life_data.LifeModel):
    """R(t) = exp(-(t / scale) ** shape), for any mixture of censoring, counts and delayed entry.

    Parameters
    ----------
    group : a column over whose values the shape and the hazard are partially pooled.
    reference_age : the age at which the groups' hazards are compared; by default a typical one in the data.
    priors : for `shape` and `scale`; with groups also `sd_log_shape` and `sd_log_hazard`.
    """

    group: str | None = None
    reference_age: float | None = None

    shown: ClassVar = ("shape", "scale", "sd_log_shape", "sd_log_hazard", "group_shape", "group_scale")
    assumes: ClassVar = (
        "One Weibull distribution describes each group. Suspensions say nothing about the life that was left, and "
        "future service is like past service."
    )

    @classmethod
    def example(cls) -> tuple[Self, pd.DataFrame]:
        return cls(), simulate.lives(80, shape=3, scale=9000, oldest=12000)

    def in_other_unit(self, factor: float) -> Self:
        return self if self.reference_age is None else replace(self, reference_age=self.reference_age * factor)

    def require_fixed_priors(self, data: Lives) -> None:
        super().require_fixed_priors(data)
        if self.group and self.reference_age is None:
            raise DataError("Calibration needs fixed priors, and this model's depend on reference_age. Give it.")

    def other_forms(self) -> tuple[str, ...]:
        return () if self.group else life_data.FORMS

    def life_units(self, data: Lives) -> Texts | None:
        return data.column(self.group).map(as_text).to_numpy() if self.group and data.has_column(self.group) else None

    @property
    def prior_names(self) -> tuple[str, ...]:
        return self.shown[: 4 if self.group else 2]

    @property
    def used_columns(self) -> tuple[str, ...]:
        return (self.group,) if self.group else ()

    def groups(self, lives: Lives) -> tuple[Ints, list[str]]:
        """Each row's group by number, and the groups' names."""
        column = lives.column(self.group or "")
        names = np.array(["" if pd.isna(value) else as_text(value) for value in column])
        if (names == "").any():
            raise DataError(
                f"{lives.source.name}, row {column.index[names == ''][0]}, column {column.name!r} is empty."
            )
        labels, codes = np.unique(names, return_inverse=True)
        within_limit("groups", len(labels), MAX_GROUPS, "Pool over a coarser column.")
        return codes, labels.tolist()

    def problem(self, data: Lives) -> Problem:
        rough = life_data.rough_weibull(data)
        if self.reference_age is not None:
            age = number("reference_age", self.reference_age, above=0)
            rough = life_data.Rough(rough.shape, age, rough.exposure * (rough.reference / age) ** rough.shape)
        direct = life_data.sampled_directly(self.priors.get("scale"), data)
        level = rough.log_hazard(data)
        start = {"scale": rough.reference * np.exp(-level / rough.shape)} if direct else {"scale_offset": level}
        problem = Problem(
            _graph,
            options={"grouped": bool(self.group), "direct": direct},
            inputs=life_graph.inputs_of(data) | {"log_reference": np.log(rough.reference)},
            priors={"shape": life_data.SHAPE_PRIOR, "scale": life_data.scale_prior(data)},
            start={"shape": rough.shape, **start},
            target_accept=0.95 if self.group or data.failures < 3 else 0.8,
            thinning=(1, 1) if data.failures else (3, 6),  # with no failure, the posterior has a wall on one side
            learned={"reference": rough.reference},
            notes=life_data.evidence_notes(data),
            by_record=life_graph.BY_RECORD,
        )
        if self.group:
            problem = self._with_groups(problem, data, rough)
        return replace(problem, priors=problem.priors | dict(self.priors))

    def _with_groups(self, problem: Problem, data: Lives, rough: life_data.Rough) -> Problem:
        """Each group's own failures say roughly where its shape and its hazard lie; see `Graph.member`."""
        codes, names = self.groups(data)
        failures = np.bincount(codes, data.count * data.failed)
        shapes = [
            life_data.rough_weibull(data.take(codes == j)).shape if count >= 5 else rough.shape
            for j, count in enumerate(failures)
        ]
        inputs = {
            "group_of": codes,
            "level_guess": np.log((failures + 0.5) / np.bincount(codes, rough.exposure)),
            "log_shape_guess": np.log(shapes),
            "failures": failures,
        }
        spreads = {"sd_log_shape": Prior("HalfNormal", sigma=0.3), "sd_log_hazard": Prior("HalfNormal", sigma=1.0)}
        offsets = dict.fromkeys(("group_shape_offset", "group_scale_offset"), np.zeros(len(names)))
        return replace(
            problem,
            inputs={**problem.inputs, **inputs},
            priors=problem.priors | spreads,
            start={**problem.start, "sd_log_shape": 0.2, "sd_log_hazard": 0.5, **offsets},
            coords={"group": names},
            learned=problem.learned | {"group": names},
            by_record=(*problem.by_record, "group_of"),
        )

    def _draw_groups(self, estimates: Estimates[Lives], count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        reference = estimates.learned["reference"]
        noise = rng.standard_normal((2, estimates.size, count))
        level = estimates["shape"] * np.log(reference / estimates["scale"])
        shapes = estimates["shape"][:, None] * np.exp(estimates["sd_log_shape"][:, None] * noise[0])
        return shapes, reference * np.exp(-(level[:, None] + estimates["sd_log_hazard"][:, None] * noise[1]) / shapes)

    def complete(self, estimates: Estimates[Lives], rng: np.random.Generator) -> dict[str, Array]:
        if not self.group:
            return {}
        shapes, scales = self._draw_groups(estimates, len(estimates.learned["group"]), rng)
        return {"group_shape": shapes, "group_scale": scales}

    def row_law(self, estimates: Estimates[Lives], rows: Ints) -> PowerLaw:
        if not self.group:
            return _law(estimates["shape"][:, None], estimates["scale"][:, None])
        codes, names = self.groups(estimates.data.take(rows))
        each = [self._group_law(estimates, name) for name in names]
        return PowerLaw(np.hstack([law.eta for law in each])[:, codes], np.hstack([law.beta for law in each])[:, codes])

    def life(self, estimates: Estimates[Lives], data: NewData = None) -> Life:
        """With groups, a unit for each; `data` may list the groups, and one that was not fitted is drawn anew."""
        if not self.group:
            if data is not None:
                raise DataError("A Weibull without groups has one life for all units. Call life() with no data.")
            return Life(
                (_law(estimates["shape"][:, None], estimates["scale"][:, None]),), np.zeros((estimates.size, 1)), "new"
            )
        known = list(estimates.learned["group"])
        names = known if data is None else _names_in(data, self.group)
        laws = tuple(self._group_law(estimates, name) for name in names)
        text = "this group was not fitted, so its life is drawn from the spread between groups."
        notes = for_each((name for name in names if name not in known), text, Kind.EXTRAPOLATION)
        return Life(laws, np.zeros((estimates.size, len(laws))), "new", tuple(names), notes)

    def _group_law(self, estimates: Estimates[Lives], name: str) -> PowerLaw:
        known = list(estimates.learned["group"])
        if name in known:
            place = [known.index(name)]
            return _law(estimates["group_shape"][:, place], estimates["group_scale"][:, place])
        if "sd_log_shape" not in estimates.values:
            raise DataError(f"There is no point estimate for the unseen group {name!r}.")
        return _law(*self._draw_groups(estimates, 1, np.random.default_rng(named_seed(0, name))))

    def mle(self, data: RecordsLike, method: str = "gradient", seed: int = 1) -> PointEstimate:
        """Maximum likelihood by "gradient" or "cross_entropy", or "least_squares" on Weibull paper; group by group."""
        choice("method", method, ("gradient", "cross_entropy", "least_squares"))
        lives = self.records(data)
        if self.group:
            return self._mle_by_group(lives, method, seed)
        params, loglik = _point_estimate(lives, method, seed)
        estimates = Estimates({name: np.array([value]) for name, value in params.items()}, lives, {}, {})
        return PointEstimate(params, loglik, method, partial(self.life, estimates))

    def _mle_by_group(self, lives: Lives, method: str, seed: int) -> PointEstimate:
        codes, names = self.groups(lives)
        params: dict[str, dict[str, float]] = {"shape": {}, "scale": {}}
        total = 0.0
        for j, name in enumerate(names):
            try:
                own, loglik = _point_estimate(lives.take(codes == j), method, seed)
            except DataError as error:
                raise DataError(f"For {self.group} = {name}: {error}") from error
            total += loglik
            for key, value in own.items():
                params[key][name] = value
        values = {f"group_{key}": np.array([list(by_group.values())]) for key, by_group in params.items()}
        return PointEstimate(params, total, method, partial(self.life, Estimates(values, lives, {}, {"group": names})))


def _law(shape: Array, scale: Array) -> PowerLaw:
    return PowerLaw(-shape * np.log(scale), shape)


def _names_in(data: Any, column: str) -> list[str]:
    """The groups in a table, a list or one name."""
    if isinstance(data, pd.DataFrame):
        data = data[match_column(column, data.columns, "The DataFrame")]
    return [data] if isinstance(data, str) else list(dict.fromkeys(map(as_text, data)))


def _point_estimate(lives: Lives, method: str, seed: int) -> tuple[dict[str, float], float]:
    """The search is over the log shape, and log H at a typical age."""
    life_data.require_maximum(lives)
    rough = life_data.rough_weibull(lives)
    rows = life_data.row_sets(lives, rough.reference)

    loglik = partial(life_data.weibull_log_likelihood, rows)
    if method == "least_squares":
        log_shape, level = _least_squares(lives, rough.reference)
    else:
        guess = np.log(lives.failures / rough.exposure.sum())
        start = np.array([np.log(rough.shape), guess])
        (log_shape, level), _ = maximise(loglik, [start], [(-5, 7), (guess - 25, guess + 25)], method, seed)
        if not -4.99 < log_shape < 6.99 or abs(level - guess) > 24.9:
            raise DataError("No maximum-likelihood estimate exists: the shape runs off without end. Use fit().")
    shape = np.exp(log_shape)
    params = {"shape": float(shape), "scale": float(rough.reference * np.exp(-level / shape))}
    return params, float(loglik(np.array([[log_shape, level]]))[0])


def _least_squares(lives: Lives, reference: float) -> Array:
    """A straight line on Weibull paper: log(-log R) regressed on log t."""
    if (lives.failed & (lives.upper > lives.lower)).any() or lives.entry.any():
        ages, share = survival.estimate(lives.lower, lives.upper, lives.entry, lives.count)
        ages = ages[share < 1 - 1e-6]
        share = share[share < 1 - 1e-6]
    else:  # Johnson's ranks, adjusted for suspensions, and Benard's median plotting positions
        order = np.lexsort((~lives.failed, lives.lower))
        total = lives.count.sum()
        count = lives.count[order]
        failed = lives.failed[order]
        before = np.repeat((np.cumsum(count) - count)[failed], count[failed])
        before = before + np.concatenate([np.arange(n) for n in count[failed]])
        rank = (total + 1) * (1 - np.cumprod(1 - 1 / (total - before + 1)))
        ages = np.repeat(lives.lower[order][failed], count[failed])
        share = (rank - 0.3) / (total + 0.4)
    if len(np.unique(ages)) < 2:
        raise DataError("Least squares needs failures at two or more ages.")
    slope, level = np.polyfit(np.log(ages / reference), np.log(-np.log1p(-share)), 1)
    return np.array([np.log(slope), level])
