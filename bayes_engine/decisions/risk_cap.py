"""Which causes a cap on risk counts.

A cap adds up the hazard from today. If a cause's hazard does not rise with age, as for random damage, the engine comes
back from the shop with the same hazard as before, and the visit has bought nothing. Such a cause is left out of the
cap. Its rise is judged by the equivalent Weibull shape, log2(H(t) / H(t / 2)), in each posterior draw. Early
faults can hide wear-out from that, so it is also judged by the slope of the log hazard at the engine's own age. A
hazard that has risen and levelled off is judged against that of a new engine.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from bayes_engine.common.display import listing, percent
from bayes_engine.common.errors import DataError, suggest
from bayes_engine.common.notes import Kind, Note
from bayes_engine.decisions.base import risk_by
from bayes_engine.decisions.fleet_forecast import DAMAGE, MARGIN
from bayes_engine.life import Life, ignoring_overflow
from bayes_engine.numerics import derived, weighted
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.distributions import Distribution
from bayes_engine.numerics.mixtures import CompetingRisks

Capped: TypeAlias = bool | str | Sequence[str] | None
Path: TypeAlias = tuple[str, ...]  # a cause's name, after those of the joined lives that hold it; empty for a lone one
RISING_SHAPE = 1.17  # at which the second half of a run holds a quarter more hazard than the first
STEEP_SHAPE = 1.5  # a posterior median above this is taken for wear, however wide the posterior is
CLEAR = 0.9  # the posterior probability at which a rise is clear
LIKELY = 2 / 3  # that at which it counts beside wear
LATE_RISKS = (0.5, 0.95)  # up to which a cause is followed, to see whether it wears out later on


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
        return (Note(text, Kind.EVIDENCE),) * ((unit, cause or "") in self.unclear)

    def other_risk(self, unit: str, time: float) -> float:
        """The probability that a cause which is left out ends a unit's life before a time."""
        return 0.0 if self.others is None else risk_by(self.others[unit] if unit else self.others, time)

    def with_others(self, unit: str, time: float, risk: float, why: str) -> tuple[str, float]:
        """The reason for a unit's visit and its capped `risk`, with the other causes added to both."""
        if not (other := self.other_risk(unit, time)):
            return why, risk
        return f"{why}. The capped causes alone have a risk of {percent(risk)}", risk + (1 - risk) * other


class _Rise(NamedTuple):
    """The posterior `probability` that a hazard rises, and the median of its `shape`."""

    probability: float
    shape: float

    @property
    def is_wear(self) -> bool:
        return self.probability >= CLEAR or self.shape >= STEEP_SHAPE


def _rise_to(life: Life, cause: Distribution, end: float, age: float = 0.0) -> _Rise:
    """Over a run to its `end`, which starts at an `age`. Single simulated times have no hazard, so they are pooled."""
    weights = life.weights
    hazards = np.broadcast_to(cause.cumulative_hazard(end * np.array([0, 0.5, 1])), (life.size, 3))
    if derived.samples_behind(cause) < np.inf:
        hazards, weights = -np.log(weights @ np.exp(-hazards))[None], np.ones(1)
    if weights @ hazards[:, 0] > 1e-3:  # a life that may be spent already is no new engine's
        return _Rise(1.0, np.inf)
    growth = hazards[:, 2] / hazards[:, 1]
    shapes = 1 + np.log(growth - 1) / np.log1p(2 * end / (4 * age + end)) if age else np.log2(growth)
    shapes = np.nan_to_num(shapes, nan=np.inf, posinf=np.inf)
    return _Rise(float(weights @ (shapes > RISING_SHAPE)), float(weighted.quantile(shapes, 0.5, weights)))


def _above_new(life: Life, cause: Distribution, run: float, age: float) -> _Rise:
    """The hazard of a run from now against that of the same run from new, as the Weibull shape with that ratio."""
    now, new = (own.cumulative_hazard(np.array([run]))[:, 0] for own in (cause, derived.renewed(cause)))
    slope = special.xlogy(1 + age / run, 1 + age / run) - special.xlogy(
        age / run, age / run
    )  # of log ratio, at shape 1
    shapes = np.broadcast_to(np.nan_to_num(1 + np.log(now / new) / slope, nan=1.0, posinf=np.inf), life.size)
    return _Rise(float(life.weights @ (shapes > RISING_SHAPE)), float(weighted.quantile(shapes, 0.5, life.weights)))


@ignoring_overflow
def _rise(life: Life, cause: Distribution, risk: float) -> _Rise:
    """Up to the age at which this cause alone reaches a `risk`: from new, or from now if that shows more."""
    own = np.broadcast_to(cause.inverse(-np.log1p(-np.array([risk]))), (life.size, 1))[:, 0]
    is_sampled, age = derived.samples_behind(cause) < np.inf, derived.age_reached(cause)
    run = float(weighted.quantile(own, risk if is_sampled and life.size > 1 else 0.5, life.weights))
    if not 0 < run < np.inf:
        return _Rise(1.0, np.inf) if run == 0 else _Rise(0.0, 0.0)
    from_new = _rise_to(life, derived.renewed(cause), age + run)
    is_settled = from_new.probability >= CLEAR or is_sampled or not age
    return from_new if is_settled else max(from_new, _rise_to(life, cause, run, age), _above_new(life, cause, run, age))


def _divided(distribution: Distribution) -> Mapping[str, Distribution]:
    """The causes that `earliest` has joined, or the failure modes of one fit."""
    if causes := distribution.causes():
        return causes
    if isinstance(distribution, derived.Derived):
        return {name: replace(distribution, base=mode) for name, mode in _divided(distribution.base).items()}
    if isinstance(distribution, CompetingRisks) and len(distribution.names) > 1:
        return {name: distribution.of_modes([name]) for name in distribution.names}
    return {}


def _causes(distribution: Distribution, path: Path = ()) -> Iterator[tuple[Path, Distribution]]:
    """Every cause of failure that cannot be divided further, without its hard limits."""
    for name, part in (parts := _divided(distribution)).items():
        yield from _causes(part, (*path, name))
    if not parts and derived.sources(distribution):
        yield path, derived.unlimited(distribution)


def _keeping(distribution: Distribution, kept: Collection[Path], path: Path = ()) -> Distribution:
    """The distribution under only some of its causes. A hard limit always stays."""
    if isinstance(distribution, derived.Derived):
        return replace(distribution, base=_keeping(distribution.base, kept, path))
    if causes := distribution.causes():
        return derived.Earliest({name: _keeping(cause, kept, (*path, name)) for name, cause in causes.items()})
    if isinstance(distribution, CompetingRisks) and (modes := [n for n in distribution.names if (*path, n) in kept]):
        return distribution.of_modes(modes)
    return distribution if path in kept else derived.NEVER


def _flat_causes(life: Life, max_risk: float, is_from_new: bool) -> tuple[set[Path], list[Path]]:
    """One unit's causes that a visit would not lower, and those that it may not lower and that stay in the cap.

    A margin, and any life from readings, ends by wear, which a visit restores, so it is not tested. A cause that wears
    out later on stays in the cap, and so does one that probably does. Damage stays only if it clearly does, or if
    nothing else would ever bring the engine in.
    """
    causes = dict(_causes(life.distributions[0]))
    worn = {source.causes for source in life.posterior_sources[0] if source.fit.observed_ages is None}
    tested = {path: cause for path, cause in causes.items() if path not in worn and MARGIN not in path}
    early = {path: _rise(life, cause, max_risk) for path, cause in tested.items()}
    best = {
        path: max(rise, *(_rise(life, tested[path], risk) for risk in LATE_RISKS))
        for path, rise in early.items()
        if rise.probability < CLEAR
    }
    unclear = {path for path, rise in best.items() if not rise.is_wear}
    has_wear = len(causes) > len(unclear)

    def is_flat(path: Path) -> bool:
        if DAMAGE in path and (has_wear or life.limit < np.inf):
            return True
        if len(causes) == 1 and derived.samples_behind(causes[path]) < np.inf:
            return False  # what remains of a very worn engine's life is nearly exponential too
        return best[path].probability < (LIKELY if has_wear else 0.5)

    flat = set(filter(is_flat, unclear))
    if is_from_new and flat == causes.keys() and not life.distributions[0].causes():
        flat = set()  # a cap on a part's whole life is a requirement on its reliability
    return flat, [path for path in best if path not in flat]


def _not_named(life: Life, capped: str | Sequence[str]) -> set[Path]:
    paths = dict(_causes(life.distributions[0]))
    known = list(dict.fromkeys([*life.distributions[0].causes(), *(name for path in paths for name in path)]))
    names = [capped] if isinstance(capped, str) else list(capped)
    if unknown := [name for name in names if name not in known]:
        raise DataError(f"capped names {unknown[0]!r}, which is not a cause of this life. {suggest(unknown[0], known)}")
    return {path for path in paths if set(path).isdisjoint(names)}


def _without(distribution: Distribution, left_out: set[Path]) -> Distribution:
    return _keeping(distribution, dict(_causes(distribution)).keys() - left_out) if left_out else distribution


def _only(distribution: Distribution, left_out: set[Path]) -> Distribution:
    return derived.unlimited(_keeping(distribution, left_out)) if left_out else derived.NEVER


def _assumption(left_out: set[Path], is_named: bool) -> str:
    what = "this risk" if () in left_out else f"the risk of {listing(f'“{path[-1]}”' for path in sorted(left_out))}"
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
        flat, unclear = _flat_causes(one, risk, is_from_new) if capped is None else (_not_named(one, capped), [])
        left_out.append(flat)
        is_joined = bool(one.distributions[0].causes())
        counted_unclear += [(unit, path[0] if is_joined else "") for path in unclear]
        assumed += [(unit or None, _assumption(flat, capped is not None))] * bool(flat)
    if not assumed:
        return Cap(life, None, frozenset(counted_unclear))
    if len(assumed) == len(left_out) and len({text for _, text in assumed}) == 1:
        assumed = [(None, assumed[0][1])]
    counted = replace(life, distributions=tuple(map(_without, life.distributions, left_out))).with_provenance(
        assumed=(*life.provenance.assumed, *assumed), plug_in=None
    )
    others = replace(life, distributions=tuple(map(_only, life.distributions, left_out))).with_provenance(plug_in=None)
    return Cap(counted, others, frozenset(counted_unclear))
