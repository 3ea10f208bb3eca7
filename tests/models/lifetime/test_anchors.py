"""Priors on a B-life, on a reliability, and on a term."""

import numpy as np
import pytest
from scipy import stats

import bayes_engine as be
from bayes_engine.models.lifetime import anchors
from bayes_engine.report import tables

QUIET = {"progress": False}
LIVES = be.read_lives(be.simulate.lives(40, 2, 1000, 900))
REGRESSION = be.simulate.regression()


def assert_has_quantiles(fit, name, wanted, shares=(0.025, 0.5, 0.975), slack=0.0):
    """The share of the draws below each is within four Monte Carlo errors, after a relative `slack`."""
    draws, shares = fit.estimates[name][:, None], np.array(shares)
    error = 4 * np.sqrt(shares * (1 - shares) / fit.summary([name])[["ess_bulk", "ess_tail"]].min(axis=None))
    low, high = ((draws < np.multiply(wanted, 1 + side * slack)).mean(axis=0) for side in (-1, 1))
    assert (low - error < shares).all() and (shares < high + error).all(), (low, high)


@pytest.mark.parametrize(
    ("shape", "shapes", "b10s"),
    [
        ((0.485, 4.95), (1.012, 1.681, 2.840), (2608, 5542, 18430)),
        ((1.66, 2.71), (1.564, 2.028, 2.629), (2640, 4159, 7887)),
    ],
)
def test_the_published_posteriors_of_the_bearing_cage(public, shape, shapes, b10s):
    """Meeker, Escobar and Pascual (2022)."""
    model = be.Weibull(priors={"B10": (1773, 28195), "shape": shape})
    fit = model.fit(public / "life/bearing_cage.csv", draws=10_000, **QUIET)
    assert_has_quantiles(fit, "shape", shapes, slack=0.01)
    assert_has_quantiles(fit, "B10", b10s, slack=0.01)
    np.testing.assert_allclose(fit.life().ppf(0.1), fit.estimates["B10"])


@pytest.mark.parametrize(
    ("kind", "name", "prior"),
    [
        (be.Weibull, "R(500)", stats.beta(30, 4)),
        pytest.param(be.Weibull, "B1", stats.triang(0.3, 20, 60), marks=pytest.mark.slow),
        pytest.param(be.Lognormal, "R(500)", stats.uniform(0.8, 0.15), marks=pytest.mark.slow),
        pytest.param(be.Lognormal, "B10", stats.lognorm(0.5, scale=200), marks=pytest.mark.slow),
    ],
)
def test_the_posterior_is_that_of_quadrature(kind, name, prior):
    spread = stats.lognorm(0.4, scale=1.5 if kind is be.Weibull else 0.7)
    fit = kind(priors={name: prior, "shape" if kind is be.Weibull else "sigma": spread}).fit(LIVES, **QUIET)
    nodes = (np.arange(500) + 0.5) / 500  # the grid is even in each prior's probability
    values, spreads = prior.ppf(nodes)[:, None, None], spread.ppf(nodes)[:, None]
    family = stats.weibull_min if kind is be.Weibull else stats.lognorm
    age, below = (500, 1 - values) if name[0] == "R" else (values, float(name[1:]) / 100)
    life = family(spreads, scale=age / family(spreads).ppf(below))
    logs = life.logpdf(LIVES.lower[LIVES.failed]).sum(axis=-1) + life.logsf(LIVES.lower[~LIVES.failed]).sum(axis=-1)
    mass = np.exp(logs - logs.max()).sum(axis=1)
    assert fit.ok
    assert_has_quantiles(
        fit, name, np.interp([0.025, 0.5, 0.975], (mass.cumsum() - mass / 2) / mass.sum(), values.ravel())
    )


MODELS = {
    "threshold": (lambda priors: be.Weibull(threshold=True, priors=priors), be.simulate.lives(40, 4, 1000, 1e5)),
    "log-logistic": (lambda priors: be.AFT("temperature", "loglogistic", priors=priors), REGRESSION),
    "PHPO": (lambda priors: be.PHPO(["temperature"], priors=priors), REGRESSION),
    "NHPP": (lambda priors: be.NHPP(priors=priors), be.NHPP.example()[1]),
}


@pytest.mark.parametrize("case", MODELS)
def test_the_priors_life_has_the_stated_b_life_and_reliability(case):
    make, records = MODELS[case]
    by_age = make({"B5": (600, 900)}).prior_predictive(records, 2000)
    np.testing.assert_allclose(by_age.life().ppf(0.05), by_age.estimates["B5"], rtol=1e-6)
    assert stats.kstest(by_age.estimates["B5"], be.Prior.between(600, 900).frozen().cdf).pvalue > 1e-4
    by_share = make({"R(800)": (0.8, 0.95)}).prior_predictive(records)
    np.testing.assert_allclose(by_share.life().sf(800), by_share.estimates["R(800)"], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("case", MODELS)
def test_the_posteriors_life_has_its_anchor(case):
    make, records = MODELS[case]
    age = float(f"{make({}).fit(records, **QUIET).life().predictive.ppf(0.2).item():.2g}")
    fit = make({f"R({age:g})": (0.6, 0.95)}).fit(records, **QUIET)
    np.testing.assert_allclose(fit.model.life(fit.estimates).sf(age), fit.estimates[f"R({age:g})"], rtol=1e-6)
    assert fit.ok and fit.estimates[f"R({age:g})"].mean() == pytest.approx(0.8, abs=0.05)


def test_modes_and_parts_each_take_their_own():
    model, records = be.CompetingModes(priors={"B10": [(500, 5000), (3000, 8000)]}), be.CompetingModes.example()[1]
    prior = model.prior_predictive(records)
    np.testing.assert_allclose(model.life(prior.estimates, mode="wear").ppf(0.1), prior.estimates["B10"][:, 1])
    with pytest.raises(be.DataError, match="each of the modes surge, wear"):
        be.CompetingModes(priors={"B10": (500, 5000)}).fit(records)
    with pytest.raises(be.DataError, match="each of the parts 1, 2"):
        be.WeibullMixture(priors={"B10": (500, 5000)})


def test_the_compiled_probit_is_scipys():
    import pytensor.tensor as pt

    shares, x = np.array([1e-12, 1e-4, 0.3, 0.5, 0.7, 1 - 1e-6]), pt.dvector()
    found = anchors._normal_score(x, pt).eval({x: shares}, mode="FAST_COMPILE")
    np.testing.assert_allclose(found, stats.norm.ppf(shares), atol=1e-9)


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: be.Weibull(priors={"B10": (1, 2), "scale": (1, 2)}), "B10 and scale fix each other"),
        (lambda: be.Weibull(priors={"B10": (1, 2), "R(5)": (0.1, 0.2)}), "fix each other"),
        (lambda: be.PHPO(["x"], priors={"B10": (1, 2), "alpha": (1, 2)}), "fix each other"),
        (lambda: be.Weibull(priors={"B100": (1, 2)}), "There is no B100"),
        (lambda: be.Weibull(priors={"R(5)": (90, 99)}), "probability"),
        (lambda: be.Weibull(priors={"R(5)": stats.lognorm(0.1)}), "within 0 and 1"),
        (lambda: be.FlexibleHazard(priors={"B10": (1, 2)}), "has no scale"),
        (lambda: be.AFT("load", priors={"load": (0, 1), "coefficient": (0, 1)}), "both fix"),
        (lambda: be.AFT("rating", priors={"rating=2k": (0, 1)}).fit(REGRESSION), "The terms are rating="),
        (lambda: be.Weibull().prior_predictive(), "default for scale is scaled"),
        (lambda: be.Lognormal(priors={"B10": (1, 2)}).prior_predictive(), "default for sigma"),
        (lambda: be.EngineMargin().prior_predictive(), "from the records"),
        (lambda: be.Weibull(priors={"B10": (1, 2)}).prior_predictive().records(0), "Pass records"),
    ],
)
def test_priors_that_cannot_be_used_are_refused(make, said):
    with pytest.raises(be.DataError, match=said):
        make()


@pytest.mark.parametrize(
    "model",
    [
        be.Weibull(priors={"B10": (100, 900)}),
        be.Lognormal(priors={"B10": (100, 900), "sigma": (0.2, 1)}),
        be.NHPP(priors={"B10": (100, 900)}),
        be.WeibullMixture(priors={"scale": (300, 3000)}),
        be.RepairTime(priors={"mean": (50, 90), "sd": (5, 20)}),
    ],
    ids=lambda model: model.label,
)
def test_stated_priors_give_the_same_life_with_no_records(model):
    records = be.NHPP.example()[1] if isinstance(model, be.NHPP) else LIVES
    alone, beside = (model.prior_predictive(own, 4000).life().ppf(0.1) for own in (None, records))
    assert stats.ks_2samp(alone, beside).pvalue > 1e-4


@pytest.fixture(scope="module")
def by_term():
    """The records put the coefficient of temperature below 0, where its prior has no mass."""
    model = be.AFT("rating + temperature", priors={"temperature": stats.uniform(0, 1), "B10": (500, 20_000)})
    return model.fit(REGRESSION, **QUIET)


def test_a_terms_prior_is_in_its_own_units_and_keeps_its_bound(by_term):
    *ratings, slope = by_term.estimates["coefficient"].T
    flat = be.AFT("rating + temperature").mle(REGRESSION).params["coefficient"]["temperature"]
    assert flat < 0 < slope.min() and by_term.ok and np.std(ratings) > 0.01
    assert "coefficient of temperature" in be.diagnose(by_term)["prior sensitivity"].evidence


def test_such_priors_are_saved_and_shown(by_term, tmp_path):
    loaded = be.load(be.save(by_term, tmp_path / "fit.nc"))
    assert (loaded.model, loaded.priors) == (by_term.model, by_term.priors)
    shown = tables.priors(loaded)
    assert shown.loc["coefficient[temperature]"].tolist() == ["Uniform(lower=0, upper=1)", "given"]
    assert shown["source"].value_counts()["given"] == 2


def test_a_study_file_takes_them(tmp_path):
    (tmp_path / "study.toml").write_text(
        f"[data.lives]\nread = 'lives'\npath = '{be.example('generator_fan')}'\n[fits.fit]\nmodel = 'Weibull'\n"
        "data = 'lives'\npriors.'R(500)' = [0.9, 0.999]\n"
    )
    fit = be.run_study(tmp_path / "study.toml", tmp_path, progress=False).reviews["fit"].fit
    assert fit.priors["R(500)"] == be.Prior.between(0.9, 0.999, distribution="Beta")


@pytest.mark.slow
def test_a_bounded_reliability_that_the_records_contradict_is_the_one_blamed():
    priors = {"R(500)": stats.uniform(0.95, 0.049), "shape": stats.uniform(1, 2)}
    check = be.diagnose(be.Weibull(priors=priors).fit(be.simulate.lives(200, 2, 1000, 900), **QUIET))[
        "prior sensitivity"
    ]
    assert check.verdict == "fail" and "puts the R(500) near" in check.evidence


def test_a_range_with_its_own_mass_is_a_beta_for_a_reliability():
    prior = be.Weibull(priors={"R(5)": be.Prior.between(0.8, 0.9, mass=0.8)}).priors["R(5)"]
    np.testing.assert_allclose(prior.ppf(np.array([0.1, 0.9])), [0.8, 0.9], atol=1e-5)
