"""`plot`: the picture that belongs to each kind of result."""

from __future__ import annotations

import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np

from bayes_engine.errors import DataError
from bayes_engine.inference.fit import Fit
from bayes_engine.report import check_plots, decision_plots, fit_plots, fonts, style

PLOTS: dict[str, Callable[..., style.Picture]] = {  # by the name of the result's class, or of a fit's model
    "Weibull": fit_plots.weibull,
    "PHPO": fit_plots.regression,
    "RepairTime": fit_plots.repair,
    "LinearTrend": fit_plots.signal,
    "WearCurve": fit_plots.signal,
    "SensorPaths": fit_plots.health,
    "Life": fit_plots.life,
    "Replacement": decision_plots.replacement,
    "ShopVisit": decision_plots.shop_visit,
    "Replay": decision_plots.replay,
    "ControlLimits": decision_plots.control_limits,
    "ModulePlan": decision_plots.modules,
    "CriticalZone": decision_plots.critical_zone,
    "FleetSchedule": decision_plots.fleet,
    "FailureForecast": decision_plots.forecast,
    "Review": check_plots.review,
    "Calibration": check_plots.calibration,
    "Comparison": check_plots.comparison,
    "Scores": check_plots.scores,
    "History": check_plots.history,
}


def plotter(thing: Any) -> Callable[..., style.Picture] | None:
    """The function that draws this kind of thing, if there is one."""
    kinds = type(thing.model if isinstance(thing, Fit) else thing).__mro__
    return next((PLOTS[kind.__name__] for kind in kinds if kind.__name__ in PLOTS), None)


def plot(thing: Any, **options: Any) -> style.Picture:
    """A Matplotlib figure of a fit, life, decision, review or score. For a fit of readings, `unit=` and `data=`
    choose the engine."""
    if (draw := plotter(thing)) is None:
        raise DataError(f"There is no plot for a {type(thing).__name__}. Pass a fit, a life, a decision or a review.")
    with np.errstate(all="ignore"):
        figure = draw(thing, **options)
    if failed := [text for text in getattr(thing, "warnings", ()) if "do not rely" in text]:
        figure.suptitle(textwrap.fill(style.text(f"Warning: {failed[0]}"), 88), color=style.RED, fontsize=9)
    return fonts.cover(figure)
