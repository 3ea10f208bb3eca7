"""The source files that compiled models are made from, and how they stood when the package was imported."""

import os

FOLDERS = ("numerics", "inference", "models")


def stamps() -> dict[str, tuple[int, int]]:
    """Each file's size and time of change. These are only compared for equality, so no clock need be right."""
    found = {}
    for folder in FOLDERS:
        for parent, _, names in os.walk(os.path.join(os.path.dirname(__file__), folder)):
            for path in (os.path.join(parent, name) for name in names if name.endswith(".py")):
                status = os.stat(path)
                found[path] = status.st_size, status.st_mtime_ns
    return found


AT_IMPORT = stamps()
