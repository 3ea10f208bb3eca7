import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayes_engine as be
from bayes_engine.decisions.control_limits import limit_curve


@pytest.mark.parametrize(("level", "constant"), [(0.5, 24.7034), (0.99, 20.4002)])
def test_the_papers_control_limits(level, constant):
    time = np.array([100.0, 6000])
    np.testing.assert_allclose(
        limit_curve(level, time, -24.9993, 3.0996, 0.2013), constant - 3.0996 * np.log(time), atol=1e-4
    )


def test_zones_are_the_posterior_shares_of_reliability(fits, root):
    fit, rows = fits("PHPO"), pd.read_csv(root / "models/control_limits/engine_222159.csv")
    chart, draws = be.control_limits(fit, rows), fit.estimates
    log_g = (
        draws["alpha"]
        + draws["beta"] * np.log(rows[["TSO (h)"]].to_numpy())
        + rows.iloc[:, 2:].to_numpy() @ draws["gamma"].T
    )
    reliability = (1 + draws["c"] * np.exp(log_g)) ** (-1 / draws["c"])
    np.testing.assert_allclose(
        chart.zones[["operate", "remove"]].T,
        [(reliability >= 0.99).mean(axis=1), (reliability < 0.5).mean(axis=1)],
        atol=1e-9,
    )
    np.testing.assert_allclose(chart.zones.sum(axis=1), 1)
    assert chart.observations["recommendation"].iloc[[0, 2, -1]].tolist() == ["operate", "monitor", "remove"]
    limits = chart.limits
    assert (
        (limits["upper 5%"] < limits["upper"])
        & (limits["lower"] < limits["upper"])
        & (limits["upper"] < limits["upper 95%"])
    ).all()
    usual = chart.removals["reliability"][~chart.removals["outlying"]]
    assert len(chart.removals) == fit.data.failures and chart.suggested == pytest.approx(
        (usual.median(), usual.max()), abs=0.03
    )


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
    law = stats.gamma(6, scale=7)
    row = be.critical_zone(law, 30, loss, limit=80).watch_list.iloc[0]
    assert row["loss_if_alarm"] == pytest.approx(
        integrate.quad(lambda t: early(t - 30) * law.pdf(t), 30, 80)[0] + early(50) * law.sf(80), rel=2e-3
    )
    assert row["loss_if_quiet"] == pytest.approx(
        integrate.quad(lambda t: late(30 - t) * law.pdf(t), 0, 30)[0], rel=2e-3
    )


def test_a_loss_that_stays_quiet_on_a_likely_failure_says_so():
    law = stats.lognorm(0.8, scale=30 * np.exp(-0.8 * stats.norm.ppf(0.82)))
    zone = be.critical_zone({"E7": law}, 30, "complex", limit=125)
    raised = integrate.quad(lambda t: np.expm1((t - 30) / 13) * law.pdf(t), 30, 125)[0] + np.expm1(95 / 13) * law.sf(
        125
    )
    quiet = integrate.quad(lambda t: np.expm1((30 - t) / 10) * law.pdf(t), 0, 30)[0]
    assert zone.watch_list.iloc[0][["loss_if_alarm", "loss_if_quiet"]].tolist() == pytest.approx(
        [raised, quiet], rel=5e-3
    )
    assert raised > quiet and not zone.alarm["E7"]
    assert "none on E7, though probably critical" in zone.sentence() and "82% chance" in zone.warnings[0]
    assert be.critical_zone(law, 30).warnings == ()
    assert "read as hours" in be.critical_zone(be.as_life(law).scaled(1, "hours"), 30, "complex", 40).warnings[-1]
