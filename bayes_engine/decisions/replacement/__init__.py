"""The age at which to replace a part (Bluvband, section 4)."""

from bayes_engine.decisions.replacement.interval import replacement_interval
from bayes_engine.decisions.replacement.overhaul import Overhaul
from bayes_engine.decisions.replacement.result import Replacement

__all__ = ["Overhaul", "Replacement", "replacement_interval"]
