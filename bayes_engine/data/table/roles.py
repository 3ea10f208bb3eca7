"""The one matcher of headers: how a column is known to have a role, and which column a user's name for it means."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

from bayes_engine.common.errors import DataError, suggest
from bayes_engine.common.headers import bare, keys_of, words

Rule: TypeAlias = Callable[[str], object]  # whether a header fits
Words: TypeAlias = str | Iterable[str]  # a text of words with spaces between them, or the words themselves


def word_set(*given: Words) -> frozenset[str]:
    """All of these words."""
    return frozenset(word for own in given for word in (own.split() if isinstance(own, str) else own))


@dataclass(frozen=True)
class Role:
    """The `rules` by which a column's header is known, the surest first. ``a | b`` tries those of a, then those of b.

    For a role that `is_date`, a column that holds dates is preferred, and one that fits only loosely must hold them.
    """

    rules: tuple[Rule, ...] = ()
    is_date: bool = False

    @classmethod
    def named(cls, *names: Words) -> Role:
        """Known by these whole names, which are written without spaces, units and multiples."""
        known = word_set(*names)
        return cls((lambda header: keys_of(header) & known,))

    @classmethod
    def worded(cls, *needs: Words, without: Words = ()) -> Role:
        """Known by having a word from each of the sets that it `needs`, and none of those that it must be `without`."""
        sets = [word_set(own) for own in needs]
        return cls((lambda header: all(own.intersection(words(header)) for own in sets),)).without(without)

    def unless(self, is_other: Rule) -> Role:
        """Not under a header that this rule knows."""
        return replace(self, rules=tuple(_unless(rule, is_other) for rule in self.rules))

    def without(self, *shunned: Words) -> Role:
        """Not under a header that has one of these words."""
        others = word_set(*shunned)
        return self.unless(lambda header: others.intersection(words(header)))

    def dated(self) -> Role:
        """The same, for a column of dates."""
        return replace(self, is_date=True)

    def __or__(self, other: Role) -> Role:
        return Role((*self.rules, *other.rules), self.is_date or other.is_date)

    def __call__(self, header: object) -> bool:
        """Whether any rule knows this header."""
        return any(rule(str(header)) for rule in self.rules)

    def tiers(self, headers: Collection[str]) -> Iterator[list[str]]:
        """The headers that fit each rule in turn."""
        return ([header for header in headers if rule(header)] for rule in self.rules)

    def others(self, headers: Collection[str]) -> list[str]:
        """The headers that do not fit."""
        return [header for header in headers if not self(header)]

    def among(self, headers: Collection[str]) -> list[str]:
        """All the headers that fit, the likeliest first."""
        return list(dict.fromkeys(header for tier in self.tiers(headers) for header in tier))


def _unless(rule: Rule, is_other: Rule) -> Rule:
    return lambda header: rule(header) and not is_other(header)


def match_column(name: object, columns: Collection[str], where: str) -> str:
    """The column that a user means by `name`: exactly, else apart from case and spacing, else apart from its unit."""
    if (found := find_column(name, columns)) is None:
        raise DataError(f"{where} has no column {name!r}. {suggest(name, columns)}")
    return found


def find_column(name: object, columns: Collection[str]) -> str | None:
    """As `match_column`, but None if there is no such column."""
    if str(name) in columns:
        return str(name)
    for key in (lambda text: "".join(words(text)), bare):
        if len(found := [column for column in columns if key(column) == "".join(words(name))]) == 1:
            return found[0]
    return None
