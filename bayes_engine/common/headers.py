"""What a column's header says: its words, and the unit that it names."""

from __future__ import annotations

import re
import unicodedata

from bayes_engine.common.errors import DataError

TIME_UNITS = {
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "fh", "efh"), "hours"),
    **dict.fromkeys(("fc", "efc", "cy", "cyc", "cycle", "cycles"), "cycles"),
    **dict.fromkeys(("km", "kilometers", "kilometres"), "km"),
    **dict.fromkeys(("d", "day", "days"), "days"),
    **{word + end: word + "s" for word in ("week", "month", "year", "mile", "minute") for end in ("", "s")},
}
# Cycles, time or hours since new, overhaul, restoration, the last (shop) visit, or installation.
ORIGINS = {
    count + start: origin
    for origin, starts in {
        "new": ["sn"],
        "restoration": ["so", "sr", "slv", "ssv", "slsv"],
        "installation": ["si"],
    }.items()
    for start in starts
    for count in "cth"
}
IMPLIED = {word: "cycles" if word[0] == "c" else "hours" for word in ORIGINS}
# These count as a unit only under a multiple, as in `Millions of Operations`. Alone, such a word may mean cycles.
ACTIONS = ("operations", "actuations", "revolutions")
MULTIPLES = {
    "hundreds": r"\bhundreds?\b( of)?|(?<=[(\[])[x×]? ?100\b|[x×] ?100\b",
    "tens of thousands": r"\btens of thousands\b( of)?|(\b|[x×] ?)(10,?000s?\b|10\^4|10⁴|1e4)",
    "thousands": r"\bthousands?\b( of)?|(\b|[x×] ?)(1,?000s?\b(?!,)|10\^3|10³|1e3)"
    r"|\bk(ilo)?[ -]?(?=cyc|h\b|hrs?\b|hours)",
    "millions": r"\bmillions?\b( of)?|(\b|[x×] ?)(1,?000,?000\b|10\^6|10⁶|1e6)|\bmega(?=cyc)",
}


def words(header: object) -> list[str]:
    """A header as lower-case words, whatever its spacing, case and punctuation."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", str(header)))
    return re.findall(r"[^\W_]+", text.casefold())


def bare(header: object) -> str:
    """A header without the unit that closes it: `TSO/h` and `EGTM (°C)` give `tso` and `egtm`."""
    parts = words(re.sub(r"\s*(\(.*\)|\[.*\]|(?<=\w\w)\s*/[^/]{1,7})\s*$", "", str(header))) or words(header)
    return "".join(parts[:-1] if len(parts) > 1 and parts[-1] in TIME_UNITS else parts)


def split_multiple(header: str) -> tuple[str | None, str]:
    """The multiple that a header counts in, and the rest: `Thousands of Cycles` gives thousands and Cycles."""
    for multiple, pattern in MULTIPLES.items():
        rest, found = re.subn(pattern, " ", header.replace("_", " "), flags=re.IGNORECASE)
        if found:
            return multiple, rest
    return None, header


def time_unit_of(header: str) -> str | None:
    """The unit of time that a header names, if any, such as "hours" or "thousands of cycles"."""
    multiple, rest = split_multiple(header)
    named = [TIME_UNITS[word] for word in reversed(words(rest)) if word in TIME_UNITS]
    named += [IMPLIED[word] for word in words(rest) if word in IMPLIED]
    named += [word for word in words(rest) if multiple and word in ACTIONS]
    if not named:
        return None
    return f"{multiple} of {named[0]}" if multiple else named[0]


def unit_of(header: str) -> str | None:
    """Whatever stands as a unit at the end of a header."""
    found = re.search(r"(?:\((.*)\)|\[(.*)\]|(?<=\w\w)\s*/([^/]{1,7}))\s*$", header)
    return found[found.lastindex or 0].strip() if found else None


def usual_name(time_unit: str) -> str:
    """One name for `h`, `FH` and `Hours`."""
    return time_unit_of(time_unit) or time_unit.casefold()


def shared_unit(stated: dict[str, str | None], remedy: str) -> str | None:
    """The one unit of time of things that are used together, given by name. Any may leave its unit unstated."""
    known = [(what, unit) for what, unit in stated.items() if unit]
    for what, unit in known[1:]:
        if usual_name(unit) != usual_name(known[0][1]):
            raise DataError(f"The units of time differ: {known[0][1]} for {known[0][0]}, {unit} for {what}. {remedy}")
    return known[0][1] if known else None


def require_same_measure(fitted: str, new: str) -> None:
    """Refuse a column of new readings whose header names another unit than the fitted one's, as °F does beside °C."""
    first, second = (
        "".join(words(unit_of(header) or "")).removeprefix("degrees").removeprefix("deg") for header in (fitted, new)
    )
    if first and second and usual_name(first) != usual_name(second):
        raise DataError(
            f"The fit was made on {fitted!r}, and these rows have {new!r}. Convert them, or correct the header."
        )
