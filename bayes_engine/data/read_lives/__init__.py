"""Reading life data in the layouts of the field."""

from bayes_engine.data.read_lives.covariates import read_with_covariates
from bayes_engine.data.read_lives.reader import LivesLike, read_lives

__all__ = ["LivesLike", "read_lives", "read_with_covariates"]
