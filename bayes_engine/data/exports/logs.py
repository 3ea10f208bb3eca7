"""The logs of installations, shop visits and washes, and the sheet of parts, each as a frame with fixed columns."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from bayes_engine.common.headers import shared_currency, words
from bayes_engine.data import money
from bayes_engine.data.exports.cells import Cells, plain
from bayes_engine.data.exports.layouts import how_to_name
from bayes_engine.data.parts.layout import read_sheet
from bayes_engine.data.parts.sheet import Sheet
from bayes_engine.data.table import Role, one_spelling

COUNTERS = (
    "cycles_at_install",
    "cycles_at_removal",
    "hours_at_install",
    "hours_at_removal",
    "cycles_since_restoration",
)
INSTALLS, REMOVES = r"^(?:engine )?(?:inst|fit|on$|in$|i$)", r"^(?:engine )?(?:rem|rmv|off$|out$|r$)"
OFF_WING = {"spare", "spares", "store", "stores", "storage", "stock", "shop", "offwing", "warehouse", "unassigned"}
NO_REASONS = "(no column)"  # the reason of every removal in a table that has no column for it


def _by_event(cells: Cells) -> Cells:
    """Turn a log with a row for each installation and each removal into one with a row for each time on wing."""
    table, roles = cells.table, cells.table.roles
    date = roles.get("date") or roles.get("installed") or table.require("date", Role())
    said = pd.Series(table.text(roles["event"]), table.frame.index).str.lower()
    is_on, is_off = (said.str.contains(pattern) for pattern in (INSTALLS, REMOVES))
    table.refuse(is_on == is_off, roles["event"], "is neither an installation nor a removal. Correct it.")
    day = replace(cells, table=replace(table, roles={"date": date})).days("date")[0]
    log = pd.DataFrame({"engine": table.text(roles["engine"]), "day": day, "is_on": is_on}).sort_values(
        ["engine", "day", "is_on"]
    )
    follows_on = log.groupby("engine")["is_on"].shift(fill_value=False)
    lone = (~log["is_on"] & ~follows_on).reindex(table.frame.index)
    table.refuse(lone, roles["event"], "follows no installation of this engine. Add that, or leave the row out.")
    ends = pd.Series(log.index[~log["is_on"]], log.index[np.roll(~log["is_on"], -1)])
    frame, later = table.frame[is_on].astype(object), table.frame.astype(object).loc[ends].set_axis(ends.index)
    new = {"installed": date, "cycles_at_install": roles.get("cycles")}
    for role, column in (
        ("removed", date),
        ("cycles_at_removal", roles.get("cycles")),
        ("reason", roles.get("reason")),
    ):
        if column:
            frame[new.setdefault(role, f"{column} at the removal")] = later[column].reindex(frame.index, fill_value="")
    return replace(cells, table=replace(table, frame=frame, roles=roles | {k: v for k, v in new.items() if v}))


def installations(cells: Cells) -> pd.DataFrame:
    """A row for each time that an engine was on wing. Its end is infinite if it still is.

    A row that lists an engine as spare, in place of an aircraft, is not `on_wing`.
    """
    cells = _by_event(cells) if cells.has("event") and not cells.has("removed") else cells
    roles = cells.table.roles
    for role, other in (("cycles_at_install", "cycles"), ("rating", "model")):
        if role not in roles and other in roles:
            roles[role] = roles.pop(other)
    keys = cells.keys() | {"engine": cells.labels("engine", needed=True)}
    is_undated = cells.table.empty(roles["installed"]) if cells.has("installed") else False
    stores = [name for name in keys["aircraft"].categories if set(words(name)) & OFF_WING]
    is_off = keys["aircraft"].isin(stores) | ((keys["aircraft"] == "") & is_undated & cells.has("aircraft"))
    start, end = np.full((2, len(is_off)), np.nan)
    if not is_off.all():
        flying = replace(cells, table=replace(cells.table, frame=cells.table.frame[~is_off]))
        cells.table.require("installed", Role())
        start[~is_off], end[~is_off] = flying.days("installed", "removed")
    return cells.frame(
        **keys,
        on_wing=~is_off,
        rating=cells.labels("rating"),
        start=start,
        end=np.nan_to_num(end, nan=np.inf),
        reason=cells.labels("reason") if cells.has("reason") else NO_REASONS,
        **{role: cells.numbers(role) for role in COUNTERS},
    )


def visits(cells: Cells) -> pd.DataFrame:
    """A row for each shop visit. Its end is infinite if it is still open, and NaN if the table has no such dates."""
    start, end = cells.days("inducted", "released")
    if not cells.has("released"):
        text = (
            "No column gives the date of release, so an engine that has not been installed since is taken to be in "
            "the shop."
        )
        cells.table.warn(f"{text} {how_to_name('visits', 'released')}")
    amounts = dict.fromkeys(("cost", "parts_cost"), np.full(len(start), np.nan))
    currencies = {}
    for role in filter(cells.has, list(amounts)):
        with cells.problems.collecting(cells.kind):
            amounts[role], currencies[role] = money.amounts(cells.table, cells.table.roles[role], missing=True)
    return cells.frame(
        engine=cells.labels("engine", needed=True),
        start=start,
        end=np.nan_to_num(end, nan=np.inf) if cells.has("released") else end,
        workscope=cells.labels("workscope"),
        **amounts,
        currency=shared_currency({repr(cells.table.roles[role]): [own] for role, own in currencies.items()}) or "",
        reason=cells.labels("reason") if cells.has("reason") else NO_REASONS,
        cycles=cells.numbers("cycles"),
    )


def washes(cells: Cells) -> pd.DataFrame:
    """A row for each wash."""
    return cells.frame(**cells.keys(), day=cells.days("date")[0])


def parts(cells: Cells) -> Sheet:
    """The sheet of parts, whose limits must be in cycles."""
    table = cells.table
    table.frame = table.frame.assign(**{table.roles["engine"]: np.asarray(cells.labels("engine", needed=True))})
    table.roles = {{"engine": "unit"}.get(role, role.replace("_", " ")): column for role, column in table.roles.items()}
    sheet = read_sheet(table, time_unit="cycles", priced=False)
    spelt = {
        role: one_spelling(pd.Series(sheet.rows[role], dtype=object).map(cache(plain))) for role in ("part", "module")
    }
    return replace(sheet, rows={**sheet.rows, **spelt})
