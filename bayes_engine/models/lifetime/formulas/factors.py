"""The factors of a formula's terms: columns, and functions of them.

A formula may come from a study file or a saved fit. So it is never run as code, and may call only the functions here.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from bayes_engine.common.errors import DataError, suggest
from bayes_engine.numerics.arrays import Array

KELVIN_PER_EV = 11604.518


def _arrhenius(celsius: Array) -> Array:
    return KELVIN_PER_EV / np.where(celsius > -273.15, celsius + 273.15, np.nan)


PLAIN: dict[str, Callable[[Array], Array]] = {
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "arrhenius": _arrhenius,
    "I": np.positive,
}
COMPARISONS: dict[str, Callable[..., Array]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
OPERATORS: dict[str, Callable[..., Array]] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power},
    **{"unary -": np.negative, "unary +": np.positive},
    **COMPARISONS,
}
# The functions that learn from the fitted rows, with the name and the default of their one setting.
BASES = {"bs": ("df", 4), "ns": ("df", 3), "poly": ("degree", 2), "center": ("", 1), "scale": ("", 1)}
SEVERAL_COLUMNS = ("bs", "ns", "poly")
COLUMN, NUMBER, CATEGORY = "column", "number", "C"
ALIASES = {"factor": CATEGORY, "as.factor": CATEGORY, "relevel": CATEGORY}
TEXT, LIST = "text", "list"  # the settings of a function that are no single number
BASE_NAMES = ("base", "ref", "reference")


class Node(NamedTuple):
    """A column, a number, or a function of other nodes. `value` is the number, or the size of a basis.

    A category may have a `base` level, and a spline its inner `knots`.
    """

    kind: str
    text: str
    arguments: tuple[Node, ...] = ()
    value: float = 0.0
    base: str | None = None
    knots: tuple[float, ...] = ()

    def columns(self) -> Iterator[str]:
        """The names of the columns in it."""
        yield from [self.text] if self.kind == COLUMN else (name for one in self.arguments for name in one.columns())

    @property
    def is_comparison(self) -> bool:
        """Whether its value is true or false, which R takes as a category."""
        return self.arguments[0].is_comparison if self.kind == "I" else self.kind in COMPARISONS


def _knots(text: str, given: Node) -> tuple[float, ...]:
    signed = [
        (-1, one.arguments[0]) if one.kind == "unary -" else (1, one) for one in given.arguments if given.kind == LIST
    ]
    knots = [sign * one.value if one.kind == NUMBER else np.nan for sign, one in signed or [(1, given)]]
    if np.isnan(knots).any() or (np.diff(knots) <= 0).any() or len(knots) > 17:
        raise DataError(f"In {text}, knots must be a list of up to 17 rising numbers, as in knots=[40, 80].")
    return tuple(knots)


def _call(name: str, text: str, arguments: list[Node], named: dict[str, Node]) -> Node:
    known = [*PLAIN, *BASES, CATEGORY]
    if (name := ALIASES.get(name, name.removeprefix("np."))) not in known:
        raise DataError(
            f"A formula cannot call {name!r}. If that is a column, put a + between it and the bracket. "
            f"{suggest(name, known)}"
        )
    knots: tuple[float, ...] = ()
    base, named = None, dict(named)
    if name == CATEGORY and (key := next((key for key in BASE_NAMES if key in named), None)):
        if (level := named.pop(key)).kind not in (TEXT, NUMBER, "unary -"):
            raise DataError(f"In {text}, put the base level in quotes, as in C(rating, base='27k').")
        base = level.text[1:-1] if level.kind == TEXT else level.text
    if name in ("bs", "ns") and "knots" in named:
        knots = _knots(text, named.pop("knots"))
        if named or len(arguments) > 1:
            raise DataError(f"In {text}, the knots set df. Give the knots alone.")
    setting, default = BASES.get(name, ("", 0))
    sizes = [*arguments[1:], *named.values()]
    if not arguments or len(sizes) > bool(setting) or set(named) - {setting}:
        options = {CATEGORY: "base", "bs": "df= or knots", "ns": "df= or knots"}.get(name, setting)
        raise DataError(f"In {text}, {name} takes one column{f', and optionally {options}=' * bool(options)}.")
    size = len(knots) + (1 if name == "ns" else 3) if knots else sizes[0].value if sizes else default
    if sizes and (sizes[0].kind != NUMBER or size not in range(3 if name == "bs" else 1, 21)):
        raise DataError(f"In {text}, {setting} must be a whole number from {3 if name == 'bs' else 1} to 20.")
    if any(one.kind in (CATEGORY, *SEVERAL_COLUMNS) for one in arguments) or (
        name == CATEGORY and arguments[0].kind != COLUMN
    ):
        raise DataError(
            f"In {text}, a category or a spline must be the outermost function, and C takes a plain column."
        )
    return Node(name, text, (arguments[0],), size, base, knots)


def _operation(symbol: str, operands: tuple[Node, ...]) -> Node:
    texts = [f"({one.text})" if one.kind in OPERATORS else one.text for one in operands]
    if len(operands) == 1:
        return Node(f"unary {symbol}", symbol + texts[0], operands)
    return Node(symbol, f" {symbol} ".join(texts), operands)


def _setting(part: object) -> Node:
    """What follows an equals sign. A list reaches here as R writes it."""
    from formulae import expr

    match part:
        case expr.Literal(value=str()):
            return Node(TEXT, f"'{part.value}'")
        case expr.Call(callee=expr.Variable(level=None)) if part.callee.name.lexeme == "c":
            items = tuple(map(node_of, part.args))
            return Node(LIST, f"[{', '.join(one.text for one in items)}]", items)
    return node_of(part)


def node_of(part: object) -> Node:
    """From a part of the syntax tree that `formulae` gives. A saved fit knows its terms by the nodes' texts."""
    from formulae import expr

    match part:
        case expr.Grouping():
            return node_of(part.expression)
        case expr.Variable(level=None):
            return Node(COLUMN, part.name.lexeme)
        case expr.QuotedName():
            return Node(COLUMN, part.expression.lexeme[1:-1])
        case expr.Literal(value=int() | float()):
            return Node(NUMBER, str(part.value), value=float(part.value))
        case expr.Unary():
            return _operation(part.operator.lexeme, (node_of(part.right),))
        case expr.Binary() if part.operator.lexeme in OPERATORS:
            return _operation(part.operator.lexeme, (node_of(part.left), node_of(part.right)))
        case expr.Binary() if part.operator.kind == "PIPE":
            raise DataError("A random term stands inside a function, or follows a column. Put a + before its bracket.")
        case expr.Binary():
            raise DataError(f"The sign {part.operator.lexeme} cannot stand inside a function. Is a bracket missing?")
        case expr.Call(callee=expr.Variable(level=None)):
            name = part.callee.name.lexeme
            arguments = [node_of(one) for one in part.args if not isinstance(one, expr.Assign)]
            named = {one.name.name.lexeme: _setting(one.value) for one in part.args if isinstance(one, expr.Assign)}
            texts = [*(one.text for one in arguments), *(f"{key}={one.text}" for key, one in named.items())]
            return _call(name, f"{name}({', '.join(texts)})", arguments, named)
        case expr.Call():
            raise DataError("In the formula, a bracket follows a term directly. Put a + between them.")
    raise DataError(
        "A formula may hold columns, numbers and functions of these. Quotes, [ ] and = go only in a setting."
    )
