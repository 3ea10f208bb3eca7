"""Life data as the observed variable of a PyMC model."""

from __future__ import annotations

from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from bayes_engine.data.lives import Lives
from bayes_engine.inference.problem import OBSERVED, Given
from bayes_engine.models.lifetime.censoring import ObservationScheme, observation_scheme
from bayes_engine.numerics import parametric, power_law
from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.distributions import Distribution, PowerLaw
from bayes_engine.numerics.parametric import Parametric

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

    from bayes_engine.inference.graph import Graph

BY_RECORD = (OBSERVED, "weight", *ObservationScheme._fields)


def inputs_of(lives: Lives, rows: Ints | None = None) -> dict[str, Array]:
    """Make the inputs of a `Problem` that `observe_power_law` needs.

    Parameters
    ----------
    lives : Lives
        The records.
    rows : numpy.ndarray of int, optional
        The row behind each record. The records of one row share its count. By default there is one record for each row.

    Returns
    -------
    dict of str to numpy.ndarray
        The observed ages, their weights and their observation scheme. Their names are in ``BY_RECORD``.

    Examples
    --------
    >>> from bayes_engine.models.lifetime import likelihood
    >>> sorted(likelihood.inputs_of(be.read_lives([120, 340, 560]))) == sorted(likelihood.BY_RECORD)
    True
    """
    rows = np.arange(len(lives)) if rows is None else rows
    weight = (lives.count / np.bincount(rows))[rows]
    return {OBSERVED: lives.lower[rows], "weight": weight, **observation_scheme(lives, rows)._asdict()}


def inputs_of_condensed(short: Lives) -> dict[str, Array]:
    """The same for a condensed table, which is only ever scored, and so needs no imputed censoring."""
    end = np.where(short.failed, np.inf, short.lower)
    scheme = ObservationScheme(short.entry, end, short.last - short.lower, short.lower)
    return {OBSERVED: short.lower, "weight": short.count, **scheme._asdict()}


def observe(
    g: Graph,
    label: str,
    given: Given,
    log_density: Callable[[TensorVariable, TensorVariable, Given], TensorVariable],
    distribution: Callable[[Given], Distribution],
) -> None:
    """Declare the records. `log_density` scores one unit of each from its bounds, and `distribution` draws them."""

    def scheme(values: Given) -> ObservationScheme:
        return ObservationScheme(*(values[name] for name in ObservationScheme._fields))

    g.observe(
        label,
        given | {name: g.data[name] for name in ("weight", *ObservationScheme._fields)},
        lambda value, tensors: tensors["weight"] * log_density(value, scheme(tensors).upper(value, g.pt), tensors),
        lambda arrays, rng: scheme(arrays).draw(distribution(arrays), 1, rng)[0],
    )


def by_record(
    g: Graph, like: TensorVariable, rows: list[TensorVariable], terms: list[TensorVariable]
) -> TensorVariable:
    """Each record's sum of the terms that belong to it."""
    return g.pt.zeros_like(like)[g.pt.concatenate(rows)].inc(g.pt.concatenate(terms))


def observe_power_law(
    g: Graph, label: str, level: TensorVariable, beta: TensorVariable, c: TensorVariable | None = None
) -> None:
    r"""Declare life data that follow a `PowerLaw` as the observed variable of a graph.

    The problem's inputs must hold those of `inputs_of`, and ``log_reference``, the logarithm of a reference age.

    Parameters
    ----------
    g : Graph
        The graph.
    label : str
        The name of the distribution in PyMC.
    level : TensorVariable
        The value of :math:`\log g` at the reference age, which for a Weibull is the log cumulative hazard. It is one
        number, or one for each record.
    beta : TensorVariable
        The shape, as one number or one for each record.
    c : TensorVariable, optional
        The transformation parameter. By default the distribution is a Weibull.

    Examples
    --------
    >>> from bayes_engine.models.lifetime import likelihood
    >>> def exponential_graph(g):
    ...     likelihood.observe_power_law(g, "CensoredExponential", level=g.pt.log(g.variable("rate")), beta=1.0)
    """

    def log_density(lower: TensorVariable, upper: TensorVariable, given: Given) -> TensorVariable:
        def at(row: TensorVariable) -> tuple:
            return tuple(given[name][row] if given[name].ndim else given[name] for name in ("level", "beta"))

        reference = g.pt.exp(given["log_reference"])
        rows = power_law.split_rows(lower, upper, given["entry"], given["weight"], reference, g.pt)
        terms = power_law.terms(rows, at, given.get("c"), g.pt)
        return by_record(g, lower, [rows[f"{kind}_row"] for kind in terms], list(terms.values()))

    def distribution(given: Given) -> PowerLaw:
        own_c = np.maximum(given["c"], power_law.SMALLEST_C) if "c" in given else None
        return PowerLaw(given["level"] - given["beta"] * given["log_reference"], given["beta"], own_c)

    given = {"level": level, "beta": beta, "log_reference": g.data["log_reference"]}
    observe(g, label, given if c is None else given | {"c": c}, log_density, distribution)


def observe_parametric(
    g: Graph,
    label: str,
    given: Given,
    form: Callable[[Given, ModuleType], Parametric],
    further: Callable[[TensorVariable, TensorVariable, Given], list[tuple]] | None = None,
) -> None:
    """Declare records that follow the distribution `form(given, xp)`.

    Its parameters are tensors with `g.pt`, or arrays led by the draw with NumPy. `further(lower, upper, given)` adds
    terms like those of `parametric.terms`.
    """

    def log_density(lower: TensorVariable, upper: TensorVariable, tensors: Given) -> TensorVariable:
        terms = parametric.terms(form(tensors, g.pt), lower, upper, tensors["entry"], g.pt)
        rows, values = zip(*terms, *(further(lower, upper, tensors) if further else ()))
        return by_record(g, lower, list(rows), list(values))

    observe(g, label, given, log_density, lambda arrays: form({name: arrays[name][None] for name in given}, np))
