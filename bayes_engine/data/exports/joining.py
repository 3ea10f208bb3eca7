"""Joining all the tables into a `History`."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_engine.common.display import listing, rounded
from bayes_engine.data.exports import counters, movements, periods, placing, visits
from bayes_engine.data.exports.anchors import anchors_of
from bayes_engine.data.exports.by_month import HOW_TO_STATE, UNSTATED
from bayes_engine.data.exports.counters import Anchor
from bayes_engine.data.exports.engine_types import Stated, types_of
from bayes_engine.data.exports.flying import GUESSED, Curve, Evidence, Usage, curves_of, recent_usage
from bayes_engine.data.exports.history import History
from bayes_engine.data.exports.logs import COUNTERS
from bayes_engine.data.exports.movements import ON_WING, Stint, grouped
from bayes_engine.data.exports.problems import ERROR, WARNING, Place, Problems, places
from bayes_engine.data.exports.seasons import Seasons
from bayes_engine.data.exports.tables import Tables
from bayes_engine.data.vocabulary.reasons import Reasons
from bayes_engine.data.vocabulary.workscopes import Workscopes
from bayes_engine.numerics.arrays import Array, Ints


def _seen(tables: Tables, today: float) -> dict[str, tuple[float, float]]:
    """When each engine is first and last seen flying.

    One that only has parts is taken to have flown since its sheet.
    """
    spans = []
    if (rows := tables.frames.get("margins")) is not None:
        spans.append(pd.DataFrame({"engine": rows["engine"], "first": np.floor(rows["day"]), "last": rows["day"]}))
    if (rows := tables.frames.get("utilisation")) is not None:
        rows = rows[~(rows["cycles"] <= 0)]
        spans.append(pd.DataFrame({"engine": rows["engine"], "first": rows["start"], "last": rows["end"] - 1}))
    if not spans and (rows := tables.frames.get("parts")) is not None:
        spans.append(pd.DataFrame({"engine": rows["engine"], "first": rows["as_of"].fillna(today), "last": today}))
    if not spans:
        return {}
    rows = pd.concat(spans)
    rows = rows[(rows["engine"] != "") & (rows["first"] < today + 1)].groupby("engine", observed=True)
    return {
        name: (float(first), float(last))
        for name, first, last in rows.agg({"first": "min", "last": "max"}).itertuples()
    }


def _stints(tables: Tables, reasons: Reasons, today: float, problems: Problems) -> list[Stint]:
    if "installations" in tables.frames:
        return movements.stints_of(tables.frames["installations"], reasons, today, problems)
    for kind, rows in tables.frames.items():
        if kind != "washes" and len(unnamed := rows[rows["engine"] == ""]):
            text = "These rows have no serial number, so the installations are needed to tell whose they are."
            problems.add(ERROR, "missing table", kind, places(unnamed), text)
    return movements.stints_between_visits(_seen(tables, today), tables.frames.get("visits"), reasons, today)


def _sorted_by(codes: Ints, days: Array, names: Sequence[str]) -> dict[str, Array]:
    """The sorted days of each name."""
    keys = np.sort(codes * placing.APART + days)
    cuts = np.searchsorted(keys, (np.arange(len(names) + 1) - 0.5) * placing.APART)
    return {name: keys[cuts[j] : cuts[j + 1]] - j * placing.APART for j, name in enumerate(names)}


def _evidence(readings: pd.DataFrame, stints: Sequence[Stint], by_engine: Mapping[str, Array]) -> Evidence:
    if readings.empty:
        return Evidence({}, {}, np.zeros(0))
    names = readings["aircraft"].cat.categories.union([one.aircraft for one in stints]).unique()
    own = names.get_indexer([*(one.aircraft for one in stints), ""])[readings["stint"]]
    stated = names.get_indexer(readings["aircraft"].cat.categories)[readings["aircraft"].cat.codes]
    days = readings["day"].to_numpy()
    by_aircraft = _sorted_by(np.where(readings["aircraft"] == "", own, stated), days, list(names))
    return Evidence(by_aircraft, by_engine, np.sort(pd.unique(np.floor(days))))


def _in_order(readings: pd.DataFrame, stints: Sequence[Stint], today: float) -> tuple[pd.DataFrame, dict[str, slice]]:
    """Sort the usable readings. Those with a date and no time of day are spread over that day, in the table's order."""
    found, days = readings["stint"].to_numpy(), readings["day"].to_numpy()
    usable = np.flatnonzero(found != placing.NOWHERE)
    order = usable[placing.in_order(found[usable], days[usable])]
    kept = readings.drop(columns=["engine", "aircraft", "position"]).take(order).reset_index(drop=True)
    found, moment = found[order], days[order]
    if (moment == np.floor(moment)).all():
        _, first, group, sizes = np.unique(
            found * placing.APART + moment, return_index=True, return_inverse=True, return_counts=True
        )
        moment = moment + (np.arange(len(moment)) - first[group] + 0.5) / sizes[group]
    bounds = np.array([counters.inside(one, today) for one in stints]).reshape(-1, 2)
    cuts = np.searchsorted(found, np.arange(len(stints) + 1))
    rows: dict[str, slice] = {}
    for place, stint in enumerate(stints):
        rows[stint.engine] = slice(rows.get(stint.engine, slice(cuts[place], 0)).start, cuts[place + 1])
    kept["moment"] = np.clip(moment, bounds[found, 0], bounds[found, 1])
    return kept, {name: own for name, own in rows.items() if own.stop > own.start}


@dataclass(frozen=True)
class _Flying:
    """The sources of a stint's flying: the utilisation `of_aircraft` and `of_engines`, or else a steady usage."""

    of_aircraft: Mapping[str, Curve]
    of_engines: Mapping[str, Curve]
    stints: Sequence[Stint]
    anchors: Mapping[str, Sequence[Anchor]]
    given: float | None

    def curves(self, today: float, problems: Problems) -> list[Curve]:
        """A curve for each stint."""
        found = [self.of_engines.get(one.engine) or self.of_aircraft.get(one.aircraft) for one in self.stints]
        lacking = [one for one, curve in zip(self.stints, found) if curve is None]
        owners = grouped(self.stints, lambda one: one.aircraft or one.engine)
        rates = {
            name: counters.usage_by_counters(owners[name], self.anchors)
            for name in {one.aircraft or one.engine for one in lacking}
        }
        known = pd.DataFrame(
            [*(curve.usage for curve in found if curve), *((rate, np.nan) for rate in rates.values())],
            columns=Usage._fields,
        )
        usual = Usage(*known.astype(float).median())
        usual = usual if self.given is None else Usage(self.given, self.given * usual.hours / usual.cycles)
        unknown = [one for one in lacking if math.isnan(rates[one.aircraft or one.engine]) and one.start < today]
        where = [place for one in unknown for place in one.where]
        names = listing(dict.fromkeys(one.aircraft or one.engine for one in unknown))
        if unknown and math.isnan(usual.cycles):
            text = f"Nothing shows how much {names} has flown. Add the utilisation, or pass usage= in cycles a day."
            problems.add(ERROR, "no utilisation", "utilisation", where, text)
        elif unknown and self.given is None:
            text = (
                f"Nothing shows how much {names} has flown, so the fleet's {rounded(usual.cycles)} cycles a day are "
                "assumed."
            )
            problems.add(WARNING, "no utilisation", "utilisation", where, text)
        if (self.of_aircraft or self.of_engines) and (others := [name for name, rate in rates.items() if rate > 0]):
            text = (
                f"The utilisation has no flying for {listing(sorted(others))}, so that is estimated from the counters."
            )
            problems.add(WARNING, "no utilisation", "utilisation", (), text)

        def steady(stint: Stint) -> Curve:
            rate = rates[stint.aircraft or stint.engine]
            rate = usual.cycles if math.isnan(rate) or self.given is not None else rate
            usage = Usage(rate, rate * usual.hours / usual.cycles)
            curve = Curve.steady(usage, stint.start, today)
            return replace(curve, totals=np.zeros((2, 3))) if math.isnan(rate) else curve

        return [curve or steady(stint) for stint, curve in zip(self.stints, found)]


def _ratings(history: History, stints: Sequence[Stint], on_sheets: Mapping[str, str]) -> list[str]:
    """The rating of each stint. One with none takes that of its readings, of the sheet of parts if it is the engine's
    last, or else of the installation on the same aircraft that is nearest in time."""
    readings = history.readings
    by_trend = readings[readings["rating"] != ""].groupby("stint")["rating"].last() if "rating" in readings else {}
    rated = grouped((one for one in stints if one.rating), lambda one: one.aircraft)
    found = []
    for place, one in enumerate(stints):
        is_last = one is history.engines[one.engine].stints[-1]
        beside = min(rated.get(one.aircraft, [one]), key=lambda other: abs(other.start - one.start))
        found.append(one.rating or by_trend.get(place) or on_sheets.get(one.engine, "") * is_last or beside.rating)
    return found


def _give_ratings(history: History, tables: Tables, stints: Sequence[Stint]) -> None:
    on_sheets = {
        name: own for sheet in tables.sheets for name, own in zip(sheet.rows["engine"], sheet.rows["rating"]) if own
    }
    ratings = iter(_ratings(history, stints, on_sheets))
    for name, engine in history.engines.items():
        engine.stints = [replace(stint, rating=next(ratings)) for stint in engine.stints]
        last = engine.stints[-1] if engine.stints else engine.listed
        engine.rating = (last.rating if last else "") or on_sheets.get(name, "")


def _listed(tables: Tables, today: float) -> dict[str, Stint]:
    """The rows of the installations that list an engine as off wing."""
    rows = tables.frames.get("installations")
    return {
        row["engine"]: Stint(
            row["engine"],
            today,
            today,
            (Place(row["file"], row["row"]),),
            rating=row["rating"],
            counters={name: row[name] for name in COUNTERS if not math.isnan(row[name])},
        )
        for row in ([] if rows is None else rows[~rows["on_wing"]].to_dict("records"))
    }


def _usage_of_seat(stints: Sequence[Stint], by_engine: Mapping[str, Curve], seasons: Seasons, today: float) -> Usage:
    """Where the utilisation is the engines', a position's usage is that of those which have flown there in turn."""
    steps = [np.zeros((1, 3))]
    for stint in (one for one in stints if one.engine in by_engine):
        curve, end = by_engine[stint.engine], min(stint.end, today)
        days = np.unique(np.clip(curve.days, stint.start, end))
        flown = np.diff(np.column_stack([seasons.usual_days(days), curve.at(days)]), axis=0)
        steps.append(flown[flown[:, 1 + GUESSED] == 0, :3])
    totals = np.concatenate(steps).cumsum(axis=0)
    return recent_usage(totals[:, 0], totals[:, 1:])


def _require_cycles(
    history: History, tables: Tables, anchors: Mapping[str, Sequence[Anchor]], problems: Problems
) -> None:
    """Columns of months that do not say what they count may be hours. They are cycles if most counters agree."""
    shown = [name for name, own in anchors.items() if own and own[-1].value - own[0].value > 10 * counters.FEW_CYCLES]
    if 2 * sum(history.counters[name].logged is None for name in shown) <= len(shown):
        for name in (source.name for _, source in tables.sources if UNSTATED in source.columns):
            text = f"{name} does not say what its months count, and no counters show them to be cycles. {HOW_TO_STATE}"
            problems.add(ERROR, "table", "utilisation", (), text)


def join(
    tables: Tables,
    reasons: Reasons,
    workscopes: Workscopes,
    usage: float | None,
    types: Stated,
    today: float,
    problems: Problems,
) -> History:
    """Join the tables as they stood `today`, which is in days since 1970."""
    frames = tables.frames
    listed = _listed(tables, today)
    others = {*listed, *(frames["parts"]["engine"] if "parts" in frames else ())}
    engines = visits.engines_of(
        _stints(tables, reasons, today, problems), others, frames.get("visits"), workscopes, today, problems
    )
    for name, row in listed.items():
        engines[name].listed = None if engines[name].stints else row
    stints = [stint for engine in engines.values() for stint in engine.stints]
    history = History(today, engines, {}, pd.DataFrame(), {}, {})
    evidence = Evidence({}, {}, np.zeros(0))
    if "margins" in frames:
        placed, unclear = placing.place_readings(frames["margins"], stints, engines, today, problems)
        readings, rows = _in_order(placed, stints, today)
        history = replace(history, readings=readings, rows=rows, unclear=unclear)
        evidence = _evidence(placed, stints, {name: history.cells["day"][own] for name, own in rows.items()})
    if "washes" in frames:
        history = replace(history, washes=placing.place_washes(frames["washes"], stints, engines, today, problems))
    by_aircraft: dict[str, Curve] = {}
    by_engine: dict[str, Curve] = {}
    if "utilisation" in frames:
        flown, seasons = periods.settled(frames["utilisation"], today, problems)
        by_aircraft, by_engine = curves_of(flown, seasons, stints, evidence, today, problems)
        history = replace(history, seasons=seasons)
    elif usage is not None:
        history = replace(history, seasons=Seasons(sd=0.0))
    cycles, hours, relative = anchors_of(history, tables, problems)
    curves = iter(_Flying(by_aircraft, by_engine, stints, cycles, usage).curves(today, problems))
    seats = grouped(stints, lambda one: one.seat)
    for name, engine in engines.items():
        counter = counters.counter_of(
            engine, [next(curves) for _ in engine.stints], cycles[name], hours[name], today, problems
        )
        if engine.status == ON_WING and name in by_engine and engine.stints[-1].aircraft:
            own = (
                _usage_of_seat(seats[engine.stints[-1].seat], by_engine, history.seasons, today)
                if engine.stints[-1].position
                else counter.usage
            )
            counter = replace(counter, usage=own if own.cycles > 0 else counter.usage)
        history.counters[name] = replace(counter, anchored=(False, False)) if name in relative else counter
    _require_cycles(history, tables, cycles, problems)
    _give_ratings(history, tables, stints)
    for name, kind in types_of(engines, tables.types, tables.sheets, types, problems).items():
        engines[name].type = kind
    return history
