"""Every pair of model and decision, against the table in the guide."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_engine as be
from bayes_engine import catalogue

GUIDE = (Path(__file__).parents[1] / "docs" / "guide.md").read_text(encoding="utf-8")
TABLE = [
    [cell.strip() for cell in line.split("|")[1:-1]]
    for line in GUIDE.split("<!-- pairs -->")[1].split("\n\n")[0].strip().splitlines()
]
CELLS = {
    (model, decision): cell
    for row in TABLE[2:]
    for model in re.findall(r"`(\w+)`", row[0])
    for head, cell in zip(TABLE[0][1:], row[1:])
    for decision in re.findall(r"`(\w+)`", head)
}
DECIDE = {
    "replacement_interval": lambda life, t: be.replacement_interval(life, 1, 10).cost_rate,
    "failure_forecast": lambda life, t: be.failure_forecast(life, [0, t / 4], t / 4, 8, scenarios=500).expected,
    "module_policy": lambda life, t: (
        be.module_policy(
            be.read_parts({"part": ["a"], "limit": 2 * t, "age": 0, "cost": 1}, time_unit=life.time_unit),
            2 * t,
            1,
            lives={"a": life},
            failure_cost=5,
            phase=t / 4,
            draws=5,
        ).expected_cost
    ),
    "shop_visit": lambda life, t: be.shop_visit(life, 0.3).cycles,
    "critical_zone": lambda life, t: be.critical_zone(life, t).probability.item(),
    "fleet_schedule": lambda life, t: be.fleet_schedule(life, t / 9, 1, 0.3, 0.9).visits["time"].item(),
}
SLOW = ("replacement_interval", "module_policy")  # these take up to half a minute for a model


@pytest.fixture(scope="module")
def pooled():
    starts, slopes = np.random.default_rng(0).normal((40, -0.02), (3, 0.002), (12, 2)).T
    table = be.simulate.margins([1000] * 12, starts, slopes, 2.0, 0.01, 0.0).query("cycles % 10 == 0")
    return be.LinearTrend(pooled=True).fit(table, draws=500, progress=False)


def test_the_table_has_every_pair():
    assert set(CELLS) == {(model, decision) for model in catalogue.MODELS for decision in [*DECIDE, "control_limits"]}


@pytest.mark.parametrize(
    ("model", "decision"),
    [
        pytest.param(*pair, marks=[pytest.mark.slow] * (pair[1] in SLOW and pair[0] != "Weibull"))
        for pair in CELLS
        if pair[1] in DECIDE
    ],
)
def test_a_model_feeds_a_decision_as_the_table_says(model, decision, fits, pooled):
    fit = pooled if model == "LinearTrend" else fits(model)
    fit = fit.accept_misfit() if model == "PHPO" else fit  # the example's covariates are not fixed
    call = re.search(r"`(.*?)`", CELLS[model, decision])[1]
    life = fit.new_life() if call == "new_life()" else fit.life()
    life = life[life.predictive.ppf(0.3).idxmax().item()] if life.units else life
    life = life.given(float(life.predictive.ppf(0.02))) if call == "life().given(age)" else life
    assert 0 < DECIDE[decision](life, float(f"{life.predictive.ppf(0.3).item():.2g}")) < np.inf


def test_only_phpo_has_control_limits(any_fit):
    if CELLS[type(any_fit.model).__name__, "control_limits"] == "no":
        with pytest.raises(be.DataError, match="PHPO"):
            be.control_limits(any_fit, pd.DataFrame({"time": [1.0]}))
    else:
        rows = any_fit.data.others[:3].assign(time=any_fit.data.last[:3].clip(1))
        assert len(be.control_limits(any_fit, rows).zones) == 3


def covered(life, lives):
    """The share of lives in the 90% interval; and the median and the mean, over theirs."""
    low, middle, high = life.predictive.ppf([0.05, 0.5, 0.95]).values
    return np.mean((low < lives) & (lives < high)), middle / np.median(lives), life.predictive.mean() / np.mean(lives)


def test_a_pooled_trends_new_life_is_that_of_new_units(pooled):
    starts, slopes = np.random.default_rng(1).normal((40, 0.02), (3, 0.002), (5000, 2)).T
    inside, median, mean = covered(pooled.new_life(), starts / slopes)
    assert 0.85 < inside < 0.995 and median == pytest.approx(1, abs=0.08) and mean == pytest.approx(1, abs=0.1)
    assert np.ptp(pooled.new_life().point().predictive.ppf([0.05, 0.95]).values) > 0


def test_a_wear_curves_new_life_matches_simulated_curves(fits):
    fit, rng = fits("WearCurve"), np.random.default_rng(0)
    life = fit.new_life()
    fleet = replace(fit.estimates, values={name: fit.estimates[name] for name in fit.model.shown})
    fleet = fleet.take(np.repeat(life.provenance.draws, 2500))
    own = fit.model.complete(fleet, rng)
    rise, bend = own["rise"][:, 0], own["bend"][:, 0]
    needed = (1.6 - rng.normal(fleet["fleet_start"], fleet["start_sd"])) / rise
    with np.errstate(divide="ignore"):
        lives = fit.learned["reference"] * np.log1p(np.maximum(needed * np.expm1(bend), -1)) / bend
    risks = np.array([0.005, 0.1, 0.5, 0.9])
    np.testing.assert_allclose(life.predictive.cdf(np.quantile(lives, risks)), risks, rtol=0.1)


def test_sensor_paths_new_life_is_that_of_the_training_engines(fits):
    fit = fits("SensorPaths")
    inside, median, mean = covered(fit.new_life(), fit.data.ages[list(fit.data.failed)].to_numpy())
    assert inside > 0.8 and median == pytest.approx(1, abs=0.1) and mean == pytest.approx(1, abs=0.1)
    np.testing.assert_allclose(fit.new_life().predictive.cdf(fit.new_life().predictive.ppf([1e-6, 0.9])), [1e-6, 0.9])


def test_a_fit_with_no_fleet_level_says_what_to_do(fits):
    with pytest.raises(be.DataError, match="pooled=True"):
        fits("LinearTrend").new_life()
    with pytest.raises(be.DataError, match=r"new_life\(\)"):
        be.replacement_interval(fits("WearCurve").life()["E01"], 1, 10)
