"""The optimal-stopping problem of one unit, which is inspected at regular times.

Each unit of time that is flown is worth the long-run cost rate g. Putting the replacement off from one inspection to
the next then costs (failure_cost - planned_cost) P(failure between) - g E[time flown between].

Write the life as T = F^-1(Phi(Z)), with Z standard normal. Later readings move the mean m of Z as a Gaussian
martingale, and leave it the variance v_j at inspection j. With c_j(m) that cost of putting off, for a unit that may
have failed already, the value of not having replaced yet is

    W_j(m) = min(0, c_j(m) + E W_{j+1}(m')),    m' ~ Normal(m, v_j - v_{j+1}).

If readings teach nothing, v stays 1, and this is the exact solution for replacement by age at the inspections.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import ndimage, optimize, special

from bayes_engine.common.errors import DataError
from bayes_engine.life import Life
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.weighted import strata

Risk: TypeAlias = Callable[[Array], Array]  # the probability that the life ends before each time
# The inspections that are looked at: each of the first 60, and then one in every 3%.
INSPECTIONS = np.unique(np.round(np.append(np.arange(60), np.geomspace(60, 1e7, 400))))
INSPECTIONS = np.append(INSPECTIONS, np.geomspace(1e7, 1e14, 540)[1:].round())
MAX_INSPECTIONS = 1e10  # in a typical life
MIN_REACHING = 0.01  # the share of new units that must last until the first replacement that an inspection can order
POINTS = 16  # in each step, over which the time flown is integrated
MEANS = np.linspace(-7, 7, 141)
# v = exp(-NARROWING t / median). At first this is the rate at which a forecast's sd stays in proportion to the life
# left.
NARROWING = 2.0
MIN_VARIANCE = 0.02  # which the grid of MEANS still resolves
MAX_LIVES = 5  # typical lives, beyond which the horizon never lies
NEGLIGIBLE = 1e-9  # as a probability of survival


def risk_of(life: Life, flown: float = 0.0) -> Risk:
    """One unit's predictive risk, once it has `flown` some more and has not failed."""
    weights = life.weights
    spent = float(weights @ life.risks(np.array([flown]))[:, 0]) if flown else 0.0
    if spent > 1 - NEGLIGIBLE:
        return np.ones_like
    return lambda times: np.clip((weights @ life.risks(flown + times) - spent) / (1 - spent), 0, 1)


class Steps(NamedTuple):
    """For each (step, mean of Z): the probability of `failing` and the time `flown`. `moves` has v_j - v_{j+1}."""

    failing: Array
    flown: Array
    moves: Array


class Choices(NamedTuple):
    """The risk, and the expected cost less the worth of the time flown, if a unit is replaced and if it runs on."""

    risk_if_replaced: float
    risk_if_run: float
    cost_if_replaced: float
    cost_if_run: float


@dataclass(frozen=True)
class Terms:
    """The inspections and the costs. With `learning`, later readings are expected to narrow the forecast.

    No life beyond the `horizon` has any worth. Otherwise a tiny chance of never failing would justify any risk. The
    unit is replaced by its hard `limit`, whatever that costs.
    """

    interval: float
    planned_cost: float
    failure_cost: float
    lead_time: float
    learning: bool
    horizon: float = np.inf
    limit: float = np.inf

    @property
    def _penalty(self) -> float:
        return self.failure_cost - self.planned_cost

    @property
    def cannot_wait(self) -> bool:
        """Whether a replacement that is ordered at the next inspection would come after the limit."""
        return self.limit < self.interval + self.lead_time

    def _between(self, risk: Risk, start: float, end: float) -> tuple[float, float]:
        """The risk by the `end`, and the time flown from the `start` until then."""
        found = risk(np.append(start + (end - start) * strata(POINTS), end))
        return float(found[-1]), (end - start) * float(1 - found[:-1].mean())

    def _spent(self, risk: Risk) -> float:
        """The chance that the life has ended already. Such a unit still runs, so it fails only if it is left to."""
        return float(risk(np.array([NEGLIGIBLE * self.interval]))[0])

    def inspections(self, risk: Risk) -> tuple[Array, Array]:
        """Their times, until the life has surely ended, and the risk by a replacement that is ordered at each."""
        times = self.interval * INSPECTIONS[max(self.horizon / self.interval, 1) >= INSPECTIONS]
        times = times[: max(np.searchsorted(times, self.limit - self.lead_time, "right"), 2)]
        for count in (30, 120, 460, len(times)):
            if (risks := risk(self.lead_time + times[:count]))[-1] > 1 - NEGLIGIBLE:
                break
        count = int(np.clip((risks <= 1 - NEGLIGIBLE).sum() + 1, 2, len(risks)))
        return times[:count], np.append(max(risks[0] - self._spent(risk), 0), risks[1:count])

    def steps(self, risk: Risk) -> Steps:
        """From each inspection to the next."""
        times, risks = self.inspections(risk)
        widths = np.diff(times)
        inner = risk(self.lead_time + (times[:-1, None] + widths[:, None] * strata(POINTS)).ravel()).reshape(-1, POINTS)
        scores = special.ndtri(np.column_stack([risks[:-1], risks[1:], inner]))
        median = max(np.interp(0.5, risks, times) + self.lead_time, 1e-9 * self.interval)
        variance = np.maximum(np.exp(-NARROWING * self.learning * times / median), MIN_VARIANCE)
        means = MEANS if self.learning else np.zeros(1)
        ended = special.ndtr((scores[..., None] - means) / np.sqrt(variance[:-1, None, None]))
        return Steps(ended[:, 1] - ended[:, 0], widths[:, None] * (1 - ended[:, 2:].mean(axis=1)), -np.diff(variance))

    def waiting(self, steps: Steps, rate: float) -> list[Array]:
        """By step and by the mean of Z: what running on, and doing the best from then on, costs more than replacing."""
        costs = self._penalty * steps.failing - rate * steps.flown
        later, each = np.zeros(costs.shape[1]), []
        for cost, move in zip(costs[::-1], steps.moves[::-1] / (MEANS[1] - MEANS[0]) ** 2):
            if move > 0:  # the discrete Gaussian kernel has the right variance, however small that is
                reach = int(6 * np.sqrt(move)) + 4
                later = ndimage.convolve1d(later, special.ive(np.arange(-reach, reach + 1), move), mode="nearest")
            each.append(cost + later)
            later = np.minimum(each[-1], 0)
        return each[::-1]

    def _cost_of_waiting(self, steps: Steps, rate: float) -> float:
        return float(self.waiting(steps, rate)[0][steps.failing.shape[1] // 2])

    def _cost_of_replacing(self, risk: Risk, rate: float) -> tuple[float, float]:
        chance, flown = self._between(risk, 0.0, self.lead_time) if self.lead_time else (0.0, 0.0)
        chance = max(chance - self._spent(risk), 0.0)
        return chance, self.planned_cost + self._penalty * chance - rate * flown

    def _rate_with_foresight(self, new: Risk) -> float:
        """A unit that lives to its first replacement is replaced at the last one before its failure."""
        times, risks = self.inspections(new)
        widths = np.diff(times[1:])
        later = widths @ (1 - risks[2:]) + (widths - self.interval) @ np.diff(risks[1:]) / 2
        chance, first = self._between(new, 0.0, self.interval + self.lead_time)
        return (self.planned_cost + self._penalty * chance) / (first + later)

    def cost_rate(self, new: Risk) -> float:
        """The long-run cost rate, at which the best policy for a new unit just breaks even.

        With learning it is that of perfect foresight. A policy on good forecasts comes close to that bound, and too low
        a rate errs toward replacing early. It is plainly too low if even a new unit would be replaced.
        """
        if self.learning:
            bound = min(self._rate_with_foresight(new), replace(self, learning=False).cost_rate(new))
            if not self.replaces(new, bound):
                return bound
        steps = self.steps(new)

        def net(rate: float) -> float:
            return self._cost_of_replacing(new, rate)[1] + min(self._cost_of_waiting(steps, rate), 0)

        high = self.planned_cost / (self.interval + self.lead_time)
        while net(high) > 0 and high < 1e200:
            high *= 4
        return float(optimize.brentq(net, 0, high, xtol=1e-300, rtol=1e-8))

    def for_fleet(self, new: Life) -> tuple[Terms, float]:
        """These terms with a horizon, since no used unit is worth more than a lucky new one; and the cost rate."""
        median, far = new.predictive.ppf([0.5, 0.9999]).values
        self.require_interval_within(median, float(new.predictive.ppf(1 - MIN_REACHING)))
        rate = replace(self, limit=new.limit).cost_rate(risk_of(new.without_limits()))
        return replace(self, horizon=min(far, MAX_LIVES * median)), rate

    def require_interval_within(self, typical: float, longest: float) -> None:
        """Refuse inspections that are too many for a `typical` life, or too late for the `longest`."""
        if self.interval * MAX_INSPECTIONS < typical:
            raise DataError(
                f"interval={self.interval:g} gives over {MAX_INSPECTIONS:,.0f} inspections in a life. Check its unit."
            )
        if self.interval + self.lead_time > longest:
            raise DataError(
                f"Hardly any new unit lasts for the interval{' and the lead time' * bool(self.lead_time)}, which is "
                f"{self.interval + self.lead_time:,g}, so no inspection could lead to a replacement. Check that it is "
                "in the life's unit. To replace by age, use replacement_interval."
            )

    def choices(self, risk: Risk, rate: float) -> Choices:
        """Price both choices."""
        chance, cost = replace(self, lead_time=min(self.lead_time, self.limit))._cost_of_replacing(risk, rate)
        if self.cannot_wait:
            return Choices(chance, float(risk(np.array([self.limit]))[0]), cost, np.inf)
        later = float(risk(np.array([self.lead_time + self.interval]))[0])
        return Choices(chance, later, cost, cost + self._cost_of_waiting(self.steps(risk), rate))

    def replaces(self, risk: Risk, rate: float) -> bool:
        """Whether replacing now is cheaper. It is not if even the one next step pays, which is quick to see."""
        chance, flown = self._between(risk, self.lead_time, self.lead_time + self.interval)
        if self._penalty * chance < rate * flown:
            return False
        return self.is_worth_replacing(self.choices(risk, rate))

    def is_worth_replacing(self, choices: Choices) -> bool:
        """A unit that will not last the lead time costs the same either way, and its replacement cannot wait."""
        is_cheaper = choices.cost_if_run >= choices.cost_if_replaced - NEGLIGIBLE * self.planned_cost
        return self.cannot_wait or (self._penalty > 0 and is_cheaper)
