"""What a column's header says: its words, and the unit, multiple, currency and origin that it states."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping
from enum import StrEnum
from functools import lru_cache

from bayes_engine.common.errors import DataError

TIME_UNITS = {
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "fh", "efh"), "hours"),
    **dict.fromkeys(("fc", "efc", "cy", "cyc", "cycle", "cycles"), "cycles"),
    **dict.fromkeys(("km", "kilometers", "kilometres"), "km"),
    **dict.fromkeys(("d", "day", "days"), "days"),
    **{word + end: word + "s" for word in ("week", "month", "year", "mile", "minute") for end in ("", "s")},
    **{"mins": "minutes", "wks": "weeks", "yrs": "years", "seconds": "seconds", "secs": "seconds"},
}
# These are units only where they stand alone in brackets. Elsewhere, "min" may be a minimum and "s" a suspension.
SHORT_UNITS = {"s": "seconds", "sec": "seconds", "min": "minutes", "wk": "weeks", "mo": "months", "yr": "years"}
SHORT_UNITS |= {"y": "years", "mi": "miles"}
HOURS_IN = {"seconds": 1 / 3600, "minutes": 1 / 60, "hours": 1.0, "days": 24.0, "weeks": 168.0}
HOURS_IN |= {"months": 730.5, "years": 8766.0}


class Since(StrEnum):
    """The event from which an age counts."""

    NEW = "new"
    RESTORATION = "restoration"
    INSTALLATION = "installation"
    RUN = "the start of the run"  # time on wing, which goes with either of the last two
    FIRST_READING = "first reading"


# For each origin, the endings of abbreviations such as CSN and TSO, and the words that may follow "since".
_ORIGINS = {
    Since.NEW: ("sn", "new manufacture"),
    Since.RESTORATION: ("so sr slv ssv slsv spr", "overhaul restoration visit sv repair rebuild refurbishment"),
    Since.INSTALLATION: ("si", "install installed installation"),
}
ORIGINS = {count + end: since for since, (ends, _) in _ORIGINS.items() for end in ends.split() for count in "cth"}
IMPLIED = {word: "cycles" if word[0] == "c" else "hours" for word in ORIGINS}
# These count as a unit only under a multiple, as in `Millions of Operations`. Alone, such a word may mean cycles.
ACTIONS = ("operations", "actuations", "revolutions")
MULTIPLES = {
    "hundreds": (1e2, r"\bhundreds?\b( of)?|(?<=[(\[])[x×]? ?100s?\b|[x×] ?100\b"),
    "tens of thousands": (1e4, r"\btens of thousands\b( of)?|(\b|[x×] ?)(10,?000s?\b|10\^4|1e4)"),
    "thousands": (
        1e3,
        r"\bthousands?\b( of)?|(\b|[x×] ?)(1,?000s?\b(?!,)|10\^3|1e3)|(?<![\d,.])(?<!\d )['’]?000['’]?s?\b(?!,)"
        r"|\bk(ilo)?[ -]?(?=cyc|fc\b|fh\b|h\b|hrs?\b|hours|miles)",
    ),
    "millions": (1e6, r"\bmillions?\b( of)?|(\b|[x×] ?)(1,?000,?000\b|10\^6|1e6)|\bmega(?=cyc)"),
}
# The currencies for which each sign can stand.
SIGNS = {"$": "USD CAD AUD NZD SGD HKD MXN TWD BRL", "€": "EUR", "£": "GBP", "¥": "JPY CNY RMB", "₹": "INR", "₩": "KRW"}
CODES = [
    *" ".join(SIGNS.values()).split(),
    *["CHF", "SEK", "NOK", "DKK", "PLN", "CZK", "AED", "SAR", "QAR", "ZAR", "THB", "MYR", "IDR", "RUB"],
]
CURRENCY = rf"(?:US)?[{''.join(SIGNS)}]|{'|'.join(CODES)}"
MONEY_MULTIPLES = dict.fromkeys(("k", "t", "tsd", "th", "ths", "thou", "千元"), 1e3) | dict.fromkeys(
    ("10k", "万元"), 1e4
)
MONEY_MULTIPLES |= dict.fromkeys(("lakh", "lakhs"), 1e5) | dict.fromkeys(("cr", "crore", "crores"), 1e7)
MONEY_MULTIPLES |= dict.fromkeys(("m", "mm", "mn", "mio", "mil", "mln"), 1e6)
MONEY_MULTIPLES |= dict.fromkeys(("b", "bn", "billion", "billions"), 1e9)
# The slope and the intercept that turn each scale of temperature into degrees Celsius.
SCALES = {
    **dict.fromkeys(("k", "kelvin", "kelvins"), (1.0, -273.15)),
    **dict.fromkeys(("f", "fahrenheit"), (1 / 1.8, -32 / 1.8)),
    **dict.fromkeys(("r", "rankine"), (1 / 1.8, -273.15)),
}


def words(header: object) -> list[str]:
    """A header as lower-case words, whatever its spacing, case and punctuation."""
    return list(_words(str(header)))


@lru_cache(10_000)
def _words(header: str) -> tuple[str, ...]:
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", header))
    return tuple(re.findall(r"[^\W_]+", text.casefold()))


def _split_unit(header: str) -> tuple[str, str | None]:
    header = unicodedata.normalize("NFKC", header)
    found = re.search(r"\s*(?:\((.*)\)|\[(.*)\]|(?<=\w\w)\s*/([^/]{1,7}))\s*$", header)
    return (header[: found.start()], found[found.lastindex or 0].strip()) if found else (header, None)


def unit_of(header: str) -> str | None:
    """Whatever stands as a unit at the end of a header."""
    return _split_unit(header)[1]


def bare(header: object) -> str:
    """A header without the unit that closes it: `TSO/h` and `EGTM (°C)` give `tso` and `egtm`."""
    parts = words(_split_unit(str(header))[0]) or words(header)
    return "".join(parts[:-1] if len(parts) > 1 and parts[-1] in TIME_UNITS else parts)


@lru_cache(10_000)
def keys_of(header: str) -> frozenset[str]:
    """The names by which a header is looked up: with and without its unit, and with and without its multiple."""
    return frozenset(key for text in (header, split_multiple(header)[1]) for key in (bare(text), "".join(words(text))))


@lru_cache(10_000)
def split_multiple(header: str) -> tuple[str | None, str]:
    """The multiple that a header counts in, and the rest: `Thousands of Cycles` gives thousands and Cycles."""
    text = re.sub("10([³⁴⁶])", lambda power: f"10^{unicodedata.digit(power[1])}", header.replace("_", " "))
    for multiple, (_, pattern) in MULTIPLES.items():
        rest, found = re.subn(pattern, " ", text, flags=re.IGNORECASE)
        if found:
            return multiple, rest
    return None, header


def factor_of(header: str) -> float:
    """What the numbers under a header are to be multiplied by."""
    multiple = split_multiple(header)[0]
    return MULTIPLES[multiple][0] if multiple else 1.0


def time_unit_of(header: str) -> str | None:
    """The unit of time that a header names, if any, such as "hours" or "thousands of cycles"."""
    multiple, rest = split_multiple(header)
    named = [SHORT_UNITS[word] for word in ["".join(words(unit_of(rest) or ""))] if word in SHORT_UNITS]
    named += [TIME_UNITS[word] for word in reversed(words(rest)) if word in TIME_UNITS]
    named += [IMPLIED[word] for word in words(rest) if word in IMPLIED]
    named += [word for word in words(rest) if multiple and word in ACTIONS]
    if not named:
        return None
    return f"{multiple} of {named[0]}" if multiple else named[0]


def since_of(header: str) -> str | None:
    """The origin that a header names, if any: `CSO` and `Hours since overhaul` both count since restoration."""
    parts = words(header)
    after = set(parts[parts.index("since") :]) if "since" in parts else set()
    named = [ORIGINS[word] for word in parts if word in ORIGINS]
    named += [since for since, (_, events) in _ORIGINS.items() if after & set(events.split())]
    return next(iter(named), Since.RUN if "tow" in parts or "onwing" in "".join(parts) else None)


def money_of(header: str) -> tuple[float, str | None]:
    """The multiple and the currency that the header of a price states: `Price (kUSD)` gives 1000 and USD."""
    text = unicodedata.normalize("NFKC", header).upper()
    found = list(re.finditer(rf"(?<![A-Z])([KMT]?)({CURRENCY})(K|MN?|MM|BN)?(?![A-Z])|({CURRENCY})(?<![A-Z])", text))
    beside = [letters.lower() for one in found for letters in (one[1], one[3]) if letters]
    stated = [word for word in words(header if found else unit_of(header) or "") if word != "t"]
    factors = [MONEY_MULTIPLES[word] for word in (*beside, *stated) if word in MONEY_MULTIPLES]
    return next(iter(factors), factor_of(header)), shared_currency({header: [one[2] or one[4] for one in found]})


def shared_currency(stated: Mapping[str, Iterable[str | None]]) -> str | None:
    """The one currency of amounts that are used together, given the signs and codes that each thing states."""
    known = [
        (what, name.upper().replace("US$", "USD").replace("RMB", "CNY"))
        for what, names in stated.items()
        for name in names
        if name
    ]
    known = sorted(((what, name) for what, name in known if name in (*SIGNS, *CODES)), key=lambda one: one[1] in SIGNS)
    for what, name in known[1:]:
        if not set(SIGNS.get(name, name).split()) & set(SIGNS.get(known[0][1], known[0][1]).split()):
            raise DataError(
                f"The currencies differ: {known[0][1]} for {known[0][0]}, {name} for {what}. Convert the amounts to "
                "one."
            )
    return known[0][1] if known else None


def to_celsius(header: str) -> tuple[float, float]:
    """The slope and the intercept that turn the temperatures under a header into degrees Celsius."""
    last = words(unit_of(header) or re.sub("(?<=[a-z])(?=[KF]$)", " ", header))[-1:]
    return SCALES.get(re.sub("^deg(rees?)?", "", "".join(last)), (1.0, 0.0))


def usual_name(time_unit: str) -> str:
    """One name for `h`, `FH` and `Hours`."""
    return time_unit_of(f"({time_unit})") or time_unit.casefold()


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
