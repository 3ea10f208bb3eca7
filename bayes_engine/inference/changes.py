"""What has moved between two fits or two decisions by more than Monte Carlo error."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from bayes_engine.common.display import Result, cell, counted, listing, rounded, sentences
from bayes_engine.common.errors import DataError
from bayes_engine.life import Life
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

FALSE_ALARM = 0.01  # the chance that anything is listed when only the seed differs
POINTS = {"5% point": 0.05, "median": 0.5, "95% point": 0.95}
OF_LIFE = {"10% point": 0.1, "median": 0.5}
Value: TypeAlias = float | str | pd.Timestamp


class Figure(NamedTuple):
    """A `value` and its Monte Carlo `error`: days for a date, and for a text 0, or infinity if it is unsteady."""

    value: Value
    error: float
    step: float = 0.0  # to which it is rounded


@dataclass(frozen=True, eq=False, repr=False)
class Changes(Result):
    """The result of ``changes_since`` on a fit or a decision.

    Attributes
    ----------
    compared : pandas.DataFrame
        A row for each figure, with its value ``before`` and ``now``, the ``change`` with its Monte Carlo error
        ``mcse``, and whether it has ``moved``. A change of date is in days.
    left_out : tuple of str
        The parameters that the two fits define differently, and that are therefore not compared.
    """

    compared: pd.DataFrame
    left_out: tuple[str, ...] = ()

    title: ClassVar = "Changes"

    def to_frame(self) -> pd.DataFrame:
        """List the figures that have moved, or that only one side has.

        Returns
        -------
        pandas.DataFrame
            Those rows of `compared`.
        """
        return self.compared[self.compared["moved"]].drop(columns="moved")

    def to_display(self) -> pd.DataFrame:
        def shown(value: Value, error: float) -> str:
            if isinstance(value, pd.Timestamp):
                return f"{value:%Y-%m-%d}"
            return rounded(value, error, 6) if isinstance(value, float) and error > 0 else cell(value)

        rows = {
            name: [*(shown(value, error) for value in values), rounded(error, digits=1)]
            for name, *values, error in self.to_frame().itertuples()
        }
        columns = ["before", "now", "change", "Monte Carlo error"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("figure")

    def sentence(self) -> str:
        moved, figures = len(self.to_frame()), counted(len(self.compared), "figure")
        return sentences(
            f"Of {figures}, {moved or 'none'} {'have' if moved > 1 else 'has'} moved by more than Monte Carlo error.",
            f"Not compared, as the two fits define them differently: {listing(self.left_out)}." * bool(self.left_out),
        )


def require_same_unit(now: str | None, before: str | None) -> None:
    """Refuse times in two units."""
    if now and before and now != before:
        raise DataError(f"One of these is in {before}, and another in {now}. Convert one of them.")


def as_number(value: Value) -> float:
    """A date as days, and a text as NaN."""
    if isinstance(value, pd.Timestamp):
        return value.timestamp() / 86400
    return np.nan if isinstance(value, str) else float(value)


def between(
    now: Mapping[str, Figure], before: Mapping[str, Figure], batches: int, left_out: Sequence[str] = ()
) -> Changes:
    """Compare figures whose errors were estimated from this many batches, with Bonferroni's correction."""
    names, absent = list(dict.fromkeys([*now, *before])), Figure(np.nan, 0.0)
    least = -special.stdtrit(2 * (batches - 1), FALSE_ALARM / 2 / max(len(names), 1))
    rows = {}
    for name in names:
        new, old = now.get(name, absent), before.get(name, absent)
        change, error = as_number(new.value) - as_number(old.value), float(np.hypot(new.error, old.error))
        if np.isfinite(change):
            moved = abs(change) > least * error + max(new.step, old.step) + 1e-9 * abs(as_number(old.value))
        else:
            moved, change, error = new.value != old.value and error < np.inf, np.nan, np.nan
        rows[name] = old.value, new.value, change, error, bool(moved)
    frame = pd.DataFrame.from_dict(rows, orient="index", columns=["before", "now", "change", "mcse", "moved"])
    return Changes(frame.astype({"moved": bool}).rename_axis("figure"), tuple(left_out))


def of_draws(draws: Mapping[str, Array]) -> dict[str, Figure]:
    """The median and the 90% interval of each series of draws."""
    found = {}
    for name, values in draws.items():
        for what, share in POINTS.items():
            point, low, high = np.quantile(values, [share, share - 0.03, share + 0.03])
            error = weighted.batch_error((values <= point).astype(float), np.full(len(values), 1 / len(values)))
            found[f"{name}, {what}"] = Figure(float(point), float(error * (high - low) / 0.06))
    return found


@np.errstate(all="ignore")
def of_life(life: Life) -> dict[str, Figure]:
    """Two quantiles of each unit's predictive life. Each error is that of the risk by then, over the density."""
    found: dict[str, Figure] = {}
    for unit, one in life.items():
        name = "remaining " * (life.origin == "now") + "life" + f" of {unit}" * bool(unit)
        shares = np.add.outer([0, -0.01, 0.01], list(OF_LIFE.values()))
        points, low, high = one.predictive.ppf(shares.ravel()).values.reshape(shares.shape)
        errors = weighted.batch_error(one.risks(np.minimum(points, 1e300)), one.weights) * (high - low) / 0.02
        errors = np.where(low == high, 0.0, np.nan_to_num(errors, nan=np.inf, posinf=np.inf))
        found |= {
            f"{name}, {what}": Figure(float(at), float(error)) for what, at, error in zip(OF_LIFE, points, errors)
        }
    return found
