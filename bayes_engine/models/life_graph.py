"""Life data as the observed variable of a PyMC model."""

from __future__ import annotations

from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from bayes_engine.data.lives import Lives
from bayes_engine.inference.problem import OBSERVED, Given
from bayes_engine.models.censoring import Watch, watch_of
from bayes_engine.numerics import forms, hazards
from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.forms import Form
from bayes_engine.numerics.laws import Law, PowerLaw

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

    from bayes_engine.inference.graph import Graph

BY_RECORD = (OBSERVED, "weight", *Watch._fields)


def inputs_of(lives: Lives, rows: Ints | None = None) -> dict[str, Array]:
    """The inputs that `observe` needs, for a record from each of these rows. Records of one row share its count."""
    rows = np.arange(len(lives)) if rows is None else rows
    weight = (lives.count / np.bincount(rows))[rows]
    return {OBSERVED: lives.lower[rows], "weight": weight, **watch_of(lives, rows)._asdict()}


def observe(
    g: Graph,
    label: str,
    given: Given,
    log_density: Callable[[TensorVariable, TensorVariable, Given], TensorVariable],
    law: Callable[[Given], Law],
) -> None:
    """`log_density(lower, upper, given)` is that of one unit of each record, and `law(given)` draws them."""

    def watch(values: Given) -> Watch:
        return Watch(*(values[name] for name in Watch._fields))

    g.observe(
        label,
        given | {name: g.data[name] for name in ("weight", *Watch._fields)},
        lambda value, tensors: tensors["weight"] * log_density(value, watch(tensors).upper(value, g.pt), tensors),
        lambda arrays, rng: watch(arrays).draw(law(arrays), 1, rng)[0],
    )


def by_record(
    g: Graph, like: TensorVariable, rows: list[TensorVariable], terms: list[TensorVariable]
) -> TensorVariable:
    """Each record's sum of the terms that belong to it."""
    return g.pt.zeros_like(like)[g.pt.concatenate(rows)].inc(g.pt.concatenate(terms))


def observe_power_law(
    g: Graph, label: str, level: TensorVariable, beta: TensorVariable, c: TensorVariable | None = None
) -> None:
    """For the law of `hazards`, with log g = `level` at the reference age. It and `beta` are shared, or by record."""

    def log_density(lower: TensorVariable, upper: TensorVariable, given: Given) -> TensorVariable:
        def at(row: TensorVariable) -> tuple:
            return tuple(given[name][row] if given[name].ndim else given[name] for name in ("level", "beta"))

        reference = g.pt.exp(given["log_reference"])
        rows = hazards.split_rows(lower, upper, given["entry"], given["weight"], reference, g.pt)
        terms = hazards.terms(rows, at, given.get("c"), g.pt)
        return by_record(g, lower, [rows[f"{kind}_row"] for kind in terms], list(terms.values()))

    def law(given: Given) -> PowerLaw:
        own_c = np.maximum(given["c"], hazards.SMALLEST_C) if "c" in given else None
        return PowerLaw(given["level"] - given["beta"] * given["log_reference"], given["beta"], own_c)

    given = {"level": level, "beta": beta, "log_reference": g.data["log_reference"]}
    observe(g, label, given if c is None else given | {"c": c}, log_density, law)


def observe_form(
    g: Graph,
    label: str,
    given: Given,
    form: Callable[[Given, ModuleType], Form],
    further: Callable[[TensorVariable, TensorVariable, Given], list[tuple]] | None = None,
) -> None:
    """For the `form` that parameters give: tensors with `g.pt`, or arrays led by the draw with NumPy.

    `further(lower, upper, given)` adds terms like those of `forms.terms`.
    """

    def log_density(lower: TensorVariable, upper: TensorVariable, tensors: Given) -> TensorVariable:
        terms = forms.terms(form(tensors, g.pt), lower, upper, tensors["entry"], g.pt)
        rows, values = zip(*terms, *(further(lower, upper, tensors) if further else ()))
        return by_record(g, lower, list(rows), list(values))

    observe(g, label, given, log_density, lambda arrays: form({name: arrays[name][None] for name in given}, np))
