"""The life that a regression gives to rows of covariates, with its warnings."""

from __future__ import annotations

import numpy as np
from scipy import special

from bayes_engine.common.notes import Kind, Notes, for_all, for_each
from bayes_engine.data.lives import Lives
from bayes_engine.data.records import NewData
from bayes_engine.inference.estimates import Estimates, Learned
from bayes_engine.life import Life, Provenance
from bayes_engine.life.provenance import AT_MEANS
from bayes_engine.models.lifetime import regression
from bayes_engine.models.lifetime.aft import changes
from bayes_engine.models.lifetime.aft.mode import distribution
from bayes_engine.models.lifetime.formulas import design
from bayes_engine.models.lifetime.formulas.design import NEW_GROUP, Design
from bayes_engine.models.lifetime.formulas.formula import Formulas
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array, Flags

FEW_GROUPS = 5  # with fewer, the records say little about the spread between groups


def parameters(estimates: Estimates[Lives], rows: Design) -> tuple[Array, Array]:
    """The location and sigma, as (sample, row). A new group's effects are drawn, or are 0 for a point estimate."""
    mu, sigma = np.log(estimates["scale"])[:, None] + np.zeros(len(rows.location)), estimates["sigma"][:, None]
    mu += estimates["coefficient"] @ rows.location.T if rows.location.size else 0.0
    sigma = sigma * np.exp(estimates["spread_coefficient"] @ rows.spread.T) if rows.spread.size else sigma
    for j, places in enumerate(rows.places(estimates.learned).T):
        effects = estimates["group_effect"][:, places]
        for name in set(rows.group[places < 0, j]):
            rng = np.random.default_rng(weighted.named_seed(j, name))
            scores = rng.permutation(special.ndtri(weighted.strata(estimates.size)))
            effects[:, rows.group[:, j] == name] = (estimates["group_sd"][:, j] * scores)[:, None]
        mu += effects * rows.slope[:, j]
    return mu, sigma


def life_at(estimates: Estimates[Lives], data: NewData, family: str, formulas: Formulas) -> Life:
    """A life for each row; with no rows, one life at the terms' means."""
    learned = estimates.learned
    is_changing = changes.first_change(estimates.data, [name for one in formulas for name in one.columns()])
    assumed: Notes = ((None, changes.BY_HAZARD),) if is_changing else ()
    if data is None:
        own = distribution(family, *parameters(estimates, design.at_average(learned)))
        if any(one.columns() for one in formulas):
            assumed += ((None, AT_MEANS), *[(None, "It is that of a new group.")] * bool(learned["groups"]))
        return Life(
            (own,),
            np.zeros((estimates.size, 1)),
            "new",
            provenance=Provenance(notes=_few_groups(learned), assumed=assumed),
        )
    table = regression.as_table(data)
    regression.require_every_row(table, data)
    design.require_estimable(table, estimates.data, formulas, learned)
    rows, units = design.design_of(table, *formulas, learned), regression.names_of_rows(table, data)
    mu, sigma = np.broadcast_arrays(*parameters(estimates, rows))
    distributions = tuple(distribution(family, mu[:, [j]], sigma[:, [j]]) for j in range(len(units)))
    notes = design.beyond_the_records(estimates.data, learned, table, np.array(units))
    notes += tuple((None, note) for note in table.source().warnings())
    is_new, is_unnamed = rows.places(learned) < 0, rows.group == NEW_GROUP
    text = "its group was not fitted, so its life is drawn from the spread between groups."
    notes += for_each(np.array(units)[(is_new & ~is_unnamed).any(axis=1)].tolist(), text, Kind.EXTRAPOLATION)
    notes += _few_groups(learned, is_new.any(axis=0))
    text = "The rows name no group, so they are taken to belong to one new group."
    assumed += ((None, text),) if is_unnamed.any() else ()
    return Life(distributions, np.zeros(mu.shape), "new", units, Provenance(notes=notes, assumed=assumed))


def _few_groups(learned: Learned, is_new: Flags | bool = True) -> Notes:
    """A warning for the life of a new group, where few were fitted."""
    sizes = np.array(list(map(len, learned["groups"])), int)
    if not len(few := np.flatnonzero(is_new & (sizes < FEW_GROUPS))):
        return ()
    text = (
        f"The random term ({learned['random']['terms'][few[0]]}) has only {sizes[few[0]]} fitted groups, which say "
        "little about how far a new group may differ."
    )
    return for_all(text, Kind.EVIDENCE)
