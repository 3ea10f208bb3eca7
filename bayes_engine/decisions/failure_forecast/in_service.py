"""The units in service: the age, the usage and the life of each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.common.clock import AgesOnClock, ages_on, reconcile
from bayes_engine.common.display import counted, listing
from bayes_engine.common.errors import MAX_UNITS, DataError, within_limit
from bayes_engine.common.notes import Notes
from bayes_engine.data.lives import Lives
from bayes_engine.data.readings import Readings
from bayes_engine.data.recurrences import Recurrences
from bayes_engine.data.table import as_text
from bayes_engine.decisions.calendar import Calendar
from bayes_engine.inference import abilities
from bayes_engine.inference.model import Fit, fits_behind
from bayes_engine.life import (
    RESCALE,
    Life,
    PerUnit,
    require_same_clock,
)
from bayes_engine.life.provenance import AT_MEANS
from bayes_engine.numerics.arrays import Array, Flags, Ints, Texts

Groups: TypeAlias = str | Sequence[Any] | Texts | Mapping[Any, Any] | pd.Series | None
IN_PARTS = "Forecast the fleet in parts. Their expected removals add up, but their stocks do not."


class InService(NamedTuple):
    """Each unit's age, its usage in one period or with a calendar in one day, and the place of its own life among the
    life's units; and the warnings and assumptions that come with them."""

    age: Array
    usage: Array
    kind: Ints
    notes: Notes
    assumed: Notes
    names: list[str | None]


def in_service(
    life: Life, ages: Lives | Readings | PerUnit, usage: PerUnit | Calendar, groups: Groups, in_data: bool
) -> InService:
    found, groups = _on_the_lifes_clock(life, ages, groups)
    are_named = isinstance(found.values, Mapping | pd.Series)
    named = pd.Series(found.values if are_named else np.atleast_1d(found.values)).rename(index=str)
    within_limit("units", len(named), MAX_UNITS, IN_PARTS)
    age = _amounts(named, len(named), "ages")
    require_same_clock(life, np.full(len(life.distributions), age.max()), found.stated, in_data)
    units = list(named.index) if are_named else [None] * len(named)
    notes, assumed = found.notes, found.assumed
    if isinstance(ages, Lives) and not isinstance(ages, Recurrences):
        removed = ages.suspensions - len(age)
        text = f"Of the {counted(ages.suspensions, 'right-censored unit')}, {len(age):,} are taken to be in service"
        assumed += ((None, text + f"; the other {removed:,} have a removal date or reason" * bool(removed) + "."),)
    if isinstance(calendar := usage, Calendar):
        calendar.require_parked_among({unit or "engine" for unit in units} | set(getattr(ages, "units", ())))
        days_read = {unit: found.read_on.get(unit or "") for unit in units}
        usage = np.array([calendar.per_day(unit, found.clock.unit) for unit in units])
        age = age + usage * [calendar.days_flown_since_read(unit, days_read[unit]) for unit in units]
        warned, taken = calendar.notes_for(days_read, found.clock.unit)
        notes, assumed = notes + warned, assumed + taken
    usage, groups = (
        pd.Series(given).rename(index=str).reindex(named.index) if isinstance(given, Mapping | pd.Series) else given
        for given in (usage, groups)
    )
    kind = _kinds(life, groups, named.index if are_named else None, len(named))
    return InService(age, _amounts(usage, len(named), "usage"), kind, notes, assumed, units)


def _on_the_lifes_clock(life: Life, ages: Lives | Readings | PerUnit, groups: Groups) -> tuple[AgesOnClock, Groups]:
    if isinstance(ages, Lives):
        return _suspensions(life, ages, groups)
    if isinstance(ages, pd.DataFrame) and ages.shape[1] > 1:
        raise DataError("ages is a table. Read it first with read_lives, read_recurrences or read_readings.")
    if isinstance(ages, Readings) and ages.failed:
        ages = ages.select(set(ages.units) - set(ages.failed))
    return ages_on(life.clock, ages, "the ages"), groups


def _running(lives: Lives) -> Flags:
    running = lives.running()
    within_limit("units", lives.count[running].sum(), MAX_UNITS, IN_PARTS)
    return running


def _of_each_machine(life: Life, fits: Sequence[Fit], log: object) -> Life | None:
    """Under a formula, the life of each machine of a log, at the covariates that the log gives it."""
    fit = next((fit for fit in fits if isinstance(fit.model, abilities.CountsRepairs) and fit.model.used_columns), None)
    if fit is None or not isinstance(log, Recurrences) or not any(map(log.has_column, fit.model.used_columns)):
        return None
    if life.provenance.joined or life.units or life.provenance.plug_in is None:
        return None
    return life.provenance.plug_in(fit, log)


def at_own_covariates(life: Life, ages: Lives | Readings | PerUnit, groups: Groups) -> tuple[Life, Groups]:
    """Replace a regression's life at the mean covariates by lives at the units' own, and say which is whose."""
    fits = fits_behind(life)
    at_mean = [fits[one.fit.identity] for own in life.posterior_sources for one in own if not one.member]
    if (own := _of_each_machine(life, at_mean, ages)) is not None and groups is None:
        return own, None
    fit = next((fit for fit in at_mean if isinstance(fit.model, abilities.OfLives) and fit.model.has_covariates), None)
    if (fit is None and AT_MEANS not in life.assumptions) or not isinstance(ages, Lives):
        return life, groups
    if fit is None or life.provenance.joined or life.units or life.provenance.plug_in is None or groups is not None:
        raise DataError(
            "This life is a regression's at the mean covariates, and units with other covariates fail at other rates. "
            "Make it from fit.life(rows), and pass groups= with a list that names the row of each age."
        )
    running = _running(ages)
    rows = pd.DataFrame(
        {name: ages.column(name)[running].to_numpy() for name in abilities.columns_used(fit.model, fit.data)}
    )
    rows.columns = [ages.column(name).name for name in rows]
    places = rows.groupby(list(rows), sort=False, dropna=False).ngroup().to_numpy()
    each = life.provenance.plug_in(fit, rows.drop_duplicates().reset_index(drop=True))
    return each, np.repeat(np.array(each.units, object)[places], ages.count[running])


def _suspensions(life: Life, lives: Lives, groups: Groups) -> tuple[AgesOnClock, Groups]:
    """The age of each unit that still runs; and its group, where none is given and the life's model can tell."""
    clock = reconcile({"the life": life.clock, "the ages": lives.clock}, RESCALE)
    suspended, running = ~lives.failed & lives.final, _running(lives)
    fit = fits_behind(life).get(life.source or "")
    if groups is None and fit is not None and (by_row := abilities.life_units(fit.model, lives)) is not None:
        groups = np.repeat(by_row[running], lives.count[running])
    elif np.ndim(groups) and not isinstance(groups, pd.Series) and np.size(groups) == lives.suspensions:
        groups = np.asarray(groups, object)[np.repeat(running[suspended], lives.count[suspended])]
    is_fitted = fit is not None and fit.data.source == lives.source  # then the life has their warnings already
    warnings = () if is_fitted else lives.source.warnings()
    read_on = {"": pd.Timestamp(lives.as_of)} if lives.as_of else {}
    ages = np.repeat(lives.lower[running], lives.count[running])
    if isinstance(lives, Recurrences):
        ages, read_on = (
            pd.Series(ages, lives.names[running]),
            dict.fromkeys(lives.names[running] if read_on else (), pd.Timestamp(lives.as_of or 0)),
        )
    return AgesOnClock(ages, clock, read_on, tuple((None, note) for note in warnings)), groups


def _kinds(life: Life, groups: Groups, names: pd.Index | None, count: int) -> Ints:
    """For each age, the place of its unit in the life."""
    if groups is None and len(life.distributions) == 1:
        return np.zeros(count, int)
    known = life.units or tuple(filter(None, life.provenance.members))
    if not known:
        raise DataError("groups= has no effect, as this life has no units. Fit it by group, or leave groups out.")
    labels = names if groups is None else [groups] * count if isinstance(groups, str) else groups
    if labels is None or len(labels) != count:
        raise DataError("This life has units. Name each age after its unit, or pass groups= with one for each age.")
    wanted = [as_text(label) for label in labels]
    if unknown := sorted(set(wanted) - set(known)):
        raise DataError(
            f"This life is for {listing(known)}, and some ages belong to {listing(unknown)}. Pass groups= with one of "
            "its units for each age, or leave those ages out."
        )
    return pd.Index(known).get_indexer(wanted)


def _amounts(values: PerUnit, count: int, name: str) -> Array:
    try:
        amounts = np.broadcast_to(np.asarray(values, float), count)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must hold one number for each of the {count} units.") from error
    if not count or not (np.isfinite(amounts) & (amounts >= 0)).all():
        raise DataError(f"{name} must hold a finite number of at least 0 for each unit, and there must be one.")
    return amounts
