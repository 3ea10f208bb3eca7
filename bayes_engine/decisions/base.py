"""What every decision offers to the review and the report."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from operator import methodcaller
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from bayes_engine.common.display import Result, counted, percent, rounded, title_of
from bayes_engine.common.errors import DataError, FitWarning, NotOffered
from bayes_engine.common.notes import Kind, Note, rejections
from bayes_engine.decisions.calendar import Calendar, checked, day_read, engines_known, is_days, names_in
from bayes_engine.decisions.losses import Losses
from bayes_engine.inference import changes
from bayes_engine.inference.changes import Figure, Value
from bayes_engine.inference.model import fits_behind, members_of
from bayes_engine.life import Life
from bayes_engine.numerics import derived
from bayes_engine.numerics.arrays import Array

KEEP_FLYING = "Keep flying"
INSPECT_AGAIN = "Run on, and inspect again"
SAMPLES_HIDE_PARAMETERS = (
    "Simulated times do not tell chance from uncertainty about the parameters, so they cannot show how sure this is. "
    "Life.from_draws can."
)
JUST_BEYOND = 1.02  # times a visit's time, which was rounded down to a step
PARTS = 8  # of the draws, from each of which a decision is made again to find its Monte Carlo error
MIN_IN_TAIL = 10  # samples; they give a risk to within about a third


class Regret(NamedTuple):
    """How much worse a plan is than the best one.

    Attributes
    ----------
    share : float
        The extra cost, as a share of the least cost. For a risk, twice the accepted value counts as 0.1.
    text : str
        The same in words.
    """

    share: float
    text: str

    @classmethod
    def of_cost(cls, cost: float, least: float) -> Regret | None:
        """Measure the regret of a cost.

        Parameters
        ----------
        cost : float
            The plan's cost.
        least : float
            The cost of the best plan.

        Returns
        -------
        Regret or None
            The regret, or None if either cost is not positive.
        """
        if not (least > 0 and cost > 0):
            return None
        share = max(cost / least - 1, 0.0)
        return cls(share, f"this plan would cost {percent(round(share, 3))} more than the best one")

    @classmethod
    def of_losses(cls, losses: Losses) -> Regret | None:
        """Measure the regret of one option against another, by its risk if that breaks a cap, and else by its cost.

        Parameters
        ----------
        losses : Losses
            Those of the best option, and then those of the one that was chosen.

        Returns
        -------
        Regret or None
            The regret, or None if either cost is not positive.
        """
        if losses.risks is not None and (risk := losses.weights @ losses.risks[:, 1]) > losses.max_risk * (1 + 1e-6):
            return cls.of_risk(float(risk), losses.max_risk)
        return cls.of_cost(*losses.expected[::-1].tolist())

    @classmethod
    def of_risk(cls, risk: float, accepted: float) -> Regret:
        """Measure the regret of a risk. Twice the accepted risk counts like a tenth more cost.

        Parameters
        ----------
        risk : float
            The plan's risk.
        accepted : float
            The accepted risk.

        Returns
        -------
        Regret
            The regret.
        """
        return cls(
            max(risk / accepted - 1, 0.0) / 10,
            f"this plan's risk would be {percent(risk)}, against the accepted {percent(accepted)}",
        )


class Instruction(NamedTuple):
    """What one decision says about one engine.

    Attributes
    ----------
    unit : str
        The engine's name.
    action : str
        What to do, such as "Shop visit".
    time : float
        The time within which to do it.
    time_unit : str or None
        The unit of that time.
    why : str
        What sets that time.
    risk : float
        The probability that the engine's life ends first.
    date : pandas.Timestamp
        The date by which to do it, or NaT without a calendar.
    within : float
        The time to which the risk refers, if that is not `time`.
    earliest, latest : pandas.Timestamp
        If `date` is a likely date and not a deadline, its 10% and 90% points.
    book_by : pandas.Timestamp
        The date by which to book a shop slot.
    cost : str
        What the action costs, with its currency.
    booking : str
        Why no slot is to be booked before `earliest`, if that is so.
    type, aircraft, status : str
        The engine's type, and where it is today, if the decision knows these.
    """

    unit: str
    action: str
    time: float
    time_unit: str | None
    why: str
    risk: float = math.nan
    date: pd.Timestamp = pd.NaT
    within: float = math.nan
    earliest: pd.Timestamp = pd.NaT
    latest: pd.Timestamp = pd.NaT
    book_by: pd.Timestamp = pd.NaT
    cost: str = ""
    booking: str = ""
    type: str = ""
    aircraft: str = ""
    status: str = ""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Decision(Result):
    """The base of all decisions: a recommendation, with the call that made it.

    It prints as a sentence, its warnings and a table. `confidence` says how sure it is, and `point` makes it again from
    point estimates. It cannot be made from a fit that its checks reject; see `Fit.accept_misfit`. A decision of your
    own defines `sentence`, `confidence`, `headline` and `to_frame`.

    Attributes
    ----------
    function : callable
        The function that made the decision.
    inputs : dict
        The arguments that it was given.
    notes : tuple of str
        The decision's own warnings. `warnings` adds those of its lives.
    assumed : tuple of str
        The decision's own assumptions. `assumptions` adds those of its lives.
    resolution : float
        The step to which its times are rounded, or 0.
    assumes : str
        The method's assumptions in plain words, for the report.
    """

    function: Callable[..., Any]
    inputs: dict[str, Any]
    notes: tuple[str, ...] = ()
    assumed: tuple[str, ...] = ()
    resolution: float = 0.0

    assumes: ClassVar[str] = ""  # what the report says that the method takes for granted

    def __post_init__(self) -> None:
        lives = list(self.lives())
        require_accepted(lives)
        if (calendar := self.inputs.get("calendar")) is not None:
            calendar.require_parked_among(engines_known(lives))
        for life in (life for life in lives if life.samples < math.inf):
            _require_simulated(life, self.reach(life))

    def reach(self, life: Life) -> Array | float:
        """Give the greatest time in one of its lives on which this decision depends.

        Parameters
        ----------
        life : Life
            One of `lives`.

        Returns
        -------
        float or numpy.ndarray
            The time, or one for each unit. By default the decision depends on the whole life.
        """
        return math.inf

    def headline(self) -> tuple[str, float]:
        """Give the one figure by which a review tells whether the decision has changed.

        Returns
        -------
        name : str
            The figure's name, such as "the interval".
        value : float
            Its value.
        """
        raise NotImplementedError

    def stated_errors(self) -> dict[str, float]:
        """Give the Monte Carlo errors that this decision states itself, so that a review quotes the same ones.

        Returns
        -------
        dict of str to float
            The errors, by the names of the `figures`.
        """
        return {}

    def figures(self) -> dict[str, Value]:
        """Give the figures that `changes_since` compares.

        Returns
        -------
        dict
            By name, the headline figure, and each engine's action with its date or its time.
        """
        found: dict[str, Value] = dict([self.headline()])
        for one in self.instructions():
            when = {"date": one.date} if pd.notna(one.date) else {"time": one.time} if pd.notna(one.time) else {}
            found |= {f"{one.unit}, {name}": value for name, value in {"action": one.action, **when}.items()}
        return found

    def _with_errors(self) -> dict[str, Figure]:
        """An error that is not stated comes from making the decision again from each part of the draws."""
        figures, stated = self.figures(), {name: own for name, own in self.stated_errors().items() if own >= 0}
        is_needed = figures.keys() - stated.keys() and any(life.size >= PARTS for life in self.lives())
        parts = [self.redo(partial(_from_part, part)).figures() for part in range(PARTS)] if is_needed else [figures]
        found = {}
        for name, value in figures.items():
            each = [own.get(name, "") for own in parts]
            numbers = np.array(list(map(changes.as_number, each)))
            error = 0.0 if sum(own != value for own in each) <= len(each) // 4 else math.inf
            if len(each) > 1 and np.isfinite(numbers).all():
                error = float(numbers.std(ddof=1) / np.sqrt(len(each)))
            step = 1.0 if isinstance(value, pd.Timestamp) else self.resolution
            found[name] = Figure(value, stated.get(name, error), step)
        return found

    def changes_since(self, earlier: Self) -> Result:
        """List what has moved by more than Monte Carlo error since an earlier decision of the same kind.

        Parameters
        ----------
        earlier : Decision
            The earlier decision, such as one that is made from last month's saved fit.

        Returns
        -------
        Changes
            The `figures` that have moved. An action counts only if it is steady over the draws.
        """
        if type(earlier) is not type(self):
            raise DataError(f"changes_since needs an earlier {type(self).__name__}, not {type(earlier).__name__}.")
        changes.require_same_unit(self.time_unit, earlier.time_unit)
        return changes.between(self._with_errors(), earlier._with_errors(), PARTS)

    @cached_property
    def by_member(self) -> pd.DataFrame:
        """What each member of a `ModelAverage` alone would advise; empty if no average is behind this decision.

        A row has the member's ``weight``, the headline figure, and the ``regret``: the share by which this decision
        would be worse than the member's own if that member were right. NaN stands where a member gives no answer.
        """
        rows, fits = (
            {},
            {key: fit for life in self.lives() for key, fit in fits_behind(life).items() if members_of(fit)},
        )
        for number, fit in enumerate(fits.values(), 1):
            for name, (member, weight) in members_of(fit).items():
                value, regret = math.nan, None
                with suppress(DataError), warnings.catch_warnings(action="ignore", category=FitWarning):
                    alone = self.redo(methodcaller("under", member.accept_misfit(), fit))
                    value, regret = alone.headline()[1], alone.regret(self)
                rows[name + f" in average {number}" * (len(fits) > 1)] = (
                    weight,
                    value,
                    regret.share if regret else math.nan,
                )
        columns = ["weight", self.headline()[0] if rows else "value", "regret"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("model")

    def members_sentence(self) -> str:
        """Say what each member of a `ModelAverage` alone would advise.

        Returns
        -------
        str
            A sentence, or nothing if no average is behind this decision.
        """
        if self.by_member.empty:
            return ""
        words = {"∞": "unlimited", "–": "not known"}
        each = [
            f"{words.get(rounded(value), rounded(value))} under {name} (weight {percent(round(weight, 3))})"
            for name, weight, value, _ in self.by_member.itertuples()
        ]
        return f"From each model alone, {self.by_member.columns[1]} would be {', '.join(each[:-1])} and {each[-1]}."

    def _lines(self) -> list[str]:
        first, *others = super()._lines()
        return [first, *filter(None, [self.members_sentence()]), *others]

    def yardstick(self) -> float:
        """Give the scale against which a change in the headline figure is measured.

        Returns
        -------
        float
            By default, the size of the figure itself.
        """
        return abs(self.headline()[1])

    def move_of(self, gap: float) -> float:
        """Express a change in the headline figure as a share of the `yardstick`.

        Parameters
        ----------
        gap : float
            The size of the change.

        Returns
        -------
        float
            The share.
        """
        if gap == 0:
            return 0.0
        return gap / self.yardstick() if 0 < self.yardstick() < math.inf else math.inf

    @property
    def time_unit(self) -> str | None:
        """The unit of this decision's times, where its lives state one."""
        return next((life.time_unit for life in self.lives() if life.time_unit), None)

    @property
    def per_time(self) -> str:
        """The words for a rate in this decision's unit of time, such as "per cycle"."""
        multiple, of, unit = (self.time_unit or "unit of time").rpartition("s of ")
        return f"per {multiple.replace('s of', '')} {unit}" if of else f"per {unit.removesuffix('s')}"

    def span(self, text: str) -> str:
        """Add this decision's unit of time to a formatted number.

        Parameters
        ----------
        text : str
            The number.

        Returns
        -------
        str
            The number with its unit, such as "120 cycles".
        """
        return f"{text} {self.time_unit}" if self.time_unit else text

    def calendar(self, given: Calendar | None = None) -> Calendar | None:
        """Give the calendar that dates this decision.

        Parameters
        ----------
        given : Calendar, optional
            A calendar to use if the decision was made without one.

        Returns
        -------
        Calendar or None
            The decision's own calendar, or else the given one.
        """
        own = self.inputs.get("calendar")
        if own is not None and given is not None and given != own:
            raise DataError("This plan was made with another calendar. Make it again with this one.")
        if own is None and given is not None and "engine" not in (known := engines_known(self._remaining_lives())):
            checked(given).require_parked_among(known)
        return own or (None if given is None else checked(given))

    def _remaining_lives(self) -> list[Life]:
        return [life for life in self.lives() if life.origin != "new"] or list(self.lives())

    def date_of(self, time: float, calendar: Calendar | None, unit: str | None) -> pd.Timestamp:
        """Convert one of this decision's times to a date.

        Parameters
        ----------
        time : float
            The time.
        calendar : Calendar or None
            The calendar to use if the decision was made without one.
        unit : str or None
            The engine's name. It may be None if all engines have the same usage and were read on the same day.

        Returns
        -------
        pandas.Timestamp
            The date, or NaT if there is no calendar.
        """
        if (calendar := self.calendar(calendar)) is None:
            return pd.NaT
        behind = self.days_behind(time, calendar, unit) * calendar.per_day(unit, self.time_unit)
        ahead = time - behind
        if self.calendar() is None and time < math.inf and (life := self.remaining_life()) is not None:
            own = life_of(life, unit).with_provenance(name=unit)
            if derived.has_own_clock(own.distributions[0]):  # parts keep their own dates, and bind on those
                ahead = min(ahead, calendar.caught_up(own).limit)
        return calendar.date(ahead, unit, self.time_unit, from_today=True)

    def days_behind(self, time: float, calendar: Calendar, unit: str | None) -> float:
        """Count the days of one of this decision's times that have already passed by the calendar's today.

        Parameters
        ----------
        time : float
            The time.
        calendar : Calendar
            The calendar.
        unit : str or None
            The engine's name. It may be None if all engines have the same usage and were read on the same day.

        Returns
        -------
        float
            The days. It is 0 if the decision was made with a calendar, since its times then count from today.
        """
        life, read_on = self.remaining_life(), self.day_read(unit)
        if self.calendar() is not None:
            return 0.0
        if life is not None and life.today is not None:
            return float((pd.Timestamp(calendar.today) - life.today).days)
        if life is None or not (calendar.is_parked(unit) and is_days(life.time_unit) and time < math.inf):
            return calendar.days_flown_since_read(unit, read_on)
        slack = life_of(life, unit).limit - time  # a limit in days runs on the ground too
        return max(calendar.days_since_read(unit, read_on) - slack, 0.0)

    def remaining_life(self, calendar: Calendar | None = None) -> Life | None:
        """Give the engines' remaining life on which this decision rests.

        Parameters
        ----------
        calendar : Calendar, optional
            With it, the life counts from today.

        Returns
        -------
        Life or None
            The life, or None if the decision uses only lives from new.
        """
        life = self.inputs.get("life")
        if not isinstance(life, Life) or life.origin == "new":
            return None
        return life if calendar is None or life.today is not None else calendar.caught_up(life)

    def day_read(self, unit: str | None) -> pd.Timestamp | None:
        """Give the day from which an engine's remaining life counts.

        Parameters
        ----------
        unit : str or None
            The engine's name. It may be None if all engines have the same usage and were read on the same day.

        Returns
        -------
        pandas.Timestamp or None
            The day, or None if the life has no dates.
        """
        return None if (life := self.remaining_life()) is None else day_read(life, unit)

    def risk_on(self, date: pd.Timestamp, risk: float, calendar: Calendar | None, unit: str | None) -> float:
        """Give the risk at a planned date, allowing for a date that has already passed.

        Parameters
        ----------
        date : pandas.Timestamp
            The planned date.
        risk : float
            The risk that was planned for it.
        calendar : Calendar or None
            The calendar.
        unit : str or None
            The engine's name. It may be None if all engines have the same usage and were read on the same day.

        Returns
        -------
        float
            The planned risk or, if the date is before today, the risk today.
        """
        if calendar is None or not date < calendar.today or (life := self.remaining_life()) is None:
            return risk
        return risk_by(calendar.caught_up(life_of(life, unit).with_provenance(name=unit)), 0.0)

    def warn_of_calendar(self, calendar: Calendar | None, unit: str | None = None) -> None:
        """Issue the warnings that a calendar adds, since a table of dates cannot hold them.

        Parameters
        ----------
        calendar : Calendar or None
            The calendar by which the decision is being dated.
        unit : str, optional
            The engine's name, if the life does not give it.
        """
        if calendar is not None and self.calendar() is None and (life := self.remaining_life()) is not None:
            for note in calendar.caught_up(life.with_provenance(name=unit or life.name, notes=())).warnings:
                warnings.warn(note, FitWarning, stacklevel=4)

    def _dating(self, calendar: Calendar | None, unit: str | None = None) -> Calendar:
        """The calendar that `dated` uses, once its warnings have been issued."""
        calendar = checked(self.calendar(calendar))
        self.warn_of_calendar(calendar, unit)
        return calendar

    def _dates(self, times: Iterable[float], calendar: Calendar, units: Iterable[str | None]) -> list[pd.Timestamp]:
        return [self.date_of(time, calendar, unit) for time, unit in zip(times, units)]

    def dated(self, calendar: Calendar | None = None) -> pd.DataFrame:
        """Return the decision's table, with dates beside its times. Dates are never rounded later.

        Parameters
        ----------
        calendar : Calendar, optional
            The calendar by which to date the times. It is needed only if the decision was made without one.

        Returns
        -------
        pandas.DataFrame
            The table of `to_frame`, with dates.

        Raises
        ------
        DataError
            If the decision has no times from now, as a replacement age has not.
        """
        raise NotOffered(f"A {title_of(self).lower()} has no times from now, so it has no dates.")

    def instructions(self, calendar: Calendar | None = None) -> Iterator[Instruction]:
        """Say what this decision means for each engine, for `engine_plan` and the report.

        Parameters
        ----------
        calendar : Calendar, optional
            The calendar by which to date the times. It is needed only if the decision was made without one.

        Returns
        -------
        iterator of Instruction
            The instruction for each engine that the decision names.
        """
        return iter(())

    def confidence(self) -> str:
        """Say how sure the recommendation is.

        Returns
        -------
        str
            A few sentences.
        """
        raise NotImplementedError

    def versus(self, point: Self) -> str:
        """Compare this decision with the one from point estimates.

        Parameters
        ----------
        point : Decision
            The result of `point`.

        Returns
        -------
        str
            What point estimates would have advised, and what that would lead to.
        """
        return f"Point estimates would have said: {point.sentence()}"

    def losses(self) -> list[Losses]:
        """Give the loss of each option under each posterior draw, from which `value_of_information` works.

        Returns
        -------
        list of Losses
            One for each choice that is made on its own, such as that for each unit. Their losses add up.

        Raises
        ------
        DataError
            If this decision has no costs, or no options that can be listed.
        """
        raise NotOffered(
            f"The value of information needs a cost for each option, and a {title_of(self).lower()} does not list "
            "them. It serves replacement_interval, shop_visit and failure_forecast with their costs, "
            "condition_based_replacement and lifecycle_plan."
        )

    def regret(self, chosen: Self) -> Regret | None:
        """Measure what another plan would lose if this decision's lives were the true ones.

        Parameters
        ----------
        chosen : Decision
            The other plan, of the same class.

        Returns
        -------
        Regret or None
            The regret, or None if this kind of decision cannot measure it.
        """
        return None

    def lives(self) -> Iterator[Life]:
        """Iterate over the lives that went into this decision.

        Yields
        ------
        Life
            Each life among the inputs.
        """
        for value in self.inputs.values():
            candidates = value.values() if isinstance(value, Mapping) else [value]
            yield from (life for life in candidates if isinstance(life, Life))

    def rests_on(self, identity: str | None) -> bool:
        """Say whether any life in this decision comes from a given fit.

        Parameters
        ----------
        identity : str or None
            The `Fit.identity` of the fit.

        Returns
        -------
        bool
            Whether one does.
        """
        return any(identity in life.fits for life in self.lives())

    @property
    def warnings(self) -> tuple[Note, ...]:
        """What is wrong with the fits behind this decision, or with the decision itself."""
        own = (Note.of(text, Kind.DECISION) for text in self.notes)
        return tuple(dict.fromkeys([*self._inherited(), *self._unresolved(), *own]))

    def finest_risk(self, life: Life) -> float:
        """Give the smallest probability that this decision asks of one of its lives.

        Parameters
        ----------
        life : Life
            One of `lives`.

        Returns
        -------
        float
            The probability. It is at most 0.05, since every decision shows 90% intervals.
        """
        asked = [0.05]
        if life is self.inputs.get("life") and (risk := self.inputs.get("max_risk")) is not None:
            asked += list(pd.Series(risk))
        if self.inputs.get("service_level") is not None:
            asked.append(1 - self.inputs["service_level"])
        return min(asked)

    def _unresolved(self) -> Iterator[Note]:
        for life in self.lives():
            if life.samples < math.inf:
                yield from unresolved(life.samples, self.finest_risk(life))

    def _inherited(self) -> Iterator[Note]:
        for life in self.lives():
            yield from life.warnings

    def tables_read(self) -> str:
        """Say how any table that went straight into this decision was read.

        Returns
        -------
        str
            Sentences, or an empty string.
        """
        return ""

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What this decision and its lives take for granted, where the caller could have said otherwise."""
        return tuple(dict.fromkeys([*(text for life in self.lives() for text in life.assumptions), *self.assumed]))

    def redo(self, change: Callable[[Life], Life]) -> Self:
        """Make the same decision again, with every life changed.

        Parameters
        ----------
        change : callable
            Maps a `Life` to the one to use in its place.

        Returns
        -------
        Decision
            The new decision, of the same class.
        """

        def changed(value: object) -> object:
            if isinstance(value, Mapping):
                return {key: changed(item) for key, item in value.items()}
            return change(value) if isinstance(value, Life) else value

        return self.function(**{name: changed(value) for name, value in self.inputs.items()})

    def point(self) -> Self:
        """Make the same decision from point estimates, to see what ignoring their uncertainty would do.

        Returns
        -------
        Decision
            The new decision, of the same class.
        """
        return self.redo(Life.point)


def _from_part(part: int, life: Life) -> Life:
    if life.size < PARTS:
        return life
    return life.reweighted(np.where(np.arange(life.size) * PARTS // life.size == part, 0, -np.inf))


def require_accepted(lives: Iterable[Life]) -> None:
    """Refuse to decide from a life that a check has rejected."""
    if found := rejections(tuple(pair for life in lives for pair in life.provenance.notes)):
        cause = found[0][:1].upper() + found[0][1:]
        more = f" It is rejected for {counted(len(found) - 1, 'more reason')} too." * (len(found) > 1)
        raise DataError(
            f"No decision is made from a rejected model. {cause}{more} To decide from it all the same, call "
            "accept_misfit() on the fit, life or forecast; set accept_misfit = true in a study; or pass "
            "--accept-misfit to bayes-engine plan."
        )


def _require_simulated(life: Life, reach: Array | float) -> None:
    """Refuse to look beyond the horizon at which a user's simulation stopped."""
    for (unit, one), time in zip(life.items(), np.broadcast_to(reach, len(life.distributions))):
        if (horizon := derived.cut_off(one.distributions[0])) <= time and horizon < one.limit:
            raise DataError(
                f"Many of the simulated times{f' of {unit}' * bool(unit)} equal the largest, so the simulation seems "
                "to have stopped there, and this decision looks further. Simulate further. If the horizon is a hard "
                "limit, call life.limited() with it; and if those lives never end, give infinity for them."
            )


def life_of(life: Life, unit: str | None) -> Life:
    """One engine's life, by its name on a calendar."""
    names = names_in(life)
    return life if life.units is None else life[life.units[names.index(unit) if len(names) > 1 else 0]]


def risk_by(life: Life, time: float) -> float:
    """For one engine: the probability that its life ends before this time."""
    return float(min(life.weights @ life.risks(np.array([min(time, 1e300)]))[:, 0], 1.0))


def unresolved(samples: float, risk: float) -> tuple[Note, ...]:
    """A warning where a life is only simulated times, and too few of them for this risk."""
    if samples * risk >= MIN_IN_TAIL - 1e-6:
        return ()
    text = (
        f"A risk of {percent(risk)} is finer than {samples:,.0f} samples can resolve, so the true risk may be much "
        f"higher. Give at least {MIN_IN_TAIL / risk:,.0f} that reach the unit's age, or use Life.from_draws."
    )
    return (Note(text, Kind.DRAWS),)


def by_date(date: pd.Timestamp) -> str:
    """To follow a time in a sentence."""
    return "" if pd.isna(date) else f" (by {date:%Y-%m-%d})"


def visit_action(time: float) -> str:
    """What a visit at this time asks for."""
    return "Remove now" if time == 0 else KEEP_FLYING if math.isinf(time) else "Shop visit"
