"""Parsing a study file or a file of costs."""

from __future__ import annotations

import re
import tomllib

from bayes_engine.common.errors import DataError

MAX_DEPTH = 20  # of tables and lists within one another; a study needs about seven


def _is_too_deep(value: object, room: int = MAX_DEPTH) -> bool:
    if not isinstance(value, dict | list):
        return False
    return not room or any(
        _is_too_deep(one, room - 1) for one in (value.values() if isinstance(value, dict) else value)
    )


def parse_toml(text: str, name: str) -> dict[str, object]:
    """The content of the file of this `name`, whatever its line endings."""
    too_deep = DataError(f"{name} nests its tables or lists past the limit of {MAX_DEPTH} deep. Check its brackets.")
    try:
        content = tomllib.loads(re.sub(r"\r\n?", "\n", text))
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise DataError(f"{name} is not valid TOML: {error}.") from None
    if _is_too_deep(content):
        raise too_deep
    return content
