"""One simulated airline, whose tables all describe the same engines."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.common.errors import whole
from bayes_engine.data.cfm56.engine import RATINGS, Wear
from bayes_engine.numerics.arrays import Array

TODAY = pd.Timestamp("2026-01-05")
WASH_EVERY, READ_EVERY = 400, 10  # cycles
PROCESS_NOISE = 0.015
DAMAGE_SHAPE, DAMAGE_SCALE = 3.0, 11_000.0
FUTURES = 1000
PARTS = pd.DataFrame(
    [
        ("fan disc", "fan", 30_000, 0.35),
        ("booster spool", "fan", 30_000, 0.30),
        ("HPC spool", "compressor", 20_000, 0.60),
        ("HPC seal", "compressor", 20_000, 0.15),
        ("HPT disc", "HP turbine", 15_000, 0.55),
        ("HPT seal", "HP turbine", 15_000, 0.25),
        ("LPT disc", "LP turbine", 25_000, 0.40),
    ],
    columns=["part", "module", "limit (cycles)", "cost"],
)


class Airline(NamedTuple):
    """The tables of a simulated airline, as `airline` gives them.

    Attributes
    ----------
    today : pandas.Timestamp
        The day of the export.
    margins : pandas.DataFrame
        The exhaust gas temperature (EGT) margin of each engine on wing, by date and by cycles since overhaul.
    washes : pandas.DataFrame
        The cycles at which each engine was washed.
    removals : pandas.DataFrame
        The length, status and reason of past runs, and of the present ones.
    repairs : pandas.DataFrame
        The number of days that past shop visits took.
    parts : pandas.DataFrame
        Each engine's life-limited parts.
    truth : pandas.DataFrame
        Equally likely futures of each engine, simulated from its true state. Each has the cycles from the last reading
        until the ``margin`` runs out, until sudden ``damage``, and until a part's ``limit``. A real airline has no such
        table.
    """

    today: pd.Timestamp
    margins: pd.DataFrame
    washes: pd.DataFrame
    removals: pd.DataFrame
    repairs: pd.DataFrame
    parts: pd.DataFrame
    truth: pd.DataFrame


def _drawn(rng: np.random.Generator) -> Wear:
    """An engine's own rates since its last overhaul."""
    start, wear, fouling = rng.normal((43, 0.0095, 0.016), (2.5, 0.001, 0.002))
    return Wear(start, 15, wear, fouling, break_in_cycles=200)


def _lives(run: Wear, now: int, walked: float, count: int, rng: np.random.Generator) -> dict[str, Array]:
    """The cycles from `now` until each cause. At a wash, the margin is that just before it."""
    age = now + np.arange(READ_EVERY, 9000, READ_EVERY)
    walks = np.cumsum(rng.normal(0, PROCESS_NOISE * np.sqrt(READ_EVERY), (count, len(age))), axis=1)
    spent = run.spent_at(RATINGS[0], age, (age - 1) % WASH_EVERY + 1, walked + walks)
    hazard = (now / DAMAGE_SCALE) ** DAMAGE_SHAPE + rng.standard_exponential(count)
    return {"margin": spent - now - READ_EVERY / 2, "damage": DAMAGE_SCALE * hazard ** (1 / DAMAGE_SHAPE) - now}


def _parts(name: str, now: int, rng: np.random.Generator) -> pd.DataFrame:
    """A module's parts were fitted together, at the last overhaul or some time before it."""
    limits = PARTS.groupby("module", sort=False)["limit (cycles)"].first()
    before = (rng.uniform(0, 1, len(limits)) ** 0.7 * (limits - now - 600)).round(-1)
    ages = (now + PARTS["module"].map(before)).astype(int)
    return PARTS.assign(engine=name, **{"age (cycles)": ages})[["engine", *PARTS.columns, "age (cycles)"]]


def _engine(name: str, share: float, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """One that has flown about this share of its margin's life."""
    run, usage = _drawn(rng), rng.uniform(3.5, 6.5)
    now = int(round(share * (run.level - WASH_EVERY * run.fouling) / run.wear, -1))
    age = np.arange(READ_EVERY, now + 1, READ_EVERY)
    walk = np.cumsum(rng.normal(0, PROCESS_NOISE * np.sqrt(READ_EVERY), len(age)))
    dates = TODAY - pd.to_timedelta(rng.integers(0, 4) + np.round((now - age) / usage), unit="D")
    read = rng.normal(run.margin(RATINGS[0], age, age % WASH_EVERY, walk), 2.0)
    margins = {"engine": name, "date": dates, "cycles": age, "EGTM (°C)": read}
    parts = _parts(name, now, rng)
    limit = (parts["limit (cycles)"] - parts["age (cycles)"]).min()
    return {
        "margins": pd.DataFrame(margins),
        "washes": pd.DataFrame({"engine": name, "cycles": age[age % WASH_EVERY == 0]}),
        "parts": parts,
        "truth": pd.DataFrame({"engine": name, **_lives(run, now, walk[-1], FUTURES, rng), "limit": limit}),
    }


def _removals(on_wing: dict[str, int], count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Past runs, each ended by damage or planned shortly before its margin ran out; and the present ones."""
    rows = []
    for place in range(count):
        lives = _lives(_drawn(rng), 0, 0.0, 1, rng)
        planned = lives["margin"][0] * rng.uniform(0.8, 0.97)
        is_damaged = lives["damage"][0] < planned
        outcome = ("F", "compressor blade damage") if is_damaged else ("S", "planned removal")
        rows.append((f"past {place + 1}", np.ceil(min(planned, lives["damage"][0])), *outcome))
    rows += [(name, age, "S", "on wing") for name, age in on_wing.items()]
    return pd.DataFrame(rows, columns=["engine", "cycles", "status", "reason"]).astype({"cycles": int})


def airline(engines: int = 8, seed: int = 1) -> Airline:
    """Simulate an airline whose tables all describe the same engines, at all stages of their runs.

    Margins fall as in `recorded_margins`, with a wash every 400 cycles. Sudden damage comes after a Weibull time from
    the overhaul, with shape 3 and scale 11,000 cycles. Each engine flies 3.5 to 6.5 cycles a day, and a shop visit
    takes about 75 days.

    Parameters
    ----------
    engines : int, default 8
        The number of engines on wing.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result on the same machine.

    Returns
    -------
    Airline
        The tables.

    Examples
    --------
    >>> be.simulate.airline().margins.columns.tolist()
    ['engine', 'date', 'cycles', 'EGTM (°C)']
    """
    rng = np.random.default_rng(seed)
    shares = rng.permutation(np.linspace(0.08, 0.88, whole("engines", engines, 2)))
    each = [_engine(f"E{place + 1:02}", share, rng) for place, share in enumerate(shares)]
    tables = {name: pd.concat([own[name] for own in each], ignore_index=True) for name in each[0]}
    repairs = pd.DataFrame({"days": np.ceil(rng.lognormal(np.log(75), 0.2, 40)).astype(int), "status": "completed"})
    on_wing = tables["margins"].groupby("engine")["cycles"].max().to_dict()
    return Airline(TODAY, removals=_removals(on_wing, 40 * engines, rng), repairs=repairs, **tables)
