"""From the modules' lives to the probabilities of failure in each phase, as the stochastic programme takes them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_engine.common.display import exact
from bayes_engine.common.errors import DataError
from bayes_engine.decisions.module_policy.programme import Programme
from bayes_engine.life import JUST_BEFORE, Life, ignoring_overflow
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array


class Scenarios(NamedTuple):
    """The posterior draws under which policies are priced: each module's life at them, and their weights."""

    lives: dict[str, Life]
    weights: Array


def given_ages(lives: Mapping[str, Life], ages: Mapping[str, float]) -> dict[str, Life]:
    """Each life reweighted by the probability that its module, and any that shares its parameters, got this far."""
    spent = {name: life.spent(np.array([ages[name]]))[:, 0] for name, life in lives.items()}
    found = {}
    for name, life in lives.items():
        sharing = [
            key
            for key, other in lives.items()
            if (other.size, other.parameter_groups) == (life.size, life.parameter_groups)
        ]
        found[name] = life.reweighted(-sum(spent[key] for key in sharing))
        if np.isinf(found[name].log_weights).all():
            raise DataError(
                f"No draw of {name}'s life reaches its age of {exact(ages[name])}. Check the age and its unit."
            )
    return found


def scenarios(lives: Mapping[str, Life], most: int) -> Scenarios:
    """Every draw with its own weight, where there are few and the lives agree on the weights; else `most` picks."""
    weights = max(lives.values(), key=lambda life: life.size).weights
    agree = all(
        life.size == 1 or (life.size == len(weights) and np.allclose(life.weights, weights)) for life in lives.values()
    )
    if agree and len(weights) <= most:
        used = np.flatnonzero(weights > 0)
        picks = {name: used % life.size for name, life in lives.items()}
        weights = weights[used]
    else:
        picks = {name: weighted.resample(life.weights, weighted.strata(most)) for name, life in lives.items()}
        weights = np.full(most, 1 / most)
    return Scenarios({name: life.at_draws(picks[name]) for name, life in lives.items()}, weights)


def _part(programme: Programme, module: str) -> int:
    return programme.stack.modules[programme.stack.module_names.index(module)][0]


def _hazards(programme: Programme, part: int, life: Life) -> Array:
    """The cumulative hazard at each whole phase of age, as (draw, age)."""
    hazard = life.cumulative_hazard(np.arange(programme.limits[part] + 3) * programme.phase * JUST_BEFORE)
    hazard[:, 0] = 0.0
    return hazard


@ignoring_overflow
def _next_phase(hazard: Array) -> Array:
    return np.where(np.isinf(hazard[..., :-1]), 1.0, np.maximum(-np.expm1(-np.diff(hazard)), 0.0))


def by_draw(programme: Programme, chosen: Scenarios) -> list[list[Array]]:
    """For each scenario and part, the probability of failing in the next phase by age."""
    found = [np.zeros((len(chosen.weights), limit + 2)) for limit in programme.limits]
    for name, life in chosen.lives.items():
        part = _part(programme, name)
        found[part] = _next_phase(_hazards(programme, part, life))
    return [list(parts) for parts in zip(*found)]


@ignoring_overflow
def predictive(programme: Programme, lives: Mapping[str, Life]) -> list[Array]:
    """Return each part's predictive probability of failing in the next phase, by age or by (phase, age).

    The weights already include the installed module's survival to its present age. So its own survival counts from
    there, and a later module's from new. In phase t, only the installed module can be older than t.
    """
    found = [np.zeros(limit + 2) for limit in programme.limits]
    for name, life in lives.items():
        part = _part(programme, name)
        start = programme.start[part]
        hazard = _hazards(programme, part, life)
        ages = np.arange(hazard.shape[1])
        further = np.where(ages <= start, 0.0, np.nan_to_num(hazard - hazard[:, [start]], nan=np.inf, posinf=np.inf))
        new, installed = (
            _next_phase(-special.logsumexp(life.log_weights - spent, axis=0)) for spent in (hazard, further)
        )
        phases = np.arange(len(programme.axes))[:, None]
        found[part] = np.where((ages[:-1] > phases) & (ages[:-1] >= start), installed, new)
    return found
