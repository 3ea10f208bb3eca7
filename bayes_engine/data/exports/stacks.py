"""Each engine's life-limited parts, brought from the date of their sheet up to today."""

from __future__ import annotations

import difflib
import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError, choice
from bayes_engine.data.exports.counters import FEW_CYCLES
from bayes_engine.data.exports.history import History
from bayes_engine.data.exports.movements import GONE, ON_WING, Engine
from bayes_engine.data.exports.problems import ERROR, WARNING, Place, Problems, date_text
from bayes_engine.data.parts.sheet import Flying, Sheet
from bayes_engine.numerics.arrays import Array, Flags

EVERY = slice(None)
STALE = 365  # days; an older sheet gets a warning
AHEAD = 45  # days after today, beyond which a sheet does not describe today's parts


def _where(sheet: Sheet, rows: Flags | slice = EVERY) -> list[Place]:
    return [Place(sheet.table.name, row) for row in sheet.rows["row"][rows].tolist()]


def _checked(sheet: Sheet, engines: Mapping[str, Engine], problems: Problems) -> Sheet:
    """Hold the sheet's unused columns against each part's limit at its engine's rating."""
    settled, sheet, limit = sheet.table.settled, sheet.alone(), sheet.limits_at(None)
    for name, rows in sheet.by_engine().items():
        with suppress(DataError):  # a rating that has no limits is refused when the engine's parts are aged
            limit[rows] = sheet.take(rows).limits_at(engines[name].rating)
    try:
        sheet = sheet.checked(limit)
    except DataError as error:
        problems.add(ERROR, "parts", "parts", (), str(error))
    for _, text in sheet.table.warnings:
        problems.add(WARNING, "parts", "parts", (), f"{sheet.table.name}: {text}")
    settled.extend(text for text in sheet.table.settled if text not in settled)
    return sheet


def _by_engine(sheets: Sequence[Sheet], engines: Mapping[str, Engine], problems: Problems) -> dict[str, Sheet]:
    found: dict[str, Sheet] = {}
    for sheet in (_checked(sheet, engines, problems) for sheet in sheets):
        for name, rows in sheet.by_engine().items():
            own = sheet.take(rows)
            if name in found or len(set(own.rows["part"])) < len(rows):
                text = f"The parts of {name} are listed twice. Keep the latest list."
                problems.add(ERROR, "parts", "parts", _where(found.get(name, own)) + _where(own), text, name)
            found[name] = own
    return found


def _check_complete(
    sheets: Mapping[str, Sheet], engines: Mapping[str, Engine], complete: Collection[str], problems: Problems
) -> None:
    """A part that is missing, or listed under a mistyped serial number, has a limit that no plan would see."""
    parts = {name: set(sheet.rows["part"]) for name, sheet in sheets.items()}
    counts = Counter(part for own in parts.values() for part in own)
    usual = {part for part, count in counts.items() if count > len(parts) / 2}
    flown = {name for name, engine in engines.items() if engine.stints and engine.status != GONE}
    lacking = {name: usual - parts.get(name, set()) for name in sorted(flown - set(complete))}
    size = np.median([len(own) for own in parts.values()] or [0])
    lacking = {name: own for name, own in lacking.items() if name not in parts or (own and len(parts[name]) < size)}
    for name in (name for name in sheets if not engines[name].stints and not engines[name].listed):
        wanting = [other for other in lacking if not parts[name] & parts.get(other, set())]
        is_partial = len(parts[name]) < size
        if meant := difflib.get_close_matches(name, wanting, 1, 0.5 if is_partial else 0.8):
            text = (
                f"{name} is in no installation, and {meant[0]} lacks these parts. Correct the serial number, or list "
                f"{name} among the installations with the aircraft “spare”."
            )
            problems.add(ERROR, "spelling", "parts", _where(sheets[name]), text, meant[0])
        else:
            text = f"{name} is in no installation, so it is taken to be off wing and to belong to the fleet."
            problems.add(WARNING, "unknown engine", "parts", _where(sheets[name]), text, name)
    for name, own in lacking.items():
        text = (
            f"{name} lacks {listing(sorted(own))}, which the other engines have"
            if name in parts
            else f"{name} has no parts"
        )
        where = _where(sheets[name]) if name in parts else engines[name].stints[-1].where
        remedy = "Add them to the sheet. If the engine has no such parts, name it in parts_complete=."
        problems.add(ERROR, "parts", "parts", where, f"{text}, so a plan could pass a limit. {remedy}", name)


def _flying(history: History, engine: Engine, as_of: Array) -> Flying:
    """What the engine has flown after the date of each row, and how it flies from today."""
    counter, today = history.counters[engine.name], history.today
    since = np.minimum(as_of + 1, today)
    cycles: dict[str, np.ndarray] = {}
    for stint in (one for one in engine.stints if one.end > since.min()):
        end = min(stint.end, today)
        flown = counter.most_flown(np.clip(since, stint.start, end), np.full(len(since), end))
        cycles[stint.rating] = cycles.get(stint.rating, 0.0) + flown
    elsewhere = counter.at(today + 1) - counter.at(since) - sum(cycles.values())
    if elsewhere.max() > 0.5:
        cycles[""] = cycles.get("", 0.0) + np.maximum(elsewhere, 0)
    usage = counter.usage if engine.status == ON_WING else history.usual_usage
    return Flying(
        cycles, counter.hours_at(today) - counter.hours_at(since), usage.hours / usage.cycles, usage.cycles, today
    )


def _traced(history: History, engine: Engine, sheet: Sheet, stated: float) -> float:
    """The day on which the engine had the cycles of its youngest part, if that is well before the `stated` day.

    No part of an engine that has never been in the shop is younger than the engine. For any other, this is NaN.
    """
    counter, youngest = history.counters[engine.name], sheet.used.sum(axis=1).min()
    is_untouched = not engine.visits and counter.anchored[0] and counter.cycles[0] <= FEW_CYCLES
    if not (is_untouched and youngest < counter.at(sheet.stated_on(stated).min()) - 10 * FEW_CYCLES):
        return math.nan
    return float(np.floor(np.interp(youngest, counter.cycles + 1e-9 * np.arange(len(counter.days)), counter.days)))


def _dates(history: History, engine: Engine, sheet: Sheet, stated: float, problems: Problems) -> Array:
    """The day of each row."""
    today, name, as_of = history.today, engine.name, sheet.stated_on(stated)
    if (day := _traced(history, engine, sheet, stated)) < today:
        text = (
            f"A part of {name} has the cycles that the engine had on {date_text(day)}, and no shop visit is on record. "
            "The parts are aged from that day."
        )
        problems.add(WARNING, "parts", "parts", _where(sheet), text, name)
        return np.full(len(as_of), day - 1)
    if (as_of > today).any():
        text = (
            f"The parts of {name} are stated for {date_text(as_of.max())}, after today. They are taken as they stand."
        )
        problems.add(WARNING, "dates", "parts", _where(sheet), text, name)
    elif as_of.min() < today - STALE:
        problems.add(
            WARNING,
            "dates",
            "parts",
            _where(sheet),
            f"The parts of {name} are stated for {date_text(as_of.min())}, over a year ago.",
            name,
        )
    return as_of


def _stack(history: History, engine: Engine, sheet: Sheet, stated: float, problems: Problems) -> pd.DataFrame:
    name, rating = engine.name, engine.rating or None
    as_of = _dates(history, engine, sheet, stated, problems)
    flying, rows = _flying(history, engine, as_of), sheet.rows
    pace = sheet.hours_per_cycle(flying)
    hours = np.where(np.isnan(flying.hours), pace * sum(flying.cycles.values()), flying.hours)
    limit, age = sheet.state(rating, replace(flying, hours=hours))
    is_lost = (np.isfinite(rows["hour_limit"]) & np.isnan(pace)) | (
        np.isfinite(rows["expires"]) & math.isnan(flying.per_day)
    )
    if is_lost.any():
        text = f"A limit of {name} in hours or by date cannot be turned into cycles. Add the utilisation, with hours."
        problems.add(ERROR, "parts", "parts", _where(sheet, is_lost), text, name)
    if len(sheet.ratings) > 1 and not rating:
        problems.add(
            WARNING,
            "parts",
            "parts",
            _where(sheet),
            f"The rating of {name} is not stated, so each part's lowest limit is used.",
            name,
        )
    later = [one for one in engine.visits if as_of.min() < one.start and one.end != math.inf]
    is_past = (sheet.share_used > 1 + 1e-12) | (rows["expires"] < history.today)
    is_past |= age > limit + FEW_CYCLES * (as_of < history.today)
    if is_past.any():
        over = (age - limit)[is_past].max()
        text = f"{listing(rows['part'][is_past])} of {name} is past its limit" + f", by {over:,.0f} cycles" * bool(
            over >= 1
        )
        if (expired := rows["expires"][rows["expires"] < history.today]).size:
            text = (
                f"{listing(rows['part'][is_past])} of {name} is past its limit, as it expired on "
                f"{date_text(expired.min())}"
            )
        if later:
            text += f". If it was changed at the visit of {date_text(later[-1].start)}, export the parts again."
            problems.question("past limit", "parts", _where(sheet, is_past), text, "the part is due at once", name)
        elif engine.open_visit:
            text += ". It must be changed at the visit that is under way."
            problems.add(WARNING, "past limit", "parts", _where(sheet, is_past), text, name)
        elif engine.status != ON_WING:
            problems.question(
                "past limit", "parts", _where(sheet, is_past), f"{text}.", "the part is due at once", name
            )
        else:
            text += ". The engine may not fly. Correct the records, or record its removal."
            problems.add(ERROR, "past limit", "parts", _where(sheet, is_past), text, name)
    elif later:
        text = f"{name} was in the shop after the date of its parts. Any that were changed then are still taken as old."
        problems.add(WARNING, "parts", "parts", [*_where(sheet), *later[-1].where], text, name)
    return sheet.frame(limit, np.minimum(age, limit))


def day_ahead(sheets: Sequence[Sheet], stated: float, today: float) -> float | None:
    """The last day for which the sheets state parts, if that is well after today."""
    days = [np.nan_to_num(sheet.rows["as_of"], nan=stated) for sheet in sheets]
    last = float(np.fmax.reduce(np.concatenate([[today], *days])))
    return last if last > today + AHEAD else None


def stacks_of(
    history: History, sheets: Sequence[Sheet], stated: float, complete: Collection[str], problems: Problems
) -> dict[str, pd.DataFrame]:
    """The frame of `Parts` for each engine in the fleet.

    `stated` is the day of a sheet that gives none, or NaN. The `complete` engines may have fewer parts than the others.
    """
    for name in complete:
        choice("An engine in parts_complete", name, history.engines)
    by_engine = _by_engine(sheets, history.engines, problems)
    for kind in sorted({own.type for own in history.engines.values()}) if by_engine else ():
        engines = {name: own for name, own in history.engines.items() if own.type == kind}
        _check_complete({name: by_engine[name] for name in by_engine if name in engines}, engines, complete, problems)
    undated = [own for own in by_engine.values() if np.isnan(own.rows["as_of"]).all()]
    if undated and math.isnan(stated):
        text = "These parts have no date, so it is not known what they have flown since. Pass parts_as_of=."
        problems.add(ERROR, "dates", "parts", [place for own in undated for place in _where(own)], text)
        stated = history.today
    none = pd.DataFrame({name: [] for name in ("part", "module", "limit", "age", "cost")})
    stacks = {name: none for name in complete if by_engine and name not in by_engine}
    for name, sheet in by_engine.items():
        try:
            if history.engines[name].status != GONE:
                stacks[name] = _stack(history, history.engines[name], sheet, stated, problems)
        except DataError as error:
            problems.add(ERROR, "parts", "parts", _where(sheet), f"The parts of {name} cannot be aged. {error}", name)
    return stacks
