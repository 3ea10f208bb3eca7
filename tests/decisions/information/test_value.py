"""The value of information against closed forms, conjugate updates and quadrature."""

import html
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import bayes_engine as be

A, B, SHAPE = 3.0, 3.0, 2.5  # H(t) = rate (t / 1000) ** SHAPE, where the rate is Gamma(A, B)
AGES = np.geomspace(100, 3000, 150)
RATES = np.geomspace(0.01, 12, 500)


def valued(*arguments, **options):
    return be.value_of_information(*arguments, **options, progress=False)


def conjugate(a=A, b=B, draws=4000):
    rates = np.random.default_rng(1).permutation(stats.gamma(a, scale=1 / b).ppf((np.arange(draws) + 0.5) / draws))
    return be.Life.from_draws(stats.weibull_min(SHAPE, scale=1000 * rates ** (-1 / SHAPE)), time_unit="hours")


def cost_rates(shape, scale, ages, failure):
    """As (..., age), from the incomplete gamma function."""
    hazard = (ages / scale) ** shape
    flown = scale * special.gamma(1 + 1 / shape) * special.gammainc(1 / shape, hazard)
    return (1 + (failure - 1) * -np.expm1(-hazard)) / flown


def exact_value(losses, failures, exposure):
    """The mean saving, and its error, over results that update the gamma prior. `losses` is (rate, option)."""
    posteriors = special.softmax((A + failures[:, None]) * np.log(RATES) - (B + exposure[:, None]) * RATES, axis=1)
    means = posteriors @ losses
    savings = means[:, (special.softmax(A * np.log(RATES) - B * RATES) @ losses).argmin()] - means.min(axis=1)
    return savings.mean(), savings.std() / np.sqrt(len(savings))


def watched(starts, duration, results=20_000):
    """The failures, and the exposure, of units that run on from these ages."""
    rng, before, most = np.random.default_rng(2), (starts / 1000) ** SHAPE, ((starts + duration) / 1000) ** SHAPE
    reached = before + rng.exponential(size=(results, len(starts))) / rng.gamma(A, 1 / B, (results, 1))
    return (reached < most).sum(axis=1), (np.minimum(reached, most) - before).sum(axis=1)


def assert_agrees(row, exact):
    assert abs(row["value"] - exact[0]) < 4 * np.hypot(row["mcse"], exact[1]) and row["mcse"] < 0.1 * exact[0]


@pytest.fixture(scope="module")
def plan():
    return be.replacement_interval(conjugate(), 1, 10)


LOSSES = cost_rates(SHAPE, 1000 * RATES[:, None] ** (-1 / SHAPE), AGES, 10)


def test_the_normal_example_has_its_closed_forms():
    scores = special.ndtri(stats.qmc.Sobol(2, seed=1).random(2**16))
    draws = pd.DataFrame({"p1": 1 + scores[:, 0], "p2": 2 * scores[:, 1]})
    value = valued(losses=np.column_stack([0 * draws["p1"], draws["p2"] - draws["p1"]]), parameters=draws)
    found = value.perfect, value.by_parameter["p1"], value.by_parameter["p2"]
    assert found == pytest.approx((0.479811, 0.083315, 0.395593), rel=0.02)
    assert value.sentence().startswith("Knowing the parameters exactly would save 0.48") and "p2" in value.sentence()


def test_your_own_losses_take_a_study_of_a_fits_life(fits):
    fit = fits("Weibull")
    plan, test = be.replacement_interval(fit.life(), 1, 10), be.LifeTest(200, 40, life=fit.life())
    own, ours = valued(studies=[test], losses=plan.losses()[0].values), valued(plan, [test])
    assert own.by_study["value"].iloc[0] == pytest.approx(ours.by_study["value"].iloc[0], rel=1e-6)
    assert own.by_fit.index.tolist() == ["Weibull"] and "shape" in own.by_parameter


def test_a_parameter_that_does_not_matter_is_worth_nothing():
    draws = pd.DataFrame(np.random.default_rng(1).normal(size=(4000, 2)), columns=["matters", "idle"])
    value = valued(losses=np.column_stack([np.zeros(4000), draws["matters"]]), parameters=draws)
    assert value.by_parameter["matters"] == pytest.approx(value.perfect, rel=0.01)
    assert value.by_parameter["idle"] <= 4 * 0.7 / np.sqrt(4000)  # the sd of a saving from choosing at random


def test_tests_of_every_size_agree_with_the_conjugate_update(plan):
    sizes = (1, 4, 20, 150, 1000, 100_000)
    value = valued(plan, [be.LifeTest(units, 600) for units in sizes])
    assert value.perfect == pytest.approx(plan.evpi) and value.by_parameter["scale"] == pytest.approx(
        plan.evpi, rel=0.03
    )
    for units, (_, row) in zip(sizes[:-1], value.by_study.iterrows()):
        assert_agrees(row, exact_value(LOSSES, *watched(np.zeros(units), 600, 5000 if units > 100 else 20_000)))
    assert value.by_study["value"].is_monotonic_increasing and value.by_study["value"].max() <= value.perfect
    assert value.by_study["method"].iloc[0] == "reweighting" != value.by_study["method"].iloc[-1]


def test_one_inspection_tells_only_how_many_failed(plan):
    once, always = (be.LifeTest(6, 2000, inspections=count) for count in (1, None))
    rows = valued(plan, [once, always]).by_study
    joint = special.softmax(A * np.log(RATES) - B * RATES) * stats.binom(6, -np.expm1(-RATES * 2**SHAPE)).pmf(np.c_[:7])
    assert_agrees(rows.iloc[0], ((joint.sum(axis=0) @ LOSSES).min() - (joint @ LOSSES).min(axis=1).sum(), 0))
    assert rows["value"].iloc[0] < 0.6 * rows["value"].iloc[1]


def test_more_service_has_its_value_and_its_cost_of_waiting(plan):
    ages = np.linspace(0, 450, 80)
    row = valued(plan, [be.MoreService(ages, 150)], over=1e6).by_study.iloc[0]
    assert_agrees(row, 1e6 * np.array(exact_value(LOSSES, *watched(ages, 150))))
    prior, extra = special.softmax(A * np.log(RATES) - B * RATES), 0.0
    rates = cost_rates(SHAPE, 1000 * RATES ** (-1 / SHAPE), plan.interval, 10)
    for age in ages[ages + 150 > plan.interval]:
        t = np.linspace(max(age, plan.interval), age + 150, 200)
        alive = np.exp(-RATES[:, None] * ((t / 1000) ** SHAPE - (age / 1000) ** SHAPE))
        extra += prior @ (9 * (alive[:, 0] - alive[:, -1]) - rates * integrate.trapezoid(alive, t))
    assert extra > 0 and row["waiting"] == pytest.approx(extra + row["value"] * 80 * 150 / 1e6, rel=0.01)
    assert row["net"] == pytest.approx(row["value"] - row["waiting"])


def test_the_best_study_is_named_or_none_is(plan):
    tests = {"small": be.LifeTest(5, 900, 10), "large": be.LifeTest(50, 900, 1000)}
    value = valued(plan, tests, over=1e6, currency="USD")
    assert value.best == "small" and value.sentence().startswith("Test 5 units for 900 hours (small): that costs $10")
    assert value.by_study["net"].tolist() == pytest.approx(value.by_study["value"] - [10, 1000])
    little = valued(plan, tests, over=100)
    assert little.best is None and little.sentence().startswith("Decide now")
    rates = valued(plan, tests)
    assert rates.best is None and "per hour" in rates.sentence() and "over=" in rates.sentence()
    with ThreadPoolExecutor(2) as pool:
        pd.testing.assert_frame_equal(valued(plan, tests, over=1e6, executor=pool).by_study, value.by_study)
    assert [len(be.plot(own).axes) for own in (value, rates, valued(plan))] == [2, 2, 1]


def test_under_a_cap_the_interval_keeps_to_it_after_each_result():
    capped = be.replacement_interval(conjugate(), 1, 3, max_risk=0.05)
    failures, exposure = watched(np.zeros(10), 1000, 5000)
    allowed = 1000 * ((B + exposure) * (0.95 ** (-1 / (A + failures)) - 1)) ** (1 / SHAPE)
    posteriors = special.softmax((A + failures[:, None]) * np.log(RATES) - (B + exposure[:, None]) * RATES, axis=1)
    scales = 1000 * RATES ** (-1 / SHAPE)
    change = cost_rates(SHAPE, scales, capped.interval, 3) - cost_rates(SHAPE, scales, allowed[:, None], 3)
    savings, row = (posteriors * change).sum(axis=1), valued(capped, [be.LifeTest(10, 1000)]).by_study.iloc[0]
    assert abs(row["value"] - savings.mean()) < 4 * np.hypot(row["mcse"], savings.std() / np.sqrt(5000))


def test_an_overhaul_learns_from_poisson_counts():
    overhaul = be.replacement_interval(conjugate(), 1, 0.3, repair="minimal")
    ages, rng = np.geomspace(300, 8000, 400), np.random.default_rng(1)
    losses = (1 + 0.3 * RATES[:, None] * (ages / 1000) ** SHAPE) / ages
    value, prior = valued(overhaul, [be.LifeTest(2, 1200)]), special.softmax(A * np.log(RATES) - B * RATES)
    assert value.perfect == pytest.approx((prior @ losses).min() - prior @ losses.min(axis=1), rel=0.02)
    exposure = np.full(20_000, 2 * 1.2**SHAPE)
    assert_agrees(
        value.by_study.iloc[0], exact_value(losses, rng.poisson(rng.gamma(A, 1 / B, 20_000) * exposure), exposure)
    )


def remaining(times):
    """For a unit of the age 200: the risk by each time from now, and the time flown, as (rate, time)."""
    alive = np.exp(-RATES[:, None] * (((200 + times) / 1000) ** SHAPE - 0.2**SHAPE))
    return 1 - alive, integrate.cumulative_trapezoid(alive, times, initial=0)


def test_a_visit_by_cost_learns_from_a_test_of_new_units_and_pays_for_a_wait():
    life, times = conjugate(), np.linspace(0, 6000, 1501)
    visit = be.shop_visit(life.given(200, in_data=True), 0.5, lost_life_cost=1, failure_cost=1500)
    risk, flown = remaining(times)
    losses, ages = 1500 * risk - flown, np.full(30, 300.0)
    rows = valued(visit, [be.LifeTest(10, 900, life=life), be.MoreService(ages, 500, life=life)]).by_study
    assert_agrees(rows.iloc[0], exact_value(losses, *watched(np.zeros(10), 900)))
    results = watched(ages, 500)
    assert_agrees(rows.iloc[1], free := exact_value(losses, *results))
    later, prior = losses[:, times >= 500], special.softmax(A * np.log(RATES) - B * RATES)
    net = exact_value(later, *results)[0] - (prior @ later).min() + (prior @ losses).min()
    assert net < 0.8 * free[0] and abs(rows["net"].iloc[1] - net) < 4 * rows["mcse"].iloc[1]


@pytest.mark.parametrize("learning", [False, True])
def test_replacement_on_condition_has_the_costs_of_its_own_rule(learning):
    life = conjugate()
    rule = be.condition_based_replacement(
        life.given([200, 200], in_data=True), 100, 1, 10, cost_rate=0.004, learning=learning
    )
    losses, row = rule.losses()[0], rule.choices.iloc[0]
    assert losses.expected[0] == pytest.approx(row["cost_if_replaced"], abs=1e-3)
    assert losses.expected[1:].min() == pytest.approx(row["cost_if_run"], abs=2e-3)
    risk, flown = remaining(np.arange(0, 1250, 2.0))
    fixed, value = (9 * risk - 0.004 * flown)[:, ::50], valued(rule, [be.LifeTest(10, 900, life=life)])
    exact = 2 * np.array(exact_value(fixed, *watched(np.zeros(10), 900)))
    if learning:  # the readings will tell much of it anyway
        assert value.by_study["value"].iloc[0] < exact[0]
    else:
        assert_agrees(value.by_study.iloc[0], exact)


def test_a_stock_is_worth_what_the_poisson_distribution_says():
    life = conjugate()
    forecast = be.failure_forecast(life, [0] * 20, 100, 10, repair="minimal", holding_cost=1, shortage_cost=4)
    demand, prior = np.arange(400), special.softmax(A * np.log(RATES) - B * RATES)
    left = np.arange(120) - demand[:, None]
    losses = stats.poisson(20 * RATES[:, None]).pmf(demand) @ np.maximum(left, -4 * left)
    assert abs(forecast.best_stock - (prior @ losses).argmin()) <= 1 and "costs least" in forecast.sentence()
    value, exposure = valued(forecast, [be.LifeTest(5, 1000)]), np.full(20_000, 5.0)
    assert abs(value.perfect - ((prior @ losses).min() - prior @ losses.min(axis=1))) < 4 * value.mcse
    failures = np.random.default_rng(1).negative_binomial(A, B / (B + 5), 20_000)
    assert_agrees(value.by_study.iloc[0], exact_value(losses, failures, exposure))


def test_a_test_that_shows_almost_nothing_is_worth_almost_nothing_for_a_stock():
    forecast = be.failure_forecast(conjugate(), [0] * 20, 100, 10, holding_cost=1, shortage_cost=4)
    alone, value = valued(forecast), valued(forecast, [be.LifeTest(1, 1), be.LifeTest(1, 100)])
    assert value.perfect == alone.perfect and (value.by_study["value"] < 0.02 * value.perfect).all()
    known = valued(be.failure_forecast(conjugate(1e6, 1e6), [0] * 20, 100, 10, holding_cost=1, shortage_cost=4))
    assert known.perfect <= 4 * known.mcse and "e-" not in known.sentence()


def test_under_a_cap_a_huge_test_is_worth_perfect_information():
    value = valued(be.replacement_interval(conjugate(), 1, 3, max_risk=0.05), [be.LifeTest(10**7, 1000)])
    assert value.by_study["value"].iloc[0] == pytest.approx(value.perfect, abs=2 * value.mcse)
    assert value.by_parameter["scale"] == pytest.approx(value.perfect, abs=2 * value.mcse)


def test_a_wait_is_refused_for_units_that_the_model_tells_apart(fits):
    fit = fits("AFT")
    with pytest.raises(be.DataError, match="different lives"):
        valued(be.replacement_interval(fit.life(), 1, 10), [be.MoreService(fit.data, 500)])


def test_a_saving_from_beyond_the_records_is_warned_of():
    fit = be.FlexibleHazard().fit(be.simulate.lives(60, 3, 1000, 700), progress=False)
    assert any("Most of the gain" in note for note in valued(be.replacement_interval(fit.life(), 1, 20)).warnings)


def test_a_plans_spares_are_worth_what_planning_for_each_rate_of_damage_saves():
    def planned(scales):
        damage = be.Life.from_draws(stats.expon(scale=scales)) if np.ndim(scales) else stats.expon(scale=scales)
        forecast = be.FleetForecast(
            damage=damage,
            ages=dict.fromkeys("ABCDEFGHIJKL", 0),
            shop_time=90,
            spares=["K", "L"],
            calendar=be.Calendar("2026-01-01", 5),
        )
        costs = be.Costs(1000, lease_per_day=40, spare_per_year=4000)
        return be.lifecycle_plan(forecast, costs, until="2036-01-01", scenarios=1000)

    each = pd.DataFrame({scale: planned(scale).spares["extra"] for scale in (1200, 12_000)}).dropna()
    value = valued(planned(np.repeat([1200.0, 12_000.0], 500)), [be.LifeTest(200, 5000)])
    exact = each.mean(axis=1).min() - each.min().mean()
    assert abs(value.perfect - exact) < 4 * value.mcse < 0.5 * exact
    assert value.by_study["value"].iloc[0] == pytest.approx(value.perfect, abs=2 * value.mcse)


def test_each_of_two_fits_has_its_own_value():
    known = be.Weibull().fit(be.simulate.lives(250, 3, 3000, 6000), progress=False)
    vague = be.Lognormal().fit(be.simulate.lives(8, 3, 1500, 1500), progress=False)
    plan = be.replacement_interval(be.earliest({"known": known.life(), "vague": vague.life()}), 1, 10)
    value = valued(
        plan, {name: be.LifeTest(3000, 1500, life=fit.life()) for name, fit in {"a": known, "b": vague}.items()}
    )
    assert value.by_fit.index.tolist() == ["Lognormal", "Weibull"] and "Lognormal: sigma" in value.by_parameter
    assert value.by_fit["Weibull"] < 0.1 * value.perfect < 0.85 * value.perfect < value.by_fit["Lognormal"]
    assert value.by_study["value"]["a"] < 0.1 * value.perfect < 0.8 * value.perfect < value.by_study["value"]["b"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda plan: valued(be.shop_visit(conjugate().given(10), 0.01)), "needs costs"),
        (lambda plan: valued(be.failure_forecast(conjugate(), [0], 10, 2)), "holding_cost"),
        (lambda plan: valued(be.critical_zone(conjugate().given(10))), "needs a cost for each option"),
        (lambda plan: valued(be.replacement_interval(stats.weibull_min(3), 1, 5)), "nothing is left to learn"),
        (lambda plan: valued(be.replacement_interval(conjugate(draws=50), 1, 5)), "needs 100 effective draws"),
        (lambda plan: valued(plan, {"rig": be.LifeTest(5, 9, time_unit="cycles")}), '"rig".*units of time differ'),
        (
            lambda plan: valued(plan, [be.MoreService(pd.Series([5.0], name="cycles"), 9)]),
            '"Wait.*units of time differ',
        ),
        (lambda plan: valued(plan, [be.LifeTest(5, 9, life=conjugate())]), '"Test 5 units.*does not come from'),
        (lambda plan: valued(plan, ["a test"]), "must be a LifeTest"),
        (lambda plan: valued(losses=np.ones((2, 500))), "a row for each draw"),
        (lambda plan: valued(losses=np.full((500, 2), np.nan)), "finite"),
        (lambda plan: valued(losses=np.ones((500, 2)), parameters={"a": np.ones(400)}), "500 draws.*400"),
        (lambda plan: be.LifeTest(5, 100, inspections=[50, 150]), "after the test's end"),
    ],
)
def test_what_cannot_be_valued_is_refused(plan, call, message):
    with pytest.raises(be.DataError, match=message):
        call(plan)


def test_a_life_test_does_not_bear_on_a_trend(fits):
    visit = be.shop_visit(next(fits("LinearTrend").life().items())[1], 0.05, lost_life_cost=1, failure_cost=2000)
    assert "sigma_obs" in " ".join(valued(visit).by_parameter.index)
    with pytest.raises(be.DataError, match='"Test 5 units.*no such life'):
        valued(visit, [be.LifeTest(5, 1000)])


NARROW = {"B10": (1773, 28_195), "shape": (1.66, 2.71)}


@pytest.fixture(scope="module")
def cage(public):
    fit = be.Weibull(priors=NARROW).fit(public / "life/bearing_cage.csv", progress=False)
    return fit, be.replacement_interval(fit.life(), 1, 20)


def test_the_bearing_cage_has_its_values_by_quadrature(cage):
    _, plan = cage
    value = valued(plan, [be.LifeTest(*own) for own in ((10, 3000), (30, 3000), (10, 8000), (30, 8000))])
    found = pd.concat([value.unknowns.loc[["all parameters", "shape"]], value.by_study])[["value", "mcse"]]
    exact = np.array([5.16, 3.27, 0.71, 1.59, 3.09, 4.14]) / 100 * 7.167e-4
    assert (abs(found["value"] - exact) < np.maximum(0.1 * exact, 3 * found["mcse"])).all()


def test_a_test_of_a_thousand_units_agrees_with_quadrature(cage):
    fit, plan = cage
    rng, lives, ages = np.random.default_rng(1), fit.data, np.geomspace(1200, 12_000, 150)
    shape, b10 = (own.ravel() for own in np.meshgrid(np.geomspace(1.1, 3.8, 120), np.geomspace(1800, 25_000, 120)))
    life = stats.weibull_min(shape[:, None], scale=(scale := b10 / (-np.log(0.9)) ** (1 / shape))[:, None])
    prior = np.where(lives.failed, life.logpdf(lives.lower), life.logsf(lives.lower)) @ lives.count
    for own, (low, high) in zip((b10, shape), NARROW.values()):
        prior -= (np.log(own / np.sqrt(low * high)) / (np.log(high / low) / 3.29)) ** 2 / 2
    losses, regrets = cost_rates(shape[:, None], scale[:, None], ages, 20), []
    for truth in rng.choice(len(shape), 300, p=(weights := special.softmax(prior))):
        times = np.minimum(scale[truth] * rng.weibull(shape[truth], 1000), 3000)
        failed, powers = times[times < 3000], (times ** shape[:120, None]).sum(axis=1)
        test = (
            len(failed) * np.log(shape / scale**shape)
            + shape * np.log(failed).sum()
            - np.tile(powers, 120) / scale**shape
        )
        regrets.append((special.softmax(prior + test) @ (losses - losses.min(axis=1, keepdims=True))).min())
    exact = (weights @ losses).min() - weights @ losses.min(axis=1) - np.mean(regrets)
    assert_agrees(valued(plan, [be.LifeTest(1000, 3000)]).by_study.iloc[0], (exact, stats.sem(regrets)))


@pytest.mark.slow
def test_running_the_study_and_fitting_again_saves_what_was_stated():
    """The saving is that of perfect information less the regret that is left, which varies far less."""
    model = be.Weibull(priors={"shape": (1.8, 4), "scale": (600, 2500)})
    records, rng, ages = be.simulate.lives(12, 2.5, 1200, 900), np.random.default_rng(1), np.geomspace(100, 4000, 500)
    fit = model.fit(records, progress=False)
    value, regrets = valued(be.replacement_interval(fit.life(), 1, 10), [be.LifeTest(8, 1200)]), []
    for seed, truth in enumerate(rng.choice(4000, 200, replace=False)):
        shape, scale = fit.estimates["shape"][truth], fit.estimates["scale"][truth]
        times = scale * rng.weibull(shape, 8)
        more = pd.DataFrame(dict(zip(records, (np.minimum(times, 1200), np.where(times < 1200, "F", "S")))))
        after = model.fit(pd.concat([records, more], ignore_index=True), 300, 300, 2, seed, False).accept_misfit()
        chosen = be.replacement_interval(after.life(), 1, 10).interval
        regrets.append(cost_rates(shape, scale, chosen, 10) - cost_rates(shape, scale, ages, 10).min())
    assert_agrees(value.by_study.iloc[0], (value.perfect - np.mean(regrets), stats.sem(regrets)))


def test_a_study_file_values_its_decision(root, tmp_path):
    text = (root / "models/information/study.toml").read_text("utf-8").replace("../", f"{root.as_posix()}/models/")
    (tmp_path / "study.toml").write_text(text.replace("units = 10,", "unit = 10,"), "utf-8")
    with pytest.raises(be.DataError, match="study 1 has an unknown key 'unit'"):
        be.run_study(tmp_path / "study.toml", tmp_path, progress=False)
    (tmp_path / "study.toml").write_text(text, "utf-8")
    value = be.run_study(tmp_path / "study.toml", tmp_path, progress=False).decisions["learn"]
    assert value.best is not None and value.sentence() in html.unescape((tmp_path / "report.html").read_text("utf-8"))
