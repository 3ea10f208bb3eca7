"""The phase on whose multiples a module plan's visits fall, and what rounding to it costs."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from bayes_engine.common.display import exact, rounded
from bayes_engine.common.errors import MAX_STATES, number, within_limit
from bayes_engine.common.notes import Kind, Note
from bayes_engine.decisions.module_policy import search
from bayes_engine.decisions.module_policy.programme import state_count
from bayes_engine.decisions.module_policy.stack import Stack, tidy

MAX_AXES = 12
USUAL_PHASES = 30
MAX_PHASES = 400  # a divisor that cuts the horizon finer than this is too slow to be the default
SPLITS = (1, 2, 4, 5, 8, 10, 16, 20, 25)  # these keep a round number round
PRICING_SECONDS = 5.0


def choose_phase(limits: Sequence[float], dues: Sequence[float], horizon: float, phase: float | None) -> float:
    """The given phase, if the programme fits; else one that rounds as few of these times as can be."""
    round_ones = [p for p in _round_phases(horizon) if _fits(limits, horizon, p)]
    if phase is None:
        for kept in ([*limits, *dues, horizon], [*limits, horizon], [*limits, *dues], limits):
            if dividing := [p for p in _divisors(kept, horizon) if _fits(limits, horizon, p)]:
                return dividing[-1]
        if round_ones:
            return next((p for p in round_ones if p >= horizon / USUAL_PHASES), round_ones[-1])
    phase = number("phase", horizon / USUAL_PHASES if phase is None else phase, above=0)
    remedy = "No phase would fit: list each module as one part."
    if round_ones:
        remedy = f"A phase of {exact(round_ones[0])} would fit."
    within_limit("states", state_count(limits, horizon, phase), MAX_STATES, remedy)
    within_limit("separate parts", len(limits), MAX_AXES, remedy)
    return phase


def _fits(limits: Sequence[float], horizon: float, phase: float) -> bool:
    return phase <= min(limits) and len(limits) <= MAX_AXES and state_count(limits, horizon, phase) <= MAX_STATES


def _round_phases(horizon: float) -> list[float]:
    powers = range(math.floor(math.log10(horizon)) - 5, math.ceil(math.log10(horizon)) + 1)
    return [digits * 10.0**power for power in powers for digits in (1, 2, 2.5, 5)]


def _divisors(times: Sequence[float], horizon: float) -> list[float]:
    """The longest phase that divides all these times, then its parts down to the usual length."""
    shortest = min((time for time in times if time > 0), default=horizon)
    for count in range(1, min(int(MAX_PHASES * shortest / horizon), 10_000) + 1):
        multiples = np.array(times) * count / shortest
        if np.abs(multiples - multiples.round()).max() < 1e-9:
            longest = shortest / count
            usual = horizon / USUAL_PHASES * (1 - 1e-9)
            return [min(tidy(longest / n), longest / n) for n in SPLITS if n == 1 or longest / n >= usual]
    return []


def rounding_cost(on_grid: Stack, unrounded: Stack, time_limit: float) -> float:
    """What the cheapest plan gains in cost by the rounding, if nothing fails; an upper bound where time runs out."""
    if np.allclose(_times(on_grid), _times(unrounded), rtol=1e-9, atol=0):
        return 0.0
    seconds = min(time_limit, PRICING_SECONDS)
    cost = search.solve(on_grid, seconds).cost
    extra = cost - search.solve(unrounded, seconds).bound
    return extra if abs(extra) > 1e-9 * abs(cost) else 0.0


def _times(stack: Stack) -> list[float]:
    return [*stack.limits, *stack.dues, stack.horizon, stack.end]


def rounding_notes(cost: float, phase: float | None) -> tuple[Note, ...]:
    """A warning where rounding has a price."""
    if not cost or phase is None:
        return ()
    effect = f"adds {rounded(cost)} to" if cost > 0 else f"takes {rounded(-cost)} off"
    text = (
        f"Rounding the lives down and the horizon up to phases of {exact(phase)} {effect} the cost, even if nothing "
        "fails. Pass a phase that divides the limits, the ages and the horizon, or a shorter one."
    )
    return (Note(text, Kind.ROUNDING),)
