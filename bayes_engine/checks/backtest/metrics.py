"""Scores for forecasts of remaining useful life where some units are right-censored.

The ranges come from a bootstrap over whole units.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from bayes_engine.numerics import nonparametric, weighted
from bayes_engine.numerics.arrays import Array

QUANTILES = {"1%": 0.01, "5%": 0.05, "25%": 0.25, "median": 0.5, "75%": 0.75, "95%": 0.95}
SCORED = list(QUANTILES)[1:]
FORECAST_CAP = 3.0  # forecasts are cut off at this many times the longest life
MIN_UNCENSORED = 0.1  # nothing is scored beyond the age at which a smaller share is still observed


def ended_before(forecasts: pd.DataFrame, shares: Array, weights: Array | None = None) -> Array:
    """Estimate the share of units that ended before the forecast's quantile of each level in `shares`.

    The result has a row for each row of `weights`. A unit's rank is the forecast's distribution function at its true
    life, and is right-censored if the unit has not ended, so the estimate is Kaplan and Meier's. Beyond the highest
    rank observed, ranks are taken as uniform.
    """
    order = np.lexsort((~forecasts["ended"], forecasts["rank"]))
    rank = forecasts["rank"].to_numpy()[order]
    weights = np.ones((1, len(rank))) if weights is None else weights[:, order]
    surviving = np.column_stack(
        [np.ones(len(weights)), nonparametric.surviving(forecasts["ended"].to_numpy()[order], weights)]
    )
    highest = np.where(weights > 0, rank, 0).max(axis=1, keepdims=True)
    unseen = np.minimum((1 - shares) / np.maximum(1 - highest, 1e-300), 1)
    return 1 - surviving[:, np.searchsorted(rank, shares)] * unseen


def _censoring_weights(forecasts: pd.DataFrame) -> pd.DataFrame:
    """Find each forecast's inverse probability of censoring weight, for the forecasts from one stop.

    The `horizon` is the time beyond which too few units were still observed.
    """
    ranked = forecasts.sort_values(["truth", "ended"], ascending=[True, False])
    times = ranked["truth"].to_numpy()
    watched = nonparametric.surviving(~ranked["ended"].to_numpy(), np.ones((1, len(times))))[0]
    horizon = times[watched < MIN_UNCENSORED].min(initial=np.inf)
    is_known = forecasts["ended"] | (forecasts["truth"] >= horizon)
    uncensored = np.append(1.0, watched)[np.searchsorted(times, np.minimum(forecasts["truth"], horizon))]
    return pd.DataFrame({"weight": is_known / uncensored, "horizon": horizon})


def pinball(forecasts: pd.DataFrame, longest: float) -> tuple[Array, Array]:
    """Compute each forecast's pinball loss, and that of the forecast from age alone.

    The loss of the quantile ``q`` at level ``p`` is ``(1[q > t] - p) (q - t)`` for a true life ``t``. It is averaged
    over the levels in `SCORED`, and weighted by the inverse probability of censoring. Forecasts and true lives are both
    capped at the horizon.
    """
    each = [_censoring_weights(own) for _, own in forecasts.groupby("stop")]
    weight, horizon = pd.concat(each).loc[forecasts.index].to_numpy().T
    most = np.minimum(horizon, FORECAST_CAP * longest)[:, None]
    truth = np.minimum(forecasts[["truth"]].to_numpy(), most)
    shares = np.array([QUANTILES[name] for name in SCORED])

    def loss(columns: list[str]) -> Array:
        error = np.minimum(forecasts[columns].to_numpy(), most) - truth
        return weight * (((error > 0) - shares) * error).mean(axis=1)

    return loss(SCORED), loss([f"{name} by age" for name in SCORED])


def _figures(forecasts: pd.DataFrame, longest: float) -> pd.DataFrame:
    unit, names = pd.factorize(forecasts.index.get_level_values("unit"))
    weights = weighted.bootstrap(len(names))[:, unit]
    first, fifth, last = ended_before(forecasts, np.array([0.01, 0.05, 0.95]), weights).T
    ours, by_age = pinball(forecasts, longest)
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


def by_model(forecasts: pd.DataFrame, longest: float) -> pd.DataFrame:
    """Each model's figures, with their 90% ranges. `longest` is the greatest age in the records."""
    each = {name: _figures(own, longest) for name, own in forecasts.groupby("model", sort=False)}
    return pd.concat(each, names=["model", "figure"])
