"""Aero-engine maintenance decisions from Bayesian posteriors.

The public names are listed in `__init__.pyi` and loaded on first use, so importing this package is quick. PyMC loads
when a model is first built.
"""

import lazy_loader

from bayes_engine import moved, sources  # noqa: F401  (`sources` notes how the source stands, for the compiled models)

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

moved.install()
