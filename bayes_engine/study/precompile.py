"""Compiling a study's last models in other processes, while the first ones are fitted.

Those processes only fill the disk cache. A model that they do not finish is compiled where it is fitted, to the same
code, and any error in it is reported there.
"""

from __future__ import annotations

import importlib
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from types import ModuleType

import bayes_engine as be
from bayes_engine import catalogue
from bayes_engine.data.records import Records
from bayes_engine.inference import abilities
from bayes_engine.inference.model import Model
from bayes_engine.inference.problem import load
from bayes_engine.study import resources

MAX_PROCESSES = 3
BYTES_EACH = 1.2e9


def start(model: Model | None, records: Records | None) -> subprocess.Popen:
    """A process that compiles `model` for records like these, or else the priced plan's simulation, and ends."""
    with tempfile.TemporaryFile() as job:
        pickle.dump((model, records), job)
        job.seek(0)
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=job,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        )


def _spare_processes() -> int:
    """How many processes may compile beside this one."""
    if resources.cores() == 1:
        return 0
    return int(
        min(resources.cores(), MAX_PROCESSES, max(resources.memory() / BYTES_EACH - 2, 0))
    )  # this one needs two shares


def _code_cache() -> ModuleType | None:
    """It imports internals of Numba. Without it there is nowhere to compile to."""
    try:
        return importlib.import_module("bayes_engine.inference.compiler.code_cache")
    except Exception:
        return None


@contextmanager
def compiling(fits: Iterable[tuple[Model, Records]], is_priced: bool = False) -> Iterator[None]:
    """Compile ahead for these (model, records) and any priced plan, unless such a set has been fitted with this cache
    before."""
    kinds = {model.label: (model, records) for model, records in fits if catalogue.is_shipped(type(model))}
    if len(kinds) <= 2 or (room := _spare_processes()) < 1 or (cache := _code_cache()) is None:
        yield
        return
    mark = f"a study of {sorted(kinds)}" + " and a priced plan" * is_priced
    wanted = cache.usable() and not cache.read(mark)
    processes = []
    try:
        if wanted:
            later = [
                (model, records) for model, records in list(kinds.values())[2:] if not abilities.fits_units_alone(model)
            ]
            with suppress(OSError):
                for job in [*later, *[(None, None)] * is_priced][-room:]:
                    processes.append(start(*job))
        yield
        if wanted:
            cache.write(mark, True)
    finally:
        for process in processes:
            process.kill()
            process.wait()


if __name__ == "__main__":
    with suppress(AttributeError, OSError):
        os.nice(10)  # the study itself is waited for, and this is not
    model, records = pickle.load(sys.stdin.buffer)
    if model is None:
        be.lifecycle_plan(be.FleetForecast(damage=1e9), be.Costs(1), 1, scenarios=20)
    elif load("backend").takes_own_route(problem := model.problem(records)):
        load("compiler.route").compiled_for(problem)
