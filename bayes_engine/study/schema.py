"""The study file: TOML, checked in full before anything is fitted.

A section's keys are the arguments of the function that it names, so the file and the Python interface cannot drift
apart.
"""

from __future__ import annotations

import inspect
import re
import tomllib
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pydantic

import bayes_engine as be
from bayes_engine.data import cells
from bayes_engine.data.table import FILE_OPTIONS
from bayes_engine.errors import DataError, suggest

READERS = ("lives", "readings", "parts", "cmapss")
MODELS = ("Weibull", "PHPO", "LinearTrend", "RepairTime", "WearCurve", "SensorPaths")
DECISIONS = ("replacement_interval", "shop_visit", "replay", "control_limits", "module_policy", "critical_zone")
DECISIONS += ("fleet_schedule", "failure_forecast", "compare", "score")  # type: ignore[assignment]
# The arguments that name another section, and which kinds of section they may name.
REFERENCES = dict.fromkeys(("life", "next_life", "repair_time", "lives"), ("lives", "fits"))
REFERENCES |= dict.fromkeys(("fit", "fits", "model"), ("fits",)) | dict.fromkeys(
    ("parts", "ages", "readings", "truth"), ("data",)
)  # type: ignore[arg-type]


class _Strict(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(extra="forbid", strict=True)


class SamplingSpec(_Strict):
    """The sampler's settings."""

    draws: int = 1000
    tune: int = 1000
    chains: int = 4
    target_accept: float | None = None


class LifeSpec(_Strict):
    """A life from a fit, or from a SciPy distribution, then changed in the order of these keys."""

    fit: str | None = None
    data: str | dict[str, Any] | list[str] | None = None
    method: str | None = None
    distribution: str | None = None
    parameters: dict[str, float] = {}
    unit: str | int | list[str | int] | None = None
    scaled: float | None = None
    time_unit: str | None = None
    given: float | list[float] | dict[str, float] | None = None
    in_data: bool = False
    limited: float | dict[str, float] | None = None


class Study(_Strict):
    """A whole study file."""

    title: str = "Maintenance decision report"
    intro: str = ""
    seed: int = 1
    scheduler: str | None = None
    sampling: SamplingSpec = SamplingSpec()
    data: dict[str, dict[str, Any]] = {}
    fits: dict[str, dict[str, Any]] = {}
    lives: dict[str, LifeSpec] = {}
    decisions: dict[str, dict[str, Any]] = {}


def _take(section: dict[str, Any], key: str, known: Any, where: str) -> str:
    if key not in section:
        close = [name for name in section if f"mean {key!r}" in suggest(name, [key])]
        raise DataError(f'{where} needs {key} = "..."{f", not {close[0]!r}" if close else ""}. {suggest("", known)}')
    if not isinstance(section[key], str) or (known and section[key] not in known) or not known and key != "path":
        raise DataError(f"{where}: {key} = {section[key]!r} is not known. {suggest(section[key], known)}")
    return section[key]


def _check_arguments(
    function: Callable, section: dict[str, Any], own: tuple[str, ...], supplied: tuple[str, ...], where: str
) -> None:
    """`own` keys belong to the study file, and `supplied` arguments are filled in when it runs."""
    parameters = {name: p for name, p in inspect.signature(function).parameters.items() if name not in supplied}
    known = [*own, *(name for name in parameters if name != "options"), *FILE_OPTIONS * ("options" in parameters)]
    hints = typing.get_type_hints(function)
    for key, value in section.items():
        if key not in known:
            raise DataError(f"{where} has an unknown key {key!r}. {suggest(key, known)}")
        if key in hints and key not in REFERENCES and key not in own:
            try:
                pydantic.TypeAdapter(hints[key]).validate_python(value, strict=True)
            except pydantic.ValidationError as error:
                raise DataError(f"{where}: {key} = {value!r}. {error.errors()[0]['msg']}.") from None
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in (*section, "options"):
            raise DataError(f"{where} needs {name}.")


def _check_reference(study: Study, key: str, value: Any, where: str) -> None:
    names = value.values() if isinstance(value, dict) else value if isinstance(value, list) else [value]
    known = [name for kind in REFERENCES[key] for name in getattr(study, kind)]
    for name in names:
        if (isinstance(name, str) or key in ("fit", "fits", "model", "parts", "readings")) and name not in known:
            raise DataError(
                f"{where}: {key} names {name!r}, which is not under {' or '.join(REFERENCES[key])}. "
                f"{suggest(name, known)}"
            )


def _check(study: Study) -> None:
    if not study.fits and not study.decisions:
        raise DataError("it has no [fits] and no [decisions].")
    for name, section in study.data.items():
        reader = _take(section, "read", READERS, f"[data.{name}]")
        _take(section, "path", (), f"[data.{name}]")
        own = (
            ("read", "path", "part")
            if reader == "cmapss"
            else ("read", "path", "at_removal")
            if reader == "lives"
            else ("read", "path")
        )
        _check_arguments(getattr(be, f"read_{reader}"), section, own, ("source", "folder"), f"[data.{name}]")
        if reader == "cmapss":
            _take(section, "part", ("train", "test", "truth"), f"[data.{name}]")
    for name, section in study.fits.items():
        if (
            not re.fullmatch(r"\w[\w-]*", name)
            or name in study.lives
            or [n.lower() for n in study.fits].count(name.lower()) > 1
        ):
            raise DataError(
                f"[fits.{name}]: a fit's name becomes a file's, so use letters, digits, _ and -, and no name twice."
            )
        model = getattr(be, _take(section, "model", MODELS, f"[fits.{name}]"))
        _check_arguments(model, section, ("model", "data", "title"), (), f"[fits.{name}]")
        _take(section, "data", study.data, f"[fits.{name}]")
    for name, life in study.lives.items():
        if (life.fit is None) == (life.distribution is None):
            raise DataError(f"[lives.{name}] needs either fit or distribution.")
        for key, value in (("fit", life.fit), ("readings", life.data)):
            if isinstance(value, str):
                _check_reference(study, key, value, f"[lives.{name}]")
    for name, section in study.decisions.items():
        function = getattr(be, _take(section, "kind", DECISIONS, f"[decisions.{name}]"))
        _check_arguments(
            function, section, ("kind", "title"), ("executor", "progress", "engine_of"), f"[decisions.{name}]"
        )
        for key in set(section) & set(REFERENCES):
            _check_reference(study, key, section[key], f"[decisions.{name}]")


def read_study(path: Path) -> Study:
    """A study, or an error that names the section and key at fault."""
    text = cells.decode(cells.read_bytes(path), path.name, None)[0]
    try:
        study = Study.model_validate(tomllib.loads(re.sub(r"\r\n?", "\n", text)))
        _check(study)
    except tomllib.TOMLDecodeError as error:
        raise DataError(f"{path.name} is not valid TOML: {error}.") from None
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        place, owner = first["loc"], {"sampling": SamplingSpec, "lives": LifeSpec}.get(str(first["loc"][0]), Study)
        problem = (
            f"is an unknown key. {suggest(place[-1], owner.__annotations__)}"
            if first["type"] == "extra_forbidden"
            else f"is wrong. {first['msg']}."
        )
        raise DataError(f"{path.name}: {'.'.join(map(str, place[:3]))} {problem}") from None
    except DataError as error:
        raise DataError(f"{path.name}: {error}") from None
    return study
