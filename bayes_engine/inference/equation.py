"""`Equation`: one line of a model's statement."""

from typing import NamedTuple


class Equation(NamedTuple):
    """One line of a model's statement in a report.

    Attributes
    ----------
    latex : str
        The equation, in the part of LaTeX that Matplotlib typesets, without dollar signs.
    words : str
        A sentence that says what it states and what its symbols mean.
    """

    latex: str
    words: str
