"""Warnings about the records of an `EngineMargin` fit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bayes_engine.common.display import counted, exact, listing, rounded
from bayes_engine.common.notes import Kind, Note, Notes, for_all
from bayes_engine.data.readings import Readings
from bayes_engine.inference.estimates import Estimates, Learned
from bayes_engine.models.degradation.base import FEW_READINGS, SignalModel, few_readings
from bayes_engine.models.degradation.engine_margin import layout as at
from bayes_engine.models.degradation.engine_margin import screening, smoother
from bayes_engine.models.degradation.engine_margin.conditions import Conditions
from bayes_engine.models.degradation.engine_margin.unit_series import UnitSeries
from bayes_engine.numerics.arrays import Array

MAX_OUTLIER_SHARE = 0.05  # of the readings set aside
MIN_GAIN_SHARE = 0.15  # of the usual gain of the best workscope; a visit that gains less looks like a repair
CLEAR_ACCELERATION = 2.5  # posterior sds


def _when(time: float, days: Array | None) -> str:
    """The date of the first reading from a time on, if the readings have `days`."""
    if days is None:
        return f"at {exact(time)}"
    return (
        f"around {pd.Timestamp(int(days[min(np.searchsorted(days[:, 0], time), len(days) - 1), 1]), unit='D'):%Y-%m-%d}"
    )


def _about_findings(series: UnitSeries, learned: Learned, days: Array | None) -> Iterator[Note]:
    frozen = series.time[screening.stuck(series)]
    aside, steps = sorted(set(series.findings.aside) - set(frozen)), series.findings.steps
    read = series.time[~np.isnan(series.margin)]
    if len(frozen):
        text = f"its sensor seems stuck: {len(frozen):,} repeated readings from {exact(frozen[0])} on are set aside."
        yield Note(text, Kind.RECORDS)
    if aside:
        text = f"{counted(len(aside), 'outlier')} set aside, at {listing(map(exact, aside))}. See fit.outliers()."
        if early := len(set(aside) & {*series.washes, *series.visits}):
            text += f" Of these, {early} share a time with an event, and may have been taken before it."
        yield Note(text, Kind.MISFIT if len(aside) > max(MAX_OUTLIER_SHARE * len(read), 3) else Kind.RECORDS)
    if read[-1] in aside:
        value = series.corrected(series.effects_in(learned["theta"]))[series.time == read[-1]][0]
        yield Note(
            f"its last reading, a margin of {rounded(value)}, is among those. If the next reading confirms it, refit.",
            Kind.RECORDS,
        )
    if steps:
        gains = smoother.smooth(series.own(learned["theta"][None], learned["floor"])[0], series.rows).gain
        sizes = gains[series.rows[:, at.KIND] == at.STEP]
        found = listing(f"{size:+.3g} {_when(time, days)}" for size, time in zip(sizes, steps))
        text = (
            f"the margin steps with no recorded event: {found}. Record any wash or visit. No further step is forecast."
        )
        if washed := series.findings.recoveries:
            text += f" The step {listing(_when(time, days) for time in washed)} is taken to have been a wash."
        yield Note(text, Kind.RECORDS)


def _about_repairs(series: UnitSeries, repairs: Mapping[float, str]) -> Iterator[Note]:
    """A step within a few readings of a repair suggests that the visit did restore performance."""
    steps = np.searchsorted(series.time, series.findings.steps)
    for time, workscope in repairs.items():
        if (np.abs(steps - np.searchsorted(series.time, time)) <= screening.BESIDE_A_STEP).any():
            text = (
                f"the margin steps at the visit at {exact(time)}, though its workscope “{workscope}” is taken to "
                "restore no performance. If it does, list only the others in read_readings(repairs=)."
            )
            yield Note(text, Kind.RECORDS)


def _about_workscopes(series_by_unit: Mapping[str, UnitSeries], learned: Learned) -> Notes:
    """A repair that is taken for a restoration distorts the margin that restorations are thought to give."""
    gains: dict[str, list[float]] = {}
    for series in series_by_unit.values():
        if (visits := series.rows[:, at.KIND] == at.VISIT).any():
            found = smoother.smooth(series.own(learned["theta"][None], learned["floor"])[0], series.rows)
            errors = np.sqrt(np.maximum(found.gain_variance[visits], 0))
            for time, gain in zip(series.row_times[visits], found.gain[visits] + 2 * errors):
                gains.setdefault(series.workscopes[time], []).append(gain)
    largest = max((np.median(own) for own in gains.values()), default=0.0)
    if not (idle := [name for name, own in gains.items() if min(own) < MIN_GAIN_SHARE * largest]):
        return ()
    text = (
        f"A shop visit with the workscope {listing(idle)} hardly raised the margin, but is taken as a restoration. If "
        "it was a repair, give it a workscope of its own and name that in read_readings(repairs=)."
    )
    return for_all(text, Kind.RECORDS)


def about_acceleration(estimates: Estimates[Readings]) -> Notes:
    """Say so if the posterior puts the acceleration clearly above 0, or far above what its prior expected."""
    if "acceleration" not in estimates.values:
        return ()
    draws, unexpected = estimates["acceleration"], estimates.priors["acceleration"].frozen().ppf(0.95)
    if draws.mean() <= CLEAR_ACCELERATION * draws.std() and np.median(draws) <= max(unexpected, 0):
        return ()
    text = (
        "Wear speeds up over a run, and the forecast takes that to go on steadily. If it turns sharply instead, "
        "the forecast is too long: backtest it against FleetCurve."
    )
    return for_all(text, Kind.EVIDENCE)


def about_series(model: SignalModel, data: Readings, unit: str, series: UnitSeries, learned: Learned) -> Notes:
    """Warnings about one engine."""
    notes = [
        *_about_findings(series, learned, data.days.get(unit)),
        *_about_repairs(series, data.repairs.get(unit, {})),
    ]
    known = series.run_starts.workscopes
    if known and (unseen := sorted({name for name, _ in series.seen_starts if name not in (None, *known)}, key=str)):
        text = f"the fit has not seen the workscope {listing(unseen)}, so its margin rests more on its own readings."
        notes.append(Note(text, Kind.EVIDENCE))
    groups = series.run_starts.groups
    if (groups or len(series.groups) > 1) and (strange := sorted(set(series.groups.values()) - set(groups))):
        text = (
            f"the fit has not seen the group {listing(strange)}. Its margin rests on its own readings alone, and its "
            "rate of wear is expected to be that of the commonest group. Refit with these readings."
        )
        notes.append(Note(text, Kind.EVIDENCE))
    if lacking := int((~np.isnan(series.margin) & np.isnan(series.regressors).any(axis=1)).sum()):
        notes.append(Note(f"{counted(lacking, 'reading')} with a missing setting could not be used.", Kind.RECORDS))
    if series.gauge:
        text = (
            f"its readings mostly repeat, in steps of {series.gauge:g}. Only the first and last of each set of equal "
            "readings are used."
        )
        notes.append(Note(text, Kind.RECORDS))
    if "wash_sd" in learned["fixed"] and any(kind == at.WASH for _, kind in series.events):
        notes.append(
            Note(
                "the fitted readings had no wash, so the gain from its washes is not known. Refit with them.",
                Kind.MISUSE,
            )
        )
    value = model.threshold + model.sign * series.corrected(series.effects_in(learned["theta"]))[series.used]
    few = few_readings(unit, value, FEW_READINGS)
    return tuple((unit, note) for note in notes) + few


def about_records(
    model: SignalModel, data: Readings, series_by_unit: Mapping[str, UnitSeries], learned: Learned
) -> Notes:
    """Warnings that need no draws."""
    notes: Notes = ()
    if empty := [unit for unit in data.units if unit not in series_by_unit]:
        notes += for_all(f"Unit {listing(empty)} has no complete reading and is left out.", Kind.RECORDS)
    notes += _about_workscopes(series_by_unit, learned)
    axes = Conditions(*learned["conditions"]).axes
    if idle := [name for name, row in zip(data.settings, axes) if not np.abs(row).sum() > 0]:
        text = f"The setting {listing(idle)} never changes within an engine, so no reading is corrected for it."
        notes += for_all(text, Kind.RECORDS)
    return notes + tuple(
        pair for unit, series in series_by_unit.items() for pair in about_series(model, data, unit, series, learned)
    )
