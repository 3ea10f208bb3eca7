"""Which engines are close to failure (Bluvband, section 6)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.common.display import apart, counted, exact, listing, percent, rounded
from bayes_engine.common.errors import DataError, choice, number
from bayes_engine.decisions.base import KEEP_FLYING, Decision, Instruction, life_of, visit_action
from bayes_engine.decisions.calendar import Calendar, checked
from bayes_engine.decisions.curves import Curve, in_cycles
from bayes_engine.life import Life, LifeLike, as_life
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.losses import LOSSES, alarm_loss

Loss: TypeAlias = Callable[[Array, bool], Array]
COMPLEX_UNIT = "The complex loss grows e-fold every 10 or 13 cycles, and here those are read as {}."


@dataclass(frozen=True, eq=False, repr=False)
class CriticalZone(Decision):
    """The result of `critical_zone`: which engines are close to failure.

    Attributes
    ----------
    probability : pandas.Series
        Each unit's probability of failing within the critical time.
    alarm : pandas.Series
        Whether to raise the alarm on each unit.
    watch_list : pandas.DataFrame
        A row for each unit, with the most critical first. Beside ``probability`` and ``alarm`` it has the ``5%`` point,
        ``median`` and ``95%`` point of the remaining life, the expected ``loss_if_alarm`` and ``loss_if_quiet``, and
        the Monte Carlo standard error ``mcse`` of the probability. `to_frame` returns this table.
    """

    probability: pd.Series
    alarm: pd.Series
    watch_list: pd.DataFrame

    title: ClassVar = "Critical zone"
    assumes: ClassVar = "Each engine is judged alone, under the stated loss."

    def headline(self) -> tuple[str, float]:
        return "the number of alarms", float(self.alarm.sum())

    def yardstick(self) -> float:
        return max(len(self.alarm), 8)

    def reach(self, life: Life) -> float:
        return self.inputs["within"] if self.inputs["loss"] == "simple" else self.inputs["limit"] or np.inf

    def sentence(self) -> str:
        flagged = self.watch_list.index[self.watch_list["alarm"]]
        within = self.span(exact(self.inputs["within"]))
        likely = self.probability[~self.alarm & (self.probability > 0.5)]
        but = (
            f" Under this loss there is no alarm on {listing(likely.index)}, although failure within that time is "
            "likely."
            if len(likely)
            else ""
        )
        if not len(flagged):
            return f"No engine needs an alarm for the risk of failing within {within}.{but}"
        return (
            f"Raise the alarm on {len(flagged)} of {counted(len(self.alarm), 'engine')} for the risk of failing within "
            f"{within}: {listing(flagged, 12)}.{but}"
        )

    def confidence(self) -> str:
        false_alarms = (1 - self.probability[self.alarm]).sum()
        misses = self.probability[~self.alarm].sum()
        text = f"Expect {false_alarms:.2f} false alarms and {misses:.2f} misses."
        if misses < 0.005:
            return text
        quiet = self.probability[~self.alarm]
        return (
            f"{text} Of the engines without an alarm, {quiet.idxmax()} is likeliest to be critical "
            f"({percent(quiet.max())})."
        )

    def versus(self, point: CriticalZone) -> str:
        differ = self.alarm.index[point.alarm[self.alarm.index] != self.alarm]
        if len(differ):
            return f"Point estimates would have reversed the decision on {listing(differ)}."
        gap = rounded(float((point.probability - self.probability).abs().max()), digits=1)
        return f"Point estimates would have raised the same alarms, with probabilities that differ by up to {gap}."

    def to_frame(self) -> pd.DataFrame:
        return self.watch_list.copy()

    def dated(self, calendar: Calendar | None = None) -> pd.DataFrame:
        """Return the watch list, with the date of each quantile of the remaining life.

        Parameters
        ----------
        calendar : Calendar, optional
            The calendar by which to date the times. It is needed only if the decision was made without one.

        Returns
        -------
        pandas.DataFrame
            The `watch_list`, with the columns ``date 5%``, ``date median`` and ``date 95%``.
        """
        calendar = self._dating(calendar)
        named = self.inputs["life"].units or [self.inputs["life"].name]
        units = self.watch_list.index if len(named) > 1 else named
        dates = {
            f"date {name}": self._dates(self.watch_list[name], calendar, units) for name in ("5%", "median", "95%")
        }
        return self.watch_list.assign(**dates)

    def instructions(self, calendar: Calendar | None = None) -> Iterator[Instruction]:
        life, calendar = self.inputs["life"], self.calendar(calendar)
        if calendar is not None and life.today is None:
            yield from critical_zone(**{**self.inputs, "calendar": calendar}).instructions()
            return
        names = dict(zip(self.alarm.index, life.units or [life.name]))
        today = pd.NaT if calendar is None else calendar.today
        for key in (key for key in self.watch_list.index if names[key]):
            chance = self.probability[key]
            why = f"The chance that its life ends within {self.span(exact(self.inputs['within']))} is {percent(chance)}"
            action, time, date = ("Alarm: act now", 0.0, today) if self.alarm[key] else (KEEP_FLYING, np.inf, pd.NaT)
            if time > (limit := life_of(life, names[key]).limit):
                action, time, why = visit_action(limit), limit, f"Set by a part's life limit. {why}"
                date = self.date_of(limit, calendar, names[key])
            yield Instruction(names[key], action, time, self.time_unit, why, chance, date, self.inputs["within"])


def critical_zone(
    life: LifeLike,
    within: float = 30,
    loss: str | Loss = "simple",
    limit: float | None = None,
    *,
    calendar: Calendar | None = None,
) -> CriticalZone:
    """Find the engines that are close to failure, and raise the alarm where that has the lower expected loss.

    Parameters
    ----------
    life : Life, frozen SciPy distribution, float, or a mapping of these by engine
        The remaining useful life, counted from now.
    within : float, default 30
        The critical time. A unit is critical if its remaining life is at most this.
    loss : {"simple", "linear", "complex"} or callable, default "simple"
        The loss from a wrong decision, as in the Notes. A function is given an array of remaining lives and whether the
        alarm was raised, and returns the loss for each.
    limit : float, optional
        Longer lives count as this long. Every loss but the simple one needs it if a life may never end.
    calendar : Calendar, optional
        With it, the critical time counts from today, and not from each engine's last reading.

    Returns
    -------
    CriticalZone
        Each unit's ``probability`` of being critical, its ``alarm``, and a ranked ``watch_list``.

    Notes
    -----
    A correct decision costs nothing. With :math:`d` the distance between the true remaining life and the critical time,
    the losses are:

    ===========  ====================  ====================
    loss         false alarm           miss
    ===========  ====================  ====================
    ``simple``   1                     2
    ``linear``   :math:`d`             :math:`2 d`
    ``complex``  :math:`e^{d/13} - 1`  :math:`e^{d/10} - 1`
    ===========  ====================  ====================

    So under the simple loss, the alarm is raised when the probability is above 1/3.

    References
    ----------
    Bluvband, Z. Replacement interval optimization for aircraft maintenance.

    Examples
    --------
    >>> from scipy import stats
    >>> be.critical_zone({"E1": stats.norm(28, 8), "E2": stats.norm(90, 20)}, within=30).alarm.to_dict()
    {'E1': True, 'E2': False}
    """
    life = as_life(life, "now") if calendar is None else checked(calendar).caught_up(as_life(life, "now"))
    within = number("within", within, above=0)
    cap = np.inf if limit is None else number("limit", limit, above=within)
    if not callable(loss):
        choice("loss", loss, LOSSES)
    score = loss if callable(loss) else partial(alarm_loss, loss, within=within)
    rows = {unit or "life": _call(unit, one, within, score, cap, loss != "simple") for unit, one in life.items()}
    frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("unit")
    return CriticalZone(
        function=critical_zone,
        inputs={"life": life, "within": within, "loss": loss, "limit": limit, "calendar": calendar},
        notes=_notes(frame),
        assumed=(COMPLEX_UNIT.format(life.time_unit),)
        * (loss == "complex" and bool(life.time_unit) and not in_cycles(life)),
        probability=frame["probability"],
        alarm=frame["alarm"],
        watch_list=frame.iloc[np.lexsort((frame["median"], -frame["probability"].round(6)))],
    )


def _call(unit: str, life: Life, within: float, score: Loss, cap: float, grows: bool) -> dict[str, float]:
    """One unit's row of the watch list. A loss that `grows` with the life needs a `cap`, or a short tail."""
    draws = life.cdf(within).values
    chance = float(min(life.weights @ draws, 1.0))
    curve = Curve.of(life)
    times, mass = _masses(curve, within, chance, cap)
    raised, quiet = _expected_losses(score, times, np.where(mass > 1e-13, mass, 0.0))
    if grows and np.isinf(cap):
        bulk_raised, bulk_quiet = _expected_losses(score, times, np.where(np.cumsum(mass) - mass < 1 - 1e-6, mass, 0.0))
        if life.predictive.never() > 0 or (bulk_raised < bulk_quiet) != (raised < quiet):
            whose = f"The life of unit {unit}" if unit else "The life"
            raise DataError(f"{whose} has so long a tail that this loss has no usable mean. Pass limit=.")
    low, median, high = (min(curve.quantile(share), life.limit) for share in weighted.SUMMARY_QUANTILES)
    return {
        "probability": chance,
        "alarm": raised < quiet,
        "5%": low,
        "median": median,
        "95%": high,
        "loss_if_alarm": raised,
        "loss_if_quiet": quiet,
        "mcse": float(weighted.batch_error(draws, life.weights)),
    }


def _masses(curve: Curve, within: float, chance: float, cap: float) -> tuple[Array, Array]:
    """The remaining life as masses at times, of which just `chance` lies within the zone."""
    top = min(cap, max(curve.times[-1], 2 * within))
    marks = [np.linspace(0, within, 100), np.linspace(within, top, 400), curve.times[curve.times < top]]
    edges = np.unique(np.concatenate(marks))
    below = np.where(edges >= within, np.maximum(curve.risk(edges), chance), np.minimum(curve.risk(edges), chance))
    below[edges == within] = chance
    return np.concatenate([[0], (edges[1:] + edges[:-1]) / 2, [top]]), np.diff(below, prepend=0, append=1)


def _notes(frame: pd.DataFrame) -> tuple[str, ...]:
    """Where the loss leads to a call that the probabilities alone would not."""
    notes = []
    for unit, row in frame[~frame["alarm"] & (frame["probability"] > 0.5)].head(8).iterrows():
        raised, quiet = apart(row["loss_if_alarm"], row["loss_if_quiet"])
        notes.append(
            f"There is no alarm on {unit}, though it has a {percent(row['probability'])} chance of being critical. "
            f"This loss heavily penalises an alarm on a life that turns out long: the expected loss is {raised} with "
            f'the alarm, and {quiet} without. A lower limit=, or loss="simple", would reduce that penalty.'
        )
    return tuple(notes)


def _expected_losses(score: Loss, times: Array, mass: Array) -> list[float]:
    """With the alarm, and without."""
    used = mass > 0
    losses = [float(mass[used] @ np.broadcast_to(score(times[used], raised), used.sum())) for raised in (True, False)]
    if np.isnan(losses).any():
        raise DataError("The loss function returned NaN.")
    return losses
