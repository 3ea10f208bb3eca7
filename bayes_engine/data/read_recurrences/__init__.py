"""Reading a log of repairs, by age or by date."""

from bayes_engine.data.read_recurrences.events import MAX_EVENTS
from bayes_engine.data.read_recurrences.reader import read_recurrences

__all__ = ["MAX_EVENTS", "read_recurrences"]
