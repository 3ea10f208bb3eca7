import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayes_engine as be
from bayes_engine.life import Life
from bayes_engine.models.degradation.linear_trend.first_passage import FirstPassage
from bayes_engine.numerics.distributions import PowerLaw


def random_life(seed):
    rng = np.random.default_rng(seed)
    shape, scale = rng.lognormal(rng.normal(0.5, 0.5), 0.3, (30, 1)), rng.lognormal(rng.normal(4, 3), 0.5, (30, 1))
    typical = float(np.median(scale))
    states = np.tile([10, -10 / typical, 1, 0, 4 / typical**2, 4 / typical, 0], (30, 1)) * rng.lognormal(
        0, 0.2, (30, 7)
    )
    laws = [PowerLaw(-shape * np.log(scale), shape, c) for c in (None, rng.random((30, 1)))] + [
        FirstPassage(states, 100 * typical)
    ]
    life = Life((laws[seed % 3],), np.zeros((30, 1)), "new") if seed % 4 else be.as_life(stats.gamma(3, scale=typical))
    return life.given(typical * rng.random() / 2) if seed % 5 < 2 else life


@pytest.mark.parametrize("seed", range(24))
def test_properties_of_any_life(seed):
    life, q = random_life(seed), np.array([1e-4, 0.05, 0.5, 0.9])
    times = life.predictive.ppf(q).values
    values = life.cdf(np.append([-1, 0], np.geomspace(times[0] / 100, times[-1] * 100, 200))).values
    assert values.min() >= 0 and values.max() <= 1 and (np.diff(values) >= -1e-12).all()
    np.testing.assert_allclose(life.predictive.cdf(times), q, rtol=1e-6)
    np.testing.assert_allclose(
        -np.expm1(-life.cumulative_hazard(life.ppf(q[1:3]).values)), np.tile(q[1:3], (life.size, 1)), rtol=1e-6
    )
    np.testing.assert_allclose(life.scaled(24).predictive.ppf(q), 24 * times, rtol=1e-8)
    grid = np.linspace(0, times[-1], 4001)
    assert float(life.predictive.mean(limit=times[-1])) == pytest.approx(
        integrate.simpson(life.predictive.sf(grid), x=grid), rel=2e-3
    )
    capped = life.limited(times[2]).predictive
    assert float(capped.cdf(times[2])) == pytest.approx(1) and float(capped.ppf(0.9)) == times[2]
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(life)).cdf(times), life.cdf(times))


def test_given_reweights_by_the_chance_of_getting_there(weibull_draws):
    life = weibull_draws(1.0, [100, 1000])
    alive, risk = np.exp(-200 / np.array([100, 1000])), -np.expm1(-50 / np.array([100, 1000]))
    assert float(life.given(200).predictive.cdf(50)) == pytest.approx(alive @ risk / alive.sum())
    assert float(life.given(200, in_data=True).predictive.cdf(50)) == pytest.approx(risk.mean())
    assert (life.origin, life.given(200).origin) == ("new", "now")


def test_an_engine_at_twice_the_scale_has_a_finite_life(weibull_draws):
    median = float(weibull_draws(12.0, 1000).given(2000).predictive.ppf(0.5))
    assert median == pytest.approx(1000 * (2**12 + np.log(2)) ** (1 / 12) - 2000)


def test_the_mean_is_infinite_where_beta_is_at_most_c():
    distribution = PowerLaw(np.zeros((3, 1)), np.array([[3.0], [0.9], [2.0]]), np.array([[1.0], [1.0], [1e-100]]))
    np.testing.assert_allclose(
        Life((distribution,), np.zeros((3, 1)), "new").mean(),
        [stats.fisk(3).mean(), np.inf, stats.weibull_min(2).mean()],
        rtol=1e-6,
    )


def test_units_and_labels(weibull_draws):
    life = weibull_draws([2, 3], 1000).given({"00123": 100, 7: 500})
    assert life.cdf([1, 2, 3]).dims == ("sample", "unit", "time") and life.predictive.ppf(0.5).dims == ("unit",)
    assert (
        float(life[7].predictive.ppf(0.5))
        == float(life.predictive.ppf(0.5).sel(unit="7"))
        < float(life["00123"].predictive.ppf(0.5))
    )
    assert weibull_draws(2, 1000).b_life(10).loc["B10", "median"] == pytest.approx(1000 * (-np.log(0.9)) ** 0.5)
    with pytest.raises(be.DataError, match="Did you mean '00123'"):
        life["123"]


def test_the_wrong_origin_or_unit_is_refused_with_a_remedy(weibull_draws):
    new = weibull_draws(2, 1000)
    for decide in (
        lambda: be.shop_visit(new, 0.01),
        lambda: be.critical_zone(new),
        lambda: be.fleet_schedule(new, 100, 1, 0.01),
    ):
        with pytest.raises(be.DataError, match=r"given\(age\)"):
            decide()
    for decide in (lambda now: be.replacement_interval(now, 1, 5), lambda now: be.failure_forecast(now, [0], 1, 1)):
        with pytest.raises(be.DataError, match="from new"):
            decide(new.given(10))
    now = new.scaled(1, "cycles").given(10)
    with pytest.raises(be.DataError, match="cycles and days.*scaled"):
        be.shop_visit(now, 0.01, now, new.scaled(1, "days"))
    with pytest.raises(be.DataError, match="reaches age"):
        new.limited(100).given(200)


def test_units_that_share_parameters_are_all_evidence(weibull_draws):
    life, scales, ages = weibull_draws(2.0, [500, 3000]), np.array([500, 3000]), {"a": 100, "b": 400, "c": 500}
    alive = np.exp(-sum((age / scales) ** 2 for age in ages.values()))
    risk = -np.expm1((100 / scales) ** 2 - (300 / scales) ** 2)
    assert float(life.given(ages)["a"].predictive.cdf(200)) == pytest.approx(np.average(risk, weights=alive))
    assert float(life.given(ages, in_data=True)["a"].predictive.cdf(200)) == pytest.approx(risk.mean())


def test_units_that_share_none_are_not(released):
    trend = released("LinearTrend").life()
    first, second = trend.units[:2]
    elapsed = {unit: float(trend[unit].predictive.ppf(0.5)) for unit in (first, second)}
    alone = trend[first].given(elapsed[first]).weights
    np.testing.assert_allclose(trend[[first, second]].given(elapsed)[first].weights, alone)
    shared, other = released("Weibull").life(), released("RepairTime").life()
    joined = be.as_life({"a": shared, "b": shared, "c": other}).given({"a": 300, "b": 900, "c": 300})
    np.testing.assert_allclose(joined["a"].weights, shared.given([300, 900])["0"].weights)
    np.testing.assert_allclose(joined["c"].weights, other.given(300).weights)


@pytest.mark.parametrize("in_data", [False, True])
def test_what_was_assumed_of_the_survival_is_said_down_to_the_plan(weibull_draws, in_data):
    life = weibull_draws(2.0, [500, 3000]).given({"a": 100, "b": 400}, in_data=in_data)
    for shown in (life, life["a"], be.shop_visit(life["b"], 0.01)):
        assert ("part of the fitted data" if in_data else "new evidence") in repr(shown)


def test_a_unit_can_stand_just_at_its_limit(weibull_draws):
    life = weibull_draws(2.0, [500, 3000])
    for k in (1, 1 / 3, 0.7):
        left = life.limited(900).scaled(k).given({"due": 900 * k, "young": 0})
        assert left["due"].limit == 0 and float(left["due"].predictive.ppf(0.5)) == 0
        np.testing.assert_allclose(left["due"].weights, life.given(900).weights)


def test_units_of_time_are_known_by_any_of_their_names(weibull_draws):
    hours, same = (weibull_draws(2, 1000).scaled(1, name) for name in ("hours", "FH"))
    assert be.as_life([hours, same]).time_unit == "hours"
    with pytest.raises(be.DataError, match="hours for the life, cycles for age"):
        hours.given(pd.Series({"a": 5}, name="CSN"))


def test_ages_that_were_given_one_at_a_time_are_warned_of(released):
    life, ages = released("Weibull").life(), {"a": 1400, "b": 600}
    assert "its own age only" in be.as_life({unit: life.given(age) for unit, age in ages.items()}).warnings[-1]
    assert not any("its own age only" in text for text in be.as_life(dict(life.given(ages).items())).warnings)
