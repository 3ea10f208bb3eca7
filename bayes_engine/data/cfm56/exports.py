"""The tables that a simulated airline would export."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_engine.common.errors import DataError, choice, number, whole
from bayes_engine.common.files import PathLike, as_path, atomic
from bayes_engine.data.cfm56 import engine as cfm56
from bayes_engine.data.cfm56.engine import KINDS, PARTS, RATINGS, Wear
from bayes_engine.data.cfm56.operation import LEASE_RETURN, Operation, Stint, aircraft_of, season
from bayes_engine.numerics.arrays import Array

TODAY = pd.Timestamp("2026-01-01")
SHEET_AGE = 31  # days
USUAL_USAGE = 5.0
OAT_EFFECT = -0.15  # °C of margin for each degree above 15
FILES = {"margins": "trend", "visits": "shop_visits", "parts": "llp"}


@dataclass(frozen=True, eq=False, repr=False)
class Exports:
    """The exports of a simulated airline and the truth behind them, as `exports` gives them.

    Attributes
    ----------
    today : pandas.Timestamp
        The day of the export.
    tables : dict of str to pandas.DataFrame
        The six tables, by the names of the arguments of `read_fleet`.
    engines : pandas.DataFrame
        Each engine's true state today, with some of the columns of `Fleet.engines`.
    seasons : tuple of float
        The true factor on the flying in each month, from January to December.
    """

    today: pd.Timestamp
    tables: dict[str, pd.DataFrame]
    engines: pd.DataFrame
    seasons: tuple[float, ...]
    _wear: dict[str, Wear] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"The exports of a simulated airline with {len(self.engines)} engines on {self.today:%Y-%m-%d}."

    def write(self, folder: PathLike) -> Path:
        """Write each table as a CSV file.

        Parameters
        ----------
        folder : str or path
            The folder, which is made if need be. Files of the same names are replaced.

        Returns
        -------
        pathlib.Path
            The folder.
        """
        for name, table in self.tables.items():
            with atomic(as_path(folder) / f"{FILES.get(name, name)}.csv") as scratch:
                table.to_csv(scratch, index=False, lineterminator="\n")
        return as_path(folder)

    def futures(self, count: int = 1000, seed: int = 1) -> pd.DataFrame:
        """Simulate what happens to each engine next, from its true state and at its present rating.

        Parameters
        ----------
        count : int, default 1000
            The number of futures of each engine.
        seed : int, default 1
            The seed of the random numbers.

        Returns
        -------
        pandas.DataFrame
            For each ``engine`` and future, the cycles until the ``margin`` runs out, until ``damage``, and until a
            part's ``limit``.
        """
        rng, each = np.random.default_rng(seed), []
        for name, row in self.engines.iterrows():
            margin = self._wear[str(name)].lives(
                row["rating"] or RATINGS[0], row["cycles_per_day"] or USUAL_USAGE, count, rng
            )
            damage = rng.exponential(cfm56.DAMAGE_CYCLES, count)
            each.append(
                pd.DataFrame({"engine": name, "margin": margin, "damage": damage, "limit": row["cycles_to_limit"]})
            )
        return pd.concat(each, ignore_index=True)

    def runs(self, workscope: str, rating: str, count: int = 1000, seed: int = 1, type: str = KINDS[0].name) -> Array:
        """Simulate the true number of cycles from a restoration until the margin runs out.

        Parameters
        ----------
        workscope : {"Core restoration", "Full restoration", "new"}
            What began the run.
        rating : {"27k", "24k"}
            The thrust rating.
        count : int, default 1000
            The number of runs.
        seed : int, default 1
            The seed of the random numbers.
        type : {"CFM56-7B", "LEAP-1B"}, default "CFM56-7B"
            The type of engine.

        Returns
        -------
        numpy.ndarray
            The cycles of each run.
        """
        choice("workscope", workscope, cfm56.START_MARGIN)
        choice("rating", rating, RATINGS)
        choice("type", type, kinds := {kind.name: kind for kind in KINDS})
        rng = np.random.default_rng(seed)
        return Wear.after(workscope, kinds[type], rng, (count, 1)).lives(rating, USUAL_USAGE, count, rng)


@dataclass(frozen=True)
class _Writer:
    """Turns an airline's `history` into tables, which name engines either `by_serial` or by their positions."""

    history: Operation
    by_serial: bool

    def dates(self, days: object, unit: str = "D") -> Array:
        minutes = np.round((np.asarray(days, float) - self.history.days) * 1440).astype("timedelta64[m]")
        texts = (TODAY.to_datetime64() + minutes).astype(f"datetime64[{unit}]").astype(str)
        return np.array([text.replace("T", " ") for text in texts], str)

    def keys(self, stint: Stint) -> dict[str, object]:
        return (
            {"ESN": stint.engine.name}
            if self.by_serial
            else {"Aircraft": stint.aircraft.name, "Position": stint.position}
        )

    def installations(self) -> pd.DataFrame:
        rows = [
            (
                s.engine.name,
                s.aircraft.name,
                s.position,
                s.aircraft.rating,
                s.start,
                s.cycles,
                s.end,
                s.cycles + s.flown[s.end - s.start],
                s.reason,
            )
            for s in self.history.stints
        ]
        names = ["ESN", "Aircraft", "Position", "Rating", "Installed", "CSN at install", "Removed", "CSN at removal"]
        frame = pd.DataFrame(rows, columns=[*names, "Removal reason"]).astype({"CSN at removal": "Int64"})
        frame = frame.assign(Installed=self.dates(frame["Installed"]), Removed=self.dates(frame["Removed"]))
        frame.loc[frame["Removal reason"] == "", ["Removed", "CSN at removal"]] = None
        return frame

    def trend(self, read_every: float, is_long: bool) -> pd.DataFrame:
        rng, each = self.history.rng, []
        for stint in (one for one in self.history.stints if one.end > one.start):
            days = np.arange(stint.start + rng.uniform(0, read_every), stint.end, read_every).astype(int)
            times = np.unique(days + rng.integers(6 * 60, 22 * 60, len(days)) / 1440)
            place = times.astype(int) - stint.start
            air = 15 + 9 * np.sin(2 * np.pi * (times - self.history.days - 110) / 365.25) + rng.normal(0, 4, len(times))
            margin = rng.normal(stint.margin[place] + OAT_EFFECT * (air - 15), 2.0)
            cruise = rng.normal(10 - 0.4 * stint.margin[place], 1.5)
            values = {"EGTHDM": margin.round(1), "OAT": air.round(), "DEGT": cruise.round(1)}
            each.append(pd.DataFrame({**self.keys(stint), "Flight time": times, **values}))
        frame = pd.concat(each, ignore_index=True).sort_values("Flight time", kind="stable")
        frame["Flight time"] = self.dates(frame["Flight time"], "m")
        if not is_long:
            return frame.reset_index(drop=True)
        long = (
            frame.set_index(list(frame.columns[:-3]))
            .rename_axis(columns="Parameter")
            .stack()
            .rename("Value")
            .reset_index()
        )
        long.insert(long.shape[1] - 2, "Phase", np.where(long["Parameter"] == "DEGT", "CRUISE", "TAKEOFF"))
        return long

    def utilisation(self, period: str, of_engines: bool) -> pd.DataFrame:
        spans = [(one.name, one, one.delivered, self.history.days) for one in self.history.aircraft]
        if of_engines:
            spans = [(one.engine.name, one.aircraft, one.start, one.end) for one in self.history.stints]
        keys = ["ESN" if of_engines else "Aircraft", "Month" if period == "month" else "Date"]
        dates = self.dates(np.arange(self.history.days), "M" if period == "month" else "D")
        each = [
            pd.DataFrame(
                {
                    keys[0]: name,
                    keys[1]: dates[start:end],
                    "Hours": own.cycles[start:end] * own.hours_per_cycle,
                    "Cycles": own.cycles[start:end],
                }
            )
            for name, own, start, end in spans
        ]
        return pd.concat(each).groupby(keys, as_index=False).sum().round(1)

    def visits(self) -> pd.DataFrame:
        frame = pd.DataFrame(
            self.history.visits, columns=["ESN", "Inducted", "Released", "Workscope", "Cost", "LLP cost"]
        )
        is_open = frame["Released"] > self.history.days
        frame = frame.assign(Inducted=self.dates(frame["Inducted"]), Released=self.dates(frame["Released"]))
        frame = frame.astype({"Cost": "Int64", "LLP cost": "Int64", "Released": object})
        frame.loc[is_open, ["Released", "Cost", "LLP cost"]] = None
        return frame

    def washes(self) -> pd.DataFrame:
        dates = self.dates(np.arange(self.history.days))
        rows = [
            {**self.keys(one), "Date": date}
            for one in self.history.stints
            for date in dates[one.start : one.end][one.aircraft.washed[one.start : one.end]]
        ]
        return pd.DataFrame(rows, columns=[*self.keys(self.history.stints[0]), "Date"]).sort_values(
            "Date", kind="stable", ignore_index=True
        )

    def parts(self, names: pd.Index) -> pd.DataFrame:
        """An engine whose parts were changed after the sheet's day has today's ages."""
        each = []
        for engine in (one for one in self.history.engines if one.name in names):
            is_changed = (engine.used < engine.listed).any()
            used = (engine.used if is_changed else engine.listed).astype(int)
            columns = {"ESN": engine.name, "Module": PARTS["module"], "Part": PARTS["part"]}
            columns |= {f"Limit {rating}": PARTS[rating] for rating in RATINGS}
            columns |= {f"Cycles at {rating}": used[:, place] for place, rating in enumerate(RATINGS)}
            day = self.history.days if is_changed else self.history.sheet_day
            each.append(
                pd.DataFrame(
                    columns
                    | {
                        "Price": (PARTS["price"] * self.history.kind.parts_price).round().astype(int),
                        "As of": self.dates([day - 1])[0],
                    }
                )
            )
        return pd.concat(each, ignore_index=True)


def _states(history: Operation) -> pd.DataFrame:
    last = {stint.engine.name: stint for stint in history.stints}
    rows = {}
    for engine in history.engines:
        stint = last.get(engine.name)
        is_on = stint is not None and not stint.reason
        if stint is None or stint.reason != LEASE_RETURN:
            rows[engine.name] = {
                "status": "on wing" if is_on else "spare" if engine.ready <= history.days else "in shop",
                "type": history.kind.name,
                "rating": engine.rating if stint else "",
                "cycles_since_new": engine.cycles,
                "hours_since_new": engine.hours,
                "cycles_since_restoration": engine.cycles - engine.restored[0],
                "cycles_to_limit": engine.left().min(),
                "cycles_per_day": stint.aircraft.cycles[-365:].mean() if stint and is_on else 0.0,
            }
    return pd.DataFrame.from_dict(rows, "index").rename_axis("engine")


def exports(
    aircraft: int = 10,
    years: float = 12,
    seed: int = 1,
    *,
    read_every: float = 7,
    swaps: float = 0.05,
    types: int = 1,
    seasons: float = 0.08,
    trend: str = "long",
    keyed_by: str = "position",
    period: str = "month",
    utilisation_of: str = "aircraft",
) -> Exports:
    """Simulate an airline of twin-engined aircraft, and the tables that its systems would export.

    The figures are like those of a CFM56. A first run lasts about 10,000 cycles at the rating 27k and 14,000 at 24k. A
    core restoration gives back 68% of a new engine's margin, and a full one 80%. Damage comes once in 30,000 cycles, at
    any age. The 18 life-limited parts cost $6.75M, and a shop visit takes about 75 days. The airline owns 9% spares,
    and leases an engine when none is ready. With three years of records or so it is young, and has had no restoration.

    Parameters
    ----------
    aircraft : int, default 10
        The number of aircraft. They are delivered over the first 60% of the records.
    years : float, default 12
        The length of the records, which end on 2026-01-01.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same airline in every layout.
    read_every : float, default 7
        The days between an engine's readings.
    swaps : float, default 0.05
        How often two engines change places, for each aircraft and year.
    types : {1, 2}, default 1
        The number of types of engine. With 2, the last two fifths of the aircraft have engines that are called
        "LEAP-1B", with assumed figures: they wear 35% faster, their work costs 70% more and their parts 40% more, and
        they stay 30% longer in the shop. Each type has its own spares.
    seasons : float, default 0.08
        The share by which the flying in July is above its yearly mean, and that in January below it.
    trend : {"long", "wide"}, default "long"
        Whether the trend data have a row or a column for each parameter.
    keyed_by : {"position", "serial"}, default "position"
        How the trend data and the washes name an engine.
    period : {"month", "day"}, default "month"
        The time that a row of utilisation covers.
    utilisation_of : {"aircraft", "engine"}, default "aircraft"
        Whose utilisation is listed.

    Returns
    -------
    Exports
        The tables, and the truth behind them.

    Examples
    --------
    >>> list(be.simulate.exports(aircraft=2, years=3).tables["washes"])
    ['Aircraft', 'Position', 'Date']
    """
    choice("trend", trend, ("long", "wide"))
    choice("keyed_by", keyed_by, ("position", "serial"))
    choice("period", period, ("month", "day"))
    choice("utilisation_of", utilisation_of, ("aircraft", "engine"))
    count, days = whole("aircraft", aircraft, 1, 5000), round(365.25 * number("years", years, least=1))
    if (swing := number("seasons", seasons, least=0)) >= 1:
        raise DataError(f"seasons is a share, such as 0.25, and cannot be {swing:g}.")
    rng, first = (
        np.random.default_rng(seed),
        count - max(round(0.4 * count), 1) * (whole("types", types, 1, min(count, 2)) - 1),
    )
    every = [aircraft_of(place, int(0.6 * days * place / count), days, swing, rng) for place in range(count)]
    each, states = [], []
    wear: dict[str, Wear] = {}
    for kind, own in zip(KINDS[:types], (every[:first], every[first:])):
        history = Operation(days, days - SHEET_AGE, rng, kind, own)
        history.run(number("swaps", swaps, least=0))
        writer, engines = _Writer(history, keyed_by == "serial"), _states(history)
        tables = {
            "margins": writer.trend(number("read_every", read_every, above=0), trend == "long"),
            "installations": writer.installations(),
            "utilisation": writer.utilisation(period, utilisation_of == "engine"),
            "visits": writer.visits(),
            "washes": writer.washes(),
            "parts": writer.parts(engines.index),
        }
        if types > 1:
            tables["installations"].insert(1, "Engine type", kind.name)
        each.append(tables)
        states.append(engines)
        wear |= {engine.name: engine.wear for engine in history.engines}
    joined = {
        name: pd.concat([own[name] for own in each if len(own[name])] or [table], ignore_index=True)
        for name, table in each[0].items()
    }
    return Exports(TODAY, joined, pd.concat(states), tuple(season((np.arange(12) + 0.5) * 365.25 / 12, swing)), wear)
