"""Each engine's parts on an earlier day, worked out from a later sheet and from the shop visits.

A part that is older than the flying since that day was there then. Any other has replaced one, which dates from the
last earlier visit that changed its module, or else from new. A visit's cost of parts shows which modules it changed.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayes_engine.common.display import listing
from bayes_engine.data.exports.counters import FEW_CYCLES
from bayes_engine.data.exports.history import History
from bayes_engine.data.exports.movements import GONE
from bayes_engine.data.exports.problems import ERROR, Problems, date_text
from bayes_engine.data.exports.records import Work
from bayes_engine.numerics.arrays import Array, Flags

USED = 0.5  # of its life, which a part has flown before it is changed, unless the costs say otherwise
PAID = 0.5  # of a module's present price, which a visit must have spent on parts to have changed it


def owned_then(later: History, today: float) -> set[str]:
    """The engines that were in the fleet or were its spares. One that came with an aircraft or on lease was not."""
    delivered: dict[str, float] = {}
    for stint in (one for engine in later.engines.values() for one in engine.stints):
        delivered[stint.aircraft] = min(delivered.get(stint.aircraft, math.inf), stint.start)
    return {
        name
        for name, own in later.engines.items()
        if not own.stints
        or own.stints[0].start < today + 1
        or (own.status != GONE and own.stints[0].start > delivered[own.stints[0].aircraft])
    }


def _fitted_at(stack: pd.DataFrame, known: Array, is_gone: Flags, before: Sequence[Work], until: float) -> Array | None:
    """The engine's cycles at which each part that `is_gone` had been fitted; None if the visits do not show that.

    The others were fitted at the `known` cycles. The parts that are gone lasted at least `until` those cycles.
    """
    fitted, limit, price = np.zeros(len(stack)), stack["limit"].to_numpy(), stack["cost"].to_numpy()
    for work, reach in zip(before, [*(one.cycles for one in before[1:]), until]):
        spent = work.visit.parts_cost - 0.8 * price[~is_gone & (known == work.cycles)].sum()
        modules = [is_gone & (stack["module"] == name).to_numpy() for name in stack["module"][is_gone].unique()]
        for own in sorted(modules, key=lambda own: (fitted + limit)[own].min()):
            is_forced = (fitted + limit)[own].min() < reach - FEW_CYCLES
            is_plausible = until - work.cycles > USED * limit[own].min()
            if math.isnan(spent) and not is_forced and is_plausible and work.visit.restores:
                return None
            if is_forced or spent >= PAID * price[own].sum():
                fitted[own], spent = work.cycles, spent - 0.8 * price[own].sum()
    return fitted if (fitted + limit >= until - FEW_CYCLES)[is_gone].all() else None


def _of_engine(later: History, name: str, stack: pd.DataFrame, work: Sequence[Work], today: float) -> Array | None:
    counter, is_listed = later.counters[name], later.engines[name].status != GONE
    then, now = float(counter.at(today)), float(counter.cycles[-1])
    before = [one for one in work if not one.visit.end > today]
    times = np.array([0.0, *(one.cycles for one in work)])
    nearest = np.abs((now - stack["age"].to_numpy())[:, None] - times).argmin(axis=1)
    is_gone = (nearest > len(before)) | (not is_listed)
    age = (stack["age"].to_numpy() - (now - then)).clip(0)
    if not is_gone.any():
        return age
    until = times[nearest[is_gone]].min() if is_listed else then
    fitted = _fitted_at(stack, times[nearest], is_gone, before, until) if counter.anchored[0] else None
    return None if fitted is None else np.where(is_gone, then - fitted, age)


def rewound(
    history: History,
    later: History,
    stacks: Mapping[str, pd.DataFrame],
    work: Mapping[str, Sequence[Work]],
    problems: Problems,
) -> dict[str, pd.DataFrame]:
    """The parts of each engine in `history`, from the `stacks` and the `work` of a `later` one.

    An engine that has left since is taken to have had the parts of its type.
    """
    found, unknown = {}, []
    like = {later.engines[name].type: stack for name, stack in stacks.items()}
    for name in (name for name, own in history.engines.items() if own.status != GONE and stacks):
        stack = stacks.get(name, like.get(later.engines[name].type))
        if stack is None or (age := _of_engine(later, name, stack, work[name], history.today)) is None:
            unknown.append(name)
        else:
            found[name] = stack.assign(age=np.minimum(age.round(), stack["limit"])).drop(
                columns=["number", "serial"], errors="ignore"
            )
    if unknown:
        text = (
            f"The parts that {listing(unknown)} had on {date_text(history.today)} have since been changed, and the "
            "shop visits do not show when they were fitted. Add the cost of parts to the visits, or pass a sheet of "
            "that time as parts=."
        )
        problems.add(ERROR, "parts", "parts", (), text)
    return found
