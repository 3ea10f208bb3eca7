import numpy as np
import pytest
from scipy import stats

from bayes_engine.life import Life
from bayes_engine.models.degradation.linear_trend.first_passage import FirstPassage

PAPER = [16.37, -0.0217, 0.43234, 3.715e-4, 1.05446e-5, 0.0119, 0.0]


def life_of(states, **options):
    states = np.atleast_2d(states).astype(float)
    return Life((FirstPassage(states, 1e5, **options),), np.zeros((len(states), 1)), "now")


def simulate(states, end, step, paths=60_000):
    """The share of paths that have crossed by each step. With no `step`, small steps and a check between them."""
    rng, gap = np.random.default_rng(5), step or end / 400
    level, slope, p_level, p_cross, p_slope, q_level, q_slope = np.resize(states, (paths, 7)).T
    first = rng.standard_normal(paths)
    x = level + np.sqrt(p_level) * first
    b = (
        slope
        + p_cross / np.sqrt(p_level) * first
        + np.sqrt(p_slope - p_cross**2 / p_level) * rng.standard_normal(paths)
    )
    crossed, shares = x <= 0, []
    for _ in range(round(end / gap)):
        y = x + b * gap + np.sqrt(q_level * gap) * rng.standard_normal(paths)
        crossed |= (y <= 0) | ((not step) & (2 * x * y < q_level * gap * rng.standard_exponential(paths)))
        x, b = y, b + np.sqrt(q_slope * gap) * rng.standard_normal(paths)
        shares.append(crossed.mean())
    return gap * np.arange(1, len(shares) + 1), np.array(shares)


def test_the_papers_engine_matches_the_reference_simulation_and_eq_12():
    np.testing.assert_allclose(
        life_of(PAPER, step=1.0).predictive.cdf([400, 600, 900]), [0.00233, 0.1770, 0.7754], rtol=0.03, atol=1e-4
    )
    marginal = life_of(PAPER, step=1.0, marginal=True).predictive
    np.testing.assert_allclose(marginal.cdf([400, 600, 900]), [0.00205, 0.1649, 0.7582], rtol=0.01)
    assert float(marginal.ppf(0.5)) == pytest.approx(754, abs=1.5)


@pytest.mark.parametrize(
    ("states", "end", "step"),
    [
        ([1.0, *PAPER[1:]], 200, 1.0),
        ([1.0, *PAPER[1:]], 200, 0.0),
        ([-0.3, *PAPER[1:]], 100, 0.0),
        ([*PAPER[:6], 2e-6], 4000, 0.0),
        ([3.0, 0.0, *PAPER[2:6], 1e-5], 600, 1.0),
        ([2.0, 0.005, *PAPER[2:6], 1e-7], 5000, 0.0),
        ([[8.0, *PAPER[1:6], q] for q in np.geomspace(1e-9, 1e-5, 50)], 2000, 0.0),
    ],
    ids=["near, each cycle", "near", "past", "wandering", "flat and wandering", "rising", "many draws"],
)
def test_first_passage_matches_simulation(states, end, step):
    times, simulated = simulate(np.array(states), end, step)
    assert np.abs(life_of(states, step=step).predictive.cdf(times) - simulated)[2:].max() < 0.01


def test_the_far_tail_matches_the_inverse_gaussian():
    exact = stats.invgauss(0.0119 / (16 * 0.02), scale=16**2 / 0.0119)
    risks = np.array([1e-9, 1e-6, 1e-3, 0.5, 0.99])
    np.testing.assert_allclose(
        life_of([16, -0.02, 1e-12, 0, 1e-20, 0.0119, 0]).predictive.ppf(risks), exact.ppf(risks), rtol=2e-3
    )


@pytest.mark.parametrize(
    ("mean", "sd", "risk"),
    [
        (9.87, 2.93, 3.78e-4),
        (3.36, 4.62, 0.2335),
        (6.30, 2.07, 0.0012),
        (16.85, 3.16, 4.85e-8),
        (4.22, 6.32, 0.2522),
        (12.27, 3.51, 2.36e-4),
    ],
)
def test_tables_1_and_3(mean, sd, risk):
    state = [mean + 6, -0.02, sd**2, 0, 0, 0, 0]
    assert float(life_of(state, marginal=True).predictive.cdf(300)) == pytest.approx(risk, rel=0.03)
