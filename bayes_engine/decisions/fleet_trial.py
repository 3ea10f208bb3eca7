"""Trying a fleet's plan on joint posterior draws, and settling on one that passes.

The planner takes engines strictly in order. In service, one that fails early takes a spare out of turn, which can
make cover better or worse than planned. So the trial has the last word, wherever it differs beyond its own noise.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayes_engine.decisions.fleet_planner import Dates, Planner
from bayes_engine.numerics import pool
from bayes_engine.numerics.weighted import Array


class Outcome(NamedTuple):
    """Each engine's date; then by (scenario, engine): its removal, its spare's arrival, and whether that was
    too late."""

    dates: Array
    removed: Array
    ready: Array
    short: Array


@dataclass(frozen=True, eq=False)
class Trial:
    """Scenarios that the `planner` has not seen. Engines without a date are followed to `horizon`, or to the
    last return."""

    planner: Planner
    lives: Array
    repairs: Array
    returns: Array
    slots: Array
    horizon: float

    def by_risk(self) -> Dates:
        """Every engine at its latest date by risk alone."""
        order = next(self.planner.orders())
        order = order[np.argsort(self.planner.due[order], kind="stable")]
        return Dates(order, self.planner.due[order])

    def run(self, plan: Dates, spares: int) -> Outcome:
        """Play a plan."""
        dates = np.full(self.lives.shape[1], np.inf)
        dates[plan.order] = plan.dates
        end = max(
            self.horizon,
            max(plan.dates, default=-np.inf) + float(np.quantile(self.repairs[:, 0], 0.99, method="lower")),
        )
        turn, shelf = (
            np.append(plan.order, np.flatnonzero(np.isinf(dates))),
            replace(self.planner, returns=self.returns).shelf(spares),
        )
        lives, (removed, ready) = (
            np.where(np.isinf(dates) & (self.lives > end), np.inf, self.lives),
            np.empty((2, *self.lives.shape)),
        )
        removed[:, turn], ready[:, turn] = pool.play(
            dates[turn], lives[:, turn], self.repairs[:, turn], shelf, self.slots
        )
        return Outcome(dates, removed, ready, lives < ready)

    def _worst(self, plan: Dates, spares: int) -> tuple[float, bool]:
        """The highest chance of a shortage, and whether the spares are there on the dates as often as was asked."""
        outcome = self.run(plan, spares)
        return outcome.short.mean(axis=0).max(), bool(
            ((outcome.ready <= outcome.dates).mean(axis=0) >= self.planner.on_time).all()
        )

    def settle(self, spares: int, polish: bool = True) -> Dates | None:
        """The latest plan that is found to meet the demands with this many spares; None if there is none."""
        planner, accepted = self.planner, self.planner.shortage
        noise = np.sqrt(accepted / len(self.lives))

        def clearly_passes(plan: Dates) -> bool:
            worst, punctual = self._worst(plan, spares)
            return punctual and worst <= accepted - 2 * noise

        if clearly_passes(self.by_risk()):
            return self.by_risk()
        plan = planner.plan(spares, polish)
        worst = 0.0 if plan is None else self._worst(plan, spares)[0]
        if worst < accepted / 3:
            for factor in (3, 10, 30, 100, 300):
                looser = replace(planner, shortage=min(accepted * factor, 0.4)).plan(spares, False)
                if looser is not None and not clearly_passes(looser):
                    break
                plan = (
                    looser if looser is not None and (plan is None or looser.dates.sum() > plan.dates.sum()) else plan
                )
            return plan
        for _ in range(5):
            if plan is None or worst <= accepted + 4 * noise:
                return plan
            planner = replace(planner, shortage=planner.shortage * min(accepted / worst, 0.7))
            plan = planner.plan(spares, polish)
            worst = 0.0 if plan is None else self._worst(plan, spares)[0]
        return None

    def fewest_spares(self, given: int, enough: bool) -> int:
        """The fewest spares with which a plan is found, knowing whether the `given` number is `enough`."""
        low, high = (-1, given) if enough else (given, max(given + 1, self.lives.shape[1]))
        guess, stride = self.planner.fewest_spares(), 1
        while high - low > 1:  # outward from the planner's own answer, which is usually right
            guess = min(max(guess, low + 1), high - 1)
            works = self.settle(guess, polish=False) is not None
            low, high = (low, guess) if works else (guess, high)
            guess, stride = guess - stride if works else guess + stride, 2 * stride
            guess = guess if low < guess < high else (low + high) // 2
        return high
