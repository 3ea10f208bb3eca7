"""The Kaplan-Meier, Turnbull, Aalen-Johansen and Nelson estimates."""

from __future__ import annotations

from collections.abc import Iterable
from typing import cast

import numpy as np
import pandas as pd
from scipy import special

from bayes_engine.common.display import counted, listing, rounded
from bayes_engine.common.errors import MAX_GROUPS, DataError, probability, within_limit
from bayes_engine.common.notes import Kind, Note
from bayes_engine.data import status
from bayes_engine.data.lives import Lives
from bayes_engine.data.read_lives import read_lives
from bayes_engine.data.read_recurrences import read_recurrences
from bayes_engine.data.recurrences import Recurrences
from bayes_engine.data.table import Table, TableLike
from bayes_engine.models.nonparametric.result import INCIDENCE, MEAN_COUNT, SURVIVAL, StepEstimate
from bayes_engine.numerics import nonparametric, weighted
from bayes_engine.numerics.arrays import Array, Flags

MAX_VALUES = 20_000_000  # units times ages, up to which each age has a variance of its own
UNKNOWN = "unknown"


def rows_by(lives: Lives, by: str | None) -> dict[str, Flags]:
    """The rows that have each value of a column; or all of them, under the name ""."""
    if by is None:
        return {"": np.ones(len(lives), bool)}
    table, column = Table(lives.source.name, lives.others), str(lives.column(by).name)
    table.refuse(table.empty(column), column, "stands where a group is needed. Fill it in.")
    labels = table.text(column)
    within_limit(f"values of {column}", len(set(labels)), MAX_GROUPS, "Cut the column into a few classes.")
    return {
        name: labels == name
        for name in dict.fromkeys(labels[np.argsort(lives.others[column].to_numpy(), kind="stable")])
    }


def _has_intervals(lives: Lives) -> bool:
    return bool((lives.failed & (lives.upper > lives.lower)).any())


def _counts(lives: Lives) -> pd.DataFrame:
    """At each age of a failure, and at the last age."""
    ages = np.union1d(lives.upper[lives.failed], [lives.last.max()])
    events = np.bincount(np.searchsorted(ages, lives.upper[lives.failed]), lives.count[lives.failed], len(ages))
    entry = np.where(lives.entry > 0, lives.entry, -1.0)  # a unit that fails at once was at risk
    risk = nonparametric.at_risk(
        ages, np.where(lives.failed, np.minimum(entry, np.nextafter(lives.last, -1)), entry), lives.last, lives.count
    )
    return pd.DataFrame({"at_risk": risk.round().astype(int), "events": events.astype(int)}, pd.Index(ages, name="age"))


@np.errstate(all="ignore")
def _limits(share: Array, variance: Array, level: float) -> dict[str, Array]:
    """For a probability, symmetric on the scale of log(-log)."""
    width = special.ndtri(0.5 + level / 2) * np.sqrt(np.maximum(variance, 0)) / (share * -np.log(share))
    factor = np.exp(np.where((share > 0) & (share < 1), width, 0.0))
    return {"estimate": share, "lower": share**factor, "upper": share ** (1 / factor)}


def _survival(lives: Lives, level: float) -> pd.DataFrame:
    if _has_intervals(lives):
        rows = lives.lower, lives.upper, lives.entry, lives.count
        ages, share = nonparametric.turnbull(*rows)
        limits = _limits(
            np.where(share < 1 - 1e-6, 1 - share, 0.0), nonparametric.turnbull_variance(ages, share, *rows), level
        )
        table = pd.DataFrame(limits, pd.Index(ages, name="age"))
        return table.reindex(table.index.union([lives.last.max()]).rename("age")).ffill().fillna(1.0)
    table = _counts(lives)
    risk, events = np.maximum(table["at_risk"].to_numpy(float), 1), table["events"].to_numpy(float)
    survival = np.cumprod(1 - events / risk)
    return table.assign(
        **_limits(survival, survival**2 * np.cumsum(events / (risk * np.maximum(risk - events, 1))), level)
    )


def _of_entry(groups: Iterable[Lives], curves: Iterable[pd.DataFrame]) -> list[Note]:
    """What delayed entry does to an estimate of survival."""
    texts = []
    for lives, curve in zip(groups, curves):
        if (first := lives.entry.min()) > 0:
            texts.append(
                f"No unit was observed before the age of {rounded(first)}, so the estimate is for units that "
                "reached it."
            )
        if len(spent := curve.index[curve["estimate"] == 0]) and lives.entry.max() >= spent[0]:
            texts.append(
                f"Every unit at risk at the age of {rounded(spent[0])} failed, so the estimate is 0 from there on, "
                "although others entered later. Start the records at a later age, or fit a model."
            )
    return [Note(text, Kind.EVIDENCE) for text in dict.fromkeys(texts)]


def kaplan_meier(lives: Lives | TableLike, by: str | None = None, *, level: float = 0.9) -> StepEstimate:
    r"""Estimate the survival function without a model.

    With :math:`d_j` failures among the :math:`n_j` units at risk at the age :math:`t_j`, the Kaplan-Meier estimate is

    .. math:: \hat S(t) = \prod_{t_j \le t} (1 - d_j / n_j).

    A left-truncated unit is at risk only after its entry. If some failures are interval-censored, Turnbull's estimate
    is used, and each of its steps is put at the end of the interval in which it lies.

    Parameters
    ----------
    lives : Lives, DataFrame or path
        The life data.
    by : str, optional
        A column, each of whose values gets a curve of its own.
    level : float, default 0.9
        The confidence level of the pointwise limits.

    Returns
    -------
    StepEstimate
        The curves. Their limits are symmetric in log(-log S), with Greenwood's variance or, for Turnbull's estimate,
        that from the observed information, which is only approximate if few units share their inspections.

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
    groups = {name: lives.take(rows) for name, rows in rows_by(lives, by).items()}
    curves = {name: _survival(own, level) for name, own in groups.items()}
    notes = *lives.source.warnings([by] if by else ()), *_of_entry(groups.values(), curves.values())
    return StepEstimate(
        curves, SURVIVAL, "Turnbull" if _has_intervals(lives) else "Kaplan-Meier", level, lives.time_unit, notes
    )


def _incidence(lives: Lives, is_own: Flags, level: float) -> pd.DataFrame:
    """The variance is that of the delta method (Marubini and Valsecchi, 1995)."""
    table = _counts(lives)
    risk, events = np.maximum(table["at_risk"].to_numpy(float), 1), table["events"].to_numpy(float)
    own = np.bincount(table.index.searchsorted(lives.upper[is_own]), lives.count[is_own], len(table))
    before = np.append(1, np.cumprod(1 - events / risk)[:-1])
    share = np.cumsum(before * own / risk)
    greenwood, shared = events / (risk * np.maximum(risk - events, 1)), before * own / risk**2
    variance = (
        share**2 * greenwood.cumsum() - 2 * share * (greenwood * share).cumsum() + (greenwood * share**2).cumsum()
    )
    variance += (before * shared * (risk - own) / risk).cumsum() - 2 * (
        share * shared.cumsum() - (share * shared).cumsum()
    )
    return table.assign(events=own.astype(int), **_limits(np.minimum(share, 1), variance, level))


def cumulative_incidence(
    lives: Lives | TableLike, mode: str | None = None, *, by: str | None = None, level: float = 0.9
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

    Returns
    -------
    StepEstimate
        A curve for each mode. Failures that name none count as the mode "unknown".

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
    lives, level = read_lives(lives, covariates=[by] if by else (), mode=mode), probability("level", level)
    if (column := str(lives.column(mode).name) if mode else status.mode_column(lives.others.columns)) is None:
        raise DataError(f"{lives.source.name} has no single column of failure modes. Pass mode=.")
    if _has_intervals(lives) or not lives.failures:
        raise DataError(
            "The cumulative incidence needs some failures, all at exact ages. For intervals, fit CompetingModes."
        )
    table = Table(lives.source.name, lives.others)
    modes, curves, notes = (
        np.where(table.empty(column), UNKNOWN, table.text(column)),
        {},
        list(lives.source.warnings([*used, column])),
    )
    spellings = pd.Series(sorted(set(modes[lives.failed])))
    if len(twins := spellings[spellings.str.casefold().duplicated(keep=False)]):
        notes.append(Note(f"The modes {listing(twins)} differ only in case, and are kept apart.", Kind.RECORDS))
    within_limit("failure modes", len(set(modes)), MAX_GROUPS, "Is that column an identifier?")
    for group, rows in rows_by(lives, by).items():
        own = lives.take(rows)
        for name in sorted(set(modes[lives.failed])):
            curves[f"{name}, {group}" if group else str(name)] = _incidence(
                own, own.failed & (modes[rows] == name), level
            )
        notes += _of_entry([own], [_survival(own, level)])
    if unnamed := int(lives.count @ (lives.failed & table.empty(column))):
        notes.append(
            Note(
                f"There is no mode for {counted(unnamed, 'failure')}, so the other modes' curves are too low.",
                Kind.RECORDS,
            )
        )
    return StepEstimate(curves, INCIDENCE, "Aalen-Johansen", level, lives.time_unit, tuple(dict.fromkeys(notes)))


def _mean_count(log: Recurrences, level: float) -> pd.DataFrame:
    """Lawless and Nadeau's variance is the sum over the units of their squared, weighted residuals."""
    start, end = (log.by_unit[name].to_numpy() for name in ("start", "end"))
    ages = np.union1d(log.upper[log.failed], [end.max()])
    start = np.nextafter(start, -1)
    place, risk = (
        np.searchsorted(ages, log.upper[log.failed]),
        nonparametric.at_risk(ages, start, end, np.ones(len(end))),
    )
    events = np.bincount(place, minlength=len(ages))
    mean, expected = np.cumsum(events / risk), np.append(0, np.cumsum(events / risk**2))
    variance = expected[1:]
    if len(end) > 1:
        chosen = np.union1d(weighted.thin(len(ages), max(MAX_VALUES // len(end), 2)), [len(ages) - 1])
        seen = np.zeros((len(end), len(chosen)))
        np.add.at(seen, (log.unit_of_row[log.failed], np.searchsorted(chosen, place)), 1 / risk[place])
        first, last = (np.searchsorted(ages, own, "right")[:, None] for own in (start, end))
        residuals = seen.cumsum(axis=1) - expected[np.clip(chosen + 1, first, last)] + expected[first]
        variance = np.interp(np.arange(len(ages)), chosen, (residuals**2).sum(axis=0))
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

    A curve that bends upward shows a rising rate of failures.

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
    log, level = read_recurrences(log), probability("level", level)
    curves = {name: _mean_count(cast(Recurrences, log.take(rows)), level) for name, rows in rows_by(log, by).items()}
    notes = list(log.source.warnings())
    ends = log.by_unit["end"]
    if 2 * (log.failed & (log.upper == ends[log.names].to_numpy())).sum() > len(ends) > 1:
        notes.append(Note("Most records end at a failure, which biases the estimate upward.", Kind.EVIDENCE))
    if (first := log.entry.min()) > 0:
        notes.append(
            Note(f"No unit was observed before the age of {rounded(first)}, so the count starts there.", Kind.EVIDENCE)
        )
    return StepEstimate(curves, MEAN_COUNT, "Nelson", level, log.time_unit, tuple(notes))
