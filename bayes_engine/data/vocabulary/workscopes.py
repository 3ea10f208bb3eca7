"""Whether a shop visit restores performance, by the name of its workscope."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from bayes_engine.common.display import pasted
from bayes_engine.common.errors import DataError, suggest
from bayes_engine.common.headers import words
from bayes_engine.data.table import as_text, label_key, word_set

RESTORING = word_set("restoration restore restored overhaul oh refurbishment refurb pr prsv")
DEEP = word_set("performance core full heavy")  # these restore, unless they stand beside a word for a repair
REPAIRING = word_set("repair repairs inspection borescope hospital quick quickturn")
OTHER_MODULES = word_set("fan booster lpc lpt gearbox agb tgb accessory")  # whose overhaul may give back no margin
HOT_MODULES = word_set(DEEP, "hpt hpc hot engine")
NEGATIONS = word_set("no non not without")
HEDGES = word_set("deferred postponed cancelled canceled declined last next due lieu instead ilo per manual quote")
FILLERS = word_set("shop visit sv workscope scope engine")


def _of_one_job(parts: list[str]) -> bool | None:
    denied = [before in NEGATIONS for before, word in zip(["", *parts], parts) if word in RESTORING | {"performance"}]
    if denied and denied[0]:
        return False
    if RESTORING.intersection(parts) and (HEDGES | REPAIRING).intersection(parts):
        return None
    if RESTORING.intersection(parts):
        return None if OTHER_MODULES.intersection(parts) and not HOT_MODULES.intersection(parts) else True
    if REPAIRING.intersection(parts):
        return False
    return True if DEEP.intersection(parts) and set(parts) <= DEEP | FILLERS else None


def restores(workscope: str) -> bool | None:
    """Whether a visit with this workscope restores performance; None if its name does not say.

    A name that lists several jobs restores if any of them does.
    """
    jobs = {_of_one_job(words(job)) for job in re.split(r"[+&;,]|\b(?:and|plus)\b", workscope) if words(job)}
    return True if True in jobs else False if jobs == {False} else None


def is_code(workscope: str) -> bool:
    """Whether a name, such as L2, has no word at all that speaks against a restoration."""
    return not (REPAIRING | HEDGES | NEGATIONS).intersection(words(workscope))


class Workscopes(NamedTuple):
    """What the user has said: the names of the `repairs`, which if given are all of them, and of some `restorations`.

    An empty name stands for a visit with no workscope.
    """

    repairs: Sequence[str] | str | None = None
    restorations: Sequence[str] | str = ()

    def _keys(self, argument: str, names: Collection[str]) -> set[str]:
        given = getattr(self, argument) or ()
        given = [as_text(name) for name in ([given] if isinstance(given, str) else given)]
        if unknown := [name for name in given if name and label_key(name) not in map(label_key, names)]:
            advice = suggest(unknown[0], sorted(names)) if any(names) else "Name the column of workscopes."
            raise DataError(f"{argument}= names the workscope {unknown[0]!r}, which no shop visit has. {advice}")
        return set(map(label_key, given))

    def meanings(self, names: Collection[str]) -> dict[str, bool | None]:
        """Whether each of these workscopes restores performance; None where that is not known."""
        repairs, restorations = (self._keys(argument, names) for argument in self._fields)
        if both := repairs & restorations:
            raise DataError(f"The workscope {min(both)!r} is both in repairs= and in restorations=. Keep one.")
        stated = dict.fromkeys(repairs, False) | dict.fromkeys(restorations, True)
        return {
            name: stated.get(label_key(name), restores(name) if self.repairs is None or not name else True)
            for name in names
        }


def how_to_settle(meanings: dict[str, bool | None]) -> str:
    """The arguments that settle all the workscopes whose meaning is not known."""
    repairs = sorted(name for name, is_restoring in meanings.items() if not is_restoring)
    blank = " An empty name stands for a visit with no workscope." * ("" in repairs)
    return f"Pass repairs={pasted(repairs)}, and move to restorations=[] each one that restores performance.{blank}"
