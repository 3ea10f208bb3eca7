"""Aero-engine maintenance decisions from Bayesian posteriors.

Names are loaded on first use, so importing this package is quick; PyMC loads when a model is first built.
"""

from __future__ import annotations

import importlib
from typing import Any

from bayes_engine import sources as _sources  # noqa: F401  (notes how the source stands, for the cache of compiled models)

__version__ = "0.1.0"

_HOMES = {
    "errors": ("DataError", "FitWarning"),
    "life": ("Life", "as_life"),
    "numerics.cross_entropy": ("cross_entropy",),
    "data.lives": ("Lives",),
    "data.read_lives": ("read_lives",),
    "data.readings": ("Readings", "read_readings", "read_cmapss"),
    "data.parts": ("Parts", "read_parts"),
    "data.status": ("REMOVAL_REASONS",),
    "inference.priors": ("Prior",),
    "inference.fit": ("Fit",),
    "models.weibull": ("Weibull",),
    "models.phpo": ("PHPO",),
    "models.covariates": ("screen_covariates",),
    "models.trend": ("LinearTrend",),
    "models.trend_point": ("straight_line",),
    "models.repair": ("RepairTime",),
    "models.wear": ("WearCurve",),
    "models.sensor_paths": ("SensorPaths",),
    "decisions.replacement": ("replacement_interval",),
    "decisions.shop_visit": ("shop_visit", "review_rule"),
    "decisions.replay": ("replay",),
    "decisions.control_limits": ("control_limits",),
    "decisions.module_policy": ("module_policy",),
    "decisions.critical_zone": ("critical_zone",),
    "decisions.fleet_schedule": ("fleet_schedule",),
    "decisions.failure_forecast": ("failure_forecast",),
    "checks.review": ("diagnose",),
    "checks.loo": ("loo", "compare"),
    "checks.calibration": ("calibrate",),
    "checks.scoring": ("score", "score_history"),
    "storage": ("save", "load"),
    "report.plot": ("plot",),
    "study.run": ("run_study",),
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = sorted([*_HOME_OF, "report", "simulate"])


def __getattr__(name: str) -> Any:
    if name in ("report", "simulate"):  # `report` is a package that can also be called
        return importlib.import_module(f"{__name__}.{'data.simulate' if name == 'simulate' else name}")
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
