"""Reading life data in the layouts of the field."""

from bayes_engine.data.read_lives.reader import LivesLike, read_lives

__all__ = ["LivesLike", "read_lives"]
