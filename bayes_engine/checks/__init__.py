"""Judging a fit, and the decisions made from it."""
