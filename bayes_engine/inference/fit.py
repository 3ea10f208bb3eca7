"""`Fit`: a model, its data and its posterior."""

from __future__ import annotations

import hashlib
import itertools
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from importlib import metadata
from operator import methodcaller
from typing import TYPE_CHECKING, Any, Generic, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_engine.common.display import Result, listing, sentences
from bayes_engine.common.errors import FitWarning, NotOffered
from bayes_engine.common.notes import Kind, Note, Notes, for_all, grouped_by_text, rejections
from bayes_engine.data.records import NewData, RecordsT
from bayes_engine.inference import arviz_groups
from bayes_engine.inference.diagnostics import are_stuck, failed_rules, failure_warning
from bayes_engine.inference.estimates import Estimates, Learned
from bayes_engine.inference.parallel import ExecutorLike, run_all
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import load
from bayes_engine.inference.provenance import with_provenance
from bayes_engine.inference.sampling import Sampling
from bayes_engine.life import Life, UnitName
from bayes_engine.numerics import weighted
from bayes_engine.numerics.distributions import Table, Tabulated

if TYPE_CHECKING:
    from bayes_engine.inference.model import Model


# The methods of a fit that only some models offer, each with the model's method that does the work.
OPTIONAL_METHODS = {
    "new_life": "new_life",
    "states": "states",
    "forecast": "forecast",
    "outliers": "outlier_table",
    "events": "event_table",
    "modes": "mode_table",
    "without_each": "savings_table",
    "ks": "ks",
    "with_log_likelihood": "log_likelihood",
}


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
    """A model, the records that it was fitted to, and the posterior draws.

    Get one from ``model.fit(records)``, ``model.adopt`` or `load`. Its `life` feeds the decisions, and `diagnose`
    reviews it. Some methods apply only to some models, and tab completion lists those that this fit's model offers.

    Attributes
    ----------
    model : Model
        The model.
    data : Lives or Readings
        The records.
    idata : xarray.DataTree
        The draws and ArviZ's other groups. ArviZ 1 and ``arviz_stats`` take it as it is; see also `to_arviz`.
    priors : dict of str to Prior
        The priors that were used, with the defaults filled in.
    settings : Sampling
        The sampler's settings.
    diagnostics : dict
        The sampler's worst R-hat, ESS and other diagnostics: under "all", or by unit if units were fitted alone.
        ``lengthened`` is there if the chains were run that many times as long, and then thinned. ``surrogate_error`` is
        there if the sampler used a summary of the records. It is about the largest shift that this can give any
        posterior mean, in posterior sds.
    learned : dict
        What the model took from the records before sampling, such as the scaling of the covariates.
    notes : tuple of (str or None, Note)
        The model's warnings, each with the unit that it concerns. `warnings` adds those of the reader and the sampler.
    failures : dict of str to str
        The units that could not be fitted, each with the reason.
    versions : dict of str to str
        The versions of the libraries that made the fit.
    is_misfit_accepted : bool
        Whether this fit comes from `accept_misfit`.
    """

    model: Model[RecordsT]
    data: RecordsT
    idata: xr.DataTree
    priors: dict[str, Prior]
    settings: Sampling
    diagnostics: dict[str, dict[str, float]]
    learned: Learned = field(default_factory=dict)
    notes: Notes = ()
    failures: dict[str, str] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=versions)
    is_misfit_accepted: bool = False

    @cached_property
    def estimates(self) -> Estimates[RecordsT]:
        """The draws as plain arrays, chain after chain."""
        posterior = self.idata["posterior"].data_vars
        values = {str(name): v.values.reshape(-1, *v.shape[2:]) for name, v in posterior.items()}
        groups = {name: node.to_dataset() for name, node in self.idata.children.items()}
        return Estimates(values, self.data, self.priors, self.learned, groups)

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
    def observed_ages(self) -> tuple[float, float] | None:
        """For life data, the age by which a failure was first seen and the oldest age in the records."""
        return self.model.ages_seen(self.data)

    def __dir__(self) -> Iterable[str]:
        """List only the methods that this fit's model offers."""
        lacking = {method for method, hook in OPTIONAL_METHODS.items() if not self.model.offers(hook)}
        return set(super().__dir__()) - lacking

    @property
    def ok(self) -> bool:
        """Whether every unit was fitted and the sampler passed its diagnostics. `diagnose` goes further."""
        return not self.failures and not any(failed_rules(found) for found in self.diagnostics.values())

    @property
    def _units_are_alone(self) -> bool:
        return self.model.fits_units_alone and not self.learned.get("adopted")

    def _all_notes(self) -> Notes:
        found: list[tuple[str | None, str]] = []
        for unit, statistics in self.diagnostics.items():
            if text := failure_warning(statistics):
                note = Note(text, Kind.SAMPLER, rejects=are_stuck(statistics))
                found.append((unit if self._units_are_alone else None, note))
        for unit, why in self.failures.items():
            found += for_all(f"Unit {unit} could not be fitted and is left out: {why}", Kind.RECORDS)
        if source := getattr(self.data, "source", None):
            found += [(None, text) for text in source.warnings(self.model.columns_used(self.data))]
        return tuple((unit, Note.of(text).sourced(self.identity)) for unit, text in (*found, *self.notes))

    @property
    def warnings(self) -> tuple[Note, ...]:
        """The warnings of the reader, the sampler and the model."""
        return grouped_by_text(self._all_notes())

    @property
    def is_rejected(self) -> bool:
        """Whether decisions are refused, because of a misfit that is clear and large, or an R-hat above 1.1."""
        return not self.is_misfit_accepted and bool(rejections(self._all_notes()))

    def accept_misfit(self) -> Fit[RecordsT]:
        """Allow decisions from this fit, although its checks reject it.

        A fit is rejected if the records contradict its model clearly and by much, or if its R-hat is above 1.1. It can
        still be printed, plotted, reviewed and backtested. Accept it only if you know that the fault does not bear on
        your decision.

        Returns
        -------
        Fit
            A copy of this fit. Its warnings stay, and each decision lists the acceptance among its assumptions.
        """
        return replace(self, is_misfit_accepted=True)

    def life(self, data: NewData = None, *, executor: ExecutorLike = None, **options: object) -> Life:
        """Compute the life distribution that this posterior implies.

        A model of life data gives a lifetime from new. A model of readings gives each unit's remaining useful life from
        its last reading.

        Parameters
        ----------
        data : Lives, Readings, DataFrame or path, optional
            Other records to predict for, such as later readings, other engines or new covariate values. By default, the
            fitted records.
        executor : concurrent.futures.Executor or distributed.Client, optional
            Shares out the units' forecasts, for `EngineMargin` and `LinearTrend`, which simulate them. The result is
            the same without it.
        **options
            Options of the model, which its own ``life`` method describes. For `EngineMargin`, ``washes=`` gives the
            future washes, as an interval, a list of times, or None for no more. For `CompetingModes`, ``mode=`` keeps
            one failure mode and ``without=`` eliminates one.

        Returns
        -------
        Life
            The life in each posterior draw, with the fit's warnings.
        """
        life = self.model.life(self.estimates, data, **options)
        life = life if executor is None else _tabulated(life, executor)
        members = life.units or tuple(self.learned.get("units", [""])[:1])
        point = life.plug_in or partial(self.model.point_life, self.data, data, **options)
        life = self._own(life, members, _Remake(point, Fit.life if data is None and not options else None))
        return self._as_accepted(with_provenance(life, self.model, self.data, data))

    def new_life(self, **options: object) -> Life:
        """Compute the lifetime of a new unit of this fleet, as decisions on replacement and spares need it.

        Parameters
        ----------
        **options
            Options of the model. For `EngineMargin`, ``washes=`` is as in `life`, ``workscope=`` names the restoration
            or is "new" for a first run, and ``group=`` names the engine's group.

        Returns
        -------
        Life
            The life from new. It includes the variation between units.

        Raises
        ------
        DataError
            If the model has no fleet level from which to draw a new unit.
        """
        life = self.model.new_life(self.estimates, **options)
        plug_in = _Remake(
            life.plug_in or partial(self.model.point_new_life, self.estimates, **options),
            None if options else Fit.new_life,
        )
        about_fleet = tuple(pair for pair in self._all_notes() if pair[0] is None)
        life = replace(self._own(life, life.units or ("",), plug_in), notes=about_fleet + life.notes)
        return self._as_accepted(with_provenance(life, self.model, self.data))

    def _as_accepted(self, life: Life) -> Life:
        return life.accept_misfit() if self.is_misfit_accepted else life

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
        """Estimate the noise-free path behind one unit's readings, for a model of readings.

        Parameters
        ----------
        unit : str or int, optional
            The name of the engine or other unit. It may be left out if there is only one.
        data : Lives, Readings, DataFrame or path, optional
            Other records to predict for, such as later readings, other engines or new covariate values. By default, the
            fitted records.

        Returns
        -------
        pandas.DataFrame
            A row for each time. Values are on the signal's own scale, and not distances from the threshold. The columns
            depend on the model:

            - `EngineMargin` gives the ``reading``, that reading ``corrected`` to the reference condition, and the
              noise-free ``level`` with its ``level_sd``. The level is the sum of the ``permanent`` part, the
              ``fouling``, which is negative for a falling signal, and the ``break_in``. These and the ``transient``
              are smoothed, so they use all the readings. It also gives whether the reading was ``set_aside``, and if
              it was not, its standardised one-step ``residual``.
            - `LinearTrend` gives the ``reading``, the ``filtered_level`` and ``filtered_slope`` from the readings so
              far, the ``smoothed_level`` and ``smoothed_slope`` from all readings, the sd of each, and the standardised
              one-step ``residual``.
            - `WearCurve` and `FleetCurve` give the ``reading``, and quantiles of the signal without its noise.
            - `SensorPaths` gives quantiles of the engine's health, which is 1 when new and 0 at failure, and the
              ``reading`` on that scale.
        """
        return self.model.states(self.estimates, unit, data)

    def forecast(
        self, ahead: ArrayLike, unit: UnitName | None = None, data: NewData = None, **options: object
    ) -> pd.DataFrame:
        """Forecast one unit's signal, for a model of one signal.

        Parameters
        ----------
        ahead : float or array_like
            The times after the unit's last reading.
        unit : str or int, optional
            The name of the engine or other unit. It may be left out if there is only one.
        data : Lives, Readings, DataFrame or path, optional
            Other records to predict for, such as later readings, other engines or new covariate values. By default, the
            fitted records.
        **options
            Options of the model. For `EngineMargin`, ``washes=`` gives the future washes as in `life`, and
            ``as_read=True`` forecasts a corrected reading, with its transient and observation noise.

        Returns
        -------
        pandas.DataFrame
            A row for each time, on the readings' own clock. The columns ``5%``, ``25%``, ``median``, ``75%`` and
            ``95%`` are predictive quantiles of the signal, on its own scale, without its transient and observation
            noise.
        """
        return self.model.forecast(self.estimates, np.atleast_1d(np.asarray(ahead, float)), unit, data, **options)

    def outliers(self) -> pd.DataFrame:
        """List the outliers among the readings, for `LinearTrend` and `EngineMargin`.

        Returns
        -------
        pandas.DataFrame
            A row for each outlier, with its ``unit``, ``time`` and ``value``, and whether it was ``set_aside`` from the
            fit. `LinearTrend` adds its standardised leave-one-out ``residual``. `EngineMargin` adds its ``error``,
            which is the corrected reading less the estimated level.
        """
        return self.model.outlier_table(self.estimates)

    def events(self) -> pd.DataFrame:
        """Estimate the effect of each wash or other event, for `LinearTrend` and `EngineMargin`.

        Returns
        -------
        pandas.DataFrame
            A row for each event, with its ``unit`` and ``time``. `LinearTrend` gives the posterior mean ``size`` of the
            level shift, and its ``sd``. `EngineMargin` gives the kind of ``event``, which is "wash", "visit", "change
            of group" or "unrecorded step", and the posterior mean ``gain`` in margin with its ``sd``, ``5%`` and
            ``95%`` points.
        """
        return self.model.event_table(self.estimates)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the model's further tables, as a report shows them.

        Returns
        -------
        dict of str to pandas.DataFrame
            The tables, by caption. They depend on the model:

            - `EngineMargin` gives "Each engine now", with the ``margin`` left to the threshold, the ``wear rate`` and
              ``fouling rate`` as margin lost in a unit of time, and the ``break-in left``, which is the part of the
              margin that is still to decay. "Gains in margin" is the table of `events`, and "Outliers" that of
              `outliers`. "Flight conditions" has the change in the signal for one unit more of each setting, and the
              ``reference`` value to which readings are corrected. "Margin at the start of a run" has a row for each
              workscope and group: the number of ``runs`` seen, quantiles of their mean starting distance to the
              threshold with its break-in, that margin's ``share of new``, and the mean ``wear rate``.
            - `LinearTrend` gives "Outliers" and "Level shifts", which are the tables of `outliers` and `events`.
            - `CompetingModes` gives the tables of `modes` and `without_each`.
            - `FleetCurve` gives "Weight given to the readings": the power to which a forecast raises their likelihood,
              and the share of units for which they are uninformative.
        """
        return self.model.tables(self.estimates)

    def modes(self, data: NewData = None) -> pd.DataFrame:
        """Tabulate the failure modes, for `CompetingModes` and `SensorPaths`.

        Parameters
        ----------
        data : array_like or Readings, optional
            For `CompetingModes`, the ages, which by default span the records. For `SensorPaths`, the engines' readings,
            which by default are the fitted ones.

        Returns
        -------
        pandas.DataFrame
            A column for each mode. For `CompetingModes` it holds the mode's share of the hazard at each age, ``drives``
            names the largest, and ``chance`` is the posterior probability that it is the largest. For `SensorPaths` it
            holds each engine's probability of that mode.
        """
        return self.model.mode_table(self.estimates, data)

    def without_each(self, age: float | None = None) -> pd.DataFrame:
        """Estimate what eliminating each failure mode would save, for `CompetingModes`.

        Parameters
        ----------
        age : float, optional
            The age by which failures are counted. By default it is the oldest age in the records.

        Returns
        -------
        pandas.DataFrame
            A row for each mode, with its recorded ``failures``. ``spared`` is the share of the units failing by that
            age that would not fail without the mode, as a posterior median with its ``5%`` and ``95%`` points.
            ``B10 without`` is the B10 life without the mode.
        """
        return self.model.savings_table(self.estimates, age)

    def ks(self) -> tuple[float, float]:
        """Run the Kolmogorov-Smirnov test of the fitted distribution, for `RepairTime`.

        Returns
        -------
        statistic : float
            The largest distance between the empirical and the fitted distribution function.
        p_value : float
            Its p-value.
        """
        return self.model.ks(self.estimates)

    def with_log_likelihood(self, by_record: bool = False) -> Fit[RecordsT]:
        """Add ArviZ's ``log_likelihood`` group.

        Parameters
        ----------
        by_record : bool, default False
            Whether to give a value for each entry of ``observed_data``, as is always done if the fit has a posterior
            predictive group. Otherwise there is a value for one unit of each row, and ``constant_data`` has the counts.

        Returns
        -------
        Fit
            A copy of this fit with the group.
        """
        return arviz_groups.with_log_likelihood(self, by_record or "posterior_predictive" in self.idata.children)

    def with_predictive(self, draws: int | None = None, seed: int = 1) -> Fit[RecordsT]:
        """Add ArviZ's ``posterior_predictive`` group, which replicates ``observed_data``.

        A life is replicated under its own censoring, and a reading is replicated given all the other readings.

        Parameters
        ----------
        draws : int, optional
            The number of draws of each chain to replicate for. By default all are used.
        seed : int, default 1
            The seed of the random numbers. The same seed gives the same result on the same machine.

        Returns
        -------
        Fit
            A copy of this fit with the group.
        """
        return arviz_groups.with_predictive(self, draws, seed)

    def to_arviz(self) -> Any:
        """Return `idata` in the form that the installed version of ArviZ takes.

        Returns
        -------
        xarray.DataTree or arviz.InferenceData
            The DataTree for ArviZ 1, and an InferenceData for ArviZ 0.
        """
        return load("graph").for_arviz(self.idata)

    @property
    def summarised(self) -> list[str]:
        """The parameters that the model lists for a summary; all of them, if it lists none."""
        drawn = [str(name) for name in self.idata["posterior"].data_vars]
        return [name for name in self.model.summarised or self.learned.get("shown", ()) if name in drawn] or drawn

    def summary(self, names: list[str] | None = None) -> pd.DataFrame:
        """Summarise the posterior of each parameter.

        Parameters
        ----------
        names : list of str, optional
            The variables to summarise. By default they are the model's main parameters.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter, with its ``mean``, ``sd``, ``median`` and ``5%`` and ``95%`` points, the Monte
            Carlo standard error ``mcse_mean``, the effective sample sizes ``ess_bulk`` and ``ess_tail``, and ``r_hat``.
        """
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


def warned(fit: Fit[RecordsT]) -> Fit[RecordsT]:
    """Issue a new fit's warnings, as from the caller of the function that made it."""
    for text in fit.warnings:
        warnings.warn(text, FitWarning, stacklevel=3)
    return fit


def _tabulated(life: Life, executor: ExecutorLike) -> Life:
    """Make each unit's table of probabilities on the executor. It is otherwise made here, when it is first needed."""
    distributions = list(life.distributions)
    tasks = {place: (own,) for place, own in enumerate(distributions) if isinstance(own, Tabulated)}
    for place, table in run_all(methodcaller("table"), tasks, executor, "Forecasts", False).items():
        distributions[place] = Table(*table)
    return replace(life, distributions=tuple(distributions))


def fits_behind(life: Life) -> dict[str, Fit]:
    """Return `life.fits` with their full type, which the layer of lives does not know."""
    return cast("dict[str, Fit]", life.fits)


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

    def __init__(self, make: Callable[[], Life], from_other: Callable[..., Life] | None) -> None:
        self.make = make
        self.from_other = from_other
        self.result: Life | None = None

    def __call__(self, other: Fit | None = None, *rows: NewData) -> Life:
        """With another fit, the life under that, and for any `rows` of covariates."""
        if other is None:
            self.result = self.result or self.make()
            return self.result
        if self.from_other is None:
            raise NotOffered("This life is for selected modes or units, which another model does not distinguish.")
        return self.from_other(other, *rows)
