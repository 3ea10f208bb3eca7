"""Refusing to pool units that were run under different conditions."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayes_engine.common.display import listing, rounded
from bayes_engine.common.errors import DataError
from bayes_engine.data.readings import Readings

CLEAR_P_VALUE = 0.001
LARGE_RATIO = 1.5  # between the typical rates of wear under two conditions


def _log_rates(data: Readings) -> pd.Series:
    """Each unit's mean rate of change, by least squares."""
    rows = data.frame.dropna(subset=data.signals[0])
    values = rows[["time", data.signals[0]]]
    time, value = (values - values.groupby(rows["unit"]).transform("mean")).T.to_numpy()
    sums = pd.DataFrame({"cross": time * value, "square": time**2}, rows["unit"]).groupby("unit").sum()
    rates = (sums["cross"] / sums["square"]).abs()
    return np.log(rates[rates > 0])


def require_one_population(label: str, data: Readings) -> None:
    """Refuse readings in which a column that the model does not use clearly and greatly changes the rate of wear."""
    from scipy import stats

    for column, conditions in data.conditions.items():
        rates = _log_rates(data)
        groups = {name: own for name, own in rates.groupby(pd.Series(conditions)) if len(own) > 1}
        if len(groups) < 2:
            continue
        ratio = np.exp(np.ptp([own.mean() for own in groups.values()]))
        if ratio > LARGE_RATIO and stats.f_oneway(*groups.values()).pvalue * len(data.conditions) < CLEAR_P_VALUE:
            raise DataError(
                f"{data.source.name}: the units differ in “{column}” ({listing(groups)}), and some wear "
                f"{rounded(ratio, digits=2)} times as fast as others because of it. {label} takes all units as one "
                f"population. Fit each condition alone, with read_readings(where={{{column!r}: ...}}). To pool them "
                f"all the same, pass ignored={column!r} to read_readings."
            )
