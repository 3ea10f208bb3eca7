"""`backtest_policy`: check the arguments, replay the folds, and price every policy."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayes_engine.checks.backtest import common_endings, in_runs
from bayes_engine.checks.policy import coverage
from bayes_engine.checks.policy.renewals import Ledger, Renewals
from bayes_engine.checks.policy.replay import Orders, Replayed, inspections_of, replay, rows_seen
from bayes_engine.checks.policy.result import ALARM, FIXED_AGE, FORESIGHT, POINT, POSTERIOR, TO_FAILURE, PolicyBacktest
from bayes_engine.common.display import counted
from bayes_engine.common.errors import DataError, number, whole, within_limit
from bayes_engine.common.notes import Kind, Note
from bayes_engine.data.readings import Readings
from bayes_engine.data.records import RecordsLike
from bayes_engine.decisions.condition_based import NO_DEARER, Terms, interval_warnings
from bayes_engine.inference import abilities
from bayes_engine.inference.model import Model
from bayes_engine.inference.parallel import ExecutorLike, run_all
from bayes_engine.inference.sampling import Sampling
from bayes_engine.models.degradation.endings import median_life
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

MAX_INSPECTIONS = 2000  # of one unit
MIN_FINISHED = 5  # in the other folds, from which to choose a fixed age and an alarm level


def _with_folds(model: Model, ends: pd.DataFrame, folds: int) -> pd.DataFrame:
    """The units take the folds in turn, so that no unit's fold depends on how it ended."""
    needed = model.fewest_finished if isinstance(model, abilities.NeedsEndings) else 0
    finished, least = int(ends["ended"].sum()), max(needed, MIN_FINISHED)
    if finished < (needed := math.ceil(least * folds / (folds - 1))):
        raise DataError(
            f"There are too few finished units to replay a policy: {finished} reached the threshold or are marked as "
            f"failed, and {needed} are needed for {folds} folds, which is {counted(needed - finished, 'more unit')}."
        )
    ends = ends[["age", "ended"]].assign(fold=np.arange(len(ends)) % folds)
    if (fewest := finished - ends.groupby("fold")["ended"].sum().max()) < least:
        raise DataError(
            f"Without one of the {folds} folds, only {counted(fewest, 'finished unit')} would be left, and {least} are "
            "needed. Pass more folds."
        )
    return ends


def _margins(model: abilities.HasMargin, readings: Readings, ends: pd.DataFrame, interval: float) -> Array:
    """(unit, inspection): the margin of the last reading, and NaN before the first or after the unit's end."""
    counts = inspections_of(ends, interval)
    margins = np.full((len(ends), counts.max()), np.nan)
    for unit, time, value in readings.series(readings.signals[0]):
        seen = rows_seen(time[~np.isnan(value)], interval, counts[unit])
        margins[ends.index.get_loc(unit), : len(seen)] = np.append(model.margin(value[~np.isnan(value)]), np.nan)[seen]
    return margins


def _plain_policies(model: Model, readings: Readings, ledger: Ledger) -> dict[str, Renewals]:
    """Each fold's fixed age and alarm level are the best ones on the other folds."""
    ends = ledger.ends
    margins = _margins(model, readings, ends, ledger.terms.interval) if isinstance(model, abilities.HasMargin) else None
    by_age, by_alarm = np.empty((2, len(ends)))
    for is_held in (ends["fold"].to_numpy() == fold for fold in ends["fold"].unique()):
        others = Ledger(ends[~is_held], ledger.terms, ledger.inspection_cost)
        by_age[is_held] = others.best_age()
        if margins is not None:
            by_alarm[is_held] = ledger.alarms(margins[is_held], others.best_level(margins[~is_held]))
    found = {FIXED_AGE: ledger.renewals(by_age, False)}
    found |= {} if margins is None else {ALARM: ledger.renewals(by_alarm, True)}
    return found | {TO_FAILURE: ledger.to_failure()}


def _with_range(name: str, values: Array) -> dict[str, float]:
    """The first value is that of the records themselves, and the rest are the bootstrap's."""
    low, high = np.nanquantile(values[1:], [0.05, 0.95])
    return {name: values[0], f"{name}_5%": low, f"{name}_95%": high}


def _comparison(policies: Mapping[str, Renewals], counts: Array) -> pd.DataFrame:
    means = {name: own.means(counts) for name, own in policies.items()}
    rows = {
        name: _with_range("cost_rate", rate)
        | _with_range("excess", rate / means[FORESIGHT][0] - 1)
        | {"failures": int(policies[name].failed.sum()), "life_used": flown[0] / means[TO_FAILURE][1][0]}
        for name, (rate, flown) in means.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy")


def _of_the_replay(found: Sequence[Replayed]) -> list[Note]:
    notes = []
    if not all(one.is_clean for one in found):
        notes.append(Note("Some of the fits failed their sampler diagnostics. Take more draws.", Kind.DRAWS))
    if errors := [one.point for one in found if isinstance(one.point, DataError)]:
        notes.append(Note(f"The policy on point estimates is left out. {errors[0]}", Kind.EVIDENCE))
    for whose, each in (
        ("the posterior", [one.posterior for one in found]),
        ("point estimates", [one.point for one in found]),
    ):
        if blind := [own for own in each if isinstance(own, Orders) and own.blind]:
            reason = blind[0].reason.partition(" Use fit()")[0]
            text = (
                f"At {counted(sum(own.blind for own in blind), 'inspection')} there was no forecast from {whose}, so "
                f"the unit ran on. {reason}"
            )
            notes.append(Note(text, Kind.EVIDENCE))
    return notes


def backtest_policy(
    model: Model,
    readings: RecordsLike,
    interval: float | Sequence[float],
    planned_cost: float,
    failure_cost: float,
    folds: int = 5,
    *,
    lead_time: float = 0.0,
    inspection_cost: float = 0.0,
    read_at_inspections: bool = False,
    from_new: bool = False,
    end_at_oldest: bool = False,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    seed: int = 1,
    executor: ExecutorLike = None,
    progress: bool = True,
) -> PolicyBacktest:
    """Replay replacement on condition over a fleet's history, and compare its cost with that of other policies.

    The units are split into folds in turn. Each fold's units are inspected at every multiple of the interval, and
    `condition_based_replacement` decides from the readings up to then, with a model that was fitted to the other folds.

    Parameters
    ----------
    model : Model
        A model of readings, not yet fitted.
    readings : Readings, DataFrame or path
        The history. A unit has ended if it reached the model's threshold or is marked as failed, and any other is
        right-censored. Each run between shop visits counts as a unit.
    interval : float or sequence of float
        The time between inspections. If there are several, each is priced.
    planned_cost : float
        The cost of a planned replacement.
    failure_cost : float
        The whole cost of a failure, with its replacement. It must be the higher.
    folds : int, default 5
        The number of folds.
    lead_time : float, default 0
        The time from ordering a replacement until it is made.
    inspection_cost : float, default 0
        The cost of inspecting one unit once.
    read_at_inspections : bool, default False
        Whether the inspection itself gives the reading, so that each adds only the last reading before it. By default
        the units are monitored, and an inspection sees every earlier reading.
    from_new : bool, default False
        Whether every unit is known to be in the records, with its age counted from new, though some records start late
        or begin with a worn unit. By default such records are refused, since the earliest failures would be missing.
    end_at_oldest : bool, default False
        Whether lives that outlast every record may be taken to end with the oldest. By default the records are refused
        if that would cut over 5% from the mean life.
    draws : int, default 1000
        The number of posterior draws to keep from each chain.
    tune : int, default 1000
        The number of tuning steps in each chain, which are discarded.
    chains : int, default 4
        The number of chains.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result on the same machine.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Runs the folds in parallel. By default they run in this process. The result is the same.
    progress : bool, default True
        Whether to show progress on standard error.

    Returns
    -------
    PolicyBacktest
        The policy's ``excess`` over perfect foresight, its ``failures``, and the ``comparison`` with other policies.

    Raises
    ------
    DataError
        If too few units have ended. The message says how many are needed. Also if the records start too late or stop
        too early to price whole lives.

    See Also
    --------
    condition_based_replacement : Make today's decision.
    backtest : Check whether the forecasts are calibrated.

    Notes
    -----
    A policy's cost rate is its total cost over the total time flown. Where some records stop early, both are weighted
    by the Kaplan-Meier estimate, which assumes that a record's stopping says nothing about the unit's life.

    Perfect foresight replaces each unit at the last inspection before its failure. The fixed age, and the level of an
    alarm on a model's one signal, are the ones that cost least on the other folds. Only the alarm and the two policies
    on forecasts pay for inspections. With censored units each policy has its own weights, so an excess may fall below 0
    by chance.

    References
    ----------
    Kamariotis, A. and others (2024). Reliability Engineering & System Safety 242, 109723.

    Examples
    --------
    >>> cracks = be.simulate.knees(finished=12, running=0)
    >>> replayed = be.backtest_policy(be.FleetCurve(1.6), cracks, 400, 1, 10, folds=2, draws=250, progress=False)
    >>> bool(replayed.excess < replayed.comparison["excess"]["run to failure"])
    True
    """
    if not isinstance(model, Model) or isinstance(model, abilities.OfLives):
        raise DataError(
            "backtest_policy needs a model of readings, such as FleetCurve(1.6). For a fit, pass fit.model."
        )
    costs = number("planned_cost", planned_cost, above=0), number("failure_cost", failure_cost, above=0)
    if costs[1] <= costs[0]:
        raise DataError(f"{NO_DEARER} There is no policy to replay.")
    if not (intervals := sorted({number("interval", one, above=0) for one in np.ravel(np.array(interval, object))})):
        raise DataError("interval is empty. Give the time between inspections.")
    each = [Terms(one, *costs, number("lead_time", lead_time, least=0), True) for one in intervals]
    inspection_cost, settings = number("inspection_cost", inspection_cost, least=0), Sampling(draws, tune, chains, seed)
    if not isinstance(records := model.records(in_runs(readings, [model])), Readings):
        raise model.lacks("replay of a policy, which is for models of readings")
    ends = _with_folds(model, common_endings({"": model}, {"": records}), whole("folds", folds, 2))
    within_limit(
        "inspections of one unit", ends["age"].max() / intervals[0], MAX_INSPECTIONS, "Take a longer interval."
    )
    ledgers = [Ledger(ends, terms, inspection_cost) for terms in each]
    assumed = coverage.assumptions(model, records, ends, ledgers[0].to_failure(), bool(from_new), bool(end_at_oldest))
    tasks = {
        fold: (model, records, ends, list(own.index), each, bool(read_at_inspections), settings)
        for fold, own in ends.groupby("fold")
    }
    found = list(run_all(replay, tasks, executor, "Folds replayed", progress).values())
    if 0 < sum(one.posterior.made for one in found) == sum(one.posterior.blind for one in found):
        raise DataError(f"The model made no forecast at any inspection. {max(one.posterior.reason for one in found)}")
    ordered = pd.concat(one.posterior.ages for one in found).loc[ends.index].to_numpy().T
    renewals = [ledger.renewals(own, True) for ledger, own in zip(ledgers, ordered)]
    counts = weighted.bootstrap(len(ends), seed)
    rates = np.array([own.means(counts)[0] for own in renewals])
    best = int(rates[:, 0].argmin())
    ledger, own = ledgers[best], renewals[best]
    policies = {FORESIGHT: ledger.with_foresight(), POSTERIOR: own}
    if len(points := [one.point.ages for one in found if isinstance(one.point, Orders)]) == len(found):
        policies[POINT] = ledger.renewals(pd.concat(points).loc[ends.index, best].to_numpy(), True)
    comparison = _comparison(policies | _plain_policies(model, records, ledger), counts)
    by_interval = [
        {"cost_rate": rate[0], **_with_range("extra", rate / rates[best] - 1), "failures": int(one.failed.sum())}
        for rate, one in zip(rates, renewals)
    ]
    notes = [note for one in each for note in interval_warnings(one, median_life(ends), records, records.time_unit)]
    notes += [*_of_the_replay(found), *abilities.ending_warnings(model, records)]
    return PolicyBacktest(
        excess=float(comparison["excess"][POSTERIOR]),
        cost_rate=float(rates[best, 0]),
        failures=int(own.failed.sum()),
        interval=intervals[best],
        replaced_at=pd.Series(
            np.where(own.failed, np.inf, np.where(own.is_seen, own.flown, np.nan)), ends.index, name="age"
        ),
        comparison=comparison,
        by_interval=pd.DataFrame(by_interval, pd.Index(intervals, name="interval")),
        ends=ends,
        cost_of_a_failure=float((costs[1] - costs[0]) * own.weight_of_one() / comparison["cost_rate"][FORESIGHT]),
        time_unit=records.time_unit,
        warnings=(*notes, *records.source.warnings(model.used_columns)),
        assumptions=assumed,
    )
