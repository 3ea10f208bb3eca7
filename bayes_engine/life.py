"""`Life`: for each posterior draw, a distribution of the time to an event. Models make one; decisions consume one."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_engine.display import Result, apart, capped, listing, percent
from bayes_engine.errors import MAX_CELLS, DataError, choice, number, suggest, within_limit
from bayes_engine.headers import shared_unit, time_unit_of, usual_name
from bayes_engine.numerics import laws, weighted
from bayes_engine.numerics.laws import Law
from bayes_engine.numerics.weighted import Array

JUST_BEFORE = 1 - 1e-10
quietly = np.errstate(all="ignore")  # infinite hazards and times are meant
SURVIVAL = {  # by `in_data`
    False: "Survival so far is taken as new evidence (in_data=False).",
    True: "Survival so far is taken to be among the fitted records already (in_data=True).",
}
RESCALE = "Convert the life with life.scaled(factor, time_unit)."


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
    plug_in : makes the same life from point estimates.
    families : a label for each unit; units with the same one share parameters. With none, all do.
    assumed : pairs of a unit (None for all) and something that is taken for granted.
    """

    laws: tuple[Law, ...]
    log_weights: Array
    origin: str | None
    units: tuple[str, ...] | None = None
    notes: tuple[tuple[str | None, str], ...] = ()
    fit: Any = None
    members: tuple[str, ...] = ()
    draws: Array | None = None
    plug_in: Callable[[], Life] | None = None
    time_unit: str | None = None
    families: tuple[str, ...] = ()
    assumed: tuple[tuple[str | None, str], ...] = ()

    @property
    def source(self) -> str | None:
        """The identity of the fit behind this life."""
        return None if self.fit is None else self.fit.identity

    @property
    def size(self) -> int:
        """The number of posterior draws."""
        return len(self.log_weights)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was wrong with the fit behind this life."""
        return _by_text(self.notes)

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What this life takes for granted."""
        return _by_text(self.assumed)

    @property
    def kinship(self) -> tuple[str, ...]:
        """Each unit's family."""
        return self.families or ("",) * len(self.laws)

    @property
    def is_thin(self) -> Array:
        """For each unit, whether its weight has gathered on too few draws."""
        weights = self.weights.reshape(self.size, -1)
        return weighted.effective_size(weights) < min(100, self.size / 20)

    @property
    def weights(self) -> Array:
        """The weight of each draw, as (sample,) or (sample, unit); they add to 1 for each unit."""
        raw = np.exp(self.log_weights - self.log_weights.max(axis=0))
        return self._squeeze(raw / raw.sum(axis=0), axis=1)

    @property
    def predictive(self) -> Predictive:
        """The distribution averaged over the posterior."""
        return Predictive(self)

    @property
    def limit(self) -> float:
        """The earliest hard limit that `limited` has set; infinite where there is none."""
        return min(laws.hard_limit(law) for law in self.laws)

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
            free = replace(self, laws=tuple(map(laws.unlimited, self.laws)))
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

    def cdf(self, t: Any) -> xr.DataArray:
        """The chance of the event by time t, in each draw."""
        return self._label(-np.expm1(-self.hazards(_points(t, "t"))), t, "time")

    def sf(self, t: Any) -> xr.DataArray:
        """The chance of lasting beyond time t, in each draw."""
        return self._label(np.exp(-self.hazards(_points(t, "t"))), t, "time")

    def ppf(self, q: Any) -> xr.DataArray:
        """The time by which the event has chance q, in each draw; infinite where it never has."""
        return self._label(self.times(_as_hazard(q)), q, "quantile")

    @quietly
    def mean(self, limit: float | None = None) -> xr.DataArray:
        """The mean time in each draw, of the life cut off at `limit` if one is given."""
        cap = np.inf if limit is None or limit == np.inf else number("limit", limit, least=0)
        means = self._each(lambda law: (law.mean() if cap == np.inf else law.capped_mean(cap))[:, None], [0])
        return self._label(means, 0, "")

    def b_life(self, percents: Any = (1, 10, 50)) -> pd.DataFrame:
        """The ages by which these percentages fail (B10 for 10): posterior median and 90% interval."""
        shares, frames = np.atleast_1d(percents) / 100, {}
        for name, one in self.items():
            band = weighted.quantile(one.times(_as_hazard(shares)), weighted.BAND, one.weights).T
            frames[name] = pd.DataFrame(band, [f"B{100 * s:g}" for s in shares], ["5%", "median", "95%"])
        return frames[""] if self.units is None else pd.concat(frames, names=["unit", "life"])

    def items(self) -> Iterator[tuple[str, Life]]:
        """Each unit's name and its life; one pair with an empty name where there are no units."""
        if self.units is None:
            yield "", self
        for place, name in enumerate(self.units or ()):
            yield name, self._take([place], None)

    __iter__ = None  # so that Python does not iterate by calling life[0], life[1], ...

    def __getitem__(self, unit: Any) -> Life:
        """One unit's life; or, for a list of units, theirs."""
        if self.units is None:
            raise DataError("This life has no units to choose from; use it as it is.")
        many = isinstance(unit, list | tuple | pd.Index | np.ndarray)
        names = tuple(str(name) for name in unit) if many else (str(unit),)
        for name in names:
            if name not in self.units:
                raise DataError(f"This life has no unit {name!r}. {suggest(name, self.units)}")
        part = self._take([self.units.index(name) for name in names], names if many else None)
        return replace(part, plug_in=self._then("__getitem__", unit))

    def given(self, age: Any, *, in_data: bool = False) -> Life:
        """What remains for a unit that has reached `age`: a number, or a mapping or list with one for each unit.

        Having got there is evidence about the parameters, so the draws are reweighted by its chance: that all the
        units which share those parameters got to their ages. Pass `in_data=True` if that survival was among the
        fitted records, so that it is not counted twice. The result says which was assumed.
        """
        self.require_unit_of(age, "age")
        life, ages = self.spread(age, "age")
        spent = np.column_stack([one.spent(np.array([a])) for (_, one), a in zip(life.items(), ages)])
        # A forecast from now is tabulated only as far as it has any real chance of lasting.
        lost = np.isinf(spent - life.log_weights).all(axis=0) | ((spent > 20).all(axis=0) & (self.origin == "now"))
        if lost.any():
            clock = " This life counts from now, so give the time since then." * (self.origin == "now")
            raise DataError(f"No draw of this life reaches age {ages[lost][0]:g}. Check the age and its unit.{clock}")
        life = life if in_data else life._having_survived(spent)
        text = "few posterior draws reach this age, so what remains is imprecise; refit with this survival in the data."
        notes = life.notes + tuple((name or None, text) for (name, _), bad in zip(life.items(), life.is_thin) if bad)
        assumed = life.assumed + (((None, SURVIVAL[bool(in_data)]),) if self.size > 1 and ages.any() else ())
        remains = tuple(laws.Given(law, a) for law, a in zip(life.laws, ages))
        plug_in = self._then("given", age, in_data=in_data)
        return replace(life, laws=remains, origin="now", notes=notes, assumed=assumed, plug_in=plug_in)

    def survived_together(self, spent: Array) -> Life:
        """This life reweighted by each family's survival; `spent` is each unit's -log chance, as (sample, unit)."""
        family = pd.factorize(np.array(self.kinship))[0]
        totals = np.zeros((family.max() + 1, self.size))
        np.add.at(totals, family, spent.T)
        life = self.reweighted(-totals[family].T)
        if np.isinf(life.log_weights).all(axis=0).any():
            raise DataError("No draw of this life reaches all of these ages. Check the ages and their unit.")
        return life

    def _having_survived(self, spent: Array) -> Life:
        """In a forecast from now each unit also has a state of its own, and few draws may suit all of them at once."""
        if self.origin != "now":
            return self.survived_together(spent)
        alone = self.reweighted(-spent)
        with suppress(DataError):
            together = self.survived_together(spent)
            if not (together.is_thin & ~alone.is_thin).any():
                return together
        text = "Few draws let all these units survive, so each is conditioned on its own survival only. Refit."
        return replace(alone, notes=(*alone.notes, (None, text)))

    def require_unit_of(self, times: object, name: str) -> None:
        """Refuse a column of times whose name states another unit than this life's."""
        if isinstance(times, pd.Series):
            shared_unit({"the life": self.time_unit, name: time_unit_of(str(times.name))}, RESCALE)

    def limited(self, cycles: Any) -> Life:
        """This life ended at `cycles` on its own clock: a number, or one for each unit (infinite for no limit)."""
        self.require_unit_of(cycles, "the limits")
        life, limits = self.spread(cycles, "cycles", finite=False)
        ended = tuple(laws.Limited(law, limit) for law, limit in zip(life.laws, limits))
        return replace(life, laws=ended, plug_in=self._then("limited", cycles))

    def scaled(self, factor: float, time_unit: str | None = None) -> Life:
        """This life with every time multiplied by `factor`, such as cycles per day, and so counted in `time_unit`."""
        factor = number("factor", factor, above=0)
        converted = tuple(laws.Scaled(law, factor) for law in self.laws)
        return replace(self, laws=converted, time_unit=time_unit, plug_in=self._then("scaled", factor, time_unit))

    def point(self) -> Life:
        """The life that point estimates would give; this life itself if it has no fit behind it."""
        return self if self.plug_in is None else replace(self.plug_in(), time_unit=self.time_unit)

    def reweighted(self, log_weights: Array) -> Life:
        """This life with further log-weights, (sample,) or (sample, unit)."""
        return replace(self, log_weights=self.log_weights + np.reshape(log_weights, (self.size, -1)))

    def joint_draws(self, count: int) -> Iterator[Array]:
        """For each unit, the draws to use in `count` equally likely scenarios.

        Units with the same weights get the same draws, so that what they share is not averaged away. Where weights
        differ, each unit keeps its own, and the draws are lined up so that the units still move together.
        """
        order = np.argsort(self.log_weights.clip(-1e9).mean(axis=1), kind="stable")
        for weights in self.weights.reshape(self.size, -1).T:
            yield order[weighted.resample(weights[order], weighted.strata(count))]

    def at_draws(self, draws: Array) -> Life:
        """These draws of this life, counted equally."""
        chosen = tuple(law.take(draws) for law in self.laws)
        return Life(chosen, np.zeros((len(draws), len(chosen))), self.origin, self.units, self.notes)

    def spread(self, values: Any, name: str, *, finite: bool = True) -> tuple[Life, Array]:
        """A non-negative value for each unit, and this life with those units if it had none."""
        life = self
        if isinstance(values, Mapping | pd.Series) or np.ndim(values):
            keyed = isinstance(values, Mapping | pd.Series)
            pairs = list(values.items() if keyed else zip(self.units or map(str, range(len(values))), values))
            given = {str(key): value for key, value in pairs}
            if not given or len(given) != len(values):
                raise DataError(f"{name} must hold one value for each unit, and name no unit twice.")
            life = self if self.units else self._take([0] * len(given), tuple(given))
            if odd := sorted(set(given) ^ set(life.units or ())):
                raise DataError(f"{name} must hold one value for each unit of the life; they differ in {listing(odd)}.")
            values = [given[unit] for unit in life.units or ()]
        else:
            values = [values] * len(self.laws)
        return life, np.array([v if not finite and v == np.inf else number(name, v, least=0) for v in values], float)

    def to_frame(self) -> pd.DataFrame:
        """Predictive quantiles for each unit, and the chance that the event never comes within the forecast."""
        rows = [[*one.predictive.ppf(weighted.BAND).values, float(one.predictive.never())] for _, one in self.items()]
        return pd.DataFrame(rows, pd.Index(self.units or ["life"], name="unit"), ["5%", "median", "95%", "never"])

    def to_display(self) -> pd.DataFrame:
        frame = self.to_frame()
        if self.limit < np.inf:
            for column in ("5%", "median", "95%"):
                frame[column] = [capped(time, laws.hard_limit(law)) for time, law in zip(frame[column], self.laws)]
        return frame

    def _preview(self) -> pd.DataFrame:
        return (self[list(self.units[:16])] if self.units else self).to_display()

    def sentence(self) -> str:
        what = "Remaining life" if self.origin == "now" else "Life"
        survival = [text for text in self.assumptions if text in SURVIVAL.values()]
        if len(self.laws) > 1:
            return " ".join([f"{what} of {len(self.laws):,} units, from {self.size:,} posterior draws.", *survival])
        low, middle, high, never = self.to_frame().iloc[0]
        first, last = apart(low, high, most=self.limit)
        text = f"{what}: median {capped(middle, self.limit)}"
        text += f", and between {first} and {last} with 90% probability." if first != last else "."
        if never > 1e-3:
            text += f" There is a {percent(never)} chance that it does not end."
        return " ".join([text, *survival])

    def _take(self, places: list[int], units: tuple[str, ...] | None) -> Life:
        kept = {self.units[place] for place in places} if self.units else set()

        def about_these(pairs: tuple[tuple[str | None, str], ...]) -> tuple[tuple[str | None, str], ...]:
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
            plug_in=self._then("__getitem__", self.units[places[0]]) if self.units and units is None else None,
        )

    def _then(self, method: str, *args: Any, **kwargs: Any) -> Callable[[], Life] | None:
        return None if self.plug_in is None else partial(_apply, self.plug_in, method, args, kwargs)

    def _each(self, evaluate: Callable[[Law], Array], points: Any) -> Array:
        count = np.shape(points)[-1]
        within_limit("values", self.size * len(self.laws) * count, MAX_CELLS, "Ask for fewer units or times at once.")
        result = np.empty((self.size, len(self.laws), count))
        for place, law in enumerate(self.laws):
            result[:, place] = evaluate(law)
        return self._squeeze(result, axis=1)

    def _squeeze(self, values: Array, axis: int) -> Array:
        return values.squeeze(axis) if self.units is None else values

    def _label(self, values: Array, points: Any, name: str, dims: tuple[str, ...] = ("sample",)) -> xr.DataArray:
        coords: dict[str, Any] = {} if self.units is None else {"unit": list(self.units)}
        if np.ndim(points):
            coords[name] = np.asarray(points, float)
        return xr.DataArray(values if np.ndim(points) else values[..., 0], coords, (*dims, *coords))


@dataclass(frozen=True, eq=False)
class Predictive:
    """A Life averaged over its posterior: what to expect of a real unit."""

    life: Life

    def cdf(self, t: Any) -> xr.DataArray:
        """The chance of the event by time t."""
        points = _points(t, "t")
        return self._each(lambda one: np.minimum(one.weights @ -np.expm1(-one.hazards(points)), 1.0), t, "time")

    def sf(self, t: Any) -> xr.DataArray:
        """The chance of lasting beyond time t."""
        points = _points(t, "t")
        return self._each(lambda one: np.minimum(one.weights @ np.exp(-one.hazards(points)), 1.0), t, "time")

    def ppf(self, q: Any) -> xr.DataArray:
        """The time by which the event has chance q; infinite if it never has."""
        return self._each(lambda one: laws.mixture_inverse(one.laws[0], one.weights, _as_hazard(q)), q, "quantile")

    def mean(self, limit: float | None = None) -> xr.DataArray:
        """The mean time, of the life cut off at `limit` if one is given."""
        return self._each(lambda one: weighted.average(one.mean(limit).values[:, None], one.weights), 0, "")

    def never(self) -> xr.DataArray:
        """The chance that the event does not come within the model's forecast horizon."""
        return self.sf(1e300).round(9)

    def _each(self, evaluate: Callable[[Life], Array], points: Any, name: str) -> xr.DataArray:
        values = np.array([evaluate(one) for _, one in self.life.items()])
        return self.life._label(self.life._squeeze(values, axis=0), points, name, ())


def _by_text(pairs: tuple[tuple[str | None, str], ...]) -> tuple[str, ...]:
    """Each text once, led by the units that it is about."""
    units: dict[str, list[str | None]] = {}
    for unit, text in pairs:
        units.setdefault(text, []).append(unit)
    return tuple(text if None in who else f"Unit {listing(who)}: {text}" for text, who in units.items())


def _points(values: Any, name: str) -> Array:
    points = np.atleast_1d(np.asarray(values, float))
    if points.ndim > 1 or np.isnan(points).any():
        raise DataError(f"{name} must be a number or a flat list of numbers, with none missing.")
    return points


@quietly
def _as_hazard(q: Any) -> Array:
    shares = _points(q, "q")
    if ((shares < 0) | (shares > 1)).any():
        raise DataError("q is a probability and must lie between 0 and 1.")
    return -np.log1p(-shares)


def _apply(make: Callable[[], Life], method: str, args: tuple, kwargs: dict[str, Any]) -> Life:
    return getattr(make(), method)(*args, **kwargs)


def _is_frozen(thing: Any) -> bool:
    return all(hasattr(thing, name) for name in ("dist", "cdf", "logsf", "ppf", "isf"))


def as_life(thing: Any, origin: str | None = None, name: str = "life") -> Life:
    """A Life from a Life, a frozen SciPy distribution, a fixed time, or a mapping or list of those by unit.

    With `origin`, a life whose clock starts elsewhere is refused.
    """
    choice("origin", origin, (None, "new", "now"))
    if _is_frozen(thing):
        median = thing.median()
        if np.ndim(median) or not np.isfinite(median):
            raise DataError(f"{name} must be one distribution with valid parameters; give several as a dict by unit.")
        return Life((laws.SciPyLaw(thing),), np.zeros((1, 1)), origin)
    if isinstance(thing, numbers.Real):
        return Life((laws.Fixed(np.full((1, 1), number(name, thing, least=0))),), np.zeros((1, 1)), origin)
    if isinstance(thing, list | tuple):
        thing = dict(enumerate(thing))
    if isinstance(thing, Mapping) and thing:
        return _stack({str(unit): one_life(part, origin, f"{name}[{unit!r}]") for unit, part in thing.items()})
    if not isinstance(thing, Life):
        hint = " Call fit.life() first." if hasattr(thing, "life") else ""
        raise DataError(f"{name} must be a Life or a frozen SciPy distribution, not {type(thing).__name__}.{hint}")
    if (origin, thing.origin) == ("now", "new"):
        raise DataError(f"{name} counts from new, and what remains now is needed. Pass {name}.given(age).")
    if (origin, thing.origin) == ("new", "now"):
        raise DataError(f"{name} counts from now, and a life from new is needed: a fit's life() without given(age).")
    return thing


def one_life(thing: Any, origin: str | None = None, name: str = "life") -> Life:
    """As `as_life`, for a single unit."""
    life = as_life(thing, origin, name)
    if len(life.laws) > 1:
        raise DataError(f"{name} holds {len(life.laws)} units ({listing(life.units or ())}). Choose one: {name}[unit].")
    return next(life.items())[1]


def _stack(parts: dict[str, Life]) -> Life:
    """Lives of single units as one life; sample s of each is taken together with sample s of the others."""
    size = max(part.size for part in parts.values())
    origins = {part.origin for part in parts.values()} - {None}
    if len(origins) > 1 or any(part.size not in (1, size) for part in parts.values()):
        raise DataError("Lives that are joined must count from the same origin and have the same number of draws.")
    fitted = [part for part in parts.values() if part.source]
    shared = fitted[0] if len({part.source for part in fitted}) == 1 else None
    return Life(
        tuple(part.laws[0] for part in parts.values()),
        np.column_stack([np.broadcast_to(part.log_weights[:, 0], size) for part in parts.values()]),
        next(iter(origins), None),
        tuple(parts),
        tuple((unit, text) for unit, part in parts.items() for _, text in part.notes) + _conditioned_apart(fitted),
        shared.fit if shared else None,
        tuple(part.members[0] if part.members else shared.members[0] for part in parts.values()) if shared else (),
        shared.draws if shared else None,
        partial(_stack_points, parts) if fitted else None,
        shared_time_unit(*parts.values()),
        tuple(part.kinship[0] for part in parts.values()),
        tuple((unit, text) for unit, part in parts.items() for _, text in part.assumed),
    )


def _conditioned_apart(parts: list[Life]) -> tuple[tuple[None, str], ...]:
    """A warning for units of one fit whose ages were given one at a time."""
    first: dict[tuple[str, ...], Life] = {}
    for part in (part for part in parts if SURVIVAL[False] in part.assumptions and part.origin == "now"):
        if not np.allclose(first.setdefault(part.kinship, part).weights, part.weights):
            text = "These units share parameters, but each is conditioned on its own age only. Use life.given({...})."
            return ((None, text),)
    return ()


def shared_time_unit(*lives: Life) -> str | None:
    """The unit of time of lives that are used together. Lives that state different ones are refused."""
    units = sorted({usual_name(life.time_unit) for life in lives if life.time_unit})
    if len(units) > 1:
        raise DataError(f"These lives are in {' and '.join(units)}. Convert one with life.scaled(factor).")
    return next((life.time_unit for life in lives if life.time_unit), None)


def _stack_points(parts: dict[str, Life]) -> Life:
    return _stack({unit: part.point() for unit, part in parts.items()})
