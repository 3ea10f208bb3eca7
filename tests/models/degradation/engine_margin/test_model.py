from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_engine as be
from bayes_engine.inference import densities
from bayes_engine.inference.estimates import Estimates

SIGNAL = "EGTM (°C)"
TRUTH = ["margin", "wear", "fouling"]
QUICK = {"draws": 300, "tune": 300, "chains": 2, "progress": False}
ALL = {"smoothed": True, "washes": 400, "break_in": True}


def one_engine(**traits):
    return be.simulate.recorded_margins([1500], **traits)


def median(life):
    return life.predictive.ppf(0.5).values


@pytest.fixture(scope="module")
def table():
    """Six engines with an overhaul at 1,700, one young engine, a flight condition, two outliers and a lost record
    of a repair."""
    frame = be.simulate.recorded_margins([2500] * 6 + [50], washes=400, break_in=True, visits=1700, truth=True)
    frame = frame[(frame["cycles"] % 4 == 0) | (frame["engine"] == "E07")].set_index(["engine", "cycles"])
    frame["OAT"] = np.random.default_rng(0).normal(15, 8, len(frame))
    frame[SIGNAL] -= 1.1 * (frame["OAT"] - 15)
    frame.loc[[("E01", 600), ("E02", 1000)], SIGNAL] += [900, -25]
    frame.loc[pd.IndexSlice["E03", 1000:1699], [SIGNAL, "margin"]] += 12
    return frame.reset_index()


def observed(table):
    return be.read_readings(table.drop(columns=TRUTH), visits="visit", settings=["OAT"])


@pytest.fixture(scope="module")
def fit(table):
    return be.EngineMargin(reference={"OAT": 15}).fit(observed(table), progress=False)


@pytest.fixture(scope="module")
def washed():
    return be.EngineMargin().fit(one_engine(washes=400), **QUICK)


@pytest.mark.slow
def test_the_fleets_rates_and_the_flight_condition_are_recovered(fit):
    assert fit.ok and be.diagnose(fit).ok
    for name, truth in {"wear_rate": 0.0095, "fouling_rate": 0.016, "break_in": 15, "break_in_time": 200}.items():
        draws = fit.estimates[name]
        assert abs(draws.mean() - truth) < 3 * draws.std() < 0.6 * truth
    effect = fit.tables()["Flight conditions"].loc["OAT"]
    assert effect["median"] == pytest.approx(-1.1, abs=0.02) and effect["reference"] == 15


@pytest.mark.slow
def test_the_level_is_the_true_margin_and_the_sum_of_its_parts(fit, table):
    states = pd.concat([fit.states(unit) for unit in table["engine"].unique()])
    error = states["level"].to_numpy() - table["margin"].to_numpy()
    assert np.std(error) < 0.6 and 0.8 < np.mean(np.abs(error) < 1.645 * states["level_sd"]) < 0.99
    np.testing.assert_allclose(states["level"], states[["permanent", "fouling", "break_in"]].sum(axis=1))


@pytest.mark.slow
def test_outliers_and_the_unrecorded_step_are_found_and_named(fit):
    assert fit.outliers()[["unit", "time"]].values.tolist() == [["E01", 600], ["E02", 1000]]
    (step,) = fit.events().query("event == 'unrecorded step'").itertuples()
    assert (step.unit, step.time) == ("E03", 1000) and abs(step.gain - 12) < 3 * step.sd
    description = " ".join(fit.warnings)
    assert (
        "1 outlier set aside, at 600" in description
        and "Unit E03: the margin steps with no recorded event" in description
    )


@pytest.mark.slow
def test_the_events_gains_are_the_true_ones(fit, table):
    jumps = table.set_index(["engine", "cycles"])["margin"].diff()
    events = fit.events().set_index(["unit", "time"])
    assert events["event"].value_counts().to_dict() == {"wash": 36, "visit": 6, "unrecorded step": 1}
    assert (np.abs(events["gain"] - jumps[events.index].to_numpy()) < 3.5 * events["sd"] + 0.15).all()
    assert (events["5%"] < events["gain"]).all() and (events["gain"] < events["95%"]).all()


@pytest.mark.slow
def test_a_young_engine_borrows_from_the_fleet(fit, table):
    young = table[table["engine"] == "E07"]
    truth = (young["margin"].iloc[-1] - 11.7 - 400 * young["fouling"].iloc[-1]) / young["wear"].iloc[-1]
    early, low, high = fit.life()["E07"].predictive.ppf([0.01, 0.025, 0.975]).values
    assert low < truth + 200 < high and early > 0.45 * truth


@pytest.mark.slow
def test_the_life_after_an_overhaul_is_that_of_new_simulated_engines(fit):
    new = be.simulate.recorded_margins([7000] * 150, washes=400, break_in=True, seed=2, truth=True)
    lives = new[new["margin"] <= 0].groupby("engine")["cycles"].min()
    life = fit.new_life()
    low, middle, high = life.predictive.ppf([0.05, 0.5, 0.95]).values
    assert life.origin == "new" and lives.between(low, high).mean() > 0.85
    assert middle == pytest.approx(lives.median(), rel=0.15) and median(fit.new_life(washes=None)) < 0.6 * middle
    assert 0 < be.replacement_interval(life, 1, 5).interval < middle
    assert life.predictive.mean() == pytest.approx(lives.mean(), rel=0.2)


def test_one_run_gives_no_life_after_an_overhaul(washed):
    with pytest.raises(be.DataError, match="two or more runs"):
        washed.new_life()


def test_washes_go_on_as_before_and_it_says_so(washed):
    usual = washed.life()
    assert "a wash is assumed every 400, as in its own record, with the next in 100" in repr(usual)
    for same in (400, list(range(1600, 9000, 400)), {"E01": 400}):
        assert median(washed.life(washes=same)) == pytest.approx(median(usual), rel=0.01)
    assert median(washed.life(washes=None)) < median(washed.life(washes=[1600])) < median(usual)
    assert median(usual) < median(washed.life(washes=100))
    before, after = washed.forecast([99, 100])["median"]
    assert 4 < after - before < 9 and washed.forecast([100], washes=None)["median"].item() < before


@pytest.mark.parametrize(
    ("washes", "message"),
    [(0, "above 0"), ("often", "an interval"), ([100, 500], "last reading is at 1,500"), ({"E9": 400}, "names E9")],
)
def test_a_schedule_that_makes_no_sense_is_refused(washed, washes, message):
    with pytest.raises(be.DataError, match=message):
        washed.life(washes=washes)


def test_washes_cannot_be_planned_where_none_was_seen():
    fit = be.EngineMargin().fit(one_engine(), **QUICK)
    with pytest.raises(be.DataError, match="what one gains is not known"):
        fit.life(washes=400)


@pytest.mark.slow
@pytest.mark.parametrize("traits", [{}, {"smoothed": True}, {"break_in": True}, ALL], ids=lambda t: "+".join(t))
def test_half_of_the_life_is_flown_with_no_hint_of_the_traits(traits):
    flown = []
    for seed in range(15):
        whole = be.simulate.recorded_margins([8000], seed=seed, truth=True, **traits)
        fit = be.EngineMargin().fit(whole[:1500].drop(columns=TRUTH), **QUICK)
        flown.append(fit.life().predictive.ppf(0.01).item() / (whole["cycles"][whole["margin"] <= 0].min() - 1500))
    # The benchmark measures this share on 200 engines. On 15 it has a standard error of about 0.02.
    assert np.mean(flown) + 3 * stats.sem(flown) > 0.5 and max(flown) < 1.05


def test_a_signal_that_rises_in_other_units_gives_the_same_life(washed):
    """On the same draws in the new unit, so that no Monte Carlo error can move a quantile to another tooth."""
    table = one_engine(washes=400)
    model = be.EngineMargin(1750, "rising")
    hot = model.records(table.assign(**{SIGNAL: 1750 - 1.8 * table[SIGNAL]}))
    problem, ours = model.problem(hot), washed.estimates
    factors = {
        name: prior.frozen().ppf(0.9) / ours.priors[name].frozen().ppf(0.9) for name, prior in problem.priors.items()
    }
    factors = {name: 1.8 if np.isclose(factor, 1.8, rtol=1e-3) else 1.0 for name, factor in factors.items()}
    assert factors["scatter"] == factors["wear_rate"] == factors["fouling_rate"] == 1.8
    values = {name: value * factors.get(name, 1.0) for name, value in ours.values.items()}
    theirs = Estimates(values, hot, problem.priors, problem.learned)
    jacobian = len(table) * np.log(1.8)
    np.testing.assert_allclose(model.total_log_likelihood(theirs) + jacobian, washed.model.total_log_likelihood(ours))
    assert np.ptp(densities.log_prior(model, theirs) - densities.log_prior(washed.model, ours)) < 1e-6
    times = washed.life().predictive.ppf([0.05, 0.5])[0].values
    np.testing.assert_allclose(model.life(theirs).cdf(times), washed.life().cdf(times), atol=1e-4)
    np.testing.assert_allclose(model.event_table(theirs)["gain"], 1.8 * washed.events()["gain"], rtol=1e-6)


def test_later_readings_update_a_fit_as_a_refit_would(washed):
    table = one_engine(washes=400)
    earlier = be.EngineMargin().fit(table[:1100], **QUICK)
    updated, refitted = earlier.forecast([0, 500], data=table[1100:]), washed.forecast([0, 500])
    np.testing.assert_allclose(updated, refitted, atol=0.35)
    assert np.abs(earlier.forecast([900]).values - refitted.iloc[1:].values).max() > 0.35


@pytest.mark.parametrize(
    ("prior", "can_slow"),
    [
        (be.Prior("HalfStudentT", nu=4, sigma=1e-6), False),
        (be.Prior("TruncatedNormal", mu=0.7 / 2**20, sigma=0.3 / 2**20, lower=0), False),  # SciPy's end is below 0
        (be.Prior("Uniform", lower=-1e-6, upper=1e-6), True),
        (be.Prior("Normal", mu=0, sigma=1e-6), True),
    ],
    ids=str,
)
def test_the_prior_says_whether_wear_can_slow(prior, can_slow):
    model = be.EngineMargin(priors={"acceleration": prior})
    assert model.problem(model.records(one_engine()[:100])).options["can_slow"] == can_slow


@pytest.mark.parametrize(
    "prior", [be.Prior("Gamma", alpha=0.1, beta=1), be.Prior("LogNormal", mu=-3, sigma=1e-11)], ids=str
)
def test_a_vague_or_pinned_prior_on_the_wander_keeps_its_own_coordinates(prior):
    model = be.EngineMargin(priors={"wander": prior})
    problem = model.problem(model.records(one_engine()[:100]))
    assert "wander" in problem.start and np.isfinite(problem.inputs["noise_traded"]).all()


@pytest.mark.slow
def test_a_bounded_prior_on_the_wander_gives_the_posterior_that_reweighting_does():
    """The bounded prior keeps its own coordinates, so this also checks those of the default against them."""
    table = one_engine()
    usual = be.EngineMargin().fit(table, progress=False)
    upper = np.quantile(usual.estimates["wander"], 0.7)
    bounded = be.EngineMargin(priors={"wander": be.Prior("Uniform", lower=0, upper=upper)}).fit(table, progress=False)
    draws = usual.estimates["wander"]
    expected = np.average(draws, weights=(draws < upper) * np.exp(-usual.priors["wander"].frozen().logpdf(draws)))
    own = bounded.summary().loc["wander"]
    error = np.hypot(own["mcse_mean"], own["sd"] / np.sqrt(0.5 * usual.summary().loc["wander", "ess_bulk"]))
    assert bounded.ok and own["mean"] == pytest.approx(expected, abs=4 * error)


@pytest.mark.slow
def test_an_engine_with_other_noise_gets_its_own():
    table = be.simulate.recorded_margins([600] * 3, truth=True)
    table.loc[table["engine"] == "E02", SIGNAL] = 4 * table[SIGNAL] - 3 * table["margin"]
    fit = be.EngineMargin().fit(table.drop(columns=TRUTH), **QUICK)
    assert fit.outliers().empty and fit.states("E02")["level_sd"].mean() > 2.5 * fit.states("E01")["level_sd"].mean()


def test_a_margin_that_swings_to_and_fro_is_flagged():
    table = one_engine()
    swung = table.assign(**{SIGNAL: table[SIGNAL] + 6 * np.sin(table["cycles"] / 4)})
    assert be.diagnose(be.EngineMargin().fit(swung, **QUICK))["residual independence"].verdict == "warn"


@pytest.mark.slow
def test_the_plot_has_the_readings_the_parts_the_events_and_the_fan(fit):
    above, below = be.plot(fit, unit="E03", washes=None).axes
    assert {"corrected readings", "level", "wash", "visit", "unrecorded step", "forecast: 50% and 90%"} <= set(
        above.get_legend_handles_labels()[1]
    )
    assert below.get_legend_handles_labels()[1] == ["transient", "fouling", "break-in"]


@pytest.mark.slow
def test_a_replay_follows_the_washes_on_any_executor():
    table = one_engine(washes=400)
    options = {"max_risk": 0.01, "times": [1000, 1500], "draws": 200, "progress": False}
    plain = be.replay(be.EngineMargin(), table, "E01", **options)
    with ThreadPoolExecutor(2) as pool:
        shared = be.replay(be.EngineMargin(), table, "E01", executor=pool, **options)
    assert shared.decisions.equals(plain.decisions)
    assert plain.forecasts["median"].iloc[-1] > 1200


@pytest.mark.slow
def test_a_backtest_takes_each_run_as_a_unit():
    table = be.simulate.recorded_margins([9999] * 7, washes=400, visits=5000).query("cycles % 20 == 0")
    result = be.backtest(be.EngineMargin(), be.read_readings(table, visits="visit"), folds=2, **QUICK)
    assert "E03 run 2" in result.forecasts.index.get_level_values("unit")
    assert result.coverage > 0.75 and result.loss < 0.8


@pytest.mark.parametrize("model", [be.FleetCurve(0, "falling"), be.WearCurve(0, "falling"), be.SensorPaths()], ids=repr)
def test_models_of_one_run_refuse_shop_visits(model, table):
    with pytest.raises(be.DataError, match=r"E01.* had a shop visit.*readings\.runs\(\)"):
        model.fit(observed(table))
    assert len(model.records(observed(table).runs()).units) == 13


def phm(public, name):
    conditions = [f"Sensed_{name}" for name in ("Altitude", "Mach", "TAT", "Fan_Speed")]
    columns = {"events": "Cumulative_WWs", "visits": ["Cumulative_HPC_SVs", "Cumulative_HPT_SVs"]}
    return be.read_readings(public / f"engines/{name}.csv.gz", signals=["Sensed_T45"], settings=conditions, **columns)


@pytest.mark.slow
def test_the_simulated_phm_engines_as_they_are(public):
    fit = be.EngineMargin(2050, "rising").fit(phm(public, "phm2025"), progress=False)
    gains = fit.events().groupby("event")["5%"].min()
    assert fit.ok and gains["visit"] > 15 and gains["wash"] > 3
    assert fit.outliers()["error"].abs().max() > 1000


@pytest.mark.slow
def test_a_lone_engine_with_many_visits_has_no_thin_ridge(public):
    """Along the ridge of fouling_rate times fouling_left, about 100 of 4,000 draws diverge at this acceptance rate."""
    fit = be.EngineMargin(2050, "rising").fit(phm(public, "phm2025_104"), target_accept=0.85, progress=False)
    found = fit.diagnostics["all"]
    assert found["divergences"] < 10 and found["ess_bulk"] > 800 and "lengthened" not in found
