"""The rules of Cai, Li and Chen (2016) for when to review a visit, and when to commit to it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from bayes_engine.common.display import exact
from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import usual_name


class InCycles(tuple):
    """Thresholds that hold for cycles only, unlike those that a user gives in the life's own unit."""


DEFAULT_REVIEW = InCycles((50, 100, 150))


class ReviewRule(NamedTuple):
    """The result of `review_rule`.

    Attributes
    ----------
    rule : int
        The number of the rule that applies, from 1 to 4, or 0 if there are no thresholds in this unit of time.
    wait : float
        The time until the next review, or until the commitment to the visit.
    text : str
        The rule in words.
    """

    rule: int
    wait: float
    text: str


def review_rule(cycles: float, review: Sequence[float] = DEFAULT_REVIEW, unit: str = "cycles") -> ReviewRule:
    r"""Say when to review a planned shop visit, or when to commit to it.

    With the thresholds :math:`a \le b \le c`, a visit more than :math:`c` away is reviewed after :math:`b` (rule 1),
    and one more than :math:`b` away after :math:`a` (rule 2). Otherwise it is committed to at the lead time :math:`a`
    before the visit (rule 3), or now if that has passed (rule 4).

    Parameters
    ----------
    cycles : float
        The time until the visit.
    review : sequence of float, default (50, 100, 150)
        The three thresholds. The default ones are in cycles, so for another unit of time there is no rule until you
        give your own.
    unit : str, default "cycles"
        The unit of time.

    Returns
    -------
    ReviewRule
        The ``rule`` that applies, the time to ``wait``, and the ``text``.

    References
    ----------
    Cai, J., Li, X. and Chen, X. (2016). Optimization of aeroengine shop visit decisions based on remaining useful life
    and stochastic repair time.

    Examples
    --------
    >>> be.review_rule(400).text
    'Keep flying, and review again in 100 cycles.'
    """
    if isinstance(review, InCycles) and usual_name(unit) != "cycles":
        return ReviewRule(
            0, math.nan, f"For when to review and to commit, pass review= with three thresholds in {unit}."
        )
    if len(review) != 3 or not 0 < review[0] <= review[1] <= review[2]:
        raise DataError(f"review must be three increasing positive numbers of cycles, not {review!r}.")
    lead, near, far = map(float, review)
    if cycles > near:
        wait = near if cycles > far else lead
        return ReviewRule(1 if cycles > far else 2, wait, f"Keep flying, and review again in {exact(wait)} {unit}.")
    if cycles > lead:
        return ReviewRule(3, cycles - lead, f"Fly {exact(cycles - lead)} more {unit}, then commit to the visit.")
    return ReviewRule(4, 0.0, "Commit to the visit now.")
