"""From the log of simulated visits to a planner's tables."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np
import pandas as pd

from bayes_engine.decisions.lifecycle import arrays as at
from bayes_engine.decisions.lifecycle.arrays import Outcome
from bayes_engine.decisions.lifecycle.costs import YEAR, Costs
from bayes_engine.decisions.lifecycle.problem import Problem
from bayes_engine.decisions.lifecycle.scenarios import mean_and_error
from bayes_engine.numerics.arrays import Array

POINTS = {"10%": 0.1, "50%": 0.5, "90%": 0.9}
CAUSES = {
    "margin": (at.MARGIN,),
    "limit": (at.LIMIT,),
    "damage": (at.DAMAGE,),
    "early": (at.EARLY, at.LEASE),
    "return": (at.RETURN,),
}
NO_RESTORATION = "no restoration"
EXTRA_SPARES = 3  # beyond the most that are owned or often needed, for which the cost is still shown


def by_period(problem: Problem, outcome: Outcome) -> tuple[Array, Array]:
    """The visits and the spending in the money of the day, each as (scenario, period)."""
    log, edges = outcome.log, problem.setup.edges
    shape = len(outcome.totals), len(edges) - 1
    period = np.minimum(np.searchsorted(edges, log[:, at.DAY], "right") - 1, shape[1] - 1)
    cell = np.ravel_multi_index((log[:, at.SCENARIO].astype(int), period), shape)
    visits, spent = (
        np.bincount(cell, own, math.prod(shape)).reshape(shape)
        for own in (log[:, at.CAUSE] != at.UNDER_WAY, log[:, at.COST])
    )
    return visits, spent + outcome.leases[..., 1]


def budget(problem: Problem, outcome: Outcome) -> pd.DataFrame:
    """A row for each period."""
    columns = {}
    visits, spent = by_period(problem, outcome)
    for name, values in (("visits", visits), ("spending", spent), ("cumulative", spent.cumsum(axis=1))):
        columns[name] = values.mean(axis=0)
        columns |= {
            f"{name}_{label}": np.quantile(values, q, axis=0, method="inverted_cdf") for label, q in POINTS.items()
        }
    columns |= {"lease_days": outcome.leases[..., 0].mean(axis=0), "spending_mcse": mean_and_error(spent)[1]}
    return pd.DataFrame(columns | {"length": np.diff(problem.setup.edges)}, problem.periods)


def work_of(problem: Problem, engine: int, workscope: float, parts: float) -> tuple[str, tuple[str, ...]]:
    """The names of a workscope and of a set of parts."""
    names = tuple(name for place, name in enumerate(problem.parts[engine]["part"]) if int(parts) >> place & 1)
    return NO_RESTORATION if workscope == at.NONE else problem.workscopes[int(workscope)], names


def parts_in_words(frame: pd.DataFrame, names: tuple[str, ...]) -> str:
    """Name a module in place of its parts where several of them are changed."""
    texts: list[str] = []
    for module, own in frame.groupby("module", sort=False)["part"]:
        changed = [name for name in own if name in names]
        texts += (
            changed if len(changed) < 3 else [f"{'all ' * (len(changed) == len(own))}{len(changed)} {module} parts"]
        )
    return ", ".join(texts)


def _next_visit(problem: Problem, engine: int, rows: Array, size: int) -> dict[str, object]:
    """From the first visit in each of `size` scenarios that has one."""

    def points(column: int, shares: list[float]) -> Array:
        return np.quantile(np.append(rows[:, column], np.full(size - len(rows), np.inf)), shares, method="inverted_cdf")

    step = 0.5 / math.sqrt(size / 2)
    earliest, below, median, above, latest = points(at.DAY, [0.1, 0.5 - step, 0.5, 0.5 + step, 0.9])
    is_foreseen = rows[:, at.CAUSE] != at.RETURN
    rows[:, at.FORESEEN] = np.where(is_foreseen, rows[:, at.FORESEEN], rows[:, at.DAY])
    found: dict[str, object] = {
        "date": median,
        "earliest": earliest,
        "latest": latest,
        "book_by": points(at.FORESEEN, [0.1])[0],
    }
    found |= {"cycles": points(at.CYCLES, [0.5])[0], "chance": len(rows) / size}
    found |= {name: np.isin(rows[:, at.CAUSE], codes).sum() / size for name, codes in CAUSES.items()}
    scopes = Counter(rows[:, at.WORKSCOPE]).most_common(2) + [(at.NONE, 0)] * 2
    own = rows[rows[:, at.WORKSCOPE] == scopes[0][0]]
    parts = (Counter(own[:, at.PARTS]).most_common(1) or [(0, 0)])[0][0]
    own = own[own[:, at.PARTS] == parts]
    workscope, names = work_of(problem, engine, scopes[0][0], parts) if len(rows) else ("", ())
    return found | {
        "workscope": workscope,
        "parts": names,
        "chance_of_work": len(own) / max(len(rows), 1),
        "cost": own[:, at.COST].mean() if len(own) else math.nan,
        "mean_cost": rows[:, at.COST].mean() if len(rows) else math.nan,
        "date_mcse": (min(above, problem.setup.edges[-1]) - min(below, problem.setup.edges[-1])) / 2,
        "workscope_lead": (scopes[0][1] - scopes[1][1]) / math.sqrt(max(2 * (scopes[0][1] + scopes[1][1]), 1)),
    }


def next_visits(problem: Problem, outcome: Outcome, booking_days: float) -> pd.DataFrame:
    """A row for each engine that has a name, the soonest first."""
    log = outcome.log[(outcome.log[:, at.CAUSE] != at.UNDER_WAY) & (outcome.log[:, at.ENGINE] >= 0)]
    size = len(outcome.totals)
    keys, first = np.unique(log[:, at.ENGINE] * size + log[:, at.SCENARIO], return_index=True)
    each = np.split(log[first], np.searchsorted(keys, size * np.arange(1, len(problem.engines))))
    rows = [_next_visit(problem, engine, each[engine], size) for engine in range(problem.named)]
    frame = pd.DataFrame(rows, pd.Index(problem.engines[: problem.named], name="engine")).sort_values(
        ["date", "earliest"]
    )
    if problem.calendar is None:
        return frame.drop(columns=["date", "book_by"])[["cycles", *frame.columns.drop(["date", "book_by", "cycles"])]]
    frame["book_by"] = np.maximum(frame["book_by"] - booking_days, 0)
    return frame.assign(
        **{name: problem.dates(frame[name].to_numpy()) for name in ("date", "earliest", "latest", "book_by")}
    )


def spares(problem: Problem, outcome: Outcome, costs: Costs) -> pd.DataFrame:
    """Leases for each number of spares, with the engines going to the shop as they do under the plan."""
    setup = problem.setup
    days, worth = (outcome.busy / len(outcome.totals)).T
    owned = len(setup.age) - len(setup.usage)
    needed = int(np.searchsorted(days.cumsum(), 0.999 * days.sum()))
    counts = np.arange(max(owned, needed) + EXTRA_SPARES + 1 if setup.rotates else 0)
    short = np.maximum(np.arange(len(days)) - counts[:, None], 0)
    owning = counts * (costs.spare_per_year or 0.0) * worth.sum() / YEAR
    others = (outcome.costs - outcome.totals[:, at.LEASED_FOR]).mean()
    columns = {"lease_days": short @ days, "lease_cost": setup.lease * short @ worth, "owning_cost": owning}
    frame = pd.DataFrame(columns, pd.Index(counts, name="spares"))
    return frame.assign(expected_cost=others + frame["lease_cost"] + owning)
