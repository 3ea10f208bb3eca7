"""Turning the sections of a checked study into records, models, lives and decisions."""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import bayes_engine as be
from bayes_engine import catalogue
from bayes_engine.common.errors import DataError
from bayes_engine.common.files import as_path
from bayes_engine.data.readings import Readings, names_a_file
from bayes_engine.decisions.calendar import Calendar
from bayes_engine.decisions.fleet_forecast import FleetForecast
from bayes_engine.decisions.information import STUDIES
from bayes_engine.fleet.fleet import Fleet
from bayes_engine.inference import abilities
from bayes_engine.inference.model import Fit, Model
from bayes_engine.inference.parallel import ExecutorLike
from bayes_engine.inference.priors import Prior
from bayes_engine.life import Cause, Life, as_life, earliest
from bayes_engine.study import fleets
from bayes_engine.study.schema import FIT_KEYS, REFERENCES, CalendarSpec, LifeSpec, Section, role_of


@contextmanager
def within(section: str) -> Iterator[None]:
    """Say which section an error comes from."""
    try:
        yield
    except DataError as error:
        raise DataError(f"[{section}] {error}") from error


def _without(section: Section, *keys: str) -> dict[str, Any]:
    return {key: value for key, value in section.items() if key not in keys}


def _beside(folder: Path, given: object) -> object:
    """Events are columns, or logs in files."""
    if isinstance(given, list):
        return [_beside(folder, item) for item in given]
    return folder / as_path(given) if isinstance(given, str) and names_a_file(given) else given


def records(section: Section, folder: Path) -> Any:
    """A [data] section. Paths count from the study file's folder."""
    if section["read"] == "fleet":
        return fleets.read(section, folder)
    arguments = _without(section, "read", "path", "part", "at_removal")
    path = folder / as_path(section["path"])
    if section["read"] == "cmapss":
        return dict(zip(("train", "test", "truth"), be.read_cmapss(path, **arguments)))[section["part"]]
    if "suspensions" in section:
        arguments["suspensions"] = folder / as_path(str(section["suspensions"]))
    for key in {"events", "visits"} & set(section) if section["read"] == "readings" else ():
        arguments[key] = _beside(folder, section[key])
    if "part" in section:
        arguments["part"] = section["part"]
    found = getattr(be, f"read_{section['read']}")(path, **arguments)
    return found.at_removal() if section.get("at_removal") else found


def _prior(name: str, given: object) -> object:
    """A table as a Prior; the model checks anything else."""
    if not isinstance(given, dict):
        return [_prior(name, one) for one in given] if isinstance(given, list) else given
    if "between" not in given:
        return Prior(given.get("distribution", ""), **_without(given, "distribution"))
    bounds = given["between"]
    if set(given) - {"between", "mass", "distribution"} or not isinstance(bounds, list) or len(bounds) != 2:
        raise DataError(f"The prior for {name} takes between = [low, high], and optionally mass and distribution.")
    return Prior.between(*bounds, **_without(given, "between"))


def model(section: Section, own: Mapping[str, type[Model]] | None = None) -> Model:
    """A [fits] section's model: a shipped one, or one of the user's `own`."""
    kind = (own or {}).get(section["model"]) or catalogue.model(section["model"])
    priors = {name: _prior(name, given) for name, given in section.get("priors", {}).items()}
    settings = _without(section, *FIT_KEYS, "priors")
    if issubclass(kind, be.ModelAverage) and isinstance(listed := settings.get("models"), list):
        if not all(isinstance(one, str) or (isinstance(one, dict) and "model" in one) for one in listed):
            raise DataError('Each of the models is a name, or a table such as {model = "Weibull", priors = {...}}.')
        settings["models"] = [model({"model": one} if isinstance(one, str) else one, own) for one in listed]
    try:
        return kind(**settings, priors=priors)
    except TypeError as error:  # a member's keys are not checked when the study is read
        raise DataError(f"{kind.__name__} cannot take these settings: {str(error).partition('() ')[2]}.") from error


def _with_defaults(name: str) -> Model:
    try:
        return catalogue.model(name)()
    except TypeError:
        raise DataError(
            f"{name} needs settings. Give them in a [fits] section and name that, or as a table in a list."
        ) from None


def _by_name(listed: list[tuple[str | Section, object]]) -> dict[str, object]:
    """A model that is spelled out goes by its title, or else by its class."""
    names = [item if isinstance(item, str) else item.get("title", item["model"]) for item, _ in listed]
    if len(set(names)) < len(set(map(str, listed))):
        raise DataError("Two of these models have one name. Give each a title.")
    return {name: one for name, (_, one) in zip(names, listed)}


def _distribution(spec: LifeSpec) -> Life:
    from scipy import stats

    try:
        return as_life(getattr(stats, spec.distribution or "")(**spec.parameters))
    except (AttributeError, TypeError) as error:
        raise DataError(f"{spec.distribution!r} with {spec.parameters} is not a SciPy distribution.") from error


def _washes(given: object) -> object:
    """TOML has no None, so false stands for no washes, and true for as before."""
    if isinstance(given, dict):
        return {unit: _washes(own) for unit, own in given.items()}
    return "as before" if given is True else None if given is False else given


def _fitted_life(spec: LifeSpec, fit: Fit, data: Mapping[str, Any], executor: ExecutorLike) -> Life:
    options = {key: getattr(spec, key) for key in ("method", "mode", "without") if getattr(spec, key)}
    options |= {} if spec.washes is None else {"washes": _washes(spec.washes)}
    for key in options:
        if key not in inspect.signature(fit.model.life).parameters:
            raise DataError(f"A {type(fit.model).__name__}'s life has no {key.replace('without', 'mode')} to choose.")
    start = {key: getattr(spec, key) for key in ("workscope", "group") if getattr(spec, key) is not None}
    for key in start:
        new_life = fit.model.new_life if spec.new and isinstance(fit.model, abilities.HasNewLife) else None
        if new_life is None or key not in inspect.signature(new_life).parameters:
            raise DataError(f"{key} goes with new = true, for a fit of EngineMargin.")
    if spec.new:
        return fit.new_life(**options, **start)
    return fit.life(data[spec.data] if isinstance(spec.data, str) else spec.data, executor=executor, **options)


def calendar(spec: CalendarSpec | None, data: Mapping[str, Any]) -> Calendar | None:
    """The [calendar] section; or, without one, the calendar of the study's only fleet."""
    if spec is None:
        own = [one.calendar for one in data.values() if isinstance(one, Fleet)]
        return own[0] if len(own) == 1 else None
    usage = data[spec.usage] if isinstance(spec.usage, str) else spec.usage
    return Calendar(spec.today, usage, parked=list(map(str, spec.parked)))


def _joined(causes: Mapping[str, object], lives: Mapping[str, Life], data: Mapping) -> Life:
    def named(cause: object) -> Cause:
        return cast(Cause, (lives if cause in lives else data)[cause] if isinstance(cause, str) else cause)

    return earliest({name: named(cause) for name, cause in causes.items()})


def _ages(readings: object) -> Readings:
    if not isinstance(readings, Readings):
        raise DataError("given must be ages, or name a section of readings.")
    return readings


def life(
    spec: LifeSpec,
    fits: Mapping[str, Fit],
    data: Mapping[str, Any],
    lives: Mapping[str, Life] | None = None,
    executor: ExecutorLike = None,
) -> Life:
    """A [lives] section. `lives` has the others by name."""
    if spec.earliest is not None and lives is not None:
        found = _joined(spec.earliest, lives, data)
    else:
        found = _distribution(spec) if spec.fit is None else _fitted_life(spec, fits[spec.fit], data, executor)
    if spec.unit is not None:
        found = found[spec.unit]
    if spec.scaled is not None or spec.time_unit is not None:
        found = found.scaled(1 if spec.scaled is None else spec.scaled, spec.time_unit)
    if spec.given is not None:
        found = found.given(
            _ages(data[spec.given]) if isinstance(spec.given, str) else spec.given, in_data=spec.in_data
        )
    return found if spec.limited is None else found.limited(spec.limited)


def decision(section: Section, folder: Path, known: Mapping[str, Mapping[str, Any]], **supplied: object) -> Any:
    """A [decisions] section.

    `known` holds the data, fits and lives by name. The `supplied` arguments go to any decision that takes them.
    """

    def resolve(key: str, value: object) -> object:
        if key == "fits" and isinstance(value, list | dict):
            return {name: known["fits"][name] for name in value}
        if key == "model" and isinstance(value, list):
            return _by_name([(item, model(item) if isinstance(item, dict) else resolve(key, item)) for item in value])
        if isinstance(value, dict):
            return {name: resolve(key, item) for name, item in value.items()}
        if isinstance(value, list):
            return [resolve(key, item) for item in value]
        if not isinstance(value, str):
            return value
        if key == "model" and value not in known["fits"]:
            return _with_defaults(value)
        found = known[(*REFERENCES[key], "lives")[0]][value]
        if isinstance(found, FleetForecast) and section["kind"] not in ("fleet_schedule", "lifecycle_plan"):
            return found.life
        return found.model if key == "model" else found

    def arguments_of(table: Section) -> dict[str, Any]:
        own = _without(table, "kind", "title").items()
        return {key: resolve(role_of(table, key), value) if key in REFERENCES else value for key, value in own}

    function, arguments = catalogue.decision(section["kind"]), arguments_of(section)
    if "studies" in section:
        arguments["studies"] = [STUDIES[one["kind"]](**arguments_of(one)) for one in section["studies"]]
    if section.get("usage") == "calendar":
        arguments["usage"] = supplied["calendar"]
    if "costs" in section and section["kind"] == "lifecycle_plan":
        arguments |= {"costs": fleets.costs(section, folder), **fleets.plan_arguments(section, folder)}
    if "observations" in section:
        arguments["observations"] = folder / as_path(str(section["observations"]))
    taken = {key: value for key, value in supplied.items() if key in inspect.signature(function).parameters}
    return function(**(taken | arguments))
