"""What the models of failure and suspension times share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_engine.data.lives import Lives
from bayes_engine.data.parts import Parts
from bayes_engine.data.read_lives import read_lives
from bayes_engine.data.readings import Readings
from bayes_engine.errors import DataError
from bayes_engine.inference.fit import Estimates
from bayes_engine.inference.model import Model
from bayes_engine.inference.priors import Prior
from bayes_engine.numerics import hazards
from bayes_engine.numerics.laws import Law, PowerLaw
from bayes_engine.numerics.weighted import Array

SHAPE_PRIOR = Prior("LogNormal", mu=float(np.log(1.5)), sigma=0.75)


def scale_prior(lives: Lives) -> Prior:
    """Within a factor of 27 of the oldest age seen, with 90% probability."""
    return Prior("LogNormal", mu=np.log(lives.last.max()), sigma=2.0)


def rough_weibull(lives: Lives) -> tuple[float, float, Array]:
    """A rough shape; an age at which log H is nearly independent of the shape; and each row's exposure at that age."""
    middle = np.where(lives.failed, (lives.lower + lives.last) / 2, lives.lower)
    top, failures = middle.max(), lives.count * lives.failed
    log_age = np.log(np.maximum(middle / top, 1e-12))
    shapes = 2.0 ** np.arange(-2.5, 6, 0.5)
    exposure = lives.count * np.maximum(
        (middle / top) ** shapes[:, None] - (lives.entry / top) ** shapes[:, None], 1e-300
    )
    low, high, power = lives.lower[lives.failed] / top, lives.upper[lives.failed] / top, shapes[:, None]
    share = np.where(low == high, power, 1 - (low / high) ** power)
    profile = (np.log(share) + power * np.log(high)) @ failures[lives.failed] - failures.sum() * np.log(
        exposure.sum(axis=1)
    )
    best = np.argmax(profile - 0.5 * (np.log(shapes / 1.5) / 0.75) ** 2)
    centre = np.average(log_age, weights=lives.count * np.exp(shapes[best] * log_age))
    return float(shapes[best]), float(top * np.exp(centre)), exposure[best] * np.exp(-shapes[best] * centre)


def row_sets(lives: Lives, reference: float) -> dict[str, Array]:
    """The inputs of the shared likelihood."""
    return hazards.split_rows(lives.lower, lives.upper, lives.entry, lives.count, reference)


def evidence_notes(lives: Lives) -> tuple[tuple[None, str], ...]:
    """A warning where the records cannot outweigh the prior."""
    if lives.failures == 0:
        return (
            (None, "There are no failures: the data give only a lower bound on life, and the prior drives the rest."),
        )
    if lives.failures < 3:
        return ((None, "With fewer than three failures the prior drives the shape, and so any forecast of wear-out."),)
    return ()


def require_maximum(lives: Lives) -> None:
    """Refuse records for which the likelihood has no highest point."""
    why = None
    if lives.failures == 0:
        why = "there is no failure"
    elif lives.lower.max() <= lives.upper.min():
        why = "one age fits every record, so the likelihood keeps rising with the shape"
    if why:
        raise DataError(f"No maximum-likelihood estimate exists: {why}. Use fit(), whose prior makes up for that.")


@dataclass(frozen=True)
class LifeModel(Model):
    """A model of Lives."""

    def records(self, data: Any) -> Lives:
        if isinstance(data, Readings | Parts):
            raise DataError(f"{self.label} is fitted to Lives, from read_lives, and not to {type(data).__name__}.")
        lives = read_lives(data, covariates=self.used_columns)
        if not len(lives) or not lives.last.max() > 0:
            raise DataError(f"{lives.source.name} has no unit that has run for any time.")
        return lives

    def row_law(self, estimates: Estimates, rows: Array) -> Law:
        """The law of these fitted rows, with a column for each."""
        raise NotImplementedError

    def row_log_likelihood(self, estimates: Estimates, rows: Array) -> Array:
        """The log-likelihood of one unit of each of these rows."""
        law = self.row_law(estimates, rows)
        assert isinstance(law, PowerLaw)
        eta, beta = (np.broadcast_to(value, (estimates.size, len(rows))) for value in (law.eta, law.beta))
        sets = row_sets(estimates.data.take(rows), 1.0)
        return hazards.pointwise(sets, hazards.terms(sets, lambda row: (eta[:, row], beta[:, row]), law.c), len(rows))

    def log_likelihood(self, estimates: Estimates) -> tuple[Array, Array]:
        """Stretches of one unit's life are added up, so that leaving out a row leaves out a unit."""
        lives = estimates.data
        owner = lives.unit_of_row
        values, counts = np.zeros((owner.max() + 1, estimates.size)), np.zeros(owner.max() + 1, int)
        for rows in np.array_split(np.arange(len(lives)), -(-len(lives) // 500)):
            np.add.at(values, owner[rows], self.row_log_likelihood(estimates, rows).T)
        counts[owner] = lives.count
        return values.T, counts

    def observed(self, estimates: Estimates) -> list[Array]:
        lives = estimates.data
        return [lives.lower, lives.upper, lives.count, lives.entry, lives.unit_of_row]

    def simulate(self, estimates: Estimates, rng: np.random.Generator) -> Lives:
        """Each unit is watched to its suspension, or if it failed, to the oldest age in the records."""
        lives = estimates.data
        rows = np.repeat(np.arange(len(lives)), lives.count)
        law, single = self.row_law(estimates.take([0]), rows), lives.take(rows)
        end = np.where(single.failed, lives.last.max(), single.lower)
        with np.errstate(all="ignore"):
            spent = np.where(single.entry > 0, law.hazard(single.entry), 0.0)
            time = np.maximum(law.inverse(spent + rng.standard_exponential(len(rows)))[0], end * 1e-12)
        time = np.maximum(time, single.entry)
        upper = np.where(time <= end, time, np.inf)
        return replace(single, lower=np.minimum(time, end), upper=upper, count=np.ones(len(rows), int), unit=None)
