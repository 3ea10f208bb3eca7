"""Replaying replacement on condition over a fleet's own history, beside other policies."""

from bayes_engine.checks.policy.result import PolicyBacktest
from bayes_engine.checks.policy.running import backtest_policy

__all__ = ["PolicyBacktest", "backtest_policy"]
