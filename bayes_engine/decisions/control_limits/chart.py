"""`control_limits`, and the chart that it gives."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, cast

import numpy as np
import pandas as pd

from bayes_engine.clock import Clock, reconcile, since_of
from bayes_engine.data import columns
from bayes_engine.data.lives import Lives
from bayes_engine.data.table import Source, TableLike, match_column, read_table
from bayes_engine.decisions.base import KEEP_FLYING, Decision, Instruction
from bayes_engine.decisions.calendar import Calendar
from bayes_engine.decisions.control_limits import engines
from bayes_engine.decisions.control_limits.engines import ZONES
from bayes_engine.decisions.control_limits.zones import Regression, Zones
from bayes_engine.display import exact, likely, listing
from bayes_engine.errors import DataError, probability
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.fit import Fit
from bayes_engine.life import Life
from bayes_engine.notes import Note, gathered
from bayes_engine.numerics.arrays import Array

ADVICE = {"operate": "keep operating", "monitor": "monitor closely, or do preventive maintenance", "remove": "remove"}
ACTIONS = {"operate": KEEP_FLYING, "monitor": "Monitor closely", "remove": "Remove now"}


@dataclass(frozen=True, eq=False, repr=False)
class ControlLimits(Decision):
    """Where each observation of an engine stands between the limits.

    Attributes
    ----------
    zones : the probability of each zone, a row for each observation.
    observations : unit, time, score (gamma . z), reliability with its 90% interval, and the recommendation.
    limits : the upper and lower limits on the score by time, each with a 90% band.
    removals : the fitted reliability of each past failure, and whether it is outlying.
    suggested : the two reliability levels that the other past failures span.
    """

    zones: pd.DataFrame
    observations: pd.DataFrame
    limits: pd.DataFrame
    removals: pd.DataFrame
    suggested: tuple[float, float]
    source: Source

    title: ClassVar = "Control limits"
    assumes: ClassVar = (
        "Reliability is that of an engine which had its present readings all along. It ranks condition, and is not "
        "the chance of failing next."
    )

    @property
    def latest(self) -> pd.DataFrame:
        """Each unit's last observation; of several at that age, the worst."""
        frame = self.to_frame()
        return frame.iloc[engines.latest(frame)]

    def lives(self) -> Iterator[Life]:
        yield self.inputs["life"]

    def instructions(self, calendar: Calendar | None = None) -> Iterator[Instruction]:
        today = pd.NaT if calendar is None else calendar.today
        for _, row in self.latest.iterrows():
            zone = row["recommendation"]
            why = f"Its condition is in the {zone} zone with probability {likely(row[zone])}"
            time, date = (0.0, today) if zone == "remove" else (np.inf, pd.NaT)
            yield Instruction(str(row["unit"]), ACTIONS[zone], time, self.time_unit, why, date=date)

    def tables_read(self) -> str:
        return self.source.sentence()

    def redo(self, change: Callable[[Life], Life]) -> ControlLimits:
        inputs: dict[str, Any] = self.inputs | {"life": change(self.inputs["life"])}
        return _chart(**inputs)

    def point(self) -> ControlLimits:
        fit = self.inputs["fit"]
        estimate = fit.model.mle(fit.data)
        return _chart(**(self.inputs | {"life": estimate.life(), "estimates": estimate.estimates}))

    def headline(self) -> tuple[str, float]:
        return "the number of observations outside the operating zone", float(
            (self.observations["recommendation"] != "operate").sum()
        )

    def yardstick(self) -> float:
        return max(len(self.zones), 8)

    def sentence(self) -> str:
        latest = self.latest
        if len(latest) == 1:
            row = latest.iloc[0]
            return f"Engine {row['unit']} at age {self.span(exact(row['time']))}: {ADVICE[row['recommendation']]}."
        groups = {zone: latest["unit"][latest["recommendation"] == zone] for zone in reversed(ZONES)}
        return " ".join(
            f"{ADVICE[zone].capitalize()}: {listing(units)}." for zone, units in groups.items() if len(units)
        )

    def confidence(self) -> str:
        chances = [row[row["recommendation"]] for _, row in self.latest.iterrows()]
        sure = likely(min(chances))
        low, high = self.suggested
        which = "that zone" if len(chances) == 1 else "the least certain of these zones"
        return (
            f"The probability of {which} is {sure}. Past failures suggest the reliability levels {low:g} and {high:g}."
        )

    def versus(self, point: ControlLimits) -> str:
        differ = int((point.observations["recommendation"] != self.observations["recommendation"]).sum())
        return (
            f"Point estimates would have put {differ} of {len(self.zones)} observations in another zone, and called "
            "every zone certain."
        )

    def to_frame(self) -> pd.DataFrame:
        return pd.concat([self.observations, self.zones], axis=1)


def control_limits(
    fit: Fit[Lives],
    observations: TableLike,
    reliability: Sequence[float] = (0.5, 0.99),
    *,
    time: str | None = None,
    unit: str | None = None,
    certainty: float = 0.5,
) -> ControlLimits:
    """Place observations, a table of age and covariates, on the control chart of a `PHPO` fit.

    An engine operates while its reliability is above the higher level, and is removed below the lower one. The
    recommendation is the mildest zone that the engine is in, or better than, with probability `certainty`.

    Engines are named by a unit column, else by a DataFrame's index of names. With neither, the rows are one engine's
    history; that is refused if another column could name engines and would change the advice.
    """
    if not isinstance(model := getattr(fit, "model", None), Regression):
        raise DataError("control_limits needs the Fit of a PHPO model.")
    levels = sorted(probability("reliability", level) for level in np.ravel(reliability))
    if len(levels) != 2 or levels[0] == levels[1]:
        raise DataError(f"reliability must be two different levels, not {reliability!r}.")
    table = read_table(observations)
    table.claim(time=time, unit=unit)
    clock = table.require("time", {*columns.TIME, "stop", "lower"})
    ages, stated = table.times(clock, fit.data.time_unit)
    clocks = {"the fit": fit.data.clock, f"the column {clock!r}": Clock(stated, since_of(clock))}
    _, clock_warnings = reconcile(clocks, "Convert the observations.")
    index = observations.index[table.frame.index.to_numpy() - 1] if isinstance(observations, pd.DataFrame) else None
    terms = model.terms(fit.estimates, table)
    table.reserved = {match_column(name, table.frame.columns, table.name) for name in fit.estimates.learned["levels"]}
    names = engines.names_of(table, index)
    rows = pd.DataFrame({"unit": "engine" if names is None else names, "time": ages}, index)
    life = fit.life()  # for its weights and its fit's warnings; those on holding the covariates fixed do not apply
    life = replace(life, notes=tuple((unit, note) for unit, note in life.notes if Note.of(note).source))
    chart = _chart(fit, fit.estimates, life, rows, terms, table.source(), levels, probability("certainty", certainty))
    doubts = engines.doubts(chart.observations, table, index, named=names is not None)
    return replace(chart, notes=chart.notes + doubts + clock_warnings)


def _chart(
    fit: Fit[Lives],
    estimates: Estimates[Lives],
    life: Life,
    rows: pd.DataFrame,
    terms: Array,
    source: Source,
    reliability: list[float],
    certainty: float,
) -> ControlLimits:
    inputs = dict(locals())
    model = cast("Regression", fit.model)
    zones = Zones(model, estimates, life.weights, *reliability)
    found = zones.assess(terms, rows["time"].to_numpy()).set_axis(rows.index)
    chances = found[list(ZONES)]
    advice = np.array(ZONES)[np.minimum((chances.cumsum(axis=1) < certainty).sum(axis=1), 2)]
    removals, suggested = zones.past_failures(fit.data)
    far = tuple((str(row + 1), text) for row, text in model.extrapolated(estimates, terms))
    return ControlLimits(
        function=control_limits,
        inputs=inputs,
        notes=source.warnings() + gathered(far, "Observation"),
        zones=chances,
        observations=pd.concat([rows, found.drop(columns=list(ZONES))], axis=1).assign(recommendation=advice),
        limits=zones.limits(np.append(rows["time"], fit.data.last)),
        removals=removals,
        suggested=suggested,
        source=source,
    )
