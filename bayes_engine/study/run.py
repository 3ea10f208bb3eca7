"""Running a study."""

from __future__ import annotations

import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_engine import catalogue, storage
from bayes_engine.checks.alternative_models import fit_alternatives
from bayes_engine.checks.review import Review, diagnose, with_decisions
from bayes_engine.common.display import Reportable, Result, title_of
from bayes_engine.common.errors import DataError
from bayes_engine.common.files import PathLike, as_path, locked, replace_together
from bayes_engine.common.progress import say
from bayes_engine.data.records import Records
from bayes_engine.decisions.base import Decision
from bayes_engine.decisions.calendar import Calendar
from bayes_engine.decisions.fleet_forecast import FleetForecast
from bayes_engine.decisions.lifecycle import LifecyclePlan, read_earlier
from bayes_engine.fleet import fitting
from bayes_engine.fleet.checking import check_before_fitting
from bayes_engine.inference.model import Fit, Model, versions
from bayes_engine.inference.parallel import ExecutorLike
from bayes_engine.inference.sampling import Sampling
from bayes_engine.life import Life
from bayes_engine.report.document import all_warnings, report
from bayes_engine.report.engines import EnginePlan, plan_of
from bayes_engine.study import export, fleets, precompile, sections, workbook
from bayes_engine.study.schema import LifeSpec, Study, by_name, read_study

UNFINISHED = ".unfinished"  # in the output folder: a run's fits, and its results until they are whole


@dataclass(frozen=True, eq=False, repr=False)
class StudyResults(Result):
    """The result of `run_study`.

    Attributes
    ----------
    folder : pathlib.Path
        The folder that the results were written to.
    reviews : dict of str to Review
        The review of each fit, by name. Each has the fit as its ``fit``.
    decisions : dict
        The result of each decision, by name.
    engines : EnginePlan
        One instruction for each engine.
    """

    folder: Path
    reviews: dict[str, Review]
    decisions: dict[str, Any]
    engines: EnginePlan | None = None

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
def _connected(address: str | None, executor: ExecutorLike) -> Iterator[ExecutorLike]:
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


def _saved(paths: list[Path], model: Model, wanted: str) -> Fit | None:
    """A saved fit of the same model, records and settings, made by the same versions.

    A user's own model is always fitted again: its code may have changed, which no saved setting would show.
    """
    if not catalogue.is_shipped(type(model)):
        return None
    for path in paths:
        with suppress(DataError):
            fit = storage.load(path)
            if not fit.failures and storage.fingerprint(fit.model, fit.data, fit.settings, fit.versions) == wanted:
                return fit
    return None


@dataclass(frozen=True)
class _Run:
    """The steps of one run of a `study`, whose file is in `folder`."""

    study: Study
    settings: Sampling
    folder: Path
    output: Path
    progress: bool

    @property
    def stage(self) -> Path:
        return self.output / UNFINISHED

    def read(self) -> dict[str, Any]:
        data = fleets.Data()
        for name, section in self.study.data.items():
            with sections.within(f"data.{name}"):
                data[name] = sections.records(section, self.folder)
        return data

    def models(self, data: Mapping[str, Any], own: Mapping[str, type[Model]]) -> dict[str, tuple[Model, Records]]:
        models = {}
        for name, section in self.study.fits.items():
            with sections.within(f"fits.{name}"):
                model = sections.model(section, own)
                models[name] = model, model.records(data[section["data"]])
        for fleet in self.forecast_fleets:
            with sections.within(f"data.{fleet}"):
                usual = fitting.models_for(data[fleet], {}, {})
                fleets.require_fits_by_type(fleet, data[fleet], self.study.fits)
            models = {fleets.name_of(fleet, part): pair for part, pair in usual.items()} | models
        return models

    @property
    def priced(self) -> list[str]:
        """The decisions that are priced plans."""
        return [name for name, section in self.study.decisions.items() if section["kind"] == "lifecycle_plan"]

    @property
    def forecast_fleets(self) -> list[str]:
        """The fleets that a decision takes as its life or its forecast."""

        named = [section.get(key) for section in self.study.decisions.values() for key in ("life", "forecast")]
        return [name for name in fleets.names_of(self.study.data) if name in named]

    def forecasts(
        self, data: Mapping[str, Any], reviews: Mapping[str, Review], executor: ExecutorLike
    ) -> dict[str, FleetForecast]:
        found = {}
        for fleet in self.forecast_fleets:
            own = {part: reviews[name] for name, part in fleets.parts_of(fleet, data[fleet]).items() if name in reviews}
            with sections.within(f"data.{fleet}"):
                forecast = fitting.forecast_of(data[fleet], own, executor)
            found[fleet] = forecast.accept_misfit() if self.study.accept_misfit else forecast
        return found

    def title_of_fit(self, name: str, model: Model, data: Mapping[str, Any]) -> str:
        parts = (pair for fleet in self.forecast_fleets for pair in fleets.parts_of(fleet, data[fleet]).items())
        usual = {own: part.title for own, part in parts}
        return self.study.fits.get(name, {}).get("title") or usual.get(name) or _heading(name, model)

    def fitted(self, name: str, model: Model, records: Records, executor: ExecutorLike) -> Fit:
        """The saved fit of this name if it still holds; else a new one, saved at once."""
        staged = self.stage / f"{name}.nc"
        wanted = storage.fingerprint(model, records, self.settings, versions())
        fit = _saved([staged, self.output / staged.name], model, wanted)
        doing = "Fitting" if fit is None else "Reusing the saved fit"
        say(f"{doing} {name}: {model.label} on {records.source.name}.", self.progress)
        if fit is None:
            fit = model.sample(records, self.settings, self.progress, executor)
            storage.save(fit, staged)
        return fit

    def reviewed(self, models: Mapping[str, tuple[Model, Records]], executor: ExecutorLike) -> dict[str, Review]:
        def review(name: str, model: Model, records: Records) -> Review:
            fit = replace(self.fitted(name, model, records, executor), is_misfit_accepted=False)
            say(f"Reviewing {name}.", self.progress)
            return diagnose(fit)

        reviews = {}
        with precompile.compiling(models.values(), bool(self.priced)):
            for name, (model, records) in models.items():
                with sections.within(f"fits.{name}"):
                    found = fitting.reviewed(model, records, partial(review, name), name not in self.study.fits)
                is_accepted = self.study.fits.get(name, {}).get("accept_misfit", self.study.accept_misfit)
                reviews[name] = replace(found, fit=found.fit.accept_misfit()) if is_accepted else found
        return reviews

    def decided(
        self, data: dict[str, Any], reviews: Mapping[str, Review], calendar: Calendar | None, executor: ExecutorLike
    ) -> dict[str, Reportable]:
        results: dict[str, Reportable] = {}
        fits = {name: review.flagged_fit() for name, review in reviews.items()}
        lives = _Lives(self.study.lives, fits, data, executor)
        lives.update(self.forecasts(data, reviews, executor))
        known = {"data": data, "fits": fits, "lives": lives, "decisions": results}
        supplied = {"seed": self.study.seed, "executor": executor, "progress": self.progress, "calendar": calendar}
        for name, section in self.study.decisions.items():
            say(f"Deciding {name}.", self.progress)
            with sections.within(f"decisions.{name}"):
                results[name] = sections.decision(section, self.folder, known, **supplied)
                workbook.require_room(results[name].to_frame())
        return results

    def with_sensitivity(
        self, name: str, review: Review, results: Mapping[str, Reportable], executor: ExecutorLike
    ) -> Review:
        fit = review.fit
        made = {key: one for key, one in results.items() if isinstance(one, Decision) and one.rests_on(fit.identity)}
        alternatives = None
        if made and self.study.fits.get(name, {}).get("other_forms"):
            say(f"Fitting alternative models to compare with {name}.", self.progress)
            alternatives = fit_alternatives(fit, True, executor, self.progress)
        for key, result in made.items():
            say(f"Checking whether {key} moves with the prior or the draws of {name}.", self.progress)
            review = with_decisions(review, {key.replace("_", " "): result}, alternatives)
        return review

    def write(
        self,
        data: Mapping[str, Any],
        fits: Mapping[str, Fit],
        reviews: Mapping[str, Review],
        results: Mapping[str, Reportable],
        calendar: Calendar | None,
    ) -> EnginePlan:
        study = self.study
        headed = [
            {
                (study.decisions[name].get("title") or _heading(name, one))
                if name in study.decisions
                else title_of(one): one
            }
            for name, one in results.items()
        ]
        engines = plan_of((pair for one in headed for pair in one.items()), reviews.values(), calendar)
        headed += [{title_of(data[name]): data[name]} for name in fleets.names_of(study.data)]
        headed += [{self.title_of_fit(name, one.fit.model, data): one} for name, one in reviews.items()]
        report(
            *headed,
            path=self.stage / "report.html",
            title=study.title,
            intro=study.intro,
            progress=self.progress,
            calendar=calendar,
        )
        export.write_json(self.stage / "results.json", study.title, reviews, results, engines.rows)
        workbook.write_workbook(self.stage / "tables.xlsx", reviews, results, engines.rows)
        for name, fit in fits.items():
            storage.save(fit, self.stage / f"{name}.nc")
        names = [*(f"{name}.nc" for name in fits), "tables.xlsx", "results.json", "report.html"]
        replace_together(names, self.stage, self.output)
        return engines

    @contextmanager
    def holding_the_folder(self) -> Iterator[None]:
        """Keep other runs out. A run that fails leaves only its fits, from which the next one resumes."""
        with locked(self.output):
            try:
                yield
            except BaseException:
                for path in self.stage.glob("*"):
                    if path.suffix != ".nc":
                        with suppress(OSError):
                            path.unlink()
                raise
            shutil.rmtree(self.stage, ignore_errors=True)


def run_study(
    path: PathLike,
    output: PathLike,
    *,
    scheduler: str | None = None,
    executor: ExecutorLike = None,
    progress: bool = True,
    models: Iterable[type[Model]] = (),
    previous: PathLike | None = None,
) -> StudyResults:
    r"""Run a study file: read its data, fit and review its models, make its decisions and write the results.

    Earlier results stay intact until the new ones are complete. A saved fit is reused if its data, its settings and the
    package versions are unchanged.

    Parameters
    ----------
    path : str or path
        The study file, in TOML. Paths inside it count from its folder.
    output : str or path
        The folder for ``report.html``, ``results.json``, ``tables.xlsx`` and a ``.nc`` file for each fit.
    scheduler : str, optional
        The address of a Dask scheduler, in place of any that the study file names.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Runs the independent tasks in parallel. By default they run in this process. The result is the same.
    progress : bool, default True
        Whether to show progress on standard error.
    models : iterable of type, optional
        Model classes of your own, which the study file may then name.
    previous : str or path, optional
        The ``results.json`` of an earlier run. The results then list what has moved in the study's priced plan, under
        the name "changes".

    Returns
    -------
    StudyResults
        The reviews and decisions.

    Raises
    ------
    DataError
        If the study file or its data are wrong. The file is checked in full before anything is fitted. Also if the
        results cannot be written, or another run is writing to the same folder.

    Examples
    --------
    >>> from pathlib import Path
    >>> be.simulate.lives(100, shape=2.5, scale=1000, oldest=1500).to_csv("lives.csv", index=False)
    >>> lines = [
    ...     'data.blades = {read = "lives", path = "lives.csv"}',
    ...     'fits.blades = {model = "Weibull", data = "blades"}',
    ...     'decisions.age = {kind = "replacement_interval", life = "blades", planned_cost = 1, failure_cost = 10}',
    ... ]
    >>> _ = Path("study.toml").write_text("\n".join(lines))
    >>> results = be.run_study("study.toml", "results")
    >>> results.ok, list(results.decisions)
    (True, ['age'])
    """
    path = as_path(path)
    own = by_name(models)
    study = read_study(path, own.values())
    return run_checked(study, path.parent, as_path(output), progress, scheduler, previous, executor, own)


def run_checked(
    study: Study,
    folder: Path,
    output: Path,
    progress: bool,
    scheduler: str | None,
    previous: PathLike | None,
    executor: ExecutorLike = None,
    own: Mapping[str, type[Model]] | None = None,
) -> StudyResults:
    """Do the work of `run_study` for a study whose paths count from `folder`."""
    run = _Run(study, Sampling(**study.sampling.model_dump(), seed=study.seed), folder, output, progress)
    if previous is not None and (len(run.priced) != 1 or "changes" in study.decisions):
        raise DataError(
            "An earlier plan is compared with a study's one priced plan, and no decision may be called changes."
        )
    earlier = None if previous is None else read_earlier(previous)
    data = run.read()
    for name in run.priced:
        with sections.within(f"decisions.{name}"):
            arguments = fleets.plan_arguments(section := study.decisions[name], folder)
            check_before_fitting(data[section["forecast"]], fleets.costs(section, folder), {**section, **arguments})
    with sections.within("calendar"):
        calendar = sections.calendar(study.calendar, data)
    to_fit = run.models(data, own or {})
    with run.holding_the_folder():
        with _connected(scheduler or study.scheduler, executor) as connected:
            reviews = run.reviewed(to_fit, connected)
            fits = {name: review.flagged_fit() for name, review in reviews.items()}
            results = run.decided(data, reviews, calendar, connected)
            reviews = {name: run.with_sensitivity(name, review, results, connected) for name, review in reviews.items()}
        if earlier is not None and isinstance(plan := results[run.priced[0]], LifecyclePlan):
            results["changes"] = plan.changes_since(earlier)
        return StudyResults(run.output, reviews, results, run.write(data, fits, reviews, results, calendar))


def _heading(name: str, thing: object) -> str:
    return f"{title_of(thing)}: {name.replace('_', ' ')}"


class _Lives(dict):
    """Lives by name, each made when it is first asked for. A fit's name stands for its plain life."""

    def __init__(
        self, specs: dict[str, LifeSpec], fits: dict[str, Fit], data: dict[str, Any], executor: ExecutorLike
    ) -> None:
        self.executor = executor
        self.specs = specs
        self.fits = fits
        self.data = data

    def __contains__(self, name: object) -> bool:
        return name in self.specs or name in self.fits

    def __missing__(self, name: str) -> Life:
        with sections.within(f"lives.{name}"):
            self[name] = (
                sections.life(self.specs[name], self.fits, self.data, self, self.executor)
                if name in self.specs
                else self.fits[name].life(executor=self.executor)
            )
        return self[name]
