"""Lives and forecasts of the margin, under a schedule of washes."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_engine.data.readings import Readings
from bayes_engine.data.records import NewData
from bayes_engine.display import figure, listing
from bayes_engine.errors import DataError, NotOffered
from bayes_engine.inference.estimates import Estimates
from bayes_engine.life import Life
from bayes_engine.models.engine_margin import doubts, paths, washes
from bayes_engine.models.engine_margin.habit import Habit
from bayes_engine.models.engine_margin.paths import Path
from bayes_engine.models.engine_margin.washes import OneSchedule, Schedule, Washes
from bayes_engine.models.new_unit import from_new
from bayes_engine.models.signal import fan, last_dates, outgrown_draws
from bayes_engine.notes import Kind, Notes, for_each
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    from bayes_engine.models.engine_margin.model import EngineMargin

DRAWS = 1000
FASTER = "it seems to wear faster than its fleet, so its forecast rests more on its own readings."
OVERDUE = (
    "A wash is overdue, and is taken to have been skipped. If it was done and not recorded, the forecast can be "
    "several times too short, or too long. Record it and fit again."
)


def some_draws(estimates: Estimates[Readings]) -> Estimates[Readings]:
    """Those that a forecast is computed for."""
    return estimates.take(weighted.thin(estimates.size, DRAWS))


def _schedule(estimates: Estimates[Readings], path: Path, planned: OneSchedule) -> Schedule:
    learned = estimates.learned
    return washes.schedule(planned, path.track, Habit(*learned["habit"]), "wash_sd" not in learned["fixed"])


def _at_reference(estimates: Estimates[Readings]) -> Notes:
    if not (settings := estimates.data.settings):
        return ()
    reference, _ = estimates.learned["conditions"]
    values = listing((f"{name} = {figure(value, digits=4)}" for name, value in zip(settings, reference)), 20)
    return ((None, f"The threshold applies to the reading at {values}. Pass reference= for another condition."),)


def life(model: EngineMargin, estimates: Estimates[Readings], data: NewData, planned: Washes) -> Life:
    """Each engine's life from its last row."""
    readings = model.later(estimates.data, data)
    laws, logs = {}, []
    notes: Notes = ()
    assumed = last_dates(readings) + _at_reference(estimates)
    for path in (own.loosened(estimates.learned) for own in paths.paths(model, some_draws(estimates), data)):
        assumed += ((path.unit, FASTER),) if path.track.loose else ()
        schedule = _schedule(estimates, path, washes.for_unit(planned, path.unit, readings.units))
        laws[path.unit] = path.passage(schedule, estimates.learned["longest"])
        logs.append(path.log_weights)
        assumed += ((path.unit, schedule.said),) if schedule.said else ()
        notes += for_each([path.unit] * schedule.is_overdue, OVERDUE, Kind.RECORDS)
        if data is not None:
            notes += doubts.about_track(model, path.unit, path.track, estimates.learned)
            notes += outgrown_draws(path.unit, path.log_weights)
    units = tuple(laws) if readings.named else None
    draws = weighted.thin(estimates.size, DRAWS)
    return Life(tuple(laws.values()), np.column_stack(logs), "now", units, notes, draws=draws, assumed=assumed)


def new_life(model: EngineMargin, estimates: Estimates[Readings], planned: OneSchedule) -> Life:
    """The time on wing after an overhaul."""
    runs = sum(own.runs[-1] + (own.start is not None) for own in paths.fitted_tracks(model, estimates).values())
    if runs < 2:
        raise NotOffered(
            f"The life after an overhaul needs two or more runs that were seen from their start, and there are {runs}. "
            "Add engines, or mark the overhauls with read_readings(visits=)."
        )
    path = paths.new_engine(some_draws(estimates))
    schedule = _schedule(estimates, path, planned)
    law = path.passage(schedule, estimates.learned["longest"])
    life = from_new(law, weighted.thin(estimates.size, DRAWS), runs, "runs")
    washed = ((None, f"A{schedule.said[1:]}"),) if schedule.said else ()
    return replace(life, assumed=_at_reference(estimates) + washed + life.assumed)


def quantiles(
    model: EngineMargin, estimates: Estimates[Readings], path: Path, ahead: Array, planned: OneSchedule, as_read: bool
) -> pd.DataFrame:
    """Of the signal without its transient and noise, or `as_read` and corrected. A wash comes before a reading."""
    if not (np.isfinite(ahead) & (ahead >= 0)).all():
        raise DataError("A forecast's times count from the last reading, and must be finite and not negative.")
    schedule = _schedule(estimates, path, planned)
    if ahead.max(initial=0) > schedule.reach:
        raise DataError(f"A forecast follows at most {washes.MOST:,} washes.")
    mean, sd = np.empty((2, len(path.theta), len(ahead)))
    for samples, own in path.outlook().shared_out(schedule.courses(ahead.max(initial=0) * (1 + 1e-9), len(mean))):
        mean[samples], sd[samples] = own.moments(ahead, own.sawtooth(ahead, after=True), as_read)
    return fan(path.track.time[-1] + ahead, model.threshold + model.sign * mean, sd, path.weights)
