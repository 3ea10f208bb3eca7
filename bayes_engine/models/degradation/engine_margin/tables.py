"""A fit as tables. States are on the signal's own scale, and margins are distances to the threshold."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayes_engine.data.readings import Readings
from bayes_engine.inference.estimates import Estimates
from bayes_engine.models.degradation.base import SignalModel, mixture_quantiles
from bayes_engine.models.degradation.engine_margin import layout as at
from bayes_engine.models.degradation.engine_margin.conditions import Conditions
from bayes_engine.models.degradation.engine_margin.paths import Path, thetas_of
from bayes_engine.models.degradation.engine_margin.run_starts import NEW, RunStarts
from bayes_engine.models.degradation.engine_margin.unit_series import UnitSeries
from bayes_engine.models.degradation.state_space import total_sd
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

KINDS = {at.WASH: "wash", at.CHANGE: "change of group", at.VISIT: "visit", at.STEP: "unrecorded step"}
QUANTILE_NAMES = ["5%", "median", "95%"]


def states(model: SignalModel, path: Path) -> pd.DataFrame:
    """The `level` is the signal without its transient and noise: `permanent` + `fouling` + `break_in`."""
    series, found = path.series, path.smooth()
    level, fouling_rate, break_in, transient, variance, residual = (
        part[:, series.reading_rows]
        for part in (found.level, found.fouling, found.break_in, found.transient, found.margin_variance, found.one_step)
    )
    fouled, carried = np.array([series.fouled(time) for time in series.time]).T
    fouling = -fouling_rate.mean(axis=0) * fouled - (path.weights @ path.theta[:, at.FOULING_LEFT]) * carried
    margin = level + break_in
    signal = {
        "reading": series.margin,
        "corrected": series.corrected(path.effects),
        "level": margin.mean(axis=0),
        "permanent": level.mean(axis=0) - fouling,
    }
    parts = {"fouling": fouling, "break_in": break_in.mean(axis=0), "transient": transient.mean(axis=0)}
    columns = {name: model.threshold + model.sign * values for name, values in signal.items()}
    columns |= {name: model.sign * values for name, values in parts.items()}
    columns["level_sd"] = total_sd(margin, variance)
    columns["residual"] = residual.mean(axis=0)
    columns["set_aside"] = np.isin(series.time, series.findings.aside)
    return pd.DataFrame(columns, pd.Index(series.time, name="time"))


def events(path: Path) -> pd.DataFrame:
    """Each event's `gain` in margin, with its 90% interval."""
    series, found = path.series, path.smooth()
    rows = np.flatnonzero(np.isin(series.rows[:, at.KIND], list(KINDS)))
    mean, sd = found.gain[:, rows], np.sqrt(np.maximum(found.gain_variance[:, rows], 0))
    band = mixture_quantiles(series.row_times[rows], mean, sd, np.full(len(mean), 1 / len(mean))).reset_index()
    kinds = [KINDS[int(kind)] for kind in series.rows[rows, at.KIND]]
    spread = total_sd(mean, sd**2)
    columns = {"unit": path.unit, "time": band["time"], "event": kinds, "gain": mean.mean(axis=0), "sd": spread}
    return pd.DataFrame(columns).assign(**band[["5%", "95%"]])


def outliers(model: SignalModel, path: Path) -> pd.DataFrame:
    """Each reading that was set aside, and how far it lay from the level once corrected."""
    own = states(model, path).query("set_aside").reset_index()
    columns = {
        "unit": path.unit,
        "time": own["time"],
        "value": own["reading"],
        "error": own["corrected"] - own["level"],
    }
    return pd.DataFrame(columns).assign(set_aside=True)


def engine_now(path: Path) -> dict[str, float]:
    """The margin at the last row, and the engine's own rates."""
    some = Path(path.unit, path.theta[weighted.thin(len(path.theta), 100)], np.zeros(1), path.series)
    level, loss, _, fouling, break_in = some.forecast_distribution().mean.mean(axis=0)
    return {"margin": level + break_in, "wear rate": loss - fouling, "fouling rate": fouling, "break-in left": break_in}


def effects(model: SignalModel, estimates: Estimates[Readings]) -> pd.DataFrame:
    """The change in the signal for one unit more of each setting."""
    conditions = Conditions(*estimates.learned["conditions"])
    draws: Array = model.sign * estimates["effects"] @ conditions.axes.T
    table = pd.DataFrame(
        np.quantile(draws, weighted.SUMMARY_QUANTILES, axis=0).T, list(estimates.data.settings), QUANTILE_NAMES
    )
    return table.assign(reference=conditions.reference)


def restored_margins(estimates: Estimates[Readings], fleet: Iterable[UnitSeries]) -> pd.DataFrame:
    """The mean margin at the start of a run, with its break-in, for each workscope and group."""
    starts, theta = RunStarts.of(estimates.learned), thetas_of(estimates)
    runs = Counter(start for own in fleet for start in own.seen_starts)
    has_new = any(workscope is None for workscope, _ in runs)
    rows = {}
    for group in starts.groups or [None]:
        first_run = theta[:, at.START] + theta[:, at.BREAK_IN] + theta[:, starts.places(None, group)[0]]
        for workscope in [None] * has_new + list(starts.workscopes):
            level, wear, _ = starts.places(workscope, group)
            margin = theta[:, at.START] + theta[:, at.BREAK_IN] + theta[:, level]
            rows[NEW if workscope is None else workscope, group] = {
                "runs": runs[workscope, group],
                **dict(zip(QUANTILE_NAMES, np.quantile(margin, weighted.SUMMARY_QUANTILES))),
                "share of new": np.median(margin / first_run) if has_new else np.nan,
                "wear rate": np.median(theta[:, at.WEAR] + theta[:, wear]),
            }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["workscope", "group"])
    return table if starts.groups else table.droplevel("group")
