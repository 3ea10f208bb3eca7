"""`Fleet`: an airline's engines today, with their records."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import pandas as pd

from bayes_engine.common.display import Result, counted, listing, sentences
from bayes_engine.common.errors import DataError
from bayes_engine.common.notes import Note
from bayes_engine.data.events import Events, EventsLike, Roster, read_events, settled
from bayes_engine.data.exports import layouts
from bayes_engine.data.exports.movements import IN_SHOP, ON_WING, SPARE
from bayes_engine.data.exports.problems import Problem
from bayes_engine.data.lives import Lives
from bayes_engine.data.parts import Parts
from bayes_engine.data.readings import Readings
from bayes_engine.data.table import Source
from bayes_engine.decisions.calendar import Calendar
from bayes_engine.decisions.fleet_forecast import RESTORATION

SHOWN = {
    "status": "status",
    "type": "type",
    "aircraft": "aircraft",
    "position": "position",
    "rating": "rating",
    "cycles_since_new": "since new",
    "cycles_since_restoration": "since restoration",
    "cycles_to_limit": "to first limit",
    "first_limit": "part",
    "cycles_per_day": "a day",
    "last_reading": "last reading",
}


@dataclass(frozen=True, eq=False, repr=False)
class Fleet(Result):
    """An airline's engines as they stand today, with their records, as `read_fleet` gives them.

    All ages are in cycles, and all are today's. The work of a shop visit that is under way counts as done.

    Attributes
    ----------
    today : pandas.Timestamp
        The day at whose start the engines are described.
    engines : pandas.DataFrame
        A row for each engine, indexed by its serial number as text. It has these columns:

        - ``status``: "on wing", "spare" or "in shop", and the engine's ``type``;
        - ``aircraft`` and ``position``, if it is on wing, and its present or last thrust ``rating``;
        - ``cycles_since_new``, ``hours_since_new``, ``cycles_since_restoration`` and ``hours_since_restoration``;
        - ``cycles_to_limit``: the cycles until its first life-limited part expires, which is ``first_limit``;
        - ``cycles_per_day`` and ``hours_per_day``: its usage as a yearly mean, which is 0 off wing;
        - ``last_reading`` and ``last_margin``: the date and the value of its last exhaust gas temperature margin.

        A figure that the tables do not give is NaN.
    margins : Readings or None
        The take-off margins by cycles since new, with the washes, shop visits, thrust ratings and flight conditions.
        Each engine's last row is an empty one for today, so that a remaining life counts from today.
    shop_times : Lives or None
        The days from each removal to the release from the shop. A visit that is under way is right-censored.
    parts : dict of str to Parts
        Each engine's life-limited parts, aged to today and at its present rating.
    calendar : Calendar
        Today's date, each engine's usage, and the seasons. An engine that is off wing is parked, with the fleet's
        median usage.
    installations : pandas.DataFrame
        A row for each time on wing, with the ``reason`` for its end and the ``cause`` that this is taken to mean.
    visits : pandas.DataFrame
        A row for each shop visit, with its dates, its ``workscope``, whether it ``restores`` performance, its
        ``cost``, the ``parts_cost`` that went on life-limited parts, and the ``cause`` of the removal.
    problems : pandas.DataFrame
        A row for each warning, with its ``severity``, its ``kind``, the ``table`` and any ``engine`` that it concerns,
        the ``place`` as files and rows, and the ``text``.
    sources : tuple of (str, Source)
        What each table was taken for, and how it was read.
    assumptions : tuple of str
        What the reader took for granted.
    events : tuple
        The rows of any table of booked slots, directives, deliveries and retirements.

    See Also
    --------
    read_fleet : Make a fleet from an airline's exports.
    fit_fleet : Fit its models.
    """

    today: pd.Timestamp
    engines: pd.DataFrame
    margins: Readings | None
    shop_times: Lives | None
    parts: dict[str, Parts]
    calendar: Calendar
    installations: pd.DataFrame
    visits: pd.DataFrame
    problems: pd.DataFrame
    sources: tuple[tuple[str, Source], ...] = ()
    assumptions: tuple[str, ...] = ()
    events: Events = ()
    _removals: Lives | None = field(default=None)
    _types: dict[str, str] = field(default_factory=dict)  # also of the engines that have left

    title = "The fleet today"

    @property
    def removals(self) -> Lives | None:
        """The times on wing as life data for damage, in cycles since restoration; None if there are no reasons.

        A removal for damage is a failure, and any other is right-censored. A repair does not renew the engine, so a
        later time on wing in the same run is left-truncated. `DataError` is raised while a reason is not known.
        """
        if unknown := [one.note for one in self._problems if one.kind == "unknown reason"]:
            raise DataError(sentences("read_fleet must be told which removals were for damage.", *unknown))
        return self._removals

    @cached_property
    def by_type(self) -> dict[str, Fleet]:
        """The fleet of each type of engine, with its own records. It is empty unless there are several types."""
        kinds = sorted(set(self.engines["type"].dropna()))
        return {kind: self._of_type(kind) for kind in kinds if len(kinds) > 1}

    def _of_type(self, kind: str) -> Fleet:
        names = [name for name, own in self._types.items() if own == kind]
        read = [name for name in self.margins.units if name in names] if self.margins else []
        margins = self.margins.select(read) if self.margins and read else None
        if margins and len({label for own in margins.groups.values() for label in own.values()}) < 2:
            margins = replace(margins, groups={})
        removals, shop_times = (
            own.take(rows) if own and (rows := own.others["engine"].isin(names).to_numpy()).any() else None
            for own in (self._removals, self.shop_times)
        )
        return replace(
            self,
            engines=self.engines[self.engines["type"] == kind],
            margins=margins,
            shop_times=shop_times if shop_times and shop_times.failures else None,
            parts={name: own for name, own in self.parts.items() if name in names},
            installations=self.installations[self.installations["engine"].isin(names)],
            visits=self.visits[self.visits["engine"].isin(names)],
            problems=self.problems[self.problems["engine"].isin(["", *names])],
            events=(),
            _removals=removals,
        )

    def check_events(self, events: EventsLike = None) -> None:
        """Refuse, by row, any of the fleet's events and of some further ones that cannot be planned.

        Parameters
        ----------
        events : path or DataFrame, optional
            The further events, as `lifecycle_plan` takes them.
        """
        if not (every := (*self.events, *read_events(events))):
            return
        done = self.visits[self.visits["restores"] & ~self.visits["is_open"] & (self.visits["workscope"] != "")]
        scopes = done["workscope"].groupby(done["engine"].map(self._types)).unique()
        states = self.engines.assign(**{name: self.engines[name].fillna("") for name in ("type", "aircraft")})
        flying = states["cycles_to_limit"][(states["status"] == ON_WING) & (self.calendar.usage is not None)].dropna()
        last = {name: self.calendar.date(left, name, "cycles", from_today=True) for name, left in flying.items()}
        known = {kind: list(scopes.get(kind, [RESTORATION])) for kind in sorted(set(states["type"]))}
        settled(every, Roster(self.today, states.assign(last_day=pd.Series(last, dtype="datetime64[ns]")), known))

    @property
    def _problems(self) -> list[Problem]:
        return [Problem(*row) for row in self.problems.itertuples(index=False)]

    @property
    def warnings(self) -> tuple[Note, ...]:
        """Each problem as a sentence that names its file and row."""
        return tuple(one.note for one in self._problems)

    def to_frame(self) -> pd.DataFrame:
        return self.engines.copy()

    def to_display(self) -> pd.DataFrame:
        shown = self.engines[list(SHOWN)].assign(last_reading=self.engines["last_reading"].dt.strftime("%Y-%m-%d"))
        texts = [name for name in SHOWN if "cycles" not in name]
        shown = shown.assign(**{name: shown[name].astype(object).fillna("") for name in texts})
        return shown.drop(columns=[] if self.by_type else ["type"]).rename(columns=SHOWN)

    def tables(self) -> dict[str, pd.DataFrame]:
        taken = {source.name: (layouts.title(kind), source.sentence()) for kind, source in self.sources}
        return {"How the tables were read": pd.DataFrame.from_dict(taken, "index", columns=["taken as", "how"])}

    def sentence(self) -> str:
        counts = self.engines["status"].value_counts()
        on_wing, spare, in_shop = (int(counts.get(status, 0)) for status in (ON_WING, SPARE, IN_SHOP))
        kinds = {kind: [own.name for other, own in self.sources if other == kind] for kind, _ in self.sources}
        taken = ", ".join(f"{listing(names)} ({layouts.title(kind)})" for kind, names in kinds.items())
        return (
            f"On {self.today:%Y-%m-%d} the fleet has {counted(len(self.engines), 'engine')}: {on_wing:,} on wing, "
            f"{spare:,} spare and {in_shop:,} in the shop. Ages are in cycles. It was read from {taken}."
        )
