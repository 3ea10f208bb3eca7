"""`Model`, which holds settings and priors, and `Fit`, which holds a model with its records and its posterior."""

from __future__ import annotations

import hashlib
import itertools
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from importlib import metadata
from operator import methodcaller
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayes_engine.common.display import Result, listing, sentences
from bayes_engine.common.errors import DataError, FitWarning, NotOffered, suggest, whole
from bayes_engine.common.notes import Kind, Note, Notes, for_all, grouped_by_text, rejections
from bayes_engine.common.progress import say
from bayes_engine.data.lives import Lives
from bayes_engine.data.records import NewData, Records, RecordsLike, RecordsT
from bayes_engine.inference import abilities, arviz_groups, changes, generating
from bayes_engine.inference.changes import Changes
from bayes_engine.inference.diagnostics import are_stuck, failed_rules, failure_warning
from bayes_engine.inference.equation import Equation
from bayes_engine.inference.estimates import Estimates, Learned
from bayes_engine.inference.from_records import with_records
from bayes_engine.inference.given_priors import Support, as_prior
from bayes_engine.inference.parallel import ExecutorLike, run_all
from bayes_engine.inference.point import PointEstimate
from bayes_engine.inference.prior_predictive import PriorPredictive
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import Problem, load
from bayes_engine.inference.sampling import Run, Sampling, run_of, sample
from bayes_engine.life import Life
from bayes_engine.life.provenance import AT_MEANS
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.distributions import Table, Tabulated

if TYPE_CHECKING:
    import pymc as pm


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
    reviews it. The fits of some models are subclasses that offer more, such as a unit's `states`.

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
        if isinstance(self.model, abilities.OfLives) and isinstance(self.data, Lives):
            return self.model.ages_seen(self.data)
        return None

    @property
    def ok(self) -> bool:
        """Whether every unit was fitted and the sampler passed its diagnostics. `diagnose` goes further."""
        return not self.failures and not any(failed_rules(found) for found in self.diagnostics.values())

    @property
    def _units_are_alone(self) -> bool:
        return abilities.fits_units_alone(self.model) and not self.learned.get("adopted")

    def _all_notes(self) -> Notes:
        found: list[tuple[str | None, str]] = []
        for unit, statistics in self.diagnostics.items():
            if text := failure_warning(statistics):
                note = Note(text, Kind.SAMPLER, rejects=are_stuck(statistics))
                found.append((unit if self._units_are_alone else None, note))
        for unit, why in self.failures.items():
            found += for_all(f"Unit {unit} could not be fitted and is left out: {why}", Kind.RECORDS)
        if source := getattr(self.data, "source", None):
            found += [(None, text) for text in source.warnings(abilities.columns_used(self.model, self.data))]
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
        point = life.provenance.plug_in or partial(_point_life, self.model, self.data, data, **options)
        life = self._own(life, members, _Remake(point, None if options else self._under_other(data)))
        return self._as_accepted(with_records(life, self.model, self.data, data))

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
        life = _new_life(self.model, self.estimates, **options)
        plug_in = _Remake(
            life.provenance.plug_in or partial(_point_new_life, self.model, self.estimates, **options),
            None if options else Fit.new_life,
        )
        about_fleet = tuple(pair for pair in self._all_notes() if pair[0] is None)
        life = self._own(life, life.units or ("",), plug_in).with_provenance(notes=about_fleet + life.provenance.notes)
        return self._as_accepted(with_records(life, self.model, self.data))

    def _under_other(self, data: NewData) -> Callable[..., Life] | None:
        """The members of an average take the same rows as it does. Any other model may not."""
        if data is None:
            return Fit.life
        return partial(Fit.life, data=data) if isinstance(self.model, abilities.Averages) else None

    def _as_accepted(self, life: Life) -> Life:
        return life.accept_misfit() if self.is_misfit_accepted else life

    def _own(self, life: Life, members: tuple[str, ...], plug_in: _Remake) -> Life:
        """A life of the model's, with this fit's warnings and a way back to it."""
        return life.with_provenance(
            notes=self._notes_for(life),
            fit=self,
            members=members,
            families=tuple(f"{self.identity} {name if self._units_are_alone else ''}" for name in members),
            draws=np.arange(life.size) if life.provenance.draws is None else life.provenance.draws,
            plug_in=plug_in,
            time_unit=self.data.time_unit,
        )

    def _notes_for(self, life: Life) -> Notes:
        """This fit's warnings about the life's units, and then the life's own."""
        if life.units is None:
            return tuple((None, text) for _, text in dict.fromkeys(self._all_notes() + life.provenance.notes))
        own = tuple((unit, text) for unit, text in self._all_notes() if unit is None or unit in life.units)
        return tuple(dict.fromkeys(own + life.provenance.notes))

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
        by_record = by_record or "posterior_predictive" in self.idata.children
        return with_groups(self, arviz_groups.with_log_likelihood(self.model, self.estimates, by_record))

    def with_predictive(self, draws: int | None = None, seed: int = 1, censored: bool = True) -> Fit[RecordsT]:
        """Add ArviZ's ``posterior_predictive`` group, which replicates ``observed_data``.

        A life is replicated under its own censoring, and a reading is replicated given all the other readings.

        Parameters
        ----------
        draws : int, optional
            The number of draws of each chain to replicate for. By default all are used.
        seed : int, default 1
            The seed of the random numbers. The same seed gives the same result on the same machine.
        censored : bool, default True
            For life data, whether each replicate is censored as its record was. Pass False for ArviZ's
            ``plot_ppc_censored``, which takes every replicate as a whole life.

        Returns
        -------
        Fit
            A copy of this fit with the group.
        """
        return with_groups(self, arviz_groups.with_predictive(self.model, self.estimates, draws, seed, censored))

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
        listed = self.model.shown or self.model.prior_names or self.learned.get("shown", ())
        listed = dict.fromkeys([*listed, *self.model.priors] if listed else ())
        return [name for name in listed if name in drawn] or drawn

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

    def changes_since(self, earlier: Fit) -> Changes:
        """List what has moved by more than Monte Carlo error since an earlier fit.

        The figures are each parameter's median and 90% interval, and the 10% point and the median of the predictive
        life. Fits of different models are compared by their lives alone.

        Parameters
        ----------
        earlier : Fit
            The earlier fit, such as last month's from `load`.

        Returns
        -------
        Changes
            The figures that have moved. Two fits that differ only in their seeds list one about once in a hundred.
        """
        if not isinstance(earlier, Fit):
            raise DataError(f"changes_since needs an earlier Fit, not {type(earlier).__name__}. Open a file with load.")
        changes.require_same_unit(self.data.time_unit, earlier.data.time_unit)
        names = [name for name in self.summarised if name in earlier.summarised] * (
            self.model.label == earlier.model.label
        )
        unlike = (
            self.model.unlike(self.learned, earlier.learned)
            if names and isinstance(self.model, abilities.MovesMeanings)
            else ()
        )
        left_out = [name for name in names if name in unlike]
        now, before = (fit._of_parameters([name for name in names if name not in unlike]) for fit in (self, earlier))
        with suppress(DataError):  # one has no life, or that needs covariates
            lives = self.life(), earlier.life()
            have_moved = (
                any(name.endswith(("scale", "hazard")) for name in unlike)
                if names
                else self.data_hash != earlier.data_hash
            )
            if have_moved and any(map(_is_at_means, (self, earlier), lives)):
                left_out.append("the life at the means of the terms")
            else:
                now, before = changes.of_life(lives[0]) | now, changes.of_life(lives[1]) | before
        if not now or not before:
            raise DataError(
                "These fits define no parameter and no life alike. Compare decisions at the same covariates."
            )
        return changes.between(now, before, weighted.BATCHES, left_out)

    def _of_parameters(self, names: list[str]) -> dict[str, changes.Figure]:
        return changes.of_draws({label: own.ravel() for label, own in elements_of(self, names).items()})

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


@dataclass(frozen=True)
class Model(Generic[RecordsT]):
    """The base of all models.

    A model holds its settings and its priors, and no data. Users call `fit`, `mle`, `prior_predictive`, `build` and
    `adopt`. A model of your own defines `records`, `problem` and `life`, and may override how it describes itself.
    Whatever else it can do, such as simulating records, is an ability that it has by defining that method.

    Parameters
    ----------
    priors : mapping of str to Prior or tuple, optional
        Priors to use in place of the defaults, by parameter name. A pair of numbers stands for the prior that has 90%
        of its mass between them.

    Attributes
    ----------
    assumes : str
        The model's assumptions in plain words, for the report.
    signed : tuple of str
        The parameters that may be negative. The prior of any other is truncated at 0.
    shown : tuple of str
        The parameters that `Fit.summary` lists. By default they are those with a prior.
    scaled_priors : tuple of str
        The parameters whose default priors are scaled to the records. The report labels them so.
    fit_type : type
        The class of its fits, which is a subclass of `Fit` if they offer more.
    """

    priors: Mapping[str, Any] = field(default_factory=dict, kw_only=True)

    assumes: ClassVar[str] = ""
    signed: ClassVar[tuple[str, ...]] = ()
    shown: ClassVar[tuple[str, ...]] = ()
    scaled_priors: ClassVar[tuple[str, ...]] = ()
    fit_type: ClassVar[type[Fit]] = Fit

    def __post_init__(self) -> None:
        given = {}
        for name, prior in (self.priors or {}).items():
            if name not in self.prior_names:
                raise DataError(f"This {type(self).__name__} has no prior {name!r}. {self._prior_advice(name)}")
            given[name] = as_prior(name, prior, self._support(name))
        object.__setattr__(self, "priors", given)

    def _prior_advice(self, name: str) -> str:
        return suggest(name, self.prior_names)

    def _support(self, name: str) -> Support:
        return "real" if name in self.signed else "positive"

    # What a model must define

    def records(self, data: RecordsLike) -> RecordsT:
        """Read the records that this model is fitted to.

        Parameters
        ----------
        data : Lives, Readings, DataFrame or path
            The records. A table is read as `read_lives` or `read_readings` would read it.

        Returns
        -------
        Lives or Readings
            The records.
        """
        raise NotImplementedError

    def problem(self, data: RecordsT) -> Problem:
        """Apply this model to records, without importing PyMC.

        Parameters
        ----------
        data : Lives or Readings
            The records.

        Returns
        -------
        Problem
            The graph, with its inputs, priors and starting values.
        """
        raise NotImplementedError

    def life(self, estimates: Estimates[RecordsT], data: NewData = None) -> Life:
        """Compute the life that parameter values imply, for `Fit.life`.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        data : Lives, Readings, DataFrame or path, optional
            Other records to predict for, such as later readings, other engines or new covariate values. By default, the
            fitted records.

        Returns
        -------
        Life
            The life in each sample.
        """
        raise NotImplementedError

    # How it describes itself

    @property
    def label(self) -> str:
        """The model's name in tables and sentences."""
        return type(self).__name__

    @property
    def prior_names(self) -> tuple[str, ...]:
        """The parameters that take a prior."""
        return ()

    @property
    def used_columns(self) -> tuple[str, ...]:
        """The columns of the records that this model names, such as its covariates."""
        return ()

    def equations(self, estimates: Estimates[RecordsT]) -> list[Equation]:
        """State the model as it was fitted, for the report.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.

        Returns
        -------
        list of Equation
            Each equation in LaTeX, with a sentence that explains its symbols.
        """
        return []

    def remark(self, estimates: Estimates[RecordsT]) -> str:
        """Give anything that the fit's sentence should add.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.

        Returns
        -------
        str
            Sentences, or an empty string.
        """
        return ""

    def tables(self, estimates: Estimates[RecordsT]) -> dict[str, pd.DataFrame]:
        """Give the tables that a report shows beside the table of parameters.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.

        Returns
        -------
        dict of str to pandas.DataFrame
            The tables, by caption.
        """
        return {}

    def fit_warnings(self, estimates: Estimates[RecordsT]) -> Notes:
        """Find the warnings that are given at fit time, and that follow the fit into every decision.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.

        Returns
        -------
        tuple of (str or None, Note)
            Each warning with the unit that it concerns, or with None for all.
        """
        return ()

    def in_other_unit(self, factor: float) -> Self:
        """Convert the settings that are times to another unit of time.

        Parameters
        ----------
        factor : float
            The factor by which the times in the records are multiplied.

        Returns
        -------
        Model
            The model for the converted records.
        """
        return self

    @classmethod
    def example(cls) -> tuple[Self, RecordsLike]:
        """Give a model of this class with simulated records that suit it, for `check_model`.

        Returns
        -------
        model : Model
            The model.
        data : Lives, Readings or DataFrame
            The records.
        """
        raise NotOffered(f"{cls.__name__} has no example. Pass a model and its records.")

    def lacks(self, what: str) -> NotOffered:
        """Make the error for something that this model does not offer.

        Parameters
        ----------
        what : str
            The missing feature, as a noun.

        Returns
        -------
        DataError
            The error to raise. A review skips a check that raises it.
        """
        return NotOffered(f"A {type(self).__name__} fit has no {what}.")

    # What users call

    def mle(self, data: RecordsLike) -> PointEstimate:
        """Compute point estimates, for comparison with the posterior.

        Parameters
        ----------
        data : Lives, Readings, DataFrame or path
            The records. A table is read as `read_lives` or `read_readings` would read it.

        Returns
        -------
        PointEstimate
            The estimates, their log-likelihood, and the life that they imply.
        """
        raise self.lacks("point estimates")

    def prior_predictive(self, data: RecordsLike | None = None, draws: int = 200, seed: int = 1) -> PriorPredictive:
        """Draw from the prior, to see what it expects before any fit.

        Parameters
        ----------
        data : Lives, Readings, DataFrame or path, optional
            The records. They set the scale of the default priors and the design of the simulated records. A lifetime
            model with no covariates needs none, if every prior that would be scaled to them is given.
        draws : int, default 200
            The number of draws.
        seed : int, default 1
            The seed of the random numbers. The same seed gives the same result on the same machine.

        Returns
        -------
        PriorPredictive
            The draws, with the life and the records that they imply.
        """
        draws, rng = whole("draws", draws, 1, 100_000), np.random.default_rng(seed)
        if data is None:
            return PriorPredictive(self, generating.prior_alone(self, draws, rng), seed, has_records=False)
        records = self.records(data)
        return PriorPredictive(self, generating.prior_of_records(self, records, draws, rng), seed)

    def build(self, data: RecordsLike) -> pm.Model:
        """Build the PyMC model, to inspect it, draw from it or extend it.

        Parameters
        ----------
        data : Lives, Readings, DataFrame or path
            The records. A table is read as `read_lives` or `read_readings` would read it.

        Returns
        -------
        pymc.Model
            The model that `fit` samples. `adopt` turns your own draws of it into a `Fit`.
        """
        records = self.records(data)
        return load("graph").build(generating.spelled_out(self, self.problem(records), records))

    def fit(
        self,
        data: RecordsLike,
        draws: int = 1000,
        tune: int = 1000,
        chains: int = 4,
        seed: int = 1,
        progress: bool = True,
        *,
        target_accept: float | None = None,
        executor: ExecutorLike = None,
    ) -> Fit[RecordsT]:
        """Sample the posterior by NUTS.

        Parameters
        ----------
        data : Lives, Readings, DataFrame or path
            The records. A table is read as `read_lives` or `read_readings` would read it.
        draws : int, default 1000
            The number of draws to keep from each chain.
        tune : int, default 1000
            The number of warm-up steps in each chain.
        chains : int, default 4
            The number of chains.
        seed : int, default 1
            The seed of the random numbers. The same seed gives the same result on the same machine.
        progress : bool, default True
            Whether to show progress on standard error.
        target_accept : float, optional
            The target acceptance rate of NUTS. By default the model's own is used, and a run that diverges or sticks
            is repeated at 0.95 and then 0.99.
        executor : concurrent.futures.Executor or distributed.Client, optional
            Shares out the chains of an `EngineMargin`, or the units of a model that fits each unit alone. The result
            is the same without it.

        Returns
        -------
        Fit
            The posterior, with its diagnostics and warnings.

        Warns
        -----
        FitWarning
            For anything wrong with the records, the sampler's diagnostics or the model's fit.

        Notes
        -----
        If a run of 4,000 draws or more has no divergences, and fails only on R-hat or the effective sample size, its
        chains go on to twice and then four times their length, as far as the limit on the trace's size allows. They are
        then thinned to `draws`.
        """
        settings = Sampling(draws, tune, chains, seed, target_accept)
        records = self.records(data)
        say(f"Fitting {self.label}: {settings.chains} chains of {settings.draws:,} draws.", progress)
        return warned(self.sample(records, settings, progress, executor))

    def sample(
        self, data: RecordsT, settings: Sampling, progress: bool = False, executor: ExecutorLike = None
    ) -> Fit[RecordsT]:
        """Do the work of `fit` for records that are already read, without issuing warnings.

        Parameters
        ----------
        data : Lives or Readings
            The records.
        settings : Sampling
            The sampler's settings.
        progress : bool, default False
            Whether to show progress on standard error.
        executor : concurrent.futures.Executor or distributed.Client, optional
            Runs the independent tasks in parallel. By default they run in this process. The result is the same.

        Returns
        -------
        Fit
            The posterior.
        """
        problem = self.problem(data)
        return self._assembled(data, problem, settings, sample(problem, settings, progress, executor))

    def adopt(self, data: RecordsLike, idata: xr.DataTree, model: pm.Model | None = None) -> Fit[RecordsT]:
        """Make a `Fit` from your own draws of the model that `build` gives, or of an extension of it.

        Parameters
        ----------
        data : Lives, Readings, DataFrame or path
            The records that were passed to `build`.
        idata : xarray.DataTree or arviz.InferenceData
            The result of ``pm.sample``. It must hold all the variables of the built model.
        model : pymc.Model, optional
            The model that was sampled. With it, the review and the report cover every prior and term that you added, as
            they do for `from_pymc`. Without it, the review skips the checks of the prior.

        Returns
        -------
        Fit
            A fit that can be reviewed, saved and used for decisions. If the draws were thinned, its review skips BFMI.
        """
        records, tree = self.records(data), arviz_groups.as_tree(idata)
        problem, posterior = self.problem(records), tree["posterior"].to_dataset().transpose("chain", "draw", ...)
        recorded = load("graph").recorded(load("graph").build(problem, pointwise=False))
        if missing := [name for name in recorded if name not in posterior]:
            raise DataError(f"The draws lack {listing(missing)}, which {type(self).__name__} needs.")
        for dim, labels in problem.coords.items():
            if dim in posterior.coords and list(map(str, posterior[dim].values)) != list(map(str, labels)):
                raise DataError(f"The draws' {dim} labels are not those of this data. Pass the data that was built.")
        run = run_of(tree, problem.relabel, "_offset")
        fit = self._assembled(records, problem, Sampling(posterior.sizes["draw"], chains=posterior.sizes["chain"]), run)
        groups = {name: own for name, own in fit.estimates.groups.items() if name not in ("log_prior", "prior")}
        learned = {**fit.learned, "adopted": True}
        if model is not None:
            supplied, known = load("pymc_groups").groups_of(model, posterior, run.statistics, 1, {}, True)
            groups, learned = groups | supplied, learned | known
            if rejections(fit.notes) and len(model.observed_RVs) + len(model.potentials) > 1:
                text = "Terms were added to this model, so its misfit may be a conflict between those and the records."
                fit = replace(fit, notes=fit.notes + for_all(text, Kind.EVIDENCE))
        sampled = groups if model is not None else tree.children
        arviz_groups.require_same_records(fit.estimates.groups.get("observed_data"), sampled.get("observed_data"))
        return warned(replace(with_groups(fit, groups), learned=learned))

    def _assembled(self, data: RecordsT, problem: Problem, settings: Sampling, run: Run) -> Fit[RecordsT]:
        tree = xr.DataTree.from_dict({"posterior": run.posterior, "sample_stats": run.statistics})
        known = problem.priors, settings, {"all": run.health}, problem.learned, problem.notes
        return finished(self.fit_type(self, data, tree, *known), problem)


def with_groups(fit: Fit[RecordsT], groups: Mapping[str, xr.Dataset]) -> Fit[RecordsT]:
    """The fit with other groups of ArviZ's."""
    return replace(fit, idata=xr.DataTree.from_dict(groups))


def finished(fit: Fit[RecordsT], problem: Problem) -> Fit[RecordsT]:
    """New draws with the model's warnings and the usual groups."""
    groups = arviz_groups.completed(fit.model, fit.estimates, problem)
    return replace(with_groups(fit, groups), notes=fit.notes + fit.model.fit_warnings(fit.estimates))


def _new_life(model: Model, estimates: Estimates, **options: object) -> Life:
    if not isinstance(model, abilities.HasNewLife):
        raise model.lacks("life for a new unit. Use a model with a fleet level, or fit the ages at removal")
    return model.new_life(estimates, **options)


def _point_life(model: Model, fitted: Records, data: NewData, **options: object) -> Life:
    if isinstance(model, abilities.HasPointLife):
        return model.point_life(fitted, data, **options)
    return model.mle(fitted).life(data, **options)


def _point_new_life(model: Model, estimates: Estimates, **options: object) -> Life:
    if isinstance(model, abilities.HasPointNewLife):
        return model.point_new_life(estimates, **options)
    return _new_life(model, model.mle(estimates.data).estimates, **options)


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


def _is_at_means(fit: Fit, life: Life) -> bool:
    has_covariates = isinstance(fit.model, abilities.OfLives) and fit.model.has_covariates
    return has_covariates or any(text.startswith(AT_MEANS) for text in life.assumptions)


def members_of(fit: object) -> dict[str, tuple[Fit, float]]:
    """For the fit of an average, each member's own fit and its weight. Any other has none."""
    if not isinstance(getattr(fit, "model", None), abilities.Averages):
        return {}
    return {name: (one, float(fit.weights[name])) for name, one in fit.members.items()}  # type: ignore[attr-defined]


def _elements(name: str, variable: xr.DataArray) -> tuple[list[str], Array]:
    """The label of each element of a variable, and their draws as (element, chain, draw)."""
    elements = itertools.product(*(variable[dim].values for dim in variable.dims[2:]))
    labels = [f"{name}[{', '.join(map(str, element))}]" if element else name for element in elements]
    return labels, np.moveaxis(variable.values.reshape(*variable.shape[:2], -1), -1, 0)


def elements_of(fit: Fit, names: Iterable[str], group: str = "posterior") -> dict[str, Array]:
    """The draws of each element of these variables, as (chain, draw), by its label."""
    return {label: own for name in names for label, own in zip(*_elements(name, fit.idata[group][name]))}


def _summary(name: str, variable: xr.DataArray) -> pd.DataFrame:
    """A row for each element of one variable."""
    from arviz_stats.base import array_stats

    labels, values = _elements(name, variable)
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
