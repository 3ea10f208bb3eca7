"""`backtest`: check the question, and share out the fits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from bayes_engine.checks.backtest import lives, readings
from bayes_engine.checks.backtest.readings_result import ReadingsBacktest
from bayes_engine.checks.backtest.result import AgeBacktest
from bayes_engine.data.readings import Readings
from bayes_engine.data.records import RecordsLike
from bayes_engine.errors import DataError
from bayes_engine.inference.model import Model
from bayes_engine.inference.parallel import ExecutorLike
from bayes_engine.inference.sampling import Sampling
from bayes_engine.models.life_data import LifeModel


def backtest(
    model: Model | Mapping[str, Model] | Sequence[Model],
    records: RecordsLike,
    *,
    stops: Sequence[float] | None = None,
    folds: int | None = None,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    seed: int = 1,
    executor: ExecutorLike = None,
    progress: bool = True,
) -> AgeBacktest | ReadingsBacktest:
    """Fit a model, or each of a dict of them, to part of the records, and score its forecast of the rest.

    Life data are stopped at the ages by which the shares `stops` of the failures had come (0.5 and 0.7), and the
    forecast is of the number that followed, up to the age by which 90% of them had come.

    Readings are dealt by unit into `folds`: two, or with under 14 finished units one for each. A fold's units are cut
    at the shares `stops` of the others' median life (0.3, 0.5 and 0.7), and the forecast is of each one's end. Each
    run between shop visits counts as a unit.
    """
    models = _by_name(model)
    settings = Sampling(draws, tune, chains, seed)
    if isinstance(records, Readings) and (runs := records.runs()) is not records:
        if any(getattr(one, "events", None) for one in models.values()):
            raise DataError(
                "With shop visits, a backtest needs the washes in read_readings(events=), not in the model."
            )
        records = runs
    read = {name: one.records(records) for name, one in models.items()}
    alone = isinstance(model, Model)
    if all(isinstance(own, Readings) for own in read.values()):
        return readings.run(models, read, stops, folds, settings, executor, progress, alone)
    for name, one in models.items():
        if isinstance(read[name], Readings):
            raise DataError("Models of life data and of readings are scored differently. Backtest them apart.")
        if not isinstance(one, LifeModel):
            raise one.lacks("backtest, which is for models of life data and of readings")
    if folds is not None:
        raise DataError("folds is for readings. Life data are stopped at an age.")
    return lives.run(models, read, lives.STOPS if stops is None else stops, settings, executor, progress, alone)


def _by_name(given: object) -> dict:
    if isinstance(given, Mapping):
        models = {str(name): model for name, model in given.items()}
    else:
        listed = given if isinstance(given, list | tuple) else [given]
        models = {getattr(model, "label", ""): model for model in listed}
        if len(models) < len(listed):
            raise DataError("Two of these models have one name. Give them as a dict, each with its own.")
    if not models or not all(isinstance(model, Model) for model in models.values()):
        raise DataError(
            "backtest needs a model such as Weibull(), or a dict of models by name. For a fit, pass fit.model."
        )
    return models
