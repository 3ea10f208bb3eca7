"""Maintenance control limits from a PH-PO fit (Cao, Wu and Miao, sections 3.4 and 4)."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_engine.data import columns
from bayes_engine.data.table import Source, match_column, read_table
from bayes_engine.decisions import control_engines
from bayes_engine.decisions.base import Decision
from bayes_engine.decisions.control_engines import ZONES
from bayes_engine.display import exact, likely, listing
from bayes_engine.errors import DataError, probability
from bayes_engine.headers import shared_unit
from bayes_engine.inference.fit import Estimates
from bayes_engine.life import Life
from bayes_engine.numerics import hazards, weighted
from bayes_engine.numerics.weighted import Array

ADVICE = {"operate": "keep operating", "monitor": "monitor closely, or do preventive maintenance", "remove": "remove"}


def limit_curve(reliability: float, time: Array, alpha: Array, beta: Array, c: Array | None) -> Array:
    """The value of gamma . z at which reliability at `time` is `reliability` (the paper's eq. 14)."""
    return hazards.log_g_at(-np.log(reliability), c) - alpha - beta * np.log(time)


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

    @property
    def latest(self) -> pd.DataFrame:
        """Each unit's last observation; of several at that age, the worst."""
        frame = self.to_frame()
        return frame.iloc[control_engines.latest(frame)]

    def lives(self) -> Iterator[Life]:
        yield self.inputs["life"]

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
    fit: Any,
    observations: Any,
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
    if not hasattr(getattr(fit, "model", None), "transformation"):
        raise DataError("control_limits needs the Fit of a PHPO model.")
    levels = sorted(probability("reliability", level) for level in np.ravel(reliability))
    if len(levels) != 2 or levels[0] == levels[1]:
        raise DataError(f"reliability must be two different levels, not {reliability!r}.")
    table = read_table(observations)
    table.claim(time=time, unit=unit)
    clock = table.find("time", {*columns.TIME, "stop", "lower"}, required=True) or ""
    ages, stated = table.times(clock, fit.data.time_unit)
    shared_unit({"the fit": fit.data.time_unit, f"the column {clock!r}": stated}, "Convert the observations.")
    index = observations.index[table.frame.index.to_numpy() - 1] if isinstance(observations, pd.DataFrame) else None
    terms = fit.model.terms(fit.estimates, table)
    table.reserved = {match_column(name, table.frame.columns, table.name) for name in fit.estimates.learned["levels"]}
    names = control_engines.names_of(table, index)
    rows = pd.DataFrame({"unit": "engine" if names is None else names, "time": ages}, index)
    life = fit.life()
    life = replace(
        life, notes=tuple(note for note in life.notes if note[1] in fit.warnings)
    )  # only its weights are used
    chart = _chart(fit, fit.estimates, life, rows, terms, table.source(), levels, probability("certainty", certainty))
    doubts = control_engines.doubts(chart.observations, table, index, named=names is not None)
    return replace(chart, notes=chart.notes + doubts)


def _chart(
    fit: Any,
    estimates: Estimates,
    life: Life,
    rows: pd.DataFrame,
    terms: Array,
    source: Source,
    reliability: list[float],
    certainty: float,
) -> ControlLimits:
    inputs = dict(locals())
    model, weights, gamma = fit.model, life.weights, estimates["gamma"]

    def assess(own: Array, ages: Array) -> pd.DataFrame:
        parts = []
        for part in np.array_split(np.arange(len(own)), max(1, len(own) // 500)):
            with np.errstate(divide="ignore"):
                values = np.exp(-model.law(estimates, own[part]).hazard(ages[part]))
            zone = (values < reliability[1]).astype(int) + (values < reliability[0])
            band = weighted.quantile(values, (0.05, 0.95), weights)
            parts.append(
                np.column_stack(
                    [own[part] @ (weights @ gamma), weights @ values, *band, *(weights @ (zone == z) for z in range(3))]
                )
            )
        return pd.DataFrame(np.concatenate(parts), columns=["score", "reliability", "5%", "95%", *ZONES]).round(12)

    found = assess(terms, rows["time"].to_numpy()).set_axis(rows.index)
    zones = found[list(ZONES)]
    advice = np.array(ZONES)[np.minimum((zones.cumsum(axis=1) < certainty).sum(axis=1), 2)]
    past = fit.data.take(fit.data.failed)
    removals = assess(model.terms(estimates, past), past.last)[["score", "reliability"]]
    removals.insert(0, "time", past.last)
    removals.index = pd.Index(past.others.index, name="row")
    removals["outlying"], suggested = _spread(removals["reliability"].to_numpy(), past.count, reliability)
    ages = np.append(rows["time"], fit.data.last)
    times = np.geomspace(max(ages[ages > 0].min() / 1.5, ages.max() / 100), 1.2 * ages.max(), 100)
    # Each draw's limit is shifted by its score at the average covariates, so that the band shows what is uncertain
    # about an engine's place on the chart, and not the trade between alpha and gamma.
    shift = (gamma - weights @ gamma) @ estimates.learned["centre"]
    limits: dict[str, Array] = {}
    for name, level in zip(("upper", "lower"), reliability):
        curves = limit_curve(
            level,
            times,
            (estimates["alpha"] + shift)[:, None],
            estimates["beta"][:, None],
            model.transformation(estimates),
        )
        limits |= dict(
            zip(
                (name, f"{name} 5%", f"{name} 95%"),
                (weights @ curves, *weighted.quantile(curves, (0.05, 0.95), weights)),
            )
        )
    notes = replace(
        life, notes=tuple((str(row + 1), text) for row, text in model.extrapolated(estimates, terms))
    ).warnings
    return ControlLimits(
        function=control_limits,
        inputs=inputs,
        notes=(*source.warnings(), *(text.replace("Unit", "Observation", 1) for text in notes)),
        zones=zones,
        observations=pd.concat([rows, found.drop(columns=list(ZONES))], axis=1).assign(recommendation=advice),
        limits=pd.DataFrame(limits, pd.Index(times, name="time")),
        removals=removals,
        suggested=suggested,
        source=source,
    )


def _spread(reliability: Array, count: Array, default: list[float]) -> tuple[Array, tuple[float, float]]:
    """Tukey's fences on the log-odds flag outlying removals; the rest's median and highest value suggest the levels."""
    if not len(reliability):
        return np.zeros(0, bool), (default[0], default[1])
    odds = np.log(np.clip(reliability, 1e-12, None) / np.clip(1 - reliability, 1e-12, None))
    first, third = weighted.quantile(odds, (0.25, 0.75), count)
    outlying = np.abs(odds - (first + third) / 2) > 2 * (third - first)
    middle, top = weighted.quantile(reliability[~outlying], (0.5, 1.0), count[~outlying])
    digits = max(2, int(np.ceil(-np.log10(max(1 - top, 1e-9)))))
    return outlying, (
        round(float(middle), max(2, int(np.ceil(-np.log10(max(1 - middle, 1e-9)))))),
        float(np.ceil(top * 10**digits) / 10**digits),
    )
