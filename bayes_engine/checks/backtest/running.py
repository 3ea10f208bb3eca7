"""The function `backtest`, which checks its arguments and passes them to the backtest for their kind of records."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from bayes_engine.checks.backtest import lives, readings
from bayes_engine.checks.backtest.lives_result import AgeBacktest
from bayes_engine.checks.backtest.readings_result import ReadingsBacktest
from bayes_engine.common.errors import DataError
from bayes_engine.data.readings import Readings
from bayes_engine.data.records import RecordsLike
from bayes_engine.inference.abilities import DistributesRows
from bayes_engine.inference.model import Model
from bayes_engine.inference.parallel import ExecutorLike
from bayes_engine.inference.sampling import Sampling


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
    """Fit a model to part of the records, and score its forecasts of the rest.

    Life data are right-censored at an age, and the model forecasts the number of failures that followed, up to the age
    by which 90% of all the failures had occurred. A log of repairs is treated alike, under an `NHPP`.

    Readings are split by unit into folds. Each fold's units are cut short, and a model that was fitted to the other
    folds forecasts their remaining useful life. Each run between shop visits counts as a unit.

    Parameters
    ----------
    model : Model, or a mapping or list of models
        The model or models, not yet fitted. A mapping gives them names.
    records : Lives, Readings, DataFrame or path
        The records. Life data need six failures, and readings need four units that have failed or reached the
        threshold.
    stops : sequence of float, optional
        Where to cut the records. For life data, each is a share of the failures, and the default is 0.5 and 0.7. For
        readings, each is a share of the median life in the other folds, and the default is 0.3, 0.5 and 0.7.
    folds : int, optional
        The number of folds, for readings only. The default is two, or one for each finished unit if there are fewer
        than 14.
    draws : int, default 1000
        The number of posterior draws to keep from each chain.
    tune : int, default 1000
        The number of tuning steps in each chain, which are discarded.
    chains : int, default 4
        The number of chains.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result on the same machine.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Runs the independent tasks in parallel. By default they run in this process. The result is the same.
    progress : bool, default True
        Whether to show progress on standard error.

    Returns
    -------
    AgeBacktest or ReadingsBacktest
        The first for life data, and the second for readings. Both have ``coverage``, ``loss`` and a table of the
        ``forecasts``.

    See Also
    --------
    backtest_policy : Measure what following the forecasts would have cost.
    diagnose : Check a fit against the records that it was fitted to.
    score : Score forecasts against true lives that you supply.

    Examples
    --------
    >>> lives = be.simulate.lives(200, shape=2.5, scale=1000, oldest=1500)
    >>> result = be.backtest(be.Weibull(), lives)
    >>> result.forecasts["fitted"].tolist()
    [46, 64]
    >>> result.loss < 1  # the model beats a constant hazard
    True
    """
    models = _by_name(model)
    settings = Sampling(draws, tune, chains, seed)
    records = in_runs(records, models.values())
    read = {name: one.records(records) for name, one in models.items()}
    alone = isinstance(model, Model)
    if all(isinstance(own, Readings) for own in read.values()):
        return readings.run(models, read, stops, folds, settings, executor, progress, alone)
    for name, one in models.items():
        if isinstance(read[name], Readings):
            raise DataError("Models of life data and of readings are scored differently. Backtest them apart.")
        if not isinstance(one, DistributesRows):
            raise one.lacks("backtest, which is for models of life data and of readings")
    if folds is not None:
        raise DataError("folds is for readings. Life data are stopped at an age.")
    return lives.run(models, read, lives.STOPS if stops is None else stops, settings, executor, progress, alone)


def in_runs(records: RecordsLike, models: Iterable[Model]) -> RecordsLike:
    """Readings with each run between shop visits as a unit of its own; any other records as they are."""
    if not isinstance(records, Readings) or (runs := records.runs()) is records:
        return records
    if any(getattr(one, "events", None) for one in models):
        raise DataError("With shop visits, a backtest needs the washes in read_readings(events=), not in the model.")
    return runs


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
