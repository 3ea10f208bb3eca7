"""A life as a table and in words."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_engine.display import apart, capped, percent
from bayes_engine.life.conditioning import SURVIVAL
from bayes_engine.numerics import derived, weighted

if TYPE_CHECKING:
    from bayes_engine.life.distribution import Life


def table(life: Life) -> pd.DataFrame:
    """See `Life.to_frame`."""
    rows = []
    for _, one in life.items():
        low, median, high = one.predictive.ppf(weighted.BAND).values
        rows.append({"5%": low, "median": median, "95%": high, "never": float(one.predictive.never())})
    return pd.DataFrame(rows, pd.Index(life.units or ["life"], name="unit"))


def shown(life: Life) -> pd.DataFrame:
    """No time is rounded past a hard limit."""
    frame = table(life)
    if life.limit < np.inf:
        for column in ("5%", "median", "95%"):
            frame[column] = [capped(time, derived.hard_limit(law)) for time, law in zip(frame[column], life.laws)]
    return frame


def sentence(life: Life) -> str:
    """For one unit, its median and 90% interval."""
    what = "Remaining life" if life.origin == "now" else "Life"
    survival = [text for text in life.assumptions if text in SURVIVAL.values()]
    if len(life.laws) > 1:
        return " ".join([f"{what} of {len(life.laws):,} units, from {life.size:,} posterior draws.", *survival])
    low, middle, high, never = table(life).iloc[0]
    first, last = apart(low, high, most=life.limit)
    text = f"{what}: median {capped(middle, life.limit)}"
    text += f", and between {first} and {last} with 90% probability." if first != last else "."
    if never > 1e-3:
        text += f" There is a {percent(never)} chance that it does not end."
    return " ".join([text, *survival])
