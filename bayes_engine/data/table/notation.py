"""Numbers and dates as people write them, one cell at a time."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache

from bayes_engine.data.table.labels import as_text

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—", ".", "*"})
NO_LABEL = MISSING - {"na", "none"}  # North America is a region, and none is a kind of coating
SHEET_ERRORS = frozenset({"#n/a"})  # missing as a reading, but never a sign that something has not happened
EXCEL_EPOCH = datetime.datetime(1899, 12, 30)
SPACES = " \u00a0\u202f\u2009'’"  # between thousands
# For each decimal mark, the pattern of a number. Python and Arrow read it alike.
NUMBER = {
    mark: rf"^[-+−]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other}{SPACES}][0-9]{{3}})+{lakhs})(?:[{mark}][0-9]*)?"
    rf"|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?$|^\+?(?i:inf|infinity|∞)$"
    for mark, other, lakhs in ((".", ",", "|[1-9][0-9]?(?:,[0-9][0-9])+,[0-9]{3}"), (",", ".", ""))
}
_EITHER_NUMBER = re.compile("|".join(NUMBER.values()))
_DURATION = re.compile(r"(-?)(\d+|\d{1,3}(?:[,. ]\d{3})+):([0-5]\d)(?::([0-5]\d))?", re.ASCII)
_SEPARATORS = str.maketrans("-/.,'", "     ")
_NUMERIC_DAYS = {True: ("%d %m %Y", "%Y %m %d", "%d %m %y"), False: ("%m %d %Y", "%Y %m %d", "%m %d %y")}
_WORDED_DAYS = ("%d %b %Y", "%d %b %y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%Y %b %d", "%d%b%Y", "%d%b%y")
_MONTHS = ("%Y %m", "%m %Y", "%b %y", "%b %Y", "%B %y", "%B %Y", "%Y %b", "%Y %B", "%b%y", "%b%Y", "%Y M%m", "%YM%m")


def is_number(cell: object) -> bool:
    """Whether a cell is a number under either convention."""
    return bool(_EITHER_NUMBER.match(cell)) if isinstance(cell, str) else isinstance(cell, int | float)


def decimal_marks(cells: Iterable[object]) -> set[str]:
    """The decimal marks that these cells prove to be in use."""
    marked = (cell for cell in set(cells) if isinstance(cell, str) and ("," in cell or "." in cell))
    fitting = {tuple(mark for mark in ".," if re.match(NUMBER[mark], cell)) for cell in marked}
    return {marks[0] for marks in fitting if len(marks) == 1}


def to_hours(cell: object) -> float | None:
    """The hours in a duration such as 2229:10, or in a timedelta; None if the cell is neither."""
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds() / 3600
    if not (isinstance(cell, str) and (match := _DURATION.fullmatch(cell))):
        return None
    hours = int(re.sub(r"\D", "", match[2])) + int(match[3]) / 60 + int(match[4] or 0) / 3600
    return -hours if match[1] else hours


def _in_any_form(text: str, forms: Iterable[str]) -> datetime.datetime | None:
    text = " ".join(text.translate(_SEPARATORS).lower().replace("sept ", "sep ").split())
    for form in forms:
        with suppress(ValueError):
            return datetime.datetime.strptime(text, form)
    return None


def from_serial(cell: object, epoch: datetime.datetime = EXCEL_EPOCH) -> datetime.datetime | None:
    """The date in a number: a count of days from a workbook's `epoch`, or 20240131. None if it is neither."""
    whole, _, fraction = as_text(cell).replace(",", ".").partition(".")
    if not (whole + fraction).isdecimal():
        return None
    if len(whole) == 5 and 25569 <= int(whole) < 60000:
        return epoch + datetime.timedelta(seconds=round(86400 * float(f"{whole}.{fraction}")))
    form = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}.get(len(whole))
    return _in_any_form(whole, [form]) if form and whole[:2] in ("19", "20") and not fraction else None


@lru_cache(100_000)
def to_day(text: str, dayfirst: bool) -> datetime.datetime | None:
    """The day that a text with no time of day names, with 01/02/2024 read as `dayfirst` says."""
    if not 6 <= len(text) <= 20 or not text[-2:].isdigit() and not text[:4].isdigit() or is_number(text):
        return None
    if len(text) == 10 and text[4] == text[7] == "-":
        with suppress(ValueError):
            return datetime.datetime.fromisoformat(text)
    if any(map(str.isalpha, text)):
        return _in_any_form(text, _WORDED_DAYS) if sum(map(str.isalpha, text)) >= 3 else None
    return _in_any_form(text, _NUMERIC_DAYS[dayfirst]) if " " not in text else None


def to_clock(text: str) -> datetime.time | None:
    """A time of day such as 9:05, 09:05:30 pm or 09:05-07:00, with its time zone if it states one."""
    text = text.strip().upper().replace("UTC", "Z").replace("GMT", "Z").replace(" ", "")
    half = text[-2:] if text.endswith(("AM", "PM")) else ""
    try:
        clock = datetime.time.fromisoformat("0" * (text.find(":") == 1) + text.removesuffix(half))
    except ValueError:
        return None
    return clock.replace(hour=clock.hour % 12 + 12 * (half == "PM" or clock.hour > 12)) if half else clock


def to_date(cell: object, dayfirst: bool) -> datetime.datetime | None:
    """The date in a cell, with any time of day and time zone; None if it is not one."""
    if isinstance(cell, datetime.date):
        return cell if isinstance(cell, datetime.datetime) else datetime.datetime(cell.year, cell.month, cell.day)
    head, colon, rest = str(cell).partition(":")
    if not colon:
        return to_day(head, dayfirst)
    day = to_day(head[:-2].rstrip(" T,"), dayfirst)
    clock = day and to_clock(f"{head[-2:]}:{rest}")
    return datetime.datetime.combine(day, clock) if day and clock else None


def may_begin_with_years(cells: Iterable[object]) -> bool:
    """Whether dates such as 25/01/03 and 25/01/26 make more sense with the year first."""
    fields = [str(cell)[:9].translate(_SEPARATORS).split() for cell in cells]
    if not fields or any([len(field) for field in own] != [2, 2, 2] for own in fields):
        return False
    first, last = ({own[place] for own in fields} for place in (0, 2))
    return "13" <= min(first) <= max(first) < "30" and len(last) > max(len(first), 2) and max(last) <= "31"


def is_date(cell: object) -> bool:
    """Whether a cell is a date in either order of day and month."""
    return any(to_date(cell, dayfirst) for dayfirst in (True, False))


@lru_cache(10_000)
def to_month(text: str) -> datetime.datetime | None:
    """The first day of the month that a text such as 2019-01, 01/2019, 201901 or Jan-19 names; None for any other."""
    if text.isdigit():
        return _in_any_form(text, ["%Y%m"]) if len(text) == 6 and text[:2] in ("19", "20") else None
    return _in_any_form(text, (*_MONTHS, "%m %y", "%y %b")) if 4 <= len(text) <= 15 else None


def month_number(text: str) -> int | None:
    """The number of the month that a text such as Jan or January names alone."""
    return month.month if text[:3].isalpha() and (month := _in_any_form(f"{text} 2000", ["%b %Y", "%B %Y"])) else None
