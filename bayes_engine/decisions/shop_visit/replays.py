"""Shop-visit decisions replayed over two engines' histories: Cai, Li and Chen's Tables 2 and 4."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol, cast, runtime_checkable

import numpy as np
import pandas as pd

from bayes_engine.common.display import Result, exact
from bayes_engine.common.errors import DataError, number
from bayes_engine.common.notes import Kind, Note
from bayes_engine.common.progress import say
from bayes_engine.data.readings import Readings, ReadingsLike
from bayes_engine.data.table import as_text
from bayes_engine.decisions.shop_visit.review import DEFAULT_REVIEW, ReviewRule, review_rule
from bayes_engine.decisions.shop_visit.timing import shop_visit
from bayes_engine.inference.model import Model
from bayes_engine.inference.parallel import ExecutorLike, run_each
from bayes_engine.inference.sampling import Sampling
from bayes_engine.life import LifeLike


@dataclass(frozen=True, eq=False, repr=False)
class Replay(Result):
    """The result of `replay`: the shop-visit decision at each past review.

    Attributes
    ----------
    decisions : pandas.DataFrame
        A row for each review, by the engine's age. It has the next engine's age ``next_age``, the fields ``by_risk``,
        ``by_service``, ``cycles`` and ``feasible`` of the `ShopVisit`, and the review rule's ``decision``. `to_frame`
        returns this table.
    forecasts : pandas.DataFrame
        A row for each engine and review, with the ``median``, ``5%`` and ``95%`` points of the remaining life, the
        straight-line ``regression`` forecast and the ``actual`` remaining life. ``error`` and ``regression_error`` are
        the relative errors of the two forecasts.
    warnings : tuple of Note
        The warnings at each review.
    time_unit : str or None
        The readings' unit of time.
    """

    decisions: pd.DataFrame
    forecasts: pd.DataFrame
    warnings: tuple[str, ...]
    time_unit: str | None

    def to_frame(self) -> pd.DataFrame:
        return self.decisions.copy()

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"Remaining life against regression": self.forecasts}

    def sentence(self) -> str:
        age = self.decisions.index[-1]
        last = self.decisions.iloc[-1]
        visit = f"the visit was planned for age {exact(age + last['cycles'])}"
        if not last["feasible"] and last["by_risk"] > 0:
            visit = f"the risk allowed a visit at age {exact(age + last['by_risk'])}"
        return f"At the last of {len(self.decisions)} reviews, at age {exact(age)}, {visit}. {last['decision']}"


@runtime_checkable
class _HasLine(Protocol):
    def straight_line(self, data: Readings) -> pd.DataFrame: ...


class _Review(NamedTuple):
    """One review's row of the decisions, its rows of the forecasts, its warnings and its rule."""

    decision: dict[str, object]
    forecasts: list[dict[str, object]]
    warnings: tuple[Note, ...]
    rule: ReviewRule


def _review(
    model: Model[Readings],
    known: Readings,
    ages: dict[str, float],
    settings: Sampling,
    options: dict,
    executor: ExecutorLike = None,
) -> _Review:
    """Fit what is known at these ages of the engine and of the next one, and decide."""
    life = model.sample(known, settings, False, executor).life()
    unobserved = {unit: age - known.ages[unit] for unit, age in ages.items()}
    lives = {unit: life[unit].given(time) if time > 0 else life[unit] for unit, time in unobserved.items()}
    this, *others = ages
    visit = shop_visit(lives[this], next_life=lives[others[0]] if others else None, **options)
    line = cast("_HasLine", model).straight_line(known)["remaining_life"]
    forecasts: list[dict[str, object]] = []
    for unit, age in ages.items():
        median, low, high = lives[unit].predictive.ppf([0.5, 0.05, 0.95]).values
        regression = max(line[unit] - unobserved[unit], 0)
        forecasts.append({"unit": unit, "age": age, "median": median, "5%": low, "95%": high, "regression": regression})
    decision: dict[str, object] = {"next_age": ages[others[0]]} if others else {}
    decision |= {name: getattr(visit, name) for name in ("by_risk", "by_service", "cycles", "feasible")}
    return _Review(decision | {"decision": visit.review.text}, forecasts, visit.warnings, visit.review)


def replay(
    model: Model[Readings],
    readings: ReadingsLike,
    unit: str | float,
    next_unit: str | float | None = None,
    *,
    max_risk: float,
    start: float | None = None,
    times: Sequence[float] | None = None,
    offset: float = 0.0,
    repair_time: LifeLike | None = None,
    service_level: float = 0.999,
    review: Sequence[float] = DEFAULT_REVIEW,
    actual: Mapping[Any, float] | None = None,
    draws: int = 1000,
    seed: int = 1,
    executor: ExecutorLike = None,
    progress: bool = True,
) -> Replay:
    """Replay the shop-visit decision over an engine's history, refitting at each review on the readings known by then.

    Parameters
    ----------
    model : LinearTrend or EngineMargin
        The model to refit.
    readings : Readings, DataFrame or path
        The whole history of the engines.
    unit : str
        The engine whose visit is decided.
    next_unit : str, optional
        The engine that will need it as a spare.
    max_risk : float
        The largest accepted probability that the engine's life ends before the visit.
    start : float, optional
        The engine's age at the first review. The review rules then choose the later ones. Either this or `times` is
        required.
    times : sequence of float, optional
        The engine's age at every review.
    offset : float, default 0.0
        How much younger the next engine is.
    repair_time : Life, frozen SciPy distribution or float, optional
        The duration of the repair, in the readings' unit of time. It is required with `next_unit`.
    service_level : float, default 0.999
        The smallest accepted probability that the engine is back before the next one's life ends.
    review : sequence of float, default (50, 100, 150)
        The three thresholds of `review_rule`. The default ones are in cycles, so for another unit of time there is no
        rule until you give your own.
    actual : mapping of str to float, optional
        The ages at which the engines' lives really ended. By default it is the last age of each engine that is marked
        as failed.
    draws : int, default 1000
        The number of draws in each chain of each fit.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result on the same machine.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Runs the independent tasks in parallel. By default they run in this process. The result is the same.
    progress : bool, default True
        Whether to show progress on standard error.

    Returns
    -------
    Replay
        The ``decisions`` and the ``forecasts`` at each review.

    References
    ----------
    Cai, J., Li, X. and Chen, X. (2016). Optimization of aeroengine shop visit decisions based on remaining useful life
    and stochastic repair time.

    Examples
    --------
    >>> history = be.simulate.margins([900])
    >>> result = be.replay(be.LinearTrend(), history, "E01", max_risk=0.01, times=[600, 900], progress=False)
    >>> result.decisions.index.tolist()
    [600.0, 900.0]
    """
    if (start is None) == (times is None) or not isinstance(model, _HasLine):
        raise DataError("replay takes a LinearTrend or an EngineMargin, and either start= or times=.")
    lags = {as_text(unit): 0.0} | ({} if next_unit is None else {as_text(next_unit): number("offset", offset)})
    history = model.records(readings)
    ends = history.select(list(lags)).ages
    options = {"max_risk": max_risk, "repair_time": repair_time, "service_level": service_level, "review": review}

    def task(age: float) -> tuple:
        ages = {name: age - lag for name, lag in lags.items()}
        known = history.until(ages)
        if len(known.units) < len(lags) or age > ends[as_text(unit)]:
            raise DataError(
                f"The readings do not reach a review at age {exact(age)} for every engine. Check start and offset."
            )
        return model, known, ages, Sampling(draws=draws, seed=seed), options

    found: Mapping[float, _Review | Exception]
    if times is not None:
        found = dict(run_each(_review, {float(age): task(age) for age in times}, executor, "Reviews", progress))
    elif not review_rule(0, review, history.time_unit or "cycles").rule:
        raise DataError(f"The default review thresholds are in cycles. Pass review= in {history.time_unit}, or times=.")
    else:
        found = _by_the_rules(task, number("start", start, least=0), ends[as_text(unit)], executor, progress)
    truth = {name: ends[name] for name in lags if name in history.failed}
    truth |= {as_text(name): age for name, age in (actual or {}).items()}
    return _summed_up(dict(sorted(found.items())), truth, history.time_unit)


def _by_the_rules(
    task: Callable[[float], tuple], age: float, last: float, executor: ExecutorLike, progress: bool
) -> dict[float, _Review]:
    """Each review says when the next is due, until one commits to the visit or the readings end."""
    found: dict[float, _Review] = {}
    while not found or age <= last:
        say(f"Review at age {exact(age)}.", progress)
        found[age] = partial(_review, executor=executor)(*task(age))
        if found[age].rule.rule > 2:
            break
        age += found[age].rule.wait
    return found


def _summed_up(found: Mapping[float, _Review | Exception], truth: dict[str, float], time_unit: str | None) -> Replay:
    done = {age: result for age, result in found.items() if isinstance(result, _Review)}
    lost = {age: result for age, result in found.items() if isinstance(result, Exception)}
    if not done:
        raise next(iter(lost.values()), DataError("times lists no review."))
    warnings = [Note(f"The review at age {exact(age)} failed: {why}", Kind.DECISION) for age, why in lost.items()]
    warnings += [note.about([exact(age)], "At age") for age, one in done.items() for note in one.warnings]
    forecasts = pd.DataFrame([row for one in done.values() for row in one.forecasts])
    forecasts["actual"] = forecasts["unit"].map(truth) - forecasts["age"]
    forecasts["error"] = np.abs(forecasts["median"] / forecasts["actual"] - 1)
    forecasts["regression_error"] = np.abs(forecasts["regression"] / forecasts["actual"] - 1)
    decisions = pd.DataFrame([one.decision for one in done.values()], pd.Index(list(done), name="age"))
    return Replay(decisions, forecasts.set_index(["unit", "age"]).sort_index(), tuple(warnings), time_unit)
