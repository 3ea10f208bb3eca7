"""Monotone wear curves for one signal, hierarchical over units (Bluvband, eqs. 15 and 16)."""

from bayes_engine.models.wear.curve import Curve, shape
from bayes_engine.models.wear.model import WearCurve

__all__ = ["Curve", "WearCurve", "shape"]
