"""What a failure does to a unit: it is renewed, or it is repaired and stays as old as it was."""

from __future__ import annotations

from bayes_engine.common.errors import DataError, choice
from bayes_engine.life import Life
from bayes_engine.numerics.intensity import has_intensity, intensity_in

RENEWAL, MINIMAL = "renewal", "minimal"


def kind_of_repair(repair: str | None, life: Life) -> str:
    """That which was asked for, or else that which the life's model assumes."""
    choice("repair", repair, (None, RENEWAL, MINIMAL))
    if any(has_intensity(own) and not intensity_in(own) for own in life.distributions):
        raise DataError(
            "This life joins a repairable system's failures to another cause of failure, so it does not say what a "
            "failure leaves behind. Make the decision for each cause on its own."
        )
    return repair or (MINIMAL if any(map(intensity_in, life.distributions)) else RENEWAL)
