import numpy as np
import pytest
from scipy import stats

import bayes_engine as be


def test_scores_match_closed_forms():
    means, truth = np.array([100.0, 25, 36, 150]), np.array([90.0, 35, 28, 200])
    lives = [stats.norm(mean, 5) for mean in means]
    scores, z = be.score(lives, truth, within=30), (truth - means) / 5
    assert scores["rmse"] == pytest.approx(np.sqrt(np.mean((means - truth) ** 2)), rel=1e-4)
    assert scores["phm08"] == pytest.approx(np.expm1([1, 10 / 13, 0.8, 50 / 13]).sum(), rel=1e-4)
    assert scores["crps"] == pytest.approx(
        5 * np.mean(z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5), rel=1e-3
    )
    assert scores["interval score"] == pytest.approx(
        5 * np.mean(2 * 1.644854 + 20 * np.maximum(np.abs(z) - 1.644854, 0)), rel=1e-4
    )
    assert [
        scores[name] for name in ("coverage", "simple score", "simple false alarms", "simple misses", "linear score")
    ] == [0.25, 3, 1, 1, 9]
    assert (
        scores["complex score"] == pytest.approx(np.expm1(5 / 13) + np.expm1(0.2)) and "not capped" in scores.sentence()
    )
    capped = be.score(lives, truth, limit=125)
    assert capped["rmse"] == pytest.approx(np.sqrt(264 / 4), rel=1e-3) and set(capped.to_frame()["lives"]) == {
        "capped at 125"
    }


def test_alpha_lambda_and_horizon(fits):
    history = be.score_history(
        fits("SensorPaths"), be.simulate.sensors(12, 0, every=2, seed=5)[0], alpha=0.1, shares=(0.2, 0.6, 0.9)
    )
    frame = history.forecasts
    assert (
        history.alpha_lambda[0.6]
        == (np.abs(frame["forecast"] / frame["truth"] - 1) <= 0.1)[frame["share"] == 0.6].mean()
    )
    ends = be.read_readings(be.simulate.sensors(12, 0, every=2, seed=5)[0]).ages
    for unit, rows in frame.groupby("unit"):
        good = (np.abs(rows["forecast"] - rows["truth"]) <= 0.1 * ends[unit]).tolist()
        assert history.horizon[unit] == next((truth for j, truth in enumerate(rows["truth"]) if all(good[j:])), 0)
