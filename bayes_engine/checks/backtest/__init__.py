"""Forecasts from part of the records, scored against the rest."""

from bayes_engine.checks.backtest.figures import ended_before
from bayes_engine.checks.backtest.readings_result import ReadingsBacktest
from bayes_engine.checks.backtest.result import AgeBacktest
from bayes_engine.checks.backtest.running import backtest

__all__ = ["AgeBacktest", "ReadingsBacktest", "backtest", "ended_before"]
