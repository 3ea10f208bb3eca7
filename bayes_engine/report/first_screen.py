"""The engines' rows and their timeline, as the template takes them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from bayes_engine.common.display import counted, exact, listing, percent
from bayes_engine.decisions.base import KEEP_FLYING
from bayes_engine.decisions.lifecycle import LifecyclePlan, PlanChanges
from bayes_engine.report.engines import EnginePlan

MAX_BARS = 40
LATELY = 120  # days


class Row(NamedTuple):
    """An engine's row as text. `warnings` are those about this engine and not the whole fleet."""

    engine: str
    action: str
    date: str
    time: str
    why: str
    overrules: str
    risk: str
    evidence: str
    is_urgent: bool
    warnings: tuple[str, ...]
    range: str = ""
    book_by: str = ""
    cost: str = ""
    booking: str = ""
    whereabouts: tuple[str, ...] = ()


class Mark(NamedTuple):
    """A `label` at a `place`, in percent of the timeline's width, with any range from `low` to `high` about it."""

    label: str
    place: float
    engine: str = ""
    low: float | None = None
    high: float | None = None


def _day(date: pd.Timestamp) -> str:
    return "" if pd.isna(date) else f"{date.day} {date:%b %Y}"


def _own_warnings(plan: EnginePlan, engine: str) -> tuple[str, ...]:
    """What holds for every engine is said once, below the rows."""
    everyone = set(plan.rows.index) if len(plan.rows) > 1 else {None}
    own = (note for note in plan.warnings if engine in note.units and not everyone <= set(note.units))
    return tuple(dict.fromkeys(note.in_a_row for note in own))


def _range(row: pd.Series) -> str:
    if pd.isna(row.get("earliest")):
        return ""
    if pd.isna(row["latest"]):
        return f"from {row['earliest']:%b %Y}"
    return " to ".join(dict.fromkeys(f"{row[end]:%b %Y}" for end in ("earliest", "latest")))


def _book_by(row: pd.Series, today: pd.Timestamp | None) -> str:
    return "" if pd.isna(day := row.get("book_by")) else "now" if day == today else _day(day)


def rows(plan: EnginePlan) -> list[Row]:
    """Most urgent first."""
    found = []
    for engine, row in plan.rows.iterrows():
        time = "" if math.isinf(row["time"]) else f"{exact(row['time'])} {row['time_unit'] or ''}".strip()
        time = "now" if row["time"] == 0 else time
        risk = "" if math.isnan(row["risk"]) else percent(row["risk"])
        texts = row["action"], _day(row["date"]), time, row["why"], row["overrules"], risk, row["evidence"]
        where = tuple(
            filter(None, (row.get("type"), ", ".join(filter(None, (row.get("aircraft"), row.get("status"))))))
        )
        priced = _range(row), _book_by(row, plan.today), row.get("cost", ""), row.get("booking", ""), where
        found.append(Row(str(engine), *texts, row["time"] == 0, _own_warnings(plan, str(engine)), *priced))
    return found


def _by_date(due: pd.DataFrame, today: pd.Timestamp) -> tuple[list[Mark], list[Mark]]:
    days = (due["date"] - today).dt.days.clip(lower=0)
    low, high = ((due[name] - today).dt.days if name in due else days * np.nan for name in ("earliest", "latest"))
    span = max(np.fmax(days, high).max() * 1.02, 45)
    high = high.fillna(span)
    months = pd.date_range(today, today + pd.DateOffset(days=int(span)), freq="MS")
    step = next((step for step in (1, 2, 3, 6) if len(months) <= 6 * step), 12 * math.ceil(len(months) / 72))
    ticks = [month for month in months if (12 * month.year + month.month - 1) % step == 0]
    return (
        [
            Mark(
                _day(date),
                100 * days[name] / span,
                str(name),
                *(100 * own[name] / span for own in (low, high) if pd.notna(low[name])),
            )
            for name, date in due["date"].items()
        ],
        [Mark(f"{month:%b %Y}", 100 * (month - today).days / span) for month in ticks],
    )


def _by_time(due: pd.DataFrame) -> tuple[list[Mark], list[Mark]]:
    span = 1.02 * due["time"].max()
    ticks = [float(tick) for tick in MaxNLocator(5).tick_values(0, span) if 0 < tick < span]
    labels = [f"{exact(time)} {unit or ''}".strip() for time, unit in zip(due["time"], due["time_unit"])]
    return (
        [Mark(label, 100 * time / span, str(engine)) for label, (engine, time) in zip(labels, due["time"].items())],
        [Mark(exact(tick), 100 * tick / span) for tick in ticks],
    )


def timeline(plan: EnginePlan) -> tuple[list[Mark], list[Mark]]:
    """A bar for each engine that has something due, and the axis's ticks; none where there is nothing to compare."""
    due = plan.rows[np.isfinite(plan.rows["time"].astype(float)) & (plan.rows["action"] != KEEP_FLYING)].head(MAX_BARS)
    if len(due) < 2 or not due["time"].any():
        return [], []
    if plan.today is not None and due["date"].notna().all():
        return _by_date(due, plan.today)
    return _by_time(due) if due["time_unit"].nunique() < 2 else ([], [])


def needs_a_look(plan: LifecyclePlan, changes: Sequence[PlanChanges]) -> list[str]:
    """The margins that have stepped, since an earlier plan or else lately, and the engines that are short of notice."""
    calendar, table, steps = plan.calendar(), plan.next_visits, plan.steps
    if calendar is None:
        return []
    texts = [
        f"Engine {name}'s margin {'rose' if size > 0 else 'fell'} by {abs(size):.0f} degrees around {_day(date)}, with "
        "no wash or visit to explain it."
        for name, date, size in steps.itertuples(index=False)
        if (calendar.today - date).days < LATELY
        or any((own.changes.query("what == 'margin'")["of"] == name).any() for own in changes)
    ]
    late = table.index[(table["book_by"] == calendar.today) & table["date"].notna()]
    return texts + [f"Book a slot now for {listing(late, 10)}."] * bool(len(late))


def budget(plan: LifecyclePlan) -> tuple[list[Mark], list[Mark]]:
    """For each period, the median spending with its 10% and 90% points; and the axis's ticks."""
    table, money = plan.budget, plan.costs.money
    if not (span := 1.02 * table["spending_90%"].max()):
        return [], []
    bars = []
    for period, row in table.iterrows():
        low, median, high = (100 * row[f"spending_{point}"] / span for point in ("10%", "50%", "90%"))
        label = f"{money(row['spending_50%'])}, {counted(int(row['visits_50%']), 'visit')}"
        bars.append(
            Mark(label, median, str(period) if table.index.name == "year" else f"to {exact(period)}", low, high)
        )
    ticks = [float(tick) for tick in MaxNLocator(5).tick_values(0, span) if 0 < tick < 0.9 * span]
    return bars, [Mark(money(tick, tick / 10), 100 * tick / span) for tick in ticks]
