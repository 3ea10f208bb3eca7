"""A fleet in a study file: a [data] section with read = "fleet".

Its records go by such names as "airline.margins". Where a decision names the fleet itself, its models are fitted under
such names as "airline_margin", unless a [fits] section of that name gives another model. With several types of engine
the names end in the type, as "airline_margin_LEAP-1B" and "airline.margins.LEAP-1B" do.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import cast

import pandas as pd

import bayes_engine as be
from bayes_engine.common.clock import as_day
from bayes_engine.common.errors import DataError, choice, whole
from bayes_engine.common.files import as_path
from bayes_engine.data.events import read_events
from bayes_engine.data.exports.layouts import LAYOUTS
from bayes_engine.decisions.lifecycle import (
    MAX_YEARS,
    Costs,
    read_costs,
)
from bayes_engine.fleet.fitting import TITLES, Part
from bayes_engine.fleet.fleet import Fleet

RECORDS = ("margins", "removals", "shop_times", "parts")


def record_names(sections: Mapping[str, Mapping[str, object]], asked: object = None) -> list[str]:
    """The names of all the [data] sections, and of the records of each fleet among them.

    The types are not known until a fleet is read, so a name that is `asked` for may end in any.
    """
    typed = [asked] if isinstance(asked, str) and any(_split(asked, name) for name in names_of(sections)) else []
    return [*sections, *(f"{name}.{own}" for name in names_of(sections) for own in RECORDS), *typed]


def _split(name: str, fleet: str) -> tuple[str, str, str] | None:
    """The fleet, the records and any type in a name, if it is that of some records of this fleet."""
    found = re.fullmatch(rf"({re.escape(fleet)})\.({'|'.join(RECORDS)})(?:\.(.+))?", name)
    return found and (found[1], found[2], found[3] or "")


def names_of(sections: Mapping[str, Mapping[str, object]]) -> list[str]:
    """The [data] sections that read a fleet."""
    return [name for name, section in sections.items() if section.get("read") == "fleet"]


def read(section: Mapping[str, object], folder: Path) -> Fleet:
    """Paths count from the study file's folder."""

    def beside(given: object) -> object:
        return [beside(one) for one in given] if isinstance(given, list) else folder / as_path(str(given))

    arguments = {key: beside(value) if key in (*LAYOUTS, "events", "path") else value for key, value in section.items()}
    arguments["source"] = arguments.pop("path", None)
    return be.read_fleet(**{key: value for key, value in arguments.items() if key != "read"})  # type: ignore[arg-type]


def costs(section: Mapping[str, object], folder: Path) -> Costs:
    """The costs of a priced plan, which are a table or the path of a file."""
    given = section["costs"]
    return read_costs(given if isinstance(given, Mapping) else folder / as_path(str(given)))


def plan_arguments(section: Mapping[str, object], folder: Path) -> dict[str, object]:
    """The events and the cases of a priced plan, with the events read. Those in a file are beside the study file."""

    def with_events(own: object) -> object:
        if not isinstance(own, Mapping) or "events" not in own:
            return own
        return {
            **own,
            "events": read_events(folder / as_path(given) if isinstance(given := own["events"], str) else given),
        }

    found = cast(
        "dict[str, object]", with_events({key: section[key] for key in ("events", "what_if") if key in section})
    )
    if isinstance(cases := found.get("what_if"), Mapping):
        found["what_if"] = {name: with_events(own) for name, own in cases.items()}
    return found


def name_of(fleet: str, part: Part) -> str:
    """The name of one of a fleet's fits, which is also that of its file."""
    return re.sub(r"[^\w-]+", "_", "_".join(filter(None, (fleet, *part))))


def parts_of(name: str, fleet: Fleet) -> dict[str, Part]:
    """The fits that a fleet may have, by their names."""
    parts = [Part(own, kind) for kind in fleet.by_type or [""] for own in TITLES]
    return {name_of(name, part): part for part in parts}


def require_fits_by_type(name: str, fleet: Fleet, fits: Collection[str]) -> None:
    """Refuse a [fits] section that is meant to replace a model of a fleet with several types, and names no type."""
    for own in (own for own in TITLES if fleet.by_type and f"{name}_{own}" in fits):
        example = name_of(name, Part(own, next(iter(fleet.by_type))))
        raise DataError(f"Each type of engine has its own fits, so name the type, as in [fits.{example}].")


def study_of_plan(
    exports: Path, reading: Mapping[str, object], prices: Path, until: str | None, years: int, shop_slots: int | None
) -> dict[str, object]:
    """The content of the study that `bayes-engine plan` runs. `reading` has arguments of `read_fleet`."""
    data = {
        "read": "fleet",
        "path": str(exports),
        **{key: value for key, value in reading.items() if value is not None},
    }
    if until is None:
        years = whole("--years", years, 1, MAX_YEARS)
        today = as_day(data["today"], "today") if "today" in data else read(data, Path()).today
        until = f"{today + pd.DateOffset(years=years):%Y-%m-%d}"
    plan = {"kind": "lifecycle_plan", "title": "Priced plan", "forecast": "fleet", "costs": str(prices), "until": until}
    limit = {} if shop_slots is None else {"shop_slots": shop_slots}
    return {"title": "Engine maintenance plan", "data": {"fleet": data}, "decisions": {"plan": plan | limit}}


class Data(dict):
    """A study's records by name. Those of a fleet are taken from it when they are asked for."""

    def __missing__(self, name: str) -> object:
        fleet, own, kind = next(split for fleet in self if (split := _split(name, fleet)))
        if kind:
            choice("A type", kind, self[fleet].by_type)
        if not (found := getattr(self[fleet].by_type[kind] if kind else self[fleet], own)):
            raise DataError(f"The fleet {fleet} has no {own.replace('_', ' ')}. Add the table that gives them.")
        return found
