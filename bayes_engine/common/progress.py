"""Progress messages, spinners and bars on standard error."""

from __future__ import annotations

import html
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import ModuleType


def say(text: str, show: bool = True) -> None:
    """One line of progress on standard error."""
    if show:
        print(text, file=sys.stderr, flush=True)


@contextmanager
def waiting(text: str, show: bool) -> Iterator[None]:
    """For a wait of unknown length: a spinner on a terminal or in a notebook, and one line elsewhere."""
    if not show:
        yield
    elif sys.stderr.isatty():
        from rich.console import Console

        with Console(stderr=True).status(text):
            yield
    elif shell := _notebook():
        with _spinning_in(shell, text):
            yield
    else:
        say(text)
        yield


def _notebook() -> ModuleType | None:
    """IPython's `display` module, if a kernel is running."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return sys.modules.get("IPython.display") if hasattr(shell, "kernel") else None


@contextmanager
def _spinning_in(notebook: ModuleType, text: str) -> Iterator[None]:
    """The browser moves the bar, so it needs no thread here. It is gone when the wait ends."""
    handle = notebook.display(notebook.HTML(f"<progress></progress> {html.escape(text)}"), display_id=True)
    try:
        yield
    finally:
        handle.update(notebook.HTML(""))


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
