"""Flying a simulated airline from its first delivery until today. Days count from that delivery."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bayes_engine.data.cfm56 import engine as cfm56
from bayes_engine.data.cfm56.engine import CORE, FULL, NEW, PARTS, RATINGS, REPAIR, Engine, Kind, Wear
from bayes_engine.numerics.arrays import Array, Flags, Ints

FOD, MARGIN, LLP, STAGGER, LEASE_RETURN = "FOD", "EGT margin", "LLP", "Stagger", "Lease return"
BUILD_GOAL = {CORE: 6500, FULL: 8000, REPAIR: 2000}  # cycles that a module's parts must have left after a visit
RESTORE_FROM = 6000  # cycles since restoration, from which a visit for another cause restores too
TRANSPORT = 4  # days from a removal to the induction
SPARE_SHARE = 0.09


class Aircraft(NamedTuple):
    """Its `cycles` on each day, which are 0 before it is `delivered`, and the days on which it is `washed`."""

    name: str
    rating: str
    delivered: int
    hours_per_cycle: float
    cycles: Ints
    washed: Flags


@dataclass
class Stint:
    """An engine's time on wing. The arrays are for the start of each day from `start`, should it stay on."""

    engine: Engine
    aircraft: Aircraft
    position: int
    start: int
    cycles: int
    hours: float
    flown: Ints
    fouled: Array
    walk: Array
    margin: Array
    end: int
    reason: str


class Visit(NamedTuple):
    """A shop visit."""

    engine: str
    inducted: int
    released: int
    workscope: str
    cost: float
    parts_cost: float


@dataclass
class Operation:
    """The history of an airline's engines of one `kind` over some `days`. Its parts are listed on `sheet_day`."""

    days: int
    sheet_day: int
    rng: np.random.Generator
    kind: Kind
    aircraft: list[Aircraft] = field(default_factory=list)
    engines: list[Engine] = field(default_factory=list)
    spares: list[Engine] = field(default_factory=list)
    on_wing: list[Stint] = field(default_factory=list)
    stints: list[Stint] = field(default_factory=list)
    visits: list[Visit] = field(default_factory=list)

    def new_engine(self, is_leased: bool = False) -> Engine:
        """One that has never flown."""
        self.engines.append(
            Engine(str(self.kind.serial + 7 * len(self.engines)), Wear.after(NEW, self.kind, self.rng), is_leased)
        )
        return self.engines[-1]

    def install(self, engine: Engine, aircraft: Aircraft, position: int, day: int) -> None:
        """Put an engine on wing, and draw when and why it would come off."""
        engine.rating = aircraft.rating
        flown = np.append(0, aircraft.cycles[day:].cumsum())
        washed = np.where(np.append(aircraft.washed[day:], False), flown, -engine.wear.fouled)
        fouled = flown - np.maximum.accumulate(washed)
        walk = np.cumsum(self.rng.normal(0, cfm56.PROCESS_NOISE, len(flown)) * np.sqrt(np.diff(flown, prepend=0)))
        margin = engine.wear.margin(aircraft.rating, flown, fouled, walk)
        ends = {
            MARGIN: np.append(margin <= 0, True).argmax(),
            FOD: np.searchsorted(flown, self.rng.exponential(cfm56.DAMAGE_CYCLES)),
            LLP: np.searchsorted(flown, engine.left().min() - 30),
        }
        reason = min(ends, key=ends.__getitem__)
        end = day + max(int(ends[reason]), 1)
        self.on_wing.append(
            Stint(
                engine, aircraft, position, day, engine.cycles, engine.hours, flown, fouled, walk, margin, end, reason
            )
        )
        self.stints.append(self.on_wing[-1])

    def take_off_wing(self, stint: Stint, day: int, reason: str) -> None:
        """End a stint, and bring its engine's state up to that day."""
        engine, place, rating = stint.engine, day - stint.start, RATINGS.index(stint.aircraft.rating)
        if stint.start <= self.sheet_day:
            engine.listed = engine.used.copy()
            engine.listed[:, rating] += stint.flown[min(place, self.sheet_day - stint.start)]
        flown = int(stint.flown[place])
        engine.wear = engine.wear.moved_on(engine.rating, flown, float(stint.fouled[place]), float(stint.walk[place]))
        engine.cycles, engine.hours = engine.cycles + flown, engine.hours + flown * stint.aircraft.hours_per_cycle
        engine.used[:, rating] += flown
        stint.end, stint.reason = day, reason
        self.on_wing = [one for one in self.on_wing if one is not stint]

    def send_to_shop(self, engine: Engine, day: int, reason: str) -> None:
        """Do the work, and add the engine to the spares from its release."""
        workscope = REPAIR
        if reason == MARGIN or engine.cycles - engine.restored[0] > RESTORE_FROM + 2000 * (reason == FOD):
            workscope = (CORE, FULL)[self.rng.integers(2)]
            engine.wear, engine.restored = Wear.after(workscope, self.kind, self.rng), (engine.cycles, engine.hours)
        changed = PARTS["module"].isin(PARTS["module"][engine.left() < BUILD_GOAL[workscope]]).to_numpy()
        changed = changed & (
            day <= self.sheet_day or engine.left().min() < 500
        )  # later work would be missing from the sheet
        engine.used[changed] = 0
        if day <= self.sheet_day:
            engine.listed = engine.used.copy()
        bought = round(PARTS["price"][changed].sum() * self.kind.parts_price)
        cost = cfm56.WORK_COST[workscope] * self.kind.work_cost * self.rng.lognormal(0, 0.12) + bought
        cost += sum(
            cfm56.ACCESS[name] for name in set(PARTS["module"][changed]) if name != "Core" or workscope == REPAIR
        )
        engine.ready = day + round(cfm56.SHOP_DAYS * self.kind.shop_days * self.rng.lognormal(0, cfm56.SHOP_SPREAD))
        self.visits.append(Visit(engine.name, day + TRANSPORT, engine.ready, workscope, round(cost, -3), bought))
        self.spares.append(engine)

    def replace(self, stint: Stint, day: int, reason: str) -> None:
        """Change an engine for the spare that has waited longest, or else for a leased one."""
        self.take_off_wing(stint, day, reason)
        ready = sorted((one for one in self.spares if one.ready <= day), key=lambda one: one.ready)
        engine = ready[0] if ready else self.new_engine(is_leased=True)
        self.spares = [one for one in self.spares if one is not engine]
        if reason != LEASE_RETURN:
            stint.engine.is_leased = False  # a leased engine that needs the shop is bought
            self.send_to_shop(stint.engine, day, reason)
        self.install(engine, stint.aircraft, stint.position, day)

    def swap(self, day: int) -> None:
        """Exchange two engines, if each has margin and part life enough for any rating."""
        fit = [
            one for one in self.on_wing if one.start < day and one.margin[day - one.start] > 20 and one.end > day + 200
        ]
        if len(fit) > 1:
            pair = [fit[place] for place in self.rng.choice(len(fit), 2, replace=False)]
            for stint in pair:
                self.take_off_wing(stint, day, STAGGER)
            for stint, other in zip(pair, pair[::-1]):
                self.install(other.engine, stint.aircraft, stint.position, day)

    def run(self, swaps: float) -> None:
        """Fly every day. `swaps` is the number of exchanges for each aircraft and year."""
        has_swap = self.rng.random(self.days) < swaps * len(self.aircraft) / 365.25
        self.spares = [self.new_engine() for _ in range(int(np.ceil(SPARE_SHARE * 2 * len(self.aircraft))))]
        for day in range(self.days):
            for aircraft in (one for one in self.aircraft if one.delivered == day):
                for position in (1, 2):
                    self.install(self.new_engine(), aircraft, position, day)
            for stint in [one for one in self.on_wing if one.end <= day]:
                self.replace(stint, day, stint.reason)
            for stint in [one for one in self.on_wing if one.engine.is_leased and one.start < day]:
                if any(one.ready <= day for one in self.spares):
                    self.replace(stint, day, LEASE_RETURN)
            if has_swap[day]:
                self.swap(day)
        for stint in self.on_wing:
            self.take_off_wing(stint, self.days, "")


def season(days: Array, swing: float) -> Array:
    """The factor on the flying so many `days` after a New Year. It is highest in July."""
    return 1 + swing * np.sin(2 * np.pi * (days - 100) / 365.25)


def aircraft_of(place: int, delivered: int, days: int, swing: float, rng: np.random.Generator) -> Aircraft:
    """Every third aircraft has the lower rating."""
    day = np.arange(days)
    usual = rng.uniform(4.2, 5.8) * season(day - days, swing)
    cycles = np.diff(np.round(np.cumsum(usual) + rng.uniform(-1, 1, days)), prepend=0).clip(0).astype(int)
    washed = np.isin(day, delivered + rng.integers(*cfm56.WASH_DAYS, days // cfm56.WASH_DAYS[0] + 1).cumsum())
    name = "ZZ-" + "".join(chr(65 + place // 26**power % 26) for power in (2, 1, 0))
    return Aircraft(
        name, RATINGS[place % 3 == 2], delivered, round(rng.uniform(1.6, 2.0), 1), cycles * (day >= delivered), washed
    )
