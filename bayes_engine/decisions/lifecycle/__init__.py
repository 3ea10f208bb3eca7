"""The priced plan: a policy for every shop visit up to a horizon, and what the fleet will cost under it.

`briefs` divides a plan among the types of engine. For each, `setup` turns the forecast and its `costs` into arrays, and
`scenarios` draws futures from the posterior. `simulation` flies a policy through them. `policies` chooses one, with the
help of the dynamic `programme`, on scenarios that are not those on which its `pool` is priced. `result` adds them up.
"""

from bayes_engine.decisions.lifecycle.budgets import LINES, POINTS, by_period
from bayes_engine.decisions.lifecycle.changes import Figures, PlanChanges, read_earlier
from bayes_engine.decisions.lifecycle.costs import Costs, CostsLike, LeaseReturn, read_costs
from bayes_engine.decisions.lifecycle.limits import check_dates, check_size
from bayes_engine.decisions.lifecycle.planning import lifecycle_plan
from bayes_engine.decisions.lifecycle.result import LifecyclePlan
from bayes_engine.decisions.lifecycle.setup import no_shop_time
from bayes_engine.decisions.lifecycle.timetable import MAX_YEARS
from bayes_engine.decisions.lifecycle.visits import numbered
from bayes_engine.decisions.lifecycle.what_if import WhatIf
from bayes_engine.decisions.lifecycle.wording import WHY, work

__all__ = [
    "MAX_YEARS",
    "Figures",
    "check_dates",
    "check_size",
    "WhatIf",
    "Costs",
    "LeaseReturn",
    "LifecyclePlan",
    "PlanChanges",
    "lifecycle_plan",
    "read_costs",
    "read_earlier",
    "LINES",
    "POINTS",
    "WHY",
    "CostsLike",
    "by_period",
    "no_shop_time",
    "numbered",
    "work",
]
