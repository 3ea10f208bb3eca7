"""`failure_forecast`, and its warnings."""

from __future__ import annotations

import numpy as np
import xarray as xr

from bayes_engine.common.display import listing
from bayes_engine.common.errors import MAX_CELLS, DataError, whole, within_limit
from bayes_engine.common.notes import Kind, Note, grouped_by_text
from bayes_engine.data.lives import Lives
from bayes_engine.data.readings import Readings
from bayes_engine.decisions.base import require_accepted, unresolved
from bayes_engine.decisions.calendar import Calendar
from bayes_engine.decisions.failure_forecast.in_service import Groups, InService, at_own_covariates, in_service
from bayes_engine.decisions.failure_forecast.result import FailureForecast, month_ends
from bayes_engine.decisions.failure_forecast.stock import Demand, Prices
from bayes_engine.decisions.repairs import MINIMAL, kind_of_repair
from bayes_engine.life import (
    SURVIVAL,
    Life,
    LifeLike,
    PerUnit,
    as_life,
    extrapolation_warnings,
    survived_together,
)
from bayes_engine.numerics import derived, weighted
from bayes_engine.numerics.intensity import intensity_in


def failure_forecast(
    life: LifeLike,
    ages: Lives | Readings | PerUnit,
    usage: PerUnit | Calendar,
    periods: int,
    *,
    groups: Groups = None,
    in_data: bool = True,
    scenarios: int = 10_000,
    seed: int = 1,
    repair: str | None = None,
    holding_cost: float | None = None,
    shortage_cost: float | None = None,
) -> FailureForecast:
    """Forecast the number of removals among the units in service, and the stock of spares that they need.

    A removed unit is replaced at once by a new one, which can itself fail. All the units of one scenario share one
    posterior draw, so the uncertainty about the parameters does not average out over the fleet.

    Parameters
    ----------
    life : Life or frozen SciPy distribution
        The lifetime from new. Use ``life.limited(age)`` to count planned removals too. If it is the plain
        ``fit.life()`` of a regression and `ages` are `Lives`, each unit gets the life at its own covariates.
    ages : list, mapping, Readings, Lives or Recurrences
        The ages of the units in service. Of `Lives` the right-censored units are taken, except those that a removal
        date or reason shows to be out of service.
    usage : float, list, mapping or Calendar
        How much a unit ages in one period, as one number or one for each unit. With a `Calendar`, the periods are
        calendar months.
    periods : int
        The number of periods to forecast.
    groups : str, list or mapping, optional
        If the life has units, such as the groups of a `Weibull`, the one that each age belongs to. By default the ages'
        own names or the records' group column are used.
    in_data : bool, default True
        Whether these units' survival so far is among the fitted records. If not, it is new evidence, and reweights the
        posterior draws.
    scenarios : int, default 10000
        The number of simulated futures.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result on the same machine.
    repair : {"renewal", "minimal"}, optional
        Whether a failed unit is replaced by a new one, or is repaired and stays as old as it was. The life's cumulative
        hazard is then its mean number of failures. The default is "minimal" for the life of an `NHPP`, and otherwise
        "renewal". If that model has a frailty, each age that is named after a fitted unit gets that unit's own.
    holding_cost, shortage_cost : float, optional
        The cost of each spare that is left unused at the end of the periods, and of each removal that finds no spare.
        With both, the result has the ``best_stock``, and `value_of_information` can take it.

    Returns
    -------
    FailureForecast
        The simulated ``removals``, their ``expected`` total, and the ``stock`` for any service level.

    Examples
    --------
    >>> from scipy import stats
    >>> forecast = be.failure_forecast(stats.expon(scale=1000), ages=[0] * 50, usage=20, periods=12)
    >>> round(forecast.expected), forecast.stock(0.95)
    (12, 18)
    """
    inputs = dict(locals())
    life, groups = at_own_covariates(as_life(life, "new"), ages, groups)
    inputs |= {"life": life, "groups": groups}
    require_accepted([life])
    prices = Prices.of(holding_cost, shortage_cost)
    inputs["repair"] = repair = kind_of_repair(repair, life)
    if repair == MINIMAL and not in_data:
        raise DataError("Under minimal repair a unit's age says nothing about the parameters. Leave in_data out.")
    fleet = in_service(life, ages, usage, groups, in_data)
    periods = whole("periods", periods, 1, 10_000)
    count = whole("scenarios", scenarios, 100, 1_000_000)
    within_limit("counts", periods * count, MAX_CELLS, "Take fewer periods or scenarios.")
    notes = unresolved(
        min(derived.samples_behind(life.distributions[k], fleet.age[fleet.kind == k].max()) for k in set(fleet.kind)),
        0.5,
    )
    if not in_data:
        spent = [one.spent(fleet.age[fleet.kind == k]).sum(axis=1) for k, (_, one) in enumerate(life.items())]
        life = survived_together(life, np.column_stack(spent))
        if life.has_few_draws.any():
            text = "Few posterior draws fit the survival of all these units. Refit with them as suspensions."
            notes += (Note(text, Kind.DRAWS),)
    edges = np.arange(periods + 1.0)
    if isinstance(usage, Calendar):
        ends = month_ends(usage, periods)
        edges = (ends - ends[0]).astype(float)
    demand = Demand(life, fleet, edges, repair == MINIMAL)
    counts = demand.counts(count, np.random.default_rng(seed))
    survival = (SURVIVAL[bool(in_data)],) if life.size > 1 and fleet.age.any() and repair != MINIMAL else ()
    notes += grouped_by_text(fleet.notes) + _beyond_records(life, fleet, edges[-1], repair == MINIMAL)
    totals = counts.sum(axis=1)
    return FailureForecast(
        function=failure_forecast,
        inputs=inputs,
        notes=notes + _unknown_names(life, fleet),
        assumed=(*survival, *grouped_by_text(fleet.assumed)),
        removals=xr.DataArray(counts, {"period": np.arange(1, periods + 1)}, ("sample", "period")),
        demand=demand,
        prices=prices,
        expected=float(totals.mean()),
        mcse=float(weighted.batch_error(totals, np.full(count, 1 / count))),
    )


def _beyond_records(life: Life, fleet: InService, span: float, ages_run_on: bool) -> tuple[Note, ...]:
    """A warning where most units will last to ages well past any that were seen."""
    notes: tuple[Note, ...] = ()
    for k, (_, one) in enumerate(life.items()):
        reached = (fleet.age + span * fleet.usage)[fleet.kind == k]
        if len(reached) and (ages_run_on or extrapolation_warnings(one, np.inf, "")):
            notes += extrapolation_warnings(
                one, float(np.median(reached)) / 1.25, "The age that most units will reach", early=False
            )
    return notes


def _unknown_names(life: Life, fleet: InService) -> tuple[Note, ...]:
    """A warning of the units whose own frailty is not known, because none of that name was fitted."""
    unknown: set[str] = set()
    for k, distribution in enumerate(life.distributions):
        if (intensity := intensity_in(distribution)) is not None and intensity.variance.any():
            unknown |= {fleet.names[unit] or "" for unit in np.flatnonzero(fleet.kind == k)} - {"", *intensity.units}
    text = f"No fitted unit is named {listing(sorted(unknown))}, so each has the frailty of a new unit."
    return (Note(text, Kind.EXTRAPOLATION),) if unknown else ()
