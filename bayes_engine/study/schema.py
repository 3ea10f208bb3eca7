"""The study file: TOML, checked in full before anything is fitted.

A section's keys are the arguments of the function that it names, so the file and the Python interface cannot drift
apart.
"""

from __future__ import annotations

import datetime
import inspect
import itertools
import re
import types
import typing
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import pydantic

import bayes_engine as be
from bayes_engine import catalogue
from bayes_engine.catalogue import DECISIONS, MODELS
from bayes_engine.common.errors import DataError, suggest
from bayes_engine.common.toml import parse_toml
from bayes_engine.data.table import FILE_OPTIONS, read_text
from bayes_engine.decisions.information import STUDIES
from bayes_engine.inference.model import Model
from bayes_engine.study import fleets

READERS = ("lives", "recurrences", "readings", "parts", "fleet_parts", "fleet", "cmapss")
REFERENCES = {  # the arguments that name another section, and the kinds of section that they may name
    **dict.fromkeys(("life", "next_life", "new_life", "repair_time", "lives"), ("lives", "fits")),
    **dict.fromkeys(("fit", "fits", "model"), ("fits",)),
    **dict.fromkeys(("parts", "ages", "readings", "records", "truth", "log"), ("data",)),
    **dict.fromkeys(("schedule", "decision"), ("decisions",)),
    "forecast": (),  # only a fleet
}
VALUING = "value_of_information"
FIT_KEYS = ("model", "data", "title", "other_forms", "accept_misfit")  # beside the model's own fields
READER_KEYS = {"cmapss": ("part",), "lives": ("at_removal",)}  # beside the reader's own arguments
Section: TypeAlias = Mapping[str, Any]  # a table of the file, as TOML gives it


class _Strict(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(extra="forbid", strict=True)


class SamplingSpec(_Strict):
    """The sampler's settings."""

    draws: int = 1000
    tune: int = 1000
    chains: int = 4
    target_accept: float | None = None


class LifeSpec(_Strict):
    """A life from a fit, a SciPy distribution or the earliest of others, then changed in the order of these keys."""

    fit: str | None = None
    new: bool = False
    data: str | dict[str, Any] | list[str] | None = None
    method: str | None = None
    washes: bool | float | list[float] | dict[str, bool | float | list[float]] | None = None
    workscope: str | int | None = None
    group: str | int | None = None
    mode: str | list[str] | None = None
    without: str | list[str] | None = None
    earliest: dict[str, str | float | dict[str, float]] | None = None
    distribution: str | None = None
    parameters: dict[str, float] = {}
    unit: str | int | list[str | int] | None = None
    scaled: float | None = None
    time_unit: str | None = None
    given: str | float | list[float] | dict[str, float] | None = None
    in_data: bool = False
    limited: float | dict[str, float] | None = None


class CalendarSpec(_Strict):
    """`usage` may name a section of readings."""

    today: str | datetime.date | None = None
    usage: str | float | dict[str, float] | None = None
    parked: list[str | int] = []


class Study(_Strict):
    """A whole study file."""

    title: str = "Maintenance decision report"
    intro: str = ""
    seed: int = 1
    scheduler: str | None = None
    accept_misfit: bool = False
    sampling: SamplingSpec = SamplingSpec()
    calendar: CalendarSpec | None = None
    data: dict[str, dict[str, Any]] = {}
    fits: dict[str, dict[str, Any]] = {}
    lives: dict[str, LifeSpec] = {}
    decisions: dict[str, dict[str, Any]] = {}


def by_name(models: Iterable[type[Model]]) -> dict[str, type[Model]]:
    """A user's own model classes by the names that a study file calls them."""
    named: dict[str, type[Model]] = {}
    for kind in models:
        if not (isinstance(kind, type) and issubclass(kind, Model)):
            raise DataError(f"models must hold the classes of models, not {kind!r}.")
        if catalogue.is_shipped(kind):
            continue
        if kind.__name__ in MODELS or named.setdefault(kind.__name__, kind) is not kind:
            raise DataError(f"Two models are called {kind.__name__}. Rename your own.")
    return named


def _require(section: Section, key: str, known: Collection[str], where: str) -> None:
    if key not in section:
        misspelt = [name for name in section if f"mean {key!r}" in suggest(name, [key])]
        instead = f", not {misspelt[0]!r}" if misspelt else ""
        raise DataError(f'{where} needs {key} = "..."{instead}. {suggest("", known)}')


def _take(section: Section, key: str, known: Collection[str], where: str) -> str:
    """A key's value, which must be one of those `known`."""
    _require(section, key, known, where)
    if not isinstance(section[key], str) or section[key] not in known:
        raise DataError(f"{where}: {key} = {section[key]!r} is not known. {suggest(section[key], known)}")
    return section[key]


def _is_plain(hint: object) -> bool:
    """Whether a type is made only of what TOML holds. Values of any other are left to the function to check."""
    if typing.get_origin(hint) in (typing.Literal, Callable):
        return True
    if typing.get_origin(hint) in (typing.Union, types.UnionType, Sequence, Mapping, list, dict):
        return all(map(_is_plain, typing.get_args(hint)))
    return hint in (bool, int, float, str, type(None), object, Any)


def _plain_hints(function: Callable) -> dict[str, type]:
    try:
        hints = typing.get_type_hints(function)
    except NameError:  # a user's annotation that only a type checker can resolve
        return {}
    return {name: hint for name, hint in hints.items() if _is_plain(hint)}


def _check_arguments(
    function: Callable, section: Section, own: tuple[str, ...], supplied: tuple[str, ...], where: str
) -> None:
    """`own` keys belong to the study file, and `supplied` arguments are filled in when it runs."""
    parameters = {name: p for name, p in inspect.signature(function).parameters.items() if name not in supplied}
    known = [*own, *(name for name in parameters if name != "options")]
    if "options" in parameters:
        known += FILE_OPTIONS
    hints = _plain_hints(function)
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


def _is_model_table(item: object, among: object, where: str) -> bool:
    """In a list, a model may be spelled out as a table of its class and its settings."""
    if not (isinstance(item, dict) and isinstance(among, list)):
        return False
    _check_arguments(catalogue.model(_take(item, "model", MODELS, where)), item, ("model", "title"), (), where)
    return True


def role_of(section: Section, key: str) -> str:
    """The key's entry in REFERENCES. The lives of an estimate without a model are records, and not forecasts."""
    return "records" if key == "lives" and section["kind"] in ("kaplan_meier", "cumulative_incidence") else key


def _check_reference(study: Study, key: str, value: object, where: str) -> None:
    names = value.values() if isinstance(value, dict) else value if isinstance(value, list) else [value]
    known: list[str] = [name for kind in REFERENCES[key] for name in getattr(study, kind)]
    known = fleets.record_names(study.data) if REFERENCES[key] == ("data",) else known
    known += fleets.names_of(study.data) if key in ("life", "forecast") else []
    if key == "model":
        known += MODELS
        names = [name for name in names if not _is_model_table(name, value, where)]
    for name in names:
        if (
            isinstance(name, str) or key in ("fit", "fits", "model", "forecast", "parts", "readings", "records")
        ) and name not in known:
            raise DataError(
                f"{where}: {key} names {name!r}, which is not under "
                f"{' or '.join(REFERENCES[key]) or 'data as a fleet'}. {suggest(name, known)}"
            )


def _check_data(section: Section, where: str) -> None:
    reader = _take(section, "read", READERS, where)
    if reader != "fleet":
        _require(section, "path", (), where)
    if not isinstance(section.get("path", ""), str):
        raise DataError(f"{where}: path = {section['path']!r} is not a file's name. Put it in quotes.")
    own = ("read", "path", *READER_KEYS.get(reader, ()))
    _check_arguments(getattr(be, f"read_{reader}"), section, own, ("source", "folder"), where)
    if reader == "cmapss":
        _take(section, "part", ("train", "test", "truth"), where)


def _check_fit(study: Study, name: str, models: Mapping[str, type[Model]]) -> None:
    section = study.fits[name]
    where = f"[fits.{name}]"
    twice = name in study.lives or [other.lower() for other in study.fits].count(name.lower()) > 1
    if twice or not re.fullmatch(r"\w[\w-]*", name):
        raise DataError(f"{where}: a fit's name becomes a file's, so use letters, digits, _ and -, and no name twice.")
    kind = _take(section, "model", (*MODELS, *models), where)
    _check_arguments(models.get(kind) or catalogue.model(kind), section, FIT_KEYS, (), where)
    for key in ("other_forms", "accept_misfit"):
        if not isinstance(section.get(key, False), bool):
            raise DataError(f"{where}: {key} must be true or false.")
    _take(
        section,
        "data",
        [n for n in fleets.record_names(study.data, section.get("data")) if n not in fleets.names_of(study.data)],
        where,
    )


def _check_life(study: Study, life: LifeSpec, where: str) -> None:
    if (life.fit, life.distribution, life.earliest).count(None) != 2:
        raise DataError(f"{where} needs either fit or distribution, or else earliest.")
    earlier = list(itertools.takewhile(lambda name: study.lives[name] is not life, study.lives))
    known = [*earlier, *study.fits, *(name for name, data in study.data.items() if "parts" in data["read"])]
    known += [f"{name}.parts" for name in fleets.names_of(study.data)]
    for cause in (life.earliest or {}).values():
        if isinstance(cause, str) and cause not in known:
            raise DataError(
                f"{where}: earliest names {cause!r}, which is no fit, parts or earlier life. {suggest(cause, known)}"
            )
    if life.new and (life.fit is None or any((life.data, life.method, life.mode, life.without))):
        raise DataError(f"{where}: new = true is a fit's life for any new unit, and takes no data, method or mode.")
    if life.washes is not None and life.fit is None:
        raise DataError(f"{where}: washes is for the life of an EngineMargin fit.")
    for key, value in (("fit", life.fit), ("readings", life.data), ("ages", life.given)):
        if isinstance(value, str):
            _check_reference(study, key, value, where)


def _check_studies(study: Study, listed: object, where: str) -> None:
    if not isinstance(listed, list) or not all(isinstance(one, dict) for one in listed):
        raise DataError(
            f'{where}: studies is a list of tables, such as {{kind = "LifeTest", units = 10, duration = 800}}.'
        )
    for place, one in enumerate(listed, 1):
        own = f"{where}, study {place}"
        _check_arguments(STUDIES[_take(one, "kind", STUDIES, own)], one, ("kind",), (), own)
        for key in set(one) & set(REFERENCES):
            _check_reference(study, key, one[key], own)


def _check_decision(study: Study, section: Section, where: str) -> None:
    function = catalogue.decision(_take(section, "kind", DECISIONS, where))
    _check_arguments(function, section, ("kind", "title"), ("executor", "progress", "engine_of", "calendar"), where)
    if section.get("usage") == "calendar" and study.calendar is None and len(fleets.names_of(study.data)) != 1:
        raise DataError(f'{where}: usage = "calendar" needs a [calendar] section.')
    earlier = list(itertools.takewhile(lambda name: study.decisions[name] is not section, study.decisions))
    if section["kind"] == "fleet_schedule":
        is_fleet = section.get("life") in fleets.names_of(study.data)
        for name in ("max_risk",) if is_fleet else ("repair_time", "spares", "max_risk"):
            if name not in section:
                raise DataError(f"{where} needs {name}.")
    for key in ("schedule", "decision"):
        if section.get(key) not in earlier and (key in section or (key, section["kind"]) == ("decision", VALUING)):
            raise DataError(f"{where}: {key} must name a decision that comes before it. {suggest('', earlier)}")
    _check_studies(study, section.get("studies", []), where)
    for key in set(section) & set(REFERENCES):
        _check_reference(study, role_of(section, key), section[key], where)


def _check(study: Study, models: Mapping[str, type[Model]]) -> None:
    if not study.fits and not study.decisions:
        raise DataError("it has no [fits] and no [decisions].")
    for name, section in study.data.items():
        _check_data(section, f"[data.{name}]")
    if study.calendar and isinstance(study.calendar.usage, str):
        _check_reference(study, "readings", study.calendar.usage, "[calendar]")
    for name in study.fits:
        _check_fit(study, name, models)
    for name, life in study.lives.items():
        _check_life(study, life, f"[lives.{name}]")
    for name, section in study.decisions.items():
        _check_decision(study, section, f"[decisions.{name}]")


def _explained(error: pydantic.ValidationError) -> str:
    first = error.errors()[0]
    place = first["loc"]
    key = ".".join(map(str, place[:3]))
    if first["type"] != "extra_forbidden":
        return f"{key} is wrong. {first['msg']}."
    owner = {"sampling": SamplingSpec, "calendar": CalendarSpec, "lives": LifeSpec}.get(str(place[0]), Study)
    return f"{key} is an unknown key. {suggest(place[-1], owner.__annotations__)}"


def checked(content: Mapping[str, object], models: Iterable[type[Model]] = ()) -> Study:
    """A study from the content of its file."""
    study = Study.model_validate(content)
    _check(study, by_name(models))
    return study


def read_study(path: Path, models: Iterable[type[Model]] = ()) -> Study:
    """A study, or an error that names the section and key at fault. It may name `models` beside the shipped ones."""
    content = parse_toml(read_text(path), path.name)
    try:
        study = checked(content, models)
    except pydantic.ValidationError as error:
        raise DataError(f"{path.name}: {_explained(error)}") from None
    except DataError as error:
        raise DataError(f"{path.name}: {error}") from None
    return study
