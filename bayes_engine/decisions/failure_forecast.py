"""How many removals to expect, and the stock that covers them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayes_engine.common.clock import DATED_YEARS, AgesOnClock, ages_on, reconcile
from bayes_engine.common.display import counted, listing, percent_beside, rounded
from bayes_engine.common.errors import MAX_CELLS, MAX_UNITS, DataError, probability, whole, within_limit
from bayes_engine.common.notes import Kind, Note, Notes, grouped_by_text
from bayes_engine.data.lives import Lives
from bayes_engine.data.readings import Readings
from bayes_engine.data.recurrences import Recurrences
from bayes_engine.data.table import as_text
from bayes_engine.decisions.base import Decision, Regret, unresolved
from bayes_engine.decisions.calendar import Calendar
from bayes_engine.decisions.repairs import MINIMAL, kind_of_repair
from bayes_engine.inference.fit import fits_behind
from bayes_engine.life import (
    RESCALE,
    SURVIVAL,
    Life,
    LifeLike,
    PerUnit,
    as_life,
    extrapolation_warnings,
    on_another_clock,
    survived_together,
)
from bayes_engine.numerics import derived, weighted
from bayes_engine.numerics.arrays import Array, Ints, Texts
from bayes_engine.numerics.intensity import intensity_in

Groups: TypeAlias = str | Sequence[Any] | Texts | Mapping[Any, Any] | pd.Series | None
MAX_RENEWALS = 1_000
MAX_REPAIRS = 1e15  # expected in one period


@dataclass(frozen=True, eq=False, repr=False)
class FailureForecast(Decision):
    """The result of `failure_forecast`: the predictive distribution of the number of removals in each period.

    Attributes
    ----------
    removals : xarray.DataArray
        The simulated counts, by ``sample`` and ``period``.
    expected : float
        The expected number of removals in all the periods together.
    mcse : float
        The Monte Carlo standard error of that number.
    """

    removals: xr.DataArray
    expected: float
    mcse: float

    title: ClassVar = "Removal forecast"
    assumes: ClassVar = (
        "A failed unit is replaced at once by a new one or, under minimal repair, is put back as old as it was. "
        "Usage stays as given."
    )

    def stock(self, service_level: float, lead_time: int | None = None) -> int:
        """Find the smallest stock of spares that meets the demand with a given probability.

        Parameters
        ----------
        service_level : float
            The probability that the stock does not run out.
        lead_time : int, optional
            The number of periods within which a used spare is replaced. By default the stock must last through all the
            periods.

        Returns
        -------
        int
            The number of spares.
        """
        total = np.pad(self.removals.values.cumsum(axis=1), ((0, 0), (1, 0)))
        span = min(total.shape[1] - 1, np.inf if lead_time is None else whole("lead_time", lead_time, 1))
        level = probability("service_level", service_level)
        if (1 - level) * len(total) < 1:
            raise DataError(
                f"{len(total):,} scenarios cannot resolve a service level of {level}. Pass more scenarios=."
            )
        return int(
            np.quantile(total[:, int(span) :] - total[:, : -int(span)], level, axis=0, method="inverted_cdf").max()
        )

    @property
    def _events(self) -> str:
        return "repairs" if self.inputs["repair"] == MINIMAL else "removals"

    def headline(self) -> tuple[str, float]:
        return "the expected number of removals", self.expected

    def sentence(self) -> str:
        periods = self.removals.sizes["period"]
        noun = "month" if self.calendar() else "period"
        span = noun if periods == 1 else counted(periods, noun)
        return (
            f"Expect {rounded(self.expected, max(self.mcse, self.expected / 50))} {self._events} in the next {span}. "
            f"A stock of {self.stock(0.95)} covers them with 95% probability."
        )

    def confidence(self) -> str:
        return (
            f"With 90% probability there are between {self.stock(0.05)} and {self.stock(0.95)} {self._events}. "
            "That allows "
            "for both chance and the uncertainty about the life distribution."
        )

    def versus(self, point: FailureForecast) -> str:
        covered = float((self.removals.sum("period") <= point.stock(0.95)).mean())
        return (
            f"Point estimates would have advised a stock of {point.stock(0.95)} for a 95% service level. Over the "
            f"posterior, that stock suffices with probability {percent_beside(covered, 0.95)}."
        )

    def regret(self, chosen: FailureForecast) -> Regret:
        return Regret.of_risk(float((self.removals.sum("period") > chosen.stock(0.95)).mean()), 0.05)

    def to_frame(self) -> pd.DataFrame:
        """Summarise the forecast by period.

        Returns
        -------
        pandas.DataFrame
            A row for each period, with the ``expected`` number of removals in it and their ``5%`` and ``95%`` points.
            ``expected_so_far`` is the cumulative mean, and ``stock_for_95%`` the 95% point of the cumulative count.
            With a calendar, ``date`` is the day on which the month ends.
        """
        counts = self.removals.values
        low, high = np.quantile(counts, (0.05, 0.95), axis=0, method="inverted_cdf")
        columns = {
            "expected": counts.mean(axis=0),
            "5%": low,
            "95%": high,
            "expected_so_far": counts.mean(axis=0).cumsum(),
        }
        columns["stock_for_95%"] = np.quantile(counts.cumsum(axis=1), 0.95, axis=0, method="inverted_cdf")
        frame = pd.DataFrame(columns, self.removals.indexes["period"])
        if calendar := self.calendar():
            ends = _month_ends(calendar, len(frame))[1:]
            is_dated = ends < np.datetime64(str(DATED_YEARS[1] + 100))
            frame.insert(0, "date", np.where(is_dated, ends, np.datetime64("NaT", "D")).astype("datetime64[ns]"))
        return frame

    def calendar(self, given: Calendar | None = None) -> Calendar | None:
        return self.inputs["usage"] if isinstance(self.inputs["usage"], Calendar) else None

    def dated(self, calendar: Calendar | None = None) -> pd.DataFrame:
        if self.calendar() is None:
            raise DataError(
                "These periods have no length in days. Pass the calendar as usage=, which makes them months."
            )
        return self.to_frame()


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
) -> FailureForecast:
    """Forecast the number of removals among the units in service, and the stock of spares that they need.

    A removed unit is replaced at once by a new one, which can itself fail. All the units of one scenario share one
    posterior draw, so the uncertainty about the parameters does not average out over the fleet.

    Parameters
    ----------
    life : Life or frozen SciPy distribution
        The lifetime from new. Use ``life.limited(age)`` to count planned removals too.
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
    inputs["life"] = life = as_life(life, "new")
    inputs["repair"] = repair = kind_of_repair(repair, life)
    if repair == MINIMAL and not in_data:
        raise DataError("Under minimal repair a unit's age says nothing about the parameters. Leave in_data out.")
    fleet = _in_service(life, ages, usage, groups, in_data)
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
        ends = _month_ends(usage, periods)
        edges = (ends - ends[0]).astype(float)
    counts = (_repairs if repair == MINIMAL else _simulate)(life, fleet, count, edges, np.random.default_rng(seed))
    survival = (SURVIVAL[bool(in_data)],) if life.size > 1 and fleet.age.any() and repair != MINIMAL else ()
    totals = counts.sum(axis=1)
    return FailureForecast(
        function=failure_forecast,
        inputs=inputs,
        notes=notes + grouped_by_text(fleet.notes) + _beyond_records(life, fleet, edges[-1], repair == MINIMAL),
        assumed=(*survival, *grouped_by_text(fleet.assumed)),
        removals=xr.DataArray(counts, {"period": np.arange(1, periods + 1)}, ("sample", "period")),
        expected=float(totals.mean()),
        mcse=float(weighted.batch_error(totals, np.full(count, 1 / count))),
    )


class _InService(NamedTuple):
    """Each unit's age, its usage in one period or with a calendar in one day, and the place of its own life among the
    life's units; and the warnings and assumptions that come with them."""

    age: Array
    usage: Array
    kind: Ints
    notes: Notes
    assumed: Notes
    names: list[str | None]


def _month_ends(calendar: Calendar, months: int) -> np.ndarray:
    """Today, and the same day of each later month, or that month's last day if it is shorter."""
    today = np.datetime64(pd.Timestamp(calendar.today).date())
    firsts = (today.astype("datetime64[M]") + np.arange(months + 2).astype("timedelta64[M]")).astype("datetime64[D]")
    return np.minimum(firsts[:-1] + (today - firsts[0]), firsts[1:] - np.timedelta64(1, "D"))


def _on_the_lifes_clock(life: Life, ages: Lives | Readings | PerUnit, groups: Groups) -> tuple[AgesOnClock, Groups]:
    if isinstance(ages, Lives):
        return _suspensions(life, ages, groups)
    if isinstance(ages, pd.DataFrame) and ages.shape[1] > 1:
        raise DataError("ages is a table. Read it first with read_lives, read_recurrences or read_readings.")
    if isinstance(ages, Readings) and ages.failed:
        ages = ages.select(set(ages.units) - set(ages.failed))
    return ages_on(life.clock, ages, "the ages"), groups


def _in_service(
    life: Life, ages: Lives | Readings | PerUnit, usage: PerUnit | Calendar, groups: Groups, in_data: bool
) -> _InService:
    found, groups = _on_the_lifes_clock(life, ages, groups)
    are_named = isinstance(found.values, Mapping | pd.Series)
    named = pd.Series(found.values if are_named else np.atleast_1d(found.values)).rename(index=str)
    within_limit("units", len(named), MAX_UNITS, "Forecast the fleet in parts.")
    age = _amounts(named, len(named), "ages")
    notes = found.notes + on_another_clock(life, np.full(len(life.distributions), age.max()), found.stated, in_data)
    units = list(named.index) if are_named else [None] * len(named)
    assumed: Notes = ()
    if isinstance(ages, Lives) and not isinstance(ages, Recurrences):
        removed = ages.suspensions - len(age)
        text = f"Of the {counted(ages.suspensions, 'right-censored unit')}, {len(age):,} are taken to be in service"
        assumed = ((None, text + f"; the other {removed:,} have a removal date or reason" * bool(removed) + "."),)
    if isinstance(calendar := usage, Calendar):
        days_read = {unit: found.read_on.get(unit or "") for unit in units}
        usage = np.array([calendar.per_day(unit, found.clock.unit) for unit in units])
        age = age + usage * [calendar.days_flown_since_read(unit, days_read[unit]) for unit in units]
        warned, taken = calendar.notes_for(days_read, found.clock.unit)
        notes, assumed = notes + warned, assumed + taken
    usage, groups = (
        pd.Series(given).rename(index=str).reindex(named.index) if isinstance(given, Mapping | pd.Series) else given
        for given in (usage, groups)
    )
    kind = _kinds(life, groups, named.index if are_named else None, len(named))
    return _InService(age, _amounts(usage, len(named), "usage"), kind, notes, assumed, units)


def _suspensions(life: Life, lives: Lives, groups: Groups) -> tuple[AgesOnClock, Groups]:
    """The age of each unit that still runs; and its group, where none is given and the life's model can tell."""
    clock, warnings = reconcile({"the life": life.clock, "the ages": lives.clock}, RESCALE)
    suspended = ~lives.failed & lives.final
    running = suspended if lives.in_service is None else suspended & lives.in_service
    if not running.any():
        raise DataError(f"No unit of {lives.source.name} is still in service. Give the ages of those that are.")
    within_limit("units", lives.count[running].sum(), MAX_UNITS, "Forecast the fleet in parts.")
    fit = fits_behind(life).get(life.source or "")
    if groups is None and fit is not None and (by_row := fit.model.life_units(lives)) is not None:
        groups = np.repeat(by_row[running], lives.count[running])
    elif np.ndim(groups) and not isinstance(groups, pd.Series) and np.size(groups) == lives.suspensions:
        groups = np.asarray(groups, object)[np.repeat(running[suspended], lives.count[suspended])]
    if fit is None or fit.data.source != lives.source:  # else the life has these warnings already
        warnings += lives.source.warnings()
    read_on = {"": pd.Timestamp(lives.as_of)} if lives.as_of else {}
    ages = np.repeat(lives.lower[running], lives.count[running])
    if isinstance(lives, Recurrences):
        ages, read_on = (
            pd.Series(ages, lives.names[running]),
            dict.fromkeys(lives.names[running] if read_on else (), pd.Timestamp(lives.as_of or 0)),
        )
    return AgesOnClock(ages, clock, read_on, tuple((None, note) for note in warnings)), groups


def _simulate(life: Life, fleet: _InService, scenarios: int, edges: Array, rng: np.random.Generator) -> np.ndarray:
    """The removals by (scenario, period), for periods between these `edges`."""
    counts = np.zeros((scenarios, len(edges) - 1), np.int32)
    for k, ((_, one), joint) in enumerate(zip(life.items(), life.joint_draws(scenarios))):
        units = np.flatnonzero((fleet.kind == k) & (fleet.usage > 0))
        drawn = one.at_draws(joint)
        for start in range(0, len(units), 200):
            some = units[start : start + 200]
            _renew(drawn, fleet.age[some], fleet.usage[some], edges, counts, rng)
    return counts


@np.errstate(invalid="ignore")
def _repairs(life: Life, fleet: _InService, scenarios: int, edges: Array, rng: np.random.Generator) -> np.ndarray:
    """The same under minimal repair, where the count is Poisson given the draw and the units' frailties."""
    means = np.zeros((scenarios, len(edges) - 1))
    for k, ((_, one), joint) in enumerate(zip(life.items(), life.joint_draws(scenarios))):
        draws, place = np.unique(joint, return_inverse=True)
        intensity = intensity_in((drawn := one.at_draws(draws)).distributions[0])
        for unit in np.flatnonzero((fleet.kind == k) & (fleet.usage > 0)):
            own = np.diff(drawn.cumulative_hazard(fleet.age[unit] + fleet.usage[unit] * edges))[place]
            if intensity is not None and intensity.variance.any():
                shape, rate = (
                    np.broadcast_to(part, (len(draws), 1))[place] for part in intensity.frailty([fleet.names[unit]])
                )
                own = own * rng.gamma(shape) / rate
            means += own
    if not means.max() < MAX_REPAIRS:
        raise DataError(
            "Some units would fail without end. Check that usage and the life share a unit of time, and that the "
            "life has no limit."
        )
    return rng.poisson(means)


def _kinds(life: Life, groups: Groups, names: pd.Index | None, count: int) -> Ints:
    """For each age, the place of its unit in the life."""
    if groups is None and len(life.distributions) == 1:
        return np.zeros(count, int)
    known = life.units or tuple(filter(None, life.members))
    if not known:
        raise DataError("groups= has no effect, as this life has no units. Fit it by group, or leave groups out.")
    labels = names if groups is None else [groups] * count if isinstance(groups, str) else groups
    if labels is None or len(labels) != count:
        raise DataError("This life has units. Name each age after its unit, or pass groups= with one for each age.")
    wanted = [as_text(label) for label in labels]
    if unknown := sorted(set(wanted) - set(known)):
        raise DataError(
            f"This life is for {listing(known)}, and some ages belong to {listing(unknown)}. Pass groups= with one of "
            "its units for each age, or leave those ages out."
        )
    return pd.Index(known).get_indexer(wanted)


def _amounts(values: PerUnit, count: int, name: str) -> Array:
    try:
        amounts = np.broadcast_to(np.asarray(values, float), count)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must hold one number for each of the {count} units.") from error
    if not count or not (np.isfinite(amounts) & (amounts >= 0)).all():
        raise DataError(f"{name} must hold a finite number of at least 0 for each unit, and there must be one.")
    return amounts


def _hazards(life: Life, ages: Array) -> Array:
    """Many units often share an age."""
    distinct, place = np.unique(ages, return_inverse=True)
    return life.cumulative_hazard(distinct)[:, place]


def _beyond_records(life: Life, fleet: _InService, span: float, ages_run_on: bool) -> tuple[Note, ...]:
    """A warning where most units will last to ages well past any that were seen, and of names that were not fitted."""
    notes: tuple[Note, ...] = ()
    for k, (_, one) in enumerate(life.items()):
        reached = (fleet.age + span * fleet.usage)[fleet.kind == k]
        if len(reached) and (ages_run_on or extrapolation_warnings(one, np.inf, "")):
            notes += extrapolation_warnings(
                one, float(np.median(reached)) / 1.25, "The age that most units will reach", early=False
            )
        if (intensity := intensity_in(one.distributions[0])) is not None and intensity.variance.any():
            names = {fleet.names[unit] or "" for unit in np.flatnonzero(fleet.kind == k)}
            if unknown := sorted(names - {"", *intensity.units}):
                text = f"No fitted unit is named {listing(unknown)}, so each has the frailty of a new unit."
                notes += (Note(text, Kind.EXTRAPOLATION),)
    return notes


def _renew(life: Life, age: Array, rate: Array, edges: Array, counts: np.ndarray, rng: np.random.Generator) -> None:
    """Add these units' removals to `counts`, following only the scenarios and units that are still within the
    periods."""
    spent = _hazards(life, age)
    fatal = spent + rng.standard_exponential(spent.shape)
    scenario, unit = np.nonzero(fatal <= _hazards(life, age + rate * edges[-1]))
    if not len(unit):
        return
    time = life.at_draws(scenario).inverse_cumulative_hazard(fatal[scenario, unit][:, None])[:, 0]
    clock = np.clip((time - age[unit]) / rate[unit], 0, edges[-1])
    for _ in range(MAX_RENEWALS):
        if not len(clock):
            return
        np.add.at(counts, (scenario, np.searchsorted(edges[1:], clock)), 1)
        clock = (
            clock
            + life.at_draws(scenario).inverse_cumulative_hazard(rng.standard_exponential((len(clock), 1)))[:, 0]
            / rate[unit]
        )
        scenario, unit, clock = (part[clock <= edges[-1]] for part in (scenario, unit, clock))
    raise DataError(
        f"Some units would be replaced more than {MAX_RENEWALS:,} times. Check that usage and the life share a unit "
        "of time."
    )
