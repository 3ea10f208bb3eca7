"""Simulated airlines, each planned from its own exports and then flown in its own truth under that policy."""

import numpy as np
import pandas as pd
from common import row
from scipy import stats

import bayes_engine as be
from bayes_engine.data.cfm56 import engine as truth
from bayes_engine.decisions.lifecycle import arrays, problem, scenarios, simulation, summaries

AIRLINES = 60
FUTURES = 400


def true_lives(airline, forecast: be.FleetForecast, seed: int) -> be.FleetForecast:
    """The same engines, with lives that are simulated from their true states."""
    futures, ratings = airline.futures(FUTURES, seed), airline.engines["rating"].replace("", truth.RATINGS[0])
    margins = {name: own["margin"].to_numpy() for name, own in futures.groupby("engine")}
    runs = {
        scope: {
            rating: be.Life.from_samples(airline.runs(scope, rating, 1000, seed), "new") for rating in truth.RATINGS
        }
        for scope in (truth.CORE, truth.FULL)
    }
    return be.FleetForecast(
        margin=be.Life.from_samples(pd.DataFrame(margins)[list(forecast.engines)]),
        restored={
            scope: {name: runs.get(scope, runs[truth.CORE])[ratings[name]] for name in forecast.engines}
            for scope in forecast.workscopes
        },
        damage=stats.expon(scale=truth.DAMAGE_CYCLES),
        shop_time=stats.lognorm(truth.SHOP_SPREAD, scale=truth.SHOP_DAYS),
        spares=forecast.spares,
        in_shop=forecast.in_shop,
        calendar=forecast.calendar,
    )


def tried(seed: int) -> dict:
    airline = be.simulate.exports(4 + seed % 5, 10 + seed % 3, seed, read_every=14)
    fleet = be.read_fleet(**airline.tables, today=airline.today)
    forecast = be.fit_fleet(fleet, draws=250, tune=400, progress=False)
    prices = {scope: truth.WORK_COST.get(scope, truth.WORK_COST[truth.CORE]) - 6e5 for scope in forecast.workscopes}
    access = {"Fan": 2.5e5, "Core": 1.5e6, "LPT": 4.5e5}
    costs = be.Costs(6e5, 3e5, prices, ["Core"], access, 4500, 0.08, 0.03, scatter=0.12, life_value=1)
    plan = be.lifecycle_plan(forecast, costs, until="2031-01-01", scenarios=2000)
    futures = scenarios.draw(
        plan.problem, problem.lives_of(true_lives(airline, forecast, seed), plan.problem), FUTURES, (seed, 2)
    )
    found = {}
    for name in ("posterior", "point"):
        try:
            own = plan if name == "posterior" else plan.point()
        except be.DataError:  # with no removal for damage there is no maximum-likelihood estimate
            continue
        outcome = simulation.fly_logged(own.problem.setup, futures, own.chosen.policy, 0, None, False)
        spent, stated = summaries.by_period(own.problem, outcome)[1].sum(axis=1), own.budget.iloc[-1]
        found[name] = np.mean((spent >= stated["cumulative_10%"]) & (spent <= stated["cumulative_90%"]))
        found[f"{name} bias"] = stated["cumulative"] / spent.mean() - 1
        found[f"{name} least"] = outcome.totals[:, arrays.LEAST_LEFT].min()
    return found


def run():
    found = pd.DataFrame(map(tried, range(201, 201 + AIRLINES)))
    for name, label in (("posterior", "The plan's"), ("point", "From point estimates, the")):
        held, bias = found[name].dropna(), found[f"{name} bias"].dropna()
        yield row(
            f"{label} 80% interval for five years' spending, in {len(held)} airlines",
            f"{held.mean():.1%} ± {held.sem():.1%} hold, and {held.quantile(0.1):.0%} or less in a tenth of them; the "
            f"mean is off by {bias.mean():+.1%} on average",
            *(("70% to 92%", 0.7 <= held.mean() <= 0.92) if name == "posterior" else ()),
        )
    least = found[["posterior least", "point least"]].min(axis=None)
    yield row(
        "The least life left on any part, in any future",
        f"{abs(round(least, 3)):g} cycles" if least > -1e-3 else f"{least:g} cycles",
        "at least 0",
        least > -1e-3,
    )
