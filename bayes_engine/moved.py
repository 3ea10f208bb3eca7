"""The one table of released names that have moved or have a standard name now, and the code that keeps them working."""

import sys
from collections.abc import Callable, Iterable, Mapping
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each released module path that is gone, with the modules that now hold its contents.
MOVED = {
    "checks.backtest.figures": ["checks.backtest.metrics"],
    "checks.backtest.result": ["checks.backtest.lives_result"],
    "checks.check": ["inference.check"],
    "checks.forms": ["checks.alternative_models"],
    "data.cells": ["data.table.cells"],
    "data.notation": ["data.table.notation"],
    "data.readings.clock": ["data.readings.times"],
    "data.readings.marks": ["data.readings.event_columns"],
    "decisions.fleet_planner": ["decisions.fleet_schedule.planner", "decisions.fleet_schedule.scenarios"],
    "decisions.fleet_schedule.trial": ["decisions.fleet_schedule.validation"],
    "decisions.fleet_trial": ["decisions.fleet_schedule.validation"],
    "decisions.module_policy.chances": ["decisions.module_policy.probabilities"],
    "decisions.module_results": ["decisions.module_policy.results", "decisions.module_policy.workscope"],
    "decisions.module_risk": ["decisions.module_policy.programme", "decisions.module_policy.probabilities"],
    "decisions.module_search": ["decisions.module_policy.search"],
    "decisions.module_stack": ["decisions.module_policy.stack"],
    "decisions.replay": ["decisions.shop_visit.replays"],
    "decisions.shop_visit.cover": ["decisions.shop_visit.availability"],
    "display": ["common.display"],
    "errors": ["common.errors"],
    "files": ["common.files"],
    "headers": ["common.headers"],
    "inference.code_cache": ["inference.compiler.code_cache"],
    "inference.groups": ["inference.arviz_groups"],
    "inference.health": ["inference.diagnostics"],
    "inference.native": ["inference.compiler.native"],
    "inference.own_route": ["inference.compiler.route"],
    "inference.special": ["inference.compiler.special"],
    "life.brought": ["life.user_draws"],
    "life.strands": ["life.posterior_sources"],
    "models.censoring": ["models.lifetime.censoring"],
    "models.competing_modes": ["models.lifetime.competing_modes"],
    "models.covariates": ["models.lifetime.phpo.covariates"],
    "models.endings": ["models.degradation.endings"],
    "models.engine_margin": ["models.degradation.engine_margin"],
    "models.engine_margin.conditions": ["models.degradation.engine_margin.conditions"],
    "models.engine_margin.doubts": ["models.degradation.engine_margin.fit_warnings"],
    "models.engine_margin.dynamics": ["models.degradation.engine_margin.dynamics"],
    "models.engine_margin.fleet": ["models.degradation.engine_margin.fleet"],
    "models.engine_margin.forecasts": ["models.degradation.engine_margin.forecasts"],
    "models.engine_margin.graph": ["models.degradation.engine_margin.graph"],
    "models.engine_margin.habit": ["models.degradation.engine_margin.wash_intervals"],
    "models.engine_margin.kalman": ["models.degradation.engine_margin.kalman"],
    "models.engine_margin.layout": ["models.degradation.engine_margin.layout"],
    "models.engine_margin.mode": ["models.degradation.engine_margin.mode"],
    "models.engine_margin.model": ["models.degradation.engine_margin.model"],
    "models.engine_margin.outlook": ["models.degradation.engine_margin.forecast_distribution"],
    "models.engine_margin.parameters": ["models.degradation.engine_margin.parameters"],
    "models.engine_margin.passage": ["models.degradation.engine_margin.first_passage"],
    "models.engine_margin.paths": ["models.degradation.engine_margin.paths"],
    "models.engine_margin.places": ["models.degradation.engine_margin.coordinates"],
    "models.engine_margin.review": ["models.degradation.engine_margin.review"],
    "models.engine_margin.screen": ["models.degradation.engine_margin.screening"],
    "models.engine_margin.smoother": ["models.degradation.engine_margin.smoother"],
    "models.engine_margin.state": ["models.degradation.engine_margin.state"],
    "models.engine_margin.tables": ["models.degradation.engine_margin.tables"],
    "models.engine_margin.tracks": ["models.degradation.engine_margin.unit_series"],
    "models.engine_margin.washes": ["models.degradation.engine_margin.washes"],
    "models.fleet_curve": ["models.degradation.fleet_curve"],
    "models.fleet_curve.doubts": ["models.degradation.fleet_curve.fit_warnings"],
    "models.fleet_curve.fleet": ["models.degradation.fleet_curve.fleet"],
    "models.fleet_curve.forecast": ["models.degradation.fleet_curve.forecast"],
    "models.fleet_curve.graph": ["models.degradation.fleet_curve.graph"],
    "models.fleet_curve.history": ["models.degradation.fleet_curve.history"],
    "models.fleet_curve.level": ["models.degradation.fleet_curve.level"],
    "models.fleet_curve.likelihood": ["models.degradation.fleet_curve.likelihood"],
    "models.fleet_curve.model": ["models.degradation.fleet_curve.model"],
    "models.fleet_curve.paths": ["models.degradation.fleet_curve.paths"],
    "models.fleet_curve.pointwise": ["models.degradation.fleet_curve.pointwise"],
    "models.fleet_curve.process": ["models.degradation.fleet_curve.process"],
    "models.fleet_curve.records": ["models.degradation.fleet_curve.records"],
    "models.fleet_curve.stacks": ["models.degradation.fleet_curve.stacks"],
    "models.fleet_curve.start": ["models.degradation.fleet_curve.start"],
    "models.fleet_curve.trust": ["models.degradation.fleet_curve.tempering"],
    "models.flexible_hazard": ["models.lifetime.flexible_hazard"],
    "models.flexible_hazard.graph": ["models.lifetime.flexible_hazard.graph"],
    "models.flexible_hazard.knots": ["models.lifetime.flexible_hazard.knots"],
    "models.flexible_hazard.model": ["models.lifetime.flexible_hazard.model"],
    "models.hindsight": ["models.degradation.hindcast"],
    "models.life_checks": ["models.lifetime.predictive_checks"],
    "models.life_data": ["models.lifetime.base"],
    "models.life_forms": ["models.lifetime.single_population"],
    "models.life_graph": ["models.lifetime.likelihood"],
    "models.life_misfit": ["models.lifetime.goodness_of_fit"],
    "models.lognormal": ["models.lifetime.lognormal"],
    "models.misled": ["models.degradation.misspecification"],
    "models.mixture": ["models.lifetime.mixture"],
    "models.mixture.graph": ["models.lifetime.mixture.graph"],
    "models.mixture.model": ["models.lifetime.mixture.model"],
    "models.mixture.rough": ["models.lifetime.mixture.initial_estimates"],
    "models.new_unit": ["models.degradation.new_unit"],
    "models.phpo": ["models.lifetime.phpo"],
    "models.phpo.covariates": ["models.lifetime.phpo.covariates"],
    "models.phpo.evidence": ["models.lifetime.phpo.evidence"],
    "models.phpo.graph": ["models.lifetime.phpo.graph"],
    "models.phpo.model": ["models.lifetime.phpo.model"],
    "models.phpo.point": ["models.lifetime.phpo.point"],
    "models.repair": ["models.lifetime.repair_time"],
    "models.residuals": ["models.degradation.residuals"],
    "models.sensor_engine": ["models.degradation.sensor_paths.engine"],
    "models.sensor_fleet": ["models.degradation.sensor_paths.em"],
    "models.sensor_paths": ["models.degradation.sensor_paths"],
    "models.sensor_paths.covariance": ["models.degradation.sensor_paths.covariance"],
    "models.sensor_paths.doubts": ["models.degradation.sensor_paths.fit_warnings"],
    "models.sensor_paths.em": ["models.degradation.sensor_paths.em"],
    "models.sensor_paths.engine": ["models.degradation.sensor_paths.engine"],
    "models.sensor_paths.graph": ["models.degradation.sensor_paths.graph"],
    "models.sensor_paths.model": ["models.degradation.sensor_paths.model"],
    "models.sensor_paths.paths": ["models.degradation.sensor_paths.paths"],
    "models.sensor_paths.signals": ["models.degradation.sensor_paths.signals"],
    "models.sensor_signals": ["models.degradation.sensor_paths.signals"],
    "models.signal": ["models.degradation.base"],
    "models.trend": ["models.degradation.linear_trend"],
    "models.trend.alone": ["models.degradation.linear_trend.unpooled"],
    "models.trend.doubts": ["models.degradation.linear_trend.fit_warnings"],
    "models.trend.graph": ["models.degradation.linear_trend.graph"],
    "models.trend.kalman": ["models.degradation.linear_trend.kalman"],
    "models.trend.layout": ["models.degradation.linear_trend.layout"],
    "models.trend.model": ["models.degradation.linear_trend.model"],
    "models.trend.new_unit": ["models.degradation.linear_trend.new_unit"],
    "models.trend.passage": ["models.degradation.linear_trend.first_passage"],
    "models.trend.point": ["models.degradation.linear_trend.point"],
    "models.trend.residuals": ["models.degradation.linear_trend.residuals"],
    "models.trend.states": ["models.degradation.linear_trend.states"],
    "models.trend.tracks": ["models.degradation.linear_trend.unit_series"],
    "models.trend.traits": ["models.degradation.linear_trend.margin_features"],
    "models.trend_point": ["models.degradation.linear_trend.point"],
    "models.trend_series": ["models.degradation.linear_trend.unit_series"],
    "models.trend_states": ["models.degradation.linear_trend.states"],
    "models.wear": ["models.degradation.wear_curve"],
    "models.wear.curve": ["models.degradation.wear_curve.curve"],
    "models.wear.doubts": ["models.degradation.wear_curve.fit_warnings"],
    "models.wear.graph": ["models.degradation.wear_curve.graph"],
    "models.wear.model": ["models.degradation.wear_curve.model"],
    "models.wear.new_unit": ["models.degradation.wear_curve.new_unit"],
    "models.wear.own_curve": ["models.degradation.wear_curve.unit_fit"],
    "models.wear.posterior": ["models.degradation.wear_curve.posterior"],
    "models.weibull": ["models.lifetime.weibull"],
    "notes": ["common.notes"],
    "numerics.age_alone": ["numerics.age_baseline"],
    "numerics.forms": ["numerics.parametric"],
    "numerics.hazards": ["numerics.power_law"],
    "numerics.kalman": ["models.degradation.linear_trend.kalman"],
    "numerics.laws": ["numerics.distributions", "numerics.derived"],
    "numerics.passage": ["models.degradation.linear_trend.first_passage"],
    "numerics.phases": ["decisions.module_policy.phases"],
    "numerics.pool": ["decisions.fleet_schedule.pool"],
    "numerics.survival": ["numerics.nonparametric"],
    "numerics.wear_paths": ["models.degradation.sensor_paths.paths"],
    "progress": ["common.progress"],
    "report.prose": [],
    "sources": ["common.source_hashes"],
    "study.ahead": ["study.precompile"],
}

# Released functions and classes, with their present names.
RENAMED = {
    "Law": "Distribution",
    "SciPyLaw": "SciPyDistribution",
    "Given": "Conditional",
    "Goodness": "KolmogorovSmirnov",
    "Strand": "PosteriorSource",
    "Picture": "PlotFigure",
    "picture": "result_figure",
    "fit_picture": "fit_figure",
}

# Released methods and attributes, with their present names, by the class that introduces them.
RENAMED_MEMBERS = {
    "Life": {
        "hazards": "cumulative_hazard",
        "times": "inverse_cumulative_hazard",
        "laws": "distributions",
        "strands": "posterior_sources",
        "kinship": "parameter_groups",
        "is_thin": "has_few_draws",
    },
    "Distribution": {"hazard": "cumulative_hazard"},
    "Fit": {"health": "diagnostics"},
    "Description": {"doubts": "fit_warnings", "other_forms": "alternative_models"},
    "TrendSettings": {"tracks": "series_by_unit"},
    "Calendar": {"unread": "days_flown_since_read"},
    "PHPO": {"law": "distribution"},
    "LifeModel": {"row_law": "row_distribution"},
}

# Released captions in the results' `tables()`, with the present ones.
RENAMED_CAPTIONS = {
    "Trust in the readings": "Weight given to the readings",
    "Engines whose cover fails": "Engines with no spare in time",
    "Wild readings": "Outliers",
    "Failures by the oldest age that removing a mode would spare": "Failures prevented by eliminating each mode",
}
PREFIX = "bayes_engine."


class Captioned(dict):
    """Tables by caption, which are also found under their released captions."""

    def __missing__(self, caption: str) -> object:
        if RENAMED_CAPTIONS.get(caption) not in self.keys():
            raise KeyError(caption)
        return self[RENAMED_CAPTIONS[caption]]

    def __contains__(self, caption: object) -> bool:
        return caption in self.keys() or RENAMED_CAPTIONS.get(str(caption)) in self.keys()

    def get(self, caption: str, default: object = None) -> object:
        return self[caption] if caption in self else default  # noqa: SIM401


def _renamed_members(cls: type) -> dict[str, str]:
    ours = (base.__name__ for base in cls.__mro__ if base.__module__.startswith(PREFIX))
    return {old: new for name in ours for old, new in RENAMED_MEMBERS.get(name, {}).items()}


class ReleasedNames:
    """A base for the classes in `RENAMED_MEMBERS`, which makes each released name a synonym of the present one.

    A subclass may override either name. The package calls the present one, so an override is bound to both.
    """

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        fields = {name for base in cls.__mro__ for name in getattr(base, "__annotations__", ())}
        for old, new in _renamed_members(cls).items():
            if old in fields:  # a dataclass field keeps its name, and the present name is a property
                continue
            nearest: Mapping[str, object] = next(
                (vars(base) for base in cls.__mro__ if old in vars(base) or new in vars(base)), {}
            )
            if (old in nearest) != (new in nearest):
                for name in (old, new):
                    setattr(cls, name, nearest[old if old in nearest else new])

    def __dir__(self) -> Iterable[str]:
        return set(super().__dir__()) - _renamed_members(type(self)).keys()


def released_names(module: str, fallback: Callable[[str], object] | None = None) -> Callable[[str], object]:
    """Make the `__getattr__` of a module that held a name in `RENAMED`, or of a folder that held one in `MOVED`."""

    def find(name: str) -> object:
        contents = vars(sys.modules[module])
        if RENAMED.get(name) in contents:
            return contents[RENAMED[name]]
        if f"{module}.{name}".removeprefix(PREFIX) in MOVED:
            return import_module(f"{module}.{name}")
        if fallback is None:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return fallback(name)

    return find


class _Finder:
    """The import hook for the paths in `MOVED`. Each imports as a view of the modules that now hold its contents."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        own = name.removeprefix(PREFIX)
        if not name.startswith(PREFIX) or own not in MOVED:
            return None
        is_package = any(other.startswith(f"{own}.") for other in MOVED)
        return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]  # importlib.abc is slow to import

    def create_module(self, spec: ModuleSpec) -> None:
        """Let Python create an ordinary module."""

    def exec_module(self, module: ModuleType) -> None:
        contents = vars(module)
        for home in reversed(MOVED[module.__name__.removeprefix(PREFIX)]):
            found = vars(import_module(PREFIX + home))
            contents.update({name: value for name, value in found.items() if not name.startswith("__")})
        contents.update({old: contents[new] for old, new in RENAMED.items() if new in contents})
        contents["__getattr__"] = released_names(module.__name__)


def install() -> None:
    """Make the paths in `MOVED` importable."""
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.append(_Finder())
