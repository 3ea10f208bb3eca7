"""Thrust ratings, as cells and headers name them."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from functools import lru_cache

from bayes_engine.common.headers import time_unit_of, words

LIMIT_WORDS = {"limit", "limits", "lim", "max"}
LEFT_WORDS = {"remaining", "remain", "rem", "left", "residual", "available", "balance", "go"}
USED_WORDS = {"cycles", "cycle", "cyc", "fc", "efc", "csn", "used", "flown", "consumed", "accumulated", "age"}
FILLERS = {"at", "life", "rating", "rated", "thrust", "for", "in", "to", "since", "new", "total", "part", "llp"}
FILLERS |= {"cat", "category", "lb", "lbs", "lbf"}
OTHER_WORDS = {"engine", "eng", "module", "install", "installed", "installation", "percent", "pct", "date"}


@lru_cache(1000)
def rating_key(name: str) -> str:
    """One spelling for 27k, 27 K and 27,000 lbf."""
    text = re.sub(r"(?<=\d)[, ](?=\d{3}\b)", "", name)
    text = re.sub(r"\b(\d\d)(\d)00(?=\D|$)", lambda found: f"{found[1]}.{found[2]}k".replace(".0", ""), text)
    return re.sub("lb[sf]?$", "", "".join(word for word in words(text) if word not in FILLERS))


def matching_rating(name: str, known: Collection[str]) -> str | None:
    """The one of the `known` ratings that this name means: CFM56-7B27 means 7B27, if no other comes as close."""
    key, keys = rating_key(name), {one: rating_key(one) for one in known}
    found = [one for one in known if keys[one] == key]
    found = found or [
        one for one in known if key and keys[one] and (key.endswith(keys[one]) or keys[one].endswith(key))
    ]
    found = found or [one for one in known if key and keys[one].removesuffix("k") == key.removesuffix("k")]
    return found[0] if len(found) == 1 else None


def columns_by_rating(headers: Iterable[str]) -> dict[str, dict[str, str]]:
    """Find headers such as `Limit 27k` and `Cycles at 27k`.

    Returns the columns of the "limit", of the "age" and of the life "left", each by rating. All are empty unless the
    limits go by rating.
    """
    found: dict[str, dict[str, str]] = {"limit": {}, "age": {}, "left": {}}
    for header in headers:
        parts = set(words(header))
        pieces = re.findall(r"[^\W_]+(?:[.,-](?=\d)[^\W_]+)*", re.sub(r"(?i)^(limit|cycles|csn)(?=\d)", r"\1 ", header))
        parts |= {piece.casefold() for piece in pieces}
        role = "left" if parts & LEFT_WORDS else "limit" if parts & LIMIT_WORDS else "age" if parts & USED_WORDS else ""
        rest = [p for p in pieces if p.casefold() not in LIMIT_WORDS | LEFT_WORDS | USED_WORDS | FILLERS]
        if role and rest and time_unit_of(header) in (None, "cycles") and "%" not in header and not parts & OTHER_WORDS:
            found[role][" ".join(rest)] = header
    aged = set(map(rating_key, found["age"]))
    limits = {name: header for name, header in found["limit"].items() if rating_key(name) in aged or is_thrust(name)}
    if not limits:
        return {role: {} for role in found}
    names = {rating_key(name): name for name in limits}
    others = {
        role: {
            names.get(rating_key(name), name): header
            for name, header in found[role].items()
            if rating_key(name) in names or is_thrust(name)
        }
        for role in ("age", "left")
    }
    return {"limit": limits, **others}


def is_thrust(name: str) -> bool:
    """Whether a name is plainly that of a rating, as 27k and 7B26 are."""
    return bool(re.fullmatch(r"\d\d\d?k|(cfm56)?\d[a-e]\d\d?\w{0,3}", rating_key(name)))
