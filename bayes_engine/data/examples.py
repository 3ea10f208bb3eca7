"""The example records and studies, which an installed package carries as a copy of the folder models/."""

from __future__ import annotations

from pathlib import Path

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError, suggest
from bayes_engine.common.files import as_path, atomic

_HERE = Path(__file__).parent
FOLDER = _HERE / "models" if (_HERE / "models").is_dir() else _HERE.parents[1] / "models"


def example(name: str) -> Path:
    """Find one of the example tables, folders or study files that come with the package.

    Two tables are measured: ``generator_fan`` and ``turbine_cracks`` (Nelson, 1982). All the others are simulated.

    Parameters
    ----------
    name : str
        A table's name, such as "generator_fan"; or its path among the model cards, such as "shop_visit/margins.csv",
        "airline/exports" or "airline/costs.toml".

    Returns
    -------
    pathlib.Path
        Its place on this machine. Copy it before you change it.

    References
    ----------
    Nelson, W. (1982). Applied Life Data Analysis. Wiley.

    Examples
    --------
    >>> be.read_lives(be.example("generator_fan")).failures
    12
    """
    files = {
        path.relative_to(FOLDER).as_posix(): path for end in ("csv", "toml") for path in FOLDER.glob(f"*/**/*.{end}")
    }
    known = files | {path.parent.relative_to(FOLDER).as_posix(): path.parent for path in files.values()}
    found = (
        [name] if name in known else sorted(own for own in files if f"/{own}".endswith((f"/{name}", f"/{name}.csv")))
    )
    if len(found) != 1:
        advice = f"Choose one of {listing(found)}." if found else suggest(name, [Path(own).stem for own in files])
        raise DataError(f"There is {'more than one' if found else 'no'} example called {name!r}. {advice}")
    return known[found[0]]


def copy_demo(folder: Path) -> Path:
    """Put the demo's study file and data into `folder`, and return the study file. No other file is overwritten."""
    folder, source = as_path(folder), example("airline")
    paths = (path for path in source.rglob("*") if path.suffix in (".toml", ".csv"))
    files = {folder / path.relative_to(source): path.read_bytes() for path in paths}
    for target, content in files.items():
        if target.exists() and target.read_bytes() != content:
            raise DataError(f"{target} exists and is not the demo's. Choose another folder, or use `bayes-engine run`.")
    for target, content in files.items():
        with atomic(target) as scratch:
            scratch.write_bytes(content)
    return folder / "study.toml"
