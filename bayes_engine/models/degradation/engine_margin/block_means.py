"""A likelihood for the sampler that is many times cheaper than filtering every reading.

The log-likelihood splits as log p(block means | theta) + R(theta), where R is the log density of the readings given the
means of their blocks. The filter gives the first part from a few dozen rows for each engine; see block_step.py.

R says much about the noise and the flight conditions, and little about anything else. It is approximated by

    R = -sum_k (a_k log f_k + b_k / f_k) / 2 + (a quadratic in the effects) + (a bounded quadratic in each other theta).

Here f_k is the spectral density of the noise at one frequency, relative to its value at the posterior mode. So the sum
has the form of Whittle's likelihood, in which a_k counts frequencies and b_k sums their periodogram. The coefficients
are fitted by least squares to exact values of R across the posterior, with a_k and b_k not negative.

After sampling, the exact log-likelihood is computed at some of the draws. If its difference from the approximation has
the sd e, then to first order no posterior mean is off by more than e posterior sds.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from functools import partial
from itertools import takewhile
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bayes_engine.inference.surrogate import Pilot, Surrogate
from bayes_engine.models.degradation.engine_margin import kalman, lanes
from bayes_engine.models.degradation.engine_margin import layout as at
from bayes_engine.models.degradation.engine_margin.mode import LogPosterior
from bayes_engine.models.degradation.engine_margin.parameters import thetas
from bayes_engine.models.degradation.engine_margin.unit_series import UnitSeries
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

# Ever finer ways to make blocks. After an event they grow by the first factor, so that a lag or a break-in still shows.
# The second is their greatest length, as a share of the one that the caller proposes.
FINENESS = ((3.0, 1.0), (2.0, 0.5), (1.5, 0.2))
MIN_SAVING = 2  # the least ratio of rows for which blocks are worth their error
MAX_RESIDUAL_SD = 0.15  # of R about its approximation; above this, shorter blocks are tried
MAX_ERROR = 0.25  # about the largest shift of any posterior mean that is accepted, in posterior sds
FREQUENCIES = 10
SATURATION = 5  # the terms in theta level off beyond this many sds, so that they cannot make the posterior improper
RIDGE = 0.3  # the penalty on each coefficient of either sign, which keeps them from cancelling in large pairs
FAR_POINTS = 128
CHECKED_DRAWS = 192


class _Known(NamedTuple):
    """Rows of theta, of which the first is the mode, with the `exact` log-likelihood and a weight for each."""

    thetas: Array
    exact: Array
    weights: Array


def _edges(events: Array, end: float, gap: float, growth: float, longest: float) -> Array:
    """Return the times at which blocks begin. The `events` include the start of the record.

    The readings on each side of an event stand alone, since smoothed readings tell its gain best by their difference.
    """
    growing = gap * (growth ** np.arange(1 + max(np.log(longest / gap / (growth - 1)) / np.log(growth), 0)) - 0.5)
    edges = [events[1:] - 1.5 * gap]
    for first, last in zip(events, [*events[1:], end]):
        early = first + np.append(0, growing[growing < (last - first) / 2])
        edges += [early, np.linspace(early[-1], last, max(round((last - early[-1]) / longest), 1), endpoint=False)]
    return np.unique(np.concatenate(edges))


def block_rows(series: UnitSeries, growth: float, longest: float) -> Array:
    """Return the filter's rows for the means of blocks that last about `longest` at most, and that no event divides."""
    rows, time = series.rows, series.row_times
    is_event = rows[:, at.KIND] != at.READING
    kept = is_event | ~np.isnan(rows[:, at.VALUE])
    rows, time, is_event = rows[kept], time[kept], is_event[kept]
    gap = np.median(np.diff(series.time)) if len(series.time) > 1 else longest
    block = np.searchsorted(_edges(np.unique(time[is_event]), time[-1], gap, growth, longest), time, "right")
    first = np.flatnonzero(is_event | np.append(True, is_event[:-1] | (np.diff(block) > 0)))
    count = np.diff(first, append=len(rows))
    last = first + count - 1
    means = np.add.reduceat(rows, first) / count[:, None]
    means[:, at.COUNT] = count
    means[:, at.GAP] = np.diff(np.add.reduceat(time, first) / count, prepend=time[0])
    means[:, at.SPACING] = (time[last] - time[first]) / np.maximum(count - 1, 1)
    means[:, at.TRANSIENT_GAP] = time[first] - np.append(time[0], time[last[:-1]])
    return means


def _spectrum(theta: Array, fitted: Mapping[str, Array], xp: ModuleType) -> Array:
    """Return the noise's spectral density in each band: that of white noise, an AR(1) process and a random walk.

    A band has a gap between readings, 2 - 2 cos(frequency), and the ratio of an engine's two factors on the noise.
    """
    gap, change, ratio = fitted["band_gap"], fitted["band_change"], fitted["band_ratio"]
    rho = xp.exp(-gap * theta[..., at.TRANSIENT_DECAY, None])
    transient = ratio * theta[..., at.TRANSIENT_VAR, None] * (1 - rho**2) / ((1 - rho) ** 2 + rho * change)
    walk = theta[..., at.Q_LEVEL, None] * gap / change
    return (theta[..., at.OBS_VAR, None] + fitted["band_floor"] + transient + walk) / fitted["band_level"]


def _terms(theta: Array, fitted: Mapping[str, Array], xp: ModuleType) -> dict[str, Array]:
    """Return the terms of the approximation, by the name of their coefficients."""
    spectrum = _spectrum(theta, fitted, xp)
    score = (theta - fitted["theta_centre"]) * fitted["theta_precision"]
    score = score / xp.sqrt(1 + fitted["theta_bound"] * score**2)
    return {
        "band_count": -xp.log(spectrum) / 2,
        "band_sum": (1 - 1 / spectrum) / 2,
        "theta_slope": score,
        "theta_bend": score**2,
    }


def remainder(theta: Array, effects: Array | None, fitted: Mapping[str, Array], xp: ModuleType = np) -> Array:
    """Approximate R. `effects` is that part of theta, if there are flight conditions."""
    total = fitted["remainder_constant"]
    for name, term in _terms(theta, fitted, xp).items():
        total = total + (fitted[name] * term).sum(axis=-1)
    if effects is None:
        return total
    away = effects - fitted["effects_centre"]
    return total + (away[..., None] * away[..., None, :] * fitted["effects_bend"]).sum(axis=(-2, -1))


def no_remainder(size: int, effects: int) -> dict[str, Array]:
    """Return the coefficients for rows that are single readings, for which R is 0. Theta has this `size`."""
    fitted = {f"band_{name}": np.ones(2) for name in ("gap", "change", "ratio", "floor", "level")}
    fitted |= {"band_count": np.zeros(2), "band_sum": np.zeros(2), "remainder_constant": np.array(0.0)}
    fitted |= {f"theta_{name}": np.zeros(size) for name in ("centre", "precision", "bound", "slope", "bend")}
    if effects:
        fitted |= {"effects_centre": np.zeros(effects), "effects_bend": np.zeros((effects, effects))}
    return fitted


def _bands(series: Array, engines: Array, longest: float, mode: Array) -> dict[str, Array]:
    """Cover the gaps between the readings, the frequencies that fit within a block, and the engines' own noise."""
    gaps = series[~np.isnan(series[:, at.VALUE]) & (series[:, at.GAP] > 0), at.GAP]
    ratios = engines[:, at.TRANSIENT_FACTOR] / engines[:, at.NOISE_FACTOR]
    lowest = np.pi * min(np.median(gaps) / longest, 0.5)
    grid = np.meshgrid(
        np.unique(np.quantile(gaps, [0.1, 0.5, 0.9])),
        2 - 2 * np.cos(np.geomspace(lowest, np.pi, FREQUENCIES)),
        np.unique(np.quantile(ratios, [0, 0.5, 1])),
    )
    bands = {f"band_{name}": values.ravel() for name, values in zip(("gap", "change", "ratio"), grid)}
    ones = np.ones(grid[0].size)
    bands |= {"band_floor": np.median(engines[:, at.FLOOR]) * ones, "band_level": ones}
    return bands | {"band_level": _spectrum(mode, bands, np)}


def _fitted(
    known: _Known, inputs: Mapping[str, Array], bands: dict[str, Array], effects: int
) -> tuple[dict[str, Array], float]:
    """Fit the coefficients of R for the block means in `inputs`, and return them with the residual sd.

    A coefficient of either sign enters the non-negative least squares twice.
    """
    exact = known.exact - kalman.logliks(known.thetas, inputs["series"], inputs["engines"])
    points, exact, weights = (values[np.isfinite(exact)] for values in (known.thetas, exact, known.weights))
    spread = np.sqrt(np.average((points - points[0]) ** 2, axis=0, weights=weights**2))
    of_effects = slice(at.THETA, at.THETA + effects)
    fitted = no_remainder(points.shape[1], effects) | bands
    fitted |= {"theta_centre": points[0], "theta_bound": np.full(len(spread), SATURATION**-2)}
    fitted["theta_precision"] = np.divide(1, spread, out=np.zeros(len(spread)), where=spread > 0)
    fitted["theta_precision"][[at.OBS_VAR, at.TRANSIENT_VAR, at.TRANSIENT_DECAY]] = 0  # left to the bands
    fitted["theta_bound"][of_effects] = 0
    terms = _terms(points, fitted, np)
    upper = np.triu_indices(effects, 1)
    scores = terms["theta_slope"][:, of_effects]
    products = scores[:, upper[0]] * scores[:, upper[1]]
    signed = np.column_stack([np.ones(len(points)), terms["theta_slope"], terms["theta_bend"], products])
    columns = np.column_stack([terms["band_count"], terms["band_sum"], signed, -signed]) * weights[:, None]
    sizes = np.linalg.norm(columns, axis=0) + 1e-300
    penalty = RIDGE * np.eye(len(sizes))[-2 * signed.shape[1] :]
    is_free = np.concatenate(
        [[True], fitted["theta_bound"] == 0, fitted["theta_bound"] == 0, np.ones(len(upper[0]), bool)]
    )
    penalty = penalty[~np.tile(is_free, 2)]
    target = (exact - exact[0]) * weights
    problem = np.vstack([columns, penalty]) / sizes, np.append(target, np.zeros(len(penalty)))
    solution = optimize.nnls(*problem, maxiter=50 * len(sizes))[0] / sizes
    residual = np.linalg.norm(columns @ solution - target)
    count, total, rest = np.split(solution, np.array([1, 2]) * len(bands["band_gap"]))
    constant, slope, bend, mixed = np.split(np.subtract(*np.split(rest, 2)), 1 + len(spread) * np.arange(3))
    fitted |= {"band_count": count, "band_sum": total, "theta_slope": slope, "theta_bend": bend}
    used = np.argsort(-(count + total))[: max(np.count_nonzero(count + total), 2)]
    fitted |= {name: values[used] for name, values in fitted.items() if name.startswith("band_")}
    fitted["remainder_constant"] = np.array(exact[0] + constant[0])
    if effects:
        fitted["effects_centre"] = points[0, of_effects]
        fitted["effects_bend"][upper] = mixed / np.outer(spread[of_effects], spread[of_effects])[upper]
    return fitted, float(residual / np.linalg.norm(weights))


def _exact(thetas: Array, series: Array, engines: Array) -> Array:
    """Return the log-likelihood of every reading, for each row of `thetas`."""
    each = (
        lanes.filtered(kalman.own_theta(thetas, engine), series[int(engine[at.FIRST]) : int(engine[at.LAST])])[0]
        for engine in engines
    )
    return sum(each, np.zeros(len(thetas)))


def _error(
    posterior: LogPosterior, rows: tuple[Array, Array], inputs: Mapping[str, Array], draws: Mapping[str, Array]
) -> float:
    """Return the sd of the exact log-likelihood less its approximation, over some of the `draws`."""
    some = weighted.thin(len(draws["scatter"]), CHECKED_DRAWS)
    values = {name: value[some] for name, value in draws.items()}
    theta = thetas(values, posterior.fixed, posterior.starts)
    of_means = kalman.logliks(theta, inputs["series"], inputs["engines"])
    return float(np.std(_exact(theta, *rows) - of_means - remainder(theta, values.get("effects"), inputs)))


def _first_points(posterior: LogPosterior, x: Array, root: Array, rows: tuple[Array, Array]) -> _Known:
    """Draw points from the normal approximation, and some whose noise is far from the mode's.

    The far ones keep the fitted R from having a second peak. They need only be roughly right, so a point's weight falls
    with its posterior density.
    """
    rng = np.random.default_rng(0)
    count = lanes.LANES * (3 + (posterior.starts.effects**2 + 4 * len(x)) // 32)
    near = np.vstack([x, x + rng.standard_normal((count - 1, len(x))) @ root.T])
    far = near[-FAR_POINTS:]
    for name in ("transient_share", "transient_time", "wander"):
        far[:, posterior.places[name]] += np.geomspace(0.3, 3, FAR_POINTS) * rng.standard_normal(FAR_POINTS)
    far[::2, posterior.places["scatter"]] += 0.1 * rng.standard_normal(FAR_POINTS // 2)
    points = posterior.thetas(near)
    exact = _exact(points, *rows)
    density = exact - (near**2).sum(axis=1) / 2
    deficit = np.maximum(np.nanmax(density) - density, len(x))
    return _Known(points, exact, np.maximum((len(x) / deficit) ** 2, 1 / deficit))


def _summary(
    series_by_unit: Collection[UnitSeries], engines: Array, growth: float, longest: float
) -> tuple[dict[str, Array], float]:
    """Return the filter's inputs for a fleet's block means, and the blocks' greatest length."""
    blocks = [block_rows(own, growth, longest) for own in series_by_unit]
    ends = np.cumsum([0, *map(len, blocks)])
    engines = np.column_stack([ends[:-1], ends[1:], engines[:, at.NOISE_FACTOR :]])
    return {"series": np.concatenate(blocks), "engines": engines}, longest


def surrogates(
    series_by_unit: Collection[UnitSeries],
    rows: tuple[Array, Array],
    posterior: LogPosterior,
    x: Array,
    root: Array,
    longest: float,
    pilot: Pilot,
) -> Iterator[Surrogate]:
    """Summarise the readings in ever shorter blocks, from `longest` down, for as long as that saves time.

    `rows` has the series and the engines for the exact filter. R is fitted first at points from the normal
    approximation, which has the mean `x` and the covariance `root` times its transpose. That misses the posterior's
    long tails, so the draws of a short `pilot` run are then added.
    """
    series, engines = rows
    effects = posterior.starts.effects
    ladder = (_summary(series_by_unit, engines, growth, share * longest) for growth, share in FINENESS)
    known = None
    for inputs, length in takewhile(lambda summary: MIN_SAVING * len(summary[0]["series"]) < len(series), ladder):
        if known is None:
            known = _first_points(posterior, x, root, rows)
            bands = _bands(series, engines, length, known.thetas[0])
            draws = pilot(inputs | _fitted(known, inputs, bands, effects)[0])
            drawn = thetas(draws, posterior.fixed, posterior.starts)
            known = _Known(*map(np.concatenate, zip(known, (drawn, _exact(drawn, *rows), np.ones(len(drawn))))))
        fitted, residual_sd = _fitted(known, inputs, _bands(series, engines, length, known.thetas[0]), effects)
        if residual_sd < MAX_RESIDUAL_SD:
            yield Surrogate(inputs | fitted, partial(_error, posterior, rows, inputs | fitted), MAX_ERROR)
