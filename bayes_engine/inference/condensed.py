"""A long table of lives as a short one with the same log-likelihood.

Each term of the log-likelihood is a smooth function of one log age: that of an exact failure, a suspension, a late
entry, or the inspection that found a left-censored failure. The ages are cut into panels, and the rows of one kind in
one panel are replaced by the nodes of their Gaussian quadrature, with its weights as their counts. Late entry divides
by the survival function, so it becomes a suspension with a negative count. An interval depends on two ages, so only
equal ones are joined. Rows that differ in a column that the model uses are never joined.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from bayes_engine.data.lives import Lives
from bayes_engine.inference import abilities
from bayes_engine.inference.abilities import Described, PoolsRows
from bayes_engine.inference.estimates import Estimates
from bayes_engine.numerics import quadrature, weighted
from bayes_engine.numerics.arrays import Array, Ints

MIN_ROWS = 300  # with fewer, the sampler's own work takes most of the time
NODES = 5  # in a panel
PANELS = (16, 64, 256)  # at each level of detail, besides those that end at a model's kinks
MAX_ERROR = 0.003  # of the log-likelihood, as its sd over the posterior; a fifth of the usual Monte Carlo error
CHECKED = 4  # the number of typical draws at which the exact sum is taken, and again of the most outlying
VALUES_AT_ONCE = 200_000
EXACT, LEFT_CENSORED, SUSPENDED, ENTERED = range(4)


class Condensed(NamedTuple):
    """The short table, whose counts are not whole; and for each of its rows, a row of the long one that is like it."""

    lives: Lives
    like: Ints

    @classmethod
    def of(cls, long: Lives, like: Ints, lower: Array, upper: Array, count: Array, entry: Array) -> Condensed:
        others = long.others.iloc[like] if len(long.others) else long.others
        short = Lives(lower, upper, count, entry, others, None, long.time_unit, long.source, spellings=long.spellings)
        return cls(short, like)


def kinks_of(model: object, estimates: Estimates) -> Array | None:
    """The model's kinks, if its records are a long table of lives that a shorter one may stand for."""
    lives = estimates.data
    is_long = isinstance(lives, Lives) and len(lives) >= MIN_ROWS and lives.upper.all()
    return model.kinks(estimates) if is_long and isinstance(model, PoolsRows) else None


class Pooling(NamedTuple):
    """The `lives`, the `stratum` of each row, and the ages at which the log-likelihood has `kinks`."""

    lives: Lives
    stratum: Ints
    kinks: Array

    @classmethod
    def of(cls, model: object, estimates: Estimates, further: Iterable[Array] = ()) -> Pooling | None:
        """Rows share a stratum if they agree in the model's columns, and in any `further`. None if few rows do."""
        lives = estimates.data
        if (kinks := kinks_of(model, estimates)) is None:
            return None
        columns = [*map(lives.column, abilities.columns_used(cast(Described, model), lives)), *further]
        stratum = np.zeros(len(lives), int)
        for column in columns:
            codes = pd.factorize(column, use_na_sentinel=False)[0]
            stratum = pd.factorize(stratum * (codes.max() + 1) + codes)[0]
            if stratum.max() > len(lives) / 4:
                return None
        return cls(lives, stratum, kinks)

    def _nodes(self, panels: int, edges: Array) -> tuple[Ints, Array, Array, Array]:
        """For the terms that depend on one age: a like row, the lower and the upper age, and the count."""
        lives = self.lives
        kinds = {
            EXACT: (lives.upper == lives.lower, lives.lower),
            LEFT_CENSORED: (lives.failed & (lives.lower == 0) & (lives.upper > 0), lives.upper),
            SUSPENDED: (~lives.failed & (lives.lower > 0), lives.lower),
            ENTERED: (lives.entry > 0, lives.entry),
        }
        rows = np.concatenate([np.flatnonzero(chosen) for chosen, _ in kinds.values()])
        kind = np.repeat(list(kinds), [chosen.sum() for chosen, _ in kinds.values()])
        if not len(age := np.concatenate([own[chosen] for chosen, own in kinds.values()])):
            return rows, age, age, age
        x, shares = np.log(age), np.arange(1, panels // 2 + 1) / (panels // 2 + 1)
        even = np.concatenate([x.min() + np.ptp(x) * shares, np.quantile(x[weighted.thin(len(x), 4000)], shares)])
        ends = np.sort(np.concatenate([np.exp(even), self.kinks, edges]))
        cell = pd.factorize((self.stratum[rows] * len(kinds) + kind) * (len(ends) + 1) + np.searchsorted(ends, age))[0]
        owner, nodes, weights = quadrature.gauss_rules(cell, x, lives.count[rows], NODES)
        member = _members(cell)[owner]
        kind, age = kind[member], np.clip(np.exp(nodes), age.min(), age.max())
        lower, upper = np.where(kind == LEFT_CENSORED, 0.0, age), np.where(kind >= SUSPENDED, np.inf, age)
        return rows[member], lower, upper, np.where(kind == ENTERED, -weights, weights)

    def _intervals(self) -> tuple[Ints, Array, Array, Array]:
        lives = self.lives
        rows = np.flatnonzero(lives.failed & (lives.upper > lives.lower) & (lives.lower > 0))
        same = self.stratum[rows]
        for ages in (lives.lower[rows], lives.upper[rows]):
            same = pd.factorize(same * len(rows) + pd.factorize(ages)[0])[0]
        like = rows[_members(same)]
        return like, lives.lower[like], lives.upper[like], np.bincount(same, lives.count[rows])

    def table(self, panels: int = PANELS[1], edges: Array | None = None) -> Condensed | None:
        """With further panels that end at some `edges`. None if it would not be much shorter."""
        parts = self._nodes(panels, np.empty(0) if edges is None else edges), self._intervals()
        like, lower, upper, count = map(np.concatenate, zip(*parts))
        if not 0 < len(like) < 0.7 * len(self.lives):
            return None
        return Condensed.of(self.lives, like, lower, upper, count, np.zeros(len(like)))

    def tables(self) -> Iterator[Condensed]:
        """Ever more detailed ones."""
        for panels in PANELS:
            if (found := self.table(panels)) is None:
                return
            yield found


def _members(codes: Ints) -> Ints:
    """A place at which each of the codes 0, 1, ... stands."""
    places = np.zeros(codes.max(initial=-1) + 1, int)
    places[codes] = np.arange(len(codes))
    return places


def shortened(model: object, estimates: Estimates[Lives], edges: Array | None = None) -> Lives:
    """A finely condensed table if there is one, for uses that need no check against the exact sum."""
    found = (pooling := Pooling.of(model, estimates)) and pooling.table(edges=edges)
    return found.lives if found else estimates.data


@np.errstate(all="ignore")
def total(model: PoolsRows, estimates: Estimates[Lives], lives: Lives) -> Array:
    """The log-likelihood of a long or a short table in each sample."""
    parts = np.array_split(np.arange(len(lives)), min(len(lives), -(-len(lives) * estimates.size // VALUES_AT_ONCE)))
    return np.sum(
        [model.row_log_likelihood(replace(estimates, data=lives), own) @ lives.count[own] for own in parts], 0
    )


def checked_draws(estimates: Estimates[Lives]) -> Estimates[Lives]:
    """Some typical draws, and some far from the centre."""
    values = np.column_stack([own.reshape(estimates.size, -1) for own in estimates.values.values()])
    with np.errstate(all="ignore"):
        distance = np.nan_to_num(np.abs(values - values.mean(axis=0)) / values.std(axis=0)).max(axis=1)
    return estimates.take(np.union1d(weighted.thin(estimates.size, CHECKED), np.argsort(distance)[-CHECKED:]))


@np.errstate(all="ignore")
def errors(model: PoolsRows, estimates: Estimates[Lives], short: Lives) -> Array:
    """The short table's log-likelihood less the exact one, at the `checked_draws`."""
    some = checked_draws(estimates)
    return total(model, some, short) - total(model, some, estimates.data)


def quick_total(model: object, estimates: Estimates) -> Array | None:
    """The log-likelihood in each of many samples, if some short table proves accurate for them."""
    if estimates.size > 8 * CHECKED and (pooling := Pooling.of(model, estimates)):
        for short, _ in pooling.tables():
            if (found := errors(cast(PoolsRows, model), estimates, short)).std() < MAX_ERROR:
                return total(cast(PoolsRows, model), estimates, short) - found.mean()
    return None
