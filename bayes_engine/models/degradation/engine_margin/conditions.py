"""Flight conditions as regressors, and a first, robust correction for them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayes_engine.common.errors import DataError
from bayes_engine.data.readings import Readings
from bayes_engine.data.table import match_column
from bayes_engine.numerics.arrays import Array

MAX_ROBUST_SDS = 12  # robust sds


def robust_sd(values: Array) -> Array:
    """About 0, along the first axis. The plain one stands in where most values are 0."""
    if not len(values):
        return np.zeros(values.shape[1:])
    middle = np.median(np.abs(values), axis=0) / 0.6745
    return np.where(middle > 0, middle, np.sqrt(np.mean(values**2, axis=0)))


def _changes(data: Readings, values: Array) -> Array:
    """From each complete row to an engine's next."""
    whole = ~np.isnan(values).any(axis=1)
    unit = data.frame["unit"].to_numpy()[whole]
    return np.diff(values[whole], axis=0)[unit[1:] == unit[:-1]]


class Conditions(NamedTuple):
    """The settings less their `reference`, times `axes`, are regressors with uncorrelated changes of size 1."""

    reference: Array
    axes: Array

    @classmethod
    def of(cls, data: Readings, given: Mapping[str, float]) -> Conditions:
        """The reference is the median of each setting that is not `given`. What never changes within an engine, or
        repeats other settings, has no axis."""
        table = data.frame[list(data.settings)]
        reference = table.median()
        if reference.isna().any():
            raise DataError(f"The setting {reference.isna().idxmax()!r} has no values.")
        for name, value in given.items():
            reference[match_column(name, data.settings, f"The list of settings of {data.source.name}")] = value
        changes = _changes(data, table.to_numpy(float))
        if not changes.size:
            return cls(reference.to_numpy(float), np.zeros((len(reference), 0)))
        size = np.array([robust_sd(own[own != 0]) or np.inf for own in changes.T])
        scaled = (changes / size)[(np.abs(changes / size) < MAX_ROBUST_SDS).all(axis=1) | (len(changes) < 20)]
        variances, axes = np.linalg.eigh(scaled.T @ scaled / max(len(scaled), 1))
        used = variances > 1e-8
        return cls(reference.to_numpy(float), axes[:, used] / np.sqrt(variances[used]) / size[:, None])

    def regressors(self, data: Readings) -> Array:
        """(row, axis); NaN where a setting is missing."""
        return (data.frame[list(data.settings)].to_numpy(float) - self.reference) @ self.axes


def initial_effects(data: Readings, regressors: Array, margin: Array) -> Array:
    """From the changes between readings, in which wear and events hardly show, by least absolute deviations."""
    changes = _changes(data, np.column_stack([regressors, margin]))
    x, y = changes[:, :-1], changes[:, -1]
    effects = np.zeros(x.shape[1])
    leverage = np.maximum(np.abs(x).max(axis=1, initial=0) / 4, 1) ** 2
    for _ in range(25 if x.size else 0):
        error = np.abs(y - x @ effects)
        root = 1 / np.sqrt(leverage * np.maximum(error, 0.3 * np.median(error) + 1e-100))
        effects = np.linalg.lstsq(x * root[:, None], y * root)[0]
    return effects
