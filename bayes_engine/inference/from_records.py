"""What a life takes over from the records behind it: their clock, their dates and their reader's warnings."""

from __future__ import annotations

from contextlib import suppress

from bayes_engine.common.clock import Clock, Since, reconcile
from bayes_engine.common.errors import DataError
from bayes_engine.common.notes import Note
from bayes_engine.data.lives import Lives
from bayes_engine.data.readings import Readings
from bayes_engine.data.records import NewData, Records
from bayes_engine.inference import abilities
from bayes_engine.inference.abilities import Described
from bayes_engine.life import Life


def _since(fitted: Records) -> str | None:
    """The event from which a life from new counts. Where the readings hold shop visits, each run is such a life."""
    if isinstance(fitted, Readings) and any(fitted.visits.values()):
        return Since.RESTORATION
    return getattr(fitted, "clock", Clock()).since


def _read_on(life: Life, records: Records | None) -> tuple:
    """A table with no unit column gives its one date to the life's one unit, whatever that is called."""
    if not isinstance(records, Readings) or life.origin != "now":
        return ()
    read_on = records.read_on
    lone = next(iter(read_on.values())) if len(read_on) == len(records.units) == len(life.distributions) == 1 else None
    days = tuple(read_on.get(unit, lone) for unit in life.units or [""])
    return days if any(days) else ()


def _new_records(model: Described, fitted: Records, data: NewData) -> Records | None:
    """What was passed to `life`, so that its dates and its reader's warnings reach the life; None if it is no table."""
    if isinstance(model, abilities.ReadsLikeFitted):
        return model.new_records(fitted, data)
    if isinstance(fitted, Readings):
        with suppress(DataError):  # a model of the user's may take something other than a table
            return model.records(data)
    return data if isinstance(data, Lives | Readings) else None


def _warnings_of_new(model: Described, fitted: Records, new: Records) -> tuple[Note, ...]:
    """What the reader of further records warned of. Their ages must count as the fitted ones do."""
    if isinstance(new, Readings) and not new.started:
        clocks = {
            "the fitted records": Clock(since=fitted.clock.since),
            "the new readings": Clock(since=new.clock.since),
        }
        reconcile(clocks, "")
    return new.source.warnings(model.used_columns)


def with_records(life: Life, model: Described, fitted: Records, data: NewData = None) -> Life:
    """A model's life, which was made for the `fitted` records or for further `data`, with all that those tell of it."""
    new = None if data is None else _new_records(model, fitted, data)
    source = getattr(fitted, "source", None)
    warnings = () if source is None else source.warnings(abilities.columns_used(model, fitted))
    assumed = [text for own in (source, None if new is None else new.source) if own for text in own.assumptions]
    warnings += () if new is None else _warnings_of_new(model, fitted, new)
    return life.with_provenance(
        notes=tuple(dict.fromkeys([*life.provenance.notes, *((None, note) for note in warnings)])),
        assumed=tuple(dict.fromkeys([*life.provenance.assumed, *((None, text) for text in assumed)])),
        time_unit=fitted.time_unit or life.time_unit,
        since=_since(fitted) if life.origin == "new" else None,
        read_on=_read_on(life, fitted if data is None else new),
    )
