"""Simulated airlines, each planned from its own exports and then flown in its own truth under that policy."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
from common import row
from scipy import stats

import bayes_engine as be
from bayes_engine.data.cfm56 import engine as truth
from bayes_engine.data.cfm56.operation import season
from bayes_engine.decisions.lifecycle import arrays, budgets, setup, today

AIRLINES = 60
FUTURES = 400
KINDS = {kind.name: kind for kind in truth.KINDS}
SORTS = ("one type", "two types", "young")


def true_forecast(airline, forecast: be.FleetForecast, seed: int) -> be.FleetForecast:
    """The same engines of one type, with their true lives and their true flying."""
    names, futures = list(forecast.engines), airline.futures(FUTURES, seed)
    states, kind = airline.engines.loc[names], KINDS[airline.engines["type"][names[0]]]
    ratings = states["rating"].replace("", truth.RATINGS[0])

    def runs(scope: str, rating: str) -> be.Life:  # a young fleet's one workscope is either of the true ones
        scopes = [scope] if scope in truth.START_MARGIN else [truth.CORE, truth.FULL]
        return be.Life.from_samples(
            np.ravel([airline.runs(own, rating, 1000 // len(scopes), seed, kind.name) for own in scopes]), "new"
        )

    lives = {(scope, rating): runs(scope, rating) for scope in forecast.workscopes for rating in set(ratings)}
    usage = states["cycles_per_day"].replace(0, 5.0).to_dict()
    return replace(
        forecast,
        margin=be.Life.from_samples(
            pd.DataFrame({name: own["margin"].to_numpy() for name, own in futures.groupby("engine")})[names]
        ),
        restored={scope: {name: lives[scope, ratings[name]] for name in names} for scope in forecast.workscopes},
        damage=stats.expon(scale=truth.DAMAGE_CYCLES),
        shop_time=stats.lognorm(truth.SHOP_SPREAD, scale=truth.SHOP_DAYS * kind.shop_days),
        calendar=be.Calendar(airline.today, usage, time_unit="cycles", seasons=airline.seasons),
    )


def true_spending(plan, truths: list[be.FleetForecast]) -> tuple[np.ndarray, float]:
    """Each future's spending under the plan's policy, and the least life that any part has left."""
    pools = []
    for pool, forecast in zip(plan.pools, truths):
        brief = replace(pool.brief, forecast=forecast, today=today.today_of(forecast, pool.brief.type))
        problem, lives = setup.problem_of(brief)
        problem = replace(problem, setup=problem.setup._replace(lease_cycle=pool.problem.setup.lease_cycle))
        pools.append(replace(pool, brief=brief, problem=problem, lives=lives, seed=2).priced(FUTURES, pool.stream))
    least = min(pool.outcome.totals[:, arrays.LEAST_LEFT].min() for pool in pools)
    return budgets.added_up(pools)["spending"].sum(axis=1), least


def days_to_spare(airline, plan, swing: float) -> float:
    """The fewest days by which a stated last day comes before the one from the true parts and flying."""
    states = airline.engines.query("status == 'on wing'")
    flown = np.cumsum(season(np.arange(20_000), swing))
    days = np.searchsorted(flown, states["cycles_to_limit"] / states["cycles_per_day"])
    return float((days - (plan.next_visits["must_by"][states.index] - airline.today).dt.days).min())


def tried(seed: int) -> dict:
    sort, swing = SORTS[seed % 3], 0.1 * (seed % 4)
    years = 3 if sort == "young" else 10 + seed % 2
    airline = be.simulate.exports(
        4 + seed % 5, years, seed, read_every=14, types=1 + (sort == "two types"), seasons=swing
    )
    forecast = be.fit_fleet(be.read_fleet(**airline.tables, today=airline.today), draws=250, tune=400, progress=False)
    each = {airline.engines["type"][own.engines[0]]: own for own in forecast.by_type.values() or [forecast]}
    by_type = {}
    for name, own in each.items():
        work = {scope: truth.WORK_COST.get(scope, 3.05e6) * KINDS[name].work_cost - 6e5 for scope in own.workscopes}
        by_type[name] = {"restoration": work, "shop_days": [round(days * KINDS[name].shop_days) for days in (60, 90)]}
    prices = {"by_type": by_type} if forecast.by_type else next(iter(by_type.values()))
    costs = be.Costs(6e5, 3e5, None, ["Core"], truth.ACCESS, 4500, 0.08, 0.03, scatter=0.12)
    plan = be.lifecycle_plan(forecast, replace(costs, **prices), until="2031-01-01", scenarios=2000)
    truths = [true_forecast(airline, own, seed) for own in each.values()]
    found = {"sort": sort, "days": days_to_spare(airline, plan, swing)}
    for name in ("posterior", "point"):
        try:
            own = plan if name == "posterior" else plan.point()
        except be.DataError:  # with no removal for damage there is no maximum-likelihood estimate
            continue
        (spent, found[f"{name} least"]), stated = true_spending(own, truths), own.budget.iloc[-1]
        found[name] = np.mean((spent >= stated["cumulative_10%"]) & (spent <= stated["cumulative_90%"]))
        found[f"{name} bias"] = stated["cumulative"] / spent.mean() - 1
    return found


def _held(found: pd.DataFrame, name: str) -> str:
    held, bias = found[name].dropna(), found[f"{name} bias"].dropna()
    return f"{held.mean():.1%} ± {held.sem():.1%} hold; the mean is off by {bias.mean():+.1%} on average"


def run():
    with ProcessPoolExecutor(2) as workers:
        found = pd.DataFrame(workers.map(tried, range(201, 201 + AIRLINES)))
    label = f"The plan's 80% interval for five years' spending, in {len(found)} airlines"
    yield row(label, _held(found, "posterior"), "72% to 90%", 0.72 <= found["posterior"].mean() <= 0.9)
    for sort, own in found.groupby("sort", sort=False):
        yield row(f"The same, in the {len(own)} that are {'of ' * (sort != 'young')}{sort}", _held(own, "posterior"))
    yield row(f"From point estimates, in {found['point'].count()} airlines", _held(found, "point"))
    least = found[["posterior least", "point least"]].min(axis=None)
    yield row(
        "The least life left on any part in any future; and the fewest days by which a stated last day is early",
        f"{round(least, 3) + 0:g} cycles; {found['days'].min():g} days",
        "at least 0",
        least > -1e-3 and found["days"].min() >= 0,
    )
