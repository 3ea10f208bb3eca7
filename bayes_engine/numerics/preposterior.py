"""What it is worth to learn something before choosing, from the loss of each option in each posterior draw.

Each draw in turn is taken as the truth. What would be learned under it leads to a choice, which saves something over
today's. The mean saving is the value of the information. A choice that was made with the help of the true draw itself
looks too good, and one made without it looks as much too poor. So a way of choosing is judged without that draw.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from bayes_engine.common.errors import DataError
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array, Ints

MIN_EFFECTIVE = 50  # draws after reweighting, as a harmonic mean; the value is then high by 2% of what is left to learn
VALUES_AT_ONCE = 2_000_000
MIN_IN_CELL = 8  # draws, on average
MAX_CELLS = 256
TIE = 1e-200  # the saving of today's option, so that it wins any tie
FOLDS = 10
CLEAR = 2.5  # standard errors of saving, which the best of many partitions seldom shows by chance
UNDER_CAP = 40  # draws in a cell
MAX_UNSETTLED = 0.3  # the share of the savings by which leaving out the true draw may change them, under a cap
MAX_CUBIC = 5  # features, up to which all their products of three are terms of the regression


class Worth(NamedTuple):
    """An expected saving, and its Monte Carlo standard error."""

    value: float
    error: float

    @classmethod
    def of(cls, savings: Array, weights: Array) -> Worth:
        """From the saving in each draw."""
        value, error = float(weighted.average(savings, weights)), float(weighted.batch_error(savings, weights))
        return cls(value if abs(value) > 1e-9 * error + 1e50 * TIE else 0.0, error)

    @classmethod
    def total(cls, each: Sequence[Worth]) -> Worth:
        """That of several choices. They may share their draws, so the errors are added, which errs high."""
        return cls(sum(one.value for one in each), sum(one.error for one in each))


class Choice(NamedTuple):
    """One or more choices under the same draws, whose options begin at the columns `starts`.

    `savings` is (draw, option), over the option that each would take `today`. An option is allowed only where the mean
    of its `excess` is not positive, and the first is the safest.
    """

    savings: Array
    weights: Array
    excess: Array | None
    starts: Ints
    today: Ints

    @classmethod
    def of(cls, losses: Array, weights: Array, excess: Array | None = None) -> Choice:
        """A single choice."""
        losses = np.where(weights[:, None] > 0, losses, 0.0)
        first = np.zeros(1, int)
        (today,) = cls(-losses, weights, excess, first, first).best(lambda own: weights[None] @ own)
        savings = losses[:, today] - losses
        savings[:, today] = TIE
        return cls(savings, weights, excess, first, today)

    @classmethod
    def joined(cls, each: Sequence[Choice]) -> Choice:
        """Choices whose weights differ are given common ones, and the ratio goes into their savings."""
        if len(each) == 1:
            return each[0]
        weights = np.mean([one.weights for one in each], axis=0)
        savings = np.hstack([one.savings * (one.weights / np.maximum(weights, 1e-300))[:, None] for one in each])
        starts = np.cumsum([0, *(one.savings.shape[1] for one in each[:-1])])
        return cls(savings, weights, None, starts, starts + [one.today[0] for one in each])

    def parts(self) -> Iterator[Choice]:
        """Each choice alone."""
        for savings, today in zip(np.split(self.savings, self.starts[1:], axis=1), self.today - self.starts):
            yield Choice(savings, self.weights, self.excess, np.zeros(1, int), np.array([today]))

    def best(self, expect: Callable[[Array], Array], means: Array | None = None) -> Ints:
        """As (case, choice), the options that are best under the means that `expect` takes over the draws."""
        means = expect(self.savings) if means is None else means
        means = means if self.excess is None else np.where(expect(self.excess) <= 0, means, -np.inf)
        return np.column_stack([own.argmax(axis=1) for own in np.split(means, self.starts[1:], axis=1)]) + self.starts

    def realised(self, chosen: Ints) -> Array:
        """In each draw, what its chosen options save."""
        return np.take_along_axis(self.savings, chosen, axis=1).sum(axis=1)


def perfect(choice: Choice) -> Worth:
    """The worth of knowing the draw."""
    return Worth.of(choice.realised(choice.best(lambda own: own)), choice.weights)


def _scores(values: Array) -> Array:
    """Normal scores by column, in which ties stay tied."""
    from scipy import stats

    return special.ndtri((stats.rankdata(values, axis=0) - 0.5) / len(values))


def components(values: Array, most: int) -> Array:
    """The leading principal components of (draw, column)."""
    centred = values - values.mean(axis=0)
    sizes, axes = np.linalg.eigh(centred.T @ centred)
    return centred @ axes[:, sizes > 1e-12 * sizes[-1]][:, ::-1][:, :most]


def _indices(choice: Choice, features: Array) -> Array:
    """What the features predict of the best option and of the savings' main shapes, each without its own draw.

    The first feature is an index too, since a smooth prediction blurs any gap between clusters of draws.
    """
    if features.shape[1] == 1:
        return features
    x, most = _scores(features), len(features) // 20
    x = x if x.shape[1] <= most else _scores(components(x, most))
    powers = (own for n in (2, 3) for own in itertools.combinations_with_replacement(range(x.shape[1])[:MAX_CUBIC], n))
    basis = linalg.orth(np.column_stack([np.ones(len(x)), x, *(x[:, own].prod(axis=1) for own in powers)]), 1e-8)
    y = _scores(np.column_stack([choice.best(lambda own: own), components(choice.savings, 2)]))
    predicted = []
    # Leaving out one draw at a time would order tied features by their own losses, and so give those away.
    for own, known in zip(np.array_split(basis, FOLDS), np.array_split(y, FOLDS)):
        others = (1 + 1e-3) * np.eye(own.shape[1]) - own.T @ own
        predicted.append(own @ np.linalg.solve(others, basis.T @ y - own.T @ known))
    return np.column_stack([np.concatenate(predicted), features[:, 0]])


def _partitions(indices: Array) -> Iterator[Ints]:
    """Ever finer cells in each index, and in pairs of them. Those in the tails are wider, and hold fewer draws."""
    places = special.ndtr(_scores(indices) / np.sqrt(2))
    most = min(len(indices) / MIN_IN_CELL, MAX_CELLS)
    for cells in np.unique(np.geomspace(2, max(most, 2), 8).astype(int)):
        yield from (cells * places.T).astype(int)
    for cells in {int(most**0.5), int(most**0.5 / 2)}:
        for first, second in itertools.combinations((cells * places.T).astype(int), 2):
            yield first * cells + second


def _by_cells(choice: Choice, cells: Ints, is_left_out: bool) -> Array:
    """The savings from taking the option that is best over each draw's cell."""
    from scipy import sparse

    members = sparse.csr_array((choice.weights, (cells, np.arange(len(cells)))))
    if not is_left_out:
        return choice.realised(choice.best(lambda own: members @ own)[cells])
    return choice.realised(choice.best(lambda own: (members @ own)[cells] - choice.weights[:, None] * own))


def _by_regression(choice: Choice, features: Array) -> tuple[Array, Array]:
    """The savings in each draw, when it is left out of its own choice and when it is not."""
    found = np.zeros((2, len(features)))
    features = features[:, np.ptp(features, axis=0) > 0]
    for one in choice.parts() if features.size else ():
        if one.excess is not None:  # knowing less loosens a cap, so the cells must not be chosen for what they save
            cells = (special.ndtr(_scores(_indices(one, features)[:, 0])) * len(features) / UNDER_CAP).astype(int)
            found += _by_cells(one, cells, False)
        elif (one.savings > TIE).any():
            each = ((_by_cells(one, cells, True), cells) for cells in _partitions(_indices(one, features)))
            left_out, cells = max(each, key=lambda pair: one.weights @ pair[0])
            value, error = Worth.of(left_out, one.weights)
            found += (left_out, _by_cells(one, cells, False)) if value > CLEAR * error else left_out - value
    return found[0], found[1]


def of_features(choice: Choice, features: Array) -> Worth:
    """The worth of knowing some `features` (draw, feature), by regression (Strong, Oakley and Brennan, 2014)."""
    return Worth.of(np.mean(_by_regression(choice, features), axis=0), choice.weights)


class Results(NamedTuple):
    """A study's simulated result under each draw.

    The log-likelihood of result i under draw j is ``counts[i] @ log_rates[j]``. There may be only `summaries`. Draws
    with the same label among `twins` are the same to this study.
    """

    summaries: Array
    twins: Ints
    counts: Array | None = None
    log_rates: Array | None = None

    def posteriors(self, weights: Array, rows: Ints, is_left_out: bool) -> Array:
        """The weights of the draws after some of the results, as (result, draw)."""
        assert self.counts is not None and self.log_rates is not None
        with np.errstate(divide="ignore"):
            log_weights = self.counts[rows] @ self.log_rates.T + np.log(weights)
        if is_left_out:
            log_weights[self.twins[rows, None] == self.twins] = -1e300
        return special.softmax(log_weights, axis=1)


def _reweighted(choice: Choice, results: Results, is_left_out: bool) -> Iterator[tuple[Ints, Array, Array, Ints]]:
    """For a few results at a time: their rows, their posteriors, the mean savings under those, and the choices."""
    size = len(choice.weights)
    for rows in np.array_split(np.arange(size), -(-size * max(choice.savings.shape) // VALUES_AT_ONCE)):
        posteriors = results.posteriors(choice.weights, rows, is_left_out)
        means = posteriors @ choice.savings
        yield rows, posteriors, means, choice.best(posteriors.__matmul__, means)


def _by_reweighting(choice: Choice, results: Results) -> Worth:
    """Each result's saving is its posterior mean. The error is that of the results, and that of the draws."""
    each, by_draw = np.zeros((2, len(choice.weights)))
    for rows, posteriors, means, chosen in _reweighted(choice, results, False):
        each[rows] = np.take_along_axis(means, chosen, axis=1).sum(axis=1)
        used, place = np.unique(chosen, return_inverse=True)
        taken = np.zeros((len(rows), len(used)))
        np.put_along_axis(taken, place.reshape(chosen.shape), choice.weights[rows, None], axis=1)
        by_draw += (posteriors.T @ taken * choice.savings[:, used]).sum(axis=1)
    value, of_results = Worth.of(each, choice.weights)
    of_draws = Worth.of(by_draw / np.maximum(choice.weights, 1e-300), choice.weights).error
    return Worth(value, float(np.hypot(of_results, of_draws)))


def of_study(choice: Choice, results: Results, is_simulated: bool) -> tuple[Worth, float, str]:
    """The expected value of sample information, the effective number of draws after a result, and the method.

    Reweighting the draws is exact while enough of them stay effective. Beyond that it would overstate the value, so the
    better is taken of two ways to choose without the true draw: by reweighting the others, and by regression on the
    result's summaries (Strong, Oakley, Brennan and Breeze, 2015).
    """
    weights, effective = choice.weights, np.nan
    if results.counts is not None:
        some = results.posteriors(weights, weighted.resample(weights, weighted.strata(200)), False)
        effective = float(1 / (some**2).sum(axis=1).mean())
        if effective >= min(MIN_EFFECTIVE, weighted.effective_size(weights) / 2) and not is_simulated:
            return _by_reweighting(choice, results), effective, "reweighting"

    def realised(is_left_out: bool) -> Array:
        return choice.realised(np.concatenate([chosen for *_, chosen in _reweighted(choice, results, is_left_out)]))

    if results.counts is not None and choice.excess is not None:
        others, own = realised(True), realised(False)
        if weights @ np.abs(own - others) > MAX_UNSETTLED * (weights @ np.abs(own)):
            raise DataError("It leaves too few draws to keep to the cap on risk. Take more draws, or a smaller study.")
        return Worth.of((others + own) / 2, weights), effective, "reweighting, with and without the true draw"
    left_out, kept = _by_regression(choice, results.summaries)
    if results.counts is not None and weights @ (others := realised(True)) > weights @ left_out:
        return Worth.of(others, weights), effective, "reweighting the other draws"
    return Worth.of((left_out + kept) / 2, weights), effective, "regression"
