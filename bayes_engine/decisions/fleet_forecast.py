"""`FleetForecast`: all the lives on which a fleet's plans rest."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.common.clock import ages_on
from bayes_engine.common.display import Reportable, Result, counted, listing, rounded
from bayes_engine.common.errors import DataError, number, suggest, whole
from bayes_engine.common.notes import Note, Notes, grouped_by_text
from bayes_engine.data.parts import Parts, PartsLike, read_parts
from bayes_engine.data.table import as_text
from bayes_engine.decisions.calendar import Calendar, checked
from bayes_engine.inference.fit import Fit
from bayes_engine.life import Life, LifeLike, OneLifeLike, PerUnit, as_life, earliest, one_life

MARGIN, DAMAGE, LIMIT = "EGT margin", "damage", "a part's limit"
RESTORATION = "restoration"  # the name of the workscope, where there is only one
LONE = "engine"
MAX_SPARES = 2_000  # and shop slots
QUANTILES = {"5%": 0.05, "median": 0.5, "95%": 0.95}
Restored: TypeAlias = OneLifeLike | Mapping[str, LifeLike]


def _parts_of(engine: str, given: PartsLike) -> Parts:
    try:
        return given if isinstance(given, Parts) else read_parts(given)
    except DataError as error:
        raise DataError(
            f"parts needs a table for each engine, and that of {engine!r} cannot be read. {error}"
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
        The fits behind the lives. `fit_fleet` calls them "margin", "damage" and "shop_time".
    reviews : dict of str to Review, optional
        Their reviews, by the same names.
    notes : tuple of (str or None, Note), optional
        Further warnings, each with the engine that it concerns, or with None for all.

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

    title = "The next removals"

    def __post_init__(self) -> None:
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
        life = replace(life, selected_from=self.engines)
        life = self.calendar.caught_up(life) if life.needs_calendar and self.calendar is not None else life
        return replace(
            life, notes=tuple(dict.fromkeys([*life.notes, *(pair for pair in self.notes if pair[0] in (None, *names))]))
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
        margin, damage, shop = (
            change(own) if isinstance(own, Life) else None for own in (self.margin, self.damage, self.shop_time)
        )
        restored = {name: change(life) for name, life in self.workscopes.items()} or None
        return replace(self, margin=margin, restored=restored, damage=damage, shop_time=shop)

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
        return [
            life
            for life in (self.margin, self.damage, self.shop_time, *self.workscopes.values())
            if isinstance(life, Life)
        ]

    @property
    def warnings(self) -> tuple[Note, ...]:
        """The warnings of the records and of the fits, with the grave ones first."""
        own = [(None, note) for parts in self.stacks.values() for note in parts.source.warnings()]
        pairs = dict.fromkeys([*self.notes, *(pair for life in self.lives for pair in life.notes), *own])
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
                self.calendar.date(time, name, life.time_unit, from_today=True)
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
