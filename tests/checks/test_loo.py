"""Leave-one-out where its weights cannot be smoothed, and the verdicts that a comparison may not give."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayes_engine as be
from bayes_engine.checks import loo
from bayes_engine.inference import leave_one_out


@pytest.mark.parametrize("tied", [40, 150, 400])
def test_weights_with_a_tail_of_ties_are_used_as_they_are(tied):
    values = np.sort(-np.random.default_rng(0).exponential(0.1, 4000))
    values[5:tied] = values[tied]
    values[:5] = values[tied] if tied == 400 else values[:5]
    found = leave_one_out._left_out(values[:, None], 1.0).iloc[0]
    assert found["elpd"] == pytest.approx(np.log(4000) - special.logsumexp(-values), abs=1e-3)
    assert not found["pareto_k"] > 0.7


def test_uneven_weights_that_cannot_be_smoothed_are_flagged():
    values = np.where(np.arange(4000) < 400, -30.0, 0.0)
    assert leave_one_out._left_out(values[:, None], 1.0)["pareto_k"].item() == np.inf


def test_suspensions_alone_give_a_finite_score_and_no_winner():
    table = pd.DataFrame({"time": [1000.0] * 4, "status": "S"})
    found = be.compare({"a": be.Weibull().fit(table, progress=False), "b": be.Lognormal().fit(table, progress=False)})
    assert found["elpd"].between(-4, 0).all() and "do not tell" in found.sentence()


@pytest.mark.parametrize("chains", [slice(None), slice(1)], ids=["each at its own point", "all at one"])
def test_stuck_chains_give_no_verdict(fits, chains):
    own = fits("Weibull")
    tree = own.idata.copy(deep=True)
    for variable in tree["posterior"].data_vars.values():
        variable.values[:] = variable.values[chains, :1]
    stuck = own.model.adopt(own.data, tree)
    found = be.compare({"a": stuck, "b": own})
    assert np.isfinite(be.loo(stuck).elpd) and "cannot be ranked, since the chains of a" in found.sentence()
    assert found.close == ["b", "a"] and "R-hat" in be.diagnose(stuck).names("fail")


def test_a_lead_that_rests_on_unreliable_rows_is_not_clear(fits):
    fit = fits("Weibull")
    ones = np.ones(20)
    worse = loo.Loo(-40, 0, 2, -2 * ones, 0 * ones, ones, ones)
    best = replace(worse, elpd=-20, pointwise=-ones)
    assert loo._against_best(fit, worse, best)["clearly_worse"]
    assert not loo._against_best(fit, worse, replace(best, pareto_k=ones))["clearly_worse"]
