"""`FlexibleHazard`: its settings, its priors and its life."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from bayes_engine.common.display import rounded
from bayes_engine.common.errors import DataError, number
from bayes_engine.data import simulate
from bayes_engine.data.lives import Lives
from bayes_engine.data.records import RecordsLike
from bayes_engine.inference.equation import Equation
from bayes_engine.inference.estimates import Estimates, Learned
from bayes_engine.inference.point import PointEstimate, maximise
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import Problem
from bayes_engine.models.lifetime import base, likelihood
from bayes_engine.models.lifetime.flexible_hazard import graph
from bayes_engine.models.lifetime.flexible_hazard.knots import Knots
from bayes_engine.models.lifetime.single_population import SinglePopulationModel
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.piecewise import PiecewiseWeibull

MAX_KNOTS = 100


def _learned(knots: Knots, lives: Lives) -> Learned:
    return knots._asdict() | {"log_oldest": float(np.log(lives.last.max()))}


def _knots_in(learned: Learned) -> Knots:
    return Knots(*(learned[name] for name in Knots._fields))


@dataclass(frozen=True)
class FlexibleHazard(SinglePopulationModel):
    r"""A semiparametric lifetime model, whose log hazard is a straight line in log age plus a smooth random curve.

    It is a Weibull unless the records show that the hazard bends. The curve continues beyond the records, so forecasts
    widen with distance. The records may mix exact, right-censored, left-censored and interval-censored ages, counts of
    like units, and left truncation. `LifeModel` states the likelihood.

    Parameters
    ----------
    knots : sequence of float, optional
        From 3 to 100 increasing ages, between which the life is Weibull. By default they follow the failures, and reach
        well past the oldest record.
    priors : mapping of str to Prior or tuple
        Priors to use in place of the defaults, by parameter name. A pair of numbers stands for the prior that has 90%
        of its mass between them.

    Notes
    -----
    Let :math:`\log t_0` and :math:`s` be the mean and the standard deviation of the failures' log ages, and
    :math:`u = (\log t - \log t_0) / s`. The hazard is

    .. math::

        \log h(t) = \log \text{hazard} + (\text{shape} - 1) \, s u + \text{roughness} \cdot W(u),

    where :math:`W` is an integrated Wiener process that starts at :math:`u = 0` and runs both ways, taken as linear
    between the knots. With :math:`d` failures in a total time at risk :math:`E`, the default priors are

    .. math::

        \text{hazard} &\sim \text{LogNormal}(\log((d + 1/2) / E), 3), & \text{shape} &\sim \text{Normal}(1, 2 / s), \\
        \text{roughness} &\sim \text{LogNormal}(\log 0.6, 1), & \text{fading} &\sim \text{HalfNormal}(1.5).

    Beyond the oldest record, the local Weibull shape also decays as :math:`\exp(-\text{fading} \cdot \Delta u)`. No
    record informs ``fading``, so it only widens the forecast toward longer lives. Before the first knot the shape is
    :math:`1.28 / s`. After the last the hazard does not fall, so the mean is finite.

    References
    ----------
    Jackson, C. (2023). survextrap, an R package with the same aim.

    Examples
    --------
    >>> lives = be.simulate.lognormal_lives(100, sigma=0.6, median=6000, oldest=12000)
    >>> be.FlexibleHazard().fit(lives, progress=False).summary().index.tolist()
    ['hazard', 'shape', 'roughness', 'fading']
    """

    knots: Sequence[float] | None = None

    signed: ClassVar = ("shape",)
    shown: ClassVar = ("hazard", "shape", "roughness", "fading")
    scaled_priors: ClassVar = ("hazard", "shape")
    assumes: ClassVar = (
        "The hazard changes smoothly with age, and beyond the records about as freely as within them. Suspensions "
        "say nothing about the life that was left, and future service is like past service."
    )

    @classmethod
    def example(cls) -> tuple[Self, pd.DataFrame]:
        return cls(), simulate.lognormal_lives(100, sigma=0.6, median=6000, oldest=12000)

    def __post_init__(self) -> None:
        if self.knots is not None:
            ages = tuple(number("A knot", age, above=0) for age in np.atleast_1d(self.knots))
            if not 3 <= len(ages) <= MAX_KNOTS or (np.diff(ages) <= 0).any():
                raise DataError(f"knots must be a list of 3 to {MAX_KNOTS} rising ages.")
            object.__setattr__(self, "knots", ages)
        super().__post_init__()

    @property
    def prior_names(self) -> tuple[str, ...]:
        return self.shown

    def in_other_unit(self, factor: float) -> Self:
        return self if self.knots is None else replace(self, knots=[age * factor for age in self.knots])

    def require_fixed_settings(self) -> None:
        if self.knots is None:
            raise DataError("Calibration needs fixed priors, and this model's depend on its knots. Give them.")

    def _set_up(self, lives: Lives) -> tuple[Knots, dict[str, Prior], graph.Mode]:
        knots = Knots.of(lives) if self.knots is None else Knots.at(self.knots)
        exposure = lives.count @ (base.middle_ages(lives) - lives.entry)
        if not exposure > 0:
            raise DataError(f"{lives.source.name} has no unit that was watched for any time after its entry.")
        priors = {
            "hazard": Prior("LogNormal", mu=np.log((lives.failures + 0.5) / exposure), sigma=3.0),
            "shape": Prior("Normal", mu=1.0, sigma=2 / knots.spread),
            "roughness": Prior("LogNormal", mu=np.log(0.6), sigma=1.0),
            "fading": Prior("HalfNormal", sigma=1.5),
        } | dict(self.priors)
        if any(value.shape for prior in priors.values() for value in prior.arrays.values()):
            raise DataError("Each parameter of this model's priors must be one number.")
        return knots, priors, graph.initial_mode(lives, knots, priors)

    def equations(self, estimates: Estimates[Lives]) -> list[Equation]:
        knots = _knots_in(estimates.learned)
        ages = ", ".join(f"{age:.5g}" for age in np.exp(knots.log_ages))
        return [
            Equation(
                r"u = (\log t - \log t_0) \,/\, s, \quad S(t) = \exp\left(-\int_0^t h(v) \, dv\right)",
                f"Log age is standardised by t₀ = {np.exp(knots.centre):.6g} and s = {knots.spread:.6g}. The hazard "
                "is h.",
            ),
            Equation(
                r"\log h(t) = \log \mathrm{hazard} + (\mathrm{shape} - 1) \, s u"
                r" + \sum_j b_j \sqrt{w_j} \, \max(\pm(u - u_j), 0)",
                f"The log hazard is linear between the knots, which lie at the ages {ages}. The sum is over the inner "
                "knots, w is half the distance between a knot's neighbours, and the sign is that of the knot's own u. "
                f"Before the first knot the hazard is that of a Weibull of shape {knots.first_shape:.4g}.",
            ),
            Equation(r"b_j \sim \mathrm{Normal}(0,\ \mathrm{roughness})", "The prior of each change of slope."),
            Equation(
                r"k \, \exp(-\mathrm{fading} \cdot (u - u_{\mathrm{end}}))",
                "Beyond the records, this takes the place of the Weibull shape k that holds at their end. After the "
                "last knot the hazard does not fall.",
            ),
            *base.LIKELIHOOD,
        ]

    def problem(self, data: Lives) -> Problem:
        knots, priors, mode = self._set_up(data)
        needed = knots.log_ages[: knots.last_needed(np.log(data.last.max())) + 1]
        inputs = {"knots": needed, "centre": knots.centre, "basis": knots.basis(needed)}
        inputs["first_shape"] = knots.first_shape
        bends = len(knots.log_ages) - 2
        return Problem(
            graph.graph,
            options={},
            inputs=likelihood.inputs_of(data) | inputs | graph.coordinate_inputs(mode),
            priors=priors,
            start={
                "roughness": mode.roughness,
                "fading": 0.7,
                "bend_offset": np.zeros(bends),
                "shape_offset": 0.0,
                "hazard_offset": 0.0,
            },
            coords={"knot": np.exp(knots.log_ages[1:-1]).tolist()},
            jitter=0.3,
            target_accept=0.95,
            learned=_learned(knots, data),
            notes=base.evidence_notes(data),
            by_record=likelihood.BY_RECORD,
        )

    def kinks(self, estimates: Estimates[Lives]) -> Array | None:
        return np.exp(estimates.learned["log_ages"])

    def form(self, estimates: Estimates[Lives]) -> PiecewiseWeibull:
        knots = _knots_in(estimates.learned)
        point = np.column_stack([estimates["bend"], estimates["shape"], np.log(estimates["hazard"]) + knots.centre])
        log_rate = point @ knots.design(knots.log_ages).T
        log_rate = knots.faded(log_rate, estimates["fading"], estimates.learned["log_oldest"])
        return PiecewiseWeibull.through(knots.log_ages, log_rate, knots.first_shape)

    def complete(self, estimates: Estimates[Lives], rng: np.random.Generator) -> dict[str, Array]:
        bends = len(estimates.learned["log_ages"]) - 2
        return {"bend": estimates["roughness"][:, None] * rng.standard_normal((estimates.size, bends))}

    def unlike(self, learned: Learned, earlier: Learned) -> tuple[str, ...]:
        return () if np.array_equal(learned["log_ages"], earlier["log_ages"]) else ("hazard", "shape")

    def remark(self, estimates: Estimates[Lives]) -> str:
        return f"The hazard and the shape are those at age {rounded(float(np.exp(estimates.learned['centre'])))}."

    def remedy(self, lives: Lives) -> str:
        return "Look for ages that are heaped or rounded, and for groups of units that should be fitted separately."

    def mle(self, data: RecordsLike) -> PointEstimate:
        """Maximise the likelihood with a penalty on the bends, at a probable roughness.

        Without the penalty there is no maximum.

        Parameters
        ----------
        data : Lives, DataFrame or path
            The life data.

        Returns
        -------
        PointEstimate
            The estimates, their log-likelihood, and the life that they imply.
        """
        lives = self.records(data)
        base.require_maximum(lives)
        knots, _, mode = self._set_up(lives)
        root = np.linalg.inv(np.linalg.cholesky(mode.precision))
        rows = np.arange(len(lives))

        def at(steps: Array) -> Estimates[Lives]:
            points = mode.point + steps @ root
            values = {"hazard": np.exp(points[:, -1] - knots.centre), "shape": points[:, -2], "bend": points[:, :-2]}
            values |= {"roughness": np.full(len(steps), mode.roughness), "fading": np.zeros(len(steps))}
            return Estimates(values, lives, {}, _learned(knots, lives))

        def loglik(estimates: Estimates[Lives]) -> Array:
            return self.row_log_likelihood(estimates, rows) @ lives.count

        def penalised(steps: Array) -> Array:
            return loglik(estimates := at(steps)) - ((estimates["bend"] / mode.roughness) ** 2).sum(axis=1) / 2

        best = at(maximise(penalised, [np.zeros(len(root))], [(-50, 50)] * len(root), "gradient", 1)[0][None])
        return replace(self.as_point(best, loglik(best).item()), method="penalised_likelihood")
