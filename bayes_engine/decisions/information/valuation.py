"""`value_of_information`: set what could be learned against a decision's losses."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_engine.common.display import distinct, listing
from bayes_engine.common.errors import DataError, number, whole, within_limit
from bayes_engine.common.headers import shared_unit
from bayes_engine.common.notes import Note
from bayes_engine.common.progress import waiting
from bayes_engine.data.lives import Lives
from bayes_engine.decisions.base import SAMPLES_HIDE_PARAMETERS, Decision, require_accepted
from bayes_engine.decisions.information import subject
from bayes_engine.decisions.information.result import ValueOfInformation
from bayes_engine.decisions.information.studies import LifeTest, MoreService, Study
from bayes_engine.decisions.information.trial import Trial
from bayes_engine.decisions.lifecycle import Costs
from bayes_engine.decisions.losses import Drawn, Losses
from bayes_engine.inference.model import fits_behind
from bayes_engine.inference.parallel import ExecutorLike, run_all
from bayes_engine.life import Life, extrapolation_warnings
from bayes_engine.numerics import preposterior, weighted
from bayes_engine.numerics.preposterior import Choice, Worth

MIN_DRAWS = 100
MAX_DRAWS = 8000  # that a study uses, since its cost grows with their square
MAX_STUDIES = 200
MAX_LOSSES = 50_000_000
NOTHING = Worth(0.0, 0.0)
AT_ONCE = "A test is taken to be over before the decision is needed, and shows no mode of failure."


class _Task(NamedTuple):
    """A `choice` and the `trial` that bears on it. `deferred` has only the options that are left after a wait."""

    choice: Choice
    trial: Trial
    is_simulated: bool
    deferred: Choice | None


class _Prepared(NamedTuple):
    """A study's `tasks`, the time that its `units` run in all, and what `waiting` costs beside those."""

    tasks: list[_Task]
    units: int
    service: float
    waiting: float


@contextmanager
def _about(name: str) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(f'The study "{name}" cannot be valued. {error}') from error


def _own_losses(losses: ArrayLike, parameters: pd.DataFrame | None, studies: Sequence[Study]) -> Losses:
    try:
        values, table = np.asarray(losses, float), pd.DataFrame(parameters).astype(float)
    except (TypeError, ValueError) as error:
        raise DataError(f"losses and parameters must be tables of numbers: {error}") from error
    if values.ndim != 2 or values.shape[1] < 2 or values.shape[1] > len(values):
        raise DataError(
            f"losses needs a row for each draw and a column for each of two or more options, not {values.shape}."
        )
    within_limit("losses", values.size, MAX_LOSSES, "Give fewer draws or options.")
    if not (np.isfinite(values).all() and np.isfinite(table.to_numpy()).all()):
        raise DataError("losses and parameters must be finite in every draw.")
    lives = [study.life for study in studies if isinstance(study.life, Life)]
    if sizes := {*[len(table)] * (parameters is not None), *(life.size for life in lives)} - {len(values)}:
        raise DataError(f"losses has {len(values):,} draws, and the parameters or a study's life {sizes.pop():,}.")
    quantities = dict(zip(distinct(list(map(str, table))), table.to_numpy().T))
    weights, options = np.full(len(values), 1 / len(values)), pd.RangeIndex(values.shape[1])
    return Losses(values, weights, options, other_lives=tuple(map(Drawn.whole, lives)), quantities=quantities)


def _choices(decision: Decision) -> list[Losses]:
    found = decision.losses()
    lives = [one.life for own in found for one in (*own.lives, *own.other_lives)]
    if any(one.life.samples < np.inf for own in found for one in own.lives):
        raise DataError(SAMPLES_HIDE_PARAMETERS)
    if all(life.size == 1 for life in lives):
        raise DataError("This decision takes its lives as known, so nothing is left to learn. Make it from a fit.")
    return found


def _after(losses: Losses, wait: float) -> Choice:
    """The choice among the options that are still open after a wait, as savings over today's."""
    choice, is_open = losses.choice, np.asarray(losses.options >= wait * (1 - 1e-9))
    if wait > losses.lives[0].life.limit:
        raise DataError("A life limit comes before the wait is over.")
    is_open[np.argmax(losses.options)] = True
    return choice._replace(
        savings=choice.savings[:, is_open],
        today=np.array([choice.savings[:, is_open].T @ choice.weights]).argmax(axis=1),
    )


def _thinned(choice: Choice, rows: np.ndarray) -> Choice:
    if len(rows) == len(choice.weights):
        return choice
    excess = None if choice.excess is None else choice.excess[rows]
    return choice._replace(
        savings=choice.savings[rows], weights=choice.weights[rows] / choice.weights[rows].sum(), excess=excess
    )


def _prepared(study: Study, choices: Sequence[Losses], time_unit: str | None) -> _Prepared:
    tested = subject.tested(study.life, dict(enumerate(choices)))
    life, first = next(iter(tested.values())).life, choices[0]
    require_accepted([life] if study.life is not None and not first.lives else [])
    stated = {"the decision": time_unit, "the study's life": life.time_unit, "the study": study.time_unit}
    shared_unit(stated, "Give the study in the decision's unit.")
    if isinstance(study, MoreService) and isinstance(study.ages, Lives):
        subject.require_alike(study.ages, [life, *(one.life for place in tested for one in choices[place].lives)])
    cohorts, waiting, is_waiting = study._cohorts(life), 0.0, isinstance(study, MoreService)
    ends, is_deferred = cohorts.ages + study.duration, is_waiting and first.options.name == "time"
    if is_waiting and first.delay is not None:
        ends = np.clip(first.delay.longest, cohorts.ages, ends)
        waiting = float(cohorts.counts @ first.delay.cost(cohorts.ages, ends))
    elif is_waiting and not is_deferred and study.cost is None:
        raise DataError("This decision cannot price a wait. State what waiting costs as cost=, which may be 0.")
    elif is_deferred:  # the choices that it teaches nothing about are put off too
        others = (_after(own, study.duration) for place, own in enumerate(choices) if place not in tested)
        waiting = -sum(float(own.weights @ own.savings[:, own.today[0]]) for own in others)
    together: dict[bytes, list[int]] = defaultdict(list)
    for place, drawn in tested.items():
        together[drawn.draws.tobytes()].append(place)
    tasks = []
    for places in together.values():
        drawn, own = tested[places[0]], [choices[place] for place in places]
        rows = weighted.thin(len(drawn.draws), MAX_DRAWS)
        trial = Trial.of(study, drawn._replace(draws=drawn.draws[rows]), cohorts, ends, first.is_minimal)
        later = _thinned(Choice.joined([_after(one, study.duration) for one in own]), rows) if is_deferred else None
        tasks.append(
            _Task(_thinned(Choice.joined([one.choice for one in own]), rows), trial, first.is_simulated, later)
        )
    return _Prepared(tasks, int(cohorts.counts.sum()), float(cohorts.counts @ (ends - cohorts.ages)), waiting)


def _valued(name: str, tasks: Sequence[_Task], seed: int) -> tuple[Worth, float, float, str]:
    """A study's worth, the part of it that a wait forgoes, the effective number of draws, and the method."""
    each, forgone = [], 0.0
    for choice, trial, is_simulated, deferred in tasks:
        with _about(name):
            each.append(preposterior.of_study(choice, results := trial.results(seed), is_simulated))
        if deferred is not None:
            forgone += each[-1][0].value - preposterior.of_study(deferred, results, is_simulated)[0].value
    worths, effective, methods = zip(*each)
    return Worth.total(worths), max(forgone, 0.0), min(effective), listing(dict.fromkeys(methods))


def _unknowns(choices: Sequence[Losses], labels: Mapping[str, str]) -> tuple[Worth, dict[str, Worth], dict[str, Worth]]:
    """The worth of knowing everything, each parameter, and each fit."""
    perfect, by_parameter, by_fit = [], defaultdict(list), defaultdict(list)
    for losses in choices:
        choice, (listed, of_fits) = losses.choice, subject.unknowns(losses)
        found = {key: preposterior.of_features(choice, own[:, None]) for key, own in listed.items()}
        is_only_fit = len(of_fits) == 1 and not losses.is_simulated and not losses.quantities
        whole = {} if is_only_fit else {key: preposterior.of_features(choice, own) for key, own in of_fits.items()}
        if losses.is_simulated:  # each of these falls short of the truth, so the greatest is the nearest
            sets = [list(losses.quantities.values()), list(listed.values())]
            each = [preposterior.of_features(choice, np.column_stack(own)) for own in sets if own]
            perfect.append(max([NOTHING, *each, *found.values(), *whole.values()]))
        else:
            perfect.append(losses.perfect)
        for (identity, name), worth in found.items():
            prefix = f"{labels[identity]}: " if identity and len(labels) > 1 else ""
            by_parameter[prefix + name].append(worth)
        for identity in of_fits:
            by_fit[labels[identity]].append(whole.get(identity, perfect[-1]))
    totals = ({name: Worth.total(own) for name, own in each.items()} for each in (by_parameter, by_fit))
    return Worth.total(perfect), *totals  # type: ignore[return-value]


def _beyond_records(losses: Losses) -> tuple[Note, ...]:
    """A warning if most of what knowledge would save comes from intervals that the records do not reach."""
    if not losses.is_rate:
        return ()
    choice = losses.choice
    chosen = choice.best(lambda own: own)
    shares = losses.weights * np.maximum(choice.realised(chosen), preposterior.TIE)
    interval = float(weighted.quantile(losses.options.to_numpy()[chosen[:, 0]], 0.5, shares))
    return extrapolation_warnings(losses.lives[0].life, interval, "Most of the gain from exact knowledge", early=False)


def _named(studies: Study | Sequence[Study] | Mapping[str, Study], time_unit: str | None) -> dict[str, Study]:
    each = (
        list(studies.values())
        if isinstance(studies, Mapping)
        else studies
        if isinstance(studies, Sequence)
        else [studies]
    )
    for study in each:
        if not isinstance(study, LifeTest | MoreService):
            raise DataError(f"Each study must be a LifeTest or a MoreService, not {study!r}.")
    within_limit("studies", len(each), MAX_STUDIES, "Value fewer at once.")
    names = list(map(str, studies)) if isinstance(studies, Mapping) else [study.action(time_unit) for study in each]
    return {name + f" (study {j})" * (names.count(name) > 1): own for j, (name, own) in enumerate(zip(names, each), 1)}


def value_of_information(
    decision: Decision | None = None,
    studies: Study | Sequence[Study] | Mapping[str, Study] = (),
    over: float | None = None,
    *,
    losses: ArrayLike | None = None,
    parameters: pd.DataFrame | None = None,
    currency: str | None = None,
    seed: int = 1,
    progress: bool = True,
    executor: ExecutorLike = None,
) -> ValueOfInformation:
    r"""Find what more knowledge would save, and whether a study is worth its price.

    Parameters
    ----------
    decision : Decision, optional
        The result of `replacement_interval`, `condition_based_replacement` or `lifecycle_plan`; or that of `shop_visit`
        or `failure_forecast` with their costs.
    studies : list or dict of LifeTest and MoreService, optional
        The studies that could be made first. The keys of a dict name them.
    over : float, optional
        The service that the decision will govern. For an interval it is the time that all units together will run, such
        as fleet hours, and without it the values are rates. For any other decision it is the number of like decisions,
        and is 1 by default.
    losses : array_like, optional
        In place of a decision, your own loss of each option under each draw, as (draw, option). Each must be the
        expected loss given that draw's parameters. A study then needs a ``life`` with the same draws.
    parameters : pandas.DataFrame, optional
        With `losses`, the value of each parameter in each draw.
    currency : str, optional
        The currency in which amounts are printed, such as "USD". A priced plan has its own.
    seed : int, default 1
        The seed of the simulated results.
    progress : bool, default True
        Whether to show progress on standard error.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Shares out the studies. The result is the same without it.

    Returns
    -------
    ValueOfInformation
        The value of ``perfect`` information, that ``by_parameter``, ``by_fit`` and ``by_study``, and the ``best``
        study.

    Raises
    ------
    DataError
        If the decision has no costs, or a study cannot bear on its life or is in another unit of time.

    Notes
    -----
    With the loss :math:`L(a, \theta)` of option :math:`a`, learning :math:`y` is worth

    .. math:: \min_a E[L(a, \theta)] - E_y\left[\min_a E[L(a, \theta) \mid y]\right].

    That is the expected value of perfect information if :math:`y = \theta`, of partial perfect information if it is
    one parameter, and of sample information if it is a study's result.

    References
    ----------
    M. Strong, J. E. Oakley and A. Brennan, *Medical Decision Making* 34 (2014) 311-326, and with P. Breeze, 35 (2015)
    570-583.

    Examples
    --------
    >>> fit = be.Weibull().fit(be.simulate.lives(60, shape=3, scale=9000, oldest=6000), progress=False)
    >>> plan = be.replacement_interval(fit.life(), planned_cost=5000, failure_cost=60_000)
    >>> value = be.value_of_information(plan, [be.LifeTest(10, 9000, cost=1e7)], over=1e6, progress=False)
    >>> bool(0 < value.by_study["value"].iloc[0] < value.perfect), value.best
    (True, None)
    """
    if (decision is None) == (losses is None) or (parameters is not None and losses is None):
        raise DataError("Give either a decision, or losses= with any parameters=.")
    if not isinstance(decision, Decision | None):
        raise DataError(f"value_of_information needs a decision, or losses=, and not a {type(decision).__name__}.")
    time_unit = None if decision is None else decision.time_unit
    named, seed = _named(studies, time_unit), whole("seed", seed)
    over = None if over is None else number("over", over, above=0)
    with waiting("Pricing each option in each draw.", progress):
        choices = (
            _choices(decision) if decision is not None else [_own_losses(losses, parameters, list(named.values()))]
        )
    if (fewest := min(weighted.effective_size(own.weights) for own in choices)) < MIN_DRAWS - 1e-6:
        raise DataError(
            f"The value of information needs {MIN_DRAWS} effective draws, and has {fewest:,.0f}. Take more."
        )
    prepared = {}
    for name, study in named.items():
        with _about(name):
            prepared[name] = _prepared(study, choices, time_unit)
    lives = (one.life for own in choices for one in (*own.lives, *own.other_lives))
    fits = {identity: fit for life in lives for identity, fit in fits_behind(life).items()}
    with waiting("Valuing each parameter.", progress):
        perfect, *partial = _unknowns(choices, dict(zip(fits, distinct([fit.model.label for fit in fits.values()]))))
    valued = run_all(
        _valued, {name: (name, own.tasks, seed) for name, own in prepared.items()}, executor, "Studies", progress
    )
    is_rate, is_capped = choices[0].is_rate, choices[0].risks is not None
    if choices[0].is_simulated:
        perfect = max([perfect, *(worth for worth, *_ in valued.values())])

    def scaled(worth: Worth) -> Worth:
        value = worth.value if is_capped else min(max(worth.value, 0.0), max(perfect.value, 0.0))
        return Worth(value * (over or 1), worth.error * (over or 1))

    rows = {}
    for name, (worth, forgone, effective, method) in valued.items():
        study, own, (value, error) = named[name], prepared[name], scaled(worth)
        lost = (forgone + own.waiting) * (over or 1)
        if is_rate:  # the service that passes meanwhile gains nothing from what is learned
            passed = min(own.service / (over or np.nan), 1.0) if isinstance(study, MoreService) else 0.0
            lost = own.waiting + passed * max(value, 0.0)
        cost = study.cost if study.cost is not None else 0.0 if isinstance(study, MoreService) else np.nan
        net = np.nan if is_rate and over is None else value - cost - lost
        rows[name] = own.units, study.duration, value, error, cost, lost, net, effective, method
    columns = ["units", "duration", "value", "mcse", "cost", "waiting", "net", "effective_draws", "method"]
    costs = None if decision is None else decision.inputs.get("costs")
    assumed = (text for own in choices for text in own.assumed)
    by_parameter, by_fit = ({name: scaled(worth) for name, worth in each.items()} for each in partial)
    return ValueOfInformation(
        *scaled(perfect),
        parameters=pd.DataFrame.from_dict(by_parameter, "index", float, ["value", "mcse"]).rename_axis("parameter"),
        fits=pd.DataFrame.from_dict(by_fit, "index", float, ["value", "mcse"]).rename_axis("fit"),
        by_study=pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("study"),
        studies=named,
        over=over,
        per_time=decision.per_time if is_rate and over is None and decision is not None else "",
        time_unit=time_unit,
        is_rate=is_rate,
        costs=Costs(0, currency=currency) if currency or not isinstance(costs, Costs) else costs,
        warnings=() if decision is None else decision.warnings + _beyond_records(choices[0]),
        assumptions=(*dict.fromkeys(assumed), *[AT_ONCE] * any(isinstance(one, LifeTest) for one in named.values())),
    )
