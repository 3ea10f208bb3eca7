"""`Parts`: the life-limited parts of one engine."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.data import columns
from bayes_engine.data.table import FileOption, Source, Table, TableLike, read_table
from bayes_engine.display import Result
from bayes_engine.headers import bare, shared_unit, time_unit_of

REMAINING = {"remaining", "remaininglife", "liferemaining", "cyclesremaining", "hoursremaining", "left", "lifeleft"}


@dataclass(frozen=True, eq=False, repr=False)
class Parts(Result):
    """A table with the columns part, module, limit, age and cost, as `read_parts` gives it."""

    frame: pd.DataFrame
    source: Source = field(default_factory=Source)
    time_unit: str | None = None

    @property
    def left(self) -> float:
        """The time until the first part reaches its limit."""
        return float((self.frame["limit"] - self.frame["age"]).min())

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
    **options: FileOption,
) -> Parts:
    """Read a parts table. Without a module column each part is its own module, and the reverse."""
    if isinstance(source, Parts):
        return source
    table = read_table(source, **options)
    table.claim(part=part, module=module, limit=limit, age=age, cost=cost)
    return _parts(table)


def read_fleet_parts(
    source: TableLike,
    *,
    unit: str | None = None,
    part: str | None = None,
    module: str | None = None,
    limit: str | None = None,
    age: str | None = None,
    cost: str | None = None,
    **options: FileOption,
) -> dict[str, Parts]:
    """Read a table of several engines' parts, which also has a unit column, as each engine's `Parts`."""
    table = read_table(source, **options)
    table.claim(unit=unit, part=part, module=module, limit=limit, age=age, cost=cost)
    names = table.text(column := table.require("unit", columns.UNIT))
    table.refuse(names == "", column, "stands where the unit's name is needed. Fill it in.")

    def own(name: str) -> Table:
        kept = {"notes": list(table.notes), "doubts": list(table.doubts), "roles": dict(table.roles)}
        return replace(table, frame=table.frame[names == name], **kept)  # type: ignore[arg-type]

    return {name: _parts(own(name)) for name in dict.fromkeys(names)}


def _parts(table: Table) -> Parts:
    group = table.find("module", {"module", "modulename", "assembly"})
    name = (
        table.find("part", {"part", "partname", "partnumber", "partno", "pn", "llp"}, required=not group) or group or ""
    )
    frame = pd.DataFrame({"part": table.text(name), "module": table.text(group or name)})
    for role, column in (("part", name), ("module", group or name)):
        table.refuse(frame[role] == "", column, "stands where a name is needed. Fill it in.")
    table.refuse(frame["part"].duplicated(), name, "comes twice. Give each part its own name.")
    units = {}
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
    _doubt_unused(table, frame, time_unit)
    return Parts(frame, table.source(), time_unit)


def _doubt_unused(table: Table, frame: pd.DataFrame, time_unit: str | None) -> None:
    for column in filter(table.is_numeric, table.free):
        values = table.values(column)
        if values.dtype.kind != "f":
            continue
        if bare(column) in columns.COUNT - {"n", "number"} and (values != 1).any():
            table.doubt(f"“{column}” is not used: each row's cost is charged once.", column)
        if bare(column) in REMAINING and time_unit_of(column) in (None, time_unit or time_unit_of(column)):
            differs = np.abs(frame["limit"] - frame["age"] - values) > 1e-3 * frame["limit"]
            table.doubt_rows(differs, f"“{column}” is not the limit less the age, which is what is used")
    columns.note_unused(table, "Columns not used")
