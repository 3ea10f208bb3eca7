"""`condition_based_replacement` and its result."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from bayes_engine.common.clock import reconcile
from bayes_engine.common.display import counted, exact, floored, listing, percent, rounded
from bayes_engine.common.errors import DataError, choice, number
from bayes_engine.common.notes import Kind, Note
from bayes_engine.data.readings import Readings
from bayes_engine.decisions.base import INSPECT_AGAIN, Decision, Instruction, life_of, risk_by
from bayes_engine.decisions.calendar import Calendar, checked
from bayes_engine.decisions.condition_based import by_draw
from bayes_engine.decisions.condition_based.rule import MAX_LIVES, NEGLIGIBLE, Terms, risk_of
from bayes_engine.decisions.losses import Losses
from bayes_engine.inference.model import Fit
from bayes_engine.inference.parallel import ExecutorLike, run_all
from bayes_engine.life import RESCALE, Life, LifeLike, OneLifeLike, as_life, one_life
from bayes_engine.numerics import weighted

NO_DEARER = (
    "A failure costs no more than a planned replacement, so it never pays to replace early: run every unit to failure."
)


@dataclass(frozen=True, eq=False, repr=False)
class ConditionBasedReplacement(Decision):
    """The result of `condition_based_replacement`: which units to replace at this inspection.

    Attributes
    ----------
    replace : pandas.Series
        Whether to replace each unit now. With a lead time, whether to order its replacement now.
    choices : pandas.DataFrame
        A row for each unit, the most urgent first, which `to_frame` also returns. Beside ``replace`` it has:

        - ``risk_if_replaced``: the probability of a failure within the lead time;
        - ``risk_if_run``: that of a failure before a replacement ordered at the next inspection could be made;
        - ``cost_if_replaced``, ``cost_if_run``: the expected cost of renewing the unit, less the worth of the time that
          it still flies. The second assumes the best choice at each later inspection, and is infinite if running on
          would pass a hard limit;
        - ``mcse``: the Monte Carlo standard error of ``risk_if_run``.
    cost_rate : float
        The long-run cost for each unit of time, which is what that time is taken to be worth.
    terms : Terms
        The inspections and the costs. Its type is internal.
    """

    replace: pd.Series
    choices: pd.DataFrame
    cost_rate: float
    terms: Terms

    title: ClassVar = "Replacement on condition"
    assumes: ClassVar = (
        "Each unit is judged alone, and is inspected at regular times. A replacement or a failure is followed by a new "
        "unit, and costs are not discounted."
    )

    def headline(self) -> tuple[str, float]:
        return "the number of units to replace", float(self.replace.sum())

    def losses(self) -> list[Losses]:
        return [by_draw.losses(one, self.terms, self.cost_rate) for _, one in self.inputs["life"].items()]

    def yardstick(self) -> float:
        return max(len(self.replace), 8)

    def finest_risk(self, life: Life) -> float:
        penalty = self.inputs["failure_cost"] - self.inputs["planned_cost"]
        is_remaining = life is self.inputs["life"] and penalty > 0
        return min(self.cost_rate * self.inputs["interval"] / penalty, 0.05) if is_remaining else 0.05

    def sentence(self) -> str:
        due, lead = self.choices.index[self.choices["replace"]], self.inputs["lead_time"]
        verb = "Order a replacement for" if lead else "Replace"
        inspection = f"the next inspection, in {self.span(exact(self.inputs['interval']))}"
        early = [key for key in due if self._limit(key) < lead]
        limits = listing(
            f"{self.span(floored(self._limit(key), 7))}{f' for {key}' * (len(self.replace) > 1)}" for key in early
        )
        first = f" A life limit comes before the replacement, so stop running by then: {limits}." * bool(early)
        if len(self.replace) == 1:
            return f"{verb} the unit now.{first}" if len(due) else f"Run the unit to {inspection}."
        if not len(due):
            return f"Run all {len(self.replace):,} units to {inspection}."
        others = f" Run the others to {inspection}." * (len(due) < len(self.replace))
        return f"{verb} {len(due):,} of {counted(len(self.replace), 'unit')} now: {listing(due, 12)}.{first}{others}"

    def confidence(self) -> str:
        rows = self.choices
        risk = rows["risk_if_replaced"].where(rows["replace"], rows["risk_if_run"]).sum()
        return (
            f"The expected number of failures before the next replacements could be made is {risk:.3f}, against "
            f"{rows['risk_if_run'].sum():.3f} if none were ordered now. Time in service is valued at "
            f"{rounded(self.cost_rate)} {self.per_time}."
        )

    def versus(self, point: ConditionBasedReplacement) -> str:
        if len(differ := self.replace.index[point.replace[self.replace.index] != self.replace]):
            return f"Point estimates would have reversed the decision on {listing(differ)}."
        return "Point estimates would have led to the same decisions."

    def to_frame(self) -> pd.DataFrame:
        return self.choices.copy()

    def days_behind(self, time: float, calendar: Calendar, unit: str | None) -> float:
        """No days have passed, since the decision is made again for the calendar's today."""
        return 0.0

    def _names(self) -> dict[str, str | None]:
        life = self.inputs["life"]
        return dict(zip(self.replace.index, life.units or [life.name]))

    def _from_today(self, calendar: Calendar | None) -> ConditionBasedReplacement:
        """The decision for today, since the units have flown on since their last readings."""
        if (calendar := self.calendar(calendar)) is None or self.calendar() is not None:
            return self
        return self.function(**self.inputs | {"calendar": calendar})

    def _limit(self, key: str) -> float:
        return life_of(self.inputs["life"], self._names()[key]).limit

    def _due(self, key: str) -> tuple[float, pd.Timestamp]:
        time = min(self.inputs["lead_time" if self.replace[key] else "interval"], self._limit(key))
        return time, self.date_of(time, None, self._names()[key])

    def dated(self, calendar: Calendar | None = None) -> pd.DataFrame:
        """Return the table of choices as of today, with the date of each replacement or next inspection.

        Parameters
        ----------
        calendar : Calendar, optional
            The calendar by which to date the times. It is needed only if the decision was made without one.

        Returns
        -------
        pandas.DataFrame
            The `choices`, with the column ``date``.
        """
        today = self._from_today(self._dating(calendar))
        return today.choices.assign(date=[today._due(key)[1] for key in today.choices.index])

    def instructions(self, calendar: Calendar | None = None) -> Iterator[Instruction]:
        today = self._from_today(calendar)
        names, lead = today._names(), self.inputs["lead_time"]
        for key, row in today.choices.iterrows():
            if name := names[key]:
                time, date = today._due(str(key))
                if row["replace"]:
                    action, risk = "Order today, and replace" if lead else "Replace now", row["risk_if_replaced"]
                    why = f"Waiting for the next inspection has a risk of {percent(row['risk_if_run'])}"
                    if np.isinf(row["cost_if_run"]):
                        why = "Set by a part's life limit"
                        action = "Order today, and take it off by its limit" if 0 < time < lead else action
                        action = action if time else "Replace now"
                    yield Instruction(name, action, time, self.time_unit, why, risk, date)
                else:
                    why, within = "Its remaining life is worth the risk", time + lead
                    yield Instruction(name, INSPECT_AGAIN, time, self.time_unit, why, row["risk_if_run"], date, within)


def interval_warnings(terms: Terms, median_life: float, readings: Readings | None, time_unit: str | None) -> list[Note]:
    """Say what follows from inspections that are too far apart, or closer than the readings."""
    texts, unit = [], f" {time_unit}" * bool(time_unit)
    interval = f"The interval of {exact(terms.interval)}{unit}"
    if terms.interval + terms.lead_time > median_life:
        texts.append(
            f"{interval}{', with the lead time,' * bool(terms.lead_time)} is longer than most lives. So most units "
            "fail before an inspection can lead to their replacement, whatever the forecast. Inspect more often, or "
            "replace by age."
        )
    if readings is not None and terms.interval < 0.95 * (gap := readings.frame.groupby("unit")["time"].diff().median()):
        texts.append(
            f"{interval} is shorter than the usual {rounded(gap)}{unit} between readings. So some inspections bring no "
            "new reading, and the records cannot show what more frequent readings would gain."
        )
    return [Note(text, Kind.DECISION) for text in texts]


def _new_life(life: Life) -> Life:
    """That of the one fit behind the remaining life, if it has not been rescaled."""
    remedy = "Pass new_life=, the life of a new unit, or cost_rate=, since the worth of flying on follows from it."
    fit = life.fit
    if not isinstance(fit, Fit) or not isinstance(fit.data, Readings) or life.time_unit != fit.data.time_unit:
        raise DataError(remedy)
    try:
        return fit.new_life()
    except DataError as error:
        raise DataError(f"{error} {remedy}") from error


def _row(life: Life, terms: Terms, rate: float) -> dict[str, float]:
    terms, life = replace(terms, limit=life.limit), life.without_limits()
    choices = terms.choices(risk_of(life), rate)
    draws = life.risks(np.array([min(terms.interval + terms.lead_time, terms.limit)]))[:, 0]
    error = float(weighted.batch_error(draws, life.weights))
    return {"replace": terms.is_worth_replacing(choices), **choices._asdict(), "mcse": error}


def condition_based_replacement(
    life: LifeLike,
    interval: float,
    planned_cost: float,
    failure_cost: float,
    new_life: OneLifeLike | None = None,
    lead_time: float = 0.0,
    *,
    cost_rate: float | None = None,
    learning: bool | None = None,
    calendar: Calendar | None = None,
    progress: bool = False,
    executor: ExecutorLike = None,
) -> ConditionBasedReplacement:
    """Decide for each unit whether to replace it now, or to run it to the next inspection.

    The choice is the one with the lower expected cost in the long run. Replacing early gives up life, and running on
    risks a failure. A hard limit always binds: a unit is replaced at the last inspection that keeps it within its
    limit, and comes off at the limit if the lead time is longer.

    Parameters
    ----------
    life : Life, frozen SciPy distribution, float, or a mapping of these by unit
        The remaining useful life, counted from now.
    interval : float
        The time between inspections, in the life's unit.
    planned_cost : float
        The cost of a planned replacement.
    failure_cost : float
        The whole cost of a failure, with its replacement.
    new_life : Life or frozen SciPy distribution, optional
        The life of a new unit, from which the long-run cost rate follows. If `life` comes straight from a fit to
        readings, the default is that fit's ``new_life()``.
    lead_time : float, default 0
        The time from ordering a replacement, or booking its slot, until it is made. The unit runs meanwhile.
    cost_rate : float, optional
        The long-run cost for each unit of time, in place of `new_life`, such as the one that `backtest_policy`
        measured.
    learning : bool, optional
        Whether later inspections will narrow the forecast. By default they will if `life` comes from readings alone.
    calendar : Calendar, optional
        With it, the inspection is today, and not at each unit's last reading.
    progress : bool, default False
        Whether to show progress on standard error.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Shares out the units. By default they are decided in this process. The result is the same.

    Returns
    -------
    ConditionBasedReplacement
        Whether to ``replace`` each unit, and the risk and the expected cost of both ``choices``.

    See Also
    --------
    backtest_policy : Measure what this policy would have cost on a fleet's own history.
    replacement_interval : Choose one age of replacement for all units.

    Notes
    -----
    Let :math:`g` be the long-run cost rate, and :math:`T` the remaining life. The policy chooses the time
    :math:`\\tau` of the replacement, which is an inspection plus the lead time, to minimise

    .. math:: c_\\text{planned} + (c_\\text{failure} - c_\\text{planned}) P(T < \\tau) - g \\, E[\\min(T, \\tau)].

    A dynamic programme looks ahead over all later inspections. Without learning, :math:`g` is the rate at which that
    minimum is 0 for a new unit, and the policy is the exact optimum. With learning, the variance of the normal score of
    :math:`T` is taken to fall as :math:`\\exp(-2 t / \\text{median})`, so waiting also has the value of what it will
    reveal. Then :math:`g` is the rate under perfect foresight, which is a lower bound and errs toward replacing early.

    References
    ----------
    Kamariotis, A. and others (2024). Reliability Engineering & System Safety 242, 109723.

    Examples
    --------
    >>> from scipy import stats
    >>> lives = {"E1": stats.lognorm(0.4, scale=18), "E2": stats.lognorm(0.3, scale=90)}
    >>> new = stats.lognorm(0.2, scale=200)
    >>> be.condition_based_replacement(lives, 10, planned_cost=1, failure_cost=10, new_life=new).replace.to_dict()
    {'E1': True, 'E2': False}
    """
    life = as_life(life, "now")
    choice("learning", learning, (None, False, True))
    if new_life is not None and cost_rate is not None:
        raise DataError("Give either new_life or cost_rate, since the one serves to find the other.")
    new = (
        None
        if cost_rate is not None
        else one_life(_new_life(life) if new_life is None else new_life, "new", "new_life")
    )
    records = [fit.data if isinstance(fit, Fit) else None for fit in life.fits.values()]
    terms = Terms(
        number("interval", interval, above=0),
        number("planned_cost", planned_cost, above=0),
        number("failure_cost", failure_cost, above=0),
        number("lead_time", lead_time, least=0),
        bool(records) and all(isinstance(own, Readings) for own in records) if learning is None else bool(learning),
    )
    life = life if calendar is None else checked(calendar).caught_up(life)
    notes = [Note(NO_DEARER, Kind.DECISION)] * (terms.failure_cost <= terms.planned_cost)
    if new is None:
        rate = number("cost_rate", cost_rate, above=0)
        terms, median = replace(terms, horizon=MAX_LIVES * terms.planned_cost / rate), terms.failure_cost / rate
        terms.require_interval_within(terms.planned_cost / rate, MAX_LIVES * max(median, terms.planned_cost / rate))
    else:
        clocks = {"life": replace(life.clock, since=None), "new_life": replace(new.clock, since=None)}
        reconcile(clocks, RESCALE)
        if new.predictive.never() > 0 or not (median := float(new.predictive.ppf(0.5))) > 0:
            raise DataError("A new unit must have some life, and that life must end. Check new_life, or limit it.")
        terms, rate = terms.for_fleet(new)
    readings = [own for own in records if isinstance(own, Readings) and own.time_unit == life.time_unit]
    notes += interval_warnings(terms, median, next(iter(readings), None), life.time_unit)
    tasks = {unit or "life": (one, terms, rate) for unit, one in life.items()}
    rows = pd.DataFrame.from_dict(run_all(_row, tasks, executor, "Units decided", progress), orient="index")
    given = {name: value for name, value in vars(terms).items() if name not in ("horizon", "limit")}
    is_past = [one.limit == 0 or risk_by(one, NEGLIGIBLE * terms.interval) > 0.5 for _, one in life.items()]
    gain = rows["cost_if_run"] - rows["cost_if_replaced"]
    rows = rows.rename_axis("unit")
    return ConditionBasedReplacement(
        function=condition_based_replacement,
        inputs={"life": life, **given, "new_life": new, "cost_rate": cost_rate, "calendar": calendar},
        notes=tuple(notes),
        replace=rows["replace"],
        choices=rows.iloc[np.lexsort((-gain, ~rows["replace"], np.logical_not(is_past)))],
        cost_rate=rate,
        terms=terms,
    )
