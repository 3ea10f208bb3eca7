"""Plots and the HTML report.

The public function `bayes_engine.report` has this package's name, and importing a package binds that name to it.
So the package itself can be called, as `document.report`.
"""

from __future__ import annotations

import sys
from pathlib import Path
from types import ModuleType
from typing import Any


class _Callable(ModuleType):
    def __call__(self, *things: Any, path: Any = "report.html", **options: Any) -> Path:
        """Write one offline HTML report on fits, decisions and reviews; see `report.document.report`."""
        from bayes_engine.report.document import report

        return report(*things, path=path, **options)


sys.modules[__name__].__class__ = _Callable
