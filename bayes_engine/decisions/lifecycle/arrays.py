"""The arrays that the simulation takes and gives. Times are in days from today, and lives in cycles.

Without a calendar an engine flies one cycle a "day". A set of parts or of modules is the bits of an integer.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayes_engine.numerics.arrays import Array, Flags, Ints

# Why an engine is in the shop. One that is there today is UNDER_WAY, and a leased engine can only be damaged.
MARGIN, LIMIT, DAMAGE, EARLY, LEASE, RETURN, BOOKED, DIRECTIVE, UNDER_WAY, LEASED, END = range(11)
SPARE, IN_SHOP, ABSENT = -1, -2, -3  # in place of an engine's position
NONE, BY_POLICY, PARKED = -1, -2, -3  # in place of a workscope; an engine that is parked has no visit
SCORES = np.linspace(-4.5, 4.5, 145)  # the normal scores at which a distribution's quantiles are tabulated
FOREVER = 1e15
THREADS = 2  # for work that releases the interpreter's lock
# The columns of the log of visits. The last three are shares of the cost, and any rest is other planned work.
SCENARIO, ENGINE, DAY, CYCLES, CAUSE, WORKSCOPE, COST, FORESEEN, PARTS, FOR_RESTORING, FOR_PARTS, FOR_DAMAGE = range(12)
LOG_COLUMNS = 12
MAX_PARTS = 52  # of an engine; a set of them must fit in the log's floats
# The columns of each scenario's totals. The first four are discounted. The life that is held at the start and the life
# that is left at the end are both valued on the day of the end.
SPENT, LEASED_FOR, VALUE_LEFT, VALUE_HELD, LEAST_LEFT = range(5)
# The columns of a visit that an engine must have: its last day and cycles, its cause, its workscope and any extra cost.
DUE_DAY, DUE_CYCLES, DUE_CAUSE, DUE_WORK, DUE_COST = range(5)
ARRIVES, IS_DUE, LEAVES = range(3)  # what the diary says of an engine, in their order on one day


class Setup(NamedTuple):
    """The fleet and its prices. A day is infinite for what never happens."""

    left: Array  # (engine, part), and infinite for a part that an engine lacks
    limit: Array
    price: Array
    module: Ints
    expires: Array  # the day on which a part expires whatever it has flown
    age: Array  # (engine,) since restoration
    position: Ints
    under_way: Ints  # the workscope of a visit today, NONE if that is open, or BY_POLICY if there is no visit
    entry_fee: Array  # the price of that visit before any work
    arrives: Array
    leaves: Array  # the day of an engine's return or retirement, or of the fleet's
    is_kept: Flags  # whether it stays in the fleet, so that its life has a value
    is_held: Flags  # whether the life that it has today has a value, which is lost if it leaves
    part_life: Array  # what it must have left when it leaves
    margin_life: Array
    margin_value: Array  # of a cycle of margin life, up to `longest_run`
    cheapest: Ints  # the workscope with the lowest price for a cycle
    due: Array  # (engine, visit, column) the booked slots and directives, in order
    usage: Array  # (position,) in cycles on a usual day
    ends: Array  # the day on which the position is retired
    stops: Array  # the day up to which it is simulated
    days: Array  # the knots of the calendar's `Pace`
    flown: Array
    access: Array  # (module,)
    work: Array  # (workscope,) the price of a restoration; there may be none
    scatter: Array
    opens: Ints
    edges: Array  # of the budget's periods
    visit: float
    unscheduled: float
    lease: float  # for a day
    lease_cycle: float
    growth: float  # these three are logarithmic rates for a day
    parts_growth: float
    discount: float
    life_value: float
    longest_run: float
    fastest: float  # the highest usage
    slots: int  # 0 for no limit
    rotates: bool  # whether engines take time in the shop, and so go through a pool of spares
    retires: bool  # whether the fleet ends where the budget does, or else flies on
    pays_under_way: bool = True  # whether the restorations that are under way are counted

    def flown_by(self, days: float | Array) -> Array:
        """The usual days that are flown by these days."""
        return np.interp(days, self.days, self.flown)

    def up_to(self, day: float) -> Setup:
        """A fleet that flies on, as it is simulated up to another day, in one period."""
        return self._replace(stops=np.minimum(self.ends, day), edges=np.array([0.0, day]))

    def diary(self) -> Array:
        """The rows (day, what, engine) of all that happens on a fixed day, in order."""
        engines, visits = np.arange(len(self.age)), np.nonzero(np.isfinite(self.due[..., DUE_DAY]))
        each = (
            (self.arrives[self.arrives > 0], ARRIVES, engines[self.arrives > 0]),
            (self.due[..., DUE_DAY][visits], IS_DUE, visits[0]),
            (np.minimum(self.leaves, self.edges[-1]), LEAVES, engines),
        )
        rows = np.concatenate([np.column_stack(np.broadcast_arrays(*own)) for own in each])
        rows = rows[(rows[:, 0] < self.edges[-1]) | (rows[:, 1] == LEAVES)]
        return np.ascontiguousarray(rows[np.lexsort((rows[:, 1], rows[:, 0]))], float)


class Scenarios(NamedTuple):
    """Futures of the fleet. Each has a row of `quantiles` or of `hazards` for each distribution, in its own draw."""

    seeds: np.ndarray  # (scenario,)
    margin: Array  # (scenario, engine) the cycles that the present margin lasts
    back: Array  # the day on which an engine that is in the shop today is ready
    price: Array  # (scenario, workscope) the factor on an uncertain price
    quantile_rows: Ints  # (scenario, distribution)
    hazard_rows: Ints
    quantiles: Array  # (row, score)
    hazards: Array  # (row, age) cumulative
    ages: Array
    run_of: Ints  # (engine, workscope) the distribution of a restored margin's life
    hazard_of: Ints  # (engine,)
    shop: int  # the distribution of the time in the shop

    def part(self, rows: slice) -> Scenarios:
        """Some of the scenarios."""
        return self._replace(**{name: getattr(self, name)[rows] for name in self._fields[:6]})


class Goal(NamedTuple):
    """A build goal. A visit restores a run that is older than `restore_from`, and one is made when it is `max_run` old.

    It changes each part with less life than `restoring` if it restores, and than `other` if not. An engine comes off up
    to `lead` days early to avoid a lease.
    """

    restore_from: float = np.inf
    restoring: float = 0.0
    other: float = 0.0
    max_run: float = np.inf
    workscope: int = NONE  # NONE for each engine's cheapest
    lead: float = 0.0


class Tables(NamedTuple):
    """Each engine's dynamic programme, as programme.py describes it. Beyond its `reach` an engine follows the goal.

    `work` and `access` are the prices that the programmes were solved with.
    """

    nodes: Array  # (engine, node)
    node_count: Ints
    reach: Array  # (engine,) in cycles
    factor: Array  # (engine, node) on a price, for escalation and discounting
    group: Ints  # (engine, part), and -1 for a part that lasts
    levels: Array  # (engine, group, level)
    level_count: Ints  # (engine, group)
    price: Array  # (engine, group, node)
    start: Ints  # (engine,) in the two flat arrays
    values: np.ndarray
    goes: Flags
    has_early: Flags  # (engine,) whether any state goes to the shop early
    work: Array
    access: Array


class Policy(NamedTuple):
    """A `script` (engine, visit, 2) may give the workscope and the parts of the first visits."""

    goal: Goal
    tables: Tables
    script: Ints


class Outcome(NamedTuple):
    """What happened in each scenario."""

    totals: Array  # (scenario, column)
    flown: Array  # (scenario, engine)
    leases: Array  # (scenario, period, 2) days, and their cost
    busy: Array  # (scenario, level, 2) the days with so many engines in the shop, plain and times the price's factor
    runs: Array  # (scenario, engine, run, workscope) the life that each restoration would give
    log: Array

    @property
    def costs(self) -> Array:
        """Each scenario's discounted spending, plus the value of the life that it has used up."""
        totals = self.totals
        return totals[:, SPENT] + totals[:, LEASED_FOR] + totals[:, VALUE_HELD] - totals[:, VALUE_LEFT]
