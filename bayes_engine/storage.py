"""Fits as self-describing NetCDF files, with no pickle.

Format 1 has ArviZ's groups as they are, and a group `bayes_engine` in which `description` is UTF-8 JSON for the
rest of the Fit and the variables `a0`, `a1`, ... are the arrays that it refers to. Renaming or removing a field of a
stored class needs a new format version and a migration in `load`; adding a field with a default does not.
"""

from __future__ import annotations

import hashlib
import json
import re
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayes_engine import catalogue
from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError, FitWarning
from bayes_engine.common.files import PathLike, as_path, atomic
from bayes_engine.common.notes import Kind, Note
from bayes_engine.data.lives import Lives
from bayes_engine.data.observed import Observed
from bayes_engine.data.readings import Readings
from bayes_engine.data.recurrences import Recurrences
from bayes_engine.data.table import Source
from bayes_engine.inference.arviz_groups import (
    Groups,
    as_tree,
    completed,
    with_prior,
    with_prior_predictive,
    with_status,
)
from bayes_engine.inference.model import Fit, Model, with_groups
from bayes_engine.inference.priors import Prior, Stacked
from bayes_engine.inference.sampled import Sampled
from bayes_engine.inference.sampling import Sampling
from bayes_engine.models.own import OwnLifetime, OwnModel, of_posterior

FORMAT_VERSION = 1
GROUP = "bayes_engine"
REPLICATED = 100  # draws of each chain, for a user's own class
CLASSES = {
    kind.__name__: kind
    for kind in (Lives, Recurrences, Readings, Observed, Source, Sampling, Sampled, OwnModel, OwnLifetime)
}  # what a fit may hold beside a shipped model
STORED_AS = {"diagnostics": "health"}  # the fields of a Fit that have another key in the file
FAILED_REVIEW = re.compile(r"The .* fit failed its review \(")  # how files with untyped warnings say so
Json: TypeAlias = "str | float | None | Sequence[Json] | Mapping[str, Json]"


def arguments_of(thing: object) -> dict[str, object]:
    """The arguments that would build a dataclass again."""
    return {field.name: getattr(thing, field.name) for field in fields(cast(Any, thing)) if field.init}


def _key(key: object) -> Json:
    key = key.item() if isinstance(key, np.generic) else key
    if key is None or isinstance(key, str | int | float):
        return key
    raise DataError(f"A fit that holds a dict with the key {key!r} cannot be saved. Use text or numbers as keys.")


def _encode_object(value: object, arrays: list[np.ndarray]) -> Json:
    kind = type(value)
    if kind in CLASSES.values() or catalogue.is_shipped(kind):
        return {"object": [kind.__name__, _encode(arguments_of(value), arrays)]}
    if not isinstance(value, Model):
        raise DataError(
            f"A fit that holds a {kind.__name__} cannot be saved. "
            "A model's settings must be numbers, text, priors, arrays, or lists and dicts of those."
        )
    if unknown := [name for name in vars(value) if name not in value.__dataclass_fields__ and not hasattr(kind, name)]:
        raise DataError(f"Saving would lose {kind.__name__}'s {listing(unknown)}. Make each setting a dataclass field.")
    return {"own": [kind.__name__, _encode(arguments_of(value), arrays)]}


def _encode(value: object, arrays: list[np.ndarray]) -> Json:
    """JSON in which every container is an object with one key that names its kind."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Note):
        return {"note": [value.text, value.kind, value.units, value.source, value.noun]}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Stacked):
        return {"priors": [_encode(part, arrays) for part in value.parts]}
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
        return {"dict": [[_key(key), _encode(item, arrays)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        return {"list" if isinstance(value, list) else "tuple": [_encode(item, arrays) for item in value]}
    return _encode_object(value, arrays)


class _NeedsClass(DataError):
    """The file is a fit of a user's own class."""


def _own_class(name: str, given: type[Model] | None) -> type[Model]:
    if given is None or given.__name__ != name:
        raise _NeedsClass(f"This is a fit of {name}, which is not a shipped model. Pass its class: load(path, {name}).")
    return given


def _built(kind: type, arguments: dict[str, object]) -> object:
    if unknown := set(arguments) - {field.name for field in fields(kind)}:
        raise DataError(
            f"The saved {kind.__name__} has {listing(sorted(unknown))}, which this class lacks. "
            "Use the version of the class that saved it, or a later one."
        )
    # A shipped model may take saved settings that it would refuse for a new fit.
    return (getattr(kind, "_from_saved", kind) if catalogue.is_shipped(kind) else kind)(**arguments)


def _decode(value: Any, arrays: xr.Dataset, own: type[Model] | None) -> Any:
    """The inverse of `_encode`. Nothing is imported by a name in the file; `own` is the class of a user's model."""
    if not isinstance(value, dict):
        return value
    decoded = partial(_decode, arrays=arrays, own=own)
    match next(iter(value.items())):
        case "note", [text, kind, units, source, noun]:
            return Note(text, kind, units, source, noun)
        case "prior", [distribution, parameters]:
            return Prior(distribution, **parameters)
        case "priors", parts:
            return Stacked(list(map(decoded, parts)))
        case "frame", content:
            return pd.DataFrame(*decoded(content))
        case "array", [number, shape]:
            return arrays[f"a{number}"].values.reshape(shape)
        case "text", [codes, labels]:
            return np.array(labels, object)[decoded(codes)]
        case "dict", pairs:
            return {key: decoded(item) for key, item in pairs}
        case "object", [name, arguments]:
            return _built(CLASSES.get(name) or catalogue.model(name), decoded(arguments))
        case "own", [name, arguments]:
            return _built(_own_class(name, own), decoded(arguments))
        case container, items:
            return {"list": list, "tuple": tuple}[container](map(decoded, items))


def fingerprint(*things: object) -> str:
    """A hash of everything in some models, records and settings."""
    arrays: list[np.ndarray] = []
    text = json.dumps(_encode(things, arrays))
    return hashlib.sha256(b"".join([text.encode(), *(array.tobytes() for array in arrays)])).hexdigest()


def _with_prior_predictive(fit: Fit) -> Fit:
    return with_groups(fit, with_prior_predictive(fit.model, fit.estimates, fit.settings.seed))


def _reviewable(fit: Fit) -> Fit:
    """A fit of a user's own class, with those groups that the class can give for a review without its code."""
    for add in (Fit.with_log_likelihood, partial(Fit.with_predictive, draws=REPLICATED), _with_prior_predictive):
        with suppress(DataError), warnings.catch_warnings(action="ignore", category=FitWarning):
            fit = add(fit)  # type: ignore[operator]
    return fit


def save(fit: Fit, path: PathLike) -> Path:
    """Write a fit to a NetCDF file.

    The file holds the model, the records, the priors, the draws and the diagnostics, and no pickled code. An earlier
    file at the same path stays whole until the new one is complete.

    Parameters
    ----------
    fit : Fit
        The fit to save.
    path : str or path-like
        The file to write, usually with the suffix ``.nc``. Its folder is made if need be.

    Returns
    -------
    pathlib.Path
        The path that was written.

    Raises
    ------
    DataError
        If the file cannot be written, as on a full disk. No part of it is left.

    See Also
    --------
    load : Read the file again.

    Examples
    --------
    >>> fit = be.Weibull().fit(be.simulate.lives(80, shape=3, scale=9000, oldest=12000), progress=False)
    >>> be.save(fit, "weibull.nc").name
    'weibull.nc'
    """
    if not isinstance(fit, Fit):
        raise DataError(f"save needs a Fit, not {type(fit).__name__}. For a decision, use report() or to_frame().")
    arrays: list[np.ndarray] = []
    stored = {STORED_AS.get(name, name): value for name, value in arguments_of(fit).items() if name != "idata"}
    description = json.dumps(_encode(stored, arrays))
    variables = {f"a{j}": (f"n{array.size}", array.ravel()) for j, array in enumerate(arrays)}
    tree = (
        fit if catalogue.is_shipped(type(fit.model)) or isinstance(fit.model, Sampled) else _reviewable(fit)
    ).idata.copy()
    tree[GROUP] = xr.Dataset(variables | {"description": ("byte", np.frombuffer(description.encode(), np.uint8))})
    tree.attrs = {"bayes_engine_format": FORMAT_VERSION, "model": type(fit.model).__name__}
    checked = {"zlib": True, "complevel": 1, "fletcher32": True}  # the checksum turns damage into an error
    encoding = {
        node.path: {name: checked for name, v in node.data_vars.items() if v.size and v.ndim}
        for node in tree.children.values()
    }
    # In memory, since HDF5 crashes the process if a disk fills up under it.
    content = bytes(tree.to_netcdf(engine="h5netcdf", encoding=encoding))
    with atomic(path) as scratch:
        scratch.write_bytes(content)
    return as_path(path)


class _Foreign(DataError):
    """The file is NetCDF, and was written by another program."""


def _groups(path: Path) -> dict[str, xr.Dataset]:
    with xr.open_datatree(path, engine="h5netcdf", decode_times=False) as opened:
        version = opened.attrs.get("bayes_engine_format")
        if version is None:
            raise _Foreign(f"{path} is not a fit saved by bayes_engine. To review it, pass its path to diagnose.")
        if version > FORMAT_VERSION:
            raise DataError(
                f"{path} has format {version}, and this release reads up to {FORMAT_VERSION}. Upgrade bayes_engine."
            )
        return {name: node.to_dataset().load().drop_encoding() for name, node in opened.children.items()}


def _typed(text: str) -> str:
    return Note.of(text, Kind.REVIEW) if FAILED_REVIEW.match(text) else text


def _read(path: Path, model: type[Model] | None) -> Fit:
    groups = _groups(path)
    arrays = groups.pop(GROUP)
    description = _decode(json.loads(arrays["description"].values.tobytes()), arrays, model)
    description["notes"] = tuple((unit, _typed(text)) for unit, text in description["notes"])
    description |= {name: description.pop(key) for name, key in STORED_AS.items()}
    fit = description["model"].fit_type(idata=xr.DataTree.from_dict(groups), **description)
    if fit.estimates.size != fit.settings.draws * fit.settings.chains:
        raise ValueError("draws are missing")
    has_groups = {"observed_data", "log_prior"} & set(groups)
    fit = with_groups(fit, with_status(fit.estimates) if has_groups else _usual_groups(fit))
    return with_groups(fit, with_prior(fit.model, fit.estimates)) if catalogue.is_shipped(type(fit.model)) else fit


def _usual_groups(fit: Fit) -> Groups:
    """For a file that has only the draws. A user's own code is not run on it, as it may have changed."""
    if not catalogue.is_shipped(type(fit.model)):
        return completed(fit.model, fit.estimates, None)
    try:
        return completed(fit.model, fit.estimates, replace(fit.model.problem(fit.data), priors=fit.priors))
    except DataError:  # records that today's model would refuse
        return completed(fit.model, fit.estimates, None)


def load(path: PathLike, model: type[Model] | None = None) -> Fit:
    """Read a fit that `save` wrote, in this or any earlier release.

    Parameters
    ----------
    path : str or path-like
        The file to read.
    model : type, optional
        The class of the model, if it is one of your own. A file never names code to import.

    Returns
    -------
    Fit
        The fit, with its model, records, draws and warnings.

    Raises
    ------
    DataError
        If the file is missing or damaged, or was written in a later format.

    Examples
    --------
    >>> fit = be.Weibull().fit(be.simulate.lives(80, shape=3, scale=9000, oldest=12000), progress=False)
    >>> be.load(be.save(fit, "weibull.nc")).identity == fit.identity
    True
    """
    path = as_path(path)
    if not path.is_file():
        raise DataError(f"Cannot read {path}: there is no such file.")
    if model is not None and not (isinstance(model, type) and issubclass(model, Model)):
        raise DataError(f"model must be the class of a model, not {model!r}.")
    try:
        fit = _read(path, model)
    except DataError:
        raise
    except Exception as error:  # HDF5 reports damage in many ways
        raise DataError(
            f"{path} is damaged, or is not a NetCDF fit ({type(error).__name__}). Fit and save it again."
        ) from error
    if model not in (None, type(fit.model)):
        raise DataError(f"{path} holds a fit of the shipped {type(fit.model).__name__}. Leave model= out.")
    return fit


def load_for_review(path: PathLike) -> Fit:
    """A saved fit; or if that needs a user's class, or the file is anyone's NetCDF posterior, a fit of its groups."""
    try:
        return load(path)
    except (_NeedsClass, _Foreign):
        with xr.open_datatree(as_path(path), engine="h5netcdf", decode_times=False) as opened:
            tree, name = opened.drop_nodes(GROUP, errors="ignore").load(), opened.attrs.get("model", "posterior")
    return of_posterior(as_tree(tree), str(name))
