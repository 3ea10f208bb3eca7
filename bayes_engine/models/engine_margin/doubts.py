"""What the records, and the filter's errors, say against an `EngineMargin`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from bayes_engine.data.readings import Readings
from bayes_engine.display import counted, exact, figure, listing
from bayes_engine.inference.estimates import Learned
from bayes_engine.models.engine_margin import layout as at
from bayes_engine.models.engine_margin import screen, smoother
from bayes_engine.models.engine_margin.conditions import Conditions
from bayes_engine.models.engine_margin.tracks import Track
from bayes_engine.models.signal import FEW_READINGS, few_readings
from bayes_engine.notes import Kind, Note, Notes, for_all

if TYPE_CHECKING:
    from bayes_engine.models.engine_margin.model import EngineMargin

MANY = 0.05  # of the readings set aside


def _about_findings(track: Track, learned: Learned) -> Iterator[Note]:
    frozen = track.time[screen.stuck(track)]
    aside, steps = sorted(set(track.findings.aside) - set(frozen)), track.findings.steps
    read = track.time[~np.isnan(track.margin)]
    if len(frozen):
        text = f"its sensor seems stuck: {len(frozen):,} repeated readings from {exact(frozen[0])} on are set aside."
        yield Note(text, Kind.RECORDS)
    if aside:
        text = f"{counted(len(aside), 'wild reading')} set aside, at {listing(map(exact, aside))}. See fit.outliers()."
        if early := len(set(aside) & {*track.washes, *track.visits}):
            text += f" Of these, {early} share a time with an event, and may have been taken before it."
        yield Note(text, Kind.MISFIT if len(aside) > max(MANY * len(read), 3) else Kind.RECORDS)
    if read[-1] in aside:
        value = track.corrected(learned["theta"][at.THETA :])[track.time == read[-1]][0]
        yield Note(
            f"its last reading, a margin of {figure(value)}, is among those. If it is real, the forecast is wrong.",
            Kind.RECORDS,
        )
    if steps:
        gains = smoother.smooth(track.own(learned["theta"][None], learned["floor"])[0], track.series).gain
        sizes = gains[track.series[:, at.KIND] == at.STEP]
        found = listing(f"{size:+.3g} at {exact(time)}" for size, time in zip(sizes, steps))
        text = (
            f"the margin steps with no recorded event: {found}. Record any wash or visit. No further step is forecast."
        )
        if washed := track.findings.recoveries:
            text += f" The step at {listing(map(exact, washed))} is taken to have been a wash."
        yield Note(text, Kind.RECORDS)


def about_track(model: EngineMargin, unit: str, track: Track, learned: Learned) -> Notes:
    """Warnings about one engine."""
    notes = list(_about_findings(track, learned))
    if lacking := int((~np.isnan(track.margin) & np.isnan(track.regressors).any(axis=1)).sum()):
        notes.append(Note(f"{counted(lacking, 'reading')} with a missing setting could not be used.", Kind.RECORDS))
    if track.gauge:
        text = f"its readings mostly repeat, in steps of {track.gauge:g}. Only the first and last of each run are used."
        notes.append(Note(text, Kind.RECORDS))
    if "wash_sd" in learned["fixed"] and any(kind == at.WASH for _, kind in track.events):
        notes.append(Note("the fitted readings had no wash, so its washes count for nothing. Refit.", Kind.EVIDENCE))
    value = model.threshold + model.sign * track.corrected(learned["theta"][at.THETA :])[track.used]
    few = few_readings(unit, value, FEW_READINGS)
    return tuple((unit, note) for note in notes) + few + model.direction_notes(unit, value)


def about_records(model: EngineMargin, data: Readings, tracks: Mapping[str, Track], learned: Learned) -> Notes:
    """Warnings that need no draws."""
    notes: Notes = ()
    if empty := [unit for unit in data.units if unit not in tracks]:
        notes += for_all(f"Unit {listing(empty)} has no complete reading and is left out.", Kind.RECORDS)
    if learned["theta"][at.ACCELERATION] > 0:
        text = (
            "Wear speeds up over a run, and the forecast takes that to go on steadily. If it has a knee instead, the "
            "forecast is too long: backtest it against FleetCurve."
        )
        notes += for_all(text, Kind.EVIDENCE)
    axes = Conditions(*learned["conditions"]).axes
    if idle := [name for name, row in zip(data.settings, axes) if not np.abs(row).sum() > 0]:
        text = f"The setting {listing(idle)} never changes within an engine, so no reading is corrected for it."
        notes += for_all(text, Kind.RECORDS)
    return notes + tuple(pair for unit, track in tracks.items() for pair in about_track(model, unit, track, learned))
