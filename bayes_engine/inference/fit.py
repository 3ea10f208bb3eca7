"""`Fit`: a model, its data and its posterior."""

from __future__ import annotations

import hashlib
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from importlib import metadata
from typing import TYPE_CHECKING, Any, Generic

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_engine.data.records import NewData, RecordsT
from bayes_engine.display import Result, listing, sentences
from bayes_engine.errors import NotOffered
from bayes_engine.inference import groups, health
from bayes_engine.inference.estimates import Estimates, Learned
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import load
from bayes_engine.inference.provenance import traced
from bayes_engine.inference.sampling import Sampling
from bayes_engine.life import Life, UnitName
from bayes_engine.notes import Kind, Note, Notes, for_all, gathered
from bayes_engine.numerics import weighted

if TYPE_CHECKING:
    from bayes_engine.inference.model import Model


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


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result, Generic[RecordsT]):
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

    model: Model[RecordsT]
    data: RecordsT
    idata: xr.DataTree
    priors: dict[str, Prior]
    settings: Sampling
    health: dict[str, dict[str, float]]
    learned: Learned = field(default_factory=dict)
    notes: Notes = ()
    failures: dict[str, str] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=versions)

    @cached_property
    def estimates(self) -> Estimates[RecordsT]:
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

    def _all_notes(self) -> Notes:
        found: list[tuple[str | None, str]] = []
        for unit, statistics in self.health.items():
            if complaint := health.complaint(statistics):
                found.append((unit if self._units_are_alone else None, Note(complaint, Kind.SAMPLER)))
        for unit, why in self.failures.items():
            found += for_all(f"Unit {unit} could not be fitted and is left out: {why}", Kind.RECORDS)
        if source := getattr(self.data, "source", None):
            found += [(None, text) for text in source.warnings(self.model.columns_used(self.data))]
        return tuple((unit, Note.of(text).sourced(self.identity)) for unit, text in (*found, *self.notes))

    @property
    def warnings(self) -> tuple[Note, ...]:
        """What is wrong with this fit."""
        return gathered(self._all_notes())

    def life(self, data: NewData = None, **options: object) -> Life:
        """The life that this posterior implies: for the fitted units, or for other units, later readings or
        covariates."""
        life = self.model.life(self.estimates, data, **options)
        members = life.units or tuple(self.learned.get("units", [""])[:1])
        point = partial(self.model.point_life, self.data, data, **options)
        life = self._own(life, members, _Remake(point, Fit.life if data is None and not options else None))
        return traced(life, self.model, self.data, data)

    def new_life(self, **options: object) -> Life:
        """The life of a new unit of this fleet, from new, as replacement, module and spares decisions take it."""
        life = self.model.new_life(self.estimates, **options)
        plug_in = _Remake(
            partial(self.model.point_new_life, self.estimates, **options), None if options else Fit.new_life
        )
        about_fleet = tuple(pair for pair in self._all_notes() if pair[0] is None)
        life = replace(self._own(life, life.units or ("",), plug_in), notes=about_fleet + life.notes)
        return traced(life, self.model, self.data)

    def _own(self, life: Life, members: tuple[str, ...], plug_in: _Remake) -> Life:
        """A life of the model's, with this fit's warnings and a way back to it."""
        return replace(
            life,
            notes=self._notes_for(life),
            fit=self,
            members=members,
            families=tuple(f"{self.identity} {name if self._units_are_alone else ''}" for name in members),
            draws=np.arange(life.size) if life.draws is None else life.draws,
            plug_in=plug_in,
            time_unit=self.data.time_unit,
        )

    def _notes_for(self, life: Life) -> Notes:
        """This fit's warnings about the life's units, and then the life's own."""
        if life.units is None:
            return tuple((None, text) for _, text in dict.fromkeys(self._all_notes() + life.notes))
        own = tuple((unit, text) for unit, text in self._all_notes() if unit is None or unit in life.units)
        return tuple(dict.fromkeys(own + life.notes))

    def states(self, unit: UnitName | None = None, data: NewData = None) -> pd.DataFrame:
        """For models of readings: the path that the model sees behind one unit's readings."""
        return self.model.states(self.estimates, unit, data)

    def forecast(
        self, ahead: ArrayLike, unit: UnitName | None = None, data: NewData = None, **options: object
    ) -> pd.DataFrame:
        """For models of one signal: its predictive quantiles at times `ahead` of a unit's last reading."""
        return self.model.forecast(self.estimates, np.atleast_1d(np.asarray(ahead, float)), unit, data, **options)

    def outliers(self) -> pd.DataFrame:
        """For a trend or a margin: the wild readings, and whether each was set aside."""
        return self.model.outlier_table(self.estimates)

    def events(self) -> pd.DataFrame:
        """For a trend: the size of each known level shift. For a margin: each event's gain, with its interval."""
        return self.model.event_table(self.estimates)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The model's further tables by caption, as a report shows them."""
        return self.model.tables(self.estimates)

    def modes(self, data: NewData = None) -> pd.DataFrame:
        """For sensor paths: each engine's probability of each fault mode. For competing modes: each one's share of the
        hazard, at the ages in `data` or at some that span the records."""
        return self.model.mode_table(self.estimates, data)

    def without_each(self, age: float | None = None) -> pd.DataFrame:
        """For competing modes: what removing each would save by this age, or by the oldest in the records."""
        return self.model.savings_table(self.estimates, age)

    def ks(self) -> tuple[float, float]:
        """For repair times: the Kolmogorov-Smirnov statistic and p-value."""
        return self.model.ks(self.estimates)

    def with_log_likelihood(self, by_record: bool = False) -> Fit[RecordsT]:
        """This fit with a `log_likelihood` group. A row's value is for one unit; `constant_data` has the counts.

        With `by_record`, and in a fit that has a posterior predictive, there is a value for each of `observed_data`.
        """
        return groups.with_log_likelihood(self, by_record or "posterior_predictive" in self.idata.children)

    def with_predictive(self, draws: int | None = None, seed: int = 1) -> Fit[RecordsT]:
        """This fit with a `posterior_predictive` group: `observed_data` replicated for `draws` of each chain, or all.

        A life is replicated under its own censoring, and a reading given all the other readings.
        """
        return groups.with_predictive(self, draws, seed)

    def to_arviz(self) -> Any:
        """`idata` as the installed `arviz` wants it: ArviZ 1 and `arviz_stats` take the DataTree, ArviZ 0 does not."""
        return load("graph").for_arviz(self.idata)

    @property
    def summarised(self) -> list[str]:
        """The parameters that the model lists for a summary; all of them, if it lists none."""
        drawn = [str(name) for name in self.idata["posterior"].data_vars]
        return [name for name in self.model.summarised if name in drawn] or drawn

    def summary(self, names: list[str] | None = None) -> pd.DataFrame:
        """Mean, spread, 90% interval and diagnostics of each parameter."""
        posterior = self.idata["posterior"]
        return pd.concat([_summary(name, posterior[name]) for name in names or self.summarised])

    def to_frame(self) -> pd.DataFrame:
        return self.summary()

    def sentence(self) -> str:
        verdict = "passed" if self.ok else "FAILED"
        return sentences(
            f"{self.model.label} by NUTS, {self.estimates.size:,} draws; sampler diagnostics {verdict}.",
            f"Not fitted: {listing(self.failures)}." if self.failures else None,
            self.model.remark(self.estimates),
            self.data.sentence(),
        )


def _summary(name: str, variable: xr.DataArray) -> pd.DataFrame:
    """A row for each element of one variable."""
    from arviz_stats.base import array_stats

    values = np.moveaxis(variable.values.reshape(*variable.shape[:2], -1), -1, 0)
    elements = itertools.product(*(variable[dim].values for dim in variable.dims[2:]))
    labels = [f"{name}[{', '.join(map(str, element))}]" if element else name for element in elements]
    low, median, high = np.quantile(values, (0.05, 0.5, 0.95), axis=(1, 2))
    with np.errstate(all="ignore"):
        columns = {
            "mean": values.mean(axis=(1, 2)),
            "sd": values.std(axis=(1, 2), ddof=1),
            "5%": low,
            "median": median,
            "95%": high,
            "mcse_mean": array_stats.mcse(values),
            "ess_bulk": array_stats.ess(values, method="bulk"),
            "ess_tail": array_stats.ess(values, method="tail", prob=(0.05, 0.95)),
            "r_hat": weighted.r_hat(values),
        }
    return pd.DataFrame(columns, labels)


class _Remake:
    """A life's `plug_in`. It keeps the life from point estimates once that is made, and can be pickled."""

    def __init__(self, make: Callable[[], Life], from_other: Callable[[Fit], Life] | None) -> None:
        self.make = make
        self.from_other = from_other
        self.result: Life | None = None

    def __call__(self, other: Fit | None = None) -> Life:
        if other is None:
            self.result = self.result or self.make()
            return self.result
        if self.from_other is None:
            raise NotOffered("This life is for chosen modes or units, which another model does not tell apart.")
        return self.from_other(other)
