"""Warnings that are given without being asked for."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_engine as be
from bayes_engine.inference.sampling import Sampling


def misfits(result):
    return [note for note in result.warnings if note.kind == "misfit"]


@pytest.mark.parametrize("name, advice", [("two_populations", "Mixture()"), ("weak_subpopulation", "immune=True")])
def test_a_misfit_warns_at_once_and_follows_the_fit(cases, name, advice, tmp_path):
    with pytest.warns(be.FitWarning, match="Weibull does not fit these records"):
        fit = be.Weibull().fit(cases / f"{name}.csv", progress=False)
    (note,) = misfits(be.replacement_interval(be.load(be.save(fit, tmp_path / "fit.nc")).accept_misfit().life(), 1, 5))
    assert advice in note and note.is_grave


@pytest.mark.parametrize("name, advice", [("inkjet_head", "CompetingModes"), ("more/turbine_device", "CompetingModes")])
def test_measured_misfits_warn(public, name, advice):
    assert advice in misfits(be.Weibull().fit(public / "field" / f"{name}.csv", progress=False))[0]


def test_every_life_model_is_tested(cases):
    table = pd.read_csv(cases / "two_populations.csv")
    table = table.assign(batch=np.arange(len(table)) % 3, mode="any")
    for model in (be.Lognormal(), be.RepairTime(), be.PHPO("batch"), be.CompetingModes()):
        assert misfits(model.fit(table, 300, 300, 2, progress=False)), model


@pytest.mark.slow
def test_a_true_weibull_is_seldom_rejected():
    rng = np.random.default_rng(0)
    warned = 0
    for seed in range(200):
        table = be.simulate.lives(rng.integers(15, 300), rng.uniform(0.6, 6), 100, rng.uniform(90, 300), seed)
        warned += len(misfits(be.Weibull().sample(be.read_lives(table), Sampling(200, 200, 2, seed))))
    assert warned <= 4


def test_a_b_life_well_before_the_first_failure_says_so(cases):
    life = be.Weibull().fit(cases / "failure_free_period.csv", progress=False).life()
    with pytest.warns(be.FitWarning, match=r"B1 lies well before the first failure \(2,060\).*depends on the model"):
        table = life.b_life([1, 50])
    assert len(table.attrs["warnings"]) == 1 and life.scaled(0.01).b_life(50).attrs["warnings"] == []


def test_plans_beyond_the_oldest_record_say_so():
    fit = be.Weibull().fit(be.simulate.lives(400, 3, 1000, 600), progress=False)
    life = fit.life()

    def beyond(decision):
        return [note.kind for note in decision.warnings] == ["extrapolation"]

    assert beyond(be.replacement_interval(life, 1, 2)) and not be.replacement_interval(life, 1, 12).warnings
    assert beyond(be.replacement_interval(life.scaled(0.1), 1, 2)) and beyond(be.replacement_interval(life, 1, 1))
    assert beyond(be.shop_visit(life.given(550), 0.3)) and not be.shop_visit(life.given(300), 0.03).warnings
    assert beyond(be.failure_forecast(life, [500] * 5, 100, 6)) and not be.failure_forecast(life, [50], 100, 3).warnings


@pytest.mark.parametrize("share", [0.05, 0.1, 0.12, 0.14, 0.2, 0.4])
def test_of_several_minima_the_lowest_is_found(share):
    from bayes_engine.numerics.mixtures import Mixture

    distribution = Mixture(
        2, np.full((2, 1, 1), 12.0), np.log([[[100]], [[250]]]), np.array([[[share]], [[1 - share]]])
    )
    ages = np.linspace(0.01, 400, 40_000)
    alive = share * stats.weibull_min.sf(ages, 12, scale=100) + (1 - share) * stats.weibull_min.sf(ages, 12, scale=250)
    cost = (10 - 9 * alive) / (0.01 * alive.cumsum())
    plan = be.replacement_interval(be.Life((distribution,), np.zeros((1, 1)), "new"), 1, 10)
    assert (plan.interval, plan.cost_rate) == pytest.approx((ages[cost.argmin()], cost.min()), rel=1e-3)
