"""Each form against SciPy and quadrature, with no sampling."""

import numpy as np
import pytest
from scipy import integrate, stats

from bayes_engine.numerics import parametric
from bayes_engine.numerics.mixtures import CompetingRisks, Mixture
from bayes_engine.numerics.parametric import LognormalDistribution
from bayes_engine.numerics.piecewise import PiecewiseWeibull

EARLY, LATE = stats.weibull_min(0.6, scale=20), stats.weibull_min(6, scale=300)
SHAPE, LOG_SCALE = np.reshape([0.6, 6.0], (2, 1, 1)), np.log([20.0, 300.0]).reshape(2, 1, 1)
KNOTS, LOG_RATE = np.log([5, 30, 100, 250, 400]), np.array([-3, -1.5, -2.5, 0, 1.0])


def mixture(shares):
    immune = 1 - sum(shares)
    distribution = Mixture(2, SHAPE, LOG_SCALE, np.reshape(shares, (2, 1, 1)), np.array([[immune]]) if immune else None)
    return distribution, lambda t: immune + shares[0] * EARLY.sf(t) + shares[1] * LATE.sf(t)


def piecewise_sf(t):
    def rate(x):
        ends = 1.5 * min(x - KNOTS[0], 0) + max(x - KNOTS[-1], 0) / (KNOTS[-1] - KNOTS[-2])
        return np.exp(np.interp(x, KNOTS, LOG_RATE) + ends)

    x = np.log(max(t, 1e-30))
    return np.exp(-integrate.quad(rate, -80, x, points=KNOTS[x > KNOTS], epsabs=1e-14, limit=200)[0])


SINGLE_POPULATION_MODELS = {
    "lognormal": (LognormalDistribution(np.log([[100.0]]), np.array([[0.7]])), stats.lognorm(0.7, scale=100).sf),
    "mixture": mixture([0.25, 0.75]),
    "immune": mixture([0.25, 0.25]),
    "competing": (CompetingRisks(SHAPE, LOG_SCALE + [[[3]], [[0]]]), lambda t: EARLY.sf(t / np.exp(3)) * LATE.sf(t)),
    "piecewise": (PiecewiseWeibull.through(KNOTS, LOG_RATE[None], 1.5), piecewise_sf),
}


@pytest.mark.parametrize("name", SINGLE_POPULATION_MODELS)
def test_every_kind_of_row_has_its_probability(name):
    distribution, sf = SINGLE_POPULATION_MODELS[name]

    def pdf(t):
        return (sf(t * 0.9999) - sf(t * 1.0001)) / (0.0002 * t)

    rows = {  # lower, upper, entry
        (50, 50, 0): pdf(50),
        (420, np.inf, 0): sf(420),
        (0, np.inf, 0): 1.0,
        (0, 40, 0): 1 - sf(40),
        (200, 320, 0): sf(200) - sf(320),
        (200, 200 + 1e-7, 0): 1e-7 * pdf(200),
        (280, 280, 60): pdf(280) / sf(60),
        (60, 90, 60): 1 - sf(90) / sf(60),
    }
    found = parametric.pointwise(parametric.terms(distribution, *np.array(list(rows)).T), len(rows))[0]
    np.testing.assert_allclose(found, np.log(list(rows.values())), atol=2e-6)


@pytest.mark.parametrize("name", SINGLE_POPULATION_MODELS)
@np.errstate(all="ignore")
def test_inverse_and_mean_agree_with_the_hazard(name):
    distribution, sf = SINGLE_POPULATION_MODELS[name]
    hazards = np.geomspace(1e-9, 0.69 if name == "immune" else 300, 200)
    np.testing.assert_allclose(distribution.cumulative_hazard(distribution.inverse(hazards))[0], hazards, rtol=1e-6)
    assert distribution.inverse(np.array([0, np.inf])).tolist() == [[0, np.inf]]
    assert distribution.take(np.array([0, 0])).inverse(np.array([[0.1], [0.2]])).shape == (2, 1)
    assert distribution.capped_mean(350)[0] == pytest.approx(integrate.quad(sf, 0, 350, epsrel=1e-5)[0], rel=1e-3)


@np.errstate(all="ignore")
def test_immune_units_never_fail_and_a_falling_hazard_still_ends():
    distribution, _ = SINGLE_POPULATION_MODELS["immune"]
    assert distribution.inverse(np.array([0.7]))[0, 0] == distribution.mean()[0] == np.inf
    assert distribution.cumulative_hazard(np.array([np.inf]))[0, 0] == pytest.approx(np.log(2))
    assert np.isfinite(PiecewiseWeibull.through(KNOTS, -3.0 * np.arange(5)[None], 1.0).mean()[0])


@pytest.mark.parametrize("lower, upper", [(0, 350), (100, 400), (250, 260)])
def test_a_modes_share_of_an_interval_matches_quadrature(lower, upper):
    distribution, sf = SINGLE_POPULATION_MODELS["competing"]
    late = integrate.quad(lambda t: LATE.pdf(t) * EARLY.sf(t / np.exp(3)), lower, upper)[0] / (sf(lower) - sf(upper))
    shares = distribution.shares_between(np.array([1.0 * lower]), np.array([1.0 * upper]))[:, 0, 0]
    np.testing.assert_allclose(shares, [1 - late, late], atol=2e-3)
