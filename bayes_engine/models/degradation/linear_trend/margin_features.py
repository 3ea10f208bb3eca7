"""Features of recorded margins that a trend cannot forecast: correlated noise, break-in and recurring washes.

A fitted trend absorbs each of them as process noise, so they hardly show in its residuals. They are found by likelihood
ratios instead. In a cosine transform of the readings, observation and process noise have nearly independent terms, so
each fit is quick.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, optimize, special

from bayes_engine.common.display import listing
from bayes_engine.inference.check import FAIL, PASS, SKIP, Check
from bayes_engine.numerics.arrays import Array

NAME = "margin traits"
REMEDY = "Use EngineMargin, which allows for that. Mark the washes and shop visits in read_readings."
MIN_READINGS = 40
CORRELATIONS = (0.4, 0.75, 0.9, 0.97)
BREAK_INS = (1 / 40, 1 / 15, 1 / 6)  # decay times, as shares of the record
FEATURE_P_VALUE = 0.002  # for each trait, over the whole fleet


class Margins(NamedTuple):
    """One unit's `margin` at each `time`, and the times of its recorded `events`."""

    time: Array
    margin: Array
    events: Array


class _Fitted(NamedTuple):
    """The `deviance`, the `effects` of the regressors, the `sizes` of the kinds of noise, and each term's `error` and
    `variance`."""

    deviance: float
    effects: Array
    sizes: Array
    error: Array
    variance: Array


def _terms(values: Array) -> Array:
    """The cosine transform, without the mean."""
    return fft.dct(values, norm="ortho", axis=0)[1:]


def _fit(terms: Array, regressors: Array, spectra: Array, sizes: Array) -> _Fitted:
    """Maximum likelihood by Fisher scoring, where the terms' variances are `spectra` @ `sizes`."""
    floor = 1e-12 * np.mean(terms**2) + 1e-300
    steps = []
    for _ in range(12):
        variance = spectra @ sizes + floor
        weighted = regressors.T / variance
        effects = np.linalg.lstsq(weighted @ regressors, weighted @ terms)[0]
        error = terms - regressors @ effects
        steps.append(_Fitted(np.sum(np.log(variance) + error**2 / variance), effects, sizes, error, variance))
        design = spectra / variance[:, None]
        norms = np.linalg.norm(design, axis=0)
        sizes = 0.25 * sizes + 0.75 * optimize.nnls(design / norms, error**2 / variance, maxiter=100)[0] / norms
    return min(steps, key=lambda step: step.deviance)


def _winsorised(margin: Array) -> Array:
    """Outliers are drawn in to a running median, which follows any step."""
    middle = ndimage.median_filter(margin, 5, mode="mirror")
    reach = 4 * np.median(np.abs(np.diff(margin) - np.median(np.diff(margin))))
    return margin.clip(middle - reach, middle + reach)


def _p_of_best(gains: list[float]) -> float:
    """For the best of several falls in deviance, each from one more size that cannot be negative."""
    return min(1.0, len(gains) * float(special.ndtr(-np.sqrt(max(*gains, 0)))))


def _p_of_steps(plain: _Fitted, roughness: Array) -> float:
    """The probability of two or more steps up that are as clear as the clearest here."""
    residual_sums = np.cumsum(fft.idct(np.append(0, plain.error / plain.variance), norm="ortho")[::-1])
    score = residual_sums / np.sqrt(np.mean(1 / (roughness * plain.variance)))
    is_peak = score == ndimage.maximum_filter(score, max(len(score) // 20, 5))
    expected = len(score) * special.ndtr(-np.sort(score[is_peak])[::-1][1:6])
    return min(1.0, 3 * special.gammainc(2 + np.arange(len(expected)), expected).min(initial=1))


def evidence(series: Margins) -> dict[str, float]:
    """A p-value against each trait's absence."""
    share = (series.time - series.time[0]) / np.ptp(series.time)
    terms = _terms(_winsorised(series.margin))
    regressors = _terms(np.column_stack([share, series.time[:, None] >= series.events]))
    cosine = np.cos(np.pi * np.arange(1, len(share)) / len(share))
    roughness = 2 - 2 * cosine
    spectra = roughness[:, None] ** -np.arange(3.0)  # of the observation, level and slope noise
    plain = _fit(terms, regressors, spectra, np.median(terms**2) * (10 * roughness[0]) ** np.arange(3))

    def with_transient(kept: float) -> float:
        more = np.column_stack([spectra, (1 - kept**2) / (1 - 2 * kept * cosine + kept**2)])
        found = _fit(terms, regressors, more, np.append(plain.sizes, plain.sizes[0]))
        return plain.deviance - found.deviance if found.sizes[3] > 0.2 * found.sizes[0] else 0.0

    def with_break_in(time: float) -> float:
        found = _fit(terms, np.column_stack([regressors, _terms(np.exp(-share / time))]), spectra, plain.sizes)
        return (plain.deviance - found.deviance) / 1.5 if found.effects[-1] > 0.1 * abs(found.effects[0]) else 0.0

    return {
        "noise that is correlated from one reading to the next": _p_of_best([*map(with_transient, CORRELATIONS)]),
        "a fast early loss that dies away (break-in)": _p_of_best([*map(with_break_in, BREAK_INS)]),
        "recurring recoveries that are not recorded as washes": _p_of_steps(plain, roughness),
    }


def gains_at_events(series: Margins) -> bool:
    """Whether two or more of the recorded events gave margin back, as washes do."""
    regressors = np.column_stack([series.time - series.time[0], series.time[:, None] >= [-np.inf, *series.events]])
    return bool((np.linalg.lstsq(regressors, series.margin)[0][2:] > 0).sum() > 1)


def _in_the_fleet(p: Mapping[str, float]) -> list[str]:
    """The units that show a trait, alone or (by Fisher's method) all together."""
    values = np.maximum(list(p.values()), 1e-300)
    if min(len(p) * values.min(), special.chdtrc(2 * len(p), -2 * np.log(values).sum())) > FEATURE_P_VALUE:
        return []
    return [unit for unit, own in p.items() if own <= max(0.05 / len(p), np.quantile(values, 0.25))]


def _findings(each: Mapping[str, dict[str, float]], washed: list[str]) -> Iterator[str]:
    for feature in next(iter(each.values()), ()):
        if units := _in_the_fleet({unit: own[feature] for unit, own in each.items()}):
            yield f"Unit {listing(units)} shows {feature}, which a trend mistakes for wear."
    if washed:
        yield f"Unit {listing(washed)} has recurring washes, and a trend forecasts as if none would come again."


def check(fleet: Mapping[str, Margins], washed: list[str]) -> Check:
    """`washed` names the units that have two or more recorded washes."""
    varied = {unit: own for unit, own in fleet.items() if len(own.time) >= MIN_READINGS + 3 * len(own.events)}
    each = {unit: evidence(own) for unit, own in varied.items() if _is_noisy(own.margin)}
    if found := " ".join(_findings(each, washed)):
        return Check(NAME, FAIL, found, REMEDY)
    if not each:
        return Check(
            NAME, SKIP, f"No unit has {MIN_READINGS} noisy readings to judge by.", "Check again when there are more."
        )
    return Check(NAME, PASS, "There is no sign of correlated noise, of break-in or of recurring washes.", REMEDY)


def _is_noisy(margin: Array) -> bool:
    return bool(np.median(np.abs(np.diff(margin, 2))) > 1e-4 * np.ptp(margin))
