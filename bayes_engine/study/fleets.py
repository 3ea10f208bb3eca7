"""A fleet in a study file: a [data] section with read = "fleet".

Its records go by such names as "airline.margins". Where a decision names the fleet itself, its models are fitted under
such names as "airline_margin", unless a [fits] section of that name gives another model.
"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import cast

import pandas as pd

import bayes_engine as be
from bayes_engine.common.clock import Day, as_day
from bayes_engine.common.errors import DataError, whole
from bayes_engine.common.files import as_path
from bayes_engine.data.exports.layouts import LAYOUTS
from bayes_engine.data.parts import read_parts
from bayes_engine.decisions.fleet_forecast import RESTORATION
from bayes_engine.decisions.lifecycle import (
    MAX_YEARS,
    Costs,
    check_dates,
    check_size,
    for_each,
    module_prices,
    read_costs,
)
from bayes_engine.fleet.fleet import Fleet

RECORDS = ("margins", "removals", "shop_times", "parts")


def record_names(sections: Mapping[str, Mapping[str, object]]) -> list[str]:
    """The names of all the [data] sections, and of the records of each fleet among them."""
    return [*sections, *(f"{name}.{own}" for name in names_of(sections) for own in RECORDS)]


def names_of(sections: Mapping[str, Mapping[str, object]]) -> list[str]:
    """The [data] sections that read a fleet."""
    return [name for name, section in sections.items() if section.get("read") == "fleet"]


def read(section: Mapping[str, object], folder: Path) -> Fleet:
    """Paths count from the study file's folder."""

    def beside(given: object) -> object:
        return [beside(one) for one in given] if isinstance(given, list) else folder / as_path(str(given))

    arguments = {key: beside(value) if key in (*LAYOUTS, "path") else value for key, value in section.items()}
    arguments["source"] = arguments.pop("path", None)
    return be.read_fleet(**{key: value for key, value in arguments.items() if key != "read"})  # type: ignore[arg-type]


def costs(section: Mapping[str, object], folder: Path) -> Costs:
    """The costs of a priced plan, which are a table or the path of a file."""
    given = section["costs"]
    return read_costs(given if isinstance(given, Mapping) else folder / as_path(str(given)))


def check_plan(section: Mapping[str, object], fleet: Fleet, folder: Path) -> None:
    """Refuse what can be seen to be wrong with a priced plan before anything is fitted."""
    own = costs(section, folder)
    if ("horizon" in section) == ("until" in section):
        raise DataError("Give either horizon, in cycles for each engine, or a date such as until = 2036-01-01.")
    check_size(len(fleet.engines), *map(section.get, ("horizon", "shop_slots", "scenarios")))
    check_dates(fleet.today, cast("Day | None", section.get("until")), own)
    modules = list(dict.fromkeys(name for parts in fleet.parts.values() for name in read_parts(parts).frame["module"]))
    done = {name for scopes in (fleet.margins.workscopes.values() if fleet.margins else ()) for name in scopes.values()}
    module_prices(own, modules, sorted(done) or [RESTORATION])
    if done and own.restoration is not None:
        for_each("restoration", own.restoration, sorted(done), "workscope")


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
        fleet, _, own = name.rpartition(".")
        if not (found := getattr(self[fleet], own)):
            raise DataError(f"The fleet {fleet} has no {own.replace('_', ' ')}. Add the table that gives them.")
        return found
