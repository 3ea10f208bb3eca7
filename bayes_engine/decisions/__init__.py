"""Decisions. Each consumes a Life and none knows PyMC."""
