"""Reading a formula into its terms, by the rules of R's `terms` and of lme4.

The library `formulae` gives only the syntax tree. Its parser stops without a word at the first token that it cannot
place, and binds powers and comparisons otherwise than R, so both are checked here. Its algebra of terms is not used:
that tells a:b from b:a, takes (a + b) * (a + b) for a + b, and keeps the intercept of (x + z - 1 | g).
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from bayes_engine.common.errors import DataError
from bayes_engine.models.lifetime.formulas.factors import CATEGORY, COLUMN, COMPARISONS, Node, node_of
from bayes_engine.models.lifetime.regression import MAX_TERMS

MAX_LENGTH = 2000
DOUBLE_BAR = "||"
QUOTED = "|".join(f"{mark}[^{mark}]*{mark}" for mark in "`'\"")
Term: TypeAlias = tuple[Node, ...]  # the product of these factors


class Random(NamedTuple):
    """A bracket with a bar: its `terms`, whether it has an `intercept`, and the columns that name its `groups`."""

    terms: tuple[Term, ...]
    intercept: bool
    groups: tuple[str, ...]


class Formula(NamedTuple):
    """Every factor that is written in a formula, and its `fixed` and `random` terms.

    A formula with a `fault` has no terms, and cannot be fitted. Its factors still serve to predict from a saved fit,
    which names its own terms.
    """

    factors: tuple[Node, ...] = ()
    fixed: tuple[Term, ...] = ()
    random: tuple[Random, ...] = ()
    fault: str | None = None

    def columns(self) -> tuple[str, ...]:
        """The names of the columns that it uses."""
        terms = [self.factors] if self.fault else [*self.fixed, *(term for one in self.random for term in one.terms)]
        names = [name for term in terms for node in term for name in node.columns()]
        return tuple(dict.fromkeys([*names, *(name for one in self.random for name in one.groups)]))

    def require_sound(self) -> None:
        """Refuse a formula that has a fault."""
        if self.fault:
            raise DataError(self.fault)


Formulas: TypeAlias = tuple[Formula, Formula]  # of the location, and of the spread


def _spelled(found: re.Match[str]) -> str:
    """R's ^ and 1e3, as the library's scanner takes them. Names and levels in quotes stay as they are."""
    return found["name"] or ("**" if found[0] == "^" else np.format_float_positional(float(found[0]), trim="-"))


def _syntax(text: str) -> tuple[object, str]:
    """The tree of the formula's first expression, and the text that is left after it."""
    from formulae.parser import ParseError, Parser
    from formulae.scanner import ScanError, Scanner
    from formulae.token import Token

    code = re.sub(r"\bknots\s*=\s*[\[(]([^\])]*?),?\s*[\])]", r"knots=c(\1)", text)
    code = re.sub(rf"(?P<name>{QUOTED})|\^|(?<![\w.])(?:\d+\.?\d*|\.\d+)[eE][+-]?\d+", _spelled, code)
    try:
        tokens: list[Token] = []
        for token in Scanner(code).scan(add_intercept=False):
            if tokens and token.lexeme == tokens[-1].lexeme == "|":
                tokens[-1].lexeme = DOUBLE_BAR
            else:
                tokens.append(token)
        tree = (parser := Parser(tokens)).parse()
    except (ScanError, ParseError, ValueError, IndexError) as error:
        why = str(error).rstrip(".").replace("Don't know how to parse ''", "it ends where a term is needed")
        raise DataError(
            f"The formula {text!r} cannot be read: {why}. Put a name with spaces or signs between backticks, and "
            "arithmetic inside I(), as in I(x ** 2)."
        ) from error
    read = len(re.sub(r"\s", "", "".join(token.lexeme for token in tokens[: parser.current])))
    return tree, re.sub(rf"\A(?:\s*\S){{{read}}}", "", code).strip()


def _branches(part: object) -> list[object]:
    """The operands of a sign, or the content of a bracket."""
    from formulae import expr

    match part:
        case expr.Binary():
            return [part.left, part.right]
        case expr.Unary():
            return [part.right]
        case expr.Grouping():
            return [part.expression]
    return []


def _factors(part: object) -> Iterator[Node]:
    from formulae import expr

    if branches := _branches(part):
        for branch in branches:
            yield from _factors(branch)
    elif not isinstance(part, expr.Literal):
        yield node_of(part)


def _sign(part: object) -> str | None:
    """Of a binary operation that is not in brackets."""
    from formulae import expr

    return part.operator.lexeme if isinstance(part, expr.Binary) else None


def _require_one_reading(part: object) -> None:
    """Refuse what the library would bind otherwise than R, and what R cannot read."""
    from formulae import expr

    branches = part.args if isinstance(part, expr.Call) else _branches(part)
    if _sign(part) == "**" and (isinstance(branches[0], expr.Unary) or _sign(branches[0]) == "**"):
        raise DataError(
            "A power that follows a sign or another power is ambiguous. Put it in brackets, as in -(x ** 2) or "
            "2 ** (x ** 2)."
        )
    if _sign(part) in COMPARISONS and _sign(branches[0]) in COMPARISONS:
        raise DataError("Comparisons cannot be chained. For a range, multiply them, as in I((0.2 < x) * (x < 0.8)).")
    for branch in branches:
        _require_one_reading(branch)


def _distinct(terms: Iterable[Iterable[Node]]) -> list[Term]:
    """Each term once, whatever the order of its factors. The limit is checked as they come, as powers grow fast."""
    found: dict[frozenset[Node], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
        if len(found) > MAX_TERMS:
            raise DataError(
                f"This formula has too many interactions: its terms pass the limit of {MAX_TERMS}. Write out those "
                "that you need with a:b."
            )
    return list(found.values())


def _products(left: list[Term], right: list[Term]) -> list[Term]:
    return _distinct(one + other for one in left for other in right)


def _power(terms: list[Term], exponent: object) -> list[Term]:
    """All interactions of up to that many of the terms."""
    from formulae import expr

    while isinstance(exponent, expr.Grouping):
        exponent = exponent.expression
    order = exponent.value if isinstance(exponent, expr.Literal) else None
    if len(terms) < 2 or not isinstance(order, int | float) or order < 1 or order % 1:
        raise DataError(
            "In a formula, ** and ^ cross the terms of a sum up to a whole order, as in (a + b + c) ** 2. For the "
            "power of a number, write I(x ** 2)."
        )
    found = terms
    for _ in range(int(order) - 1):
        found, before = _products(terms, found), found
        if len(found) == len(before):
            break
    return found


@dataclass
class _Expansion:
    """Expands one side of a formula or of a bar. As in R, the last 0 or 1 in it says whether it has an intercept."""

    intercept: bool = True
    random: list[Random] = field(default_factory=list)

    def terms(self, part: object, is_added: bool = True, is_outermost: bool = False) -> list[Term]:
        """A random term may stand only in the outermost sum."""
        from formulae import expr

        sign = _sign(part) or ""
        match part:
            case expr.Literal(value=0 | 1):
                self.intercept = bool(part.value) == is_added
                return []
            case expr.Grouping() if _sign(part.expression) in ("|", DOUBLE_BAR) and is_outermost:
                self.random += _random(part.expression)
                return []
            case expr.Grouping():
                return self.terms(part.expression, is_added, is_outermost)
            case expr.Unary() if part.operator.lexeme == "+":
                return self.terms(part.right, is_added, is_outermost)
            case expr.Unary():
                self.terms(part.right, not is_added)
                return []
            case expr.Binary() if sign in ("+", "-"):
                left = self.terms(part.left, is_added, is_outermost)
                if sign == "+":
                    return _distinct(left + self.terms(part.right, is_added, is_outermost))
                removed = set(map(frozenset, self.terms(part.right, not is_added)))
                return [term for term in left if frozenset(term) not in removed]
            case expr.Binary() if sign == "**":
                return _power(self.terms(part.left, is_added), part.right)
            case expr.Binary() if sign in (":", "*", "/"):
                return _crossed(sign, self.terms(part.left, is_added), self.terms(part.right, is_added))
            case expr.Binary() if sign in COMPARISONS:
                raise DataError(f"Put a comparison inside I(), as in I(x {sign} 1).")
            case expr.Binary():
                raise DataError("A random term has one bar, stands in brackets, and is added, as in x + (1 | g).")
        if not any((node := node_of(part)).columns()):
            raise DataError(f"The term {node.text} names no column. Put arithmetic inside I(), as in I(x / 1000).")
        return [(node,)]


def _crossed(sign: str, left: list[Term], right: list[Term]) -> list[Term]:
    if not left or not right:
        raise DataError(f"In a formula, {sign} needs a term on each side. Put arithmetic inside I(), as in I(1 / x).")
    if sign == "/":
        return _distinct(left + _products([sum(left, ())], right))
    return _distinct(left + right + _products(left, right)) if sign == "*" else _products(left, right)


def _random(bar: object) -> list[Random]:
    """One for each grouping after the bar. A double bar gives the intercept and each term a bracket of its own."""
    left, right = _branches(bar)
    terms = sorted((effects := _Expansion()).terms(left), key=len)
    groupings = _Expansion().terms(right)
    if not groupings or not (terms or effects.intercept):
        raise DataError("A random term needs 1 or a term before its bar, and a column after it, as in (1 | g).")
    if others := [node.text for term in groupings for node in term if node.kind not in (COLUMN, CATEGORY)]:
        raise DataError(f"After the bar, name the columns of the groups, and not {others[0]}.")
    brackets: list[tuple[tuple[Term, ...], bool]] = [(tuple(terms), effects.intercept)]
    if _sign(bar) == DOUBLE_BAR:
        brackets = [((), True)] if effects.intercept else []
        brackets += [((term,), False) for term in terms]
    return [Random(*own, tuple(next(node.columns()) for node in term)) for term in groupings for own in brackets]


def _expanded(text: str, tree: object, rest: str) -> tuple[tuple[Term, ...], tuple[Random, ...]]:
    if rest:
        remedy = "Join the terms with +, and put a name with spaces or signs between backticks."
        remedy = "That bracket was never opened." if rest[0] in ")]}" else remedy
        remedy = "Write b %in% a as a:b." if rest.startswith("%in%") else remedy
        raise DataError(f"The formula {text!r} cannot be read from {rest!r} on. {remedy}")
    _require_one_reading(tree)
    fixed = sorted((whole := _Expansion()).terms(tree, is_outermost=True), key=len)
    if not whole.intercept:
        raise DataError(f"The model always has an intercept. Take the 0 or the -1 out of {text!r}.")
    return tuple(fixed), tuple(whole.random)


@lru_cache(maxsize=100)
def parse(text: str) -> Formula:
    """The right-hand side of a formula, which always has an intercept."""
    text = text.strip().removeprefix("~").strip()
    bare = re.sub(QUOTED, "x", text)
    if "~" in bare:
        raise DataError(f"Give only the right-hand side of {text!r}, since the lives come from the records.")
    if "`" in bare or not text:
        raise DataError(f"The formula {text!r} is empty, or has a backtick that is not closed.")
    if len(text) > MAX_LENGTH:
        raise DataError(
            f"This formula is too long: the limit is {MAX_LENGTH:,} characters. Shorten the columns' names."
        )
    try:
        tree, rest = _syntax(text)
        factors = tuple(dict.fromkeys(_factors(tree)))
        try:
            return Formula(factors, *_expanded(text, tree, rest))
        except DataError as error:
            return Formula(factors, fault=str(error))
    except (RecursionError, OverflowError) as error:
        raise DataError("This formula is nested too deeply, or has too large a number. Simplify it.") from error
