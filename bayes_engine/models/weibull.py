"""The Weibull life model."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayes_engine.data.lives import Lives
from bayes_engine.data.table import as_text, match_column
from bayes_engine.errors import MAX_GROUPS, DataError, choice, number, within_limit
from bayes_engine.inference.fit import Estimates
from bayes_engine.inference.point import PointEstimate, maximise
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import Problem, shipped
from bayes_engine.life import Life
from bayes_engine.models import life_data
from bayes_engine.numerics import hazards, survival
from bayes_engine.numerics.laws import PowerLaw
from bayes_engine.numerics.weighted import Array, named_seed


@shipped
def _graph(g: Any) -> None:
    pm, pt, data = g.pm, g.pt, g.data
    shape = g.variable("shape")
    if g.options["direct"]:
        level = shape * (data["log_reference"] - pt.log(g.variable("scale")))
    else:
        # Under heavy censoring (shape, scale) is a curved ridge, while (shape, log H at a typical age) is round.
        level = g.free("log_hazard")
        log_scale = data["log_reference"] - level / shape
        g.carry("scale", pt.exp(log_scale), log_scale - pt.log(shape))
    if g.options["grouped"]:
        levels = g.pooled("level", level, g.variable("sd_log_hazard"), "group")
        shapes = pt.exp(g.pooled("log_shape", pt.log(shape), g.variable("sd_log_shape"), "group"))
        pm.Deterministic("group_shape", shapes, dims="group")
        pm.Deterministic("group_scale", pt.exp(data["log_reference"] - levels / shapes), dims="group")
        parts = hazards.terms(
            data, lambda row: (levels[data["group_of"][row]], shapes[data["group_of"][row]]), None, pt
        )
    else:
        parts = hazards.terms(data, lambda row: (level, shape), None, pt)
    pm.Potential("records", hazards.total(data, parts))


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

    @property
    def prior_names(self) -> tuple[str, ...]:
        return self.shown[: 4 if self.group else 2]

    @property
    def used_columns(self) -> tuple[str, ...]:
        return (self.group,) if self.group else ()

    def groups(self, lives: Lives) -> tuple[Array, list[str]]:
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
        shape, reference, exposure = life_data.rough_weibull(data)
        if self.reference_age is not None:
            exposure = exposure * (reference / number("reference_age", self.reference_age, above=0)) ** shape
            reference = float(self.reference_age)
        priors = {"shape": life_data.SHAPE_PRIOR, "scale": life_data.scale_prior(data)}
        level = np.log((data.failures + 0.5) / exposure.sum())
        inputs, coords, start = life_data.row_sets(data, reference), {}, {"shape": shape}
        direct = sampled_directly(self.priors.get("scale"), data)
        start |= {"scale": reference * np.exp(-level / shape)} if direct else {"log_hazard": level}
        if self.group:
            codes, coords["group"] = self.groups(data)
            events = np.bincount(codes, data.count * data.failed)
            priors |= {"sd_log_shape": Prior("HalfNormal", sigma=0.3), "sd_log_hazard": Prior("HalfNormal", sigma=1.0)}
            own = [life_data.rough_weibull(data.take(codes == j))[0] if n >= 5 else shape for j, n in enumerate(events)]
            inputs |= {"group_of": codes, "level_guess": np.log((events + 0.5) / np.bincount(codes, exposure))}
            inputs |= {"level_precision": events, "log_shape_guess": np.log(own), "log_shape_precision": events}
            start |= {"sd_log_shape": 0.2, "sd_log_hazard": 0.5}
            start |= {"level_offset": 0 * events, "log_shape_offset": 0 * events}
        options = {"grouped": bool(self.group), "direct": direct}
        learned, notes = {"reference": reference, **coords}, life_data.evidence_notes(data)
        target = 0.95 if self.group or data.failures < 3 else 0.8
        return Problem(_graph, options, inputs, priors | dict(self.priors), start, coords, 0.5, target, learned, notes)

    def _draw_groups(self, estimates: Estimates, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        reference, noise = estimates.learned["reference"], rng.standard_normal((2, estimates.size, count))
        level = estimates["shape"] * np.log(reference / estimates["scale"])
        shapes = estimates["shape"][:, None] * np.exp(estimates["sd_log_shape"][:, None] * noise[0])
        return shapes, reference * np.exp(-(level[:, None] + estimates["sd_log_hazard"][:, None] * noise[1]) / shapes)

    def complete(self, estimates: Estimates, rng: np.random.Generator) -> dict[str, Array]:
        if not self.group:
            return {}
        return dict(
            zip(("group_shape", "group_scale"), self._draw_groups(estimates, len(estimates.learned["group"]), rng))
        )

    def row_law(self, estimates: Estimates, rows: Array) -> PowerLaw:
        if not self.group:
            return _law(estimates["shape"][:, None], estimates["scale"][:, None])
        codes = self.groups(estimates.data)[0][rows]
        return _law(estimates["group_shape"][:, codes], estimates["group_scale"][:, codes])

    def life(self, estimates: Estimates, data: Any = None) -> Life:
        """With groups, a unit for each; `data` may list the groups, and one that was not fitted is drawn anew."""
        if not self.group:
            if data is not None:
                raise DataError("A Weibull without groups has one life for all units. Call life() with no data.")
            return Life((self.row_law(estimates, None),), np.zeros((estimates.size, 1)), "new")
        known = list(estimates.learned["group"])
        if isinstance(data, pd.DataFrame):
            data = data[match_column(self.group, data.columns, "The DataFrame")]
        names = known if data is None else [data] if isinstance(data, str) else list(dict.fromkeys(map(as_text, data)))
        laws, notes = [], []
        for name in names:
            if name in known:
                laws.append(_law(*(estimates[key][:, [known.index(name)]] for key in ("group_shape", "group_scale"))))
            elif "sd_log_shape" in estimates.values:
                laws.append(_law(*self._draw_groups(estimates, 1, np.random.default_rng(named_seed(0, name)))))
                notes.append((name, "this group was not fitted, so its life is drawn from the spread between groups."))
            else:
                raise DataError(f"There is no point estimate for the unseen group {name!r}.")
        return Life(tuple(laws), np.zeros((estimates.size, len(laws))), "new", tuple(names), tuple(notes))

    def mle(self, data: Any, method: str = "gradient", seed: int = 1) -> PointEstimate:
        """Maximum likelihood by "gradient" or "cross_entropy", or "least_squares" on Weibull paper; group by group."""
        choice("method", method, ("gradient", "cross_entropy", "least_squares"))
        lives = self.records(data)
        if self.group:
            codes, names = self.groups(lives)
            each = []
            for j, name in enumerate(names):
                try:
                    each.append(Weibull().mle(lives.take(codes == j), method, seed))
                except DataError as error:
                    raise DataError(f"For {self.group} = {name}: {error}") from error
            params = {key: {name: one.params[key] for name, one in zip(names, each)} for key in ("shape", "scale")}
            values = {f"group_{key}": np.array([list(by_group.values())]) for key, by_group in params.items()}
            estimates = Estimates(values, lives, {}, {"group": names})
            return PointEstimate(params, sum(one.loglik for one in each), method, partial(self.life, estimates))
        life_data.require_maximum(lives)
        shape, reference, exposure = life_data.rough_weibull(lives)
        rows = life_data.row_sets(lives, reference)

        def loglik(x: Array) -> Array:
            return hazards.total(rows, hazards.terms(rows, lambda row: (x[:, 1:], np.exp(x[:, :1])), None))

        if method == "least_squares":
            x = _least_squares(lives, reference)
        else:
            start = np.array([np.log(shape), np.log(lives.failures / exposure.sum())])
            x, _ = maximise(loglik, [start], [(-5, 7), (start[1] - 25, start[1] + 25)], method, seed)
            if not -4.99 < x[0] < 6.99 or abs(x[1] - start[1]) > 24.9:
                raise DataError("No maximum-likelihood estimate exists: the shape runs off without end. Use fit().")
        found = {"shape": float(np.exp(x[0])), "scale": float(reference * np.exp(-x[1] / np.exp(x[0])))}
        estimates = Estimates({key: np.array([value]) for key, value in found.items()}, lives, {}, {})
        return PointEstimate(found, float(loglik(x[None])[0]), method, partial(self.life, estimates))


def sampled_directly(prior: Prior | None, lives: Lives) -> bool:
    """Whether a prior on the scale has walls, or says more than the data, so that the scale is the better
    coordinate."""
    if prior is None:
        return False
    if prior.link()[0] == "interval" or np.any(prior.link()[1] > 0):
        return True
    low, high = prior.frozen().ppf([0.16, 0.84])
    return bool(np.log(high / low) / 2 < 0.5 / np.sqrt(lives.failures + 1))


def _law(shape: Array, scale: Array) -> PowerLaw:
    return PowerLaw(-shape * np.log(scale), shape)


def _least_squares(lives: Lives, reference: float) -> Array:
    """A straight line on Weibull paper: log(-log R) regressed on log t."""
    if (lives.failed & (lives.upper > lives.lower)).any() or lives.entry.any():
        ages, share = survival.estimate(lives.lower, lives.upper, lives.entry, lives.count)
        ages, share = ages[share < 1 - 1e-6], share[share < 1 - 1e-6]
    else:  # Johnson's ranks, adjusted for suspensions, and Benard's median plotting positions
        order = np.lexsort((~lives.failed, lives.lower))
        total, count, failed = lives.count.sum(), lives.count[order], lives.failed[order]
        before = np.repeat((np.cumsum(count) - count)[failed], count[failed])
        before = before + np.concatenate([np.arange(n) for n in count[failed]])
        rank = (total + 1) * (1 - np.cumprod(1 - 1 / (total - before + 1)))
        ages, share = np.repeat(lives.lower[order][failed], count[failed]), (rank - 0.3) / (total + 0.4)
    if len(np.unique(ages)) < 2:
        raise DataError("Least squares needs failures at two or more ages.")
    slope, level = np.polyfit(np.log(ages / reference), np.log(-np.log1p(-share)), 1)
    return np.array([np.log(slope), level])
