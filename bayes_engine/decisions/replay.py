"""Shop-visit decisions replayed over two engines' histories: Cai, Li and Chen's Tables 2 and 4."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_engine.data.table import as_text
from bayes_engine.decisions.shop_visit import PAPERS_REVIEW, review_rule, shop_visit
from bayes_engine.display import Result, exact, say
from bayes_engine.errors import DataError, number
from bayes_engine.inference.parallel import run_each
from bayes_engine.inference.sampling import Sampling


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

    def sentence(self) -> str:
        age, last = self.decisions.index[-1], self.decisions.iloc[-1]
        visit = f"the visit stood at age {exact(age + last['cycles'])}"
        if not last["feasible"] and last["by_risk"] > 0:
            visit = f"the risk allowed a visit at age {exact(age + last['by_risk'])}"
        return f"At the last of {len(self.decisions)} reviews, at age {exact(age)}, {visit}. {last['decision']}"


def _review(
    model: Any, known: Any, ages: dict[str, float], settings: Sampling, options: dict, executor: Any = None
) -> tuple:
    fit = model.sample(known, settings, False, executor)
    life, last = fit.life(), known.ages
    lives = [life[unit].given(age - last[unit]) if age > last[unit] else life[unit] for unit, age in ages.items()]
    visit = shop_visit(lives[0], next_life=lives[1] if len(lives) > 1 else None, **options)
    line = model.straight_line(known)["remaining_life"]
    forecasts = [
        (unit, age, *one.predictive.ppf([0.5, 0.05, 0.95]).values, max(line[unit] - (age - last[unit]), 0))
        for (unit, age), one in zip(ages.items(), lives)
    ]
    row = {"next_age": list(ages.values())[-1]} if len(ages) > 1 else {}
    row |= {name: getattr(visit, name) for name in ("by_risk", "by_service", "cycles", "feasible")}
    return row | {"decision": visit.review.text}, forecasts, visit.warnings, visit.review


def replay(
    model: Any,
    readings: Any,
    unit: Any,
    next_unit: Any = None,
    *,
    max_risk: float,
    start: float | None = None,
    times: Sequence[float] | None = None,
    offset: float = 0.0,
    repair_time: Any = None,
    service_level: float = 0.999,
    review: Sequence[float] = PAPERS_REVIEW,
    actual: Mapping[Any, float] | None = None,
    draws: int = 1000,
    seed: int = 1,
    executor: Any = None,
    progress: bool = True,
) -> Replay:
    """Refit a `LinearTrend` at each review on the readings known by then, and decide again.

    Parameters
    ----------
    start : `unit`'s age at the first review; the review rules choose the rest. Or list the ages in `times`.
    offset : how much younger `next_unit` is.
    actual : the ages at which the engines' lives really ended; by default the last age of those marked as failed.
    """
    if (start is None) == (times is None) or not hasattr(model, "straight_line"):
        raise DataError("replay takes a LinearTrend model, and either start= or times=.")
    lags = {as_text(unit): 0.0} | ({} if next_unit is None else {as_text(next_unit): number("offset", offset)})
    history, settings = model.records(readings), Sampling(draws=draws, seed=seed)
    ends = history.select(list(lags)).ages
    options = {"max_risk": max_risk, "repair_time": repair_time, "service_level": service_level, "review": review}

    def task(age: float) -> tuple[Any, Any, dict[str, float], Sampling, dict]:
        ages = {name: age - lag for name, lag in lags.items()}
        known = history.until(ages)
        if len(known.units) < len(lags) or age > ends[as_text(unit)]:
            raise DataError(
                f"The readings do not reach a review at age {exact(age)} for every engine. Check start and offset."
            )
        return model, known, ages, settings, options

    if times is not None:
        found = dict(run_each(_review, {float(age): task(age) for age in times}, executor, "Reviews", progress))
    else:
        if not review_rule(0, review, history.time_unit or "cycles").rule:
            raise DataError(
                f"The paper's review thresholds are cycles. Pass review= in {history.time_unit}, or times=."
            )
        found, age = {}, number("start", start, least=0)
        while not found or age <= ends[as_text(unit)]:
            say(f"Review at age {exact(age)}.", progress)
            found[age] = _review(*task(age), executor)
            rule = found[age][3]
            if rule.rule > 2:
                break
            age += rule.wait
    done = {age: found[age] for age in sorted(found) if not isinstance(found[age], Exception)}
    if not done:
        raise next(iter(found.values()), DataError("times lists no review."))
    warnings = [f"The review at age {exact(age)} failed: {found[age]}" for age in sorted(set(found) - set(done))]
    warnings += [f"At age {exact(age)}: {text}" for age, result in done.items() for text in result[2]]
    truth = {name: ends[name] for name in lags if name in history.failed} | {
        as_text(k): v for k, v in (actual or {}).items()
    }
    columns = ["unit", "age", "median", "5%", "95%", "regression"]
    forecasts = pd.DataFrame([row for result in done.values() for row in result[1]], columns=columns)
    forecasts["actual"] = forecasts["unit"].map(truth) - forecasts["age"]
    for name, label in (("median", "error"), ("regression", "regression_error")):
        forecasts[label] = np.abs(forecasts[name] / forecasts["actual"] - 1)
    decisions = pd.DataFrame([result[0] for result in done.values()], pd.Index(list(done), name="age"))
    return Replay(decisions, forecasts.set_index(["unit", "age"]).sort_index(), tuple(warnings), history.time_unit)
