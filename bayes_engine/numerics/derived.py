"""Distributions made from others: conditional on an age, limited, rescaled, mixed, or the earliest of several."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pandas as pd

from bayes_engine.common.errors import DataError
from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.distributions import Distribution, Empirical, Fixed, SciPyDistribution
from bayes_engine.numerics.roots import first_reaching

LIMIT = "life limit"  # the cause that `Limited` adds to others
NEVER = Fixed(np.full((1, 1), np.inf))


@dataclass(frozen=True, eq=False)
class Derived(Distribution):
    """A distribution that is a transformation of a `base`, and so of each of its causes."""

    base: Distribution

    def causes(self) -> Mapping[str, Distribution]:
        return {name: replace(self, base=cause) for name, cause in self.base.causes().items()}

    def on_base(self, time: float) -> float:
        """A time on this distribution's clock, on that of its base."""
        return time

    def from_base(self, time: float) -> float:
        """The reverse of `on_base`, and 0 for a time that is past."""
        return time


@dataclass(frozen=True, eq=False)
class Shifted(Derived):
    """The life that is left after an unobserved time `age`: max(T - age, 0)."""

    age: float

    def on_base(self, time: float) -> float:
        return time + self.age

    def from_base(self, time: float) -> float:
        return time - self.age if time - self.age > 1e-11 * self.age else 0.0

    def cumulative_hazard(self, t: Array) -> Array:
        return self.base.cumulative_hazard(t + self.age)

    def inverse(self, h: Array) -> Array:
        return np.maximum(self.base.inverse(h) - self.age, 0.0)


@dataclass(frozen=True, eq=False)
class Conditional(Shifted):
    """The remaining life given survival to `age`: H(t + age) - H(age). It is 0 in a draw that cannot reach that age."""

    def cumulative_hazard(self, t: Array) -> Array:
        spent = self.base.cumulative_hazard(np.array([self.age]))
        return np.where(np.isinf(spent), np.inf, np.maximum(self.base.cumulative_hazard(t + self.age) - spent, 0.0))

    def inverse(self, h: Array) -> Array:
        spent = self.base.cumulative_hazard(np.array([self.age]))
        return np.where(np.isinf(spent), 0.0, np.maximum(self.base.inverse(h + spent) - self.age, 0.0))

    def mean(self) -> Array:
        whole = self.base.mean()
        spent = self.base.cumulative_hazard(np.array([self.age]))[:, 0]
        beyond = whole - self.base.capped_mean(np.inf)  # a heavy tail's share, which the quadrature does not reach
        beyond = np.where((beyond > 1e-6 * whole) & (spent < 10), beyond * np.exp(spent), 0.0)
        return np.where(np.isinf(whole), np.inf, self.capped_mean(np.inf) + beyond)


@dataclass(frozen=True, eq=False)
class Capped(Derived):
    """The life min(T, limit)."""

    limit: float

    def cumulative_hazard(self, t: Array) -> Array:
        return np.where(t >= self.limit, np.inf, self.base.cumulative_hazard(t))

    def inverse(self, h: Array) -> Array:
        return np.minimum(self.base.inverse(h), self.limit)

    def capped_mean(self, limit: float) -> Array:
        return self.base.capped_mean(min(limit, self.limit))


@dataclass(frozen=True, eq=False)
class Limited(Capped):
    """The life min(T, limit) for a hard limit. Reaching the limit is a planned removal, and not a failure."""

    def causes(self) -> Mapping[str, Distribution]:
        if not (causes := self.base.causes()):
            return {}
        return {**causes, LIMIT: Limited(causes.get(LIMIT, NEVER), self.limit)}


@dataclass(frozen=True, eq=False)
class Scaled(Derived):
    """The same life in another unit of time."""

    factor: float

    def on_base(self, time: float) -> float:
        return time / self.factor

    def from_base(self, time: float) -> float:
        return time * self.factor

    def cumulative_hazard(self, t: Array) -> Array:
        return self.base.cumulative_hazard(t / self.factor)

    def inverse(self, h: Array) -> Array:
        return self.base.inverse(h) * self.factor

    def mean(self) -> Array:
        return self.base.mean() * self.factor


@dataclass(frozen=True, eq=False)
class Resampled(Derived):
    """The draws of the base at these `rows`. They are copied only if each row is evaluated at its own times."""

    rows: Ints

    def cumulative_hazard(self, t: Array) -> Array:
        return self._of_rows(self.base.cumulative_hazard(t)) if np.ndim(t) < 2 else self.whole().cumulative_hazard(t)

    def inverse(self, h: Array) -> Array:
        return self._of_rows(self.base.inverse(h)) if np.ndim(h) < 2 else self.whole().inverse(h)

    def whole(self) -> Distribution:
        """With the rows copied."""
        return self.base.take(self.rows)

    def _of_rows(self, values: Array) -> Array:
        return values[self.rows] if len(values) > 1 else values

    def take(self, draws: Ints) -> Distribution:
        return self.base.take(self.rows[draws])


@dataclass(frozen=True, eq=False)
class OwnClock(Derived):
    """A cause that keeps a clock of its own beside the other causes, until a calendar places it.

    It counts from its own `day`, or ends on the day that it `expires`, or is in a `usage_unit` while they are in days.
    A reader may have brought it up to a `today`. If it cannot be used as it stands, the `obstacle` says why, and any
    use is refused.
    """

    obstacle: str = ""
    day: pd.Timestamp | None = None
    expires: pd.Timestamp | None = None
    usage_unit: str | None = None
    today: pd.Timestamp | None = None

    def _usable(self) -> Distribution:
        if self.obstacle:
            raise DataError(self.obstacle)
        return self.base

    def from_base(self, time: float) -> float:
        self._usable()
        return time

    def cumulative_hazard(self, t: Array) -> Array:
        return self._usable().cumulative_hazard(t)

    def inverse(self, h: Array) -> Array:
        return self._usable().inverse(h)


@dataclass(frozen=True, eq=False)
class Earliest(Distribution):
    """The minimum of some independent lives, the `parts`. Their cumulative hazards add."""

    parts: Mapping[str, Distribution]

    def causes(self) -> Mapping[str, Distribution]:
        return self.parts

    def cumulative_hazard(self, t: Array) -> Array:
        return reduce(np.add, (part.cumulative_hazard(t) for part in self.parts.values()))

    def inverse(self, h: Array) -> Array:
        parts = {name: part.whole() if isinstance(part, Resampled) else part for name, part in self.parts.items()}
        low, high = (reduce(np.minimum, (part.inverse(x) for part in parts.values())) for x in (h / len(parts), h))
        return first_reaching(Earliest(parts).cumulative_hazard, h, low, high)

    def take(self, draws: Ints) -> Distribution:
        return Earliest({name: part.take(draws) for name, part in self.parts.items()})


@dataclass(frozen=True, eq=False)
class Blend(Distribution):
    """A finite mixture: a unit has one of the lives `parts`, with the probabilities `shares` (draw, part)."""

    parts: tuple[Distribution, ...]
    shares: Array

    def cumulative_hazard(self, t: Array) -> Array:
        each = [(self.shares[:, [j]], part.cumulative_hazard(t)) for j, part in enumerate(self.parts)]
        risk = reduce(np.add, (share * -np.expm1(-hazard) for share, hazard in each))
        late = -reduce(np.logaddexp, (np.log(share) - hazard for share, hazard in each))
        return np.where(risk < 0.5, -np.log1p(-np.minimum(risk, 0.5)), late)

    def inverse(self, h: Array) -> Array:
        own = [part.inverse(h) for part in self.parts]
        return first_reaching(self.cumulative_hazard, h, reduce(np.minimum, own), reduce(np.maximum, own))

    def mean(self) -> Array:
        return (self.shares * np.column_stack([part.mean() for part in self.parts])).sum(axis=1)

    def take(self, draws: Ints) -> Distribution:
        return Blend(tuple(part.take(draws) for part in self.parts), self.shares[draws % len(self.shares)])


def hard_limit(distribution: Distribution) -> float:
    """The time at which `Limited` ends a life."""
    if isinstance(distribution, Derived):
        return min(
            distribution.limit if isinstance(distribution, Limited) else np.inf,
            distribution.from_base(hard_limit(distribution.base)),
        )
    return min(map(hard_limit, distribution.causes().values()), default=np.inf)


def own_clocks(distribution: Distribution) -> Iterator[OwnClock]:
    """The causes that a calendar has still to place. A life that has been moved on by a time has none."""
    if isinstance(distribution, OwnClock):
        yield distribution
    if isinstance(distribution, Earliest):
        yield from (own for part in distribution.parts.values() for own in own_clocks(part))
    elif isinstance(distribution, Derived) and not isinstance(distribution, Shifted):
        yield from own_clocks(distribution.base)


def has_own_clock(distribution: Distribution) -> bool:
    """Whether there is any of `own_clocks`."""
    return any(own_clocks(distribution))


def cut_off(distribution: Distribution) -> float:
    """The time beyond which simulated times say nothing, because the simulation stopped there."""
    if isinstance(distribution, Derived):
        return distribution.from_base(cut_off(distribution.base))
    own = distribution.horizon if isinstance(distribution, Empirical) else np.inf
    return min(map(cut_off, distribution.causes().values()), default=own)


def samples_behind(distribution: Distribution, age: float = 0.0) -> float:
    """Count the simulated times that reach this age. The count is infinite for a distribution with a formula."""
    if isinstance(distribution, Empirical):
        return float((distribution.times >= age).sum())
    if isinstance(distribution, Derived):
        return samples_behind(distribution.base, distribution.on_base(age))
    return min((samples_behind(cause, age) for cause in distribution.causes().values()), default=np.inf)


def age_from_new(distribution: Distribution, time: float) -> float:
    """A time on a distribution's own clock, as an age on that of the model behind it."""
    return age_from_new(distribution.base, distribution.on_base(time)) if isinstance(distribution, Derived) else time


def sources(distribution: Distribution) -> set[int]:
    """The identities of the distributions that a distribution is made from."""
    if isinstance(distribution, Derived):
        return sources(distribution.base)
    if causes := distribution.causes():
        return set().union(*map(sources, causes.values()))
    if isinstance(distribution, Fixed) and np.isinf(distribution.time).all():
        return set()
    return {id(distribution.frozen if isinstance(distribution, SciPyDistribution) else distribution)}


def renewed(distribution: Distribution) -> Distribution:
    """The distribution of a new unit: that before any age was reached, in the same unit of time."""
    if isinstance(distribution, Shifted | Limited):
        return renewed(distribution.base)
    if isinstance(distribution, Derived):
        return replace(distribution, base=renewed(distribution.base))
    return distribution


def age_reached(distribution: Distribution) -> float:
    """The age from which a distribution counts, in its own unit of time."""
    start = age_from_new(distribution, 0.0)
    return start / (age_from_new(distribution, 1.0) - start)


def unlimited(distribution: Distribution) -> Distribution:
    """The distribution without its hard limits."""
    if isinstance(distribution, Derived):
        return (
            unlimited(distribution.base)
            if isinstance(distribution, Limited)
            else replace(distribution, base=unlimited(distribution.base))
        )
    return (
        Earliest({name: unlimited(cause) for name, cause in distribution.causes().items()})
        if distribution.causes()
        else distribution
    )
