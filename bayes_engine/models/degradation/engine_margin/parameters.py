"""The named parameters: their default priors, which of them NUTS sees, and the filter's theta."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from bayes_engine.common.errors import DataError
from bayes_engine.inference.priors import Prior
from bayes_engine.models.degradation.engine_margin import layout as at
from bayes_engine.models.degradation.engine_margin import run_starts
from bayes_engine.models.degradation.engine_margin.conditions import robust_sd
from bayes_engine.models.degradation.engine_margin.run_starts import OF_GROUPS, RunStarts
from bayes_engine.models.degradation.engine_margin.unit_series import UnitSeries
from bayes_engine.numerics.arrays import Array

ALWAYS_FREE = ("scatter", "transient_share", "transient_time", "wander", "rate_wander", "break_in_time")
SPREADS = {"start_margin": "start_sd", "wear_rate": "wear_sd", "break_in": "break_in_sd", "fouling_rate": "fouling_sd"}
OF_WASHES = ("fouling_rate", "fouling_sd", "wash_sd", "fouling_left")
OF_STARTS = ("restoration_loss", "workscope_sd", *OF_GROUPS, "change_sd")
NAMES = (
    *ALWAYS_FREE,
    *(name for pair in SPREADS.items() for name in pair),
    "wash_sd",
    "fouling_left",
    "acceleration",
    "lag_sd",
    *OF_STARTS,
    "effects",
)
SHARES = ("transient_share", "fouling_left")
SIGNED = (*SPREADS, "acceleration", "restoration_loss", *OF_GROUPS, "effects")
# These have coordinates of their own.
REPARAMETERISED = (*SIGNED, *SHARES, "scatter", "wander", "lag_sd", "workscope_loss")


class Scales(NamedTuple):
    """Of the fleet's longer runs: the `scatter` about a running median, the `spread` of the margin, the `span` of time,
    the `gap` between readings and the `first` margin. `swing` is the spread before any correction, and
    `settled` that over the last two thirds, when any break-in is past. `rate` is the size of the trend there."""

    scatter: float
    spread: float
    span: float
    gap: float
    first: float
    swing: float
    settled: float
    rate: float

    @property
    def floor(self) -> float:
        """A least variance for a reading, far below any real one, so that a series without noise can be fitted."""
        return (1e-3 * self.spread) ** 2


def _spread(margin: Array) -> float:
    return np.ptp(np.quantile(margin, [0.1, 0.9])) / 2.56


def _of_run(time: Array, margin: Array, raw: Array, gauge: float) -> Scales:
    spread = max(_spread(margin) or np.ptp(margin) or 0.01 * abs(margin[0]) or 1.0, gauge)
    settled = max(_spread(margin[len(margin) // 3 :]), spread / 3)
    about = margin - ndimage.median_filter(margin, min(len(margin) // 4, 100) | 1, mode="nearest")
    scatter = max(float(robust_sd(about)), 0.01 * spread) if len(margin) >= 12 else spread
    first = np.median(margin[:5])
    span, late = np.ptp(time), slice(len(margin) // 3, None)
    trend = abs(np.cov(time[late], margin[late])[0, 1] / np.var(time[late], ddof=1))
    rate = max(trend, settled / span)
    return Scales(scatter, spread, span, np.median(np.diff(time)), first, max(raw.std(), spread), settled, rate)


def scales_of(series_by_unit: Collection[UnitSeries], effects: Array) -> Scales:
    """Medians over the runs that are at least half as long as the longest."""
    each = []
    for series in series_by_unit:
        corrected = series.corrected(effects)
        for run in np.unique(series.runs):
            if (own := series.used & (series.runs == run)).sum() > 1:
                each.append(_of_run(series.time[own], corrected[own], series.margin[own], series.gauge))
    if not each:
        raise DataError("A margin needs readings at two or more times in one run.")
    longest = np.quantile([run.span for run in each], 0.9, method="lower")
    return Scales(*np.median([run for run in each if run.span >= longest / 2], axis=0).tolist())


def default_priors(scales: Scales, usual: float) -> dict[str, Prior]:
    """Over a run, each kind of process noise is expected to move the margin by much less than its own spread.

    The acceleration and the lag have shrinkage priors: most of their mass is on values too small to matter, and their
    long tails reach any value that the records show clearly.
    """
    spread, span = scales.spread, scales.span
    interval = usual or span
    return {
        "scatter": Prior("LogNormal", mu=np.log(scales.scatter), sigma=1.0),
        "transient_share": Prior("Uniform", lower=0.0, upper=1.0),
        "transient_time": Prior("LogNormal", mu=np.log(10 * scales.gap), sigma=0.9),  # much briefer, it would be noise
        "wander": Prior("HalfStudentT", nu=4, sigma=0.13 * scales.settled / np.sqrt(span)),
        "rate_wander": Prior("HalfStudentT", nu=4, sigma=0.4 * scales.settled / span**1.5),
        # Its tail is short, since a slow, negative break-in would imitate an acceleration and then forecast none.
        "break_in_time": Prior("Gamma", alpha=4.0, beta=36 / span),
        "start_margin": Prior("Normal", mu=scales.first, sigma=10 * spread),
        "start_sd": Prior("LogNormal", mu=np.log(0.7 * spread), sigma=0.75),
        "wear_rate": Prior("Normal", mu=0.0, sigma=10 * spread / span),
        "wear_sd": Prior("LogNormal", mu=np.log(0.5 * spread / span), sigma=0.75),
        "break_in": Prior("Normal", mu=0.0, sigma=2 * spread),
        "break_in_sd": Prior("LogNormal", mu=np.log(0.3 * spread), sigma=0.75),
        "fouling_rate": Prior("Normal", mu=0.0, sigma=3 * spread / interval),
        "fouling_sd": Prior("LogNormal", mu=np.log(0.2 * spread / interval), sigma=0.75),
        "wash_sd": Prior("HalfStudentT", nu=4, sigma=0.07 * scales.settled),
        "fouling_left": Prior("Uniform", lower=0.0, upper=1.0),
        "acceleration": Prior("LogNormal", mu=np.log(0.055 * scales.rate / span), sigma=1.1),
        "lag_sd": Prior("LogNormal", mu=np.log(0.01 * spread), sigma=2.0),
        "restoration_loss": Prior("Normal", mu=0.0, sigma=2 * spread),
        "workscope_sd": Prior("LogNormal", mu=np.log(0.7 * spread), sigma=0.75),
        "group_margin": Prior("Normal", mu=0.0, sigma=5 * spread),
        "group_wear": Prior("Normal", mu=0.0, sigma=2 * spread / span),
        "group_loss": Prior("Normal", mu=0.0, sigma=0.3),
        "change_sd": Prior("HalfStudentT", nu=4, sigma=0.15 * spread),
        "effects": Prior("Normal", mu=0.0, sigma=3 * scales.swing),
    }


def fixed_values(
    series_by_unit: Collection[UnitSeries], priors: Mapping[str, Prior], scales: Scales
) -> dict[str, float]:
    """What NUTS does not see. With one run there is no fleet, and the prior on each mean is that run's own."""
    kinds = {kind for series in series_by_unit for _, kind in series.events}
    fixed = {"vague": 30 * scales.spread}
    if len(series_by_unit) == 1 and at.VISIT not in kinds:
        for name, sd in SPREADS.items():
            if priors[name].distribution != "Normal":
                raise DataError(f"With one run the filter integrates {name} out, so its prior must be Normal.")
            fixed |= {name: float(priors[name].arrays["mu"]), sd: float(priors[name].arrays["sigma"])}
    if at.VISIT not in kinds:
        fixed["fouling_left"] = 0.0
    if not kinds:
        fixed["lag_sd"] = 0.0
    starts = next(iter(series_by_unit)).run_starts
    if starts.differ:
        has_new = any(workscope is None for series in series_by_unit for workscope, _ in series.seen_starts)
        fixed |= {} if has_new and starts.workscopes else {"restoration_loss": 0.0}
        fixed |= {} if len(starts.workscopes) > 1 else {"workscope_sd": float(priors["workscope_sd"].frozen().median())}
        fixed |= {} if at.CHANGE in kinds else {"change_sd": 0.0}
    return fixed if at.WASH in kinds else fixed | dict.fromkeys(OF_WASHES, 0.0)


def theta_of(values: Mapping[str, Array], xp: ModuleType = np, design: Mapping[str, Array] | None = None) -> Array:
    """From values of every parameter, with theta along the last axis. `design` is that of the `RunStarts`."""
    total = values["scatter"] ** 2
    entries = {
        at.OBS_VAR: total * (1 - values["transient_share"]),
        at.TRANSIENT_VAR: total * values["transient_share"],
        at.TRANSIENT_DECAY: 1 / values["transient_time"],
        at.Q_LEVEL: values["wander"] ** 2,
        at.Q_RATE: values["rate_wander"] ** 2,
        at.BREAK_IN_DECAY: 1 / values["break_in_time"],
        at.START: values["start_margin"],
        at.START_VAR: values["start_sd"] ** 2,
        at.WEAR: values["wear_rate"],
        at.WEAR_VAR: values["wear_sd"] ** 2,
        at.FOULING: values["fouling_rate"],
        at.FOULING_VAR: values["fouling_sd"] ** 2,
        at.BREAK_IN: values["break_in"],
        at.BREAK_IN_VAR: values["break_in_sd"] ** 2,
        at.WASH_VAR: values["wash_sd"] ** 2,
        at.FOULING_LEFT: values["fouling_left"] * values["fouling_rate"],
        at.JOINED_VAR: values["break_in_sd"] ** 2 + values["break_in"] ** 2 / 4,
        at.ACCELERATION: values["acceleration"],
        at.LAG_VAR: values["lag_sd"] ** 2,
        at.DIFFUSE_VAR: values["vague"] ** 2,
    }
    theta = xp.stack([entries[place] for place in range(at.THETA)], axis=-1)
    more = [values["effects"]] if "effects" in values else []
    more += run_starts.terms(values, design or {}, xp)
    return xp.concatenate([theta, *more], axis=-1) if more else theta


def thetas(values: Mapping[str, Array], fixed: Mapping[str, float], starts: RunStarts) -> Array:
    """(sample, theta), from draws and the `fixed` values."""
    constants = {name: np.full(len(values["scatter"]), value) for name, value in fixed.items()}
    return theta_of({**values, **constants}, np, starts.design())
