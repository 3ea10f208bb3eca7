"""Forecasts from part of the records, scored against the rest."""

from bayes_engine.checks.backtest.lives_result import AgeBacktest
from bayes_engine.checks.backtest.metrics import ended_before
from bayes_engine.checks.backtest.readings import common_endings
from bayes_engine.checks.backtest.readings_result import ReadingsBacktest
from bayes_engine.checks.backtest.running import backtest, in_runs

__all__ = ["AgeBacktest", "ReadingsBacktest", "backtest", "common_endings", "ended_before", "in_runs"]
