"""Running a study."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_engine import storage
from bayes_engine.checks.review import Review, diagnose, with_decisions
from bayes_engine.decisions.base import Decision
from bayes_engine.display import Result, say
from bayes_engine.errors import DataError
from bayes_engine.files import as_path, atomic, replace_together
from bayes_engine.inference.fit import Fit, versions
from bayes_engine.inference.sampling import Sampling
from bayes_engine.report import prose
from bayes_engine.report.document import all_warnings, report
from bayes_engine.study import ahead, export, sections
from bayes_engine.study.schema import read_study

UNFINISHED = (
    ".unfinished"  # in the output folder: the fits of a run that has not ended, and its results until they are whole
)


@dataclass(frozen=True, eq=False, repr=False)
class StudyResults(Result):
    """A study's `reviews` (each with its `fit`) and `decisions` by name, and the `folder` that they were written to."""

    folder: Path
    reviews: dict[str, Review]
    decisions: dict[str, Any]

    @property
    def ok(self) -> bool:
        """Whether every fit passed its review."""
        return all(review.ok for review in self.reviews.values())

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every warning about a fit or a decision."""
        things = [*(review.fit for review in self.reviews.values()), *self.decisions.values()]
        return tuple(dict.fromkeys(text for thing in things for text in all_warnings(thing, self.reviews.values())))

    def to_frame(self) -> pd.DataFrame:
        return pd.Series(
            {name: one.sentence() for name, one in self.decisions.items()}, name="recommendation", dtype=object
        ).to_frame()

    def sentence(self) -> str:
        return f"The report is {self.folder / 'report.html'}."


@contextmanager
def _connected(address: str | None, executor: Any) -> Iterator[Any]:
    if address is None or executor is not None:
        yield executor
        return
    try:
        from distributed import Client
    except ImportError:
        raise DataError('A scheduler needs Dask: install this package with its "dask" extra.') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot reach a Dask scheduler at {address}. Check the address, or leave it out.") from error
    with client:
        yield client


def _saved(paths: list[Path], wanted: str) -> Fit | None:
    """A saved fit of the same model, records and settings, made by the same versions."""
    for path in paths:
        with suppress(DataError):
            fit = storage.load(path)
            if not fit.failures and storage.fingerprint(fit.model, fit.data, fit.settings, fit.versions) == wanted:
                return fit
    return None


def _fitted(
    name: str, model: Any, records: Any, settings: Sampling, output: Path, progress: bool, executor: Any
) -> Fit:
    """The saved fit of this name if it still holds; else a new one, saved at once."""
    staged = output / UNFINISHED / f"{name}.nc"
    fit = _saved([staged, output / staged.name], storage.fingerprint(model, records, settings, versions()))
    doing = "Fitting" if fit is None else "Reusing the saved fit"
    say(f"{doing} {name}: {model.label} on {records.source.name}.", progress)
    if fit is None:
        fit = model.sample(records, settings, progress, executor)
        storage.save(fit, staged)
    return fit


def run_study(
    path: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    scheduler: str | None = None,
    executor: Any = None,
    progress: bool = True,
) -> StudyResults:
    """Run a study file, and write report.html, results.json, tables.xlsx and each fit into `output`.

    Earlier results stay whole until the new ones are. Saved fits are reused if their data and settings are unchanged.
    """
    path, output = as_path(path), as_path(output)
    study, stage = read_study(path), output / UNFINISHED
    settings, data, models = Sampling(**study.sampling.model_dump(), seed=study.seed), {}, {}
    for name, section in study.data.items():
        with sections.within(f"data.{name}"):
            data[name] = sections.records(section, path.parent)
    for name, section in study.fits.items():
        with sections.within(f"fits.{name}"):
            model = sections.model(section)
            models[name] = model, model.records(data[section["data"]])
    with atomic(stage / "writable"):  # so that a folder that cannot be written is refused before the work, not after
        pass
    reviews, results = {}, {}
    with _connected(scheduler or study.scheduler, executor) as executor:
        with ahead.compiling(models.values()):
            for name, (model, records) in models.items():
                with sections.within(f"fits.{name}"):
                    fit = _fitted(name, model, records, settings, output, progress, executor)
                    say(f"Reviewing {name}.", progress)
                    reviews[name] = diagnose(fit)
        fits = {name: review.flagged_fit() for name, review in reviews.items()}
        known = {"data": data, "fits": fits, "lives": _Lives(study.lives, fits, data)}
        for name, section in study.decisions.items():
            say(f"Deciding {name}.", progress)
            with sections.within(f"decisions.{name}"):
                results[name] = sections.decision(
                    section, path.parent, known, seed=study.seed, executor=executor, progress=progress
                )
    for name, review in reviews.items():
        for key, result in results.items():
            if isinstance(result, Decision) and any(life.source == review.fit.identity for life in result.lives()):
                say(f"Checking whether {key} moves with the prior or the draws of {name}.", progress)
                reviews[name] = with_decisions(reviews[name], {key.replace("_", " "): result})
    headed = [{study.decisions[name].get("title") or _heading(name, one): one} for name, one in results.items()]
    headed += [{study.fits[name].get("title") or _heading(name, one.fit.model): one} for name, one in reviews.items()]
    report(*headed, path=stage / "report.html", title=study.title, intro=study.intro, progress=progress)
    export.write_json(stage / "results.json", study.title, reviews, results)
    export.write_workbook(stage / "tables.xlsx", reviews, results)
    for name, fit in fits.items():
        storage.save(fit, stage / f"{name}.nc")
    replace_together([*(f"{name}.nc" for name in fits), "tables.xlsx", "results.json", "report.html"], stage, output)
    shutil.rmtree(stage, ignore_errors=True)
    return StudyResults(output, reviews, results)


def _heading(name: str, thing: Any) -> str:
    return f"{prose.TITLES.get(type(thing).__name__, type(thing).__name__)}: {name.replace('_', ' ')}"


class _Lives(dict):
    """Lives by name, each made when it is first asked for. A fit's name stands for its plain life."""

    def __init__(self, specs: dict[str, Any], fits: dict[str, Fit], data: dict[str, Any]) -> None:
        self.specs, self.fits, self.data = specs, fits, data

    def __missing__(self, name: str) -> Any:
        with sections.within(f"lives.{name}"):
            self[name] = (
                sections.life(self.specs[name], self.fits, self.data) if name in self.specs else self.fits[name].life()
            )
        return self[name]
