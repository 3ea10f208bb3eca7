"""What a failure does to a unit: it is renewed, or it is repaired and stays as old as it was."""

from __future__ import annotations

from bayes_engine.common.errors import choice
from bayes_engine.life import Life
from bayes_engine.numerics.intensity import intensity_in

RENEWAL, MINIMAL = "renewal", "minimal"


def kind_of_repair(repair: str | None, life: Life) -> str:
    """That which was asked for, or else that which the life's model assumes."""
    choice("repair", repair, (None, RENEWAL, MINIMAL))
    return repair or (MINIMAL if any(map(intensity_in, life.distributions)) else RENEWAL)
