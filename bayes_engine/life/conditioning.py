"""Conditioning a life on survival to an age.

The remaining life has the cumulative hazard H(t + age) - H(age). Survival is also evidence about the parameters, so
each draw's weight is multiplied by exp(-H(age)) for every unit that shares them.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_engine.common.errors import DataError
from bayes_engine.common.notes import Kind, Notes, for_all, for_each
from bayes_engine.numerics import derived
from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    from bayes_engine.life.distribution import Life


PAST_LIMIT = "The age is past a hard limit, so the unit must not run."
SURVIVAL = {  # by `in_data`
    False: "These units' service so far is treated as new evidence about the parameters.",
    True: "These units' service so far is part of the fitted data.",
}


def given(life: Life, ages: Array, in_data: bool) -> Life:
    """What remains of each unit's life at its age."""
    past = [unit for (unit, one), age in zip(life.items(), ages) if age > one.limit and life.origin == "new"]
    past = past if len(past) < len(ages) else []  # if all are past, the ages are probably in another unit
    each = (one.without_limits() if unit in past else one for unit, one in life.items())
    spent = np.column_stack([one.spent(np.array([age])) for one, age in zip(each, ages)])
    _require_reachable(life, ages, spent)
    if not in_data:
        life = _survived(life, spent)
    elif life.samples < np.inf:  # a simulated time that falls short is no evidence, but it is no longer possible
        life = life.reweighted(
            np.where(
                [derived.samples_behind(distribution) < np.inf for distribution in life.distributions], -spent, 0.0
            )
        )
    imprecise = [name for (name, _), has_few_draws in zip(life.items(), life.has_few_draws) if has_few_draws]
    text = "few posterior draws reach this age, so what remains is imprecise; refit with this survival in the data."
    assumed = life.assumed
    if life.size > 1 and ages.any():
        assumed += ((None, SURVIVAL[bool(in_data)]),)
    return replace(
        life,
        distributions=tuple(
            derived.Conditional(distribution, age) for distribution, age in zip(life.distributions, ages)
        ),
        origin="now",
        notes=life.notes + for_each(imprecise, text, Kind.DRAWS) + for_each(past, PAST_LIMIT, Kind.DECISION),
        assumed=assumed,
    )


def _require_reachable(life: Life, ages: Array, spent: Array) -> None:
    lost = np.isinf(spent - life.log_weights).all(axis=0)
    remedy = "Check the age and its unit."
    if life.origin == "now":  # such a forecast is tabulated only as far as it has any real probability of lasting
        lost |= (spent > 20).all(axis=0)
        remedy += " This life counts from now, so give the time since then."
    if lost.any():
        raise DataError(f"No draw of this life reaches age {ages[lost][0]:g}. {remedy}")


def survived_together(life: Life, spent: Array) -> Life:
    """Reweight the draws by the survival of each shared-parameter group. `spent` is H(age) as (sample, unit)."""
    group = pd.factorize(np.array(life.parameter_groups))[0]
    totals = np.zeros((group.max() + 1, life.size))
    np.add.at(totals, group, spent.T)
    life = life.reweighted(-totals[group].T)
    if np.isinf(life.log_weights).all(axis=0).any():
        raise DataError("No draw of this life reaches all of these ages. Check the ages and their unit.")
    return life


def _survived(life: Life, spent: Array) -> Life:
    """In a forecast from now each unit also has a state of its own, and few draws may suit all of them at once."""
    if life.origin != "now":
        return survived_together(life, spent)
    alone = life.reweighted(-spent)
    with suppress(DataError):
        together = survived_together(life, spent)
        if not (together.has_few_draws & ~alone.has_few_draws).any():
            return together
    text = "Few draws let all these units survive, so each is conditioned on its own survival only. Refit."
    return replace(alone, notes=alone.notes + for_all(text, Kind.DRAWS))


def separate_conditioning_warning(parts: list[Life]) -> Notes:
    """A warning for units of one fit whose ages were given one at a time."""
    first: dict[tuple[str, ...], Life] = {}
    for part in (part for part in parts if SURVIVAL[False] in part.assumptions and part.origin == "now"):
        if not np.allclose(first.setdefault(part.parameter_groups, part).weights, part.weights):
            text = "These units share parameters, but each is conditioned on its own age only. Use life.given({...})."
            return for_all(text, Kind.EVIDENCE)
    return ()
