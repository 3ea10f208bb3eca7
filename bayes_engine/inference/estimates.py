"""Values of a model's parameters, from a posterior, a prior or a point estimate."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeAlias

import numpy as np

from bayes_engine.data.records import RecordsT
from bayes_engine.inference.priors import Prior
from bayes_engine.numerics.arrays import Array, Ints

Learned: TypeAlias = dict[str, Any]  # plain values of any kind that a model takes from the data, and stores


@dataclass(frozen=True, eq=False)
class Estimates(Generic[RecordsT]):
    """Values of a model's parameters, each as (sample, ...), with what is needed to interpret them."""

    values: Mapping[str, Array]
    data: RecordsT
    priors: Mapping[str, Prior]
    learned: Learned

    def __getitem__(self, name: str) -> Array:
        return self.values[name]

    @property
    def size(self) -> int:
        """The number of samples."""
        return len(next(iter(self.values.values())))

    def take(self, samples: Ints | Sequence[int] | slice) -> Estimates[RecordsT]:
        """Some of the samples."""
        return replace(self, values={name: value[samples] for name, value in self.values.items()})

    def medians(self) -> Estimates[RecordsT]:
        """One sample, of each parameter's median."""
        return replace(self, values={name: np.median(value, axis=0)[None] for name, value in self.values.items()})
