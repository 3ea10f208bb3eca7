"""What every decision offers to the review and the report."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from bayes_engine.display import Result
from bayes_engine.life import Life


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Decision(Result):
    """A recommendation, with the call that made it, so that it can be made again from other lives."""

    function: Callable[..., Any]
    inputs: dict[str, Any]
    notes: tuple[str, ...] = ()
    assumed: tuple[str, ...] = ()

    def headline(self) -> tuple[str, float]:
        """The name and value of the one figure by which to tell whether the decision has moved."""
        raise NotImplementedError

    def yardstick(self) -> float:
        """What a change in the headline figure is measured against."""
        return abs(self.headline()[1])

    @property
    def time_unit(self) -> str | None:
        """The unit of this decision's times, where its lives state one."""
        return next((life.time_unit for life in self.lives() if life.time_unit), None)

    @property
    def per_time(self) -> str:
        """Such as "per cycle"."""
        multiple, of, unit = (self.time_unit or "unit of time").rpartition("s of ")
        return f"per {multiple.replace('s of', '')} {unit}" if of else f"per {unit.removesuffix('s')}"

    def span(self, text: str) -> str:
        """A time with its unit."""
        return f"{text} {self.time_unit}" if self.time_unit else text

    def confidence(self) -> str:
        """How sure the recommendation is, in plain words."""
        raise NotImplementedError

    def versus(self, point: Any) -> str:
        """What the same decision made from point estimates, `point`, would have said, and what that would lead to."""
        return f"Point estimates would have said: {point.sentence()}"

    def lives(self) -> Iterator[Life]:
        """Every Life that went in."""
        for value in self.inputs.values():
            yield from (
                life for life in (value.values() if isinstance(value, Mapping) else [value]) if isinstance(life, Life)
            )

    @property
    def warnings(self) -> tuple[str, ...]:
        """What is wrong with the fits behind this decision, or with the decision itself."""
        return tuple(dict.fromkeys([*(text for life in self.lives() for text in life.warnings), *self.notes]))

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What this decision and its lives take for granted, where the caller could have said otherwise."""
        return tuple(dict.fromkeys([*(text for life in self.lives() for text in life.assumptions), *self.assumed]))

    def redo(self, change: Callable[[Life], Life]) -> Any:
        """The same decision, with `change` applied to every Life."""

        def changed(value: Any) -> Any:
            if isinstance(value, Mapping):
                return {key: changed(item) for key, item in value.items()}
            return change(value) if isinstance(value, Life) else value

        return self.function(**changed(self.inputs))

    def point(self) -> Any:
        """The same decision from point estimates."""
        return self.redo(Life.point)
