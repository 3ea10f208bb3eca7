"""Array code with no labels and no knowledge of PyMC."""

from bayes_engine.moved import released_names

__getattr__ = released_names(__name__)
