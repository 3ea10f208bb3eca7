"""How the workscope and the group set the start of a run.

For the workscope s and the group g, a run's mean starting level and mean rate of wear are

    start_margin + group_margin[g] - workscope_loss[s] (1 + group_loss[g]),        wear_rate + group_wear[g].

A new engine has no loss, and the reference group has no terms. With group_loss = 0, a workscope loses the same number
of degrees in every group. With group_loss = group_margin / start_margin, it gives back the same share of the margin.

Each pair of a group and a kind of start is a cell. The kinds are a new engine, a workscope that the fit has not seen,
and each one that it has. After the flight conditions, theta holds what each cell adds to the level, then what it adds
to the rate, and then two variances of the level: that of a change of group, and that of an unseen workscope.
"""

from __future__ import annotations

from collections.abc import Mapping
from types import ModuleType
from typing import NamedTuple

import numpy as np

from bayes_engine.inference.estimates import Learned
from bayes_engine.models.degradation.engine_margin import layout as at
from bayes_engine.numerics.arrays import Array

NEW = "new"  # stands for an engine's first run, where a workscope is asked for
UNSPECIFIED = "unspecified"  # the workscope of a visit that has none in the records
OF_GROUPS = ("group_margin", "group_wear", "group_loss")


class RunStarts(NamedTuple):
    """The `workscopes` and `groups` that a fit has seen, the commonest group first, and its number of `effects`."""

    workscopes: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()
    effects: int = 0

    @classmethod
    def of(cls, learned: Learned) -> RunStarts:
        """A fit from before these terms existed has none."""
        return cls(*learned.get("run_starts", ()))

    @property
    def differ(self) -> bool:
        """Whether theta has these terms at all."""
        return bool(self.workscopes) or len(self.groups) > 1

    @property
    def _kinds(self) -> int:
        return 2 + len(self.workscopes)

    @property
    def _cells(self) -> int:
        return self._kinds * max(len(self.groups), 1)

    def places(self, workscope: str | None, group: str | None) -> tuple[int, int, int]:
        """Return LEVEL_AT, WEAR_AT and VARIANCE_AT for a run. A `workscope` of None is a new engine's.

        A group that the fit has not seen takes the reference group's terms, with a diffuse level.
        """
        if self.groups and group is not None and group not in self.groups:
            return *self.places(workscope, self.groups[0])[:2], at.DIFFUSE_VAR
        if not self.differ:
            return 0, 0, 0
        is_unseen = workscope is not None and workscope not in self.workscopes
        kind = 0 if workscope is None else 1 if is_unseen else 2 + self.workscopes.index(workscope)
        first = at.THETA + self.effects
        level = first + kind + self._kinds * (self.groups.index(group) if group in self.groups else 0)
        return level, level + self._cells, (first + 2 * self._cells + 1) * is_unseen

    def places_of_change(self, before: str, after: str) -> tuple[int, ...]:
        """Return LEVEL_AT, WEAR_AT, VARIANCE_AT, LEVEL_FROM and WEAR_FROM for a change of group."""
        is_known = before in self.groups and after in self.groups
        variance = at.THETA + self.effects + 2 * self._cells if is_known else at.DIFFUSE_VAR
        return *self.places(None, after)[:2], variance, *self.places(None, before)[:2]

    def design(self) -> dict[str, Array]:
        """Return 0/1 arrays that say which workscope and which group each cell has.

        `cell_pooled` marks the cells that take the mean loss over all workscopes, as a lone workscope does too.
        """
        if not self.differ:
            return {}
        group, kind = np.divmod(np.arange(self._cells), self._kinds)
        design = {"cell_pooled": kind == 1 if len(self.workscopes) > 1 else kind > 0}
        if len(self.workscopes) > 1:
            design["cell_workscope"] = kind[:, None] == np.arange(2, self._kinds)
        if len(self.groups) > 1:
            design["cell_group"] = group[:, None] == np.arange(1, len(self.groups))
        return {name: value.astype(float) for name, value in design.items()}


def terms(values: Mapping[str, Array], design: Mapping[str, Array], xp: ModuleType) -> list[Array]:
    """Return the parts of theta that follow the flight conditions, with the cells along the last axis."""
    if "cell_pooled" not in design:
        return []
    loss = values["restoration_loss"][..., None] * design["cell_pooled"]
    nothing = xp.zeros_like(loss)

    def by_cell(name: str, of: str) -> Array:
        return (values[name][..., None, :] * design[of]).sum(axis=-1) if name in values else nothing

    margin, wear, more_loss = (by_cell(name, "cell_group") for name in OF_GROUPS)
    loss = (loss + by_cell("workscope_loss", "cell_workscope")) * (1 + more_loss)
    return [margin - loss, wear, xp.stack([values["change_sd"] ** 2, values["workscope_sd"] ** 2], axis=-1)]
