"""The maximum of the likelihood, or of the posterior under normal priors, by Newton's method.

Each row's log-likelihood depends on just its location and its log sigma, so its derivatives are taken numerically in
those two, and the chain rule gives the rest. The sds of random effects come from Laplace's approximation, by EM.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from bayes_engine.data.lives import Lives
from bayes_engine.inference.estimates import Learned
from bayes_engine.models.lifetime.base import middle_ages
from bayes_engine.models.lifetime.formulas.design import Design, design_of
from bayes_engine.models.lifetime.formulas.formula import Formulas
from bayes_engine.models.lifetime.regression import as_table
from bayes_engine.numerics import parametric, power_law
from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.distributions import PowerLaw
from bayes_engine.numerics.parametric import LognormalDistribution

STEP = 1e-4  # of the differences, in sigmas and in log sigma
STENCIL = np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)]) * STEP
WIDE_STEP = 3e-3  # for third derivatives, which lose more digits
MAX_STEPS = 100


def distribution(family: str, location: Array, sigma: Array) -> PowerLaw | LognormalDistribution:
    """That of exp(location + sigma x error)."""
    if family == "lognormal":
        return LognormalDistribution(location, sigma)
    return PowerLaw(-location / sigma, 1 / sigma, None if family == "weibull" else np.ones((1, 1)))


class Mode(NamedTuple):
    """The `point`, the `precision` there, the `loglik`, that less the priors' penalty, and whether it `is_settled`."""

    point: Array
    precision: Array
    loglik: float
    height: float
    is_settled: bool


@dataclass(frozen=True, eq=False)
class Surface:
    """The point holds the coefficients of `spread`, and then those of `location`; each is led by its intercept.

    The random effects come last, and `term_of` gives each one's term.
    """

    family: str
    lives: Lives
    spread: Array
    location: Array
    effects: sparse.csr_array
    term_of: Ints

    @property
    def fixed(self) -> int:
        """The number of coefficients."""
        return self.spread.shape[1] + self.location.shape[1]

    def parts(self, point: Array) -> tuple[Array, Array]:
        """Each row's location and log sigma."""
        of_spread, of_location, effects = np.split(point, [self.spread.shape[1], self.fixed])
        return self.location @ of_location + self.effects @ effects, self.spread @ of_spread

    @np.errstate(all="ignore")
    def _rows(self, location: Array, log_sigma: Array) -> Array:
        lives, form = self.lives, distribution(self.family, location, np.exp(log_sigma))
        if isinstance(form, LognormalDistribution):
            return lives.count * parametric.pointwise(
                parametric.terms(form, lives.lower, lives.upper, lives.entry), len(lives)
            )
        sets = power_law.split_rows(lives.lower, lives.upper, lives.entry, lives.count, 1.0)
        terms = power_law.terms(sets, lambda row: (form.eta[:, row], form.beta[:, row]), form.c)
        return lives.count * power_law.pointwise(sets, terms, len(lives))

    def _slopes(self, point: Array) -> tuple[Array, Array]:
        """The gradient, and minus the Hessian."""
        location, log_sigma = self.parts(point)
        sigma = np.exp(log_sigma)
        at, right, left, up, down, both, neither = self._rows(
            location + STENCIL[:, :1] * sigma, log_sigma + STENCIL[:, 1:]
        )
        along, across = right + left - 2 * at, up + down - 2 * at
        mixed = (both + neither - 2 * at - along - across) / 2 / sigma
        x, w, z, along = self.location, self.spread, self.effects, along / sigma**2
        score = (right - left) / sigma
        gradient = np.concatenate([(up - down) @ w, score @ x, z.T @ score]) / (2 * STEP)
        xw, zw, zx = x.T * mixed @ w, z.T @ (mixed[:, None] * w), z.T @ (along[:, None] * x)
        zz = (z.T @ z.multiply(along[:, None])).toarray() if z.shape[1] else np.zeros((0, 0))
        return gradient, -np.block(
            [[w.T * across @ w, xw.T, zw.T], [xw, x.T * along @ x, zx.T], [zw, zx, zz]]
        ) / STEP**2

    def start(self) -> Array:
        """From least squares, with a sigma that leaves no row far in a tail."""
        ages = middle_ages(self.lives)
        logs = np.log(np.maximum(ages, ages[ages > 0].min()))
        coefficients = np.linalg.lstsq(self.location, logs)[0]
        sigma = max(np.abs(logs - self.location @ coefficients).max() / 2, 0.05)
        return np.concatenate([[np.log(sigma)], np.zeros(self.spread.shape[1] - 1), coefficients, 0 * self.term_of])

    def maximum(self, point: Array, mean: Array, precision: Array, tilt: Array | float = 0.0) -> Mode:
        """Under independent normal priors with this `mean` and `precision`, which may be 0.

        The search adds `tilt` times the point, and the height that it returns does not.
        """

        def height(at: Array) -> float:
            loglik = self._rows(*(part[None] for part in self.parts(at))).sum()
            return float(loglik - precision @ (at - mean) ** 2 / 2 + np.sum(tilt * at))

        best, is_settled = height(point), False
        for _ in range(MAX_STEPS):
            gradient, curvature = self._slopes(point)
            gradient = gradient - precision * (point - mean) + tilt
            curvature = _positive(np.nan_to_num(curvature) + np.diag(precision))
            step = linalg.cho_solve(linalg.cho_factor(curvature), np.nan_to_num(gradient))
            if is_settled := bool(gradient @ step < 1e-7):
                break
            trials = ((point + step / 2**halvings) for halvings in range(40))
            if (better := next(((at, own) for at in trials if (own := height(at)) > best), None)) is None:
                is_settled = bool(gradient @ step < 1e-3)
                break
            point, best = better
        best -= np.sum(tilt * point)
        return Mode(point, curvature, best + precision @ (point - mean) ** 2 / 2, best, is_settled)

    def _tilt(self, mode: Mode) -> Array:
        """The slope of Laplace's term, -log det(H) / 2, in the coefficients, as the effects follow their mode.

        H is Z'WZ plus the priors' precision, with Z the effects' design and W each row's curvature in its location.
        """
        location, log_sigma = self.parts(mode.point)
        sigma, z, fixed = np.exp(log_sigma), self.effects, self.fixed

        def curvature(along: float, across: float) -> Array:
            steps = WIDE_STEP * np.array([[1], [0], [-1]])
            right, at, left = self._rows(location + (along + steps) * sigma, log_sigma + across + 0 * steps)
            return (2 * at - right - left) / (WIDE_STEP * sigma) ** 2

        covariance = np.linalg.inv(mode.precision[fixed:, fixed:])
        places, slopes = (own.reshape(len(sigma), -1) for own in (z.indices, z.data))
        leverage = np.einsum("ij,ijk,ik->i", slopes, covariance[places[:, :, None], places[:, None]], slopes)
        by_location = leverage * (curvature(WIDE_STEP, 0) - curvature(-WIDE_STEP, 0)) / sigma
        by_spread = leverage * (curvature(0, WIDE_STEP) - curvature(0, -WIDE_STEP))
        direct = np.concatenate([by_spread @ self.spread, by_location @ self.location])
        through_effects = (z.T @ by_location) @ covariance @ mode.precision[fixed:, :fixed]
        return np.append(through_effects - direct, 0 * self.term_of) / (4 * WIDE_STEP)

    def with_sds(
        self, mean: Array, precision: Array, sds: Array, rounds: int, least: float, integrate: bool = False
    ) -> tuple[Mode, Array]:
        """The mode under these priors of the coefficients, and the sds of the random terms, from a first guess.

        No sd falls below the share `least` of its guess. With `integrate`, the coefficients maximise Laplace's
        approximation. At the joint mode, sigma is too small.
        """
        mean, floor, point = np.append(mean, 0 * self.term_of), least * sds, self.start()
        tilt = np.zeros(len(point))
        for turn in range(rounds if len(sds) else 1):
            mode = self.maximum(point, mean, np.append(precision, sds[self.term_of] ** -2.0), tilt)
            if not len(sds):
                break
            point, own = mode.point, mode.precision[self.fixed :, self.fixed :]
            used = (
                1 - np.diag(np.linalg.inv(own)) / sds[self.term_of] ** 2
            )  # MacKay's form of the step, which is faster
            squares = np.bincount(self.term_of, point[self.fixed :] ** 2)
            new = np.maximum(np.sqrt(squares / np.maximum(np.bincount(self.term_of, used), 1e-9)), floor)
            new_tilt = self._tilt(mode) if integrate else tilt
            is_settled = (new_tilt - tilt) @ np.linalg.solve(mode.precision, new_tilt - tilt) < 1e-5
            if turn == rounds - 1 or (is_settled and np.allclose(new, sds, rtol=1e-3, atol=0)):
                break
            sds, tilt = new, new_tilt
        return mode, sds

    def extended(self, **columns: Array) -> Surface:
        """With further columns after those of the `location` or of the `spread`."""
        return replace(self, **{name: np.column_stack([getattr(self, name), more]) for name, more in columns.items()})


def surface_of(family: str, formulas: Formulas, lives: Lives, learned: Learned) -> tuple[Surface, Design]:
    """The log-likelihood of the fitted records, and their design."""
    design, sizes = design_of(as_table(lives), *formulas, learned), list(map(len, learned["groups"]))
    places = np.repeat(np.arange(len(lives)), len(sizes)), design.places(learned).ravel()
    effects = sparse.csr_array((design.slope.ravel(), places), (len(lives), sum(sizes)))
    spread, location = (np.column_stack([np.ones(len(lives)), x]) for x in (design.spread, design.location))
    return Surface(family, lives, spread, location, effects, np.repeat(np.arange(len(sizes)), sizes)), design


def _positive(matrix: Array) -> Array:
    """Far from the maximum the curvature need not be positive. Then add to its diagonal until it is."""
    ridge = np.diag(np.abs(np.diag(matrix)) + 1e-12)
    for share in (0.0, *np.geomspace(1e-8, 1e12, 21)):
        try:
            linalg.cholesky(matrix + share * ridge)
        except linalg.LinAlgError:
            continue
        return matrix + share * ridge
    return ridge
