"""`Life`: for each posterior draw, a distribution of the time to an event. Models make one; decisions consume one."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from bayes_engine.common.clock import STATED_ORIGINS, Clock, HasAges, Since, ages_on
from bayes_engine.common.display import Result, apart, capped, listing, percent, rounded
from bayes_engine.common.errors import MAX_CELLS, DataError, FitWarning, choice, number, suggest, within_limit
from bayes_engine.common.headers import shared_unit, time_unit_of
from bayes_engine.common.notes import Kind, Note, Notes, accepted, for_all, for_each, grouped_by_text, rejections
from bayes_engine.life import user_draws
from bayes_engine.life.provenance import PosteriorSource, Provenance, SourceFit
from bayes_engine.life.times import JUST_BEFORE, RESCALE, as_hazard, as_points, ignoring_overflow
from bayes_engine.numerics import derived, distributions, weighted
from bayes_engine.numerics.arrays import Array, Flags, Ints
from bayes_engine.numerics.distributions import Distribution, Frozen

UnitName: TypeAlias = str | int
PerUnit: TypeAlias = float | Sequence[float] | Array | Mapping[Any, float] | pd.Series
ACCEPTED = "A check has rejected the model, and the user has accepted the misfit."
PAST_LIMIT = "The age is past a hard limit, so the unit must not run."
SURVIVAL = {  # by `in_data`
    False: "These units' service so far is treated as new evidence about the parameters.",
    True: "These units' service so far is part of the fitted data.",
}
EARLY_RATIO = 0.75  # an age below this share of the first failure's is an extrapolation
MAX_SHARE_BEYOND = 0.5  # running to failure is an extrapolation if more lives than this outlast the records
LATE_RATIO = 1.1  # ages up to this multiple of the oldest record can be explained by service since it was made
CAUSE_STEPS = 200  # of time, over which the risk is divided among causes


@dataclass(frozen=True, eq=False, repr=False)
class Life(Result):
    """The distribution of the time to an event in each posterior draw, for one unit or for several.

    Every model gives a `Life` through `Fit.life`, and every decision takes one. A life from "new" is a whole lifetime.
    A life from "now" is a remaining useful life. A unit is an engine, a part or a group; ``life["E1"]`` selects one,
    and ``life[["E1", "E2"]]`` several.

    Methods such as `cdf` give a value for each draw. The draws may have unequal `weights`, so use `predictive` to
    average over them. To make a life from your own posterior, use `from_draws` or `from_samples`.

    Attributes
    ----------
    distributions : tuple of Distribution
        The distribution of each unit's life.
    log_weights : numpy.ndarray
        The unnormalised log weight of each draw, as (sample, unit).
    origin : {"new", "now"} or None
        Where the life's clock starts. It is None for a fixed distribution, which serves as either.
    units : tuple of str or None
        The names of the units, or None for a life that has none.
    provenance : Provenance
        Where the life came from: its fits, its clock, its warnings and what it assumes.

    Examples
    --------
    >>> from scipy import stats
    >>> life = be.Life.from_draws(stats.weibull_min([2.8, 3.0, 3.2], scale=[8500, 9000, 9500]))
    >>> round(float(life.predictive.cdf(5000)), 2)
    0.16
    >>> life.given({"E1": 6000, "E2": 2500}).origin
    'now'
    """

    distributions: tuple[Distribution, ...]
    log_weights: Array
    origin: str | None
    units: tuple[str, ...] | None = None
    provenance: Provenance[Life] = field(default_factory=Provenance)

    @staticmethod
    def from_draws(
        distribution: Frozen, origin: str = "new", *, time_unit: str | None = None, since: str | None = None
    ) -> Life:
        """Make a life from your own posterior draws of a distribution's parameters.

        Parameters
        ----------
        distribution : frozen SciPy distribution
            Each parameter is a number, an array (draw,) or (chain, draw), or a DataArray by "chain" and "draw" or by
            "sample". One further dimension of a DataArray gives the units.
        origin : {"new", "now"}, default "new"
            Whether this is a whole lifetime or a remaining life.
        time_unit : str, optional
            The unit of time, such as "cycles". It is checked against any records or lives that this life is used with.
        since : {"new", "restoration", "installation"}, optional
            For a life from new, the event from which its ages count.

        Returns
        -------
        Life
            The life. Its `point` uses the median of each parameter.
        """
        each, medians = user_draws.of_draws(distribution)
        life = _of_parts(each, origin, time_unit, since)
        point = partial(_of_parts, medians, origin, None, None)
        return life.with_provenance(notes=each.notes + _negative_notes(life), plug_in=point)

    @staticmethod
    def from_samples(
        times: ArrayLike | pd.DataFrame, origin: str = "now", *, time_unit: str | None = None, since: str | None = None
    ) -> Life:
        """Make a life from simulated times.

        A decision warns if it depends on a risk that is too small for the number of times to resolve. If many times
        equal the largest, the simulation is taken to have stopped there, and a decision that looks further is refused.

        Parameters
        ----------
        times : array_like, DataFrame or DataArray
            The times. A DataFrame has a column for each unit. Infinity stands for a life that does not end. From "now",
            up to 20,000 rows are kept as joint scenarios, and otherwise the units are taken as independent.
        origin : {"new", "now"}, default "now"
            Whether these are whole lifetimes or remaining lives.
        time_unit : str, optional
            The unit of time, such as "cycles". It is checked against any records or lives that this life is used with.
        since : {"new", "restoration", "installation"}, optional
            For a life from new, the event from which its ages count.

        Returns
        -------
        Life
            The life, with the empirical distribution of the times.
        """
        return _of_parts(user_draws.of_samples(times, origin), origin, time_unit, since)

    def with_provenance(self, **changes: object) -> Life:
        """Change what is recorded of where this life came from.

        Parameters
        ----------
        **changes
            New values for fields of its `provenance`, such as ``time_unit``.

        Returns
        -------
        Life
            The same distributions, with that record.
        """
        return replace(self, provenance=replace(self.provenance, **changes))  # type: ignore[arg-type]

    @property
    def time_unit(self) -> str | None:
        """The unit of time, such as "cycles", if it is known."""
        return self.provenance.time_unit

    @property
    def fit(self) -> SourceFit | None:
        """The fit that this life comes from, if there is just one."""
        return self.provenance.fit

    @property
    def name(self) -> str | None:
        """The unit's name, if this life was selected from several."""
        return self.provenance.name

    @property
    def today(self) -> pd.Timestamp | None:
        """The day from which the life counts, once a `Calendar` has brought it up to date."""
        return self.provenance.today

    @property
    def since(self) -> str | None:
        """For a life from new, the event from which its records count their ages, such as "restoration"."""
        return self.provenance.since

    @property
    def read_on(self) -> tuple[pd.Timestamp | None, ...]:
        """For a remaining life, the day of each unit's last reading. It is empty if the records have no dates."""
        return self.provenance.read_on

    @property
    def source(self) -> str | None:
        """The identity of the fit behind this life."""
        return None if self.fit is None else self.fit.identity

    @property
    def clock(self) -> Clock:
        """This life's unit of time, and for a life from new, the event from which it counts."""
        return Clock(self.time_unit, self.since, self.provenance.presumed_unit)

    @property
    def days_read(self) -> tuple[pd.Timestamp | None, ...]:
        """`read_on`, with an entry for each unit."""
        return self.read_on or (None,) * len(self.distributions)

    @property
    def posterior_sources(self) -> tuple[tuple[PosteriorSource, ...], ...]:
        """For each unit, the fits behind its life and the draws of each that it uses."""
        if self.fit is None or self.provenance.draws is None:
            return self.provenance.joined or ((),) * len(self.distributions)
        return tuple(
            (PosteriorSource(self.fit, self.provenance.draws, member),)
            for member in self.provenance.members or ("",) * len(self.distributions)
        )

    @property
    def fits(self) -> dict[str, SourceFit]:
        """Every fit behind this life, by its identity."""
        return {source.fit.identity: source.fit for own in self.posterior_sources for source in own}

    @property
    def size(self) -> int:
        """The number of posterior draws."""
        return len(self.log_weights)

    @property
    def samples(self) -> float:
        """The fewest simulated times that any unit's life rests on; infinite where each has a formula."""
        return min(map(derived.samples_behind, self.distributions))

    @property
    def warnings(self) -> tuple[Note, ...]:
        """The warnings of the records, the fit and the operations behind this life."""
        return grouped_by_text(self.provenance.notes)

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What this life takes for granted."""
        return grouped_by_text(self.provenance.assumed)

    @property
    def parameter_groups(self) -> tuple[str, ...]:
        """A label for each unit. Units with the same label share parameters."""
        return self.provenance.families or ("",) * len(self.distributions)

    @property
    def has_few_draws(self) -> Flags:
        """For each unit, whether the effective number of its weighted draws is too small to rely on."""
        weights = self.weights.reshape(self.size, -1)
        return weighted.effective_size(weights) < min(100, self.size / 20)

    @property
    def weights(self) -> Array:
        """The weight of each draw, as (sample,) or (sample, unit); they add to 1 for each unit."""
        raw = np.exp(self.log_weights - self.log_weights.max(axis=0))
        return self.squeezed(raw / raw.sum(axis=0), axis=1)

    @property
    def predictive(self) -> Predictive:
        """The posterior predictive distribution, which is the weighted average over the draws."""
        return Predictive(self)

    @property
    def needs_calendar(self) -> bool:
        """Whether the causes are on clocks that only a calendar can reconcile, as a dated sheet of parts may be."""
        return any(own.obstacle for distribution in self.distributions for own in derived.own_clocks(distribution))

    @property
    def limit(self) -> float:
        """The earliest hard limit that `limited` has set; infinite where there is none."""
        return min(derived.hard_limit(distribution) for distribution in self.distributions)

    @ignoring_overflow
    def cumulative_hazard(self, t: Array) -> Array:
        r"""Compute the cumulative hazard in each draw, :math:`H(t) = -\log P(T > t)`.

        Parameters
        ----------
        t : numpy.ndarray
            The times, as (point,) or (sample, point).

        Returns
        -------
        numpy.ndarray
            The values, as (sample, point), or as (sample, unit, point) if the life has units.
        """
        return self._each(
            lambda distribution: np.where(t < 0, 0.0, distribution.cumulative_hazard(np.maximum(t, 0.0))), t
        )

    @ignoring_overflow
    def risks(self, t: Array) -> Array:
        """Compute the probability that the life ends strictly before each time, in each draw.

        Unlike `cdf`, this does not count flying exactly to a hard limit as a failure.

        Parameters
        ----------
        t : numpy.ndarray
            The times, as (point,) or (sample, point).

        Returns
        -------
        numpy.ndarray
            The probabilities, shaped as in `cumulative_hazard`.
        """
        t = np.asarray(t, float) * JUST_BEFORE
        hazards = self.cumulative_hazard(t)
        if self.limit == 0:  # there is no time just before such a limit
            free = self.without_limits()
            hazards = np.where(t[..., None, :] > 0 if self.units else t > 0, hazards, free.cumulative_hazard(t))
        return -np.expm1(-hazards)

    @ignoring_overflow
    def spent(self, ages: Array) -> Array:
        """Compute one unit's cumulative hazard just before each age, so that a hard limit can be reached.

        Parameters
        ----------
        ages : numpy.ndarray
            The ages.

        Returns
        -------
        numpy.ndarray
            Minus the log probability of reaching each age, as (sample, age).
        """
        return -np.log1p(-self.risks(ages)) if self.limit == 0 else self.cumulative_hazard(ages * JUST_BEFORE)

    @ignoring_overflow
    def inverse_cumulative_hazard(self, hazard: Array) -> Array:
        """Find the time at which the cumulative hazard reaches each value, in each draw.

        Parameters
        ----------
        hazard : numpy.ndarray
            The values, as (point,) or (sample, point). Standard exponential values give random lives.

        Returns
        -------
        numpy.ndarray
            The times, shaped as in `cumulative_hazard`.
        """
        return self._each(lambda distribution: distribution.inverse(hazard), hazard)

    @ignoring_overflow
    def first_times(self, hazard: Callable[[], Array]) -> Array:
        """Simulate one unit's life as the earliest of its causes.

        For a life from `earliest`, this is far quicker than `inverse_cumulative_hazard`.

        Parameters
        ----------
        hazard : callable
            Called once for each cause. It should return independent standard exponential values, as (sample, point).

        Returns
        -------
        numpy.ndarray
            The times, as (sample, point).
        """
        causes = self.distributions[0].causes().values() or self.distributions
        return reduce(np.minimum, (distribution.inverse(hazard()) for distribution in causes))

    def cdf(self, t: ArrayLike) -> xr.DataArray:
        """Compute the probability that the life has ended by each time, in each draw.

        Parameters
        ----------
        t : float or array_like
            The times, in the life's unit and counted from its origin.

        Returns
        -------
        xarray.DataArray
            The probabilities by ``sample``, by ``unit`` if the life has units, and by ``time`` if there are several.
        """
        return self.labelled(-np.expm1(-self.cumulative_hazard(as_points(t, "t"))), t, "time")

    def sf(self, t: ArrayLike) -> xr.DataArray:
        """Compute the survival function, which is the probability of lasting beyond each time, in each draw.

        Parameters
        ----------
        t : float or array_like
            The times, in the life's unit and counted from its origin.

        Returns
        -------
        xarray.DataArray
            The probabilities by ``sample``, by ``unit`` if the life has units, and by ``time`` if there are several.
        """
        return self.labelled(np.exp(-self.cumulative_hazard(as_points(t, "t"))), t, "time")

    def ppf(self, q: ArrayLike) -> xr.DataArray:
        """Compute quantiles of the life in each draw.

        Parameters
        ----------
        q : float or array_like
            The probabilities, from 0 to 1.

        Returns
        -------
        xarray.DataArray
            The times by ``sample``, ``unit`` and ``quantile``. A time is infinite if its probability is never reached.
        """
        return self.labelled(self.inverse_cumulative_hazard(as_hazard(q)), q, "quantile")

    @ignoring_overflow
    def mean(self, limit: float | None = None) -> xr.DataArray:
        """Compute the mean life in each draw.

        Parameters
        ----------
        limit : float, optional
            If given, the restricted mean is returned, which is the mean of the smaller of the life and this limit.

        Returns
        -------
        xarray.DataArray
            The means by ``sample``, and by ``unit`` if the life has units.
        """
        cap = np.inf if limit is None or limit == np.inf else number("limit", limit, least=0)
        means = self._each(
            lambda distribution: (distribution.mean() if cap == np.inf else distribution.capped_mean(cap))[:, None], [0]
        )
        return self.labelled(means, 0, "")

    def b_life(self, percents: ArrayLike = (1, 10, 50)) -> pd.DataFrame:
        """Estimate the ages by which given percentages of the units fail, such as the B10 life.

        Parameters
        ----------
        percents : float or array_like, default (1, 10, 50)
            The percentages.

        Returns
        -------
        pandas.DataFrame
            A row for each percentage and unit, with the posterior ``median`` and the ``5%`` and ``95%`` points of that
            age.

        Warns
        -----
        FitWarning
            If an age lies outside the records. The warning is also in the frame's ``attrs["warnings"]``.
        """
        return _b_lives(self, np.atleast_1d(percents) / 100)

    def causes(self, t: ArrayLike) -> pd.Series | pd.DataFrame:
        """Divide the risk of a life from `earliest` among its causes.

        Parameters
        ----------
        t : float or array_like
            The times, in the life's unit and counted from its origin.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            The probability that each cause ends the life by that time, given that one of them does. One unit and one
            time give a Series by cause. Otherwise there is a column for each cause.
        """
        return _cause_table(self, t)

    def items(self) -> Iterator[tuple[str, Life]]:
        """Iterate over the units.

        Yields
        ------
        name : str
            The unit's name. It is empty if the life has no units.
        life : Life
            That unit's life.
        """
        if self.units is None:
            yield "", self
        for place, name in enumerate(self.units or ()):
            yield name, self._take([place], None)

    __iter__ = None  # so that Python does not iterate by calling life[0], life[1], ...

    def __getitem__(self, unit: UnitName | Sequence[UnitName]) -> Life:
        """One unit's life; or, for a list of units, theirs."""
        if self.units is None:
            raise DataError("This life has no units to choose from; use it as it is.")
        many = isinstance(unit, list | tuple | pd.Index | np.ndarray)
        names = tuple(map(str, cast(Iterable, unit))) if many else (str(unit),)
        for name in names:
            if name not in self.units:
                raise DataError(f"This life has no unit {name!r}. {suggest(name, self.units)}")
        part = self._take([self.units.index(name) for name in names], names if many else None)
        return part.with_provenance(plug_in=self._then("__getitem__", unit))

    def given(self, age: PerUnit | HasAges, *, in_data: bool = False) -> Life:
        """Condition on survival to an age, which gives the remaining useful life.

        Survival is evidence about the parameters. So the draws are reweighted by the probability that all the units
        which share those parameters reached their ages.

        Parameters
        ----------
        age : float, mapping, list, Series or Readings
            The age reached, or one for each unit. `Readings`, or their ``ages`` or ``run_ages``, are put on this life's
            clock: a recorded shop visit turns an age since new into one since restoration, and the result keeps the day
            of each unit's last reading.
        in_data : bool, default False
            Whether this survival is already among the fitted records, as right-censored rows. If so, the draws are not
            reweighted, so that it does not count twice.

        Returns
        -------
        Life
            The remaining life, from "now".

        Raises
        ------
        DataError
            If the ages are in another unit of time, count from another event than the life does, or are reached by no
            draw.
        """
        found = ages_on(self.clock, age, "age")
        values = cast(PerUnit, found.values)
        life, ages = self.spread(values, "age")
        require_same_clock(life, ages, found.stated, in_data)
        life = life.with_provenance(
            notes=tuple(dict.fromkeys(life.provenance.notes + found.notes)),
            assumed=life.provenance.assumed + found.assumed,
        )
        kept = (day if not own else None for day, own in zip(life.days_read, ages))  # the user has moved it on
        days = tuple(found.read_on.get(unit, day) for unit, day in zip(life.units or [""], kept))
        return _given(life, ages, in_data).with_provenance(
            plug_in=self._then("given", values, in_data=in_data),
            time_unit=found.clock.unit,
            since=None,
            read_on=days if any(days) else (),
        )

    def require_unit_of(self, times: object, name: str) -> None:
        """Refuse a Series of times whose name states another unit of time than this life's.

        Parameters
        ----------
        times : object
            The times. Anything but a Series is accepted.
        name : str
            What the error message calls them.
        """
        if isinstance(times, pd.Series):
            shared_unit({"the life": self.time_unit, name: time_unit_of(str(times.name))}, RESCALE)

    def limited(self, cycles: PerUnit) -> Life:
        """End this life at a hard limit, such as that of a life-limited part.

        Reaching the limit is a planned removal, and not a failure.

        Parameters
        ----------
        cycles : float, mapping, list or Series
            The limit on this life's own clock, or one for each unit. Infinity means no limit.

        Returns
        -------
        Life
            The limited life.
        """
        self.require_unit_of(cycles, "the limits")
        life, limits = self.spread(cycles, "cycles", finite=False)
        ended = tuple(derived.Limited(distribution, limit) for distribution, limit in zip(life.distributions, limits))
        return replace(life, distributions=ended).with_provenance(plug_in=self._then("limited", cycles))

    def without_limits(self) -> Life:
        """Remove every hard limit, which leaves the causes that are failures.

        Returns
        -------
        Life
            The life without its limits.
        """
        free = tuple(map(derived.unlimited, self.distributions))
        return replace(self, distributions=free).with_provenance(plug_in=self._then("without_limits"))

    def scaled(self, factor: float, time_unit: str | None = None) -> Life:
        """Convert this life to another unit of time.

        Parameters
        ----------
        factor : float
            The number of new units in one present unit, such as 0.25 days for each cycle.
        time_unit : str, optional
            The name of the new unit.

        Returns
        -------
        Life
            The life with every time multiplied by the factor.
        """
        factor = number("factor", factor, above=0)
        converted = tuple(derived.Scaled(distribution, factor) for distribution in self.distributions)
        plug_in = self._then("scaled", factor, time_unit)
        return replace(self, distributions=converted).with_provenance(
            time_unit=time_unit, presumed_unit=None, plug_in=plug_in
        )

    def accept_misfit(self) -> Life:
        """Allow decisions from this life, although a check has rejected it or a fit behind it.

        Returns
        -------
        Life
            The same life. Its warnings stay, and the acceptance is listed among its assumptions.

        See Also
        --------
        Fit.accept_misfit : The same for every life of a fit.
        """
        said = ((None, ACCEPTED),) if rejections(self.provenance.notes) else ()
        return self.with_provenance(
            notes=accepted(self.provenance.notes),
            assumed=self.provenance.assumed + said,
            plug_in=self._then("accept_misfit"),
        )

    def point(self) -> Life:
        """Make the same life from point estimates, to see what ignoring their uncertainty would do.

        Returns
        -------
        Life
            The plug-in life, with the same ages and limits. A life with no fit behind it is returned as it is.
        """
        if self.provenance.plug_in is None:
            return self
        remade = self._on_this_clock(self.provenance.plug_in())
        # A misfit is the model's, and so holds at any estimate.
        rejecting = (pair for pair in self.provenance.notes if Note.of(pair[1]).rejects)
        return remade.with_provenance(notes=tuple(dict.fromkeys([*remade.provenance.notes, *rejecting])))

    def under(self, other: SourceFit, instead_of: SourceFit | None = None) -> Life:
        """Make the same life from another fit of the same records, keeping its ages and limits.

        Parameters
        ----------
        other : Fit
            The fit to use.
        instead_of : Fit, optional
            For a life from several fits, the one to replace. By default it is the one with the same records.

        Returns
        -------
        Life
            The life under the other fit.
        """
        if self.provenance.plug_in is None or not self.fits or (instead_of and instead_of.identity not in self.fits):
            return self
        if not self.provenance.joined:
            return self._on_this_clock(self.provenance.plug_in(other))
        instead_of = instead_of or next((fit for fit in self.fits.values() if fit.data_hash == other.data_hash), None)
        return self if instead_of is None else self.provenance.plug_in(other, instead_of)

    def _on_this_clock(self, remade: Life) -> Life:
        days = dict(zip(self.units or [""], self.days_read))
        read_on = tuple(days.get(unit) for unit in remade.units or [""]) if self.read_on else ()
        on_records = (
            pair for pair in self.provenance.notes if Note.of(pair[1]).kind in (Kind.CLOCK, Kind.CONTRADICTION)
        )
        notes = tuple(dict.fromkeys([*remade.provenance.notes, *on_records]))
        return remade.with_provenance(notes=notes, time_unit=self.time_unit, since=self.since, read_on=read_on)

    def reweighted(self, log_weights: Array) -> Life:
        """Multiply the weights of the draws, as in importance sampling.

        Parameters
        ----------
        log_weights : numpy.ndarray
            The logarithms of the factors, as (sample,) or (sample, unit).

        Returns
        -------
        Life
            The reweighted life.
        """
        return replace(self, log_weights=self.log_weights + np.reshape(log_weights, (self.size, -1)))

    def joint_draws(self, count: int) -> Iterator[Ints]:
        """Choose the posterior draws for equally likely scenarios of all the units.

        Units with the same weights get the same draws, so that the uncertainty which they share is not averaged away.
        Units with different weights each keep their own, and their draws are aligned so that they still move together.

        Parameters
        ----------
        count : int
            The number of scenarios.

        Yields
        ------
        numpy.ndarray of int
            For each unit in turn, the index of its draw in each scenario.
        """
        order = np.argsort(self.log_weights.clip(-1e9).mean(axis=1), kind="stable")
        for weights in self.weights.reshape(self.size, -1).T:
            yield order[weighted.resample(weights[order], weighted.strata(count))]

    def at_draws(self, draws: Ints) -> Life:
        """Select some draws, and give them equal weights.

        Parameters
        ----------
        draws : numpy.ndarray of int
            The indices of the draws, which may repeat.

        Returns
        -------
        Life
            The life in those draws.
        """
        chosen = tuple(distribution.take(draws) for distribution in self.distributions)
        even = np.zeros((len(draws), len(chosen)))
        return replace(self, distributions=chosen, log_weights=even, provenance=self.provenance._at_draws(draws))

    def spread(self, values: PerUnit, name: str, *, finite: bool = True) -> tuple[Life, Array]:
        """Broadcast a non-negative argument over the units.

        Parameters
        ----------
        values : float, mapping, list or Series
            One value for all, or one for each unit.
        name : str
            What an error message calls the argument.
        finite : bool, default True
            Whether to refuse infinite values.

        Returns
        -------
        life : Life
            This life. If it had no units, it now has those that the values name.
        values : numpy.ndarray
            The value for each unit.
        """
        life = self
        each = [values] * len(self.distributions)
        if isinstance(values, Mapping | pd.Series) or np.ndim(values):
            by_unit = self._by_unit(values, name)
            life = self if self.units else self._take([0] * len(by_unit), tuple(by_unit))
            if odd := sorted(set(by_unit) ^ set(life.units or ())):
                raise DataError(f"{name} must hold one value for each unit of the life; they differ in {listing(odd)}.")
            each = [by_unit[unit] for unit in life.units or ()]
        return life, np.array([v if not finite and v == np.inf else number(name, v, least=0) for v in each], float)

    def _by_unit(self, values: Any, name: str) -> dict[str, float]:
        if isinstance(values, Mapping | pd.Series):
            found = {str(unit): value for unit, value in values.items()}
        else:
            found = dict(zip(self.units or map(str, range(len(values))), values))
        if not found or len(found) != len(values):
            raise DataError(f"{name} must hold one value for each unit, and name no unit twice.")
        return found

    def to_frame(self) -> pd.DataFrame:
        """Summarise the posterior predictive distribution of each unit's life.

        Returns
        -------
        pandas.DataFrame
            A row for each unit, with the ``5%`` point, the ``median`` and the ``95%`` point of its life. A remaining
            life from readings counts from the last reading. ``never`` is the probability that the life does not end
            within the model's forecast horizon. For `LinearTrend` and `EngineMargin`, that horizon is at least 100
            times the longest record.
        """
        return _summary(self)

    def to_display(self) -> pd.DataFrame:
        return _shown(self)

    def _preview(self) -> pd.DataFrame:
        if self.needs_calendar:
            return pd.DataFrame()
        return (self[list(self.units[:16])] if self.units else self).to_display()

    def sentence(self) -> str:
        return _sentence(self)

    def _take(self, places: list[int], units: tuple[str, ...] | None) -> Life:
        kept = {self.units[place] for place in places} if self.units else set()
        lone = self.units[places[0]] if self.units and units is None else None
        provenance = replace(
            self.provenance._of_units(places, kept, bool(units)),
            selected_from=self.provenance.selected_from or self.units or (),
            name=lone,
            plug_in=None if lone is None else self._then("__getitem__", lone),
        )
        chosen = tuple(self.distributions[place] for place in places)
        return Life(chosen, self.log_weights[:, places], self.origin, units, provenance)

    def _then(self, method: str, *args: object, **kwargs: object) -> Callable[..., Life] | None:
        return (
            None if self.provenance.plug_in is None else partial(_apply, self.provenance.plug_in, method, args, kwargs)
        )

    def _each(self, evaluate: Callable[[Distribution], Array], points: ArrayLike) -> Array:
        count = np.shape(points)[-1]
        within_limit(
            "values", self.size * len(self.distributions) * count, MAX_CELLS, "Ask for fewer units or times at once."
        )
        result = np.empty((self.size, len(self.distributions), count))
        for place, distribution in enumerate(self.distributions):
            result[:, place] = evaluate(distribution)
        return self.squeezed(result, axis=1)

    def squeezed(self, values: Array, axis: int) -> Array:
        """Drop the axis of units from an array if this life has no units.

        Parameters
        ----------
        values : numpy.ndarray
            The array.
        axis : int
            The position of the axis of units.

        Returns
        -------
        numpy.ndarray
            The array, with or without that axis.
        """
        return values.squeeze(axis) if self.units is None else values

    def labelled(
        self, values: Array, points: ArrayLike, name: str, dims: tuple[str, ...] = ("sample",)
    ) -> xr.DataArray:
        """Label an array of values with this life's units.

        Parameters
        ----------
        values : numpy.ndarray
            The values, with the points on the last axis.
        points : float or array_like
            The times or probabilities at which they were computed. A single number drops that axis.
        name : str
            The name of the dimension of the points.
        dims : tuple of str, default ("sample",)
            The names of the leading dimensions.

        Returns
        -------
        xarray.DataArray
            The labelled values.
        """
        coords: dict[str, Any] = {} if self.units is None else {"unit": list(self.units)}
        if np.ndim(points):
            coords[name] = np.asarray(points, float)
        return xr.DataArray(values if np.ndim(points) else values[..., 0], coords, (*dims, *coords))


def _apply(make: Callable[..., Life], method: str, args: tuple, kwargs: dict[str, object], *other: SourceFit) -> Life:
    return getattr(make(*other), method)(*args, **kwargs)


def _of_parts(parts: user_draws.Parts, origin: str, time_unit: str | None, since: str | None) -> Life:
    choice("origin", origin, ("new", "now"))
    choice("since", since, STATED_ORIGINS)
    provenance: Provenance = Provenance(notes=parts.notes, assumed=parts.assumed, time_unit=time_unit, since=since)
    return Life(parts.distributions, np.zeros((parts.size, len(parts.distributions))), origin, parts.units, provenance)


def _negative_notes(life: Life) -> Notes:
    """From now, a time below 0 means that the life is spent. From new it has no meaning."""
    notes: Notes = ()
    for unit, one in life.items() if life.origin == "new" else ():
        if (share := float(one.predictive.cdf(0.0))) > 1e-3:
            text = (
                f"This distribution puts {percent(share)} of lives at 0 or below, and they count as failing when new."
            )
            notes += for_each([unit], text, Kind.EVIDENCE)
    return notes


@dataclass(frozen=True, eq=False)
class Predictive:
    """The posterior predictive distribution of a life, which is its average over the posterior draws.

    This is the distribution to expect of a real unit, since it includes the uncertainty about the parameters. Get it as
    ``life.predictive``.

    Attributes
    ----------
    life : Life
        The life that is averaged.
    """

    life: Life

    def cdf(self, t: ArrayLike) -> xr.DataArray:
        """Compute the probability that the life has ended by each time.

        Parameters
        ----------
        t : float or array_like
            The times, in the life's unit and counted from its origin.

        Returns
        -------
        xarray.DataArray
            The probabilities, by ``unit`` if the life has units and by ``time`` if there are several.
        """
        points = as_points(t, "t")
        return self._each(
            lambda one: np.minimum(one.weights @ -np.expm1(-one.cumulative_hazard(points)), 1.0), t, "time"
        )

    def sf(self, t: ArrayLike) -> xr.DataArray:
        """Compute the survival function, which is the probability of lasting beyond each time.

        Parameters
        ----------
        t : float or array_like
            The times, in the life's unit and counted from its origin.

        Returns
        -------
        xarray.DataArray
            The probabilities, by ``unit`` if the life has units and by ``time`` if there are several.
        """
        points = as_points(t, "t")
        return self._each(lambda one: np.minimum(one.weights @ np.exp(-one.cumulative_hazard(points)), 1.0), t, "time")

    def ppf(self, q: ArrayLike) -> xr.DataArray:
        """Compute quantiles of the life.

        Parameters
        ----------
        q : float or array_like
            The probabilities, from 0 to 1.

        Returns
        -------
        xarray.DataArray
            The times, by ``unit`` and ``quantile``. A time is infinite if its probability is never reached.
        """
        return self._each(
            lambda one: distributions.mixture_inverse(one.distributions[0], one.weights, as_hazard(q)), q, "quantile"
        )

    def mean(self, limit: float | None = None) -> xr.DataArray:
        """Compute the mean life.

        Parameters
        ----------
        limit : float, optional
            If given, the restricted mean is returned, which is the mean of the smaller of the life and this limit.

        Returns
        -------
        xarray.DataArray
            The mean, by ``unit`` if the life has units.
        """
        return self._each(lambda one: weighted.average(one.mean(limit).values[:, None], one.weights), 0, "")

    def never(self) -> xr.DataArray:
        """Compute the probability that the life does not end within the model's forecast horizon.

        Returns
        -------
        xarray.DataArray
            The probability, by ``unit`` if the life has units.
        """
        return self.sf(1e300).round(9)

    def _each(self, evaluate: Callable[[Life], Array], points: ArrayLike, name: str) -> xr.DataArray:
        values = np.array([evaluate(one) for _, one in self.life.items()])
        return self.life.labelled(self.life.squeezed(values, axis=0), points, name, ())


# Conditioning on survival


def _given(life: Life, ages: Array, in_data: bool) -> Life:
    """What remains of each unit's life at its age, whose cumulative hazard is H(t + age) - H(age).

    Survival is also evidence about the parameters, so each draw's weight is multiplied by exp(-H(age)) for every unit
    that shares them.
    """
    past = [unit for (unit, one), age in zip(life.items(), ages) if age > one.limit and life.origin == "new"]
    past = past if len(past) < len(ages) else []  # if all are past, the ages are probably in another unit
    each = (one.without_limits() if unit in past else one for unit, one in life.items())
    spent = np.column_stack([one.spent(np.array([age])) for one, age in zip(each, ages)])
    _require_reachable(life, ages, spent)
    if not in_data:
        life = _survived(life, spent)
    elif life.samples < np.inf:  # a simulated time that falls short is no evidence, but it is no longer possible
        life = life.reweighted(
            np.where(
                [derived.samples_behind(distribution) < np.inf for distribution in life.distributions], -spent, 0.0
            )
        )
    imprecise = [name for (name, _), has_few_draws in zip(life.items(), life.has_few_draws) if has_few_draws]
    text = "few posterior draws reach this age, so what remains is imprecise; refit with this survival in the data."
    assumed = life.provenance.assumed
    if life.size > 1 and ages.any():
        assumed += ((None, SURVIVAL[bool(in_data)]),)
    return replace(
        life,
        distributions=tuple(
            derived.Conditional(distribution, age) for distribution, age in zip(life.distributions, ages)
        ),
        origin="now",
    ).with_provenance(
        notes=life.provenance.notes + for_each(imprecise, text, Kind.DRAWS) + for_each(past, PAST_LIMIT, Kind.DECISION),
        assumed=assumed,
    )


def _require_reachable(life: Life, ages: Array, spent: Array) -> None:
    lost = np.isinf(spent - life.log_weights).all(axis=0)
    remedy = "Check the age and its unit."
    if life.origin == "now":  # such a forecast is tabulated only as far as it has any real probability of lasting
        lost |= (spent > 20).all(axis=0)
        remedy += " This life counts from now, so give the time since then."
    if lost.any():
        raise DataError(f"No draw of this life reaches age {ages[lost][0]:g}. {remedy}")


def survived_together(life: Life, spent: Array) -> Life:
    """Reweight the draws by the survival of each shared-parameter group. `spent` is H(age) as (sample, unit)."""
    group = pd.factorize(np.array(life.parameter_groups))[0]
    totals = np.zeros((group.max() + 1, life.size))
    np.add.at(totals, group, spent.T)
    life = life.reweighted(-totals[group].T)
    if np.isinf(life.log_weights).all(axis=0).any():
        raise DataError("No draw of this life reaches all of these ages. Check the ages and their unit.")
    return life


def _survived(life: Life, spent: Array) -> Life:
    """In a forecast from now each unit also has a state of its own, and few draws may suit all of them at once."""
    if life.origin != "now":
        return survived_together(life, spent)
    alone = life.reweighted(-spent)
    with suppress(DataError):
        together = survived_together(life, spent)
        if not (together.has_few_draws & ~alone.has_few_draws).any():
            return together
    text = "Few draws let all these units survive, so each is conditioned on its own survival only. Refit."
    return alone.with_provenance(notes=alone.provenance.notes + for_all(text, Kind.DRAWS))


# Answers that lie outside the ages in the records


def extrapolation_warnings(life: Life, time: float, what: str, *, early: bool = True) -> tuple[Note, ...]:
    """Warn if one unit's `time` is beyond the oldest record or, with `early`, well before the first failure.

    `what` names the time in the warning. An infinite time means running to failure, which is beyond the records if most
    lives are.
    """
    if life.provenance.joined:
        return tuple(
            note
            for part in _fitted_causes(life)
            for note in extrapolation_warnings(part, time, what, early=False)
            if time < math.inf
        )
    seen = None if life.fit is None else life.fit.observed_ages
    if seen is None or not time > 0:
        return ()
    first, oldest = seen
    start, age = (derived.age_from_new(life.distributions[0], t) for t in (0.0, time))
    if math.isinf(time):
        per_age = 1 / (derived.age_from_new(life.distributions[0], 1.0) - start)
        beyond = float(life.predictive.sf((oldest - start) * per_age))
        where = f"rests on the {percent(beyond)} of lives that outlast the oldest record ({rounded(oldest)})"
        return _beyond_the_data(what, where) if beyond > MAX_SHARE_BEYOND else ()
    if age > oldest:
        return _beyond_the_data(what, f"lies beyond the oldest record ({rounded(oldest)})")
    if early and age < EARLY_RATIO * first < math.inf:
        return _beyond_the_data(what, f"lies well before the first failure ({rounded(first)})")
    return ()


def require_same_clock(life: Life, ages: Array, stated: Clock | None, in_data: bool) -> None:
    """Refuse ages from a reader that are too great to count from the same event as the life's records.

    It is needed only where one of the two does not say from which event it counts.
    """
    seen = None if life.fit is None else life.fit.observed_ages
    if seen is None or stated is None or (stated.since and life.since) or not (in_data or stated.since == Since.NEW):
        return
    greatest = max(derived.age_from_new(distribution, age) for distribution, age in zip(life.distributions, ages))
    if greatest <= LATE_RATIO * seen[1]:
        return
    raise DataError(
        f"The ages reach {rounded(greatest)}, but the oldest of the fitted records is {rounded(seen[1])}. So the ages "
        "probably count since new, and the records since restoration. Give both on one clock, or give the shop "
        "visits with read_readings(visits=). If they do count alike, state since= for both."
    )


def _fitted_causes(life: Life) -> Iterator[Life]:
    """Each cause that comes straight from one fit."""
    for source in life.provenance.joined[0]:
        distribution = reduce(lambda whole, name: whole.causes().get(name, whole), source.causes, life.distributions[0])
        if not distribution.causes():
            yield replace(life, distributions=(distribution,)).with_provenance(fit=source.fit, joined=())


def _beyond_the_data(what: str, where: str) -> tuple[Note, ...]:
    return (Note(f"{what} {where}, so it is beyond the data and depends on the model's form.", Kind.EXTRAPOLATION),)


# Tables and words


def _summary(life: Life) -> pd.DataFrame:
    rows = []
    for _, one in life.items():
        low, median, high = one.predictive.ppf(weighted.SUMMARY_QUANTILES).values
        rows.append({"5%": low, "median": median, "95%": high, "never": float(one.predictive.never())})
    return pd.DataFrame(rows, pd.Index(life.units or ["life"], name="unit"))


def _shown(life: Life) -> pd.DataFrame:
    """No time is rounded past a hard limit."""
    frame = _summary(life)
    if life.limit < np.inf:
        for column in ("5%", "median", "95%"):
            frame[column] = [
                capped(time, derived.hard_limit(distribution))
                for time, distribution in zip(frame[column], life.distributions)
            ]
    return frame


def _sentence(life: Life) -> str:
    """For one unit, its median and 90% interval."""
    what = "Remaining useful life" if life.origin == "now" else "Life"
    if life.needs_calendar:
        return f"{what} from causes on different clocks. Give a decision the calendar, or use calendar.caught_up(life)."
    if len(life.distributions) > 1:
        return f"{what} of {len(life.distributions):,} units, from {life.size:,} posterior draws."
    low, middle, high, never = _summary(life).iloc[0]
    unit = f" {life.time_unit}" if life.time_unit else ""
    first, last = apart(low, high, most=life.limit)
    text = f"{what}: median {capped(middle, life.limit)}{unit}"
    text += f", and between {first} and {last} with 90% probability." if first != last else "."
    if never > 1e-3:
        text += f" There is a {percent(never)} chance that it does not end."
    return text


def _b_lives(life: Life, shares: Array) -> pd.DataFrame:
    frames = {}
    notes: Notes = ()
    for unit, one in life.items():
        frame = pd.DataFrame(_band(one, shares), [f"B{100 * share:g}" for share in shares], ["5%", "median", "95%"])
        for name, age in frame["median"].items():
            notes += tuple((unit or None, note) for note in extrapolation_warnings(one, min(age, 1e300), str(name)))
        frames[unit] = frame
    result = frames[""] if life.units is None else pd.concat(frames, names=["unit", "life"])
    result.attrs["warnings"] = [str(note) for note in grouped_by_text(notes)]
    for text in result.attrs["warnings"]:
        warnings.warn(text, FitWarning, stacklevel=3)
    return result


def _band(life: Life, shares: Array) -> Array:
    """Simulated times have no draws to differ, so theirs is the band that so many samples leave."""
    hazards = as_hazard(shares)
    if life.samples == np.inf:
        return weighted.quantile(life.inverse_cumulative_hazard(hazards), weighted.SUMMARY_QUANTILES, life.weights).T
    errors = np.sqrt(shares * (1 - shares) / life.samples)[:, None] * special.ndtri(weighted.SUMMARY_QUANTILES)
    return life.predictive.ppf(np.clip(shares[:, None] + errors, 0, 1).ravel()).values.reshape(errors.shape)


# The causes of a life that `earliest` has joined


def _grid(life: Life, time: float, steps: int) -> Array:
    """Even steps of time, and geometric ones, up to `time` or to where hardly any life is left."""
    top = min(time, life.limit)
    if (
        life.weights @ np.exp(-life.cumulative_hazard(np.array([min(top, 1e300) * JUST_BEFORE])))[:, 0] < 1e-6
        or top == np.inf
    ):
        top = min(top, float(life.predictive.ppf((1 - 1e-6) * (1 - float(life.predictive.never())))), 1e300)
    return top * np.unique([*np.linspace(0, 1, steps), *np.geomspace(1e-6, 1, steps // 2), JUST_BEFORE])


@ignoring_overflow
def cause_shares(life: Life, time: float, steps: int = CAUSE_STEPS) -> dict[str, float]:
    """For one unit: the probability that each cause ends it by then, over the probability that any does; NaN if none
    can.

    In each draw and step, the risk is shared out by the causes' hazards.
    """
    causes = life.distributions[0].causes()
    if not causes:
        raise DataError("This life has one cause. Join several with earliest().")
    grid = _grid(life, time, steps)
    hazards = [
        np.broadcast_to(distribution.cumulative_hazard(grid), (life.size, len(grid)))
        for distribution in causes.values()
    ]
    ended = np.diff(-np.expm1(-reduce(np.add, hazards)), prepend=0.0)
    rises = [np.diff(np.minimum(hazard, 1e30), prepend=0.0) for hazard in hazards]
    each = np.array([life.weights @ (ended * rise / (reduce(np.add, rises) + 1e-300)).sum(axis=1) for rise in rises])
    return dict(zip(causes, (each / each.sum()).tolist()))


def _cause_table(life: Life, t: ArrayLike) -> pd.Series | pd.DataFrame:
    if ((times := as_points(t, "t")) < 0).any():
        raise DataError("t cannot be negative.")
    rows = {(unit, time): cause_shares(one, time) for unit, one in life.items() for time in times}
    frame = pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=["unit", "time"]))
    frame = frame.rename_axis(columns="cause")
    if life.units is None:
        return frame.droplevel("unit") if np.ndim(t) else frame.iloc[0].rename("share")
    return frame if np.ndim(t) else frame.droplevel("time")
