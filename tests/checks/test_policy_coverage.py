"""A replay prices whole lives, so records that miss their beginnings or their ends are refused."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_engine as be
from bayes_engine.checks.policy import coverage
from bayes_engine.checks.policy.renewals import Ledger
from bayes_engine.decisions.condition_based import Terms
from bayes_engine.numerics import weighted

MODEL = be.FleetCurve(1.0)
LIFE = stats.weibull_min(3, scale=1000)
LIVES = LIFE.ppf(weighted.strata(60))
LATE = np.resize([0, 600, 900], 60)


def readings(entry=0, stop=np.inf):
    """Straight paths, read every 50 cycles between these ages. A unit that ended before its entry is missing."""
    rows = []
    for unit, (life, start, end) in enumerate(np.broadcast(LIVES, entry, stop)):
        times = np.arange(start + 1, min(life + 50, end), 50)
        if life > start + 50:
            rows.append(pd.DataFrame({"unit": f"U{unit}", "cycles": times, "wear": times / life}))
    return pd.concat(rows)


def assumed(table, from_new=False, end_at_oldest=False):
    records = MODEL.records(table)
    ends = MODEL.endings(records)
    to_failure = Ledger(ends, Terms(100, 1, 10, 0, True), 0).to_failure()
    return " ".join(coverage.assumptions(MODEL, records, ends, to_failure, from_new, end_at_oldest))


def dated(table):
    return table.assign(date=pd.Timestamp("2020-01-01") + pd.to_timedelta(table.pop("cycles"), "D"))


@pytest.mark.parametrize(
    ("table", "interval", "said"),
    [
        (readings(LATE), 100, "start late in life.*from_new=True"),
        (readings(LATE), 950, "start late in life"),
        (readings(700), 100, "start late in life"),
        (dated(readings(LATE)), 100, "under half the margin.*from_new=True"),
        (readings(stop=850), 100, "outlast the oldest record.*end_at_oldest=True"),
    ],
    ids=["late", "late within an interval", "all late", "late and dated", "stopped early"],
)
def test_records_that_would_bias_the_rates_are_refused(table, interval, said):
    with pytest.raises(be.DataError, match=said):
        be.backtest_policy(MODEL, table, interval, 1, 10, progress=False)


def test_small_gaps_are_not():
    assert assumed(readings()) == assumed(readings(200)) == assumed(readings(np.arange(60) // 59 * 700)) == ""
    assert "taken to be when it was new" in assumed(dated(readings()))
    assert "outlast the oldest record" in assumed(readings(stop=1400))


def test_what_the_user_vouches_for_is_listed():
    assert "no unit to have failed before" in assumed(readings(LATE), from_new=True)
    assert "outlast the oldest record" in assumed(readings(stop=850), end_at_oldest=True)


def test_the_missing_share_and_the_life_beyond_the_records_are_the_true_ones():
    lives, entry = LIFE.ppf(weighted.strata(30_000)), np.resize([0, 600, 900], 30_000)
    seen = lives > entry
    ends = pd.DataFrame({"age": np.minimum(lives, 1100), "ended": lives < 1100})[seen]
    fitted = coverage._Weibull.of(ends, entry[seen])
    assert fitted.missing(entry[seen]) == pytest.approx(1 - seen.mean(), rel=0.03)  # the grid's half step is 2.4%
    assert fitted.beyond_oldest() == pytest.approx(lives[lives > 1100].mean() - 1100, rel=0.03)
