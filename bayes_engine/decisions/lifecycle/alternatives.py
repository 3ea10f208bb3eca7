"""The choices for an engine that is in the shop today, each with its expected cost."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_engine.common.display import Result, listing, rounded
from bayes_engine.common.errors import DataError, suggest
from bayes_engine.common.notes import Note
from bayes_engine.data.events import NO_RESTORATION
from bayes_engine.data.table import as_text
from bayes_engine.decisions.lifecycle import arrays as at
from bayes_engine.decisions.lifecycle.arrays import Policy, Scenarios, Setup
from bayes_engine.decisions.lifecycle.costs import Costs, matched
from bayes_engine.decisions.lifecycle.policies import SEARCH, best_changes, with_own_programme
from bayes_engine.decisions.lifecycle.pool import Pool
from bayes_engine.decisions.lifecycle.problem import Problem
from bayes_engine.decisions.lifecycle.scenarios import mean_and_error
from bayes_engine.decisions.lifecycle.simulation import costs_under, fly_logged
from bayes_engine.decisions.lifecycle.visits import parts_in_words, work_of

MAX_SETS = 64  # of parts; with more, a module's parts are only changed all together
MAX_SCENARIOS = 4000
RUN_SCENARIOS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class VisitChoice(Result):
    """The result of `LifecyclePlan.decide`: the work for an engine that is in the shop today.

    Attributes
    ----------
    engine : str
        The engine.
    alternatives : pandas.DataFrame
        A row for each choice, the cheapest first. It has the ``workscope`` and the ``parts`` to add to the visit, the
        ``cost_now`` of that work, the engine's ``expected_cost``, and the ``extra`` over the cheapest with its
        ``mcse``. The expected cost runs to the engine's retirement, or else as far as the policy looks, and leaves out
        the visit itself and any restoration that is already under way. It has the rent that each later visit causes.
        ``thrown_away`` is the pro-rata price of the life that the old parts have left. ``next_run`` is the mean of the
        cycles until the next visit, and ``cost_per_cycle`` is the whole price of this visit for each of them.
    sheet : pandas.DataFrame
        A row for each part to change, with its ``module``, the ``number`` and ``serial`` of the old part if the sheet
        of parts has them, the ``life_left`` that is thrown away, its ``worth``, and the ``price`` of the new part.
    under_way : str
        The workscope of any restoration that is already under way.
    words : tuple of str
        Each row's parts, in short.
    costs : Costs
        The prices.
    warnings : tuple of Note
        The plan's warnings that bear on this engine.
    """

    engine: str
    alternatives: pd.DataFrame
    sheet: pd.DataFrame
    under_way: str
    words: tuple[str, ...]
    costs: Costs
    warnings: tuple[Note, ...] = ()

    title = "Work at this visit"

    @property
    def workscope(self) -> str:
        """The best workscope, or "no restoration"."""
        return self.alternatives["workscope"].iloc[0]

    @property
    def replace(self) -> tuple[str, ...]:
        """The parts to change."""
        return self.alternatives["parts"].iloc[0]

    def to_frame(self) -> pd.DataFrame:
        return self.alternatives.copy()

    def to_display(self) -> pd.DataFrame:
        rows = self.alternatives.assign(parts=[text or "none" for text in self.words]).head(12)
        amounts = {name: rows[name].map(self.costs.money) for name in rows.columns[2:].drop("next_run")}
        scopes = rows["workscope"].mask(rows["workscope"] == NO_RESTORATION, self.under_way or NO_RESTORATION)
        return rows.assign(**amounts, workscope=scopes, next_run=rows["next_run"].round()).drop(columns="expected_cost")

    def tables(self) -> dict[str, pd.DataFrame]:
        amounts = {name: self.sheet[name].map(self.costs.money) for name in ("worth", "price")}
        return {"Parts to change": self.sheet.assign(**amounts)}

    def sentence(self) -> str:
        rows, money = self.alternatives, self.costs.money

        def work(place: int) -> str:
            scope = f"{self.under_way} as it stands" if self.under_way else rows["workscope"][place]
            return f"{scope}, changing {self.words[place] or 'no part'}"

        text = f"For {self.engine} the best work to add is {work(0)}, which costs {money(rows['cost_now'][0])} now."
        if self.workscope == NO_RESTORATION and not self.replace:
            text = f"For {self.engine} it is best to add no work{f' to the {self.under_way}' * bool(self.under_way)}."
        if self.replace:
            text += f" The parts that come out have life worth {money(rows['thrown_away'][0])}."
        if (run := rows["next_run"][0]) > 0:
            text += f" The next run averages {rounded(run)} cycles, at {money(rows['cost_per_cycle'][0])} each."
        if len(rows) == 1:
            return text
        if not rows["extra"][1]:
            return f"{text} With {work(1)}, the expected cost is the same."
        close = ", which is within Monte Carlo error" * bool(rows["extra"][1] < 2 * rows["mcse"][1])
        return f"{text} The next best is {work(1)}, at {money(rows['extra'][1])} more in expected cost{close}."


def _sets_of_parts(problem: Problem, engine: int, goal: float, forced: int) -> list[int]:
    """In each module, the parts that expire first, up to any of those that expire before the end."""
    left, module = problem.setup.left[engine], problem.setup.module[engine]
    each = []
    for own in (np.flatnonzero((module == one) & (left < goal)) for one in np.unique(module)):
        each.append([0, *(sum(1 << int(part) for part in own[left[own] <= life]) for life in np.unique(left[own]))])
    if math.prod(map(len, each)) > MAX_SETS:
        each = [own[:1] + own[1:][-1:] for own in each]
    if math.prod(map(len, each)) > MAX_SETS:
        each = [[0, *itertools.accumulate(1 << int(part) for part in np.argsort(left) if left[part] < goal)]]
    due = sum(1 << int(part) for part in np.flatnonzero(left <= 0))
    return list(dict.fromkeys(sum(choice) | forced | due for choice in itertools.product(*each)))


def _forced(frame: pd.DataFrame, change: Sequence[str]) -> int:
    given = [] if change is None else [as_text(name) for name in np.ravel(change).tolist()]
    names = matched("change", given, list(dict.fromkeys([*frame["part"], *frame["module"]])), "part").values()
    return sum(1 << place for place, pair in enumerate(zip(frame["part"], frame["module"])) if set(pair) & set(names))


def engine_meant(pools: Sequence[Pool], name: str | None) -> tuple[Pool, str]:
    """The engine to decide on, which may be left out if there is no doubt, and its pool."""
    owners = {one: pool for pool in pools for one in pool.brief.forecast.engines}
    candidates = [one for pool in pools for one in pool.brief.forecast.in_shop] or list(owners)
    if name is None and len(candidates) > 1:
        raise DataError(f"Say which engine is in the shop: {listing(candidates)}.")
    if (name := candidates[0] if name is None else as_text(name)) not in owners:
        raise DataError(f"The plan has no engine {name!r}. {suggest(name, owners)}")
    return owners[name], name


def _alone(pool: Pool, engine: int) -> Setup:
    """The one engine, in the shop today, and then in a position of its own at the pace that it has in the fleet.

    The price of each later visit takes in the rent that it would cause.
    """
    setup, is_it = pool.problem.far, np.arange(len(pool.problem.engines)) == engine
    stop = min(setup.leaves[engine], setup.edges[-1])
    usage = max(pool.chosen.horizons[engine], 1.0) / float(setup.flown_by(stop))
    return setup._replace(
        position=np.where(is_it, 0, at.ABSENT),
        arrives=np.where(is_it, 0.0, np.inf),
        under_way=np.where(is_it, max(setup.under_way[engine], at.NONE), at.BY_POLICY),
        entry_fee=0 * setup.entry_fee,
        visit=setup.visit + pool.chosen.lease,
        pays_under_way=False,
        rotates=False,
        usage=np.array([usage]),
        ends=setup.leaves[[engine]],
        stops=np.array([stop]),
    )


def _next_run(setup: Setup, futures: Scenarios, policy: Policy, engine: int) -> float:
    """The mean of the cycles until the engine's next visit, or until it leaves."""
    outcome = fly_logged(setup, futures.part(slice(RUN_SCENARIOS)), policy, 0, None, False)
    later, cycles = outcome.log[outcome.log[:, at.CAUSE] != at.UNDER_WAY], outcome.flown[:, engine].copy()
    np.minimum.at(cycles, later[:, at.SCENARIO].astype(int), later[:, at.CYCLES])
    return float(cycles.mean())


def _sheet(frame: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    own = frame[frame["part"].isin(names)].set_index("part")
    left = own["limit"] - own["age"]
    known = own[[name for name in ("module", "number", "serial") if name in own]]
    return known.assign(life_left=left, worth=own["cost"] * left / own["limit"], price=own["cost"])


def decide(pool: Pool, name: str, change: Sequence[str]) -> VisitChoice:
    """Fly the one engine through each choice, and then under the best of a few policies.

    The plan's own policy may be poor in the states that it never reaches, so it is not the only one.
    """
    problem, chosen, futures = pool.problem, pool.chosen, pool.futures.part(slice(MAX_SCENARIOS))
    engine = problem.engines.index(name)
    setup, frame, horizon = _alone(pool, engine), problem.parts[engine], max(chosen.horizons[engine], 1.0)
    done, forced = setup.under_way[engine], _forced(frame, change)
    later = [with_own_programme(problem, pool.lives, futures, chosen, engine), chosen.policy]
    by_policy = fly_logged(setup, futures.part(slice(2)), later[0], 0, None, False).log[0]
    sets = [
        int(by_policy[at.PARTS]) | forced,
        *_sets_of_parts(problem, engine, horizon + setup.part_life[engine], forced),
    ]
    kinds = range(0 if name in problem.spent else at.NONE, len(setup.work) if done == at.NONE else 0)
    fixed = max(problem.setup.entry_fee[engine], problem.setup.visit) + (setup.work[done] if done >= 0 else 0.0)
    rows, each = [], []
    for kind, parts in itertools.product(kinds, dict.fromkeys(sets)):
        changes = [parts, *(best_changes(problem, engine, horizon, parts) if chosen.method == SEARCH else ())]
        script = np.tile(np.array([(kind, own) for own in changes], np.int64), (len(setup.age), 1, 1))
        scripted = [own._replace(script=script) for own in later]
        costs, policy = min(
            ((costs_under(setup, futures, own), own) for own in scripted), key=lambda pair: pair[0].mean()
        )
        changed = [part for part in range(len(frame)) if parts >> part & 1]
        opened = setup.opens[max(kind, done)] if max(kind, done) >= 0 else 0
        fees = sum(setup.access[module] for module in set(setup.module[engine, changed]) if not opened >> module & 1)
        now = fees + setup.price[engine, changed].sum() + (setup.work[kind] if kind != at.NONE else 0.0)
        wasted = setup.price[engine, changed] @ (setup.left[engine, changed] / setup.limit[engine, changed])
        run = _next_run(setup, futures, policy, engine) if np.isfinite(costs).all() else math.nan
        rows.append(
            (*work_of(problem, engine, kind, parts), now, costs.mean(), wasted, run, (fixed + now) / (run or math.nan))
        )
        each.append(costs)
    names = ["workscope", "parts", "cost_now", "expected_cost", "thrown_away", "next_run", "cost_per_cycle"]
    table = pd.DataFrame(rows, columns=names)
    scale = table["expected_cost"].abs().max() or 1.0
    order = np.lexsort((table["cost_now"], (table["expected_cost"] / scale).round(9)))  # of equals, the least work
    extra = np.column_stack(each) - each[order[0]][:, None]
    table["extra"], table["mcse"] = mean_and_error(np.where(np.abs(extra) < 1e-9 * scale, 0.0, extra))
    table = table.iloc[order].reset_index(drop=True)
    words = tuple(parts_in_words(frame, own) for own in table["parts"])
    scope = problem.workscopes[done] if done >= 0 else ""
    return VisitChoice(name, table, _sheet(frame, table["parts"][0]), scope, words, pool.brief.costs)
