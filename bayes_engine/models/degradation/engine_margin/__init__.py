"""EGT margin as airlines record it: with washes, shop visits, smoothing and flight conditions."""

from bayes_engine.models.degradation.engine_margin.model import EngineMargin

__all__ = ["EngineMargin"]
