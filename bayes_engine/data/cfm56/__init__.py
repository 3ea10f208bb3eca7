"""A simulated airline with figures like a CFM56's, its exports, and the truth behind them."""

from bayes_engine.data.cfm56.exports import Exports, exports

__all__ = ["Exports", "exports"]
