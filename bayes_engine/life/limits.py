"""Hard limits as lives, and the causes whose clock only a calendar can reconcile with that of the others."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from bayes_engine.common.clock import Clock
from bayes_engine.common.errors import number
from bayes_engine.common.headers import usual_name
from bayes_engine.common.notes import Note
from bayes_engine.life.distribution import Life
from bayes_engine.life.provenance import Provenance
from bayes_engine.numerics import derived
from bayes_engine.numerics.distributions import Distribution

REMEDY = "Give the decision calendar=Calendar(today, usage), or pass calendar.caught_up(life)."


@runtime_checkable
class HasLimit(Protocol):
    """Such as an engine's `Parts`."""

    @property
    def time_unit(self) -> str | None: ...

    @property
    def left(self) -> float: ...


class _ReaderRecord(Protocol):
    @property
    def assumptions(self) -> tuple[str, ...]: ...

    def warnings(self) -> tuple[Note, ...]: ...


@runtime_checkable
class _WasRead(Protocol):
    """Limits that come from a table, as in `Parts`."""

    @property
    def frame(self) -> pd.DataFrame: ...

    @property
    def stated_on(self) -> tuple[pd.Timestamp, ...]: ...

    @property
    def today(self) -> pd.Timestamp | None: ...

    @property
    def lost_to_expiry(self) -> tuple[float, ...]: ...

    @property
    def clock(self) -> Clock: ...

    @property
    def source(self) -> _ReaderRecord: ...


def _ending_at(limit: float) -> Distribution:
    return derived.Limited(derived.NEVER, limit)


def limit_of(name: str, given: float | HasLimit, time_unit: str | None = None) -> Life:
    """The life that ends at a hard limit."""
    if not isinstance(given, HasLimit):
        limit = np.inf if given == np.inf else number(name, given, least=0)
        return Life((_ending_at(limit),), np.zeros((1, 1)), None, provenance=Provenance(time_unit=time_unit))
    life = replace(limit_of(name, given.left, given.time_unit), origin="now")
    if not isinstance(given, _WasRead):
        return life
    return replace(life, distributions=(_of_sheet(given, given.left),)).with_provenance(
        notes=tuple((None, note) for note in given.source.warnings()),
        assumed=tuple((None, text) for text in given.source.assumptions),
        presumed_unit=None if given.time_unit else given.clock.presumed,
    )


def _of_sheet(parts: _WasRead, left: float) -> Distribution:
    """A limit for each day on which some ages are stated, and one for the first date of expiry."""
    frame, limits = parts.frame, {}
    for day, own in (frame["limit"] - frame["age"]).groupby(pd.Index(parts.stated_on)) if parts.stated_on else ():
        obstacle = "" if parts.today else f"The ages of the parts are those of {day:%Y-%m-%d}, and not of today."
        limits[str(day)] = derived.OwnClock(_ending_at(own.min()), _remedied(obstacle), day, today=parts.today)
    by_age = (frame["limit"] - frame["age"] + np.array(parts.lost_to_expiry)).min() if parts.lost_to_expiry else left
    limits = limits or {"age": derived.OwnClock(_ending_at(by_age))}
    if "expires" in frame:
        day = frame["expires"].min()
        obstacle = "" if parts.today else f"A part expires on {day:%Y-%m-%d}."
        converted = _ending_at(left) if left < by_age else derived.NEVER
        limits["expiry"] = derived.OwnClock(converted, _remedied(obstacle), expires=day, today=parts.today)
    return derived.Earliest(limits) if len(limits) > 1 else next(iter(limits.values()))


def _remedied(obstacle: str) -> str:
    return obstacle and f"{obstacle} {REMEDY}"


def is_limit(life: Life) -> bool:
    """Whether only hard limits end a life."""
    return not any(map(derived.sources, life.distributions))


def unit_to_convert(part: Life, others: Mapping[str, Life]) -> str | None:
    """The unit of a hard limit that goes by usage, if it is joined to lives in days."""
    own = part.time_unit or part.provenance.presumed_unit
    are_days = any(usual_name(other.time_unit or "") == "days" for other in others.values())
    return own if are_days and own and usual_name(own) in ("cycles", "hours") and is_limit(part) else None


def beside_others(
    name: str, part: Life, distribution: Distribution, day: pd.Timestamp | None, usage_unit: str | None
) -> Distribution:
    """One unit's cause in a life that counts from this `day`, and that is in days if the cause has a `usage_unit`."""
    own = part.today or part.days_read[0]
    if pd.notna(own) and own != day:
        obstacle = f"“{name}” counts from {own:%Y-%m-%d}, and another cause from another day."
        distribution = derived.OwnClock(distribution, _remedied(obstacle), own)
    if usage_unit:
        obstacle = f"“{name}” is in {usage_unit} and another cause is in days, so the engine's usage is needed."
        return derived.OwnClock(distribution, _remedied(obstacle), usage_unit=usage_unit)
    return _sheets_beside(distribution, day) if is_limit(part) else distribution


def _sheets_beside(limit: Distribution, day: pd.Timestamp | None) -> Distribution:
    """A sheet can be used as it stands if it counts from the same day as the life."""
    if isinstance(limit, derived.Earliest):
        return derived.Earliest({name: _sheets_beside(part, day) for name, part in limit.parts.items()})
    if not isinstance(limit, derived.OwnClock) or pd.isna(day) or not (own := limit.today or limit.day):
        return limit
    obstacle = f"The parts count from {own:%Y-%m-%d}, and the engine's life from {day:%Y-%m-%d}."
    return replace(limit, obstacle="" if own == day else _remedied(obstacle))


def from_last_reading(limit: Distribution, day: pd.Timestamp | None, today: pd.Timestamp) -> Distribution:
    """The ages on an undated sheet are those of the last reading, on this `day`, though the life counts from today."""
    if isinstance(limit, derived.Earliest):
        return derived.Earliest({name: from_last_reading(part, day, today) for name, part in limit.parts.items()})
    if not isinstance(limit, derived.OwnClock) or limit.day or limit.expires or pd.isna(day) or day == today:
        return limit
    obstacle = f"The parts have no date, so they count from the last reading, on {day:%Y-%m-%d}."
    return replace(limit, obstacle=_remedied(obstacle), day=day)
