"""`plot` draws on the user's axes just what it draws on its own."""

import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import stats

import bayes_engine as be
from bayes_engine.report import style

LIVES = {"E1": stats.norm(900, 100), "E2": stats.norm(1500, 150)}
RESULTS = {
    "life": lambda: be.as_life(stats.weibull_min(3, scale=1000)),
    "replacement": lambda: be.replacement_interval(stats.weibull_min(3, scale=1000), 1, 6),
    "visit": lambda: be.shop_visit(LIVES["E1"], 0.01, LIVES["E2"], 200),
    "schedule": lambda: be.fleet_schedule(LIVES, 300, 1, 0.01),
    "zone": lambda: be.critical_zone(LIVES, 1000),
    "forecast": lambda: be.failure_forecast(stats.weibull_min(3, scale=1000), [100, 800], 100, 4),
}


def contents(ax):
    return len(ax.lines), len(ax.collections), len(ax.patches), ax.get_xlabel(), ax.get_ylabel(), ax.get_xscale()


def assert_draws_the_same_on_given_axes(thing):
    own = [ax for ax in be.plot(thing).axes if ax.get_subplotspec() and ax.get_label() != "<colorbar>"]
    panels = {ax.get_subplotspec().num1: ax for ax in reversed(own)}  # a twin shares its panel's place
    figure = Figure()
    untouched, *given = figure.subplots(len(panels) + 1)
    assert be.plot(thing, ax=given[0] if len(given) == 1 else given) is figure
    assert [contents(ax) for ax in given] == [contents(panels[place]) for place in sorted(panels)]
    assert not untouched.has_data()


@pytest.mark.slow
def test_a_fit(any_fit):
    assert_draws_the_same_on_given_axes(any_fit)


@pytest.mark.parametrize("name", RESULTS)
def test_a_result(name):
    assert_draws_the_same_on_given_axes(RESULTS[name]())


def test_the_wrong_number_of_axes_is_refused_with_the_right_one():
    ax, schedule = Figure().subplots(), RESULTS["schedule"]()
    with pytest.raises(be.DataError, match="has 2 panels, and ax has 1"):
        be.plot(schedule, ax=ax)
    assert not ax.has_data()
    assert be.plot(schedule, ax=[ax, None]).axes == [ax] and ax.has_data()
    with pytest.raises(be.DataError, match="must be a Matplotlib Axes"):
        be.plot(schedule, ax="left")


def test_an_option_that_a_plot_does_not_take_is_named(fits):
    for thing in (RESULTS["schedule"](), fits("Weibull"), fits("EngineMargin")):
        with pytest.raises(be.DataError, match="does not take colour="):
            be.plot(thing, colour="red")


def test_a_title_and_an_axis_label_stay_inside_the_figure_beside_long_names():
    figure, (ax,) = style.panels(2.5)
    style.by_unit(ax, ["Weibull", "WeibullMixture(parts=1, immune=True), all ages"])
    words = "Between 281,000 and 506,000 cycles, 15,786 units cost $8 to $9 each"
    style.label(ax, words, words, "")
    figure.draw_without_rendering()
    boxes = [own.get_window_extent() for own in figure.findobj(Text) if own.get_text().startswith("Between")]
    assert len(boxes) == 2 and all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
