"""A distribution that is Weibull between knots, with a continuous hazard.

In x = log age, log dH/dx is linear on each piece, with the slope `shape`. So on the piece that begins at `start`,

    H(x) = reached + exp(log_rate) (exp(shape (x - start)) - 1) / shape.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from types import ModuleType

import numpy as np

from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.parametric import Parametric

MAX_LOG_RATE = 200.0  # a log rate beyond this stands for never, or for at once


@dataclass(frozen=True, eq=False)
class PiecewiseWeibull(Parametric):
    """The pieces. The first runs backwards from its start to age 0.

    `start` is (piece,), and `reached`, `log_rate` and `shape` are (draw, piece). `rows` selects draws, as (draw, 1).
    """

    start: Array
    reached: Array
    log_rate: Array
    shape: Array
    rows: Ints | None

    @classmethod
    def through(
        cls, knots: Array, log_rate: Array, first_shape: Array | float, xp: ModuleType = np
    ) -> PiecewiseWeibull:
        """Build the pieces from the log rate at some knots in log age, and the shape before the first knot.

        After the last knot the hazard does not fall, so the mean is finite.
        """
        widths = knots[1:] - knots[:-1]
        if xp is np:
            log_rate = np.clip(log_rate, -MAX_LOG_RATE, MAX_LOG_RATE)
        shape = (log_rate[..., 1:] - log_rate[..., :-1]) / widths + 1e-30
        first = first_shape * xp.ones_like(shape[..., :1])
        rate = xp.exp(log_rate)
        before = rate[..., :1] / first
        gains = rate[..., :-1] * xp.expm1(shape * widths) / shape
        return cls(
            start=xp.concatenate([knots[:1], knots]),
            reached=xp.concatenate([before, xp.cumsum(xp.concatenate([before, gains], axis=-1), axis=-1)], axis=-1),
            log_rate=xp.concatenate([log_rate[..., :1], log_rate], axis=-1),
            shape=xp.concatenate([first, shape, xp.maximum(shape[..., -1:], 1.0)], axis=-1),
            rows=np.arange(len(log_rate))[:, None] if xp is np else None,
        )

    def _of(self, values: Array, piece: Ints) -> Array:
        return values[piece] if self.rows is None else values[self.rows, piece]

    def _piece(self, x: Array, xp: ModuleType) -> Ints:
        return np.searchsorted(self.start[1:], x) if xp is np else (self.start[1:] < x[:, None]).sum(axis=1)

    def log_sf(self, x: Array, xp: ModuleType = np) -> Array:
        piece = self._piece(x, xp)
        growth = xp.expm1(self._of(self.shape, piece) * (x - self.start[piece]))
        return -self._of(self.reached, piece) - self._of(xp.exp(self.log_rate) / self.shape, piece) * growth

    def log_pdf(self, x: Array, xp: ModuleType = np) -> Array:
        piece = self._piece(x, xp)
        return (
            self._of(self.log_rate, piece) + self._of(self.shape, piece) * (x - self.start[piece]) + self.log_sf(x, xp)
        )

    def inverse(self, h: Array) -> Array:
        h = h + np.zeros(np.shape(self.rows))
        piece, beyond = np.zeros(h.shape, int), np.full(h.shape, len(self.start))
        for _ in range(len(self.start).bit_length()):
            middle = (piece + beyond) // 2
            passed = self._of(self.reached, middle) < h
            piece, beyond = np.where(passed, middle, piece), np.where(passed, beyond, middle)
        shape = self._of(self.shape, piece)
        growth = (h - self._of(self.reached, piece)) * shape * np.exp(-self._of(self.log_rate, piece))
        x = self.start[piece] + np.log1p(np.maximum(growth, -1)) / shape
        return np.where(h > 0, np.exp(np.minimum(x, np.append(self.start[1:], np.inf)[piece])), 0.0)

    def take(self, draws: Ints) -> PiecewiseWeibull:
        return replace(self, rows=np.take(self.rows, draws, axis=0, mode="wrap"))
