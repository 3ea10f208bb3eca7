"""Having reached an age is evidence about the parameters."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_engine.errors import DataError
from bayes_engine.notes import Kind, Notes, for_all, for_each
from bayes_engine.numerics import derived
from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    from bayes_engine.life.distribution import Life


SURVIVAL = {  # by `in_data`
    False: "Survival so far is taken as new evidence (in_data=False).",
    True: "Survival so far is taken to be among the fitted records already (in_data=True).",
}


def given(life: Life, ages: Array, in_data: bool) -> Life:
    """What remains of each unit's life at its age."""
    spent = np.column_stack([one.spent(np.array([age])) for (_, one), age in zip(life.items(), ages)])
    _require_reachable(life, ages, spent)
    if not in_data:
        life = _survived(life, spent)
    elif life.samples < np.inf:  # a simulated time that falls short is no evidence, but it is no longer possible
        life = life.reweighted(np.where([derived.samples_behind(law) < np.inf for law in life.laws], -spent, 0.0))
    thin = [name for (name, _), is_thin in zip(life.items(), life.is_thin) if is_thin]
    text = "few posterior draws reach this age, so what remains is imprecise; refit with this survival in the data."
    assumed = life.assumed
    if life.size > 1 and ages.any():
        assumed += ((None, SURVIVAL[bool(in_data)]),)
    return replace(
        life,
        laws=tuple(derived.Given(law, age) for law, age in zip(life.laws, ages)),
        origin="now",
        notes=life.notes + for_each(thin, text, Kind.DRAWS),
        assumed=assumed,
    )


def _require_reachable(life: Life, ages: Array, spent: Array) -> None:
    lost = np.isinf(spent - life.log_weights).all(axis=0)
    remedy = "Check the age and its unit."
    if life.origin == "now":  # such a forecast is tabulated only as far as it has any real chance of lasting
        lost |= (spent > 20).all(axis=0)
        remedy += " This life counts from now, so give the time since then."
    if lost.any():
        raise DataError(f"No draw of this life reaches age {ages[lost][0]:g}. {remedy}")


def survived_together(life: Life, spent: Array) -> Life:
    """The life reweighted by each family's survival; `spent` is each unit's -log chance, as (sample, unit)."""
    family = pd.factorize(np.array(life.kinship))[0]
    totals = np.zeros((family.max() + 1, life.size))
    np.add.at(totals, family, spent.T)
    life = life.reweighted(-totals[family].T)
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
        if not (together.is_thin & ~alone.is_thin).any():
            return together
    text = "Few draws let all these units survive, so each is conditioned on its own survival only. Refit."
    return replace(alone, notes=alone.notes + for_all(text, Kind.DRAWS))


def conditioned_apart(parts: list[Life]) -> Notes:
    """A warning for units of one fit whose ages were given one at a time."""
    first: dict[tuple[str, ...], Life] = {}
    for part in (part for part in parts if SURVIVAL[False] in part.assumptions and part.origin == "now"):
        if not np.allclose(first.setdefault(part.kinship, part).weights, part.weights):
            text = "These units share parameters, but each is conditioned on its own age only. Use life.given({...})."
            return for_all(text, Kind.EVIDENCE)
    return ()
