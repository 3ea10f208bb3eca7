"""Laws that are made from other laws: aged, limited, rescaled, blended, or the earliest of several."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.laws import Fixed, Law, Sampled, SciPyLaw
from bayes_engine.numerics.roots import first_reaching

LIMIT = "life limit"  # the cause that `Limited` adds to others
NEVER = Fixed(np.full((1, 1), np.inf))


@dataclass(frozen=True, eq=False)
class Changed(Law):
    """A law that is made from a `base`, and so from each of its causes."""

    base: Law

    def causes(self) -> Mapping[str, Law]:
        return {name: replace(self, base=cause) for name, cause in self.base.causes().items()}

    def on_base(self, time: float) -> float:
        """A time on this law's clock, on that of its base."""
        return time

    def from_base(self, time: float) -> float:
        """The reverse of `on_base`, and 0 for a time that is past."""
        return time


@dataclass(frozen=True, eq=False)
class Later(Changed):
    """What remains after the time `age`, in which nothing was seen. A life that ended meanwhile has 0 left."""

    age: float

    def on_base(self, time: float) -> float:
        return time + self.age

    def from_base(self, time: float) -> float:
        return time - self.age if time - self.age > 1e-11 * self.age else 0.0

    def hazard(self, t: Array) -> Array:
        return self.base.hazard(t + self.age)

    def inverse(self, h: Array) -> Array:
        return np.maximum(self.base.inverse(h) - self.age, 0.0)


@dataclass(frozen=True, eq=False)
class Given(Later):
    """What remains after reaching `age`. In a draw that cannot reach it, nothing remains."""

    def hazard(self, t: Array) -> Array:
        spent = self.base.hazard(np.array([self.age]))
        return np.where(np.isinf(spent), np.inf, np.maximum(self.base.hazard(t + self.age) - spent, 0.0))

    def inverse(self, h: Array) -> Array:
        spent = self.base.hazard(np.array([self.age]))
        return np.where(np.isinf(spent), 0.0, np.maximum(self.base.inverse(h + spent) - self.age, 0.0))

    def mean(self) -> Array:
        whole = self.base.mean()
        spent = self.base.hazard(np.array([self.age]))[:, 0]
        beyond = whole - self.base.capped_mean(np.inf)  # a heavy tail's share, which the quadrature does not reach
        beyond = np.where((beyond > 1e-6 * whole) & (spent < 10), beyond * np.exp(spent), 0.0)
        return np.where(np.isinf(whole), np.inf, self.capped_mean(np.inf) + beyond)


@dataclass(frozen=True, eq=False)
class Ended(Changed):
    """A life that ends at `limit` at the latest."""

    limit: float

    def hazard(self, t: Array) -> Array:
        return np.where(t >= self.limit, np.inf, self.base.hazard(t))

    def inverse(self, h: Array) -> Array:
        return np.minimum(self.base.inverse(h), self.limit)

    def capped_mean(self, limit: float) -> Array:
        return self.base.capped_mean(min(limit, self.limit))


@dataclass(frozen=True, eq=False)
class Limited(Ended):
    """That end is a hard limit: reaching it is a planned removal, not a failure."""

    def causes(self) -> Mapping[str, Law]:
        if not (causes := self.base.causes()):
            return {}
        return {**causes, LIMIT: Limited(causes.get(LIMIT, NEVER), self.limit)}


@dataclass(frozen=True, eq=False)
class Scaled(Changed):
    """The same life in another unit of time."""

    factor: float

    def on_base(self, time: float) -> float:
        return time / self.factor

    def from_base(self, time: float) -> float:
        return time * self.factor

    def hazard(self, t: Array) -> Array:
        return self.base.hazard(t / self.factor)

    def inverse(self, h: Array) -> Array:
        return self.base.inverse(h) * self.factor

    def mean(self) -> Array:
        return self.base.mean() * self.factor


@dataclass(frozen=True, eq=False)
class Taken(Changed):
    """The base's draws at these `rows`. A large table is not copied until each row is asked something else."""

    rows: Ints

    def hazard(self, t: Array) -> Array:
        return self._of_rows(self.base.hazard(t)) if np.ndim(t) < 2 else self.whole().hazard(t)

    def inverse(self, h: Array) -> Array:
        return self._of_rows(self.base.inverse(h)) if np.ndim(h) < 2 else self.whole().inverse(h)

    def whole(self) -> Law:
        """With the rows copied."""
        return self.base.take(self.rows)

    def _of_rows(self, values: Array) -> Array:
        return values[self.rows] if len(values) > 1 else values

    def take(self, draws: Ints) -> Law:
        return self.base.take(self.rows[draws])


@dataclass(frozen=True, eq=False)
class Earliest(Law):
    """The first of some independent lives, the `parts`. Their hazards add."""

    parts: Mapping[str, Law]

    def causes(self) -> Mapping[str, Law]:
        return self.parts

    def hazard(self, t: Array) -> Array:
        return reduce(np.add, (part.hazard(t) for part in self.parts.values()))

    def inverse(self, h: Array) -> Array:
        parts = {name: part.whole() if isinstance(part, Taken) else part for name, part in self.parts.items()}
        low, high = (reduce(np.minimum, (part.inverse(x) for part in parts.values())) for x in (h / len(parts), h))
        return first_reaching(Earliest(parts).hazard, h, low, high)

    def take(self, draws: Ints) -> Law:
        return Earliest({name: part.take(draws) for name, part in self.parts.items()})


@dataclass(frozen=True, eq=False)
class Blend(Law):
    """A unit has one of the lives `parts`, with chances that are the `shares` (draw, part)."""

    parts: tuple[Law, ...]
    shares: Array

    def hazard(self, t: Array) -> Array:
        each = [(self.shares[:, [j]], part.hazard(t)) for j, part in enumerate(self.parts)]
        risk = reduce(np.add, (share * -np.expm1(-hazard) for share, hazard in each))
        late = -reduce(np.logaddexp, (np.log(share) - hazard for share, hazard in each))
        return np.where(risk < 0.5, -np.log1p(-np.minimum(risk, 0.5)), late)

    def inverse(self, h: Array) -> Array:
        own = [part.inverse(h) for part in self.parts]
        return first_reaching(self.hazard, h, reduce(np.minimum, own), reduce(np.maximum, own))

    def mean(self) -> Array:
        return (self.shares * np.column_stack([part.mean() for part in self.parts])).sum(axis=1)

    def take(self, draws: Ints) -> Law:
        return Blend(tuple(part.take(draws) for part in self.parts), self.shares[draws % len(self.shares)])


def hard_limit(law: Law) -> float:
    """The time at which `Limited` ends a life."""
    if isinstance(law, Changed):
        return min(law.limit if isinstance(law, Limited) else np.inf, law.from_base(hard_limit(law.base)))
    return min(map(hard_limit, law.causes().values()), default=np.inf)


def samples_behind(law: Law, age: float = 0.0) -> float:
    """How many simulated times, of those that reach this age, a law rests on; infinite for one with a formula."""
    if isinstance(law, Sampled):
        return float((law.times >= age).sum())
    if isinstance(law, Changed):
        return samples_behind(law.base, law.on_base(age))
    return min((samples_behind(cause, age) for cause in law.causes().values()), default=np.inf)


def age_from_new(law: Law, time: float) -> float:
    """A time on a law's own clock, as an age on that of the model behind it."""
    return age_from_new(law.base, law.on_base(time)) if isinstance(law, Changed) else time


def sources(law: Law) -> set[int]:
    """The identities of the distributions that a law is made from."""
    if isinstance(law, Changed):
        return sources(law.base)
    if causes := law.causes():
        return set().union(*map(sources, causes.values()))
    return set() if law is NEVER else {id(law.frozen if isinstance(law, SciPyLaw) else law)}


def renewed(law: Law) -> Law:
    """The law of a new unit: that before any age was reached, in the same unit of time."""
    if isinstance(law, Later | Limited):
        return renewed(law.base)
    if isinstance(law, Changed):
        return replace(law, base=renewed(law.base))
    return law


def age_reached(law: Law) -> float:
    """The age from which a law counts, in its own unit of time."""
    start = age_from_new(law, 0.0)
    return start / (age_from_new(law, 1.0) - start)


def unlimited(law: Law) -> Law:
    """The law without its hard limits."""
    if isinstance(law, Changed):
        return unlimited(law.base) if isinstance(law, Limited) else replace(law, base=unlimited(law.base))
    return Earliest({name: unlimited(cause) for name, cause in law.causes().items()}) if law.causes() else law
