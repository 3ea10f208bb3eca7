"""`FleetCurve`: its settings, and all that it offers."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayes_engine.common.clock import Since
from bayes_engine.common.display import counted, percent, rounded
from bayes_engine.common.errors import DataError, whole
from bayes_engine.common.notes import Kind, Notes, for_all, rejections
from bayes_engine.data import simulate
from bayes_engine.data.readings import Readings
from bayes_engine.data.records import NewData, RecordsLike
from bayes_engine.inference.check import PASS, Check, Tests
from bayes_engine.inference.equation import Equation
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.model import Fit
from bayes_engine.inference.point import PointEstimate
from bayes_engine.inference.problem import OBSERVED, RECORD, Problem
from bayes_engine.inference.sampling import Run, Sampling
from bayes_engine.life import Life, Provenance, UnitName
from bayes_engine.models.degradation.base import SignalModel, last_dates, one_unit, require_ahead
from bayes_engine.models.degradation.fits import SignalFit
from bayes_engine.models.degradation.fleet_curve import (
    equations,
    fit_warnings,
    paths,
    process,
    records,
    start,
    tempering,
)
from bayes_engine.models.degradation.fleet_curve.fleet import Fleet
from bayes_engine.models.degradation.fleet_curve.forecast import forecast
from bayes_engine.models.degradation.fleet_curve.graph import graph
from bayes_engine.models.degradation.fleet_curve.history import MIN_FINISHED, History, records_of
from bayes_engine.models.degradation.pooling import require_one_population
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.compiled import keep_memory
from bayes_engine.numerics.parametric import LognormalDistribution


def _in_service(history: History, data: Readings) -> list[str]:
    """The units that have not ended, and those past the threshold that the records show to be running still."""
    if data.failed:
        return [unit for unit in history.records if unit not in data.failed]
    read_on, running = data.read_on, set(history.running)
    days = [read_on[unit] for unit in running if unit in read_on]
    recent = {unit for unit, day in read_on.items() if days and day >= sorted(days)[len(days) // 2]}
    return [unit for unit in history.records if unit in running | recent]


@dataclass(frozen=True)
class FleetCurve(SignalModel):
    r"""A model of one signal that learns the shape of the degradation curve from the fleet's finished units.

    Each unit follows the fleet's curve, stretched to its own life :math:`L`, with a random departure. At the share
    :math:`x = t / L` of its life, a reading's distance from the threshold is

    .. math::

        y &= (1 - x) \, (f(x) + z \, g(x)) + d(x) + \epsilon, \\
        \log L &\sim \text{Normal}(\log \text{life}, \mathrm{life\_spread}).

    Here :math:`f` and :math:`g` are penalised cubic splines, :math:`z` is the standardised log life, :math:`d` is a
    Gaussian process and :math:`\epsilon` is observation noise.

    The records need five or more units that reached the threshold or failed. Include the units that are still running
    or were removed early, since without these right-censored lives the fleet looks short-lived. Time is the age since
    new or overhaul.

    Parameters
    ----------
    threshold : float
        The value of the signal at which a unit's life ends.
    direction : {"falling", "rising"}, default "rising"
        Whether the signal falls or rises toward the threshold.
    forecast_draws : int, default 200
        The number of posterior draws for which a remaining life is computed.
    priors : mapping of str to Prior or tuple
        Priors to use in place of the defaults, by parameter name. A pair of numbers stands for the prior that has 90%
        of its mass between them.
    signal : str
        The column that holds the signal, if the table has several.

    See Also
    --------
    backtest : The test of this model on your own records.
    WearCurve : For a fleet in which no unit has ended.

    Notes
    -----
    The departure :math:`d` is the sum of a Matérn 3/2 process whose size varies along the life, a Brownian bridge, and
    an offset at the start. Each record is reduced to 12 block means, and :math:`f`, :math:`g` and :math:`d` are
    integrated out. With :math:`m` a new unit's distance from the threshold, the default priors are:

    ===============  ===========================================  ==============================================
    parameter        meaning                                      default prior
    ===============  ===========================================  ==============================================
    ``life``         median life                                  LogNormal(the estimated mean log life, 1)
    ``life_spread``  sd of the log life                           :math:`\text{LogNormal}(\log 0.25, 1.25)`
    ``sigma_obs``    sd of the observation noise                  :math:`\text{LogNormal}(\log 0.01 m, 1.5)`
    ``start_sd``     sd of the offset at the start                :math:`\text{LogNormal}(\log 0.02 m, 1.5)`
    ``wander``       scale of the Brownian bridge                 :math:`\text{LogNormal}(\log 0.02 m, 1.5)`
    ``departure``    sd of the Matérn process                     :math:`\text{LogNormal}(\log 0.03 m, 1.5)`
    ``smoothness``   its length scale, as a share of life         :math:`\text{LogNormal}(\log 0.5, 0.7)`
    ``tilt``         linear trend of its log sd along the life    :math:`\text{Normal}(0, 1)`
    ``bow``          quadratic trend of its log sd                :math:`\text{Normal}(0, 0.7)`
    ``roughness``    sd of the spline's second differences        :math:`\text{LogNormal}(\log 0.1 m, 1.5)`
    ``run_in``       sd of two quick decays at the start          :math:`\text{LogNormal}(\log 0.05 m, 1.5)`
    ``shape_drift``  scale of g                                   :math:`\text{LogNormal}(\log 0.03 m, 1.5)`
    ===============  ===========================================  ==============================================

    On measured data, this posterior alone is too narrow. So a running unit's forecast uses Student's t tails, and a
    tempered likelihood whose power is learned by hindcasting each unit of the history from the others. For that reason
    `calibrate` does not apply, and `backtest` is the test.

    References
    ----------
    Eilers, P. H. C. and Marx, B. D. (1996). Flexible smoothing with B-splines and penalties. Statistical Science 11.

    Examples
    --------
    >>> fit = be.FleetCurve(threshold=1.6).fit(be.simulate.knees(finished=14, running=4), progress=False)
    >>> len(fit.life().units)
    4
    """

    threshold: float
    direction: str = "rising"
    forecast_draws: int = 200

    signed: ClassVar = ("tilt", "bow")
    shown: ClassVar = ("life", "life_spread", *process.NAMES)
    fixed_coordinates: ClassVar = False
    fewest_finished: ClassVar = MIN_FINISHED
    scaled_priors: ClassVar = ("life", *process.SIZES)
    fit_type: ClassVar = SignalFit
    assumes: ClassVar = (
        "Running units wear like those in the history, with no repair along the way. A removal may follow from a "
        "unit's age or readings, but from no sign of failure that is missing from the readings."
    )

    def __post_init__(self) -> None:
        whole("forecast_draws", self.forecast_draws, 1, 100_000)
        super().__post_init__()

    @classmethod
    def example(cls) -> tuple[Self, pd.DataFrame]:
        return cls(threshold=1.6), simulate.knees(14, 4)

    @property
    def prior_names(self) -> tuple[str, ...]:
        return self.shown

    def require_fixed_settings(self) -> None:
        raise DataError("FleetCurve learns its curve and its tempering from each history. Check it with backtest.")

    def equations(self, estimates: Estimates[Readings]) -> list[Equation]:
        return equations.fleet_curve(History.of(self, estimates.data), self.threshold)

    def problem(self, data: Readings) -> Problem:
        require_one_population(self.label, data)
        if data.clock.since == Since.FIRST_READING:
            raise DataError(
                "The readings have dates and no ages, and FleetCurve needs each unit's age. Add the ages or, if each "
                'record starts when its unit was new, pass since="new" to read_readings.'
            )
        if unclear := rejections(ending_notes := self.ending_notes(data)):
            raise DataError(unclear[0])
        keep_memory()
        history = History.of(self, data)
        priors = start.default_priors(history) | dict(self.priors)
        eased = tuple(name for name in start.CAN_VANISH if priors[name].distribution == "LogNormal")
        coordinate_inputs, origin = start.coordinates(history, *start.mode(history, priors), eased)
        return Problem(
            graph,
            options={"censored": bool(history.running), "eased": eased},
            inputs=records.inputs(self, history) | coordinate_inputs,
            priors=priors,
            start=origin,
            coords={"running_unit": history.running} if history.running else {},
            jitter=0.3,
            target_accept=0.9,
            notes=fit_warnings.about_records(history, data) + ending_notes,
            by_record=(OBSERVED,),
            thinning=(1, 2),
        )

    def _assembled(self, data: Readings, problem: Problem, settings: Sampling, run: Run) -> Fit[Readings]:
        """The fit also stores the tempering that hindcasts under these draws support."""
        values = {str(name): v.values.reshape(-1, *v.shape[2:]) for name, v in run.posterior.items()}
        learned = tempering.learn(Fleet.of(History.of(self, data), values))
        return super()._assembled(data, replace(problem, learned=learned), settings, run)

    def fit_warnings(self, estimates: Estimates[Readings]) -> Notes:
        return fit_warnings.about_hindcasts(estimates.learned)

    def fleet(self, estimates: Estimates[Readings], most: int | None = None) -> Fleet:
        """Collect the history with its parameters, as the model's forecasts take them.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        most : int, optional
            The largest number of samples to keep. By default all are kept.

        Returns
        -------
        object
            The fleet in those samples. Its type is internal.
        """
        chosen = estimates.take(weighted.thin(estimates.size, most or estimates.size))
        return Fleet.of(History.of(self, estimates.data), chosen.values)

    def life(self, estimates: Estimates[Readings], data: NewData = None) -> Life:
        """Compute each unit's remaining useful life from its last reading, for `Fit.life`.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        data : Readings, DataFrame or path, optional
            The readings of running units. By default they are the fitted units that are in service. One that has
            passed the threshold has no life left. It counts as in service if others are marked as failed and it is not,
            or if its last reading is dated as late as those of the units that have not ended.

        Returns
        -------
        Life
            The remaining life of each unit.
        """
        fleet = self.fleet(estimates, self.forecast_draws)
        in_service = _in_service(fleet.history, estimates.data)
        if data is None and not in_service:
            raise DataError(
                "Every unit of this history has ended. Pass the readings of running units: fit.life(readings). For a "
                "new unit, use fit.new_life()."
            )
        readings = estimates.data.select(in_service) if data is None else self.later(estimates.data, data)
        found = {
            unit: forecast(fleet, estimates.learned, unit, own) for unit, own in records_of(self, readings).items()
        }
        if data is None:
            notes = fit_warnings.about_units_left_out(estimates.data, in_service)
        else:
            notes = tuple((None, note) for note in rejections(self.ending_notes(readings)))
        return Life(
            distributions=tuple(one.distribution for one in found.values()),
            log_weights=np.column_stack([one.log_weights for one in found.values()]),
            origin="now",
            units=tuple(found) if readings.named else None,
            provenance=Provenance(
                notes=tuple((unit, note) for unit, one in found.items() for note in one.notes) + notes,
                draws=weighted.thin(estimates.size, self.forecast_draws),
                assumed=last_dates(readings),
            ),
        )

    def later(self, fitted: Readings, data: NewData) -> Readings:
        """A table with no unit column is one further unit. So is one that takes over a finished unit's name."""
        if data is None:
            return fitted
        new = self.records(data)
        running = History.of(self, fitted).running if new.named else []
        if not (known := [unit for unit in running if unit in new.units]):
            return new.on_the_clock_of(replace(fitted, started=dict.fromkeys([""], "") if fitted.started else {}))
        return super().later(fitted.select(known), new)

    def ending_errors(self, data: Readings, rng: np.random.Generator) -> dict[str, Array]:
        """This model learns its lives from the measured crossings, so its forecasts include their error already."""
        return {}

    def new_life(self, estimates: Estimates[Readings]) -> Life:
        """Lognormal in each draw."""
        distribution = LognormalDistribution(np.log(estimates["life"])[:, None], estimates["life_spread"][:, None])
        is_lognormal = fit_warnings.lognormal_check(self.fleet(estimates, 21)).verdict == PASS
        notes = () if is_lognormal else for_all(fit_warnings.NOT_LOGNORMAL, Kind.EXTRAPOLATION)
        return Life((distribution,), np.zeros((estimates.size, 1)), "new", provenance=Provenance(notes=notes))

    def _unit(self, estimates: Estimates[Readings], unit: UnitName | None, data: NewData) -> Readings:
        readings = self.later(estimates.data, data)
        return readings.select([one_unit(readings.units, unit)])

    def states(self, estimates: Estimates[Readings], unit: UnitName | None, data: NewData) -> pd.DataFrame:
        own = self._unit(estimates, unit, data)
        frame = paths.quantiles(
            self, self.fleet(estimates, paths.SAMPLES), estimates, own, own.frame["time"].to_numpy()
        )
        return frame.assign(reading=own.frame[own.signals[0]].to_numpy())

    def forecast(
        self, estimates: Estimates[Readings], ahead: Array, unit: UnitName | None, data: NewData
    ) -> pd.DataFrame:
        """Quantiles of the signal without its noise. Past the threshold it goes straight on."""
        require_ahead(ahead)
        own = self._unit(estimates, unit, data)
        return paths.quantiles(self, self.fleet(estimates, paths.SAMPLES), estimates, own, own.ages.iloc[0] + ahead)

    def _trust(self, estimates: Estimates[Readings]) -> pd.DataFrame:
        power, uninformative = tempering.draws(estimates.learned["trust"], 1000)
        rows = {"power of the readings' likelihood": power, "share of units whose readings say nothing": uninformative}
        return pd.DataFrame.from_dict(
            {name: np.quantile(values, weighted.SUMMARY_QUANTILES) for name, values in rows.items()},
            orient="index",
            columns=["5%", "median", "95%"],
        )

    def tables(self, estimates: Estimates[Readings]) -> dict[str, pd.DataFrame]:
        return {"Weight given to the readings": self._trust(estimates)}

    def remark(self, estimates: Estimates[Readings]) -> str:
        history = History.of(self, estimates.data)
        power, uninformative = self._trust(estimates)["median"]
        return (
            f"The history has {counted(int(history.ended.sum()), 'finished unit')} and {len(history.running):,} "
            "unfinished. In a forecast, the likelihood of the readings is raised to the power "
            f"{rounded(power, digits=2)}, and they are taken to be uninformative for about {percent(uninformative)} "
            "of units."
        )

    def predictive_tests(self, estimates: Estimates[Readings], prior: bool, rng: np.random.Generator) -> Tests:
        return (
            fit_warnings.prior_tests(self.fleet(estimates), rng)
            if prior
            else fit_warnings.hindcast_tests(estimates.learned)
        )

    def residual_checks(self, estimates: Estimates[Readings]) -> Iterable[Check]:
        return fit_warnings.checks(self.fleet(estimates, 21), estimates.learned)

    def complete(self, estimates: Estimates[Readings], rng: np.random.Generator) -> dict[str, Array]:
        history = History.of(self, estimates.data)
        mean, sd = np.log(estimates["life"])[:, None], estimates["life_spread"][:, None]
        reached = special.log_ndtr((mean - np.log(history.reached[~history.ended])) / sd)
        return {"unit_life": np.exp(mean - sd * special.ndtri_exp(reached - rng.standard_exponential(reached.shape)))}

    def log_likelihood(self, estimates: Estimates[Readings]) -> tuple[Array, Array]:
        """Each block mean's density given all the others; then each life's, or the probability of the age reached."""
        values = records.log_likelihood(self.fleet(estimates))
        return values, np.ones(values.shape[1], int)

    def total_log_likelihood(self, estimates: Estimates[Readings]) -> Array:
        return records.total_log_likelihood(self.fleet(estimates))[:, None]

    def observed(self, estimates: Estimates[Readings]) -> list[Array]:
        return [records.values(self, History.of(self, estimates.data))]

    def record_values(self, estimates: Estimates[Readings]) -> xr.DataArray:
        """Each unit's block means; and then each unit's life, or the age that it reached."""
        return xr.DataArray(self.observed(estimates)[0], dims=RECORD)

    def replicate(self, estimates: Estimates[Readings], rng: np.random.Generator) -> Array:
        return records.replicates(self, self.fleet(estimates), rng)

    def simulate(self, estimates: Estimates[Readings], rng: np.random.Generator) -> Readings:
        """Units with the same lives and times of reading, about the fitted curve."""
        return paths.simulated(self, self.fleet(estimates.take([0])), estimates.data, rng)

    def mle(self, data: RecordsLike) -> PointEstimate:
        """Find the posterior mode given the finished units, with the curve and the departures integrated out.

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
        history = History.of(self, readings)
        values, _ = start.mode(history, start.default_priors(history) | dict(self.priors))
        params = {name: float(value[0]) for name, value in values.items()}
        values["unit_life"] = np.exp(start.censored_life_moments(history, values)[0])[None]
        fleet = Fleet.of(history, values)
        estimates = Estimates(values, readings, {}, tempering.learn(fleet))
        loglik = float(records.total_log_likelihood(fleet)[0])
        return PointEstimate(params, loglik, "posterior_mode", partial(self.life, estimates))
