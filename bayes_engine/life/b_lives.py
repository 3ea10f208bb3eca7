"""The ages by which given shares of the units fail."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd
from scipy import special

from bayes_engine.common.errors import FitWarning
from bayes_engine.common.notes import Notes, grouped_by_text
from bayes_engine.life.distribution import Life
from bayes_engine.life.extrapolation import extrapolation_warnings
from bayes_engine.life.times import as_hazard
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array


def table(life: Life, shares: Array) -> pd.DataFrame:
    """See `Life.b_life`."""
    frames = {}
    notes: Notes = ()
    for unit, one in life.items():
        frame = pd.DataFrame(_band(one, shares), [f"B{100 * share:g}" for share in shares], ["5%", "median", "95%"])
        for name, age in frame["median"].items():
            notes += tuple((unit or None, note) for note in extrapolation_warnings(one, min(age, 1e300), str(name)))
        frames[unit] = frame
    result = frames[""] if life.units is None else pd.concat(frames, names=["unit", "life"])
    result.attrs["warnings"] = [str(note) for note in grouped_by_text(notes)]
    for text in result.attrs["warnings"]:
        warnings.warn(text, FitWarning, stacklevel=3)
    return result


def _band(life: Life, shares: Array) -> Array:
    """Simulated times have no draws to differ, so theirs is the band that so many samples leave."""
    hazards = as_hazard(shares)
    if life.samples == np.inf:
        return weighted.quantile(life.inverse_cumulative_hazard(hazards), weighted.SUMMARY_QUANTILES, life.weights).T
    errors = np.sqrt(shares * (1 - shares) / life.samples)[:, None] * special.ndtri(weighted.SUMMARY_QUANTILES)
    return life.predictive.ppf(np.clip(shares[:, None] + errors, 0, 1).ravel()).values.reshape(errors.shape)
