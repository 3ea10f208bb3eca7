"""Maintenance control limits from a PH-PO fit (Cao, Wu and Miao, sections 3.4 and 4)."""

from bayes_engine.decisions.control_limits.chart import ControlLimits, control_limits
from bayes_engine.decisions.control_limits.zones import limit_curve

__all__ = ["ControlLimits", "control_limits", "limit_curve"]
