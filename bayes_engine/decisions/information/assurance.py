"""`assurance_test`: the smallest test that shows a reliability, given what is known already."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayes_engine.common.display import Result, counted, exact, percent, percent_beside, rounded, stated
from bayes_engine.common.errors import DataError, number, probability, whole
from bayes_engine.common.notes import Note
from bayes_engine.decisions.base import SAMPLES_HIDE_PARAMETERS, require_accepted
from bayes_engine.decisions.repairs import MINIMAL, kind_of_repair
from bayes_engine.life import Life, LifeLike, extrapolation_warnings, one_life
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.intensity import MIN_VARIANCE, intensity_in

MIN_EFFECTIVE = 40  # draws after a pass
MIN_IN_TAIL = 10  # draws on the wrong side of the target, at the confidence that is asked for
MAX_UNITS = 10**9
STEP = 1.25  # between the sizes that are tried, before the last step is halved


class _Passing(NamedTuple):
    """Which draws of a `life` are `good`, and how many `failures` a test allows."""

    life: Life
    good: Array
    failures: int
    is_minimal: bool

    def hazards(self, duration: float) -> Array:
        """The cumulative hazard of a unit on test, in each draw."""
        return np.clip(self.life.spent(np.array([duration]))[:, 0], 1e-300, 1e100)

    def after(self, units: float, duration: float) -> Array:
        """The weights of the draws after the worst result that passes."""
        hazard, r = self.hazards(duration), self.failures
        log_weights = r * np.log(hazard) if self.is_minimal else r * (np.log(-np.expm1(-hazard)) + hazard)
        return special.softmax(self.life.log_weights[:, 0] + log_weights - units * hazard)

    def confidence(self, units: float, duration: float) -> float:
        """That the target is met, after that result."""
        return float(self.after(units, duration) @ self.good)

    def chance(self, units: float, hazard: Array) -> Array:
        """Of passing, where each unit meets this cumulative hazard."""
        if self.is_minimal:
            return special.pdtr(self.failures, units * hazard)
        return special.betaincc(self.failures + 1, units - self.failures, -np.expm1(-hazard))


def _least(meets: Callable[[float], bool], start: float, most: float) -> float:
    """The least size from `start` that `meets` a demand, which larger ones need not. Infinite if none up to `most`."""
    low = high = start
    while not meets(high):
        if (high := (low := high) * STEP) > most:
            return math.inf
    for _ in range(30):
        low, high = (low, middle) if meets(middle := (low + high) / 2) else (middle, high)
    return high


@dataclass(frozen=True, eq=False, repr=False)
class AssuranceTest(Result):
    """The result of `assurance_test`.

    Attributes
    ----------
    units : int
        The number of units to test. It is 0 if the reliability is shown already.
    duration : float
        How long each one runs.
    failures : int
        The most failures with which the test is passed.
    mcse : float
        The Monte Carlo standard error of whichever of `units` and `duration` was found.
    chance_of_passing : float
        Its probability under the present posterior.
    confidence_now, confidence_after : float
        The posterior probability that the reliability is met: today, and after the worst result that passes.
    classical_units, classical_duration : float
        The classical plan, which uses no earlier records. It takes the shape of the hazard as known.
    classical_chance : float
        The chance of passing that plan, under the present posterior.
    age, reliability, confidence : float
        What is to be shown.
    is_minimal : bool
        Whether a failed unit is repaired, and runs on.
    time_unit : str or None
        The life's unit of time.
    warnings : tuple of Note
        Those of the life, and any about extrapolation.
    assumptions : tuple of str
        What the life takes for granted.
    """

    units: int
    duration: float
    failures: int
    mcse: float
    chance_of_passing: float
    confidence_now: float
    confidence_after: float
    classical_units: float
    classical_duration: float
    classical_chance: float
    age: float
    reliability: float
    confidence: float
    is_minimal: bool
    time_unit: str | None
    warnings: tuple[Note, ...]
    assumptions: tuple[str, ...]

    title: ClassVar = "Assurance test"

    def _span(self, time: float) -> str:
        return f"{exact(time)} {self.time_unit}" if self.time_unit else exact(time)

    def sentence(self) -> str:
        target = f"a reliability of {stated(self.reliability)} at {self._span(self.age)}"
        now = percent_beside(self.confidence_now, self.confidence)
        if not self.units:
            return f"No test is needed: the records already show {target} with {now} confidence."
        passing = f"at most {counted(self.failures, 'failure')}" if self.failures else "no failure"
        repaired = ", repairing any that fails" * (self.is_minimal and self.failures > 0)
        classical = "no size is enough"
        if np.isfinite(self.classical_units + self.classical_duration):
            classical = (
                f"it takes {counted(int(self.classical_units), 'unit')} for {self._span(self.classical_duration)}"
            )
        return (
            f"Test {counted(self.units, 'unit')} for {self._span(self.duration)}{repaired}: with {passing}, that shows "
            f"{target} with {stated(self.confidence)} confidence, against {now} today. The chance of passing is "
            f"{percent(self.chance_of_passing)}. By the classical plan {classical}."
        )

    def to_frame(self) -> pd.DataFrame:
        """Set the plan beside the classical one.

        Returns
        -------
        pandas.DataFrame
            The ``units``, the ``duration``, the ``failures`` that are allowed, and the ``chance_of_passing``.
        """
        rows = {
            "with the present posterior": (self.units, self.duration, self.failures, self.chance_of_passing),
            "classical": (self.classical_units, self.classical_duration, self.failures, self.classical_chance),
        }
        columns = ["units", "duration", "failures", "chance_of_passing"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("plan")


def _rounded_up(duration: float) -> float:
    step = 10.0 ** (math.floor(math.log10(duration)) - 2) if 0 < duration < math.inf else 0.0
    return float(f"{math.ceil(duration / step - 1e-6) * step:.12g}") if step else duration


def _require_uncertain(life: Life, confidence: float) -> None:
    require_accepted([life])
    if life.samples < np.inf:
        raise DataError(SAMPLES_HIDE_PARAMETERS)
    if life.size * (1 - confidence) < MIN_IN_TAIL - 1e-6:
        raise DataError(
            f"A confidence of {stated(confidence)} needs {MIN_IN_TAIL / (1 - confidence):,.0f} posterior draws, and "
            f"this life has {life.size:,}. Fit it with more."
        )
    if (intensity := intensity_in(life.distributions[0])) is not None and intensity.variance.max() > 10 * MIN_VARIANCE:
        raise DataError(
            "The units of this life differ by a frailty, which the test does not allow for. Fit frailty=False."
        )


def assurance_test(
    life: LifeLike,
    age: float,
    reliability: float,
    confidence: float,
    duration: float | None = None,
    failures: int = 0,
    *,
    units: int | None = None,
    repair: str | None = None,
) -> AssuranceTest:
    r"""Find the smallest test of new units whose passing shows a reliability, given the present posterior.

    Parameters
    ----------
    life : Life
        The life from new, from a fit or from your own posterior draws.
    age : float
        The age at which the reliability is to hold.
    reliability : float
        The share of units that are to outlast that age.
    confidence : float
        The posterior probability that they do, which is required after the worst result that passes.
    duration : float, optional
        How long each unit runs. The fewest units are then found.
    failures : int, default 0
        The most failures with which the test is passed.
    units : int, optional
        In place of `duration`, the number of units. The shortest time is then found.
    repair : {"renewal", "minimal"}, optional
        With "minimal", a unit that fails is repaired and runs on, which under a constant hazard is the same as
        replacing it. Otherwise it leaves the test. The default is "minimal" only for the life of an `NHPP`.

    Returns
    -------
    AssuranceTest
        The ``units``, the ``duration``, the ``chance_of_passing``, and the classical plan.

    Raises
    ------
    DataError
        If the posterior is so far against the reliability that too few draws would pass the test that shows it.

    Notes
    -----
    With :math:`H` the cumulative hazard at the end of the test, :math:`r` failures among :math:`n` units have the
    likelihood :math:`(1 - e^{-H})^r e^{-(n - r) H}`, or :math:`H^r e^{-nH}` under minimal repair. Their ages are not
    used. The classical plan is the least that a product with just this reliability passes with the probability
    1 - `confidence`. It needs the ratio of :math:`H` to the cumulative hazard at `age`, and takes its posterior median.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> rates = stats.gamma(3, scale=1 / 2000).ppf((np.arange(4000) + 0.5) / 4000)
    >>> life = be.Life.from_draws(stats.expon(scale=1 / rates))
    >>> be.assurance_test(life, age=100, reliability=0.9, confidence=0.9, duration=100).units
    31
    """
    life, age = one_life(life, "new").without_limits(), number("age", age, above=0)
    target, confidence = -math.log(probability("reliability", reliability)), probability("confidence", confidence)
    if (duration is None) == (units is None):
        raise DataError("Give either duration, to find the fewest units, or units, to find the shortest time.")
    _require_uncertain(life, confidence)
    at_age = life.spent(np.array([age]))[:, 0]
    test = _Passing(
        life, at_age <= target, whole("failures", failures, 0, 10_000), kind_of_repair(repair, life) == MINIMAL
    )
    fewest = 1 if test.is_minimal else test.failures + 1
    if units is None:
        given = number("duration", duration, above=0)
        plan, bounds, up = (
            (lambda size: (size, given)),
            (float(fewest), float(MAX_UNITS)),
            (lambda size: np.ceil(size - 1e-6)),
        )
    else:
        count = whole("units", units, fewest, MAX_UNITS)
        plan, bounds, up = (lambda size: (count, size)), (age * 1e-9, age * 1e9), _rounded_up

    @np.errstate(all="ignore")
    def passes_classically(size: float) -> bool:
        ratio = weighted.quantile(np.nan_to_num(test.hazards(plan(size)[1]) / at_age), 0.5, life.weights)
        return bool(test.chance(plan(size)[0], target * ratio) <= 1 - confidence)

    def chance(size: float) -> float:
        return (
            float(life.weights @ test.chance(plan(size)[0], test.hazards(plan(size)[1]))) if size < np.inf else np.nan
        )

    now, classical = float(life.weights @ test.good), up(_least(passes_classically, *bounds))
    size, after, error = 0.0, now, 0.0
    if now < confidence:
        size = up(least := _least(lambda own: test.confidence(*plan(own)) >= confidence, *bounds))
        if size == np.inf or weighted.effective_size(weights := test.after(*plan(size))) < max(
            MIN_EFFECTIVE, 2 / (1 - confidence)
        ):
            more, unit = ("for longer", "units") if units is None else ("more units", life.time_unit or "units of time")
            raise DataError(
                f"The posterior gives this reliability a probability of only {percent(now)}, and too few of its draws "
                f"would pass a test that shows it. Lower the target, test {more}, allow fewer failures, or fit "
                f"with more draws. The classical plan takes {rounded(classical, digits=4)} {unit}."
            )
        after, rise = test.confidence(*plan(size)), test.confidence(*plan(1.1 * least)) - test.confidence(*plan(least))
        error = float(0.1 * least * weighted.batch_error(1.0 * test.good, weights) / max(rise, 1e-12))
    found = plan(size) if size else (0, 0.0)
    return AssuranceTest(
        int(found[0]),
        float(found[1]),
        test.failures,
        error,
        chance(size) if size else 1.0,
        now,
        after,
        float(plan(classical)[0]),
        float(plan(classical)[1]),
        classical_chance=chance(classical),
        age=age,
        reliability=reliability,
        confidence=confidence,
        is_minimal=test.is_minimal,
        time_unit=life.time_unit,
        warnings=life.warnings + extrapolation_warnings(life, age, "This age", early=False),
        assumptions=life.assumptions,
    )
