"""Accelerated failure time regression."""

from bayes_engine.models.lifetime.aft.model import AFT

__all__ = ["AFT"]
