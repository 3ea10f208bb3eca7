"""A fleet's records made ready: corrected, screened, and stated as a `Problem`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayes_engine.data.readings import Readings
from bayes_engine.inference.estimates import Learned
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import OBSERVED, Problem
from bayes_engine.models.engine_margin import doubts, parameters, places, screen
from bayes_engine.models.engine_margin.conditions import Conditions, rough_effects
from bayes_engine.models.engine_margin.graph import graph
from bayes_engine.models.engine_margin.habit import habit_of
from bayes_engine.models.engine_margin.layout import VALUE
from bayes_engine.models.engine_margin.mode import Surface
from bayes_engine.models.engine_margin.parameters import OF_WASHES, PLACED, SPREADS
from bayes_engine.models.engine_margin.tracks import Track, stacked, tracks_of
from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    from bayes_engine.models.engine_margin.model import EngineMargin

ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Fleet:
    """The screened `tracks`, the `priors` in use, the posterior mode `x` on its `surface`, and what a fit stores."""

    tracks: dict[str, Track]
    priors: dict[str, Prior]
    surface: Surface
    x: Array
    learned: Learned

    @property
    def mode(self) -> dict[str, Array]:
        """As one sample, within the priors' bounds."""
        values = self.surface.values(self.x[None])
        return {
            name: np.clip(value, *self.priors[name].frozen().ppf([1e-9, 1 - 1e-9])) for name, value in values.items()
        }


def _settled(tracks: dict[str, Track], surface: Surface, x: Array, floor: float) -> tuple[dict[str, Track], Array]:
    """The mode and the findings each depend on the other."""
    for _ in range(ROUNDS):
        x = surface.peak(x, *stacked(tracks.values(), floor))
        before = [(*own.findings[:2], own.findings.factors == (1, 1)) for own in tracks.values()]
        tracks = {unit: screen.screened(own, surface.theta(x), floor, len(tracks) > 1) for unit, own in tracks.items()}
        if before == [(*own.findings[:2], own.findings.factors == (1, 1)) for own in tracks.values()]:
            break
    return tracks, x


def _in_use(priors: dict[str, Prior], fixed: dict[str, float], axes: int) -> dict[str, Prior]:
    """Those that NUTS sees, and those of a lone run's own states."""
    idle = {*SPREADS.values(), *OF_WASHES[1:]} & set(fixed)
    idle |= {"fouling_rate"} if "wash_sd" in fixed else set()
    idle |= set() if axes else {"effects"}
    return {name: prior for name, prior in priors.items() if name not in idle}


def fleet_of(model: EngineMargin, data: Readings) -> Fleet:
    """Everything that is done before sampling."""
    conditions = Conditions.of(data, model.reference or {})
    margin, regressors = model.margin(data.frame[data.signals[0]].to_numpy(float)), conditions.regressors(data)
    effects = rough_effects(data, regressors, margin)
    longest = float(data.frame.groupby("unit")["time"].agg(np.ptp).max())
    habit = habit_of(data)
    tracks = tracks_of(data, margin, regressors, longest, habit.interval)
    tracks = {unit: screen.without_gross(own, effects) for unit, own in tracks.items()}
    scales = parameters.scales_of(tracks.values(), effects)
    priors = parameters.default_priors(scales, habit.interval) | dict(model.priors)
    fixed = parameters.fixed_values(tracks.values(), priors, scales)
    priors = _in_use(priors, fixed, len(effects))
    surface = Surface.of(priors, fixed, len(effects))
    tracks, x = _settled(tracks, surface, surface.origin(effects), scales.floor)
    learned = {
        "units": list(tracks),
        "findings": {unit: tuple(own.findings) for unit, own in tracks.items()},
        "conditions": tuple(conditions),
        "fixed": fixed,
        "theta": surface.theta(x),
        "floor": scales.floor,
        "longest": longest,
        "habit": tuple(habit),
    }
    return Fleet(tracks, priors, surface, x, learned)


def problem_of(model: EngineMargin, data: Readings) -> Problem:
    """One problem for all engines."""
    fleet = fleet_of(model, data)
    series, engines = stacked(fleet.tracks.values(), fleet.learned["floor"])
    fixed, mode = fleet.learned["fixed"], fleet.mode
    inputs = {
        OBSERVED: model.threshold + model.sign * series[~np.isnan(series[:, VALUE]), VALUE],
        "series": series,
        "engines": engines,
        "threshold": np.array(model.threshold),
        "sign": np.array(model.sign),
        **{f"fixed_{name}": np.array(value) for name, value in fixed.items()},
        **places.guides(fleet, series, engines),
    }
    start = {name: value[0] for name, value in mode.items() if name not in PLACED}
    start |= {f"{name}_offset": np.zeros(value.shape[1:]) for name, value in mode.items() if name in PLACED}
    return Problem(
        graph,
        options={"free": tuple(mode), "fixed": tuple(fixed)},
        inputs=inputs,
        priors=fleet.priors,
        start=start,
        coords={"axis": list(range(mode["effects"].shape[1]))} if "effects" in mode else {},
        jitter=0.3,
        learned=fleet.learned,
        notes=doubts.about_records(model, data, fleet.tracks, fleet.learned),
        by_record=(OBSERVED,),
    )
