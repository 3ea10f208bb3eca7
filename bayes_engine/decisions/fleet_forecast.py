"""`FleetForecast`: all the lives on which a fleet's plans rest."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.common.clock import Clock, ages_on
from bayes_engine.common.display import Reportable, Result, counted, listing, rounded
from bayes_engine.common.errors import DataError, number, suggest, whole
from bayes_engine.common.notes import Note, Notes, grouped_by_text
from bayes_engine.common.shares import Share
from bayes_engine.data.events import EventsLike, read_events
from bayes_engine.data.parts import Parts, PartsLike, read_parts
from bayes_engine.data.table import as_text
from bayes_engine.decisions.calendar import Calendar, checked
from bayes_engine.inference.model import Fit
from bayes_engine.life import Life, LifeLike, OneLifeLike, PerUnit, as_life, earliest, one_life
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.derived import NEVER

MARGIN, DAMAGE, LIMIT = "EGT margin", "damage", "a part's limit"
RESTORATION = "restoration"  # the name of the workscope, where there is only one
LONE = "engine"
MAX_SPARES = 2_000  # and shop slots
QUANTILES = {"5%": 0.05, "median": 0.5, "95%": 0.95}
ENDLESS = Life((NEVER,), np.zeros((1, 1)), None)
NO_PARTS = Parts(pd.DataFrame({name: [] for name in ("part", "module", "limit", "age", "cost")}))
Restored: TypeAlias = OneLifeLike | Mapping[str, LifeLike]


class MarginLives(Protocol):
    """The fit behind a forecast's margins, which gives them under other terms. None stands for the usual terms."""

    @property
    def is_young(self) -> bool:
        """Whether the records show no restoration yet."""

    def remaining(self, washes: float | None, share: Share | None) -> Life:
        """Each engine's remaining life."""

    def restored(self, washes: float | None, share: Share | None) -> dict[str, Life] | None:
        """The life after each workscope."""

    def new(self, washes: float | None) -> Life | None:
        """The first run of a new engine, if one has been seen."""

    def steps(self) -> pd.DataFrame:
        """The ``engine``, ``date`` and ``size`` of each step in a present run that no record explains."""


class Terms(NamedTuple):
    """The `source` of a forecast's margins, the terms under which it gave them, and the `changes` made since."""

    source: MarginLives
    washes: float | None = None
    share: Share | None = None
    changes: tuple[Callable[[Life], Life], ...] = ()

    def changed(self, life: Life) -> Life:
        """A life from the source, changed as the forecast's own have been."""
        return reduce(lambda own, change: change(own), self.changes, life)


def _parts_of(engine: str, given: PartsLike) -> Parts:
    try:
        return given if isinstance(given, Parts) else read_parts(given)
    except DataError as error:
        raise DataError(
            f"parts needs a table for each engine, and read_parts cannot read that of {engine!r}. {error}"
        ) from error


@dataclass(frozen=True, eq=False, repr=False)
class FleetForecast(Result):
    """The lives on which a fleet's plans rest: what can remove each engine, and how long the shop then takes.

    `fit_fleet` makes one from an airline's records. To make one from lives of your own, give any of the arguments. Each
    life may be a `Life`, a frozen SciPy distribution or a number, and a cause that is left out never removes an engine.

    Parameters
    ----------
    margin : Life, or mapping of str to life, optional
        Each engine's remaining life until its exhaust gas temperature (EGT) margin runs out.
    restored : life, or mapping of str to life, optional
        The same life after a restoration, or one for each workscope. That of a workscope may in turn go by engine.
    damage : life, optional
        The life from a restoration until an unscheduled removal. A repair does not renew it. It may go by engine.
    ages : float, or mapping of str to float, optional
        Each engine's time since its last restoration. By default it is 0.
    parts : mapping of str to Parts or table, optional
        Each engine's life-limited parts.
    shop_time : life, optional
        The time from a removal until the engine is ready as a spare. It is in days if there is a `calendar`.
    spares : int, or sequence of str, optional
        The number of spare engines that are ready now, or the names of those engines above that are spare.
    calendar : Calendar, optional
        Today's date and each engine's usage.
    in_shop : mapping of str to float, optional
        The engines above that are in the shop now, each with the time that it has been there.
    hours_per_cycle : float, optional
        The length of a flight.
    visits : pandas.DataFrame, optional
        The past and present shop visits, as in `Fleet.visits`.
    fits : dict of str to Fit, optional
        The fits behind the lives. `fit_fleet` calls them "margin", "damage" and "shop_time", and with several types
        of engine "margin, LEAP-1B" and so on.
    reviews : dict of str to Review, optional
        Their reviews, by the same names.
    notes : tuple of (str or None, Note), optional
        Further warnings, each with the engine that it concerns, or with None for all.
    new : life, optional
        The margin's life in a new engine's first run, for deliveries. `fit_fleet` works it out when it is needed.
    states : pandas.DataFrame, optional
        Each engine's ``type``, ``aircraft`` and ``cycles_since_new``, as in `Fleet.engines`. Any may be left out.
    events : path or DataFrame, optional
        Booked slots, directives, deliveries and retirements, as `lifecycle_plan` takes them.
    by_type : mapping of str to FleetForecast, optional
        A forecast for each type of engine, in place of the lives, parts and spares above. The types share no spares.
        Their margins, damage and parts are joined here, and ``restored`` and ``shop_time`` stay with each type.
    terms : object, optional
        For the package's own use.

    See Also
    --------
    fit_fleet : Fit all these lives to an airline's records.
    fleet_schedule : Schedule each engine's next visit under a cap on risk.

    Examples
    --------
    >>> from scipy import stats
    >>> margin = {"E1": stats.norm(900, 100), "E2": stats.norm(1500, 150)}
    >>> forecast = be.FleetForecast(margin=margin, damage=stats.expon(scale=30_000), shop_time=300, spares=1)
    >>> forecast.to_frame()["median"].round().tolist()
    [896.0, 1490.0]
    """

    margin: LifeLike | None = None
    restored: Restored | None = None
    damage: LifeLike | None = None
    ages: PerUnit | None = None
    parts: Mapping[str, PartsLike] | None = None
    shop_time: OneLifeLike | None = None
    spares: int | Sequence[str] | None = None
    calendar: Calendar | None = None
    in_shop: Mapping[str, float] = field(default_factory=dict)
    hours_per_cycle: float | None = None
    visits: pd.DataFrame | None = None
    fits: Mapping[str, Fit] = field(default_factory=dict)
    reviews: Mapping[str, Reportable] = field(default_factory=dict)
    notes: Notes = ()
    new: OneLifeLike | None = None
    states: pd.DataFrame | None = None
    events: EventsLike = ()
    by_type: Mapping[str, FleetForecast] = field(default_factory=dict)
    terms: Terms | None = None

    title = "The next removals"

    def __post_init__(self) -> None:
        for name, value in _joined(self.by_type).items():
            object.__setattr__(self, name, value)
        if self.parts is not None and not isinstance(self.parts, Mapping):
            raise DataError('parts must be a dict of each engine\'s parts, such as {"E1": table}.')
        if not isinstance(self.in_shop, Mapping):
            raise DataError("in_shop must be a dict of the time that each engine has been in the shop.")
        for name in ("margin", "damage", "ages", "parts", "in_shop"):
            if isinstance(given := getattr(self, name), Mapping) and len(set(map(as_text, given))) < len(given):
                raise DataError(f"{name} names an engine twice, such as by 1 and by '1'.")
        restored: Life | dict[str, Life] | None = None
        if isinstance(self.restored, Mapping):
            restored = {str(name): as_life(life, "new", f"restored[{name!r}]") for name, life in self.restored.items()}
        elif self.restored is not None:
            restored = as_life(self.restored, "new", "restored")
        settled = {
            "margin": None if self.margin is None else as_life(self.margin, "now", "margin"),
            "damage": None if self.damage is None else as_life(self.damage, "new", "damage"),
            "shop_time": None if self.shop_time is None else one_life(self.shop_time, "new", "shop_time"),
            "calendar": None if self.calendar is None else checked(self.calendar),
            "restored": restored,
            "new": None if self.new is None else one_life(self.new, "new", "new"),
            "events": read_events(self.events),
            "parts": None
            if self.parts is None
            else {as_text(name): _parts_of(name, own) for name, own in self.parts.items()},
            "in_shop": {
                as_text(name): number(f"in_shop[{name!r}]", time, least=0) for name, time in self.in_shop.items()
            },
        }
        for name, value in settled.items():
            object.__setattr__(self, name, value)
        if self.hours_per_cycle is not None:
            number("hours_per_cycle", self.hours_per_cycle, above=0)
        self._check_names()

    def _named(self) -> Iterator[tuple[str, Sequence[str]]]:
        """The arguments that go by engine, each with its engines."""
        lives = {"margin": self.margin, "damage": self.damage}
        lives |= {f"restored[{name!r}]": life for name, life in self.workscopes.items()}
        yield from ((name, life.units) for name, life in lives.items() if isinstance(life, Life) and life.units)
        if self.parts:
            yield "parts", list(self.parts)
        if isinstance(self.ages, Mapping | pd.Series):
            yield "ages", [as_text(name) for name, _ in self.ages.items()]

    def _check_names(self) -> None:
        for what, names in self._named():
            if lacking := sorted(set(self.engines) - set(names), key=self.engines.index):
                raise DataError(f"{what} lacks the engine {listing(lacking)}, which another argument names.")
        for what, names in (("spares", self.spare_engines), ("in_shop", tuple(self.in_shop))):
            if unknown := [name for name in names if name not in self.engines]:
                raise DataError(
                    f"{what} names {listing(unknown)}, which has no life or parts. {suggest(unknown[0], self.engines)}"
                )
        if mistaken := [name for name in self.workscopes if name in self.engines]:
            raise DataError(
                f"restored goes by workscope, and {mistaken[0]!r} is an engine. For a life by engine, pass "
                f'restored={{"restoration": {{{mistaken[0]!r}: ...}}}}.'
            )
        if self.calendar is not None:
            self.calendar.require_parked_among(self.engines)
        if both := set(self.spare_engines) & set(self.in_shop):
            raise DataError(f"{listing(sorted(both))} cannot be both spare and in the shop.")
        if self.spares is not None and not np.ndim(self.spares) and not isinstance(self.spares, str):
            whole("spares", self.spares, 0, MAX_SPARES)

    @cached_property
    def engines(self) -> tuple[str, ...]:
        """The names of all the engines. If no argument names any, there is one, which is called "engine"."""
        own = self.margin.name if isinstance(self.margin, Life) else None
        return tuple(dict.fromkeys(name for _, names in self._named() for name in names)) or (own or LONE,)

    @cached_property
    def spare_engines(self) -> tuple[str, ...]:
        """The spare engines that have names."""
        names = [self.spares] if isinstance(self.spares, str) else self.spares
        return tuple(map(as_text, np.ravel(names))) if np.ndim(names) else ()

    @property
    def spare_count(self) -> int | None:
        """The number of spares that are ready now, if it is known."""
        return (
            None
            if self.spares is None
            else int(self.spares)
            if isinstance(self.spares, int | float | np.number)
            else len(self.spare_engines)
        )

    @cached_property
    def on_wing(self) -> tuple[str, ...]:
        """The engines that are flying."""
        return tuple(name for name in self.engines if name not in self.in_shop and name not in self.spare_engines)

    @property
    def workscopes(self) -> dict[str, Life]:
        """The life after a restoration, by workscope. A lone one is called "restoration"."""
        lives = self.restored if isinstance(self.restored, Mapping) else {RESTORATION: self.restored}
        return {name: life for name, life in lives.items() if isinstance(life, Life)}

    @property
    def stacks(self) -> dict[str, Parts]:
        """Each engine's parts."""
        return {name: own for name, own in (self.parts or {}).items() if isinstance(own, Parts)}

    @property
    def engine_ages(self) -> Array:
        """Each engine's time since its last restoration, in the order of `engines`."""
        clock = self.damage.clock if isinstance(self.damage, Life) else Clock()
        ages = ages_on(clock, 0.0 if self.ages is None else self.ages, "ages").values
        return as_life(dict.fromkeys(self.engines, 1.0)).spread(ages, "ages")[1]  # type: ignore[arg-type]

    @cached_property
    def damage_ahead(self) -> Life | None:
        """Each engine's remaining life until an unscheduled removal. Its age is not counted as new evidence."""
        if not isinstance(self.damage, Life):
            return None
        ages = ages_on(self.damage.clock, 0.0 if self.ages is None else self.ages, "ages").values
        is_named = isinstance(ages, Mapping | pd.Series)
        return self.damage.given(
            self.ages if is_named else dict(zip(self.engines, np.resize(ages, len(self.engines)))), in_data=True
        )

    def remaining(self, engines: Sequence[str] | None = None) -> Life:
        """Combine the causes into each engine's remaining life on wing.

        Parameters
        ----------
        engines : sequence of str, optional
            The engines. By default they are all. The life of one that is off wing counts from its installation.

        Returns
        -------
        Life
            The life until the earliest of the causes, with this forecast's warnings.
        """
        names = list(self.engines if engines is None else map(as_text, engines))
        if unknown := [name for name in names if name not in self.engines]:
            raise DataError(f"The forecast has no engine {listing(unknown)}. {suggest(unknown[0], self.engines)}")
        lives = {MARGIN: self.margin, DAMAGE: self.damage_ahead}
        causes: dict[str, object] = {
            cause: life[names] if life.units else as_life(dict.fromkeys(names, life), "now")
            for cause, life in lives.items()
            if isinstance(life, Life) and names
        }
        if self.parts and names:
            causes[LIMIT] = {name: self.stacks[name] for name in names}
        if not causes:
            raise DataError(
                "The forecast has no margin, no damage and no parts, or no engine on wing, so nothing would be removed."
            )
        life = earliest(causes)  # type: ignore[arg-type]
        life = life.with_provenance(selected_from=self.engines)
        life = self.calendar.caught_up(life) if life.needs_calendar and self.calendar is not None else life
        return life.with_provenance(
            notes=tuple(
                dict.fromkeys([*life.provenance.notes, *(pair for pair in self.notes if pair[0] in (None, *names))])
            )
        )

    @cached_property
    def life(self) -> Life:
        """The remaining life of each engine on wing, which any decision from now takes."""
        return self.remaining(self.on_wing)

    def with_lives(self, change: Callable[[Life], Life]) -> FleetForecast:
        """Change every life in the same way.

        Parameters
        ----------
        change : callable
            A function from a life to another, such as `Life.point`.

        Returns
        -------
        FleetForecast
            The forecast with the changed lives.
        """
        if self.by_type:
            return replace(self, by_type={kind: own.with_lives(change) for kind, own in self.by_type.items()})
        margin, damage, shop, new = (
            change(own) if isinstance(own, Life) else None
            for own in (self.margin, self.damage, self.shop_time, self.new)
        )
        restored = {name: change(life) for name, life in self.workscopes.items()} or None
        terms = self.terms and self.terms._replace(changes=(*self.terms.changes, change))
        return replace(self, margin=margin, restored=restored, damage=damage, shop_time=shop, new=new, terms=terms)

    def under(self, washes: float | None = None, restored_share: Share | None = None) -> FleetForecast:
        """Forecast the margins again under other terms, with no new fit.

        Parameters
        ----------
        washes : float, optional
            The cycles between washes from now on.
        restored_share : float or (float, float), optional
            The share of a new engine's margin that a restoration gives back, or a range for it.

        Returns
        -------
        FleetForecast
            The forecast under those terms. Only one from `fit_fleet` can give it.
        """
        if self.by_type:
            return replace(
                self, by_type={kind: own.under(washes, restored_share) for kind, own in self.by_type.items()}
            )
        if self.terms is None:
            raise DataError("Other washes or restorations need the fit of the margins, so a forecast from fit_fleet.")
        terms = self.terms._replace(washes=washes or self.terms.washes, share=restored_share or self.terms.share)
        if terms[1:3] == self.terms[1:3]:
            return self
        restored = {name: terms.changed(life) for name, life in (terms.source.restored(*terms[1:3]) or {}).items()}
        margin = terms.changed(terms.source.remaining(*terms[1:3]))
        return replace(self, margin=margin, restored=restored or None, new=None, terms=terms)

    @property
    def steps(self) -> pd.DataFrame:
        """The ``engine``, ``date`` and ``size`` of each step in the margin of a present run that no record explains."""
        each = [own.terms.source.steps() for own in self.by_type.values() or [self] if own.terms]
        each = [own for own in each if len(own)]
        return pd.concat(each).sort_values("date") if each else pd.DataFrame(columns=["engine", "date", "size"])

    def accept_misfit(self) -> FleetForecast:
        """Allow plans from this forecast, although its checks reject one of its fits.

        Returns
        -------
        FleetForecast
            The same forecast. Its warnings stay, and each plan lists the acceptance among its assumptions.

        See Also
        --------
        Fit.accept_misfit : When a fit is rejected.
        """
        return self.with_lives(Life.accept_misfit)

    @property
    def lives(self) -> list[Life]:
        """All the lives that this forecast holds."""
        own = self.margin, self.damage, self.shop_time, self.new, *self.workscopes.values()
        of_types = [life for forecast in self.by_type.values() for life in forecast.lives]
        return of_types or [life for life in own if isinstance(life, Life)]

    @property
    def warnings(self) -> tuple[Note, ...]:
        """The warnings of the records and of the fits, with the grave ones first."""
        own = [(None, note) for parts in self.stacks.values() for note in parts.source.warnings()]
        pairs = dict.fromkeys([*self.notes, *(pair for life in self.lives for pair in life.provenance.notes), *own])
        return tuple(sorted(grouped_by_text(tuple(pairs)), key=lambda note: not note.is_grave))

    @property
    def ok(self) -> bool:
        """Whether there is no grave warning, such as a fit that failed its review."""
        return not any(note.is_grave for note in self.warnings)

    @cached_property
    def _table(self) -> pd.DataFrame:
        life = self.life if self.calendar is None else self.calendar.caught_up(self.life)
        times = np.reshape(life.predictive.ppf(list(QUANTILES.values())), (-1, len(QUANTILES)))
        frame = pd.DataFrame(times, pd.Index(self.on_wing, name="engine"), list(QUANTILES))
        if self.calendar is not None and self.calendar.usage is not None:
            dates = [
                self.calendar.date(time, name, life.time_unit, True, is_deadline=time >= life[name].limit - 1)
                for name, time in frame["median"].items()
            ]
            frame["date"] = pd.to_datetime(dates)
        ends = [one.predictive.ppf(0.999) for _, one in life.items()]
        shares = [one.causes(min(float(end) * (1 + 1e-6) + 1e-6, 1e12)) for (_, one), end in zip(life.items(), ends)]
        return frame.join(pd.DataFrame(shares).set_axis(frame.index)).sort_values(
            "date" if "date" in frame else "median"
        )

    def to_frame(self) -> pd.DataFrame:
        """Summarise the next removal of each engine on wing, if it flies until something ends its run.

        Returns
        -------
        pandas.DataFrame
            A row for each engine, the soonest first. It has the ``5%`` point, the ``median`` and the ``95%`` point of
            the time until the removal; with a calendar, the ``date`` of the median; and the probability of each cause.
        """
        return self._table.copy()

    def to_display(self) -> pd.DataFrame:
        causes = [name for name in (MARGIN, DAMAGE, LIMIT) if name in self._table]
        return self._table.assign(**{name: self._table[name].round(2).map("{:.0%}".format) for name in causes})

    def sentence(self) -> str:
        first = self._table.iloc[0]
        unit = f" {self.life.time_unit}" if self.life.time_unit else ""
        when = f", on {first['date']:%Y-%m-%d}" if pd.notna(first.get("date")) else ""
        return (
            f"Of {counted(len(self.on_wing), 'engine')} on wing, {first.name} is likely to come off first, after about "
            f"{rounded(first['median'])}{unit}{when} (90% interval {rounded(first['5%'])} to "
            f"{rounded(first['95%'])}{unit})."
        )


def of_engine(life: object, name: str) -> Life:
    """One engine's life, where the life may be the same for all or be missing."""
    return ENDLESS if not isinstance(life, Life) else life[name] if life.units else life


def _joined(by_type: Mapping[str, FleetForecast]) -> dict[str, object]:
    """The fields of a forecast that follow from those of its types."""
    if not isinstance(by_type, Mapping) or not all(isinstance(own, FleetForecast) for own in by_type.values()):
        raise DataError("by_type must be a dict with a FleetForecast for each type of engine.")
    if not (each := list(by_type.values())):
        return {}
    owners = {name: own for own in each for name in own.engines}
    if len(owners) < sum(len(own.engines) for own in each) or any(own.by_type for own in each):
        raise DataError("Each engine must have a name of its own, and be in one forecast of by_type.")
    if len({own.calendar and own.calendar.today for own in each}) > 1:
        raise DataError("The forecasts in by_type must all have the same today, or all have no calendar.")
    lives = {
        field: {name: of_engine(getattr(own, field), name) for name, own in owners.items()}
        for field in ("margin", "damage")
        if any(getattr(own, field) is not None for own in each)
    }
    calendar = each[0].calendar
    if calendar is not None and any(own.calendar is not calendar for own in each):
        calendar = replace(
            calendar,
            usage={name: checked(own.calendar).rate(name) for name, own in owners.items()},
            parked=[name for name, own in owners.items() if checked(own.calendar).is_parked(name)],
        )
    return lives | {
        "ages": {name: age for own in each for name, age in zip(own.engines, own.engine_ages)},
        "parts": {name: own.stacks.get(name, NO_PARTS) for name, own in owners.items()}
        if any(own.stacks for own in each)
        else None,
        "spares": tuple(name for own in each for name in own.spare_engines),
        "in_shop": {name: days for own in each for name, days in own.in_shop.items()},
        "calendar": calendar,
    }
