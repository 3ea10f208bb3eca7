"""A column of money: the multiple and the currency that its header, its cells or its table state."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from bayes_engine.common.headers import CURRENCY, MONEY_MULTIPLES, money_of, shared_currency
from bayes_engine.data import defaults
from bayes_engine.data.table import Role, Table, notation
from bayes_engine.numerics.arrays import Array

CURRENCIES = Role.worded("currency ccy crcy curr")
IN_TITLE = re.compile(rf"(?i:\bin\b|\()[^()]{{0,30}}?(?:{CURRENCY}|(?i:thousands|millions))[^(),;]{{0,15}}")


def _in_cell(cell: object) -> tuple[object, float, str]:
    """A cell such as $210k as its number, its multiple and its currency."""
    if not isinstance(cell, str):
        return cell, 1.0, ""
    plain = re.sub(CURRENCY, "", cell).strip()
    number, letter = (found[1], found[2]) if (found := re.fullmatch(r"(.*\d) ?([kKM])", plain)) else (plain, "")
    return number, MONEY_MULTIPLES.get(letter.lower(), 1.0), (re.findall(CURRENCY, cell) or [""])[0]


def _beside(table: Table, column: str) -> tuple[float, dict[str, list[str | None]]]:
    """The multiple and the currency in any column that states one for each row."""
    factor, stated, is_priced = 1.0, {}, ~table.empty(column)
    for other in table.free:
        names = defaults.labels_in(table, other)[:100]
        if is_priced.any() and (
            CURRENCIES(other) or names and all(len(n) < 9 and n.isalpha() and money_of(n)[1] for n in names)
        ):
            own, first = table.labels(other), table.labels(other)[is_priced][0]
            table.refuse(
                is_priced & (own != first),
                other,
                f"stands among amounts in {first or 'no currency'}. Convert them to one currency.",
            )
            factor, stated[f"{other!r} in {table.name}"] = money_of(first)[0], [money_of(first)[1]]
            table.reserved.add(other)
    return factor, stated


def amounts(table: Table, column: str, missing: bool = False) -> tuple[Array, str | None]:
    """A column of money with its multiple applied, and its one currency, if that is stated."""
    codes, cells = table.distinct(column)
    plain, factors, signs = (np.array(own, object) for own in zip(*map(_in_cell, cells)))
    by_row, stated = _beside(table, column)
    title = IN_TITLE.search(table.title)
    (of_header, currency), (of_title, titled) = money_of(column), money_of(title[0] if title else "")
    stated = {f"{column!r} in {table.name}": [currency or titled]} | stated
    firsts = pd.Series(signs[codes], table.frame.index).drop_duplicates()
    currency = shared_currency(
        stated | {f"row {line}, column {column!r} in {table.name}": [sign] for line, sign in firsts.items()}
    )
    own = table.with_column(column, plain[codes])
    if set(signs) & set("$£¥") and not table.decimal and not notation.decimal_marks(plain):
        own.decimal = "."  # $420,000 is not written with a decimal comma
    factor = next((one for one in (of_header, by_row, of_title) if one != 1), 1.0)
    own.point_is_safe &= currency not in ("€", "EUR") or factor != 1  # €210.000 may well be
    values = own.numbers(column, missing=missing)
    is_own = (factors != 1)[codes]
    return np.where(is_own, values * factors[codes].astype(float), table.multiplied(column, values, factor)), currency
