"""`check_model`: what every model must do, shipped or a user's own."""

from __future__ import annotations

import tempfile
import traceback
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from bayes_engine import storage
from bayes_engine.checks.review import diagnose
from bayes_engine.common.display import counted, listing, sentences
from bayes_engine.common.errors import DataError, NotOffered
from bayes_engine.data.lives import Lives
from bayes_engine.data.records import Records, RecordsLike
from bayes_engine.inference import generating
from bayes_engine.inference.check import FAIL, PASS, SKIP, Check, Checklist
from bayes_engine.inference.model import Fit, Model
from bayes_engine.inference.sampling import Sampling
from bayes_engine.models.lifetime.average import ModelAverage
from bayes_engine.numerics.arrays import Array
from bayes_engine.report.plot import plot
from bayes_engine.study.run import run_study
from bayes_engine.study.writing import settings_as_toml, write_study

UNIT_FACTOR = 24.0  # the change of unit, as from days to hours
QUANTILES = (0.1, 0.5, 0.9)


@dataclass(frozen=True, eq=False, repr=False)
class Contract(Checklist):
    """The result of `check_model`.

    `to_frame` has a row for each step, with its ``verdict``, the ``evidence`` for it and a ``remedy``.

    Attributes
    ----------
    label : str
        The model's name.
    checks : tuple of Check
        The outcome of each step. A skipped step is something optional that the model lacks.
    """

    label: str
    checks: tuple[Check, ...]

    def sentence(self) -> str:
        if failed := self.names(FAIL):
            return f"{self.label} breaks the contract: {listing(failed, 10)}."
        return f"{self.label} keeps the contract."

    def __repr__(self) -> str:
        lines = [f"{check.verdict.upper():4}  {check.name}: {check.evidence}" for check in self.checks]
        return "\n".join([self.sentence(), *lines])


class StepFailed(Exception):
    """A step ran, and its result is wrong."""


@dataclass(frozen=True)
class _Steps:
    """The steps of the contract. Each returns what it saw, or raises; its docstring is the remedy."""

    model: Model
    records: Records
    settings: Sampling
    folder: Path

    @cached_property
    def fitted(self) -> Fit:
        return self.model.sample(self.records, self.settings)

    def build(self) -> str:
        """`problem` must declare a graph whose density is finite at its starting values."""
        models = self.model.models if isinstance(self.model, ModelAverage) else [self.model]
        for built in (each := [model.build(self.records) for model in models]):
            terms = built.compile_logp(sum=False, mode="FAST_COMPILE")(built.initial_point())  # it adds 32 at most
            if not all(np.isfinite(term).all() for term in terms):
                raise StepFailed("The log density is not finite at the start.")
        return " ".join(f"A PyMC model with {counted(len(built.free_RVs), 'free variable')}." for built in each)

    def fit(self) -> str:
        """Choose coordinates and starting values in which NUTS mixes."""
        if not self.fitted.ok:
            raise StepFailed(sentences(*self.fitted.warnings))
        return "The sampler passed its diagnostics."

    def life(self) -> str:
        """`life` must give a distribution of times for each draw."""
        for name, life in self.fitted.life().items():
            times = life.predictive.ppf(QUANTILES)
            if np.isnan(times).any() or (times < 0).any() or (times[1:] < times[:-1]).any():
                raise StepFailed(f"The quantiles of life {name} are {times}.")
        return "Its quantiles are times, and in order."

    def simulate(self) -> str:
        """`simulate` must give records that the model reads, and that depend on `rng` alone."""
        truth = self.fitted.estimates.take([0])
        first, again, other = (
            self.model.records(generating.simulate(self.model, truth, np.random.default_rng(seed))).to_frame()
            for seed in (1, 1, 2)
        )
        if not first.equals(again) or first.equals(other):
            raise StepFailed("One seed must give the same records, and another seed others.")
        return f"{len(first):,} rows, the same for the same seed."

    def review(self) -> str:
        """See `diagnose(fit)`. The records must suit the model."""
        review = diagnose(self.fitted)
        if not review.ok:
            raise StepFailed(review.sentence())
        return review.sentence()

    def plot(self) -> str:
        """Give the model what the default plot needs, or register its own with `report.fit_plots.fit_figure`."""
        plot(self.fitted).png(dpi=40)
        return "The fit has a plot."

    def save_and_load(self) -> str:
        """Keep settings in dataclass fields, and only plain values and arrays in `learned`."""
        loaded = storage.load(storage.save(self.fitted, self.folder / "saved.nc"), type(self.model))
        if storage.fingerprint(loaded.model, loaded.data) != storage.fingerprint(self.model, self.records):
            raise StepFailed("The model or its records come back changed.")
        if not np.array_equal(_quantiles(loaded), _quantiles(self.fitted)):
            raise StepFailed("The loaded fit gives another life.")
        return "The loaded fit gives the same life."

    def change_of_unit(self) -> str:
        """Scale default priors to the data, and rescale any setting that is a time in `in_other_unit`."""
        if self.model.priors:
            raise NotOffered("Given priors are in the records' own unit.")
        other = self.model.in_other_unit(UNIT_FACTOR).sample(_in_other_unit(self.records, UNIT_FACTOR), self.settings)
        shares = []
        for (_, life), times in zip(self.fitted.life().items(), _quantiles(other) / UNIT_FACTOR):
            # Compared as shares, the Monte Carlo error has a bound. A life may have lumps, as at zero.
            least, most = life.predictive.cdf(times * (1 - 1e-3) - 1e-9), life.predictive.cdf(times * (1 + 1e-3))
            shares.append(np.maximum(least - QUANTILES, QUANTILES - np.where(np.isfinite(times), most, 1)))
        gap = max(float(np.max(shares)), 0.0)
        evidence = f"With times {UNIT_FACTOR:g} times as large, the life's distribution moves by {gap:.3f}."
        if not gap < 4 / np.sqrt(self.fitted.estimates.size):  # four standard errors, if half the draws are effective
            raise StepFailed(evidence)
        return evidence

    def study_file(self) -> str:
        """Give each setting a type that TOML can hold."""
        path = write_study(self.model, self.records, self.folder)
        review = run_study(path, self.folder, models=[type(self.model)], progress=False).reviews["fit"]
        if settings_as_toml(review.fit.model) != settings_as_toml(self.model):
            raise StepFailed(f"The study file gives {review.fit.model!r}.")
        return "A study fits it, and writes its report."


STEPS = ("build", "fit", "life", "simulate", "review", "plot", "save and load", "change of unit", "study file")
OPTIONAL = ("simulate", "change of unit", "study file")


def _quantiles(fit: Fit) -> Array:
    return np.array([life.predictive.ppf(QUANTILES) for _, life in fit.life().items()])


def _in_other_unit(records: Records, factor: float) -> Records:
    if isinstance(records, Lives):
        return replace(
            records, lower=records.lower * factor, upper=records.upper * factor, entry=records.entry * factor
        )
    frame = records.frame.assign(time=records.frame["time"] * factor)
    return replace(records.with_events(lambda _, times: [time * factor for time in times]), frame=frame, started={})


def _checked(name: str, step: Callable[[], str]) -> Check:
    remedy = step.__doc__ or ""
    try:
        return Check(name, PASS, step(), remedy)
    except NotOffered as error:
        return Check(name, SKIP if name in OPTIONAL else FAIL, str(error), remedy)
    except StepFailed as error:
        return Check(name, FAIL, str(error), remedy)
    except Exception as error:  # the model's own code may raise anything
        place = traceback.extract_tb(error.__traceback__)[-1]
        return Check(name, FAIL, f"{error!r}, in {place.name} at {Path(place.filename).name}:{place.lineno}.", remedy)


def check_model(
    model: Model | type[Model], data: RecordsLike | None = None, *, draws: int = 1000, seed: int = 1
) -> Contract:
    """Check that a model of your own works with the rest of the package.

    The model is built, fitted, simulated, reviewed, plotted, saved and loaded, refitted in another unit of time, and
    run from a study file. This does not show that its likelihood is right, which is the job of `calibrate`.

    Parameters
    ----------
    model : Model or type
        The model. A class is used with its defaults, or with its ``example()`` if there is no `data`.
    data : Lives, Readings, DataFrame or path, optional
        Records that suit the model.
    draws : int, default 1000
        The number of draws in each chain.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result on the same machine.

    Returns
    -------
    Contract
        The outcome of each step. Its ``ok`` is true if none failed.

    Examples
    --------
    >>> be.check_model(be.Weibull(), be.simulate.lives(80, shape=3, scale=9000, oldest=12000)).sentence()
    'Weibull keeps the contract.'
    """
    if isinstance(model, type) and issubclass(model, Model):
        model, data = model.example() if data is None else (model(), data)
    if not isinstance(model, Model) or data is None:
        raise DataError("check_model needs a model and its records, or a model's class that has an example().")
    with tempfile.TemporaryDirectory() as folder:
        steps = _Steps(model, model.records(data), Sampling(draws=draws, seed=seed), Path(folder))
        checks = []
        for name in STEPS:
            checks.append(_checked(name, getattr(steps, name.replace(" ", "_"))))
            if name == "fit" and "fitted" not in vars(steps):  # every later step needs the draws
                break
    return Contract(model.label, tuple(checks))
