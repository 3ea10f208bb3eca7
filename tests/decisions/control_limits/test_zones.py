import numpy as np
import pandas as pd
import pytest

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
