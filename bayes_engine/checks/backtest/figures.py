"""Scoring forecasts of remaining life where some units have not ended. Ranges come from resampling whole units."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from bayes_engine.numerics.arrays import Array, Flags

QUANTILES = {"1%": 0.01, "5%": 0.05, "25%": 0.25, "median": 0.5, "75%": 0.75, "95%": 0.95}
SCORED = list(QUANTILES)[1:]
CAP = 3.0  # forecasts are cut off at this many times the longest life
FEW_LEFT = 0.1  # nothing is scored beyond the age at which the chance of still being watched falls below this
RESAMPLES = 1000


def _product_limit(happened: Flags, weights: Array) -> Array:
    """Kaplan and Meier's survival just after each of some sorted values, for each row of weights."""
    at_risk = np.cumsum(weights[:, ::-1], axis=1)[:, ::-1]
    return np.cumprod(1 - weights * happened / np.maximum(at_risk, 1e-300), axis=1)


def ended_before(forecasts: pd.DataFrame, shares: Array, weights: Array | None = None) -> Array:
    """(row of weights, share): the share of units that ended before the forecast's quantile of that share.

    A unit's `rank` in its forecast is censored if it has not ended. Beyond the highest rank seen, ranks count as even.
    """
    order = np.lexsort((~forecasts["ended"], forecasts["rank"]))
    rank = forecasts["rank"].to_numpy()[order]
    weights = np.ones((1, len(rank))) if weights is None else weights[:, order]
    surviving = np.column_stack([np.ones(len(weights)), _product_limit(forecasts["ended"].to_numpy()[order], weights)])
    highest = np.where(weights > 0, rank, 0).max(axis=1, keepdims=True)
    unseen = np.minimum((1 - shares) / np.maximum(1 - highest, 1e-300), 1)
    return 1 - surviving[:, np.searchsorted(rank, shares)] * unseen


def _watched(ends: pd.DataFrame) -> tuple[Array, Array]:
    """Ages in order, and the chance that a unit is still watched before the first of them and after each."""
    ends = ends.sort_values(["age", "ended"], ascending=[True, False])
    chance = _product_limit(~ends["ended"].to_numpy(), np.ones((1, len(ends))))[0]
    return ends["age"].to_numpy(), np.append(1.0, chance)


def pinball(forecasts: pd.DataFrame, ends: pd.DataFrame) -> tuple[Array, Array]:
    """Each forecast's loss, and that of age alone.

    A unit that left the record hands its weight to those that stayed (inverse probability of censoring). Where few
    stayed, forecasts and truths alike are cut off.
    """
    ages, watched = _watched(ends)
    horizon = ages[watched[1:] < FEW_LEFT].min(initial=np.inf)
    now = forecasts["age"].to_numpy()
    end = ends["age"][forecasts.index.get_level_values("unit")].to_numpy()
    is_known = forecasts["ended"].to_numpy() | (end >= horizon)
    end = np.minimum(end, horizon)
    weight = is_known * watched[np.searchsorted(ages, np.minimum(now, end))] / watched[np.searchsorted(ages, end)]
    truth = np.maximum(end - now, 0)[:, None]
    most = np.clip(horizon - now, 0, CAP * ages.max())[:, None]
    shares = np.array([QUANTILES[name] for name in SCORED])

    def loss(columns: list[str]) -> Array:
        error = np.minimum(forecasts[columns].to_numpy(), most) - truth
        return weight * (((error > 0) - shares) * error).mean(axis=1)

    return loss(SCORED), loss([f"{name} by age" for name in SCORED])


def _figures(forecasts: pd.DataFrame, ends: pd.DataFrame) -> pd.DataFrame:
    unit, names = pd.factorize(forecasts.index.get_level_values("unit"))
    counts = np.random.default_rng(0).multinomial(len(names), np.full(len(names), 1 / len(names)), RESAMPLES)
    weights = np.vstack([np.ones(len(unit)), counts[:, unit]])
    first, fifth, last = ended_before(forecasts, np.array([0.01, 0.05, 0.95]), weights).T
    ours, by_age = pinball(forecasts, ends)
    with np.errstate(all="ignore"):
        loss = (weights @ ours) / (weights @ by_age)
    rows = {}
    for name, values in {"before 1%": first, "before 5%": fifth, "coverage": last - fifth, "loss": loss}.items():
        low, high = np.quantile(np.nan_to_num(values[1:], nan=1.0), (0.05, 0.95))
        if name != "loss":  # resampling cannot show what never happened, so the range is at least Jeffreys's
            seen = forecasts["ended"].sum() * np.clip([values[0], 1 - values[0]], 0, 1)
            least, most = special.betaincinv(*(seen + 0.5), (0.05, 0.95))
            low, high = min(low, least), max(high, most)
        rows[name] = {"value": round(values[0], 12), "5%": low, "95%": high}
    return pd.DataFrame.from_dict(rows, orient="index")


def by_model(forecasts: pd.DataFrame, ends: pd.DataFrame) -> pd.DataFrame:
    """Each model's figures, with their 90% ranges."""
    each = {name: _figures(own, ends) for name, own in forecasts.groupby("model", sort=False)}
    return pd.concat(each, names=["model", "figure"])
