"""`Fit`: a model, its data and its posterior."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_engine.display import Result, listing
from bayes_engine.errors import MAX_CELLS, DataError, FitWarning, within_limit
from bayes_engine.inference import health
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import load
from bayes_engine.inference.sampling import Sampling
from bayes_engine.life import Life
from bayes_engine.numerics.weighted import Array


@cache
def versions() -> dict[str, str]:
    """The versions of what a fit depends on."""
    names = ("bayes-engine", "pymc", "pytensor", "nutpie", "arviz-stats", "numba", "numpy", "scipy")
    found = {}
    for name in names:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "not installed"
    return found


@dataclass(frozen=True, eq=False)
class Estimates:
    """Values of a model's parameters, each as (sample, ...), with what is needed to interpret them."""

    values: Mapping[str, Array]
    data: Any
    priors: Mapping[str, Prior]
    learned: Mapping[str, Any]

    def __getitem__(self, name: str) -> Array:
        return self.values[name]

    @property
    def size(self) -> int:
        """The number of samples."""
        return len(next(iter(self.values.values())))

    def take(self, samples: Any) -> Estimates:
        """Some of the samples."""
        return replace(self, values={name: value[samples] for name, value in self.values.items()})


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """The result of `model.fit`.

    Attributes
    ----------
    idata : the draws, as a DataTree that ArviZ 1 and `arviz_stats` take as it is; see also `to_arviz`.
    priors : the priors that were used, with defaults filled in.
    learned : what was taken from the data before sampling, such as the covariates' transform.
    health : the sampler's diagnostics: under "all", or by unit where units were fitted alone.
    notes : pairs of a unit (None for all) and a warning about the data or the model.
    failures : units that could not be fitted, each with the reason.
    """

    model: Any
    data: Any
    idata: xr.DataTree
    priors: dict[str, Prior]
    settings: Sampling
    health: dict[str, dict[str, float]]
    learned: dict[str, Any] = field(default_factory=dict)
    notes: tuple[tuple[str | None, str], ...] = ()
    failures: dict[str, str] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=versions)

    @cached_property
    def estimates(self) -> Estimates:
        """The draws as plain arrays, chain after chain."""
        posterior = self.idata["posterior"].data_vars
        values = {str(name): v.values.reshape(-1, *v.shape[2:]) for name, v in posterior.items()}
        return Estimates(values, self.data, self.priors, self.learned)

    @cached_property
    def identity(self) -> str:
        """A hash of the draws, by which a Life knows the fit that it came from."""
        values = self.estimates.values
        return hashlib.sha256(b"".join(values[name].tobytes() for name in sorted(values))).hexdigest()[:16]

    @property
    def data_hash(self) -> str:
        """SHA-256 of the records as they were read, whatever file format they came in."""
        return hashlib.sha256(self.data.to_frame().to_csv(index=False, lineterminator="\n").encode()).hexdigest()

    @property
    def ok(self) -> bool:
        """Whether every unit was fitted and the sampler passed its diagnostics. `diagnose` goes further."""
        return not self.failures and not any(health.broken(found) for found in self.health.values())

    @property
    def _units_are_alone(self) -> bool:
        return self.model.fits_units_alone and not self.learned.get("adopted")

    def _all_notes(self) -> tuple[tuple[str | None, str], ...]:
        alone = self._units_are_alone
        found = [(unit if alone else None, health.complaint(values)) for unit, values in self.health.items()]
        found += [
            (None, f"Unit {unit} could not be fitted and is left out: {why}") for unit, why in self.failures.items()
        ]
        if source := getattr(self.data, "source", None):
            found += [(None, text) for text in source.warnings(self.model.used_columns)]
        return (*((unit, text) for unit, text in found if text), *self.notes)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What is wrong with this fit."""
        return Life((), np.zeros((1, 0)), None, notes=self._all_notes()).warnings

    def life(self, data: Any = None, **options: Any) -> Life:
        """The life that this posterior implies: for the fitted units, or for other units, later readings or
        covariates."""
        life = self.model.life(self.estimates, data, **options)
        notes = tuple((who, text) for who, text in self._all_notes() if who is None or who in (life.units or (who,)))
        notes = tuple((who if life.units else None, text) for who, text in dict.fromkeys(notes + life.notes))
        draws = np.arange(life.size) if life.draws is None else life.draws
        plug_in = _Once(partial(self.model.point_life, self.data, data, **options))
        members = life.units or tuple(self.learned.get("units", [""])[:1])
        families = tuple(f"{self.identity} {name if self._units_are_alone else ''}" for name in life.units or members)
        return replace(
            life,
            notes=notes,
            fit=self,
            members=members,
            families=families,
            draws=draws,
            plug_in=plug_in,
            time_unit=self.data.time_unit,
        )

    def states(self, unit: Any = None, data: Any = None) -> pd.DataFrame:
        """For models of readings: the path that the model sees behind one unit's readings."""
        return self._offer("states")(self.estimates, unit, data)

    def forecast(self, ahead: Any, unit: Any = None, data: Any = None) -> pd.DataFrame:
        """For a trend or a wear curve: the signal's predictive quantiles at times `ahead` of a unit's last reading."""
        return self._offer("forecast")(self.estimates, np.atleast_1d(np.asarray(ahead, float)), unit, data)

    def outliers(self) -> pd.DataFrame:
        """For a trend: the wild readings, and whether each was set aside."""
        return self._offer("outlier_table")(self.estimates)

    def events(self) -> pd.DataFrame:
        """For a trend: the estimated size of each known level shift."""
        return self._offer("event_table")(self.estimates)

    def modes(self, data: Any = None) -> pd.DataFrame:
        """For sensor paths: each engine's probability of each fault mode."""
        return self._offer("mode_table")(self.estimates, data)

    def ks(self) -> Any:
        """For repair times: the Kolmogorov-Smirnov statistic and p-value."""
        return self._offer("ks")(self.estimates)

    def _offer(self, method: str) -> Any:
        if not hasattr(self.model, method):
            raise DataError(f"A {type(self.model).__name__} fit has no {method.replace('_', ' ')}.")
        return getattr(self.model, method)

    def with_log_likelihood(self) -> Fit:
        """This fit with a `log_likelihood` group. A row's value is for one unit; `constant_data` has the counts."""
        samples = self.estimates.size
        rows = self.model.log_likelihood(self.estimates.take([0]))[0].shape[1]
        within_limit("pointwise values", samples * rows, MAX_CELLS, "Use loo(fit), which works in parts.")
        values, counts = self.model.log_likelihood(self.estimates)
        if (counts != 1).any():
            text = "Some rows stand for several units, and ArviZ's loo would count each once. Use bayes_engine.loo."
            warnings.warn(text, FitWarning, stacklevel=2)
        posterior = self.idata["posterior"]
        coords = {"chain": posterior["chain"].values, "draw": posterior["draw"].values, "row": np.arange(rows)}
        tree = self.idata.copy()
        shaped = values.reshape(len(coords["chain"]), -1, rows)
        tree["log_likelihood"] = xr.Dataset({"records": (("chain", "draw", "row"), shaped)}, coords)
        tree["constant_data"] = xr.Dataset({"count": ("row", counts)}, {"row": coords["row"]})
        return replace(self, idata=tree)

    def to_arviz(self) -> Any:
        """`idata` as the installed `arviz` wants it: ArviZ 1 and `arviz_stats` take the DataTree, ArviZ 0 does not."""
        return load("graph").for_arviz(self.idata)

    def summary(self, names: list[str] | None = None) -> pd.DataFrame:
        """Mean, spread, 90% interval and diagnostics of each parameter."""
        from arviz_stats.base import array_stats

        posterior, frames = self.idata["posterior"], []
        for name in names or [n for n in self.model.shown if n in posterior]:
            variable = posterior[name]
            values = np.moveaxis(variable.values.reshape(*variable.shape[:2], -1), -1, 0)
            keys = pd.MultiIndex.from_product([[name], *(variable[dim].values for dim in variable.dims[2:])])
            labels = [name + (f"[{', '.join(map(str, key[1:]))}]" if key[1:] else "") for key in keys]
            low, median, high = np.quantile(values, (0.05, 0.5, 0.95), axis=(1, 2))
            with np.errstate(all="ignore"):
                columns = {"mean": values.mean(axis=(1, 2)), "sd": values.std(axis=(1, 2), ddof=1)}
                columns |= {"5%": low, "median": median, "95%": high, "mcse_mean": array_stats.mcse(values)}
                columns["ess_bulk"] = array_stats.ess(values, method="bulk")
                columns["ess_tail"] = array_stats.ess(values, method="tail", prob=(0.05, 0.95))
                columns["r_hat"] = health.r_hat(values)
            frames.append(pd.DataFrame(columns, labels))
        return pd.concat(frames)

    def to_frame(self) -> pd.DataFrame:
        return self.summary()

    def sentence(self) -> str:
        verdict = "passed" if self.ok else "FAILED"
        lost = f" Not fitted: {listing(self.failures)}." if self.failures else ""
        head = f"{self.model.label} by NUTS, {self.estimates.size:,} draws; sampler diagnostics {verdict}."
        return " ".join(filter(None, [head + lost, self.model.remark(self.estimates), self.data.sentence()]))


class _Once:
    """A function of no arguments that keeps its result, and can still be pickled."""

    def __init__(self, make: Any) -> None:
        self.make, self.result = make, None

    def __call__(self) -> Any:
        self.result = self.result or self.make()
        return self.result
