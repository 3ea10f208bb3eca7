"""Estimates without a model, against SciPy, closed forms and the bootstrap."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, stats

import bayes_engine as be
from bayes_engine.numerics import nonparametric


@pytest.mark.filterwarnings("ignore:The confidence interval is undefined")
def test_kaplan_meier_and_its_limits_are_scipys():
    table = be.simulate.regression().assign(cycles=lambda own: own["cycles"].round(-2) + 100)
    found, ages = be.kaplan_meier(table, by="rating"), [2000, 5000, 9000]
    for name, own in table.groupby("rating"):
        curve = stats.ecdf(stats.CensoredData.right_censored(own["cycles"], own["status"] == "S")).sf
        limits = curve.confidence_interval(0.9, method="log-log")
        expected = np.column_stack([part.evaluate(ages) for part in (curve, limits.low, limits.high)])
        np.testing.assert_allclose(found.band(ages).loc[name], expected)
    assert found.at(0).tolist() == [1, 1] and "for 27k" in found.sentence()


def test_delayed_entry_by_hand():
    found = be.kaplan_meier(
        {"time": [4, 6, 8, 9], "status": list("FFSF"), "entry": [1, 4, 2, 7], "count": [1, 2, 3, 1]}
    )
    assert (
        found.at([4, 6, 9]).tolist() == pytest.approx([3 / 4, 3 / 4 * 3 / 5, 0])
        and "before the age of 1" in found.assumptions[0]
    )


def test_turnbulls_estimate_with_common_inspections_is_binomial(cracks):
    found = be.kaplan_meier(cracks)
    exact = be.kaplan_meier({"time": cracks.last, "status": np.where(cracks.failed, "F", "S"), "count": cracks.count})
    np.testing.assert_allclose(found.band(cracks.last), exact.band(cracks.last), atol=1e-5)
    assert found.method == "Turnbull"


def test_turnbulls_estimate_for_current_status_is_the_isotonic_regression():
    failed, total = np.array([1, 6, 4, 15]), 20
    table = {"lower": [0] * 4 + [1, 2, 3, 4], "upper": [1, 2, 3, 4] + [None] * 4, "count": [*failed, *(total - failed)]}
    found = be.kaplan_meier(table).band([1, 2, 3, 4])
    np.testing.assert_allclose(1 - found["estimate"], [0.05, 0.25, 0.25, 0.75], atol=1e-4)
    width = 1.6449 * np.sqrt(0.25 * 0.75 / 40) / (0.75 * -np.log(0.75))
    assert found["lower"][2] == pytest.approx(0.75 ** np.exp(width), rel=1e-3)


def test_turnbulls_estimate_for_thousands_of_single_inspections_is_the_isotonic_regression():
    rng = np.random.default_rng(1)
    ages = np.sort(rng.uniform(0, 2, 3000))
    failed = rng.weibull(2, 3000) < ages
    found = be.kaplan_meier({"lower": np.where(failed, 0, ages), "upper": np.where(failed, ages, np.inf)})
    np.testing.assert_allclose(1 - found.at(ages), optimize.isotonic_regression(failed * 1.0).x, atol=1e-6)


def inspected(size, exact, late):
    """Each unit has its own inspections. These shares of the units fail at a known age, and enter late."""
    rng = np.random.default_rng(1)
    entry, step = rng.uniform(0, 0.5, size) * (rng.random(size) < late), rng.uniform(0.01, 1, size)
    life, is_exact = rng.exponential(1, size), rng.random(size) < exact
    lower = entry + np.where(is_exact, life, life // step * step)
    upper = np.where(life > 2, np.inf, lower + step * ~is_exact)
    return pd.DataFrame({"lower": np.where(life > 2, entry + 2, lower), "upper": upper, "entry": entry})


@pytest.mark.parametrize(("exact", "late"), [(0, 0), (0.3, 0), (0, 0.5), (0.3, 0.5)])
@pytest.mark.parametrize("factoring", [0, np.inf], ids=["conjugate gradients", "banded"])
def test_no_age_would_raise_the_likelihood_of_turnbulls_estimate(exact, late, factoring, monkeypatch):
    """The slope in the mass at any age is at most 0 at the maximum."""
    monkeypatch.setattr(nonparametric, "MAX_FACTORING", factoring)
    lower, upper, entry = inspected(400, exact, late).to_numpy().T[:, :, None]
    ages, share = nonparametric.estimate(lower[:, 0], upper[:, 0], entry[:, 0], np.ones(400, int))
    points = np.union1d(np.append(upper, entry[entry > 0]), [np.inf])
    mass = np.bincount(np.searchsorted(points, [*ages, np.inf]), np.diff([0, *share, 1]))
    inside, seen = (points == upper) | (points > lower) & (points <= upper), points > entry
    slopes = (1 / (inside @ mass)) @ inside - (1 / (seen @ mass)) @ seen
    assert slopes.max() < 400 * 1e-6


def test_an_estimate_that_has_not_converged_is_refused(monkeypatch):
    monkeypatch.setattr(nonparametric, "MAX_ROUNDS", 1)
    with pytest.raises(be.DataError, match="did not converge"):
        be.kaplan_meier(inspected(100, 0, 0))


@pytest.mark.parametrize("unit", [1e-9, 1, 1e6])
def test_ages_that_differ_only_by_rounding_are_tied(unit):
    late, early = (2019.4 - 2019.1) * unit, (2020.3 - 2020.0) * unit
    assert early < late
    table = {"time": [late, early, unit, 2 * unit], "status": list("FSSF"), "mode": ["a", "", "", "a"]}
    assert be.kaplan_meier(table).at(0.3 * unit) == 0.75
    assert be.cumulative_incidence(table).at(0.3 * unit)["a"] == 0.25
    assert be.kaplan_meier({"time": [late, unit], "status": list("FS")}).at(0.3 * unit) == 0.5
    assert be.kaplan_meier({"time": [late, unit, unit], "status": list("FSS"), "entry": [0, 0, early]}).at(unit) == 0.5
    assert be.kaplan_meier({"lower": [0, early], "upper": [late, unit]}).at(0.5 * unit) == pytest.approx(0.5)
    log = {"unit": list("AAB"), "time": [late, unit, early], "event": ["repair", "end", "end"]}
    assert be.mean_cumulative_function(log).at(unit) == 0.5


def test_large_whole_ages_stay_apart():
    assert be.kaplan_meier({"cycles": [1e9, 1e9 + 1, 2e9], "status": list("SFS")}).at([1e9, 2e9]).tolist() == [1, 0.5]


def test_splitting_a_record_does_not_change_the_mean_function():
    table = {
        "unit": ["A1", "A1", "A2", "A2", "B1", "B1", "B2"],
        "entry": [0, 0, 6, 6, 0, 0, 6],
        "months": [6, 6, 9, 12, 6, 6, 12],
        "event": ["repair", "end", "repair", "end", "repair", "end", "end"],
    }
    assert be.mean_cumulative_function(table).at([6, 12]).tolist() == [1, 1.5]


def test_a_failure_at_the_age_of_entry_is_among_all_that_enter_then():
    lives = be.kaplan_meier({"time": [6, 9, 9, 9], "status": list("FSSS"), "entry": [6] * 4})
    log = {"unit": list("AABCD"), "time": [6, 9, 9, 9, 9], "event": ["repair"] + ["end"] * 4, "entry": [6] * 5}
    assert (lives.at(9), be.mean_cumulative_function(log).at(9)) == (0.75, 0.25)


@pytest.mark.parametrize("width", [0, 0.5], ids=["exact", "intervals"])
def test_an_estimate_that_falls_to_zero_before_others_enter_is_refused_until_it_has_a_start(width):
    upper = np.array([2, 6, 8, np.inf, np.inf])
    table = pd.DataFrame({"lower": np.minimum(upper - width, 9), "upper": upper, "entry": [0, 3, 3, 3, 3]})
    with pytest.raises(be.DataError, match="at the age of 2 failed.* Pass start=2 "):
        be.kaplan_meier(table)
    found = be.kaplan_meier(table, start=2)
    assert found.at([5, 7, 9]).tolist() == pytest.approx([1, 0.75, 0.5])
    assert "start is at the age of 2" in found.assumptions[0] and "from 2 to 3" in found.assumptions[1]
    np.testing.assert_allclose(be.kaplan_meier(table, start=6).band(9), be.kaplan_meier(table[2:]).band(9), rtol=1e-6)
    assert be.kaplan_meier(table, start=0).at(5) == 0
    with pytest.raises(be.DataError, match="leaves a curve no records"):
        be.kaplan_meier(table, start=9)


def test_the_cumulative_incidence_has_the_same_start():
    table = {"time": [2, 6, 8, 9], "status": list("FFFS"), "entry": [0, 3, 3, 3], "mode": ["a", "a", "b", ""]}
    with pytest.raises(be.DataError, match="Pass start=2 "):
        be.cumulative_incidence(table)
    assert be.cumulative_incidence(table, start=2).at(9).tolist() == pytest.approx([1 / 3, 1 / 3])


def test_a_mode_has_one_spelling_and_a_missing_one_is_refused_until_it_is_named():
    table = {"time": [1, 2, 3, 4, 5], "status": list("FFFFS"), "mode": ["seal", "Seal", "seal", "", ""]}
    with pytest.raises(be.DataError, match="row 4, column 'mode'.* unnamed="):
        be.cumulative_incidence(table)
    found = be.cumulative_incidence(table, unnamed="unknown")
    assert found.at(5).to_dict() == pytest.approx({"seal": 0.6, "unknown": 0.2})
    assert len(found.assumptions) == 1 and not found.warnings
    assert be.cumulative_incidence(table, unnamed="seal").at(5).to_dict() == pytest.approx({"seal": 0.8})


def test_the_cumulative_incidence_without_censoring_is_binomial():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"time": rng.integers(1, 30, 200), "status": "F", "mode": rng.choice(["a", "b"], 200)})
    share = ((table["time"] <= 15) & (table["mode"] == "a")).mean()
    width = 1.6449 * np.sqrt(share * (1 - share) / 200) / (share * -np.log(share))
    found = be.cumulative_incidence(table).band(15).loc["a"].iloc[0]
    assert (found["estimate"], found["lower"]) == pytest.approx((share, share ** np.exp(width)), rel=1e-4)


def test_the_cumulative_incidence_under_censoring_has_its_closed_form():
    table = be.simulate.competing_lives(20_000, {"a": (1, 1000), "b": (1, 3000)}, 2000)
    found = be.cumulative_incidence(table).at(900)
    np.testing.assert_allclose(found, np.array([0.75, 0.25]) * -np.expm1(-1.2), atol=0.016)  # four standard errors
    assert found.sum() == pytest.approx(1 - be.kaplan_meier(table).at(900))


@pytest.mark.parametrize("last", ["a", "b", ""])
def test_the_limits_of_a_cumulative_incidence_are_the_delta_methods_up_to_the_last_unit(last):
    """The hazards of the two modes at each age are multinomial, and the estimate is differentiated numerically."""
    rng, ages = np.random.default_rng(1), np.arange(1, 9)
    time, mode = np.append(rng.integers(1, 8, 60), 8), np.append(rng.choice(["a", "b", ""], 60), last)
    time[0], mode[0] = 1, "a"
    at_risk = (time >= ages[:, None]).sum(axis=1)
    hazards = np.array([[np.sum((time == age) & (mode == own)) for own in "ab"] for age in ages]) / at_risk[:, None]

    def incidence(flat):
        own, other = flat.reshape(-1, 2).T
        return np.cumsum(own * np.append(1, np.cumprod(1 - own - other)[:-1]))

    share, slopes = incidence(hazards.ravel()), optimize.approx_fprime(hazards.ravel(), incidence)
    covariance = linalg.block_diag(*((np.diag(own) - np.outer(own, own)) / n for own, n in zip(hazards, at_risk)))
    width = stats.norm.ppf(0.95) * np.sqrt(np.diag(slopes @ covariance @ slopes.T)) / (share * -np.log(share))
    found = be.cumulative_incidence({"time": time, "status": np.where(mode == "", "S", "F"), "mode": mode})
    expected = np.column_stack([share, share ** np.exp(width), share ** np.exp(-width)])
    np.testing.assert_allclose(found.band(ages).loc["a"], expected, rtol=1e-6)


def test_the_mean_functions_variance_is_that_between_the_units():
    table = be.simulate.recurrences(40, 2, 1000, 3000, 0.7)
    counts = (table["hours"] <= 1400).groupby(table["machine"]).sum()
    found = be.mean_cumulative_function(table).band(1400).iloc[0]
    assert found["estimate"] == pytest.approx(counts.mean())
    assert found["upper"] == pytest.approx(
        counts.mean() * np.exp(1.6449 * counts.sem(ddof=0) / counts.mean()), rel=1e-4
    )


def test_the_mean_functions_variance_with_late_entry_and_early_ends_is_lawless_and_nadeaus():
    rng = np.random.default_rng(1)
    first, ages = np.append([0, 0], rng.integers(0, 20, 28)), np.arange(40)
    last = np.append([40, 40], first[2:] + rng.integers(1, 20, 28))
    is_watched = (first[:, None] <= ages) & (ages < last[:, None])
    counts, risk = rng.poisson(0.4, is_watched.shape) * is_watched, is_watched.sum(axis=0)
    residuals = np.cumsum(is_watched * (counts - counts.sum(axis=0) / risk) / risk, axis=1)
    unit, place = (np.repeat(own, counts[counts > 0]) for own in np.nonzero(counts))
    expected = np.append(0, np.cumsum(counts.sum(axis=0) / risk**2))
    found = nonparametric.squared_residuals(unit, place, first, last, risk, expected)
    assert found == pytest.approx((residuals**2).sum(axis=0), abs=1e-12)


@pytest.mark.parametrize("name", ["Weibull", "CompetingModes", "AFT"])
def test_a_fits_curve_follows_its_estimate(fits, name):
    for kind in ("survival", "cumulative_incidence", "cumulative_hazard", "hazard"):
        ax = be.plot(fits(name), kind=kind).axes[0]
        if kind != "hazard":
            (ages, fitted), (steps, seen) = (line.get_data() for line in ax.lines[:2])
            middle = len(steps) // 2
            assert np.interp(steps[middle], ages, fitted) == pytest.approx(seen[middle], rel=0.3)


def test_a_study_reports_the_estimates(tmp_path):
    be.simulate.regression().to_csv(tmp_path / "lives.csv", index=False)
    be.simulate.recurrences(10, 2, 1000, 3000).to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "study.toml").write_text("""
        data.lives = {read = "lives", path = "lives.csv"}
        data.log = {read = "recurrences", path = "log.csv"}
        decisions.survival = {kind = "kaplan_meier", lives = "lives", by = "rating"}
        decisions.repairs = {kind = "mean_cumulative_function", log = "log"}
    """)
    be.run_study(tmp_path / "study.toml", tmp_path, progress=False)
    found = json.loads((tmp_path / "results.json").read_text("utf-8"))["decisions"]
    assert [own["method"] for own in found.values()] == ["Kaplan-Meier", "Nelson"]
