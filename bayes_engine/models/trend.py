"""The local linear trend of a signal such as EGT margin (Cai, Li and Chen, 2016)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayes_engine.data.readings import Readings
from bayes_engine.data.table import as_text
from bayes_engine.display import listing
from bayes_engine.errors import MAX_CELLS, DataError, choice, number, within_limit
from bayes_engine.inference.fit import Estimates, Fit
from bayes_engine.inference.parallel import run_each
from bayes_engine.inference.point import PointEstimate
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import Problem, shipped
from bayes_engine.inference.sampling import Run, Sampling, sample
from bayes_engine.life import Life
from bayes_engine.models import trend_point, trend_series, trend_states
from bayes_engine.models.signal import Notes, SignalModel
from bayes_engine.models.trend_series import SIGMAS, STARTS, Track
from bayes_engine.numerics import kalman
from bayes_engine.numerics.weighted import Array, named_seed

SPREADS = ("spread_obs", "spread_level", "spread_slope")


@shipped
def _graph(g: Any) -> None:
    pm, pt, data = g.pm, g.pt, g.data
    fixed = [data["fixed"][:, j] for j in range(6)]
    if g.options["pooled"]:
        sigmas = []
        for name, spread in zip(SIGMAS, SPREADS):
            log_sigma = g.pooled(name, pt.log(g.variable(f"fleet_{name}")), g.variable(spread), "unit")
            sigmas.append(pm.Deterministic(name, pt.exp(log_sigma), dims="unit"))
        fixed[1] = g.variable("fleet_slope") + pt.zeros_like(fixed[0])
        fixed[3] = g.variable("fleet_slope_sd") ** 2 + pt.zeros_like(fixed[0])
    else:
        sigmas = [g.variable(name, "unit") for name in SIGMAS]
    theta = pt.stack([sigmas[0] ** 2 + data["floor"], sigmas[1] ** 2, sigmas[2] ** 2, *fixed], axis=1)
    pm.Potential(
        "records", g.kernel(kalman.loglik_and_score, theta, data["series"], data["starts"], data["step"]).sum()
    )


@dataclass(frozen=True)
class LinearTrend(SignalModel):
    """reading = level + noise; the level follows its slope, and both wander. A Kalman filter integrates them out.

    Parameters
    ----------
    pooled : share the three noise sizes and the initial slope across units, so that a new engine borrows from the
        fleet.
    step : the length of a step in the paper's discrete form, in which paths are also checked once a step.
    events : times of known level shifts such as washes: a list for all units, or a list for each unit.
    outliers : "flag" wild readings and keep them, or "drop" them. Either way each is named.
    priors : for `sigma_obs`, `sigma_level` and `sigma_slope`, and Normal ones for `initial_level`, `initial_slope`
        and `event_size`. When pooled, those for the sigmas and the slope apply to the fleet's typical value, and
        `spread_obs`, `spread_level`, `spread_slope` and `fleet_slope_sd` say how much units differ.
    """

    threshold: float = 0.0
    direction: str = "falling"
    pooled: bool = False
    step: float | None = None
    events: Any = None
    outliers: str = "flag"

    signed: ClassVar = STARTS
    shown: ClassVar = (*(f"fleet_{name}" for name in SIGMAS), *SPREADS, "fleet_slope", "fleet_slope_sd", *SIGMAS)

    def __post_init__(self) -> None:
        super().__post_init__()
        choice("outliers", self.outliers, ("flag", "drop"))
        if self.step is not None:
            number("step", self.step, above=0)
        for name in set(STARTS) & set(self.priors):
            if self.priors[name].distribution != "Normal":
                raise DataError(f"The filter integrates {name} out, so its prior must be Normal.")

        def times(values: Any) -> tuple[float, ...]:
            return tuple(number("An event's time", value) for value in np.ravel(values))

        if isinstance(self.events, Mapping):
            object.__setattr__(self, "events", {as_text(unit): times(own) for unit, own in self.events.items()})
        elif self.events is not None:
            object.__setattr__(self, "events", times(self.events))

    @property
    def prior_names(self) -> tuple[str, ...]:
        return SIGMAS + STARTS + ((*SPREADS, "fleet_slope_sd") if self.pooled else ())

    @property
    def fits_units_alone(self) -> bool:
        return not self.pooled

    def tracks(self, data: Readings) -> dict[str, Track]:
        """The track of each unit that has any reading."""
        tracks = {}
        for unit, time, value in data.series(data.signals[0]):
            own = self.events.get(unit, ()) if isinstance(self.events, Mapping) else self.events or ()
            if not np.isnan(value).all():
                events = sorted({*own, *data.events.get(unit, ())})
                tracks[unit] = trend_series.make_track(unit, time, value, events, self.step)
        return tracks

    def problem(self, data: Readings) -> Problem:
        if isinstance(self.events, Mapping) and (unknown := set(self.events) - set(data.units)):
            raise DataError(f"events names {listing(sorted(unknown))}, which {data.source.name} does not have.")
        tracks, step = self.tracks(data), float(self.step or 0)
        scale = np.array(list(trend_series.scales(tracks, self.threshold).values()))
        first = np.array([track.value[0] for track in tracks.values()])
        noise, spread, span = np.median(scale, axis=0) if self.pooled else scale.T
        priors = trend_series.default_priors(noise, spread, span, first)
        priors |= self.priors
        fixed = trend_series.fixed_part(priors, len(tracks))
        learned: dict[str, Any] = {"units": list(tracks), "fixed": fixed, "scale": scale, "wild": {}}
        notes: Notes = tuple(
            (None, f"Unit {unit} has no reading and is left out.") for unit in data.units if unit not in tracks
        )
        for j, (unit, track) in enumerate(tracks.items()):
            learned["wild"][unit] = wild = trend_series.wild_readings(track, fixed[j], scale[j], step)
            notes += trend_states.track_notes(self, unit, track, wild)
            tracks[unit] = trend_states.cleaned(self, track, wild)
        inputs = {
            "fixed": fixed,
            "floor": trend_states.floor(scale.T) + [track.rounding for track in tracks.values()],
            "step": np.array(step),
        }
        inputs["series"] = np.concatenate([track.series for track in tracks.values()])
        inputs["starts"] = np.cumsum([0, *(len(track.time) for track in tracks.values())])
        start = {name: np.broadcast_to(priors[name].frozen().ppf(0.5), len(tracks)) for name in SIGMAS}
        if self.pooled:
            priors, start = self._pool(priors, start, inputs, tracks, scale)
        options, coords = {"pooled": self.pooled}, {"unit": list(tracks)}
        return Problem(_graph, options, inputs, priors, start, coords, 0.5, 0.9 if self.pooled else 0.8, learned, notes)

    def _pool(
        self, priors: dict, start: dict, inputs: dict, tracks: dict[str, Track], scale: Array
    ) -> tuple[dict, dict]:
        """The fleet's priors and starting values; `inputs` gains what each unit's readings say of its own sigmas."""
        if len(tracks) < 2:
            raise DataError("pooled=True needs two or more units.")
        slope = priors["initial_slope"].arrays
        wide = {name: Prior("HalfNormal", sigma=0.5) for name in SPREADS}
        wide["fleet_slope_sd"] = Prior("HalfNormal", sigma=slope["sigma"] / 2)
        renamed = {**{name: f"fleet_{name}" for name in SIGMAS}, "initial_slope": "fleet_slope"}
        priors = {renamed.get(name, name): prior for name, prior in (wide | priors).items()}
        own = [
            trend_point.evidence(t, inputs["fixed"][j], scale[j], inputs["step"].item())
            for j, t in enumerate(tracks.values())
        ]
        guess, precision = np.moveaxis(np.array(own), 0, -1)
        begin = {"fleet_slope": slope["mu"], "fleet_slope_sd": slope["sigma"] / 4}
        for j, (name, spread) in enumerate(zip(SIGMAS, SPREADS)):
            inputs |= {f"{name}_guess": guess[j], f"{name}_precision": precision[j]}
            begin |= {f"fleet_{name}": start[name][0], spread: 0.3, f"{name}_offset": np.zeros(len(tracks))}
        return priors, begin

    def sample(self, data: Readings, settings: Sampling, progress: bool = False, executor: Any = None) -> Fit:
        """Units that are fitted alone each have their own seed, so neither workers nor order change a result."""
        problem = self.problem(data)
        if self.pooled:
            return self.assemble(data, problem, settings, sample(problem, settings, progress))
        units = problem.learned["units"]
        within_limit("draws", 3 * len(units) * settings.draws * settings.chains, MAX_CELLS, "Take fewer draws.")
        tasks = {
            unit: (_one_unit(problem, j), replace(settings, seed=named_seed(settings.seed, unit)), progress and j == 0)
            for j, unit in enumerate(units)
        }
        results = dict(run_each(sample, tasks, executor, "Units fitted", progress))
        runs = {unit: results[unit] for unit in units if isinstance(results[unit], Run)}
        if not runs:
            raise results[units[0]]
        failures = {unit: str(results.get(unit, "it has no reading.")) for unit in data.units if unit not in runs}
        kept = [j for j, unit in enumerate(units) if unit in runs]
        learned = (
            problem.learned | {"units": list(runs)} | {key: problem.learned[key][kept] for key in ("fixed", "scale")}
        )
        priors = {name: _some(prior, kept) for name, prior in problem.priors.items()}
        each = xr.concat([run.statistics for run in runs.values()], "unit")
        statistics = (
            each[["diverging", "maxdepth_reached", "depth"]]
            .max("unit")
            .merge(each[["energy", "logp", "n_steps"]].sum("unit"))
        )
        posterior = xr.concat([run.posterior for run in runs.values()], "unit")
        tree = xr.DataTree.from_dict({"posterior": posterior, "sample_stats": statistics})
        notes = tuple(note for note in problem.notes if note[0] in runs)
        return Fit(
            self, data, tree, priors, settings, {u: run.health for u, run in runs.items()}, learned, notes, failures
        )

    def complete(self, estimates: Estimates, rng: np.random.Generator) -> dict[str, Array]:
        if not self.pooled:
            return {}
        return trend_states.draw_sigmas(estimates, len(estimates.learned["units"]), rng)

    def life(self, estimates: Estimates, data: Any = None, method: str = "first_passage") -> Life:
        """Time from each unit's last row to its first crossing; method="marginal" is the paper's eq. 12."""
        choice("method", method, ("first_passage", "marginal"))
        return trend_states.life(self, estimates, data, method == "marginal")

    def mle(self, data: Any) -> PointEstimate:
        """The paper's maximum-likelihood standard deviations, unit by unit. Its `life()` uses the paper's eq. 12."""
        return trend_point.mle(replace(self, pooled=False, priors={}), self.records(data))

    def point_life(self, fitted: Any, data: Any, **options: Any) -> Life:
        return self.mle(self.later(fitted, data)).life() if self.events is None else self.mle(fitted).life(data)

    def straight_line(self, data: Any) -> pd.DataFrame:
        """`straight_line` with this model's threshold and direction."""
        return trend_point.straight_line(data, self.threshold, self.direction, self.signal)

    def log_likelihood(self, estimates: Estimates) -> tuple[Array, Array]:
        """Each reading's density given all the others, which is what leaving one out of a series calls for."""
        values, counts = zip(*self.log_likelihood_parts(estimates))
        return np.concatenate(values, axis=1), np.concatenate(counts)

    def log_likelihood_parts(self, estimates: Estimates) -> Iterator[tuple[Array, Array]]:
        for path in trend_states.paths(self, estimates, None):
            yield path.loo_loglik(), np.ones(path.track.seen.sum(), int)

    def total_log_likelihood(self, estimates: Estimates) -> Array:
        paths = trend_states.paths(self, estimates, None)
        each = np.column_stack([kalman.last_state(path.theta, path.track.series, path.step)[:, 0] for path in paths])
        return each.sum(axis=1, keepdims=True) if self.pooled else each

    def observed(self, estimates: Estimates) -> list[Array]:
        return [path.track.value[path.track.seen] for path in trend_states.paths(self, estimates.take([0]), None)]

    def simulate(self, estimates: Estimates, rng: np.random.Generator) -> Readings:
        data, name = estimates.data, estimates.data.signals[0]
        frames = [
            pd.DataFrame({"unit": path.unit, "time": path.track.time, name: path.simulate(0, rng)})
            for path in trend_states.paths(self, estimates.take([0]), None)
        ]
        return replace(data, frame=pd.concat(frames, ignore_index=True))

    def states(self, estimates: Estimates, unit: Any, data: Any) -> pd.DataFrame:
        """Filtered and smoothed level and slope with their sds, and the standardised one-step residuals."""
        return trend_states.path_of(self, estimates, unit, data).states()

    def forecast(self, estimates: Estimates, ahead: Array, unit: Any, data: Any) -> pd.DataFrame:
        """Quantiles of the level, with no further event."""
        return trend_states.path_of(self, estimates, unit, data).forecast(ahead)

    def outlier_table(self, estimates: Estimates) -> pd.DataFrame:
        """See `Fit.outliers`."""
        rows = [(unit, *row) for unit, wild in estimates.learned["wild"].items() for row in wild]
        frame = pd.DataFrame(rows, columns=["unit", "time", "value", "residual", "set_aside"])
        return frame.assign(set_aside=frame["set_aside"].astype(bool) & (self.outliers == "drop"))

    def event_table(self, estimates: Estimates) -> pd.DataFrame:
        """See `Fit.events`."""
        return pd.concat([path.events() for path in trend_states.paths(self, estimates, None)], ignore_index=True)


def _some(prior: Prior, places: list[int]) -> Prior:
    return Prior(prior.distribution, **{name: v[places] if v.ndim else v for name, v in prior.arrays.items()})


def _one_unit(problem: Problem, place: int) -> Problem:
    """One unit's share of the problem of units that are fitted alone."""
    inputs, own = problem.inputs, slice(place, place + 1)
    first, last = inputs["starts"][place : place + 2]
    part = {"fixed": inputs["fixed"][own], "floor": inputs["floor"][own], "series": inputs["series"][first:last]}
    return replace(
        problem,
        inputs=inputs | part | {"starts": np.array([0, last - first])},
        priors={name: _some(prior, [place]) for name, prior in problem.priors.items()},
        start={name: value[own] for name, value in problem.start.items()},
        coords={"unit": problem.coords["unit"][own]},
        learned={},
        notes=(),
    )
