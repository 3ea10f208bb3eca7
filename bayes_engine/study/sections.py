"""Turning the sections of a checked study into records, models, lives and decisions."""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import bayes_engine as be
from bayes_engine.errors import DataError
from bayes_engine.files import as_path
from bayes_engine.inference.priors import Prior
from bayes_engine.life import Life, as_life
from bayes_engine.study.schema import REFERENCES, LifeSpec


@contextmanager
def within(section: str) -> Iterator[None]:
    """Say which section an error comes from."""
    try:
        yield
    except DataError as error:
        raise DataError(f"[{section}] {error}") from error


def _without(section: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in section.items() if key not in keys}


def records(section: Mapping[str, Any], folder: Path) -> Any:
    """A [data] section. Paths count from the study file's folder."""
    arguments, path = _without(section, "read", "path", "part", "at_removal"), folder / as_path(section["path"])
    if section["read"] == "cmapss":
        return dict(zip(("train", "test", "truth"), be.read_cmapss(path, **arguments)))[section["part"]]
    arguments |= {key: folder / as_path(str(section[key])) for key in {"suspensions"} & set(section)}
    arguments |= {"part": section["part"]} if "part" in section else {}
    found = getattr(be, f"read_{section['read']}")(path, **arguments)
    return found.at_removal() if section.get("at_removal") else found


def model(section: Mapping[str, Any]) -> Any:
    """A [fits] section's model."""
    priors = {}
    for name, prior in section.get("priors", {}).items():
        if isinstance(prior, dict) and "between" in prior:
            if (
                set(prior) - {"between", "mass", "distribution"}
                or not isinstance(prior["between"], list)
                or len(prior["between"]) != 2
            ):
                raise DataError(
                    f"The prior for {name} takes between = [low, high], and optionally mass and distribution."
                )
            prior = Prior.between(*prior["between"], **_without(prior, "between"))
        elif isinstance(prior, dict):
            prior = Prior(prior.get("distribution", ""), **_without(prior, "distribution"))
        priors[name] = prior
    return getattr(be, section["model"])(**_without(section, "model", "data", "title", "priors"), priors=priors)


def life(spec: LifeSpec, fits: Mapping[str, Any], data: Mapping[str, Any]) -> Life:
    """A [lives] section."""
    if spec.fit is None:
        from scipy import stats

        try:
            found = as_life(getattr(stats, spec.distribution or "")(**spec.parameters))
        except (AttributeError, TypeError) as error:
            raise DataError(f"{spec.distribution!r} with {spec.parameters} is not a SciPy distribution.") from error
    else:
        if spec.method and not isinstance(fits[spec.fit].model, be.LinearTrend):
            raise DataError("Only a LinearTrend's life has a method.")
        rows = data[spec.data] if isinstance(spec.data, str) else spec.data
        found = fits[spec.fit].life(rows, **({"method": spec.method} if spec.method else {}))
    found = found if spec.unit is None else found[spec.unit]
    found = (
        found
        if spec.scaled is None and spec.time_unit is None
        else found.scaled(1 if spec.scaled is None else spec.scaled, spec.time_unit)
    )
    found = found if spec.given is None else found.given(spec.given, in_data=spec.in_data)
    return found if spec.limited is None else found.limited(spec.limited)


def decision(section: Mapping[str, Any], folder: Path, known: Mapping[str, Mapping[str, Any]], **supplied: Any) -> Any:
    """A [decisions] section. `known` holds the data, fits and lives by name; `supplied` arguments go where they
    are taken."""

    def resolve(key: str, value: Any) -> Any:
        if key == "fits":
            return {name: known["fits"][name] for name in value}
        if isinstance(value, dict):
            return {name: resolve(key, item) for name, item in value.items()}
        if isinstance(value, list):
            return [resolve(key, item) for item in value]
        if not isinstance(value, str):
            return value
        found = known[REFERENCES[key][0]][value]
        return found.model if key == "model" else found

    function = getattr(be, section["kind"])
    arguments = {
        key: resolve(key, value) if key in REFERENCES else value
        for key, value in _without(section, "kind", "title").items()
    }
    arguments |= {key: folder / as_path(str(section[key])) for key in {"observations"} & set(section)}
    return function(
        **({key: value for key, value in supplied.items() if key in inspect.signature(function).parameters} | arguments)
    )
