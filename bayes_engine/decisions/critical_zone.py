"""Which engines are close to failure (Bluvband, section 6)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.decisions.base import KEEP_FLYING, Decision, Instruction
from bayes_engine.decisions.calendar import Calendar, checked
from bayes_engine.decisions.curves import Curve
from bayes_engine.display import apart, exact, figure, listing, percent
from bayes_engine.errors import DataError, choice, number
from bayes_engine.headers import usual_name
from bayes_engine.life import Life, LifeLike, as_life
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.losses import LOSSES, alarm_loss

Loss: TypeAlias = Callable[[Array, bool], Array]


@dataclass(frozen=True, eq=False, repr=False)
class CriticalZone(Decision):
    """`probability` and `alarm` by unit; `watch_list` ranks the units, with remaining lives and both expected
    losses."""

    probability: pd.Series
    alarm: pd.Series
    watch_list: pd.DataFrame

    title: ClassVar = "Critical zone"
    assumes: ClassVar = "Each engine is judged alone, under the stated loss."

    def headline(self) -> tuple[str, float]:
        return "the number of alarms", float(self.alarm.sum())

    def yardstick(self) -> float:
        return max(len(self.alarm), 8)

    def sentence(self) -> str:
        flagged = self.watch_list.index[self.watch_list["alarm"]]
        within = self.span(exact(self.inputs["within"]))
        likely = self.probability[~self.alarm & (self.probability > 0.5)]
        but = (
            f" Under this loss there is none on {listing(likely.index)}, though probably critical."
            if len(likely)
            else ""
        )
        if not len(flagged):
            return (
                f"No alarm: none of the {len(self.alarm)} engines calls for action on a critical life of {within}.{but}"
            )
        return (
            f"Raise the alarm on {len(flagged)} of {len(self.alarm)} engines, at a critical life of {within}: "
            f"{listing(flagged, 12)}.{but}"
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
            return f"Point estimates would have made the other call on {listing(differ)}."
        gap = figure(float((point.probability - self.probability).abs().max()), digits=1)
        return f"Point estimates would have raised the same alarms, with probabilities that differ by up to {gap}."

    def to_frame(self) -> pd.DataFrame:
        return self.watch_list.copy()

    def dated(self, calendar: Calendar | None = None) -> pd.DataFrame:
        """The watch list, with the date of each quantile of the life."""
        calendar = checked(self.calendar(calendar))
        named = self.inputs["life"].units or [self.inputs["life"].name]
        units = self.watch_list.index if len(named) > 1 else named
        self.warn_of_calendar(calendar)
        dates = {
            f"date {name}": [self.date_of(time, calendar, unit) for time, unit in zip(self.watch_list[name], units)]
            for name in ("5%", "median", "95%")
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
            yield Instruction(names[key], action, time, self.time_unit, why, chance, date, self.inputs["within"])


def critical_zone(
    life: LifeLike,
    within: float = 30,
    loss: str | Loss = "simple",
    limit: float | None = None,
    *,
    calendar: Calendar | None = None,
) -> CriticalZone:
    """The chance that each unit has at most `within` left, and the call of least expected loss.

    Parameters
    ----------
    life : counted from now.
    loss : the paper's "simple", "linear" or "complex" score, or a function of (remaining lives, alarm raised).
    limit : longer lives count as this long. Where a life may never end, only the simple score can do without it.
    calendar : count from today, and not from each engine's last reading.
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
        notes=_notes(frame, loss, life.time_unit),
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
    low, median, high = (min(curve.quantile(share), life.limit) for share in weighted.BAND)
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


def _notes(frame: pd.DataFrame, loss: object, time_unit: str | None) -> tuple[str, ...]:
    """Where the loss leads to a call that the probabilities alone would not."""
    notes = []
    for unit, row in frame[~frame["alarm"] & (frame["probability"] > 0.5)].head(8).iterrows():
        raised, quiet = apart(row["loss_if_alarm"], row["loss_if_quiet"])
        notes.append(
            f"There is no alarm on {unit}, though it has a {percent(row['probability'])} chance of being critical. "
            f"This loss makes an alarm on a life that turns out long very dear: it expects {raised}, against {quiet} "
            'for staying quiet. A lower limit=, or loss="simple", would weigh it less.'
        )
    if loss == "complex" and time_unit and usual_name(time_unit) != "cycles":
        notes.append(f"The complex loss grows e-fold every 10 or 13 cycles, and here those are read as {time_unit}.")
    return tuple(notes)


def _expected_losses(score: Loss, times: Array, mass: Array) -> list[float]:
    """With the alarm, and without."""
    used = mass > 0
    losses = [float(mass[used] @ np.broadcast_to(score(times[used], raised), used.sum())) for raised in (True, False)]
    if np.isnan(losses).any():
        raise DataError("The loss function returned NaN.")
    return losses
