"""One line of a review."""

from __future__ import annotations

from dataclasses import dataclass

PASS, WARN, FAIL, SKIP = "pass", "warn", "fail", "skip"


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
