"""What to change at a visit that is under way, and the alternatives."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.common.display import Result, listing, rounded

TIE = 1e-10  # costs this close, relatively, differ only by rounding


class Alternative(NamedTuple):
    """Parts to change, what that costs now, and the cost from now to the horizon."""

    parts: tuple[str, ...]
    cost_now: float
    expected_cost: float


@dataclass(frozen=True, eq=False, repr=False)
class Workscope(Result):
    """What to change at one shop visit, from `workscope` or `ModulePlan.decide`.

    Attributes
    ----------
    replace : tuple of str
        The parts to change.
    expected_cost : float
        The expected cost of this visit and of all later ones until the horizon.
    alternatives : pandas.DataFrame
        A row for each choice, with the cheapest first. It has the ``parts`` that are changed, the ``cost_now`` of this
        visit, the ``expected_cost`` until the horizon, and the ``extra_cost`` over the best choice. `to_frame` returns
        this table.
    warnings : tuple of Note
        The warnings of the parts table, and of the schedule and lives behind it.
    unit : str or None
        The engine, for a visit in a schedule.
    schedule : FleetSchedule or None
        That schedule.
    """

    replace: tuple[str, ...]
    expected_cost: float
    alternatives: pd.DataFrame
    warnings: tuple[str, ...]
    unit: str | None = None
    schedule: Result | None = None

    title: ClassVar = "Workscope"

    def to_frame(self) -> pd.DataFrame:
        return self.alternatives.copy()

    def sentence(self) -> str:
        lead = f"At the visit of {self.unit}, change" if self.unit else "Change"
        cost = rounded(self.expected_cost, digits=4)
        text = (
            f"{lead} {listing(self.replace, 30) or 'nothing'}. This visit and the later ones are expected to cost "
            f"{cost}."
        )
        if len(self.alternatives) > 1:
            second = self.alternatives.iloc[1]
            extra = f"{rounded(second['extra_cost'])} more" if second["extra_cost"] else "the same"
            text += (
                f" The next best choice is to change {listing(second['parts'], 30) or 'nothing'}, which costs {extra}."
            )
        return text


def ranked(alternatives: Iterable[Alternative], warnings: tuple[str, ...]) -> Workscope:
    """Cheapest first. Alternatives that tie have the same extra cost, and the one with fewer parts leads."""
    frame = pd.DataFrame(alternatives)
    costs = np.sort(frame["expected_cost"])
    levels = costs[np.diff(costs, prepend=-np.inf) > TIE * max(abs(costs[0]), 1)]
    frame["extra_cost"] = levels[np.searchsorted(levels, frame["expected_cost"], "right") - 1] - levels[0]
    frame = frame.iloc[np.lexsort((frame["parts"].map(len), frame["extra_cost"]))].reset_index(drop=True)
    return Workscope(frame["parts"][0], float(frame["expected_cost"][0]), frame, warnings)
