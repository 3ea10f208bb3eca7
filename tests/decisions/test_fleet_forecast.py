"""A `FleetForecast` from lives of one's own."""

import numpy as np
import pytest
from scipy import stats

import bayes_engine as be

PARTS = {"part": ["disc"], "limit": [20_000], "age": [17_000], "cost": [1]}


def test_the_causes_compete_as_the_closed_form_says():
    damage = stats.weibull_min(2, scale=10_000)
    forecast = be.FleetForecast(
        margin={"A": stats.expon(scale=4000), "B": 9000, "C": 9000},
        damage=damage,
        ages={"A": 0, "B": 5000, "C": 0},
        parts=dict.fromkeys("ABC", PARTS),
        spares=["C"],
    )
    assert forecast.life.units == ("A", "B")
    expected = [np.exp(-0.5) * damage.sf(2000), damage.sf(7000) / damage.sf(5000)]
    np.testing.assert_allclose(forecast.life.predictive.sf(2000), expected)
    row = forecast.to_frame().loc["B"]
    assert row["95%"] == pytest.approx(3000) and row["a part's limit"] == pytest.approx(
        damage.sf(8000) / damage.sf(5000), abs=1e-3
    )
    assert "A is likely to come off first" in repr(forecast) and be.plot(forecast).axes


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"margin": {"A": 1, "B": 2}, "parts": {"A": PARTS}}, "parts lacks the engine B"),
        ({"margin": {"A": 1}, "spares": ["Z"]}, "spares names Z"),
        ({"margin": {"A": 1}, "spares": -1}, "at least 0"),
        ({"margin": {"A": 1}, "spares": ["A"], "in_shop": {"A": 3}}, "both spare and in the shop"),
        ({"damage": be.as_life(5, "now")}, "counts from now"),
    ],
)
def test_arguments_that_do_not_go_together_are_refused(arguments, said):
    with pytest.raises(be.DataError, match=said):
        be.FleetForecast(**arguments)


def test_a_schedule_names_what_the_forecast_lacks():
    with pytest.raises(be.DataError, match="needs repair_time"):
        be.fleet_schedule(be.FleetForecast(margin={"A": 900}, spares=1), max_risk=0.1)
