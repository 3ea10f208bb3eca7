"""Priors, sampling and its diagnostics, fits and point estimates."""

from bayes_engine.moved import released_names

__getattr__ = released_names(__name__)
