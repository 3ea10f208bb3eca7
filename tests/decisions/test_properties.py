"""What every decision must do, on random posteriors. Each example is a few Weibull draws."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import stats

import bayes_engine as be
from bayes_engine.life import Life
from bayes_engine.numerics.distributions import PowerLaw

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=8, phases=[Phase.generate])
posteriors = st.lists(
    st.tuples(st.floats(2, 5), st.floats(700, 1800)), min_size=3, max_size=5, unique_by=lambda draw: int(draw[1] // 150)
)
factors = st.sampled_from([1 / 24, 0.001, 60.0, np.pi])


def life_of(draws):
    shape, scale = np.array(draws).T[:, :, None]
    return Life((PowerLaw(-shape * np.log(scale), shape),), np.zeros((len(draws), 1)), "new")


def engine(k):
    return pd.DataFrame({"part": ["a", "b"], "limit": [1500 * k, 1000 * k], "age": [500 * k, 0], "cost": [2, 1]})


def replacement(life, k, risk=0.3):
    return be.replacement_interval(life, 1, 6, max_risk=risk)


def visit(life, k, risk=0.05, level=0.9):
    costs = {"visit_cost": 1, "lost_life_cost": 0.01 / k, "failure_cost": 30}
    review = (50 * k, 100 * k, 150 * k)
    return be.shop_visit(
        life.given(300 * k), risk, life.given(100 * k), 60 * k, level, resolution=k, review=review, **costs
    )


def zone(life, k):
    return be.critical_zone(life.given({"young": 100 * k, "old": 900 * k}), 300 * k, "linear", limit=2000 * k)


def modules(life, k):
    return be.module_policy(engine(k), 2000 * k, 3, lives={"a": life}, failure_cost=20)


def forecast(life, k):
    return be.failure_forecast(life, [0, 500 * k, 900 * k], 200 * k, 4, in_data=False, scenarios=100_000)


def fleet(life, k, spares=2, risk=0.05, level=0.99):
    engines = life.given({"a": 0, "b": 100 * k, "c": 200 * k, "d": 250 * k})
    return be.fleet_schedule(engines, stats.norm(60 * k, 10 * k), spares, risk, level, resolution=k)


# Each decision; its figures, as (value, power of time); and the relative error that its own simulation leaves.
DECISIONS = {
    replacement: (
        lambda r: [(r.interval, 1), (r.cost_rate, -1), (r.optimum_band[1], 1), (r.evpi + r.cost_rate, -1)],
        1e-4,
    ),
    visit: (lambda r: [(r.cycles, 1), (r.by_risk, 1), (r.risk, 0), (r.service_level, 0), (r.cheapest_cost, 0)], 1e-3),
    zone: (lambda r: [(r.probability, 0), (r.watch_list["loss_if_alarm"], 1), (r.watch_list["median"], 1)], 2e-3),
    modules: (
        lambda r: [(r.expected_cost, 0), (r.planning_cost, 0), (r.comparison["expected_cost"], 0), (r.phase, 1)],
        1e-9,
    ),
    forecast: (lambda r: [(r.expected, 0)], 0.03),
    fleet: (lambda r: [(r.visits["by_risk"].sort_index(), 1), (r.visits["time"].sum(), 1)], 0.03),
}
every_decision = pytest.mark.parametrize(
    "decide", [pytest.param(one, id=one.__name__, marks=[pytest.mark.slow] * (one is fleet)) for one in DECISIONS]
)


def assert_alike(decide, first, second, k=1.0):
    figures, error = DECISIONS[decide]
    for (one, power), (other, _) in zip(figures(first), figures(second)):
        np.testing.assert_allclose(np.multiply(one, k**power), other, rtol=error)


@every_decision
@seeded
@given(posteriors)
def test_a_weight_of_2_equals_a_repeated_draw(decide, draws):
    weights = np.log([2] + [1] * (len(draws) - 1))
    assert_alike(decide, decide(life_of(draws).reweighted(weights), 1), decide(life_of([draws[0], *draws]), 1))


@every_decision
@seeded
@given(posteriors)
def test_a_draw_of_no_weight_counts_for_nothing(decide, draws):
    weights = np.array([-np.inf] + [0] * len(draws))
    assert_alike(decide, decide(life_of([(1.5, 600), *draws]).reweighted(weights), 1), decide(life_of(draws), 1))


@every_decision
@seeded
@given(posteriors, factors)
def test_a_change_of_unit_only_rescales(decide, draws, k):
    assert_alike(decide, decide(life_of(draws), 1), decide(life_of(draws).scaled(k), k), k)


@pytest.mark.slow
@seeded
@given(posteriors, st.floats(0.002, 0.1), st.floats(1.5, 5))
def test_a_looser_demand_never_makes_things_worse(draws, risk, factor):
    life, loose = life_of(draws), risk * factor
    assert replacement(life, 1, loose).cost_rate <= replacement(life, 1, risk).cost_rate * (1 + 1e-9)
    assert visit(life, 1, loose).cycles >= visit(life, 1, risk).cycles
    assert visit(life, 1, 0.5, 1 - loose).cycles >= visit(life, 1, 0.5, 1 - risk).cycles
    stocks = forecast(life, 1)
    assert stocks.stock(1 - loose) <= stocks.stock(1 - risk)
    strict = fleet(life, 1, risk=risk, level=1 - risk / 5)
    for easier in (
        fleet(life, 1, 3, risk, 1 - risk / 5),
        fleet(life, 1, 2, loose, 1 - risk / 5),
        fleet(life, 1, 2, risk, 1 - loose / 5),
    ):
        assert easier.spares_needed <= strict.spares_needed
        assert not strict.feasible or (easier.feasible and easier.visits["time"].sum() >= strict.visits["time"].sum())


@seeded
@given(posteriors, st.floats(0.002, 0.1), st.integers(1, 3))
def test_a_feasible_schedule_keeps_to_its_demands(draws, risk, spares):
    plan = fleet(life_of(draws), 1, spares, risk)
    assert plan.feasible == (spares >= plan.spares_needed)
    if plan.feasible:
        assert plan.visits["risk_with_wait"].max() <= risk and plan.visits["service_level"].min() >= 0.99


def assert_says(text, pattern, *values):
    """The numbers at the # marks of `pattern` are these values, to the last digit that is shown."""
    found = re.search(re.escape(pattern).replace(r"\#", r"(\d[\d,]*\.?\d*(?:e-?\d+)?)(%?)").replace(r"\*", ".*"), text)
    assert found, text
    for shown, is_share, value in zip(found.groups()[::2], found.groups()[1::2], values, strict=True):
        digits, _, exponent = shown.replace(",", "").rstrip(".").partition("e")
        whole, _, decimals = digits.partition(".")
        step = 10.0 ** (int(exponent or 0) - (len(decimals) or len(whole.rstrip("0")) - len(whole)))
        value = float(value) * (100 if is_share else 1)
        error = abs(float(digits) * 10.0 ** int(exponent or 0) - value)
        assert error <= min(step, max(0.1 * value, 0.005)) * (1 + 1e-9), text


def with_point(draws):
    return life_of(draws).with_provenance(plug_in=lambda: life_of(draws[:1]))


@seeded
@given(posteriors, st.sampled_from([0.02, 0.3]))
def test_a_replacements_words_hold_its_numbers(draws, risk):
    plan = replacement(with_point(draws), 1, risk)
    point = plan.point()
    assert_says(
        plan.sentence(),
        f"age #* cost is # per*, # {'less' if plan.saving > 0 else 'more'}* and # of",
        plan.interval,
        plan.cost_rate,
        abs(plan.saving),
        plan.preventive_share,
    )
    assert_says(plan.confidence(), "from # to # costs* between # and # with", *plan.near_best, *plan.optimum_band)
    assert_says(
        plan.versus(point),
        "age #, and promised a cost of # per* costs #.",
        point.interval,
        point.cost_rate,
        plan.cost_rate_at(point.interval),
    )


@seeded
@given(posteriors, st.sampled_from([0.0125, 0.05]))
def test_a_visits_words_hold_its_numbers(draws, risk):
    plan = visit(with_point(draws), 1, risk, 0.675)
    point = plan.point()
    assert_says(plan.sentence(), "within #; * of #. * visit at #.", plan.cycles, risk, plan.cheapest)
    assert f"{100 * risk:g}%" in plan.sentence()
    assert_says(plan.confidence(), "then is #, * probability #.", plan.risk, plan.service_level)
    real = plan.inputs["life"].predictive.cdf(point.cycles)
    if real > 1e-4:
        assert_says(plan.versus(point), "at #, and stated a risk of #. * then is #.", point.cycles, point.risk, real)


@seeded
@given(posteriors)
def test_an_alarms_words_hold_its_numbers(draws):
    plan = zone(with_point(draws), 1)
    chance, alarm, point = plan.probability, plan.alarm, plan.point()
    if alarm.any():
        assert_says(plan.sentence(), "on # of # engines for the risk of failing within #:", alarm.sum(), 2, 300)
    assert plan.sentence().startswith("Raise" if alarm.any() else "No engine needs")
    assert_says(
        plan.confidence(), "Expect # false alarms and # misses", (1 - chance[alarm]).sum(), chance[~alarm].sum()
    )
    assert ("reversed the decision" in plan.versus(point)) == (point.alarm != alarm).any()


@seeded
@given(posteriors)
def test_a_policys_words_hold_its_numbers(draws):
    plan = modules(with_point(draws), 1)
    ours, point = plan.comparison.loc["this policy"], plan.point()
    assert_says(
        plan.sentence().replace("first now", "first in 0"),
        "plan # visit* first in # to* cost is #.",
        len(plan.visits),
        plan.visits["time"][0],
        plan.expected_cost,
    )
    assert_says(plan.confidence(), "between # and # with* would save #.", ours["5%"], ours["95%"], plan.evpi)
    real = plan.comparison.loc["point-estimate policy", "expected_cost"]
    assert_says(plan.versus(point), "cost of #. * costs #.", point.expected_cost, real)


@seeded
@given(posteriors)
def test_a_forecasts_words_hold_its_numbers(draws):
    plan = forecast(with_point(draws), 1)
    totals, point = np.sort(plan.removals.values.sum(axis=1)), plan.point()
    assert_says(
        plan.sentence(),
        "Expect # removals in the next # periods. A stock of # covers",
        totals.mean(),
        4,
        totals[94_999],
    )
    assert_says(plan.confidence(), "between # and # removals", totals[4_999], totals[94_999])
    assert_says(
        plan.versus(point),
        "a stock of # for* with probability #.",
        point.stock(0.95),
        (totals <= point.stock(0.95)).mean(),
    )


@seeded
@given(posteriors)
def test_a_schedules_words_hold_its_numbers(draws):
    plan = fleet(with_point(draws), 1, 3)
    visits, point = plan.visits, plan.point()
    assert_says(
        plan.sentence().replace("no engine has to come off early", "engines come off a total of 0 early"),
        "Send # engines* in #. With # spares, engines come off a total of # early* at least # spare",
        4,
        visits["time"].min(),
        3,
        plan.lost_life,
        plan.spares_needed,
    )
    assert_says(plan.confidence(), "on wing is #.", visits["risk_with_wait"].max())
    assert_says(
        plan.versus(point),
        "for # spare* visits # away on average against #.",
        point.spares_needed,
        point.visits["time"].mean(),
        visits["time"].mean(),
    )
