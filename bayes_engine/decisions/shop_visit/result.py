"""The shop visit, and its wording."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from bayes_engine.common.display import exact, percent, percent_beside, rounded, stated
from bayes_engine.common.errors import NotOffered
from bayes_engine.decisions.base import JUST_BEYOND, Decision, Instruction, Regret, by_date, risk_by, visit_action
from bayes_engine.decisions.calendar import Calendar
from bayes_engine.decisions.fleet_forecast import LIMIT
from bayes_engine.decisions.losses import Losses
from bayes_engine.decisions.risk_cap import Cap
from bayes_engine.decisions.shop_visit import costs
from bayes_engine.decisions.shop_visit.availability import Availability
from bayes_engine.decisions.shop_visit.review import ReviewRule
from bayes_engine.life import Life
from bayes_engine.numerics import derived


@dataclass(frozen=True, eq=False, repr=False)
class ShopVisit(Decision):
    """The result of `shop_visit`: the latest visit that meets the accepted risk and the service level.

    All times count from now, in the life's unit. `to_frame` lists the main fields.

    Attributes
    ----------
    cycles : float
        The time until the visit. It is 0 if a condition cannot be met, since a visit now comes closest.
    by_risk, by_service : float
        The latest visit under each condition alone. It is infinite if the condition never binds, and 0 if it cannot be
        met.
    feasible : bool
        Whether both conditions can be met.
    binding : {"risk", "service"}
        The condition that sets the visit.
    risk : float
        The probability that the life ends before the visit.
    service_level : float
        The probability that the engine is back before the next one's life ends.
    best_service_level : float
        That probability for a visit now.
    mcse : float
        The Monte Carlo standard error of `cycles`.
    review : ReviewRule
        When to review the visit, or commit to it. If the service level cannot be met, this is the rule for `by_risk`.
    curves : pandas.DataFrame
        The ``risk``, and where they apply the ``service_level`` and ``expected_cost``, by the time of the visit.
    cap : Cap
        The life whose risk is capped, and that of the other causes. Its type is internal.
    other_risk : float
        The probability that a cause which the cap leaves out ends the life before the visit. `risk` does not count it.
    cheapest : float or None
        With costs, the time of the visit of least expected cost. It is infinite if flying until the life ends is
        cheapest.
    cheapest_cost, expected_cost : float or None
        With costs, the expected cost of a visit at `cheapest` and at `cycles`.
    cause : str or None
        For a life from `earliest`, the cause that sets `by_risk`.
    at_limit : bool
        Whether a hard limit sets `by_risk`.
    availability : Availability or None
        The next engine's life and the repair time. Its type is internal.
    """

    cycles: float
    by_risk: float
    by_service: float
    feasible: bool
    binding: str
    risk: float
    service_level: float
    best_service_level: float
    mcse: float
    review: ReviewRule
    curves: pd.DataFrame
    cap: Cap
    other_risk: float
    cheapest: float | None = None
    cheapest_cost: float | None = None
    expected_cost: float | None = None
    cause: str | None = None
    at_limit: bool = False
    availability: Availability | None = None

    title: ClassVar = "Shop visit"
    assumes: ClassVar = (
        "This engine comes back as the next one's spare. The two lives and the repair time are independent."
    )

    @property
    def next_life(self) -> Life | None:
        """The next engine's life, on this engine's clock."""
        return None if self.availability is None else self.availability.next_life

    def losses(self) -> list[Losses]:
        if self.cheapest is None:
            raise NotOffered(
                "This visit is set by a cap on risk, and the value of information needs costs. Pass lost_life_cost= "
                "and failure_cost= to shop_visit."
            )
        return [costs.losses(self.availability, self.resolution, self.cheapest, self.inputs)]

    def headline(self) -> tuple[str, float]:
        return "the time to the visit", self.cycles

    def stated_errors(self) -> dict[str, float]:
        return {self.headline()[0]: self.mcse}

    def yardstick(self) -> float:
        return max(self.cycles, self.curves.index[-1] / 10)

    def _risk_by(self, cycles: float) -> float:
        return risk_by(self.cap.life, cycles)

    def reach(self, life: Life) -> float:
        return JUST_BEYOND * self.by_risk if life is self.inputs["life"] and self.cheapest is None else math.inf

    def _beside_the_cap(self) -> str:
        if self.cap.others is None or not self.cycles:
            return ""
        if math.isinf(self.cycles):
            median = self.span(rounded(float(self.cap.others.predictive.ppf(0.5))))
            return f" The causes that the cap leaves out have an even chance of ending its life within {median}."
        return f" The causes that the cap leaves out add a risk of {percent(self.other_risk)} by then."

    def finest_risk(self, life: Life) -> float:
        """The service level is asked of the next engine's life and of the repair time."""
        if life is not self.inputs["life"]:
            return super().finest_risk(life)
        at_cheapest = 1.0 if self.cheapest is None else self._risk_by(self.cheapest)
        return min(self.inputs["max_risk"], 0.05, max(at_cheapest, 1 / life.samples))

    def sentence(self) -> str:
        accepted = stated(self.inputs["max_risk"])
        asked = stated(self.inputs["service_level"])
        best = percent_beside(self.best_service_level, self.inputs["service_level"])
        availability = (
            f"No visit meets the service level of {asked}: even sending the engine now gives only "
            f"{best}. Lease or add a spare, or shorten the repair"
        )
        falls_short = self.best_service_level < self.inputs["service_level"]
        if self.risk > self.inputs["max_risk"]:
            risk = percent_beside(self.risk, self.inputs["max_risk"])
            text = (
                f"Remove now: the probability that its life has already ended is {risk}, above the accepted {accepted}."
            )
            return f"{text} {availability}." if falls_short else text
        if falls_short and math.isinf(self.by_risk):
            return f"{availability}. The risk alone needs no visit within the forecast."
        if falls_short:
            return (
                f"{availability}; once a spare is assured, the accepted risk allows another "
                f"{self.span(exact(self.by_risk))}."
            )
        if math.isinf(self.cycles):
            why = f"the risk {'that a visit can avoid ' * (self.cap.others is not None)}stays below {accepted}"
            more = f"{self._beside_the_cap()} {self.review.text}{self._by_cost()}"
            return f"No visit is needed within the forecast: {why}.{more}"
        within = self.span(exact(self.cycles)) + by_date(self._date(self.cycles, self.calendar()))
        when = f"Send the engine to the shop within {within}" if self.cycles else "Remove now"
        return f"{when}; this is set by {self._why()}.{self._beside_the_cap()} {self.review.text}{self._by_cost()}"

    def _why(self) -> str:
        if self.binding != "risk":
            return f"the next engine's service level of {stated(self.inputs['service_level'])}"
        if self.at_limit:
            return "a part's life limit" + f" ({self.cause})" * (self.cause not in (None, derived.LIMIT, LIMIT))
        mostly = f", most of it from {self.cause}" if self.cause else ""
        return f"the accepted risk of {stated(self.inputs['max_risk'])}{mostly}"

    def _date(self, time: float, calendar: Calendar | None, unit: str | None = None) -> pd.Timestamp:
        return self.date_of(time, calendar, unit or self.inputs["life"].name)

    def dated(self, calendar: Calendar | None = None, unit: str | None = None) -> pd.DataFrame:
        """Return the visit with its date.

        Parameters
        ----------
        calendar : Calendar, optional
            The calendar by which to date the times. It is needed only if the decision was made without one.
        unit : str, optional
            The engine's name, if the life does not give it.

        Returns
        -------
        pandas.DataFrame
            One row, with the time until the visit, its ``date``, the ``risk``, the ``binding`` condition and any
            ``cause``.
        """
        unit = unit or self.inputs["life"].name
        date = self._date(self.cycles, self._dating(calendar, unit), unit)
        row = {
            self.time_unit or "cycles": self.cycles,
            "date": date,
            "risk": self.risk_on(date, self.risk, calendar, unit),
            "binding": self.binding,
        }
        return pd.DataFrame(
            [row | ({"cause": self.cause} if self.cause else {})], pd.Index([unit or "engine"], name="unit")
        )

    def instructions(self, calendar: Calendar | None = None) -> Iterator[Instruction]:
        if (unit := self.inputs["life"].name) is None:
            return
        why = f"Set by {self._why()}" if self.cycles < math.inf else "The risk stays below the accepted one"
        time = self.cycles
        if self.best_service_level < self.inputs["service_level"]:
            time, why = (
                self.by_risk,
                "No date meets the service level, so find a spare. This date meets the accepted risk alone",
            )
        date = self._date(time, self.calendar(calendar))
        why, risk = self.cap.with_others("", time, self.risk_on(date, self._risk_by(time), calendar, unit), why)
        yield Instruction(unit, visit_action(time), time, self.time_unit, why, risk, date)

    def _by_cost(self) -> str:
        if self.cheapest is None:
            return ""
        if math.isinf(self.cheapest):
            return " Cost alone would plan no visit, and fly the engine until its life ends."
        return f" Cost alone would put the visit at {self.span(exact(self.cheapest))}."

    def confidence(self) -> str:
        text = (
            f"The chance that {'its life ends' if self.cap.others is None else 'a capped cause ends its life'} before "
            f"then is {percent(self.risk)}, with the parameters' uncertainty included."
        )
        if self.inputs["next_life"] is not None:
            level = percent_beside(self.service_level, self.inputs["service_level"])
            text += f" It is back before the next engine needs it with probability {level}."
        return f"{text} The Monte Carlo error of the visit time is {self.span(rounded(self.mcse, digits=1))}."

    def versus(self, point: ShopVisit) -> str:
        risk = self._risk_by(point.cycles)
        real = percent_beside(risk, self.inputs["max_risk"])
        return (
            f"Point estimates would have put the visit at {self.span(exact(point.cycles))}, and stated a risk of "
            f"{percent(point.risk)}. Over the posterior the risk by then is {real}."
        )

    def regret(self, chosen: ShopVisit) -> Regret:
        risk = self._risk_by(chosen.cycles)
        return Regret.of_risk(risk, max(self.inputs["max_risk"], chosen.risk))

    def to_frame(self) -> pd.DataFrame:
        names = ["cycles", "by_risk", "by_service", "binding", "feasible", "risk", "mcse"]
        names += ["other_risk"] * (self.cap.others is not None)
        if self.inputs["next_life"] is not None:
            names += ["service_level", "best_service_level"]
        if self.cheapest is not None:
            names += ["expected_cost", "cheapest", "cheapest_cost"]
        values = {name.replace("_", " "): getattr(self, name) for name in names + ["cause"] * bool(self.cause)}
        if calendar := self.calendar():
            values["date"] = self._date(self.cycles, calendar)
        return pd.Series(values, name="value").to_frame()
