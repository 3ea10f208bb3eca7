"""Simulated engine removals whose hazard depends on condition parameters that change with age."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_engine.numerics.arrays import Array

PARAMETERS = ("dEGT (°C)", "EGTM (°C)", "dFF (%)", "dN1 (%)", "AVMH (ips)")
ALPHA, BETA, C = -22.3, 2.0, 0.2
GAMMA = (0.08, -0.03, 0.15, 0.3, 2.0)
TRUE_PHPO = {"alpha": ALPHA, "beta": BETA, "c": C, "gamma": dict(zip(PARAMETERS, GAMMA))}
OTHER_REASONS = {"engine echeloned removal": 0.4, "LLP": 0.25, "AD/SB": 0.15, "lease period end": 0.2}


def removals(count: int = 70, seed: int = 1, every: float = 500.0) -> pd.DataFrame:
    """Simulate engine removals with five condition parameters, for `PHPO`.

    The parameters are those that Cao, Wu and Miao monitor, and the true coefficients are in ``TRUE_PHPO``. The first
    four parameters worsen with age, at a pace that differs between engines.

    Parameters
    ----------
    count : int, default 70
        The number of engines.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result on the same machine.
    every : float, default 500.0
        The number of hours between readings.

    Returns
    -------
    pandas.DataFrame
        A (start, stop] row for each engine and reading. An engine's last row gives its ``removal reason``, and its
        earlier rows say "on wing".

    Examples
    --------
    >>> be.simulate.removals(30)["SN"].nunique()
    30
    """
    rng = np.random.default_rng(seed)
    rows = [{"SN": f"{222001 + j}", **row} for j in range(count) for row in _start_stop_rows(every, rng)]
    return pd.DataFrame(rows)


def _condition(wear: float, own: Array, rng: np.random.Generator) -> Array:
    """The five parameters of an engine with this much wear and these offsets of its own."""
    new = np.array([6, 72, 1, 0.2, 0.25])
    worsening = np.array([5.2, -5.2, 0.58, 0.08, 0])
    *others, vibration = new + wear * worsening + own + rng.normal(0, [2, 2, 0.3, 0.1, 0.05])
    return np.round([*others, abs(vibration)], 2)


def _start_stop_rows(every: float, rng: np.random.Generator) -> Iterator[dict[str, object]]:
    """One engine's rows, until it fails or is removed for another reason."""
    pace = rng.lognormal(0, 0.25)
    own = rng.normal(0, [3, 6, 0.5, 0.15, 0.08])
    due = rng.uniform(3000, 22000)
    other_reason = rng.choice(list(OTHER_REASONS), p=list(OTHER_REASONS.values()))
    hazard_left = rng.standard_exponential()
    for start in np.arange(0, due, every):
        stop = min(start + every, np.ceil(due))
        condition = _condition(pace * start / 1000, own, rng)
        rate = C * np.exp(ALPHA + condition @ GAMMA)
        before, after = np.log1p(rate * np.array([start, stop]) ** BETA) / C
        reason = "on wing" if start + every < due else other_reason
        fails = after - before >= hazard_left
        if fails:
            stop = max(np.round((np.expm1(C * (before + hazard_left)) / rate) ** (1 / BETA), 1), start + 0.1)
            reason = "performance degradation"
        yield {"start (h)": start, "stop (h)": stop, **dict(zip(PARAMETERS, condition)), "removal reason": reason}
        if fails:
            return
        hazard_left -= after - before
