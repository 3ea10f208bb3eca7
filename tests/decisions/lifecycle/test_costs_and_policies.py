"""The priced plan against closed forms, published optima and a reference dynamic programme."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayes_engine as be
from bayes_engine.decisions.lifecycle import arrays

COSTS = be.Costs(0.6, 0.7, 2.2, ["core"], {"fan": 0.25, "core": 1.5, "LPT": 0.45})
CALENDAR = be.Calendar("2026-01-01", 5)
# The parts' ages, the margin now and restored, the mean cycles between damage, the horizon, and the costs of a separate
# dynamic programme's policy and of the best build goal.
REFERENCE = {
    "mid-life": (9000, (2000, 0.15), (8000, 0.2), 30_000, 30_000, 18.32, 18.66),
    "harsh": (4000, (1500, 0.2), (4500, 0.25), 20_000, 30_000, 25.48, 25.57),
    "mixed stack": ([21_000, 6000, 14_000], (3000, 0.15), (10_000, 0.15), 30_000, 24_000, 13.49, 13.54),
}


def stack(ages):
    return pd.DataFrame(
        {"module": ["fan", "core", "LPT"], "limit": [30_000, 20_000, 25_000], "age": ages, "cost": [0.9, 2.3, 1.0]}
    )


def engine(ages, now, restored, between, **more):
    now, restored = (stats.lognorm(sigma, scale=median) for median, sigma in (now, restored))
    return be.FleetForecast({"E1": now}, restored, stats.expon(scale=between), parts={"E1": stack(ages)}, **more)


@pytest.fixture(scope="module")
def mid_life():
    return be.lifecycle_plan(engine(*REFERENCE["mid-life"][:4]), COSTS, 30_000, scenarios=8000)


@pytest.mark.slow
@pytest.mark.parametrize("case", REFERENCE)
def test_the_reference_problems(case):
    *problem, horizon, programme, goal = REFERENCE[case]
    plan = be.lifecycle_plan(engine(*problem), COSTS, horizon)
    assert 0.98 * programme <= plan.expected_cost <= 1.01 * programme and plan.mcse < 0.001 * programme
    costs = plan.comparison["expected_cost"]
    assert costs["best build goal"] == pytest.approx(goal, rel=0.01)
    assert (
        0.9 * programme
        < costs["perfect foresight"]
        < costs["this plan"]
        < costs["best build goal"]
        < costs["only what is due"]
    )
    assert plan.pools[0].outcome.totals[:, arrays.LEAST_LEFT].min() > -1e-6


def test_with_limits_alone_it_is_the_optimum_of_domitrovic_bazijanac_and_cala(root):
    forecast = be.FleetForecast(parts={"E": root / "models/module_policy/engine.csv"})
    assert be.lifecycle_plan(forecast, be.Costs(5.5), 30_000, life_at_end=1).expected_cost == pytest.approx(
        19.89, abs=1e-3
    )
    assert be.lifecycle_plan(forecast, be.Costs(5.5), 30_000).expected_cost == pytest.approx(11.14, abs=1e-3)


def test_with_limits_alone_a_stack_of_18_costs_what_module_policy_finds(public):
    access = {"fan": 0.4, "hpc": 0.9, "hpt": 0.7, "lpt": 0.6}
    plan = be.lifecycle_plan(
        be.FleetForecast(parts={"E": public / "modules/llp_stack.csv"}),
        be.Costs(5.5, access=access),
        30_000,
        scenarios=20,
    )
    assert plan.expected_cost == pytest.approx(24.97, abs=0.005) and plan.mcse < 1e-9


@pytest.mark.parametrize("seed", range(4))
def test_the_programme_alone_also_finds_that_optimum(seed):
    """A damage that never comes keeps the exact search out."""
    parts = stack(np.random.default_rng(seed).integers(0, 40, 3) * 500)
    forecast = be.FleetForecast(damage=stats.expon(scale=1e15), parts={"E": parts})
    plan = be.lifecycle_plan(forecast, be.Costs(2.0, access=COSTS.access), 45_000, scenarios=20)
    assert plan.expected_cost == pytest.approx(be.module_policy(parts, 45_000, 2.0, COSTS.access).expected_cost)


def test_damage_alone_costs_the_poisson_mean_under_discounting_and_escalation():
    forecast = be.FleetForecast(damage=stats.expon(scale=4000), calendar=CALENDAR)
    plan = be.lifecycle_plan(forecast, be.Costs(0.6, 0.7, discount_rate=0.08, escalation=0.03), until="2036-01-01")
    days, rate = 3652, 5 / 4000
    net, growth = np.log(1.03 / 1.08) / 365.25, np.log(1.03) / 365.25
    assert plan.expected_cost == pytest.approx(1.3 * rate * np.expm1(net * days) / net, abs=4 * plan.mcse)
    first = plan.budget.loc[2026]
    assert first["spending"] == pytest.approx(
        1.3 * rate * np.expm1(growth * 365) / growth, abs=4 * first["spending_mcse"]
    )
    assert (
        first[["visits_10%", "visits_50%", "visits_90%"]].tolist()
        == stats.poisson(365 * rate).ppf([0.1, 0.5, 0.9]).tolist()
    )
    row = plan.next_visits.iloc[0]
    assert (row["date"] - CALENDAR.today).days == pytest.approx(np.log(2) / rate, abs=4 * row["date_mcse"] + 1)


def test_a_rising_hazard_sends_the_engine_early_at_the_age_of_periodic_replacement():
    """With minimal repair, n equal runs cost (n - 1) restorations plus n H(T / n) repairs."""
    damage, horizon = stats.weibull_min(3, scale=5000), 24_000
    plan = be.lifecycle_plan(be.FleetForecast(damage=damage), be.Costs(0.5, 2.5, restoration=1.0), horizon)
    periodic = min(1.5 * (n - 1) + 3 * n * (horizon / n / 5000) ** 3 for n in range(1, 20))
    assert 0.85 * periodic < plan.expected_cost < periodic + 4 * plan.mcse  # restoring at a repair saves a visit
    assert plan.next_visits["early"].iloc[0] > 0.5


def test_the_uncertainty_that_engines_share_is_not_averaged_away():
    """Given the rate, the count is Poisson. So the share of chance is E N / (E N + Var(rate x exposure))."""
    rates = np.random.default_rng(1).gamma(8, 1 / 8, 4000) / 10_000
    forecast = be.FleetForecast(
        damage=be.Life.from_draws(stats.expon(scale=1 / rates)), ages=dict.fromkeys(range(10), 0)
    )
    plan, means = be.lifecycle_plan(forecast, be.Costs(1), 10_000), 100_000 * rates
    assert plan.expected_cost == pytest.approx(means.mean(), abs=4 * plan.mcse)
    assert plan.share_of_chance == pytest.approx(means.mean() / (means.mean() + means.var()), abs=0.04)
    spread = [
        own.budget["cumulative_90%"].iloc[-1] - own.budget["cumulative_10%"].iloc[-1] for own in (plan, plan.point())
    ]
    assert spread[0] >= 1.25 * spread[1]


def test_life_left_and_a_lease_return_by_hand():
    forecast = be.FleetForecast({"E1": 3000}, 8000, parts={"E1": stack([0, 0, 20_000])}, calendar=CALENDAR)
    prices = {"visit": 0.6, "restoration": 2.2, "restoration_opens": ["core"], "access": COSTS.access}
    plan = be.lifecycle_plan(forecast, be.Costs(**prices, life_value=0.5), 4000, scenarios=20)
    left = 0.9 * 26 / 30 + 2.3 * 16 / 20 + 1.0 / 25 + 2.2 * 7 / 8
    held = 0.9 + 2.3 + 1.0 / 5 + 2.2 * 3 / 8
    assert (plan.value_left, plan.present_value) == pytest.approx((left / 2, 2.8))
    assert plan.expected_cost == pytest.approx(2.8 + (held - left) / 2)
    for terms, cost in (((0, 0), 0), ((4000, 0), 0.6 + 0.45 + 1.0), ((4000, 2000), 0.6 + 0.45 + 1.0 + 2.2)):
        costs = be.Costs(**prices, returns={"E1": be.LeaseReturn("2027-01-01", *terms)})
        assert be.lifecycle_plan(forecast, costs, until="2036-01-01", scenarios=20).expected_cost == pytest.approx(cost)


def test_each_choice_for_an_engine_in_the_shop_is_priced_by_hand():
    forecast = be.FleetForecast({"E1": 3000}, 8000, parts={"E1": stack([0, 0, 21_000])}, in_shop={"E1": 0})
    choice = be.lifecycle_plan(forecast, COSTS, 7000, scenarios=20).decide()
    table = choice.alternatives.set_index(["workscope", choice.alternatives["parts"].map(len)])["expected_cost"]
    assert table.to_dict() == pytest.approx(
        {("restoration", 1): 3.65, ("restoration", 0): 4.25, ("no restoration", 1): 4.25, ("no restoration", 0): 4.25}
    )
    assert (choice.workscope, choice.replace) == ("restoration", ("LPT",)) and "3.650 now" in choice.sentence()


def test_a_choice_is_followed_by_the_best_policy_whichever_the_plan_chose():
    parts = stack([0, 9000, 3000]).assign(limit=[25_000, 15_000, 20_000], cost=[2.2, 1.5, 1.0])
    costs = be.Costs(1, access={"fan": 0.7, "core": 0.1, "LPT": 0.3})
    plan = be.lifecycle_plan(be.FleetForecast(parts={"E1": parts}), costs, 37_300, scenarios=20)
    found = plan.decide().alternatives.set_index("parts")["expected_cost"].to_dict()
    assert (found[()], found["core",], min(found.values())) == pytest.approx((plan.expected_cost, 12.3, 12.3))
    parts = stack([18_000, 2000, 22_000]).assign(limit=[22_000, 19_000, 29_000], cost=[0.5, 1.2, 1.3])
    costs = be.Costs(0.6, 0.7, 2.2, ["core"], {"fan": 0.8, "core": 1.5, "LPT": 1.2})
    plan = be.lifecycle_plan(be.FleetForecast({"E1": 3100}, 7700, parts={"E1": parts}), costs, 34_300, scenarios=20)
    assert plan.decide().alternatives["expected_cost"][0] == pytest.approx(20.3)


def test_a_steep_hazard_is_planned_although_never_restoring_has_no_end():
    plan = be.lifecycle_plan(
        be.FleetForecast(damage=stats.weibull_min(4, scale=5000)), be.Costs(0.5, 3, 1), 30_000, scenarios=2000
    )
    periodic = min(1.5 * (n - 1) + 3.5 * n * (6 / n) ** 4 for n in range(1, 30))
    assert plan.expected_cost < periodic + 4 * plan.mcse and "only what is due far more" in plan.confidence()
    assert plan.comparison["expected_cost"]["best build goal"] < 1.1 * periodic


def test_lives_by_engine_are_not_taken_for_workscopes():
    with pytest.raises(be.DataError, match="goes by workscope, and 'E1' is an engine"):
        be.FleetForecast({"E1": 100, "E2": 100}, {"E1": 8000, "E2": 2000})


def test_budgets_over_other_periods_are_not_compared_as_alike():
    forecast = be.FleetForecast(damage=stats.expon(scale=1000))
    short, long = (be.lifecycle_plan(forecast, be.Costs(1), end, scenarios=400) for end in (10_000, 20_000))
    assert long.changes_since(short).changes["of"].tolist() == ["all"]


def test_the_cheaper_workscope_for_a_cycle_is_chosen():
    forecast = be.FleetForecast({"E1": 1000}, {"light": 4000, "heavy": 9000})
    for heavy, best in ((4.0, "heavy"), (8.0, "light")):
        plan = be.lifecycle_plan(
            forecast, be.Costs(0.5, restoration={"light": 2.0, "heavy": heavy}), 37_000, scenarios=20
        )
        assert plan.next_visits["workscope"]["E1"] == best
        least = optimize.milp([2.5, heavy + 0.5], integrality=1, constraints=([[4000, 9000]], 36_000, np.inf)).fun
        assert plan.expected_cost == pytest.approx(least)


def test_an_executor_gives_the_same_result(mid_life):
    with ThreadPoolExecutor(2) as executor:
        again = be.lifecycle_plan(mid_life.forecast, COSTS, 30_000, scenarios=8000, executor=executor)
    assert again.expected_cost == mid_life.expected_cost and again.budget.equals(mid_life.budget)


def test_only_real_moves_are_listed(mid_life):
    assert len(be.lifecycle_plan(mid_life.forecast, COSTS, 30_000, scenarios=8000, seed=2).changes_since(mid_life)) == 0
    sooner = be.lifecycle_plan(engine(9000, (1500, 0.15), (8000, 0.2), 30_000), COSTS, 30_000, scenarios=8000)
    moves = sooner.changes_since(mid_life).changes
    assert moves["change"][moves["what"] == "cycles"].str.contains(r"^[45]\d\d cycles earlier").tolist() == [True]
    assert (moves["what"] == "budget").any()


def test_a_plan_prints_plots_and_reports(mid_life, tmp_path):
    assert "Over 30,000 cycles" in repr(mid_life) and len(be.plot(mid_life).axes) == 2
    assert "<h2>Budget</h2>" in be.report(mid_life, path=tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("prices", "options", "said"),
    [
        ({"visit": -1}, {}, "visit must be at least 0"),
        ({"access": {"fan": 1, "core": -1}}, {}, r"access\['core'\] must be at least 0"),
        ({"access": {"fan": 1, "core": 1, "LPT": 1, "HPC": 1}}, {}, "module 'HPC', which the records do not have"),
        ({"access": {"fan": 1, "core": 1}}, {}, "no price for the module 'LPT'"),
        ({"restoration_opens": ["cor"]}, {}, "Did you mean 'core'"),
        ({"restoration": None}, {}, "no price for the workscope"),
        ({"restoration": {"heavy": 3}}, {}, "workscope 'heavy', which the records do not have"),
        ({"restoration": "records"}, {}, "no cost for the workscope"),
        ({"discount_rate": 8}, {}, "such as 0.08"),
        ({"discount_rate": 0.08}, {}, "discount_rate needs a calendar"),
        ({}, {"horizon": None, "until": "2036-01-01"}, "until needs a calendar"),
        ({}, {"horizon": None}, "either horizon"),
        ({}, {"shop_slots": 2}, "shop_slots needs the time in the shop"),
        ({"visit": 6e5, "restoration": 2.2e6}, {"life_at_end": 25_000}, "Even a new part"),
    ],
)
def test_bad_costs_are_refused_by_name(mid_life, prices, options, said):
    with pytest.raises(be.DataError, match=said):
        be.lifecycle_plan(
            mid_life.forecast, {"visit": 0.6, "restoration": 2.2} | prices, **{"horizon": 30_000} | options
        )


def test_parts_in_another_currency_than_the_costs_are_refused():
    forecast = be.FleetForecast(parts={"E1": stack(9000).assign(cost=["¥72,000,000"] * 3)})
    with pytest.raises(be.DataError, match="currencies differ: USD for the costs, ¥ for the parts of E1"):
        be.lifecycle_plan(forecast, be.Costs(600_000, currency="USD"), 30_000)
    assert be.lifecycle_plan(forecast, be.Costs(9e7, currency="JPY"), 30_000, scenarios=20).expected_cost > 72e6
