"""A fleet in a study file: a [data] section with read = "fleet".

Its records go by such names as "airline.margins". Where a decision names the fleet itself, its models are fitted under
such names as "airline_margin", unless a [fits] section of that name gives another model.
"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import bayes_engine as be
from bayes_engine.common.errors import DataError
from bayes_engine.common.files import as_path
from bayes_engine.data.exports.layouts import LAYOUTS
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


class Data(dict):
    """A study's records by name. Those of a fleet are taken from it when they are asked for."""

    def __missing__(self, name: str) -> object:
        fleet, _, own = name.rpartition(".")
        if not (found := getattr(self[fleet], own)):
            raise DataError(f"The fleet {fleet} has no {own.replace('_', ' ')}. Add the table that gives them.")
        return found
