"""Making a `Life` from whatever a user may pass for one, and joining units' lives into a fleet's."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from bayes_engine.common.clock import Clock, reconcile
from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError, choice, number
from bayes_engine.common.headers import usual_name
from bayes_engine.common.notes import Kind, Notes, for_all
from bayes_engine.life.distribution import SURVIVAL, Life
from bayes_engine.life.provenance import Provenance, SourceFit
from bayes_engine.life.times import RESCALE
from bayes_engine.numerics import derived, distributions
from bayes_engine.numerics.distributions import Frozen

OneLifeLike: TypeAlias = Life | Frozen | float
LifeLike: TypeAlias = OneLifeLike | Mapping[Any, OneLifeLike] | Sequence[OneLifeLike]


def as_life(thing: LifeLike, origin: str | None = None, name: str = "life") -> Life:
    """Convert whatever a decision accepts as a life to a `Life`.

    Parameters
    ----------
    thing : Life, frozen SciPy distribution, float, or a mapping or list of these
        The life. A number is a life that is known exactly. A mapping or a list gives a life for each unit.
    origin : {"new", "now"}, optional
        The origin that is needed. A life that counts from the other one is refused.
    name : str, default "life"
        What an error message calls the argument.

    Returns
    -------
    Life
        The life, with units if a mapping or a list was given.

    Examples
    --------
    >>> from scipy import stats
    >>> be.as_life({"E1": stats.norm(900, 100), "E2": 1500}).units
    ('E1', 'E2')
    """
    choice("origin", origin, (None, "new", "now"))
    if isinstance(thing, Frozen):
        median = thing.median()
        if np.ndim(median) or not np.isfinite(median):
            raise DataError(f"{name} must be one distribution with valid parameters; give several as a dict by unit.")
        return Life((distributions.SciPyDistribution(thing),), np.zeros((1, 1)), origin)
    if isinstance(thing, numbers.Real):
        return Life((distributions.Fixed(np.full((1, 1), number(name, thing, least=0))),), np.zeros((1, 1)), origin)
    if isinstance(thing, list | tuple):
        thing = dict(enumerate(thing))
    if isinstance(thing, Mapping) and thing:
        return _stack({str(unit): one_life(part, origin, f"{name}[{unit!r}]") for unit, part in thing.items()})
    if not isinstance(thing, Life):
        hint = " Call fit.life() first." if hasattr(thing, "life") else ""
        raise DataError(f"{name} must be a Life or a frozen SciPy distribution, not {type(thing).__name__}.{hint}")
    if (origin, thing.origin) == ("now", "new"):
        raise DataError(f"{name} counts from new, and what remains now is needed. Pass {name}.given(age).")
    if (origin, thing.origin) == ("new", "now"):
        remedy = (
            "a fit's new_life(), or its life() without given(age)"
            if thing.fits
            else 'one made with origin="new", without given(age)'
        )
        raise DataError(f"{name} counts from now, and a life from new is needed: {remedy}.")
    return thing


def one_life(thing: LifeLike, origin: str | None = None, name: str = "life") -> Life:
    """Convert the life of a single unit to a `Life`, and refuse one that holds several.

    Parameters
    ----------
    thing : Life, frozen SciPy distribution or float
        The life.
    origin : {"new", "now"}, optional
        The origin that is needed. A life that counts from the other one is refused.
    name : str, default "life"
        What an error message calls the argument.

    Returns
    -------
    Life
        The life, with no units.

    Examples
    --------
    >>> from bayes_engine.life import one_life
    >>> print(one_life({"E1": 1500}).units)
    None
    """
    life = as_life(thing, origin, name)
    if len(life.distributions) > 1:
        raise DataError(
            f"{name} holds {len(life.distributions)} units ({listing(life.units or ())}). Choose one: {name}[unit]."
        )
    return next(life.items())[1]


def _stack(parts: dict[str, Life]) -> Life:
    """Lives of single units as one life; sample s of each is taken together with sample s of the others."""
    size = max(part.size for part in parts.values())
    origins = {part.origin for part in parts.values()} - {None}
    if len(origins) > 1 or any(part.size not in (1, size) for part in parts.values()):
        raise DataError("Lives that are joined must count from the same origin and have the same number of draws.")
    fitted = [part for part in parts.values() if part.source]
    has_fits = any(part.fits for part in parts.values())
    notes = tuple((unit, text) for unit, part in parts.items() for _, text in part.provenance.notes)
    stated = Clock(shared_time_unit(*parts.values()))
    sinces = {part.since for part in parts.values()} - {None}
    for unit, part in parts.items():
        reconcile(
            {
                f"the limit of {unit}": Clock(part.time_unit, presumed=part.provenance.presumed_unit),
                "the other lives": stated,
            },
            RESCALE,
        )
    todays = {part.today for part in parts.values()}
    today = todays.pop() if len(todays) == 1 else None
    life = Life(
        distributions=tuple(
            derived.OwnClock(part.distributions[0], day=part.today) if part.today != today else part.distributions[0]
            for part in parts.values()
        ),
        log_weights=np.column_stack([np.broadcast_to(part.log_weights[:, 0], size) for part in parts.values()]),
        origin=next(iter(origins), None),
        units=tuple(parts),
        provenance=Provenance(
            notes=notes + _separate_conditioning_warning(fitted),
            plug_in=partial(_stack_points, parts) if has_fits else None,
            time_unit=stated.unit,
            today=today,
            selected_from=tuple(
                dict.fromkeys(unit for part in parts.values() for unit in part.provenance.selected_from)
            ),
            families=tuple(part.parameter_groups[0] for part in parts.values()),
            assumed=tuple((unit, text) for unit, part in parts.items() for _, text in part.provenance.assumed),
            since=sinces.pop() if len(sinces) == 1 else None,
            read_on=tuple(part.days_read[0] for part in parts.values())
            if any(p.read_on for p in parts.values())
            else (),
            presumed_unit=next(
                (part.provenance.presumed_unit for part in parts.values() if part.provenance.presumed_unit), None
            ),
        ),
    )
    if len({part.source for part in fitted}) != 1 or any(part.provenance.joined for part in parts.values()):
        return life.with_provenance(
            joined=tuple(part.posterior_sources[0] for part in parts.values()) if has_fits else ()
        )
    members = tuple((part.provenance.members or fitted[0].provenance.members)[0] for part in parts.values())
    return life.with_provenance(fit=fitted[0].fit, members=members, draws=fitted[0].provenance.draws)


def remade(parts: Mapping[str, Life], *other: SourceFit) -> dict[str, Life]:
    """Each life from point estimates; or, given the arguments of `Life.under`, from another fit."""
    return {name: part.under(*other) if other else part.point() for name, part in parts.items()}


def _stack_points(parts: dict[str, Life], *other: SourceFit) -> Life:
    return _stack(remade(parts, *other))


def _separate_conditioning_warning(parts: list[Life]) -> Notes:
    """A warning for units of one fit whose ages were given one at a time."""
    first: dict[tuple[str, ...], Life] = {}
    for part in (part for part in parts if SURVIVAL[False] in part.assumptions and part.origin == "now"):
        if not np.allclose(first.setdefault(part.parameter_groups, part).weights, part.weights):
            text = "These units share parameters, but each is conditioned on its own age only. Use life.given({...})."
            return for_all(text, Kind.EVIDENCE)
    return ()


def shared_time_unit(*lives: Life) -> str | None:
    """The unit of time of lives that are used together. Lives that state different ones are refused."""
    units = sorted({usual_name(life.time_unit) for life in lives if life.time_unit})
    if len(units) > 1:
        raise DataError(f"These lives are in {' and '.join(units)}. Convert one with life.scaled(factor).")
    return next((life.time_unit for life in lives if life.time_unit), None)
