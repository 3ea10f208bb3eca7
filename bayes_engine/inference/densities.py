"""The log-likelihood and the log prior of any model, from whichever of those abilities it has."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator

import numpy as np

from bayes_engine.inference import abilities, condensed
from bayes_engine.inference.abilities import Described
from bayes_engine.inference.estimates import Estimates
from bayes_engine.numerics.arrays import Array

DRAWS_AT_ONCE = 500


def pointwise(model: Described, estimates: Estimates, by_record: bool = False) -> tuple[Array, Array]:
    """The log-likelihood of one unit of each row, or of each record, and their counts."""
    if by_record and isinstance(model, abilities.ScoresRecords):
        return model.record_log_likelihood(estimates)
    if not isinstance(model, abilities.Pointwise):
        raise model.lacks("pointwise log-likelihood")
    return model.log_likelihood(estimates)


def in_parts(model: Described, estimates: Estimates) -> Iterator[tuple[Array, Array]]:
    """The same in blocks of rows that fit in memory."""
    if isinstance(model, abilities.ScoresInParts):
        yield from model.log_likelihood_parts(estimates)
    else:
        yield pointwise(model, estimates)


def total_log_likelihood(model: Described, estimates: Estimates) -> Array:
    """That of all the records, shaped as in `log_prior`."""
    if isinstance(model, abilities.ScoresJointly):
        return model.total_log_likelihood(estimates)
    if (quick := condensed.quick_total(model, estimates)) is not None:
        return quick[:, None]
    parts = np.array_split(np.arange(estimates.size), -(-estimates.size // DRAWS_AT_ONCE))
    return np.concatenate([np.matmul(*pointwise(model, estimates.take(part))) for part in parts])[:, None]


def outcome(model: Described, estimates: Estimates) -> str:
    """A hash of the observations that the likelihood scores."""
    if not isinstance(model, abilities.HasOutcome):
        raise model.lacks("pointwise log-likelihood")
    parts = model.observed(estimates)
    return hashlib.sha256(b"".join(np.ascontiguousarray(part).tobytes() for part in parts)).hexdigest()


def log_prior(model: Described, estimates: Estimates) -> Array:
    """The log density of the named priors, as (sample, 1), or as (sample, unit) if units are fitted alone.

    The density of a positive parameter is that of its logarithm. A power of it is then the same prior, wider or
    narrower, in any unit.
    """
    if isinstance(model, abilities.HasOwnPrior):
        return model.log_prior(estimates)
    if not any(name in estimates.values for name in estimates.priors):
        raise model.lacks("named priors")
    total, is_by_unit = np.zeros((estimates.size, 1)), abilities.fits_units_alone(model)
    for name, prior in estimates.priors.items():
        if name in estimates.values:
            value = estimates[name]
            density = prior.logpdf(value) + (np.log(value) if prior.link()[0] == "log" else 0)
            density = density.reshape(estimates.size, -1)
            total = total + (density if is_by_unit else density.sum(axis=1, keepdims=True))
    return total


def prior_parameters(model: Described, estimates: Estimates) -> dict[str, Array]:
    """The draws of each parameter that has a named prior, the positive ones as logarithms."""
    if isinstance(model, abilities.HasOwnPrior):
        return model.prior_parameters(estimates)
    draws = {name: estimates[name] for name in estimates.priors if name in estimates.values}
    is_positive = {name: name not in model.signed or estimates.priors[name].link()[0] == "log" for name in draws}
    return {name: np.log(own) if is_positive[name] and (own > 0).all() else own for name, own in draws.items()}
