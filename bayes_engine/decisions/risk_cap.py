"""Which causes a cap on risk counts.

A cap adds up the hazard from today. If a cause's hazard does not rise with age, as for random damage, the engine comes
back from the shop with the same hazard as before, and the visit has bought nothing. Such a cause is left out of the
cap. Its rise is judged by the equivalent Weibull shape, log2(H(t) / H(t / 2)), in each posterior draw.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError, suggest
from bayes_engine.common.notes import Kind, Note
from bayes_engine.decisions.base import risk_by
from bayes_engine.life import Life, ignoring_overflow
from bayes_engine.numerics import derived, weighted
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.distributions import Distribution

Capped: TypeAlias = bool | str | Sequence[str] | None
LONE = ""  # the name of the cause of a life that has only one
RISING_SHAPE = 1.17  # at which the second half of a run holds a quarter more hazard than the first
STEEP_SHAPE = 1.5  # a posterior median above this is taken for wear, however wide the posterior is
CLEAR = 0.9  # the posterior probability at which a rise is clear


class Cap(NamedTuple):
    """The `life` whose risk is capped, and the life until one of the `others`, if any cause is left out.

    `unclear` holds the unit and the name of each counted cause whose hazard may not be rising.
    """

    life: Life
    others: Life | None = None
    unclear: frozenset[tuple[str, str]] = frozenset()

    def warnings(self, unit: str, cause: str | None) -> tuple[Note, ...]:
        """Warn if the `cause` that sets a unit's date is an unclear one."""
        risk = f"the risk of “{cause}”, whose" if cause else "a risk whose"
        text = (
            f"The removal is timed by {risk} hazard is not clearly rising at that age. It meets the cap, but may do "
            "little to lower the risk."
        )
        return (Note(text, Kind.EVIDENCE),) * ((unit, cause or LONE) in self.unclear)

    def other_risk(self, unit: str, time: float) -> float:
        """The probability that a cause which is left out ends a unit's life before a time."""
        return 0.0 if self.others is None else risk_by(self.others[unit] if unit else self.others, time)


class _Rise(NamedTuple):
    """The posterior `probability` that a hazard rises, and the median of its `shape`."""

    probability: float
    shape: float


@ignoring_overflow
def _rise(life: Life, cause: Distribution, risk: float) -> _Rise:
    """Over the ages up to that at which this cause alone reaches a `risk`."""
    weights = life.weights
    own = np.broadcast_to(cause.inverse(-np.log1p(-np.array([risk]))), (life.size, 1))[:, 0]
    is_sampled = derived.samples_behind(cause) < np.inf and life.size > 1  # single times have no hazard
    age = derived.age_reached(cause) + float(weighted.quantile(own, risk if is_sampled else 0.5, weights))
    if not 0 < age < np.inf:
        return _Rise(1.0, np.inf) if age == 0 else _Rise(0.0, 0.0)
    hazards = np.broadcast_to(derived.renewed(cause).cumulative_hazard(age * np.array([0, 0.5, 1])), (life.size, 3))
    if is_sampled:
        hazards, weights = -np.log(weights @ np.exp(-hazards))[None], np.ones(1)
    if weights @ hazards[:, 0] > 1e-3:  # a life that may be spent already is no new engine's
        return _Rise(1.0, np.inf)
    shapes = np.nan_to_num(np.log2(hazards[:, 2] / hazards[:, 1]), nan=np.inf, posinf=np.inf)
    return _Rise(float(weights @ (shapes > RISING_SHAPE)), float(weighted.quantile(shapes, 0.5, weights)))


def _causes(life: Life) -> Mapping[str, Distribution]:
    return life.distributions[0].causes() or {LONE: life.distributions[0]}


def _flat_causes(life: Life, max_risk: float, is_from_new: bool) -> tuple[set[str], list[str]]:
    """One unit's causes that a visit would not lower, and those that it may not lower and that stay in the cap.

    A life from readings ends by wear, which a visit restores, so it is not tested. A cause that wears out later on
    stays in the cap. So does an unclear one, where nothing else would ever bring the engine in, and the only cause
    of a life from new, whose cap is a requirement on the part's reliability.
    """
    worn = {source.cause for source in life.posterior_sources[0] if source.fit.observed_ages is None}
    free = {name: derived.unlimited(cause) for name, cause in _causes(life).items() if derived.sources(cause)}
    tested = {name: cause for name, cause in free.items() if name not in worn and LONE not in worn}
    early = {name: _rise(life, cause, max_risk) for name, cause in tested.items()}
    best = {name: max(rise, _rise(life, tested[name], 0.5)) for name, rise in early.items() if rise.probability < CLEAR}
    unclear = {name for name, rise in best.items() if rise.probability < CLEAR and rise.shape < STEEP_SHAPE}
    has_others = bool(free.keys() - unclear) or life.limit < np.inf
    flat = {name for name in unclear if has_others or best[name].probability < 0.5} - ({LONE} if is_from_new else set())
    return flat, [name for name in best if name not in flat]


def _named(life: Life, capped: str | Sequence[str]) -> set[str]:
    """The causes that the user has not named."""
    names, known = [capped] if isinstance(capped, str) else list(capped), [name for name in _causes(life) if name]
    if unknown := [name for name in names if name not in known]:
        raise DataError(f"capped names {unknown[0]!r}, which is not a cause of this life. {suggest(unknown[0], known)}")
    return {name for name, cause in _causes(life).items() if name not in names and derived.sources(cause)}


def _without(distribution: Distribution, left_out: set[str]) -> Distribution:
    """A hard limit always stays."""

    def kept(name: str, cause: Distribution) -> Distribution:
        return derived.Limited(derived.NEVER, derived.hard_limit(cause)) if name in left_out else cause

    causes = distribution.causes()
    if not left_out or not causes:
        return kept(LONE, distribution)
    return derived.Earliest({name: kept(name, cause) for name, cause in causes.items()})


def _only(distribution: Distribution, left_out: set[str]) -> Distribution:
    causes = distribution.causes() or {LONE: distribution}
    return derived.Earliest({name: derived.unlimited(causes[name]) for name in left_out} or {LONE: derived.NEVER})


def _assumption(left_out: set[str], is_named: bool) -> str:
    what = f"the risk of {listing(f'“{name}”' for name in sorted(left_out))}" if LONE not in left_out else "this risk"
    if is_named:
        return f"The cap leaves out {what}."
    return (
        f"The cap leaves out {what}, since the hazard does not clearly rise with age, and so a visit would not lower "
        "it. Pass capped=True to count every cause."
    )


def cap_of(life: Life, max_risk: Array | float, capped: Capped, is_from_new: bool = False) -> Cap:
    """Divide each unit's causes into those that the cap counts and the others."""
    if capped is False:
        raise DataError("capped must be True, to count every cause, or a list of the causes to count.")
    if capped is True:
        return Cap(life)
    left_out, counted_unclear, assumed = [], [], []
    for (unit, one), risk in zip(life.items(), np.broadcast_to(max_risk, len(life.distributions))):
        flat, unclear = _flat_causes(one, risk, is_from_new) if capped is None else (_named(one, capped), [])
        left_out.append(flat)
        counted_unclear += [(unit, name) for name in unclear]
        assumed += [(unit or None, _assumption(flat, capped is not None))] * bool(flat)
    if not assumed:
        return Cap(life, None, frozenset(counted_unclear))
    if len(assumed) == len(left_out) and len({text for _, text in assumed}) == 1:
        assumed = [(None, assumed[0][1])]
    counted = replace(
        life,
        distributions=tuple(map(_without, life.distributions, left_out)),
        assumed=(*life.assumed, *assumed),
        plug_in=None,
    )
    others = replace(life, distributions=tuple(map(_only, life.distributions, left_out)), plug_in=None)
    return Cap(counted, others, frozenset(counted_unclear))
