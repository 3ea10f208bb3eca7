"""The sheets of a priced plan, with the columns, the headers and the number formats that a planner reads."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.decisions.lifecycle import WHY, LifecyclePlan, work

Columns: TypeAlias = Mapping[str, tuple[str, str]]  # a header and a number format for each
Sheet: TypeAlias = tuple[pd.DataFrame, dict[str, str]]
TEXT, WHOLE, TENTHS, SHARE, MONEY = "General", "#,##0", "0.0", "0%", "money"
WHO = {"engine": ("Engine", TEXT), "visit": ("Visit", TEXT), "type": ("Type", TEXT)}
WHO |= {"aircraft": ("Aircraft today", TEXT), "status": ("Status", TEXT)}
WHEN = {"date": ("Likely removal", TEXT), "earliest": ("Earliest (10%)", TEXT), "latest": ("Latest (90%)", TEXT)}
BOOKING = {"book_by": ("Book a slot by", TEXT), "booking": ("Note on booking", TEXT)}
VISITS = {
    **WHO,
    **WHEN,
    "cycles": ("Cycles from today", WHOLE),
    "workscope": ("Likeliest workscope", TEXT),
    "parts": ("Parts to change", TEXT),
    "cost": ("Cost of that work", MONEY),
    "chance_of_work": ("Chance of that work", SHARE),
    "chance": ("Chance by the horizon", SHARE),
}
NEXT = {
    **VISITS,
    "must_by": ("Off wing at the latest by", TEXT),
    **BOOKING,
    **{name: (f"Cause: {words}", SHARE) for name, words in WHY.items()},
}
BUDGET = {
    "year": ("Year", TEXT),
    "up_to": ("Up to", WHOLE),
    "visits": ("Shop visits", TENTHS),
    **{name: (name.capitalize(), MONEY) for name in ("restorations", "parts", "unscheduled", "leases")},
    "other": ("Other planned work", MONEY),
    "spending": ("Spending", MONEY),
    **{f"spending_{point}": (f"Spending ({point})", MONEY) for point in ("10%", "50%", "90%")},
    "cumulative": ("Running total", MONEY),
    **{f"cumulative_{point}": (f"Running total ({point})", MONEY) for point in ("10%", "90%")},
    "lease_days": ("Lease days", WHOLE),
}
EXTRA = {"extra": ("Change in expected cost", MONEY)}
SPARES = {"type": ("Type", TEXT), "spares": ("Spares owned", TEXT), "lease_days": ("Lease days", WHOLE)}
SPARES |= {"lease_cost": ("Discounted rent", MONEY), "owning_cost": ("Discounted cost of owning", MONEY), **EXTRA}
POLICIES = {"policy": ("Policy", TEXT), "expected_cost": ("Expected cost", MONEY), **EXTRA}
POLICIES |= {"mcse": ("Its Monte Carlo error", MONEY)}
CASES = {
    "case": ("Case", TEXT),
    "spending": ("Spending", MONEY),
    "change": ("Change in spending", MONEY),
    "mcse": ("Monte Carlo error of that", MONEY),
    **EXTRA,
    "extra_mcse": ("Its Monte Carlo error", MONEY),
    "visits": ("Shop visits", TENTHS),
    "lease_days": ("Lease days", WHOLE),
}
ENGINES = {
    **WHO,
    "action": ("What to do", TEXT),
    **WHEN,
    **BOOKING,
    "why": ("Cause", TEXT),
    "cost": ("Cost", TEXT),
    "evidence": ("Review", TEXT),
    "overrules": ("Other decisions", TEXT),
    "warnings": ("Warnings", TEXT),
}


def plain(frame: pd.DataFrame, columns: Columns, currency: str | None = None, money: str = WHOLE) -> Sheet:
    """Those of the `columns` that the table has and fills, under their headers, and the format of each."""
    frame = frame.reset_index().replace([np.inf, -np.inf], np.nan)
    names = [name for name in columns if name in frame and not (frame[name].astype(str) == "").all()]
    headers = [columns[name][0] + f", {currency}" * bool(currency and columns[name][1] == MONEY) for name in names]
    formats = [money if columns[name][1] == MONEY else columns[name][1] for name in names]
    return frame[names].set_axis(headers, axis=1), dict(zip(headers, formats))


def sheets_of(plan: LifecyclePlan) -> dict[str, Sheet]:
    """By title. The first has none, and takes the plan's own name."""
    unused = [name for name in WHY if not plan.next_visits[name].any()]
    first, every = (
        own.assign(
            parts=[
                work(plan.pools, name, row)[1] for name, (_, row) in zip(own.index.get_level_values(0), own.iterrows())
            ]
        )
        for own in (plan.next_visits.drop(columns=unused), plan.visits)
    )
    found = {"": (first, NEXT), "all visits": (every, VISITS)}
    found |= {"budget": (plan.budget, BUDGET)}
    if plan.by_type:
        each = pd.concat({kind: own.budget for kind, own in plan.by_type.items()}, names=["type"])
        found["budget by type"] = each, {"type": WHO["type"], **BUDGET}
    found |= {"what if": (plan.what_if().cases, CASES)} if plan.cases else {}
    found |= {"drivers": (plan.drivers.cases, CASES), "spares": (plan.spares, SPARES)}
    found |= {"comparison": (plan.comparison, POLICIES)}
    money = WHOLE if plan.budget["spending"].sum() >= 10_000 else "#,##0.000"
    return {title: plain(*pair, plan.costs.currency, money) for title, pair in found.items()}
