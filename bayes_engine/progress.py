"""Telling of progress on standard error."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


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
    done = 0
    told = time.monotonic()

    def step() -> None:
        nonlocal done, told
        done += 1
        if done == total or time.monotonic() - told > 5:
            told = time.monotonic()
            say(f"{label}: {done} of {total}", show)

    yield step
