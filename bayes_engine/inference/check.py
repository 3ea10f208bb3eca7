"""One line of a review, and how p-values and other figures become its verdict."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

import pandas as pd

from bayes_engine.common.display import Result, rounded
from bayes_engine.common.errors import NotOffered

PASS = "pass"
WARN = "warn"
FAIL = "fail"
SKIP = "skip"
Tests: TypeAlias = Iterable[tuple[str, float]]  # what was compared, and its p-value


@dataclass(frozen=True)
class Check:
    """One check of a review.

    Attributes
    ----------
    name : str
        What was checked.
    verdict : {"pass", "warn", "fail", "skip"}
        The outcome. A check is skipped if it cannot be judged.
    evidence : str
        The figures behind the verdict.
    remedy : str
        What to do if the check did not pass.
    """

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
    """Warn below p = 0.01, and fail below p = 0.001."""
    return graded(-p, -0.01, -0.001)


def worst_of(name: str, tests: Tests, remedy: str) -> Check:
    """Make one check from many comparisons: the smallest p-value, with a Bonferroni correction."""
    found = dict(tests)
    if not found:
        return Check(name, SKIP, "There are too few readings to judge.", "Check again when there are more.")
    worst = min(found, key=found.__getitem__)
    p = min(1.0, found[worst] * len(found))
    shown = f"p = {rounded(p, digits=2)}" if p > 1e-6 else "p < 1e-6"
    many = f"The largest discrepancy is in {worst}: {shown} after correcting for {len(found)} comparisons."
    return Check(name, from_p_value(p), many if len(found) > 1 else f"For {worst}, {shown}.", remedy)


def if_offered(name: str, check: Callable[[], Check]) -> Check:
    """A check's result; or a skip, where the model lacks something that the check needs."""
    try:
        return check()
    except NotOffered as error:
        return Check(name, SKIP, str(error), "Give the model what it lacks, or judge this in another way.")


class Checklist(Result):
    """A result that is a list of checks. ``result["R-hat"]`` selects one by name.

    Attributes
    ----------
    checks : tuple of Check
        The checks.
    """

    checks: tuple[Check, ...]

    @property
    def ok(self) -> bool:
        """Whether no check failed."""
        return all(check.ok for check in self.checks)

    def __getitem__(self, name: str) -> Check:
        return {check.name: check for check in self.checks}[name]

    def names(self, verdict: str) -> list[str]:
        """List the checks that have a verdict.

        Parameters
        ----------
        verdict : {"pass", "warn", "fail", "skip"}
            The verdict.

        Returns
        -------
        list of str
            The names of those checks.
        """
        return [check.name for check in self.checks if check.verdict == verdict]

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the checks.

        Returns
        -------
        pandas.DataFrame
            A row for each check, with its ``verdict``, the ``evidence`` for it and a ``remedy``.
        """
        return pd.DataFrame([vars(check) for check in self.checks]).set_index("name")
