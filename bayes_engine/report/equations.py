"""A model's equations as images, so that a report shows them with no network and no mathematical font."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import matplotlib
from matplotlib import mathtext
from matplotlib.font_manager import FontProperties

from bayes_engine.inference.equation import Equation

# The user's own Matplotlib settings must not change the report.
SETTINGS = {"svg.fonttype": "path", "svg.hashsalt": "equation", "text.usetex": False, "text.color": "#1b1b1b"}
SETTINGS |= {"text.parse_math": True, "savefig.transparent": True, "savefig.bbox": "tight", "savefig.pad_inches": 0.04}


class Typeset(NamedTuple):
    """An equation with its `svg` image in base 64. That is None if Matplotlib cannot typeset it."""

    latex: str
    words: str
    svg: str | None


@lru_cache(256)
def _svg(latex: str) -> str | None:
    buffer = io.BytesIO()
    font = FontProperties(size=13, math_fontfamily="stix")
    try:
        with matplotlib.rc_context(SETTINGS):
            mathtext.math_to_image(f"${latex}$", buffer, font, format="svg")
    except ValueError:  # a user's model may use more of LaTeX than Matplotlib knows; its source is then shown
        return None
    return base64.b64encode(buffer.getvalue()).decode()


def typeset(equations: Iterable[Equation]) -> list[Typeset]:
    """Typeset each equation."""
    return [Typeset(latex, words, _svg(latex)) for latex, words in equations]
