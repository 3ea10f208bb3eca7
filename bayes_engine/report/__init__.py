"""Plots and the HTML report.

The public function `bayes_engine.report` has this package's name, and importing a package binds that name to it.
So the package itself can be called as `document.report`, and shows that function's docstring and signature.
"""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bayes_engine.report import document

__all__: list[str] = []


def _function() -> Callable[..., Path]:
    from bayes_engine.report.document import report

    return report


class CallablePackage(ModuleType):
    if TYPE_CHECKING:
        __call__ = staticmethod(document.report)
    else:

        def __call__(self, *things: object, **options: object) -> Path:
            return _function()(*things, **options)

    @property
    def __doc__(self) -> str:  # type: ignore[override]
        arguments = [one.replace(annotation=one.empty) for one in inspect.signature(_function()).parameters.values()]
        return f"report{inspect.Signature(arguments)}\n\n{inspect.getdoc(_function())}"

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(_function())


sys.modules[__name__].__class__ = CallablePackage
