"""The local linear trend of a signal such as EGT margin (Cai, Li and Chen, 2016)."""

from bayes_engine.models.degradation.linear_trend.model import LinearTrend
from bayes_engine.models.degradation.linear_trend.point import straight_line

__all__ = ["LinearTrend", "straight_line"]
