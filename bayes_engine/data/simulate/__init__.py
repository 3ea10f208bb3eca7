"""Simulated fleets, for examples and tests. Each function returns a table as a user might have it."""

from bayes_engine.data.airline import airline
from bayes_engine.data.cfm56 import exports
from bayes_engine.data.simulate.egt_margins import margins, recorded_margins
from bayes_engine.data.simulate.engine_removals import (
    ALPHA,
    BETA,
    GAMMA,
    OTHER_REASONS,
    PARAMETERS,
    TRUE_PHPO,
    C,
    removals,
)
from bayes_engine.data.simulate.life_data import (
    competing_lives,
    lives,
    lognormal_lives,
    mixed_lives,
    recurrences,
    regression,
    repairs,
)
from bayes_engine.data.simulate.wear_paths import knees, sensors, wear

__all__ = [
    "lives",
    "lognormal_lives",
    "mixed_lives",
    "competing_lives",
    "regression",
    "repairs",
    "recurrences",
    "margins",
    "recorded_margins",
    "wear",
    "knees",
    "sensors",
    "airline",
    "exports",
    "removals",
    "PARAMETERS",
    "TRUE_PHPO",
    "ALPHA",
    "BETA",
    "C",
    "GAMMA",
    "OTHER_REASONS",
]
