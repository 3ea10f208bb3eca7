"""Replacement on condition, against exact dynamic programmes."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import integrate, stats

import bayes_engine as be
from bayes_engine.decisions.condition_based import Terms, rule

NEW = stats.weibull_min(3, scale=100)
LIVES = {"E1": stats.lognorm(0.4, scale=18), "E2": stats.lognorm(0.3, scale=90)}


def value_iteration(new, interval, lead, planned=1, failure=10, count=40):
    """Relative values over the inspections, with the rate by bisection. Returns it, and the first age to order at."""
    ages = interval * np.arange(count) + lead
    flown = [integrate.quad(new.sf, 0, age, limit=200)[0] for age in ages]
    low, high = 0, 10
    for _ in range(50):
        rate = (low + high) / 2
        stop = planned + (failure - planned) * new.cdf(ages) - rate * np.array(flown)
        value = np.minimum.accumulate(stop[::-1])[::-1]
        low, high = (rate, high) if value[0] > 0 else (low, rate)
    return rate, stop[:-1] <= value[1:]


class Bathtub(stats.rv_continuous):
    """A few units fail near the age of 25, so one step ahead looks bad although flying on pays."""

    def _cdf(self, t):
        return 0.04 * stats.norm.cdf(t, 25, 2) + 0.96 * stats.norm.cdf(t, 150, 15)


@pytest.mark.parametrize(("new", "lead"), [(NEW, 0), (NEW, 15), (Bathtub(a=0)(), 0)])
def test_without_learning_it_is_the_exact_dynamic_programme(new, lead):
    rate, stops = value_iteration(new, 10, lead)
    life = be.as_life(new, "new").given({age: age for age in range(0, 170, 10)})
    found = be.condition_based_replacement(life, 10, 1, 10, new, lead)
    assert found.cost_rate == pytest.approx(rate, rel=1e-3)
    assert found.replace.tolist() == stops[:17].tolist() and 0 < stops[:17].sum() < 17
    assert found.choices["risk_if_run"]["50"] == pytest.approx(1 - new.sf(60 + lead) / new.sf(50))


def test_with_learning_it_matches_a_finer_programme_by_quadrature():
    life, terms, rate = stats.lognorm(0.5, scale=40), Terms(10, 1, 10, 0, True), 0.05
    times = 10 * np.arange(40)
    variance = np.maximum(np.exp(-rule.NARROWING * times / 40), rule.MIN_VARIANCE)
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    means, later = np.linspace(-8, 8, 3201), np.zeros(3201)
    for j in range(38, -1, -1):
        inner = np.linspace(times[j], times[j + 1], 41)
        ended = stats.norm.cdf(stats.norm.ppf(life.cdf(inner))[:, None], means, np.sqrt(variance[j]))
        moved = np.interp(means[:, None] + np.sqrt(variance[j] - variance[j + 1]) * nodes, means, later)
        waiting = 9 * (ended[-1] - ended[0]) - rate * integrate.simpson(1 - ended, x=inner, axis=0)
        waiting += moved @ weights / weights.sum()
        later = np.minimum(waiting, 0)
    found = terms.choices(life.cdf, rate)
    assert found.cost_if_run - found.cost_if_replaced == pytest.approx(waiting[1600], rel=0.01)
    blind = Terms(10, 1, 10, 0, False).choices(life.cdf, rate)
    assert 1 - rate * life.mean() < found.cost_if_run < blind.cost_if_run - 0.1


@pytest.mark.parametrize("interval", [0.5, 30])
def test_with_learning_the_rate_is_that_of_perfect_foresight(interval):
    lives = NEW.ppf((np.arange(200_000) + 0.5) / 200_000)
    last = np.floor((lives - 5) / interval) * interval
    rate = np.where(last > 0, 1, 10).sum() / np.where(last > 0, last + 5, lives).sum()
    assert Terms(interval, 1, 10, 5, True).cost_rate(NEW.cdf) == pytest.approx(rate, rel=1e-3)


def test_a_limit_is_flown_up_to_and_a_spent_life_is_replaced():
    for lead, expected in ((0, [True, True, False, False]), (15, [True, True, True, False])):
        found = be.condition_based_replacement(dict(zip("ABCD", [0, 9, 10, 25])), 10, 1, 10, NEW, lead)
        assert found.replace.tolist() == expected


def test_a_slight_chance_of_never_failing_justifies_no_great_risk():
    times = np.append(np.full(9990, 5.0), np.full(10, 1e12))
    assert be.condition_based_replacement(be.Life.from_samples(times), 10, 1, 10, NEW).replace.item()


def test_a_life_that_has_probably_ended_is_replaced_and_its_row_adds_up():
    row = be.condition_based_replacement(stats.norm(-300, 300), 10, 1, 10, NEW).choices.iloc[0]
    assert row["replace"] and row["cost_if_run"] == pytest.approx(1 + 9 * row["risk_if_run"], abs=0.4)


def test_a_new_unit_is_never_replaced():
    wide = stats.weibull_min(1.5, scale=100)
    assert not be.condition_based_replacement(wide, 20, 1, 10, wide, learning=True).replace.item()


def test_a_later_calendar_moves_the_inspection_once():
    calendar = be.Calendar("2026-01-11", 2, read_on=dict.fromkeys(LIVES, "2026-01-01"))
    rows = be.engine_plan(be.condition_based_replacement(LIVES, 10, 1, 10, NEW), calendar=calendar).rows
    assert rows["action"].tolist() == ["Replace now", "Run on, and inspect again"]
    assert rows["date"].dt.day.tolist() == [11, 16]


def test_another_unit_of_time_only_rescales():
    cycles, days = (
        be.condition_based_replacement(
            be.as_life(LIVES).scaled(factor), 10 * factor, 1, 10, be.as_life(NEW).scaled(factor), learning=True
        )
        for factor in (1, 0.2)
    )
    assert days.cost_rate == pytest.approx(5 * cycles.cost_rate)
    np.testing.assert_allclose(days.choices.astype(float), cycles.choices.astype(float), atol=1e-6)


def test_it_joins_the_reports_rows_with_dates(tmp_path):
    with ThreadPoolExecutor(2) as executor:
        found = be.condition_based_replacement(LIVES, 10, 1, 10, NEW, lead_time=4, executor=executor)
    calendar = be.Calendar("2026-01-01", 2)
    plan = be.engine_plan(found, calendar=calendar)
    assert plan.rows["action"].tolist() == ["Order today, and replace", "Run on, and inspect again"]
    assert plan.rows["date"].dt.day.tolist() == found.dated(calendar)["date"].dt.day.tolist() == [3, 6]
    assert plan.sentence().startswith("1 of 2 engines") and len(be.plot(found).axes) == 1
    assert "Order a replacement for 1 of 2 units" in be.report(found, path=tmp_path / "r.html").read_text("utf-8")


def test_it_says_what_follows_from_odd_terms():
    cheap = be.condition_based_replacement(LIVES | {"E3": 0}, 10, 2, 2, NEW)
    assert not cheap.replace.any() and "never pays" in cheap.warnings[0]
    assert "longer than most lives" in be.condition_based_replacement(LIVES, 120, 1, 10, NEW).warnings[0]


def test_inspections_without_pause_give_the_cost_rate_of_the_best_age():
    new = stats.weibull_min(3, scale=200)
    plan = be.condition_based_replacement(LIVES, 1e-6, 1, 10, new)
    assert plan.cost_rate == pytest.approx(be.replacement_interval(new, 1, 10).cost_rate, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"interval": 0}, "interval must be"),
        ({"interval": 15_000}, "Hardly any new unit lasts for the interval"),
        ({"interval": 1e5, "new_life": None, "cost_rate": 0.01}, "Hardly any new unit lasts for the interval"),
        ({"interval": 1e-12}, "inspections in a life"),
        ({"lead_time": -1}, "lead_time must be"),
        ({"new_life": None}, "Pass new_life="),
        ({"cost_rate": 0.01}, "either new_life or cost_rate"),
        ({"life": be.as_life(NEW, "new")}, "given"),
    ],
)
def test_bad_input_is_refused(options, said):
    with pytest.raises(be.DataError, match=said):
        be.condition_based_replacement(
            **{"life": LIVES, "interval": 10, "planned_cost": 1, "failure_cost": 10, "new_life": NEW} | options
        )
