"""The priced plan of large fleets, each in a new process with warm compile caches. Times include the imports."""

from functools import partial

from common import alone, medians, row

PLAN = """
import json, time, numpy as np, bayes_engine as be
from scipy import stats
from bayes_engine.data.cfm56.engine import PARTS
rng, count = np.random.default_rng(1), {count}
names = [f"E{{place}}" for place in range(count)]
draws = lambda spread: np.exp(spread * rng.standard_normal(1000))
lognormal = lambda median, origin: be.Life.from_draws(stats.lognorm(0.15, scale=median * draws(0.05)), origin)
stack = PARTS[["module", "part"]].assign(limit=PARTS["27k"], cost=PARTS["price"])
forecast = be.FleetForecast(
    margin={{n: lognormal(rng.uniform(500, 9000), "now") for n in names}},
    restored=dict(core=lognormal(7000, "new"), full=lognormal(8500, "new")),
    damage=be.Life.from_draws(stats.weibull_min(draws(0.1), scale=30_000 * draws(0.15))),
    ages={{n: rng.uniform(0, 6000) for n in names}},
    parts={{n: stack.assign(age=(rng.uniform(0, 0.9, 18) * stack["limit"]).round()) for n in names}},
    shop_time=stats.lognorm(0.2, scale=75),
    spares=names[: round(0.08 * count)],
    calendar=be.Calendar("2026-01-01", {{n: rng.uniform(4, 6) for n in names}}),
)
access = dict(Fan=2.5e5, Core=1.5e6, LPT=4.5e5)
costs = be.Costs(6e5, 3e5, dict(core=2.2e6, full=2.7e6), ["Core"], access, 4500, 0.08, 0.03)
start = time.perf_counter()
plan = be.lifecycle_plan(forecast, costs, until="2036-01-01")
planning = time.perf_counter() - start
plan.next_visits, plan.budget, plan.spares, plan.comparison
start = time.perf_counter()
{then}
print(json.dumps([plan.mcse / plan.expected_cost, (time.perf_counter() - start) / planning]))
"""
WHAT_IF = """
delivery = [dict(event="delivery", aircraft=f"N{place}", date="2028-01-01") for place in range(5)]
changes = dict(prices=1.1, spares=12, shop_slots=5, usage=1.1, events=delivery)
plan.what_if({name: {name: change} for name, change in changes.items()})
"""


def run():
    alone(PLAN.format(count=3, then=""))
    (peer,) = medians(partial(alone, "import pymc, nutpie"), repeats=3)
    found = {count: alone(PLAN.format(count=count, then="")) for count in (10, 100, 1000)}
    seconds, memory, (error, _) = found[100]
    yield row(
        "100 engines, each with 18 parts of different ages, for ten years, with all tables",
        f"{seconds / peer:.1f} × `import pymc, nutpie` ({seconds:.0f} s, {peer:.1f} s); {memory:.2f} GB; Monte "
        f"Carlo error {error:.2%}",
        "10 ×, 2 GB, 0.5%",
        seconds <= 10 * peer and memory <= 2 and error < 0.005,
    )
    _, memory, (_, ratio) = alone(PLAN.format(count=100, then=WHAT_IF))
    yield row(
        "Five what-ifs for those 100 engines: prices, spares, shop slots, usage and deliveries",
        f"{ratio:.1f} × the time of the plan; {memory:.2f} GB",
        "3 ×",
        ratio <= 3,
    )
    growth = seconds / found[10][0], found[1000][0] / seconds
    yield row(
        "100 engines against 10, and 1,000 against 100",
        "{:.1f} × and {:.1f} × the time; ".format(*growth) + f"{found[1000][1]:.2f} GB for 1,000",
        "12 ×",
        max(growth) <= 12,
    )
