"""Lives from a user's own posterior."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayes_engine as be


@pytest.fixture(scope="module")
def posterior(fits):
    return fits("Weibull").idata["posterior"].to_dataset()


def decisions(life):
    now = life.given({"A": 20, "B": 30, "C": 5})
    return [
        be.replacement_interval(life, 1, 10),
        be.shop_visit(now["A"], 0.02, now["C"], 2, 0.9),
        be.critical_zone(now, 30),
        be.failure_forecast(life, [10, 20, 30], 3, 12),
        be.fleet_schedule(now[["C"]], 2, 1, 0.05, 0.9, progress=False),
    ]


def test_a_weibull_fits_own_draws_give_that_fits_decisions(fits, posterior):
    own = be.Life.from_draws(stats.weibull_min(posterior["shape"], scale=posterior["scale"]), time_unit="months")
    for ours, theirs in zip(decisions(own), decisions(fits("Weibull").life())):
        pd.testing.assert_frame_equal(ours.to_frame(), theirs.to_frame(), rtol=1e-5)
        assert ours.sentence() == theirs.sentence()


@pytest.mark.parametrize(
    "form",
    [
        lambda a: a.values,
        lambda a: a.values.ravel(),
        lambda a: a.values.reshape(-1, 1),
        lambda a: pd.Series(a.values.ravel()),
        lambda a: a.stack(sample=("chain", "draw")),
    ],
)
def test_draws_may_come_in_any_usual_form(fits, posterior, form):
    life = be.Life.from_draws(stats.weibull_min(c=form(posterior["shape"]), scale=form(posterior["scale"])))
    np.testing.assert_allclose(life.cdf([20, 50]), fits("Weibull").life().cdf([20, 50]))
    assert life.warnings == ()


def test_dims_are_matched_by_name_and_a_further_one_gives_the_units(posterior):
    scale = (posterior["scale"] * xr.DataArray([1, 2], {"engine": ["E1", "E2"]})).transpose("draw", "engine", "chain")
    life = be.Life.from_draws(stats.gamma(posterior["shape"], 0, scale), "now")
    expected = stats.gamma.sf(90, posterior["shape"].values.ravel(), scale=2 * posterior["scale"].values.ravel())
    np.testing.assert_allclose(life["E2"].sf(90), expected)
    median = stats.gamma.sf(90, posterior["shape"].median(), scale=2 * posterior["scale"].median())
    assert (life.units, life.origin, life.point()["E2"].sf(90).item()) == (
        ("E1", "E2"),
        "now",
        pytest.approx(median, 1e-3),
    )


def test_chains_that_disagree_are_rejected_and_lives_below_zero_are_warned_of():
    means = np.random.default_rng(1).normal([[100], [110]], 1, (2, 500))
    life = be.Life.from_draws(stats.norm(means, 50))
    with pytest.raises(be.DataError, match="chains of these draws disagree"):
        be.replacement_interval(life, 1, 10)
    plan = be.replacement_interval(life.accept_misfit(), 1, 10)
    assert [(note.kind, note.is_grave) for note in plan.warnings] == [("sampler", True), ("evidence", False)]


@pytest.mark.parametrize(
    "distribution, message",
    [
        (stats.weibull_min, "frozen SciPy"),
        (stats.Normal(mu=[1, 2]), "frozen SciPy"),
        (stats.weibull_min(2, scale=3), "no draws"),
        (stats.weibull_min([2, -1, np.nan], scale=3), "2 of 3 draws.*c=-1"),
        (stats.expon(scale=[1, np.inf]), "1 of 2 draws"),
        (stats.expon(scale=np.ones((50, 3))), "named dims"),
        (stats.expon(scale=xr.DataArray(np.ones((2, 3, 4)), dims=("sample", "a", "b"))), "one more dimension"),
        (stats.gamma(np.ones(4), scale=np.ones((2, 4))), "same draws"),
    ],
)
def test_draws_that_cannot_be_used_are_refused(distribution, message):
    with pytest.raises(be.DataError, match=message):
        be.Life.from_draws(distribution)


@pytest.mark.parametrize("origin, count", [("now", 5000), ("now", 50_000), ("new", 5000)])
def test_samples_give_their_own_shares_quantiles_and_mean(origin, count):
    times = stats.weibull_min(3, scale=500).rvs(count, random_state=1)
    life = be.Life.from_samples(times, origin)
    assert life.predictive.cdf(300) == pytest.approx((times <= 300).mean())
    assert life.predictive.ppf(0.10001) == pytest.approx(np.quantile(times, 0.10001, method="inverted_cdf"))
    assert life.predictive.mean(limit=600) == pytest.approx(np.minimum(times, 600).mean())
    visit = be.shop_visit(life.given(200), 0.05)
    left = times[times > 200] - 200
    assert (left < visit.cycles).mean() <= 0.05 < (left < visit.cycles + 1).mean() and not visit.warnings


def test_samples_from_new_renew_like_the_distribution_that_they_came_from():
    truth = stats.weibull_min(2, scale=100)
    life = be.Life.from_samples(truth.ppf(np.random.default_rng(1).permutation(20_000) / 20_000 + 1 / 40_000), "new")
    ours, exact = (be.replacement_interval(one, 1, 5) for one in (life, truth))
    assert (ours.cost_rate, ours.run_to_failure) == pytest.approx((exact.cost_rate, exact.run_to_failure), rel=1e-3)
    ours, exact = (be.failure_forecast(one, [0] * 5, 100, 10) for one in (life, truth))
    assert ours.expected == pytest.approx(exact.expected, rel=0.005)


def test_rows_from_now_are_joint_scenarios():
    times = np.random.default_rng(1).gamma(9, 50, 4000)
    life = be.Life.from_samples(pd.DataFrame({7: times, "B": 2 * times}))
    drawn = [one.at_draws(rows).ppf(0.5).values for (_, one), rows in zip(life.items(), life.joint_draws(100))]
    np.testing.assert_array_equal(2 * drawn[0], drawn[1])
    assert life.units == ("7", "B") and life.assumptions == ()
    assert "independent" in be.Life.from_samples(pd.DataFrame({"A": times, "B": times}), "new").assumptions[0]


def unresolved(decision):
    return [note for note in decision.warnings if "can resolve" in note]


def test_a_decision_warns_of_a_risk_finer_than_the_samples():
    times = np.random.default_rng(1).gamma(9, 50, 1000)
    now, new = be.Life.from_samples(times), be.Life.from_samples(times, "new")
    assert not unresolved(be.shop_visit(now, 0.01)) and not unresolved(be.replacement_interval(new, 1, 10))
    assert "0.1% is finer than 1,000 samples" in unresolved(be.shop_visit(now, 0.001))[0]
    assert unresolved(be.shop_visit(stats.norm(500, 10), 0.05, now, 10, 0.999))
    assert unresolved(be.shop_visit(new.scaled(2).limited(5000).given(1200), 0.01))
    assert unresolved(be.replacement_interval(new, 1, 10, max_risk=1e-3))
    assert unresolved(be.replacement_interval(new, 1, 1000))
    assert unresolved(be.fleet_schedule({"A": now, "B": now}, 10, 1, 0.05, 0.999, progress=False))
    assert unresolved(be.critical_zone(be.Life.from_samples(times[:30])))


@pytest.mark.parametrize(
    "times, message",
    [
        ([], "Two or more"),
        ([5.0], "no draws"),
        ([1, -2, 3], "1 of the times are below 0"),
        (["a", "b"], "numbers only"),
        (pd.to_timedelta([1, 2], "D"), "must hold numbers"),
        (np.ones((3, 50)), "DataFrame"),
        (pd.DataFrame({"A": [1, 2], "B": [1, None]}), "for B are missing"),
        (pd.DataFrame([[1, 2], [3, 4]], columns=[1, "1"]), "name of its own"),
    ],
)
def test_samples_that_cannot_be_used_are_refused(times, message):
    with pytest.raises(be.DataError, match=message):
        be.Life.from_samples(times)


@pytest.mark.parametrize("origin, count", [("now", 4000), ("now", 30_000), ("new", 4000)])
def test_samples_answer_alike_however_they_are_held(origin, count):
    truth = stats.weibull_min(3, scale=1000)
    life = be.Life.from_samples(truth.ppf((np.random.default_rng(1).permutation(count) + 0.5) / count), origin)
    low, median, high = life.b_life([10]).iloc[0]
    assert median == pytest.approx(truth.ppf(0.1), rel=0.01)
    assert high - low == pytest.approx(2 * 1.645 * np.sqrt(0.09 / count) / truth.pdf(median), rel=0.05)
    visit = be.shop_visit(life.given(800, in_data=True), 0.05)
    assert visit.cycles == pytest.approx(truth.isf(0.95 * truth.sf(800)) - 800, abs=1) and visit.mcse > 0.3


def test_ages_costs_and_risks_by_engine_are_held_against_the_samples():
    times = 1000 * np.random.default_rng(1).weibull(3, (4000, 2))
    assert unresolved(be.failure_forecast(be.Life.from_samples(times[:, 0], "new"), [100, 2000], 100, 6))
    assert unresolved(be.shop_visit(be.Life.from_samples(times[:, 0]), 0.05, lost_life_cost=0.01, failure_cost=1e5))
    fleet = be.Life.from_samples(pd.DataFrame(times))
    assert unresolved(be.fleet_schedule(fleet, 10, 2, {"0": 1e-3, "1": 0.05}, 0.9, progress=False))
