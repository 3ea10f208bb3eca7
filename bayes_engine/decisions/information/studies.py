"""The studies that could be made before deciding."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.common.clock import ages_on, reconcile
from bayes_engine.common.display import counted, exact
from bayes_engine.common.errors import DataError, number, whole, within_limit
from bayes_engine.data.lives import Lives
from bayes_engine.data.readings import Readings
from bayes_engine.life import RESCALE, Life, PerUnit, require_same_clock
from bayes_engine.numerics.arrays import Array, Ints

MAX_ON_TEST = 10**9
MAX_INSPECTIONS = 500
COHORTS = 24  # by each of two rules; a fleet with more distinct ages is grouped


class Cohorts(NamedTuple):
    """So many units, the `counts`, each of which is watched from one of the `ages`."""

    ages: Array
    counts: Ints

    @classmethod
    def of(cls, ages: Array, counts: Ints) -> Cohorts:
        """Units of nearly one age are taken to have their mean age."""
        distinct, group = np.unique(ages, return_inverse=True)
        if len(distinct) > 2 * COHORTS:
            shares = np.arange(1, COHORTS) / COHORTS
            edges = np.union1d(np.quantile(distinct, shares), distinct[0] + np.ptp(distinct) * shares)
            group = np.unique(np.searchsorted(edges, ages), return_inverse=True)[1]
        total = np.bincount(group, counts)
        return cls(np.bincount(group, counts * ages) / total, total.astype(int))


def _checked(study: LifeTest | MoreService) -> None:
    object.__setattr__(study, "duration", number("duration", study.duration, above=0))
    if study.cost is not None:
        object.__setattr__(study, "cost", number("cost", study.cost, least=0))


def _span(time: float, unit: str | None) -> str:
    return f"{exact(time)} {unit}" if unit else exact(time)


@dataclass(frozen=True, eq=False)
class LifeTest:
    """A test of new units, each of which runs until it fails or the time is up.

    Under minimal repair, a unit that fails is repaired and runs on. The test shows when units fail, and not by which
    mode. It is taken to be over before the decision is needed.

    Parameters
    ----------
    units : int
        The number of units.
    duration : float
        How long each one runs, in the life's unit of time.
    cost : float, optional
        The price of the whole test, in the decision's unit of cost. Without it, the test has no net value.
    inspections : int or list of float, optional
        The number of evenly spaced inspections, of which the last is at the end; or their ages. A failure is then found
        only at the next one. By default each failure's age is known.
    life : Life, optional
        The life from new of the tested units, if the decision has several or they run under other conditions, such as
        ``fit.life({"temperature": 900})``. It must come from the same posterior draws as the decision.
    time_unit : str, optional
        The unit of `duration`, which must be the life's.

    See Also
    --------
    value_of_information : Find what the test is worth.

    Examples
    --------
    >>> be.LifeTest(units=10, duration=8000, cost=40_000).action("hours")
    'Test 10 units for 8,000 hours'
    """

    units: int
    duration: float
    cost: float | None = None
    _: KW_ONLY
    inspections: int | Sequence[float] | None = None
    life: Life | None = None
    time_unit: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "units", whole("units", self.units, 1, MAX_ON_TEST))
        _checked(self)
        self._inspected_at()

    def _inspected_at(self) -> Array | None:
        if self.inspections is None:
            return None
        if not np.ndim(self.inspections):
            return np.linspace(0, self.duration, whole("inspections", self.inspections, 1, MAX_INSPECTIONS) + 1)
        ages = [number("An inspection's age", age, above=0) for age in np.asarray(self.inspections, object)]
        within_limit("inspections", len(ages), MAX_INSPECTIONS, "Leave inspections= out to watch the units throughout.")
        if max(ages, default=0) > self.duration:
            raise DataError(
                f"An inspection at {exact(max(ages))} comes after the test's end at {exact(self.duration)}."
            )
        return np.unique([0.0, *ages, self.duration])

    def _cohorts(self, life: Life) -> Cohorts:
        return Cohorts(np.zeros(1), np.array([self.units]))

    def action(self, time_unit: str | None = None) -> str:
        """Say what is done.

        Parameters
        ----------
        time_unit : str, optional
            The life's unit of time, for a study that states none.

        Returns
        -------
        str
            The words by which a result names this study.
        """
        ages = self._inspected_at()
        inspected = "" if ages is None else f", with {counted(len(ages) - 1, 'inspection')}"
        return f"Test {counted(self.units, 'unit')} for {_span(self.duration, self.time_unit or time_unit)}{inspected}"


@dataclass(frozen=True, eq=False)
class MoreService:
    """Waiting to decide, while the units in service fly on and their failures are recorded.

    No unit is replaced before it fails, unless it reaches a hard limit or a cap on risk. What that costs is counted,
    except for a stock of spares and for the priced plan, where you state it as `cost`.

    Parameters
    ----------
    ages : list, mapping, Lives or Readings
        The ages of the units in service, whose survival so far is among the fitted records. Of `Lives` the
        right-censored units are taken, except those that have been removed. All must have the same life, so a model
        with groups or covariates needs a list.
    duration : float
        How much further each unit flies, in the life's unit of time.
    cost : float, optional
        Any further cost of waiting, in the decision's unit of cost.
    life : Life, optional
        The life from new of these units, if the decision has several. It must come from the same posterior draws.
    time_unit : str, optional
        The unit of the ages and of `duration`, which must be the life's.

    See Also
    --------
    value_of_information : Find what waiting is worth.

    Examples
    --------
    >>> be.MoreService([1200, 1850, 2050], 500).action("hours")
    'Wait while the fleet flies 500 hours more'
    """

    ages: Lives | Readings | PerUnit
    duration: float
    cost: float | None = None
    _: KW_ONLY
    life: Life | None = None
    time_unit: str | None = None

    def __post_init__(self) -> None:
        _checked(self)

    def _inspected_at(self) -> None:
        return None

    def _cohorts(self, life: Life) -> Cohorts:
        if isinstance(given := self.ages, Lives):
            reconcile({"the life": life.clock, "the ages": given.clock}, RESCALE)
            return Cohorts.of(given.lower[running := given.running()], given.count[running])
        if isinstance(given, Readings) and given.failed:
            given = given.select(set(given.units) - set(given.failed))
        found = ages_on(life.clock, given, "the ages")
        values = pd.Series(found.values) if isinstance(found.values, Mapping) else found.values
        if np.ndim(values) != 1 or not np.size(values):
            raise DataError("ages must be a list with the age of each unit in service, or their records.")
        ages = np.array([number("An age", age, least=0) for age in np.asarray(values, object)])
        require_same_clock(life, ages.max(keepdims=True), found.stated, True)
        return Cohorts.of(ages, np.ones(len(ages), int))

    def action(self, time_unit: str | None = None) -> str:
        """Say what is done.

        Parameters
        ----------
        time_unit : str, optional
            The life's unit of time, for a study that states none.

        Returns
        -------
        str
            The words by which a result names this study.
        """
        return f"Wait while the fleet flies {_span(self.duration, self.time_unit or time_unit)} more"


Study: TypeAlias = LifeTest | MoreService
STUDIES = {"LifeTest": LifeTest, "MoreService": MoreService}
