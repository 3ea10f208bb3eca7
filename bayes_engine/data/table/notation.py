"""Numbers and dates as people write them. Where a text can be read two ways, that is said and not guessed."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterable

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—", ".", "*"})
SHEET_ERRORS = frozenset({"#n/a"})  # missing as a reading, but never a sign that something has not happened
EXCEL_EPOCH = datetime.datetime(1899, 12, 30)
_SPACES = " \u00a0\u202f\u2009'’"
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_SPACES}]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}})(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_CLOCK = r"(?:[ T]+(\d{1,2}):(\d\d)(?::(\d\d)(?:\.\d+)?)?\s*([ap]m)?)?"
_NUMERIC_DATE = re.compile(r"(\d{1,4})[-/.](\d{1,2})[-/.](\d{1,4})" + _CLOCK, re.IGNORECASE)
_WITH_OFFSET = re.compile(r"(\d{4}-\d\d-\d\d[ T][\d:.]+) ?(Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)")
_DURATION = re.compile(r"(-?)(\d+|\d{1,3}(?:[,. ]\d{3})+):([0-5]\d)(?::([0-5]\d))?", re.ASCII)
_WORDED_DATES = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%d%b%Y", "%d%b%y")
_DAY_AND_MONTH = re.compile(r"\W*(\d{1,2}\W*[^\W\d]{3,}|[^\W\d]{3,}\W+\d{1,2}\W)\W*\d\d")
_TIMED = re.compile(r"(.*\d)( +\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?\s*(?:[ap]m)?)", re.IGNORECASE)
MIDNIGHT = datetime.datetime(1970, 1, 1)


def as_text(value: object) -> str:
    """A cell as text; a whole number loses its `.0`."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip()


def to_hours(cell: object) -> float | None:
    """The hours in a duration such as 2229:10, or in a timedelta; None if the cell is neither."""
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds() / 3600
    if not (isinstance(cell, str) and (match := _DURATION.fullmatch(cell))):
        return None
    hours = int(re.sub(r"\D", "", match[2])) + int(match[3]) / 60 + int(match[4] or 0) / 3600
    return -hours if match[1] else hours


def from_serial(cell: object, epoch: datetime.datetime = EXCEL_EPOCH) -> datetime.datetime | None:
    """The date in a number: a count of days from a workbook's `epoch`, or 20240131. None if it is neither."""
    text = as_text(cell).replace(",", ".")
    if re.fullmatch(r"\d{5}(\.\d+)?", text) and 25569 <= float(text) < 60000:
        return epoch + datetime.timedelta(seconds=round(86400 * float(text)))
    if match := re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)", text):
        return to_date("-".join(match.groups()), False)
    return None


def to_number(text: str, decimal: str) -> float | None:
    """The number in `text` if `decimal` is the decimal mark; None if it is not one."""
    text = text.replace("−", "-")
    if text.lower().lstrip("+") in ("inf", "infinity", "∞"):
        return float("inf")
    if not _NUMBER[decimal].fullmatch(text) or (decimal == "," and text.count(",") > 1):
        return None
    return float(re.sub(f"[{',' if decimal == '.' else '.'}{_SPACES}]", "", text).replace(",", "."))


def is_number(cell: object) -> bool:
    """Whether a cell is a number under either convention."""
    if isinstance(cell, str):
        return to_number(cell, ".") is not None or to_number(cell, ",") is not None
    return isinstance(cell, int | float)


def decimal_marks(texts: Iterable[object]) -> set[str]:
    """The decimal marks that these cells prove to be in use."""
    marks = set()
    for text in texts:
        if isinstance(text, str) and ("," in text or "." in text):
            valid = [mark for mark in ".," if to_number(text, mark) is not None]
            if len(valid) == 1:
                marks.add(valid[0])
    return marks


def to_date(cell: object, dayfirst: bool) -> datetime.datetime | None:
    """The date in a cell, with 01/02/2024 read as `dayfirst` says; None if it is not one. It keeps any time zone."""
    if isinstance(cell, datetime.datetime):
        return cell
    if isinstance(cell, datetime.date):
        return datetime.datetime(cell.year, cell.month, cell.day)
    text = str(cell)
    try:
        if match := _NUMERIC_DATE.fullmatch(text):
            a, b, c, hour, minute, second = (int(part or 0) for part in match.groups()[:6])
            if len(match[1]) == 4:
                year = a
                month = b
                day = c
            elif len(match[3]) in (2, 4):
                year = c if len(match[3]) == 4 else c + (2000 if c < 69 else 1900)
                day, month = (a, b) if dayfirst else (b, a)
            else:
                return None
            hour = hour % 12 + 12 * (match[7].lower() == "pm") if match[7] else hour
            return datetime.datetime(year, month, day, hour, minute, second)
        if match := _WITH_OFFSET.fullmatch(text):
            return datetime.datetime.fromisoformat(match[1] + ("Z" if match[2].isalpha() else match[2]))
        if re.match(r"\d{4}-\d\d-\d\dT", text):
            return datetime.datetime.fromisoformat(text)
    except ValueError:
        return None
    return _worded(text)


def _worded(text: str) -> datetime.datetime | None:
    """A date with the name of its month, and perhaps a time of day."""
    if not _DAY_AND_MONTH.match(text):  # most cells are no dates, and trying each form takes long
        return None
    stamp = _TIMED.fullmatch(text)
    if (time := to_date(f"1970-01-01{stamp[2]}", False) if stamp else MIDNIGHT) is None:
        return None
    for form in _WORDED_DATES:
        try:
            day = datetime.datetime.strptime(re.sub(r"[-,./\s]+", " ", stamp[1] if stamp else text), form)
            return day + (time - MIDNIGHT)
        except ValueError:
            continue
    return None
