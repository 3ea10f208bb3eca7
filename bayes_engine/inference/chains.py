"""What the sampler is asked to run, and the draws that it returns. These travel to and from an executor's workers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_engine.numerics.arrays import Array


class Plan(NamedTuple):
    """Each chain warms up for `tune` steps, and keeps `draws`, which are one in `thinning` of those that it makes."""

    draws: int
    tune: int
    target_accept: float
    thinning: int = 1
    low_rank: bool = False


class Batch(NamedTuple):
    """Some `chains` that share a `seed`. A lone chain may be given its `start`, in the sampler's coordinates."""

    chains: int
    seed: int
    start: Array | None = None


class Draws(NamedTuple):
    """The variables with their `dims`, and the sampler's statistics, all led by (chain, draw).

    The statistics are those of every draw that was made, also where the variables have been thinned: BFMI compares
    each energy with the very next. `last` has each chain's final position in the sampler's coordinates.
    """

    posterior: dict[str, Array]
    dims: dict[str, tuple[str, ...]]
    statistics: dict[str, Array]
    last: Array

    @classmethod
    def joined(cls, parts: Sequence[Draws], axis: int) -> Draws:
        """Join different chains along axis 0, or later draws of the same chains along axis 1."""
        posterior, statistics = (
            {name: np.concatenate([own[name] for own in group], axis) for name in group[0]}
            for group in ([part.posterior for part in parts], [part.statistics for part in parts])
        )
        last = parts[-1].last if axis else np.concatenate([part.last for part in parts])
        return cls(posterior, parts[0].dims, statistics, last)

    @property
    def flat(self) -> dict[str, Array]:
        """The variables, led by the sample."""
        return {name: values.reshape(-1, *values.shape[2:]) for name, values in self.posterior.items()}

    def thinned(self, step: int) -> Draws:
        """Keep one draw of the variables in `step`."""
        posterior = {name: np.ascontiguousarray(values[:, ::step]) for name, values in self.posterior.items()}
        return self._replace(posterior=posterior)

    @property
    def thinning(self) -> int:
        """The number of draws that were made for each that is kept."""
        return self.statistics["energy"].shape[1] // next(iter(self.posterior.values())).shape[1]

    @property
    def kept_statistics(self) -> dict[str, Array]:
        """The statistics of the kept draws. A draw counts as diverging if any that it stands for did."""
        diverging = self.statistics["diverging"]
        kept = {name: values[:, :: self.thinning] for name, values in self.statistics.items()}
        return kept | {"diverging": diverging.reshape(len(diverging), -1, self.thinning).any(axis=2)}
