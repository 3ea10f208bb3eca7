import numpy as np
import pytest

import bayes_engine as be
from bayes_engine.models.degradation.linear_trend import fit_warnings


def verdict(table, **reading):
    model = be.LinearTrend()
    return fit_warnings.margin_features_check(
        model, model.records(be.read_readings(table, signals=["EGTM (°C)"], **reading))
    )


@pytest.mark.parametrize(
    ("traits", "dropped", "words"),
    [
        ({"smoothed": True}, [], "noise that is correlated"),
        ({"break_in": True}, [], "break-in"),
        ({"washes": 400}, [], "has recurring washes"),
        ({"washes": 400}, ["wash"], "not recorded as washes"),
    ],
)
def test_each_trait_is_named_at_fit_time(traits, dropped, words):
    table = be.simulate.recorded_margins([1500], **traits).drop(columns=dropped)
    with pytest.warns(be.FitWarning, match=f"{words}.*Use EngineMargin"):
        fit = be.LinearTrend().fit(table, draws=300, progress=False)
    assert be.diagnose(fit)["margin traits"].verdict == "fail"


@pytest.mark.slow
def test_straight_engines_are_rarely_accused():
    rng = np.random.default_rng(0)
    accused = 0
    for seed in range(150):
        level, slope = rng.choice([0, 0.02, 0.3]), rng.choice([0, 1e-4, 1e-3])
        table = be.simulate.margins([rng.integers(60, 900)] * rng.integers(1, 4), 40, -0.02, 3, level, slope, seed)
        table.loc[rng.integers(len(table)), "EGTM (°C)"] += rng.choice([0, 60])
        accused += not verdict(table.sample(frac=0.8, random_state=seed).sort_index()).ok
    assert accused <= 3


def test_short_records_show_a_trait_together():
    table = be.simulate.recorded_margins([300] * 12, smoothed=True).query("cycles % 5 == 0")
    assert "correlated" in verdict(table).evidence


def test_one_wash_or_a_shop_visit_is_no_recurring_wash():
    assert verdict(be.simulate.recorded_margins([700], washes=400)).ok
    assert "washes," not in verdict(be.simulate.recorded_margins([1500], visits=500), visits="visit").evidence
