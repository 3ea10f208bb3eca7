"""A model in plain PyMC gets all that a shipped one does, and anyone's posterior gets the checks that it allows."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import special, stats
from typer.testing import CliRunner

import bayes_engine as be
from bayes_engine.cli import app

pytestmark = [pytest.mark.slow, pytest.mark.pymc]
LIVES = be.read_lives(be.simulate.lives(80, shape=3, scale=9000, oldest=12000))
PRIORS = {"shape": {"mu": np.log(1.5), "sigma": 0.75}, "scale": {"mu": np.log(12000), "sigma": 2}}
SHIPPED = be.Weibull(priors={name: be.Prior("LogNormal", **own) for name, own in PRIORS.items()})


def weibull(ages=LIVES.lower):
    with pm.Model() as model:
        shape, scale = (pm.LogNormal(name, **own) for name, own in PRIORS.items())
        upper = np.where(LIVES.failed, np.inf, ages)
        pm.Censored("age", pm.Weibull.dist(shape, scale), lower=None, upper=upper, observed=ages)
    return model


def life(draws, factor=1):
    return stats.weibull_min(draws["shape"], scale=factor * draws["scale"])


@pytest.fixture(scope="module")
def own():
    return be.from_pymc(weibull(), life, progress=False)


@pytest.fixture(scope="module")
def shipped():
    return SHIPPED.fit(LIVES, progress=False)


def test_a_censored_weibull_in_plain_pymc_is_the_shipped_one_and_skips_no_check(own, shipped):
    ours, theirs = own.summary(), shipped.summary()
    assert ((ours["mean"] - theirs["mean"]).abs() < 4.5 * np.hypot(ours["mcse_mean"], theirs["mcse_mean"])).all()
    error = np.sqrt(2 / ours["ess_bulk"].min())  # of a mean, in posterior sds; the log-likelihood's sd is about 1
    assert be.compare([own, shipped]).to_frame()["elpd"].diff().abs().iloc[1] < 2 * 4.5 * error
    plan, other = (be.replacement_interval(fit.life(), 1, 6) for fit in (own, shipped))
    assert plan.interval == pytest.approx(other.interval, rel=4.5 * error * ours["sd"]["shape"] / ours["mean"]["shape"])
    review = be.diagnose(own, plan)
    assert review.ok and not review.names("skip")


def test_a_saved_fit_is_reviewed_and_reported_without_its_code(own, tmp_path):
    loaded = be.load(path := be.save(own, tmp_path / "own.nc"))
    assert str(be.diagnose(loaded)) == str(be.diagnose(own)) and loaded.life().to_frame().equals(own.life().to_frame())
    assert "Censored(Weibull" in be.report(loaded, path=tmp_path / "own.html").read_text("utf-8")
    printed = CliRunner().invoke(app, ["review", str(path)])
    assert printed.exit_code == 0 and "PASS  leave-one-out" in printed.output
    assert own.life(factor=2).predictive.ppf(0.5) == pytest.approx(2 * own.life().predictive.ppf(0.5))
    with pytest.raises(be.DataError, match="holds no code"):
        loaded.life(factor=2)


def test_a_posterior_alone_gets_each_check_that_its_groups_allow(own, tmp_path):
    assert not be.diagnose(own.idata).names("skip")
    bare = xr.DataTree.from_dict({name: own.idata[name].to_dataset() for name in ("posterior", "sample_stats")})
    bare.to_netcdf(tmp_path / "bare.nc", engine="h5netcdf")
    review = be.diagnose(tmp_path / "bare.nc")
    assert review["R-hat"].verdict == "pass" and "log_likelihood" in review["leave-one-out"].evidence
    assert "posterior_predictive" in review["posterior predictive"].evidence


def test_a_funnel_that_was_sampled_elsewhere_fails_its_review():
    with pm.Model():
        pm.Normal("x", 0, pm.math.exp(pm.Normal("v", 0, 3) / 2), shape=9)
        trace = pm.sample(500, tune=300, chains=2, cores=1, random_seed=1, progressbar=False)
    assert not be.diagnose(trace).ok


def test_draws_of_another_model_and_a_life_in_other_parameters_are_refused(own):
    with pytest.raises(be.DataError, match="other data, priors or terms"):
        be.from_pymc(weibull(1.2 * LIVES.lower), life, idata=own.idata, progress=False)
    with pytest.raises(be.DataError, match="other parameters"):
        be.from_pymc(weibull(), lambda draws: life(draws, 1 / draws["scale"] ** 2), idata=own.idata, progress=False)


def test_simulated_lives_give_the_intervals_and_the_decision_of_their_distribution(own):
    def simulated(draws, dims=("chain", "draw", "replicate")):
        noise = np.random.default_rng(0).exponential(size=(*draws["shape"].shape, 50)[-len(dims) :])
        return draws["scale"] * xr.DataArray(noise, dims=dims) ** (1 / draws["shape"])

    exact, found = (one.b_life([10, 50]) for one in (own.life(), own.life(simulated)))
    np.testing.assert_allclose(found, exact, rtol=0.02)
    exact, found = (be.replacement_interval(one, 1, 6) for one in (own.life(), own.life(simulated)))
    assert found.cost_rate == pytest.approx(exact.cost_rate, rel=0.02)
    with pytest.raises(be.DataError, match="share the same 50 random numbers"):
        own.life(simulated, dims=("replicate",))


def test_a_life_in_whole_cycles_stays_exact(own):
    def cycles(draws):
        return stats.geom(1 / (1 + draws["shape"]))

    assert own.life(cycles).predictive.cdf(1) == pytest.approx(np.mean(1 / (1 + own.estimates["shape"])))


def test_truncated_records_are_reviewed_and_a_rate_for_their_scale_is_refused():
    ages = LIVES.lower[LIVES.lower > 3000]
    with pm.Model() as model:
        family = pm.Weibull.dist(*(pm.LogNormal(name, **prior) for name, prior in PRIORS.items()))
        pm.Truncated("age", family, lower=3000, observed=ages)
    fit = be.from_pymc(model, life, progress=False)
    assert not be.diagnose(fit).names("skip")
    with pytest.raises(be.DataError, match="other parameters"):
        be.from_pymc(model, lambda draws: life(draws, 1 / draws["scale"] ** 2), idata=fit.idata, progress=False)


def test_a_model_that_misses_its_records_gives_no_decision():
    ages = 1000 * np.random.default_rng(0).weibull(4, 200)
    with pm.Model() as model:
        pm.Exponential("age", pm.LogNormal("rate", -7, 2), observed=ages)
    with pytest.warns(be.FitWarning):
        fit = be.from_pymc(model, lambda draws: stats.expon(scale=1 / draws["rate"]), progress=False)
    with pytest.raises(be.DataError, match="accept_misfit"):
        be.replacement_interval(fit.life(), 1, 6)


def test_a_potential_is_scored_and_the_checks_that_cannot_see_it_say_so(own):
    with pm.Model() as model:
        family = pm.Weibull.dist(*(pm.LogNormal(name, **prior) for name, prior in PRIORS.items()))
        pm.Potential("lasted", pm.math.log1mexp(pm.logcdf(family, LIVES.lower[~LIVES.failed])))
        pm.Potential("failed", pm.logp(family, LIVES.lower[LIVES.failed]))
    with pytest.warns(be.FitWarning, match="Nothing has checked"):
        fit = be.from_pymc(model, life, idata=own.idata, progress=False)
    assert be.loo(fit).elpd == pytest.approx(be.loo(own).elpd, abs=1e-3)
    assert "Potential" in be.diagnose(fit)["posterior predictive"].evidence


def test_a_term_that_is_added_to_a_shipped_model_is_reviewed():
    with SHIPPED.build(LIVES) as model:
        pm.Weibull("rig", model["shape"], 100.0, observed=1000 * np.random.default_rng(1).weibull(3, 30))
        trace = pm.sample(400, tune=300, chains=2, cores=1, random_seed=1, progressbar=False)
    with pytest.warns(be.FitWarning):
        review = be.diagnose(SHIPPED.adopt(LIVES, trace, model))
    assert not review.names("skip") and review["posterior predictive"].verdict == "fail"


def test_accelerated_degradation_of_device_b_is_predicted_at_80_degrees(public):
    """Meeker, Escobar and Lu (1998) put the activation energy at 0.667 eV, and F(130,000 h) at 80 °C near 0.14."""
    table = pd.read_csv(public / "raw" / "DeviceB.csv").query("Hours > 0")
    device, names = pd.factorize(table["Device Number"])

    def heat(celsius):
        return 11605 * (1 / (195 + 273.15) - 1 / (celsius + 273.15))

    with pm.Model(coords={"device": names, "effect": ["rate", "depth"]}) as model:
        centre = pm.Normal("centre", [-7, 0], [2, 1], dims="effect")
        sd, rho = pm.HalfNormal("sd", 0.5, dims="effect"), pm.Uniform("rho", -1, 1)
        rate = pm.Normal("log_rate", centre[0], sd[0], dims="device")
        mean = centre[1] + rho * sd[1] / sd[0] * (rate - centre[0])
        depth = pm.Normal("log_depth", mean, sd[1] * pm.math.sqrt(1 - rho**2), dims="device")
        energy = pm.Normal("energy", 0.7, 0.3)
        progress = pm.math.exp(rate[device] + energy * heat(table["DegreesC"].to_numpy())) * table["Hours"].to_numpy()
        drop = pm.math.exp(depth[device]) * (pm.math.exp(-progress) - 1)
        pm.Normal("drop", drop, pm.HalfNormal("noise", 0.05), observed=table["Power Drop (dB)"].to_numpy())

    def lives(draws, celsius=80):
        z = np.random.default_rng(0).standard_normal((2, *draws["rho"].shape, 200))
        one, two = (xr.DataArray(own, dims=("chain", "draw", "replicate")) for own in z)
        centre, sd = (
            [draws[name].sel(effect=own, drop=True) for own in ("rate", "depth")] for name in ("centre", "sd")
        )
        depth = np.exp(centre[1] + sd[1] * (draws["rho"] * one + np.sqrt(1 - draws["rho"] ** 2) * two))
        with np.errstate(divide="ignore"):
            needed = -np.log((1 - 0.5 / depth).clip(0))
        return needed / np.exp(centre[0] + sd[0] * one + draws["energy"] * heat(celsius))

    fit = be.from_pymc(model, lives, time_unit="hours", progress=False)
    energy = fit.summary(["energy"]).iloc[0]
    assert fit.ok and abs(energy["mean"] - 0.667) < energy["sd"]
    risks = fit.life().risks(np.array([130_000.0]))[:, 0]
    assert abs(special.ndtri((risks < 0.14).mean())) < 1
    assert fit.life(celsius=150).predictive.ppf(0.5) < fit.life().predictive.ppf(0.5) / 20
