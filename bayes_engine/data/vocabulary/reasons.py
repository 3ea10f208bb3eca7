"""What the reason for a removal means."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType

from bayes_engine.common.errors import DataError, choice
from bayes_engine.common.headers import words
from bayes_engine.data.table import word_set

FAILURE = "failure"
SUSPENSION = "suspension"
EXCLUSION = "exclusion"

DAMAGE = "damage"
MARGIN = "margin"
LIMIT = "limit"
PLANNED = "planned"  # other work in the shop
SWAP = "swap"  # the engine is serviceable
LEFT = "left"  # it has left the fleet
UNKNOWN = "unknown"
CAUSES = (DAMAGE, MARGIN, LIMIT, PLANNED, SWAP, LEFT)
SYNONYMS = {FAILURE: DAMAGE, SUSPENSION: PLANNED}  # the words that read_lives takes
NEED_THE_SHOP = (DAMAGE, MARGIN, LIMIT, PLANNED, UNKNOWN)

# A reason has a cause if it holds one of its phrases, and none of another cause's.
_PHRASES = {
    DAMAGE: "fod, dod, damage, damaged, distress, crack, cracks, cracked, cracking, strike, birdstrike, ingestion, "
    "ablation, unscheduled, uer, ifsd, shutdown, failure, failed, fracture, fractured",
    MARGIN: "egt margin, egtm, egthdm, egt deterioration, performance",
    LIMIT: "llp, llps, life limit, life limited, part limit, life expired, time expired",
    PLANNED: "ad, sb, airworthiness directive, service bulletin, modification",
    SWAP: "swap, position change, stagger, staggering, echeloned, convenience, re rate, rerating, rating change",
    LEFT: "lease end, lease period end, end of lease, lease return, lease expiry, to lessor, redelivery, sold, "
    "scrapped, retired, part out, phase out",
}
# These have their cause only where they stand alone. An "EGT probe" is not the margin, nor a "rotation" noise a swap.
_WHOLE = {
    MARGIN: "egt margin",
    PLANNED: "planned plannedremoval scheduled scheduledremoval shopvisit scheduledshopvisit overhaul preventive",
    SWAP: "rotation serviceable",
    LEFT: "sale teardown",
}
_DENIALS = word_set("no not non without suspected suspect possible nff inspection check test ruled")
_PIECES = word_set("blade blades vane vanes disk disc module seal bearing hpt hpc lpt fan")  # swapped or scrapped alone
_FORESEEN = word_set("planned scheduled preventive")

# Cao, Wu and Miao, section 3.1 and Table 2.
REMOVAL_REASONS = MappingProxyType(
    dict.fromkeys(("performance degradation", "compressor blade damage", "turbine stator blade ablation"), FAILURE)
    | dict.fromkeys(("AD/SB", "AD/SB requirements", "LLP", "life limited parts", "on wing"), SUSPENSION)
    | dict.fromkeys(("echeloned removal", "engine echeloned removal"), SUSPENSION)
    | dict.fromkeys(("lease end", "lease period end", "FOD", "foreign object damage"), EXCLUSION)
)
# For the life until sudden damage alone. A removal for lost margin only ends the watch for damage.
DAMAGE_REASONS = MappingProxyType(
    {reason: SUSPENSION if meaning == EXCLUSION else meaning for reason, meaning in REMOVAL_REASONS.items()}
    | dict.fromkeys(("performance degradation", "EGT margin", "planned removal", "scheduled removal"), SUSPENSION)
    | dict.fromkeys(("FOD", "foreign object damage", "bird strike"), FAILURE)
)


def _key(reason: object) -> str:
    return "".join(words(reason))


def usual_cause(reason: str) -> str:
    """One of `CAUSES` if the words of a reason leave no other open, and otherwise `UNKNOWN`."""
    parts, text = set(words(reason)), f" {' '.join(words(reason))} "
    found = {cause for cause, own in _PHRASES.items() if any(f" {phrase} " in text for phrase in own.split(", "))}
    found |= {cause for cause, own in _WHOLE.items() if _key(reason) in own.split()}
    if (DAMAGE in found and parts & _FORESEEN) or (found & {SWAP, LEFT} and parts & _PIECES):
        return UNKNOWN
    return found.pop() if len(found) == 1 and (PLANNED in found or not parts & _DENIALS) else UNKNOWN


def _checked(given: Mapping[str, str] | None, known: tuple[str, ...], example: str) -> Mapping[str, str]:
    if not isinstance(given, Mapping | None):
        raise DataError(f'reasons must be a dict, such as {{"Oil leak": "{example}"}}.')
    for reason, meaning in (given or {}).items():
        choice(f"reasons[{reason!r}]", meaning, known)
    return given or {}


class Reasons:
    """The cause behind each reason: that which the user has `given`, or else the usual one."""

    def __init__(self, given: Mapping[str, str] | None) -> None:
        self.causes = {}
        for reason, cause in _checked(given, (*CAUSES, *SYNONYMS), DAMAGE).items():
            is_kept = cause == SUSPENSION and usual_cause(reason) not in (DAMAGE, UNKNOWN)
            self.causes[_key(reason)] = usual_cause(reason) if is_kept else SYNONYMS.get(cause, cause)

    def cause(self, reason: str) -> str:
        """One of `CAUSES`, or `UNKNOWN`."""
        if (key := _key(reason)) not in self.causes:
            self.causes[key] = usual_cause(reason)
        return self.causes[key]


def meanings_of(reasons: list[str], given: Mapping[str, str] | None) -> list[str | None]:
    """Whether each reason ends a life in a failure, a suspension or an exclusion; None where that is not known.

    Damage and lost margin are failures, unless the user has `given` another meaning. All the names for lost margin
    follow any that the user has given.
    """
    given = _checked(given, (FAILURE, SUSPENSION, EXCLUSION), FAILURE)
    of_margin = {meaning for reason, meaning in given.items() if usual_cause(reason) == MARGIN} or {FAILURE}
    by_cause = dict.fromkeys(CAUSES, SUSPENSION) | {DAMAGE: FAILURE, MARGIN: min(of_margin) * (len(of_margin) == 1)}
    stated = {_key(reason): meaning for reason, meaning in given.items()}
    return [stated.get(_key(reason)) or by_cause.get(usual_cause(reason)) or None for reason in reasons]
