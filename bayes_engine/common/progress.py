"""Progress messages, spinners and bars on standard error."""

from __future__ import annotations

import html
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.markup import escape
from rich.progress import Progress


def say(text: str, show: bool = True) -> None:
    """One line of progress on standard error; in a notebook, which would tint that like a warning, on the output."""
    if show:
        print(text, file=sys.stdout if Console().is_jupyter else sys.stderr, flush=True)


@contextmanager
def waiting(text: str, show: bool) -> Iterator[None]:
    """For a wait of unknown length: a spinner on a terminal or in a notebook, and one line elsewhere."""
    if not show:
        yield
    elif (console := Console(stderr=True)).is_jupyter:
        from IPython.display import HTML, display

        handle = display(HTML(f"<progress></progress> {html.escape(text)}"), display_id=True)
        try:
            yield
        finally:
            handle.update(HTML(""))
    elif console.is_interactive:
        with console.status(text):
            yield
    else:
        say(text)
        yield


@contextmanager
def counting(label: str, total: int, show: bool) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each of `total` steps: a bar on a terminal, a line every few seconds elsewhere."""
    if show and (console := Console(stderr=True)).is_interactive:
        with Progress(console=console) as bar:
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
