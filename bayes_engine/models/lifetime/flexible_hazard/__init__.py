"""A hazard that is a Weibull's unless the records show that it bends."""

from bayes_engine.models.lifetime.flexible_hazard.graph import declare_hazard, hazard_from
from bayes_engine.models.lifetime.flexible_hazard.model import FlexibleHazard

__all__ = ["FlexibleHazard", "declare_hazard", "hazard_from"]
