"""A weighted subset of a long table of lives, whose log-likelihood is that of the whole table near the posterior.

This serves where rows cannot be pooled, as in a regression. Over the narrow posterior of a long table, each row's
log-likelihood is nearly a quadratic in the parameters, so the rows' vary in few independent ways. Rows are sampled with
chances that rise with their influence. Their weights are then raked, as in a survey (Deville and Särndal, Journal of
the American Statistical Association 87, 1992), until the subset gives the exact sum at each of some pilot draws.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayes_engine.data.lives import Lives
from bayes_engine.inference import condensed
from bayes_engine.inference.abilities import PoolsRows
from bayes_engine.inference.condensed import Condensed
from bayes_engine.inference.estimates import Estimates
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array, Ints

MAX_ERROR = 0.02  # of the log-likelihood, as its sd over the posterior; about the Monte Carlo error of a mean, in sds
MAX_DRAWS = 384  # that a pilot run gives
MAX_PARAMETERS = 80
ROWS_PER_DRAW = 8
MIN_SAVING = 3  # the least ratio of rows at which the pilot runs pay
ROUNDS = 5
SLACK = 1e-4  # the error in the log-likelihood at a pilot draw that is not worth changing the weights for


def _chosen(importance: Array, size: int, rng: np.random.Generator) -> tuple[Ints, Array]:
    """A systematic sample of about `size` rows, in the order of their importance, and each one's chance."""
    chance = np.minimum(importance * size / importance.sum(), 1.0)
    order = np.argsort(chance, kind="stable")
    rows = np.sort(order[np.diff(np.floor(chance[order].cumsum() + (first := rng.random())), prepend=first // 1) > 0])
    return rows, chance[rows]


@np.errstate(all="ignore")
def raked(terms: Array, totals: Array) -> Array:
    """The factors nearest to 1, in relative entropy, by which `terms` as (draw, row) add up to the `totals`.

    Only the differences between draws count. The dual problem is convex, and is solved by damped Newton steps.
    """
    left, sizes, basis = np.linalg.svd(terms - terms.mean(axis=0), full_matrices=False)
    kept = sizes > SLACK
    basis, ridge = basis[kept], (SLACK / sizes[kept]) ** 2 * len(terms)
    wanted, dual = (totals - totals.mean()) @ left[:, kept] / sizes[kept], np.zeros(kept.sum())
    for _ in range(50):
        factors = np.exp(dual @ basis)
        step = np.linalg.solve(basis * factors @ basis.T + np.diag(ridge), wanted - basis @ factors - ridge * dual)
        dual += step / max(reach := np.abs(step @ basis).max(), 1.0)
        if reach < 1e-6:
            break
    return np.exp(dual @ basis)


def _subset(lives: Lives, rows: Ints, count: Array) -> Condensed:
    return Condensed.of(lives, rows, lives.lower[rows], lives.upper[rows], count, lives.entry[rows])


def _first_importance(lives: Lives, columns: Sequence[Array]) -> Array:
    """Failures count more, and so do rows that stand out in a column, such as those of a rare category."""
    squares = [(own - np.average(own, weights=lives.count)) ** 2 for own in columns if np.ptp(own)]
    leverage = 1 + sum(own / np.average(own, weights=lives.count) for own in squares)
    return lives.count * leverage * (1 / lives.count.sum() + lives.failed / max(lives.failures, 1))


def tables(
    model: PoolsRows,
    known: Estimates[Lives],
    columns: Sequence[Array],
    parameters: int,
    pilot: Callable[[Condensed], Mapping[str, Array]],
) -> Iterator[Condensed]:
    """Subsets that have proved accurate at the draws of a `pilot` run on them. Each run guides the next subset.

    The `columns` are the model's inputs for each row.
    """
    lives, rng = known.data, np.random.default_rng(0)
    draws = min(parameters * (parameters + 3) + 30, MAX_DRAWS)  # more than twice the terms of a quadratic
    size = ROWS_PER_DRAW * draws
    if parameters > MAX_PARAMETERS or MIN_SAVING * size > len(lives):
        return
    rows, chance = _chosen(first := _first_importance(lives, columns), size, rng)
    short = _subset(lives, rows, lives.count[rows] / chance)
    for turn in range(ROUNDS):
        found = replace(known, values=pilot(short))
        if turn and condensed.errors(model, found, short.lives).std() < MAX_ERROR / 2:
            yield short
        if turn == ROUNDS - 1 or MIN_SAVING * (size := size * (2 if turn > 1 else 1)) > len(lives):
            return
        with np.errstate(all="ignore"):
            spread = model.row_log_likelihood(condensed.checked_draws(found), np.arange(len(lives))).std(axis=0)
        some = found.take(weighted.thin(found.size, draws))
        if not np.isfinite(np.append(spread, totals := condensed.total(model, some, lives))).all():
            return
        # A row that bounds a parameter, as in a category with no failure, may not vary at all over these draws.
        rows, chance = _chosen(lives.count * spread / (lives.count @ spread) + first / first.sum() / 2, size, rng)
        count = lives.count[rows] / chance
        short = _subset(lives, rows, count * raked(model.row_log_likelihood(some, rows) * count, totals))
