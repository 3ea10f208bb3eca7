"""A predictive distribution as a table, for decisions that evaluate it thousands of times."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_engine.common.headers import usual_name
from bayes_engine.life import Life
from bayes_engine.numerics.arrays import Array

SCORES = np.linspace(-7, 7, 2801)
MASSES = special.softmax(-0.5 * SCORES**2)


@dataclass(frozen=True, eq=False)
class Curve:
    """The normal score of P(T < t) at rising times, close enough together for straight lines between them."""

    times: Array
    scores: Array

    @classmethod
    def of(cls, life: Life) -> Curve:
        """Tabulate one unit's life. Jumps, such as at a hard limit, are narrowed to a billionth of their time."""
        weights = life.weights

        def score(times: Array) -> Array:
            return np.clip(special.ndtri(np.clip(weights @ life.risks(times), 0, 1)), -9, 7.5)

        own = life.first_times(lambda: -special.log_ndtr(-np.arange(-8, 7.6, 0.75)))
        own = own[np.isfinite(own)]
        marks = np.quantile(own, np.linspace(0, 1, 25)) if own.size else np.ones(1)
        marks = np.append(marks, life.limit) if life.limit < np.inf else marks
        times = np.unique([0.0, *marks, *(marks * (1 + 1e-9))])
        times = np.append(times, 2 * times[-1] or 1.0)
        scores = score(times)
        for _ in range(40):
            coarse = (np.diff(scores) > 0.1) | ((times[1:] > 1.3 * times[:-1]) & (np.diff(scores) > 0.01))
            coarse &= (np.diff(times) > 1e-9 * times[1:]) & (times[1:] > 1e-9 * np.median(times))
            if not coarse.any():
                break
            new = ((times[1:] + times[:-1]) / 2)[coarse]
            order = np.argsort(np.append(times, new))
            times = np.append(times, new)[order]
            scores = np.append(scores, score(new))[order]
        return cls(times, np.maximum.accumulate(scores))

    def risk(self, t: Array) -> Array:
        """P(T < t)."""
        score = np.interp(t, self.times, self.scores)
        return np.where(score <= -9, 0.0, special.ndtr(score))

    def at_score(self, score: Array) -> Array:
        """The latest time at which the risk's normal score is at most `score`; infinite if it never gets there."""
        right = np.clip(np.searchsorted(self.scores, score, "right"), 1, len(self.times) - 1)
        share = (score - self.scores[right - 1]) / np.maximum(self.scores[right] - self.scores[right - 1], 1e-300)
        time = self.times[right - 1] + np.clip(share, 0, 1) * (self.times[right] - self.times[right - 1])
        return np.where(score >= self.scores[-1], np.inf, time)

    def quantile(self, q: float) -> float:
        """The latest time at which the risk is at most q."""
        return float(self.at_score(special.ndtri(q)))

    @property
    def typical(self) -> float:
        """The median; or that of the lives that end; failing that, a time within which things happen."""
        median = self.quantile(0.5)
        if median == np.inf and (ending := float(self.risk(self.times[-1]))) > 0:
            median = self.quantile(ending / 2)
        return median if 0 < median < np.inf else float(np.median(self.times))


def natural_step(typical: float) -> float:
    """Whole cycles; but three significant digits where times are small numbers."""
    return 1.0 if typical >= 10 or typical < 1e-6 else 10.0 ** (math.floor(math.log10(typical)) - 2)


def latest(meets: Callable[[float], bool], guess: float, step: float) -> float:
    """The last multiple of `step` at which `meets`, which holds at first and then no more, is true."""
    if not meets(0.0):
        return math.nan
    if meets(1e300):
        return math.inf
    low, high = 0, max(1, math.ceil(guess / step)) if math.isfinite(guess) else 1
    while meets(high * step):
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if meets(middle * step) else (low, middle)
    return float(f"{low * step:.12g}")


def latest_by_risk(life: Life, curve: Curve, max_risk: float, step: float) -> float:
    """The last multiple of `step` whose risk, from the life itself, is accepted; NaN if even now is too late."""
    weights = life.weights
    return latest(lambda t: bool(weights @ life.risks(np.array([t]))[:, 0] <= max_risk), curve.quantile(max_risk), step)


def in_cycles(life: Life) -> bool:
    """Whether a life states that it counts cycles, which come whole."""
    return usual_name(life.time_unit or "") == "cycles"
