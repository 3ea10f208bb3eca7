"""The source files that compiled code is made from, and how they stood when the package was imported."""

import hashlib
import os
import re
from functools import cache

PACKAGE = os.path.dirname(os.path.dirname(__file__))
FOLDERS = ("numerics", "inference", "models")  # all that a compiled model is made from
_IMPORT = re.compile(rb"^ *(?:from|import) bayes_engine([\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE)


def _stamp(path: str) -> tuple[int, int]:
    status = os.stat(path)
    return status.st_size, status.st_mtime_ns


def stamps() -> dict[str, tuple[int, int]]:
    """Each file's size and time of change. These are only compared for equality, so no clock need be right."""
    paths = (os.path.join(parent, name) for parent, _, names in os.walk(PACKAGE) for name in names)
    return {path: _stamp(path) for path in paths if path.endswith(".py")}


AT_IMPORT = stamps()
OF_MODELS = sorted(path for path in AT_IMPORT if os.path.relpath(path, PACKAGE).split(os.sep)[0] in FOLDERS)


@cache
def _content(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read()


def _imported_by(path: str) -> set[str]:
    """The package's files that this one imports."""
    found = set()
    for module, names in _IMPORT.findall(_content(path)):
        base = os.path.join(PACKAGE, *filter(None, module.decode().split(".")))
        stems = [base, *(os.path.join(base, name) for name in re.findall(r"\w+", names.decode()))]
        found |= {f"{stem}.py" for stem in stems} | {os.path.join(stem, "__init__.py") for stem in stems[1:]}
        if not all(f"{stem}.py" in AT_IMPORT for stem in stems[1:]):  # some name comes from the folder itself
            found.add(os.path.join(base, "__init__.py"))
    return found & AT_IMPORT.keys()


@cache
def digest(path: str) -> str | None:
    """A hash of one of the package's files and of all that it imports, directly or not.

    It is None if any of them has changed since the package was imported, as the running code may then differ.
    """
    if path not in AT_IMPORT:
        return None
    try:
        used: set[str] = set()
        new = {path}
        while new:
            used |= new
            new = set().union(*map(_imported_by, new)) - used
        if any(_stamp(one) != AT_IMPORT[one] for one in used):
            return None
    except OSError:
        return None
    return hashlib.sha256(b"".join(map(_content, sorted(used)))).hexdigest()[:12]
