"""Reading a table's columns by their roles, so that an error in one column does not hide those in the others."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_engine.common.clock import DATED_YEARS
from bayes_engine.common.headers import words
from bayes_engine.data.exports.problems import Problems
from bayes_engine.data.table import Table, word_set
from bayes_engine.data.table.notation import MISSING
from bayes_engine.numerics.arrays import Array

SIDES = dict.fromkeys(("l", "lh", "left", "port"), "1") | dict.fromkeys(("r", "rh", "right", "starboard"), "2")
STILL_OPEN = word_set("onwing installed current present open inshop inwork inprogress wip tbd tba")
FIRST_DAY, LAST_DAY = ((year - 1970) * 365.25 for year in DATED_YEARS)


def plain(text: str) -> str:
    """A name in one form of Unicode and of spacing. A whole number that a spreadsheet has formatted is its digits."""
    text = " ".join(unicodedata.normalize("NFKC", text).split())
    if re.fullmatch(r"\d(\.\d+)?E\+?\d\d?", text, re.IGNORECASE) and "+" in text and float(text).is_integer():
        return str(int(float(text)))
    return re.sub(r"\D", "", text) if re.fullmatch(r"\d{1,3}([ ,.']\d{3})+", text) else text


def position_name(text: str) -> str:
    """One spelling for 1, #1, ENG 01 and LH."""
    parts = [word for word in words(text) if word not in ("eng", "engine", "pos", "position", "no", "hand")]
    number = re.fullmatch(r"(?:e|eng|engine|p|pos|no)?0*(\d+)", "".join(parts))
    return number[1] if number else SIDES.get("".join(parts), text.upper())


@dataclass(frozen=True)
class Cells:
    """A `table` of some `kind`, whose columns have their roles. A role that it lacks reads as empty."""

    table: Table
    kind: str
    problems: Problems

    def has(self, role: str) -> bool:
        """Whether a column has this role."""
        return role in self.table.roles

    def frame(self, **columns: object) -> pd.DataFrame:
        """These columns, beside the file and the row that each entry comes from."""
        file = pd.Categorical.from_codes(np.zeros(len(self.table.frame), np.int8), [self.table.name])
        return pd.DataFrame({"file": file, "row": self.table.frame.index.to_numpy(), **columns}, copy=False)

    def labels(self, role: str, needed: bool = False, spelling: Callable[[str], str] = str) -> pd.Categorical:
        """A column of names. A word for nothing, such as N/A, is empty."""
        if not self.has(role):
            return pd.Categorical.from_codes(np.zeros(len(self.table.frame), np.int8), [""])
        codes, texts = self.table.coded_text(column := self.table.roles[role])
        places, names = pd.factorize(
            np.array(["" if t.lower() in MISSING else spelling(plain(t)) for t in texts], object)
        )
        found = pd.Categorical.from_codes(places.astype(codes.dtype)[codes], names, validate=False)
        with self.problems.collecting(self.kind):
            self.table.refuse(needed & (found == ""), column, f"stands where the {role} is needed. Fill it in.")
            if role in ("engine", "aircraft"):
                junk = [name for name in names if name and not re.match(r"[^#]*?\w|#\d", name)]
                self.table.refuse(found.isin(junk), column, f"is no name of an {role}. Correct it.")
        return found

    def numbers(self, role: str) -> Array:
        """A column of cycles or of hours, with NaN where it is empty."""
        if self.has(role):
            with self.problems.collecting(self.kind):
                unit = "hours" if "hours" in role else "cycles"
                return self.table.plain_times(self.table.roles[role], unit, missing=True)[0]
        return np.full(len(self.table.frame), np.nan)

    def days(self, needed: str, optional: str = "") -> tuple[Array, Array]:
        """One or two columns of dates, as days since 1970. In the second, a word such as "on wing" or a placeholder
        such as 9999-12-31 means that there is no date yet."""
        table, found = self.table, [np.full(len(self.table.frame), np.nan)] * 2
        names = [table.roles[role] for role in (needed, optional) if self.has(role)]
        with self.problems.collecting(self.kind):
            for column in names[1:]:
                table.refuse_errors(column, "no date yet")
                codes, cells = table.distinct(column)
                if any(is_open := ["".join(words(cell)) in STILL_OPEN for cell in cells]):
                    table = table.with_column(column, np.where(is_open, "", np.array(cells, object))[codes])
            found[: len(names)] = table.dates(*names)
            table.refuse(np.isnan(found[0]), names[0], "stands where a date is needed. Fill it in.")
            table.refuse((found[0] < FIRST_DAY + 2) | (found[0] > LAST_DAY), names[0], "is no real date. Correct it.")
            found[1] = np.where((found[1] < FIRST_DAY + 2) | (found[1] > LAST_DAY), np.nan, found[1])
            table.refuse(found[1] < np.floor(found[0]), names[-1], f"comes before “{names[0]}”. Correct one of them.")
        return found[0], np.maximum(found[1], found[0])

    def keys(self) -> dict[str, pd.Categorical]:
        """The engine, the aircraft and the position. Each row must name one of the first two."""
        engine, aircraft = self.labels("engine"), self.labels("aircraft")
        with self.problems.collecting(self.kind):
            column = self.table.roles.get("engine") or self.table.roles["aircraft"]
            self.table.refuse((engine == "") & (aircraft == ""), column, "stands where a name is needed. Fill it in.")
        return {"engine": engine, "aircraft": aircraft, "position": self.labels("position", spelling=position_name)}


def engine_column_is_position(table: Table) -> None:
    """Beside an aircraft, a column such as `Engine` that holds only 1 and 2, or L and R, is the position."""
    if "position" in table.roles or not {"engine", "aircraft"} <= table.roles.keys():
        return
    if set(map(position_name, table.coded_text(table.roles["engine"])[1])) <= {"", "1", "2", "3", "4"}:
        table.roles["position"] = table.roles.pop("engine")
