"""Life-limited parts, and how their sheets are read."""

from bayes_engine.data.parts.parts import Parts
from bayes_engine.data.parts.reader import PartsLike, read_fleet_parts, read_parts

__all__ = ["Parts", "PartsLike", "read_fleet_parts", "read_parts"]
