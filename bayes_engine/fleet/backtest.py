"""`backtest_plan`: make the priced plan as of an earlier day, and score it against what followed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_engine.common.clock import Day, as_day
from bayes_engine.common.display import Result, counted, listing, rounded, sentences
from bayes_engine.common.errors import DataError
from bayes_engine.common.files import PathLike
from bayes_engine.common.notes import Note
from bayes_engine.data.cfm56 import Exports
from bayes_engine.data.exports.finding import Given
from bayes_engine.data.vocabulary import reasons
from bayes_engine.decisions.lifecycle import (
    POINTS,
    CostsLike,
    LifecyclePlan,
    by_period,
    lifecycle_plan,
    numbered,
    read_costs,
)
from bayes_engine.decisions.lifecycle import arrays as at
from bayes_engine.fleet.checking import check_before_fitting
from bayes_engine.fleet.fitting import fit_fleet
from bayes_engine.fleet.fleet import Fleet
from bayes_engine.fleet.reading import read_fleet

NEAR = 14  # days; a removal this close to its range is in it, since nobody flies an engine to its very last cycle
SHORTEST = 30  # days of later records


@dataclass(frozen=True, eq=False, repr=False)
class PlanBacktest(Result):
    """The result of `backtest_plan`.

    Attributes
    ----------
    plan : LifecyclePlan
        The plan as of the earlier day.
    dates : pandas.DataFrame
        A row for each engine of that plan. It has the ``date`` of its next removal with the ``earliest`` and
        ``latest`` of its 80% interval, the ``actual`` date and its ``cause``, and the ``error`` in days, which is
        positive if the removal came later. ``rank`` is the plan's probability of a removal by then, or by the end of
        the records if there was none. ``inside`` says whether the removal was within 14 days of the interval. For an
        engine that is still flying, it is the probability that it will be.
    spending : pandas.DataFrame
        A row for each year and a last one for "all". It has the ``planned`` mean spending on those engines' visits with
        its 10%, 50% and 90% points, the ``actual`` invoices and their ``rank``, and the ``planned_visits`` and
        ``actual_visits``. Leases are left out, since the exports do not show them.
    assumptions : tuple of str
        What the comparison takes for granted.
    """

    plan: LifecyclePlan
    dates: pd.DataFrame
    spending: pd.DataFrame
    assumptions: tuple[str, ...] = ()

    title = "Backtest of the priced plan"

    @property
    def coverage(self) -> float:
        """The share of the next removals that fell in their 80% intervals."""
        return float(self.dates["inside"].mean())

    @property
    def warnings(self) -> tuple[Note, ...]:
        """The plan's warnings."""
        return self.plan.warnings

    def to_frame(self) -> pd.DataFrame:
        return self.dates.copy()

    def tables(self) -> dict[str, pd.DataFrame]:
        amounts = [name for name in self.spending if name not in ("rank", "planned_visits", "actual_visits")]
        shown = self.spending.assign(**{name: self.spending[name].map(self.plan.costs.money) for name in amounts})
        return {"Spending": shown.round(2)}

    def sentence(self) -> str:
        total, money, errors = self.spending.loc["all"], self.plan.costs.money, self.dates["error"].dropna()
        planned = (
            f"{money(total['planned'])} (80% interval {money(total['planned_10%'])} to {money(total['planned_90%'])})"
        )
        paid = (
            f"the invoices came to {money(total['actual'])}"
            if pd.notna(total["actual"])
            else "some invoices are missing"
        )
        today, until = self.plan.pools[0].problem.dates([0])[0], self.plan.inputs["until"]
        return sentences(
            f"On {today:%Y-%m-%d} the plan expected {rounded(total['planned_visits'], digits=2)} shop visits for "
            f"{planned} up to {until:%Y-%m-%d}. There were {total['actual_visits']:.0f}, and {paid}.",
            f"Of the next removals of {counted(len(self.dates), 'engine')}, {self.coverage:.0%} fell in their "
            "80% intervals.",
            f"Those that had a date and came were off by {errors.abs().median():.0f} days at the median."
            * (len(errors) > 1),
        )


def _followed(then: Fleet, now: Fleet) -> pd.DataFrame:
    """The later visits of the engines of that time. One that ``was_open`` then counts on that ``day``."""
    visits = now.visits[now.visits["engine"].isin(then.engines.index)]
    open_since = then.visits[then.visits["is_open"]].groupby("engine")["removed"].min()
    was_open = visits["removed"] == visits["engine"].map(open_since.to_dict()).astype("datetime64[ns]")
    is_later = (visits["removed"] > then.today) & ~was_open
    return visits.assign(day=visits["removed"].mask(was_open, then.today), was_open=was_open)[was_open | is_later]


def _dates(plan: LifecyclePlan, visits: pd.DataFrame, now: Fleet) -> pd.DataFrame:
    today, until = plan.pools[0].problem.dates([0])[0], plan.inputs["until"]
    first = visits[~visits["was_open"]].sort_values("day").drop_duplicates("engine").set_index("engine")
    gone = now.installations[now.installations["cause"] == reasons.LEFT].groupby("engine")["removed"].max()
    table = plan.next_visits[["date", "earliest", "latest"]].join(
        first[["day", "cause"]].rename(columns={"day": "actual"})
    )
    scores = {}
    for pool in plan.pools:
        for engine, rows, order in numbered(pool):
            row, days = table.loc[name := pool.problem.engines[engine]], rows[order == 1, at.DAY]
            has_come = pd.notna(row["actual"])
            day = ((row["actual"] if has_come else min(gone.get(name, until), until)) - today).days
            rank = np.sum(days < day + 1) / pool.size
            is_in = (
                row["actual"] >= row["earliest"] - pd.Timedelta(days=NEAR)
                and np.sum(days < day - NEAR) < 0.9 * pool.size
            )
            scores[name] = rank, float(is_in) if has_come else max(0.9 - max(rank, 0.1), 0) / max(1 - rank, 1e-9)
    table = table.assign(error=(table["actual"] - table["date"]).dt.days, cause=table["cause"].fillna(""))
    return table.join(pd.DataFrame.from_dict(scores, "index", columns=["rank", "inside"]))


def _spending(plan: LifecyclePlan, visits: pd.DataFrame) -> pd.DataFrame:
    each = [
        by_period(pool.problem.setup, pool.outcome._replace(log=pool.outcome.log[pool.outcome.log[:, at.ENGINE] >= 0]))
        for pool in plan.pools
    ]
    spent, counts = sum(own["spending"] - own["leases"] for own in each), sum(own["visits"] for own in each)
    spent, counts = (np.column_stack([own, np.sum(own, axis=1)]) for own in (spent, counts))
    years = [visits[visits["day"].dt.year == year] for year in plan.budget.index] + [visits]
    actual = np.array([own["cost"].sum(skipna=False) for own in years])
    columns = {f"planned_{label}": np.quantile(spent, share, axis=0) for label, share in POINTS.items()}
    rank = np.where(np.isnan(actual), np.nan, ((spent < actual).mean(axis=0) + (spent <= actual).mean(axis=0)) / 2)
    columns |= {
        "actual": actual,
        "rank": rank,
        "planned_visits": counts.mean(axis=0),
        "actual_visits": list(map(len, years)),
    }
    return pd.DataFrame({"planned": spent.mean(axis=0), **columns}, pd.Index([*plan.budget.index, "all"], name="year"))


def _assumed(then: Fleet, now: Fleet) -> Sequence[str]:
    gone = sorted(set(then.engines.index) - set(now.engines.index) & set(now.installations["engine"]))
    come = sorted(set(now.engines.index) - set(then.engines.index))
    unseen = sorted(set(then.engines.index) - set(then.installations["engine"]))
    texts = (
        unseen and f"No record shows whether {listing(unseen)} had been bought by then. They are taken as new spares.",
        f"Stated prices are taken to be in the money of {then.today:%Y-%m-%d}.",
        gone and f"The plan did not know that {listing(gone)} would leave the fleet.",
        come and f"The engines that have joined since are left out: {listing(come)}.",
    )
    return [text for text in texts if isinstance(text, str)]


def backtest_plan(
    exports: PathLike | Mapping[str, Given] | Exports,
    costs: CostsLike,
    today: Day,
    *,
    until: Day | None = None,
    shop_slots: int | Mapping[str, int] | None = None,
    scenarios: int | None = None,
    accept_misfit: bool = False,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    seed: int = 1,
    progress: bool = True,
    **options: object,
) -> PlanBacktest:
    """Make the priced plan as of an earlier day, from the records up to then, and score it against what followed.

    The airline followed its own policy and not this plan's. So the dates of the next removals test the forecast, and
    the spending tests the forecast and the prices together with any difference between the two policies.

    Parameters
    ----------
    exports : path, or mapping of str to table
        Today's exports: a folder or a workbook, or the tables by the names of the arguments of `read_fleet`. A sheet of
        parts from after `today` is taken back to that day, by the flying and the shop visits since.
    costs : Costs or path
        The prices, in the money of that day.
    today : str or datetime.date
        The earlier day.
    until : str or datetime.date, optional
        The end of the comparison. By default it is the end of the records, or the first later visit that is still open.
    shop_slots : int, or mapping of str to int, optional
        As in `lifecycle_plan`.
    scenarios : int, optional
        As in `lifecycle_plan`.
    accept_misfit : bool, default False
        Whether to plan even from a fit that its checks reject.
    draws, tune, chains : int
        As in `fit_fleet`.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result on the same machine.
    progress : bool, default True
        Whether to show progress on standard error.
    **options : dict
        Further arguments of `read_fleet`, such as ``reasons``, or ``parts`` for a sheet of that time.

    Returns
    -------
    PlanBacktest
        The plan, and its ``dates`` and ``spending`` beside the actual ones.

    Raises
    ------
    DataError
        If the records end less than 30 days after `today`, or if parts have been changed since and the visits do not
        show how old they were. Nothing is fitted then.

    See Also
    --------
    lifecycle_plan : Make today's plan.

    Examples
    --------
    >>> exports = be.simulate.exports(aircraft=3, read_every=14)
    >>> costs = be.Costs(600_000, 300_000, 2_400_000, ["Core"], lease_per_day=4500)
    >>> found = be.backtest_plan(exports, costs, today="2023-01-01", scenarios=400, progress=False)
    >>> found.spending.index.tolist()
    [2023, 2024, 2025, 'all']
    """
    costs, today = read_costs(costs), as_day(today, "today")
    tables = exports.tables if isinstance(exports, Exports) else exports
    arguments = {**tables, **options} if isinstance(tables, Mapping) else {"source": tables, **options}
    now = read_fleet(**arguments | {"parts": [], "parts_complete": None, "events": []})  # type: ignore[arg-type]
    if (end := now.today if until is None else as_day(until, "until")) > now.today or (end - today).days < SHORTEST:
        raise DataError(
            f"The records end on {now.today:%Y-%m-%d}. A backtest must end by then, and begin {SHORTEST} days or more "
            "before its end. Pass an earlier today= or until=."
        )
    then = read_fleet(**arguments, today=today, rewind=True)  # type: ignore[arg-type]
    visits = _followed(then, now)
    unpaid = visits["day"][
        visits["is_open"] & visits["cost"].isna() & (visits["day"] > today + pd.Timedelta(days=SHORTEST))
    ]
    end = min([end, *unpaid]) if until is None else end
    check_before_fitting(then, costs, {"until": end, "shop_slots": shop_slots, "scenarios": scenarios})
    forecast = fit_fleet(then, draws=draws, tune=tune, chains=chains, seed=seed, progress=progress)
    forecast = forecast.accept_misfit() if accept_misfit else forecast
    plan = lifecycle_plan(
        forecast, costs, until=end, shop_slots=shop_slots, scenarios=scenarios, seed=seed, progress=progress
    )
    visits = visits[visits["day"] < end]
    return PlanBacktest(plan, _dates(plan, visits, now), _spending(plan, visits), tuple(_assumed(then, now)))
