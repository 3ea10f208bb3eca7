"""`Parts`: the life-limited parts of one engine."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.common.clock import Clock, Since, since_of
from bayes_engine.common.display import Result
from bayes_engine.common.headers import bare, shared_unit, time_unit_of, unit_of, usual_name, words
from bayes_engine.common.notes import Kind
from bayes_engine.data import columns
from bayes_engine.data.table import FileOption, Source, Table, TableLike, read_table
from bayes_engine.numerics.arrays import Array

# The words by which a header says that its column holds the life that is left, or another limit.
REMAINING = re.compile(r"\b(rem|remain\w*|left|residual|available|balance|to (go|run|limit|retire\w*|expiry))\b")
LIMITS = re.compile(r"\b(lim|limits?|life|exp|expir\w+|due|discard|scrap|replace|retire\w*|tbo|hard time|max\w*)\b")
NO_LIMITS = re.compile(
    r"\b(used|consumed|since|engine|esn|cost|price|percent|pct|thrust|rating|source|ref\w*|rev\w*)\b"
)
SHEET_DATES = {"asof", "asofdate", "asat", "date", "statusdate", "reportdate", "sheetdate", "lastupdated", "updated"}
ROUNDING = 1.0  # by which the life that is left may differ from the limit less the age, in a limit of 1,000 or more


@dataclass(frozen=True, eq=False, repr=False)
class Parts(Result):
    """The life-limited parts (LLPs) of one engine, as `read_parts` gives them.

    Attributes
    ----------
    frame : pandas.DataFrame
        A row for each part, with its name (``part``), its ``module``, its life ``limit``, its present ``age`` and the
        ``cost`` of a new one.
    source : Source
        How the table was read.
    time_unit : str or None
        The unit of the limits and ages, if it is known.
    """

    frame: pd.DataFrame
    source: Source = field(default_factory=Source)
    time_unit: str | None = None

    @property
    def left(self) -> float:
        """The time until the first part reaches its limit."""
        return float((self.frame["limit"] - self.frame["age"]).min())

    @property
    def clock(self) -> Clock:
        """The unit of the limits and ages, and the event from which the ages count. Limits are usually in cycles."""
        return Clock(self.time_unit, since_of(self.source.columns.get("age", "")), presumed="cycles")

    def to_frame(self) -> pd.DataFrame:
        return self.frame.copy()

    def sentence(self) -> str:
        return f"{len(self.frame)} parts in {self.frame['module'].nunique()} modules. {self.source.sentence()}"


PartsLike: TypeAlias = Parts | TableLike


def read_parts(
    source: PartsLike,
    *,
    part: str | None = None,
    module: str | None = None,
    limit: str | None = None,
    age: str | None = None,
    cost: str | None = None,
    time_unit: str | None = None,
    **options: FileOption,
) -> Parts:
    """Read one engine's table of life-limited parts (LLPs).

    Columns are found by their usual headers. Name a column only if its header is unusual.

    Parameters
    ----------
    source : path, DataFrame, mapping or list
        The table. A file may be CSV, TSV or Excel, and may be gzipped.
    part : str, optional
        The column of part names. Without one, each module is a single part.
    module : str, optional
        The column of modules. Without one, each part is its own module.
    limit : str, optional
        The column of life limits.
    age : str, optional
        The column of the parts' ages since new.
    cost : str, optional
        The column of the prices of new parts.
    time_unit : str, optional
        The unit of the limits and ages, if the headers do not state it.
    **options : dict
        Settings for a file that cannot be read without them: ``sheet``, ``encoding``, ``delimiter``, ``decimal``
        (``"."`` or ``","``) and ``dayfirst`` (whether 01/02/2024 is in February).

    Returns
    -------
    Parts
        The parts.

    Raises
    ------
    DataError
        If a column is missing, or a cell is wrong. The message names the row and the column.

    See Also
    --------
    read_fleet_parts : Read the parts of several engines.
    module_policy : Choose which modules to change at each shop visit.

    Examples
    --------
    >>> table = {"part": ["fan disc", "HPT disc"], "limit": [30000, 15000], "age": [9000, 9000], "cost": [0.35, 0.55]}
    >>> be.read_parts(table).left
    6000.0
    """
    if isinstance(source, Parts):
        return source
    table = read_table(source, **options)
    table.claim(part=part, module=module, limit=limit, age=age, cost=cost)
    return _parts(table, time_unit)


def read_fleet_parts(
    source: TableLike,
    *,
    unit: str | None = None,
    part: str | None = None,
    module: str | None = None,
    limit: str | None = None,
    age: str | None = None,
    cost: str | None = None,
    time_unit: str | None = None,
    **options: FileOption,
) -> dict[str, Parts]:
    """Read a table of several engines' life-limited parts (LLPs).

    Parameters
    ----------
    source : path, DataFrame, mapping or list
        The table. A file may be CSV, TSV or Excel, and may be gzipped.
    unit : str, optional
        The column that names the engines.
    part, module, limit, age, cost : str, optional
        The other columns, as in `read_parts`.
    time_unit : str, optional
        The unit of the limits and ages, if the headers do not state it.
    **options : dict
        Settings for a file that cannot be read without them: ``sheet``, ``encoding``, ``delimiter``, ``decimal``
        (``"."`` or ``","``) and ``dayfirst`` (whether 01/02/2024 is in February).

    Returns
    -------
    dict of str to Parts
        Each engine's parts.

    Examples
    --------
    >>> parts = be.read_fleet_parts(be.simulate.airline(engines=3).parts)
    >>> list(parts), len(parts["E01"].frame)
    (['E01', 'E02', 'E03'], 7)
    """
    table = read_table(source, **options)
    table.claim(unit=unit, part=part, module=module, limit=limit, age=age, cost=cost)
    names = table.text(column := table.require("unit", columns.UNIT))
    table.refuse(names == "", column, "stands where the unit's name is needed. Fill it in.")

    def own(name: str) -> Table:
        kept = {"notes": list(table.notes), "doubts": list(table.doubts), "roles": dict(table.roles)}
        return replace(table, frame=table.frame[names == name], **kept)  # type: ignore[arg-type]

    return {name: _parts(own(name), time_unit) for name in dict.fromkeys(names)}


def _parts(table: Table, time_unit: str | None) -> Parts:
    group = table.find("module", {"module", "modulename", "assembly"})
    name = (
        table.find("part", {"part", "partname", "partnumber", "partno", "pn", "llp"}, required=not group) or group or ""
    )
    frame = pd.DataFrame({"part": table.text(name), "module": table.text(group or name)})
    for role, column in (("part", name), ("module", group or name)):
        table.refuse(frame[role] == "", column, "stands where a name is needed. Fill it in.")
    table.refuse(frame["part"].duplicated(), name, "comes twice. Give each part its own name.")
    units = {"time_unit": time_unit}
    for role, headers in (
        ("limit", {"limit", "lifelimit", "cyclelimit", "servicelife"}),
        ("age", {"age", "used", "cyclesused", "csn", "tsn"}),
    ):
        column = table.require(role, headers)
        frame[role], units[repr(column)] = table.times(column)
    time_unit = shared_unit(units, f"Convert one of them in {table.name}.")
    frame["cost"] = table.numbers(table.require("cost", {"cost", "price", "partcost"}))
    table.refuse(np.asarray(frame["limit"] == 0), table.roles["limit"], "leaves the part no life. Correct it.")
    table.refuse(frame["age"] > frame["limit"], table.roles["age"], "is past the part's limit. Correct one of them.")
    _warn_of_origin(table)
    for column in table.free:
        _check_unused(table, column, frame, time_unit)
    columns.note_unused(table, "Columns not used")
    return Parts(frame, table.source(), time_unit)


def _warn_of_origin(table: Table) -> None:
    """A life limit counts since new, unless its header says that it is the time between overhauls."""
    limit, age = table.roles["limit"], table.roles["age"]
    is_life_limit = since_of(limit) in (None, Since.NEW) and not {"tbo", "overhaul", "interval", "hard"} & set(
        words(limit)
    )
    if is_life_limit and since_of(age) not in (None, Since.NEW):
        text = (
            f"“{age}” counts since {since_of(age)}, but a life limit counts since new. Pass the age since new as age=."
        )
        table.warn(text, kind=Kind.CLOCK)


def _check_unused(table: Table, column: str, frame: pd.DataFrame, time_unit: str | None) -> None:
    """Warn of a column with no role that could change the plan."""
    header, values, unit = " ".join(words(column)), table.values(column), time_unit_of(column)
    is_numeric, is_dated = values.dtype.kind == "f", table.holds_dates(column)
    if is_numeric and bare(column) in columns.COUNT - {"n", "number"} and (values != 1).any():
        table.warn(f"“{column}” is not used: each row's cost is charged once.", column)
    if is_dated and bare(column) in SHEET_DATES:
        table.warn(
            f"“{column}” is not used: the ages are taken as those at each engine's last reading. If the sheet is "
            "older, the plan may pass a limit. Bring the ages up to that reading, and leave the column out.",
            kind=Kind.CLOCK,
        )
    is_time = is_dated or ((is_numeric or unit is not None) and (unit is not None or not unit_of(column)))
    if not is_time or table.empty(column).all() or "%" in column or NO_LIMITS.search(header):
        return
    in_same_unit = is_numeric and unit in (None, usual_name(time_unit or unit or ""))
    if REMAINING.search(header) and in_same_unit:
        if "value" not in header:
            _take_least_remaining(table, column, frame, values)
    elif (REMAINING.search(header) or LIMITS.search(header)) and not (in_same_unit and all(values == frame["limit"])):
        table.warn(
            f"“{column}” looks like a second limit, and only “{table.roles['limit']}” is used. If it comes first, the "
            "plan passes it. Convert it, and give whichever limit comes first.",
            kind=Kind.CONTRADICTION,
        )


def _take_least_remaining(table: Table, column: str, frame: pd.DataFrame, remaining: Array) -> None:
    """A part that has flown at several thrust ratings can have less left than its limit less its age."""
    left = frame["limit"] - frame["age"]
    if any(np.allclose(scale * remaining, 100 * left / frame["limit"], atol=0.51) for scale in (1, 100)):
        return  # a percentage, or a share
    differs = np.abs(left - remaining) > np.minimum(ROUNDING, 1e-3 * frame["limit"])
    text = f"“{column}” is not the limit less the age. The smaller of the two is used; find out which is right"
    table.warn_of_rows(differs, text, Kind.CONTRADICTION)
    frame["age"] = frame["age"].mask(differs & (remaining < left), frame["limit"] - np.maximum(remaining, 0))
