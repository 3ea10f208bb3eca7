"""Remaining life from many sensors, learned from a fleet's paths to failure."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from bayes_engine.data.readings import Readings, read_readings
from bayes_engine.display import listing
from bayes_engine.errors import DataError, number, whole
from bayes_engine.inference.fit import Estimates
from bayes_engine.inference.model import Model
from bayes_engine.inference.point import PointEstimate
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import Problem, shipped
from bayes_engine.life import Life
from bayes_engine.models import sensor_engine, sensor_fleet, sensor_signals
from bayes_engine.models.sensor_engine import Fleet, Running
from bayes_engine.models.signal import one_unit
from bayes_engine.numerics import wear_paths, weighted
from bayes_engine.numerics.weighted import Array

FLEET = ("share", "mean", "covariance")


@shipped
def _graph(g: Any) -> None:
    pm, pt, data, size, modes = g.pm, g.pt, g.data, g.options["size"], g.options["modes"]
    # The sampler sees each mode's mean and Cholesky factor relative to the point estimates.
    axes, (rows, columns) = data["axes"], np.tril_indices(size)
    mean = data["centre"] + (axes * g.free("mean_offset")[:, None, :]).sum(axis=2)
    entries = g.free("root_offset")
    relative = pt.zeros((modes, size * size))[:, rows * size + columns].set(
        pt.where(rows == columns, pt.exp(entries), entries)
    )
    root = (axes[:, :, :, None] * relative.reshape((modes, 1, size, size))).sum(axis=2)
    covariance = (root[:, :, None, :] * root[:, None, :, :]).sum(axis=3)
    log_sd = 0.5 * pt.log((root**2).sum(axis=2))
    # All correlation matrices are equally likely (LKJ with eta = 1); this is the Jacobian to them and the sds.
    pm.Potential("correlations", (entries * ((rows == columns) * (size + 1.0 - rows))).sum() - size * log_sd.sum())
    for j, name in enumerate(("life", "curvature")):
        g.carry(name, pt.exp(mean[:, j]), mean[:, j].sum(), "mode")
        g.carry(f"{name}_spread", pt.exp(log_sd[:, j]), dims="mode")
    g.carry("signal_mean", mean[:, 2:], dims=("mode", "signal"))
    g.carry("signal_spread", pt.exp(log_sd[:, 2:]), dims=("mode", "signal"))
    log_share = pt.zeros(1)
    if modes > 1:
        logits = pt.concatenate([pt.zeros(1), g.free("share_offset")])
        log_share = logits - pt.log(pt.exp(logits).sum())
        pm.Potential("shares", 2 * log_share.sum())  # Dirichlet(2, ..., 2)
    pm.Deterministic("share", pt.exp(log_share), dims="mode")
    pm.Deterministic("mean", mean, dims=("mode", "term"))
    pm.Deterministic("covariance", covariance, dims=("mode", "term", "other_term"))
    packed = pt.concatenate([log_share[:, None], mean, covariance.reshape((modes, size * size))], axis=1).reshape(
        (1, -1)
    )
    pm.Potential(
        "records", g.kernel(wear_paths.mixture_loglik, packed, data["sites"], data["starts"], data["modes"]).sum()
    )


@dataclass(frozen=True)
class SensorPaths(Model):
    """Engine i's signal follows start_i + shift_i g(t / life_i), where g rises from 0 to 1 with a curvature of its own.

    (log life, log curvature, start, shift) is normal across the fleet, with one normal for each fault mode. Time
    is the age since new or overhaul. Engines that `read_readings` does not mark as failed count as censored.

    Parameters
    ----------
    directions, modes : how many directions of signal and fault modes; by default chosen from the training data.
    exponent : b in g(x) = expm1(curvature x**b) / expm1(curvature); by default its least-squares value. It trades
        against the curvature, whose posterior is given this value.
    forecast_draws : how many of the posterior draws a Life is computed for.
    priors : for each mode's median `life` and `curvature`, the sds of their logarithms (`life_spread`,
        `curvature_spread`), and the means and sds of start and shift, in noise sds (`signal_mean`, `signal_spread`).
    """

    directions: int | None = None
    modes: int | None = None
    exponent: float | None = None
    forecast_draws: int = 200

    signed: ClassVar = ("signal_mean",)
    shown: ClassVar = ("share", "life", "life_spread", "curvature", "curvature_spread")
    fixed_coordinates: ClassVar = False

    def __post_init__(self) -> None:
        for name, most in (("directions", 10), ("modes", 8), ("forecast_draws", 100_000)):
            if getattr(self, name) is not None:
                whole(name, getattr(self, name), 1, most)
        if self.exponent is not None:
            number("exponent", self.exponent, above=0)
        super().__post_init__()

    @property
    def prior_names(self) -> tuple[str, ...]:
        return (*self.shown[1:], "signal_mean", "signal_spread")

    def records(self, data: Any) -> Readings:
        return read_readings(data)

    def problem(self, data: Readings) -> Problem:
        learned = sensor_fleet.learn(data, self.directions, self.modes, self.exponent)
        (modes, size), failures = learned["mean"].shape, len(data.failed)
        engine, mode = np.nonzero(learned["modes_of"] > 1e-9)
        sites = [mode, *(learned[key][engine, mode].reshape(len(mode), -1) for key in ("offset", "estimate", "error"))]
        errors = np.einsum("em,emij->mij", learned["modes_of"][:failures], learned["error"][:failures])
        axes = np.linalg.cholesky(
            learned["covariance"] + 0.25 * errors / learned["modes_of"][:failures].sum(axis=0)[:, None, None]
        )
        inputs = {
            "sites": np.column_stack(sites),
            "starts": np.searchsorted(engine, np.arange(len(learned["units"]) + 1)),
        }
        inputs |= {"centre": learned["mean"], "axes": axes, "modes": np.array(float(modes))}
        signal = float(np.abs(learned["estimate"][:failures, 0, 2:]).max())
        priors = {
            "life": Prior("LogNormal", mu=np.median(learned["estimate"][:failures, 0, 0]), sigma=1.0),
            "life_spread": Prior("LogNormal", mu=np.log(0.3), sigma=1.0),
            "curvature": Prior("LogNormal", mu=1.0, sigma=1.5),
            "curvature_spread": Prior("LogNormal", mu=np.log(0.2), sigma=1.0),
            "signal_mean": Prior("Normal", mu=0.0, sigma=2 * signal),
            "signal_spread": Prior("LogNormal", mu=np.log(signal / 20), sigma=1.5),
        }
        start = {"mean_offset": np.zeros((modes, size)), "root_offset": np.zeros((modes, size * (size + 1) // 2))}
        start |= {"share_offset": np.log(learned["share"][1:] / learned["share"][0])} if modes > 1 else {}
        signals = [f"{part} {j + 1}" for part in ("start", "shift") for j in range(size // 2 - 1)]
        terms = ["log life", "log curvature", *signals]
        coords = {
            "mode": [f"mode {m + 1}" for m in range(modes)],
            "signal": signals,
            "term": terms,
            "other_term": terms,
        }
        unused = int(np.isnan(data.frame[list(data.settings)].to_numpy()).any(axis=1).sum())
        notes = ((None, f"{unused:,} rows have a missing setting, so their readings are not used."),) * (unused > 0)
        options = {"size": size, "modes": modes}
        return Problem(_graph, options, inputs, priors | dict(self.priors), start, coords, 0.1, 0.9, learned, notes)

    def remark(self, estimates: Estimates) -> str:
        learned = estimates.learned
        dropped = listing((f"{name} ({why})" for name, why in learned["dropped"].items()), 100) or "none"
        counts = (len(learned["centres"]), learned["loadings"].shape[1], len(learned["share"]))
        return (
            "Operating regimes: {}; directions of signal: {}; fault modes: {}.".format(*counts)
            + f" Sensors dropped: {dropped}."
        )

    def complete(self, estimates: Estimates, rng: np.random.Generator) -> dict[str, Array]:
        from scipy import stats

        (modes, size), count = estimates.learned["mean"].shape, estimates.size
        shapes = {name: (count, modes, size - 2 if "signal" in name else 1) for name in self.prior_names}
        drawn = {name: estimates.priors[name].frozen().ppf(rng.random(shape)) for name, shape in shapes.items()}
        mean = np.concatenate([np.log(drawn["life"]), np.log(drawn["curvature"]), drawn["signal_mean"]], axis=2)
        sd = np.concatenate([drawn[f"{name}_spread"] for name in ("life", "curvature", "signal")], axis=2)
        # A Wishart matrix with size + 1 degrees of freedom has uniformly distributed correlations.
        scatter = (
            stats.wishart(size + 1, np.eye(size)).rvs(count * modes, random_state=rng).reshape(count, modes, size, size)
        )
        factor = sd / np.sqrt(np.diagonal(scatter, axis1=2, axis2=3))
        values = {name: value if "signal" in name else value[..., 0] for name, value in drawn.items()}
        covariance = scatter * factor[..., None] * factor[..., None, :]
        return values | {"share": rng.dirichlet([2.0] * modes, count), "mean": mean, "covariance": covariance}

    def _running(self, estimates: Estimates, data: Any) -> Iterator[tuple[str, Running]]:
        readings = estimates.data if data is None else self.records(data).on_the_clock_of(estimates.data)
        units = [unit for unit in readings.units if unit not in set(readings.failed)]
        if not units:
            raise DataError(
                "Every engine here is marked as failed. Pass the readings of running engines: fit.life(readings)."
            )
        typical = Fleet(*(estimates[key] for key in FLEET)).typical()
        for unit, engine in sensor_signals.engines(estimates.learned, readings.select(units)).items():
            yield unit, Running.of(engine, typical, estimates.learned["b"])

    def _forecasts(self, estimates: Estimates, data: Any) -> Iterator[tuple[str, Running, Any, Array, Array]]:
        some = estimates.take(weighted.thin(estimates.size, self.forecast_draws))
        fleet, fitted = Fleet(*(some[key] for key in FLEET)), estimates.data.ages
        for unit, grid in self._running(estimates, data):
            law, loglik, modes = grid.forecast(fleet)
            counted = data is None or (unit not in estimates.data.failed and fitted.get(unit) == grid.engine.age)
            yield unit, grid, law, 0 * loglik if counted else loglik - loglik.max(), modes

    def life(self, estimates: Estimates, data: Any = None) -> Life:
        """The remaining life of each engine in `data`, or in the training data, that is not marked as failed."""
        laws, logs, units, notes = [], [], [], []
        for unit, grid, law, log_weights, _ in self._forecasts(estimates, data):
            laws.append(law)
            logs.append(log_weights)
            units.append(unit)
            notes += [(unit, text) for text in _outside(grid, estimates.learned["misfit"])]
        draws = weighted.thin(estimates.size, self.forecast_draws)
        return Life(tuple(laws), np.column_stack(logs), "now", tuple(units), tuple(notes), draws=draws)

    def mode_table(self, estimates: Estimates, data: Any) -> pd.DataFrame:
        """For the training engines, at the fleet's point estimates; for others, over the posterior."""
        learned = estimates.learned
        rows = dict(zip(learned["units"], learned["modes_of"]))
        if data is not None:
            rows = {unit: special.softmax(logs) @ modes for unit, _, _, logs, modes in self._forecasts(estimates, data)}
        columns = [f"mode {m + 1}" for m in range(len(learned["share"]))]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("unit")

    def states(self, estimates: Estimates, unit: Any, data: Any) -> pd.DataFrame:
        """An engine's health, 1 when new and 0 at failure: quantiles, and its readings on the same scale."""
        readings, b = (
            estimates.data if data is None else self.records(data).on_the_clock_of(estimates.data),
            estimates.learned["b"],
        )
        own = readings.select([one_unit(readings.units, unit)])
        engine = sensor_signals.engines(estimates.learned, own)[own.units[0]]
        if own.failed:
            site, count = sensor_engine.reduce_failed(engine, b)[0], 400
            theta, cells = site.estimate, np.tile(site.estimate[:2], (count, 1))
            cells[:, 1] += np.sqrt(site.error[1, 1]) * special.ndtri(weighted.strata(count))
        else:
            grid = next(self._running(estimates, own))[1]
            chosen = weighted.resample(special.softmax(grid.log_mass.ravel()), weighted.strata(400))
            theta, cells = grid.best()[1], grid.cells[chosen % len(grid.cells)]
        health = 1 - wear_paths.progress(engine.time / np.exp(cells[:, :1]), cells[:, 1:], b)
        start, shift = np.split(theta[2:], 2)
        columns = dict(zip(("5%", "median", "95%"), np.quantile(health, weighted.BAND, axis=0)))
        columns["reading"] = 1 - (engine.w * (engine.z - start)) @ shift / (engine.w @ shift**2)
        return pd.DataFrame(columns, pd.Index(engine.time, name="time"))

    def log_likelihood(self, estimates: Estimates) -> tuple[Array, Array]:
        """A value for each engine, as the sampler sees it: the density of its own estimated parameters."""
        sites = [estimates.learned[key] for key in ("estimate", "error", "offset")]
        parts = (estimates.take(part) for part in np.array_split(np.arange(estimates.size), -(-estimates.size // 20)))
        logs = [sensor_fleet.site_log_density(Fleet(*(part[key] for key in FLEET)), *sites)[0] for part in parts]
        return special.logsumexp(np.concatenate(logs), axis=2), np.ones(len(sites[0]), int)

    def observed(self, estimates: Estimates) -> list[Array]:
        return [estimates.learned["estimate"][:, 0]]

    def simulate(self, estimates: Estimates, rng: np.random.Generator) -> Readings:
        """As many engines as there are in the data, each run to failure and read as many times as its namesake."""
        data, learned, signal, times = estimates.data, estimates.learned, [], []
        for count in data.frame.groupby("unit", sort=False).size():
            mode = rng.choice(len(learned["share"]), p=estimates["share"][0])
            theta = rng.multivariate_normal(estimates["mean"][0, mode], estimates["covariance"][0, mode])
            theta[1] = min(theta[1], 6.0)
            times.append(np.exp(theta[0]) * np.arange(1, count + 1) / count)
            signal.append(sensor_engine.path(times[-1], theta, learned["b"]))
        frame = data.frame[["unit", *data.settings]].assign(time=np.concatenate(times))
        frame[learned["sensors"]] = sensor_signals.to_sensors(learned, data, np.concatenate(signal), rng)
        return replace(data, frame=frame, signals=tuple(learned["sensors"]), failed=data.units)

    def mle(self, data: Any) -> PointEstimate:
        """The fleet-level parameters by EM, with each engine still integrated over its own."""
        readings = self.records(data)
        learned = sensor_fleet.learn(readings, self.directions, self.modes, self.exponent)
        names, sd = (
            [f"mode {m + 1}" for m in range(len(learned["share"]))],
            np.sqrt(learned["covariance"][:, [0, 1], [0, 1]]),
        )
        found = (learned["share"], np.exp(learned["mean"][:, 0]), sd[:, 0], np.exp(learned["mean"][:, 1]), sd[:, 1])
        params = {key: dict(zip(names, value.tolist())) for key, value in zip(self.shown, found)}
        estimates = Estimates({key: learned[key][None] for key in FLEET}, readings, {}, learned)
        return PointEstimate(
            params | {"exponent": learned["b"]}, learned["loglik"], "EM", partial(self.life, estimates)
        )


def _outside(grid: Running, misfit: float) -> list[str]:
    """Warnings for an engine that lies outside what was trained on."""
    engine, (squares, distance) = grid.engine, grid.surprise()
    found = {
        "some of its readings are in an operating regime that was not trained on, and are not used.": engine.strange
        > 0,
        "it has no usable reading, so its forecast rests on its age alone.": not len(engine.time),
        "its sensors follow no trained path closely, so its forecast may be wrong.": (
            squares > misfit * (1.15 + 5 * np.sqrt(2 / max(engine.z.size, 1)))
        ),
        "its path is unlike the training fleet's, so its forecast may be wrong.": (
            special.chdtrc(grid.typical.mean.shape[-1], distance / 1.2) < 1e-4
        ),
    }
    return [text for text, holds in found.items() if holds]
