"""PyMC models, each with its likelihood and its Life."""

from bayes_engine.moved import released_names

__getattr__ = released_names(__name__)
