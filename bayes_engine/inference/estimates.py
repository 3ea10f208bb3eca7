"""Values of a model's parameters, from a posterior, a prior or a point estimate."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeAlias

import numpy as np
import xarray as xr

from bayes_engine.data.records import RecordsT
from bayes_engine.inference.priors import Prior
from bayes_engine.numerics.arrays import Array, Ints

Learned: TypeAlias = dict[str, Any]  # plain values of any kind that a model takes from the data, and stores


@dataclass(frozen=True, eq=False)
class Estimates(Generic[RecordsT]):
    """Values of a model's parameters, from a posterior, a prior or a point estimate.

    ``estimates["shape"]`` gives the values of one parameter.

    Attributes
    ----------
    values : mapping of str to numpy.ndarray
        Each parameter's values, with the sample on the first axis.
    data : Lives or Readings
        The records that the model was applied to.
    priors : mapping of str to Prior
        The priors in use.
    learned : dict
        What the model took from the records before sampling, such as the scaling of the covariates.
    groups : mapping of str to xarray.Dataset
        ArviZ's groups, if the values are a fit's draws.
    samples : numpy.ndarray of int or None
        Which of the fit's draws these are, or None for all.
    """

    values: Mapping[str, Array]
    data: RecordsT
    priors: Mapping[str, Prior]
    learned: Learned
    groups: Mapping[str, xr.Dataset] = field(default_factory=dict)
    samples: Ints | None = None

    def __getitem__(self, name: str) -> Array:
        return self.values[name]

    @property
    def size(self) -> int:
        """The number of samples."""
        return len(next(iter(self.values.values())))

    def take(self, samples: Ints | Sequence[int] | slice) -> Estimates[RecordsT]:
        """Select some of the samples.

        Parameters
        ----------
        samples : array_like of int or slice
            The indices of the samples.

        Returns
        -------
        Estimates
            The values in those samples.
        """
        chosen = (np.arange(self.size) if self.samples is None else self.samples)[samples]
        return replace(self, values={name: value[samples] for name, value in self.values.items()}, samples=chosen)

    def medians(self) -> Estimates[RecordsT]:
        """Reduce the samples to one, which holds each parameter's median.

        Returns
        -------
        Estimates
            The medians.
        """
        return replace(self, values={name: np.median(value, axis=0)[None] for name, value in self.values.items()})
