"""The comparisons with R that need no public data: simulated tables (see `make.R`), and two from Nelson (1982)."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_engine as be

FOLDER = Path(__file__).parents[2] / "fixtures" / "r_survival"
ESTIMATES = pd.read_csv(FOLDER / "estimates.csv", index_col=["table", "model", "name"])["value"].sort_index()
NELSON = {  # survreg's shape, scale and log-likelihood; and the shape's 5%, 50% and 95% points by quadrature
    FOLDER / "generator_fan.csv": ((1.0584458, 26296.845, -135.152720), (0.689661, 1.037783, 1.491094)),
    FOLDER.parents[2] / "models/replacement_interval/turbine_cracks.csv": (
        (1.4853674, 71.690406, -309.668409),
        (1.241382, 1.466557, 1.716676),
    ),
}


@pytest.mark.parametrize("table", ["right_censored", "inspected", "left_truncated"])
@pytest.mark.parametrize("method", ["gradient", "cross_entropy"])
def test_the_weibull(table, method):
    found = be.Weibull().mle(FOLDER / f"{table}.csv", method)
    expected = ESTIMATES[table, "weibull"].to_dict()
    assert found.loglik == pytest.approx(expected.pop("loglik"), abs=1e-4)
    assert found.params == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("table", ["right_censored", "inspected"])
def test_the_lognormal(table):
    found, expected = be.Lognormal().mle(FOLDER / f"{table}.csv"), ESTIMATES[table, "lognormal"].to_dict()
    assert found.loglik == pytest.approx(expected.pop("loglik"), abs=1e-4)
    assert found.params == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("model", "c"), [("weibull_ph", 0), ("loglogistic_po", 1), ("phpo_free_c", None)])
def test_regression(model, c):
    found = be.PHPO(["load", "coated"], c=c).mle(FOLDER / "right_censored.csv")
    params, expected = dict(found.params), ESTIMATES["right_censored", model].to_dict()
    assert found.loglik == pytest.approx(expected.pop("loglik"), abs=1e-3)
    params |= params.pop("gamma")
    assert {name: params[name] for name in expected} == pytest.approx(expected, abs=1e-2)


@pytest.mark.parametrize("path", NELSON, ids=lambda path: path.stem)
def test_nelsons_tables(path, reference_weibull):
    from arviz_stats.base import array_stats

    (shape, scale, loglik), quantiles = NELSON[path]
    found = be.Weibull().mle(path)
    assert found.loglik == pytest.approx(loglik, abs=1e-4)
    assert found.params == pytest.approx({"shape": shape, "scale": scale}, rel=1e-3)
    draws = reference_weibull(path).estimates["shape"].reshape(4, -1)
    for value, p in zip(quantiles, (0.05, 0.5, 0.95)):
        error = np.sqrt(p * (1 - p) / array_stats.ess(1.0 * (draws <= value), method="mean"))
        assert abs((draws <= value).mean() - p) < stats.norm.isf(1e-4 / 12) * error
