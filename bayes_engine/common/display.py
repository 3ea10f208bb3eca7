"""How numbers are formatted, and how results print."""

from __future__ import annotations

import html
import json
import math
from collections.abc import Iterable, Sequence
from decimal import ROUND_DOWN, Context
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, runtime_checkable

if TYPE_CHECKING:
    import pandas as pd

WARNING = "Warning:"


def rounded(value: float, error: float | None = None, digits: int = 3) -> str:
    """Format a number to `digits` significant digits, or to fewer if its standard `error` supports no more."""
    if math.isnan(value):
        return "–"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if value == 0:
        return "0"
    lead = int(f"{value:.{digits - 1}e}".partition("e")[2])
    last = lead - digits + 1
    if error is not None and math.isfinite(error) and error > 0:
        last = min(max(last, math.floor(math.log10(error))), lead - 1)
    if not -5 < lead < 12:
        return f"{value:.{lead - last}e}"
    return f"{round(value, -last):,.{max(0, -last)}f}"


def exact(value: float) -> str:
    """Format a setting or a count, keeping all its digits."""
    return f"{value:,.10g}" if math.isfinite(value) else rounded(value)


def floored(value: float, digits: int = 3) -> str:
    """Format an upper bound to `digits` significant digits, never rounding up."""
    return exact(float(Context(digits, ROUND_DOWN).create_decimal(f"{value:.12g}")))


def capped(value: float, most: float, error: float | None = None, digits: int = 3) -> str:
    """Format a number so that it never passes the limit `most`. The limit itself is given in full."""
    if value >= most * (1 - 1e-8):
        return floored(most, 7)
    text = rounded(value, error, digits)
    return text if float(text.replace(",", "").replace("–", "nan")) < most else floored(value, max(digits, 3))


def apart(first: float, second: float, digits: int = 3, most: float = math.inf) -> tuple[str, str]:
    """Format two numbers that a sentence compares, with up to three more digits if they would look equal."""
    pairs = [(capped(first, most, digits=n), capped(second, most, digits=n)) for n in range(digits, digits + 4)]
    return next((pair for pair in pairs if pair[0] != pair[1]), pairs[0])


def beside(value: float, bound: float, places: int) -> str:
    """Format a statistic to these decimal places, or to as many more as keep it on its own side of its `bound`."""
    while (
        places < 12
        and math.isfinite(value)
        and value != bound
        and (round(value, places) - bound) * (value - bound) <= 0
    ):
        places += 1
    return f"{value:,.{places}f}"


def stated(share: float) -> str:
    """Format a probability that the user set as a percentage, keeping all its digits."""
    if 0 < share < 1e-4 and math.isclose(1 / share, round(1 / share), rel_tol=1e-12):
        return f"1 in {round(1 / share):,}"
    return f"{100 * share:.12f}".rstrip("0").rstrip(".") + "%"


def percent_beside(share: float, bound: float) -> str:
    """Format a probability as a percentage, with enough digits to distinguish it from `bound`."""
    tail = min(share, 1 - share)
    if not tail > 0 or abs(share - bound) > tail / 2:
        return percent(share)
    return beside(100 * share, round(100 * bound, 12), max(0, -math.floor(math.log10(100 * tail)) + 1)) + "%"


def percent(share: float) -> str:
    """Format a probability as a percentage, never rounding it to 0% or 100%."""
    if math.isnan(share):
        return "–"
    if 0 < share < 1e-4:
        return f"1 in {rounded(1 / share, digits=2)}" if share > 1e-9 else "under 1 in a billion"
    if 0.9 < share < 1:  # two digits of what is left
        places = 1 - math.floor(math.log10(100 * (1 - share)) + 1e-9)
        return stated(round(share, places + 2)) if places <= 5 else "over 99.9999%"
    return f"{100 * share:.2g}%" if abs(share) < 0.0995 else f"{100 * share:.0f}%"


def likely(share: float) -> str:
    """Format a probability that was estimated by counting draws, and so cannot show certainty."""
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else percent(share)


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, such as "1 spare" or "1,200 readings"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def sentences(*parts: str | None) -> str:
    """Join sentences, leaving out the empty ones."""
    return " ".join(filter(None, parts))


def listing(names: Iterable[object], most: int = 8) -> str:
    """Names in a sentence, with a count of any that are left off."""
    names = [str(name) for name in names]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def distinct(labels: Sequence[str]) -> list[str]:
    """Make the labels distinct, by adding its position to each one that is repeated."""
    return [label if labels.count(label) == 1 else f"{label} {j + 1}" for j, label in enumerate(labels)]


def cell(value: object) -> str:
    """One table cell as text. A number with few digits is a limit, a date or a count, and keeps them all."""
    if isinstance(value, float):
        if 0.99 < value < 1 - 1e-12:  # a probability is not rounded to a certainty
            return f"{value:.{1 - math.floor(math.log10(1 - value) + 1e-9)}f}".rstrip("0")
        short = value.is_integer() or (abs(value) >= 1 and value == float(f"{value:.7g}"))
        return exact(value) if short and abs(value) < 1e12 else rounded(value)
    return "–" if value is None else str(value)


class Result:
    """The base of all results. A result prints as a sentence, its warnings and a short table.

    Attributes
    ----------
    title : str
        The heading of this result in a report.
    """

    title: ClassVar[str] = ""

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the further tables that a report shows.

        Returns
        -------
        dict of str to pandas.DataFrame
            The tables, by caption.
        """
        return {}

    def sentence(self) -> str:
        """State the result in plain words.

        Returns
        -------
        str
            One or a few sentences.
        """
        raise NotImplementedError

    def to_frame(self) -> pd.DataFrame:
        """Return the main table of the result.

        Returns
        -------
        pandas.DataFrame
            The table, with unrounded numbers.
        """
        raise NotImplementedError

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def _lines(self) -> list[str]:
        warnings = [f"{WARNING} {text}" for text in getattr(self, "warnings", ())]
        return [self.sentence(), *unsaid_assumptions(self), *warnings]

    def to_display(self) -> pd.DataFrame:
        """Return the main table as it is printed.

        Returns
        -------
        pandas.DataFrame
            The table of `to_frame`. Numbers that must not be rounded in the usual way, such as limits, are already
            text.
        """
        return self.to_frame()

    def _preview(self) -> pd.DataFrame:
        return self.to_display()

    def __repr__(self) -> str:
        table = _with_blanks(self._preview())
        lines = [table.to_string(max_rows=24, float_format=cell, na_rep="")] * bool(len(table))
        return "\n".join([*self._lines(), *lines])

    def _repr_html_(self) -> str:
        table = _with_blanks(self._preview())
        rows = table.to_html(max_rows=24, float_format=cell, border=0, na_rep="") if len(table) else ""
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(map(_paragraph, self._lines()))}{rows}</div>'


def _with_blanks(table: pd.DataFrame) -> pd.DataFrame:
    """pandas blanks a missing number, but would print NaT, None and <NA>."""
    table = table.copy()
    for place, (_, column) in enumerate(table.items()):
        if column.hasnans and not (column.dtype.kind == "f" and column.dtype.name.islower()):
            shown = column.astype(str) if column.dtype.kind == "M" else column.astype(object)
            table.isetitem(place, shown.mask(column.isna(), ""))
    return table


def _paragraph(line: str) -> str:
    """A warning has a bar and a tint that show in light and dark themes alike."""
    if not line.startswith(WARNING):
        return f"<p>{html.escape(line)}</p>"
    style = "border-left: 5px solid #D55E00; background: rgba(213, 94, 0, 0.12); padding: 0.4em 0.7em"
    return f'<p role="alert" style="{style}"><b>{WARNING}</b>{html.escape(line.removeprefix(WARNING))}</p>'


@runtime_checkable
class Reportable(Protocol):
    """Anything that a report can show: a Result, or a table with a sentence."""

    def sentence(self) -> str: ...

    def to_frame(self) -> pd.DataFrame: ...


def title_of(thing: object) -> str:
    """What heads a result in a report."""
    return (thing.title if isinstance(thing, Result) else "") or type(thing).__name__


def unsaid_assumptions(result: Reportable) -> list[str]:
    """What a result takes for granted, where its own sentence does not say so."""
    return [text for text in getattr(result, "assumptions", ()) if text not in result.sentence()]


def pasted(items: Iterable[object]) -> str:
    """A list or a dict as the user can paste it into Python."""
    return json.dumps(items if isinstance(items, dict) else list(items), ensure_ascii=False)
