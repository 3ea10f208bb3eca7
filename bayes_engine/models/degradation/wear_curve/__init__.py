"""Monotone wear curves for one signal, hierarchical over units (Bluvband, eqs. 15 and 16)."""

from bayes_engine.models.degradation.wear_curve.curve import Curve, shape
from bayes_engine.models.degradation.wear_curve.model import WearCurve

__all__ = ["Curve", "WearCurve", "shape"]
