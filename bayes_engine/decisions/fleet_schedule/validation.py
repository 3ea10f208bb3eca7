"""Monte Carlo validation of a fleet's plan on joint posterior draws, and the search for a plan that passes it.

The planner takes engines strictly in order. In service, one that fails early takes a spare out of turn, which can make
the availability of spares better or worse than planned. So the validation decides.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayes_engine.decisions.curves import Curve
from bayes_engine.decisions.fleet_schedule import pool
from bayes_engine.decisions.fleet_schedule.planner import Dates, Planner
from bayes_engine.numerics.arrays import Array, Ints

MIN_STANDARD_ERRORS = 2.0  # standard errors by which a plan must pass if the planner does not vouch for it
TIGHTENING_FACTORS = (0.99, 0.95, 0.85, 0.7, 0.5)
MAX_SHORTAGE = 0.4
MAX_LOOKUPS = 1e7  # of a risk, after which a validation stops; so many are needed only where shortages are common


class Outcome(NamedTuple):
    """Each engine's date; then by (scenario, engine): its removal, its spare's arrival, and whether that was
    too late."""

    dates: Array
    removed: Array
    ready: Array
    short: Array


class Probabilities(NamedTuple):
    """For each engine, the probabilities that a plan leads to, with their Monte Carlo errors.

    `short` is that its life ends with no spare for it, `waiting` that it ends while it waits past its date, and
    `on_time` that the spare is there on that date. `resolution` is what one more scenario could add to either of the
    first two.
    """

    short: Array
    short_error: Array
    waiting: Array
    waiting_error: Array
    on_time: Array
    resolution: Array


@dataclass(frozen=True, eq=False)
class Validation:
    """Scenarios that the `planner` has not seen. Engines without a date are followed to `horizon`, or to the
    last return."""

    planner: Planner
    lives: Array
    repairs: Array
    returns: Array
    slots: Array
    horizon: float
    curves: list[Curve]
    tables: pool.RiskTables

    def by_risk(self) -> Dates:
        """Every engine at its latest date by risk alone."""
        order = next(self.planner.orders())
        order = order[np.argsort(self.planner.due[order], kind="stable")]
        return Dates(order, self.planner.due[order])

    def dates(self, plan: Dates) -> Array:
        """Each engine's date; infinite if it has none."""
        dates = np.full(len(self.curves), np.inf)
        dates[plan.order] = plan.dates
        return dates

    def ends(self, plan: Dates) -> Array:
        """How far each engine is followed."""
        last_return = max(plan.dates, default=-np.inf) + float(np.quantile(self.repairs[:, 0], 0.99, method="lower"))
        dates = self.dates(plan)
        return np.where(np.isinf(dates), max(self.horizon, last_return), dates)

    def risks(self, times: Array) -> Array:
        """Each engine's risk by its own time. At its due date that is known exactly."""
        tabulated = np.array([float(curve.risk(time)) for curve, time in zip(self.curves, times)])
        exact = self.planner.risk_when_due
        return np.where(times >= self.planner.due, exact, np.minimum(tabulated, exact))

    def _turns(self, plan: Dates) -> Ints:
        return np.append(plan.order, np.flatnonzero(np.isinf(self.dates(plan)))).astype(int)

    def _stock(self, spares: int) -> Array:
        return replace(self.planner, returns=self.returns).stock(spares)

    def run(self, plan: Dates, spares: int) -> Outcome:
        """Simulate a plan."""
        dates = self.dates(plan)
        turn = self._turns(plan)
        lives = np.where(np.isinf(dates) & (self.lives > self.ends(plan)), np.inf, self.lives)
        removed, ready = np.empty((2, *self.lives.shape))
        removed[:, turn], ready[:, turn] = pool.simulate(
            dates[turn], lives[:, turn], self.repairs[:, turn], self._stock(spares), self.slots
        )
        return Outcome(dates, removed, ready, lives < ready)

    def probabilities(self, plan: Dates, spares: int) -> Probabilities:
        """What a plan leads to; see `pool.exposure`."""
        dates = self.dates(plan)
        ends = self.ends(plan)
        count, sums, squares, late = pool.exposure(
            self._turns(plan),
            dates,
            ends,
            self.lives,
            self.repairs,
            self._stock(spares),
            self.slots,
            self.tables,
            MAX_LOOKUPS,
        )
        short, waiting = sums / count
        short_error, waiting_error = np.sqrt(np.maximum(squares / count - (sums / count) ** 2, 0) / count)
        repair = float(np.median(self.repairs[:, 0]))
        times = np.linspace(0, ends, 20).T
        worst_wait = np.array([np.max(c.risk(t + repair) - c.risk(t)) for c, t in zip(self.curves, times)])
        return Probabilities(
            np.minimum(short, 1.0), short_error, waiting, waiting_error, (count - late) / count, worst_wait / count
        )

    def _within_risk(self, plan: Dates, spares: int, margin: float) -> tuple[Dates | None, Probabilities]:
        """The plan with dates brought forward where waiting would pass the accepted risk; None if it does not pass."""
        planner = self.planner
        for _ in range(4):
            found = self.probabilities(plan, spares)
            dates = self.dates(plan)
            risks = self.risks(self.ends(plan))
            excess = risks + found.waiting + margin * found.waiting_error - planner.ceilings
            over = np.flatnonzero((excess > 0) & np.isfinite(dates))
            if (found.short + margin * np.hypot(found.short_error, found.resolution) > planner.shortage).any():
                break
            if not len(over):
                return plan, found
            wanted = risks[over] - 1.1 * excess[over] / np.maximum(found.on_time[over], 1e-9)
            if (wanted < 0).any() or (dates[over] == 0).any():
                break
            sooner = [self.curves[engine].quantile(risk) for engine, risk in zip(over, wanted)]
            dates[over] = planner.floored(np.minimum(sooner, dates[over] - planner.resolution))
            plan = Dates.never_later(plan.order, dates[plan.order])
        return None, found

    def _clearly_passing(self, plan: Dates, spares: int) -> Dates | None:
        """For a plan that the planner does not vouch for."""
        passing, found = self._within_risk(plan, spares, MIN_STANDARD_ERRORS)
        planned = plan.order
        resolved = (found.resolution <= self.planner.ceilings / 100)[planned].all()
        return passing if resolved and (found.on_time[planned] >= self.planner.on_time).all() else None

    def _planned(self, spares: int, polish: bool) -> Dates | None:
        """The planner's own plan, made again for tighter constraints until it passes the validation."""
        planner = asked = self.planner
        for factor in TIGHTENING_FACTORS:
            if (plan := planner.plan(spares, polish)) is None:
                return None
            passing, found = self._within_risk(plan, spares, 0.0)
            if passing is not None:
                return passing
            shortage = found.short.max() / asked.shortage
            risk = (self.risks(self.ends(plan)) + found.waiting) / asked.ceilings
            planner = replace(
                planner,
                shortage=planner.shortage * (factor / shortage if shortage > 1 else 1),
                ceilings=planner.ceilings * np.where(risk > 1, factor / np.maximum(risk, 1), 1),
            )
        return None

    def _loosened(self, spares: int) -> Dates | None:
        """The plan for looser and looser constraints, for as long as it still meets the real ones in the validation."""
        planner = self.planner
        best = None
        for factor in np.geomspace(3, max(MAX_SHORTAGE / planner.shortage, 3), 5):
            shortage = max(min(planner.shortage * factor, MAX_SHORTAGE), planner.shortage)
            plan = replace(planner, shortage=shortage, ceilings=planner.ceilings * factor).plan(spares, False)
            if plan is not None:
                if (passing := self._clearly_passing(plan, spares)) is None:
                    break
                best = _latest(best, passing)
        return best

    def _spread_out(self, spares: int, polish: bool, rival: Dates | None) -> Dates | None:
        """Dates at least a common gap apart: the widest that fits, and with `polish` the least that passes.

        This suits lives that can end at any time, for which the planner's strict order is far too cautious.
        """
        order, due = self.by_risk()
        if len(due) < 2:
            return None
        places = np.arange(len(due))

        def plan(gap: float) -> Dates:
            return Dates(order, self.planner.floored(Dates.never_later(order, due - gap * places).dates + gap * places))

        low, high = 0.0, float(np.min(due[1:] / places[1:]))
        best = self._clearly_passing(plan(high), spares)
        while polish and best is not None and high - low > max(self.planner.resolution / len(due), high / 50):
            if rival is not None and plan(low).dates.sum() <= rival.dates.sum():
                break
            found = self._clearly_passing(plan((low + high) / 2), spares)
            low, high = ((low + high) / 2, high) if found is None else (low, (low + high) / 2)
            best = _latest(best, found)
        return best

    def settle(self, spares: int, polish: bool = True) -> Dates | None:
        """The latest plan that is found to meet the constraints with this many spares; None if there is none.

        Without `polish` it is the first that is found, which is enough to tell whether there is one.
        """
        by_risk = self.by_risk()
        plan = self._clearly_passing(by_risk, spares)
        if plan is not None and (not polish or np.array_equal(plan.dates, by_risk.dates)):
            return plan
        plan = _latest(plan, self._planned(spares, False))
        if plan is None or polish:
            plan = _latest(plan, self._loosened(spares))
        if plan is None or polish:
            plan = _latest(plan, self._spread_out(spares, polish, plan))
        return _latest(plan, self._planned(spares, True)) if polish and plan is not None else plan

    def fewest_spares(self, given: int, enough: bool) -> int:
        """The fewest spares with which a plan is found, knowing whether the `given` number is `enough`."""
        low, high = (-1, given) if enough else (given, max(given + 1, self.lives.shape[1]))
        guess = self.planner.fewest_spares()
        stride = 1
        while high - low > 1:  # outward from the planner's own answer, which is usually right
            guess = min(max(guess, low + 1), high - 1)
            works = self.settle(guess, polish=False) is not None
            low, high = (low, guess) if works else (guess, high)
            guess = guess - stride if works else guess + stride
            stride = 2 * stride
            guess = guess if low < guess < high else (low + high) // 2
        return high

    def cannot_tell(self, spares: int) -> bool:
        """Whether this many spares show no fault in the validation, which is too short to confirm them."""
        plan = self.by_risk()
        found = self.probabilities(plan, spares)
        too_fine = MIN_STANDARD_ERRORS * found.resolution > self.planner.shortage / 2
        too_fine |= found.resolution > self.planner.ceilings / 100
        no_fault = (found.short <= self.planner.shortage) & (found.waiting <= self.planner.ceilings / 100)
        return bool(too_fine.any() and no_fault.all() and (found.on_time >= self.planner.on_time).all())


def _latest(first: Dates | None, second: Dates | None) -> Dates | None:
    return max(filter(None, (first, second)), key=lambda plan: plan.dates.sum(), default=None)
