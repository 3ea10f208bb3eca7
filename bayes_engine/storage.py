"""Fits as self-describing NetCDF files, with no pickle.

Format 1 has ArviZ's groups as they are, and a group `bayes_engine` in which `description` is UTF-8 JSON for the
rest of the Fit and the variables `a0`, `a1`, ... are the arrays that it refers to. Renaming or removing a field of a
stored class needs a new format version and a migration in `load`; adding a field with a default does not.
"""

from __future__ import annotations

import dataclasses
import hashlib
import importlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_engine.errors import DataError
from bayes_engine.files import as_path, atomic
from bayes_engine.inference.fit import Fit
from bayes_engine.inference.priors import Prior

FORMAT_VERSION = 1
GROUP = "bayes_engine"
CLASSES = {  # all that a file can ask to be built
    "Lives": "data.lives",
    "Readings": "data.readings",
    "Source": "data.table",
    "Sampling": "inference.sampling",
    "Weibull": "models.weibull",
    "PHPO": "models.phpo",
    "LinearTrend": "models.trend",
    "RepairTime": "models.repair",
    "WearCurve": "models.wear",
    "SensorPaths": "models.sensor_paths",
}


def _class(name: str) -> type:
    return getattr(importlib.import_module(f"bayes_engine.{CLASSES[name]}"), name)


def _encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """JSON in which every container is an object with one key that names its kind."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Prior):
        return {"prior": [value.distribution, value.parameters]}
    if isinstance(value, pd.DataFrame):
        columns = {name: column.to_numpy() for name, column in value.items()}
        return {"frame": _encode([columns, value.index.to_numpy()], arrays)}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        arrays.append(value)
        return {"array": [len(arrays) - 1, value.shape]}
    if isinstance(value, np.ndarray):
        codes, labels = pd.factorize(value, use_na_sentinel=False)
        return {"text": [_encode(codes, arrays), [str(label) for label in labels]]}
    if isinstance(value, Mapping):
        return {"dict": [[key, _encode(item, arrays)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        return {"list" if isinstance(value, list) else "tuple": [_encode(item, arrays) for item in value]}
    name = type(value).__name__
    if name not in CLASSES or type(value) is not _class(name):
        raise DataError(f"A fit that holds a {name} cannot be saved; only this package's own models can.")
    return {
        "object": [name, _encode({f.name: getattr(value, f.name) for f in dataclasses.fields(_class(name))}, arrays)]
    }


def _decode(value: Any, arrays: Any) -> Any:
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "prior":
        return Prior(content[0], **content[1])
    if kind == "frame":
        return pd.DataFrame(*_decode(content, arrays))
    if kind == "array":
        return arrays[f"a{content[0]}"].values.reshape(content[1])
    if kind == "text":
        return np.array(content[1], object)[_decode(content[0], arrays)]
    if kind == "dict":
        return {key: _decode(item, arrays) for key, item in content}
    if kind == "object":
        return _class(content[0])(**_decode(content[1], arrays))
    return {"list": list, "tuple": tuple}[kind](_decode(item, arrays) for item in content)


def fingerprint(*things: Any) -> str:
    """A hash of everything in some models, records and settings."""
    arrays: list[np.ndarray] = []
    text = json.dumps(_encode(things, arrays))
    return hashlib.sha256(b"".join([text.encode(), *(array.tobytes() for array in arrays)])).hexdigest()


def save(fit: Fit, path: str | os.PathLike[str]) -> Path:
    """Write a fit. An earlier file at `path` stays whole until the new one is complete."""
    if not isinstance(fit, Fit):
        raise DataError(f"save needs a Fit, not {type(fit).__name__}. For a decision, use report() or to_frame().")
    arrays: list[np.ndarray] = []
    description = json.dumps(
        _encode({f.name: getattr(fit, f.name) for f in dataclasses.fields(fit) if f.name != "idata"}, arrays)
    )
    variables = {f"a{j}": (f"n{j}", array.ravel()) for j, array in enumerate(arrays)}
    tree = fit.idata.copy()
    tree[GROUP] = xr.Dataset(variables | {"description": ("byte", np.frombuffer(description.encode(), np.uint8))})
    tree.attrs = {"bayes_engine_format": FORMAT_VERSION, "model": type(fit.model).__name__}
    checked = {"zlib": True, "complevel": 1, "fletcher32": True}  # the checksum turns damage into an error
    encoding = {
        node.path: {name: checked for name, v in node.data_vars.items() if v.size} for node in tree.children.values()
    }
    with atomic(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf", encoding=encoding)
    return as_path(path)


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `save` wrote, in this or any earlier release."""
    path = as_path(path)
    if not path.is_file():
        raise DataError(f"Cannot read {path}: there is no such file.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_times=False) as opened:
            version = opened.attrs.get("bayes_engine_format")
            if version is None:
                raise DataError(f"{path} is not a fit saved by bayes_engine.")
            if version > FORMAT_VERSION:
                raise DataError(
                    f"{path} has format {version}, and this release reads up to {FORMAT_VERSION}. Upgrade bayes_engine."
                )
            groups = {name: node.to_dataset().load().drop_encoding() for name, node in opened.children.items()}
        own = groups.pop(GROUP)
        fit = Fit(idata=xr.DataTree.from_dict(groups), **_decode(json.loads(own["description"].values.tobytes()), own))
        if fit.estimates.size != fit.settings.draws * fit.settings.chains:
            raise ValueError("draws are missing")
    except DataError:
        raise
    except Exception as error:  # HDF5 reports damage in many ways
        raise DataError(
            f"{path} is damaged, or is not a NetCDF fit ({type(error).__name__}). Fit and save it again."
        ) from error
    return fit
