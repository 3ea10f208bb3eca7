"""Workscopes, repairs and thrust ratings, on a fleet whose restorations give back a share of the new margin."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_engine as be

pytestmark = pytest.mark.slow
NEW = {"27k": 60.0, "24k": 85.0}
WEAR = {"27k": 0.012, "24k": 0.009}
SHARE = {"new": 1.0, "Core restoration": 0.6, "Full overhaul": 0.8}
QUICK = {"draws": 300, "tune": 300, "chains": 2, "progress": False}


def run(workscope, rating, rng, cycles=15_000):
    """The true margin in each cycle of a run."""
    start, wear = NEW[rating] * SHARE[workscope] + rng.uniform(-4, 4), WEAR[rating] + rng.uniform(-0.001, 0.001)
    return start - wear * np.arange(cycles) + np.cumsum(rng.normal(0, 0.015, cycles))


def airline(engines=16):
    """Each engine flies three runs, with a repair in the first. Every fourth is derated in the middle of its last."""
    rng, tables, log = np.random.default_rng(0), [], []
    for j in range(engines):
        rating, margins, name = ("27k", "24k")[j % 2], [], f"E{j:02}"
        for workscope in ("new", *rng.permutation(list(SHARE)[1:])):
            margin = run(workscope, rating, rng)
            log.append((name, sum(map(len, margins)), workscope) if margins else (name, 1500, "Repair"))
            margins.append(margin[: np.argmax(margin < 8) if len(margins) < 2 else 1600])
        table = pd.DataFrame({"engine": name, "margin": np.concatenate(margins), "rating": rating})
        if j % 4 == 0:
            table.loc[len(table) - 800 :, "margin"] += NEW["24k"] - NEW["27k"] + 0.003 * np.arange(800)
            table.loc[len(table) - 800 :, "rating"] = "24k"
        tables.append(table.rename_axis("cycles").reset_index()[::10])
    table = pd.concat(tables, ignore_index=True)
    return table.assign(EGTM=rng.normal(table["margin"], 2.5)), pd.DataFrame(
        log, columns=["engine", "cycles", "Workscope"]
    )


TABLE, LOG = airline()


def read(table=TABLE, log=LOG, **options):
    return be.read_readings(table, signals=["EGTM"], visits=log, **({"group": "rating"} | options))


@pytest.fixture(scope="module")
def fit():
    return be.EngineMargin().fit(read(), progress=False)


def test_a_slow_transient_that_can_stand_in_for_the_wander_does_not_hold_the_chains(fit):
    slow = fit.estimates["transient_time"] > 1000
    assert slow.mean() > 0.02 and np.median(fit.estimates["wander"][slow]) < 0.9 * np.median(fit.estimates["wander"])
    assert fit.diagnostics["all"].get("lengthened", 1) <= 2 and fit.diagnostics["all"]["target_accept"] == 0.9


def test_each_restored_margin_is_recovered(fit):
    assert fit.ok and not fit.warnings
    table = fit.tables()["Margin at the start of a run"]
    assert table["runs"].tolist() == [8] * 6
    for (workscope, rating), own in table.iterrows():
        sd = (own["95%"] - own["5%"]) / 3.29
        assert abs(own["median"] - NEW[rating] * SHARE[workscope]) < 3.5 * sd < 4
        assert own["share of new"] == pytest.approx(SHARE[workscope], abs=0.05)
        assert own["wear rate"] == pytest.approx(WEAR[rating], rel=0.1)


@pytest.mark.parametrize("rating", NEW)
@pytest.mark.parametrize("workscope", SHARE)
def test_the_next_run_covers_true_runs(fit, workscope, rating):
    rng = np.random.default_rng(1)
    lives = np.array([np.argmax(run(workscope, rating, rng) <= 0) for _ in range(200)])
    low, high = fit.new_life(workscope=workscope.lower(), group=rating).predictive.ppf([0.05, 0.95]).values
    assert ((low < lives) & (lives < high)).sum() >= stats.binom.ppf(0.001, 200, 0.9) and high < 1.7 * low


def test_without_a_choice_the_next_run_is_a_mixture_and_says_so(fit):
    life, ages = fit.new_life(), [3000, 4000, 5500, 7500]
    parts = [
        share * fit.new_life(workscope=workscope, group=rating).predictive.cdf(ages).values / 2
        for workscope in list(SHARE)[1:]
        for rating, share in (("27k", 0.25), ("24k", 0.75))
    ]
    np.testing.assert_allclose(life.predictive.cdf(ages), sum(parts), atol=4 * 0.5 / np.sqrt(1000))
    assert "Core restoration (50%)" in repr(life) and "24k (75%)" in repr(life)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workscope": "Core restauration"}, "Core restoration"),
        ({"workscope": "Repair"}, "leaves the margin where it was"),
        ({"group": "33k"}, "no group '33k'"),
    ],
)
def test_a_run_that_the_fit_knows_nothing_of_is_refused(fit, options, message):
    with pytest.raises(be.DataError, match=message):
        fit.new_life(**options)


def test_the_margin_is_followed_through_repairs_and_a_change_of_rating(fit):
    states, truth = fit.states("E00"), TABLE.query("engine == 'E00'")["margin"].to_numpy()
    assert (np.abs(states["level"] - truth) < 4.5 * states["level_sd"]).all()
    events = fit.events().query("unit == 'E00'")
    assert events["event"].tolist() == ["visit", "visit", "change of group"]
    assert abs(events["gain"].iloc[-1] - 25) < 4 * events["sd"].iloc[-1]
    assert "change of group" in be.plot(fit, unit="E00").axes[0].get_legend_handles_labels()[1]


def test_an_engine_just_out_of_the_shop_starts_from_its_workscopes_margin(fit):
    last = TABLE.query("engine == 'E01'")["cycles"].max()
    later = pd.DataFrame({"engine": "E01", "cycles": [last + 10], "EGTM": [np.nan], "rating": "24k"})

    def margin(workscope):
        log = pd.DataFrame({"engine": ["E01"], "cycles": last + 10, "Workscope": workscope})
        return fit.forecast(0, "E01", read(later, log)).iloc[0]

    core, full, unseen = map(margin, ("Core restoration", "Full overhaul", "Hot section restoration"))
    assert core["5%"] < 0.6 * 85 < core["95%"] < full["5%"] < 0.8 * 85 < full["95%"]
    assert unseen["5%"] < core["median"] and full["median"] < unseen["95%"]


def test_an_engine_of_an_unseen_group_rests_on_its_own_readings(fit):
    own = TABLE.query("engine == 'E02' and cycles < 600").assign(
        engine="X", rating="33k", EGTM=lambda t: t["EGTM"] - 30
    )
    assert "has not seen the group 33k" in " ".join(fit.life(own).warnings)
    now = fit.states("X", own).iloc[-1]
    assert abs(now["level"] - (own["margin"].iloc[-1] - 30)) < 4 * now["level_sd"] < 3
    with pytest.raises(be.DataError, match="Unit X has no group"):
        fit.life(own.assign(rating=""))


def test_it_is_saved_reviewed_and_reported(fit, tmp_path):
    loaded = be.load(be.save(fit, tmp_path / "fit.nc"))
    options = {"workscope": "Full overhaul", "group": "24k"}
    assert loaded.new_life(**options).to_frame().equals(fit.new_life(**options).to_frame())
    review = be.diagnose(loaded)
    assert review.ok and review["prior predictive"].verdict == "pass"
    assert "against the group 24k" in be.report(review, path=tmp_path / "r.html").read_text(encoding="utf-8")
    assert fit.new_life(**options).point().predictive.ppf(0.5) == pytest.approx(0.8 * 85 / 0.009, rel=0.1)


def test_a_repair_and_a_restoration_that_are_mistaken_for_each_other_are_named():
    mistaken = be.EngineMargin().fit(read(repairs=["Core restoration"]), **QUICK)
    said = " ".join(mistaken.warnings)
    assert "workscope Repair hardly raised the margin" in said
    assert "though its workscope “Core restoration” is taken to restore no performance" in said
