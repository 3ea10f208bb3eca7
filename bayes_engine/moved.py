"""Module paths of earlier releases, kept alive. Each imports as a view of where its contents are now."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "checks.check": ["inference.check"],
    "data.cells": ["data.table.cells"],
    "data.notation": ["data.table.notation"],
    "decisions.fleet_planner": ["decisions.fleet_schedule.planner", "decisions.fleet_schedule.scenarios"],
    "decisions.fleet_trial": ["decisions.fleet_schedule.trial"],
    "decisions.module_results": ["decisions.module_policy.results", "decisions.module_policy.workscope"],
    "decisions.module_risk": ["decisions.module_policy.programme", "decisions.module_policy.chances"],
    "decisions.module_search": ["decisions.module_policy.search"],
    "decisions.module_stack": ["decisions.module_policy.stack"],
    "decisions.replay": ["decisions.shop_visit.replays"],
    "models.covariates": ["models.phpo.covariates"],
    "models.sensor_engine": ["models.sensor_paths.engine"],
    "models.sensor_fleet": ["models.sensor_paths.em"],
    "models.sensor_signals": ["models.sensor_paths.signals"],
    "models.trend_point": ["models.trend.point"],
    "models.trend_series": ["models.trend.tracks"],
    "models.trend_states": ["models.trend.states"],
    "numerics.kalman": ["models.trend.kalman"],
    "numerics.passage": ["models.trend.passage"],
    "numerics.phases": ["decisions.module_policy.phases"],
    "numerics.pool": ["decisions.fleet_schedule.pool"],
    "numerics.wear_paths": ["models.sensor_paths.paths"],
    "report.prose": [],  # it had no function or class: each model and decision has its own `assumes`
}
PREFIX = "bayes_engine."


class _Finder:
    """Python's import hook for those paths."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name.startswith(PREFIX) and name.removeprefix(PREFIX) in MOVED:
            return ModuleSpec(name, self)  # type: ignore[arg-type]  # importlib.abc is slow to import
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave it to Python."""

    def exec_module(self, module: ModuleType) -> None:
        for home in reversed(MOVED[module.__name__.removeprefix(PREFIX)]):
            contents = vars(import_module(PREFIX + home))
            vars(module).update({name: value for name, value in contents.items() if not name.startswith("__")})


def install() -> None:
    """Make the paths importable."""
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.append(_Finder())
