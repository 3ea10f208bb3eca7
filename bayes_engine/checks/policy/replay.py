"""One fold's replay: fit the other units, and decide at each inspection from the readings up to then."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import stats

from bayes_engine.checks.folds import Forecaster, of_a_fold
from bayes_engine.checks.policy.renewals import ROUNDING
from bayes_engine.common.errors import DataError
from bayes_engine.data.readings import Readings
from bayes_engine.decisions.condition_based import Terms, risk_of
from bayes_engine.inference import abilities
from bayes_engine.inference.model import Model
from bayes_engine.inference.sampling import Sampling
from bayes_engine.life import Life, as_life
from bayes_engine.numerics import age_baseline
from bayes_engine.numerics.arrays import Array

Forecast: TypeAlias = Callable[[Readings], Life]


class Orders(NamedTuple):
    """The `ages` (unit, interval) at which replacements were ordered, or infinity; and the inspections that were `made`
    with readings, of which some were `blind`, with the first `reason` for having no forecast."""

    ages: pd.DataFrame
    made: int
    blind: int
    reason: str


class Replayed(NamedTuple):
    """The orders under the `posterior` and under `point` estimates, or why those do not exist."""

    posterior: Orders
    point: Orders | DataError
    is_clean: bool


def rows_seen(times: Array, interval: float, count: int) -> np.ndarray:
    """For each of the first inspections, the place of the last of these times up to it; -1 if there is none."""
    return np.searchsorted(times, interval * (np.arange(1, count + 1) + ROUNDING), "right") - 1


def inspections_of(ends: pd.DataFrame, interval: float) -> pd.Series:
    """How many inspections each unit lived to see."""
    return np.floor(ends["age"] / interval + np.where(ends["ended"], -ROUNDING, ROUNDING)).astype(int)


@dataclass(frozen=True, eq=False)
class _Held:
    """The units that are held out. If their readings are `thinned`, each inspection adds only its last one."""

    readings: Readings
    ends: pd.DataFrame
    thinned: bool

    def _views(self, each: Sequence[Terms]) -> Iterator[dict[tuple[str, tuple[int, ...]], list[tuple[int, float]]]]:
        """In rounds that take each unit's record a step further: the rows that it shows, and to which inspections.

        Inspections that see the same readings share one forecast, also if they belong to different intervals.
        """
        counts = [inspections_of(self.ends, terms.interval) for terms in each]
        rounds: dict[int, dict] = defaultdict(dict)
        for unit, times in self.readings.frame.groupby("unit", sort=False)["time"]:
            views = defaultdict(list)
            for place, terms in enumerate(each):
                seen = rows_seen(times.to_numpy(), terms.interval, counts[place][unit])
                for number in np.flatnonzero(seen >= 0):
                    rows = np.unique(seen[: number + 1][seen[: number + 1] >= 0]) if self.thinned else seen[[number]]
                    views[tuple(times.index[rows])].append((place, (number + 1) * terms.interval))
            for turn, rows in enumerate(sorted(views, key=lambda rows: rows[-1])):
                rounds[turn][unit, rows] = views[rows]
        return iter(rounds.values())

    def _known(self, rows: dict[str, tuple[int, ...]]) -> Readings:
        frame, source = self.readings.frame, self.readings
        if self.thinned:
            source = replace(source, frame=frame.loc[sorted(row for own in rows.values() for row in own)])
        return source.until({unit: frame["time"][own[-1]] for unit, own in rows.items()})

    def _forecasts(self, forecast: Forecast, rows: dict[str, tuple[int, ...]]) -> dict[str, Life | DataError]:
        """If the units cannot be forecast together, each is tried alone."""
        try:
            life = forecast(self._known(rows))
            found = dict(life.items()) if life.units else dict.fromkeys(rows, life)
            return {
                unit: found.get(unit) or DataError("The model could not be fitted to so few readings.") for unit in rows
            }
        except DataError as error:
            if len(rows) == 1:
                return dict.fromkeys(rows, error)
            return {unit: self._forecasts(forecast, {unit: own})[unit] for unit, own in rows.items()}

    def orders(self, forecast: Forecast, new: Life, each: Sequence[Terms]) -> Orders:
        """Follow each unit until its replacement is ordered under every interval."""
        each, rates = zip(*(terms.for_fleet(new) for terms in each))
        ages = {unit: np.full(len(each), np.inf) for unit in self.ends.index}
        made, errors = 0, []
        for views in self._views(each):
            wanted = {unit: rows for (unit, rows), own in views.items() if any(ages[unit][j] == np.inf for j, _ in own)}
            for unit, life in (self._forecasts(forecast, wanted) if wanted else {}).items():
                read_at = self.readings.frame["time"][wanted[unit][-1]]
                for place, age in (pair for pair in views[unit, wanted[unit]] if ages[unit][pair[0]] == np.inf):
                    made += 1
                    if isinstance(life, DataError):
                        errors.append(str(life))
                    elif each[place].replaces(risk_of(life, max(age - read_at, 0.0)), rates[place]):
                        ages[unit][place] = age
        return Orders(pd.DataFrame.from_dict(ages, orient="index"), made, len(errors), "".join(errors[:1]))


def _by_age(ends: pd.DataFrame) -> Life:
    mean, sd = age_baseline.lognormal(ends["age"].to_numpy(), ends["ended"].to_numpy())
    return as_life(stats.lognorm(sd, scale=np.exp(mean)))


def _point_forecaster(model: Model, history: Readings) -> Forecast:
    """The fleet's estimates are found once, unless the model takes each unit's from its own readings."""
    if not isinstance(model, abilities.HasPointLife):
        return abilities.for_units(model, history.units).mle(history).life
    return lambda known: abilities.for_units(model, known.units).mle(known).life()


def replay(
    model: Model,
    readings: Readings,
    ends: pd.DataFrame,
    units: Sequence[str],
    each: Sequence[Terms],
    thinned: bool,
    settings: Sampling,
) -> Replayed:
    """Replay these `units` under the terms of `each` interval."""
    others = ends.drop(units)
    history, own = readings.select(others.index), readings.select(units)
    read = own.frame.dropna(subset=list(own.signals), how="all").reset_index(drop=True)
    held = _Held(replace(own, frame=read, failed=()), ends.loc[units], thinned)
    new = own_new = _by_age(others)
    try:
        forecast = Forecaster(model, history, settings)
    except DataError as error:
        raise of_a_fold(error) from error
    with suppress(DataError):
        own_new = forecast.fleet.new_life() if forecast.fleet else new
    posterior = held.orders(forecast, own_new, each)
    try:
        return Replayed(posterior, held.orders(_point_forecaster(model, history), new, each), forecast.is_clean)
    except DataError as error:
        return Replayed(posterior, error, forecast.is_clean)
