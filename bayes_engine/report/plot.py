"""`plot`: the picture that belongs to each kind of result. `picture.register` and `fit_picture.register` add more."""

from __future__ import annotations

import textwrap
from collections.abc import Callable
from functools import singledispatch

import numpy as np

from bayes_engine.checks.backtest import AgeBacktest, ReadingsBacktest
from bayes_engine.checks.calibration import Calibration
from bayes_engine.checks.loo import Comparison
from bayes_engine.checks.review import Review
from bayes_engine.checks.scoring import History, Scores
from bayes_engine.decisions.control_limits import ControlLimits
from bayes_engine.decisions.critical_zone import CriticalZone
from bayes_engine.decisions.failure_forecast import FailureForecast
from bayes_engine.decisions.fleet_schedule import FleetSchedule
from bayes_engine.decisions.module_policy import ModulePlan
from bayes_engine.decisions.replacement import Replacement
from bayes_engine.decisions.shop_visit import Replay, ShopVisit
from bayes_engine.display import Reportable
from bayes_engine.errors import DataError
from bayes_engine.inference.fit import Fit
from bayes_engine.life import Life
from bayes_engine.notes import Note
from bayes_engine.report import check_plots, decision_plots, fonts, life_plots, style
from bayes_engine.report.fit_plots import fit_picture
from bayes_engine.report.style import Picture


@singledispatch
def picture(thing: object, **options: object) -> Picture:
    """The picture of a result, by its type."""
    raise DataError(f"There is no plot for a {type(thing).__name__}. Pass a fit, a life, a decision or a review.")


@picture.register
def _of_fit(fit: Fit, **options: object) -> Picture:
    return fit_picture(fit.model, fit, **options)


picture.register(Life, life_plots.life)
picture.register(Replacement, decision_plots.replacement)
picture.register(ShopVisit, decision_plots.shop_visit)
picture.register(Replay, decision_plots.replay)
picture.register(ControlLimits, decision_plots.control_limits)
picture.register(ModulePlan, decision_plots.modules)
picture.register(CriticalZone, decision_plots.critical_zone)
picture.register(FleetSchedule, decision_plots.fleet)
picture.register(FailureForecast, decision_plots.forecast)
picture.register(Review, check_plots.review)
picture.register(Calibration, check_plots.calibration)
picture.register(AgeBacktest, check_plots.age_backtest)
picture.register(ReadingsBacktest, check_plots.readings_backtest)
picture.register(Comparison, check_plots.comparison)
picture.register(Scores, check_plots.scores)
picture.register(History, check_plots.history)


def plotter(thing: object) -> Callable[..., Picture] | None:
    """The function that draws this kind of thing, if there is one."""
    draw = picture.dispatch(type(thing))
    return None if draw is picture.dispatch(object) else draw


def plot(thing: Reportable, **options: object) -> Picture:
    """A Matplotlib figure of a fit, life, decision, review or score.

    For a fit of readings, `unit=` and `data=` choose the engine; for an `EngineMargin`, `washes=` its schedule.
    """
    with np.errstate(all="ignore"):
        figure = picture(thing, **options)
    if grave := [text for text in getattr(thing, "warnings", ()) if Note.of(text).is_grave]:
        figure.suptitle(textwrap.fill(style.text(f"Warning: {grave[0]}"), 88), color=style.RED, fontsize=9)
    return fonts.cover(figure)
