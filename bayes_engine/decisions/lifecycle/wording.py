"""A priced plan's figures in words, as they are printed."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.common.display import counted, exact, listing, rounded, sentences
from bayes_engine.common.notes import Note
from bayes_engine.data.events import NO_RESTORATION
from bayes_engine.decisions.base import KEEP_FLYING, Instruction
from bayes_engine.decisions.lifecycle import budgets, visits
from bayes_engine.decisions.lifecycle.costs import Costs
from bayes_engine.decisions.lifecycle.pool import Pool

BUILD_GOAL, ONLY_DUE = "best build goal", "only what is due"
POINT, FORESIGHT = "point estimates", "perfect foresight"
WHY = {
    "margin": "EGT margin",
    "limit": "a part's limit",
    "damage": "damage",
    "early": "early by choice",
    "return": "lease return",
    "booked": "booked slot",
    "directive": "directive",
}
ACTIONS = {NO_RESTORATION: "Shop visit with no restoration", visits.PARKED: "Remove it, and keep it until it leaves"}


class Figures(NamedTuple):
    """Those of a plan's fields that its sentence gives."""

    expected_cost: float
    mcse: float
    present_value: float
    life_used: float
    cost_per_cycle: float
    cost_per_hour: float
    lease_days: float


def assumed(pools: Sequence[Pool]) -> tuple[str, ...]:
    """What holds for only some of the types begins with their names."""
    whose: dict[str, list[str]] = {}
    for pool in pools:
        for text in dict.fromkeys(pool.problem.assumed):
            whose.setdefault(text, []).append(pool.brief.type)
    return tuple(text if len(kinds) == len(pools) else f"{listing(kinds)}: {text}" for text, kinds in whose.items())


def warnings_of(pool: Pool, is_one_of_several: bool) -> Iterator[Note]:
    """The warnings of a pool's forecast. One about all its engines names their type."""
    forecast = pool.brief.forecast
    of_records = {note for _, note in forecast.notes}
    for note in forecast.warnings:
        is_general = is_one_of_several and not note.units and note not in of_records
        yield (
            Note(f"{pool.brief.type}: {note}", note.kind, (), note.source, rejects=note.rejects) if is_general else note
        )


def best_spares(pools: Sequence[Pool]) -> dict[str, int]:
    """For each type whose spares have a price."""
    priced = (pool for pool in pools if pool.brief.costs.spare_per_year is not None and pool.problem.setup.rotates)
    return {pool.brief.type: int(budgets.spares(pool, 0.0)["extra"].idxmin()) for pool in priced}


def work(pools: Sequence[Pool], engine: str, row: pd.Series) -> tuple[str, str]:
    """The workscope and the parts in an engine's `row` of visits."""
    problem = next(pool.problem for pool in pools if engine in pool.problem.engines)
    scope = ACTIONS.get(row["workscope"], row["workscope"])
    return scope[:1].upper() + scope[1:], visits.parts_in_words(
        problem.parts[problem.engines.index(engine)], row["parts"]
    )


def instructions(pools: Sequence[Pool], table: pd.DataFrame, costs: Costs) -> Iterator[Instruction]:
    """One for each row of the next visits."""
    for engine, row in table.iterrows():
        scope, parts = work(pools, str(engine), row)
        causes = row[list(WHY)].astype(float).sort_values(ascending=False)
        why = ", ".join(f"{WHY[name]} {share:.0%}" for name, share in causes.items() if share >= 0.05)
        action = KEEP_FLYING if math.isinf(row["cycles"]) else scope + f": change {parts}" * bool(parts)
        more = {name: row[name] for name in (*visits.DATES, "book_by", "booking") if "date" in row}
        more |= {name: row[name] for name in visits.STATES if name in row}
        cost = "" if action == KEEP_FLYING else costs.money(row["cost"])
        time, unit = float(np.floor(row["cycles"] + 1e-6)), pools[0].problem.time_unit
        yield Instruction(str(engine), action, time, unit, why, row["damage"], cost=cost, **more)


def next_visits(pools: Sequence[Pool], table: pd.DataFrame, costs: Costs) -> pd.DataFrame:
    """The columns that a planner reads."""
    states = [name for name in visits.STATES if name in table and (table[name].nunique() > 1)]
    hidden = ["chance", "chance_of_work", "mean_cost", "date_mcse", "workscope_lead", "must_by", *visits.STATES]
    hidden += [name for name in (*WHY, "booking") if name in table and not table[name].astype(bool).any()]
    frame = table[[*states, *table.columns.drop(hidden, errors="ignore")]]
    shares = {name: frame[name].map("{:.0%}".format) for name in WHY if name in frame}
    parts = [work(pools, str(engine), row)[1] or "none" for engine, row in table.iterrows()]
    cycles = {
        name: np.floor(frame[name] + 1e-6) for name in ("cycles", "earliest", "latest") if frame[name].dtype == float
    }
    return frame.assign(**shares, **cycles, parts=parts, cost=frame["cost"].map(costs.money))


def budget(rows: pd.DataFrame, costs: Costs) -> pd.DataFrame:
    """For each period, the visits and the spending with their ranges."""
    counts = rows[["visits_10%", "visits_50%", "visits_90%"]].to_numpy()
    columns = {
        "visits": [f"{median:.0f} ({low:.0f} to {high:.0f})" for low, median, high in counts],
        **{f"spending {label}": rows[f"spending_{label}"].map(costs.money) for label in budgets.POINTS},
        "mean spending": rows["spending"].map(costs.money),
    }
    columns |= {"lease days": rows["lease_days"].map("{:,.0f}".format)} if rows["lease_days"].any() else {}
    return pd.DataFrame(columns, rows.index)


def with_total(amounts: pd.DataFrame) -> pd.DataFrame:
    """With a last column and a last row that add the others up."""
    amounts = amounts.assign(total=amounts.sum(axis=1))
    labels = [str(one) if amounts.index.name == "year" else exact(one) for one in amounts.index]
    return pd.DataFrame(
        [*amounts.to_numpy(), amounts.sum().to_numpy()],
        pd.Index([*labels, "all"], name=amounts.index.name),
        amounts.columns,
    )


def lines(rows: pd.DataFrame, costs: Costs) -> pd.DataFrame:
    """For each period, the mean spending of each kind."""
    return with_total(rows[[name for name in budgets.LINES if rows[name].any()]]).map(costs.money)


def comparison(rows: pd.DataFrame, costs: Costs) -> pd.DataFrame:
    """What each other policy would add to the plan's expected cost."""
    names = {"extra": "extra expected cost", "mcse": "Monte Carlo error"}
    return rows.iloc[1:][list(names)].map(costs.money).rename(columns=names)


def spares(rows: pd.DataFrame, costs: Costs) -> pd.DataFrame:
    """What each number of spares would add to the plan's expected cost."""
    names = {"lease_cost": "rent", "owning_cost": "cost of owning", "extra": "extra expected cost"}
    shown = rows[list(names)].map(costs.money).rename(columns=names)
    shown.insert(0, "lease days", rows["lease_days"].map("{:,.0f}".format))
    if rows.index.nlevels > 1:
        return shown.set_axis(pd.Index([f"{kind}: {count}" for kind, count in rows.index], name="spares"))
    return shown


def _span(pool: Pool) -> str:
    span, problem = pool.brief.span, pool.problem
    if span.horizon is None:
        return (
            f"Up to {problem.dates([problem.setup.edges[-1]])[0]:%Y-%m-%d}"
            + ", when the fleet retires" * problem.setup.retires
        )
    return f"Over {exact(span.horizon)} {problem.time_unit or 'cycles'}" + " to retirement" * problem.setup.retires


def _spares_in_words(counts: dict[str, int]) -> str:
    return " and ".join(counted(count, f"{kind} spare".strip()) for kind, count in counts.items())


def sentence(pools: Sequence[Pool], figures: Figures, table: pd.DataFrame, costs: Costs) -> str:
    """The spending, the expected cost and the leases."""
    money, total, unit = costs.money, table.iloc[-1], (pools[0].problem.time_unit or "cycles").removesuffix("s")
    rate = f"{money(figures.cost_per_cycle)} for each engine {unit}"
    rate += f" and {money(figures.cost_per_hour)} for each flight hour" * (
        figures.cost_per_hour > 0 and unit == "cycle"
    )
    net = f"The expected cost is {money(figures.expected_cost, figures.mcse)}"
    if figures.life_used:
        change = (
            "plus {} of engine life that is used up"
            if figures.life_used > 0
            else "less {} of engine life that is gained"
        )
        net += f": {money(figures.present_value)} of {'discounted ' * bool(costs.discount_rate)}spending, "
        net += change.format(money(abs(figures.life_used)))
    else:
        net = f"{net}, discounted" * bool(costs.discount_rate)
    rotating = [pool for pool in pools if pool.problem.setup.rotates and pool.problem.calendar]
    owned, best = _spares_in_words({pool.brief.type: pool.problem.owned for pool in rotating}), best_spares(pools)
    leases = f"engines are leased for about {rounded(figures.lease_days, digits=2)} days in all"
    return sentences(
        f"{_span(pools[0])}, expect {rounded(table['visits'].sum(), digits=2)} shop visits and spending of "
        f"{money(total['cumulative'])} (80% interval {money(total['cumulative_10%'])} to "
        f"{money(total['cumulative_90%'])}). That is {rate}.",
        net and f"{net}.",
        owned and f"With {owned}, {leases if figures.lease_days else 'no engine needs to be leased'}.",
        f"Owning {_spares_in_words(best)} costs least." * bool(best),
    )
