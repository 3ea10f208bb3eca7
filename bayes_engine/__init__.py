"""Maintenance decisions from Bayesian models of failure times and degradation.

Read a fleet's records (`read_lives`, `read_readings`), fit a model by NUTS (such as `Weibull` or `EngineMargin`), and
pass the fit's `Life` to a decision (such as `replacement_interval` or `fleet_schedule`). `diagnose` and `backtest`
check the fit, and `plot` and `report` show the results.

The examples in the docstrings assume ``import bayes_engine as be``. Names are loaded on first use, so the import is
quick, and PyMC is loaded only when a model is first compiled.
"""

import lazy_loader

from bayes_engine.common import source_hashes  # noqa: F401  (it records the state of the source files at import)

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
