"""Averaging lifetime models."""

from bayes_engine.models.lifetime.average.model import HAS_A_SAY, AverageFit, ModelAverage

__all__ = ["HAS_A_SAY", "AverageFit", "ModelAverage"]
