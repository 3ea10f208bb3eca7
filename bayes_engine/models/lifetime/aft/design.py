"""From rows of covariates to design matrices. What is learned from the fitted rows is kept as plain values."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import interpolate

from bayes_engine.common.display import listing
from bayes_engine.common.errors import MAX_GROUPS, DataError, within_limit
from bayes_engine.data.lives import Lives
from bayes_engine.data.table import Table, match_column
from bayes_engine.inference.estimates import Learned
from bayes_engine.models.lifetime.aft.formula import BASES, CATEGORY, COLUMN, NUMBER, OPERATORS, PLAIN, Formula, Node
from bayes_engine.models.lifetime.regression import MAX_TERMS, as_table
from bayes_engine.numerics.arrays import Array, Ints, Texts

NEW_GROUP = ""  # the group of a row that names none
Columns = dict[str, Array]


class Design(NamedTuple):
    """The centred matrices of the location and of the spread; and as (row, random term), each `slope` and `group`."""

    location: Array
    spread: Array
    slope: Array
    group: Texts

    def places(self, learned: Learned) -> Ints:
        """The place of each row's effect among all the fitted ones, or -1 for a group that is new."""
        starts = np.cumsum([0, *map(len, learned["groups"])])
        codes = np.array([pd.Index(own).get_indexer(names) for own, names in zip(learned["groups"], self.group.T)], int)
        return np.where(codes < 0, -1, codes + starts[:-1, None]).T if len(codes) else np.zeros(self.group.shape, int)


def _state(node: Node, x: Array) -> Array:
    """The knots of a spline; otherwise the mean and the sd."""
    size = int(node.value)
    if len(np.unique(x)) <= size:
        raise DataError(
            f"{node.text} needs more than {size} different values, and the records have {len(np.unique(x))}."
        )
    if node.kind in ("bs", "ns"):
        return np.quantile(np.unique(x), np.linspace(0, 1, size + (1 if node.kind == "ns" else -1)))
    return np.array([x.mean(), x.std()])


def _basis(node: Node, x: Array, state: Array) -> Array:
    """As (row, column). A spline goes straight on beyond its outer knots."""
    if node.kind not in ("bs", "ns"):
        return ((x - state[0]) / (1 if node.kind == "center" else state[1]))[:, None] ** np.arange(1, node.value + 1)
    if node.kind == "ns":
        curve = interpolate.CubicSpline(state, np.eye(len(state)), bc_type="natural")
    else:
        curve = interpolate.BSpline(np.pad(state, 3, "edge"), np.eye(len(state) + 2), 3)
    inside = x.clip(state[0], state[-1])
    return (curve(inside) + curve(inside, 1) * (x - inside)[:, None])[:, 1:]


@dataclass(frozen=True)
class _Rows:
    """Evaluates terms on a table. A column or a basis that `levels` or `states` lacks is learned, and added to them."""

    table: Table
    levels: dict[str, list[str] | None]
    states: dict[str, Array]

    def _column(self, name: str) -> str:
        return match_column(name, self.table.frame.columns, self.table.name)

    def text(self, name: str) -> Texts:
        self.table.refuse(
            self.table.empty(column := self._column(name)), column, "stands where a category is needed. Fill it in."
        )
        return self.table.text(column)

    @np.errstate(all="ignore")
    def _values(self, node: Node) -> Array:
        if node.kind == NUMBER:
            return np.full(len(self.table.frame), node.value)
        if node.kind == COLUMN:
            self.levels.setdefault(node.text, None)
            return self.table.numbers(self._column(node.text), signed=True)
        values = [self._values(one) for one in node.arguments]
        if node.kind in BASES:
            if node.text not in self.states:
                self.states[node.text] = _state(node, values[0])
            found = _basis(node, values[0], self.states[node.text])
            return found[:, 0] if node.kind in ("center", "scale") else found
        found = (PLAIN | OPERATORS)[node.kind](*values).astype(float)
        if name := next(node.columns(), None):
            self.table.refuse(~np.isfinite(found), self._column(name), f"gives {node.text} no finite value.")
        return found

    def _factor(self, node: Node, drops_first: bool) -> Columns:
        name = next(node.columns())
        if node.kind in (COLUMN, CATEGORY) and name not in self.levels:
            is_numeric = self.table.is_numeric(self._column(name))
            if node.kind == COLUMN and self.table.holds_dates(self._column(name)):
                raise DataError(f"{name} holds dates. Turn them into a number, such as the year, or write C({name}).")
            if node.kind == CATEGORY or self.table.holds_labels(self._column(name)):
                self.levels[name] = sorted(set(self.text(name)), key=_as_number if is_numeric else None)
                within_limit(f"levels of {name}", len(self.levels[name] or ()), MAX_TERMS, f"Use (1 | {name}).")
        if node.kind not in (COLUMN, CATEGORY) or (known := self.levels.get(name)) is None:
            if node.kind == CATEGORY:
                raise DataError(f"{name} cannot be both a number and a category. Copy it to another column.")
            values = self._values(node)
            return (
                {node.text: values} if values.ndim == 1 else {f"{node.text}[{j}]": x for j, x in enumerate(values.T, 1)}
            )
        text = self.text(name)
        self.table.refuse(
            ~np.isin(text, known), self._column(name), f"is not among the fitted categories ({listing(known)})."
        )
        return {f"{name}={level}": (text == level).astype(float) for level in known[drops_first and len(known) > 1 :]}

    def term(self, term: tuple[Node, ...], others: Iterable[tuple[Node, ...]]) -> Columns:
        """As in R, a category loses its first level if the term without it is in the model too."""
        present = {frozenset(), *map(frozenset, others)}
        factors = [self._factor(node, frozenset(term) - {node} in present) for node in term]
        within_limit("regression terms", np.prod([len(own) for own in factors]), MAX_TERMS, "Use fewer interactions.")
        return {
            ":".join(names) or "1": np.prod([np.ones(len(self.table.frame)), *map(dict.get, factors, names)], axis=0)
            for names in itertools.product(*factors)
        }

    def fixed(self, formula: Formula) -> Columns:
        return {name: x for term in formula.fixed for name, x in self.term(term, formula.fixed).items()}

    def random(self, formula: Formula, is_new: bool) -> dict[str, tuple[Array, Texts]]:
        """New rows may lack the column of a group, and then belong to a new one."""
        found: dict[str, tuple[Array, Texts]] = {}
        for term, factor in formula.random:
            names = [next(node.columns()) for node in factor]
            if any(node.kind not in (COLUMN, CATEGORY) for node in factor):
                raise DataError(f"After the bar, name the columns of the groups, and not {factor[0].text}.")
            try:
                list(map(self._column, names))
            except DataError:
                if not is_new:
                    raise
                group = np.full(len(self.table.frame), NEW_GROUP, object)
            else:
                group = np.array(list(map(":".join, zip(*map(self.text, names)))), object)
            found |= {f"{name} | {':'.join(names)}": (x, group) for name, x in self.term(term, ()).items()}
        return found


def _as_number(text: str) -> tuple[float, str]:
    return float(np.nan_to_num(pd.to_numeric(text, errors="coerce"))), text


def _matrix(columns: Mapping[str, Array], names: Iterable[str], count: int) -> Array:
    return np.column_stack([np.empty((count, 0)), *(columns[name] for name in names)])


def _moments(x: Array, weights: Array) -> tuple[Array, Array]:
    centre = weights @ x
    return centre, np.sqrt(weights @ (x - centre) ** 2)


def _independent(rows: _Rows, formula: Formula, weights: Array) -> tuple[Learned, list[str]]:
    """Refuse collinear terms. Only a cell of crossed categories that adds nothing is left out, and is named."""
    columns = rows.fixed(formula)
    within_limit("regression terms", len(columns), MAX_TERMS, "Is one column an identifier?")
    names, x = list(columns), _matrix(columns, columns, len(weights))
    centre, sd = _moments(x, weights)
    scaled = (x - centre) / np.where(varies := sd > 1e-12 * np.abs(centre), sd, np.inf)
    gram = scaled.T * weights @ scaled
    kept: list[int] = []
    for j, name in enumerate(names):
        made_of = np.linalg.solve(gram[np.ix_(kept, kept)], gram[kept, j])
        if gram[j, j] - gram[j, kept] @ made_of > 1e-10:
            kept.append(j)
        elif name.count("=") < 2 or ":" not in name:
            others = listing(names[k] for k, share in zip(kept, made_of) if abs(share) > 1e-6)
            why = f"is collinear with {others}" if varies[j] else "is constant"
            raise DataError(f"The term {name} {why}, so its effect cannot be estimated. Take it out of the formula.")
    found = {"terms": [names[j] for j in kept], "centre": centre[kept], "sd": sd[kept]}
    return found, [name for j, name in enumerate(names) if j not in kept]


def learn(lives: Lives, location: Formula, spread: Formula) -> Learned:
    """The terms with their means and sds, the categories' levels, the groups, and each number's range."""
    rows, weights = _Rows(as_table(lives), {}, {}), lives.count / lives.count.sum()
    (own, dropped), (of_spread, more) = (_independent(rows, one, weights) for one in (location, spread))
    random = rows.random(location, False)
    groups = [sorted(set(group)) for _, group in random.values()]
    within_limit("group effects", sum(map(len, groups)), MAX_GROUPS, "Pool over a coarser column.")
    centre, sd = _moments(_matrix({name: x for name, (x, _) in random.items()}, random, len(lives)), weights)
    is_slope = np.array([not name.startswith("1 |") for name in random], bool)
    for name, known, is_constant in zip(random, groups, is_slope & (sd <= 1e-12 * np.abs(centre))):
        if len(known) < 2 or is_constant:
            why = "a slope that varies" if is_constant else "at least two groups"
            raise DataError(f"The random term ({name}) needs {why}. Take it out of the formula.")
    # Beside a random intercept a slope is centred, so that the two can be taken as independent.
    is_centred = is_slope & np.array([f"1 |{name.partition(' |')[2]}" in random for name in random], bool)
    numbers = {
        name: rows.table.numbers(match_column(name, lives.others.columns, ""), signed=True)
        for name, known in rows.levels.items()
        if known is None
    }
    return own | {
        "spread": of_spread,
        "random": {
            "terms": list(random),
            "centre": centre * is_centred,
            "sd": np.where(is_slope, np.hypot(sd, centre * ~is_centred), 1.0),
        },
        "groups": groups,
        "levels": rows.levels,
        "states": rows.states,
        "ranges": {name: (float(x.min()), float(x.max())) for name, x in numbers.items()},
        "dropped": dropped + more,
    }


def design_of(table: Table, location: Formula, spread: Formula, learned: Learned) -> Design:
    """For any rows."""
    rows, count = _Rows(table, dict(learned["levels"]), dict(learned["states"])), len(table.frame)
    x, w = (
        _matrix(rows.fixed(one), own["terms"], count) - own["centre"]
        for one, own in ((location, learned), (spread, learned["spread"]))
    )
    random = rows.random(location, True)
    slope = _matrix({name: own for name, (own, _) in random.items()}, random, count) - learned["random"]["centre"]
    return Design(x, w, slope, np.array([group for _, group in random.values()], object).reshape(-1, count).T)


def group_names(learned: Learned) -> list[str]:
    """A name for each random effect."""
    return [f"{term}={name}" for term, own in zip(learned["random"]["terms"], learned["groups"]) for name in own]


def at_average(learned: Learned) -> Design:
    """One row at the means of the terms, in a new group."""
    slope = np.array([[name.startswith("1 |") for name in learned["random"]["terms"]]], float)
    x, w = (np.zeros((1, len(own["terms"]))) for own in (learned, learned["spread"]))
    return Design(x, w, slope, np.full(slope.shape, NEW_GROUP, object))
