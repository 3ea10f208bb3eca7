"""`Readings`: signals measured on units over time, and how they are read."""

from __future__ import annotations

import io
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_engine.data import cells, columns, notation, status
from bayes_engine.data.table import Source, Table, as_text, match_column, read_table
from bayes_engine.display import Result, counted, listing
from bayes_engine.errors import MAX_UNITS, DataError, choice, suggest, within_limit
from bayes_engine.files import as_path
from bayes_engine.headers import require_same_measure, shared_unit, words
from bayes_engine.numerics.weighted import Array

ONLY_UNIT = "engine"  # the name of the unit in a table that names none
DAY_DIGITS = 6  # a tenth of a second, so that a date gives the same time from whichever day it is counted
REPEATS = 'For several readings of one unit at one time, pass repeats="mean", "first" or "last".'
EVENT = {"wash", "waterwash", "washed", "enginewash"}


@dataclass(frozen=True, eq=False, repr=False)
class Readings(Result):
    """A long table of readings, as `read_readings` gives it.

    `frame` has the columns `unit` and `time`, sorted by both, then the `signals` and `settings`. `failed` names the
    units whose record ends at their failure, and `events` the times of each unit's known level shifts. Where the
    readings were dated, time is in days from each unit's first, whose date is in `started`.
    """

    frame: pd.DataFrame
    signals: tuple[str, ...]
    settings: tuple[str, ...] = ()
    failed: tuple[str, ...] = ()
    events: dict[str, tuple[float, ...]] = field(default_factory=dict)
    named: bool = True
    time_unit: str | None = None
    source: Source = field(default_factory=Source)
    started: dict[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def units(self) -> tuple[str, ...]:
        """The units' names."""
        return tuple(self.frame["unit"].unique())

    @property
    def ages(self) -> pd.Series:
        """Each unit's time at its last row."""
        return self.frame.groupby("unit", sort=False)["time"].max()

    @property
    def dates(self) -> pd.Series:
        """The date of each row of dated readings."""
        if not self.started:
            raise DataError(f"The readings of {self.source.name} have no dates.")
        first = pd.to_datetime(self.frame["unit"].map(self.started), format="ISO8601")
        return (first + pd.to_timedelta(self.frame["time"], unit="D")).dt.round("s").rename("date")

    def date_of(self, time: float, unit: object = None) -> pd.Timestamp:
        """The date that is `time` days after a unit's last reading, as the answer of a decision is."""
        if unit is None and len(self.units) > 1:
            raise DataError(f"There are several units ({listing(self.units)}). Pass unit=.")
        own = self if unit is None else self.select([unit])
        return own.dates.iloc[-1] + pd.Timedelta(days=time) if np.isfinite(time) else pd.NaT

    def on_the_clock_of(self, fitted: Readings) -> Readings:
        """These later readings with times that mean what the fitted ones do. Other units of measure are refused."""
        shared_unit({"the fit": fitted.time_unit, self.source.name: self.time_unit}, "Convert the new readings.")
        if len(self.signals) == len(fitted.signals) == 1:
            require_same_measure(fitted.signals[0], self.signals[0])
        if not (known := fitted.started.keys() & set(self.units)) and not self.started:
            return self
        if bool(self.started) != bool(fitted.started):
            raise DataError(f"Either the fitted readings or those of {self.source.name} are dated, but not both.")
        lag = {
            u: (pd.Timestamp(self.started[u]) - pd.Timestamp(fitted.started[u])) / pd.Timedelta(days=1) for u in known
        }
        frame = self.frame.assign(time=(self.frame["time"] + self.frame["unit"].map(lag).fillna(0.0)).round(DAY_DIGITS))
        events = {u: tuple(round(t + lag.get(u, 0.0), DAY_DIGITS) for t in times) for u, times in self.events.items()}
        return replace(self, frame=frame, events=events, started=self.started | {u: fitted.started[u] for u in known})

    def signal(self, name: str | None) -> str:
        """The signal called `name`, or the only one."""
        if name is None and len(self.signals) > 1:
            raise DataError(f"{self.source.name} has several signals ({listing(self.signals)}). Pass signal=.")
        return self.signals[0] if name is None else match_column(name, self.signals, self.source.name)

    def series(self, signal: str) -> Iterator[tuple[str, Array, Array]]:
        """Each unit's name, times and values."""
        for unit, rows in self.frame.groupby("unit", sort=False):
            yield str(unit), rows["time"].to_numpy(), rows[signal].to_numpy()

    def select(self, units: Iterable[Any] | str) -> Readings:
        """The readings of some units."""
        names, known = [units] if isinstance(units, str) else [as_text(unit) for unit in units], set(self.units)
        for name in names:
            if name not in known:
                raise DataError(f"{self.source.name} has no unit {name!r}. {suggest(name, self.units)}")
        return self._rows(self.frame["unit"].isin(names))

    def until(self, time: float | Mapping[Any, float] | pd.Series) -> Readings:
        """What was known at `time`: one for all units, or one for each unit that is kept."""
        limit = time
        if isinstance(time, Mapping | pd.Series):
            limit = self.frame["unit"].map({as_text(unit): value for unit, value in time.items()})
        return self._rows(self.frame["time"] <= limit)

    def followed_by(self, later: Readings) -> Readings:
        """The units in `later`, each with any readings from here that come before its own."""
        before = self.frame[self.frame["time"] < self.frame["unit"].map(later.frame.groupby("unit")["time"].min())]
        frame = _sorted(pd.concat([later.frame, before[before.columns.intersection(later.frame.columns)]]))
        events = {u: tuple(sorted({*self.events.get(u, ()), *later.events.get(u, ())})) for u in later.units}
        return replace(later, frame=frame, events=events)

    def _rows(self, wanted: pd.Series) -> Readings:
        if not wanted.any():
            raise DataError(f"No readings of {self.source.name} are left after this choice of units or time.")
        part = replace(self, frame=self.frame[wanted].reset_index(drop=True))
        ages, ends = part.ages, self.ages
        return replace(part, failed=tuple(unit for unit in self.failed if ages.get(unit) == ends[unit]))

    def to_frame(self) -> pd.DataFrame:
        return self.frame.assign(date=self.dates) if self.started else self.frame.copy()

    def sentence(self) -> str:
        missing = int(self.frame[list(self.signals)].isna().sum().sum())
        text = f"{counted(len(self), 'reading')} of {listing(self.signals)} on {counted(len(self.units), 'unit')}"
        text += f", of which {len(self.failed):,} ran to failure" * bool(self.failed)
        return f"{text}; {counted(missing, 'value')} missing. {self.source.sentence()}"


def _sorted(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.iloc[np.lexsort((frame["time"], pd.factorize(frame["unit"])[0]))].reset_index(drop=True)


def read_readings(
    source: Any,
    *,
    unit: str | None = None,
    time: str | None = None,
    signals: Sequence[str] | None = None,
    settings: Sequence[str] = (),
    failed: Any = None,
    events: str | None = None,
    sort: bool = False,
    where: dict[str, Any] | None = None,
    time_unit: str | None = None,
    repeats: str | None = None,
    **options: Any,
) -> Readings:
    """Read a long table with a row for each unit and time.

    Parameters
    ----------
    unit, time : the columns, where their names are unusual. A table with no unit column is one engine. The
        time may be a date.
    signals : the measured columns; by default every other numeric one.
    settings : columns that give the operating condition.
    failed : the units whose record ends at their failure: True for all, a list, or the name of a 0/1 column.
    events : a column that marks each first reading after a wash, or another known level shift.
    sort : sort rows even where they look like a counter that steps back.
    repeats : what to take where a unit has several readings at one time: their "mean", the "first" or the "last".
    options : sheet, encoding, delimiter, decimal, dayfirst.
    """
    if isinstance(source, Readings):
        return source
    choice("repeats", repeats, (None, "mean", "first", "last"))
    table = read_table(source, **options)
    table.select(where)
    table.claim(unit=unit, time=time, events=events, failed=failed if isinstance(failed, str) else None)
    conditions = _columns(table, settings)
    table.reserved = {*conditions, *_columns(table, signals or ())}
    clock = _find_clock(table)
    times, stated, dated = _times(table, clock, time_unit)
    who = table.find("unit", columns.UNIT) or _find_rarer_unit(table, times)
    marks = table.find("events", EVENT)
    ended = table.find("failed", {"failed"}) if failed is None or isinstance(failed, str) else None
    rest = [column for column in table.free if column not in conditions]
    measured = _columns(table, signals) if signals else [column for column in rest if table.is_numeric(column)]
    if not measured:
        raise DataError(f"{table.name} has no column of readings beside its unit and time.")
    if clash := {"unit", "time"} & {*measured, *conditions}:
        raise DataError(
            f"{table.name}: a signal or setting cannot be called {clash.pop()!r}. Rename it, or pass signals=."
        )
    if unused := [column for column in rest if column not in measured]:
        table.notes.append(f"Columns not used: {listing(unused, 20)}.")
    names = table.text(who) if who else np.full(len(table.frame), ONLY_UNIT, object)
    table.refuse(names == "", who or clock, "stands where the unit's name is needed. Fill it in.")
    frame = pd.DataFrame({"unit": names, "time": times})
    within_limit("units", frame["unit"].nunique(), MAX_UNITS, "Split the fleet.")
    started = _count_from_first_dates(frame) if dated else {}
    _check_order(table, frame, clock, sort, repeats)
    values = {column: table.numbers(column, missing=True, signed=True) for column in [*measured, *conditions]}
    shifts = frame[_flags(table, marks)].groupby("unit")["time"] if marks else ()
    whole = _one_at_a_time(table, pd.concat([frame, pd.DataFrame(values)], axis=1), repeats)
    if dated:
        table.notes.append("Time is in days since each unit's first reading.")
    return Readings(
        _sorted(whole),
        tuple(measured),
        tuple(conditions),
        _failed(tuple(frame["unit"].unique()), _marked_failed(table, ended, frame) if ended else failed, table.name),
        {str(name): tuple(sorted(set(times))) for name, times in shifts},
        who is not None,
        time_unit or stated,
        table.source(),
        started,
    )


def _find_clock(table: Table) -> str:
    """An age is preferred to a date."""
    if not (table.find("time", columns.TIME) or columns.find_time_by_its_unit(table)):
        table.find("time", columns.DATE)
    return table.find("time", columns.TIME, required=True) or ""


def _times(table: Table, clock: str, wanted: str | None) -> tuple[Array, str | None, bool]:
    """The times, their unit, and whether they are dates."""
    if table.holds_dates(clock) or _is_serial(table, clock):
        shared_unit(
            {"the dates": "days", "time_unit": wanted}, "Leave time_unit out, and convert the life with scaled()."
        )
        (days,) = table.dates(clock)
        table.refuse(np.isnan(days), clock, "stands where a date is needed. Fill it in.")
        return days, "days", True
    times, stated = table.times(clock, wanted)
    if not table.is_numeric(clock) and times.max() < 24 and any(map(table.holds_dates, table.free)):
        raise DataError(
            f"{table.name}: {clock!r} looks like the time of day. Pass time= with the dates, or join the two."
        )
    return times, stated, False


def _is_serial(table: Table, clock: str) -> bool:
    return "date" in words(clock) and all(map(notation.from_serial, table.frame[clock].iloc[:200]))


def _count_from_first_dates(frame: pd.DataFrame) -> dict[str, str]:
    """Turn days since 1970 into days since each unit's first reading, and return the dates of those."""
    first = frame.groupby("unit", sort=False)["time"].min()
    frame["time"] = (frame["time"] - frame["unit"].map(first)).round(DAY_DIGITS)
    return {unit: pd.Timestamp(round(day * 86400), unit="s").isoformat() for unit, day in first.items()}


def _find_rarer_unit(table: Table, times: Array) -> str | None:
    """A column such as `Specimen Number` or `Tail` names the units where their records run side by side."""
    for column in columns.unit_columns(table.guessable, (columns.RARER_UNIT, columns.AIRCRAFT)):
        spans = pd.Series(times).groupby(table.text(column)).agg(["min", "max"]).sort_values("min").to_numpy()
        if (spans[1:, 0] <= spans[:-1, 1]).any():
            table.claim(unit=column)
            return column
        if len(spans) > 1:
            table.doubt(f"The rows are taken as one engine's. If “{column}” names several, pass unit=.", column)
            return None
    for column in (label for label in columns.labels(table) if not table.is_numeric(label)):
        sizes = pd.Series(table.text(column)).value_counts()
        if sizes.min() >= 3 and "" not in sizes:
            table.doubt(f"The rows are taken as one engine's. If “{column}” names several, pass unit=.", column)
    return None


def _one_at_a_time(table: Table, frame: pd.DataFrame, repeats: str | None) -> pd.DataFrame:
    if not (extra := int(frame.duplicated(["unit", "time"]).sum())):
        return frame
    table.notes.append(f"{counted(extra, 'row')} repeat a unit's time; the {repeats} at each time is taken.")
    return frame.groupby(["unit", "time"], sort=False, as_index=False).agg(repeats)


def _marked_failed(table: Table, column: str, frame: pd.DataFrame) -> Array:
    flags = _flags(table, column)
    failed_at = frame["time"].where(flags).groupby(frame["unit"]).transform("max")
    table.refuse(frame["time"] > failed_at, column, "follows the unit's failure. Give its new life its own name.")
    return frame["unit"][flags].to_numpy()


def _columns(table: Table, names: Sequence[str]) -> list[str]:
    return [
        match_column(name, table.frame.columns, table.name) for name in ([names] if isinstance(names, str) else names)
    ]


def _flags(table: Table, column: str) -> Array:
    flags = status.keys_of(table, column).map({**status.FLAGS, "x": True, "": False})
    table.refuse(flags.isna(), column, "is neither 0 nor 1. Correct it.")
    return flags.to_numpy(bool)


def _failed(units: tuple[str, ...], failed: Any, where: str) -> tuple[str, ...]:
    if failed is None or isinstance(failed, bool):
        return units if failed else ()
    if isinstance(failed, Mapping | pd.Series):
        failed = [unit for unit, flag in failed.items() if flag]
    names = {as_text(unit) for unit in failed}
    if unknown := sorted(names - set(units)):
        raise DataError(f"failed= names {listing(unknown)}, which {where} does not have.")
    return tuple(unit for unit in units if unit in names)


def _check_order(table: Table, frame: pd.DataFrame, clock: str, sort: bool, repeats: str | None) -> None:
    """Tell a shuffled table, which is harmless, from a counter that steps back, which joins two engines' lives."""
    repeated = frame.duplicated().to_numpy()
    if "unit" not in table.roles and repeats is None and repeated.any():
        for column in columns.labels(table):
            if not table.is_numeric(column) and not frame.assign(unit=table.text(column)).duplicated().any():
                table.refuse(
                    repeated, clock, f"comes twice. If {column!r} names the units, pass unit={column!r}. {REPEATS}"
                )
    for name, rows in frame.groupby("unit", sort=False):
        time, bad = rows["time"].to_numpy(), np.zeros(len(frame), bool)
        steps = np.diff(time)
        back = np.flatnonzero(steps < 0)
        if not sort and len(time) >= 5 and 0 < len(back) <= max(1, len(steps) // 10):
            usual, gaps = np.median(np.abs(steps[steps != 0])), np.diff(np.sort(time))
            seamless = gaps.min() > 0.5 * usual and gaps.max() <= 2 * usual
            if not seamless and (-steps.min() > 3 * usual or len(time) < 10):
                bad[rows.index[steps.argmin() + 1]] = True
                table.refuse(
                    bad,
                    clock,
                    f"steps back by {-steps.min():,g} for unit {name!r}. If the engine was changed, give the new one "
                    "its own name; if the rows are only out of order, pass sort=True.",
                )
        if repeats is None and repeated[rows.index].any():
            bad[rows.index] = repeated[rows.index]
            remedy = REPEATS if "unit" in table.roles else f"If there are several units, pass unit=. {REPEATS}"
            table.refuse(bad, clock, f"comes twice for unit {name!r}. {remedy}")


def read_cmapss(folder: str | os.PathLike[str], name: str = "FD001") -> tuple[Readings, Readings, pd.Series]:
    """NASA's simulated turbofan set `name`: training engines, test engines, and the latter's true remaining lives."""
    settings = [f"setting_{j}" for j in range(1, 4)]
    headers = ["unit", "time", *settings, *(f"sensor_{j}" for j in range(1, 22))]

    def load(part: str, width: int) -> tuple[str, pd.DataFrame]:
        plain = as_path(folder) / f"{part}_{name}.txt"
        path = plain if plain.exists() else plain.with_suffix(".txt.gz")
        if not path.exists():
            raise DataError(f"Cannot find {plain}, with or without .gz. Point to the folder with NASA's files.")
        text, _ = cells.decode(cells.read_bytes(path), path.name, None)
        try:
            frame = pd.read_csv(io.StringIO(text), sep=r"\s+", header=None, dtype=float)
        except ValueError as error:
            raise DataError(f"{path.name} is not a C-MAPSS file: {error}") from error
        if frame.shape[1] != width or frame.isna().any(axis=None):
            raise DataError(f"{path.name} is not a whole C-MAPSS file: each row must have {width} numbers.")
        return path.name, frame

    def readings(part: str) -> Readings:
        file, frame = load(part, len(headers))
        read = read_readings(frame.set_axis(headers, axis=1), settings=settings, failed=part == "train")
        return replace(read, time_unit="cycles", source=replace(read.source, name=file))

    train, test, (file, truth) = readings("train"), readings("test"), load("RUL", 1)
    if len(truth) != len(test.units):
        raise DataError(f"{file} has {len(truth)} lives for {len(test.units)} test engines.")
    return train, test, pd.Series(truth[0].to_numpy(), pd.Index(test.units, name="unit"), name="remaining_life")
