"""`lifecycle_plan`: check the arguments, choose a policy, and price it on fresh scenarios."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bayes_engine.common.clock import Day
from bayes_engine.common.errors import DataError, number, whole, within_limit
from bayes_engine.data.events import EventsLike, read_events
from bayes_engine.decisions.fleet_forecast import FleetForecast
from bayes_engine.decisions.lifecycle import briefs, limits
from bayes_engine.decisions.lifecycle.costs import CostsLike, read_costs
from bayes_engine.decisions.lifecycle.pool import TRIAL, Draft
from bayes_engine.decisions.lifecycle.result import LifecyclePlan, fields_of
from bayes_engine.decisions.lifecycle.setup import problem_of
from bayes_engine.decisions.lifecycle.timetable import Span
from bayes_engine.decisions.lifecycle.what_if import Changes, cases_of
from bayes_engine.inference.parallel import ExecutorLike

PRICED_ENGINES = 100_000  # engines times scenarios, by default
SCENARIOS = (400, 40_000)  # the fewest and the most by default


def lifecycle_plan(
    forecast: FleetForecast,
    costs: CostsLike,
    horizon: float | None = None,
    *,
    until: Day | None = None,
    events: EventsLike = None,
    shop_slots: int | Mapping[str, int] | None = None,
    usage_growth: float | None = None,
    what_if: Changes | None = None,
    life_at_end: float = 0.0,
    booking_days: float = 90.0,
    scenarios: int | None = None,
    seed: int = 1,
    progress: bool = False,
    executor: ExecutorLike = None,
) -> LifecyclePlan:
    """Plan every shop visit of a fleet at the least expected cost, and price the plan up to a horizon.

    An engine comes off when its exhaust gas temperature (EGT) margin runs out, when a life-limited part reaches its
    limit, or when it is damaged. At each visit the policy chooses whether to restore performance, to which workscope,
    and which parts to change. It also sends an engine early where a rising hazard of damage, or a lease, makes that
    pay.

    If the forecast has a time in the shop, a removed engine is replaced by the spare that has waited longest, and joins
    the spares on its release. An engine is leased while no spare is ready. Each type of engine has its own spares and
    prices, and the plan adds the types up.

    Parameters
    ----------
    forecast : FleetForecast
        The lives, from `fit_fleet` or of your own.
    costs : Costs or path
        The prices, or a TOML file of the arguments of `Costs`.
    horizon : float, optional
        The cycles until each engine retires. Where engines rotate through spares, they are those flown in each
        position. The plan runs the engines down toward it, unless the costs have ``life_value=1``.
    until : str or datetime.date, optional
        The day on which the budget ends, in place of `horizon`. The fleet flies on, so the work that is chosen does not
        depend on this day, unless the costs have a ``life_value`` below 1. It needs a forecast with a calendar.
    events : path, DataFrame or list of dict, optional
        What is already known of the future, beside the forecast's own events. Each row has an ``event``, a ``date``,
        and an ``engine`` or an ``aircraft``:

        - "booked": the engine goes to the shop on that date, for any ``workscope`` that is given;
        - "directive": it must have been in the shop by that date, within so many ``cycles`` from today, or by a
          ``csn``, whichever comes first. A directive may name a ``type`` in place of an engine;
        - "delivery": a new aircraft of a ``type`` starts to fly at a ``usage``, or a new engine joins the spares;
        - "retirement": an aircraft leaves with the engines that it has today, or an engine leaves alone.

        A booked slot or a directive may have a ``cost``, which is added to its visit.
    shop_slots : int, or mapping of str to int, optional
        The number of engines of a type that can be in work at once, for each type or by type. By default there is no
        limit.
    usage_growth : float, optional
        The yearly growth of each position's flying, such as 0.02. By default it is the calendar's.
    what_if : mapping of str to mapping, optional
        Cases to price beside the plan, as `LifecyclePlan.what_if` takes them. The report shows them.
    life_at_end : float, default 0
        The cycles that every part must have left at the horizon, where the fleet then retires. With 0, a part that
        expires just then is not changed.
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
        If a price that is needed is missing, if the costs or an event name something that the records do not have, if
        a slot is booked past a limit, or if something needs a calendar or a time in the shop that the forecast lacks.
        Also if the plan is past a limit: 2,000 engines with their spares, or shop slots; a horizon from 0.01 cycles to
        100 years; 200,000 scenarios; 1,000,000 engines times scenarios; or 8,000,000 shop visits in all the scenarios.

    See Also
    --------
    fit_fleet : Make the forecast from an airline's records.
    backtest_plan : Make the plan as of an earlier day, and score it.
    fleet_schedule : Schedule only the next visits, under a cap on risk.
    module_policy : Plan one engine's parts alone.

    Notes
    -----
    A build goal is first tuned by simulation. A dynamic programme is then solved for each engine, over the time, the
    age of its run and the expiries of its parts, with the posterior predictive distributions of its lives. Whichever
    costs less on the training scenarios is kept. It is then priced on fresh scenarios, each with one joint posterior
    draw for the whole fleet, so the price does not gain from the search or from the programme's grid. For a fleet
    that flies on, the policy is chosen over about five runs, whatever the horizon.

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
    inputs |= {"costs": read_costs(costs), "booking_days": number("booking_days", booking_days, least=0)}
    inputs |= {"events": (*read_events(forecast.events), *read_events(events)), "executor": None}
    inputs["seed"] = seed = whole("seed", seed)
    kinds = list(forecast.by_type.values()) or [forecast]
    count = len(forecast.engines) + sum((own.spare_count or 0) - len(own.spare_engines) for own in kinds)
    limits.check_size(count, horizon, shop_slots, scenarios)
    span = Span(horizon, until, number("life_at_end", life_at_end, least=0))
    each = briefs.with_events(
        briefs.briefs_of(forecast, inputs["costs"], span, shop_slots, usage_growth), inputs["events"]
    )
    problems = []
    for brief in each:
        with briefs.of_type(brief.type):
            problems.append(problem_of(brief))
    cases = {} if what_if is None else cases_of(what_if, each, inputs["events"])
    limits.check_size(count := sum(len(problem.engines) for problem, _ in problems), None, None, scenarios)
    drafts = [Draft.of(brief, *problem, seed, progress) for brief, problem in zip(each, problems)]
    visits = sum(draft.visits() for draft in drafts)
    usual = min(int(np.clip(PRICED_ENGINES / count, *SCENARIOS)), max(int(limits.MAX_LOGGED_VISITS // visits), TRIAL))
    size = int(scenarios or usual)
    within_limit("shop visits in all the scenarios", visits * size, limits.MAX_LOGGED_VISITS, "Take fewer scenarios.")
    pools = tuple(draft.priced(size + size % 2, stream, executor, progress) for stream, draft in enumerate(drafts))
    return LifecyclePlan(function=lifecycle_plan, inputs=inputs, cases=cases, **fields_of(pools))  # type: ignore[arg-type]
