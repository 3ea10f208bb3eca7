"""EGT margin as airlines record it: with washes, shop visits, smoothing and flight conditions."""

from bayes_engine.models.degradation.engine_margin.layout import STEP
from bayes_engine.models.degradation.engine_margin.model import EngineMargin
from bayes_engine.models.degradation.engine_margin.tables import KINDS
from bayes_engine.models.degradation.engine_margin.unit_series import Findings

__all__ = ["KINDS", "STEP", "Findings", "EngineMargin"]
