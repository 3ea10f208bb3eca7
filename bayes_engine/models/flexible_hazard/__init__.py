"""A hazard that is a Weibull's where the records allow, and bends where they demand."""

from bayes_engine.models.flexible_hazard.model import FlexibleHazard

__all__ = ["FlexibleHazard"]
