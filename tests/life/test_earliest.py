import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayes_engine as be

TIMES = np.array([1.0, 30, 80, 200])


def weibull(shape, scale, origin="new", **more):
    return be.Life.from_draws(stats.weibull_min(shape, scale=scale), origin, **more)


@pytest.fixture(scope="module")
def modes(fits):
    return fits("CompetingModes")


@pytest.fixture(scope="module")
def twins():
    """Two fits with one seed, of records that are nearly alike, so that their draws go together."""
    return [be.Weibull().fit(be.simulate.lives(8, 2, scale, 3 * scale), progress=False) for scale in (100, 101)]


def test_weibulls_of_one_shape_make_a_weibull():
    life = be.earliest({"a": stats.weibull_min(2.5, scale=100), "b": stats.weibull_min(2.5, scale=150)})
    exact = stats.weibull_min(2.5, scale=(100**-2.5 + 150**-2.5) ** -0.4)
    risks = np.array([1e-9, 0.01, 0.5, 1 - 1e-9])
    np.testing.assert_allclose(life.predictive.cdf(TIMES), exact.cdf(TIMES), rtol=1e-12)
    np.testing.assert_allclose(life.predictive.ppf(risks), exact.ppf(risks), rtol=1e-7)
    assert life.predictive.mean() == pytest.approx(exact.mean(), rel=1e-6)
    np.testing.assert_allclose(life.causes(TIMES)["a"], 1 / (1 + 1.5**-2.5), rtol=1e-9)
    assert "independent, given the parameters" in repr(life)


@pytest.mark.parametrize("time", [5, 60, 140, np.inf])
def test_the_causes_shares_match_quadrature(time):
    early, late = stats.weibull_min(0.6, scale=900), stats.lognorm(0.3, scale=100)
    top = min(time, 140)
    chances = [
        integrate.quad(lambda t, a=a, b=b: a.pdf(t) * b.sf(t), 0, top)[0] for a, b in ((early, late), (late, early))
    ]
    chances.append(early.sf(140) * late.sf(140) * (time >= 140))
    found = be.earliest({"early": early, "late": late, "LLP": 140}).causes(time)
    np.testing.assert_allclose(found[["early", "late", "LLP"]], np.divide(chances, sum(chances)), atol=2e-4)


def test_a_limit_can_be_flown_to_and_is_named():
    life = be.earliest({"wear": stats.weibull_min(4, scale=1000), "LLP": 420})
    assert life.limit == 420 and life.given(400).limit == 20 and life.scaled(2).limit == 840
    at_limit, by_risk = (be.shop_visit(life, risk) for risk in (0.05, 0.01))
    assert (at_limit.cycles, at_limit.cause) == (420, "LLP") and "life limit (LLP)" in at_limit.sentence()
    assert (by_risk.cycles, by_risk.cause) == (316, "wear") and "most of it from wear" in by_risk.sentence()
    assert life.limited(300).causes(300).idxmax() == "life limit"


def test_two_lives_from_one_posterior_make_its_whole_life(modes):
    names = modes.learned["mode"]
    joined = be.earliest({name: modes.life(mode=name) for name in names})
    times = modes.life().predictive.ppf([0.01, 0.5, 0.9]).values
    np.testing.assert_allclose(joined.cdf(times), modes.life().cdf(times), rtol=1e-9)
    np.testing.assert_allclose(joined.ppf([0.1, 0.9]), modes.life().ppf([0.1, 0.9]), rtol=1e-7)
    aged = be.earliest({name: modes.life(mode=name).given(times[1]) for name in names})
    np.testing.assert_allclose(aged.weights, modes.life().given(times[1]).weights, rtol=1e-9)


@pytest.mark.parametrize("shared", [True, False], ids=["one posterior", "two"])
def test_against_a_separate_simulation(twins, shared):
    """Lives are drawn with the parameters, and kept if they pass the ages that are given."""
    rng = np.random.default_rng(0)
    first, second = twins[0], twins[0 if shared else 1]
    picks = rng.integers(4000, size=(2, 400_000))
    picks[1] = picks[0] if shared else picks[1]
    a, b = (
        fit.estimates["scale"][own] * rng.weibull(fit.estimates["shape"][own]) - age
        for fit, own, age in zip((first, second), picks, (60, 20))
    )
    a, b = a[(a > 0) & (b > 0)], b[(a > 0) & (b > 0)]
    life = be.earliest({"a": first.life().given(60), "b": second.life().given(20)})
    np.testing.assert_allclose(
        life.predictive.cdf(TIMES), (np.minimum(a, b)[:, None] <= TIMES).mean(axis=0), atol=0.006
    )
    assert life.causes(30)["a"] == pytest.approx((a < b)[np.minimum(a, b) <= 30].mean(), abs=0.006)


def test_fits_with_one_seed_are_still_paired_independently(twins):
    assert np.corrcoef(*(fit.life().ppf(0.5) for fit in twins))[0, 1] > 0.3
    life = be.earliest({"a": twins[0].life(), "b": twins[1].life()})
    assert (
        abs(
            np.corrcoef(
                *(distribution.inverse(np.ones(1))[:, 0] for distribution in life.distributions[0].causes().values())
            )[0, 1]
        )
        < 0.06
    )


def test_posteriors_of_different_sizes_keep_their_weights():
    few = weibull(2, np.array([50.0, 100, 400])).reweighted(np.log([0.7, 0.2, 0.1]))
    life = be.earliest({"few": few, "many": weibull(3, np.full(1000, 120.0))})
    np.testing.assert_allclose(life.predictive.sf(TIMES), few.predictive.sf(TIMES) * np.exp(-((TIMES / 120) ** 3)))


def test_the_same_evidence_on_two_lives_counts_once(twins):
    pair = twins[0].life().given({"left": 60, "right": 90})
    joined = be.earliest({"left": pair["left"], "right": pair["right"]})
    np.testing.assert_allclose(joined.weights, pair["left"].weights)
    assert "joins the lives of left, right" in " ".join(joined.warnings)


def test_two_sorted_lists_of_times_are_not_paired_in_their_order():
    times = be.Life.from_samples(stats.expon.ppf((np.arange(4000) + 0.5) / 4000))
    assert be.earliest({"a": times, "b": times}).predictive.cdf(0.05) == pytest.approx(-np.expm1(-0.1), abs=0.003)


def test_units_are_matched_by_name_and_a_life_with_none_serves_all():
    margins = {"A": stats.norm(500, 20), "B": stats.norm(900, 20)}
    limits = pd.Series({"B": 700, "A": np.inf})
    life = be.earliest({"margin": margins, "birds": stats.expon(scale=1e6), "LLP": limits})
    assert life.causes(2000).idxmax(axis=1).to_dict() == {"A": "margin", "B": "LLP"}
    assert be.fleet_schedule(life, 50, 2, 0.01).visits["cause"].to_dict() == {"A": "margin", "B": "LLP"}


def test_simulated_times_stay_known_as_such():
    life = be.earliest({"a": be.Life.from_samples(np.arange(1.0, 101)), "b": stats.expon(scale=50)})
    assert "finer than 100 samples" in " ".join(be.shop_visit(life, 0.02).warnings)
    assert life.predictive.sf(40) == pytest.approx(0.6 * np.exp(-0.8))


@pytest.mark.parametrize(
    ("causes", "message"),
    [
        ({"a": {"A": 5, "B": 6}, "b": {"A": 5, "C": 6}}, "'a' lacks C; 'b' lacks B"),
        (
            {"a": weibull(2, [5, 6], time_unit="hours"), "b": weibull(2, [5, 6], time_unit="cycles")},
            "hours for 'a', cycles for 'b'",
        ),
        ({"a": weibull(2, [5, 6]), "b": weibull(2, [5, 6], "now")}, "'a' counts from new, and 'b' from now"),
        (
            {"a": weibull(2, [5, 6], time_unit="cycles"), "b": pd.Series({"A": 5.0}, name="left (h)")},
            "units of time differ",
        ),
        ({"a": pd.Series([300, 9000], ["A", "A"])}, "names a unit twice"),
        ({"a": -5}, "a must"),
        ({}, "dict of lives"),
    ],
)
def test_causes_that_do_not_go_together_are_named(causes, message):
    with pytest.raises(be.DataError, match=message):
        be.earliest(causes)


def test_one_engines_life_is_not_spread_over_the_others(fits):
    life = fits("LinearTrend").life()
    with pytest.raises(be.DataError, match="'one' lacks E02"):
        be.earliest({"all": life, "one": life["E01"]})


@pytest.mark.slow
def test_the_review_follows_each_fit_through(twins, fits, tmp_path):
    trend, damage = fits("LinearTrend"), twins[0]
    life = be.earliest({"margin": trend.life(), "damage": damage.life().scaled(40, "cycles").given(500)})
    visit = be.shop_visit(pickle.loads(pickle.dumps(life))["E02"], 0.05)
    for fit in (trend, damage):
        assert be.diagnose(fit, visit)["decision and the prior"].verdict != "skip"
    assert "a move of 0%" not in be.diagnose(damage, visit)["decision and the prior"].evidence
    assert be.diagnose(twins[1], visit)["decision and the prior"].verdict == "skip"
    assert visit.point().cycles != visit.cycles
    rival = be.Lognormal().fit(damage.data, progress=False)
    assert set(life["E02"].under(rival, damage).fits) == {trend.identity, rival.identity}
    text = be.report(visit, path=tmp_path / "report.html").read_text(encoding="utf-8")
    assert trend.data_hash in text and damage.data_hash in text


def test_a_cause_beyond_its_records_is_flagged(twins):
    life = be.earliest({"wear": twins[0].life().given(350), "LLP": 500})
    assert "beyond the oldest record" in " ".join(be.shop_visit(life, 0.3).warnings)
