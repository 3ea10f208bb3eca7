"""The price of a restoration, from the invoices in the log of shop visits."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.common.errors import DataError
from bayes_engine.common.pace import YEAR
from bayes_engine.decisions.lifecycle.costs import Costs

UNKNOWN_SCATTER = 0.2  # the log sd of a visit's cost that is assumed while no workscope has two invoices
MAX_MODULES = 10  # whose sets are all tried
CLOSE = 0.1  # of an invoice's cost of parts, within which the price of some modules explains it


class Estimate(NamedTuple):
    """A workscope's mean `price`, the log sd of one visit's cost about it, and the log `error` of that mean."""

    price: float
    scatter: float
    error: float = 0.0
    invoices: int = 0


class Module(NamedTuple):
    """The `price` of a module's parts, and what it costs to open beyond a restoration."""

    price: float
    access: float


def _access(bought: float, modules: Sequence[Module]) -> float:
    """What was paid to open the modules whose parts cost about as much as those that were `bought`."""
    if not bought > 0 or not 0 < len(modules) <= MAX_MODULES:
        return 0.0
    price, access = (np.array(list(itertools.product((0, 1), repeat=len(modules)))) @ np.array(modules)).T
    nearest = np.abs(price - bought).argmin()
    is_free = abs(price[nearest] - bought) > CLOSE * bought and bought < price[access == 0].max()
    return 0.0 if is_free else float(access[nearest])


def _with_parts(paid: pd.DataFrame, costs: Costs, buys_parts: bool) -> pd.DataFrame:
    """The invoices whose cost of parts is known. An empty cell is 0 in a column that never says 0."""
    is_unknown = paid["parts_cost"].isna()
    if costs.invoice_parts_share is not None:
        return paid.assign(parts_cost=paid["parts_cost"].fillna(costs.invoice_parts_share * paid["cost"]))
    if buys_parts and is_unknown.all():
        raise DataError(
            "The invoices do not say what went on life-limited parts, which the plan would then buy twice. Add a "
            'column "LLP cost" to the shop visits, or state invoice_parts_share in the costs, which may be 0.'
        )
    return paid[~is_unknown] if buys_parts and (paid["parts_cost"] == 0).any() else paid.fillna({"parts_cost": 0.0})


def net_invoices(
    visits: pd.DataFrame | None, costs: Costs, today: pd.Timestamp | None, modules: Sequence[Module]
) -> pd.DataFrame:
    """Each restoration's ``workscope``, and its ``net`` cost in today's money without what is charged separately."""
    paid = None if visits is None else visits[visits["restores"] & visits["cost"].notna() & ~visits["is_open"]]
    if paid is None or paid.empty:
        return pd.DataFrame({"workscope": [], "net": []})
    paid = _with_parts(paid, costs, bool(modules))
    years = ((today or paid["inducted"].max()) - paid["inducted"]).dt.days / YEAR
    access = [_access(bought, modules) for bought in paid["parts_cost"] * (1 + costs.escalation_of_parts) ** years]
    net = (paid["cost"] - paid["parts_cost"]) * (1 + costs.escalation) ** years - access
    return paid[["workscope"]].assign(net=net - costs.visit - costs.unscheduled * (paid["cause"] == "damage"))


def estimate(workscope: str, paid: pd.DataFrame, is_lone: bool) -> Estimate:
    """A workscope's price from the net invoices. If it `is_lone`, all of them are its own."""
    if (own := paid[(paid["workscope"] == workscope) | is_lone]).empty:
        raise DataError(
            f"The shop visits have no cost for the workscope {workscope!r}. State its price in restoration."
        )
    if not (price := float(own["net"].mean())) > 0:
        raise DataError(
            f"The recorded costs of {workscope!r} are below that of a visit alone. Check the currency, or state "
            "its price."
        )
    shares = paid["net"] / paid.groupby("workscope")["net"].transform("mean") - 1
    free = len(paid) - paid["workscope"].nunique()
    scatter = float(np.sqrt(np.log1p((shares**2).sum() / free))) if free else UNKNOWN_SCATTER
    return Estimate(price, scatter, scatter / math.sqrt(len(own)), len(own))
