import itertools
import math
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_engine as be

ACCESS = {"fan": 0.4, "hpc": 0.9, "hpt": 0.7, "lpt": 0.6}


@pytest.fixture(scope="module")
def engine(root):
    return pd.read_csv(root / "models/module_policy/engine.csv")


def test_the_papers_engine(engine):
    plan = be.module_policy(engine, horizon=30000, visit_cost=5.5, life_at_end=1)
    assert (round(plan.expected_cost, 2), len(plan.visits), plan.gap) == (19.89, 2, 0)
    assert round(plan.cost_of([(15000, ["M1", "M3"]), (20000, ["M2", "M3", "M4"])]), 2) == 19.89
    assert plan.cost_of("all together") == pytest.approx(2 * (5.5 + engine["cost"].sum()))
    assert plan.cost_of("each module alone") == pytest.approx(4 * 5.5 + engine["cost"].sum() + 1.95)
    assert plan.cost_of("two together") // 5.5 >= 3 and plan.cost_of(plan.visits) == plan.expected_cost
    free = be.module_policy(engine, 30000, 5.5)
    assert (round(free.expected_cost, 2), len(free.visits)) == (11.14, 1)
    with pytest.raises(be.DataError, match="M3 is flown past its limit"):
        free.cost_of([(15001, ["M2", "M3", "M4"])])


@pytest.mark.parametrize(("horizon", "cost"), [(30000, 24.97), (60000, 52.85)])
def test_the_full_stack(public, horizon, cost):
    plan = be.module_policy(public / "modules/llp_stack.csv", horizon, 5.5, ACCESS)
    assert plan.expected_cost == pytest.approx(cost) and plan.gap == 0
    stopped = be.module_policy(public / "modules/llp_stack.csv", horizon, 5.5, ACCESS, time_limit=1e-9)
    assert stopped.expected_cost - stopped.gap <= cost < stopped.expected_cost and "time limit" in stopped.warnings[0]


def random_engine(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 5)
    limit = rng.integers(3, 9, count)
    parts = pd.DataFrame({"part": list("abcde")[:count], "module": rng.choice(list("XYZ"), count), "limit": limit})
    parts = parts.assign(age=rng.integers(0, limit + 1), cost=rng.uniform(0, 3, count).round(1))
    options = {
        "horizon": int(rng.integers(4, 14)),
        "visit_cost": rng.choice([0, 0.5, 5]),
        "life_at_end": int(rng.integers(0, 4)),
    }
    options |= {"access_cost": {name: rng.uniform(0, 2) for name in parts["module"].unique()}}
    return parts, options | {"discount_rate": rng.choice([0, 0.1]), "credit": rng.choice([0, 0.6, 1])}


def brute_force(
    parts, horizon, visit_cost, life_at_end, access_cost, discount_rate, credit, chance=None, failure_cost=0
):
    """Every subset of parts at every whole time, and every set of failures between them."""
    limits, costs, modules = (parts[name].tolist() for name in ("limit", "cost", "module"))
    subsets = list(itertools.product([0, 1], repeat=len(parts)))

    @cache
    def after(time, ages):
        if any(limit - age < (life_at_end if time == horizon else 1) for limit, age in zip(limits, ages)):
            return np.inf
        if time == horizon:
            return -credit * sum(cost * (1 - age / limit) for cost, age, limit in zip(costs, ages, limits))
        total = 0
        for failed in subsets if chance else subsets[:1]:
            weight = (
                math.prod([chance(j, a) if f else 1 - chance(j, a) for j, (a, f) in enumerate(zip(ages, failed))])
                if chance
                else 1
            )
            total += weight * (
                failure_cost * sum(failed) + before(time + 1, tuple(99 if f else a + 1 for a, f in zip(ages, failed)))
            )
        return math.exp(-discount_rate) * total

    @cache
    def before(time, ages):
        return min(
            any(s) * visit_cost
            + sum(itertools.compress(costs, s))
            + sum(access_cost[m] for m in set(itertools.compress(modules, s)))
            + after(time, tuple(0 if x else a for a, x in zip(ages, s)))
            for s in subsets
        )

    return before(0, tuple(parts["age"]))


@pytest.mark.parametrize("seed", range(40))
def test_every_solver_agrees_with_brute_force(seed):
    parts, options = random_engine(seed)
    exact = brute_force(parts, **options)
    for method in ("dynamic_programme", "search"):
        assert be.module_policy(parts, **options, method=method).expected_cost == pytest.approx(exact)
    odd = (
        options
        | {key: options[key] * np.pi for key in ("horizon", "life_at_end")}
        | {"discount_rate": options["discount_rate"] / np.pi}
    )
    assert be.module_policy(
        parts.assign(limit=parts["limit"] * np.pi, age=parts["age"] * np.pi), **odd
    ).expected_cost == pytest.approx(exact)
    parts = pd.concat([parts, pd.DataFrame([["W", "W", 17, 0, 0.0]], columns=parts.columns)])
    assert be.module_policy(parts, **options, lives={"W": 1e9}, failure_cost=9, phase=1).expected_cost == pytest.approx(
        exact
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_the_stochastic_programme_agrees_with_brute_force(seed):
    parts, options = random_engine(seed)
    parts, distribution = parts[:3].assign(module=parts["part"]), stats.weibull_min(2, scale=7)
    options["access_cost"] = dict.fromkeys(parts["module"], 0.3)
    exact = brute_force(
        parts,
        **options,
        chance=lambda j, age: (j < 2) * (1 - distribution.sf(age + 1) / distribution.sf(age)),
        failure_cost=4,
    )
    policy = be.module_policy(parts, **options, lives={"a": distribution, "b": distribution}, failure_cost=4, phase=1)
    assert (
        policy.expected_cost,
        policy.planning_cost,
        policy.decide(0, parts["age"].tolist(), in_shop=False).expected_cost,
    ) == pytest.approx([exact] * 3)


def test_the_stochastic_programme_agrees_with_simulation_of_its_policy(engine):
    laws, rng = (
        {"M2": stats.weibull_min(3, scale=22000), "M3": stats.weibull_min(2, scale=16000)},
        np.random.default_rng(0),
    )
    policy = be.module_policy(engine, 30000, 5.5, lives=laws, failure_cost=8, phase=5000)
    decide, totals = (
        cache(lambda time, ages, failed: policy.decide(time, ages, failed, in_shop=False).alternatives.iloc[0]),
        [],
    )
    for _ in range(3000):
        ages, ends, total = dict.fromkeys(engine["part"], 0), {}, 0
        for time in range(5000, 30001, 5000):
            ends = {
                name: ends.get(name) or distribution.kwds["scale"] * rng.weibull(distribution.args[0])
                for name, distribution in laws.items()
            }
            ages = {name: age + 5000 for name, age in ages.items()}
            failed = tuple(name for name in laws if ends[name] < ages[name])
            action = decide(time, tuple(ages.values()), failed)
            total += 8 * len(failed) + action["cost_now"]
            ages, ends = ages | dict.fromkeys(action["parts"], 0), ends | dict.fromkeys(action["parts"])
        totals.append(total)
    assert abs(np.mean(totals) - policy.expected_cost) < 4 * stats.sem(totals)


def cost_of_following(policy, distribution):
    """The expected cost of doing what `decide` says in every phase, if M3's life is `distribution`."""

    @cache
    def cost(time, ages, failed):
        action = policy.decide(time, ages, ["M3"] if failed else [], in_shop=False).alternatives.iloc[0]
        if time == 30000:
            return action["cost_now"]
        older = tuple(2500 + (0 if f"M{j + 1}" in action["parts"] else age) for j, age in enumerate(ages))
        chance = 1 - distribution.sf(older[2]) / distribution.sf(older[2] - 2500)
        later = chance * (10 + cost(time + 2500, older, True)) + (1 - chance) * cost(time + 2500, older, False)
        return action["cost_now"] + later

    return cost(0, (0, 0, 0, 0), False)


def test_a_policy_is_evaluated_under_each_draw(engine, weibull_draws):
    scales, options = [9000, 14000, 40000], {"failure_cost": 10, "phase": 2500}
    policy = be.module_policy(engine, 30000, 5.5, lives={"M3": weibull_draws(3, scales)}, **options)
    known = [
        be.module_policy(engine, 30000, 5.5, lives={"M3": stats.weibull_min(3, scale=s)}, **options).expected_cost
        for s in scales
    ]
    np.testing.assert_allclose(policy.costs["parameters known"], known)
    assert policy.costs.ge(np.array(known) - 1e-9, axis=0).all(axis=None)
    own = [cost_of_following(policy, stats.weibull_min(3, scale=scale)) for scale in scales]
    np.testing.assert_allclose(policy.costs["this policy"], own)
    assert (policy.expected_cost, policy.evpi) == pytest.approx((np.mean(own), np.mean(own) - np.mean(known)))
    assert policy.evpi > 0 and policy.comparison.loc["each module alone", "chance_ours_is_cheaper"] == 1
    sound = be.module_policy(engine, 30000, 5.5, life_at_end=1, lives={"M3": 1e9}, **options)
    rules = be.module_policy(engine, 30000, 5.5, life_at_end=1).comparison["expected_cost"][1:]
    np.testing.assert_allclose(sound.comparison["expected_cost"][rules.index], rules)


def test_in_the_shop_now_with_known_lives(engine):
    plan = be.module_policy(engine, 30000, 5.5)
    scope = plan.decide(12000, dict.fromkeys(engine["part"], 12000), failed="M3")
    assert len(scope.alternatives) == 8 and all("M3" in parts for parts in scope.alternatives["parts"])
    for parts, now, total, _ in scope.alternatives.itertuples(index=False):
        rest = be.module_policy(engine.assign(age=np.where(engine["part"].isin(parts), 0, 12000)), 18000, 5.5)
        assert total == pytest.approx(now + rest.expected_cost)


def test_a_fits_warning_names_its_module(engine):
    few = be.Weibull().fit(pd.DataFrame({"time": [9000] + [12000] * 9, "status": ["F"] + ["S"] * 9}), progress=False)
    policy = be.module_policy(engine, 10000, 5.5, lives={"M2": few.life()}, failure_cost=8, phase=5000)
    assert few.warnings and policy.warnings == tuple(f"Module M2: {text}" for text in few.warnings)


def test_alternatives_that_tie_cost_the_same(engine):
    plan = be.module_policy(engine, 30000, 5.5, life_at_end=1)
    scope = plan.decide(9000, dict.fromkeys(engine["part"], 9000), failed="M3")
    extra = scope.alternatives["extra_cost"]
    assert (extra == 0).sum() > 1 and ((extra == 0) | (extra > 0.01)).all()
    assert scope.sentence().endswith("costs the same.")


def test_a_limit_on_a_life_and_on_a_merged_part_is_kept_in_the_shop():
    parts = pd.DataFrame({"part": ["a1", "a2", "b"], "module": list("aab"), "limit": [30000, 15000, 30000], "cost": 1})
    sound = be.as_life(stats.weibull_min(3, scale=1e7))
    lives = {"a": sound, "b": sound.limited(20000)}
    policy = be.module_policy(parts.assign(age=[28000, 1000, 0]), 12000, 5, lives=lives, failure_cost=1, phase=1000)
    assert policy.decide(2000, [30000, 3000, 2000], in_shop=False).replace == ("a",)
    assert policy.decide(2000, {"a": 0, "b": 20000}, in_shop=False).replace == ("b",)


def test_phases_round_to_the_safe_side_and_large_problems_are_refused(engine):
    odd = engine.assign(limit=engine["limit"] + 1234.5, age=777)
    coarse, fine = (be.module_policy(odd, 41000, 5.5, life_at_end=100, phase=phase) for phase in (5000, None))
    assert (
        fine.cost_of(coarse.visits) == pytest.approx(coarse.expected_cost)
        and fine.expected_cost <= coarse.expected_cost
    )
    with pytest.raises(be.DataError, match="states is past the limit.*phase of 1,000 would fit"):
        be.module_policy(engine, 30000, 5.5, lives={"M1": stats.expon(scale=1e4)}, failure_cost=1, phase=100)
    with pytest.raises(be.DataError, match="module 'm1'"):
        be.module_policy(engine, 30000, 5.5, access_cost={"m1": 1})


SOUND = {"lives": {"M3": stats.weibull_min(3, scale=1e7)}, "failure_cost": 8}


@pytest.mark.parametrize(("horizon", "cost"), [(45_000, 23.58), (60_000, 34.72), (47_000, None), (33_333, None)])
def test_the_default_phase_divides_the_limits(engine, horizon, cost):
    policy = be.module_policy(engine, horizon, 5.5, **SOUND)
    known = be.module_policy(engine, horizon, 5.5).expected_cost
    assert policy.expected_cost == pytest.approx(known, abs=1e-4) and round(known, 2) == (cost or round(known, 2))
    assert (policy.rounding_cost, policy.warnings) == (0, ()) and 5000 % policy.phase == 0


@pytest.mark.parametrize("options", [SOUND, {"phase": 2000}])
def test_where_no_phase_divides_them_the_cost_of_rounding_is_stated(engine, options):
    odd = engine.assign(limit=engine["limit"] + [1, 3, 7, 11])
    plan, known = be.module_policy(odd, 45_000, 5.5, **options), be.module_policy(odd, 45_000, 5.5)
    assert plan.rounding_cost == pytest.approx(plan.expected_cost - known.expected_cost, abs=1e-4)
    assert f"adds {plan.rounding_cost:.2f} to the cost" in plan.warnings[0]


def test_rounding_in_the_shop_is_stated_too(engine):
    plan = be.module_policy(engine, 30_000, 5.5, phase=5000)
    assert plan.decide(15_000, [15_000, 15_000, 0, 15_000]).warnings == ()
    assert "Rounding" in plan.decide(19_000, [19_000, 0, 4_000, 0]).warnings[0]


def one_module(**ages):
    return pd.DataFrame({"part": list(ages), "limit": 100_000, "age": list(ages.values()), "cost": 2})


def test_a_modules_age_is_evidence_unless_it_was_in_the_data(weibull_draws):
    def policy(**options):
        return be.module_policy(one_module(a=12_000), 8000, 5.5, lives={"a": life}, failure_cost=20, **options)

    life, strong = weibull_draws(4, [3000, 60_000]), stats.weibull_min(4, scale=60_000)
    new, known = policy(), policy(in_data=True)
    assert [new.expected_cost, new.planning_cost] == pytest.approx(
        [27.5 * (1 - strong.sf(20_000) / strong.sf(12_000))] * 2, rel=1e-3
    )
    assert known.costs["this policy"].max() > 27.5 and known.expected_cost > 27.5 / 2 < known.planning_cost
    assert "new evidence" in new.assumptions[0] and "part of the fitted data" in known.assumptions[0]
    with pytest.raises(be.DataError, match="reaches its age of 12,000"):
        be.module_policy(one_module(a=12_000), 8000, 5.5, lives={"a": 5000}, failure_cost=20)


def test_that_evidence_serves_later_modules_and_others_of_the_same_life(weibull_draws):
    life, strong = weibull_draws(4, [1000, 9000]), stats.weibull_min(4, scale=9000)
    both, known = (
        be.module_policy(one_module(a=6000, b=0), 16_000, 5.5, lives={"a": one, "b": one}, failure_cost=20, phase=1000)
        for one in (life, strong)
    )
    assert [both.expected_cost, both.planning_cost] == pytest.approx([known.expected_cost] * 2)


def test_parts_in_hours_are_not_planned_on_a_life_in_cycles(engine):
    life = be.as_life(stats.expon(scale=1e4)).scaled(1, "cycles")
    with pytest.raises(be.DataError, match="cycles for the lives, hours for the parts"):
        be.module_policy(engine.rename(columns={"limit": "limit (h)"}), 30_000, 5.5, lives={"M3": life}, failure_cost=8)


def test_a_known_plans_words_hold_its_numbers(engine):
    plan = be.module_policy(engine, 30_000, 5.5, life_at_end=1)
    assert f"The cost is 19.89, against {plan.comparison['expected_cost'][1:].min():.2f} for" in plan.sentence()
    assert plan.confidence().startswith("This plan is proven the cheapest")
