"""`EngineMargin`: its settings, and all that it offers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError, number
from bayes_engine.common.notes import Notes
from bayes_engine.common.shares import Share
from bayes_engine.data import simulate
from bayes_engine.data.readings import Readings, read_like, read_readings
from bayes_engine.data.records import NewData, RecordsLike
from bayes_engine.inference import surrogate
from bayes_engine.inference.check import Check, Tests
from bayes_engine.inference.equation import Equation
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.model import Fit
from bayes_engine.inference.parallel import ExecutorLike
from bayes_engine.inference.point import PointEstimate
from bayes_engine.inference.problem import Problem, is_shipped
from bayes_engine.inference.replicates import series_tests
from bayes_engine.inference.sampling import Sampling
from bayes_engine.life import Life, UnitName
from bayes_engine.models.degradation.engine_margin import (
    equations,
    fit_warnings,
    forecasts,
    parameters,
    paths,
    review,
    tables,
)
from bayes_engine.models.degradation.engine_margin.conditions import Conditions, initial_effects
from bayes_engine.models.degradation.engine_margin.fleet import MarginProblem, fleet_of, problem_of
from bayes_engine.models.degradation.engine_margin.run_starts import RunStarts
from bayes_engine.models.degradation.engine_margin.unit_series import Findings
from bayes_engine.models.degradation.engine_margin.washes import AS_BEFORE, OneSchedule, Washes, for_unit
from bayes_engine.models.degradation.linear_trend import straight_line
from bayes_engine.models.degradation.state_space import StateSpaceModel
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.compiled import keep_memory


@dataclass(frozen=True)
class EngineMargin(StateSpaceModel):
    r"""A state-space model of the exhaust gas temperature (EGT) margin, as airlines record it.

    The EGT margin is how far an engine's take-off temperature stays below its limit. It falls as the engine wears, and
    the engine needs a shop visit when it runs out. This model separates permanent wear from fouling that a wash
    removes, from the fast loss after an overhaul (break-in), from the effect of the flight condition, and from
    correlated noise.

    Washes, shop visits, flight conditions and thrust ratings are given to `read_readings`, as ``events=``, ``visits=``,
    ``settings=`` and ``group=``. A run is an engine's time from new or from a restoration to the next restoration. The
    model learns the margin that each workscope restores, and a repair leaves the margin where it was. All engines and
    runs are fitted together, so a young one borrows from the rest.

    Call ``.fit(readings)``, and then use the methods of the `Fit`, such as ``fit.life()`` and ``fit.states()``. The
    model's own methods of those names do their work, and are described here for their options.

    Parameters
    ----------
    threshold : float, default 0.0
        The value of the signal, at the reference condition, at which an engine's life on wing ends.
    direction : {"falling", "rising"}, default "falling"
        Whether the signal falls or rises toward the threshold.
    reference : mapping of str to float, optional
        The flight condition at which the threshold applies, as a value for each of the readings' settings. For a
        hot-day margin, give the hot day's air temperature. A setting that is left out takes its median.
    priors : mapping of str to Prior or tuple
        Priors for the parameters in the Notes. Margins and rates are those of the distance to the threshold, so a loss
        is positive also for a signal that rises. With only one run, the priors for ``start_margin``, ``wear_rate``,
        ``break_in`` and ``fouling_rate`` are that run's own, and must be Normal.
    signal : str
        The column that holds the signal, if the table has several.

    See Also
    --------
    StateSpaceFit.states : The margin and its parts, for one engine.
    StateSpaceFit.events : The gain at each wash and shop visit.
    shop_visit : When to send one engine to the shop.

    Notes
    -----
    A reading, as a distance from the threshold, is

    .. math:: y_i = x(t_i) + k(t_i) + a(t_i) + c_i + \epsilon_i.

    The remaining useful life is the time until the margin :math:`x + k` first reaches 0. The level :math:`x` falls by
    permanent wear at the rate :math:`w`, and by fouling at the rate :math:`f`. The break-in :math:`k` decays:

    .. math::

        dx &= -(w + f) \, dt + \text{wander} \, dW_1, \\
        dw &= \text{acceleration} \, dt + \mathrm{rate\_wander} \, dW_2, \\
        dk &= -k \, dt / \mathrm{break\_in\_time}.

    The transient :math:`a` is an Ornstein-Uhlenbeck process, which stands for a vendor's smoothing. The observation
    noise :math:`\epsilon` is independent and normal, and :math:`c_i` is linear in the flight condition. Each run starts
    with its own normal :math:`x`, :math:`k` and :math:`w`, and its :math:`w` has the correlation 0.5 with that of the
    engine's last run. Each engine has its own normal :math:`f`. A wash restores :math:`f` times the time since the last
    one, plus a normal error. A Kalman filter integrates out all these, so the number of parameters that NUTS samples
    does not grow with the fleet.

    After a restoration with the workscope :math:`j`, in the group :math:`g`, a run starts with the means

    .. math::

        E x &= \mathrm{start\_margin} + \mathrm{group\_margin}_g \\
            &\quad - \mathrm{workscope\_loss}_j \, (1 + \mathrm{group\_loss}_g), \\
        E w &= \mathrm{wear\_rate} + \mathrm{group\_wear}_g.

    A new engine has no loss, and the commonest group has no terms of its own. The workscopes' losses are normal, with
    the mean ``restoration_loss`` and the sd ``workscope_sd``. When an engine changes its group, :math:`x` and :math:`w`
    move by the differences in ``group_margin`` and ``group_wear``. If no engine was seen from new, ``restoration_loss``
    is 0, and ``start_margin`` is that of the average workscope.

    The default priors are scaled to the records. Here :math:`n` is the sd of the readings about a running median,
    :math:`s` their spread over a run, :math:`r` their spread and :math:`b` their trend over its last two thirds,
    :math:`y_1` its first reading, :math:`T` its length, :math:`d` the gap between readings, and :math:`W` the gap
    between washes. A parameter that the records cannot bear on, such as ``wash_sd`` with no wash, is left out.

    ====================  ==================================================  ===============================
    parameter             meaning                                             default prior
    ====================  ==================================================  ===============================
    ``scatter``           sd of observation noise and transient together      LogNormal(log n, 1)
    ``transient_share``   the transient's share of that variance              Uniform(0, 1)
    ``transient_time``    the transient's correlation time                    LogNormal(log 10d, 0.9)
    ``wander``            process noise of the level, per root of time        HalfStudentT(4, 0.13 r/√T)
    ``rate_wander``       process noise of the rate of wear, likewise         HalfStudentT(4, 0.4 r/T^1.5)
    ``start_margin``      mean level x at the start of a run                  Normal(y₁, 10s)
    ``start_sd``          its sd between runs                                 LogNormal(log 0.7s, 0.75)
    ``wear_rate``         mean rate of permanent wear w                       Normal(0, 10 s/T)
    ``wear_sd``           its sd between runs                                 LogNormal(log 0.5 s/T, 0.75)
    ``break_in``          mean extra margin k at the start of a run           Normal(0, 2s)
    ``break_in_sd``       its sd between runs                                 LogNormal(log 0.3s, 0.75)
    ``break_in_time``     the time over which it decays                       Gamma(shape 4, mean T/9)
    ``fouling_rate``      mean rate of fouling f                              Normal(0, 3 s/W)
    ``fouling_sd``        its sd between engines                              LogNormal(log 0.2 s/W, 0.75)
    ``wash_sd``           sd of a wash's gain about the fouling               HalfStudentT(4, 0.07r)
    ``fouling_left``      share of fouling that outlasts a shop visit         Uniform(0, 1)
    ``acceleration``      steady growth of the rate of wear                   LogNormal(log 0.055 b/T, 1.1)
    ``lag_sd``            sd that a wash adds to the transient                LogNormal(log 0.01s, 2)
    ``restoration_loss``  mean shortfall of a restored engine against new     Normal(0, 2s)
    ``workscope_sd``      its sd between workscopes                           LogNormal(log 0.7s, 0.75)
    ``group_margin``      a group's extra margin                              Normal(0, 5s)
    ``group_wear``        its extra rate of wear                              Normal(0, 2 s/T)
    ``group_loss``        its extra shortfall, as a share                     Normal(0, 0.3)
    ``change_sd``         sd of the shift at a change of group                HalfStudentT(4, 0.15s)
    ``effects``           effects of the settings, along uncorrelated axes    Normal(0, 3 × sd of readings)
    ====================  ==================================================  ===============================

    The ``effects`` are on an internal scale, and are left out of the default summary. ``fit.tables()`` gives the effect
    of each setting in its own unit.

    The priors on ``acceleration`` and ``lag_sd`` shrink them toward 0, and have long tails. So the forecast allows for
    wear that may be speeding up, and follows it once the records show it.

    Before sampling, the records are screened for outliers, stuck sensors and unrecorded steps, and each finding is a
    warning. Dense readings are sampled through the means of blocks, and the draws are then checked against the exact
    likelihood. States and forecasts always use every reading.

    References
    ----------
    Durbin, J. and Koopman, S. J. (2012). Time Series Analysis by State Space Methods, 2nd edition. Oxford University
    Press.

    Examples
    --------
    >>> table = be.simulate.recorded_margins([1500, 1200, 900], smoothed=True, washes=400, break_in=True)
    >>> fit = be.EngineMargin().fit(table[table["cycles"] % 5 == 0], progress=False)
    >>> fit.life(washes=300).units
    ('E01', 'E02', 'E03')
    """

    threshold: float = 0.0
    direction: str = "falling"
    reference: Mapping[str, float] | None = None

    follows_visits: ClassVar = True
    signed: ClassVar = parameters.SIGNED
    shown: ClassVar = (*parameters.NAMES[:-1], "workscope_loss")
    scaled_priors: ClassVar = tuple(name for name in parameters.NAMES if name not in (*parameters.SHARES, "group_loss"))
    assumes: ClassVar = (
        "A life ends when the margin, without its transient and observation noise, reaches the threshold. A wash "
        "restores the margin lost to fouling since the last wash. The forecast leaves out sudden damage. Very small "
        "risks are those of the model, and no data can confirm them."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.reference is not None:
            if not isinstance(self.reference, Mapping):
                raise DataError("reference must be a dict of a value for each setting.")
            values = {str(name): number(f"The reference for {name}", value) for name, value in self.reference.items()}
            object.__setattr__(self, "reference", values)

    @classmethod
    def example(cls) -> tuple[Self, pd.DataFrame]:
        table = simulate.recorded_margins([1500, 1200, 900], smoothed=True, washes=400, break_in=True)
        return cls(), table[table["cycles"] % 5 == 0]

    @property
    def prior_names(self) -> tuple[str, ...]:
        return parameters.NAMES

    def records(self, data: RecordsLike) -> Readings:
        readings = read_readings(data, signals=[self.signal] if self.signal else None)
        name = readings.signal(self.signal)
        return replace(readings, frame=readings.frame[["unit", "time", name, *readings.settings]], signals=(name,))

    def later(self, fitted: Readings, data: NewData) -> Readings:
        """A plain table is read with the fitted one's columns of events and settings."""
        if data is None:
            return fitted
        new = read_like(data, fitted)
        if missing := [name for name in fitted.settings if name not in new.settings]:
            raise DataError(f"{new.source.name} lacks the settings {listing(missing)}, which the fit corrects for.")
        return super().later(fitted, replace(new, settings=fitted.settings))

    def new_records(self, fitted: Readings, data: NewData) -> Readings:
        return read_like(data, fitted)

    def _initially_corrected(self, data: Readings) -> Readings:
        regressors = Conditions.of(data, self.reference or {}).regressors(data)
        value = data.frame[data.signals[0]].to_numpy(float)
        corrected = value - regressors @ initial_effects(data, regressors, value)
        return replace(data, frame=data.frame[["unit", "time"]].assign(**{data.signals[0]: corrected}), settings=())

    def endings(self, data: Readings) -> pd.DataFrame:
        """At the reference condition."""
        return super().endings(self._initially_corrected(data))

    def ending_notes(self, data: Readings) -> Notes:
        return super().ending_notes(self._initially_corrected(data))

    def straight_line(self, data: RecordsLike) -> pd.DataFrame:
        """Fit a least-squares line to each engine's corrected readings since its last shop visit.

        Parameters
        ----------
        data : Readings, DataFrame or path
            The readings.

        Returns
        -------
        pandas.DataFrame
            The table of `bayes_engine.straight_line`.
        """
        return straight_line(self._initially_corrected(self.records(data)), self.threshold, self.direction)

    def equations(self, estimates: Estimates[Readings]) -> list[Equation]:
        return equations.margin(self, estimates)

    def problem(self, data: Readings) -> Problem:
        keep_memory()
        return problem_of(self, self.reference or {}, data)

    def sample(
        self, data: Readings, settings: Sampling, progress: bool = False, executor: ExecutorLike = None
    ) -> Fit[Readings]:
        """A user's own graph has no surrogate."""
        problem = self.problem(data)
        offered = problem.surrogates if isinstance(problem, MarginProblem) and is_shipped(problem.graph) else None
        plain = replace(problem, surrogates=None) if isinstance(problem, MarginProblem) else problem
        run = surrogate.sample(plain, offered or (lambda _: iter(())), settings, progress, executor)
        return self._assembled(data, problem, settings, run)

    def life(self, estimates: Estimates[Readings], data: NewData = None, washes: Washes = AS_BEFORE) -> Life:
        """Compute each engine's remaining useful life from its last reading, for `Fit.life`.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        data : Readings, DataFrame or path, optional
            Later readings, or those of other units. They update the forecast without a refit. By default the fitted
            readings are used.
        washes : float, list of float, None, or dict of these by engine, default "as before"
            The future washes. A number is an interval, counted from the last wash. A list gives their times on the
            readings' clock. None means no more washes. By default each engine goes on at the median of its last ten
            intervals, or else the fleet's, and as irregularly as before.

        Returns
        -------
        Life
            The time until each engine's margin first runs out.
        """
        return forecasts.life(self, estimates, data, washes)

    def new_life(
        self,
        estimates: Estimates[Readings],
        washes: OneSchedule = AS_BEFORE,
        workscope: UnitName | None = None,
        group: UnitName | None = None,
        restored_share: Share | None = None,
    ) -> Life:
        """Compute the time on wing after an overhaul, for `Fit.new_life`.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        washes : float, list of float or None, default "as before"
            The washes during the run, as an interval or as times from its start. None means no washes. By default they
            follow the fleet's past intervals.
        workscope : str, optional
            The workscope of the restoration, or "new" for a new engine's first run. By default the life is a mixture
            over the workscopes of the past restorations.
        group : str, optional
            The engine's group during the run. By default the life is a mixture over the engines' present groups.
        restored_share : float or (float, float), optional
            For records that show no restoration: the share of a new engine's margin that one gives back, or the bounds
            of a uniform prior on that share, such as ``(0.6, 0.8)``.

        Returns
        -------
        Life
            The life from the overhaul. It needs two or more runs that were seen from their start, or with
            `restored_share` one that was seen from new.
        """
        return forecasts.new_life(self, estimates, washes, workscope, group, restored_share)

    def states(self, estimates: Estimates[Readings], unit: UnitName | None, data: NewData) -> pd.DataFrame:
        return tables.states(self, paths.path_of(self, forecasts.some_draws(estimates), unit, data))

    def forecast(
        self,
        estimates: Estimates[Readings],
        ahead: Array,
        unit: UnitName | None,
        data: NewData,
        washes: Washes = AS_BEFORE,
        as_read: bool = False,
    ) -> pd.DataFrame:
        """Forecast one engine's margin, for `StateSpaceFit.forecast`.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        ahead : numpy.ndarray
            The times after the engine's last reading.
        unit : str or int
            The name of the engine or other unit. It may be left out if there is only one.
        data : Readings, DataFrame or path
            Later readings, or those of other units. They update the forecast without a refit. By default the fitted
            readings are used.
        washes : float, list of float, None, or dict of these by engine, default "as before"
            The future washes. A number is an interval, counted from the last wash. A list gives their times on the
            readings' clock. None means no more washes. By default each engine goes on at the median of its last ten
            intervals, or else the fleet's, and as irregularly as before.
        as_read : bool, default False
            Whether to forecast a corrected reading, which includes the transient and the observation noise.

        Returns
        -------
        pandas.DataFrame
            The table that `StateSpaceFit.forecast` describes.
        """
        path = paths.path_of(self, forecasts.some_draws(estimates), unit, data)
        planned = for_unit(washes, path.unit, self.later(estimates.data, data).units)
        return forecasts.quantiles(self, estimates, path, ahead, planned, as_read)

    def event_table(
        self, estimates: Estimates[Readings], data: NewData = None, unit: str | None = None
    ) -> pd.DataFrame:
        """Estimate the gain in margin at each wash, shop visit and unrecorded step, for `StateSpaceFit.events`.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        data : Readings, DataFrame or path, optional
            Later readings, or those of other units. They update the forecast without a refit. By default the fitted
            readings are used.
        unit : str, optional
            The one engine to list. By default all are listed.

        Returns
        -------
        pandas.DataFrame
            The table that `StateSpaceFit.events` describes.
        """
        each = map(tables.events, paths.paths(self, forecasts.some_draws(estimates), data, unit))
        return pd.concat(each, ignore_index=True)

    def outlier_table(self, estimates: Estimates[Readings]) -> pd.DataFrame:
        each = list(paths.paths(self, forecasts.some_draws(estimates)))
        wild = [path for path in each if path.series.findings.aside] or each[:1]
        return pd.concat([tables.outliers(self, path) for path in wild], ignore_index=True)

    def tables(self, estimates: Estimates[Readings]) -> dict[str, pd.DataFrame]:
        now = {path.unit: tables.engine_now(path) for path in paths.paths(self, forecasts.some_draws(estimates))}
        found = {
            "Each engine now": pd.DataFrame.from_dict(now, orient="index").rename_axis("unit"),
            "Gains in margin": self.event_table(estimates).set_index("unit"),
            "Outliers": self.outlier_table(estimates).set_index("unit"),
        }
        starts = RunStarts.of(estimates.learned)
        fleet = paths.fitted_series(self, estimates).values()
        if starts.differ and any(own.seen_starts for own in fleet):
            found["Margin at the start of a run"] = tables.restored_margins(estimates, fleet)
        return found | ({"Flight conditions": tables.effects(self, estimates)} if "effects" in estimates.values else {})

    def remark(self, estimates: Estimates[Readings]) -> str:
        own = [unit for unit, found in estimates.learned["findings"].items() if Findings(*found).factors != (1, 1)]
        return (
            f"The noise of unit {listing(own)} differs from the fleet's, and is given its own variance." if own else ""
        )

    def _errors(self, estimates: Estimates[Readings]) -> dict[str, Array]:
        return review.errors_of(paths.paths(self, estimates.take(slice(None, None, max(estimates.size // 5, 1)))))

    def fit_warnings(self, estimates: Estimates[Readings]) -> Notes:
        return (
            super().fit_warnings(estimates)
            + fit_warnings.about_acceleration(estimates)
            + review.notes(self._errors(estimates))
        )

    def residual_checks(self, estimates: Estimates[Readings]) -> Iterable[Check]:
        return review.checks(self._errors(estimates))

    def predictive_tests(self, estimates: Estimates[Readings], prior: bool, rng: np.random.Generator) -> Tests:
        if not prior:
            return review.predictive_tests(self._errors(estimates))
        return series_tests((review.replicated(path, rng) for path in paths.paths(self, estimates)), prior)

    def _posteriors(self, estimates: Estimates[Readings]) -> Iterator[paths.Path]:
        return paths.paths(self, estimates)

    @property
    def _filter_sign(self) -> float:
        return self.sign

    def observed(self, estimates: Estimates[Readings]) -> list[Array]:
        series_by_unit = paths.fitted_series(self, estimates).values()
        frame = estimates.data.frame
        rows = frame[estimates.data.signals[0]][frame["unit"].isin(estimates.learned["units"])].to_numpy(float)
        ends = np.cumsum([len(series.time) for series in series_by_unit])[:-1]
        return [values[series.used] for values, series in zip(np.split(rows, ends), series_by_unit)]

    def simulate(self, estimates: Estimates[Readings], rng: np.random.Generator) -> Readings:
        data = estimates.data.select(estimates.learned["units"])
        margin = np.concatenate([path.simulate(0, rng) for path in paths.paths(self, estimates.take([0]))])
        value = (self.threshold + self.sign * margin) + 0 * data.frame[data.signals[0]]
        return replace(data, frame=data.frame.assign(**{data.signals[0]: value}))

    def complete(self, estimates: Estimates[Readings], rng: np.random.Generator) -> dict[str, Array]:
        if "workscope_sd" not in estimates.values:
            return {}
        scores = rng.standard_normal((estimates.size, len(RunStarts.of(estimates.learned).workscopes)))
        mean = np.reshape(estimates.values.get("restoration_loss", 0.0), (-1, 1))
        return {"workscope_loss": mean + estimates["workscope_sd"][:, None] * scores}

    def mle(self, data: RecordsLike) -> PointEstimate:
        """Find the posterior mode, with the states still integrated out.

        Parameters
        ----------
        data : Readings, DataFrame or path
            The readings.

        Returns
        -------
        PointEstimate
            The mode, its log-likelihood, and the life that it implies.
        """
        readings = self.records(data)
        fleet = fleet_of(self, self.reference or {}, readings)
        estimates = Estimates(fleet.mode, readings, {}, fleet.learned)
        params = {name: float(value[0]) for name, value in fleet.mode.items() if value.ndim == 1}
        loglik = self.total_log_likelihood(estimates).item()
        return PointEstimate(params, loglik, "posterior_mode", partial(self.life, estimates))
