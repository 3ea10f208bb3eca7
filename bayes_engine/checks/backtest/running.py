"""`backtest`: check the question, and share out the fits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from bayes_engine.checks.backtest import lives
from bayes_engine.checks.backtest.result import AgeBacktest
from bayes_engine.data.lives import Lives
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
    stops: Sequence[float] = (0.5, 0.7),
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    seed: int = 1,
    executor: ExecutorLike = None,
    progress: bool = True,
) -> AgeBacktest:
    """Fit a model, or each of a dict of them, to part of the records, and score its forecast of the rest.

    Life data are stopped at the ages by which the shares `stops` of the failures had come, and the forecast is of
    the number that followed.
    """
    models = _by_name(model)
    settings = Sampling(draws, tune, chains, seed)
    read = {name: one.records(records) for name, one in models.items()}
    for name, one in models.items():
        if not (isinstance(one, LifeModel) and isinstance(read[name], Lives)):
            raise one.lacks("backtest, which is for models of life data")
    return lives.run(models, read, stops, settings, executor, progress, alone=isinstance(model, Model))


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
