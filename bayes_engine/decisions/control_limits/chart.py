"""`control_limits`, and the chart that it gives."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, cast

import numpy as np
import pandas as pd

from bayes_engine.common.clock import Clock, reconcile, since_of
from bayes_engine.common.display import exact, likely, listing
from bayes_engine.common.errors import DataError, probability
from bayes_engine.common.headers import time_unit_of
from bayes_engine.common.notes import Note, grouped_by_text
from bayes_engine.data.lives import Lives
from bayes_engine.data.table import Role, Source, TableLike, match_column, read_table
from bayes_engine.data.vocabulary import columns
from bayes_engine.decisions.base import KEEP_FLYING, Decision, Instruction
from bayes_engine.decisions.calendar import Calendar
from bayes_engine.decisions.control_limits import engines
from bayes_engine.decisions.control_limits.engines import ZONES
from bayes_engine.decisions.control_limits.zones import Regression, Zones
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.model import Fit
from bayes_engine.life import Life
from bayes_engine.numerics.arrays import Array

ADVICE = {"operate": "keep operating", "monitor": "monitor closely, or do preventive maintenance", "remove": "remove"}
ACTIONS = {"operate": KEEP_FLYING, "monitor": "Monitor closely", "remove": "Remove now"}


@dataclass(frozen=True, eq=False, repr=False)
class ControlLimits(Decision):
    r"""The result of `control_limits`: where each observation of an engine stands between the limits.

    `to_frame` joins `observations` and `zones`.

    Attributes
    ----------
    zones : pandas.DataFrame
        A row for each observation, with the posterior probability of each zone: ``operate``, ``monitor`` and
        ``remove``.
    observations : pandas.DataFrame
        A row for each observation, with its ``unit`` and ``time``, its ``score`` :math:`\gamma \cdot z`, its posterior
        mean ``reliability`` with the ``5%`` and ``95%`` points, and the ``recommendation``.
    limits : pandas.DataFrame
        The ``upper`` and ``lower`` limits on the score by age, each with its 90% band. An engine operates below the
        lower one, and is removed above the upper one.
    removals : pandas.DataFrame
        A row for each past failure, with its ``time``, ``score`` and fitted ``reliability``, and whether that is
        ``outlying`` by Tukey's fences on the log odds.
    suggested : tuple of (float, float)
        The reliability levels that past failures suggest: the median and the highest of those that are not outlying.
    source : Source
        How the table of observations was read.
    """

    zones: pd.DataFrame
    observations: pd.DataFrame
    limits: pd.DataFrame
    removals: pd.DataFrame
    suggested: tuple[float, float]
    source: Source

    title: ClassVar = "Control limits"
    assumes: ClassVar = (
        "An engine's reliability is computed as if it had had its present readings since new. It ranks engines by "
        "condition, and is not the probability of failing next."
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
        probabilities = [row[row["recommendation"]] for _, row in self.latest.iterrows()]
        sure = likely(min(probabilities))
        low, high = self.suggested
        which = "that zone" if len(probabilities) == 1 else "the least certain of these zones"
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
    r"""Decide whether to operate, monitor or remove engines, from their condition and a `PHPO` regression.

    An engine operates while its reliability :math:`S(t \mid z)` is above the higher level, and is removed once it is
    below the lower one. In between it is monitored.

    Parameters
    ----------
    fit : Fit
        A fit of `PHPO`.
    observations : DataFrame or path
        A table with the age and the covariates of each observation. Engines are named by a unit column, or else by a
        DataFrame's index. With neither, the rows are taken as one engine's history.
    reliability : (float, float), default (0.5, 0.99)
        The lower and the higher level of reliability.
    time : str, optional
        The column of ages, if it is not found by its name.
    unit : str, optional
        The column that names the engines, if it is not found by its name.
    certainty : float, default 0.5
        The recommendation is the mildest zone that the engine is in, or better than, with this posterior probability. A
        higher value is more cautious.

    Returns
    -------
    ControlLimits
        The probability of each zone and the recommendation, for each observation.

    References
    ----------
    Cao, H., Wu, Z. and Miao, J. Modelling method for maintenance decision-making in civil aero engines based on
    multiple state parameters.

    Examples
    --------
    >>> removals = be.simulate.removals(150)
    >>> fit = be.PHPO(be.simulate.PARAMETERS).fit(removals, progress=False)
    >>> chart = be.control_limits(fit, removals.head(5))
    >>> chart.zones.columns.tolist()
    ['operate', 'monitor', 'remove']
    """
    if not isinstance(model := getattr(fit, "model", None), Regression):
        raise DataError("control_limits needs the Fit of a PHPO model.")
    levels = sorted(probability("reliability", level) for level in np.ravel(reliability))
    if len(levels) != 2 or levels[0] == levels[1]:
        raise DataError(f"reliability must be two different levels, not {reliability!r}.")
    table = read_table(observations)
    table.claim(time=time, unit=unit)
    clock = table.require("time", columns.AGE | columns.STOP | Role.named("lower"))
    ages, stated = table.times(clock, None if time_unit_of(clock) else fit.data.time_unit)
    clocks = {"the fit": fit.data.clock, f"the column {clock!r}": Clock(stated, since_of(clock))}
    reconcile(clocks, "Convert the observations.")
    index = observations.index[table.frame.index.to_numpy() - 1] if isinstance(observations, pd.DataFrame) else None
    terms = model.terms(fit.estimates, table)
    table.reserved = {match_column(name, table.frame.columns, table.name) for name in fit.estimates.learned["levels"]}
    names = engines.names_of(table, index)
    rows = pd.DataFrame({"unit": "engine" if names is None else names, "time": ages}, index)
    chart = _chart(
        fit, fit.estimates, fit.life(), rows, terms, table.source(), levels, probability("certainty", certainty)
    )
    naming_warnings = engines.identity_warnings(chart.observations, table, index, named=names is not None)
    return replace(chart, notes=chart.notes + naming_warnings)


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
    # The life serves for its weights and its fit's warnings. Those on holding the covariates fixed do not apply.
    life = life.with_provenance(notes=tuple(pair for pair in life.provenance.notes if Note.of(pair[1]).source))
    life = life.with_provenance(assumed=life.provenance.assumed * any(note.rejects for note in fit.warnings))
    inputs = dict(locals())
    model = cast("Regression", fit.model)
    zones = Zones(model, estimates, life.weights, *reliability)
    found = zones.assess(terms, rows["time"].to_numpy()).set_axis(rows.index)
    probabilities = found[list(ZONES)]
    advice = np.array(ZONES)[np.minimum((probabilities.cumsum(axis=1) < certainty).sum(axis=1), 2)]
    removals, suggested = zones.past_failures(fit.data)
    far = tuple((str(row + 1), text) for row, text in model.extrapolated(estimates, terms))
    return ControlLimits(
        function=control_limits,
        inputs=inputs,
        notes=source.warnings() + grouped_by_text(far, "Observation"),
        zones=probabilities,
        observations=pd.concat([rows, found.drop(columns=list(ZONES))], axis=1).assign(recommendation=advice),
        limits=zones.limits(np.append(rows["time"], fit.data.last)),
        removals=removals,
        suggested=suggested,
        source=source,
    )
