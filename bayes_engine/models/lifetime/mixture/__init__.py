"""Units from several populations, each with a Weibull life."""

from bayes_engine.models.lifetime.mixture.model import WeibullMixture

__all__ = ["WeibullMixture"]
