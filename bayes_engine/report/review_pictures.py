"""The picture to which each line of a review opens in a report. Lines that share one hold it only once."""

from __future__ import annotations

import base64
import struct
from functools import cache
from typing import NamedTuple

import numpy as np

from bayes_engine.checks.review import Review
from bayes_engine.common.errors import DataError
from bayes_engine.inference.check import SKIP
from bayes_engine.inference.diagnostics import DIAGNOSTIC_RULES
from bayes_engine.report import fonts, style
from bayes_engine.report.plot import CHECK_FIGURES

DPI = 90
OF_THE_FIT = "fit"  # its own plot, for the checks that belong to one model
OF_RULES = {"divergences": "pairs", "at_max_depth": "pairs", "bfmi": "energy"}  # the others show in the ranks
KINDS = {rule.label: (OF_RULES.get(name, "ranks"),) for name, rule in DIAGNOSTIC_RULES.items()} | {
    "prior predictive": ("predictive",),
    "posterior predictive": ("predictive",),
    "leave-one-out": ("loo",),
    "prior sensitivity": ("prior", "sensitivity"),
}
OF_DECISIONS = {" and the prior": ("sensitivity",), " and Monte Carlo error": ("ranks",)}


class Picture(NamedTuple):
    """An image in base 64, with its `name` in the page and its size in pixels."""

    name: str
    png: str
    width: int
    height: int


def _picture(name: str, png: str) -> Picture:
    return Picture(name, png, *struct.unpack(">II", base64.b64decode(png[:32])[16:24]))  # as a PNG's header has them


def of(review: Review, own: str | None, prefix: str) -> dict[str, tuple[Picture, ...]]:
    """By the name of each check. `own` is the fit's plot. A picture that the draws do not allow is left out."""

    @cache
    def drawn(kind: str) -> Picture | None:
        if kind == OF_THE_FIT:
            return None if own is None else _picture(f"{prefix}-{kind}", own)
        try:
            with np.errstate(all="ignore"):
                fonts.add_fallback_fonts(figure := CHECK_FIGURES[kind](review.fit))
                return _picture(f"{prefix}-{kind}", base64.b64encode(style.as_png(figure, DPI)).decode())
        except DataError:
            return None

    def kinds(name: str) -> tuple[str, ...]:
        return KINDS.get(name) or next((own for end, own in OF_DECISIONS.items() if name.endswith(end)), (OF_THE_FIT,))

    return {
        check.name: () if check.verdict == SKIP else tuple(filter(None, map(drawn, kinds(check.name))))
        for check in review.checks
    }
