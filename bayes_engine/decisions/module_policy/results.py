"""A module plan or policy, and the planner's questions to it."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.common.display import apart, counted, exact, likely, listing, rounded
from bayes_engine.common.errors import DataError, FitWarning, number, suggest, within_limit
from bayes_engine.common.notes import Kind, Note
from bayes_engine.decisions.base import SAMPLES_HIDE_PARAMETERS, Decision, Regret
from bayes_engine.decisions.calendar import Calendar, checked
from bayes_engine.decisions.module_policy import search
from bayes_engine.decisions.module_policy.programme import Programme
from bayes_engine.decisions.module_policy.rounding import rounding_cost, rounding_notes
from bayes_engine.decisions.module_policy.search import Option
from bayes_engine.decisions.module_policy.stack import RULES_OF_THUMB, Plan, Stack, tidy
from bayes_engine.decisions.module_policy.workscope import Alternative, Workscope, ranked
from bayes_engine.inference.changes import Value
from bayes_engine.life import Life, PerUnit
from bayes_engine.numerics.arrays import Array

Names: TypeAlias = str | Iterable[str]


def visit_table(stack: Stack, plan: Plan, horizon: float) -> pd.DataFrame:
    """A plan as time, parts and undiscounted cost."""
    columns = {
        "time": pd.Series([min(time, horizon) for time, _ in plan], dtype=float),
        "parts": pd.Series([tuple(stack.names[part] for part in parts) for _, parts in plan], dtype=object),
        "cost": pd.Series([stack.visit_cost + stack.work_cost(parts) for _, parts in plan], dtype=float),
    }
    return pd.DataFrame(columns)


def _from_now(stack: Stack, time: float, left: Array, failed: tuple[int, ...] = ()) -> Stack:
    """The stack as it stands at `time`, with this much life left on each part."""
    dues = tuple(0.0 if part in failed else tidy(due) for part, due in enumerate(left))
    return replace(stack, dues=dues, horizon=tidy(stack.horizon - time), end=tidy(stack.end - time))


@dataclass(frozen=True, eq=False, repr=False)
class ModulePlan(Decision):
    """The result of `module_policy` when every part lasts to its limit: the cheapest plan.

    Attributes
    ----------
    expected_cost : float
        The plan's total cost over the horizon, discounted and less any credit for unused life.
    visits : pandas.DataFrame
        A row for each visit, with its ``time`` from now, the ``parts`` that are changed, and its undiscounted ``cost``,
        which includes the visit and the access. `to_frame` returns this table.
    gap : float
        A proven bound on how much cheaper any plan could be. It is 0 unless the time limit stopped the search.
    comparison : pandas.DataFrame
        The ``expected_cost`` of this plan and of three rules of thumb. At each visit that a limit forces, "each module
        alone" changes only the modules that are due, "two together" changes at least the two that are due first, and
        "all together" changes them all.
    stack : object
        The parts over the horizon, as the solver takes them. Its type is internal.
    phase : float or None
        The time step to which the plan is rounded, if any.
    rounding_cost : float
        What rounding to that step adds to the cheapest plan, if nothing fails.
    unrounded : object or None
        The same as `stack`, before rounding.
    """

    expected_cost: float
    visits: pd.DataFrame
    gap: float
    comparison: pd.DataFrame
    stack: Stack
    phase: float | None
    rounding_cost: float = field(default=0.0, kw_only=True)
    unrounded: Stack | None = field(default=None, kw_only=True)

    title: ClassVar = "Module plan"
    assumes: ClassVar = "Every part lasts to its limit, and costs and limits do not change over the horizon."

    @property
    def time_unit(self) -> str | None:
        return super().time_unit or self.inputs["parts"].time_unit

    def _numbers(self, names: Names) -> tuple[int, ...]:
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

    def cost_of(self, plan: str | pd.DataFrame | Mapping[float, Names] | Iterable[tuple[float, Names]]) -> float:
        """Compute what another plan costs if nothing fails.

        Parameters
        ----------
        plan : str, DataFrame, mapping or list of pairs
            The name of a rule of thumb, a table like `visits`, or the parts or modules to change by the time of each
            visit.

        Returns
        -------
        float
            Its total cost, on the same terms as `expected_cost`.

        Raises
        ------
        DataError
            If the plan flies a part past its limit.
        """
        if isinstance(plan, str):
            if plan not in RULES_OF_THUMB:
                raise DataError(f"There is no rule {plan!r}. {suggest(plan, RULES_OF_THUMB)}")
            return self.stack.cost(self.stack.rule(RULES_OF_THUMB[plan]))
        if isinstance(plan, pd.DataFrame):
            plan = zip(plan["time"], plan["parts"])
        visits = []
        for time, names in plan.items() if isinstance(plan, Mapping) else plan:
            at_the_end = time == self.inputs["horizon"]  # which the stack may have rounded up
            visits.append((self.stack.horizon if at_the_end else number("A visit's time", time), self._numbers(names)))
        return self.stack.cost(visits)

    def decide(
        self, time: float, ages: PerUnit, failed: Iterable[str] | str = (), *, in_shop: bool = True
    ) -> Workscope:
        """Decide what to change at any time and in any state, such as after a failure.

        Parameters
        ----------
        time : float
            The time since the start of the plan.
        ages : mapping or list
            The age of each part or module at that time. A list is in the order of the parts table.
        failed : str or list of str, optional
            The parts or modules that must be changed, whatever their age.
        in_shop : bool, default True
            Whether the engine is in the shop, so that the visit is paid for whatever is changed. If it is not, changing
            nothing means flying on.

        Returns
        -------
        Workscope
            The parts to ``replace``, and the expected cost of each alternative.
        """
        stack = self.stack
        broken = self._numbers(failed or ())
        if number("time", time, least=0) > stack.horizon:
            raise DataError(f"time={time} is past the horizon.")
        time, left, notes = self._in_whole_phases(time, self._left(ages, broken), broken)
        alternatives = []
        for parts, later, proven in self._alternatives(time, left, broken):
            visit = stack.visit_cost if in_shop or parts else 0.0
            alternatives.append(
                Alternative(tuple(stack.names[p] for p in parts), visit + stack.work_cost(parts), visit + later)
            )
            if not proven:
                notes += (
                    Note(
                        "The time limit stopped the search; some alternatives may be cheaper than shown.", Kind.DECISION
                    ),
                )
        return ranked(alternatives, tuple(dict.fromkeys(notes)))

    def _in_whole_phases(
        self, time: float, left: Array, failed: tuple[int, ...]
    ) -> tuple[float, Array, tuple[Note, ...]]:
        """The time and the lives left, rounded to the safe side; and the warnings, with what that rounding costs."""
        if not self.phase:
            return time, left, self.warnings
        exactly = _from_now(self.unrounded or self.stack, min(time, self.inputs["horizon"]), left, failed)
        left = np.minimum(np.floor(left / self.phase + 1e-9) * self.phase, self.stack.limits)
        time = math.floor(time / self.phase + 1e-9) * self.phase
        cost = rounding_cost(_from_now(self.stack, time, left, failed), exactly, self.inputs["time_limit"])
        others = tuple(note for note in self.warnings if note.kind != Kind.ROUNDING)
        return time, left, others + rounding_notes(cost, self.phase)

    def _left(self, ages: Any, failed: tuple[int, ...]) -> Array:
        """The life left on each of the stack's items, from the ages of the table's own parts or modules."""
        frame = self.inputs["parts"].frame
        lives = self.inputs["lives"] or {}
        if not isinstance(ages, Mapping | pd.Series):
            if len(ages) != len(frame):
                raise DataError(f"ages must hold one age for each of: {listing(frame['part'], 30)}.")
            ages = dict(zip(frame["part"], ages))
        given = {str(name): number("An age", age, least=0) for name, age in ages.items()}
        left = np.array((self.unrounded or self.stack).limits)
        self._numbers(list(given))
        for part, module, limit in zip(frame["part"], frame["module"], frame["limit"]):
            (item,) = self._numbers(part)[:1]
            age = given.get(part, given.get(module))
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
            found = search.solve(stack, self.inputs["time_limit"] / math.prod(map(len, each)), list(starts))
            if found.cost == math.inf:
                raise DataError("The time limit stopped the search before it found a plan. Raise time_limit.")
            yield next((parts for at, parts in found.plan if at == 0), ()), found.cost, found.bound >= found.cost

    def headline(self) -> tuple[str, float]:
        return "the cost", self.expected_cost

    def figures(self) -> dict[str, Value]:
        found: dict[str, Value] = dict([self.headline()])
        for place, (time, parts) in enumerate(zip(self.visits["time"], self.visits["parts"]), 1):
            found |= {f"visit {place}, time": float(time), f"visit {place}, parts": ", ".join(parts)}
        return found

    def _schedule(self) -> str:
        if self.visits.empty:
            return "no visit is needed"
        first = self.visits.iloc[0]
        count = len(self.visits)
        when = f"in {self.span(exact(first['time']))}" if first["time"] else "now"
        return f"plan {counted(count, 'visit')}, the first {when} to change {listing(first['parts'])}"

    def sentence(self) -> str:
        rules = self.comparison["expected_cost"][list(RULES_OF_THUMB)]
        ours, theirs = apart(self.expected_cost, rules.min(), 4)
        rule = f"the best rule of thumb ({rules.idxmin()})"
        contrast = f"the same as for {rule}" if ours == theirs else f"against {theirs} for {rule}"
        return f"Over the horizon, {self._schedule()}. The cost is {ours}, {contrast}."

    def confidence(self) -> str:
        proof = (
            f"No plan can be more than {rounded(self.gap)} cheaper" if self.gap else "This plan is proven the cheapest"
        )
        if self.rounding_cost:
            proof += " with visits at whole phases"
        return f"{proof}, provided that every part lasts to its limit."

    def to_frame(self) -> pd.DataFrame:
        return self.visits.copy()

    def dated(self, calendar: Calendar | None = None, unit: str | None = None) -> pd.DataFrame:
        """Return `visits` with dates.

        Parameters
        ----------
        calendar : Calendar, optional
            The calendar. Ages with no date are taken to be those of the engine's last reading in it.
        unit : str, optional
            The engine's name, if the engines' usage differs.

        Returns
        -------
        pandas.DataFrame
            The table `visits`, led by each visit's ``date``.
        """
        calendar, parts = checked(calendar), self.inputs["parts"]
        for note in calendar.warnings:
            warnings.warn(note, FitWarning, stacklevel=2)
        flown = (calendar.parts_today(parts, unit).frame["age"] - parts.frame["age"]).max()
        time_unit = parts.time_unit or self.time_unit
        for part in parts.frame.dropna(subset="expires").itertuples() if "expires" in parts.frame else ():
            if calendar.date(part.limit - part.age - flown, unit, time_unit, from_today=True) > part.expires:
                raise DataError(
                    f"At this calendar's usage, the plan flies {part.part} past its date of expiry. Give read_parts "
                    "the same usage, and plan again."
                )
        dates = [calendar.date(time - flown, unit, time_unit, from_today=True) for time in self.visits["time"]]
        return pd.concat([pd.Series(dates, self.visits.index, "datetime64[ns]", "date"), self.visits], axis=1)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"Cost of each policy": self.comparison}

    def tables_read(self) -> str:
        return self.inputs["parts"].sentence()


@dataclass(frozen=True, eq=False, repr=False)
class ModulePolicy(ModulePlan):
    """The result of `module_policy` when modules can fail: the policy of least expected cost.

    It has all that a `ModulePlan` has. `visits` is what the policy does if nothing fails, and `decide` gives what it
    does otherwise.

    Attributes
    ----------
    expected_cost : float
        The posterior mean of the policy's expected cost over the horizon, including failures.
    comparison : pandas.DataFrame
        A row for this policy, for the policy from point estimates, for each rule of thumb of `ModulePlan`, and for
        "parameters known", which is the best policy for each draw. ``expected_cost`` is the posterior mean, and ``5%``
        and ``95%`` bound the expected cost over the draws. ``chance_ours_is_cheaper`` is the posterior probability that
        this policy has the lower expected cost.
    planning_cost : float
        The optimum of the dynamic programme itself, which takes each new module's life as an independent draw from the
        predictive distribution.
    mcse : float
        The Monte Carlo standard error of `expected_cost`.
    evpi : float
        The expected value of perfect information, which is what knowing the parameters would save.
    costs : pandas.DataFrame
        The expected cost of each row of `comparison`, as a column, under equally likely posterior draws.
    programme : object
        The dynamic programme. Its type is internal.
    chances : list of numpy.ndarray
        Each part's predictive probability of failing in the next phase, by its age.
    """

    planning_cost: float
    mcse: float
    evpi: float
    costs: pd.DataFrame
    programme: Programme
    chances: list[Array]

    title: ClassVar = "Module policy"
    assumes: ClassVar = (
        "Modules fail independently, and a failure is dealt with at the end of its phase. The policy does not "
        "learn from the failures that it sees."
    )

    def _inherited(self) -> Iterator[Note]:
        for module, life in self.inputs["lives"].items():
            yield from (note.about([module], "Module") for note in life.warnings)

    @cached_property
    def _values(self) -> list[Array]:
        return self.programme.values(self.chances)

    def _alternatives(self, time: float, left: Array, failed: tuple[int, ...]) -> Iterable[tuple]:
        programme = self.programme
        after = self._values[round(time / programme.phase)]
        ages = programme.limits - np.rint(left / programme.phase).astype(int)
        for parts in map(programme.parts, range(2 ** len(ages))):
            value = after[tuple(0 if p in parts else age for p, age in enumerate(ages))]
            if set(failed) <= set(parts) and np.isfinite(value):
                yield parts, self.stack.work_cost(parts) + float(value), True

    def redo(self, change: Callable[[Life], Life]) -> Self:
        return super(ModulePolicy, replace(self, inputs=self.inputs | {"draws": 1})).redo(change)

    def regret(self, chosen: ModulePlan) -> Regret | None:
        if not isinstance(chosen, ModulePolicy):
            return None
        policy = chosen.programme.solve(chosen.chances)[1]
        return Regret.of_cost(self.programme.evaluator(policy)(self.chances), self.planning_cost)

    def headline(self) -> tuple[str, float]:
        return "the policy's planning cost", self.planning_cost

    def sentence(self) -> str:
        cost = rounded(self.expected_cost, self.mcse)
        return f"If nothing fails, {self._schedule()}. Allowing for failures, the expected cost is {cost}."

    def confidence(self) -> str:
        if any(life.samples < math.inf for life in self.lives()):
            return SAMPLES_HIDE_PARAMETERS
        ours = self.comparison.loc["this policy"]
        rules = self.comparison.loc[list(RULES_OF_THUMB)]
        rival = rules["expected_cost"].idxmin()
        chance = likely(rules["chance_ours_is_cheaper"][rival])
        low, high = apart(ours["5%"], ours["95%"])
        spread = f"lies between {low} and {high}" if low != high else f"is {low}"
        return (
            f"Its expected cost {spread} with 90% probability. It beats the best rule of thumb ({rival}) with "
            f"probability {chance}. Knowing the parameters exactly would save {rounded(self.evpi, digits=2)}."
        )

    def versus(self, point: ModulePolicy) -> str:
        true = self.comparison["expected_cost"].get("point-estimate policy", math.nan)
        promised, real = apart(point.expected_cost, true)
        return (
            f"Point estimates would have promised a cost of {promised}. Over the posterior their policy costs {real}."
        )
