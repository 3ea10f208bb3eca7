"""The backtest of readings: fit some units, cut the others' records short, and forecast when they ended."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.checks.backtest import metrics
from bayes_engine.checks.backtest.metrics import QUANTILES
from bayes_engine.checks.backtest.readings_result import ReadingsBacktest
from bayes_engine.checks.folds import Forecaster, of_a_fold
from bayes_engine.common.display import counted, listing, percent
from bayes_engine.common.errors import DataError, number, whole
from bayes_engine.common.notes import Kind, Note
from bayes_engine.data.readings import Readings
from bayes_engine.data.readings.readings import by_unit_and_time
from bayes_engine.inference import abilities
from bayes_engine.inference.model import Model
from bayes_engine.inference.parallel import ExecutorLike, run_each
from bayes_engine.inference.sampling import Sampling
from bayes_engine.life import Life
from bayes_engine.models.degradation.endings import median_life
from bayes_engine.numerics import age_baseline, weighted
from bayes_engine.numerics.arrays import Array

STOPS = (0.3, 0.5, 0.7)
MIN_ENDED = 4
MIN_ENDED_FOR_TWO_FOLDS = 14
ERROR_POINTS = 50  # quantiles of the error of a measured end, over which its rank is averaged


class Fold(NamedTuple):
    """The `ends` of the units that are the history, and for each stop the age at which each other unit is cut."""

    history: pd.DataFrame
    cuts: dict[float, pd.Series]


def common_endings(models: Mapping[str, Model], records: Mapping[str, Readings]) -> pd.DataFrame:
    """Find when each unit ended. A model with no threshold takes the crossings of those that have one."""
    each = [abilities.endings(model, records[name]) for name, model in models.items()]
    by_threshold = [ends for ends in each if "crossed" in ends] or each
    ends = by_threshold[0]
    if any(not ends.equals(other) for other in by_threshold) or any(not ends.index.equals(o.index) for o in each):
        raise DataError("These models disagree on when the units ended. Give them one signal, threshold and direction.")
    first = next(iter(records.values())).frame.groupby("unit", sort=False)["time"].min()
    if len(unseen := ends.index[ends["ended"] & (ends["age"] <= np.maximum(first, 0))]):
        raise DataError(
            f"Unit {listing(unseen)} had ended by its first reading. Check the threshold and the direction."
        )
    return ends


def _marked_as_failed(readings: Readings, ends: pd.DataFrame) -> Readings:
    """Mark each finished unit as failed, and end its record at that age with an interpolated row."""
    frame = readings.frame
    columns = frame.columns.drop(["unit", "time"])
    finished = ends["age"][ends["ended"]]
    last_rows = []
    for unit, rows in frame[frame["unit"].isin(finished.index)].groupby("unit", sort=False):
        at_end = rows.set_index("time")[columns]
        at_end = at_end.reindex(at_end.index.union([finished[unit]])).interpolate("index").loc[finished[unit]]
        last_rows.append({"unit": unit, "time": finished[unit], **at_end})
    before = frame[~(frame["time"] >= frame["unit"].map(finished))]
    closed = by_unit_and_time(pd.concat([before, pd.DataFrame(last_rows)]))
    return replace(readings, frame=closed, failed=tuple(finished.index))


def _folds(readings: Readings, ends: pd.DataFrame, stops: Sequence[float], count: int) -> list[Fold]:
    """Assign the units to folds in turn, the finished ones first, and cut each at its last reading before each stop.

    A unit that ended between that reading and the stop is forecast too, or the earliest ends would go uncounted.
    """
    assigned = ends.sort_values("ended", ascending=False, kind="stable")
    read = readings.frame.dropna(subset=list(readings.signals), how="all")
    folds = []
    for fold in range(count):
        held = assigned.iloc[fold::count]
        history = ends.drop(held.index)
        cuts = {}
        for stop in stops:
            age = stop * median_life(history)
            watched = held.index[readings.ages[held.index] > age]
            last = read[(read["time"] <= age) & read["unit"].isin(watched)].groupby("unit", sort=False)["time"].max()
            if len(last := last[last < held["age"][last.index]]):
                cuts[stop] = last
        if cuts:
            folds.append(Fold(history, cuts))
    if not folds:
        raise DataError("No unit has a reading before a stop and a record beyond it. Pass other stops=.")
    return folds


def _row(life: Life, truth: float, errors: Array) -> dict[str, float]:
    """Summarise one forecast.

    A measured end is the true one plus an error, so it is ranked in the forecast of that sum.
    """
    times = life.predictive.ppf(list(QUANTILES.values())).values
    spread = np.quantile(errors, weighted.strata(min(len(errors), ERROR_POINTS)))
    return {**dict(zip(QUANTILES, times)), "rank": float(life.predictive.cdf(truth - spread).mean())}


def _forecasts(
    model: Model, readings: Readings, ends: pd.DataFrame, errors: Mapping[str, Array], fold: Fold, settings: Sampling
) -> tuple[pd.DataFrame, bool]:
    """Make one fold's forecasts, and say whether every fit passed its sampler diagnostics.

    A model that fits each unit separately is fitted to the cut records themselves.
    """

    forecast, rows = Forecaster(model, readings.select(fold.history.index), settings), {}
    for stop, ages in fold.cuts.items():
        for unit, life in forecast(readings.until(ages)).items():
            rows[unit, stop] = _row(life, ends["age"][unit] - ages[unit], errors.get(unit, np.zeros(1)))
    return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=["unit", "stop"])), forecast.is_clean


def _cases(fold: Fold, ends: pd.DataFrame) -> pd.DataFrame:
    """Tabulate each cut: the unit's age, its remaining life as far as it is known, and the forecast from age alone."""
    frame = pd.concat(fold.cuts, names=["stop", "unit"]).swaplevel().rename("age").to_frame()
    own = ends.loc[frame.index.get_level_values("unit")]
    frame = frame.assign(truth=own["age"].to_numpy() - frame["age"], ended=own["ended"].to_numpy())
    age, ended = (fold.history[column].to_numpy() for column in ("age", "ended"))
    by_age = age_baseline.quantiles(age, ended, frame["age"].to_numpy(), np.array(list(QUANTILES.values())))
    return frame.assign(**{f"{name} by age": column for name, column in zip(QUANTILES, by_age.T)})


def _coverage_notes(cases: pd.DataFrame, forecasts: pd.DataFrame) -> list[Note]:
    notes = []
    for name, own in forecasts.groupby("model", sort=False):
        if len(own) < len(cases):
            text = f"{name} made only {len(own):,} of the {counted(len(cases), 'forecast')}."
            notes.append(Note(text, Kind.RECORDS))
    if (unfinished := (~cases["ended"]).mean()) > 0.5:
        text = (
            f"{percent(unfinished)} of the forecasts are of units that have not ended, so late ends are little tested."
        )
        notes.append(Note(text, Kind.EVIDENCE))
    return notes


def run(
    models: Mapping[str, Model],
    records: Mapping[str, Readings],
    stops: Sequence[float] | None,
    folds: int | None,
    settings: Sampling,
    executor: ExecutorLike,
    progress: bool,
    alone: bool,
) -> ReadingsBacktest:
    """See `backtest`."""
    ends = common_endings(models, records)
    if (finished := int(ends["ended"].sum())) < MIN_ENDED:
        raise DataError(
            f"There are too few finished units to backtest: {finished} reached the threshold or are marked as failed, "
            f"and {MIN_ENDED} are needed. Until there are more, no forecast can be checked on this fleet."
        )
    count = (
        whole("folds", folds, 2, finished)
        if folds is not None
        else 2
        if finished >= MIN_ENDED_FOR_TWO_FOLDS
        else finished
    )
    shares = sorted({number("A stop", stop, above=0) for stop in np.atleast_1d(STOPS if stops is None else stops)})
    with_threshold = next(
        (name for name, model in models.items() if "crossed" in abilities.endings(model, records[name])), None
    )
    reference = with_threshold or next(iter(models))
    assigned = _folds(records[reference], ends, shares, count)
    tasks: dict[tuple[str, int], tuple] = {}
    for name, model in models.items():
        sees_crossings = with_threshold is None or "crossed" in abilities.endings(model, records[name])
        readings = records[name] if sees_crossings else _marked_as_failed(records[name], ends)
        rng = np.random.default_rng(settings.seed)
        errors = model.ending_errors(readings, rng) if isinstance(model, abilities.EstimatesEndings) else {}
        tasks |= {(name, j): (model, readings, ends, errors, fold, settings) for j, fold in enumerate(assigned)}
    found = dict(run_each(_forecasts, tasks, executor, "Backtest folds", progress))
    cases = pd.concat([_cases(fold, ends) for fold in assigned])
    made, notes = _gathered({key: found[key] for key in tasks})
    forecasts = made.join(cases)[["age", "truth", "ended", *made.columns, *cases.columns[3:]]]
    notes += [*_coverage_notes(cases, forecasts), *abilities.ending_warnings(models[reference], records[reference])]
    notes += records[reference].source.warnings(models[reference].used_columns)
    time_unit = next(iter(records.values())).time_unit
    return ReadingsBacktest(forecasts, metrics.by_model(forecasts, ends["age"].max()), tuple(notes), time_unit, alone)


def _gathered(
    found: Mapping[tuple[str, int], tuple[pd.DataFrame, bool] | Exception],
) -> tuple[pd.DataFrame, list[Note]]:
    """All forecasts by model, unit and stop; and notes on the fits that failed."""
    frames = []
    notes = []
    for (name, _), outcome in found.items():
        if isinstance(outcome, Exception):
            notes.append(Note(f"{name} has no forecasts from some of the history: {outcome}", Kind.RECORDS))
            continue
        frames.append(pd.concat({name: outcome[0]}, names=["model"]))
        if not outcome[1]:
            notes.append(Note(f"Some of {name}'s fits failed their sampler diagnostics. Take more draws.", Kind.DRAWS))
    if not frames:
        error = next(error for error in found.values() if isinstance(error, Exception))
        if isinstance(error, DataError):
            raise of_a_fold(error) from error
        raise error
    return pd.concat(frames), list(dict.fromkeys(notes))
