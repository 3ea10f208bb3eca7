"""The settings of a `WearCurve`, which is all that its helpers need to know of it."""

from dataclasses import dataclass

from bayes_engine.models.degradation.base import SignalModel


@dataclass(frozen=True)
class WearSettings(SignalModel):
    """The fields that `WearCurve` documents."""

    threshold: float
    direction: str = "rising"
    form: str = "exponential"
    reference_age: float | None = None
