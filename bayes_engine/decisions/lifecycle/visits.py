"""From the log of simulated visits to each engine's visits, with their dates and their likeliest work."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_engine.data.events import BOOKED, DELIVERY, DIRECTIVE, NO_RESTORATION
from bayes_engine.data.exports.movements import ON_WING
from bayes_engine.decisions.lifecycle import arrays as at
from bayes_engine.decisions.lifecycle.pool import REVIEW_SCENARIOS, Pool
from bayes_engine.decisions.lifecycle.problem import Problem
from bayes_engine.decisions.lifecycle.simulation import fly_logged
from bayes_engine.numerics.arrays import Array

CAUSES = {
    "margin": (at.MARGIN,),
    "limit": (at.LIMIT,),
    "damage": (at.DAMAGE,),
    "early": (at.EARLY, at.LEASE),
    "return": (at.RETURN,),
    "booked": (at.BOOKED,),
    "directive": (at.DIRECTIVE,),
}
PARKED = "no visit; it waits to leave"
ON_ORDER = "on order"
DATES = ["date", "earliest", "latest"]
STATES = ["type", "aircraft", "status"]


def work_of(problem: Problem, engine: int, workscope: float, parts: float) -> tuple[str, tuple[str, ...]]:
    """The names of a workscope and of a set of parts."""
    names = tuple(name for place, name in enumerate(problem.parts[engine]["part"].tolist()) if int(parts) >> place & 1)
    return {at.NONE: NO_RESTORATION, at.PARKED: PARKED}.get(int(workscope)) or problem.workscopes[int(workscope)], names


def parts_in_words(frame: pd.DataFrame, names: tuple[str, ...]) -> str:
    """Name a module in place of its parts where several of them are changed."""
    texts: list[str] = []
    for module, own in frame.groupby("module", sort=False)["part"] if names else ():
        changed = [name for name in own if name in names]
        texts += (
            changed if len(changed) < 3 else [f"{'all ' * (len(changed) == len(own))}{len(changed)} {module} parts"]
        )
    return ", ".join(texts)


def _visit(problem: Problem, engine: int, rows: Array, size: int) -> dict[str, object]:
    """From one visit of an engine in each of `size` scenarios that has it."""

    def points(values: Array, shares: list[float]) -> Array:
        return np.quantile(np.append(values, np.full(size - len(rows), np.inf)), shares, method="inverted_cdf")

    step, end = 0.5 / math.sqrt(size / 2), problem.setup.edges[-1]
    earliest, below, median, above, latest = points(rows[:, at.DAY], [0.1, 0.5 - step, 0.5, 0.5 + step, 0.9])
    foreseen = np.where(rows[:, at.CAUSE] == at.RETURN, rows[:, at.DAY], rows[:, at.FORESEEN])
    foreseen = np.where((rows[:, at.WORKSCOPE] == at.PARKED) | (foreseen > end), np.inf, foreseen)
    found: dict[str, object] = dict(zip(DATES, (median, earliest, latest)))
    found |= {"book_by": points(foreseen, [0.1])[0], "cycles": points(rows[:, at.CYCLES], [0.5])[0]}
    found |= {"chance": len(rows) / size}
    found |= {name: np.isin(rows[:, at.CAUSE], codes).sum() / size for name, codes in CAUSES.items()}
    scopes = Counter(rows[:, at.WORKSCOPE].tolist()).most_common(2) + [(at.NONE, 0)] * 2
    own = rows[rows[:, at.WORKSCOPE] == scopes[0][0]]
    parts = (Counter(own[:, at.PARTS].tolist()).most_common(1) or [(0, 0)])[0][0]
    own = own[own[:, at.PARTS] == parts]
    workscope, names = work_of(problem, engine, scopes[0][0], parts) if len(rows) else ("", ())
    return found | {
        "workscope": workscope,
        "parts": names,
        "chance_of_work": len(own) / max(len(rows), 1),
        "cost": own[:, at.COST].mean() if len(own) else math.nan,
        "mean_cost": rows[:, at.COST].mean() if len(rows) else math.nan,
        "date_mcse": (min(above, end) - min(below, end)) / 2,
        "workscope_lead": (scopes[0][1] - scopes[1][1]) / math.sqrt(max(2 * (scopes[0][1] + scopes[1][1]), 1)),
    }


def numbered(pool: Pool) -> Iterator[tuple[int, Array, Array]]:
    """Each engine that has a name, its rows of the log, and their numbers. A visit that is under way is number 0."""
    problem, log = pool.problem, pool.outcome.log
    log = log[np.argsort(log[:, at.ENGINE], kind="stable")]
    cuts = np.searchsorted(log[:, at.ENGINE], np.arange(len(problem.engines) + 1))
    for engine in (place for place, name in enumerate(problem.engines) if name not in problem.counted):
        rows = log[cuts[engine] : cuts[engine + 1]]
        order = np.arange(len(rows)) - np.searchsorted(rows[:, at.SCENARIO], rows[:, at.SCENARIO])
        yield engine, rows, order + (problem.setup.under_way[engine] == at.BY_POLICY)


def _states(pool: Pool) -> pd.DataFrame:
    """Each engine's type, aircraft and status; the days until it must be off wing; and those until a booked slot."""
    problem, states, calendar = pool.problem, pool.brief.today.states, pool.problem.calendar
    found = states[STATES].assign(must_by=np.inf, slot=np.inf)
    for one in (one for one in problem.events if one.event == DELIVERY):
        found.loc[one.engine] = one.type, one.aircraft, ON_ORDER, np.inf, np.inf
    if calendar is None:
        return found
    setup = problem.setup
    for place, name in enumerate(states.index):
        if states["status"].iloc[place] == ON_WING:
            cycles = min(setup.left[place].min(initial=np.inf), setup.due[place, :, at.DUE_CYCLES].min(initial=np.inf))
            by_flying = calendar.pace.safe_days(cycles / setup.usage[setup.position[place]])
            found.loc[name, "must_by"] = max(min(by_flying, setup.expires[place].min(initial=np.inf)), 0)
    for one in (one for one in problem.events if one.event in (BOOKED, DIRECTIVE) and pd.notna(one.date)):
        column = "slot" if one.event == BOOKED else "must_by"
        found.loc[one.engine, column] = min(found.loc[one.engine, column], (one.date - calendar.today).days)
    return found


def _booking(row: pd.Series, notice: float) -> str:
    """Why no slot is to be booked before an engine's range of dates begins, if that is so."""
    if row["slot"] < np.inf:
        return "already booked" + ", but it may come off sooner" * bool(row["date"] < row["slot"] - 1)
    if row["workscope"] == PARKED and row["earliest"] < np.inf:
        return "it leaves with no visit"
    if row["book_by"] < 0:
        return f"under {notice:g} days' notice is left"
    return "an earlier date would be damage" if row["book_by"] > row["earliest"] else ""


def _dated(frame: pd.DataFrame, problem: Problem) -> pd.DataFrame:
    names = [name for name in (*DATES, "book_by", "must_by") if name in frame]
    if problem.calendar is not None:
        return frame.assign(**{name: problem.dates(frame[name].to_numpy(float)) for name in names})
    return frame.drop(columns=[name for name in names if name not in DATES[1:]])


def _without_unknown_states(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.drop(columns=[name for name in STATES[:2] if (frame[name] == "").all()])


def _next_of(pool: Pool) -> pd.DataFrame:
    """No date is later than the day by which the engine must be off wing, if the flying is high."""
    names = pool.problem.engines
    rows = {names[j]: _visit(pool.problem, j, own[order == 1], pool.size) for j, own, order in numbered(pool)}
    frame = pd.DataFrame.from_dict(rows, "index").join(_states(pool))
    for name in (*DATES, "book_by"):
        frame[name] = frame[name].mask(np.isfinite(frame[name]), np.minimum(frame[name], frame["must_by"]))
    return frame


def _with_later_slots(pool: Pool, notice: float) -> pd.DataFrame:
    """A removal just beyond the horizon of a fleet that flies on has its slot booked before it."""
    frame, problem = _next_of(pool), pool.problem
    if problem.calendar is None or problem.setup.retires or np.isfinite(frame["book_by"]).all():
        return frame
    setup, futures = problem.setup.up_to(problem.setup.edges[-1] + notice), pool.futures.part(slice(REVIEW_SCENARIOS))
    outcome = fly_logged(setup, futures, pool.chosen.policy, 0, None, False)
    later = _next_of(replace(pool, problem=replace(problem, setup=setup), futures=futures, outcome=outcome))
    return frame.assign(book_by=frame["book_by"].where(np.isfinite(frame["book_by"]), later["book_by"]))


def next_visits(pools: Sequence[Pool], booking_days: float) -> pd.DataFrame:
    """A row for each engine that has a name, the soonest first."""
    frame = pd.concat(_with_later_slots(pool, booking_days) for pool in pools)
    frame = frame.rename_axis("engine").sort_values(["date", "earliest", "book_by"])
    frame["book_by"] = (frame["book_by"] - booking_days).mask(np.isfinite(frame["slot"]), np.inf)
    if pools[0].problem.calendar is None:
        frame = frame[["cycles", *frame.columns.drop("cycles")]]
    else:
        frame["booking"] = [_booking(row, booking_days) for _, row in frame.iterrows()]
    frame = frame.assign(book_by=frame["book_by"].clip(lower=0)).drop(columns="slot")
    return _without_unknown_states(_dated(frame, pools[0].problem))


def all_visits(pools: Sequence[Pool]) -> pd.DataFrame:
    """A row for each visit that is likelier than not to come before the horizon, in order of date."""
    rows = []
    for pool in pools:
        states = _states(pool)
        for engine, own, order in numbered(pool):
            state = states.loc[pool.problem.engines[engine]]
            for number in np.flatnonzero(2 * np.bincount(order) >= pool.size).tolist():
                found = _visit(pool.problem, engine, own[order == number], pool.size)
                if number == 1:
                    found |= {
                        name: np.minimum(found[name], state["must_by"]) for name in DATES if found[name] != np.inf
                    }
                rows.append({"engine": state.name, "visit": number, **state[STATES], **found})
    names = ["engine", "visit", *STATES, *DATES, "cycles", "chance", "workscope", "parts", "chance_of_work", "cost"]
    frame = pd.DataFrame(rows, columns=names).sort_values(["date", "engine", "visit"]).set_index(["engine", "visit"])
    return _without_unknown_states(_dated(frame, pools[0].problem)).drop(columns="status")
