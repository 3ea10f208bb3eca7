"""`Life`, which models make and decisions consume."""

from bayes_engine.life.causes import is_at_limit, is_part_of
from bayes_engine.life.causes import setting as cause_setting
from bayes_engine.life.distribution import (
    ACCEPTED,
    SURVIVAL,
    Life,
    PerUnit,
    Predictive,
    UnitName,
    extrapolation_warnings,
    require_same_clock,
    survived_together,
)
from bayes_engine.life.earliest_of import Cause, earliest
from bayes_engine.life.joining import LifeLike, OneLifeLike, as_life, one_life, shared_time_unit
from bayes_engine.life.provenance import Provenance
from bayes_engine.life.times import JUST_BEFORE, RESCALE, ignoring_overflow

__all__ = [
    "ACCEPTED",
    "Cause",
    "JUST_BEFORE",
    "Life",
    "LifeLike",
    "OneLifeLike",
    "PerUnit",
    "Predictive",
    "Provenance",
    "RESCALE",
    "SURVIVAL",
    "UnitName",
    "as_life",
    "cause_setting",
    "earliest",
    "is_at_limit",
    "is_part_of",
    "require_same_clock",
    "one_life",
    "ignoring_overflow",
    "shared_time_unit",
    "survived_together",
    "extrapolation_warnings",
]
