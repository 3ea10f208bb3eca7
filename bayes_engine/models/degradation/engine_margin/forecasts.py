"""Lives and forecasts of the margin, under a schedule of washes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

from bayes_engine.common.display import listing, percent, rounded
from bayes_engine.common.errors import DataError, NotOffered, suggest
from bayes_engine.common.notes import Kind, Notes, for_each
from bayes_engine.common.shares import Share, share_in_words, share_range
from bayes_engine.data.readings import Readings
from bayes_engine.data.records import NewData
from bayes_engine.data.table import as_text, label_key
from bayes_engine.inference.estimates import Estimates
from bayes_engine.life import Life, Provenance, UnitName
from bayes_engine.models.degradation.base import (
    SignalModel,
    few_draws_warning,
    last_dates,
    mixture_quantiles,
    require_ahead,
)
from bayes_engine.models.degradation.engine_margin import fit_warnings, paths, washes
from bayes_engine.models.degradation.engine_margin.paths import Path
from bayes_engine.models.degradation.engine_margin.run_starts import NEW, RunStarts
from bayes_engine.models.degradation.engine_margin.wash_intervals import WashIntervals
from bayes_engine.models.degradation.engine_margin.washes import OneSchedule, Schedule, Washes
from bayes_engine.models.degradation.new_unit import from_new
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

DRAWS = 1000
FASTER = "it seems to wear faster than its fleet, so its forecast rests more on its own readings."
AS_NEW = (
    "The records have no restoration, so this is a new engine's first run. Most restorations give less: pass "
    "restored_share=(0.6, 0.8) for the run after one."
)
PASS = "Pass %s= to choose one."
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
    distributions, logs = {}, []
    notes: Notes = ()
    assumed = last_dates(readings) + _at_reference(estimates)
    for path in (own.with_own_rate(estimates.learned) for own in paths.paths(model, some_draws(estimates), data)):
        assumed += ((path.unit, FASTER),) if path.series.extra_rate_variance else ()
        schedule = _schedule(estimates, path, washes.for_unit(planned, path.unit, readings.units))
        distributions[path.unit] = path.first_passage(schedule, estimates.learned)
        logs.append(path.log_weights)
        assumed += ((path.unit, schedule.description),) if schedule.description else ()
        notes += for_each([path.unit] * schedule.is_overdue, OVERDUE, Kind.RECORDS)
        if data is not None:
            notes += fit_warnings.about_series(model, readings, path.unit, path.series, estimates.learned)
            notes += few_draws_warning(path.unit, path.log_weights)
    units = tuple(distributions) if readings.named else None
    draws = weighted.thin(estimates.size, DRAWS)
    return Life(
        tuple(distributions.values()),
        np.column_stack(logs),
        "now",
        units,
        Provenance(notes=notes, draws=draws, assumed=assumed),
    )


def _chosen(what: str, name: UnitName, known: Sequence[str], remedy: str) -> str:
    for label in known:
        if label_key(label) == label_key(as_text(name)):
            return label
    raise DataError(f"The fit has no {what} {name!r}. {suggest(as_text(name), known) if len(known) else remedy}")


def _workscopes(
    estimates: Estimates[Readings], seen: list[str | None], workscope: UnitName | None
) -> tuple[list[str | None], str]:
    """Return the equally likely workscopes of the run, with None for a new engine, and what is assumed."""
    past = sorted(name for name in seen if name is not None)
    known = sorted(set(past) & set(RunStarts.of(estimates.learned).workscopes))
    if workscope is None and not known:
        return [None], "" if past else AS_NEW
    if workscope is None:
        return list(past), f"The workscope is {_shares(past)} past restorations. {PASS % 'workscope'}" * (
            len(known) > 1
        )
    text = label_key(as_text(workscope))
    if any(text == label_key(name) for own in estimates.data.repairs.values() for name in own.values()):
        raise DataError(f"A visit with the workscope {workscope!r} leaves the margin where it was. Use fit.life().")
    if text != NEW or NEW in map(label_key, known):
        chosen = _chosen("workscope", workscope, known, "Give the shop visits with read_readings(visits=).")
        return [chosen], f"The run follows a visit with the workscope {chosen}."
    if None not in seen:
        raise DataError("No engine was seen from new, so the fit does not know a new engine's margin.")
    return [None], "The run is a new engine's first."


def _groups(
    estimates: Estimates[Readings], now: list[str | None], group: UnitName | None
) -> tuple[list[str | None], str]:
    """Return the equally likely groups of the run, and what is assumed."""
    if group is not None:
        known = RunStarts.of(estimates.learned).groups
        chosen = _chosen("group", group, known, "Give the groups with read_readings(group=).")
        return [chosen], f"The engine is in the group {chosen}."
    names = sorted(name for name in now if name is not None)
    is_open = len(RunStarts.of(estimates.learned).groups) > 1
    return list(names) or [None], f"The group is {_shares(names)} the engines now. {PASS % 'group'}" * is_open


def _shares(names: list[str]) -> str:
    each = (f"{name} ({percent(count / len(names))})" for name, count in Counter(names).most_common())
    return f"drawn from {listing(each, 30)}, as among"


def new_life(
    model: SignalModel,
    estimates: Estimates[Readings],
    planned: OneSchedule,
    workscope: UnitName | None,
    group: UnitName | None,
    restored_share: Share | None,
) -> Life:
    """The time on wing after a restoration, or from new."""
    fleet = paths.fitted_series(model, estimates).values()
    seen = [name for own in fleet for name, _ in own.seen_starts]
    shares = (1.0, 1.0) if restored_share is None else share_range("restored_share", restored_share)
    if restored_share is not None and workscope is not None:
        raise DataError("restored_share stands for a workscope that the records do not show. Pass only one of them.")
    if restored_share is not None and None not in seen:
        raise NotOffered("No engine was seen from new, so the fit does not know a new engine's margin.")
    if len(seen) < 2 and restored_share is None:
        raise NotOffered(
            "The life after an overhaul needs two or more runs that were seen from their start, and there are "
            f"{len(seen)}. Add engines, or mark the overhauls with read_readings(visits=)."
        )
    workscopes, of_workscope = _workscopes(estimates, seen, workscope if restored_share is None else NEW)
    if shares[0] < 1:
        of_workscope = f"A restoration is taken to give back {share_in_words(shares)} of a new engine's margin."
    groups, of_group = _groups(estimates, [own.group_at(np.inf) for own in fleet], group)
    path = paths.new_engine(some_draws(estimates), fleet, list(product(workscopes, groups)), shares)
    schedule = _schedule(estimates, path, planned)
    distribution = path.first_passage(schedule, estimates.learned)
    life = from_new(distribution, weighted.thin(estimates.size, DRAWS), len(seen), "runs")
    washed = schedule.description and f"A{schedule.description[1:]}"
    assumed = tuple((None, text) for text in (of_workscope, of_group, washed) if text)
    return life.with_provenance(assumed=_at_reference(estimates) + assumed + life.provenance.assumed)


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
