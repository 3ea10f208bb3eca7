"""Compiling a study's last models in another process, while the first ones are fitted.

That process only fills the disk cache. A model that it does not finish is compiled where it is fitted, to the same
code, and any error in it is reported there.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import loky
import psutil

import bayes_engine as be
from bayes_engine import catalogue
from bayes_engine.common import code_cache
from bayes_engine.data.records import Records
from bayes_engine.inference import abilities
from bayes_engine.inference.model import Model
from bayes_engine.inference.problem import load

BYTES_NEEDED = 3e9  # about 1 GB for the other process, and 2 GB for this one


def compile_model(model: Model, records: Records) -> None:
    """Leave the model's code in the cache."""
    load("backend").prepare(model.problem(records))


def _compile_plan() -> None:
    be.lifecycle_plan(be.FleetForecast(damage=1e9), be.Costs(1), 1, scenarios=20, progress=False)


def _has_room() -> bool:
    return loky.cpu_count() > 1 and psutil.virtual_memory().available > BYTES_NEEDED


@contextmanager
def compiling(fits: Iterable[tuple[Model, Records]], is_priced: bool = False) -> Iterator[None]:
    """Compile ahead for these (model, records) and any priced plan, unless such a set has been fitted with this cache
    before."""
    kinds = {model.label: (model, records) for model, records in fits if catalogue.is_shipped(type(model))}
    mark = f"a study of {sorted(kinds)}" + " and a priced plan" * is_priced
    is_wanted = len(kinds) > 2 and os.environ.get("BAYES_ENGINE_COMPILER") != "nutpie" and code_cache.usable()
    if not is_wanted or not _has_room() or code_cache.has(mark):
        yield
        return
    pool = loky.ProcessPoolExecutor(1, timeout=1, initializer=warnings.simplefilter, initargs=("ignore",))
    try:
        if is_priced:
            pool.submit(_compile_plan)
        for model, records in list(kinds.values())[:1:-1]:
            if not abilities.fits_units_alone(model):
                pool.submit(compile_model, model, records)
        yield
        code_cache.kept(mark, bool)
    finally:
        pool.shutdown(kill_workers=True)
