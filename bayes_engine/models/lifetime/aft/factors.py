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
ALIASES = {"factor": CATEGORY, "as.factor": CATEGORY}


class Node(NamedTuple):
    """A column, a number, or a function of other nodes. `value` is the number, or the size of a basis."""

    kind: str
    text: str
    arguments: tuple[Node, ...] = ()
    value: float = 0.0

    def columns(self) -> Iterator[str]:
        """The names of the columns in it."""
        yield from [self.text] if self.kind == COLUMN else (name for one in self.arguments for name in one.columns())

    @property
    def is_comparison(self) -> bool:
        """Whether its value is true or false, which R takes as a category."""
        return self.arguments[0].is_comparison if self.kind == "I" else self.kind in COMPARISONS


def _call(name: str, text: str, arguments: list[Node], named: dict[str, Node]) -> Node:
    known = [*PLAIN, *BASES, CATEGORY]
    if (name := ALIASES.get(name, name.removeprefix("np."))) not in known:
        raise DataError(
            f"A formula cannot call {name!r}. If that is a column, put a + between it and the bracket. "
            f"{suggest(name, known)}"
        )
    setting, default = BASES.get(name, ("", 0))
    sizes = [*arguments[1:], *named.values()]
    if not arguments or len(sizes) > bool(setting) or set(named) - {setting}:
        raise DataError(f"In {text}, {name} takes one column{f', and optionally {setting}=' * bool(setting)}.")
    size = sizes[0].value if sizes else default
    if sizes and (sizes[0].kind != NUMBER or size not in range(3 if name == "bs" else 1, 21)):
        raise DataError(f"In {text}, {setting} must be a whole number from {3 if name == 'bs' else 1} to 20.")
    if any(one.kind in (CATEGORY, *SEVERAL_COLUMNS) for one in arguments) or (
        name == CATEGORY and arguments[0].kind != COLUMN
    ):
        raise DataError(
            f"In {text}, a category or a spline must be the outermost function, and C takes a plain column."
        )
    return Node(name, text, (arguments[0],), size)


def _operation(symbol: str, operands: tuple[Node, ...]) -> Node:
    texts = [f"({one.text})" if one.kind in OPERATORS else one.text for one in operands]
    if len(operands) == 1:
        return Node(f"unary {symbol}", symbol + texts[0], operands)
    return Node(symbol, f" {symbol} ".join(texts), operands)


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
            named = {one.name.name.lexeme: node_of(one.value) for one in part.args if isinstance(one, expr.Assign)}
            texts = [*(one.text for one in arguments), *(f"{key}={one.text}" for key, one in named.items())]
            return _call(name, f"{name}({', '.join(texts)})", arguments, named)
        case expr.Call():
            raise DataError("In the formula, a bracket follows a term directly. Put a + between them.")
    raise DataError("A formula may hold columns, numbers and functions of these, and no quotes, [ ] or other =.")
