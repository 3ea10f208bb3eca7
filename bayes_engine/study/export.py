"""A study's results for other programs, as JSON."""

from __future__ import annotations

import dataclasses
import json
import math
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_engine.checks.policy import PolicyBacktest
from bayes_engine.checks.review import Review
from bayes_engine.common.display import Reportable
from bayes_engine.common.files import atomic
from bayes_engine.decisions.lifecycle import LifecyclePlan
from bayes_engine.report.document import all_warnings

RESULTS_VERSION = 1
LEFT_OUT = ("notes", "assumed", "chosen", "pools", "outcome", "cap")  # fields that are no plain figures


def rows_of(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """A table's rows, with its index as columns unless that only counts them."""
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name is not None:
        frame = frame.reset_index(names=[name or "name" for name in frame.index.names])
    return [{str(key): _plain(item) for key, item in row.items()} for row in frame.to_dict("records")]


def _plain(value: object) -> object:
    """Strict JSON: infinity is the text "inf", and a missing number is null."""
    if isinstance(value, pd.DataFrame):
        return rows_of(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, pd.Timestamp) or value is pd.NaT:
        return None if value is pd.NaT else value.date()
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def _headline_fields(result: object) -> dict[str, object]:
    if not dataclasses.is_dataclass(result):
        return {}
    values = {f.name: getattr(result, f.name) for f in dataclasses.fields(result) if f.name not in LEFT_OUT}
    return {name: value for name, value in values.items() if isinstance(value, int | float | str | tuple | np.generic)}


def further_tables(result: object) -> dict[str, pd.DataFrame]:
    """A result's tables beside its main one."""
    if isinstance(result, PolicyBacktest):
        return {"by_interval": result.by_interval, "units": result.ends.assign(replaced_at=result.replaced_at)}
    if not isinstance(result, LifecyclePlan):
        return {}
    found = {name: getattr(result, name) for name in ("budget", "spares", "comparison", "visits", "steps")}
    return found | {"drivers": result.drivers.cases} | ({"what_if": result.what_if().cases} if result.cases else {})


def _result(result: Reportable, reviews: Mapping[str, Review]) -> dict[str, object]:
    return {
        "kind": type(result).__name__,
        **_headline_fields(result),
        "sentence": result.sentence(),
        "warnings": all_warnings(result, reviews.values()),
        "assumptions": getattr(result, "assumptions", ()),
        "table": result.to_frame(),
        **further_tables(result),
    }


def write_json(
    path: Path,
    title: str,
    reviews: Mapping[str, Review],
    results: Mapping[str, Reportable],
    engines: pd.DataFrame | None = None,
) -> None:
    """Each engine's row, each fit with its review, and each decision's headline fields and table."""
    fits = {
        name: {
            "model": review.fit.model.label,
            "file": f"{name}.nc",
            "ok": review.ok,
            "data": review.fit.data.sentence(),
            "data_hash": review.fit.data_hash,
            "settings": vars(review.fit.settings),
            "versions": review.fit.versions,
            "warnings": all_warnings(review.fit, [review]),
            "summary": review.fit.summary(),
            "checks": review.to_frame(),
        }
        for name, review in reviews.items()
    }
    content = {
        "version": RESULTS_VERSION,
        "title": title,
        "ok": all(review.ok for review in reviews.values()),
        "engines": [] if engines is None else engines,
        "fits": fits,
        "decisions": {name: _result(result, reviews) for name, result in results.items()},
    }
    text = json.dumps(_plain(content), indent=1, ensure_ascii=False, allow_nan=False, default=date.isoformat)
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")
