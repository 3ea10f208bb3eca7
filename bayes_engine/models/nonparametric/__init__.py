"""Estimates that need no model: survival, cumulative incidence and the mean number of recurrences."""

from bayes_engine.models.nonparametric.estimators import (
    cumulative_incidence,
    kaplan_meier,
    mean_cumulative_function,
    rows_by,
)
from bayes_engine.models.nonparametric.result import StepEstimate

__all__ = ["StepEstimate", "cumulative_incidence", "kaplan_meier", "mean_cumulative_function", "rows_by"]
