"""What the models of one signal that moves toward a threshold share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import special

from bayes_engine.common.display import exact, listing
from bayes_engine.common.errors import DataError, choice, number, suggest
from bayes_engine.common.notes import Kind, Notes, for_all, for_each
from bayes_engine.data.readings import Readings, read_readings
from bayes_engine.data.readings.readings import LABELLED
from bayes_engine.data.records import NewData, RecordsLike
from bayes_engine.data.table import as_text
from bayes_engine.inference import abilities
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.model import Model
from bayes_engine.life import UnitName
from bayes_engine.models.degradation.endings import (
    crossing,
    crossing_errors,
    early_exceedances,
    ends_abruptly,
    noise_of,
)
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

FAN_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
FEW_READINGS = 10
MAX_START_SHARE = 0.1  # a record that begins within this share of the longest one is taken to be from new


@dataclass(frozen=True)
class SignalModel(Model[Readings]):
    """The base of the models in which a unit's life ends when one signal reaches a threshold.

    Parameters
    ----------
    threshold : float
        The value of the signal at which a unit's life ends.
    direction : {"falling", "rising"}
        Whether the signal falls or rises toward the threshold.
    priors : mapping of str to Prior or tuple
        Priors to use in place of the defaults, by parameter name. A pair of numbers stands for the prior that has 90%
        of its mass between them.
    signal : str, optional
        The column that holds the signal, if the table has several.

    Attributes
    ----------
    follows_visits : bool
        Whether a unit's readings may continue past a shop visit.
    """

    threshold: float
    direction: str
    signal: str | None = field(default=None, kw_only=True)

    follows_visits: ClassVar[bool] = False  # whether a unit's record may go on past a shop visit

    def __post_init__(self) -> None:
        object.__setattr__(self, "threshold", number("threshold", self.threshold))
        choice("direction", self.direction, ("falling", "rising"))
        super().__post_init__()

    @property
    def sign(self) -> float:
        """The factor that turns (signal - threshold) into the margin that is left."""
        return 1.0 if self.direction == "falling" else -1.0

    def records(self, data: RecordsLike) -> Readings:
        readings = read_readings(data, signals=[self.signal] if self.signal else None)
        name = readings.signal(self.signal)
        if not self.follows_visits:
            readings.require_one_run(self.label)
        return replace(readings, frame=readings.frame[["unit", "time", name]], signals=(name,), settings=())

    def later(self, fitted: Readings, data: NewData) -> Readings:
        """Choose the readings to forecast from.

        Parameters
        ----------
        fitted : Readings
            The fitted readings.
        data : Readings, DataFrame, path or None
            New readings.

        Returns
        -------
        Readings
            The new readings, after any fitted readings of the same units that precede them. With no new readings, the
            fitted ones.
        """
        if data is None:
            return fitted
        new = self.records(data)
        if not new.named:
            if len(fitted.units) > 1:
                raise DataError(f"{new.source.name} has no unit column, and the fit has several units. Add one.")
            (unit,) = fitted.units
            events, visits = ({unit: sum(times.values(), ())} for times in (new.events, new.visits))
            started = dict(zip([unit], new.started.values()))
            counts = {column: dict(zip([unit], own.values())) for column, own in new.counts.items()}
            renamed = new.frame.assign(unit=unit)
            workscopes, repairs, groups = (dict(zip([unit], getattr(new, name).values())) for name in LABELLED)
            new = replace(new, frame=renamed, events=events, visits=visits, started=started, counts=counts)
            new = replace(new, workscopes=workscopes, repairs=repairs, groups=groups)
        new = new.on_the_clock_of(fitted)
        frame = new.frame.rename(columns={new.signals[0]: fitted.signals[0]})
        return fitted.followed_by(replace(new, frame=frame, signals=fitted.signals))

    @property
    def used_columns(self) -> tuple[str, ...]:
        return (self.signal,) if self.signal else ()

    def margin(self, value: Array) -> Array:
        """Convert values of the signal to the distance that is left before the threshold.

        Parameters
        ----------
        value : numpy.ndarray
            The values.

        Returns
        -------
        numpy.ndarray
            The margins, which are negative past the threshold.
        """
        return self.sign * (value - self.threshold)

    def events_of(self, data: Readings, unit: str) -> list[float]:
        """List the times of a unit's known level shifts, such as washes and shop visits.

        Parameters
        ----------
        data : Readings
            The readings.
        unit : str
            The unit's name.

        Returns
        -------
        list of float
            The times, in order.
        """
        return sorted({*data.events.get(unit, ()), *data.visits.get(unit, ()), *list(data.groups.get(unit, ()))[1:]})

    def endings(self, data: Readings) -> pd.DataFrame:
        """Find when each unit's life ended: at its crossing of the threshold, or else at a recorded failure.

        Parameters
        ----------
        data : Readings
            The readings.

        Returns
        -------
        pandas.DataFrame
            A row for each unit, with whether its life ``ended``, whether it ``crossed`` the threshold, and the ``age``
            at which it ended or was last seen.
        """
        series = data.series(data.signals[0])
        ages = {unit: crossing(t, self.margin(y), self.events_of(data, unit)) for unit, t, y in series}
        crossed = pd.Series(ages, dtype=float)
        failed = abilities.stated_endings(data)
        return failed.assign(
            age=crossed.fillna(failed["age"]), ended=failed["ended"] | crossed.notna(), crossed=crossed.notna()
        )

    def ending_errors(self, data: Readings, rng: np.random.Generator) -> dict[str, Array]:
        """The noise of the readings moves each crossing away from that of the signal behind them."""
        crossed = self.endings(data)["crossed"]
        series = (own for own in data.series(data.signals[0]) if crossed[own[0]])
        return {unit: crossing_errors(t, self.margin(y), self.events_of(data, unit), rng) for unit, t, y in series}

    def ending_notes(self, data: Readings) -> Notes:
        """Warn where it is unclear whether, or when, a unit reached the threshold."""
        ends = self.endings(data)
        places, abrupt = [], []
        for unit, time, value in data.series(data.signals[0]):
            age, margin = ends["age"][unit], self.margin(value)
            places += [f"unit {unit} at {exact(time_seen)}" for time_seen in early_exceedances(time, margin, age)[:1]]
            if ends["crossed"][unit] and unit not in data.failed and ends_abruptly(time, margin, age):
                abrupt.append(f"unit {unit} at {exact(time[time >= age][0])}")
        notes: Notes = ()
        if places:
            text = (
                f"A reading is well past the threshold and later ones are not: {listing(places)}. The life is taken to "
                "go on. Remove an outlier; and give a repaired unit a new name."
            )
            notes += for_all(text, Kind.RECORDS)
        if abrupt:
            text = (
                f"A record ends with a jump past the threshold, far larger than any step before it: {listing(abrupt)}. "
                "If that ended the unit's life, it also changes the other units' forecasts. If the "
                "reading is an outlier, remove it; if the unit did fail, mark it with read_readings(failed=)."
            )
            notes += for_all(text, Kind.MISFIT)
        return notes

    def fit_warnings(self, estimates: Estimates[Readings]) -> Notes:
        """Reject a fit in which most signals start beyond the threshold and clearly move toward it."""
        data = estimates.data
        series = list(data.series(data.signals[0]))
        returning = [_returns(time, self.margin(value), self.events_of(data, unit)) for unit, time, value in series]
        if 2 * sum(returning) <= len(series):
            return ()
        other = "rising" if self.direction == "falling" else "falling"
        text = f'The signal starts beyond the threshold and moves toward it. Did you mean direction="{other}"?'
        return for_all(text, Kind.MISFIT)


def _returns(time: Array, margin: Array, events: Sequence[float]) -> bool:
    """Whether a margin starts below 0 and, before any event, rises by more than its noise."""
    margin = margin[~np.isnan(margin) & (time < min((t for t in events if t > time[0]), default=np.inf))]
    if not (third := len(margin) // 3 or len(margin) // 2):
        return False
    first, last = np.median(margin[:third]), np.median(margin[-third:])
    return bool(first < 0 and last - first > 5 * noise_of(margin) / np.sqrt(third))


def last_dates(readings: Readings) -> Notes:
    """For dated readings, the day from which each unit's forecast counts."""
    if not readings.started:
        return ()
    last = readings.dates.groupby(readings.frame["unit"], sort=False).max()
    if last.dt.date.nunique() == 1:
        return ((None, f"The last reading was on {last.iloc[0]:%Y-%m-%d}."),)
    return tuple((str(unit), f"the last reading was on {date:%Y-%m-%d}.") for unit, date in last.items())


def few_readings(unit: str, value: Array, least: int) -> Notes:
    """A warning for a unit with fewer than `least` readings."""
    if (~np.isnan(value)).sum() >= least:
        return ()
    text = f"it has fewer than {FEW_READINGS} readings, so its forecast rests on the prior or the fleet."
    return for_each([unit], text, Kind.EVIDENCE)


def few_draws_warning(unit: str, log_weights: Array) -> Notes:
    """A warning where readings that the fit has not seen leave few of its draws with any weight."""
    if weighted.effective_size(np.exp(log_weights - log_weights.max())) >= min(100, len(log_weights) / 20):
        return ()
    text = "its new readings fit few of the posterior draws, so the forecast is imprecise. Refit."
    return for_each([unit], text, Kind.DRAWS)


def gauge_step(value: Array) -> float:
    """The step of a gauge whose readings mostly repeat the one before, so that their errors are not independent.

    That is its smallest tick, or if it has not ticked, its last digit. It is 0 for any other signal.
    """
    value = value[~np.isnan(value)]
    ticks = np.abs(np.diff(value))
    if len(value) < 3 or (ticks == 0).mean() < 0.6:
        return 0.0
    if ticks.any():
        return float(ticks[ticks > 0].min())
    return 10.0 ** -len(np.format_float_positional(value[0], precision=10, trim="-").partition(".")[2])


def require_ahead(ahead: Array) -> None:
    """Refuse times that a forecast cannot be made for."""
    if not (np.isfinite(ahead) & (ahead >= 0)).all():
        raise DataError("A forecast's times count from the last reading. They must be finite, and cannot be negative.")


def one_unit(units: tuple[str, ...], unit: UnitName | None) -> str:
    """The unit that is asked for, or the only one."""
    if unit is None and len(units) > 1:
        raise DataError(f"There are several units ({listing(units)}). Pass unit=.")
    if unit is not None and as_text(unit) not in units:
        raise DataError(f"There is no unit {unit!r}. {suggest(unit, units)}")
    return units[0] if unit is None else as_text(unit)


def mixture_quantiles(time: Array, mean: Array, sd: Array, weights: Array) -> pd.DataFrame:
    """Quantiles over time of a weighted mixture of normal distributions, given as (sample, time)."""
    columns = {}
    for q in FAN_QUANTILES:
        own = mean + special.ndtri(q) * sd
        low, high = own.min(axis=0), own.max(axis=0)
        for _ in range(30):
            middle = (low + high) / 2
            above = weights @ special.ndtr((middle - mean) / (sd + 1e-300)) >= q
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        columns["median" if q == 0.5 else f"{q:.0%}"] = high
    return pd.DataFrame(columns, pd.Index(time, name="time"))
