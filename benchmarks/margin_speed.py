"""What an `EngineMargin` costs, against `LinearTrend` and as the records grow."""

from unittest import mock

import numpy as np
from common import alone, processor_seconds, row
from scipy import stats

import bayes_engine as be
from bayes_engine.models.degradation.engine_margin import fleet

ALL = {"smoothed": True, "washes": 400, "break_in": True}
AIRLINE = f"""
import json, time, bayes_engine as be
table = be.simulate.recorded_margins([3000] * %d, **{ALL})
be.EngineMargin().fit(table[:6000], draws=20, tune=20, progress=False).life().to_frame()
start = time.process_time()
fit = be.EngineMargin().fit(table, progress=False)
fit.life().to_frame()
print(json.dumps([time.process_time() - start, fit.ok]))
"""


def seconds(model, cycles, **traits):
    """The mean over three simulated engines."""
    tables = [be.simulate.recorded_margins([cycles], seed=seed, **traits) for seed in range(3)]
    model.fit(tables[0], draws=20, tune=20, progress=False)
    return processor_seconds(lambda: [model.fit(table, progress=False) for table in tables]) / 3


def summary_error():
    """The largest difference in a 1%, 5% or 50% life, in Monte Carlo errors, and the size that chance allows it."""
    table = be.simulate.recorded_margins([1500] * 3, **ALL)

    def lives():
        fits = (be.EngineMargin().fit(table, 250, 250, seed=seed, progress=False) for seed in range(8))
        return np.array([fit.life().predictive.ppf([0.01, 0.05, 0.5]).values.ravel() for fit in fits])

    summarised = lives()
    with mock.patch.object(fleet, "MIN_ROWS_TO_SUMMARISE", np.inf):
        exact = lives()
    return np.abs(stats.ttest_ind(summarised, exact).statistic).max(), stats.t.isf(0.05 / 2 / exact.shape[1], 14)


def run():
    (_, _, (small, _)), (_, memory, (large, ok)) = (alone(AIRLINE % engines) for engines in (10, 100))
    result = f"{large / small:.1f} × ({large:.0f} s, {small:.1f} s)"
    yield row("100 engines of 3,000 flights against 10", result, "at most 12 ×", ok and large <= 12 * small)
    yield row("Peak memory for those 100 engines", f"{memory:.2f} GB", "under 2 GB", memory < 2)
    ours, peer = (seconds(model, 1500, **ALL) for model in (be.EngineMargin(), be.LinearTrend()))
    result = f"{ours / peer:.1f} × ({ours:.1f} s, {peer:.1f} s)"
    yield row("One engine of 1,500 flights, against `LinearTrend`", result, "at most 10 ×", ours <= 10 * peer)
    largest, allowed = summary_error()
    what = "Largest change in a 1%, 5% or 50% life of three engines, from summarising"
    yield row(what, f"{largest:.1f} errors", f"at most {allowed:.1f}, as by chance", largest <= allowed)
