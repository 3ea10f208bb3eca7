"""A life as a table and in words."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_engine.common.display import apart, capped, percent
from bayes_engine.numerics import derived, weighted

if TYPE_CHECKING:
    from bayes_engine.life.distribution import Life


def table(life: Life) -> pd.DataFrame:
    """See `Life.to_frame`."""
    rows = []
    for _, one in life.items():
        low, median, high = one.predictive.ppf(weighted.SUMMARY_QUANTILES).values
        rows.append({"5%": low, "median": median, "95%": high, "never": float(one.predictive.never())})
    return pd.DataFrame(rows, pd.Index(life.units or ["life"], name="unit"))


def shown(life: Life) -> pd.DataFrame:
    """No time is rounded past a hard limit."""
    frame = table(life)
    if life.limit < np.inf:
        for column in ("5%", "median", "95%"):
            frame[column] = [
                capped(time, derived.hard_limit(distribution))
                for time, distribution in zip(frame[column], life.distributions)
            ]
    return frame


def sentence(life: Life) -> str:
    """For one unit, its median and 90% interval."""
    what = "Remaining useful life" if life.origin == "now" else "Life"
    if life.needs_calendar:
        return f"{what} from causes on different clocks. Give a decision the calendar, or use calendar.caught_up(life)."
    if len(life.distributions) > 1:
        return f"{what} of {len(life.distributions):,} units, from {life.size:,} posterior draws."
    low, middle, high, never = table(life).iloc[0]
    unit = f" {life.time_unit}" if life.time_unit else ""
    first, last = apart(low, high, most=life.limit)
    text = f"{what}: median {capped(middle, life.limit)}{unit}"
    text += f", and between {first} and {last} with 90% probability." if first != last else "."
    if never > 1e-3:
        text += f" There is a {percent(never)} chance that it does not end."
    return text
