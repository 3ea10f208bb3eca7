"""`LinearTrend`: its settings, and all that it offers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError, choice, number
from bayes_engine.common.notes import Notes
from bayes_engine.data import simulate
from bayes_engine.data.readings import Readings
from bayes_engine.data.records import NewData, RecordsLike
from bayes_engine.data.table import as_text
from bayes_engine.inference.check import Check, Tests
from bayes_engine.inference.equation import Equation
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.model import Fit
from bayes_engine.inference.parallel import ExecutorLike
from bayes_engine.inference.point import PointEstimate
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import Problem
from bayes_engine.inference.replicates import series_tests
from bayes_engine.inference.sampling import Sampling
from bayes_engine.life import Life, UnitName
from bayes_engine.models.degradation import misspecification
from bayes_engine.models.degradation.linear_trend import (
    equations,
    fit_warnings,
    new_unit,
    point,
    residuals,
    states,
    unpooled,
)
from bayes_engine.models.degradation.linear_trend.graph import SPREADS, problem_of
from bayes_engine.models.degradation.linear_trend.settings import TrendSettings
from bayes_engine.models.degradation.linear_trend.unit_series import (
    INTEGRATED_OUT,
    SIGMAS,
    Outlier,
)
from bayes_engine.models.degradation.pooling import require_one_population
from bayes_engine.numerics.arrays import Array


@dataclass(frozen=True)
class LinearTrend(TrendSettings):
    r"""The local linear trend: a state-space model of one signal, such as the exhaust gas temperature (EGT) margin.

    Each reading :math:`y_i` is the level :math:`x` plus observation noise. The level follows its slope :math:`b`, and
    both have process noise from independent Wiener processes:

    .. math::

        y_i &\sim \text{Normal}(x(t_i), \sigma_{\text{obs}}), \\
        dx &= b \, dt + \sigma_{\text{level}} \, dW_1, \qquad db = \sigma_{\text{slope}} \, dW_2.

    A unit's remaining useful life is the time until its level first reaches the threshold. A Kalman filter integrates
    out the states, so NUTS samples three standard deviations for each unit.

    Parameters
    ----------
    threshold : float
        The value of the signal at which a unit's life ends.
    direction : {"falling", "rising"}
        Whether the signal falls or rises toward the threshold.
    pooled : bool
        Whether the three standard deviations and the initial slope are partially pooled across units. A unit with few
        readings then borrows from the fleet, and `Fit.new_life` is available. Otherwise each unit is fitted separately.
    step : float
        The length of a step in the discrete-time form of Cai, Li and Chen, in which the threshold is also checked once
        a step. By default time is continuous.
    events : list of float, or dict of these by unit
        The times of known level shifts, such as washes. They are added to the events and shop visits of the readings.
    outliers : {"flag", "drop"}
        Whether outliers are kept or set aside. Either way each is named in a warning.
    priors : mapping of str to Prior or tuple
        Priors for the parameters in the Notes. Those for ``initial_level``, ``initial_slope`` and ``event_size`` must
        be Normal. When pooled, the priors for the standard deviations and the slope apply to the fleet's typical value.
    signal : str
        The column that holds the signal, if the table has several.

    See Also
    --------
    EngineMargin : For margins with washes, smoothing or break-in.
    FleetCurve : For wear that follows a curve.

    Notes
    -----
    Let :math:`n` be a record's noise from one reading to the next, :math:`s` the spread of its values, :math:`T` its
    span of time and :math:`y_1` its first reading. A unit with fewer than ten readings takes the fleet's typical
    values. The default priors are:

    ==================  ====================================================
    parameter           prior
    ==================  ====================================================
    ``sigma_obs``       :math:`\text{LogNormal}(\log n, 0.75)`
    ``sigma_level``     :math:`\text{HalfStudentT}(6, 0.4 s / \sqrt{T})`
    ``sigma_slope``     :math:`\text{HalfStudentT}(6, 0.3 s / T^{1.5})`
    ``initial_level``   :math:`\text{Normal}(y_1, 10 s)`
    ``initial_slope``   :math:`\text{Normal}(0, 5 s / T)`
    ``event_size``      :math:`\text{Normal}(0, 3 s)`
    ==================  ====================================================

    When pooled, the three log standard deviations are normal across units, with the sds ``spread_obs``,
    ``spread_level`` and ``spread_slope``, each with the prior HalfNormal(0.5). The initial slopes have the sd
    ``fleet_slope_sd``, with the prior :math:`\text{HalfNormal}(2.5 s / T)`.

    References
    ----------
    Cai, J., Li, X. and Chen, X. (2016). Optimization of aeroengine shop visit decisions based on remaining useful life
    and stochastic repair time.

    Durbin, J. and Koopman, S. J. (2012). Time Series Analysis by State Space Methods, 2nd edition. Oxford University
    Press.

    Examples
    --------
    >>> fit = be.LinearTrend().fit(be.simulate.margins([900, 700]), progress=False)
    >>> fit.life().units
    ('E01', 'E02')
    >>> fit.forecast([100, 200], unit="E01").columns.tolist()
    ['5%', '25%', 'median', '75%', '95%']
    """

    follows_visits: ClassVar = True
    signed: ClassVar = INTEGRATED_OUT
    shown: ClassVar = (*(f"fleet_{name}" for name in SIGMAS), *SPREADS, "fleet_slope", "fleet_slope_sd", *SIGMAS)
    scaled_priors: ClassVar = (*SIGMAS, *INTEGRATED_OUT, *(f"fleet_{name}" for name in (*SIGMAS, "slope", "slope_sd")))
    assumes: ClassVar = (
        "Readings are a level plus normal observation noise, and the level's slope changes slowly. The forecast "
        "leaves out future washes and sudden damage. Very small risks are those of the model, and no data can "
        "confirm them."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        choice("outliers", self.outliers, ("flag", "drop"))
        if self.step is not None:
            number("step", self.step, above=0)
        for name in set(INTEGRATED_OUT) & set(self.priors):
            if self.priors[name].distribution != "Normal":
                raise DataError(f"The filter integrates {name} out, so its prior must be Normal.")

        def times(values: ArrayLike) -> tuple[float, ...]:
            return tuple(number("An event's time", value) for value in np.ravel(values))

        if isinstance(self.events, Mapping):
            object.__setattr__(self, "events", {as_text(unit): times(own) for unit, own in self.events.items()})
        elif self.events is not None:
            object.__setattr__(self, "events", times(self.events))

    @property
    def prior_names(self) -> tuple[str, ...]:
        return SIGMAS + INTEGRATED_OUT + ((*SPREADS, "fleet_slope_sd") if self.pooled else ())

    @classmethod
    def example(cls) -> tuple[Self, pd.DataFrame]:
        return cls(), simulate.margins([900, 700])

    def in_other_unit(self, factor: float) -> Self:
        events = self.events
        if isinstance(events, Mapping):
            events = {unit: np.multiply(times, factor) for unit, times in events.items()}
        elif events is not None:
            events = np.multiply(events, factor)
        return replace(self, step=self.step and self.step * factor, events=events)

    def for_units(self, units: Iterable[str]) -> Self:
        if not isinstance(self.events, Mapping):
            return self
        return replace(self, events={unit: self.events[unit] for unit in units if unit in self.events})

    def priors_in_use(self, priors: Mapping[str, Prior], data: Readings) -> dict[str, Prior]:
        has_events = self.events or data.events or data.visits
        return {name: prior for name, prior in priors.items() if name != "event_size" or has_events}

    def equations(self, estimates: Estimates[Readings]) -> list[Equation]:
        return equations.trend(self.pooled, self.step_length)

    def problem(self, data: Readings) -> Problem:
        if isinstance(self.events, Mapping) and (unknown := set(self.events) - set(data.units)):
            raise DataError(f"events names {listing(sorted(unknown))}, which {data.source.name} does not have.")
        if self.pooled:
            require_one_population(self.label, data)
        return problem_of(self, data)

    def sample(
        self, data: Readings, settings: Sampling, progress: bool = False, executor: ExecutorLike = None
    ) -> Fit[Readings]:
        if self.pooled:
            return super().sample(data, settings, progress, executor)
        return unpooled.fit_each(self, data, settings, progress, executor)

    def complete(self, estimates: Estimates[Readings], rng: np.random.Generator) -> dict[str, Array]:
        if not self.pooled:
            return {}
        return states.draw_sigmas(estimates, len(estimates.learned["units"]), rng)

    def life(self, estimates: Estimates[Readings], data: NewData = None, method: str = "first_passage") -> Life:
        """Compute each unit's remaining useful life from its last reading, for `Fit.life`.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        data : Readings, DataFrame or path, optional
            Later readings, or those of other units. They update the forecast without a refit. By default the fitted
            readings are used.
        method : {"first_passage", "marginal"}, default "first_passage"
            The first is the time until the level first reaches the threshold. The second uses the probability of being
            past the threshold at each time, as equation 12 of Cai, Li and Chen does, which understates the risk.

        Returns
        -------
        Life
            The remaining life of each unit.
        """
        choice("method", method, ("first_passage", "marginal"))
        return states.life(self, estimates, data, method == "marginal")

    def new_life(self, estimates: Estimates[Readings]) -> Life:
        """A pooled fit gives the age at which a further unit first reaches the threshold."""
        return new_unit.life(self, estimates)

    def point_new_life(self, estimates: Estimates[Readings], **options: object) -> Life:
        """The point-estimate method has no fleet level, so the posterior medians stand in."""
        return self.new_life(estimates.medians())

    def mle(self, data: RecordsLike) -> PointEstimate:
        """Estimate each unit's standard deviations by maximum likelihood, as Cai, Li and Chen do.

        Parameters
        ----------
        data : Readings, DataFrame or path
            The readings.

        Returns
        -------
        PointEstimate
            The estimates. Their ``life()`` uses the marginal method.
        """
        return point.mle(replace(self, pooled=False, priors={}), self.records(data))

    def point_life(self, fitted: Readings, data: NewData, **options: object) -> Life:
        return self.mle(self.later(fitted, data)).life() if self.events is None else self.mle(fitted).life(data)

    def straight_line(self, data: RecordsLike) -> pd.DataFrame:
        """Fit a least-squares line to each unit's readings, with this model's threshold and direction.

        Parameters
        ----------
        data : Readings, DataFrame or path
            The readings.

        Returns
        -------
        pandas.DataFrame
            The table of `bayes_engine.straight_line`.
        """
        return point.straight_line(data, self.threshold, self.direction, self.signal)

    def _posteriors(self, estimates: Estimates[Readings]) -> Iterator[states.Path]:
        return states.paths(self, estimates, None)

    def observed(self, estimates: Estimates[Readings]) -> list[Array]:
        return [path.series.value[path.series.seen] for path in states.paths(self, estimates.take([0]), None)]

    def simulate(self, estimates: Estimates[Readings], rng: np.random.Generator) -> Readings:
        data = estimates.data
        name = estimates.data.signals[0]
        frames = [
            pd.DataFrame({"unit": path.unit, "time": path.series.time, name: path.simulate(0, rng)})
            for path in states.paths(self, estimates.take([0]), None)
        ]
        return replace(data, frame=pd.concat(frames, ignore_index=True))

    def predictive_tests(self, estimates: Estimates[Readings], prior: bool, rng: np.random.Generator) -> Tests:
        return series_tests((path.replicated(rng) for path in states.paths(self, estimates, None)), prior)

    def residual_checks(self, estimates: Estimates[Readings]) -> Iterable[Check]:
        of_errors = residuals.checks(states.paths(self, estimates, None))
        return [
            *of_errors,
            *fit_warnings.checks(self, estimates),
            fit_warnings.margin_features_check(self, estimates.data),
        ]

    def fit_warnings(self, estimates: Estimates[Readings]) -> Notes:
        traits = misspecification.notes(self.label, [fit_warnings.margin_features_check(self, estimates.data)])
        form = misspecification.notes(self.label, fit_warnings.checks(self, estimates))
        return super().fit_warnings(estimates) + form + traits

    def tables(self, estimates: Estimates[Readings]) -> dict[str, pd.DataFrame]:
        found = {"Outliers": self.outlier_table(estimates), "Level shifts": self.event_table(estimates)}
        return {caption: frame.set_index("unit") for caption, frame in found.items()}

    def states(self, estimates: Estimates[Readings], unit: UnitName | None, data: NewData) -> pd.DataFrame:
        return states.path_of(self, estimates, unit, data).states()

    def forecast(
        self, estimates: Estimates[Readings], ahead: Array, unit: UnitName | None, data: NewData
    ) -> pd.DataFrame:
        return states.path_of(self, estimates, unit, data).forecast(ahead)

    def outlier_table(self, estimates: Estimates[Readings]) -> pd.DataFrame:
        rows = [
            {"unit": unit, **Outlier(*row)._asdict()}
            for unit, outliers in estimates.learned["wild"].items()
            for row in outliers
        ]
        frame = pd.DataFrame(rows, columns=["unit", *Outlier._fields])
        return frame.assign(set_aside=frame["set_aside"].astype(bool) & (self.outliers == "drop"))

    def event_table(self, estimates: Estimates[Readings]) -> pd.DataFrame:
        return pd.concat([path.events() for path in states.paths(self, estimates, None)], ignore_index=True)
