"""Reading a formula. The library `formulae` parses it and expands its terms, and evaluates nothing.

A formula may come from a study file or a saved fit. So it is evaluated here, from a fixed list of functions.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from bayes_engine.common.errors import DataError, suggest
from bayes_engine.common.headers import words
from bayes_engine.numerics.arrays import Array

KELVIN_PER_EV = 11604.518
NOT_CELSIUS = {"k", "kelvin", "degk", "f", "fahrenheit", "degf", "rankine"}
MAX_LENGTH = 2000
MAX_PRODUCTS = 8  # signs * in a formula, each of which may double its terms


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
OPERATORS: dict[str, Callable[..., Array]] = {
    **{"add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide, "pow": np.power},
    **{"neg": np.negative, "pos": np.positive},
    **{
        "lt": np.less,
        "le": np.less_equal,
        "gt": np.greater,
        "ge": np.greater_equal,
        "eq": np.equal,
        "ne": np.not_equal,
    },
}
# The functions that learn from the fitted rows, with the name and the default of their one setting.
BASES = {"bs": ("df", 4), "ns": ("df", 3), "poly": ("degree", 2), "center": ("", 1), "scale": ("", 1)}
OWN_SPLINE = "our.bs"  # the library would take bs for its own, and refuse it in an interaction
COLUMN, NUMBER, CATEGORY = "column", "number", "C"


class Node(NamedTuple):
    """A column, a number, or a function of other nodes. `value` is the number, or the size of a basis."""

    kind: str
    text: str
    arguments: tuple[Node, ...] = ()
    value: float = 0.0

    def columns(self) -> Iterator[str]:
        """The names of the columns in it."""
        yield from [self.text] if self.kind == COLUMN else (name for one in self.arguments for name in one.columns())


class Formula(NamedTuple):
    """The `fixed` terms, each a product of nodes; and the `random` ones, each with the nodes that name its groups."""

    fixed: tuple[tuple[Node, ...], ...] = ()
    random: tuple[tuple[tuple[Node, ...], tuple[Node, ...]], ...] = ()

    def columns(self) -> tuple[str, ...]:
        """The names of the columns that it uses."""
        terms = [*self.fixed, *(part for pair in self.random for part in pair)]
        return tuple(dict.fromkeys(name for term in terms for node in term for name in node.columns()))


Formulas: TypeAlias = tuple[Formula, Formula]  # of the location, and of the spread


def _call(name: str, text: str, arguments: list[Node], named: dict[str, Node]) -> Node:
    known = [*PLAIN, *BASES, CATEGORY]
    if (name := name.removeprefix("np.")) not in known:
        raise DataError(f"A formula cannot call {name!r}. {suggest(name, known)} It may call only {', '.join(known)}.")
    setting, default = BASES.get(name, ("", 0))
    sizes = [*arguments[1:], *named.values()]
    if not arguments or len(sizes) > bool(setting) or set(named) - {setting}:
        raise DataError(f"In {text}, {name} takes one column{f', and optionally {setting}=' * bool(setting)}.")
    size = sizes[0].value if sizes else default
    if sizes and (sizes[0].kind != NUMBER or size not in range(3 if name == "bs" else 1, 21)):
        raise DataError(f"In {text}, {setting} must be a whole number from {3 if name == 'bs' else 1} to 20.")
    if any(one.kind in (CATEGORY, "bs", "ns", "poly") for one in arguments) or (
        name == CATEGORY and arguments[0].kind != COLUMN
    ):
        raise DataError(
            f"In {text}, a category or a spline must be the outermost function, and C takes a plain column."
        )
    if name == "arrhenius" and arguments[0].kind == COLUMN and NOT_CELSIUS & set(words(arguments[0].text)[-1:]):
        raise DataError(
            f"arrhenius takes degrees Celsius, and {arguments[0].text!r} seems to be on another scale. Convert it, as "
            "in arrhenius(x - 273.15) or arrhenius((x - 32) / 1.8)."
        )
    return Node(name, text, (arguments[0],), size)


def _node(part: object) -> Node:
    from formulae.terms import Call, Variable, call_resolver

    match part:
        case Call():
            return _node(part.call)
        case Variable() | call_resolver.LazyVariable() if isinstance(part.name, str) and not getattr(
            part, "reference", None
        ):
            return Node(COLUMN, part.name)
        case call_resolver.LazyValue() if isinstance(part.value, int | float):
            return Node(NUMBER, str(part), value=float(part.value))
        case call_resolver.LazyOperator():
            arguments = tuple(map(_node, part.args))
            if part.op.__name__ == "pow" and arguments[0].kind in ("neg", "pow"):  # the library binds these first
                raise DataError(
                    f"A power of {arguments[0].text} is ambiguous. Put the power in brackets, as in -(x ** 2) or "
                    "2 ** (x ** 2)."
                )
            texts = [f"({one.text})" if one.kind in OPERATORS else one.text for one in arguments]
            return Node(
                part.op.__name__,
                f" {part.symbol} ".join(texts) if len(texts) > 1 else part.symbol + texts[0],
                arguments,
            )
        case call_resolver.LazyCall():
            arguments_, named = list(map(_node, part.args)), {key: _node(one) for key, one in part.kwargs.items()}
            texts = [*(one.text for one in arguments_), *(f"{key}={one.text}" for key, one in named.items())]
            name = "bs" if part.callee == OWN_SPLINE else part.callee
            return _call(name, f"{name}({', '.join(texts)})", arguments_, named)
    raise DataError(f"A formula may hold columns, numbers and functions of these, and not {part}.")


def _term(term: object) -> tuple[Node, ...]:
    nodes = tuple(map(_node, getattr(term, "components", ())))
    if constant := [node.text for node in nodes if not any(node.columns())]:
        raise DataError(f"The term {constant[0]} names no column.")
    return nodes


@lru_cache(maxsize=100)
def parse(text: str) -> Formula:
    """The right-hand side of a formula, which always has an intercept."""
    from formulae import model_description
    from formulae.terms import Intercept

    text = text.strip().removeprefix("~").strip()
    bare = re.sub(r"`[^`]*`", "x", text)
    if "~" in bare:
        raise DataError(f"Give only the right-hand side of {text!r}, since the lives come from the records.")
    if "`" in bare or not text:
        raise DataError(f"The formula {text!r} is empty, or has a backtick that is not closed.")
    if (
        len(text) > MAX_LENGTH
        or bare.replace("**", "").count("*") > MAX_PRODUCTS
        or re.search(r"\)\s*\*\*\s*(\d\d|[4-9])", bare)
    ):
        raise DataError(
            "This formula is too long, or has too many interactions. Write out those that you need with a:b."
        )
    if re.search(r"(?<![\w.])[\w.]+\s*\*\*", re.sub(r"\w\((?:[^()]|\([^()]*\))*\)|\{.*?\}", "x", bare)):
        raise DataError(f"In {text!r}, ** would cross terms. For a power, write I(x ** 2).")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            found = model_description(re.sub(r"(`[^`]*`)|\bbs(?=\s*\()", lambda own: own[1] or OWN_SPLINE, text))
    except Exception as error:  # its scanner, its parser and its algebra of terms each have their own
        raise DataError(
            f"The formula {text!r} cannot be read: {str(error).rstrip('.')}. Put a name with spaces or signs "
            "between backticks, and arithmetic inside I(), as in I(x ** 2)."
        ) from error
    if not any(isinstance(term, Intercept) for term in found.common_terms):
        raise DataError(f"The model always has an intercept. Take the 0 or the -1 out of {text!r}.")
    fixed = sorted(dict.fromkeys(filter(None, map(_term, found.common_terms))), key=len)
    return Formula(
        tuple(fixed), tuple(dict.fromkeys((_term(one.expr), _term(one.factor)) for one in found.group_terms))
    )
