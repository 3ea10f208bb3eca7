"""`lifecycle_plan`: check the arguments, choose a policy, and price it on fresh scenarios."""

from __future__ import annotations

import numpy as np

from bayes_engine.common.clock import Day
from bayes_engine.common.errors import DataError, number, whole, within_limit
from bayes_engine.common.progress import waiting
from bayes_engine.decisions.fleet_forecast import FleetForecast
from bayes_engine.decisions.lifecycle import limits, policies
from bayes_engine.decisions.lifecycle.costs import CostsLike, read_costs
from bayes_engine.decisions.lifecycle.result import LifecyclePlan, headline_figures
from bayes_engine.decisions.lifecycle.scenarios import draw
from bayes_engine.decisions.lifecycle.setup import problem_of
from bayes_engine.decisions.lifecycle.simulation import fly_logged
from bayes_engine.inference.parallel import ExecutorLike

PRICED_ENGINES = 100_000  # engines times scenarios, by default
SCENARIOS = (400, 40_000)  # the fewest and the most by default
TRIAL = 16  # scenarios that show how long the log of visits will be
MAX_RUNS = 60  # of one engine, that the bound of perfect foresight follows


def lifecycle_plan(
    forecast: FleetForecast,
    costs: CostsLike,
    horizon: float | None = None,
    *,
    until: Day | None = None,
    shop_slots: int | None = None,
    life_at_end: float = 0.0,
    booking_days: float = 90.0,
    scenarios: int | None = None,
    seed: int = 1,
    progress: bool = False,
    executor: ExecutorLike = None,
) -> LifecyclePlan:
    """Plan every shop visit of a fleet up to a horizon at the least expected cost, and price the plan.

    An engine comes off when its exhaust gas temperature (EGT) margin runs out, when a life-limited part reaches its
    limit, or when it is damaged. At each visit the policy chooses whether to restore performance, to which workscope,
    and which parts to change. It also sends an engine early where a rising hazard of damage, or a lease, makes that
    pay.

    If the forecast has a time in the shop, a removed engine is replaced by the spare that has waited longest, and joins
    the spares on its release. An engine is leased while no spare is ready.

    Parameters
    ----------
    forecast : FleetForecast
        The lives, from `fit_fleet` or of your own.
    costs : Costs or path
        The prices, or a TOML file of the arguments of `Costs`.
    horizon : float, optional
        The cycles that each engine flies. Where engines rotate through spares, they are those flown in each position.
    until : str or datetime.date, optional
        The day on which the plan ends, in place of `horizon`. It needs a forecast with a calendar.
    shop_slots : int, optional
        The number of engines that can be in work at once. By default there is no limit.
    life_at_end : float, default 0
        The cycles that every part must have left at the horizon. With 0, a part that expires just then is not changed.
    booking_days : float, default 90
        How long before a removal its shop slot must be booked.
    scenarios : int, optional
        The number of scenarios on which the plan is priced. By default it falls from 40,000 for one engine to 1,000 for
        100 engines, and is at least 400, unless that would pass the limit on shop visits.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result on the same machine.
    progress : bool, default False
        Whether to show progress on standard error.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Runs the scenarios in parallel. By default they run in this process. The result is the same.

    Returns
    -------
    LifecyclePlan
        The plan, with its ``expected_cost``, each engine's ``next_visits``, the ``budget`` by year, the cost for each
        number of ``spares``, and a ``comparison`` with other policies.

    Raises
    ------
    DataError
        If a price is missing, if the costs name a module, a workscope or an engine that the records do not have, or if
        something needs a calendar or a time in the shop that the forecast lacks. Also if the plan is past a limit:
        2,000 engines with their spares, or shop slots; a horizon from 0.01 cycles to 100 years; 200,000 scenarios;
        1,000,000 engines times scenarios; or 8,000,000 shop visits in all the scenarios.

    See Also
    --------
    fit_fleet : Make the forecast from an airline's records.
    fleet_schedule : Schedule only the next visits, under a cap on risk.
    module_policy : Plan one engine's parts alone.

    Notes
    -----
    A build goal is first tuned by simulation. A dynamic programme is then solved for each engine, over the time, the
    age of its run and the expiries of its parts, with the posterior predictive distributions of its lives. Whichever
    costs less on the training scenarios is kept. It is then priced on fresh scenarios, each with one joint posterior
    draw for the whole fleet, so the price does not gain from the search or from the programme's grid.

    References
    ----------
    Cai, J., Li, X. and Chen, X. (2016). Optimization of aeroengine shop visit decisions based on remaining useful life
    and stochastic repair time.

    Examples
    --------
    >>> from scipy import stats
    >>> parts = {"module": ["fan", "core"], "limit": [30000, 20000], "age": [9000, 9000], "cost": [0.9, 2.3]}
    >>> forecast = be.FleetForecast(
    ...     margin={"E1": stats.lognorm(0.15, scale=2000)},
    ...     restored=stats.lognorm(0.2, scale=8000),
    ...     damage=stats.expon(scale=30_000),
    ...     parts={"E1": parts},
    ... )
    >>> costs = be.Costs(0.6, 0.7, restoration=2.2, restoration_opens=["core"], access={"fan": 0.25, "core": 1.5})
    >>> plan = be.lifecycle_plan(forecast, costs, horizon=30_000)
    >>> round(plan.expected_cost), plan.next_visits["workscope"]["E1"]
    (17, 'restoration')
    """
    inputs = dict(locals())
    if not isinstance(forecast, FleetForecast):
        raise DataError(f"lifecycle_plan needs a FleetForecast, as fit_fleet gives it, not {type(forecast).__name__}.")
    inputs |= {
        "costs": read_costs(costs),
        "booking_days": number("booking_days", booking_days, least=0),
        "executor": None,
    }
    inputs["seed"] = seed = whole("seed", seed)
    spares = (forecast.spare_count or 0) - len(forecast.spare_engines)
    limits.check_size(len(forecast.engines) + spares, horizon, shop_slots, scenarios)
    problem, lives = problem_of(forecast, inputs["costs"], horizon, until, shop_slots, life_at_end)
    setup, count = problem.setup, len(problem.engines)
    size = int(np.clip(PRICED_ENGINES / count, *SCENARIOS)) if scenarios is None else int(scenarios)
    with waiting("Choosing a policy.", progress and count == 1):
        chosen = policies.choose(problem, lives, seed, progress)
    trial = fly_logged(setup, draw(problem, lives, TRIAL, (seed, 2)), chosen.policy, 0, None, False)
    visits = max(len(trial.log) / TRIAL, 1)
    size = size if scenarios else min(size, max(int(limits.MAX_LOGGED_VISITS // visits), TRIAL))
    within_limit("shop visits in all the scenarios", visits * size, limits.MAX_LOGGED_VISITS, "Take fewer scenarios.")
    futures = draw(problem, lives, size + size % 2, (seed, 1))
    runs = min(int(4.5 * chosen.horizons.max() / setup.longest_run) + 3, MAX_RUNS) * bool(len(setup.work))
    outcome = fly_logged(setup, futures, chosen.policy, runs, executor, progress)
    return LifecyclePlan(
        function=lifecycle_plan,
        inputs=inputs,
        notes=problem.warnings,
        assumed=problem.assumed,
        method=chosen.method,
        problem=problem,
        chosen=chosen,
        futures=futures,
        outcome=outcome,
        **headline_figures(problem, outcome, forecast),
    )
