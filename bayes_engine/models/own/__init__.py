"""Models of your own: any PyMC or Bambi model, and any posterior that was sampled elsewhere."""

from bayes_engine.models.own.fitting import from_pymc, of_posterior
from bayes_engine.models.own.model import OwnLifetime, OwnModel

__all__ = ["OwnLifetime", "OwnModel", "from_pymc", "of_posterior"]
