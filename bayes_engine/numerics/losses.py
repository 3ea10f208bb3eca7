"""The loss from raising or withholding a critical-zone alarm (Bluvband, equations 18 to 20)."""

from __future__ import annotations

import numpy as np

from bayes_engine.numerics.arrays import Array

LOSSES = ("simple", "linear", "complex")


def alarm_loss(name: str, remaining: Array, alarm: Array, within: float) -> Array:
    """Return the loss for true remaining lives, given whether each `alarm` was raised. A correct call costs nothing."""
    gap = np.abs(remaining - within)
    if name == "simple":
        false_alarm = 1.0
        miss = 2.0
    elif name == "linear":
        false_alarm = gap
        miss = 2 * gap
    else:  # equation 20 prints exp, but Bluvband's Table I needs the expm1 of the PHM08 score
        false_alarm = np.expm1(np.minimum(gap / 13, 700))
        miss = np.expm1(np.minimum(gap / 10, 700))
    return np.where(remaining <= within, np.where(alarm, 0.0, miss), np.where(alarm, false_alarm, 0.0))
