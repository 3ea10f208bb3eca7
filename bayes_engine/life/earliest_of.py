"""`earliest`: one life from all the ways in which an engine's time on wing can end."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.common.clock import reconcile
from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import time_unit_of
from bayes_engine.common.notes import Kind, for_all, for_each
from bayes_engine.life import limits
from bayes_engine.life.distribution import Life
from bayes_engine.life.joining import LifeLike, as_life, remade
from bayes_engine.life.limits import HasLimit, limit_of
from bayes_engine.life.provenance import PosteriorSource, Provenance, SourceFit
from bayes_engine.life.times import RESCALE
from bayes_engine.numerics import derived, weighted
from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.distributions import Distribution

INDEPENDENT = "The causes are taken as independent, given the parameters."
FEW_DRAWS = "few pairs of draws suit all of its causes, so its life is imprecise. Take more draws, or refit."
PRESUMED = "“{}” states no unit of time, and is taken to be in {}."

Cause: TypeAlias = LifeLike | pd.Series | HasLimit | Mapping[str, HasLimit]


def earliest(causes: Mapping[str, Cause]) -> Life:
    """Combine competing causes into one life, which ends with the first of them.

    The causes are taken as independent given the parameters, so in each draw their cumulative hazards add.

    Parameters
    ----------
    causes : mapping of str to life or limit
        The causes by name. Each is one of these:

        - a life, in any form that `as_life` accepts;
        - a hard limit, as a number or as a number for each unit;
        - `Parts`, or a mapping of them by engine, whose first part to expire sets a hard limit from now.

        A cause without units applies to every unit of the others. Causes may count from different days, parts may have
        a date or expire on one, and limits in cycles may be joined to lives in days. A decision then needs a
        `Calendar`, which puts them all on one clock, and is refused without one.

    Returns
    -------
    Life
        The combined life. Its `Life.causes` gives each cause's share of the risk.

    Raises
    ------
    DataError
        If the causes differ in their engines, in counting from new or from now, or in their units of time. Only a hard
        limit in cycles or hours may stand beside lives in days, and a calendar then converts it.

    Notes
    -----
    Lives from one fit share their draws, as do your own lives with the same number of draws. Lives from different fits,
    and simulated times, are paired at random. All keep their weights.

    Examples
    --------
    >>> from scipy import stats
    >>> life = be.earliest({"wear": stats.weibull_min(4, scale=9000), "damage": stats.expon(scale=40_000)})
    >>> life.causes(6000).round(2).to_dict()
    {'wear': 0.54, 'damage': 0.46}
    """
    if not isinstance(causes, Mapping) or not causes:
        raise DataError('earliest takes a dict of lives by name, such as {"EGT margin": life, "LLP": 4200}.')
    parts = {str(name): _as_cause(str(name), cause) for name, cause in causes.items()}
    _require_apart(parts)
    converted = {name: unit for name, part in parts.items() if (unit := limits.unit_to_convert(part, parts))}
    clock = reconcile({repr(name): part.clock for name, part in parts.items() if name not in converted}, RESCALE)
    presumed = [(None, PRESUMED.format(name, unit)) for name, unit in converted.items() if not parts[name].time_unit]
    origin, units = _origin(parts), _units(parts)
    names = list(dict.fromkeys(part.name for part in parts.values() if part.name and part.origin != "new"))
    rows, log_weights = _paired(parts)
    each = [{name: part[unit] if part.units else part for name, part in parts.items()} for unit in units or [""]]
    shared = [name for name in parts if parts[name].size > 1 and len({own[name].parameter_groups for own in each}) == 1]
    today, read_on = _days(each)
    life = Life(
        distributions=tuple(_distribution(own, rows, today, day, converted) for own, day in zip(each, read_on)),
        log_weights=np.column_stack([log_weights + _log_weights(own, rows) for own in each]),
        origin=origin,
        units=units,
        provenance=Provenance(
            notes=tuple(dict.fromkeys(note for part in parts.values() for note in part.provenance.notes)),
            plug_in=partial(_remade, parts) if any(part.provenance.plug_in for part in parts.values()) else None,
            time_unit=clock.unit,
            families=tuple(" ".join(own[name].parameter_groups[0] for name in shared or own) for own in each),
            assumed=(
                *dict.fromkeys(text for part in parts.values() for text in part.provenance.assumed),
                *presumed,
                (None, INDEPENDENT),
            ),
            joined=tuple(_posterior_sources(own, rows) for own in each),
            name=names[0] if len(names) == 1 and not units else None,
            since=clock.since,
            today=today,
            read_on=read_on if any(read_on) else (),
            selected_from=tuple(
                dict.fromkeys(unit for part in parts.values() for unit in part.provenance.selected_from)
            ),
            presumed_unit=clock.presumed,
        ),
    )
    if np.isinf(life.log_weights).all(axis=0).any():
        raise DataError("No pair of draws has weight under all of these causes. Check their ages.")
    had_few = np.array([any(part.has_few_draws.any() for part in own.values()) for own in each])
    imprecise = [unit for unit, is_new in zip(units or [""], life.has_few_draws & ~had_few) if is_new]
    mixed = f"This joins the lives of {listing(names)}. That is right only if they are parts of one engine."
    notes = for_each(imprecise, FEW_DRAWS, Kind.DRAWS) + (for_all(mixed, Kind.RECORDS) if len(names) > 1 else ())
    return life.with_provenance(notes=life.provenance.notes + notes)


def _days(each: list[dict[str, Life]]) -> tuple[pd.Timestamp | None, tuple[pd.Timestamp | None, ...]]:
    """The day to which all the dated causes have been brought, if there is one, and each unit's first day of reading.

    A cause with no date counts from that reading, which is the safe one to fly on from.
    """
    dated = [part for own in each for part in own.values() if part.today or any(part.read_on)]
    todays = {part.today for part in dated}
    today = todays.pop() if len(todays) == 1 else None
    days = [{day for part in own.values() if today or not part.today for day in part.read_on if day} for own in each]
    return today, tuple(pd.NaT if pd.NaT in own else min(own, default=None) for own in days)


def _remade(parts: dict[str, Life], *other: SourceFit) -> Life:
    return earliest(remade(parts, *other))


def _as_cause(name: str, cause: Cause, time_unit: str | None = None) -> Life:
    if isinstance(cause, numbers.Real | HasLimit):
        return limit_of(name, cause, time_unit)  # type: ignore[arg-type]
    if isinstance(cause, Mapping | pd.Series):
        if len(set(map(str, cause.keys()))) < len(cause):
            raise DataError(f"{name!r} names a unit twice. Give each one's least limit, or its Parts.")
        stated = time_unit_of(str(cause.name)) if isinstance(cause, pd.Series) else None
        cause = {unit: _as_cause(f"{name}[{unit!r}]", own, stated) for unit, own in cause.items()}
    return as_life(cause, name=name)


def _require_apart(parts: Mapping[str, Life]) -> None:
    """A life that is joined already has lined up its fits' draws, and another cannot share them."""
    for name, part in parts.items():
        for other in (other for other in parts if other != name and part.provenance.joined):
            if part.fits.keys() & parts[other].fits.keys():
                raise DataError(
                    f"{name!r} is joined already, and shares a fit with {other!r}. Join all causes at once."
                )


def _origin(parts: Mapping[str, Life]) -> str | None:
    new, now = ([repr(name) for name, part in parts.items() if part.origin == origin] for origin in ("new", "now"))
    if new and now:
        raise DataError(
            f"{listing(new)} counts from new, and {listing(now)} from now. Pass life.given(ages) for the first, or "
            "fit.new_life() for the second."
        )
    return "new" if new else "now" if now else None


def _units(parts: Mapping[str, Life]) -> tuple[str, ...] | None:
    """A life that was chosen from several is that unit's, and no other's."""
    named = {name: part.units for name, part in parts.items() if part.units}
    if not named:
        return None
    named |= {name: (part.name,) for name, part in parts.items() if part.name and part.origin == "now"}
    every = tuple(dict.fromkeys(unit for units in named.values() for unit in units))
    lacking = {name: [unit for unit in every if unit not in units] for name, units in named.items()}
    if said := [f"{name!r} lacks {listing(units)}" for name, units in lacking.items() if units]:
        raise DataError(
            f"The causes must have the same units: {'; '.join(said)}. Choose some with life[[...]], and give "
            "float('inf') for a unit that has no limit."
        )
    return every


def _posterior_of(name: str, part: Life) -> tuple[str, Ints]:
    """A label that lives from one posterior share, and each sample's place in it. Simulated times share none."""
    if part.samples < np.inf:
        return name, np.arange(part.size)
    if part.fit is not None and part.provenance.draws is not None and (np.diff(part.provenance.draws) > 0).all():
        return part.fit.identity, part.provenance.draws
    return f"{sorted(part.fits)} in {part.size} draws", np.arange(part.size)


def _paired(parts: Mapping[str, Life]) -> tuple[dict[str, Ints], Array]:
    """For each cause, the sample of it in each joint sample; and log-weights that even out those that recur more.

    The largest posterior keeps its order, so that its chains can still be told apart. Each other is shuffled in its own
    way, since two fits with one seed have draws that go together.
    """
    places = {name: _posterior_of(name, part) for name, part in parts.items() if part.size > 1}
    common: dict[str, Ints] = {}
    for label, draws in places.values():
        common[label] = np.intersect1d(common.get(label, draws), draws)
    if any(len(draws) < 2 for draws in common.values()):
        raise DataError("Two of these lives are from one fit, but from different draws of it. Remake them alike.")
    leader = max(sorted(common), key=lambda label: len(common[label]), default="")
    size = len(common[leader]) if common else 1
    log_weights = np.zeros(size)
    for label in set(common) - {leader}:
        order = np.random.default_rng(weighted.named_seed(0, label)).permutation(size) % len(common[label])
        common[label], log_weights = common[label][order], log_weights - np.log(np.bincount(order)[order])
    rows = {name: np.searchsorted(draws, common[label]) for name, (label, draws) in places.items()}
    return {name: rows.get(name, np.zeros(size, int)) for name in parts}, log_weights


def _distribution(
    parts: Mapping[str, Life],
    rows: Mapping[str, Ints],
    today: pd.Timestamp | None,
    read_on: pd.Timestamp | None,
    converted: Mapping[str, str],
) -> derived.Earliest:
    def lined_up(name: str, part: Life) -> Distribution:
        own = part.distributions[0]
        if part.size > 1 and not np.array_equal(rows[name], np.arange(part.size)):
            own = derived.Resampled(own, rows[name])
        own = limits.beside_others(name, part, own, today or read_on, converted.get(name))
        return limits.from_last_reading(own, read_on, today) if today and limits.is_limit(part) else own

    return derived.Earliest({name: lined_up(name, part) for name, part in parts.items()})


def _log_weights(parts: Mapping[str, Life], rows: Mapping[str, Ints]) -> Array:
    """The same weights on two lives of one posterior are the same evidence, and count once."""
    distinct = {}
    for name, part in parts.items():
        own = part.log_weights[rows[name], 0]
        distinct[_posterior_of(name, part)[0], own.tobytes()] = own
    return np.sum(list(distinct.values()), axis=0)


def _posterior_sources(parts: Mapping[str, Life], rows: Mapping[str, Ints]) -> tuple[PosteriorSource, ...]:
    return tuple(
        source._replace(draws=source.draws[rows[name]], causes=(name, *source.causes))
        for name, part in parts.items()
        for source in part.posterior_sources[0]
    )
