"""`fit_fleet`: choose, fit and review the models of a `Fleet`, and join their lives."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.checks.review import Review, diagnose
from bayes_engine.common.display import counted, listing
from bayes_engine.common.errors import DataError, FitWarning, choice
from bayes_engine.common.notes import Kind, Note, for_all
from bayes_engine.common.progress import say
from bayes_engine.data.exports.movements import IN_SHOP, ON_WING, SPARE
from bayes_engine.data.lives import Lives
from bayes_engine.data.records import Records
from bayes_engine.decisions.fleet_forecast import FleetForecast, Terms
from bayes_engine.fleet.fleet import Fleet
from bayes_engine.fleet.margins import Margins
from bayes_engine.inference.model import Fit, Model
from bayes_engine.inference.parallel import ExecutorLike
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.sampling import Sampling
from bayes_engine.life import Life, as_life
from bayes_engine.models.degradation.engine_margin import EngineMargin
from bayes_engine.models.lifetime.flexible_hazard import FlexibleHazard
from bayes_engine.models.lifetime.repair_time import RepairTime
from bayes_engine.models.lifetime.weibull import Weibull

Priors: TypeAlias = Mapping[str, Mapping[str, Prior | tuple[float, float]]]
RECORDS = {"margin": "margins", "damage": "removals", "shop_time": "shop_times"}  # the attribute that each is fitted to
TITLES = {"margin": "EGT margins", "damage": "Unscheduled removals", "shop_time": "Time in the shop"}
# Much damage, such as that by foreign objects, comes at any age. So the shape is centred on 1, with 90% in 0.44 to 2.3.
DAMAGE_SHAPE = Prior("LogNormal", mu=0.0, sigma=0.5)
FEW_REMOVALS = 10  # for damage; with fewer, its rate is not known within a factor of two


class Part(NamedTuple):
    """One of a fleet's fits: its `name` in `RECORDS`, and its `type` of engine if the fleet has several."""

    name: str
    type: str = ""

    def __str__(self) -> str:
        return ", ".join(filter(None, self))

    @property
    def title(self) -> str:
        """What a report calls it."""
        return str(self._replace(name=TITLES[self.name]))


def _defaults() -> dict[str, Model]:
    return {
        "margin": EngineMargin(),
        "damage": Weibull(priors={"shape": DAMAGE_SHAPE}),
        "shop_time": RepairTime("lognormal"),
    }


def _fixed_shop_time(fleet: Fleet) -> float | None:
    """The time that every finished visit took, if there are several and they are all alike."""
    times = [] if fleet.shop_times is None else fleet.shop_times.lower[fleet.shop_times.failed]
    return float(times[0]) if len(times) > 3 and np.ptp(times) == 0 else None


def models_for(fleet: Fleet, given: Mapping[str, Model | None], priors: Priors) -> dict[Part, tuple[Model, Records]]:
    """The model and the records of each fit that this fleet's tables allow."""
    if not isinstance(fleet, Fleet):
        raise DataError(f"fit_fleet needs the result of read_fleet, not {type(fleet).__name__}.")
    if fleet.parts and (lacking := [name for name in fleet.engines.index if name not in fleet.parts]):
        raise DataError(
            f"The sheet of parts lacks {listing(lacking)}, so a plan could pass a limit. Add the parts, or if there "
            "are none, name the engine in read_fleet(parts_complete=)."
        )
    for name in priors:
        choice("A fit in priors", name, RECORDS)
    found = {}
    for (kind, own), (name, default) in product((fleet.by_type or {"": fleet}).items(), _defaults().items()):
        model, records = given.get(name) or default, getattr(own, RECORDS[name])
        if not isinstance(model, Model):
            raise DataError(f"{name} must be a model, such as {type(default).__name__}(), not {model!r}.")
        if getattr(fleet, RECORDS[name]) is None and (given.get(name) or name in priors):
            raise DataError(f"The fleet has no {RECORDS[name].replace('_', ' ')}, so there is no {name} to fit.")
        if records is None and name == "margin" and fleet.margins is not None:
            raise DataError(f"No engine of the type {kind} has readings, so its removals cannot be forecast. Add them.")
        if records is not None and not (name == "shop_time" and _fixed_shop_time(own)):
            model = replace(model, priors={**model.priors, **priors[name]}) if name in priors else model
            found[Part(name, kind)] = model, model.records(records)
    return found


def reviewed(model: Model, records: Records, review: Callable[[Model, Records], Review], is_default: bool) -> Review:
    """Fit and `review` a model. If a default of life data is rejected, try `FlexibleHazard` instead."""
    first = review(model, records)
    if not (is_default and first.fit.is_rejected and isinstance(records, Lives)):
        return first
    second = review(FlexibleHazard(), records)
    return first if second.fit.is_rejected else second


def _damage(fit: Fit, fleet: Fleet) -> Life:
    """A model with groups gives each engine the life of its own group."""
    life = fit.life()
    if (group := getattr(fit.model, "group", None)) is not None:
        states = fleet.engines.assign(engine=fleet.engines.index)
        labels = states[str(fit.data.column(group).name)].fillna("not stated")
        by_group = fit.life(list(labels.unique()))
        life = as_life({engine: by_group[label] for engine, label in labels.items()})
    elif life.units:
        raise DataError(
            f"{fit.model.label} gives several lives, and damage needs one for each engine. Use a FleetForecast."
        )
    if (count := fit.data.failures) >= FEW_REMOVALS:
        return life
    said = f"only {counted(count, 'removal')}" if count else "no removal"
    weight = "the prior drives it" if count < FEW_REMOVALS / 2 else "it rests partly on the prior"
    text = f"The records have {said} for damage, so the forecast of damage is wide, and {weight}."
    return life.with_provenance(notes=life.provenance.notes + for_all(text, Kind.EVIDENCE))


def _of_one_type(fleet: Fleet, reviews: Mapping[str, Review], executor: ExecutorLike) -> FleetForecast:
    fits = {name: review.flagged_fit() for name, review in reviews.items()}
    engines, margins = fleet.engines, Margins(fits["margin"], fleet) if "margin" in fits else None
    of_fleet = fleet.problems[fleet.problems["kind"] == "missing table"]["text"]
    notes = tuple((None, Note(text, Kind.EVIDENCE)) for text in of_fleet)
    under_way = fleet.visits[fleet.visits["is_open"]].groupby("engine")["removed"].min()
    return FleetForecast(
        margin=margins.remaining(executor=executor) if margins else None,
        restored=margins.restored() if margins else None,
        damage=_damage(fits["damage"], fleet) if "damage" in fits else None,
        ages=engines["cycles_since_restoration"].astype(float).to_dict(),
        parts=fleet.parts or None,
        shop_time=fits["shop_time"].life() if "shop_time" in fits else _fixed_shop_time(fleet),
        spares=tuple(engines.index[engines["status"] == SPARE]),
        calendar=fleet.calendar,
        in_shop={
            name: max((fleet.today - under_way[name]).days, 0) for name in engines.index[engines["status"] == IN_SHOP]
        },
        hours_per_cycle=_hours_per_cycle(engines),
        visits=fleet.visits,
        fits=fits,
        reviews=reviews,
        notes=(*(margins.notes if margins else ()), *notes),
        states=engines,
        events=fleet.events,
        terms=Terms(margins) if margins else None,
    )


def _hours_per_cycle(engines: pd.DataFrame) -> float | None:
    flying = engines[engines["status"] == ON_WING]
    pace = flying["hours_per_day"].sum(skipna=False) / (flying["cycles_per_day"].sum() or np.nan)
    return float(pace) if pd.notna(pace) and pace > 0 else None


def forecast_of(fleet: Fleet, reviews: Mapping[Part, Review], executor: ExecutorLike = None) -> FleetForecast:
    """Join the lives of a fleet's reviewed fits."""
    each = {
        kind: _of_one_type(own, {part.name: one for part, one in reviews.items() if part.type == kind}, executor)
        for kind, own in (fleet.by_type or {"": fleet}).items()
    }
    if not fleet.by_type:
        return each[""]
    return FleetForecast(
        by_type=each,
        hours_per_cycle=_hours_per_cycle(fleet.engines),
        visits=fleet.visits,
        fits={str(part): each[part.type].fits[part.name] for part in reviews},
        reviews={str(part): review for part, review in reviews.items()},
        notes=tuple(dict.fromkeys(pair for own in each.values() for pair in own.notes)),
        states=fleet.engines,
        events=fleet.events,
    )


def fit_fleet(
    fleet: Fleet,
    *,
    margin: Model | None = None,
    damage: Model | None = None,
    shop_time: Model | None = None,
    priors: Priors | None = None,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    seed: int = 1,
    progress: bool = True,
    target_accept: float | None = None,
    executor: ExecutorLike = None,
) -> FleetForecast:
    """Fit and review the models of a fleet's margins, of its unscheduled removals and of its time in the shop.

    Each type of engine has its own three fits. A model whose table is missing is left out, with a warning. If the
    records reject the default model of the removals or of the time in the shop, `FlexibleHazard` is tried in its place.
    A forecast with a fit that is still rejected gives no plan, unless you call its ``accept_misfit``.

    Parameters
    ----------
    fleet : Fleet
        The result of `read_fleet`.
    margin : Model, optional
        The model of ``fleet.margins``. By default it is ``EngineMargin()``.
    damage : Model, optional
        The model of ``fleet.removals``, in which a removal for damage is a failure and any other is right-censored. By
        default it is a `Weibull` whose shape has the prior LogNormal(0, 0.5), which is centred on a constant hazard.
    shop_time : Model, optional
        The model of ``fleet.shop_times``. By default it is ``RepairTime("lognormal")``.
    priors : mapping of str to mapping, optional
        Priors for the parameters of those three, such as ``{"damage": {"scale": (20_000, 60_000)}}``.
    draws : int, default 1000
        The number of draws to keep from each chain.
    tune : int, default 1000
        The number of warm-up steps in each chain.
    chains : int, default 4
        The number of chains.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result on the same machine.
    progress : bool, default True
        Whether to show progress on standard error.
    target_accept : float, optional
        The acceptance rate that NUTS aims at. By default each model chooses it.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Runs the independent tasks in parallel. By default they run in this process. The result is the same.

    Returns
    -------
    FleetForecast
        The lives, with the ``fits`` and their ``reviews`` under the names "margin", "damage" and "shop_time". With
        several types of engine, ``by_type`` has the forecast of each.

    Raises
    ------
    DataError
        If a reason for a removal is not known. Nothing is fitted then.

    Warns
    -----
    FitWarning
        If a fit fails its review, or another warning is grave. The forecast's ``warnings`` has them all.

    See Also
    --------
    read_fleet : Read an airline's exports.
    fleet_schedule : Schedule each engine's next visit from the forecast.

    Examples
    --------
    >>> exports = be.simulate.exports(aircraft=3, read_every=14)
    >>> forecast = be.fit_fleet(be.read_fleet(**exports.tables, today=exports.today), progress=False)
    >>> list(forecast.fits), len(forecast.on_wing)
    (['margin', 'damage', 'shop_time'], 6)
    """
    settings = Sampling(draws, tune, chains, seed, target_accept)
    given, priors = {"margin": margin, "damage": damage, "shop_time": shop_time}, priors or {}

    def review(title: str, model: Model, records: Records) -> Review:
        say(f"{title}: fitting and reviewing {model.label}.", progress)
        return diagnose(model.sample(records, settings, progress, executor))

    reviews = {
        part: reviewed(model, records, partial(review, part.title), not (given[part.name] or part.name in priors))
        for part, (model, records) in models_for(fleet, given, priors).items()
    }
    forecast = forecast_of(fleet, reviews, executor)
    for note in (note for note in forecast.warnings if note.is_grave):
        warnings.warn(note, FitWarning, stacklevel=2)
    return forecast
