"""`SensorPaths`: its settings, and all that it offers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError, number, whole
from bayes_engine.common.notes import Kind, Notes, for_all
from bayes_engine.data import simulate
from bayes_engine.data.readings import Readings, read_readings
from bayes_engine.data.records import NewData, RecordsLike
from bayes_engine.inference.check import Check, Tests
from bayes_engine.inference.equation import Equation
from bayes_engine.inference.estimates import Estimates, Learned
from bayes_engine.inference.model import Model
from bayes_engine.inference.point import PointEstimate
from bayes_engine.inference.problem import OBSERVED, RECORD, Problem
from bayes_engine.life import Life, Provenance, UnitName
from bayes_engine.models.degradation.base import one_unit
from bayes_engine.models.degradation.fits import SensorFit
from bayes_engine.models.degradation.sensor_paths import em, fit_warnings, graph, paths, signals
from bayes_engine.models.degradation.sensor_paths.engine import Fleet, Running, path, reduce_failed
from bayes_engine.models.degradation.sensor_paths.paths import LOG_CURVATURE, LOG_LIFE, SIGNAL
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.derived import Blend
from bayes_engine.numerics.distributions import Distribution
from bayes_engine.numerics.parametric import LognormalDistribution


class _Forecast(NamedTuple):
    """One running engine's distribution and, for each draw, its log-weight and the probabilities of its `modes`."""

    unit: str
    distribution: Distribution
    log_weights: Array
    modes: Array
    notes: Notes


def _mode_names(learned: Learned) -> list[str]:
    return [f"mode {mode + 1}" for mode in range(len(learned["share"]))]


def _term_names(size: int) -> list[str]:
    signal = [f"{part} {j + 1}" for part in ("start", "shift") for j in range(size // 2 - 1)]
    return ["log life", "log curvature", *signal]


@dataclass(frozen=True)
class SensorPaths(Model[Readings]):
    r"""A model of remaining useful life from many sensors, learned from engines that ran to failure.

    The sensors are corrected for the operating regime, and reduced to a few directions with independent noise. In
    those, an engine with the life :math:`L` and the curvature :math:`\kappa` follows

    .. math::

        z(t) = u + v \, \frac{\exp(\kappa \, (t / L)^b) - 1}{\exp(\kappa) - 1} + \epsilon, \qquad
        \epsilon \sim \text{Normal}(0, I).

    Across the fleet, :math:`(\log L, \log \kappa, u, v)` is a mixture of normal distributions, with one for each fault
    mode. Time is the age since new or overhaul. The records need eight or more engines that `read_readings` marks as
    failed, and the others count as right-censored.

    Parameters
    ----------
    directions : int, optional
        The number of directions of signal. By default it is chosen from the records.
    modes : int, optional
        The number of fault modes. By default it is chosen by BIC.
    exponent : float, optional
        The exponent :math:`b`. By default it is fixed at its least-squares estimate.
    forecast_draws : int, default 200
        The number of posterior draws for which a remaining life is computed.
    priors : mapping of str to Prior or tuple
        Priors to use in place of the defaults, by parameter name. A pair of numbers stands for the prior that has 90%
        of its mass between them.

    See Also
    --------
    critical_zone : Which engines are close to failure.

    Notes
    -----
    Each engine enters through a normal approximation to the likelihood of its own parameters: least squares if it
    failed, and expectation propagation if it is running. With :math:`m` the largest element of any engine's :math:`u`
    or :math:`v`, each mode has these default priors:

    ====================  ===========================  ==============================================
    parameter             meaning                      default prior
    ====================  ===========================  ==============================================
    ``life``              median of L                  LogNormal(log of the median life, 1)
    ``life_spread``       sd of log L                  :math:`\text{LogNormal}(\log 0.3, 1)`
    ``curvature``         median of κ                  :math:`\text{LogNormal}(1, 1.5)`
    ``curvature_spread``  sd of log κ                  :math:`\text{LogNormal}(\log 0.2, 1)`
    ``signal_mean``       means of u and v             :math:`\text{Normal}(0, 2 m)`
    ``signal_spread``     sds of u and v               :math:`\text{LogNormal}(\log(m / 20), 1.5)`
    ====================  ===========================  ==============================================

    The correlations have the prior LKJ(1), and the modes' shares Dirichlet(2).

    References
    ----------
    Minka, T. (2001). Expectation propagation for approximate Bayesian inference.

    Examples
    --------
    >>> readings, true_remaining_lives = be.simulate.sensors(40, 10, every=2)
    >>> len(be.SensorPaths().fit(readings, progress=False).life().units)
    10
    """

    directions: int | None = None
    modes: int | None = None
    exponent: float | None = None
    forecast_draws: int = 200

    signed: ClassVar = ("signal_mean",)
    shown: ClassVar = ("share", "life", "life_spread", "curvature", "curvature_spread")
    fixed_coordinates: ClassVar = False
    fewest_finished: ClassVar = em.MIN_FAILURES
    scaled_priors: ClassVar = ("life", "signal_mean", "signal_spread")
    fit_type: ClassVar = SensorFit
    assumes: ClassVar = (
        "Running engines fail in the ways that the training engines did, with no repair along the way. The sensor "
        "transform and the path's exponent are held at their estimates."
    )

    def __post_init__(self) -> None:
        for name, most in (("directions", 10), ("modes", 8), ("forecast_draws", 100_000)):
            if getattr(self, name) is not None:
                whole(name, getattr(self, name), 1, most)
        if self.exponent is not None:
            number("exponent", self.exponent, above=0)
        super().__post_init__()

    @property
    def prior_names(self) -> tuple[str, ...]:
        return (*self.shown[1:], "signal_mean", "signal_spread")

    def records(self, data: RecordsLike) -> Readings:
        readings = read_readings(data)
        readings.require_one_run(self.label)
        return readings

    def equations(self, estimates: Estimates[Readings]) -> list[Equation]:
        modes, size = estimates.learned["mean"].shape
        return [
            Equation(
                r"z(t) = u + v \, \frac{\exp(\kappa \, (t / L)^b) - 1}{\exp(\kappa) - 1} + \epsilon, \quad "
                r"\epsilon \sim \mathrm{Normal}(0,\ I)",
                f"An engine's signal, after the sensors are reduced to {size // 2 - 1} whitened direction(s). L is "
                f"its life and κ its curvature. The exponent is b = {estimates.learned['b']:.4g}.",
            ),
            Equation(
                r"(\log L,\ \log \kappa,\ u,\ v) \sim \sum_m \mathrm{share}_m \, \mathrm{Normal}(\mu_m,\ D_m R_m D_m)",
                f"A mixture over {modes} fault mode(s). Each engine enters through a normal approximation to its own "
                "likelihood, and one that has not failed is right-censored.",
            ),
            Equation(
                r"\mu = (\log \mathrm{life},\ \log \mathrm{curvature},\ \mathrm{signal\_mean}), \quad "
                r"D = \mathrm{diag}(\mathrm{life\_spread},\ \mathrm{curvature\_spread},\ \mathrm{signal\_spread})",
                "Each mode's mean and standard deviations.",
            ),
            Equation(
                r"R_m \sim \mathrm{LKJ}(1), \quad \mathrm{share} \sim \mathrm{Dirichlet}(2, \ldots, 2)",
                "The priors of the correlations and of the modes' shares.",
            ),
        ]

    def problem(self, data: Readings) -> Problem:
        learned = em.learn(data, self.directions, self.modes, self.exponent)
        modes, size = learned["mean"].shape
        terms = _term_names(size)
        notes: Notes = ()
        if unused := int(np.isnan(data.frame[list(data.settings)].to_numpy()).any(axis=1).sum()):
            notes = for_all(f"{unused:,} rows have a missing setting, so their readings are not used.", Kind.RECORDS)
        return Problem(
            graph.graph,
            options={"mixture": modes > 1},
            inputs=graph.site_inputs(learned) | graph.coordinate_inputs(learned, len(data.failed)),
            priors=graph.default_priors(learned, len(data.failed)) | dict(self.priors),
            start=graph.start_of(modes, size),
            coords={"mode": _mode_names(learned), "signal": terms[SIGNAL], "term": terms, "other_term": terms},
            jitter=1.0,
            target_accept=0.9,
            learned=learned,
            notes=notes,
            by_record=(OBSERVED, "own_estimate", "own_error"),
            thinning=(1, 3 if modes > 1 else 1),  # where modes overlap, the border between them slides slowly
        )

    def spelled_out(self, problem: Problem, data: Readings) -> Problem:
        """With the sites of every mode, which an engine's replicate may fall in."""
        return replace(problem, inputs={**problem.inputs, **graph.site_inputs(problem.learned, least=0)})

    @classmethod
    def example(cls) -> tuple[Self, pd.DataFrame]:
        return cls(), simulate.sensors(40, 10, every=2)[0]

    def require_fixed_settings(self) -> None:
        if self.exponent is None:
            raise DataError("Calibration needs a curvature that means the same in every replicate. Give exponent.")

    def predictive_tests(self, estimates: Estimates[Readings], prior: bool, rng: np.random.Generator) -> Tests:
        return fit_warnings.fleet_tests(estimates, prior, rng)

    def residual_checks(self, estimates: Estimates[Readings]) -> Iterable[Check]:
        return [fit_warnings.residual_check(estimates.learned["unexplained"])]

    def remark(self, estimates: Estimates[Readings]) -> str:
        learned = estimates.learned
        dropped = listing((f"{name} ({why})" for name, why in learned["dropped"].items()), 100) or "none"
        return (
            f"Operating regimes: {len(learned['centres'])}; directions of signal: {learned['loadings'].shape[1]}; "
            f"fault modes: {len(learned['share'])}. Sensors dropped: {dropped}."
        )

    def complete(self, estimates: Estimates[Readings], rng: np.random.Generator) -> dict[str, Array]:
        from scipy import stats

        modes, size = estimates.learned["mean"].shape
        count = estimates.size
        shapes = {name: (count, modes, size - 2 if "signal" in name else 1) for name in self.prior_names}
        drawn = {name: estimates.priors[name].frozen().ppf(rng.random(shape)) for name, shape in shapes.items()}
        mean = np.concatenate([np.log(drawn["life"]), np.log(drawn["curvature"]), drawn["signal_mean"]], axis=2)
        sd = np.concatenate([drawn[f"{name}_spread"] for name in ("life", "curvature", "signal")], axis=2)
        # A Wishart matrix with size + 1 degrees of freedom has uniformly distributed correlations.
        scatter = (
            stats.wishart(size + 1, np.eye(size)).rvs(count * modes, random_state=rng).reshape(count, modes, size, size)
        )
        factor = sd / np.sqrt(np.diagonal(scatter, axis1=2, axis2=3))
        values = {name: value if "signal" in name else value[..., 0] for name, value in drawn.items()}
        covariance = scatter * factor[..., None] * factor[..., None, :]
        return values | {"share": rng.dirichlet([2.0] * modes, count), "mean": mean, "covariance": covariance}

    def _running(self, estimates: Estimates[Readings], data: NewData) -> Iterator[tuple[str, Running]]:
        readings = estimates.data if data is None else self.records(data).on_the_clock_of(estimates.data)
        units = [unit for unit in readings.units if unit not in set(readings.failed)]
        if not units:
            raise DataError(
                "Every engine here is marked as failed. Pass the readings of running engines: fit.life(readings)."
            )
        typical = Fleet.of(estimates).typical()
        for unit, engine in signals.engines(estimates.learned, readings.select(units)).items():
            yield unit, Running.of(engine, typical, estimates.learned["b"])

    def _forecasts(self, estimates: Estimates[Readings], data: NewData) -> Iterator[_Forecast]:
        fleet = Fleet.of(estimates.take(weighted.thin(estimates.size, self.forecast_draws)))
        fitted = estimates.data.ages
        for unit, grid in self._running(estimates, data):
            distribution, loglik, modes = grid.forecast(fleet)
            counted = data is None or (unit not in estimates.data.failed and fitted.get(unit) == grid.engine.age)
            notes = tuple((unit, note) for note in fit_warnings.outside(grid, estimates.learned["misfit"]))
            yield _Forecast(unit, distribution, 0 * loglik if counted else loglik - loglik.max(), modes, notes)

    def life(self, estimates: Estimates[Readings], data: NewData = None) -> Life:
        """Compute the remaining useful life of each engine that is not marked as failed, for `Fit.life`.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        data : Readings, DataFrame or path, optional
            The readings of running engines. By default they are the fitted ones.

        Returns
        -------
        Life
            The remaining life of each engine.
        """
        forecasts = list(self._forecasts(estimates, data))
        return Life(
            distributions=tuple(one.distribution for one in forecasts),
            log_weights=np.column_stack([one.log_weights for one in forecasts]),
            origin="now",
            units=tuple(one.unit for one in forecasts),
            provenance=Provenance(
                notes=tuple(note for one in forecasts for note in one.notes),
                draws=weighted.thin(estimates.size, self.forecast_draws),
            ),
        )

    def new_life(self, estimates: Estimates[Readings]) -> Life:
        """Lognormal within each fault mode."""
        mean, variance = estimates["mean"][..., LOG_LIFE], estimates["covariance"][..., LOG_LIFE, LOG_LIFE]
        modes = tuple(
            LognormalDistribution(mu[:, None], sigma[:, None]) for mu, sigma in zip(mean.T, np.sqrt(variance).T)
        )
        return Life((Blend(modes, estimates["share"]),), np.zeros((estimates.size, 1)), "new")

    def mode_table(self, estimates: Estimates[Readings], data: NewData) -> pd.DataFrame:
        """For the training engines, at the fleet's point estimates; for others, over the posterior."""
        learned = estimates.learned
        rows = dict(zip(learned["units"], learned["modes_of"]))
        if data is not None:
            rows = {one.unit: special.softmax(one.log_weights) @ one.modes for one in self._forecasts(estimates, data)}
        return pd.DataFrame.from_dict(rows, orient="index", columns=_mode_names(learned)).rename_axis("unit")

    def states(self, estimates: Estimates[Readings], unit: UnitName | None, data: NewData) -> pd.DataFrame:
        readings = estimates.data if data is None else self.records(data).on_the_clock_of(estimates.data)
        b = estimates.learned["b"]
        own = readings.select([one_unit(readings.units, unit)])
        engine = signals.engines(estimates.learned, own)[own.units[0]]
        if own.failed:
            site = reduce_failed(engine, b)[0]
            count = 400
            theta = site.estimate
            cells = np.tile(site.estimate[:2], (count, 1))
            cells[:, LOG_CURVATURE] += np.sqrt(site.error[LOG_CURVATURE, LOG_CURVATURE]) * special.ndtri(
                weighted.strata(count)
            )
        else:
            grid = next(self._running(estimates, own))[1]
            chosen = weighted.resample(special.softmax(grid.log_mass.ravel()), weighted.strata(400))
            theta = grid.best()[1]
            cells = grid.cells[chosen % len(grid.cells)]
        health = 1 - paths.progress(engine.time / np.exp(cells[:, [LOG_LIFE]]), cells[:, [LOG_CURVATURE]], b)
        start, shift = np.split(theta[SIGNAL], 2)
        columns = dict(zip(("5%", "median", "95%"), np.quantile(health, weighted.SUMMARY_QUANTILES, axis=0)))
        columns["reading"] = 1 - (engine.w * (engine.z - start)) @ shift / (engine.w @ shift**2)
        return pd.DataFrame(columns, pd.Index(engine.time, name="time"))

    def log_likelihood(self, estimates: Estimates[Readings]) -> tuple[Array, Array]:
        """A value for each engine, as the sampler sees it: the density of its own estimated parameters."""
        sites = [estimates.learned[key] for key in ("estimate", "error", "offset")]
        parts = (estimates.take(part) for part in np.array_split(np.arange(estimates.size), -(-estimates.size // 20)))
        logs = [em.site_log_density(Fleet.of(part), *sites)[0] for part in parts]
        return special.logsumexp(np.concatenate(logs), axis=2), np.ones(len(sites[0]), int)

    def observed(self, estimates: Estimates[Readings]) -> list[Array]:
        return [estimates.learned["estimate"][:, 0]]

    def record_values(self, estimates: Estimates[Readings]) -> xr.DataArray:
        """Each engine's estimate of its own parameters, which is all that the sampler sees of it."""
        own = graph.own_sites(estimates.learned)[0]
        return xr.DataArray(own, {"term": _term_names(own.shape[1])}, (RECORD, "term"))

    def replicate(self, estimates: Estimates[Readings], rng: np.random.Generator) -> Array:
        error = graph.own_sites(estimates.learned)[1]
        fleets = zip(estimates["share"], estimates["mean"], estimates["covariance"])
        return np.array([graph.draw_estimates(*fleet, error, rng) for fleet in fleets])

    def simulate(self, estimates: Estimates[Readings], rng: np.random.Generator) -> Readings:
        """As many engines as there are in the data, each run to failure and read as many times as its namesake."""
        data = estimates.data
        learned = estimates.learned
        signal = []
        times = []
        for count in data.frame.groupby("unit", sort=False).size():
            mode = rng.choice(len(learned["share"]), p=estimates["share"][0])
            theta = rng.multivariate_normal(estimates["mean"][0, mode], estimates["covariance"][0, mode])
            theta[LOG_CURVATURE] = min(theta[LOG_CURVATURE], 6.0)
            times.append(np.exp(theta[LOG_LIFE]) * np.arange(1, count + 1) / count)
            signal.append(path(times[-1], theta, learned["b"]))
        frame = data.frame[["unit", *data.settings]].assign(time=np.concatenate(times))
        frame[learned["sensors"]] = signals.to_sensors(learned, data, np.concatenate(signal), rng)
        return replace(data, frame=frame, signals=tuple(learned["sensors"]), failed=data.units)

    def mle(self, data: RecordsLike) -> PointEstimate:
        """Estimate the fleet's parameters by the EM algorithm, with each engine's own parameters integrated out.

        Parameters
        ----------
        data : Readings, DataFrame or path
            The readings.

        Returns
        -------
        PointEstimate
            The estimates, their log-likelihood, and the life that they imply.
        """
        readings = self.records(data)
        learned = em.learn(readings, self.directions, self.modes, self.exponent)
        found = {"share": learned["share"]}
        for name, term in (("life", LOG_LIFE), ("curvature", LOG_CURVATURE)):
            found[name] = np.exp(learned["mean"][:, term])
            found[f"{name}_spread"] = np.sqrt(learned["covariance"][:, term, term])
        params = {name: dict(zip(_mode_names(learned), value.tolist())) for name, value in found.items()}
        estimates = Estimates(
            {name: learned[name][None] for name in ("share", "mean", "covariance")}, readings, {}, learned
        )
        return PointEstimate(
            params | {"exponent": learned["b"]}, learned["loglik"], "EM", partial(self.life, estimates)
        )
