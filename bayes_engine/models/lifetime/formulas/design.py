"""From rows of covariates to design matrices. What is learned from the fitted rows is kept as plain values."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.common.display import listing
from bayes_engine.common.errors import MAX_GROUPS, DataError, within_limit
from bayes_engine.common.headers import require_same_measure
from bayes_engine.common.notes import Kind, Notes, for_all, for_each
from bayes_engine.data.lives import Lives
from bayes_engine.data.table import Table, match_column
from bayes_engine.inference.estimates import Learned
from bayes_engine.models.lifetime.formulas.columns import Rows, split_name
from bayes_engine.models.lifetime.formulas.formula import Formula, Formulas, Term
from bayes_engine.models.lifetime.regression import MAX_TERMS, as_table, prior_spreads
from bayes_engine.numerics.arrays import Array, Ints, Texts

NEW_GROUP = ""  # the group of a row that names none
ALIASED = 1e-5  # a column adds nothing if the earlier ones give it to within this share of its sd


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


def _moments(x: Array, weights: Array) -> tuple[Array, Array]:
    centre = weights @ x
    return centre, np.sqrt(weights @ (x - centre) ** 2)


def _require_columns(rows: Rows, formula: Formula) -> None:
    """A misspelt column in a term that is taken out, as in a * b - a:B, would leave that term in."""
    spellings: dict[str, str] = {}
    for name in (name for factor in formula.factors for name in factor.columns()):
        if (first := spellings.setdefault(rows.column(name), name)) != name:
            raise DataError(f"In the formula, {first!r} and {name!r} are the same column. Spell it in one way.")


def _names(rows: Rows, formula: Formula, terms: Sequence[Term], has_intercept: bool, count: Ints) -> dict[str, Term]:
    """Learn the factors of these terms, and name their columns."""
    for factor in dict.fromkeys(factor for term in terms for factor in term):
        rows.learn(factor, count)
    labels, found = rows.labels(formula.factors), {}
    for own, term in rows.coded(terms, has_intercept):
        name = ":".join(own)
        meant = [list(labels[label][0].columns()) for label in split_name(name, labels)]
        if meant != [list(factor.columns()) for factor in term]:
            raise DataError(f"{name} is the name both of a term and of a column in the formula. Rename the column.")
        found[name] = term
    within_limit("regression terms", len(found), MAX_TERMS, "Is one column an identifier?")
    return found


def _independent(rows: Rows, formula: Formula, count: Ints) -> tuple[Learned, list[str]]:
    """Refuse collinear terms. Only a cell of crossed categories that adds nothing is left out, and is named."""
    terms, weights = _names(rows, formula, formula.fixed, True, count), count / count.sum()
    x = rows.matrix(names := list(terms), formula.factors)
    centre, sd = _moments(x, weights)
    scaled = (x - centre) / np.where(varies := sd > 1e-12 * np.abs(centre), sd, np.inf)
    gram = scaled.T * weights @ scaled
    kept: list[int] = []
    for j, name in enumerate(names):
        made_of = np.linalg.solve(gram[np.ix_(kept, kept)], gram[kept, j])
        if gram[j, j] - gram[j, kept] @ made_of > ALIASED**2:
            kept.append(j)
        elif sum(map(rows.is_category, terms[name])) < 2:
            others = listing(names[k] for k, share in zip(kept, made_of) if abs(share) > 1e-6)
            why = f"is collinear with {others}" if varies[j] else "is constant"
            raise DataError(f"The term {name} {why}, so its effect cannot be estimated. Take it out of the formula.")
    found = {"terms": [names[j] for j in kept], "centre": centre[kept], "sd": sd[kept]}
    found["prior_sd"] = prior_spreads(x, sd)[kept]
    return found, [name for j, name in enumerate(names) if j not in kept]


def _random_names(rows: Rows, formula: Formula, count: Ints) -> dict[str, bool]:
    """Each random term, and whether it is centred.

    A slope that shares its bracket with an intercept is centred, so that the two can be taken as independent.
    """
    groupings: dict[frozenset[str], str] = {}
    found: dict[str, bool] = {}
    for terms, intercept, groups in formula.random:
        grouping = groupings.setdefault(frozenset(groups), ":".join(groups))
        found |= {f"1 | {grouping}": False} if intercept else {}
        found |= {f"{name} | {grouping}": intercept for name in _names(rows, formula, terms, intercept, count)}
    return found


def _random_columns(
    rows: Rows, formula: Formula, names: Sequence[str], fitted: Sequence[Sequence[str]] = ()
) -> tuple[Array, Texts]:
    """The slopes and the groups, as (row, random term). New rows that lack a column of groups are in a new one."""
    columns = {name for factor in formula.factors for name in factor.columns()}
    slopes, groups = [], np.full((len(rows.table.frame), len(names)), NEW_GROUP, object)
    for place, name in enumerate(names):
        bar = next(bar for bar in re.finditer(r" \| ", name) if split_name(name[bar.end() :], columns))
        slopes.append(name[: bar.start()])
        grouping = split_name(name[bar.end() :], columns)
        try:
            list(map(rows.column, grouping))
        except DataError:
            continue
        known = [own.split(":", len(grouping) - 1) for own in fitted[place]] if fitted else []
        each = (rows.text(column, {own[j] for own in known}) for j, column in enumerate(grouping))
        groups[:, place] = list(map(":".join, zip(*each)))
    return rows.matrix(slopes, formula.factors), groups


def learn(lives: Lives, location: Formula, spread: Formula) -> Learned:
    """The terms with their means and sds, the categories' levels, the groups, and each number's range."""
    rows = Rows(as_table(lives), {}, {})
    bases = {
        (next(one.columns()), one.base) for own in (location, spread) for one in own.factors if one.base is not None
    }
    if len(dict(bases)) < len(bases):
        raise DataError("A category is given two base levels. Give it the same one wherever it stands.")
    for factor in (one for own in (location, spread) for one in own.factors if one.base is not None):
        rows.learn(factor, lives.count)
    for formula in (location, spread):
        formula.require_sound()
        _require_columns(rows, formula)
    (own, dropped), (of_spread, more) = (_independent(rows, one, lives.count) for one in (location, spread))
    random = _random_names(rows, location, lives.count)
    slopes, members = _random_columns(rows, location, list(random))
    groups = [sorted(set(column)) for column in members.T]
    within_limit("group effects", sum(map(len, groups)), MAX_GROUPS, "Pool over a coarser column.")
    centre, sd = _moments(slopes, lives.count / lives.count.sum())
    is_slope = np.array([not name.startswith("1 |") for name in random], bool)
    for name, known, is_constant in zip(random, groups, is_slope & (sd <= 1e-12 * np.abs(centre))):
        if len(known) < 2 or is_constant:
            why = "a slope that varies" if is_constant else "at least two groups"
            raise DataError(f"The random term ({name}) needs {why}. Take it out of the formula.")
    is_centred = np.array(list(random.values()), bool)
    numbers = {
        name: rows.table.numbers(rows.column(name), signed=True) for name, known in rows.levels.items() if known is None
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
    rows = Rows(table, learned["levels"], learned["states"])
    x, w = (
        rows.matrix(own["terms"], one.factors) - own["centre"]
        for one, own in ((location, learned), (spread, learned["spread"]))
    )
    slope, group = _random_columns(rows, location, learned["random"]["terms"], learned["groups"])
    return Design(x, w, slope - learned["random"]["centre"], group)


def require_estimable(table: Table, lives: Lives, formulas: Formulas, learned: Learned) -> None:
    """Refuse a row that lies outside the span of the fitted ones, as its life would depend on how the terms are coded.

    In the fitted rows, each column that was left out is a linear function of the others. A new row must obey it too.
    """
    if not learned["dropped"]:
        return
    fitted, new = (Rows(own, learned["levels"], learned["states"]) for own in (as_table(lives), table))
    for formula, own in zip(formulas, (learned, learned["spread"])):
        labels = fitted.labels([factor for factor in formula.factors if set(factor.columns()) <= set(fitted.levels)])
        names = [name for name in learned["dropped"] if split_name(name, labels)]
        x, x_new = (
            np.insert((rows.matrix(own["terms"], formula.factors) - own["centre"]) / own["sd"], 0, 1.0, axis=1)
            for rows in (fitted, new)
        )
        left_out, left_out_new = (rows.matrix(names, formula.factors) for rows in (fitted, new))
        relation = np.linalg.lstsq(x, left_out)[0]
        # The margin is wide for a column that only the other formula left out, which then refuses no row.
        margin = 100 * np.abs(left_out - x @ relation).max(axis=0) + ALIASED * left_out.std(axis=0)
        if len(found := np.argwhere(np.abs(left_out_new - x_new @ relation) > margin)):
            row, place = found[0]
            factors = [labels[label][0] for label in split_name(names[place], labels)]
            columns = dict.fromkeys(new.column(name) for factor in factors for name in factor.columns())
            values = " with ".join(f"{column} = {table.text(column)[row]}" for column in columns)
            raise DataError(
                f"{table.name}, row {table.frame.index[row]}: the fitted records cannot estimate the life at {values}, "
                "since they lack that combination or have too few values in it. Leave the row out, or fit a formula "
                "that joins these columns with + alone."
            )


def spared_notes(lives: Lives, location: Formula, learned: Learned) -> Notes:
    """A warning for the combinations of crossed categories at which no unit failed."""
    rows, spared = Rows(as_table(lives), learned["levels"], learned["states"]), set()
    for term in location.fixed:
        names = [next(one.columns()) for one in term if rows.is_category(one) and not one.is_comparison]
        if len(names) > 1:
            cells = list(zip(*(f"{name} = " + rows.text(name) for name in names)))
            spared |= set(cells) - set(itertools.compress(cells, lives.failed))
    cells_named = listing(" and ".join(cell) for cell in sorted(spared))
    text = f"There is no failure with {cells_named}, so the prior sets the size of that interaction."
    return for_all(text, Kind.EVIDENCE) if spared else ()


def group_names(learned: Learned) -> list[str]:
    """A name for each random effect."""
    return [f"{term}={name}" for term, own in zip(learned["random"]["terms"], learned["groups"]) for name in own]


def at_average(learned: Learned) -> Design:
    """One row at the means of the terms, in a new group."""
    slope = np.array([[name.startswith("1 |") for name in learned["random"]["terms"]]], float)
    x, w = (np.zeros((1, len(own["terms"]))) for own in (learned, learned["spread"]))
    return Design(x, w, slope, np.full(slope.shape, NEW_GROUP, object))


def beyond_the_records(fitted: Lives, learned: Learned, table: Table, units: Texts) -> Notes:
    """A warning for each row with a number outside its fitted range."""
    notes: Notes = ()
    for name, (low, high) in learned["ranges"].items():
        column = match_column(name, table.frame.columns, table.name)
        require_same_measure(str(fitted.column(name).name), column)
        values, slack = table.numbers(column, signed=True), 1e-9 * (high - low)
        text = (
            f"its {name} lies outside the fitted range of {low:,.6g} to {high:,.6g}, so its life rests on the formula."
        )
        notes += for_each(units[(values < low - slack) | (values > high + slack)].tolist(), text, Kind.EXTRAPOLATION)
    return notes


def unlike(learned: Learned, earlier: Learned) -> tuple[str, ...]:
    """The parameters that two fits define differently, since their means, base levels or knots differ."""

    def coding(own: Learned) -> object:
        bases = {name: levels and levels[0] for name, levels in own["levels"].items()}
        return bases, {name: np.asarray(state).tolist() for name, state in own["states"].items()}

    at_means = ("scale", "hazard") * (not np.array_equal(learned["centre"], earlier["centre"]))
    return at_means + ("intercept", "coefficient", "spread_coefficient") * (coding(learned) != coding(earlier))
