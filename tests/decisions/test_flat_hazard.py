import numpy as np
import pytest
from scipy import stats

import bayes_engine as be

MARGINS = {f"E{j}": stats.norm(2500 + 2000 * j, 200) for j in range(6)}


def warned(decision):
    return [note for note in decision.warnings if "would not lower it" in note]


def test_a_schedule_keeps_its_dates_and_names_the_cause_that_no_visit_lowers():
    life = be.earliest({"margin": MARGINS | {"worn": stats.norm(600, 50)}, "bird strike": stats.expon(scale=30_000)})
    plan = be.fleet_schedule(life, 10, 7, 0.05)
    (note,) = warned(plan)
    assert "“bird strike”" in note and set(note.units) == set(MARGINS) and plan.visits["by_risk"].max() == 1538
    assert be.engine_plan(plan).rows["warnings"].str.contains("bird strike").sum() == 6
    assert set(warned(be.fleet_schedule(life, 10, 7, 0.05, horizon=700))[0].units) == set(MARGINS)


@pytest.mark.parametrize("age", [0, 4000])
@pytest.mark.parametrize(
    ("shapes", "is_warned"), [((0.7, 0.9), True), ((1, 1), True), ((0.8, 1.6), True), ((2, 4), False)]
)
def test_only_a_hazard_that_clearly_rises_is_lowered(weibull_draws, shapes, is_warned, age):
    life = weibull_draws(np.linspace(*shapes, 50), 30_000).given(age, in_data=True)
    calendar = be.Calendar("2026-01-05", 5, read_on={"A": "2025-12-20"})
    assert bool(warned(be.shop_visit(life, 0.05))) == is_warned
    assert bool(warned(be.fleet_schedule({"A": life}, 10, 1, 0.05, calendar=calendar))) == is_warned


def test_simulated_times_a_replacement_age_and_a_limit():
    rng = np.random.default_rng(0)
    assert warned(be.shop_visit(be.Life.from_samples(rng.exponential(9000, 20_000)), 0.3))
    assert not warned(be.shop_visit(be.Life.from_samples(9000 * rng.weibull(3, 20_000)), 0.3))
    assert warned(be.replacement_interval(stats.expon(), 1, 5, max_risk=0.1))
    assert not warned(be.shop_visit(be.earliest({"LLP": 500, "bird strike": stats.expon(scale=30_000)}), 0.05))
