"""A life whose posterior draws come from several models."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.distributions import Distribution


def interleaved(parts: Mapping[int, Array], owner: Ints) -> Array:
    """One array by draw, from each owner's array for its own draws. An axis of length 1 is broadcast."""
    found = np.empty((len(owner), *np.broadcast_shapes(*(np.shape(own)[1:] for own in parts.values()))))
    for key, own in parts.items():
        found[owner == key] = own
    return found


@dataclass(frozen=True, eq=False)
class ByDraw(Distribution):
    """Each draw has an `owner`, which is the key of the one of the `parts` that holds it."""

    parts: Mapping[int, Distribution]
    owner: Ints

    def _each(self, evaluate: Callable[[Distribution, Array], Array], points: Array) -> Array:
        is_by_draw = np.ndim(points) == 2 and len(points) > 1 and len(self.owner) > 1
        found = {
            key: evaluate(part, points[self.owner == key] if is_by_draw else points) for key, part in self.parts.items()
        }
        return interleaved(found, self.owner) if len(self.owner) > 1 else next(iter(found.values()))

    def cumulative_hazard(self, t: Array) -> Array:
        return self._each(lambda part, own: part.cumulative_hazard(own), t)

    def inverse(self, h: Array) -> Array:
        return self._each(lambda part, own: part.inverse(own), h)

    def mean(self) -> Array:
        return interleaved({key: part.mean() for key, part in self.parts.items()}, self.owner)

    def capped_mean(self, limit: float) -> Array:
        return interleaved({key: part.capped_mean(limit) for key, part in self.parts.items()}, self.owner)

    def take(self, draws: Ints) -> Distribution:
        if len(self.owner) == 1:
            return self
        owner = self.owner[draws]
        places = {key: (np.cumsum(self.owner == key) - 1)[draws][owner == key] for key in self.parts}
        return ByDraw({key: self.parts[key].take(own) for key, own in places.items() if len(own)}, owner)
