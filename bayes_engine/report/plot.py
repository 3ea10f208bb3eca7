"""The function `plot`, and the figure for each kind of result. Register more with `result_figure` or `fit_figure`."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Mapping, Sequence
from functools import singledispatch

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_engine.checks.backtest import AgeBacktest, ReadingsBacktest
from bayes_engine.checks.calibration import Calibration
from bayes_engine.checks.loo import Comparison
from bayes_engine.checks.policy import PolicyBacktest
from bayes_engine.checks.review import Review
from bayes_engine.checks.scoring import History, Scores
from bayes_engine.common.display import Reportable
from bayes_engine.common.errors import DataError, choice
from bayes_engine.common.notes import Note
from bayes_engine.data.recurrences import Recurrences
from bayes_engine.decisions.condition_based import ConditionBasedReplacement
from bayes_engine.decisions.control_limits import ControlLimits
from bayes_engine.decisions.critical_zone import CriticalZone
from bayes_engine.decisions.failure_forecast import FailureForecast
from bayes_engine.decisions.fleet_forecast import FleetForecast
from bayes_engine.decisions.fleet_schedule import FleetSchedule
from bayes_engine.decisions.information import ValueOfInformation
from bayes_engine.decisions.lifecycle import LifecyclePlan
from bayes_engine.decisions.module_policy import ModulePlan
from bayes_engine.decisions.replacement import Overhaul, Replacement
from bayes_engine.decisions.shop_visit import Replay, ShopVisit
from bayes_engine.fleet.fleet import Fleet
from bayes_engine.inference.model import Fit
from bayes_engine.inference.prior_predictive import PriorPredictive
from bayes_engine.life import Life
from bayes_engine.models.nonparametric import StepEstimate, mean_cumulative_function
from bayes_engine.report import (
    check_plots,
    curve_plots,
    decision_plots,
    fleet_plots,
    fonts,
    information_plots,
    life_plots,
    policy_plots,
    predictive_plots,
    review_plots,
    style,
    together,
)
from bayes_engine.report.fit_plots import fit_figure

CHECK_FIGURES: dict[str, Callable[..., Figure]] = {
    "prior": review_plots.prior,
    "predictive": predictive_plots.of_fit,
    "pairs": review_plots.pairs,
    "ranks": review_plots.ranks,
    "energy": review_plots.energy,
    "sensitivity": review_plots.power_scaling,
    "loo": review_plots.left_out,
}


@singledispatch
def result_figure(thing: object, **options: object) -> Figure:
    """Draw the figure of a result, chosen by its type.

    ``result_figure.register`` adds a figure for a result of your own, which `plot` and `report` then use.

    Parameters
    ----------
    thing : object
        The result.
    **options : dict
        The options that were passed to `plot`.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    raise DataError(f"There is no plot for a {type(thing).__name__}. Pass a fit, a life, a decision or a review.")


@result_figure.register
def _of_fit(fit: Fit, **options: object) -> Figure:
    if (kind := options.get("kind")) is not None:
        choice("kind", str(kind).replace(" ", "_"), (*CHECK_FIGURES, *curve_plots.KINDS))
    if kind in CHECK_FIGURES:
        return CHECK_FIGURES[str(kind)](fit, **{name: value for name, value in options.items() if name != "kind"})
    if kind is not None:
        return curve_plots.of_fit(fit, **options)  # type: ignore[arg-type]
    return fit_figure(fit.model, fit, **options)


for several in (list, tuple, dict):
    result_figure.register(several, together.figure_of)
result_figure.register(PriorPredictive, predictive_plots.of_prior)
result_figure.register(Life, life_plots.life)
result_figure.register(Replacement, decision_plots.replacement)
result_figure.register(Overhaul, decision_plots.overhaul)
result_figure.register(StepEstimate, curve_plots.step_estimate)
result_figure.register(Recurrences, lambda log: curve_plots.step_estimate(mean_cumulative_function(log)))
result_figure.register(ShopVisit, decision_plots.shop_visit)
result_figure.register(Replay, decision_plots.replay)
result_figure.register(ControlLimits, decision_plots.control_limits)
result_figure.register(ModulePlan, decision_plots.modules)
result_figure.register(CriticalZone, decision_plots.critical_zone)
result_figure.register(ConditionBasedReplacement, policy_plots.choices)
result_figure.register(PolicyBacktest, policy_plots.replayed)
result_figure.register(FleetSchedule, decision_plots.fleet)
result_figure.register(FailureForecast, decision_plots.forecast)
result_figure.register(Fleet, fleet_plots.history)
result_figure.register(FleetForecast, fleet_plots.next_removals)
result_figure.register(LifecyclePlan, fleet_plots.priced_plan)
result_figure.register(ValueOfInformation, information_plots.value_of_information)
result_figure.register(Review, check_plots.review)
result_figure.register(Calibration, check_plots.calibration)
result_figure.register(AgeBacktest, check_plots.age_backtest)
result_figure.register(ReadingsBacktest, check_plots.readings_backtest)
result_figure.register(Comparison, check_plots.comparison)
result_figure.register(Scores, check_plots.scores)
result_figure.register(History, check_plots.history)


def plotter(thing: object) -> Callable[..., Figure] | None:
    """The function that draws this kind of thing, if there is one."""
    draw = result_figure.dispatch(type(thing))
    return None if draw is result_figure.dispatch(object) else draw


def _draw(thing: object, options: Mapping[str, object]) -> Figure:
    """Options pass through several functions before one refuses them, so their signatures cannot be checked first."""
    try:
        return result_figure(thing, **options)
    except TypeError as error:
        for name in options:
            if f"unexpected keyword argument '{name}'" in str(error):
                raise DataError(f"This plot does not take {name}=. help(be.plot) lists the options.") from error
        raise


def _show_grave_warning(thing: object, figure: Figure, on: Axes | None) -> None:
    """It heads the package's own figure. On the user's, which may hold other plots, it stays inside the first panel."""
    each = together.named(thing) if isinstance(thing, list | tuple | dict) else {"": thing}
    grave = [
        f"{name}: " * bool(name) + text
        for name, one in each.items()
        for text in getattr(one, "warnings", ())
        if Note.of(text).is_grave
    ]
    if not grave:
        return
    text = style.text(f"Warning: {grave[0]}")
    if on is None:
        figure.suptitle(textwrap.fill(text, 88), color=style.RED, fontsize=9)
    else:
        letters = max(int(16 * on.bbox.width / figure.dpi), 20)  # about 16 to the inch
        box = {"facecolor": "white", "alpha": 0.8, "edgecolor": "none"}
        place = {"transform": on.transAxes, "ha": "center", "va": "top", "zorder": 10}
        on.text(0.5, 0.98, textwrap.fill(text, letters), color=style.RED, fontsize=8, bbox=box, **place)


def plot(
    thing: Reportable | Sequence[Reportable] | Mapping[str, Reportable],
    *,
    ax: style.AxesLike | None = None,
    **options: object,
) -> Figure:
    """Plot a fleet, a fit, a life, a decision, a review or a score.

    Any grave warning about the result is written on the plot.

    Parameters
    ----------
    thing : Fleet, Fit, Life, result, or a list or dict of them
        What to plot. Several fits or lives, or several decisions of one kind, share the same axes. A dict names them.
    ax : matplotlib.axes.Axes or sequence of Axes, optional
        The axes to draw on: one Axes for a plot with one panel, and otherwise one for each panel from the top down.
        None in the sequence leaves that panel out. By default a new figure is made, without using pyplot.
    **options : dict
        For a fit to life data, ``kind=`` draws the "survival", "hazard", "cumulative_hazard" or "cumulative_incidence",
        as the posterior band over the matching estimate without a model, and ``by=`` names the column of groups. For an
        `AFT` fit, ``covariate=`` chooses the horizontal axis. For a fit to readings, ``unit=`` chooses the engine and
        ``data=`` gives later readings. For an `EngineMargin` fit, ``washes=`` gives the future washes. For a shop visit
        or a fleet schedule, ``calendar=`` adds dates. For a fleet, ``engines=`` lists those to show.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. Its ``savefig`` method writes it to a file.

    Raises
    ------
    DataError
        If `ax` does not have one entry for each panel. The message gives their number. Also if this plot does not take
        one of the options.

    Notes
    -----
    For any fit, ``kind=`` also draws the picture of one of the checks of `diagnose`.

    =================  ==============================================================================================
    kind               picture
    =================  ==============================================================================================
    ``"prior"``        each parameter's prior against its posterior
    ``"predictive"``   the records against replicates from the prior and the posterior, with the records' censoring
    ``"pairs"``        parameters against one another, with the divergences marked
    ``"ranks"``        the ranks by chain, in the envelope of chains that agree
    ``"energy"``       the energy against its steps
    ``"sensitivity"``  the posterior with the prior, and with the likelihood, raised to a power
    ``"loo"``          each record's influence, marked where its Pareto k is too high
    =================  ==============================================================================================

    Those of parameters show the three that matter most to the check, and ``parameters=`` names others. For a
    `ModelAverage` they show one member, which ``member=`` names. "pairs" and "sensitivity" take no `ax`.

    These plots have one panel: any kind of curve, several things together, an estimate
    without a model, a fleet and its forecast, a `Weibull`
    or `RepairTime` fit, a life, a replacement interval, a replay, a critical zone, a replacement on condition, a
    calibration, a comparison of models and a history. A `LinearTrend` or `SensorPaths` fit has one for each unit shown,
    and a backtest of life data has one for each stopping age. A shop visit with costs has three, and so has the replay
    of a policy at several intervals. Most others have two.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from scipy import stats
    >>> plan = be.replacement_interval(stats.weibull_min(3, scale=1000), planned_cost=1, failure_cost=10)
    >>> len(be.plot(plan).axes)
    1

    To put two plots side by side:

    >>> left, right = Figure().subplots(1, 2)
    >>> figure = be.plot(plan, ax=left)
    >>> figure = be.plot(be.as_life(stats.weibull_min(3, scale=1000)), ax=right)
    """
    with np.errstate(all="ignore"), style.drawing_on(ax) as axes:
        figure = _draw(thing, options)
    if axes and figure is not style.root_figure(axes[0]):
        raise DataError(f"The plot of a {type(thing).__name__} makes its own figure, so it cannot take ax=.")
    _show_grave_warning(thing, figure, axes[0] if axes else None)
    for artist in axes or [figure]:
        fonts.add_fallback_fonts(artist)
    return figure
