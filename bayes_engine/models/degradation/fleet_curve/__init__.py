"""Wear that follows the curve that the fleet's own history shows."""

from bayes_engine.models.degradation.fleet_curve.model import FleetCurve

__all__ = ["FleetCurve"]
