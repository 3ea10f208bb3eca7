"""What has moved between two plans, beyond Monte Carlo error and by enough to matter."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.common.display import Result, counted, exact
from bayes_engine.common.errors import DataError
from bayes_engine.common.files import PathLike, as_path
from bayes_engine.data.table import read_bytes

CLEAR = 4.0  # standard errors; a plan has hundreds of figures, and at 3 one of them would move by chance in most months
# A move matters from so many days, or from this share of the time ahead or of a period's budget.
MONTH, SHARE = 30, 0.1
COLUMNS = ("what", "of", "earlier", "now", "change")


class Figures(NamedTuple):
    """What two plans are compared by: their `next_visits`, their `budget`, and the `steps` in their margins."""

    next_visits: pd.DataFrame
    budget: pd.DataFrame
    steps: pd.DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class PlanChanges(Result):
    """The result of `LifecyclePlan.changes_since`.

    Attributes
    ----------
    changes : pandas.DataFrame
        A row for each move. ``what`` is "margin", "engine", "date", "cycles", "workscope", "parts" or "budget", and
        ``of`` is the engine or the year. The ``earlier`` value, that ``now`` and the ``change`` are text. A "margin" is
        one that has stepped since the earlier plan, with no wash or visit to explain it. Those come first.
    """

    changes: pd.DataFrame

    title = "Changes since the last plan"

    def __len__(self) -> int:
        return len(self.changes)

    def to_frame(self) -> pd.DataFrame:
        return self.changes.copy()

    def sentence(self) -> str:
        if self.changes.empty:
            return "No date, workscope or budget has moved by enough to matter."
        engines, years = (
            self.changes["of"][(self.changes["what"] == "budget") == kind].nunique() for kind in (False, True)
        )
        of_engines = (
            f"The plan has changed for {counted(engines, 'engine')}." if engines else "No engine's plan has moved."
        )
        return of_engines + f" The budget has changed for {counted(years, 'period')}." * bool(years)


def read_earlier(path: PathLike) -> Figures:
    """The figures of the one priced plan in a results.json."""
    path = as_path(path)
    path = path / "results.json" if path.is_dir() else path
    try:
        (plan,) = (one for one in json.loads(read_bytes(path))["decisions"].values() if one["kind"] == "LifecyclePlan")
        visits, budget = pd.DataFrame(plan["table"]).set_index("engine"), pd.DataFrame(plan["budget"])
        visits = visits.assign(parts=visits["parts"].map(tuple), cycles=visits["cycles"].astype(float))
        visits = visits.assign(date=pd.to_datetime(visits["date"])) if "date" in visits else visits
        steps = pd.DataFrame(plan.get("steps", []), columns=["engine", "date", "size"])
        return Figures(visits, budget.set_index(budget.columns[0]), steps.assign(date=pd.to_datetime(steps["date"])))
    except DataError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise DataError(f"{path} is not the results.json of a run with one priced plan.") from None


def _when(value: pd.Timestamp | float) -> str:
    if pd.isna(value) or value == math.inf:
        return "after the horizon"
    return f"{value:%Y-%m-%d}" if isinstance(value, pd.Timestamp) else exact(round(value))


def _horizon(budget: pd.DataFrame, today: pd.Timestamp) -> pd.Timestamp | float:
    """The day on which a budget ends, or its cycles if it has no calendar."""
    if budget.index.name != "year":
        return float(budget.index[-1])
    start = pd.Timestamp(int(budget.index[-1]), 1, 1) if len(budget) > 1 else today
    return start + pd.Timedelta(days=budget["length"].iloc[-1])


def _of_engine(
    name: str, old: pd.Series, new: pd.Series, today: pd.Timestamp, ends: Sequence[pd.Timestamp | float]
) -> Iterator[tuple[str, ...]]:
    what = "date" if "date" in old and "date" in new else "cycles"
    before, after = _when(old[what]), _when(new[what])
    is_open = [pd.isna(row[what]) or row[what] == math.inf for row in (old, new)]
    if any(is_open):
        known, end = (new[what], ends[0]) if is_open[0] else (old[what], ends[1])
        is_beyond = isinstance(known, pd.Timestamp) == isinstance(end, pd.Timestamp) and known >= end
        if before != after and abs(new["chance"] - old["chance"]) > 0.1 and not is_beyond:
            yield what, name, before, after, ""
        return
    move, unit = ((new[what] - old[what]).days, "days") if what == "date" else (new[what] - old[what], "cycles")
    ahead = min(old["cycles"], new["cycles"]) if what == "cycles" else (min(old[what], new[what]) - today).days
    least = max(SHARE * ahead, min(MONTH, ahead / 4) * (what == "date"))
    if abs(move) > max(CLEAR * math.hypot(old["date_mcse"], new["date_mcse"]) + 1, least):
        yield what, name, before, after, f"{abs(move):,.0f} {unit} {'later' if move > 0 else 'earlier'}"
    if old["workscope"] != new["workscope"]:
        if (old["workscope_lead"] + new["workscope_lead"]) / math.sqrt(2) > CLEAR:
            yield "workscope", name, old["workscope"], new["workscope"], ""
    elif set(old["parts"]) != set(new["parts"]) and (old["chance_of_work"] + new["chance_of_work"]) / 2 > 0.55:
        yield "parts", name, *(", ".join(row["parts"]) or "none" for row in (old, new)), ""


def _new_steps(earlier: pd.DataFrame, now: pd.DataFrame) -> Iterator[tuple[str, ...]]:
    """More readings can move the date of a step a little."""
    for name, date, size in now.itertuples(index=False):
        if not any(abs((date - old).days) <= MONTH for old in earlier["date"][earlier["engine"] == name]):
            yield (
                "margin",
                name,
                "",
                "",
                f"{'rose' if size > 0 else 'fell'} by {abs(size):.0f} degrees around {date:%Y-%m-%d}",
            )


def compare(earlier: Figures, now: Figures, today: pd.Timestamp, money: Callable[[float], str]) -> PlanChanges:
    """List the steps in the margins, the moves of each engine, and then those of the budget."""
    rows, ends = list(_new_steps(earlier.steps, now.steps)), [_horizon(own.budget, today) for own in (earlier, now)]
    for name in dict.fromkeys([*now.next_visits.index, *earlier.next_visits.index]):
        known = [name in own.next_visits.index for own in (earlier, now)]
        if all(known):
            rows += _of_engine(name, earlier.next_visits.loc[name], now.next_visits.loc[name], today, ends)
        else:
            rows.append(("engine", name, *("in the fleet" if is_in else "not in the fleet" for is_in in known), ""))
    periods = now.budget.index.intersection(earlier.budget.index)
    if not now.budget.index.name == earlier.budget.index.name == "year" and not now.budget.index.equals(
        earlier.budget.index
    ):
        totals = (money(own.budget["spending"].sum()) for own in (earlier, now))
        rows.append(("budget", "all", *totals, "the horizons differ, so the periods cannot be compared"))
        periods = periods[:0]
    for period in periods:
        old, new = earlier.budget.loc[period], now.budget.loc[period]
        move = new["spending"] - old["spending"]
        least = SHARE * max(old["spending"], new["spending"], now.budget["spending"].mean())
        if abs(move) > max(CLEAR * np.hypot(old["spending_mcse"], new["spending_mcse"]), least):
            change = f"{money(abs(move))} {'more' if move > 0 else 'less'}"
            if old["length"] != new["length"]:
                change += f", as it now covers {new['length']:.0f} days and not {old['length']:.0f}"
            rows.append(("budget", f"{period:g}", money(old["spending"]), money(new["spending"]), change))
    return PlanChanges(pd.DataFrame(rows, columns=COLUMNS))
