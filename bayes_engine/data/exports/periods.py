"""Settling rows of utilisation that overlap, that stop part of the way through a month, or that the readings deny."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayes_engine.data.exports.problems import WARNING, Problems, date_text, places
from bayes_engine.data.exports.seasons import Seasons, seasons_of
from bayes_engine.numerics.arrays import Array

OWNER = ["engine", "aircraft"]
UNUSUAL = 0.25  # of the fleet's usual flying; a last month that is further off covers other days than it seems to
DOUBLED = 1.5  # times the usual month; two rows that add up to more are two versions of it, and not two parts


def _one_kind_a_month(rows: pd.DataFrame, problems: Problems) -> pd.DataFrame:
    """Where a month has both a row of its own and daily rows, keep whichever gives more cycles."""
    if rows["is_monthly"].all() or not rows["is_monthly"].any():
        return rows
    keys = [rows["engine"], rows["aircraft"], rows["start"].to_numpy().astype("datetime64[D]").astype("datetime64[M]")]
    by_month, by_day = (
        rows["cycles"].where(rows["is_monthly"] == kind).groupby(keys, observed=True).transform("sum")
        for kind in (True, False)
    )
    is_spare = (by_month > 0) & (by_day > 0) & (rows["is_monthly"] == (by_day >= by_month))
    if is_spare.any():
        text = (
            "Some months are given both as a whole and by day. Whichever has more cycles is used, and these rows are "
            "not."
        )
        problems.add(WARNING, "copies", "utilisation", places(rows[is_spare]), text)
    return rows[~is_spare]


def _one_version_a_month(rows: pd.DataFrame, problems: Problems) -> pd.DataFrame:
    is_twice = rows["is_monthly"] & rows.duplicated([*OWNER, "start"], keep=False)
    if not is_twice.any():
        return rows
    months = rows.groupby([*OWNER, "start"], observed=True)["cycles"]
    is_doubled = is_twice & (
        months.transform("sum") > DOUBLED * rows.groupby(OWNER, observed=True)["cycles"].transform("median")
    )
    is_alike = months.transform("min") >= (1 - UNUSUAL / 2) * months.transform("max")
    is_unclear = is_twice & ((is_doubled & ~is_alike) | (is_twice.mean() > 0.5))
    if is_unclear.any():
        text = "A month has several rows, which may be parts of it, or versions of which all but one must be dropped."
        problems.question("copies", "utilisation", places(rows[is_unclear]), text, "they are added up", "")
    is_doubled &= ~is_unclear
    for chosen, done in (
        (is_twice & ~is_doubled & ~is_unclear, "They are added up"),
        (is_doubled, "The larger is used"),
    ):
        if chosen.any():
            problems.add(WARNING, "copies", "utilisation", places(rows[chosen]), f"A month has several rows. {done}.")
    return rows[~is_doubled | (months.rank(method="first", ascending=False) == 1)]


def _last_month(rows: pd.DataFrame, today: float, seasons: Seasons, problems: Problems) -> pd.DataFrame:
    """The last month runs to its end or to today, unless the whole fleet's flying in it says otherwise."""
    is_last = rows["is_monthly"] & (rows["end"] == rows["end"].max())
    start, end = rows["start"][is_last].max(), rows["end"].max()
    if not start < today:
        return rows
    days = min(end, today) - start
    before = rows[(rows["end"] <= start) & (rows["end"] > start - 80) & (rows["cycles"] > 0)]
    factors = np.take(
        seasons.factors, np.append(before["start"], start).astype("M8[D]").astype("M8[M]").astype(int) % 12
    )
    usual = (
        (before["cycles"] / (before["end"] - before["start"]) * factors[-1] / factors[:-1])
        .groupby([before[name] for name in OWNER], observed=True)
        .median()
    )
    shown = (rows[is_last].groupby(OWNER, observed=True)["cycles"].sum() / usual).median()
    if abs(shown - days) > UNUSUAL * days + 1 and (shown < days or today < end):
        days = float(np.clip(round(shown), 1, end - start))
        if start + days < today:
            text = (
                f"The last month has only the flying of about {days:.0f} days. So it is taken to end on "
                f"{date_text(start + days - 1)}, and the engines to have flown on as usual."
            )
            problems.add(WARNING, "no utilisation", "utilisation", places(rows[is_last]), text)
    return rows.assign(end=rows["end"].mask(is_last, start + days))


def settled(rows: pd.DataFrame, today: float, problems: Problems) -> tuple[pd.DataFrame, Seasons]:
    """The rows that count, each with the days that it covers, and the seasons that they show."""
    rows = _one_version_a_month(_one_kind_a_month(rows[rows["cycles"].notna()], problems), problems)
    seasons = seasons_of(rows, today)
    return _last_month(rows, today, seasons, problems), seasons


def without_false_zeros(rows: pd.DataFrame, readings: Array | None) -> pd.DataFrame:
    """Of one aircraft's or engine's rows, drop each run of zeros that has take-offs on several days."""
    if readings is None or rows["cycles"].to_numpy().all():
        return rows
    rows, days = rows.sort_values("start"), np.unique(np.floor(readings))
    runs = rows.groupby((rows["cycles"] > 0).cumsum().where(rows["cycles"] == 0, -1))
    take_offs = np.searchsorted(days, runs["end"].transform("max")) - np.searchsorted(
        days, runs["start"].transform("min")
    )
    return rows[(rows["cycles"] > 0) | (take_offs < 3)]
