"""`LifecyclePlan`: a policy, and what it costs on fresh scenarios."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from bayes_engine.common.display import likely, percent, sentences
from bayes_engine.common.errors import DataError
from bayes_engine.common.files import PathLike
from bayes_engine.common.notes import Note
from bayes_engine.decisions.base import Decision, Instruction
from bayes_engine.decisions.calendar import Calendar
from bayes_engine.decisions.fleet_forecast import FleetForecast
from bayes_engine.decisions.lifecycle import (
    alternatives,
    budgets,
    by_draw,
    changes,
    foresight,
    policies,
    scenarios,
    visits,
    what_if,
    wording,
)
from bayes_engine.decisions.lifecycle.alternatives import VisitChoice
from bayes_engine.decisions.lifecycle.arrays import Goal, Policy
from bayes_engine.decisions.lifecycle.changes import Figures, PlanChanges
from bayes_engine.decisions.lifecycle.costs import Costs
from bayes_engine.decisions.lifecycle.pool import Pool
from bayes_engine.decisions.lifecycle.simulation import costs_under
from bayes_engine.decisions.lifecycle.what_if import THIS_PLAN, Case, Changes, WhatIf
from bayes_engine.decisions.lifecycle.wording import BUILD_GOAL, FORESIGHT, ONLY_DUE, POINT
from bayes_engine.decisions.losses import Losses
from bayes_engine.life import ACCEPTED, Life


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LifecyclePlan(Decision):
    """The result of `lifecycle_plan`: a policy for every shop visit, and what it costs up to the horizon.

    Attributes
    ----------
    expected_cost : float
        The `present_value` plus the `life_used`. The policy aims at the least.
    mcse : float
        Its Monte Carlo error.
    present_value : float
        The mean of the discounted spending up to the horizon.
    life_used : float
        The value of the life that the parts and the margins have today, less the `value_left`. It is negative if the
        visits buy more life than is flown, and 0 for a fleet that retires with no ``life_value``. The life of an engine
        that is to be retired or returned has no value.
    value_left : float
        The value of their life at the horizon. Both values are pro rata, at the horizon's prices, and discounted.
    cost_per_cycle : float
        The spending, in the money of its day and not discounted, for each cycle that an engine flies.
    cost_per_hour : float
        The same for each flight hour, or NaN if the forecast has no ``hours_per_cycle``.
    lease_days : float
        The expected number of days for which engines are leased. Without a calendar it is in the unit of the lives.
    share_of_chance : float
        The share of the variance of the total spending that is chance. The rest is uncertainty about the parameters.
    method : str
        How the policy was found.
    pools, cases : object
        Each type's policy and scenarios, and the cases that were asked for. They are for the package's own use.
    """

    expected_cost: float
    mcse: float
    present_value: float
    life_used: float
    value_left: float
    cost_per_cycle: float
    cost_per_hour: float
    lease_days: float
    share_of_chance: float
    method: str
    pools: tuple[Pool, ...]
    cases: Mapping[str, Case] = field(default_factory=dict)

    title: ClassVar = "Priced plan"
    assumes: ClassVar = (
        "An engine comes off at the first of three events: its EGT margin runs out, a part reaches its limit, or it "
        "is damaged. A removal for margin is foreseen, since the margin is monitored, and needs a restoration. A "
        "repair renews nothing. Each engine keeps its thrust rating, and each position its usage. The policy does not "
        "learn from records still to come, so make the plan again as they arrive."
    )

    @property
    def costs(self) -> Costs:
        """The prices."""
        return self.inputs["costs"]

    @property
    def forecast(self) -> FleetForecast:
        """The lives."""
        return self.inputs["forecast"]

    @cached_property
    def by_type(self) -> dict[str, Self]:
        """The plan of each type of engine. It is empty unless there are several types."""
        return {pool.brief.type: self._of((pool,)) for pool in self.pools if len(self.pools) > 1}

    def _of(self, pools: Sequence[Pool]) -> Self:
        return replace(self, **fields_of(pools), cases={})  # type: ignore[arg-type]

    @cached_property
    def next_visits(self) -> pd.DataFrame:
        """Each engine's next removal, the soonest first, with its ``status`` and any ``type`` and ``aircraft``.

        ``date`` is the median of the removal, and ``earliest`` and ``latest`` are its 10% and 90% points. They are NaT
        beyond the horizon. None is later than ``must_by``, the day by which a part's limit or a directive takes the
        engine off wing if the flying is high. ``cycles`` is the median of the cycles until the removal. Without a
        calendar there is no date, and the two points are in cycles. ``book_by`` is the day by which to book a slot, so
        that nine foreseen removals in ten have one. If that is not before ``earliest``, ``booking`` says why.

        ``chance`` is the probability of a removal before the horizon, and it is divided among the causes ``margin``,
        ``limit``, ``damage``, ``early``, ``return``, ``booked`` and ``directive``. ``workscope`` and ``parts`` are the
        likeliest work, ``chance_of_work`` is its probability at that visit, and ``cost`` is what it costs in the money
        of its day. ``mean_cost`` is the mean over all work. ``date_mcse`` is the Monte Carlo error of the median, and
        ``workscope_lead`` is the number of standard errors by which the workscope is likelier than the next.
        """
        return visits.next_visits(self.pools, self.inputs["booking_days"])

    @cached_property
    def visits(self) -> pd.DataFrame:
        """Every visit that is likelier than not to come before the horizon, in order of date.

        The index is the engine and the number of its visit, which is 0 for one that is under way. The columns are as in
        `next_visits`.
        """
        return visits.all_visits(self.pools)

    @cached_property
    def budget(self) -> pd.DataFrame:
        """The shop visits and the spending in each calendar year, or in each tenth of a horizon that has no calendar.

        ``visits``, ``spending`` and its running total ``cumulative`` are means, and each has its 10%, 50% and 90%
        points in columns such as ``spending_10%``. A visit is paid for on the day of its removal, in the money of that
        day, and one that is under way is paid for today. The spending is split into five means:

        - ``restorations``: their work, and the price of each planned visit that has one;
        - ``parts``: new parts, the opening of modules for them, and the price of a visit for parts alone;
        - ``unscheduled``: the price of the visits for damage, before any such work;
        - ``leases``: the rent, and the charge for each cycle;
        - ``other``: the stated cost of bookings and directives, and the price of a planned visit with no such work.

        ``length`` is the period's days, or its cycles without a calendar. ``lease_days`` is a mean in that unit.
        ``spending_mcse`` and ``cumulative_mcse`` are Monte Carlo errors.
        """
        return budgets.budget(self.pools)

    @cached_property
    def spares(self) -> pd.DataFrame:
        """For each number of spares that are owned: the ``lease_days``, the discounted rent (``lease_cost``) and
        ``owning_cost``, the ``extra`` that all these cost over the spares owned now, and the plan's ``expected_cost``
        with that.

        The number counts every engine beyond the positions, also one that is in the shop. With several types the index
        has the type too. The visits are held at those of this plan. The table is empty with no time in the shop.
        """
        each = {pool.brief.type: budgets.spares(pool, self.expected_cost) for pool in self.pools}
        return pd.concat(each, names=["type"]) if len(each) > 1 else next(iter(each.values()))

    @property
    def best_spares(self) -> int | dict[str, int] | None:
        """The number of spares with the least expected cost, by type if there are several. It needs
        ``spare_per_year``, and is None without."""
        best = wording.best_spares(self.pools)
        return best or None if len(self.pools) > 1 else next(iter(best.values()), None)

    @cached_property
    def _point(self) -> Self | DataError:
        try:
            return self._of([pool.point() for pool in self.pools])
        except DataError as error:
            return error

    def point(self) -> Self:
        """Make the plan again from point estimates, and price it as if they were the truth.

        Returns
        -------
        LifecyclePlan
            That plan. `comparison` gives what its policy really costs.
        """
        if not any(life.provenance.plug_in for life in self.lives()):
            return self
        if isinstance(self._point, DataError):
            raise self._point
        return self._point

    def _other_policies(self) -> Iterator[tuple[Pool, dict[str, Policy]]]:
        has_point = not any(life.provenance.plug_in for life in self.lives()) or not isinstance(self._point, DataError)
        for pool, point in zip(self.pools, self.point().pools if has_point else self.pools):
            setup = pool.problem.setup
            others = {BUILD_GOAL: policies.of_goal(setup, pool.chosen.goal), ONLY_DUE: policies.of_goal(setup, Goal())}
            yield pool, others | ({POINT: point.chosen.policy} if has_point else {})

    def losses(self) -> list[Losses]:
        each = (by_draw.losses(pool, {THIS_PLAN: pool.chosen.policy} | own) for pool, own in self._other_policies())
        return [one for own in each for one in own]

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """The ``expected_cost`` of other policies on the same scenarios, and the ``extra`` over this plan with its
        ``mcse``.

        The best build goal restores a run past some age, and changes each part that would not last a set time. "Only
        what is due" does neither, and restores a spent margin by the workscope with the lowest price for a cycle. The
        policy from point estimates is left out if those do not exist. Perfect foresight is a lower bound for any
        policy. For a fleet that flies on, another policy can cost less up to the horizon by putting visits off past it.
        """
        each = []
        for pool, others in self._other_policies():
            setup = pool.problem.setup
            costs = {name: costs_under(setup, pool.futures, own) for name, own in others.items()}
            bound = foresight.bound(setup, pool.futures, pool.outcome)
            each.append(pd.DataFrame({THIS_PLAN: pool.outcome.costs, **costs, FORESIGHT: bound}))
        table = sum(each[1:], each[0])
        with np.errstate(invalid="ignore"):
            extra, error = scenarios.mean_and_error(table.to_numpy() - table[[THIS_PLAN]].to_numpy())
        return pd.DataFrame({"expected_cost": table.mean(), "extra": extra, "mcse": error}).rename_axis("policy")

    def what_if(self, cases: Changes | None = None) -> WhatIf:
        """Price several changes side by side, on this plan's own scenarios.

        The policy is carried over. It is solved again for the engines that a case adds or retires, and how early
        engines go to avoid a lease is tuned again. For a large change, also make the plan afresh.

        Parameters
        ----------
        cases : mapping of str to mapping, optional
            A name and the changes for each case. By default they are those that `lifecycle_plan` was given. The changes
            may be:

            - ``prices``: a factor on all prices, or a factor for some of "visit", "unscheduled", "restoration",
              "parts", "access" and "lease";
            - ``spares``: the number of engines beyond the positions; ``shop_slots``, or None for no limit;
            - ``usage``: a factor on all flying; ``usage_growth``: its yearly growth;
            - ``washes``: the cycles between washes; ``runs``: a factor on the life after a restoration;
            - ``events``: further events, as `lifecycle_plan` takes them;
            - a new value for ``discount_rate``, for ``by_type``, or for any argument of `Costs` that may go by type.
              Here ``shop_days`` and ``restored_share`` take the place of what the records show.

            ``spares``, ``shop_slots``, ``usage``, ``washes`` and ``runs`` hold for each type, or may be a dict by type.

        Returns
        -------
        WhatIf
            The spending and the expected cost in each case, and their changes with their Monte Carlo errors.

        Examples
        --------
        >>> from scipy import stats
        >>> forecast = be.FleetForecast(margin={"E1": stats.norm(2000, 100)}, restored=stats.norm(8000, 500))
        >>> plan = be.lifecycle_plan(forecast, be.Costs(0.6, restoration=2.4), horizon=6000, scenarios=100)
        >>> plan.what_if({"dearer": {"prices": 1.1}}).to_frame()["spending"].round(2).tolist()
        [3.0, 3.3]
        """
        if cases is None and self.cases:
            return self._asked
        events = self.inputs["events"] if len(self.pools) >= len(self.forecast.by_type) else self.pools[0].brief.events
        found = what_if.cases_of(cases or {}, [pool.brief for pool in self.pools], events)
        return self._compared(cases or {}, found)

    def _compared(self, changes: Changes, cases: Mapping[str, Case]) -> WhatIf:
        return WhatIf(
            what_if.compared(self.pools, cases), self.costs, what_if.left_out(changes, cases, self.pools), self.warnings
        )

    @cached_property
    def _asked(self) -> WhatIf:
        return self._compared(self.inputs["what_if"], self.cases)

    @cached_property
    def drivers(self) -> WhatIf:
        """What a tenth more of each price, of the flying and of the wear does to the spending, the largest first."""
        is_fixed = self.inputs["until"] is None  # in cycles, so that more flying only ends it sooner
        found = self.what_if({name: own for name, own in what_if.DRIVERS.items() if not (is_fixed and "usage" in own)})
        moved = (
            found.cases.iloc[1:].query("abs(change) > 1e-9 * spending").sort_values("change", key=abs, ascending=False)
        )
        return replace(found, cases=pd.concat([found.cases.iloc[:1], moved]))

    def decide(self, engine: str | None = None, change: Sequence[str] = ()) -> VisitChoice:
        """Choose the work for an engine that is in the shop today, and price each alternative.

        Parameters
        ----------
        engine : str, optional
            The engine. One that is flying is taken to have come in today. It may be left out if only one is in the
            shop, or if the plan has only one.
        change : sequence of str, optional
            The parts or modules that must be changed in any case, such as damaged ones.

        Returns
        -------
        VisitChoice
            The best work, the sheet of parts for the shop, and the cost of each choice.
        """
        found = alternatives.decide(*alternatives.engine_meant(self.pools, engine), change)
        return replace(found, warnings=tuple(note for note in self.warnings if note.concerns(found.engine)))

    def changes_since(self, earlier: LifecyclePlan | PathLike | Figures) -> PlanChanges:
        """List each margin that has stepped, and each date, workscope and budget that has moved, since an earlier plan.

        A move is left out if it is under four Monte Carlo errors or too small to matter. A date matters from a tenth of
        the time ahead and 30 days, or from a quarter of that time if it is near. A budget matters from a tenth.

        Parameters
        ----------
        earlier : LifecyclePlan or path
            The earlier plan, or the ``results.json`` of its run.

        Returns
        -------
        PlanChanges
            The moves.
        """
        if isinstance(earlier, LifecyclePlan):
            earlier = Figures(earlier.next_visits, earlier.budget, earlier.steps)
        if not isinstance(earlier, Figures | str | os.PathLike):
            raise DataError(f"changes_since needs an earlier plan, or the path of its results.json, not {earlier!r}.")
        earlier = earlier if isinstance(earlier, Figures) else changes.read_earlier(earlier)
        today = self.pools[0].problem.dates([0])[0]
        return changes.compare(earlier, Figures(self.next_visits, self.budget, self.steps), today, self.costs.money)

    @cached_property
    def steps(self) -> pd.DataFrame:
        """The ``engine``, ``date`` and ``size`` of each step in a present margin that no wash or visit explains."""
        found = self.forecast.steps
        return found[found["engine"].isin(self.next_visits.index)].reset_index(drop=True)

    def redo(self, change: Callable[[Life], Life]) -> Self:
        """Price the same policy again, with every life changed. To first order the best policy's cost moves alike."""
        return self._of([pool.with_lives(change) for pool in self.pools])

    def lives(self) -> Iterator[Life]:
        return (life for pool in self.pools for life in pool.brief.forecast.lives)

    def _inherited(self) -> Iterator[Note]:
        return (note for pool in self.pools for note in wording.warnings_of(pool, len(self.pools) > 1))

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the plan takes for granted, where the costs or the forecast could have said otherwise."""
        return (*dict.fromkeys(text for text in super().assumptions if text.endswith(ACCEPTED)), *self.assumed)

    @property
    def time_unit(self) -> str | None:
        """The unit of the lives and of the parts' limits."""
        return self.pools[0].problem.time_unit

    def calendar(self, given: Calendar | None = None) -> Calendar | None:
        return self.pools[0].problem.calendar and self.forecast.calendar

    def headline(self) -> tuple[str, float]:
        return "the expected cost", self.expected_cost

    def stated_errors(self) -> dict[str, float]:
        return {self.headline()[0]: self.mcse}

    def yardstick(self) -> float:
        return max(self.present_value, self.expected_cost)

    def work_in_words(self, engine: str) -> tuple[str, str]:
        """Describe the likeliest work at an engine's next visit.

        Parameters
        ----------
        engine : str
            The engine.

        Returns
        -------
        workscope : str
            The workscope.
        parts : str
            The parts, by module.
        """
        return wording.work(self.pools, engine, self.next_visits.loc[engine])

    def instructions(self, calendar: Calendar | None = None) -> Iterator[Instruction]:
        return wording.instructions(self.pools, self.next_visits, self.costs)

    def to_frame(self) -> pd.DataFrame:
        return self.next_visits.copy()

    def to_display(self) -> pd.DataFrame:
        return wording.next_visits(self.pools, self.next_visits, self.costs)

    def budget_in_words(self) -> pd.DataFrame:
        """Give the budget as it is printed.

        Returns
        -------
        pandas.DataFrame
            For each period, the median visits and spending with their 10% and 90% points, and the means, as text.
        """
        return wording.budget(self.budget, self.costs)

    def tables(self) -> dict[str, pd.DataFrame]:
        found = {"Budget": self.budget_in_words(), "Budget by kind of spending": wording.lines(self.budget, self.costs)}
        if self.by_type:
            each = pd.DataFrame({kind: plan.budget["spending"] for kind, plan in self.by_type.items()})
            found["Budget by type of engine"] = wording.with_total(each.fillna(0.0)).map(self.costs.money)
        if self.cases:
            found["What if"] = self.what_if().to_display()
        found["What drives the budget"] = self.drivers.to_display().iloc[1:, 1:3]
        found["Other policies, on the same scenarios"] = wording.comparison(self.comparison, self.costs)
        return found | {"Spare engines": wording.spares(self.spares, self.costs)}

    def sentence(self) -> str:
        figures = {name: getattr(self, name) for name in wording.Figures._fields}
        return wording.sentence(self.pools, wording.Figures(**figures), self.budget, self.costs)

    def confidence(self) -> str:
        money, extra = self.costs.money, self.comparison["extra"]
        is_certain = self.mcse <= 1e-12 * self.yardstick()
        error = (
            f"On {self.pools[0].size:,} fresh scenarios its expected cost has a Monte Carlo error of "
            f"{money(self.mcse, self.mcse / 10)}."
        )
        sources = (
            f"Chance makes {likely(self.share_of_chance)} of the variance of the spending, and uncertainty about the "
            "parameters the rest."
        )
        is_estimated = any(one.error for pool in self.pools for one in pool.problem.prices)
        is_put_off = not self.pools[0].problem.setup.retires and extra[[BUILD_GOAL, ONLY_DUE]].min() < 0
        return sentences(
            f"The policy comes from {self.method}.",
            "Its cost is the same in every scenario." if is_certain else error,
            sources if (is_estimated or any(life.size > 1 for life in self.lives())) and not is_certain else "",
            f"The best build goal would cost {self._more(extra[BUILD_GOAL])}, and doing only what is due "
            f"{self._more(extra[ONLY_DUE])}. Perfect foresight could save at most {money(abs(extra[FORESIGHT]))}.",
            "These end at the horizon, whereas the policy is chosen for the years after it too." * bool(is_put_off),
        )

    def _more(self, extra: float) -> str:
        if math.isinf(extra):
            return "far more"
        if (share := abs(extra) / (self.expected_cost or math.inf)) < 1e-4:
            return "the same"
        return f"{self.costs.money(abs(extra))} {'more' if extra > 0 else 'less'} ({percent(share)})"

    def versus(self, point: Self) -> str:
        money, total = self.costs.money, point.budget.iloc[-1]
        return (
            f"Point estimates would have put the spending at {money(total['cumulative'])} (80% interval "
            f"{money(total['cumulative_10%'])} to {money(total['cumulative_90%'])}). Their policy would cost "
            f"{self._more(self.comparison['extra'][POINT])}."
        )


def fields_of(pools: Sequence[Pool]) -> dict[str, object]:
    """The fields of a plan that follow from its pools."""
    return {
        "pools": tuple(pools),
        "notes": tuple(dict.fromkeys(note for pool in pools for note in pool.problem.warnings)),
        "assumed": wording.assumed(pools),
        "method": " and from ".join(dict.fromkeys(pool.chosen.method for pool in pools)),
        **budgets.headline_figures(pools),
    }
