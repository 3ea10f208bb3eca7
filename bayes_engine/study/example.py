"""The demo study, which a wheel carries as a copy of models/airline."""

from __future__ import annotations

from pathlib import Path

from bayes_engine.common.errors import DataError
from bayes_engine.common.files import as_path, atomic


def copy_demo(folder: Path) -> Path:
    """Put the demo's study file and data into `folder`, and return the study file. No other file is overwritten."""
    folder = as_path(folder)
    here = Path(__file__).parent
    source = here / "demo" if (here / "demo").is_dir() else here.parents[1] / "models" / "airline"
    paths = (path for path in source.rglob("*") if path.suffix in (".toml", ".csv"))
    files = {folder / path.relative_to(source): path.read_bytes() for path in paths}
    for target, content in files.items():
        if target.exists() and target.read_bytes() != content:
            raise DataError(f"{target} exists and is not the demo's. Choose another folder, or use `bayes-engine run`.")
    for target, content in files.items():
        with atomic(target) as scratch:
            scratch.write_bytes(content)
    return folder / "study.toml"
