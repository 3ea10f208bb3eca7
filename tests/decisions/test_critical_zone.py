import numpy as np
import pytest
from scipy import integrate, stats

import bayes_engine as be


def test_a_loss_that_only_the_far_tail_decides_asks_for_a_limit():
    with pytest.raises(be.DataError, match="limit="):
        be.critical_zone(stats.lognorm(0.5, scale=15), 30, "complex")


def test_the_simple_alarm_is_raised_above_one_third():
    lives = {name: stats.norm(30 - 5 * stats.norm.ppf(p), 5) for name, p in {"a": 0.33, "b": 0.34, "c": 0.9}.items()}
    zone = be.critical_zone(lives, within=30)
    assert zone.alarm.to_dict() == {"a": False, "b": True, "c": True} and zone.watch_list.index.tolist() == [
        "c",
        "b",
        "a",
    ]
    np.testing.assert_allclose(zone.probability, [0.33, 0.34, 0.9])
    assert (
        be.critical_zone(
            lives, loss=lambda left, alarm: (left > 30) * 20.0 if alarm else (left <= 30) * 1.0
        ).alarm.sum()
        == 0
    )


@pytest.mark.parametrize(
    ("loss", "early", "late"),
    [("linear", lambda d: d, lambda d: 2 * d), ("complex", lambda d: np.expm1(d / 13), lambda d: np.expm1(d / 10))],
)
def test_expected_losses_match_quadrature(loss, early, late):
    distribution = stats.gamma(6, scale=7)
    row = be.critical_zone(distribution, 30, loss, limit=80).watch_list.iloc[0]
    assert row["loss_if_alarm"] == pytest.approx(
        integrate.quad(lambda t: early(t - 30) * distribution.pdf(t), 30, 80)[0] + early(50) * distribution.sf(80),
        rel=2e-3,
    )
    assert row["loss_if_quiet"] == pytest.approx(
        integrate.quad(lambda t: late(30 - t) * distribution.pdf(t), 0, 30)[0], rel=2e-3
    )


def test_a_loss_that_stays_quiet_on_a_likely_failure_says_so():
    distribution = stats.lognorm(0.8, scale=30 * np.exp(-0.8 * stats.norm.ppf(0.82)))
    zone = be.critical_zone({"E7": distribution}, 30, "complex", limit=125)
    raised = integrate.quad(lambda t: np.expm1((t - 30) / 13) * distribution.pdf(t), 30, 125)[0] + np.expm1(
        95 / 13
    ) * distribution.sf(125)
    quiet = integrate.quad(lambda t: np.expm1((30 - t) / 10) * distribution.pdf(t), 0, 30)[0]
    assert zone.watch_list.iloc[0][["loss_if_alarm", "loss_if_quiet"]].tolist() == pytest.approx(
        [raised, quiet], rel=5e-3
    )
    assert raised > quiet and not zone.alarm["E7"]
    assert "no alarm on E7, although failure" in zone.sentence() and "82% chance" in zone.warnings[0]
    assert be.critical_zone(distribution, 30).warnings == ()
    assert (
        "read as hours"
        in be.critical_zone(be.as_life(distribution).scaled(1, "hours"), 30, "complex", 40).assumptions[-1]
    )
