"""`Life`: for each posterior draw, a distribution of the time to an event. Models make one; decisions consume one."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_engine.clock import STATED_ORIGINS, Clock, HasAges, ages_on
from bayes_engine.display import Result, listing
from bayes_engine.errors import MAX_CELLS, DataError, choice, number, suggest, within_limit
from bayes_engine.headers import shared_unit, time_unit_of
from bayes_engine.life import conditioning, extrapolation, summary
from bayes_engine.life.predictive import Predictive
from bayes_engine.life.strands import Strand
from bayes_engine.life.times import JUST_BEFORE, RESCALE, as_hazard, as_points, quietly
from bayes_engine.notes import Kind, Note, Notes, gathered
from bayes_engine.numerics import derived, weighted
from bayes_engine.numerics.arrays import Array, Flags, Ints
from bayes_engine.numerics.laws import Frozen, Law

if TYPE_CHECKING:
    from bayes_engine.inference.fit import Fit


UnitName: TypeAlias = str | int
PerUnit: TypeAlias = float | Sequence[float] | Array | Mapping[Any, float] | pd.Series


@dataclass(frozen=True, eq=False, repr=False)
class Life(Result):
    """A distribution of the time to an event for each posterior draw, and for each unit where there are units.

    Attributes
    ----------
    origin : "new" or "now": where its clock starts. None for a fixed distribution, which serves as either.
    units : the names of its units, as text; None where it has none.
    log_weights : (sample, unit); the draws need not count equally.
    notes : pairs of a unit (None for all) and a warning.
    fit : the fit behind it; `draws` is each sample's place in that fit, and `members` each unit's name there.
    plug_in : makes the same life from point estimates; or, given another fit, from that.
    families : a label for each unit; units with the same one share parameters. With none, all do.
    assumed : pairs of a unit (None for all) and something that is taken for granted.
    joined : for a life from several fits, in place of `fit`: each unit's strands.
    name : the unit's name, where this life was chosen from several.
    today : the day from which it counts, once a `Calendar` has brought it up to date.
    since : str or None
        For a life from new, the event from which its records counted their ages, such as "restoration".
    read_on : tuple of pandas.Timestamp or None
        For a remaining life, the day from which each unit's counts. It is empty if the records have no dates, and NaT
        for a unit whose dates could not be used.
    presumed_unit : str or None
        Where a hard limit comes from a table that states no unit of time, the unit that it is most likely in.
    """

    laws: tuple[Law, ...]
    log_weights: Array
    origin: str | None
    units: tuple[str, ...] | None = None
    notes: Notes = ()
    fit: Fit | None = None
    members: tuple[str, ...] = ()
    draws: Ints | None = None
    plug_in: Callable[..., Life] | None = None
    time_unit: str | None = None
    families: tuple[str, ...] = ()
    assumed: Notes = ()
    joined: tuple[tuple[Strand, ...], ...] = ()
    name: str | None = None
    today: pd.Timestamp | None = None
    since: str | None = None
    read_on: tuple[pd.Timestamp | None, ...] = ()
    presumed_unit: str | None = None

    @staticmethod
    def from_draws(
        distribution: Frozen, origin: str = "new", *, time_unit: str | None = None, since: str | None = None
    ) -> Life:
        """The life from your own posterior: a frozen SciPy distribution whose parameters have a value for each draw.

        Each is a number, an array (draw,) or (chain, draw), or a DataArray by "chain" and "draw" or by "sample". One
        further dimension of a DataArray gives the units. `point()` takes each parameter's median. For a life from new,
        `since` states the event from which its ages count: "new", "restoration" or "installation".
        """
        from bayes_engine.life import brought

        choice("since", since, STATED_ORIGINS)
        return replace(brought.from_draws(distribution, origin, time_unit), since=since)

    @staticmethod
    def from_samples(
        times: ArrayLike | pd.DataFrame, origin: str = "now", *, time_unit: str | None = None, since: str | None = None
    ) -> Life:
        """The life from simulated times: a list, a DataFrame with a column for each unit, or a DataArray of draws.

        From "now", up to 20,000 rows are kept as joint scenarios. A decision warns of a risk that they cannot resolve.
        `since` is as in `from_draws`.
        """
        from bayes_engine.life import brought

        choice("since", since, STATED_ORIGINS)
        return replace(brought.from_samples(times, origin, time_unit), since=since)

    @property
    def source(self) -> str | None:
        """The identity of the fit behind this life."""
        return None if self.fit is None else self.fit.identity

    @property
    def clock(self) -> Clock:
        """This life's unit of time, and for a life from new, the event from which it counts."""
        return Clock(self.time_unit, self.since, self.presumed_unit)

    @property
    def days_read(self) -> tuple[pd.Timestamp | None, ...]:
        """`read_on`, with an entry for each unit."""
        return self.read_on or (None,) * len(self.laws)

    @property
    def strands(self) -> tuple[tuple[Strand, ...], ...]:
        """For each unit, the fits behind its life."""
        if self.fit is None or self.draws is None:
            return self.joined or ((),) * len(self.laws)
        return tuple((Strand(self.fit, self.draws, member),) for member in self.members or ("",) * len(self.laws))

    @property
    def fits(self) -> dict[str, Fit]:
        """Every fit behind this life, by its identity."""
        return {strand.fit.identity: strand.fit for own in self.strands for strand in own}

    @property
    def size(self) -> int:
        """The number of posterior draws."""
        return len(self.log_weights)

    @property
    def samples(self) -> float:
        """The fewest simulated times that any unit's life rests on; infinite where each has a formula."""
        return min(map(derived.samples_behind, self.laws))

    @property
    def warnings(self) -> tuple[Note, ...]:
        """What was wrong with the fit behind this life."""
        return gathered(self.notes)

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What this life takes for granted."""
        return gathered(self.assumed)

    @property
    def kinship(self) -> tuple[str, ...]:
        """Each unit's family."""
        return self.families or ("",) * len(self.laws)

    @property
    def is_thin(self) -> Flags:
        """For each unit, whether its weight has gathered on too few draws."""
        weights = self.weights.reshape(self.size, -1)
        return weighted.effective_size(weights) < min(100, self.size / 20)

    @property
    def weights(self) -> Array:
        """The weight of each draw, as (sample,) or (sample, unit); they add to 1 for each unit."""
        raw = np.exp(self.log_weights - self.log_weights.max(axis=0))
        return self.squeezed(raw / raw.sum(axis=0), axis=1)

    @property
    def predictive(self) -> Predictive:
        """The distribution averaged over the posterior."""
        return Predictive(self)

    @property
    def limit(self) -> float:
        """The earliest hard limit that `limited` has set; infinite where there is none."""
        return min(derived.hard_limit(law) for law in self.laws)

    @quietly
    def hazards(self, t: Array) -> Array:
        """The cumulative hazard as a plain array (sample, [unit,] point), for times (point,) or (sample, point)."""
        return self._each(lambda law: np.where(t < 0, 0.0, law.hazard(np.maximum(t, 0.0))), t)

    @quietly
    def risks(self, t: Array) -> Array:
        """The chance of the event strictly before t, so that flying exactly to a hard limit is no failure."""
        t = np.asarray(t, float) * JUST_BEFORE
        hazards = self.hazards(t)
        if self.limit == 0:  # there is no time just before such a limit
            free = replace(self, laws=tuple(map(derived.unlimited, self.laws)))
            hazards = np.where(t[..., None, :] > 0 if self.units else t > 0, hazards, free.hazards(t))
        return -np.expm1(-hazards)

    @quietly
    def spent(self, ages: Array) -> Array:
        """-log of the chance of reaching each age, as (sample, age), for one unit. A hard limit can be reached."""
        return -np.log1p(-self.risks(ages)) if self.limit == 0 else self.hazards(ages * JUST_BEFORE)

    @quietly
    def times(self, hazard: Array) -> Array:
        """The inverse of `hazards`. Standard exponential values give random lives."""
        return self._each(lambda law: law.inverse(hazard), hazard)

    @quietly
    def first_times(self, hazard: Callable[[], Array]) -> Array:
        """For one unit: the earliest of its causes' `times`, each for a `hazard()` of its own. This is far quicker than
        `times`. Independent exponential values give random lives."""
        laws = self.laws[0].causes().values() or self.laws
        return reduce(np.minimum, (law.inverse(hazard()) for law in laws))

    def cdf(self, t: ArrayLike) -> xr.DataArray:
        """The chance of the event by time t, in each draw."""
        return self.labelled(-np.expm1(-self.hazards(as_points(t, "t"))), t, "time")

    def sf(self, t: ArrayLike) -> xr.DataArray:
        """The chance of lasting beyond time t, in each draw."""
        return self.labelled(np.exp(-self.hazards(as_points(t, "t"))), t, "time")

    def ppf(self, q: ArrayLike) -> xr.DataArray:
        """The time by which the event has chance q, in each draw; infinite where it never has."""
        return self.labelled(self.times(as_hazard(q)), q, "quantile")

    @quietly
    def mean(self, limit: float | None = None) -> xr.DataArray:
        """The mean time in each draw, of the life cut off at `limit` if one is given."""
        cap = np.inf if limit is None or limit == np.inf else number("limit", limit, least=0)
        means = self._each(lambda law: (law.mean() if cap == np.inf else law.capped_mean(cap))[:, None], [0])
        return self.labelled(means, 0, "")

    def b_life(self, percents: ArrayLike = (1, 10, 50)) -> pd.DataFrame:
        """The ages by which these percentages fail (B10 for 10): posterior median and 90% interval.

        One that lies outside the records gives a `FitWarning`, which is also in the frame's `attrs["warnings"]`.
        """
        from bayes_engine.life import b_lives

        return b_lives.table(self, np.atleast_1d(percents) / 100)

    def causes(self, t: ArrayLike) -> pd.Series | pd.DataFrame:
        """For a life from `earliest`: each cause's share of the risk by time t.

        One unit and one time give a Series by cause. Otherwise there is a column for each cause.
        """
        from bayes_engine.life import causes

        return causes.table(self, t)

    def items(self) -> Iterator[tuple[str, Life]]:
        """Each unit's name and its life; one pair with an empty name where there are no units."""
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
        return replace(part, plug_in=self._then("__getitem__", unit))

    def given(self, age: PerUnit | HasAges, *, in_data: bool = False) -> Life:
        """What remains for a unit that has reached `age`: a number, or a mapping or list with one for each unit.

        Having got there is evidence about the parameters, so the draws are reweighted by its chance: that all the
        units which share those parameters got to their ages. Pass `in_data=True` if that survival was among the
        fitted records, so that it is not counted twice. The result says which was assumed.

        `age` may also be `Readings`, or their `ages` or `run_ages`. These are put on this life's clock: another unit
        of time is refused, a recorded shop visit turns an age since new into one since restoration, and ages that may
        count from another event give a grave warning. The result then knows the day of each unit's last reading.
        """
        found = ages_on(self.clock, age, "age")
        values = cast(PerUnit, found.values)
        life, ages = self.spread(values, "age")
        notes = found.notes + extrapolation.on_another_clock(life, ages, found.stated, in_data)
        kept = (day if not own else None for day, own in zip(life.days_read, ages))  # the user has moved it on
        days = tuple(found.read_on.get(unit, day) for unit, day in zip(life.units or [""], kept))
        return replace(
            conditioning.given(replace(life, notes=tuple(dict.fromkeys(life.notes + notes))), ages, in_data),
            plug_in=self._then("given", values, in_data=in_data),
            time_unit=found.clock.unit,
            since=None,
            read_on=days if any(days) else (),
        )

    def require_unit_of(self, times: object, name: str) -> None:
        """Refuse a column of times whose name states another unit than this life's."""
        if isinstance(times, pd.Series):
            shared_unit({"the life": self.time_unit, name: time_unit_of(str(times.name))}, RESCALE)

    def limited(self, cycles: PerUnit) -> Life:
        """This life ended at `cycles` on its own clock: a number, or one for each unit (infinite for no limit)."""
        self.require_unit_of(cycles, "the limits")
        life, limits = self.spread(cycles, "cycles", finite=False)
        ended = tuple(derived.Limited(law, limit) for law, limit in zip(life.laws, limits))
        return replace(life, laws=ended, plug_in=self._then("limited", cycles))

    def scaled(self, factor: float, time_unit: str | None = None) -> Life:
        """This life with every time multiplied by `factor`, such as cycles per day, and so counted in `time_unit`."""
        factor = number("factor", factor, above=0)
        converted = tuple(derived.Scaled(law, factor) for law in self.laws)
        plug_in = self._then("scaled", factor, time_unit)
        return replace(self, laws=converted, time_unit=time_unit, presumed_unit=None, plug_in=plug_in)

    def point(self) -> Life:
        """The life that point estimates would give; this life itself if it has no fit behind it."""
        return self if self.plug_in is None else self._on_this_clock(self.plug_in())

    def under(self, other: Fit, instead_of: Fit | None = None) -> Life:
        """The same life, with its ages and limits, from another fit of the same records.

        Of several fits behind it, that takes the place of `instead_of`, or else of any with the same records.
        """
        if self.plug_in is None or not self.fits or (instead_of and instead_of.identity not in self.fits):
            return self
        if not self.joined:
            return self._on_this_clock(self.plug_in(other))
        instead_of = instead_of or next((fit for fit in self.fits.values() if fit.data_hash == other.data_hash), None)
        return self if instead_of is None else self.plug_in(other, instead_of)

    def _on_this_clock(self, remade: Life) -> Life:
        days = dict(zip(self.units or [""], self.days_read))
        read_on = tuple(days.get(unit) for unit in remade.units or [""]) if self.read_on else ()
        on_records = (pair for pair in self.notes if Note.of(pair[1]).kind in (Kind.CLOCK, Kind.CONTRADICTION))
        notes = tuple(dict.fromkeys([*remade.notes, *on_records]))
        return replace(remade, notes=notes, time_unit=self.time_unit, since=self.since, read_on=read_on)

    def reweighted(self, log_weights: Array) -> Life:
        """This life with further log-weights, (sample,) or (sample, unit)."""
        return replace(self, log_weights=self.log_weights + np.reshape(log_weights, (self.size, -1)))

    def joint_draws(self, count: int) -> Iterator[Ints]:
        """For each unit, the draws to use in `count` equally likely scenarios.

        Units with the same weights get the same draws, so that what they share is not averaged away. Where weights
        differ, each unit keeps its own, and the draws are lined up so that the units still move together.
        """
        order = np.argsort(self.log_weights.clip(-1e9).mean(axis=1), kind="stable")
        for weights in self.weights.reshape(self.size, -1).T:
            yield order[weighted.resample(weights[order], weighted.strata(count))]

    def at_draws(self, draws: Ints) -> Life:
        """These draws of this life, counted equally."""
        chosen = tuple(law.take(draws) for law in self.laws)
        return Life(chosen, np.zeros((len(draws), len(chosen))), self.origin, self.units, self.notes)

    def spread(self, values: PerUnit, name: str, *, finite: bool = True) -> tuple[Life, Array]:
        """A non-negative value for each unit, and this life with those units if it had none."""
        life = self
        each = [values] * len(self.laws)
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
        """Predictive quantiles for each unit, and the chance that the event never comes within the forecast."""
        return summary.table(self)

    def to_display(self) -> pd.DataFrame:
        return summary.shown(self)

    def _preview(self) -> pd.DataFrame:
        return (self[list(self.units[:16])] if self.units else self).to_display()

    def sentence(self) -> str:
        return summary.sentence(self)

    def _take(self, places: list[int], units: tuple[str, ...] | None) -> Life:
        kept = {self.units[place] for place in places} if self.units else set()

        def about_these(pairs: Notes) -> Notes:
            return tuple((who if units else None, text) for who, text in pairs if who is None or who in kept)

        return replace(
            self,
            laws=tuple(self.laws[place] for place in places),
            log_weights=self.log_weights[:, places],
            units=units,
            notes=about_these(self.notes),
            assumed=about_these(self.assumed),
            members=tuple(self.members[place] for place in places if self.members),
            families=tuple(self.families[place] for place in places if self.families),
            read_on=tuple(self.read_on[place] for place in places if self.read_on),
            joined=tuple(self.joined[place] for place in places if self.joined),
            name=self.units[places[0]] if self.units and units is None else None,
            plug_in=self._then("__getitem__", self.units[places[0]]) if self.units and units is None else None,
        )

    def _then(self, method: str, *args: object, **kwargs: object) -> Callable[..., Life] | None:
        return None if self.plug_in is None else partial(_apply, self.plug_in, method, args, kwargs)

    def _each(self, evaluate: Callable[[Law], Array], points: ArrayLike) -> Array:
        count = np.shape(points)[-1]
        within_limit("values", self.size * len(self.laws) * count, MAX_CELLS, "Ask for fewer units or times at once.")
        result = np.empty((self.size, len(self.laws), count))
        for place, law in enumerate(self.laws):
            result[:, place] = evaluate(law)
        return self.squeezed(result, axis=1)

    def squeezed(self, values: Array, axis: int) -> Array:
        """Without the axis of units, if this life has none."""
        return values.squeeze(axis) if self.units is None else values

    def labelled(
        self, values: Array, points: ArrayLike, name: str, dims: tuple[str, ...] = ("sample",)
    ) -> xr.DataArray:
        """Values at these points as a labelled array."""
        coords: dict[str, Any] = {} if self.units is None else {"unit": list(self.units)}
        if np.ndim(points):
            coords[name] = np.asarray(points, float)
        return xr.DataArray(values if np.ndim(points) else values[..., 0], coords, (*dims, *coords))


def _apply(make: Callable[..., Life], method: str, args: tuple, kwargs: dict[str, object], *other: Fit) -> Life:
    return getattr(make(*other), method)(*args, **kwargs)
