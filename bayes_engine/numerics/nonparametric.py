"""Non-parametric estimates of a life distribution."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from bayes_engine.common.errors import DataError
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array, Flags, Ints

if TYPE_CHECKING:
    from scipy import sparse

MAX_VARIANCES = 1000  # that are computed; those between them are interpolated
MAX_ITERATED = 24  # the same, where each needs conjugate gradients
# Ages are tied if they differ by less than this share, about the square root of the precision, as in R's survival; but
# never if they differ by more than the second figure, so that large counts stay apart.
TIED_SHARE, TIED_AT_MOST = 1.5e-8, 1e-3
MAX_ROUNDS = 200  # of the search for Turnbull's estimate, which usually takes under ten
MAX_MINORANTS = 10  # in one round
MAX_REMOVALS = 12  # of negative steps in one round; the next round's minorant is quicker at removing the rest
MAX_FACTORING = 1e7  # operations for each system that is solved, which is about what conjugate gradients take
SETTLED = 1e-7  # the slope of the log-likelihood in each hazard, for each unit that survives it


def last_tied(ages: Array) -> Array:
    """The greatest age that differs from each of these only by rounding."""
    return ages + np.minimum(TIED_SHARE * np.abs(ages), TIED_AT_MOST)


def tied(*ages: Array) -> list[Array]:
    """The same arrays, in which ages that differ only by rounding all have the least of their values."""
    distinct = np.unique(np.concatenate(ages))
    least = distinct[np.append(True, distinct[1:] > last_tied(distinct[:-1]))]
    return [least[np.searchsorted(least, own, "right") - 1] for own in ages]


def observed_after(entry: Array, failed_on_entry: Flags) -> Array:
    """The age after which each row is at risk, which is usually its entry.

    A failure at the very age of entry shows that this age was observed, and so for all the rows that enter then.
    """
    return np.where(np.isin(entry, entry[failed_on_entry]) | (entry == 0), np.nextafter(entry, -1), entry)


def _covering(first: Ints, last: Ints, weight: Array, size: int) -> Array:
    """For each place, the total weight of the ranges [first, last) that hold it."""
    return np.cumsum(np.bincount(first, weight, size + 1) - np.bincount(last, weight, size + 1))[:size]


def at_risk(ages: Array, entry: Array, leaving: Array, count: Array) -> Array:
    """The units that entered before each of these rising ages, and had not left before it."""
    return _covering(np.searchsorted(ages, entry, "right"), np.searchsorted(ages, leaving, "right"), count, len(ages))


def product_limit(events: Array, risk: Array) -> Array:
    """Kaplan and Meier's estimate of survival just after each age, along the last axis."""
    return np.cumprod(1 - events / np.where(risk > 0, risk, 1), axis=-1)


def surviving(has_ended: Flags, counts: Array) -> Array:
    """The same for units in the order of their ages, counted so often as (replicate, unit)."""
    return product_limit(counts * has_ended, counts[:, ::-1].cumsum(axis=1)[:, ::-1])


def squared_residuals(unit: Ints, place: Ints, first: Ints, last: Ints, risk: Array, expected: Array) -> Array:
    """At each age, the sum over the units of (a - E)², which is Lawless and Nadeau's variance of a mean count.

    Each failure has a `unit`, and a `place` among the ages. A unit is at risk at the places [first, last). E is the
    running sum `expected`, led by 0, of the failures over the squared `risk`. A unit's a starts at E, and gains
    1 / risk at each of its failures. Running sums of 1, a and a² over the units at risk give every age at once.
    """
    order = np.lexsort((place, unit))
    unit, place, size = unit[order], place[order], len(risk) + 1
    gain, at_first = 1 / risk[place], expected[first]
    after = at_first[unit] + gain.cumsum() - (gain.cumsum() - gain)[np.searchsorted(unit, unit)]
    at_last = at_first + np.bincount(unit, gain, len(first))

    def running(power: int) -> Array:
        changes = np.bincount(first, at_first**power, size) - np.bincount(last, at_last**power, size)
        return np.cumsum(changes + np.bincount(place, after**power - (after - gain) ** power, size))[:-1]

    ended = np.bincount(last, (at_last - expected[last]) ** 2, size).cumsum()[:-1]
    return np.maximum(ended + running(2) - 2 * expected[1:] * running(1) + expected[1:] ** 2 * running(0), 0)


def estimate(lower: Array, upper: Array, entry: Array, count: Array) -> tuple[Array, Array]:
    """Ages at which the estimated distribution function rises, and its value just after each.

    Kaplan-Meier for exact and suspended rows, Turnbull where there are intervals. With delayed entry the
    estimate is conditional on reaching the earliest entry.
    """
    lower, upper, entry = tied(lower, upper, entry)
    if (np.isfinite(upper) & (upper > lower)).any():
        return turnbull(lower, upper, entry, count)
    ages, place = np.unique(lower[failed := upper == lower], return_inverse=True)
    risk = at_risk(ages, observed_after(entry, upper == entry), lower, count)
    return ages, 1 - product_limit(np.bincount(place, count[failed]), risk)


def turnbull(lower: Array, upper: Array, entry: Array, count: Array) -> tuple[Array, Array]:
    """Turnbull's estimate, as `estimate` gives it."""
    found = Turnbull.of(lower, upper, observed_after(entry, upper == entry), count)
    share = -np.expm1(-found.hazard.cumsum())
    rises = np.diff(share, prepend=0) > 0
    return found.ages[rises], share[rises]


@dataclass(frozen=True)
class _Likelihood:
    """The log-likelihood of interval-censored, left-truncated lives, in the steps h of the cumulative hazard.

        l(h) = sum_i count_i log(1 - exp(-s_i)) - sum_j survivors_j h_j,    s_i = sum of h_j for first_i <= j < last_i

    Row i is a failure, and survivors_j units were seen to outlive step j. It is concave, so the maximum over h >= 0 is
    where no slope is positive, and the slope of every positive step is 0.
    """

    first: Ints
    last: Ints
    count: Array
    survivors: Array

    def sums(self, steps: Array) -> Array:
        total = np.append(0, steps.cumsum())
        return total[self.last] - total[self.first]

    def slopes(self, steps: Array) -> Array:
        return _covering(self.first, self.last, self.count / np.expm1(self.sums(steps)), len(steps)) - self.survivors

    def _curvatures(self, steps: Array) -> Array:
        return self.count / (2 * np.sinh(self.sums(steps) / 2)) ** 2

    def information(self, steps: Array, free: Flags) -> sparse.csr_array:
        """Minus the Hessian in the cumulative hazards after the `free` steps, where each row joins just two of them."""
        from scipy import sparse

        node, size = np.append(0, free.cumsum()), int(free.sum()) + 1
        weight = self._curvatures(steps) * (node[self.first] < node[self.last])
        links = sparse.csr_array((weight, (node[self.first], node[self.last])), (size, size))
        links = links + links.T
        # Delayed entry can leave a direction in which the likelihood is straight, so the diagonal is raised a little.
        return sparse.csr_array(sparse.diags_array(links.sum(axis=0) * (1 + 1e-14) + 1e-12) - links)[1:, 1:]

    def towards(self, steps: Array, target: Array) -> Array:
        """As far towards the target, by halves, as still gives a fair share of the gain that the slope promises."""
        change = target - steps
        odds, growth = 1 / np.expm1(self.sums(steps)), self.sums(change)
        lost = (self.survivors * change).sum()  # BLAS would wake its threads for each of these sums, which takes longer
        promised = (self.count * odds * growth).sum() - lost
        for share in 0.5 ** np.arange(40 if promised > 0 else 0):
            ratios = -odds * np.expm1(-share * growth)  # by which each failure's probability grows
            if ratios.min() > -0.99 and (self.count * np.log1p(ratios)).sum() >= share * (lost + promised / 4):
                return steps + share * change
        return steps

    def convex_minorant(self, steps: Array) -> Array:
        """The target of Newton's method with the Hessian's diagonal alone. It finds which steps should be positive."""
        from scipy import optimize

        curvatures = self._curvatures(steps)
        weights = sum(np.bincount(ends, curvatures, len(steps) + 1)[1:] for ends in (self.first, self.last)) + 1e-12
        moved = steps.cumsum() - np.diff(self.slopes(steps), append=0) / weights
        return np.diff(np.maximum(optimize.isotonic_regression(moved, weights=weights).x, 0), prepend=0)

    def newton(self, steps: Array, free: Flags) -> Array:
        """The target of Newton's method in the `free` steps, with the others at 0."""
        target = np.where(free, steps, 0.0)
        lost = self._curvatures(steps) * self.sums(steps - target)
        slopes = (self.slopes(steps) + _covering(self.first, self.last, lost, len(steps)))[free]
        target[free] += np.diff(_solver(self.information(steps, free))(-np.diff(slopes, append=0)), prepend=0)
        return target

    def improved(self, steps: Array) -> Array:
        """One round. Where Newton's method makes steps negative, it stops at the first, and then tries without all."""
        for _ in range(MAX_MINORANTS):  # Newton's method is slow while far too many steps are positive
            free, steps = np.count_nonzero(steps), self.towards(steps, target := self.convex_minorant(steps))
            if np.count_nonzero(steps) < 1.2 * np.count_nonzero(target) or free < 500:
                break
        target = self.newton(steps, steps > 0)
        if (is_negative := target < 0).any():
            reach = np.divide(steps, steps - target, out=np.ones(len(steps)), where=is_negative)
            edge = np.where(reach == reach.min(), 0.0, steps + reach.min() * (target - steps))
            steps = self.towards(steps, np.maximum(edge, 0))
        for _ in range(MAX_REMOVALS):
            if not target.min() < 0 < target.max():
                break
            target = self.newton(steps, target > 0)
        return self.towards(steps, np.maximum(target, 0))

    @np.errstate(over="ignore")
    def maximum(self) -> Array:
        """By the iterative convex minorant algorithm (Jongbloed, 1998), in turn with Newton's method."""
        size = len(self.survivors)
        failures = _covering(self.first, self.last, self.count / (self.last - self.first), size)
        steps = np.log1p(np.maximum(failures, 1e-9) / self.survivors)
        allowed = SETTLED * self.survivors + 1e-12 * self.count.sum()  # the second is for rounding
        for _ in range(MAX_ROUNDS):
            slopes = self.slopes(steps)
            if (np.where(steps > 0, np.abs(slopes), slopes) <= allowed).all():
                return steps
            steps = self.improved(steps)
        raise DataError(
            f"Turnbull's estimate for these intervals did not converge in {MAX_ROUNDS} rounds. Round the ages, so that "
            "more units share their inspections, or fit a model such as FlexibleHazard."
        )


def _is_banded(information: sparse.csr_array, solves: int) -> bool:
    """Short intervals give a banded matrix, which is factored. Wide ones suit conjugate gradients instead."""
    entries = information.tocoo()
    return information.shape[0] * float((entries.col - entries.row).max()) ** 2 <= solves * MAX_FACTORING


def _solver(information: sparse.csr_array, solves: int = 1) -> Callable[[Array], Array]:
    from scipy import linalg
    from scipy.sparse.linalg import LinearOperator, cg

    entries, size = information.tocoo(), information.shape[0]
    offsets = entries.col - entries.row
    is_banded = _is_banded(information, solves)
    width = offsets.max() if is_banded else 1
    band, inside = np.zeros((width + 1, size)), (offsets >= 0) & (offsets <= width)
    band[width - offsets[inside], entries.col[inside]] = entries.data[inside]
    solve = partial(linalg.cho_solve_banded, (linalg.cholesky_banded(band), False), check_finite=False)
    if is_banded:
        return solve
    rough = LinearOperator((size, size), solve, dtype=float)
    return lambda x: cg(information, x, rtol=1e-6, maxiter=40 * solves, M=rough)[0]  # a step of Newton's may be inexact


@dataclass(frozen=True)
class Turnbull:
    """Turnbull's maximum-likelihood estimate (JRSS B 38, 1976), with delayed entry.

    The cumulative hazard steps up by `hazard` at the `ages`, each the end of the interval in which the step lies. A
    step that no unit was seen to outlive is infinite. `information` is for the cumulative hazard after the others.
    """

    ages: Array
    hazard: Array
    information: sparse.csr_array | None

    @classmethod
    def of(cls, lower: Array, upper: Array, entry: Array, count: Array) -> Turnbull:
        """For rows that are at risk only after their `entry`."""
        failed = np.isfinite(upper)
        ages = np.union1d(upper[failed], entry)
        first = np.where(lower == upper, np.searchsorted(ages, lower), np.searchsorted(ages, lower, "right"))
        survivors = _covering(np.minimum(np.searchsorted(ages, entry, "right"), first), first, count, len(ages))
        first, last, count = first[failed], np.searchsorted(ages, upper[failed], "right"), count[failed]
        # A failure whose interval holds an age with no survivor is certain, once the last such step is infinite.
        latest = np.maximum.accumulate(np.where(survivors == 0, np.arange(len(ages)), -1))[last - 1]
        hazard, is_certain = np.zeros(len(ages)), latest >= first
        hazard[latest[is_certain]] = np.inf
        first, last, count = first[~is_certain], last[~is_certain], count[~is_certain]
        information = None
        if len(count):
            places = _candidates(first, last, survivors)
            rank = np.searchsorted(places, np.arange(len(ages) + 1))
            ends, row = np.unique(rank[first] * (len(places) + 1) + rank[last], return_inverse=True)
            first, last = np.divmod(ends, len(places) + 1)
            likelihood = _Likelihood(first, last, np.bincount(row, count), survivors[places])
            hazard[places] = steps = likelihood.maximum()
            information = likelihood.information(steps, steps > 0)
        return cls(ages[hazard > 0], hazard[hazard > 0], information)

    def variance(self, start: float) -> Array:
        """From the observed information, that of the cumulative hazard from `start` to each later age."""
        finite = self.ages[np.isfinite(self.hazard)]
        before = int(np.searchsorted(finite, start, "right"))
        if self.information is None or before == len(finite):
            return np.zeros((self.ages > start).sum())
        # Without censoring, the log variance is the logit of the rank less a constant, so it is interpolated in that.
        most = MAX_VARIANCES if _is_banded(self.information, MAX_ITERATED) else MAX_ITERATED
        logits = special.logit(weighted.strata(len(finite) - before))
        chosen = np.arange(len(logits))
        if len(chosen) > max(most, 100):
            chosen = np.unique(np.searchsorted(logits, np.linspace(logits[0], logits[-1], most)))
        found, solve = [], _solver(self.information, MAX_ITERATED)
        for place in before + chosen:
            contrast = np.eye(1, len(finite), place)[0] - np.eye(1, len(finite), before - 1)[0]
            found.append(contrast @ solve(contrast))
        places = np.minimum(np.searchsorted(finite, self.ages[self.ages > start]), len(finite) - 1) - before
        return np.exp(np.interp(logits[places], logits[chosen], np.log(found)))


def _candidates(first: Ints, last: Ints, survivors: Array) -> Ints:
    """The places that can have a step: of those that lie in the same intervals, the one with the fewest survivors."""
    size = len(survivors)
    block = np.cumsum(np.bincount(np.append(first, last), minlength=size + 1)[:size] > 0)
    order = np.lexsort((-np.arange(size), survivors, block))
    places = order[np.diff(block[order], prepend=-1) > 0]
    return places[_covering(first, last, np.ones(len(first)), size)[places] > 0]
