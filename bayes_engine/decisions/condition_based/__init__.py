"""Replacing a unit at an inspection, on the forecast of its remaining useful life."""

from bayes_engine.decisions.condition_based.decision import (
    NO_DEARER,
    ConditionBasedReplacement,
    condition_based_replacement,
    interval_warnings,
)
from bayes_engine.decisions.condition_based.rule import Terms, risk_of

__all__ = [
    "NO_DEARER",
    "ConditionBasedReplacement",
    "Terms",
    "condition_based_replacement",
    "interval_warnings",
    "risk_of",
]
