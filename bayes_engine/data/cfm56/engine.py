"""The true behaviour of one simulated engine.

The figures follow trade sources on the CFM56: a first run of about 10,000 cycles at high thrust, restorations that give
back 60% to 80% of a new engine's margin, and 18 life-limited parts that cost $6.75M together. The single parts' prices
and all other costs are assumed. So are the figures of the second type, which wears faster and costs more.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.numerics.arrays import Array

RATINGS = ("27k", "24k")
EXTRA_MARGIN = {"27k": 0.0, "24k": 10.0}  # °C
EXTRA_WEAR = {"27k": 0.0, "24k": -0.0004}  # °C a cycle
NEW, CORE, FULL, REPAIR = "new", "Core restoration", "Full restoration", "Repair"
START_MARGIN = {NEW: 50.0, CORE: 34.0, FULL: 40.0}  # °C at 27k, once the engine has broken in
WORK_COST = {CORE: 2_800_000, FULL: 3_300_000, REPAIR: 900_000}
ACCESS = {"Fan": 250_000, "Core": 1_500_000, "LPT": 450_000}  # to open a module; a restoration opens the core anyway
BREAK_IN_CYCLES = 500
PROCESS_NOISE = 0.012  # °C for the root of a cycle
WASH_DAYS = (75, 105)  # between washes
DAMAGE_CYCLES = 30_000  # the mean between removals for damage, whose hazard is constant
SHOP_DAYS, SHOP_SPREAD = 75, 0.18  # the median and the log sd, from removal to release
STEP = 20  # cycles, on which a future is simulated
PARTS = pd.DataFrame(
    [
        ("Fan", "Fan disk", 30_000, 30_000, 480_000),
        ("Fan", "Booster spool", 30_000, 30_000, 640_000),
        ("Fan", "Fan shaft", 30_000, 30_000, 330_000),
        ("Core", "HPC front shaft", 20_000, 20_000, 260_000),
        ("Core", "HPC spool 1-2", 20_000, 20_000, 370_000),
        ("Core", "HPC disk 3", 20_000, 20_000, 120_000),
        ("Core", "HPC spool 4-9", 20_000, 20_000, 830_000),
        ("Core", "HPC rear seal", 20_000, 20_000, 150_000),
        ("Core", "HPT front shaft", 17_600, 20_000, 290_000),
        ("Core", "HPT front seal", 17_600, 20_000, 520_000),
        ("Core", "HPT disk", 17_600, 20_000, 640_000),
        ("Core", "HPT rear shaft", 20_000, 20_000, 200_000),
        ("LPT", "LPT disk 1", 25_000, 25_000, 260_000),
        ("LPT", "LPT disk 2", 25_000, 25_000, 300_000),
        ("LPT", "LPT disk 3", 25_000, 25_000, 300_000),
        ("LPT", "LPT disk 4", 25_000, 25_000, 270_000),
        ("LPT", "LPT shaft", 25_000, 25_000, 540_000),
        ("LPT", "LPT support", 25_000, 25_000, 250_000),
    ],
    columns=["module", "part", *RATINGS, "price"],
)
LIMITS = PARTS[list(RATINGS)].to_numpy(float)


class Kind(NamedTuple):
    """A type of engine: its `name`, its first `serial`, and factors on the figures above."""

    name: str = "CFM56-7B"
    serial: int = 890_101
    wear: float = 1.0
    work_cost: float = 1.0
    parts_price: float = 1.0
    shop_days: float = 1.0


KINDS = Kind(), Kind("LEAP-1B", 602_101, wear=1.35, work_cost=1.7, parts_price=1.4, shop_days=1.3)


@dataclass(frozen=True)
class Wear:
    """An engine's margin, as if at 27k: its `level` without fouling and break-in, the `break_in` that is left, its
    rates of `wear` and of `fouling`, and the cycles for which it has `fouled`. Each may be an array (sample, 1)."""

    level: float | Array
    break_in: float | Array
    wear: float | Array
    fouling: float | Array
    fouled: float = 0.0
    break_in_cycles: float = BREAK_IN_CYCLES

    @classmethod
    def after(cls, workscope: str, kind: Kind, rng: np.random.Generator, size: tuple[int, int] | None = None) -> Wear:
        """At the start of a run."""
        level, break_in = rng.normal(START_MARGIN[workscope], 3, size), rng.normal(10, 2, size)
        return cls(
            level,
            break_in,
            rng.lognormal(np.log(0.0044 * kind.wear), 0.11, size),
            rng.lognormal(np.log(0.008), 0.12, size),
        )

    def margin(self, rating: str, flown: Array, fouled: Array, walk: Array) -> Array:
        """After some more cycles, of which the last were `fouled`, and with the process noise `walk`."""
        level = self.level + EXTRA_MARGIN[rating] - (self.wear + EXTRA_WEAR[rating]) * flown + walk
        return level + self.break_in * np.exp(-flown / self.break_in_cycles) - self.fouling * fouled

    def spent_at(self, rating: str, flown: Array, fouled: Array, walk: Array) -> Array:
        """For each future, the first of these cycles at which no margin is left, or else the last."""
        is_out = self.margin(rating, flown, fouled, walk) <= 0
        is_out[:, -1] = True
        return flown[is_out.argmax(axis=1)]

    def moved_on(self, rating: str, flown: float, fouled: float, walk: float) -> Wear:
        """The state after that flying."""
        level = self.level - (self.wear + EXTRA_WEAR[rating]) * flown + walk
        return replace(self, level=level, break_in=self.break_in * np.exp(-flown / self.break_in_cycles), fouled=fouled)

    def lives(self, rating: str, usage: float, count: int, rng: np.random.Generator) -> Array:
        """Simulate the cycles until the margin runs out."""
        flown = np.arange(0, 30_000, STEP)
        gaps = usage * rng.uniform(*WASH_DAYS, (count, int(flown[-1] / usage / WASH_DAYS[0]) + 2))
        washes = np.maximum(gaps.cumsum(axis=1) - self.fouled, 0) - np.minimum(gaps[:, :1] - self.fouled, 0)
        last = np.full((count, len(flown) + 1), -self.fouled)
        last[np.arange(count)[:, None], np.searchsorted(flown, washes, "right")] = washes
        walk = np.cumsum(rng.normal(0, PROCESS_NOISE * np.sqrt(STEP), (count, len(flown))) * (flown > 0), axis=1)
        spent = self.spent_at(rating, flown, flown - np.maximum.accumulate(last, axis=1)[:, :-1], walk)
        return np.maximum(spent - STEP * rng.random(count), 0)


@dataclass
class Engine:
    """An engine's true state. `used` has each part's cycles at each rating, and `ready` is the day from which it is a
    spare. Its sheet of parts is `listed` when the sheet's day has passed."""

    name: str
    wear: Wear
    is_leased: bool = False
    rating: str = RATINGS[0]
    cycles: int = 0
    hours: float = 0.0
    restored: tuple[int, float] = (0, 0.0)
    used: Array = field(default_factory=lambda: np.zeros(LIMITS.shape))
    listed: Array = field(default_factory=lambda: np.zeros(LIMITS.shape))
    ready: int = 0

    def left(self) -> Array:
        """The cycles that each part has left at the present rating."""
        return np.floor(LIMITS[:, RATINGS.index(self.rating)] * (1 - (self.used / LIMITS).sum(axis=1)) + 1e-6)
