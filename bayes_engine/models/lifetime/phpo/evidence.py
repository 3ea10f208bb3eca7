"""What the records can and cannot say of the covariates' effects."""

from __future__ import annotations

import numpy as np

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError
from bayes_engine.common.notes import Kind, Notes, for_all
from bayes_engine.data.lives import Lives
from bayes_engine.inference.estimates import Learned
from bayes_engine.models.lifetime import base
from bayes_engine.models.lifetime.phpo.covariates import as_table, encode, terms_of
from bayes_engine.models.lifetime.regression import levels_without_failures, spared_notes
from bayes_engine.numerics.arrays import Array


def changing_with_age(lives: Lives, design: Learned) -> list[str]:
    """List the numeric covariates that appear to be time-varying.

    With (start, stop] rows, these change within a unit. With a row for each unit, they are correlated with age among
    the units that have not failed, as a fixed covariate would hardly be. If there are too few such units, a stronger
    correlation among all units is required.
    """
    numeric = [name for name, levels in design["levels"].items() if levels is None]
    values = encode(as_table(lives), dict.fromkeys(numeric)).reset_index(drop=True)
    owner = lives.unit_of_row
    if owner.max() + 1 < len(lives):
        return [name for name in numeric if values[name].groupby(owner).nunique().max() > 1]
    running = ~lives.failed
    rows, least = (running, 0.5) if running.sum() >= 10 else (np.ones(len(lives), bool), 0.8)
    return [name for name in numeric if _goes_with(values[name][rows], lives.last[rows], least)]


def _goes_with(values: Array, ages: Array, least: float) -> bool:
    from scipy import stats

    if len(set(values)) < 3 or len(set(ages)) < 3:
        return False
    correlation, p_value = stats.spearmanr(values, ages)
    return bool(abs(correlation) > least and p_value < 0.01)


def require_finite_effects(lives: Lives, design: Learned) -> None:
    """Refuse records with complete separation, where the likelihood rises without end in some direction.

    Such a direction leaves each failure's hazard as it is, lowers that of some survivors or raises that of some
    left-censored units, and does the reverse for none. A linear programme looks for it.
    """
    from scipy import optimize

    inputs = (terms_of(design, lives) - design["centre"]) @ design["loadings"]
    rows = np.column_stack([inputs / inputs.std(axis=0), np.ones(len(lives))])
    early = lives.failed & (lives.lower <= lives.entry)
    fixed = np.unique(rows[lives.failed & ~early], axis=0)
    if len(fixed) and np.linalg.matrix_rank(fixed) == rows.shape[1]:
        return
    gains = np.unique(np.vstack([-rows[~lives.failed & (lives.lower > lives.entry)], rows[early]]), axis=0)
    found = optimize.linprog(-gains.sum(axis=0), -gains, np.zeros(len(gains)), fixed, np.zeros(len(fixed)), (-1, 1))
    if found.success and -found.fun > 1e-6:
        effects = np.abs(design["loadings"] @ (found.x[:-1] / inputs.std(axis=0))) * design["sd"]
        why = (
            f"{listing(np.array(design['terms'])[effects > 1e-6])} separates the failures from the other units "
            "completely"
        )
        if spared := levels_without_failures(lives, design["levels"]):
            why = f"there is no failure with {listing(spared)}"
        raise DataError(f"No maximum-likelihood estimate exists: {why}. Use fit(), whose prior makes up for that.")


def notes(lives: Lives, design: Learned) -> Notes:
    """Warnings for a fit."""
    found: Notes = ()
    for name, why in design["dropped"].items():
        found += for_all(f"The covariate {name} is dropped: {why}.", Kind.RECORDS)
    return found + base.evidence_notes(lives) + spared_notes(lives, design["levels"])
