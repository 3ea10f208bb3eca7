"""`LifecyclePlan`: a policy, and what it costs on fresh scenarios."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from bayes_engine.common.display import counted, exact, likely, percent, rounded, sentences
from bayes_engine.common.errors import DataError
from bayes_engine.common.files import PathLike
from bayes_engine.common.headers import usual_name
from bayes_engine.common.notes import Note
from bayes_engine.decisions.base import KEEP_FLYING, Decision, Instruction
from bayes_engine.decisions.calendar import Calendar
from bayes_engine.decisions.fleet_forecast import FleetForecast
from bayes_engine.decisions.lifecycle import alternatives, changes, foresight, policies, scenarios, summaries
from bayes_engine.decisions.lifecycle import arrays as at
from bayes_engine.decisions.lifecycle.alternatives import VisitChoice
from bayes_engine.decisions.lifecycle.arrays import Goal, Outcome, Scenarios
from bayes_engine.decisions.lifecycle.changes import Figures, PlanChanges
from bayes_engine.decisions.lifecycle.costs import Costs
from bayes_engine.decisions.lifecycle.policies import Chosen
from bayes_engine.decisions.lifecycle.problem import Problem, lives_of
from bayes_engine.decisions.lifecycle.simulation import costs_under, fly_logged
from bayes_engine.life import ACCEPTED, Life

THIS_PLAN, BUILD_GOAL, ONLY_DUE = "this plan", "best build goal", "only what is due"
POINT, FORESIGHT = "point estimates", "perfect foresight"
REVIEW_SCENARIOS = 600
WHY = {
    "margin": "EGT margin",
    "limit": "a part's limit",
    "damage": "damage",
    "early": "early by choice",
    "return": "lease return",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LifecyclePlan(Decision):
    """The result of `lifecycle_plan`: a policy for every shop visit up to the horizon, and what it costs.

    Attributes
    ----------
    expected_cost : float
        The mean of the discounted spending up to the horizon, less the discounted value of the life that is left.
    mcse : float
        Its Monte Carlo error.
    value_left : float
        That value of the life that is left.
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
    problem, chosen, futures, outcome : object
        The fleet as arrays, the policy, the scenarios and what happened in them. They are for the package's own use.
    """

    expected_cost: float
    mcse: float
    value_left: float
    cost_per_cycle: float
    cost_per_hour: float
    lease_days: float
    share_of_chance: float
    method: str
    problem: Problem
    chosen: Chosen
    futures: Scenarios
    outcome: Outcome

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
    def next_visits(self) -> pd.DataFrame:
        """Each engine's next shop visit, the soonest first.

        ``date`` is the median of the removal, and ``earliest`` and ``latest`` are its 10% and 90% points. They are NaT
        beyond the horizon. ``cycles`` is the median of the cycles until then. Without a calendar there is no date, and
        the two points are in cycles. ``book_by`` is the day by which to book a slot, so that nine foreseen removals in
        ten have one. ``chance`` is the probability of a visit before the horizon, and it is divided among the causes
        ``margin``, ``limit``, ``damage``, ``early`` and ``return``. ``workscope`` and ``parts`` are the likeliest work,
        ``chance_of_work`` is its probability at that visit, and ``cost`` is what it costs in the money of its day.
        ``mean_cost`` is the mean over all work. ``date_mcse`` is the Monte Carlo error of the median, and
        ``workscope_lead`` is the number of standard errors by which the workscope is likelier than the next.
        """
        return summaries.next_visits(self.problem, self.outcome, self.inputs["booking_days"])

    @cached_property
    def budget(self) -> pd.DataFrame:
        """The shop visits and the spending in each calendar year, or in each tenth of a horizon that has no calendar.

        ``visits``, ``spending`` and its running total ``cumulative`` are means, and each has its 10%, 50% and 90%
        points in columns such as ``spending_10%``. Spending includes leases, and is in the money of its day.
        ``length`` is the period's days, or its cycles without a calendar. ``lease_days`` is a mean in that unit, and
        ``spending_mcse`` is a Monte Carlo error.
        """
        return summaries.budget(self.problem, self.outcome)

    @cached_property
    def spares(self) -> pd.DataFrame:
        """For each number of spares that are owned: the ``lease_days``, and the discounted ``lease_cost``,
        ``owning_cost`` and ``expected_cost`` of the whole fleet.

        The number counts every engine beyond the positions, also one that is in the shop. The visits are held at those
        of this plan. The table is empty if the forecast has no time in the shop.
        """
        return summaries.spares(self.problem, self.outcome, self.costs)

    @property
    def best_spares(self) -> int | None:
        """The number of spares with the least expected cost, or None if the costs have no ``spare_per_year``."""
        return (
            None
            if self.costs.spare_per_year is None or self.spares.empty
            else int(self.spares["expected_cost"].idxmin())
        )

    @cached_property
    def _point(self) -> Self | DataError:
        try:
            return self.function(**self.inputs | {"forecast": self.forecast.with_lives(Life.point), "progress": False})
        except DataError as error:
            return error

    def point(self) -> Self:
        """Make the plan again from point estimates, and price it as if they were the truth.

        Returns
        -------
        LifecyclePlan
            That plan. `comparison` gives what its policy really costs.
        """
        if not any(life.plug_in for life in self.lives()):
            return self
        if isinstance(self._point, DataError):
            raise self._point
        return self._point

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """The ``expected_cost`` of other policies on the same scenarios, and the ``extra`` over this plan with its
        ``mcse``.

        The best build goal restores a run past some age, and changes each part that would not last a set time. "Only
        what is due" does neither, and restores a spent margin by the workscope with the lowest price for a cycle. The
        policy from point estimates is left out if those do not exist. Perfect foresight is a lower bound for any
        policy.
        """
        setup = self.problem.setup
        others = {BUILD_GOAL: policies.of_goal(setup, self.chosen.goal), ONLY_DUE: policies.of_goal(setup, Goal())}
        if not any(life.plug_in for life in self.lives()) or not isinstance(self._point, DataError):
            others[POINT] = self.point().chosen.policy
        each = {THIS_PLAN: self.outcome.costs} | {
            name: costs_under(setup, self.futures, own) for name, own in others.items()
        }
        table = pd.DataFrame(each | {FORESIGHT: foresight.bound(setup, self.futures, self.outcome)})
        with np.errstate(invalid="ignore"):
            extra, error = scenarios.mean_and_error(table.to_numpy() - self.outcome.costs[:, None])
        return pd.DataFrame({"expected_cost": table.mean(), "extra": extra, "mcse": error}).rename_axis("policy")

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
            The best work, and the cost of each choice up to the horizon.
        """
        lives = lives_of(self.forecast, self.problem)
        found = alternatives.decide(self.problem, lives, self.futures, self.chosen, self.costs, engine, change)
        return replace(found, warnings=tuple(note for note in self.warnings if note.concerns(found.engine)))

    def changes_since(self, earlier: LifecyclePlan | PathLike | Figures) -> PlanChanges:
        """List each date, workscope and year's budget that has moved since an earlier plan.

        A move of less than four Monte Carlo errors is left out.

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
            earlier = Figures(earlier.next_visits, earlier.budget)
        if not isinstance(earlier, Figures | str | os.PathLike):
            raise DataError(f"changes_since needs an earlier plan, or the path of its results.json, not {earlier!r}.")
        earlier = earlier if isinstance(earlier, Figures) else changes.read_earlier(earlier)
        return changes.compare(earlier, Figures(self.next_visits, self.budget), self.costs.money)

    def redo(self, change: Callable[[Life], Life]) -> Self:
        """Price the same policy again, with every life changed. To first order the best policy's cost moves alike."""
        forecast = self.forecast.with_lives(change)
        size = min(len(self.futures.seeds), REVIEW_SCENARIOS)
        futures = scenarios.draw(self.problem, lives_of(forecast, self.problem), size, (self.inputs["seed"], 1))
        outcome = fly_logged(self.problem.setup, futures, self.chosen.policy, self.outcome.runs.shape[2], None, False)
        inputs = self.inputs | {"forecast": forecast}
        figures = headline_figures(self.problem, outcome, forecast)
        return replace(self, inputs=inputs, futures=futures, outcome=outcome, **figures)  # type: ignore[arg-type]

    def lives(self) -> Iterator[Life]:
        return iter(self.forecast.lives)

    def _inherited(self) -> Iterator[Note]:
        return iter(self.forecast.warnings)

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the plan takes for granted, where the costs or the forecast could have said otherwise."""
        return (*dict.fromkeys(text for text in super().assumptions if text.endswith(ACCEPTED)), *self.assumed)

    @property
    def time_unit(self) -> str | None:
        """The unit of the lives and of the parts' limits."""
        return self.problem.time_unit

    def calendar(self, given: Calendar | None = None) -> Calendar | None:
        return self.problem.calendar

    def headline(self) -> tuple[str, float]:
        return "the expected cost", self.expected_cost

    def yardstick(self) -> float:
        return abs(self.expected_cost + self.value_left)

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
        row, frame = self.next_visits.loc[engine], self.problem.parts[self.problem.engines.index(engine)]
        scope = {summaries.NO_RESTORATION: "Shop visit with no restoration"}.get(row["workscope"], row["workscope"])
        return scope[:1].upper() + scope[1:], summaries.parts_in_words(frame, row["parts"])

    def instructions(self, calendar: Calendar | None = None) -> Iterator[Instruction]:
        for engine, row in self.next_visits.iterrows():
            scope, parts = self.work_in_words(str(engine))
            causes = row[list(WHY)].astype(float).sort_values(ascending=False)
            why = ", ".join(f"{WHY[name]} {share:.0%}" for name, share in causes.items() if share >= 0.05)
            action = KEEP_FLYING if math.isinf(row["cycles"]) else scope + f": change {parts}" * bool(parts)
            dates = {
                name: row.get(name, pd.NaT) if "date" in row else pd.NaT
                for name in ("date", "earliest", "latest", "book_by")
            }
            cost = "" if action == KEEP_FLYING else self.costs.money(row["cost"])
            yield Instruction(
                str(engine),
                action,
                float(np.floor(row["cycles"])),
                self.time_unit,
                why,
                row["damage"],
                cost=cost,
                **dates,
            )

    def to_frame(self) -> pd.DataFrame:
        return self.next_visits.copy()

    def to_display(self) -> pd.DataFrame:
        frame = self.next_visits.drop(columns=["chance", "chance_of_work", "mean_cost", "date_mcse", "workscope_lead"])
        frame = frame.drop(columns=[name for name in WHY if not frame[name].any()])
        shares = {name: frame[name].map("{:.0%}".format) for name in WHY if name in frame}
        parts = [self.work_in_words(engine)[1] or "none" for engine in frame.index]
        cycles = {
            name: np.floor(frame[name]) for name in ("cycles", "earliest", "latest") if frame[name].dtype == float
        }
        return frame.assign(**shares, **cycles, parts=parts, cost=frame["cost"].map(self.costs.money))

    def budget_in_words(self) -> pd.DataFrame:
        """Give the budget as it is printed.

        Returns
        -------
        pandas.DataFrame
            For each period, the median visits and spending with their 10% and 90% points, and the means, as text.
        """
        rows, money = self.budget, self.costs.money
        columns = {
            "visits": [
                f"{b:.0f} ({a:.0f} to {c:.0f})"
                for a, b, c in rows[["visits_10%", "visits_50%", "visits_90%"]].to_numpy()
            ],
            **{f"spending {label}": rows[f"spending_{label}"].map(money) for label in summaries.POINTS},
            "mean spending": rows["spending"].map(money),
        }
        columns |= {"lease days": rows["lease_days"].map("{:,.0f}".format)} if self.problem.setup.rotates else {}
        return pd.DataFrame(columns, rows.index)

    def tables(self) -> dict[str, pd.DataFrame]:
        money = self.costs.money
        spares = self.spares.assign(lease_days=self.spares["lease_days"].round())
        found = {"Budget": self.budget_in_words(), "Other policies, on the same scenarios": self.comparison.map(money)}
        return found | {
            "Spare engines": spares.assign(**{name: spares[name].map(money) for name in spares.columns[1:]})
        }

    def _span(self) -> str:
        if self.inputs["until"] is not None:
            return f"Up to {self.problem.dates([self.problem.setup.edges[-1]])[0]:%Y-%m-%d}"
        return f"Over {exact(self.inputs['horizon'])} {self.time_unit or 'cycles'}"

    def sentence(self) -> str:
        money, total, unit = self.costs.money, self.budget.iloc[-1], (self.time_unit or "cycles").removesuffix("s")
        rate = f"{money(self.cost_per_cycle)} for each engine {unit}"
        rate += f" and {money(self.cost_per_hour)} for each flight hour" * (self.cost_per_hour > 0 and unit == "cycle")
        terms = ["discounted"] * bool(self.costs.discount_rate) + [
            f"less {money(self.value_left)} for the life that is left"
        ] * bool(self.value_left)
        net = f"The expected cost, {' and '.join(terms)}, is {money(self.expected_cost, self.mcse)}." if terms else ""
        owned = len(self.problem.engines) - len(self.problem.setup.usage)
        leases = (
            f"With {counted(owned, 'spare')}, engines are leased for about {rounded(self.lease_days, digits=2)} days "
            "in all."
        )
        leases = leases if self.lease_days else f"With {counted(owned, 'spare')}, no engine needs to be leased."
        best = "" if self.best_spares is None else f"Owning {counted(self.best_spares, 'spare')} costs least."
        return sentences(
            f"{self._span()}, expect {rounded(self.budget['visits'].sum(), digits=2)} shop visits and spending of "
            f"{money(total['cumulative'])} (80% interval {money(total['cumulative_10%'])} to "
            f"{money(total['cumulative_90%'])}). That is {rate}.",
            net,
            leases if self.problem.setup.rotates and self.problem.calendar else "",
            best,
        )

    def confidence(self) -> str:
        money, extra = self.costs.money, self.comparison["extra"]
        is_certain = self.mcse <= 1e-12 * self.yardstick()
        error = (
            f"On {len(self.futures.seeds):,} fresh scenarios its expected cost has a Monte Carlo error of "
            f"{money(self.mcse, self.mcse / 10)}."
        )
        sources = (
            f"Chance makes {likely(self.share_of_chance)} of the variance of the spending, and uncertainty about the "
            "parameters the rest."
        )
        has_parameters = any(life.size > 1 for life in self.lives()) or any(one.error for one in self.problem.prices)
        return sentences(
            f"The policy comes from {self.method}.",
            "Its cost is the same in every scenario." if is_certain else error,
            sources if has_parameters and not is_certain else "",
            f"The best build goal would cost {self._more(extra[BUILD_GOAL])}, and doing only what is due "
            f"{self._more(extra[ONLY_DUE])}. Perfect foresight could save at most {money(abs(extra[FORESIGHT]))}.",
        )

    def _more(self, extra: float) -> str:
        if math.isinf(extra):
            return "far more"
        if (share := abs(extra) / (self.yardstick() or math.inf)) < 1e-4:
            return "the same"
        base = " of the discounted spending" * bool(self.value_left)
        return f"{self.costs.money(abs(extra))} {'more' if extra > 0 else 'less'} ({percent(share)}{base})"

    def versus(self, point: Self) -> str:
        money, total = self.costs.money, point.budget.iloc[-1]
        return (
            f"Point estimates would have put the spending at {money(total['cumulative'])} (80% interval "
            f"{money(total['cumulative_10%'])} to {money(total['cumulative_90%'])}). Their policy would cost "
            f"{self._more(self.comparison['extra'][POINT])}."
        )


def headline_figures(problem: Problem, outcome: Outcome, forecast: FleetForecast) -> dict[str, float]:
    """The fields of a plan that sum up its scenarios."""
    setup, spent = problem.setup, summaries.by_period(problem, outcome)[1].sum(axis=1)
    ends = setup.ends.copy()
    seated = setup.position >= 0
    ends[setup.position[seated]] = np.minimum(ends[setup.position[seated]], setup.leaves[seated])
    cost, error = scenarios.mean_and_error(outcome.costs)
    is_hours = usual_name(problem.time_unit or "") == "hours"
    per_cycle = float(spent.mean() / (ends @ setup.usage))
    return {
        "expected_cost": float(cost),
        "mcse": float(error),
        "value_left": float(outcome.totals[:, at.VALUE_LEFT].mean()),
        "cost_per_cycle": per_cycle,
        "cost_per_hour": per_cycle / (1.0 if is_hours else forecast.hours_per_cycle or math.nan),
        "lease_days": float(outcome.leases[..., 0].sum(axis=1).mean()),
        "share_of_chance": scenarios.share_of_chance(spent),
    }
