"""The maximum-likelihood estimate of the PH-PO model."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayes_engine.common.errors import DataError
from bayes_engine.data.lives import Lives
from bayes_engine.inference.point import Bounds, maximise
from bayes_engine.inference.problem import Problem
from bayes_engine.models.lifetime import base
from bayes_engine.numerics import power_law
from bayes_engine.numerics.arrays import Array


class _Point(NamedTuple):
    """Points of the search, each part as (point, ...). `c` has no column where it is fixed."""

    log_beta: Array
    level: Array
    c: Array
    effects: Array

    @classmethod
    def of(cls, x: Array, free_c: bool) -> _Point:
        return cls(*np.split(x, [1, 2, 3 if free_c else 2], axis=-1))


def most_likely(
    lives: Lives, problem: Problem, c: float | None, method: str, seed: int
) -> tuple[dict[str, float], Array, float]:
    """alpha, beta and c; gamma; and the log-likelihood. The search is in the sampler's coordinates."""
    inputs = problem.inputs
    initial = base.initial_weibull(lives)
    rows = base.row_sets(lives, initial.reference)
    white = inputs["regressors"] @ inputs["unwhiten"]

    def loglik(x: Array) -> Array:
        point = _Point.of(x, c is None)
        eta = point.level + point.effects @ white.T
        beta = np.exp(point.log_beta)
        own_c = np.maximum(point.c, power_law.SMALLEST_C) if c is None else c or None
        return power_law.total(rows, power_law.terms(rows, lambda row: (eta[:, row], beta), own_c))

    starts, bounds = _search_space(np.log(initial.shape), initial.log_hazard(lives), white.shape[1], c is None)
    x, value = maximise(loglik, starts, bounds, method, seed)
    if any(high - v < 1e-3 or (v - low < 1e-3 and low != 0) for v, (low, high) in zip(x, bounds)):  # c may sit at 0
        raise DataError("No maximum-likelihood estimate exists: a parameter grows without bound. Fix c, or use fit().")
    best = _Point.of(x, c is None)
    beta = np.exp(best.log_beta).item()
    gamma = inputs["loadings"] @ inputs["unwhiten"] @ best.effects
    alpha = float(best.level.item() - beta * rows["log_reference"] - gamma @ inputs["pivot"])
    return {"alpha": alpha, "beta": beta, "c": best.c.item() if c is None else float(c)}, gamma, value


def _search_space(log_beta: float, level: float, count: int, free_c: bool) -> tuple[list[Array], Bounds]:
    """With c free, the search starts from both proportional hazards and proportional odds."""
    c_starts: list[list[float]] = [[0.0], [1.0]] if free_c else [[]]
    c_bounds = [(0.0, 50.0)] if free_c else []
    starts = [np.array([log_beta, level, *c, *np.zeros(count)]) for c in c_starts]
    return starts, [(-4.0, 5.0), (level - 25, level + 25), *c_bounds, *[(-15.0, 15.0)] * count]
