import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayes_engine as be
from bayes_engine.models.degradation.linear_trend import kalman

SIGNAL = "EGTM (°C)"


def fit_of(frame, **model):
    return be.LinearTrend(**model).fit(frame, progress=False)


def median(life):
    return life.predictive.ppf(0.5).item()


def test_nuts_matches_quadrature(fits):
    fit = fits("LinearTrend")
    grids = [np.linspace(3.4, 4.5, 30), (np.arange(40) + 0.5) * 0.008, (np.arange(40) + 0.5) * 3e-5]
    sigmas = np.stack(np.meshgrid(*grids, indexing="ij"), axis=-1).reshape(-1, 3)
    theta = np.column_stack([sigmas**2, np.tile(fit.learned["fixed"][0], (len(sigmas), 1))])
    logs = kalman.last_state(theta, fit.model.series_by_unit(fit.data)["E01"].rows, 0.0)[:, 0]
    names = ("sigma_obs", "sigma_level", "sigma_slope")
    logs += sum(fit.priors[name].frozen().logpdf(sigmas[:, [j]])[:, 0] for j, name in enumerate(names))
    summary = fit.summary().loc[[f"{name}[E01]" for name in names]]
    assert (np.abs(summary["mean"] - special.softmax(logs) @ sigmas) < 4 * summary["mcse_mean"]).all()


def test_states_track_the_truth(fits):
    truth, states = (
        be.simulate.margins([900, 700], truth=True).query("engine == 'E01'"),
        fits("LinearTrend").states("E01"),
    )
    assert (
        np.abs(states["smoothed_level"].to_numpy() - truth["level"]) < 2.5 * states["smoothed_level_sd"].to_numpy()
    ).mean() > 0.9
    assert states["residual"].std() == pytest.approx(1, abs=0.08)
    fan, life = fits("LinearTrend").forecast([0, 900], "E01"), fits("LinearTrend").life(method="marginal")["E01"]
    assert fan["median"].iloc[0] == pytest.approx(states["filtered_level"].iloc[-1], abs=0.02)
    assert fits("LinearTrend").forecast(life.predictive.ppf(0.05).item(), "E01")["5%"].item() == pytest.approx(
        0, abs=0.15
    )


def test_later_readings_update_the_forecast_as_a_refit_would():
    frame = be.simulate.margins([1000])
    early = fit_of(frame[:700])
    updated, whole, refit = early.life(frame[700:]), early.life(frame), fit_of(frame).life()
    assert median(updated) == median(whole) == pytest.approx(median(refit), rel=0.03)
    with pytest.raises(be.DataError, match="not fitted.*pooled=True"):
        early.life(frame.assign(engine="other"))


def test_a_rising_signal_in_other_units_gives_the_same_life():
    frame = be.simulate.margins([600])
    mirrored = frame.assign(cycles=frame["cycles"] / 1000, **{SIGNAL: 900 - 1.8 * frame[SIGNAL]})
    assert 1000 * median(fit_of(mirrored, threshold=900, direction="rising").life()) == pytest.approx(
        median(fit_of(frame).life()), rel=0.01
    )
    with pytest.warns(be.FitWarning, match='direction="rising"'):
        fit_of(mirrored, threshold=900)


def test_sparse_unsorted_readings_equal_a_full_grid():
    full = be.simulate.margins([251]).assign(cycles=np.arange(251))
    for kept in ([250, 0, 11, 10], [0, *np.random.default_rng(0).permutation(np.arange(1, 250))[:224], 250]):
        gappy = full.assign(**{SIGNAL: full[SIGNAL].where(full["cycles"].isin(kept))})
        assert median(fit_of(full.iloc[kept]).life()) == pytest.approx(median(fit_of(gappy).life()), rel=0.05)


@pytest.mark.parametrize("slope", [0.0, 0.01])
def test_draws_that_never_cross_are_kept_and_reported(slope):
    life = fit_of(be.simulate.margins([600], slope=slope, sigma_level=0)).life()
    never = life.to_frame()["never"].item()
    assert (
        life.size == 4000
        and 0.1 < never < 1
        and np.isinf(life.predictive.ppf(1 - never / 2))
        and "does not end" in life.sentence()
    )
    assert be.shop_visit(life, 0.01).cycles > 600 and median(life.limited(500)) == 500
    with pytest.raises(be.DataError, match="limit="):
        be.critical_zone(life, loss="linear")


def test_a_margin_past_the_threshold_means_remove_now():
    visit = be.shop_visit(fit_of(be.simulate.margins([600], level=8, sigma_level=0)).life(), 0.01)
    assert (visit.cycles, visit.feasible) == (0, False) and visit.sentence().startswith("Remove now")


def test_a_series_without_noise():
    life = fit_of(pd.DataFrame({"time": np.arange(50), "v": 100.0 - np.arange(50)})).life()
    assert median(life) == pytest.approx(51, rel=1e-3)


def test_a_wash_is_a_shift_of_estimated_size():
    frame = be.simulate.margins([800], sigma_obs=1.5, sigma_level=0.02)
    washed = frame.assign(**{SIGNAL: frame[SIGNAL] + 8 * (frame["cycles"] >= 400)})
    fit = fit_of(washed, events=[400])
    event = fit.events().iloc[0]
    assert event["time"] == 400 and abs(event["size"] - 8) < 3 * event["sd"] < 1.5
    assert median(fit.life()) == pytest.approx(median(fit_of(frame, threshold=-8).life()), rel=0.05)


def test_wild_readings_are_named_and_can_be_set_aside():
    frame = be.simulate.margins([500])
    frame.loc[[100, 300, 499], SIGNAL] += [60, -50, -40]
    with pytest.warns(be.FitWarning, match="set aside: .* at 101, .* at 301"):
        fit = fit_of(frame, outliers="drop")
    assert fit.outliers()[["time", "set_aside"]].values.tolist() == [[101, True], [301, True], [500, False]]
    kept = fit_of(frame)
    assert (
        not kept.outliers()["set_aside"].any()
        and kept.estimates["sigma_obs"].mean() > 1.15 * fit.estimates["sigma_obs"].mean()
    )


@pytest.mark.slow
@pytest.mark.parametrize("pooled", [False, True])
def test_an_engine_with_two_readings_among_thirty(pooled):
    fit = fit_of(be.simulate.margins([150] * 30 + [2], slope=-0.15), pooled=pooled)
    life = fit.life()
    new, old = (life[unit].predictive.ppf([0.05, 0.75]).values for unit in ("E31", "E01"))
    assert (
        fit.ok
        and np.ptp(new) > np.ptp(old)
        and "fewer than 10 readings" in life["E31"].warnings[0]
        and not life["E01"].warnings
    )
    if pooled:
        assert median(life["E31"]) == pytest.approx(300, rel=0.2)
        assert median(fit.life(be.simulate.margins([3], slope=-0.15, seed=3).assign(engine="unseen"))) == pytest.approx(
            300, rel=0.2
        )


def test_point_methods():
    frame = be.simulate.margins([3000], level=90)
    found = be.LinearTrend(step=1).mle(frame).params
    assert found["sigma_obs"] == pytest.approx(3.9, rel=0.04) and found["sigma_level"] == pytest.approx(0.1, rel=0.4)
    line, (slope, start) = be.straight_line(frame).iloc[0], np.polyfit(frame["cycles"], frame[SIGNAL], 1)
    assert (line["remaining_life"], line["correlation"]) == pytest.approx(
        (-start / slope - 3000, frame["cycles"].corr(frame[SIGNAL]))
    )


@pytest.mark.parametrize(
    ("name", "threshold", "direction"), [("gaas_laser", 10, "rising"), ("nasa_battery", 1.4, "falling")]
)
def test_real_series_sample_cleanly(public, name, threshold, direction):
    readings = be.read_readings(public / "degradation" / f"{name}.csv")
    for known in (readings, readings.until(readings.ages / 2)):
        assert fit_of(known, threshold=threshold, direction=direction).ok


def test_a_gauge_that_has_not_ticked_bounds_the_slope_by_its_step(cases):
    with pytest.warns(be.FitWarning, match="steps of 1"):
        fit = be.LinearTrend(100, "rising").fit(cases / "flat_integer_wear.csv", progress=False)
    life = fit.life().predictive
    # Within one step in 59 days, the slope is triangular on ±1/59, and 22 points are left.
    soonest = 22 / stats.triang(0.5, -1 / 59, 2 / 59).ppf(0.95)
    assert 0.3 * soonest < float(life.ppf(0.05)) < soonest and 0.2 < float(life.never()) < 0.7
    assert be.diagnose(fit).checks and be.plot(fit).png()


@pytest.mark.slow
def test_forecasts_from_a_coarse_gauge_hold_the_truth():
    rng, days = np.random.default_rng(0), np.arange(100.0)
    start, slope = rng.uniform(70, 80, 20), rng.uniform(0.005, 0.04, 20)
    rows = [pd.DataFrame({"unit": j, "days": days, "used": np.round(start[j] + slope[j] * days)}) for j in range(20)]
    life = be.LinearTrend(100, "rising").fit(pd.concat(rows), progress=False).life()
    truth = (100 - start) / slope - days[-1]
    ranks = np.array([float(life[j].predictive.cdf(truth[j])) for j in range(20)])
    assert ((ranks > 0.05) & (ranks < 0.95)).sum() >= 16 and ranks.min() > 0.01


def test_a_model_is_built_on_records_with_missing_readings():
    frame = be.simulate.margins([30])
    frame.iloc[5, 2] = np.nan
    assert np.isnan(be.LinearTrend().build(frame)["series"].get_value()).sum() == 1


def test_a_forecast_from_dated_readings_says_from_which_day_it_counts(cases):
    fit = be.LinearTrend(outliers="drop").fit(cases / "dated_readings.csv", progress=False)
    last = fit.data.dates.iloc[-1]
    assert f"The last reading was on {last:%Y-%m-%d}" in repr(be.shop_visit(fit.life(), 0.05))
