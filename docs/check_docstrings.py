"""Check the docstring of every name in the reference, and of its public members, with numpydoc: `make lint`."""

import dataclasses
import inspect
import pkgutil
import re
import sys
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from numpydoc import docscrape, validate

import bayes_engine as be
from bayes_engine import catalogue
from bayes_engine.decisions.base import Decision
from bayes_engine.inference import abilities
from bayes_engine.inference.model import Model
from bayes_engine.models.degradation import fits

# An extended summary and "See Also" are written only where they add something. The summary starts on the first line.
OPTIONAL = {"ES01", "SA01", "GL01"}
CALLED_BY_USERS = {"fit", "mle", "prior_predictive", "build", "adopt", "to_frame", "tables", "dated", "point"}
ABILITIES = {
    name for own in (*vars(abilities).values(), fits.Paths) if getattr(own, "_is_protocol", False) for name in vars(own)
} | {
    "savings_table",
    "ks",
}
NEEDS_EXAMPLE = "EX01"
UNDOCUMENTED_ARGUMENT = "PR01"


def listed() -> dict[str, object]:
    """Everything that docs/api.md lists, by its path inside the package."""
    page = Path(__file__).with_name("api.md").read_text(encoding="utf-8")
    paths = [f"bayes_engine.{name}".rpartition(".") for name in re.findall(r"(?m)^   ~?([\w.]+)$", page)]
    return {f"{module}.{name}": pkgutil.resolve_name(f"{module}:{name}") for module, _, name in paths}


def members(cls: type) -> Iterator[tuple[str, object]]:
    """The public methods and properties that a class has from this package.

    A hook that users do not call is documented where it is declared, and an override says only what differs. A model's
    abilities are documented in their protocols, and what it does for its own fit is documented there.
    """
    ours = [base for base in cls.__mro__ if base.__module__.startswith("bayes_engine")]
    for name in sorted({name for base in ours for name in vars(base) if not name.startswith("_")}):
        declared_in = [base for base in ours if name in vars(base)][-1]
        is_hook = issubclass(cls, Model | Decision) and name not in CALLED_BY_USERS
        if is_hook and name in ABILITIES and issubclass(cls, Model) and declared_in is not Model:
            continue
        member = getattr(declared_in if is_hook else cls, name)
        if inspect.isroutine(member) or isinstance(member, property | cached_property):
            yield name, member


def faults(thing: object) -> Iterator[str]:
    """What numpydoc finds wrong with one docstring."""
    if isinstance(thing, property | cached_property):
        if not inspect.getdoc(thing):
            yield "GL08 The property has no docstring"
        return
    name = getattr(thing, "__name__", "")
    is_example_due = name in catalogue.MODELS or (inspect.isfunction(thing) and thing.__qualname__ in be.__all__)
    parsed = _validator(thing).doc
    for code, message in validate.validate(thing, _validator)["errors"]:
        if code in OPTIONAL or (code == NEEDS_EXAMPLE and not is_example_due):
            continue
        if code == UNDOCUMENTED_ARGUMENT and inspect.isclass(thing) and not parsed["Parameters"]:
            yield from (f"The field {field} is not under Attributes" for field in _undescribed_fields(thing))
        else:
            yield f"{code} {message}"


def _validator(obj_name: object) -> validate.Validator:
    """A method that overrides another and has no docstring of its own is judged by the one that `help` shows."""
    shown = inspect.getdoc(obj_name) or ""
    validator = validate.Validator(docscrape.get_doc_object(obj_name, doc=shown))
    validator.raw_doc = obj_name.__doc__ or f"{shown}\n".lstrip()
    return validator


def _undescribed_fields(cls: type) -> list[str]:
    """Users do not construct a result, so its fields are described as attributes, in its own class or in a base."""
    entries = [docscrape.NumpyDocString(inspect.getdoc(base) or "")["Attributes"] for base in cls.__mro__]
    described = {name.strip() for section in entries for entry in section for name in entry.name.split(",")}
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else getattr(cls, "_fields", [])
    return [name for name in fields if name not in described and not name.startswith("_")]


def main() -> int:
    """Print each fault, and return the exit status."""
    found: dict[object, str] = {}
    for path, thing in listed().items():
        found.setdefault(thing, path)
        for name, member in members(thing) if inspect.isclass(thing) else ():
            found.setdefault(getattr(member, "__func__", member), f"{path}.{name}")
    lines = [f"{path}: {fault}" for thing, path in found.items() for fault in faults(thing)]
    print(*lines, f"Checked {len(found)} docstrings, and found {len(lines)} faults.", sep="\n")
    return bool(lines)


if __name__ == "__main__":
    sys.exit(main())
