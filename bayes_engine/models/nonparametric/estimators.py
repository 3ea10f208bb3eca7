"""The Kaplan-Meier, Turnbull, Aalen-Johansen and Nelson estimates."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar, cast

import numpy as np
import pandas as pd
from scipy import special

from bayes_engine.common.display import counted, exact, listing
from bayes_engine.common.errors import MAX_GROUPS, DataError, number, probability, within_limit
from bayes_engine.data.lives import Lives, table_of
from bayes_engine.data.read_lives import read_lives
from bayes_engine.data.read_recurrences import read_recurrences
from bayes_engine.data.recurrences import Recurrences
from bayes_engine.data.table import TableLike, label_key
from bayes_engine.data.vocabulary import status
from bayes_engine.models.nonparametric.result import INCIDENCE, MEAN_COUNT, SURVIVAL, StepEstimate
from bayes_engine.numerics import nonparametric
from bayes_engine.numerics.arrays import Array, Flags, Texts

SURVIVORS = "the estimate is for the units that outlive"
AnyLives = TypeVar("AnyLives", bound=Lives)


def rows_by(lives: Lives, by: str | None) -> dict[str, Flags]:
    """The rows that have each value of a column; or all of them, under the name ""."""
    if by is None:
        return {"": np.ones(len(lives), bool)}
    table, column = table_of(lives), str(lives.column(by).name)
    table.refuse(table.no_label(column), column, "stands where a group is needed. Fill it in.")
    labels = table.text(column)
    within_limit(f"values of {column}", len(set(labels)), MAX_GROUPS, "Cut the column into a few classes.")
    return {
        name: labels == name
        for name in dict.fromkeys(labels[np.argsort(lives.others[column].to_numpy(), kind="stable")])
    }


def _has_intervals(lives: Lives) -> bool:
    return bool((lives.failed & (lives.upper > lives.lower)).any())


def _tied(lives: AnyLives) -> AnyLives:
    """Ages that were found by subtraction often differ in their last digits, where they should be equal."""
    lower, upper, entry = nonparametric.tied(lives.lower, lives.upper, lives.entry)
    return replace(lives, lower=lower, upper=upper, entry=entry)


def _first_entry(lives: Lives) -> Array:
    """For each row, the age at which its unit came under observation."""
    if lives.unit is None:
        return lives.entry
    return pd.Series(lives.entry).groupby(lives.unit_of_row).transform("min").to_numpy()


def _observed_after(lives: Lives) -> Array:
    """A unit's later rows take over from its earlier ones, and so are never at risk at the age at which they start."""
    first = _first_entry(lives)
    return np.where(lives.entry == first, nonparametric.observed_after(first, lives.upper == first), lives.entry)


def _since(start: float | None) -> float:
    """The age up to which failures are passed over."""
    return float(nonparametric.last_tied(np.array(start))) if start else -np.inf


def _require_survivors(lives: Lives, exhausted: Array, start: float | None) -> None:
    """Refuse an estimate that falls to 0, at one of the `exhausted` ages, before some units have even entered."""
    if lives.last.max() <= _since(start):
        raise DataError(f"start={exact(start or 0)} leaves a curve no records: they end at {exact(lives.last.max())}.")
    early = exhausted[(exhausted > _since(start)) & (exhausted <= _observed_after(lives).max())]
    if len(early) and start != 0:
        raise DataError(
            f"{lives.source.name}: every unit at risk at the age of {exact(early[0])} failed, so the estimate would "
            f"be 0 from there on, although other units were seen alive later. Pass start={early[-1]:.10g} or more, for "
            "the units that outlive that age, or fit a model."
        )


def _counts(lives: Lives, start: float | None) -> pd.DataFrame:
    """At each age of a failure after the start, and at the last age."""
    ages = np.union1d(lives.upper[lives.failed], [lives.last.max()])
    events = np.bincount(np.searchsorted(ages, lives.upper[lives.failed]), lives.count[lives.failed], len(ages))
    risk = nonparametric.at_risk(ages, _observed_after(lives), lives.last, lives.count)
    _require_survivors(lives, ages[(events >= risk) & (events > 0)], start)
    table = pd.DataFrame({"at_risk": risk.astype(int), "events": events.astype(int)}, pd.Index(ages, name="age"))
    return table[ages > _since(start)]


@np.errstate(all="ignore")
def _limits(share: Array, variance: Array, level: float) -> dict[str, Array]:
    """For a probability, symmetric on the scale of log(-log)."""
    width = special.ndtri(0.5 + level / 2) * np.sqrt(np.maximum(variance, 0)) / (share * -np.log(share))
    factor = np.exp(np.where((share > 0) & (share < 1), width, 0.0))
    return {"estimate": share, "lower": share**factor, "upper": share ** (1 / factor)}


def _survival(lives: Lives, start: float | None, level: float) -> pd.DataFrame:
    if _has_intervals(lives):
        found = nonparametric.Turnbull.of(lives.lower, lives.upper, _observed_after(lives), lives.count)
        _require_survivors(lives, found.ages[np.isinf(found.hazard)], start)
        later = found.ages > _since(start)
        survival = np.exp(-found.hazard[later].cumsum())
        limits = _limits(survival, survival**2 * found.variance(_since(start)), level)
        table = pd.DataFrame(limits, pd.Index(found.ages[later], name="age"))[np.diff(survival, prepend=1) < 0]
        return table.reindex(table.index.union([lives.last.max()]).rename("age")).ffill().fillna(1.0)
    table = _counts(lives, start)
    risk, events = np.maximum(table["at_risk"].to_numpy(float), 1), table["events"].to_numpy(float)
    survival = nonparametric.product_limit(events, risk)
    return table.assign(
        **_limits(survival, survival**2 * np.cumsum(events / (risk * np.maximum(risk - events, 1))), level)
    )


def _of_entry(groups: dict[str, Lives], start: float | None, meaning: str) -> list[str]:
    """What an estimate assumes where units enter late. `meaning` says what it is, when it begins at a later age."""
    texts = []
    for name, lives in groups.items():
        order, of = np.argsort(lives.entry), f" of {name}" * bool(name)
        entry, reached = lives.entry[order], np.maximum.accumulate(lives.last[order])
        if entry[0] > (start or 0):
            texts.append(f"No unit{of} was observed before the age of {exact(entry[0])}, so {meaning} that age.")
        elif start:
            texts.append(f"The start is at the age of {exact(start)}, so {meaning} that age.")
        if len(gaps := np.flatnonzero((entry[1:] > reached[:-1]) & (entry[1:] > _since(start)))):
            spans = listing((f"{exact(reached[gap])} to {exact(entry[gap + 1])}" for gap in gaps), 3)
            texts.append(f"No unit{of} was observed at ages from {spans}, and the estimate has no failures there.")
        if ((lives.upper == _first_entry(lives)) & (lives.entry > 0)).any():
            texts.append("Where a unit fails at its age of entry, all that enter at that age are taken to be at risk.")
    return list(dict.fromkeys(texts))


def kaplan_meier(
    lives: Lives | TableLike, by: str | None = None, *, level: float = 0.9, start: float | None = None
) -> StepEstimate:
    r"""Estimate the survival function without a model.

    With :math:`d_j` failures among the :math:`n_j` units at risk at the age :math:`t_j`, the Kaplan-Meier estimate is

    .. math:: \hat S(t) = \prod_{t_j \le t} (1 - d_j / n_j).

    A left-truncated unit is at risk only after its entry. If some failures are interval-censored, Turnbull's estimate
    is used, and each of its steps is put at the end of the interval in which it lies. Ages that differ only by
    floating-point rounding are tied.

    Parameters
    ----------
    lives : Lives, DataFrame or path
        The life data.
    by : str, optional
        A column, each of whose values gets a curve of its own.
    level : float, default 0.9
        The confidence level of the pointwise limits.
    start : float, optional
        An age. The estimate is then for the units that outlive it. This steadies it where few units enter early.
        With 0, it is for all units, even if it falls to 0 before others enter.

    Returns
    -------
    StepEstimate
        The curves. Their limits are symmetric in log(-log S), with Greenwood's variance or, for Turnbull's estimate,
        that from the observed information, which is only approximate if few units share their inspections.
        Where that estimate has hundreds of steps, the variance is computed at some and interpolated between them.

    Raises
    ------
    DataError
        If every unit at risk at some age fails before others enter. The message gives the `start` to pass.

    See Also
    --------
    cumulative_incidence : Divide the failures among their modes.
    plot : With ``kind="survival"``, draw a fit over this estimate.

    Examples
    --------
    >>> estimate = be.kaplan_meier({"hours": [100, 200, 300, 400], "status": ["F", "S", "F", "S"]})
    >>> estimate.at([150, 350]).tolist()
    [0.75, 0.375]
    """
    lives, level = read_lives(lives, covariates=[by] if by else ()), probability("level", level)
    lives = _tied(lives.take(np.argsort(lives.last)))  # searches are much quicker for rising ages
    start = None if start is None else number("start", start, least=0)
    groups = {name: lives.take(rows) for name, rows in rows_by(lives, by).items()}
    return StepEstimate(
        {name: _survival(own, start, level) for name, own in groups.items()},
        SURVIVAL,
        "Turnbull" if _has_intervals(lives) else "Kaplan-Meier",
        level,
        lives.time_unit,
        lives.source.warnings([by] if by else ()),
        (*_of_entry(groups, start, SURVIVORS), *lives.source.assumptions),
    )


def _incidence(table: pd.DataFrame, failures: Lives, level: float) -> pd.DataFrame:
    """For one mode's failures. The variance is that of the delta method (Marubini and Valsecchi, 1995)."""
    risk, events = np.maximum(table["at_risk"].to_numpy(float), 1), table["events"].to_numpy(float)
    own = np.bincount(table.index.searchsorted(failures.upper), failures.count, len(table))
    before = np.append(1, nonparametric.product_limit(events, risk)[:-1])
    share = np.cumsum(before * own / risk)
    greenwood, shared = events / (risk * np.maximum(risk - events, 1)), before * own / risk**2
    variance = (
        share**2 * greenwood.cumsum() - 2 * share * (greenwood * share).cumsum() + (greenwood * share**2).cumsum()
    )
    variance += (before * shared * (risk - own) / risk).cumsum() - 2 * (
        share * shared.cumsum() - (share * shared).cumsum()
    )
    return table.assign(events=own.astype(int), **_limits(np.minimum(share, 1), variance, level))


def _modes(lives: Lives, column: str, unnamed: str | None) -> tuple[Texts, list[str]]:
    """Each row's mode, and what that assumes."""
    table = table_of(lives)
    is_unnamed = lives.failed & table.empty(column)
    if unnamed is None:
        table.refuse(
            is_unnamed,
            column,
            "stands where a failure's mode is needed, and without it the curve of that mode would be too low. Pass "
            'unnamed="unknown" to count such failures as a mode of their own, or fit CompetingModes, which shares them '
            "out.",
        )
    written = pd.Series(np.where(is_unnamed, str(unnamed), table.text(column)))
    commonest = {label_key(name): name for name in reversed(written[lives.failed].value_counts().index)}
    within_limit("failure modes", len(commonest), MAX_GROUPS, "Is that column an identifier?")
    spellings = {name: commonest[label_key(name)] for name in written[lives.failed].unique()}
    texts = [f"The mode “{name}” is taken to be “{own}”." for name, own in spellings.items() if name != own]
    if count := int(lives.count @ is_unnamed):
        texts.append(f"The mode is taken to be “{unnamed}” for {counted(count, 'failure')} with none recorded.")
    return written.map(spellings).to_numpy(object), texts


def cumulative_incidence(
    lives: Lives | TableLike,
    mode: str | None = None,
    *,
    by: str | None = None,
    level: float = 0.9,
    start: float | None = None,
    unnamed: str | None = None,
) -> StepEstimate:
    r"""Estimate the probability of having failed by each mode, when the modes compete.

    With the Kaplan-Meier estimate :math:`\hat S` of all failures, and :math:`d_{kj}` failures by the mode :math:`k`
    among the :math:`n_j` units at risk at the age :math:`t_j`, the Aalen-Johansen estimate is

    .. math:: \hat F_k(t) = \sum_{t_j \le t} \hat S(t_{j-1}) \, d_{kj} / n_j.

    The modes' curves add up to :math:`1 - \hat S`, and they need not be independent.

    Parameters
    ----------
    lives : Lives, DataFrame or path
        Exact and right-censored lives, which may be left-truncated.
    mode : str, optional
        The column of failure modes, if its name is not a usual one.
    by : str, optional
        A column, each of whose values gets curves of its own.
    level : float, default 0.9
        The confidence level of the pointwise limits.
    start : float, optional
        An age. The estimate is then for the units that outlive it. See `kaplan_meier`.
    unnamed : str, optional
        The mode under which to count the failures that name none, such as "unknown". By default they are refused.

    Returns
    -------
    StepEstimate
        A curve for each mode. Names that differ only in case or spacing are one mode.

    See Also
    --------
    CompetingModes : A model of the same records, which also takes interval-censored ones.

    Examples
    --------
    >>> table = {"hours": [100, 200, 300, 400], "status": list("FFFS"), "mode": ["seal", "blade", "seal", ""]}
    >>> be.cumulative_incidence(table).at(350).to_dict()
    {'blade': 0.25, 'seal': 0.5}
    """
    used = [name for name in (mode, by) if name]
    lives, level = _tied(read_lives(lives, covariates=[by] if by else (), mode=mode)), probability("level", level)
    start = None if start is None else number("start", start, least=0)
    if (column := str(lives.column(mode).name) if mode else status.mode_column(lives.others.columns)) is None:
        raise DataError(f"{lives.source.name} has no single column of failure modes. Pass mode=.")
    if _has_intervals(lives) or not lives.failures:
        raise DataError(
            "The cumulative incidence needs some failures, all at exact ages. For intervals, fit CompetingModes."
        )
    modes, assumed = _modes(lives, column, unnamed)
    curves, groups = {}, {}
    for group, rows in rows_by(lives, by).items():
        groups[group] = lives.take(rows)
        counts = _counts(groups[group], start)
        for name in sorted(set(modes[lives.failed])):
            failures = lives.take(rows & lives.failed & (modes == name) & (lives.upper > _since(start)))
            curves[f"{name}, {group}" if group else str(name)] = _incidence(counts, failures, level)
    assumed += _of_entry(groups, start, SURVIVORS)
    notes = lives.source.warnings([*used, column])
    return StepEstimate(
        curves, INCIDENCE, "Aalen-Johansen", level, lives.time_unit, notes, (*assumed, *lives.source.assumptions)
    )


def _mean_count(log: Recurrences, level: float) -> pd.DataFrame:
    """Lawless and Nadeau's variance is the sum over the units of their squared, weighted residuals."""
    start, end = (log.by_unit[name].to_numpy() for name in ("start", "end"))
    ages = np.union1d(log.upper[log.failed], [end.max()])
    start = nonparametric.observed_after(start, np.isin(start, log.upper[log.upper == _first_entry(log)]))
    place, risk = (
        np.searchsorted(ages, log.upper[log.failed]),
        nonparametric.at_risk(ages, start, end, np.ones(len(end))),
    )
    events = np.bincount(place, minlength=len(ages))
    mean, expected = np.cumsum(events / risk), np.append(0, np.cumsum(events / risk**2))
    first, last = (np.searchsorted(ages, own, "right") for own in (start, end))
    variance = expected[1:]
    if len(end) > 1:
        variance = nonparametric.squared_residuals(log.unit_of_row[log.failed], place, first, last, risk, expected)
    factor = np.exp(special.ndtri(0.5 + level / 2) * np.sqrt(variance) / np.where(mean > 0, mean, 1))
    columns = {
        "at_risk": risk.round().astype(int),
        "events": events,
        "estimate": mean,
        "lower": mean / factor,
        "upper": mean * factor,
    }
    return pd.DataFrame(columns, pd.Index(ages, name="age"))


def mean_cumulative_function(
    log: Recurrences | TableLike, by: str | None = None, *, level: float = 0.9
) -> StepEstimate:
    r"""Estimate the mean number of failures of a repairable unit by each age, without a model.

    With :math:`d_j` failures among the :math:`n_j` units under observation at the age :math:`t_j`, Nelson's estimate is

    .. math:: \hat M(t) = \sum_{t_j \le t} d_j / n_j.

    A unit is under observation after its entry, up to and including its end. A curve that bends upward shows a rising
    rate of failures.

    Parameters
    ----------
    log : Recurrences, DataFrame or path
        The log of repairs.
    by : str, optional
        A column that is constant within each unit. Each of its values gets a curve of its own.
    level : float, default 0.9
        The confidence level of the pointwise limits.

    Returns
    -------
    StepEstimate
        The curves. Their limits are symmetric in log M, with the variance of Lawless and Nadeau (1995), which allows
        the units to differ and is too small if there are few. A lone unit has the Poisson variance.

    See Also
    --------
    NHPP : A model of the same records.

    Examples
    --------
    >>> log = {"unit": ["A", "A", "A", "B"], "hours": [120, 480, 500, 450], "event": ["repair", "repair", "end", "end"]}
    >>> be.mean_cumulative_function(log).at([200, 500]).tolist()
    [0.5, 1.5]
    """
    log, level = _tied(read_recurrences(log)), probability("level", level)
    groups = {name: log.take(rows) for name, rows in rows_by(log, by).items()}
    curves = {name: _mean_count(cast(Recurrences, own), level) for name, own in groups.items()}
    assumed, ends = _of_entry(groups, None, "the count starts at"), log.by_unit["end"]
    if 2 * len(set(log.names[log.upper == ends[log.names].to_numpy()])) > len(ends) > 1:
        assumed.append("Most records end at a failure, and their observation is taken to have stopped there.")
    return StepEstimate(
        curves, MEAN_COUNT, "Nelson", level, log.time_unit, log.source.warnings(), (*assumed, *log.source.assumptions)
    )
