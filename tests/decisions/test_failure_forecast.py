import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_engine as be


def test_forecasts_match_groups_by_name_and_count_very_old_units():
    lives, ages = {"hot": stats.norm(1000, 10), "cold": stats.norm(5000, 10)}, {"E1": 950, "E2": 100}
    assert be.failure_forecast(lives, ages, 100, 2, groups={"E2": "cold", "E1": "hot"}).expected == 1
    assert be.failure_forecast(stats.weibull_min(10, scale=1000), [2000], 100, 1).expected == 1


def test_shared_uncertainty_is_not_averaged_away(weibull_draws):
    life = weibull_draws(1.0, [100, 10_000])
    totals = be.failure_forecast(life, np.zeros(50), usage=10, periods=4).removals.sum("period")
    assert float(totals.var()) == pytest.approx((20 + 0.2) / 2 + (19.8 / 2) ** 2, rel=0.05)
    first, second = life.given({"a": 0, "b": 0}).joint_draws(10)
    assert (first == second).all() and first.sum() == 5


def test_exponential_lives_give_poisson_removals():
    forecast = be.failure_forecast(
        stats.expon(scale=100), ages=[0, 50, 900], usage=[100, 50, 150], periods=4, scenarios=100_000
    )
    assert forecast.removals.dims == ("sample", "period")
    np.testing.assert_allclose([forecast.removals.mean("sample"), forecast.removals.var("sample")], 3, rtol=0.02)
    assert (forecast.stock(0.95), forecast.stock(0.95, lead_time=1)) == (
        stats.poisson(12).ppf(0.95),
        stats.poisson(3).ppf(0.95),
    )


def test_weibull_removals_match_simulation():
    rng, expected = np.random.default_rng(0), np.zeros(6)
    for age in (0, 80):
        lives = 100 * rng.weibull(3, (200_000, 9))
        times = lives[lives[:, 0] > age].cumsum(axis=1) - age
        expected += np.histogram(times, np.arange(7) * 40)[0] / len(times)
    forecast = be.failure_forecast(
        stats.weibull_min(3, scale=100), pd.Series({"a": 0, "b": 80}), 40, 6, scenarios=100_000
    )
    np.testing.assert_allclose(forecast.to_frame()["expected"], expected, atol=0.012)


def test_survival_so_far_is_evidence_only_where_it_was_not_in_the_data(weibull_draws):
    life, scales = weibull_draws(1.0, [100, 1000]), np.array([100, 1000])
    for in_data, weights in ((True, np.ones(2)), (False, np.exp(-200 / scales))):
        forecast = be.failure_forecast(life, [50, 150], 100, 1, in_data=in_data, scenarios=100_000)
        assert forecast.expected == pytest.approx(np.average(200 / scales, weights=weights), rel=0.02)
        assert ("part of the fitted data" if in_data else "new evidence") in " ".join(forecast.assumptions)


def test_a_forecast_refuses_ages_in_another_unit_and_groups_that_the_life_lacks():
    life = be.as_life(stats.expon(scale=100)).scaled(1, "cycles")
    for ages in (be.read_lives({"hours": [5, 6], "status": "S"}), pd.Series([5, 6], name="TSN (h)")):
        with pytest.raises(be.DataError, match="cycles for the life, hours for the ages"):
            be.failure_forecast(life, ages, 1, 1)
    with pytest.raises(be.DataError, match="for hot, and some ages belong to cold"):
        be.failure_forecast({"hot": life}, [5, 6], 1, 1, groups=["hot", "cold"])
    with pytest.raises(be.DataError, match="has no units"):
        be.failure_forecast(life, [5, 6], 1, 1, groups=["hot", "cold"])
    assert be.failure_forecast({"hot": 7}, [5, 6], 1, 1, groups=["hot", "hot"]).expected == 1


def test_months_are_those_of_the_calendar():
    forecast = be.failure_forecast(be.earliest({"LLP": 100}), [100 - 28, 100 - 29], be.Calendar("2026-01-31", 1), 3)
    assert forecast.dated()["date"].dt.strftime("%m-%d").tolist() == ["02-28", "03-31", "04-30"]
    assert forecast.to_frame()["expected"].tolist() == [1, 1, 0]


def test_units_that_were_removed_are_not_forecast(cases):
    table = pd.read_csv(cases / "records/05_removed_units_forecast.csv")
    dated = be.read_lives(table, as_of="2026-01-01")
    aged = table.assign(days=dated.lower).drop(columns="installed")
    by_status = aged.assign(status=np.where(dated.failed, "F", "S"))
    for lives in (dated, *map(be.read_lives, (aged.drop(columns="removed"), by_status.drop(columns="reason")))):
        forecast = be.failure_forecast(stats.expon(scale=1000), lives, 100, 1)
        assert lives.suspensions == 81 and abs(forecast.expected - 20 / 10) < 4 * forecast.mcse
    silent = be.failure_forecast(1e9, be.read_lives(by_status[["days", "status"]]), 100, 1)
    assert "Of the 81 right-censored units, 81 are taken to be in service." in silent.assumptions


def test_a_unit_is_out_of_service_only_if_the_table_says_so():
    statuses = {"time": 5, "status": ["Suspended", "In shop", "Running", "Failed"]}
    reasons = {"time": 5, "status": "S", "reason": ["", "On-wing (leased)", "Flying", "Lease return", "LLP"]}
    filled = {"installed": "2020-01-01", "removed": ["2021-01-01", "2026-01-05", "2026-01-05"], "status": list("SSF")}
    found = [be.read_lives(table).in_service.tolist() for table in (statuses, reasons, filled)]
    assert found == [[True, True, True, False], [True, True, True, False, False], [False, True, False]]


@pytest.mark.parametrize("model", [be.AFT("rating"), be.PHPO("rating", c=0)], ids=["AFT", "PHPO"])
@pytest.mark.slow
def test_a_regressions_plain_life_gives_each_unit_its_own_covariates(model):
    rng = np.random.default_rng(1)
    scale = np.where(np.arange(600) % 2, 3000, 12_000)
    ends, seen = scale * rng.weibull(3, 600), rng.uniform(500, 7200, 600)
    table = {"cycles": np.minimum(ends, seen), "event": ends < seen, "rating": np.where(scale == 3000, "27k", "24k")}
    lives = be.read_lives(table)
    fit = model.fit(lives, progress=False)
    rating, ages = table["rating"][ends >= seen], seen[ends >= seen]
    each = fit.life(pd.DataFrame({"rating": ["24k", "27k"]}, ["24k", "27k"]))
    exact = sum(
        -np.expm1(own.cumulative_hazard(ages[rating == name]) - own.cumulative_hazard(ages[rating == name] + 300))
        .mean(axis=0)
        .sum()
        for name, own in each.items()
    )
    for life, usage in ((fit.life(), 30), (fit.life().limited(1e6), 30)):
        found = be.failure_forecast(life, lives, usage, 10)
        assert found.expected == pytest.approx(exact, abs=5 * found.mcse + 0.01 * exact)  # renewals add under 1%
    assert found.point().expected == pytest.approx(exact, rel=0.1)
    for life in (be.earliest({"wear": fit.life(), "LLP": 1e6}), fit.life().at_draws(np.arange(100))):
        with pytest.raises(be.DataError, match="at the mean covariates"):
            be.failure_forecast(life, lives, 30, 10)
