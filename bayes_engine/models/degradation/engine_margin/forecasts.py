"""Lives and forecasts of the margin, under a schedule of washes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_engine.common.display import listing, rounded
from bayes_engine.common.errors import DataError, NotOffered
from bayes_engine.common.notes import Kind, Notes, for_each
from bayes_engine.data.readings import Readings
from bayes_engine.data.records import NewData
from bayes_engine.inference.estimates import Estimates
from bayes_engine.life import Life
from bayes_engine.models.degradation.base import (
    SignalModel,
    few_draws_warning,
    last_dates,
    mixture_quantiles,
    require_ahead,
)
from bayes_engine.models.degradation.engine_margin import fit_warnings, paths, washes
from bayes_engine.models.degradation.engine_margin.paths import Path
from bayes_engine.models.degradation.engine_margin.wash_intervals import WashIntervals
from bayes_engine.models.degradation.engine_margin.washes import OneSchedule, Schedule, Washes
from bayes_engine.models.degradation.new_unit import from_new
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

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
    return washes.schedule(planned, path.series, WashIntervals(*learned["habit"]), "wash_sd" not in learned["fixed"])


def _at_reference(estimates: Estimates[Readings]) -> Notes:
    if not (settings := estimates.data.settings):
        return ()
    reference, _ = estimates.learned["conditions"]
    values = listing((f"{name} = {rounded(value, digits=4)}" for name, value in zip(settings, reference)), 20)
    return ((None, f"The threshold applies to the reading at {values}. Pass reference= for another condition."),)


def life(model: SignalModel, estimates: Estimates[Readings], data: NewData, planned: Washes) -> Life:
    """Each engine's life from its last row."""
    readings = model.later(estimates.data, data)
    laws, logs = {}, []
    notes: Notes = ()
    assumed = last_dates(readings) + _at_reference(estimates)
    for path in (own.with_own_rate(estimates.learned) for own in paths.paths(model, some_draws(estimates), data)):
        assumed += ((path.unit, FASTER),) if path.series.extra_rate_variance else ()
        schedule = _schedule(estimates, path, washes.for_unit(planned, path.unit, readings.units))
        laws[path.unit] = path.first_passage(schedule, estimates.learned["longest"])
        logs.append(path.log_weights)
        assumed += ((path.unit, schedule.description),) if schedule.description else ()
        notes += for_each([path.unit] * schedule.is_overdue, OVERDUE, Kind.RECORDS)
        if data is not None:
            notes += fit_warnings.about_series(model, path.unit, path.series, estimates.learned)
            notes += few_draws_warning(path.unit, path.log_weights)
    units = tuple(laws) if readings.named else None
    draws = weighted.thin(estimates.size, DRAWS)
    return Life(tuple(laws.values()), np.column_stack(logs), "now", units, notes, draws=draws, assumed=assumed)


def new_life(model: SignalModel, estimates: Estimates[Readings], planned: OneSchedule) -> Life:
    """The time on wing after an overhaul."""
    runs = sum(own.runs[-1] + (own.start is not None) for own in paths.fitted_series(model, estimates).values())
    if runs < 2:
        raise NotOffered(
            f"The life after an overhaul needs two or more runs that were seen from their start, and there are {runs}. "
            "Add engines, or mark the overhauls with read_readings(visits=)."
        )
    path = paths.new_engine(some_draws(estimates))
    schedule = _schedule(estimates, path, planned)
    distribution = path.first_passage(schedule, estimates.learned["longest"])
    life = from_new(distribution, weighted.thin(estimates.size, DRAWS), runs, "runs")
    washed = ((None, f"A{schedule.description[1:]}"),) if schedule.description else ()
    return replace(life, assumed=_at_reference(estimates) + washed + life.assumed)


def quantiles(
    model: SignalModel, estimates: Estimates[Readings], path: Path, ahead: Array, planned: OneSchedule, as_read: bool
) -> pd.DataFrame:
    """Of the signal without its transient and noise, or `as_read` and corrected. A wash comes before a reading."""
    require_ahead(ahead)
    schedule = _schedule(estimates, path, planned)
    if ahead.max(initial=0) > schedule.reach:
        raise DataError(f"A forecast follows at most {washes.MAX_WASHES:,} washes.")
    mean, sd = np.empty((2, len(path.theta), len(ahead)))
    for samples, own in path.forecast_distribution().by_scenario(
        schedule.scenarios(ahead.max(initial=0) * (1 + 1e-9), len(mean))
    ):
        mean[samples], sd[samples] = own.moments(ahead, own.sawtooth(ahead, after=True), as_read)
    return mixture_quantiles(path.series.time[-1] + ahead, model.threshold + model.sign * mean, sd, path.weights)
