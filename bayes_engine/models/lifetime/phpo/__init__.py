"""The proportional hazards - proportional odds regression (Cao, Wu and Miao)."""

from bayes_engine.models.lifetime.phpo.covariates import screen_covariates
from bayes_engine.models.lifetime.phpo.model import PHPO

__all__ = ["PHPO", "screen_covariates"]
