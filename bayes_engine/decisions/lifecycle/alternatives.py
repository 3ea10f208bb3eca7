"""The choices for an engine that is in the shop today, each with its cost to the horizon."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_engine.common.display import Result, listing
from bayes_engine.common.errors import DataError, suggest
from bayes_engine.common.notes import Note
from bayes_engine.data.table import as_text
from bayes_engine.decisions.lifecycle import arrays as at
from bayes_engine.decisions.lifecycle.arrays import Scenarios
from bayes_engine.decisions.lifecycle.costs import Costs, matched
from bayes_engine.decisions.lifecycle.policies import SEARCH, Chosen, best_changes, with_own_programme
from bayes_engine.decisions.lifecycle.problem import Lives, Problem
from bayes_engine.decisions.lifecycle.scenarios import mean_and_error
from bayes_engine.decisions.lifecycle.simulation import costs_under, fly_logged
from bayes_engine.decisions.lifecycle.summaries import NO_RESTORATION, parts_in_words, work_of

MAX_SETS = 64  # of parts; with more, a module's parts are only changed all together
MAX_SCENARIOS = 4000


@dataclass(frozen=True, eq=False, repr=False)
class VisitChoice(Result):
    """The result of `LifecyclePlan.decide`: the work for an engine that is in the shop today.

    Attributes
    ----------
    engine : str
        The engine.
    alternatives : pandas.DataFrame
        A row for each choice, the cheapest first. It has the ``workscope``, the ``parts`` to change, the ``cost_now``
        of that work, the engine's ``expected_cost`` to the horizon, and the ``extra`` over the cheapest with its
        ``mcse``. The visit itself, any restoration that is already under way, and leases are left out.
    words : tuple of str
        Each row's parts, in short.
    costs : Costs
        The prices.
    warnings : tuple of Note
        The plan's warnings that bear on this engine.
    """

    engine: str
    alternatives: pd.DataFrame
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
        amounts = {
            name: self.alternatives[name].map(self.costs.money)
            for name in ("cost_now", "expected_cost", "extra", "mcse")
        }
        return self.alternatives.assign(parts=[text or "none" for text in self.words], **amounts).head(12)

    def sentence(self) -> str:
        rows, money = self.alternatives, self.costs.money

        def work(place: int) -> str:
            return f"{rows['workscope'][place]}, changing {self.words[place] or 'no part'}"

        text = f"For {self.engine} the best work to add is {work(0)}, which costs {money(rows['cost_now'][0])} now."
        if self.workscope == NO_RESTORATION and not self.replace:
            text = f"For {self.engine} it is best to add no work."
        if len(rows) == 1:
            return text
        if not rows["extra"][1]:
            return f"{text} With {work(1)}, the cost up to the horizon is the same."
        close = ", which is within Monte Carlo error" * bool(rows["extra"][1] < 2 * rows["mcse"][1])
        return f"{text} The next best is {work(1)}, at {money(rows['extra'][1])} more up to the horizon{close}."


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


def decide(
    problem: Problem,
    lives: Lives,
    futures: Scenarios,
    chosen: Chosen,
    costs: Costs,
    name: str | None,
    change: Sequence[str],
) -> VisitChoice:
    """Fly the one engine through each choice, and then under the best of a few policies.

    The plan's own policy may be poor in the states that it never reaches, so it is not the only one.
    """
    setup, names = problem.setup, problem.engines[: problem.named]
    candidates = [one for one, work in zip(names, setup.under_way) if work != at.BY_POLICY] or list(names)
    if name is None and len(candidates) > 1:
        raise DataError(f"Say which engine is in the shop: {listing(candidates)}.")
    if (name := candidates[0] if name is None else as_text(name)) not in names:
        raise DataError(f"The plan has no engine {name!r}. {suggest(name, names)}")
    engine, horizon, is_it = (
        names.index(name),
        max(chosen.horizons[names.index(name)], 1.0),
        np.array(problem.engines) == name,
    )
    done = max(setup.under_way[engine], at.NONE)
    alone = setup._replace(
        position=np.where(is_it, 0, at.ABSENT),
        under_way=np.where(is_it, done, at.BY_POLICY),
        rotates=False,
        usage=np.array([horizon / setup.leaves[engine]]),
        ends=setup.leaves[[engine]],
    )
    futures = futures.part(slice(MAX_SCENARIOS))
    forced, frame = _forced(problem.parts[engine], change), problem.parts[engine]
    later = [with_own_programme(setup, lives, futures, chosen, engine), chosen.policy]
    by_policy = fly_logged(alone, futures.part(slice(2)), later[0], 0, None, False).log[0]
    sets = dict.fromkeys(
        [int(by_policy[at.PARTS]) | forced, *_sets_of_parts(problem, engine, horizon + setup.part_life[engine], forced)]
    )
    rows, each = [], []
    for kind, parts in itertools.product(range(at.NONE, len(setup.work) if done == at.NONE else 0), sets):
        changes = [parts, *(best_changes(problem, engine, horizon, parts) if chosen.method == SEARCH else ())]
        script = np.tile(np.array([(kind, own) for own in changes], np.int64), (len(setup.age), 1, 1))
        each.append(min((costs_under(alone, futures, own._replace(script=script)) for own in later), key=np.mean))
        changed = [part for part in range(len(frame)) if parts >> part & 1]
        opened = setup.opens[max(kind, done)] if max(kind, done) >= 0 else 0
        fees = sum(setup.access[module] for module in set(setup.module[engine, changed]) if not opened >> module & 1)
        now = fees + setup.price[engine, changed].sum() + (setup.work[kind] if kind != at.NONE else 0.0)
        rows.append((*work_of(problem, engine, kind, parts), now, each[-1].mean()))
    table = pd.DataFrame(rows, columns=["workscope", "parts", "cost_now", "expected_cost"])
    scale = table["expected_cost"].abs().max() or 1.0
    order = np.lexsort((table["cost_now"], (table["expected_cost"] / scale).round(9)))  # of equals, the least work
    extra = np.column_stack(each) - each[order[0]][:, None]
    table["extra"], table["mcse"] = mean_and_error(np.where(np.abs(extra) < 1e-9 * scale, 0.0, extra))
    table = table.iloc[order].reset_index(drop=True)
    return VisitChoice(name, table, tuple(parts_in_words(frame, own) for own in table["parts"]), costs)
