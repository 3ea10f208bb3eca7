import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayes_engine as be


@pytest.mark.parametrize("family", ["normal", "lognormal", "gamma"])
def test_repair_time_matches_quadrature(family):
    frame = pd.concat([be.simulate.repairs(25, 3), pd.DataFrame({"cycles": [520.0], "status": "in shop"})])
    fit = be.RepairTime(family).fit(frame, progress=False)
    mean, sd = (grid.reshape(-1, 1) for grid in np.meshgrid(np.linspace(250, 450, 150), np.linspace(30, 220, 150)))
    distribution = {
        "normal": stats.norm(mean, sd),
        "gamma": stats.gamma((mean / sd) ** 2, scale=sd**2 / mean),
        "lognormal": stats.lognorm(np.sqrt(np.log(1 + (sd / mean) ** 2)), scale=mean**2 / np.hypot(mean, sd)),
    }[family]
    logs = np.where(
        frame["status"] == "completed", distribution.logpdf(frame["cycles"]), distribution.logsf(frame["cycles"])
    ).sum(axis=1)
    assert fit.model.mle(frame).loglik == pytest.approx(logs.max(), abs=0.01)
    weights = special.softmax(
        logs + (fit.priors["mean"].frozen().logpdf(mean) + fit.priors["sd"].frozen().logpdf(sd))[:, 0]
    )
    assert (np.abs(fit.summary()["mean"] - weights @ np.hstack([mean, sd])) < 4 * fit.summary()["mcse_mean"]).all()


def test_the_kolmogorov_smirnov_figure():
    days = np.random.default_rng(0).normal(329, 69, 50)
    expected = stats.kstest(days, stats.norm(days.mean(), days.std()).cdf)
    assert be.RepairTime().fit(days, progress=False).ks() == pytest.approx(
        (expected.statistic, expected.pvalue), rel=1e-4
    )
