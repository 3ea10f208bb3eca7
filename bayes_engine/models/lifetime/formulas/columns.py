"""The columns that a formula's terms give on a table.

A column's name joins one label of each factor with colons, as in ``rating=27k:log(stress)``. It is evaluated from that
name, so a fit keeps the columns that it was made with.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import interpolate

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError, within_limit
from bayes_engine.common.headers import to_celsius
from bayes_engine.data.table import Table, match_column
from bayes_engine.models.lifetime.formulas.factors import (
    BASES,
    CATEGORY,
    COLUMN,
    NUMBER,
    OPERATORS,
    PLAIN,
    SEVERAL_COLUMNS,
    Node,
)
from bayes_engine.models.lifetime.formulas.formula import Term
from bayes_engine.models.lifetime.regression import MAX_TERMS
from bayes_engine.numerics.arrays import Array, Ints, Texts


def split_name(name: str, labels: Collection[str]) -> tuple[str, ...]:
    """The labels, if any, that give this name when joined with colons. A label may hold colons of its own."""
    if name in labels:
        return (name,)
    for colon in re.finditer(":", name):
        if name[: colon.start()] in labels and (rest := split_name(name[colon.end() :], labels)):
            return name[: colon.start()], *rest
    return ()


def _knots(x: Array, count: Ints, size: int) -> Array:
    """As in R, the quantiles over the units. Where ties make two of them equal, those of the distinct values."""
    order, shares = np.argsort(x), np.linspace(0, 1, size)
    ranks = shares * (count.sum() - 1)
    low, high = (x[order][np.searchsorted(count[order].cumsum(), own(ranks), "right")] for own in (np.floor, np.ceil))
    knots = low + (high - low) * (ranks % 1)
    return knots if (np.diff(knots) > 0).all() else np.quantile(np.unique(x), shares)


def _given_knots(node: Node, x: Array) -> Array:
    """As in R, the outer knots are the least and the greatest value."""
    if not x.min() < node.knots[0] <= node.knots[-1] < x.max():
        raise DataError(f"The knots of {node.text} must lie inside the records' range, {x.min():g} to {x.max():g}.")
    return np.array([x.min(), *node.knots, x.max()])


def _state(node: Node, x: Array, count: Ints) -> Array:
    """The knots of a spline; otherwise the mean, the sd, and the means of the standardised powers from the second."""
    size = int(node.value)
    if len(np.unique(x)) <= size:
        raise DataError(
            f"{node.text} needs more than {size} different values, and the records have {len(np.unique(x))}."
        )
    if node.knots:
        return _given_knots(node, x)
    if node.kind in ("bs", "ns"):
        return _knots(x, count, size + (1 if node.kind == "ns" else -1))
    mean = np.average(x, weights=count)
    sd = np.sqrt(count @ (x - mean) ** 2 / (count.sum() - 1))
    return np.array(
        [mean, sd, *(np.average(((x - mean) / sd) ** power, weights=count) for power in range(2, size + 1))]
    )


def _basis(node: Node, x: Array, state: Array) -> Array:
    """As (row, column). A spline goes straight on beyond its outer knots."""
    if node.kind not in ("bs", "ns"):
        powers = ((x - state[0]) / (1 if node.kind == "center" else state[1]))[:, None] ** np.arange(1, node.value + 1)
        powers[:, 1 : len(state) - 1] -= state[2:]
        return powers
    if node.kind == "ns":
        curve = interpolate.CubicSpline(state, np.eye(len(state)), bc_type="natural")
    else:
        curve = interpolate.BSpline(np.pad(state, 3, "edge"), np.eye(len(state) + 2), 3)
    inside = x.clip(state[0], state[-1])
    return (curve(inside) + curve(inside, 1) * (x - inside)[:, None])[:, 1:]


def _as_number(text: str) -> tuple[float, str]:
    return float(np.nan_to_num(pd.to_numeric(text, errors="coerce"))), text


@dataclass(frozen=True)
class Rows:
    """A table, with the categories' `levels` (None for a number) and the `states` of the bases in the fitted rows.

    The state of ``arrhenius`` is the conversion to degrees Celsius that its column's header asks for.
    """

    table: Table
    levels: dict[str, list[str] | None]
    states: dict[str, Array]
    _evaluated: dict[Node, Array] = field(default_factory=dict)

    def column(self, name: str) -> str:
        """The header that a name in the formula means."""
        return match_column(name, self.table.frame.columns, self.table.name)

    def text(self, name: str, fitted: Collection[str] = ()) -> Texts:
        """A column of categories or of groups, in which each of the `fitted` labels has its fitted spelling."""
        self.table.refuse(
            self.table.no_label(column := self.column(name)), column, "stands where a category is needed. Fill it in."
        )
        return self.table.labels_among(column, fitted) if fitted else self.table.text(column)

    def learn(self, factor: Node, count: Ints) -> None:
        """Add what this factor needs to `levels` and `states`, from rows that each stand for `count` units."""
        name = next(factor.columns())
        column = self.column(name)
        if factor.kind == COLUMN and self.table.holds_dates(column):
            raise DataError(f"{name} holds dates. Turn them into a number, such as the year, or write C({name}).")
        if factor.kind == COLUMN and self.table.is_numeric(column) and self.table.has_twins(column):
            raise DataError(
                f"{name} writes one number in two ways, as 1.1 and 1.10. If these are labels, write C({name}); if they "
                f"are numbers, write I({name})."
            )
        is_category = factor.kind == CATEGORY or (factor.kind == COLUMN and self.table.holds_labels(column))
        if is_category and name not in self.levels:
            levels = sorted(set(self.text(name)), key=_as_number if self.table.is_numeric(column) else None)
            within_limit(f"levels of {name}", len(levels), MAX_TERMS, f"Use (1 | {name}).")
            self.levels[name] = levels
        if factor.base is not None and (known := self.levels[name]):
            self.levels[name] = self._from_base(factor, known)
        if not is_category:
            self._learn_numbers(factor, count)
        if factor.kind in (COLUMN, CATEGORY) and is_category != bool(self.levels[name]):
            raise DataError(f"{name} cannot be both a number and a category. Copy it to another column.")

    def _from_base(self, factor: Node, levels: list[str]) -> list[str]:
        """The base level first. A number may be written otherwise than in the records."""
        base = str(factor.base)
        is_number = self.table.is_numeric(self.column(next(factor.columns()))) and re.fullmatch(r"-?[\d.]+", base)
        same = [level for level in levels if level == base] or [
            level
            for level in levels
            if level.casefold() == base.casefold() or (is_number and _as_number(level)[0] == _as_number(base)[0])
        ]
        if len(same) != 1:
            raise DataError(f"In {factor.text}, the base is not one of the levels ({listing(levels)}).")
        return [*same, *(level for level in levels if level not in same)]

    def _learn_numbers(self, node: Node, count: Ints) -> None:
        for argument in node.arguments:
            self._learn_numbers(argument, count)
        if node.kind == COLUMN:
            self.levels.setdefault(node.text, None)
        if node.kind == "arrhenius" and node.arguments[0].kind == COLUMN:
            self.states[node.text] = np.array(to_celsius(self.column(node.arguments[0].text)))
        if node.kind in BASES:
            self.states[node.text] = _state(node, self._numbers(node.arguments[0]), count)

    def _levels(self, factor: Node) -> list[str] | None:
        return self.levels.get(next(factor.columns())) if factor.kind in (COLUMN, CATEGORY) else None

    def is_category(self, factor: Node) -> bool:
        """Whether a factor has a column for each of its levels."""
        return factor.is_comparison or bool(self._levels(factor))

    def _labels(self, factor: Node) -> list[str]:
        if levels := self._levels(factor):
            return [f"{next(factor.columns())}={level}" for level in levels]
        if factor.kind in SEVERAL_COLUMNS:
            return [f"{factor.text}[{place + 1}]" for place in range(int(factor.value))]
        return [f"not {factor.text}", factor.text] if factor.is_comparison else [factor.text]

    def labels(self, factors: Sequence[Node]) -> dict[str, tuple[Node, int]]:
        """Each label of these factors, with its factor and its place among that one's columns."""
        return {label: (factor, place) for factor in factors for place, label in enumerate(self._labels(factor))}

    def coded(self, terms: Sequence[Term], has_intercept: bool) -> Iterator[tuple[tuple[str, ...], Term]]:
        """The labels of each column of these terms, with its term.

        As in R, a category loses its first level if the rest of its term is empty or lies within an earlier term. With
        no intercept, the first category that would lose a level keeps it.
        """
        for place, term in enumerate(terms):
            labels = []
            for factor in term:
                own, rest = self._labels(factor), set(term) - {factor}
                if self.is_category(factor) and (not rest or any(rest <= set(other) for other in terms[:place])):
                    own, has_intercept = own[has_intercept and len(own) > 1 :], True
                labels.append(own)
            within_limit("regression terms", math.prod(map(len, labels)), MAX_TERMS, "Use fewer interactions.")
            yield from ((own, term) for own in itertools.product(*labels))

    @np.errstate(all="ignore")
    def _numbers(self, node: Node) -> Array:
        if node.kind == NUMBER:
            return np.full(len(self.table.frame), node.value)
        if node.kind == COLUMN:
            return self.table.numbers(self.column(node.text), signed=True)
        values = list(map(self._numbers, node.arguments))
        if node.kind in BASES:
            found = _basis(node, values[0], self.states[node.text])
            return found if node.kind in SEVERAL_COLUMNS else found[:, 0]
        if node.kind == "arrhenius" and node.text in self.states:
            values = [np.polyval(self.states[node.text], values[0])]
        found = (PLAIN | OPERATORS)[node.kind](*values).astype(float)
        if name := next(node.columns(), None):
            self.table.refuse(~np.isfinite(found), self.column(name), f"gives {node.text} no finite value.")
        return found

    def _values(self, factor: Node) -> Array:
        """As (row, label)."""
        if levels := self._levels(factor):
            text = self.text(name := next(factor.columns()), levels)
            problem = f"is not among the fitted categories ({listing(levels)})."
            self.table.refuse(~np.isin(text, levels), self.column(name), problem)
            return pd.Index(levels).get_indexer(text)[:, None] == np.arange(len(levels))
        values = self._numbers(factor)
        return np.column_stack([1 - values, values] if factor.is_comparison else [values])

    def matrix(self, names: Sequence[str], factors: Sequence[Node]) -> Array:
        """The named columns, as (row, name). The name "1" is an intercept."""
        labels, found = self.labels(factors), np.ones((len(self.table.frame), len(names)))
        for place, name in enumerate(names):
            if not (parts := split_name(name, labels)) and name != "1":
                raise DataError(f"The fitted term {name} is not in the model's formula. Fit the model again.")
            for factor, own in map(labels.__getitem__, parts):
                if factor not in self._evaluated:
                    self._evaluated[factor] = self._values(factor)
                found[:, place] *= self._evaluated[factor][:, own]
        return found
