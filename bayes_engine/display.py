"""How results show themselves, and how progress is told."""

from __future__ import annotations

import html
import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any


def figure(value: float, error: float | None = None, digits: int = 3) -> str:
    """A number to `digits` significant digits, or to fewer where its `error` supports no more."""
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
    """A number that is a setting or a date and not an estimate, so none of its digits is dropped."""
    return f"{value:,.10g}" if math.isfinite(value) else figure(value)


def percent(share: float) -> str:
    """A share in words that never round an unlikely thing to impossible, or a likely one to certain."""
    if math.isnan(share):
        return "–"
    if 0 < share < 1e-4:
        return f"1 in {figure(1 / share, digits=2)}" if share > 1e-9 else "under 1 in a billion"
    if 0.99 < share < 1:
        places = math.ceil(-math.log10(100 * (1 - share)) - 1e-9)
        return f"{100 * share:.{max(places, 1)}f}%" if places <= 4 else "over 99.9999%"
    return f"{100 * share:.2g}%" if abs(share) < 0.0995 else f"{100 * share:.0f}%"


def likely(share: float) -> str:
    """A probability that is counted from draws, which cannot show certainty."""
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else percent(share)


def counted(count: int, noun: str) -> str:
    """Such as "1 spare" or "1,200 readings"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listing(names: Iterable[Any], most: int = 8) -> str:
    """Names in a sentence, with a count of any that are left off."""
    names = [str(name) for name in names]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def cell(value: Any) -> str:
    """One table cell as text."""
    if isinstance(value, float):
        return exact(value) if value.is_integer() and abs(value) < 1e12 else figure(value)
    return "–" if value is None else str(value)


class Result:
    """Shows itself as a sentence, its warnings and a short table."""

    def sentence(self) -> str:
        """The result in plain words."""
        raise NotImplementedError

    def to_frame(self) -> Any:
        """The result as a DataFrame."""
        raise NotImplementedError

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def _lines(self) -> list[str]:
        return [self.sentence(), *(f"Warning: {text}" for text in getattr(self, "warnings", ()))]

    def _preview(self) -> Any:
        return self.to_frame()

    def __repr__(self) -> str:
        return "\n".join([*self._lines(), self._preview().to_string(max_rows=24, float_format=cell)])

    def _repr_html_(self) -> str:
        text = "".join(f"<p>{html.escape(line)}</p>" for line in self._lines())
        table = self._preview().to_html(max_rows=24, float_format=cell, border=0)
        return f'<div class="tex2jax_ignore mathjax_ignore">{text}{table}</div>'


def say(text: str, show: bool = True) -> None:
    """One line of progress on standard error."""
    if show:
        print(text, file=sys.stderr, flush=True)


@contextmanager
def counting(label: str, total: int, show: bool) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each of `total` steps: a bar on a terminal, a line every few seconds elsewhere."""
    if show and sys.stderr.isatty():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        with Progress(console=Console(stderr=True)) as bar:
            task = bar.add_task(escape(label), total=total)
            yield lambda: bar.advance(task)
        return
    done, told = 0, time.monotonic()

    def step() -> None:
        nonlocal done, told
        done += 1
        if done == total or time.monotonic() - told > 5:
            told = time.monotonic()
            say(f"{label}: {done} of {total}", show)

    yield step
