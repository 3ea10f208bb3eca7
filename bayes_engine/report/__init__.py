"""Plots and the HTML report.

The public function `bayes_engine.report` has this package's name, and importing a package binds that name to it.
So the package itself can be called, as `document.report`.
"""

from __future__ import annotations

import sys
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, TypedDict, Unpack

if TYPE_CHECKING:
    from bayes_engine.files import PathLike
    from bayes_engine.report.document import Shown


class Options(TypedDict, total=False):
    """What a report takes beside its path."""

    title: str
    intro: str
    progress: bool


class CallablePackage(ModuleType):
    """This package, as a function."""

    def __call__(self, *things: Shown, path: PathLike = "report.html", **options: Unpack[Options]) -> Path:
        """Write one offline HTML report on fits, decisions and reviews; see `report.document.report`."""
        from bayes_engine.report.document import report

        return report(*things, path=path, **options)


sys.modules[__name__].__class__ = CallablePackage
