"""How many removals to expect, and the stock that covers them."""

from bayes_engine.decisions.failure_forecast.forecast import failure_forecast
from bayes_engine.decisions.failure_forecast.result import FailureForecast

__all__ = ["FailureForecast", "failure_forecast"]
