"""A fleet's records made ready: corrected, screened, and stated as a `Problem`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayes_engine.common.errors import within_limit
from bayes_engine.data.readings import Readings
from bayes_engine.inference.estimates import Learned
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import OBSERVED, Problem
from bayes_engine.inference.surrogate import Pilot, Surrogate
from bayes_engine.models.degradation.base import SignalModel
from bayes_engine.models.degradation.engine_margin import (
    block_means,
    coordinates,
    fit_warnings,
    noise_coordinates,
    parameters,
    screening,
)
from bayes_engine.models.degradation.engine_margin.conditions import Conditions, initial_effects
from bayes_engine.models.degradation.engine_margin.first_passage import PATHS_OF_POSTERIOR
from bayes_engine.models.degradation.engine_margin.graph import graph
from bayes_engine.models.degradation.engine_margin.layout import VALUE
from bayes_engine.models.degradation.engine_margin.mode import LogPosterior
from bayes_engine.models.degradation.engine_margin.parameters import OF_STARTS, REPARAMETERISED, SPREADS, Scales
from bayes_engine.models.degradation.engine_margin.run_starts import OF_GROUPS, RunStarts
from bayes_engine.models.degradation.engine_margin.unit_series import (
    Findings,
    UnitSeries,
    series_of,
    stacked,
    with_run_starts,
)
from bayes_engine.models.degradation.engine_margin.wash_intervals import wash_intervals_of
from bayes_engine.numerics.arrays import Array

MAX_ROUNDS = 4
MAX_LABELS = 30  # workscopes or groups; more is a column of free text or of serial numbers
MIN_ROWS_TO_SUMMARISE = 500  # with fewer, the exact filter is quick enough
BLOCKS_PER_RUN = 15
BLOCKS_PER_WASH = 4


@dataclass(frozen=True, eq=False)
class Fleet:
    """The screened `series_by_unit`, the `priors` in use, the posterior mode `x` on its `posterior`, the `scales` of
    the records, and what a fit stores.
    """

    series_by_unit: dict[str, UnitSeries]
    priors: dict[str, Prior]
    posterior: LogPosterior
    x: Array
    scales: Scales
    learned: Learned

    @property
    def mode(self) -> dict[str, Array]:
        """As one sample, within the priors' bounds."""
        values = self.posterior.values(self.x[None])
        for name in values.keys() & self.priors.keys():
            prior = self.priors[name].frozen()
            values[name] = np.clip(values[name], prior.ppf(1e-9), prior.ppf(1 - 1e-9))
        return values


def _screened_at_mode(
    series_by_unit: dict[str, UnitSeries], posterior: LogPosterior, x: Array, floor: float
) -> tuple[dict[str, UnitSeries], Array]:
    """Alternate between finding the mode and screening at it. Each round screens afresh, to undo an early mistake."""
    found = series_by_unit
    for _ in range(MAX_ROUNDS):
        x = posterior.maximum(x, *stacked(found.values(), floor))
        before = _discrete_findings(found)
        found = {
            unit: screening.screened(own, posterior.theta(x), floor, len(series_by_unit) > 1)
            for unit, own in series_by_unit.items()
        }
        if _discrete_findings(found) == before:
            break
    return found, x


def _discrete_findings(series_by_unit: dict[str, UnitSeries]) -> list[tuple[Findings, bool]]:
    return [(own.findings._replace(factors=(1, 1)), own.findings.factors == (1, 1)) for own in series_by_unit.values()]


def _in_use(priors: dict[str, Prior], fixed: dict[str, float], starts: RunStarts) -> dict[str, Prior]:
    """Those that NUTS sees, and those of a lone run's own states."""
    idle = set(fixed) - set(SPREADS)
    idle |= {"fouling_rate"} if "wash_sd" in fixed else set()
    idle |= set() if starts.effects else {"effects"}
    idle |= set() if starts.differ else set(OF_STARTS)
    idle |= set() if len(starts.groups) > 1 else set(OF_GROUPS)
    idle |= {"group_loss"} if "restoration_loss" in fixed else set()
    return {name: prior for name, prior in priors.items() if name not in idle}


def _run_starts(series_by_unit: Mapping[str, UnitSeries], effects: int) -> RunStarts:
    """The reference group is the one that most engines have been in."""
    every = series_by_unit.values()
    workscopes = sorted({name for own in every for name, _ in own.seen_starts if name is not None})
    groups = Counter(name for own in every for name in sorted(set(own.groups.values())))
    within_limit("workscopes", len(workscopes), MAX_LABELS, "Put similar visits under one name.")
    within_limit("groups", len(groups), MAX_LABELS, "Put similar groups under one name.")
    return RunStarts(tuple(workscopes), tuple(sorted(groups, key=lambda name: (-groups[name], name))), effects)


def fleet_of(model: SignalModel, reference: Mapping[str, float], data: Readings) -> Fleet:
    """Everything that is done before sampling."""
    conditions = Conditions.of(data, reference)
    margin, regressors = model.margin(data.frame[data.signals[0]].to_numpy(float)), conditions.regressors(data)
    effects = initial_effects(data, regressors, margin)
    longest = float(data.frame.groupby("unit")["time"].agg(np.ptp).max())
    usual = wash_intervals_of(data).interval
    series_by_unit = series_of(data, margin, regressors, longest, usual)
    starts = _run_starts(series_by_unit, len(effects))
    series_by_unit = with_run_starts(series_by_unit, starts)
    bounds = screening.bounds_of(series_by_unit.values(), effects)
    series_by_unit = {unit: screening.without_gross(own, effects, bounds) for unit, own in series_by_unit.items()}
    scales = parameters.scales_of(series_by_unit.values(), effects)
    priors = parameters.default_priors(scales, usual) | dict(model.priors)
    fixed = parameters.fixed_values(series_by_unit.values(), priors, scales)
    if "lag_sd" in model.priors:
        fixed.pop("lag_sd", None)
    priors = _in_use(priors, fixed, starts)
    posterior = LogPosterior.of(priors, fixed, starts)
    # From a small lag or acceleration, the search could stay on the plateau of its shrinkage prior.
    high = {name: priors[name].frozen().ppf(0.9) for name in ("lag_sd", "acceleration") if name in priors}
    series_by_unit, x = _screened_at_mode(
        series_by_unit, posterior, posterior.at(high | {"effects": effects}), scales.floor
    )
    intervals = wash_intervals_of(
        replace(data, events={unit: tuple(own.all_washes) for unit, own in series_by_unit.items()})
    )
    learned = {
        "units": list(series_by_unit),
        "findings": {unit: tuple(own.findings) for unit, own in series_by_unit.items()},
        "conditions": tuple(conditions),
        "fixed": dict(posterior.fixed),
        "theta": posterior.theta(x),
        "floor": scales.floor,
        "longest": longest,
        "bounds": bounds,
        "usual": usual,
        "habit": tuple(intervals),
        "run_starts": tuple(starts),
        "paths": PATHS_OF_POSTERIOR,
    }
    return Fleet(series_by_unit, priors, posterior, x, scales, learned)


def _acceleration_error(fleet: Fleet, rows: tuple[Array, Array]) -> Array:
    """Return the standard error that the acceleration would have under a wide normal prior."""
    wide = Prior("Normal", mu=0.0, sigma=10 * fleet.scales.spread / fleet.scales.span**2)
    posterior = LogPosterior.of(fleet.priors | {"acceleration": wide}, fleet.posterior.fixed, fleet.posterior.starts)
    x = posterior.at({"acceleration": fleet.mode["acceleration"][0]}, fleet.x)
    return posterior.sds(x, posterior.root(x, *rows))["acceleration"]


def _observed(model: SignalModel, series: Array) -> dict[str, Array]:
    return {OBSERVED: model.threshold + model.sign * series[~np.isnan(series[:, VALUE]), VALUE]}


def _surrogates(
    model: SignalModel, fleet: Fleet, rows: tuple[Array, Array], root: Array, pilot: Pilot
) -> Iterator[Surrogate]:
    def completed(inputs: Mapping[str, Array]) -> dict[str, Array]:
        return {**inputs, **_observed(model, inputs["series"])}

    if len(rows[0]) < MIN_ROWS_TO_SUMMARISE:
        return
    longest = min(fleet.scales.span / BLOCKS_PER_RUN, fleet.learned["usual"] / BLOCKS_PER_WASH or np.inf)
    about = fleet.series_by_unit.values(), rows, fleet.posterior, fleet.x, root, longest
    for found in block_means.surrogates(*about, lambda inputs: pilot(completed(inputs))):
        yield found._replace(inputs=completed(found.inputs))


@dataclass(frozen=True, eq=False)
class MarginProblem(Problem):
    """A problem with `surrogates`, which yields ever more detailed ones when given a way to make pilot runs."""

    surrogates: Callable[[Pilot], Iterator[Surrogate]] | None = None


def problem_of(model: SignalModel, reference: Mapping[str, float], data: Readings) -> MarginProblem:
    """One problem for all engines."""
    fleet = fleet_of(model, reference, data)
    rows = series, engines = stacked(fleet.series_by_unit.values(), fleet.learned["floor"])
    fixed, mode, starts = fleet.learned["fixed"], fleet.mode, fleet.posterior.starts
    root = fleet.posterior.root(fleet.x, *rows)
    sds = fleet.posterior.sds(fleet.x, root)
    link, lowest, _ = fleet.priors["acceleration"].link()
    can_slow = link == "affine" or lowest != 0
    if not can_slow:
        sds["acceleration"] = _acceleration_error(fleet, rows)
    placed = coordinates.coordinate_inputs(fleet.series_by_unit.values(), mode, sds, series)
    inputs = {
        **_observed(model, series),
        "series": series,
        "engines": engines,
        "threshold": np.array(model.threshold),
        "sign": np.array(model.sign),
        **{f"fixed_{name}": np.array(value) for name, value in fixed.items()},
        **starts.design(),
        **placed,
        **coordinates.fouling_inputs(fleet.learned["theta"], mode, rows),
        **block_means.no_remainder(len(fleet.learned["theta"]), starts.effects),
    }
    start = {name: value[0] for name, value in mode.items() if name not in REPARAMETERISED}
    start |= {f"{name}_offset": np.zeros(value.shape[1:]) for name, value in mode.items() if name in REPARAMETERISED}
    start |= coordinates.shrunk_offsets(mode, placed, can_slow)
    if not (is_placed := noise_coordinates.suit(fleet.priors["wander"])):
        del start["wander_offset"]
        start["wander"] = mode["wander"][0]
    coords = {"axis": range(starts.effects), "group": starts.groups[1:]}
    coords |= {"workscope": starts.workscopes} if "workscope_loss" in mode else {}
    return MarginProblem(
        graph,
        options={"free": tuple(mode), "fixed": tuple(fixed), "can_slow": bool(can_slow), "places_wander": is_placed},
        inputs=inputs,
        priors=fleet.priors,
        start=start,
        coords={dim: list(labels) for dim, labels in coords.items() if labels},
        jitter=0.3,
        target_accept=0.9,
        learned=fleet.learned,
        notes=fit_warnings.about_records(model, data, fleet.series_by_unit, fleet.learned),
        by_record=(OBSERVED,),
        surrogates=partial(_surrogates, model, fleet, rows, root),
        chains_apart=True,
        low_rank=True,
    )
