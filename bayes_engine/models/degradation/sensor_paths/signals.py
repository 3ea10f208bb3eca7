"""From raw sensors to a few directions of signal, each with independent noise of variance 1."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.common.errors import DataError
from bayes_engine.data.readings import Readings
from bayes_engine.data.table import match_column
from bayes_engine.inference.estimates import Learned
from bayes_engine.numerics.arrays import Array, Flags, Ints

MAX_REGIMES = 12
FAILURES_NEEDED = (0, 18, 30, 150)  # for one to four directions, whose covariance must be learned
BLOCKS = 8  # stretches into which a record is cut, to see what persists
DETECTABLE = 5.0  # a direction is kept if its signal variance, summed over one engine's record, is this many noises


class Engine(NamedTuple):
    """One engine's usable readings, the age at its last row, and how many rows were in no known regime."""

    time: Array
    z: Array
    w: Array
    age: float
    strange: int = 0


def _columns(data: Readings, names: list[str]) -> Array:
    return data.frame[[match_column(name, data.frame.columns, data.source.name) for name in names]].to_numpy(float)


def _nearest(points: Array, centres: Array) -> tuple[Ints, Array]:
    distance = np.column_stack([((points - centre) ** 2).sum(axis=1) for centre in centres])
    return distance.argmin(axis=1), np.sqrt(distance.min(axis=1))


def _regress(points: Array, values: Array, regime: Ints, centres: Array) -> tuple[Array, Array]:
    """Within each regime, each sensor's line in the settings, and its sd about that line."""
    lines = np.zeros((len(centres), 1 + points.shape[1], values.shape[1]))
    sd = np.zeros((len(centres), values.shape[1]))
    for r, centre in enumerate(centres):
        design = np.column_stack([np.ones(len(points)), points - centre])[regime == r]
        own = values[regime == r]
        for j, column in enumerate(own.T):
            if (seen := ~np.isnan(column)).sum() > design.shape[1] + 2:
                x = design[seen]
                lines[r, :, j] = np.linalg.lstsq(x.T @ x, x.T @ (column[seen] - column[seen][0]), rcond=1e-12)[0]
                lines[r, 0, j] += column[seen][0]
                sd[r, j] = np.std(column[seen] - x @ lines[r, :, j])
    return lines, sd


def _regimes(points: Array, values: Array) -> Array:
    """The centres of as few clusters of the settings as account for the sensors' dependence on them."""
    centres = points.mean(axis=0, keepdims=True)
    tried: list[tuple[float, float, Array]] = []
    for _ in range(MAX_REGIMES):
        for _ in range(10):
            regime, distance = _nearest(points, centres)
            centres = np.array([points[regime == r].mean(axis=0) for r in np.unique(regime)])
        regime, distance = _nearest(points, centres)
        if tried and np.bincount(regime).min() < 30:
            break
        sd = _regress(points, values, regime, centres)[1]
        left = np.log(
            np.sqrt(np.bincount(regime, minlength=len(centres)) @ sd**2 / len(points))
            + 1e-6 * np.nanstd(values, axis=0)
            + 1e-300
        )
        tried.append((left.mean(), np.sqrt(np.mean(distance**2)), centres))
        if distance.max() < 1e-9:
            break
        centres = np.vstack([centres, points[distance.argmax()]])
    # A few tight clusters are regimes even where a line happens to pass through them all.
    tight = [centres for _, spread, centres in tried if spread < 0.02]
    best = min(left for left, _, _ in tried)
    return tight[0] if tight else next(centres for left, _, centres in tried if left < best + 0.03)


def _standardised(learned: Learned, points: Array, values: Array) -> tuple[Array, Array]:
    """Sensors about their regime's line, in its sds; and which rows lie in no known regime."""
    regime, distance = _nearest(np.nan_to_num(points), learned["centres"])
    strange = distance > learned["reach"]
    design = np.column_stack([np.ones(len(points)), points - learned["centres"][regime]])
    result = np.empty(values.shape)
    with np.errstate(all="ignore"):
        for r, (line, sd) in enumerate(zip(learned["lines"], learned["sd"])):
            result[regime == r] = (values[regime == r] - design[regime == r] @ line) / sd
    result[strange] = np.nan
    return result, strange


def _useless(raw: Array, scaled: Array, regime: Ints, sd: Array, owner: Ints) -> str | None:
    seen = ~np.isnan(raw)
    if seen.sum() < 0.2 * len(raw):
        return "mostly missing"
    if (still := sd <= 1e-9 * np.nanmax(np.abs(raw))).any():
        return "constant" if still.all() else "constant in some regime"
    order = np.argsort(regime[seen], kind="stable")
    if np.mean(np.diff(raw[seen][order]) == 0) > 0.5:
        return "too coarsely recorded"
    # Readings half a record apart lie on opposite sides of their mean, which would hide the trend of a short one.
    lags = range(1, int(np.clip(np.median(np.bincount(owner)[owner]) // 4, 1, 10)) + 1)
    pairs = np.concatenate([(scaled[lag:] * scaled[:-lag])[owner[lag:] == owner[:-lag]] for lag in lags])
    return "no trend" if not np.nanmean(pairs) > 3.5 / np.sqrt(np.isfinite(pairs).sum()) else None


def learn(data: Readings, directions: int | None) -> Learned:
    """The transform, as plain values that are stored with the fit."""
    settings = _columns(data, list(data.settings))
    values = _columns(data, list(data.signals))
    known = ~np.isnan(settings).any(axis=1)
    if not known.any():
        raise DataError(f"{data.source.name} has no row with all of its settings.")
    learned, points, regime = _learn_regimes(settings, values, known)
    learned = {"settings": list(data.settings), **learned}
    scaled = _standardised(learned, points, values)[0][known]
    owner = pd.factorize(data.frame["unit"])[0][known]
    noise = _noise(scaled, owner)
    kept: list[int] = []
    dropped = {}
    for j, name in enumerate(data.signals):
        why = _useless(values[known, j], scaled[:, j], regime, learned["sd"][:, j], owner)
        if why := why or _repeats(noise, j, kept, data.signals):
            dropped[name] = why
        else:
            kept.append(j)
    if not kept:
        raise DataError(f"No sensor in {data.source.name} shows a trend: {dropped}.")
    noise = noise[np.ix_(kept, kept)]
    total = pd.DataFrame(scaled[:, kept]).cov().fillna(0).to_numpy()
    learned |= {"lines": learned["lines"][..., kept], "sd": learned["sd"][:, kept]}
    learned |= {"sensors": [data.signals[j] for j in kept], "dropped": dropped, "noise": noise, "weighting": noise}
    return learned | {"loadings": _directions(total - noise, noise, data, directions)}


def _learn_regimes(settings: Array, values: Array, known: Flags) -> tuple[Learned, Array, Ints]:
    """The regimes with each sensor's line in them; all rows' standardised settings; and each `known` row's regime."""
    middle = settings[known].mean(axis=0)
    unit = settings[known].std(axis=0)
    unit = np.where(unit > 1e-9 * np.abs(middle), unit, np.maximum(0.01 * np.abs(middle), 1e-9))
    points = (settings - middle) / unit
    sample = np.flatnonzero(known)[:: max(1, known.sum() // 10_000)]
    centres = _regimes(points[sample], values[sample][:, ~np.isnan(values[sample]).all(axis=0)])
    regime, distance = _nearest(points[known], centres)
    lines, sd = _regress(points[known], values[known], regime, centres)
    reach = float(2 * distance.max() + 0.1)
    return (
        {"middle": middle, "unit": unit, "centres": centres, "lines": lines, "sd": sd, "reach": reach},
        points,
        regime,
    )


def _noise(scaled: Array, owner: Ints) -> Array:
    """The sensors' covariance from one reading of a unit to its next."""
    with np.errstate(all="ignore"):
        steps = np.diff(scaled, axis=0)[owner[1:] == owner[:-1]] / np.sqrt(2)
        steps[~np.isfinite(steps)] = np.nan
    return pd.DataFrame(steps).cov().fillna(0).to_numpy()


def _repeats(noise: Array, j: int, kept: list[int], names: Sequence[str]) -> str | None:
    """Which sensor the j-th repeats, if those that are kept explain nearly all of its noise."""
    if not kept or np.linalg.eigvalsh(noise[np.ix_([*kept, j], [*kept, j])])[0] >= 0.02 * noise[j, j]:
        return None
    correlation = np.abs(noise[j, kept]) / np.sqrt(np.diag(noise)[kept] * noise[j, j])
    explained = noise[j, kept] @ np.linalg.solve(noise[np.ix_(kept, kept)], noise[j, kept]) / noise[j, j]
    return f"repeats {names[kept[correlation.argmax()]]}" if explained > 0.98 else None


def _directions(signal: Array, noise: Array, data: Readings, count: int | None) -> Array:
    """The sensors' loadings on the strongest directions of signal, in units of the noise."""
    root = np.linalg.cholesky(noise)
    power, vectors = (
        part[..., ::-1] for part in np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, signal).T))
    )
    clear = int((power > DETECTABLE * len(data.units) / len(data)).sum())
    count = count or max(1, min(clear, int(np.searchsorted(FAILURES_NEEDED, len(data.failed), "right"))))
    if count > len(noise):
        raise DataError(f"directions={count} is more than the {len(noise)} useful sensors.")
    loadings = root @ vectors[:, :count]
    return loadings * np.sign(loadings[np.abs(loadings).argmax(axis=0), np.arange(count)])


def reweigh(learned: Learned, data: Readings, paths: Mapping[str, Callable], directions: int | None) -> Learned:
    """The transform again, now that each failed engine's path, a function of age, is roughly known.

    What the paths leave unexplained can persist, as when a control switches state, and then it does not average
    out as noise does. So the sensors are weighted by the variance of long averages of their residuals.
    """
    scaled = _scaled(learned, data)[0]
    time = data.frame["time"].to_numpy()
    rows_of = data.frame.groupby("unit").indices
    blocks = []
    smooth = []
    rough = []
    for unit, path in paths.items():
        values = scaled[rows_of[unit]]
        design = np.vander(path(time[rows_of[unit]]), 2)
        fitted = np.full(values.shape, np.nan)
        for j, seen in enumerate(~np.isnan(values).T):
            if seen.sum() >= 2 * BLOCKS:
                fitted[:, j] = design @ np.linalg.lstsq(design[seen], values[seen, j])[0]
        smooth.append(fitted)
        rough.append(values - fitted)
        for part in np.array_split(rough[-1], BLOCKS):
            with np.errstate(invalid="ignore"):
                blocks.append(np.nansum(part, axis=0) / np.sqrt((~np.isnan(part)).sum(axis=0)))
    lasting, signal, residual = (pd.DataFrame(np.vstack(part)).cov().to_numpy() for part in (blocks, smooth, rough))
    if np.isnan(lasting + signal).any():  # the records are too short to tell
        return learned | {"unexplained": 1.0}
    root = np.linalg.cholesky(learned["noise"])
    whiten = np.linalg.inv(root)
    excess, axes = np.linalg.eigh(whiten @ lasting @ whiten.T * BLOCKS / (BLOCKS - 2))
    by_chance = (1 + np.sqrt(len(root) / (len(paths) * (BLOCKS - 2)))) ** 2
    weighting = root @ axes * np.where(excess > by_chance, excess, 1.0) @ (root @ axes).T
    loadings = _directions(signal - weighting * 2 * len(data.units) / len(data), weighting, data, directions)
    unexplained = float(np.trace(whiten @ residual @ whiten.T) / len(root))
    return learned | {"weighting": weighting, "loadings": loadings, "unexplained": unexplained}


def _scaled(learned: Learned, data: Readings) -> tuple[Array, Array]:
    points = (_columns(data, learned["settings"]) - learned["middle"]) / learned["unit"]
    return _standardised(learned, points, _columns(data, learned["sensors"]))


def engines(learned: Learned, data: Readings) -> dict[str, Engine]:
    """Each engine's signal. Missing sensors are left out of their row, which then counts for less."""
    scaled, strange = _scaled(learned, data)
    count = learned["loadings"].shape[1]
    z, w = np.zeros((2, len(scaled), count))
    patterns = pd.DataFrame(~np.isnan(scaled))
    for pattern, rows in patterns.groupby(list(patterns.columns)).indices.items():
        if (seen := np.atleast_1d(pattern)).any():
            gain = np.linalg.solve(learned["weighting"][np.ix_(seen, seen)], learned["loadings"][seen])
            error = np.linalg.inv(learned["loadings"][seen].T @ gain + 1e-9 * np.eye(count))
            z[rows] = scaled[np.ix_(rows, seen)] @ gain @ error
            w[rows] = 1 / np.diag(error)
    time = data.frame["time"].to_numpy()
    result = {}
    for unit, rows in data.frame.groupby("unit", sort=False).indices.items():
        used = rows[w[rows].max(axis=1) > 1e-6]
        result[str(unit)] = Engine(time[used], z[used], w[used], float(time[rows[-1]]), int(strange[rows].sum()))
    return {unit: result[unit] for unit in data.units}


def to_sensors(learned: Learned, data: Readings, z: Array, rng: np.random.Generator) -> Array:
    """Noisy sensor values for signals `z` at the settings of `data`'s rows."""
    points = np.nan_to_num((_columns(data, learned["settings"]) - learned["middle"]) / learned["unit"])
    regime = _nearest(points, learned["centres"])[0]
    design = np.column_stack([np.ones(len(points)), points - learned["centres"][regime]])
    noise = rng.standard_normal((len(z), len(learned["noise"]))) @ np.linalg.cholesky(learned["noise"]).T
    return (
        np.einsum("ri,rij->rj", design, learned["lines"][regime])
        + (z @ learned["loadings"].T + noise) * learned["sd"][regime]
    )
