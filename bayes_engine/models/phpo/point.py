"""The maximum-likelihood estimate of the PH-PO model."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayes_engine.errors import DataError
from bayes_engine.inference.point import Bounds, maximise
from bayes_engine.inference.problem import Problem
from bayes_engine.numerics import hazards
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


def most_likely(problem: Problem, c: float | None, method: str, seed: int) -> tuple[dict[str, float], Array, float]:
    """alpha, beta and c; gamma; and the log-likelihood. The search is in the sampler's coordinates."""
    rows = problem.inputs

    def loglik(x: Array) -> Array:
        point = _Point.of(x, c is None)
        eta = point.level + point.effects @ rows["white"].T
        beta = np.exp(point.log_beta)
        own_c = np.maximum(point.c, hazards.SMALLEST_C) if c is None else c or None
        return hazards.total(rows, hazards.terms(rows, lambda row: (eta[:, row], beta), own_c))

    starts, bounds = _search_space(problem, c is None)
    x, value = maximise(loglik, starts, bounds, method, seed)
    if any(high - v < 1e-3 or (v - low < 1e-3 and low != 0) for v, (low, high) in zip(x, bounds)):  # c may sit at 0
        raise DataError("No maximum-likelihood estimate exists: a parameter runs off without end. Fix c, or use fit().")
    best = _Point.of(x, c is None)
    beta = np.exp(best.log_beta).item()
    gamma = rows["loadings"] @ rows["unwhiten"] @ best.effects
    alpha = float(best.level.item() - beta * rows["log_reference"] - gamma @ rows["pivot"])
    return {"alpha": alpha, "beta": beta, "c": best.c.item() if c is None else float(c)}, gamma, value


def _search_space(problem: Problem, free_c: bool) -> tuple[list[Array], Bounds]:
    """With c free, the search starts from both proportional hazards and proportional odds."""
    log_beta = np.log(problem.start["beta"])
    level = problem.start["log_hazard"]
    count = problem.inputs["white"].shape[1]
    c_starts: list[list[float]] = [[0.0], [1.0]] if free_c else [[]]
    c_bounds = [(0.0, 50.0)] if free_c else []
    starts = [np.array([log_beta, level, *c, *np.zeros(count)]) for c in c_starts]
    return starts, [(-4.0, 5.0), (level - 25, level + 25), *c_bounds, *[(-15.0, 15.0)] * count]
