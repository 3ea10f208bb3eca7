"""The log-likelihood of life data that the Weibull and the proportional hazards-proportional odds models share.

With log g(t) = eta + beta log t, the cumulative hazard is H(t) = log(1 + c g(t)) / c, and H = g where `c` is None. The
hazard is h(t) = beta g(t) / (t (1 + c g(t))). A unit's log-likelihood is the sum of these terms:

    survived    -H(lower)                              for every unit
    entered     +H(entry)                              if it is left-truncated
    exact       log h(lower)                           if it failed at a known age
    interval    log(1 - exp(H(lower) - H(upper)))      if it failed between two ages

The functions take the array library as `xp`, so the PyMC model, the point estimates and the pointwise log-likelihood
all run these same lines.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from types import ModuleType

import numpy as np

from bayes_engine.numerics.arrays import Array

KINDS = ("survived", "entered", "exact", "interval")
SMALLEST_C = 1e-100  # c = 0 to the last bit, and still a number to divide by


def _softplus(x: Array, xp: ModuleType) -> Array:
    return np.logaddexp(0.0, x) if xp is np else xp.softplus(x)


def cumulative_hazard(log_g: Array, c: Array | float | None, xp: ModuleType = np) -> Array:
    """H from log g; smooth as c goes to 0."""
    return xp.exp(log_g) if c is None else _softplus(xp.log(c) + log_g, xp) / c


def log_g_at(hazard: Array, c: Array | float | None) -> Array:
    """The inverse of `cumulative_hazard`."""
    with np.errstate(divide="ignore"):
        return np.log(hazard) if c is None else c * hazard + np.log(-np.expm1(-c * hazard)) - np.log(c)


def split_rows(
    lower: Array, upper: Array, entry: Array, count: Array, reference: float, xp: ModuleType = np
) -> dict[str, Array]:
    """Sort rows by the terms that they add, so that no term is ever evaluated where it is not defined."""
    chosen = {
        "survived": (lower > 0, lower),
        "entered": (entry > 0, entry),
        "exact": (upper <= lower, lower),
        "interval": ((upper > lower) & (upper < np.inf), upper),
    }
    rows = {"log_reference": xp.log(reference)}
    for kind, (mask, time) in chosen.items():
        row = rows[f"{kind}_row"] = xp.nonzero(mask)[0]
        rows[f"{kind}_log_time"] = xp.log(time[row] / reference)
        rows[f"{kind}_count"] = 1.0 * count[row]
    low, high = lower[rows["interval_row"]], upper[rows["interval_row"]]
    with np.errstate(divide="ignore"):
        rows["interval_width"] = xp.minimum(xp.log1p((high - low) / low), 1e12)
    return rows


def terms(
    rows: Mapping[str, Array], at: Callable[[Array], tuple], c: Array | float | None, xp: ModuleType = np
) -> dict[str, Array]:
    """Each kind's term for one unit of each of its rows. `at(row)` gives (eta, beta) at the reference age."""
    log_g = {}
    beta = {}
    for kind in KINDS:
        eta, beta[kind] = at(rows[f"{kind}_row"])
        log_g[kind] = eta + beta[kind] * rows[f"{kind}_log_time"]
    log_rate = xp.log(beta["exact"]) + log_g["exact"] - rows["exact_log_time"] - rows["log_reference"]
    # g(upper) - g(lower), formed as a product: a difference would lose every digit of a narrow interval.
    span = beta["interval"] * rows["interval_width"]
    log_gain = log_g["interval"] + xp.log(-xp.expm1(-span))
    if c is not None:
        log_rate = log_rate - _softplus(xp.log(c) + log_g["exact"], xp)
        log_gain = log_gain - _softplus(xp.log(c) + log_g["interval"] - span, xp)
    return {
        "survived": -cumulative_hazard(log_g["survived"], c, xp),
        "entered": cumulative_hazard(log_g["entered"], c, xp),
        "exact": log_rate,
        "interval": xp.log(-xp.expm1(-cumulative_hazard(xp.minimum(log_gain, 600.0), c, xp))),
    }


def total(rows: Mapping[str, Array], parts: Mapping[str, Array]) -> Array:
    """The log-likelihood of all units."""
    return sum((rows[f"{kind}_count"] * parts[kind]).sum(axis=-1) for kind in KINDS)


def pointwise(rows: Mapping[str, Array], parts: Mapping[str, Array], size: int) -> Array:
    """The log-likelihood of one unit of each row, as (draw, row)."""
    result = np.zeros((len(parts["survived"]), size))
    for kind in KINDS:
        result[:, rows[f"{kind}_row"]] += parts[kind]
    return result
