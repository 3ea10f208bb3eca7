"""Forecasting held-out units from a fit of the others, as the backtests of forecasts and of policies both do."""

from __future__ import annotations

from dataclasses import replace

from bayes_engine.common.errors import DataError
from bayes_engine.data.readings import Readings
from bayes_engine.inference import abilities
from bayes_engine.inference.model import Fit, Model
from bayes_engine.inference.sampling import Sampling
from bayes_engine.life import Life


class Forecaster:
    """Gives the remaining lives of held-out units from what is known of them.

    The `fleet` is the fit of the history, or None if the model fits each unit alone. `is_clean` says whether every fit
    so far has passed its sampler diagnostics.
    """

    def __init__(self, model: Model, history: Readings, settings: Sampling) -> None:
        self.model, self.settings, self.is_clean = model, settings, True
        self.fleet = None if abilities.fits_units_alone(model) else self._fitted(history)

    def _fitted(self, readings: Readings) -> Fit:
        fit = abilities.for_units(self.model, readings.units).sample(readings, self.settings)
        self.is_clean &= fit.ok
        return fit

    def __call__(self, known: Readings) -> Life:
        return replace(self.fleet, model=self.model).life(known) if self.fleet else self._fitted(known).life()


def of_a_fold(error: DataError) -> DataError:
    """A refusal of part of the records, which would puzzle a user who has seen the whole of them fitted."""
    return DataError(f"In a backtest the model sees only part of the records. {error}")
