"""Priors that are given by a term's name, for its coefficient in that term's own units."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError
from bayes_engine.inference.coordinates import Linear, LinearWithin
from bayes_engine.inference.priors import Prior, Stacked
from bayes_engine.models.lifetime import anchors
from bayes_engine.models.lifetime.formulas.formula import Formula
from bayes_engine.numerics.arrays import Array, Flags

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

    from bayes_engine.inference.graph import Graph

ALL = "coefficient"
NO_BOUND = 1e30


def _plain(name: str) -> str:
    """A term's name, which may be written as a summary shows it."""
    return re.sub(r"[\s`]", "", re.sub(rf"^{ALL}\[(.*)\]$", r"\1", name))


def named(priors: Iterable[object] | None, formula: Formula, others: Sequence[str]) -> tuple[str, ...]:
    """Those of some priors' names that may be of a term. A category's levels are known only from the records."""
    names = (name for name in priors or () if isinstance(name, str) and name not in (*others, *anchors.named(priors)))
    return tuple(name for name in names if any(_plain(column) in _plain(name) for column in formula.columns()))


def by_term(names: Sequence[str], terms: Sequence[str]) -> list[str | None]:
    """The name of each term's prior, if it has one. A category's name stands for each of its levels."""
    found: list[str | None] = [None] * len(terms)
    for name in names:
        meant = re.compile(re.escape(_plain(name)) + "(=[^:]*)?")
        if not (places := [j for j, term in enumerate(terms) if meant.fullmatch(_plain(term))]):
            raise DataError(f"There is no term {name!r} to take a prior. The terms are {listing(terms, 30)}.")
        for place in places:
            if found[place] is not None:
                raise DataError(f"The priors {found[place]!r} and {name!r} both fix {terms[place]}. Give one of them.")
            found[place] = name
    return found


def are_given(names: Sequence[str], terms: Sequence[str]) -> Flags:
    """Which terms have a prior by name."""
    return np.array([name is not None for name in by_term(names, terms)])


def require_one_way(priors: Mapping[str, Prior], names: Sequence[str]) -> None:
    """Refuse a prior for all the coefficients beside one for a term."""
    if names and ALL in priors:
        raise DataError(f"The priors {ALL!r} and {names[0]!r} both fix that term. Give each term its own by name.")


def merged(priors: Mapping[str, Prior], names: Sequence[str], terms: Sequence[str]) -> dict[str, Prior]:
    """The priors, with those of these `names` in their places in that of all the coefficients."""
    if not names:
        return dict(priors)
    defaults = priors[ALL].elements(len(terms)) if terms else []
    parts = [own if name is None else priors[name] for name, own in zip(by_term(names, terms), defaults)]
    return {name: own for name, own in priors.items() if name not in names} | {ALL: Stacked.of(parts)}


def bounds(priors: Mapping[str, Prior], count: int) -> dict[str, Array]:
    """The inputs that `declare` needs if any coefficient's prior has a bound."""
    ends = [np.broadcast_to(priors[ALL].ppf(share), count) for share in (0.0, 1.0)] if count else []
    return dict(zip(("least", "most"), np.clip(ends, -NO_BOUND, NO_BOUND))) if np.isfinite(ends).any() else {}


def declare(g: Graph, centre: TensorVariable, root: TensorVariable) -> TensorVariable:
    """Declare the coefficients, which are sampled about a `centre` with a triangular `root` of their covariance."""
    at = LinearWithin(centre, root, g.data["least"], g.data["most"]) if "least" in g.data else Linear(centre, root)
    return g.variable(ALL, "term", at=at)
