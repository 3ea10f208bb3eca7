"""The study file that fits one model to one set of records."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_engine.common.errors import NotOffered
from bayes_engine.common.files import atomic
from bayes_engine.data.lives import Lives
from bayes_engine.data.records import Records
from bayes_engine.data.recurrences import Recurrences
from bayes_engine.inference.model import Model
from bayes_engine.inference.priors import Prior, Stacked
from bayes_engine.storage import arguments_of


def _toml(value: object) -> str:
    if isinstance(value, Stacked):
        return _toml(value.parts)
    if isinstance(value, Model):
        return _toml({"model": type(value).__name__, **_settings(value)})
    if isinstance(value, Prior):
        return _toml({"distribution": value.distribution, **value.parameters})
    if isinstance(value, np.ndarray | np.generic):
        return _toml(value.tolist())
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_toml(str(key))} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, float):
        return repr(value)
    if isinstance(value, str | int):
        return json.dumps(value, ensure_ascii=False)
    raise NotOffered(f"A study file cannot hold {value!r}.")


def _settings(model: Model) -> dict[str, object]:
    """Those that are not at their defaults."""
    defaults = {field.name: field.default for field in fields(model)}
    return {name: value for name, value in arguments_of(model).items() if repr(value) != repr(defaults[name])}


def settings_as_toml(model: Model) -> str:
    """Every setting as a study file would hold it, where a list and a tuple are the same."""
    return _toml({name: value for name, value in arguments_of(model).items() if value is not None})


def _table(records: Records) -> tuple[pd.DataFrame, dict[str, object]]:
    """The records as a table, and the keys that read it."""
    if isinstance(records, Recurrences):
        return records.to_frame(), {"read": "recurrences"}
    if isinstance(records, Lives):
        return records.to_frame(), {"read": "lives", "covariates": list(records.others)}
    keys: dict[str, object] = {"read": "readings", "unit": "unit", "time": "time", "signals": records.signals}
    optional = {"settings": records.settings, "failed": records.failed}
    return records.frame, keys | {key: value for key, value in optional.items() if value}


def write_study(model: Model, records: Records, folder: Path) -> Path:
    """Write the records and a study of them into a folder. Its one fit is called "fit", and is a short one."""
    frame, reading = _table(records)
    with atomic(folder / "records.csv") as scratch:
        frame.to_csv(scratch, index=False)
    sections: dict[str, Mapping[str, object]] = {
        "sampling": {"draws": 200, "tune": 400, "chains": 2},
        "data.records": {"path": "records.csv", **reading},
        "fits.fit": {"model": type(model).__name__, "data": "records", **_settings(model)},
    }
    lines = []
    for name, section in sections.items():
        lines += [f"[{name}]", *(f"{key} = {_toml(value)}" for key, value in section.items()), ""]
    path = folder / "study.toml"
    with atomic(path) as scratch:
        scratch.write_text("\n".join(lines), encoding="utf-8")
    return path
