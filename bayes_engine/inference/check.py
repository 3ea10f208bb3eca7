"""One line of a review, and how p-values and other figures become its verdict."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

import pandas as pd

from bayes_engine.display import Result, figure
from bayes_engine.errors import NotOffered

PASS = "pass"
WARN = "warn"
FAIL = "fail"
SKIP = "skip"
Tests: TypeAlias = Iterable[tuple[str, float]]  # what was compared, and its p-value


@dataclass(frozen=True)
class Check:
    """What was checked; its `verdict` (pass, warn, fail, or skip where it cannot be judged); why; and what to do."""

    name: str
    verdict: str
    evidence: str
    remedy: str

    @property
    def ok(self) -> bool:
        """Whether it did not fail."""
        return self.verdict != FAIL


def graded(value: float, warn: float, fail: float) -> str:
    """The verdict on a value for which more is worse. One that could not be computed fails."""
    return PASS if value < warn else WARN if value < fail else FAIL


def from_p_value(p: float) -> str:
    """A sound model is warned of once in a hundred times, and failed once in a thousand."""
    return graded(-p, -0.01, -0.001)


def summed_up(name: str, tests: Tests, remedy: str) -> Check:
    """One check for many comparisons: the worst of them, allowing for their number."""
    found = dict(tests)
    if not found:
        return Check(name, SKIP, "There are too few readings to judge.", remedy)
    worst = min(found, key=found.__getitem__)
    p = min(1.0, found[worst] * len(found))
    shown = f"p = {figure(p, digits=2)}" if p > 1e-6 else "p < 1e-6"
    many = f"The worst of {len(found)} comparisons is {worst}: {shown}, allowing for their number."
    return Check(name, from_p_value(p), many if len(found) > 1 else f"For {worst}, {shown}.", remedy)


def if_offered(name: str, check: Callable[[], Check]) -> Check:
    """A check's result; or a skip, where the model lacks something that the check needs."""
    try:
        return check()
    except NotOffered as error:
        return Check(name, SKIP, str(error), "Give the model what it lacks, or judge this in another way.")


class Checklist(Result):
    """A result that is a list of `checks`."""

    checks: tuple[Check, ...]

    @property
    def ok(self) -> bool:
        """Whether no check failed."""
        return all(check.ok for check in self.checks)

    def __getitem__(self, name: str) -> Check:
        return {check.name: check for check in self.checks}[name]

    def names(self, verdict: str) -> list[str]:
        """The checks that have this verdict."""
        return [check.name for check in self.checks if check.verdict == verdict]

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame([vars(check) for check in self.checks]).set_index("name")
