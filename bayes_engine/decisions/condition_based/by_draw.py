"""What each way of treating one unit would cost in each posterior draw.

The options are to replace it at one of the coming inspections. Where later readings will narrow the forecast, a further
one is to run on and follow them, as `rule.py` does.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from bayes_engine.decisions.condition_based.rule import MEANS, NEGLIGIBLE, Risk, Terms, risk_of
from bayes_engine.decisions.losses import Drawn, Losses
from bayes_engine.life import Life
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.weighted import strata

POINTS = 4  # in each step, over which the time flown is integrated
PATHS = 200  # of the forecast, for each step in which the life may end
AT_THIS_RATE = "What is learned changes only the choices for these units, and not the worth of their time in service."


def _stopping(terms: Terms, risk: Risk, rate: float) -> Array:
    """As (c, k): the chance that the rule orders a replacement at inspection k, if the life ends just before c's."""
    edges = np.concatenate([[0], terms.inspections(risk)[1], [1]])
    steps, rng = terms.steps(risk), np.random.default_rng(0)
    score = special.ndtri(np.clip(edges[:-1, None] + np.diff(edges)[:, None] * strata(PATHS), 1e-15, 1 - 1e-15))
    mean, variance, stop = np.zeros(score.shape), 1.0, np.full(score.shape, len(steps.moves))
    for k, (move, waiting) in enumerate(zip(steps.moves, terms.waiting(steps, rate)[1:]), 1):
        noise = np.sqrt(move * (1 - move / variance)) * rng.standard_normal(score.shape)
        mean, variance = mean + (score - mean) * move / variance + noise, variance - move
        stop = np.where(np.interp(mean, MEANS, waiting) >= 0, np.minimum(stop, k), stop)
    return np.array([np.bincount(own, minlength=len(steps.moves) + 1) for own in stop]) / PATHS


def losses(whole: Life, terms: Terms, rate: float) -> Losses:
    """Each is the cost of the replacement or the failure, less the worth of the time that is flown."""
    terms, life = replace(terms, limit=whole.limit), whole.without_limits()
    risk, penalty = risk_of(life), terms.failure_cost - terms.planned_cost
    times = terms.inspections(risk)[0][: 1 if terms.cannot_wait else None]
    edges = np.append(0, times + terms.lead_time)
    ended = np.insert(life.risks(edges[1:]), 0, 0.0, axis=1)
    flown = np.diff(edges) * (1 - sum(life.risks(edges[:-1] + np.diff(edges) * x) for x in strata(POINTS)) / POINTS)
    values = terms.planned_cost + penalty * ended[:, 1:] - rate * flown.cumsum(axis=1)
    spent = life.risks(np.array([NEGLIGIBLE * terms.interval]))[:, 0]
    values[:, 0] -= penalty * np.minimum(spent, ended[:, 1])
    if terms.learning and not terms.cannot_wait:
        stopping = _stopping(terms, risk, rate)
        in_time = np.tril(stopping, -1)
        fails, chance = 1 - in_time.sum(axis=1), np.diff(ended, append=1.0)
        until_failure = flown - np.diff(edges * (1 - ended))
        following = chance @ (penalty * fails - rate * in_time @ edges[1:]) - rate * until_failure @ fails[:-1]
        following += (
            terms.choices(risk, rate).cost_if_run - life.weights @ following
        )  # which takes out the paths' noise
        values, times = np.column_stack([values, following]), np.append(times, terms.interval)
    return Losses(values, life.weights, pd.Index(times, name="time"), (Drawn.whole(whole),), assumed=(AT_THIS_RATE,))
