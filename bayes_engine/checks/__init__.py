"""Checks of a fit, of its forecasts, and of the decisions made from it."""
