"""Each engine's type. Engines of one type share their margin model, their parts, their prices and their spares.

An export names a type with or without the thrust rating, and may use several names for one. Names are of one type if
they differ only in the rating, or if one engine or one aircraft has had both.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_engine.common.display import listing, pasted
from bayes_engine.common.errors import DataError, suggest
from bayes_engine.common.headers import words
from bayes_engine.data.exports.cells import plain
from bayes_engine.data.exports.movements import GONE, Engine
from bayes_engine.data.exports.problems import ERROR, Problems
from bayes_engine.data.parts.sheet import Sheet
from bayes_engine.data.table import Role, Table, as_text, label_key
from bayes_engine.data.table.labels import serial_key
from bayes_engine.data.vocabulary import columns

Stated: TypeAlias = str | Mapping[str, str] | None  # one type for all, or a type by engine or by the exports' name
# The names of common types as they are written with a rating, and without it.
FAMILIES = {
    r"(?:CFM-?56-?)(3|5A|5B|5C|7B)(?:[A-C]?-?\d.*)?": r"CFM56-\1",
    r"(5A|5B|5C|7B)\d.*": r"CFM56-\1",
    r"LEAP-?(1[ABC])(?:\d.*)?": r"LEAP-\1",
    r"(1[ABC])[23]\d.*": r"LEAP-\1",
    r"(?:IAE)?V25\d\d.*": "V2500",
    r"PW(11|15|19)\d\dG.*": r"PW\g<1>00G",
    r"CF34-?(3|8C|8E|10E).*": r"CF34-\1",
    r"GENX-?([12]B).*": r"GEnx-\1",
}
UNLIKE = 1.25  # the ratio of the prices of parts with the same names, beyond which they are different parts
HOW_TO_STATE = 'Add a column "Engine type" to the installations, or pass types='


def family(name: str) -> str | None:
    """The type that a name with a rating belongs to, if it is a common one."""
    text = name.upper().replace(" ", "")
    return next((found.expand(to) for pattern, to in FAMILIES.items() if (found := re.fullmatch(pattern, text))), None)


def named_in(table: Table) -> Iterator[tuple[str, str]]:
    """The serial numbers in a table, each with the name of its type, if a column gives that."""
    if "engine" not in table.roles:
        return
    for column in [table.roles["model"]] if "model" in table.roles else _could_name(table):
        table.roles["model"] = column
        (engine, engines), (name, names) = table.coded_text(table.roles["engine"]), table.coded_labels(column)
        for pair in pd.unique(engine.astype(np.int64) * len(names) + name):
            if names[pair % len(names)]:
                yield serial_key(plain(engines[pair // len(names)])), plain(names[pair % len(names)])


def _could_name(table: Table) -> list[str]:
    """A header such as "Type" may be that of a part or of an aircraft, so its cells must be known names."""
    loose = (columns.MODEL | Role.worded("type model family series")).among(table.guessable)
    return [
        column
        for column in loose
        if (columns.MODEL(column) and "engine" in "".join(words(column)))
        or any(family(as_text(cell)) for cell in table.first_cells(column, 50))
    ][:1]


def _stated(given: Stated, engines: Mapping[str, Engine], names: Mapping[str, set[str]]) -> dict[str, str]:
    if given is None or isinstance(given, str):
        return {} if given is None else dict.fromkeys(engines, given)
    if not isinstance(given, Mapping):
        raise DataError('types must be one name, or a dict such as {"890101": "CFM56-7B"}.')
    found: dict[str, str] = {}
    for key, kind in sorted(
        ((as_text(key), as_text(kind)) for key, kind in given.items()), key=lambda p: p[0] in engines
    ):
        meant = [name for name in engines if label_key(key) in map(label_key, {name, *names[name]})]
        if not meant:
            known = sorted({*engines, *(name for own in names.values() for name in own)})
            raise DataError(f"types names {key!r}, which is no engine, type or rating. {suggest(key, known)}")
        found |= dict.fromkeys(meant, kind)
    return found


def _components(links: Sequence[tuple[object, object]]) -> dict[object, int]:
    codes, nodes = pd.factorize(pd.Series([node for link in links for node in link], dtype=object))
    graph = sparse.coo_array((np.ones(len(links)), (codes[::2], codes[1::2])), shape=(len(nodes),) * 2)
    return dict(zip(nodes, sparse.csgraph.connected_components(graph, directed=False)[1]))


def _prices(sheets: Sequence[Sheet]) -> dict[str, dict[str, float]]:
    return {
        name: dict(zip(sheet.rows["part"][rows], sheet.rows["cost"][rows]))
        for sheet in sheets
        for name, rows in sheet.by_engine().items()
    }


def _are_alike(one: Mapping[str, float], other: Mapping[str, float]) -> bool:
    shared = one.keys() & other.keys()
    ratios = [one[part] / other[part] for part in shared if one[part] > 0 and other[part] > 0] or [1.0]
    return 2 * len(shared) >= min(len(one), len(other)) and 1 / UNLIKE < np.median(ratios) < UNLIKE


def _require_one_type(prices: Mapping[str, Mapping[str, float]], group: Mapping[str, int], problems: Problems) -> None:
    """All engines are alike only if their parts do not say otherwise."""
    if not prices:
        return
    first = max(prices, key=lambda name: len(prices[name]))
    alike = {group[name] for name, own in prices.items() if _are_alike(own, prices[first])}
    if unlike := [name for name in prices if group[name] not in alike]:
        text = (
            f"The parts of {listing(unlike)} are unlike those of {first}, and no table gives the engines' types. "
            f'{HOW_TO_STATE}{pasted({first: "one", unlike[0]: "another"})}, or types="a name" if there is only one.'
        )
        problems.add(ERROR, "types", "installations", (), text)


def types_of(
    engines: Mapping[str, Engine],
    named: Sequence[tuple[str, str]],
    sheets: Sequence[Sheet],
    given: Stated,
    problems: Problems,
) -> dict[str, str]:
    """The type of each engine, which is empty for all if nothing names any."""
    by_serial: dict[str, set[str]] = {}
    for serial, name in named:
        by_serial.setdefault(serial, set()).update({name, family(name) or name})
    ratings = {name: {one.rating for one in own.stints} - {""} for name, own in engines.items()}
    written = {name: by_serial.get(serial_key(name), set()) for name in engines}
    stated = _stated(given, engines, {name: written[name] | ratings[name] for name in engines})
    names = {
        name: {stated[name]}
        if name in stated
        else {family(one) or one for one in written[name]} or set(filter(None, map(family, ratings[name])))
        for name in engines
    }
    links: list[tuple[object, object]] = [(name, name) for name in engines]
    links += [(name, ("type", label_key(one))) for name, own in names.items() for one in own]
    links += [(name, ("on", one.aircraft)) for name, own in engines.items() for one in own.stints if one.aircraft]
    component, prices = _components(links), _prices(sheets)
    group = {name: component[name] for name in engines}
    counts = Counter((name in stated, group[name], one) for name in engines for one in sorted(names[name]))
    label = {place: one for (_, place, one), _ in sorted(counts.items(), key=lambda pair: (pair[0][0], pair[1]))}
    if len(label) < 2 and not stated:
        _require_one_type({name: own for name, own in prices.items() if name in engines}, group, problems)
    if len(label) < 2:
        return dict.fromkeys(engines, next(iter(label.values()), ""))
    found = {name: label.get(group[name], "") for name in engines}
    for name in (name for name in engines if not found[name] and name in prices):
        like = {own for other, own in found.items() if own and _are_alike(prices[name], prices.get(other, {"": 0}))}
        found[name] = like.pop() if len(like) == 1 else ""
    if unknown := [name for name, own in engines.items() if not found[name] and own.status != GONE]:
        text = (
            f"The fleet has the types {listing(sorted(label.values()))}, and that of {listing(unknown)} is not known. "
            f"{HOW_TO_STATE}{pasted({unknown[0]: min(label.values())})}."
        )
        problems.add(ERROR, "types", "installations", (), text)
    return found
