"""Finding an airline's tables in a folder, a workbook or the arguments, and telling which is which."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeAlias

import pandas as pd

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError, choice, suggest, within_limit
from bayes_engine.common.files import PathLike, as_path
from bayes_engine.data.events import holds_events
from bayes_engine.data.exports import layouts
from bayes_engine.data.exports.problems import ERROR, WARNING, Problems
from bayes_engine.data.table import (
    FileOption,
    NoRows,
    RowNumbers,
    Table,
    TableLike,
    check_options,
    read_table,
    settle_rows,
    tables_in,
    to_date,
)
from bayes_engine.data.vocabulary import columns

EVENTS = "events"  # the kind of the one table that is about the future
MAX_FILES = 5_000
MAX_BYTES = 5_000_000_000  # in all the files together
SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".gz", ".xlsx", ".xlsm", ".xls")
Given: TypeAlias = TableLike | Sequence[PathLike | pd.DataFrame] | None
Named: TypeAlias = Mapping[str, layouts.Headers]
RowsByTable: TypeAlias = Mapping[str, RowNumbers]
Opener: TypeAlias = Callable[[], Table]


class Found(NamedTuple):
    """A `table`, and the `kind` that it is taken for."""

    kind: str
    table: Table


def check_names(named: Named) -> None:
    """Refuse a kind of table, or a role, that does not exist."""
    if not isinstance(named, Mapping) or not all(isinstance(own, Mapping) for own in named.values()):
        raise DataError('columns must be a dict of dicts, such as {"visits": {"inducted": "Shop in"}}.')
    for kind, own in named.items():
        choice("A table in columns", kind, layouts.LAYOUTS)
        for role in own:
            if role not in (*layouts.LAYOUTS[kind], "ignored"):
                raise DataError(
                    f"The {layouts.title(kind)} have no column {role!r}. {suggest(role, layouts.LAYOUTS[kind])}"
                )


def _files(source: PathLike) -> list[Path]:
    if not isinstance(source, str | os.PathLike):
        raise DataError("The first argument is a folder or a workbook. Pass a single table by keyword, as margins=.")
    path = as_path(source)
    if not path.exists():
        raise DataError(f"Cannot read {path}: there is no such folder or file.")
    if not path.is_dir():
        return [path]
    files = (one for one in path.iterdir() if one.is_file() and not one.name.startswith((".", "~$")))
    return sorted(one for one in files if one.suffix.lower() in SUFFIXES)


def _items(given: Given) -> list[TableLike]:
    is_several = isinstance(given, list | tuple) and all(
        isinstance(one, str | os.PathLike | pd.DataFrame) for one in given
    )
    return [] if given is None else list(given) if is_several else [given]  # type: ignore[arg-type]


def _require_within_limits(files: Sequence[Path]) -> None:
    remedy = "Export one type of engine, or the take-off readings alone."
    within_limit("files", len(files), MAX_FILES, remedy)
    within_limit("bytes in the exports", sum(one.stat().st_size for one in files if one.is_file()), MAX_BYTES, remedy)


def _by_keyword(kind: str, item: TableLike, count: int, options: Mapping[str, FileOption]) -> Table:
    """A table that is no file is called after its argument."""
    name = f"the {kind} table" + f" {count}" * bool(count)
    if isinstance(item, str | os.PathLike):
        return read_table(item, **options)
    try:
        return replace(read_table(item, **options), name=name)
    except DataError as error:
        raise type(error)(re.sub("^the (DataFrame|list)", name, str(error))) from None


def _openers(
    files: Sequence[Path], options: Mapping[str, FileOption], problems: Problems
) -> Iterator[tuple[str, Opener]]:
    for file in files:
        with problems.collecting(next(iter(layouts.kinds_by_name(file.name)), "")):
            sheets = tables_in(file, **options)
            for name, opener in sheets.items():
                is_telling = len(sheets) > 1 and layouts.kinds_by_name(name)
                yield name if is_telling or not layouts.kinds_by_name(file.name) else file.name, opener


def _opened(opener: Opener, kind: str | None, problems: Problems) -> Table | None:
    """A file that cannot be read is an error only if it is known to be one of the tables."""
    try:
        return opener()
    except DataError as error:
        is_error = kind is not None and not isinstance(error, NoRows)
        text = str(error) + " It is not used." * (not is_error)
        problems.add(ERROR if is_error else WARNING, "table", kind or "", (), text)
        return None


def _name_the_engine(name: str, table: Table, named: Named) -> None:
    """A file of one engine's parts may give its serial number in its own name, as LLP_890101.csv does."""
    serials = re.findall(r"(?<![A-Za-z\d])[A-Z]?\d{5,7}(?!\d)", name)
    has_own = "engine" in named.get("parts", {}) or columns.ENGINE_SERIAL.among(table.frame.columns)
    if len(serials) == 1 and not has_own:
        trial = replace(table, frame=table.frame.assign(ESN=serials[0]))
        if layouts.kind_of("parts", trial, named, ()):
            table.frame = trial.frame
            table.notes.append(f"The engine, {serials[0]}, is taken from the name.")


def _recognised(
    openers: Iterator[tuple[str, Opener]], named: Named, given: set[str], problems: Problems
) -> Iterator[Found]:
    """A table that only its columns identify does not join one of that kind which its name identifies too."""
    opened = [
        (name, _opened(opener, next(iter(layouts.kinds_by_name(name)), None), problems)) for name, opener in openers
    ]
    tables = [(name, table) for name, table in opened if table is not None]
    yield from (Found(EVENTS, table) for _, table in tables if holds_events(table) and EVENTS not in given)
    tables = [(name, table) for name, table in tables if not holds_events(table)]
    for name, table in tables:
        _name_the_engine(name, table, named)
    kinds = [layouts.kind_of(name, table, named, ()) for name, table in tables]
    open_kinds = set(layouts.LAYOUTS) - set(kinds)
    kinds = [kind or layouts.kind_of(name, table, named, open_kinds) for kind, (name, table) in zip(kinds, tables)]
    for kind, (name, table) in zip(kinds, tables):
        kind = kind or next((one for one in layouts.kinds_by_name(name) if one not in {*kinds, *given}), None)
        if kind is None:
            text = (
                f"{table.name} is not used, as its name and its columns ({listing(table.frame.columns)}) are not those "
                f"of a known table. If it is one, pass it as one of {listing(layouts.LAYOUTS)}."
            )
            problems.add(WARNING, "table", "", (), text)
        elif kind not in given:
            yield Found(kind, table)


def _settle_order_of_dates(tables: Sequence[Table]) -> None:
    """Tables from one export write dates alike. So if some prove that the day comes first, or last, the rest follow."""
    proved: dict[int, set[bool]] = {}
    unsure = set()
    for place, table in enumerate(tables):
        for column in filter(table.holds_dates, table.frame.columns):
            if any(to_date(cell, True) != to_date(cell, False) for cell in table.first_cells(column, 20)):
                unsure.add(place)
                for cell in table.frame[column].iloc[:: max(len(table.frame) // 2000, 1)].dropna().unique():
                    if len(valid := [first for first in (True, False) if to_date(cell, first)]) == 1:
                        proved.setdefault(place, set()).add(valid[0])
    if len(orders := set().union(*proved.values())) == 1:
        for table in (tables[place] for place in unsure - set(proved)):
            table.dayfirst = min(orders)
            table.notes.append(
                f"Its dates are read with the {'day' if table.dayfirst else 'month'} first, as in the other tables."
            )


def find_tables(
    source: PathLike | None,
    given: Mapping[str, Given],
    named: Named,
    options: Mapping[str, FileOption],
    problems: Problems,
) -> list[Found]:
    """Open every table. One that is `given` by keyword replaces any of its kind in the `source`."""
    check_names(named)
    check_options(options)
    if "sheet" in options:
        raise DataError("Every sheet of a workbook is read, so leave sheet= out.")
    items = {kind: _items(one) for kind, one in given.items() if one is not None}
    files = [] if source is None else _files(source)
    paths = [as_path(one) for own in items.values() for one in own if isinstance(one, str | os.PathLike)]
    _require_within_limits([*files, *paths])
    files = [file for file in files if file.resolve() not in {path.resolve() for path in paths}]
    found = list(_recognised(_openers(files, options, problems), named, set(items), problems))
    for kind, own in items.items():
        for count, item in enumerate(own, len(own) > 1):
            if table := _opened(partial(_by_keyword, kind, item, count, options), kind, problems):
                found.append(Found(kind, table))
    if options.get("dayfirst") is None:
        _settle_order_of_dates([one.table for one in found])
    return found


def settle_tables(
    found: Sequence[Found], drop_rows: RowsByTable, keep_rows: RowsByTable | bool, problems: Problems
) -> None:
    """Follow the user's word on some rows. A table is named as in a message, or by its kind if it is the only one."""
    kinds = [kind for kind, _ in found]
    names = [*(table.name for _, table in found), *(kind for kind in kinds if kinds.count(kind) == 1)]
    for argument, given in (("drop_rows", drop_rows), ("keep_rows", {} if isinstance(keep_rows, bool) else keep_rows)):
        if not isinstance(given, Mapping):
            raise DataError(f'{argument} must give the rows of each table, as in {{"llp.csv": [7]}}.')
        for name in given:
            choice(f"A table in {argument}", name, names)
    for kind, table in found:
        table.is_one_of_many = True
        kept = keep_rows if isinstance(keep_rows, bool) else keep_rows.get(table.name, keep_rows.get(kind, ()))
        with problems.collecting(kind):
            settle_rows(table, drop_rows.get(table.name, drop_rows.get(kind, ())), kept)
        problems.kept[table.name] = table.kept_rows
