"""What an airline's reason for a removal means for the engine."""

from __future__ import annotations

from collections.abc import Mapping

from bayes_engine.common.errors import DataError, choice
from bayes_engine.common.headers import words
from bayes_engine.data import status

DAMAGE = "damage"
MARGIN = "margin"
LIMIT = "limit"
PLANNED = "planned"  # other work in the shop
SWAP = "swap"  # the engine is serviceable
LEFT = "left"  # it has left the fleet
UNKNOWN = "unknown"
CAUSES = (DAMAGE, MARGIN, LIMIT, PLANNED, SWAP, LEFT)
SYNONYMS = {status.FAILURE: DAMAGE, status.SUSPENSION: PLANNED}  # the words that read_lives takes
NEED_THE_SHOP = (DAMAGE, MARGIN, LIMIT, PLANNED, UNKNOWN)

_REASONS = {
    DAMAGE: "FOD, foreign object damage, DOD, domestic object damage, damage, bird strike, bird ingestion, compressor "
    "blade damage, turbine stator blade ablation, blade damage, fan blade damage, HPC blade damage, HPT blade damage, "
    "LPT blade damage, unscheduled, unscheduled removal, UER, IFSD, in-flight shutdown, failure, bearing failure",
    MARGIN: "EGT margin, EGTM, EGT, margin, low EGT margin, low EGTM, EGT margin low, EGT margin loss, EGT margin "
    "exhausted, EGT deterioration, EGT margin deterioration, performance, performance degradation, performance "
    "deterioration, performance restoration",
    LIMIT: "LLP, LLPs, LLP limit, LLP expiry, LLP expired, LLP life, LLP life limit, LLP due, LLP replacement, life "
    "limit, life limited part, life limited parts, part limit, life expired, time expired",
    PLANNED: "AD/SB, AD, SB, AD/SB requirements, airworthiness directive, service bulletin, planned, planned removal, "
    "scheduled, scheduled removal, shop visit, scheduled shop visit, overhaul, modification",
    SWAP: "swap, engine swap, position swap, position change, stagger, staggering, echeloned removal, engine echeloned "
    "removal, convenience, company convenience, rotation, re-rate, rerating, rating change, serviceable",
    LEFT: (
        "lease end, lease period end, end of lease, lease return, lease expiry, returned to lessor, return to lessor, "
        "redelivery, sold, sale, scrapped, retired, teardown, part out, phase-out"
    ),
}


def _key(reason: object) -> str:
    return "".join(words(reason))


class Reasons:
    """The cause behind each reason: that which the user has `given`, or else the usual one."""

    def __init__(self, given: Mapping[str, str] | None) -> None:
        if not isinstance(given, Mapping | None):
            raise DataError('reasons must be a dict, such as {"Oil leak": "damage"}.')
        self.causes = {_key(reason): cause for cause, own in _REASONS.items() for reason in own.split(",")}
        for reason, cause in (given or {}).items():
            choice(f"reasons[{reason!r}]", cause, (*CAUSES, *SYNONYMS))
            is_kept = cause == status.SUSPENSION and self.cause(reason) not in (DAMAGE, UNKNOWN)
            self.causes[_key(reason)] = self.cause(reason) if is_kept else SYNONYMS.get(cause, cause)

    def cause(self, reason: str) -> str:
        """One of `CAUSES`, or `UNKNOWN`."""
        return self.causes.get(_key(reason), UNKNOWN)
