"""Lognormal, the mixture, competing modes and the flexible hazard: against references, and on each other's records."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_engine as be
from bayes_engine.models.lifetime.censoring import GOLDEN_RATIO

MODELS = [be.Lognormal(), be.WeibullMixture(), be.CompetingModes(), be.FlexibleHazard()]


def kinds(result):
    return [note.kind for note in result.warnings]


@pytest.fixture(scope="module")
def case(cases):
    return cache(lambda model, name: eval(f"be.{model}").fit(cases / f"{name}.csv", progress=False))


def test_maximum_likelihood_matches_the_references(public):
    references = json.loads((public / "field" / "reference.json").read_text())
    gaps = []
    for name, reference in references.items():
        lives = be.read_lives(public / "field" / f"{name}.csv")
        gaps.append(be.Lognormal().mle(lives).loglik - reference["lognormal"]["loglik"])
        if by_mode := reference.get("weibull_by_mode"):
            point = be.CompetingModes().mle(lives)
            gaps.append(point.loglik - sum(own["loglik"] for own in by_mode.values()))
            assert point.params["shape"] == pytest.approx({mode: own["shape"] for mode, own in by_mode.items()}, 1e-3)
        if weak := reference.get("weak_share_only"):
            point = be.WeibullMixture(1, True).mle(lives)
            gaps.append(point.loglik - weak.pop("loglik"))
            assert point.params == pytest.approx(weak, rel=1e-3)
    assert len(gaps) == 19 and np.abs(gaps).max() < 1e-3


def test_the_lognormal_posterior_matches_quadrature(fits):
    fit = fits("Lognormal")
    sigma, median = np.meshgrid(np.geomspace(0.2, 1.2, 200), np.geomspace(4000, 14000, 200))
    distribution = stats.lognorm(sigma[..., None], scale=median[..., None])
    logs = np.where(fit.data.failed, distribution.logpdf(fit.data.lower), distribution.logsf(fit.data.lower)).sum(
        axis=-1
    )
    weights = np.exp(logs - logs.max()) * fit.priors["sigma"].frozen().pdf(sigma)  # the grid's Jacobian cancels
    weights *= stats.norm.pdf(np.log(fit.data.last.max() / median) / sigma, -1, 3)
    summary = fit.summary()
    exact = [np.average(grid, weights=weights) for grid in (sigma, median)]
    assert (np.abs(summary["mean"] - exact) < 4 * summary["mcse_mean"]).all()


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.label)
def test_inspections_counts_and_late_entry_give_the_life_that_exact_ages_give(model):
    table = be.simulate.competing_lives(500, {"a": (2, 150), "b": (3, 110)}, oldest=200)
    entry = 40.0 * (np.arange(500) % 2)
    table = table.assign(entry=entry)[table["cycles"] > entry]
    failed = table["status"] == "F"
    table.loc[~failed, "cycles"] = np.maximum(table["cycles"] // 10 * 10, table["entry"])
    lower = table["cycles"] // 10 * 10
    inspected = table.assign(lower=lower, upper=np.where(failed, lower + 10, np.inf))[
        ["lower", "upper", "entry", "mode"]
    ]
    inspected = inspected.value_counts().rename("count").reset_index()
    exact, coarse = (model.fit(one, 400, 400, 2, progress=False).life().predictive for one in (table, inspected))
    np.testing.assert_allclose(coarse.cdf([50, 80, 110]), exact.cdf([50, 80, 110]), atol=0.015)
    truth = 1 - np.exp(-((80 / 150) ** 2) - (80 / 110) ** 3)
    assert coarse.cdf(80) == pytest.approx(truth, abs=0.07)


@pytest.mark.parametrize("model", ["WeibullMixture()", "FlexibleHazard()"])
def test_two_populations_are_replaced_at_the_right_age(case, model):
    fit = case(model, "two_populations")
    plan = be.replacement_interval(fit.life(), 1, 5)
    assert fit.ok and not plan.warnings
    assert (plan.interval, plan.saving) == pytest.approx((2080, 0.42), rel=0.07)


@pytest.mark.slow
def test_a_spent_weak_share_brings_about_no_more_failures(case):
    fits = (case(model, "weak_subpopulation") for model in ("Weibull()", "WeibullMixture(1, True)", "FlexibleHazard()"))
    plain, *others = fits
    immune, flexible = (be.failure_forecast(fit.life(), fit.data, 1000, 10, scenarios=1000) for fit in others)
    assert plain.is_rejected and immune.expected < 0.1
    # A flexible hazard may rise again, and the rare draw in which it does rules the mean.
    assert flexible.stock(0.5) == 0 and flexible.stock(0.9) < 3


def test_an_infinite_mean_is_put_in_words(case):
    life = case("WeibullMixture(1, True)", "weak_subpopulation").life()
    plan = be.replacement_interval(life, 1, 5)
    assert "mean life is infinite" in plan.sentence() and np.isnan(plan.cost_rate)
    assert "does not end" in life.sentence()
    assert be.replacement_interval(life.limited(1000), 1, 5).cost_rate == pytest.approx(1.03 / 993, rel=0.02)


@pytest.mark.slow
def test_a_part_that_the_records_have_not_reached_is_named(case):
    assert "immune=True" in case("WeibullMixture()", "weak_subpopulation").warnings[-1]


@pytest.mark.slow
def test_parts_come_in_order_unless_their_priors_tell_them_apart(fits):
    fit = fits("WeibullMixture")
    assert (np.diff(fit.estimates["scale"]) > 0).all()
    np.testing.assert_allclose(np.median(fit.estimates["share"], axis=0), [0.25, 0.75], atol=0.08)
    swapped = fit.idata.copy()
    swapped["posterior"] = fit.idata["posterior"].to_dataset().roll(part=1)
    assert fit.model.adopt(fit.data, swapped).identity == fit.identity
    prior = be.Prior("LogNormal", mu=np.log([7000, 300]), sigma=0.5)
    assert (
        np.diff(be.WeibullMixture(priors={"scale": prior}).fit(fit.data, progress=False).estimates["scale"]) < 0
    ).all()


@pytest.mark.parametrize("model", [be.WeibullMixture(), be.FlexibleHazard()], ids=lambda model: model.label)
def test_on_one_weibull_the_answer_is_the_same_within_the_records_and_wider_beyond(model):
    lives = be.simulate.lives(150, shape=2, scale=1000, oldest=900)
    own, plain = (one.fit(lives, progress=False) for one in (model, be.Weibull()))
    assert own.ok and kinds(own) == (["evidence"] if model.label == "WeibullMixture" else [])
    np.testing.assert_allclose(*(fit.life().predictive.cdf([300, 600]) for fit in (own, plain)), atol=0.025)
    assert own.life().cdf(2000).std() > 1.5 * plain.life().cdf(2000).std()


def test_each_mode_is_a_weibull_with_the_others_as_suspensions(fits):
    fit = fits("CompetingModes")
    table = be.CompetingModes.example()[1]
    alone = be.Weibull().fit(table.assign(status=np.where(table["mode"] == "wear", "F", "S")), progress=False)
    np.testing.assert_allclose(
        fit.life(mode="Wear").predictive.cdf([5000, 9000]), alone.life().predictive.cdf([5000, 9000]), rtol=0.03
    )
    np.testing.assert_allclose(
        fit.life().sf(6000), fit.life(mode="wear").sf(6000) * fit.life(without=["wear"]).sf(6000)
    )
    assert fit.modes([200, 10_000])["drives"].tolist() == ["surge", "wear"]
    spared = 1 - fit.life(without="wear").cdf(8000) / fit.life().cdf(8000)
    assert fit.without_each(8000).loc["wear", "spared"] == pytest.approx(spared.median())
    with pytest.raises(be.DataError, match="Did you mean 'surge'"):
        fit.life(without="surje")
    with pytest.raises(be.DataError, match="leaves no mode"):
        fit.life(without=["wear", "surge"])


def test_a_failure_of_unknown_mode_takes_the_sum_of_the_hazards():
    table = be.CompetingModes.example()[1]
    table["mode"] = table["mode"].mask(np.arange(len(table)) * GOLDEN_RATIO % 1 < 0.3, "Unknown")
    point = be.CompetingModes().mle(table)
    laws = {
        mode: stats.weibull_min(point.params["shape"][mode], scale=point.params["scale"][mode])
        for mode in ("surge", "wear")
    }
    rates = sum(
        distribution.pdf(table["cycles"]) / distribution.sf(table["cycles"]) * table["mode"].isin([mode, "Unknown"])
        for mode, distribution in laws.items()
    )
    survival = sum(distribution.logsf(table["cycles"]).sum() for distribution in laws.values())
    assert point.loglik == pytest.approx(np.log(rates[table["status"] == "F"]).sum() + survival)


def test_removal_reasons_are_modes_and_one_failure_gives_a_note():
    reasons = ["Performance degradation"] * 8 + ["performance  DEGRADATION", "compressor blade damage", "LLP", "AD/SB"]
    table = pd.DataFrame({"cycles": np.linspace(3000, 9000, 12), "Removal reason": reasons})
    fit = be.CompetingModes().fit(table, progress=False)
    assert fit.without_each()["failures"].to_dict() == {"compressor blade damage": 1, "Performance degradation": 9}
    assert (
        fit.ok and len(fit.warnings) == 1 and "fewer than three failures by compressor blade damage" in fit.warnings[0]
    )
    assert np.log(fit.estimates["shape"][:, 0]).std() > 0.4


def test_competing_modes_are_compared_on_the_ages_alone(fits):
    fit = fits("CompetingModes")
    plain = be.Weibull().fit(fit.data, progress=False)
    same = be.CompetingModes().fit(be.CompetingModes.example()[1].assign(mode="any"), progress=False)
    table = be.compare({"modes": fit, "plain": plain, "one mode": same})
    assert table.loc["one mode", "elpd"] == pytest.approx(table.loc["plain", "elpd"], abs=0.3)
    ages = fit.model.comparable_log_likelihood(fit.estimates)
    weights = np.exp(-fit.model.log_likelihood(fit.estimates)[0])
    assert table.loc["modes", "elpd"] == pytest.approx(np.log(np.average(np.exp(ages), 0, weights)).sum(), abs=0.1)


@pytest.mark.parametrize("name", ["Lognormal", "WeibullMixture", "CompetingModes", "FlexibleHazard"])
def test_each_feeds_the_decisions_that_count_from_new(fits, name):
    life = fits(name).life().at_draws(np.arange(0, 4000, 40))
    ages = np.linspace(1, 30_000, 3000)
    alive = life.sf(ages).values
    cost = ((6 - 5 * alive) / (alive.cumsum(axis=1) - alive / 2) / (ages[1] - ages[0])).mean(axis=0)
    assert be.replacement_interval(life, 1, 6).cost_rate == pytest.approx(cost.min(), rel=3e-3)
    first = 1 - (life.sf(4020) / life.sf(4000)).mean().item()
    assert be.failure_forecast(life, [4000] * 500, 20, 1).expected == pytest.approx(500 * first, rel=0.08)
    parts = pd.DataFrame({"part": ["disk"], "module": ["hpt"], "limit": [12_000], "age": [0], "cost": [1.0]})
    assert be.module_policy(parts, 20_000, 1, lives={"hpt": life}, failure_cost=5, phase=2000).expected_cost > 2


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: be.WeibullMixture(1), "is a Weibull"),
        (lambda: be.WeibullMixture(9), "past the limit"),
        (lambda: be.WeibullMixture(1, True, priors={"failing_share": stats.lognorm(0.5)}), "within 0 and 1"),
        (lambda: be.FlexibleHazard([5, 3, 9]), "rising ages"),
        (lambda: be.CompetingModes().fit(be.simulate.lives(20, 2, 10, 20)), "no column of modes"),
        (lambda: be.CompetingModes().fit(be.simulate.lives(20, 2, 10, 20).assign(mode="?")), "known mode"),
    ],
)
def test_bad_settings_are_refused(make, message):
    with pytest.raises(be.DataError, match=message):
        make()


def test_codes_stay_apart_and_numbers_come_in_order():
    table = be.simulate.lives(9, 2, 10, 200)
    model = be.CompetingModes()
    assert model.names(be.read_lives(table.assign(mode=["72.1", "72.10", "5"] * 3))) == ["72.1", "72.10", "5"]
    fit = model.fit(table.assign(mode=[10, 2, 2] * 3), 100, 100, 1, progress=False)
    assert fit.learned["mode"] == ["2", "10"] and "only 10" in fit.life(without=np.int64(2)).assumptions[0]


def test_a_life_that_mostly_never_ends_is_planned_on_the_scale_of_its_failures():
    lives = be.simulate.mixed_lives(400, [2], [500], [0.15], oldest=3000)
    life = be.WeibullMixture(1, True).fit(lives, progress=False).life()
    assert float(be.shop_visit(life.given(200), 0.02).cycles).is_integer()
    assert 500 < be.plot(life).axes[0].get_xlim()[1] < 2000
