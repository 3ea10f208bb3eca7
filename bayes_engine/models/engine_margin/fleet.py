"""A fleet's records made ready: corrected, screened, and stated as a `Problem`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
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
from bayes_engine.models.engine_margin.parameters import OF_WASHES, OPTIONAL, PLACED, SPREADS
from bayes_engine.models.engine_margin.tracks import Findings, Track, stacked, tracks_of
from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    from bayes_engine.models.engine_margin.model import EngineMargin

ROUNDS = 4
SPEEDS_UP = 2  # standard errors of the acceleration
LAGGING = 2  # the gain in log posterior from a lag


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
    """The mode and the findings each depend on the other. Each round screens afresh, to undo an early slip."""
    found = tracks
    for _ in range(ROUNDS):
        x = surface.peak(x, *stacked(found.values(), floor))
        before = _gist(found)
        found = {unit: screen.screened(own, surface.theta(x), floor, len(tracks) > 1) for unit, own in tracks.items()}
        if _gist(found) == before:
            break
    return found, x


def _gist(tracks: dict[str, Track]) -> list[tuple[Findings, bool]]:
    return [(own.findings._replace(factors=(1, 1)), own.findings.factors == (1, 1)) for own in tracks.values()]


def _in_use(priors: dict[str, Prior], fixed: dict[str, float], axes: int) -> dict[str, Prior]:
    """Those that NUTS sees, and those of a lone run's own states."""
    idle = {*SPREADS.values(), *OF_WASHES[1:]} & set(fixed)
    idle |= {"fouling_rate"} if "wash_sd" in fixed else set()
    idle |= set() if axes else {"effects"}
    return {name: prior for name, prior in priors.items() if name not in idle}


def _called_for(
    tracks: dict[str, Track], priors: dict[str, Prior], surface: Surface, x: Array, floor: float
) -> Iterator[str]:
    """The optional parameters that the records show. A long and negative break-in could hide an acceleration."""
    rows = stacked(tracks.values(), floor)
    mode = surface.values(x[None])

    def freeing(name: str, **held: float) -> tuple[Surface, Array]:
        fixed = {other: value for other, value in surface.fixed.items() if other != name} | held
        wider = Surface.of(priors, fixed, surface.names.count("effects"))
        return wider, wider.peak(wider.at(mode), *rows)

    if "acceleration" in surface.fixed:
        short = min(mode["break_in_time"][0], priors["break_in_time"].frozen().median())
        wider, peak = freeing("acceleration", break_in_time=short)
        if wider.values(peak[None])["acceleration"] > SPEEDS_UP * wider.sds(peak, *rows)["acceleration"]:
            yield "acceleration"
    if "lag_sd" in surface.fixed and mode["transient_share"] > 0.5 and any(own.events for own in tracks.values()):
        wider, peak = freeing("lag_sd")
        if surface.loss(x, *rows)[0] - wider.loss(peak, *rows)[0] > LAGGING:
            yield "lag_sd"


def _fitted(
    tracks: dict[str, Track], priors: dict[str, Prior], fixed: dict[str, float], effects: Array, floor: float
) -> tuple[dict[str, Track], Surface, Array]:
    """The optional parameters are judged before the screening, which could take their traces for steps, and after."""
    surface = Surface.of(priors, fixed, len(effects))
    x = surface.peak(surface.at({"effects": effects[None]}), *stacked(tracks.values(), floor))
    screened = tracks
    for last in (False, True):
        if more := list(_called_for(screened, priors, surface, x, floor)):
            mode, fixed = surface.values(x[None]), {name: value for name, value in fixed.items() if name not in more}
            surface = Surface.of(priors, fixed, len(effects))
            x = surface.at(mode)
        if more or not last:
            screened, x = _settled(tracks, surface, x, floor)
        if all(screened[unit].findings == own.findings for unit, own in tracks.items()):
            break
    return screened, surface, x


def fleet_of(model: EngineMargin, data: Readings) -> Fleet:
    """Everything that is done before sampling."""
    conditions = Conditions.of(data, model.reference or {})
    margin, regressors = model.margin(data.frame[data.signals[0]].to_numpy(float)), conditions.regressors(data)
    effects = rough_effects(data, regressors, margin)
    longest = float(data.frame.groupby("unit")["time"].agg(np.ptp).max())
    usual = habit_of(data).interval
    tracks = tracks_of(data, margin, regressors, longest, usual)
    bounds = screen.bounds_of(tracks.values(), effects)
    tracks = {unit: screen.without_gross(own, effects, bounds) for unit, own in tracks.items()}
    scales = parameters.scales_of(tracks.values(), effects)
    priors = parameters.default_priors(scales, usual) | dict(model.priors)
    fixed = parameters.fixed_values(tracks.values(), priors, scales)
    fixed |= {name: 0.0 for name in OPTIONAL if name not in model.priors}
    priors = _in_use(priors, fixed, len(effects))
    tracks, surface, x = _fitted(tracks, priors, fixed, effects, scales.floor)
    priors = {name: prior for name, prior in priors.items() if name in surface.names or name not in OPTIONAL}
    habit = habit_of(replace(data, events={unit: tuple(own.cleanings) for unit, own in tracks.items()}))
    learned = {
        "units": list(tracks),
        "findings": {unit: tuple(own.findings) for unit, own in tracks.items()},
        "conditions": tuple(conditions),
        "fixed": dict(surface.fixed),
        "theta": surface.theta(x),
        "floor": scales.floor,
        "longest": longest,
        "bounds": bounds,
        "usual": usual,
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
