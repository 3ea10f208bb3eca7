"""Shop-visit decisions replayed over two engines' histories: Cai, Li and Chen's Tables 2 and 4."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol, cast, runtime_checkable

import numpy as np
import pandas as pd

from bayes_engine.data.readings import Readings, ReadingsLike
from bayes_engine.data.table import as_text
from bayes_engine.decisions.shop_visit.review import PAPERS_REVIEW, ReviewRule, review_rule
from bayes_engine.decisions.shop_visit.timing import shop_visit
from bayes_engine.display import Result, exact
from bayes_engine.errors import DataError, number
from bayes_engine.inference.model import Model
from bayes_engine.inference.parallel import ExecutorLike, run_each
from bayes_engine.inference.sampling import Sampling
from bayes_engine.life import LifeLike
from bayes_engine.notes import Kind, Note
from bayes_engine.progress import say


@dataclass(frozen=True, eq=False, repr=False)
class Replay(Result):
    """`decisions` has a row for each review; `forecasts` sets each median remaining life beside regression's
    and the truth."""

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
        visit = f"the visit stood at age {exact(age + last['cycles'])}"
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
    unread = {unit: age - known.ages[unit] for unit, age in ages.items()}
    lives = {unit: life[unit].given(time) if time > 0 else life[unit] for unit, time in unread.items()}
    this, *others = ages
    visit = shop_visit(lives[this], next_life=lives[others[0]] if others else None, **options)
    line = cast("_HasLine", model).straight_line(known)["remaining_life"]
    forecasts: list[dict[str, object]] = []
    for unit, age in ages.items():
        median, low, high = lives[unit].predictive.ppf([0.5, 0.05, 0.95]).values
        regression = max(line[unit] - unread[unit], 0)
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
    review: Sequence[float] = PAPERS_REVIEW,
    actual: Mapping[Any, float] | None = None,
    draws: int = 1000,
    seed: int = 1,
    executor: ExecutorLike = None,
    progress: bool = True,
) -> Replay:
    """Refit a `LinearTrend` or an `EngineMargin` at each review on the readings known by then, and decide again.

    Parameters
    ----------
    start : `unit`'s age at the first review; the review rules choose the rest. Or list the ages in `times`.
    offset : how much younger `next_unit` is.
    actual : the ages at which the engines' lives really ended; by default the last age of those marked as failed.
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
        raise DataError(f"The paper's review thresholds are cycles. Pass review= in {history.time_unit}, or times=.")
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
