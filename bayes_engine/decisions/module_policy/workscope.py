"""What to change at a visit that is under way, and the alternatives."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.display import Result, figure, listing

TIE = 1e-10  # costs this close, relatively, differ only by rounding


class Alternative(NamedTuple):
    """Parts to change, what that costs now, and the cost from now to the horizon."""

    parts: tuple[str, ...]
    cost_now: float
    expected_cost: float


@dataclass(frozen=True, eq=False, repr=False)
class Workscope(Result):
    """What to `replace` now, the `expected_cost` from now to the horizon, and each of the `alternatives`.

    `unit` is the engine, for a visit in a `schedule`.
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
        text = (
            f"{lead} {listing(self.replace, 30) or 'nothing'}; the cost from {'then' if self.unit else 'now'} on is "
            f"{figure(self.expected_cost, digits=4)}."
        )
        if len(self.alternatives) > 1:
            second = self.alternatives.iloc[1]
            extra = f"{figure(second['extra_cost'])} more" if second["extra_cost"] else "the same"
            text += f" The next best, changing {listing(second['parts'], 30) or 'nothing'}, costs {extra}."
        return text


def ranked(alternatives: Iterable[Alternative], warnings: tuple[str, ...]) -> Workscope:
    """Cheapest first. Alternatives that tie have the same extra cost, and the one with fewer parts leads."""
    frame = pd.DataFrame(alternatives)
    costs = np.sort(frame["expected_cost"])
    levels = costs[np.diff(costs, prepend=-np.inf) > TIE * max(abs(costs[0]), 1)]
    frame["extra_cost"] = levels[np.searchsorted(levels, frame["expected_cost"], "right") - 1] - levels[0]
    frame = frame.iloc[np.lexsort((frame["parts"].map(len), frame["extra_cost"]))].reset_index(drop=True)
    return Workscope(frame["parts"][0], float(frame["expected_cost"][0]), frame, warnings)
