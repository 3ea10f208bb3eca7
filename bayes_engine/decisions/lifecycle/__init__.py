"""The priced plan: a policy for every shop visit up to a horizon, and what the fleet will cost under it.

`setup` turns a forecast and its `costs` into arrays, and `scenarios` draws futures from the posterior. `simulation`
flies a policy through them. `policies` chooses one, with the help of the dynamic `programme`, on scenarios that are not
those on which `result` then prices it.
"""

from bayes_engine.decisions.lifecycle.changes import Figures, PlanChanges, read_earlier
from bayes_engine.decisions.lifecycle.costs import Costs, LeaseReturn, for_each, read_costs
from bayes_engine.decisions.lifecycle.limits import check_dates, check_size
from bayes_engine.decisions.lifecycle.planning import lifecycle_plan
from bayes_engine.decisions.lifecycle.result import LifecyclePlan
from bayes_engine.decisions.lifecycle.setup import MAX_YEARS, module_prices

__all__ = [
    "MAX_YEARS",
    "Figures",
    "check_dates",
    "check_size",
    "for_each",
    "module_prices",
    "Costs",
    "LeaseReturn",
    "LifecyclePlan",
    "PlanChanges",
    "lifecycle_plan",
    "read_costs",
    "read_earlier",
]
