"""The shipped models and decisions, by their public names. Saved fits, study files and the contract test read this."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import bayes_engine as be
from bayes_engine.common.errors import choice

if TYPE_CHECKING:
    from bayes_engine.inference.model import Model


MODELS = (
    "Weibull",
    "Lognormal",
    "WeibullMixture",
    "CompetingModes",
    "FlexibleHazard",
    "ModelAverage",
    "CustomLifetime",
    "PHPO",
    "AFT",
    "NHPP",
    "LinearTrend",
    "EngineMargin",
    "RepairTime",
    "WearCurve",
    "FleetCurve",
    "SensorPaths",
)
DECISIONS = (
    "replacement_interval",
    "shop_visit",
    "replay",
    "control_limits",
    "module_policy",
    "critical_zone",
    "condition_based_replacement",
    "fleet_schedule",
    "lifecycle_plan",
    "failure_forecast",
    "workscope",
    "value_of_information",
    "assurance_test",
    "compare",
    "score",
    "backtest",
    "backtest_policy",
    "kaplan_meier",
    "cumulative_incidence",
    "mean_cumulative_function",
)


def model(name: str) -> type[Model]:
    """A shipped model's class."""
    choice("model", name, MODELS)
    return getattr(be, name)


def decision(name: str) -> Callable[..., object]:
    """The function of a shipped decision, or of a judgement that a study lists among its decisions."""
    choice("decision", name, DECISIONS)
    return getattr(be, name)


def is_shipped(kind: type) -> bool:
    """Whether this very class is in the catalogue; a user's may have the same name."""
    return kind.__name__ in MODELS and kind is model(kind.__name__)
