"""`Life`, which models make and decisions consume."""

from bayes_engine.life.causes import is_at_limit, is_part_of
from bayes_engine.life.causes import setting as cause_setting
from bayes_engine.life.conditioning import SURVIVAL, survived_together
from bayes_engine.life.distribution import ACCEPTED, Life, PerUnit, UnitName
from bayes_engine.life.earliest_of import Cause, earliest
from bayes_engine.life.extrapolation import extrapolation_warnings, require_same_clock
from bayes_engine.life.joining import LifeLike, OneLifeLike, as_life, one_life
from bayes_engine.life.predictive import Predictive
from bayes_engine.life.times import JUST_BEFORE, RESCALE, ignoring_overflow, shared_time_unit

__all__ = [
    "ACCEPTED",
    "Cause",
    "JUST_BEFORE",
    "Life",
    "LifeLike",
    "OneLifeLike",
    "PerUnit",
    "Predictive",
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
