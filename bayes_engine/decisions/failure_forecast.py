"""How many removals to expect, and the stock that covers them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_engine.data.lives import Lives
from bayes_engine.data.table import as_text
from bayes_engine.decisions.base import Decision
from bayes_engine.display import figure
from bayes_engine.errors import MAX_CELLS, MAX_UNITS, DataError, probability, whole, within_limit
from bayes_engine.life import Life, as_life
from bayes_engine.numerics import weighted
from bayes_engine.numerics.weighted import Array

MAX_RENEWALS = 1_000


@dataclass(frozen=True, eq=False, repr=False)
class FailureForecast(Decision):
    """`removals` holds simulated counts by (sample, period); `expected` is their mean total, with its `mcse`."""

    removals: xr.DataArray
    expected: float
    mcse: float

    def stock(self, service_level: float, lead_time: int | None = None) -> int:
        """The stock that covers all periods with this probability; or, if used parts are replaced within
        `lead_time` periods, that covers each such stretch."""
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

    def headline(self) -> tuple[str, float]:
        return "the expected number of removals", self.expected

    def sentence(self) -> str:
        periods = self.removals.sizes["period"]
        return (
            f"Expect {figure(self.expected, max(self.mcse, self.expected / 50))} removals in the next {periods} "
            f"periods. A stock of {self.stock(0.95)} covers them with 95% probability."
        )

    def confidence(self) -> str:
        return (
            f"With 90% probability there are between {self.stock(0.05)} and {self.stock(0.95)}, counting both "
            "chance and what is unknown about the life."
        )

    def versus(self, point: FailureForecast) -> str:
        covered = float((self.removals.sum("period") <= point.stock(0.95)).mean())
        return (
            f"Point estimates would have stocked {point.stock(0.95)} for 95% cover. Over the posterior that covers "
            f"{covered:.0%}."
        )

    def to_frame(self) -> pd.DataFrame:
        counts = self.removals.values
        low, high = np.quantile(counts, (0.05, 0.95), axis=0, method="inverted_cdf")
        columns = {
            "expected": counts.mean(axis=0),
            "5%": low,
            "95%": high,
            "expected_so_far": counts.mean(axis=0).cumsum(),
        }
        columns["stock_for_95%"] = np.quantile(counts.cumsum(axis=1), 0.95, axis=0, method="inverted_cdf")
        return pd.DataFrame(columns, self.removals.indexes["period"])


def failure_forecast(
    life: Any,
    ages: Any,
    usage: Any,
    periods: int,
    *,
    groups: Any = None,
    in_data: bool = True,
    scenarios: int = 10_000,
    seed: int = 1,
) -> FailureForecast:
    """Simulate the removals of units in service. Each is replaced by a new one, which can itself fail.

    All units of a scenario share one posterior draw. Limit the life to count planned removals too.

    Parameters
    ----------
    life : counted from new.
    ages : of the units in service: a list, a mapping by unit, or Lives, whose suspensions are taken.
    usage : how much each unit ages in one period: one number, or one for each unit.
    groups : where the life has units, the one that each age belongs to; by default the ages' own names.
    in_data : whether these units' survival so far is already known to the fit, as it is when they were its
        suspensions. If not, the draws are reweighted by the chance that all of them got this far.
    """
    inputs = dict(locals())
    inputs["life"] = life = as_life(life, "new")
    if isinstance(ages, Lives):
        running = ~ages.failed & ages.final
        within_limit("units", ages.count[running].sum(), MAX_UNITS, "Forecast the fleet in parts.")
        if groups is None and (column := getattr(getattr(life.fit, "model", None), "group", None)):
            groups = np.repeat(ages.column(column).map(as_text).to_numpy()[running], ages.count[running])
        ages = np.repeat(ages.lower[running], ages.count[running])
    named = pd.Series(ages if isinstance(ages, Mapping | pd.Series) else np.atleast_1d(ages)).rename(index=str)
    within_limit("units", len(named), MAX_UNITS, "Forecast the fleet in parts.")
    usage, groups = (
        pd.Series(v).rename(index=str).reindex(named.index) if isinstance(v, Mapping | pd.Series) else v
        for v in (usage, groups)
    )
    age, rate = _amounts(named, len(named), "ages"), _amounts(usage, len(named), "usage")
    periods, count = whole("periods", periods, 1, 10_000), whole("scenarios", scenarios, 100, 1_000_000)
    within_limit("counts", periods * count, MAX_CELLS, "Take fewer periods or scenarios.")
    kind = np.zeros(len(age), int)
    if len(life.laws) > 1:
        names = [as_text(name) for name in (named.index if groups is None else groups)]
        kind = pd.Index(life.units).get_indexer(names)
        if len(kind) != len(age) or (kind < 0).any() or (groups is None and not isinstance(ages, Mapping | pd.Series)):
            raise DataError(
                "This life has several units. Name each age after its unit, or pass groups= with one for each age."
            )
    notes: tuple[str, ...] = ()
    if not in_data:
        spent = sum(one.hazards(age[kind == k]).sum(axis=1) for k, (_, one) in enumerate(life.items()))
        if np.isinf(spent).all():
            raise DataError("No draw of this life reaches all of these ages. Check the ages and their unit.")
        life = life.reweighted(-spent)
        if weighted.effective_size(life.weights).min() < min(100, life.size / 20):
            notes = ("Few posterior draws fit the survival of all these units. Refit with them as suspensions.",)
    rng, counts = np.random.default_rng(seed), np.zeros((count, periods), np.int32)
    for k, ((_, one), joint) in enumerate(zip(life.items(), life.joint_draws(count))):
        own, drawn = np.flatnonzero((kind == k) & (rate > 0)), one.at_draws(joint)
        for start in range(0, len(own), 200):
            _renew(drawn, age[own[start : start + 200]], rate[own[start : start + 200]], counts, rng)
    totals = counts.sum(axis=1)
    return FailureForecast(
        function=failure_forecast,
        inputs=inputs,
        notes=notes,
        removals=xr.DataArray(counts, {"period": np.arange(1, periods + 1)}, ("sample", "period")),
        expected=float(totals.mean()),
        mcse=float(weighted.batch_error(totals, np.full(count, 1 / count))),
    )


def _amounts(values: Any, count: int, name: str) -> Array:
    try:
        amounts = np.broadcast_to(np.asarray(values, float), count)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must hold one number for each of the {count} units.") from error
    if not count or not (np.isfinite(amounts) & (amounts >= 0)).all():
        raise DataError(f"{name} must hold a finite number of at least 0 for each unit, and there must be one.")
    return amounts


def _renew(life: Life, age: Array, rate: Array, counts: Array, rng: np.random.Generator) -> None:
    """Add these units' removals to `counts`, following only the scenarios and units that are still within the
    periods."""
    spent = life.hazards(age)
    clock = np.maximum(life.times(spent + rng.standard_exponential(spent.shape)) - age, 0) / rate
    scenario, unit = np.nonzero(clock <= counts.shape[1])
    clock = clock[scenario, unit]
    for _ in range(MAX_RENEWALS):
        if not len(clock):
            return
        np.add.at(counts, (scenario, np.maximum(np.ceil(clock).astype(int) - 1, 0)), 1)
        clock = clock + life.at_draws(scenario).times(rng.standard_exponential((len(clock), 1)))[:, 0] / rate[unit]
        scenario, unit, clock = (part[clock <= counts.shape[1]] for part in (scenario, unit, clock))
    raise DataError(
        f"Some units would be replaced more than {MAX_RENEWALS:,} times. Check that usage and the life share a unit "
        "of time."
    )
