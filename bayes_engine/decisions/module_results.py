"""A module plan or policy, and the planner's questions to it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_engine.decisions import module_search
from bayes_engine.decisions.base import Decision
from bayes_engine.decisions.module_phase import rounding_cost, rounding_notes
from bayes_engine.decisions.module_risk import Programme
from bayes_engine.decisions.module_search import Option
from bayes_engine.decisions.module_stack import RULES, Plan, Stack, tidy
from bayes_engine.display import Result, apart, exact, figure, likely, listing
from bayes_engine.errors import DataError, number, suggest, within_limit
from bayes_engine.life import Life
from bayes_engine.numerics.weighted import Array


def visit_table(stack: Stack, plan: Plan, horizon: float) -> pd.DataFrame:
    """A plan as time, parts and undiscounted cost."""
    rows = [
        (min(time, horizon), tuple(stack.names[p] for p in parts), stack.visit_cost + stack.work_cost(parts))
        for time, parts in plan
    ]
    return pd.DataFrame(rows, columns=["time", "parts", "cost"]).astype({"time": float, "cost": float})


def _from_now(stack: Stack, time: float, left: Array, failed: tuple[int, ...] = ()) -> Stack:
    """The stack as it stands at `time`, with this much life left on each part."""
    dues = tuple(0.0 if part in failed else tidy(due) for part, due in enumerate(left))
    return replace(stack, dues=dues, horizon=tidy(stack.horizon - time), end=tidy(stack.end - time))


@dataclass(frozen=True, eq=False, repr=False)
class Workscope(Result):
    """What to `replace` now, the `expected_cost` from now to the horizon, and each of the `alternatives`."""

    replace: tuple[str, ...]
    expected_cost: float
    alternatives: pd.DataFrame
    warnings: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        return self.alternatives.copy()

    def sentence(self) -> str:
        text = (
            f"Change {listing(self.replace, 30) or 'nothing'}; the cost from now on is "
            f"{figure(self.expected_cost, digits=4)}."
        )
        if len(self.alternatives) > 1:
            second = self.alternatives.iloc[1]
            extra = f"{figure(second['extra_cost'])} more" if second["extra_cost"] else "the same"
            text += f" The next best, changing {listing(second['parts'], 30) or 'nothing'}, costs {extra}."
        return text


@dataclass(frozen=True, eq=False, repr=False)
class ModulePlan(Decision):
    """The cheapest plan: its `expected_cost`, its `visits`, and a `comparison` with the rules of thumb.

    `gap` is how much cheaper any plan could be; it is 0 unless the time limit stopped the search.
    `rounding_cost` is what rounding to whole phases adds to the cheapest plan, if nothing fails.
    """

    expected_cost: float
    visits: pd.DataFrame
    gap: float
    comparison: pd.DataFrame
    stack: Stack
    phase: float | None
    rounding_cost: float = field(default=0.0, kw_only=True)
    unrounded: Stack | None = field(default=None, kw_only=True)

    @property
    def time_unit(self) -> str | None:
        return super().time_unit or self.inputs["parts"].time_unit

    def _numbers(self, names: Any) -> tuple[int, ...]:
        known = dict(zip(self.stack.module_names, self.stack.modules)) | {
            name: (p,) for p, name in enumerate(self.stack.names)
        }
        frame = self.inputs["parts"].frame
        known = {part: known[module] for part, module in zip(frame["part"], frame["module"])} | known  # merged parts
        names = [names] if isinstance(names, str) else [str(name) for name in names]
        for name in names:
            if name not in known:
                raise DataError(f"There is no part or module {name!r}. {suggest(name, known)}")
        return tuple(sorted({part for name in names for part in known[name]}))

    def cost_of(self, plan: Any) -> float:
        """What a plan costs if nothing fails: a rule's name, a table like `visits`, or (time, parts or modules)
        pairs."""
        if isinstance(plan, str):
            if plan not in RULES:
                raise DataError(f"There is no rule {plan!r}. {suggest(plan, RULES)}")
            return self.stack.cost(self.stack.rule(RULES[plan]))
        pairs = (
            zip(plan["time"], plan["parts"])
            if isinstance(plan, pd.DataFrame)
            else plan.items()
            if isinstance(plan, Mapping)
            else plan
        )
        last = self.inputs["horizon"]
        return self.stack.cost(
            [
                (self.stack.horizon if t == last else number("A visit's time", t), self._numbers(names))
                for t, names in pairs
            ]
        )

    def decide(self, time: float, ages: Any, failed: Iterable[str] | str = (), *, in_shop: bool = True) -> Workscope:
        """What to change at `time`, given each part's or module's age; `failed` ones must go.

        With `in_shop` the visit is paid for whatever is changed. Without it, changing nothing means flying on.
        """
        stack, broken = self.stack, self._numbers(failed or ())
        if number("time", time, least=0) > stack.horizon:
            raise DataError(f"time={time} is past the horizon.")
        left = self._left(ages, broken)
        rows, notes = [], self.warnings
        if self.phase:  # both on the safe side
            exactly = _from_now(self.unrounded or stack, min(time, self.inputs["horizon"]), left, broken)
            left = np.minimum(np.floor(left / self.phase + 1e-9) * self.phase, stack.limits)
            time = math.floor(time / self.phase + 1e-9) * self.phase
            rounding = rounding_cost(_from_now(stack, time, left, broken), exactly, self.inputs["time_limit"])
            about_the_plan = rounding_notes(self.rounding_cost, self.phase)
            notes = (*(text for text in notes if text not in about_the_plan), *rounding_notes(rounding, self.phase))
        for parts, total, proven in self._alternatives(time, left, broken):
            visit = stack.visit_cost * (in_shop or bool(parts))
            rows.append((tuple(stack.names[p] for p in parts), visit + stack.work_cost(parts), visit + total))
            notes += ("The time limit stopped the search; some alternatives may be cheaper than shown.",) * (not proven)
        rows.sort(key=lambda row: (round(row[2], 10), len(row[0])))
        frame = pd.DataFrame(rows, columns=["parts", "cost_now", "expected_cost"])
        extra = frame["expected_cost"] - rows[0][2]
        frame["extra_cost"] = extra.where(extra > 1e-10 * max(abs(rows[0][2]), 1), 0.0)  # a tie, but for rounding
        return Workscope(rows[0][0], rows[0][2], frame, tuple(dict.fromkeys(notes)))

    def _left(self, ages: Any, failed: tuple[int, ...]) -> Array:
        """The life left on each of the stack's items, from the ages of the table's own parts or modules."""
        frame, lives = self.inputs["parts"].frame, self.inputs["lives"] or {}
        if not isinstance(ages, Mapping | pd.Series):
            if len(ages) != len(frame):
                raise DataError(f"ages must hold one age for each of: {listing(frame['part'], 30)}.")
            ages = dict(zip(frame["part"], ages))
        given, left = (
            {str(name): number("An age", age, least=0) for name, age in ages.items()},
            np.array((self.unrounded or self.stack).limits),
        )
        self._numbers(list(given))
        for part, module, limit in zip(frame["part"], frame["module"], frame["limit"]):
            (item,), age = self._numbers(part)[:1], given.get(part, given.get(module))
            if age is None and item not in failed:
                raise DataError(f"ages lacks {part}.")
            left[item] = min(left[item], min(limit, lives[module].limit if module in lives else limit) - (age or 0))
        return np.maximum(left, 0)

    def _alternatives(self, time: float, left: Array, failed: tuple[int, ...]) -> Iterable[tuple]:
        """For each set of modules that could be opened: the best parts, and the cost from now without this visit."""
        stack = self.stack
        within_limit("modules", len(stack.modules), 10, "Each set of modules is an alternative; group them.")
        stack = _from_now(stack, time, left)
        each = []
        for m, own in enumerate(stack.modules):
            dues = tuple(stack.dues[p] for p in own)
            choices = list(stack.choices(m, dues, 0.0, failed))
            if not any(parts for _, _, parts in choices):  # nothing here needs changing; show what it would cost anyway
                choices += stack.choices(m, dues, 0.0, own)
            sides = (
                [Option(after, cost, ((0.0, parts),)) for after, cost, parts in choices if bool(parts) == side]
                for side in (False, True)
            )
            each.append([options for options in sides if options])
        for starts in itertools.product(*each):
            found = module_search.solve(stack, self.inputs["time_limit"] / math.prod(map(len, each)), list(starts))
            if found.cost == math.inf:
                raise DataError("The time limit stopped the search before it found a plan. Raise time_limit.")
            yield next((parts for at, parts in found.plan if at == 0), ()), found.cost, found.bound >= found.cost

    def headline(self) -> tuple[str, float]:
        return "the cost", self.expected_cost

    def _schedule(self) -> str:
        if self.visits.empty:
            return "no visit is needed"
        first, count = self.visits.iloc[0], len(self.visits)
        return (
            f"plan {count} visit{'s' * (count > 1)}, the first at {self.span(exact(first['time']))} to change "
            f"{listing(first['parts'])}"
        )

    def sentence(self) -> str:
        rules = self.comparison["expected_cost"][list(RULES)]
        ours, theirs = apart(self.expected_cost, rules.min(), 4)
        rule = f"the best rule of thumb ({rules.idxmin()})"
        contrast = f"the same as for {rule}" if ours == theirs else f"against {theirs} for {rule}"
        return f"Over the horizon, {self._schedule()}. The cost is {ours}, {contrast}."

    def confidence(self) -> str:
        proof = (
            f"No plan can be more than {figure(self.gap)} cheaper" if self.gap else "This plan is proven the cheapest"
        )
        if self.rounding_cost:
            proof += " with visits at whole phases"
        return f"{proof}, provided that every part lasts to its limit."

    def to_frame(self) -> pd.DataFrame:
        return self.visits.copy()


@dataclass(frozen=True, eq=False, repr=False)
class ModulePolicy(ModulePlan):
    """A policy for modules that can fail. `visits` is what it does if none fails, and `decide` what it does otherwise.

    Attributes
    ----------
    expected_cost, mcse : the mean over posterior draws of the policy's exact cost, and its Monte Carlo error.
    planning_cost : the programme's own value, for which each new module's life is a fresh draw from the predictive.
    costs : each policy's cost under equally likely draws; `comparison` sums them up.
    evpi : what knowing the parameters would save.
    """

    planning_cost: float
    mcse: float
    evpi: float
    costs: pd.DataFrame
    programme: Programme
    chances: list[Array]

    @property
    def warnings(self) -> tuple[str, ...]:
        """What is wrong with each module's fit, or with the policy itself."""
        lives = self.inputs["lives"]
        return (*(f"Module {name}: {text}" for name, life in lives.items() for text in life.warnings), *self.notes)

    @cached_property
    def _values(self) -> list[Array]:
        return self.programme.values(self.chances)

    def _alternatives(self, time: float, left: Array, failed: tuple[int, ...]) -> Iterable[tuple]:
        programme = self.programme
        after, ages = (
            self._values[round(time / programme.phase)],
            programme.limits - np.rint(left / programme.phase).astype(int),
        )
        for parts in map(programme.parts, range(2 ** len(ages))):
            value = after[tuple(0 if p in parts else age for p, age in enumerate(ages))]
            if set(failed) <= set(parts) and np.isfinite(value):
                yield parts, self.stack.work_cost(parts) + float(value), True

    def redo(self, change: Callable[[Life], Life]) -> Any:
        return super(ModulePolicy, replace(self, inputs=self.inputs | {"draws": 1})).redo(change)

    def headline(self) -> tuple[str, float]:
        return "the policy's planning cost", self.planning_cost

    def sentence(self) -> str:
        cost = figure(self.expected_cost, self.mcse)
        return " ".join(
            [f"If nothing fails, {self._schedule()}. With failures, the expected cost is {cost}.", *self.assumed]
        )

    def confidence(self) -> str:
        ours, rules = self.comparison.loc["this policy"], self.comparison.loc[list(RULES)]
        rival = rules["expected_cost"].idxmin()
        chance = likely(rules["chance_ours_is_cheaper"][rival])
        low, high = apart(ours["5%"], ours["95%"])
        spread = f"lies between {low} and {high}" if low != high else f"is {low}"
        return (
            f"Its expected cost {spread} with 90% probability. It beats the best "
            f"rule of thumb ({rival}) with probability {chance}. Knowing the parameters would save "
            f"{figure(self.evpi, digits=2)}."
        )

    def versus(self, point: ModulePolicy) -> str:
        true = self.comparison["expected_cost"].get("point-estimate policy", math.nan)
        promised, real = apart(point.expected_cost, true)
        return (
            f"Point estimates would have promised a cost of {promised}. Over the posterior their policy costs {real}."
        )
