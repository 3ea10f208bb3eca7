"""Finding what a decision's draws say: the life that a study bears on, and the value of each parameter."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import reduce

import numpy as np
import pandas as pd

from bayes_engine.common.errors import DataError
from bayes_engine.data.lives import Lives
from bayes_engine.decisions.losses import Drawn, Losses
from bayes_engine.inference import abilities
from bayes_engine.inference.model import Fit, elements_of, fits_behind
from bayes_engine.life import Life, one_life
from bayes_engine.numerics import derived
from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.distributions import Distribution, SciPyDistribution

MAX_LISTED = 12  # elements of one variable; a longer one, such as the effects of many groups, counts only in its fit


def _leaves(distribution: Distribution, draws: Ints) -> Iterator[tuple[Distribution, Ints]]:
    """The distributions that one is made from, each with its own draw for each of these."""
    if isinstance(distribution, derived.Derived):
        is_resampled = isinstance(distribution, derived.Resampled)
        yield from _leaves(distribution.base, distribution.rows[draws] if is_resampled else draws)  # type: ignore[attr-defined]
    elif isinstance(distribution, derived.Earliest):
        yield from (leaf for part in distribution.parts.values() for leaf in _leaves(part, draws))
    elif derived.sources(distribution):
        yield distribution, draws


def _fits(losses: Losses) -> Iterator[tuple[Fit, str, Ints]]:
    """Each fit behind some losses, with the unit's name in it and its draw in each row."""
    for life, rows in (*losses.lives, *losses.other_lives):
        fits = fits_behind(life)
        yield from ((fits[one.fit.identity], one.member, one.draws[rows]) for one in life.posterior_sources[0])


def _from_new(drawn: Drawn) -> Iterator[tuple[tuple, Drawn]]:
    """The lives from new behind one life, each with a key that is the same for the same life."""
    life, sources = drawn.life, drawn.life.posterior_sources[0]
    if life.origin == "new":
        key = tuple((one.fit.identity, one.member) for one in sources) or (id(life.distributions[0]),)
        yield key, Drawn(life.without_limits(), drawn.draws)
    for one in sources if life.origin != "new" else ():
        if isinstance(fit := fits_behind(life)[one.fit.identity], Fit) and isinstance(fit.data, Lives):
            cause = reduce(lambda whole, name: whole.causes()[name], one.causes, life.distributions[0])
            new = Life((derived.renewed(cause),), 0 * life.log_weights, "new").with_provenance(time_unit=life.time_unit)
            yield ((one.fit.identity, one.member),), Drawn(new, drawn.draws)


def _by_default(choices: Mapping[int, Losses]) -> dict[int, Drawn]:
    found = [(key, place, new) for place, own in choices.items() for one in own.lives for key, new in _from_new(one)]
    if not found:
        raise DataError(
            "It shows how long units last from new, and the decision rests on no such life from life data. If it does "
            "bear on the decision's posterior, give the life from new as life=, such as fit.new_life()."
        )
    if len({key for key, _, _ in found}) > 1:
        raise DataError("The decision rests on several lives. Give that of the study's units as life=.")
    return {place: new for _, place, new in found}


def _rows_of(life: Life, losses: Losses) -> Ints | None:
    """The draw of a study's own life in each row of some losses; None if they do not rest on it."""
    if not life.fits:
        ((wanted, _),) = _leaves(life.distributions[0], np.arange(life.size))
        leaves = (
            leaf
            for one in (*losses.lives, *losses.other_lives)
            for leaf in _leaves(one.life.distributions[0], one.draws)
        )
        return next((draws for leaf, draws in leaves if leaf is wanted), None)
    (source,) = life.posterior_sources[0]
    draws = next((draws for fit, _, draws in _fits(losses) if fit.identity == source.fit.identity), None)
    if draws is None:
        return None
    distinct, first = np.unique(source.draws, return_index=True)
    if (places := pd.Index(distinct).get_indexer(draws)).min() < 0:
        raise DataError("Its life has only some of the posterior draws that the decision uses.")
    return first[places]


def tested(given: Life | None, choices: Mapping[int, Losses]) -> dict[int, Drawn]:
    """For each choice that a study bears on, the life from new of the study's units."""
    if given is None:
        return _by_default(choices)
    life = one_life(given, "new").without_limits()
    if len(list(_leaves(life.distributions[0], np.arange(life.size)))) != 1:
        raise DataError("Its life joins several causes. Give the life of one fit, or leave life= out.")
    found = {place: Drawn(life, rows) for place, own in choices.items() if (rows := _rows_of(life, own)) is not None}
    if not found:
        raise DataError("Its life does not come from the posterior draws on which the decision rests.")
    return found


def require_alike(records: Lives, lives: Iterable[Life]) -> None:
    """Refuse records whose units a model tells apart, since all the units of a study have one life."""
    for model in (fit.model for life in lives for fit in fits_behind(life).values()):
        has_terms = isinstance(model, abilities.CountsRepairs) and model.used_columns
        is_regression = has_terms or (isinstance(model, abilities.OfLives) and model.has_covariates)
        if is_regression or abilities.life_units(model, records) is not None:
            raise DataError(
                "The model gives these units different lives, by their group or their covariates, and a study has one. "
                "Give a list of the ages of the units that have the study's life."
            )


def _of_scipy(losses: Losses) -> Iterator[tuple[str, Array]]:
    for life, rows in (one for one in losses.lives if not one.life.fits):
        for leaf, draws in _leaves(life.distributions[0], rows):
            if isinstance(leaf, SciPyDistribution):
                names = [*(getattr(leaf.frozen.dist, "shapes", None) or "").replace(",", " ").split(), "loc", "scale"]
                given = dict(zip(names, leaf.frozen.args)) | leaf.frozen.kwds
                unit = f"[{life.name}]" * bool(life.name)
                yield from ((name + unit, np.ravel(own)[draws]) for name, own in given.items() if np.size(own) > 1)


def _elements(fit: Fit, name: str, members: set[str]) -> dict[str, Array]:
    """Of a variable that is by unit, only the elements of these units."""
    every = elements_of(fit, [name])
    own = {label: draws for label, draws in every.items() if label.removeprefix(name)[1:-1].split(", ")[0] in members}
    return {label: draws.ravel() for label, draws in (own if own and name not in every else every).items()}


def unknowns(losses: Losses) -> tuple[dict[tuple[str, str], Array], dict[str, Array]]:
    """The parameters that are listed, by their fit's identity and their label; and all of each fit's, side by side."""
    listed = {("", name): own for name, own in (*_of_scipy(losses), *losses.quantities.items())}
    sources, of_fits = list(_fits(losses)), {}
    for fit, _, draws in {one[0].identity: one for one in sources}.values():
        members = {member for other, member, _ in sources if other.identity == fit.identity and member}
        each = {str(name): _elements(fit, str(name), members) for name in fit.idata["posterior"].data_vars}
        of_fits[fit.identity] = np.column_stack([own[draws] for one in each.values() for own in one.values()])
        shown = (each[name] for name in fit.summarised if len(each[name]) <= MAX_LISTED)
        listed |= {(fit.identity, label): own[draws] for one in shown for label, own in one.items()}
    return {key: own for key, own in listed.items() if np.ptp(own)}, of_fits
