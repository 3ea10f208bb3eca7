"""`Parts`: the life-limited parts of one engine."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayes_engine.data.table import Source, read_table
from bayes_engine.display import Result


@dataclass(frozen=True, eq=False, repr=False)
class Parts(Result):
    """A table with the columns part, module, limit, age and cost, as `read_parts` gives it."""

    frame: pd.DataFrame
    source: Source = field(default_factory=Source)

    def to_frame(self) -> pd.DataFrame:
        return self.frame.copy()

    def sentence(self) -> str:
        return f"{len(self.frame)} parts in {self.frame['module'].nunique()} modules. {self.source.sentence()}"


def read_parts(
    source: Any,
    *,
    part: str | None = None,
    module: str | None = None,
    limit: str | None = None,
    age: str | None = None,
    cost: str | None = None,
    **options: Any,
) -> Parts:
    """Read a parts table. Without a module column each part is its own module, and the reverse."""
    if isinstance(source, Parts):
        return source
    table = read_table(source, **options)
    table.claim(part=part, module=module, limit=limit, age=age, cost=cost)
    group = table.find("module", {"module", "modulename", "assembly"})
    name = (
        table.find("part", {"part", "partname", "partnumber", "partno", "pn", "llp"}, required=not group) or group or ""
    )
    frame = pd.DataFrame({"part": table.text(name), "module": table.text(group or name)})
    for role, column in (("part", name), ("module", group or name)):
        table.refuse(frame[role] == "", column, "stands where a name is needed. Fill it in.")
    table.refuse(frame["part"].duplicated(), name, "comes twice. Give each part its own name.")
    for role, headers in (
        ("limit", {"limit", "lifelimit", "cyclelimit", "servicelife"}),
        ("age", {"age", "used", "cyclesused", "csn", "tsn"}),
        ("cost", {"cost", "price", "partcost"}),
    ):
        frame[role] = table.numbers(table.find(role, headers, required=True) or "")
    table.refuse(np.asarray(frame["limit"] == 0), table.roles["limit"], "leaves the part no life. Correct it.")
    table.refuse(frame["age"] > frame["limit"], table.roles["age"], "is past the part's limit. Correct one of them.")
    return Parts(frame, table.source())
