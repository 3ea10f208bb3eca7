"""Failure modes that compete within each unit, each with a Weibull life of its own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import ModuleType
from typing import TYPE_CHECKING, ClassVar, Self, TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.data import simulate, status
from bayes_engine.data.lives import Lives
from bayes_engine.data.parts import Parts
from bayes_engine.data.read_lives import read_lives
from bayes_engine.data.readings import Readings
from bayes_engine.data.records import NewData, RecordsLike
from bayes_engine.data.table import as_text, read_table
from bayes_engine.display import figure, listing, percent
from bayes_engine.errors import DataError, number, suggest, within_limit
from bayes_engine.inference.coordinates import LogLinear
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.point import PointEstimate
from bayes_engine.inference.problem import Given, Problem, shipped
from bayes_engine.life import Life
from bayes_engine.models import life_data, life_graph
from bayes_engine.models.life_forms import FormModel
from bayes_engine.notes import Kind, Notes, for_all
from bayes_engine.numerics import forms, weighted
from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.mixtures import Competing

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

    from bayes_engine.inference.graph import Graph

Modes: TypeAlias = str | int | Sequence[str | int] | None
UNKNOWN = {"", "?", "-", "unknown", "undetermined", "not known", "n/a", "tbd"}
MOST_MODES = 50


@shipped
def _graph(g: Graph) -> None:
    """Each mode is sampled like a Weibull: by its shape, and its log hazard at a typical age."""
    shape = g.variable("shape", "mode")
    at = None if g.options["direct"] else LogLinear(g.data["log_reference"], -1 / shape)
    given = {"shape": shape, "scale": g.variable("scale", "mode", at=at), "cause": g.data["cause"]}

    def of_modes(lower: TensorVariable, upper: TensorVariable, tensors: Given) -> list[tuple]:
        return _law(tensors, g.pt).mode_terms(lower, upper, tensors["cause"], g.pt)

    life_graph.observe_form(g, "CensoredCompetingWeibulls", given, _law, of_modes)


def _law(values: Mapping[str, Array], xp: ModuleType) -> Competing:
    return Competing(values["shape"].T[..., None], xp.log(values["scale"].T)[..., None])


def _spelling(name: object) -> str:
    return " ".join(as_text(name).casefold().split())


@dataclass(frozen=True)
class CompetingModes(FormModel):
    """A unit fails by whichever mode comes first. A failure whose mode is blank or "unknown" may be any of them.

    Parameters
    ----------
    mode : the column that names each failure's mode. The default also finds one such as "Failure mode" or
        "Removal reason". What it says of a suspension is ignored.
    priors : for `shape` and `scale`: one for all modes, or with a value for each, in the order of `names`.
    """

    mode: str = "mode"

    shown: ClassVar = ("shape", "scale")
    assumes: ClassVar = (
        "The modes act independently, each with a Weibull life, so removing one would leave the others as they are. "
        "No mode comes that the records have not seen. Suspensions say nothing about the life that was left."
    )

    @classmethod
    def example(cls) -> tuple[Self, pd.DataFrame]:
        return cls(), simulate.competing_lives(120, {"surge": (0.8, 30_000), "wear": (4, 9000)}, oldest=12000)

    @property
    def prior_names(self) -> tuple[str, ...]:
        return self.shown

    @property
    def used_columns(self) -> tuple[str, ...]:
        return (self.mode,)

    def records(self, data: RecordsLike) -> Lives:
        """The column of modes may also be what gives the status, so it is not set aside as a covariate."""
        if isinstance(data, Lives | Readings | Parts):
            return super().records(data)
        named = status.mode_column(read_table(data).frame.columns) if self.mode == "mode" else self.mode
        return super().records(read_lives(data, mode=named))

    def columns_used(self, data: Lives) -> tuple[str, ...]:
        return (str(self._column(data).name),)

    def _column(self, lives: Lives) -> pd.Series:
        if self.mode == "mode" and not lives.has_column("mode"):
            if found := status.mode_column(lives.others.columns):
                return lives.others[found]
            raise DataError(
                f"{lives.source.name} has no column of modes. Name it as mode=. {suggest('', lives.others)}"
            )
        return lives.column(self.mode)

    def _spellings(self, lives: Lives) -> pd.Series:
        """Each row's mode as it is written; blank for a suspension, and where it is not known."""
        codes, values = pd.factorize(self._column(lives))
        names = np.array([*("" if _spelling(value) in UNKNOWN else as_text(value).strip() for value in values), ""])
        return pd.Series(np.where(lives.failed, names[codes], ""))

    def names(self, lives: Lives) -> list[str]:
        """The modes in alphabetical order, or by number. Names that differ only in case or spacing are one mode."""
        written = {_spelling(name): name for name in self._spellings(lives).unique()[::-1] if name}
        if not written:
            raise DataError(f"No failure in {lives.source.name} has a known mode. Use Weibull or WeibullMixture.")
        within_limit("modes", len(written), MOST_MODES, "Gather the rare ones under one name.")
        return [written[key] for key in sorted(written, key=_in_order)]

    def _causes(self, lives: Lives, names: Sequence[str]) -> Array:
        """1 where a row is a failure of a mode, as (row, mode)."""
        codes, written = pd.factorize(self._spellings(lives))
        return np.array([[float(_spelling(one) == _spelling(name)) for name in names] for one in written])[codes]

    def _rough(self, lives: Lives, causes: Array) -> dict[str, Array]:
        """Each mode as a Weibull in which the other failures are suspensions."""
        middle = life_data.middle_ages(lives)
        found = []
        for own in causes.T > 0:
            alone = replace(lives, lower=np.where(own, lives.lower, middle), upper=np.where(own, lives.upper, np.inf))
            rough = life_data.rough_weibull(alone)
            found.append((rough.shape, np.log(rough.reference), rough.log_hazard(alone)))
        return dict(zip(("shape", "log_reference", "level"), np.transpose(found)))

    def problem(self, data: Lives) -> Problem:
        names = self.names(data)
        causes = self._causes(data, names)
        rough = self._rough(data, causes)
        failures = data.count @ causes
        direct = life_data.sampled_directly(self.priors.get("scale"), data)
        scale = np.exp(rough["log_reference"] - rough["level"] / rough["shape"])
        return Problem(
            _graph,
            options={"direct": direct},
            inputs=life_graph.inputs_of(data) | {"log_reference": rough["log_reference"], "cause": causes},
            priors={"shape": life_data.SHAPE_PRIOR, "scale": life_data.scale_prior(data)} | dict(self.priors),
            start={"shape": rough["shape"], **({"scale": scale} if direct else {"scale_offset": rough["level"]})},
            coords={"mode": names},
            target_accept=0.95 if failures.min() < 3 else 0.8,
            learned={"mode": names},
            notes=_evidence_notes(names, failures) + _running_notes(names, data, str(self._column(data).name)),
            by_record=(*life_graph.BY_RECORD, "cause"),
        )

    def form(self, estimates: Estimates[Lives]) -> Competing:
        return _law(estimates.values, np)

    @np.errstate(all="ignore")
    def row_log_likelihood(self, estimates: Estimates[Lives], rows: Ints) -> Array:
        """Of each row's age and of its mode."""
        lives = estimates.data.take(rows)
        terms = self.form(estimates).mode_terms(
            lives.lower, lives.upper, self._causes(lives, estimates.learned["mode"])
        )
        return super().row_log_likelihood(estimates, rows) + forms.pointwise(terms, len(rows))

    def comparable_log_likelihood(self, estimates: Estimates[Lives]) -> Array:
        """Of the ages alone, as if no mode were known."""
        lives = estimates.data
        unknown = replace(lives, others=lives.others.assign(**{str(self._column(lives).name): ""}))
        return self.log_likelihood(replace(estimates, data=unknown))[0]

    def simulate(self, estimates: Estimates[Lives], rng: np.random.Generator) -> Lives:
        lives = super().simulate(estimates, rng)
        rates = self.form(estimates.take([0])).rates(forms.log_age(lives.lower))[:, 0]
        place = (rates.cumsum(axis=0) < rng.random(len(lives)) * rates.sum(axis=0)).sum(axis=0)
        modes = np.where(lives.failed, np.array(estimates.learned["mode"])[place], "").astype(object)
        return replace(lives, others=lives.others.assign(**{str(self._column(lives).name): modes}))

    def remedy(self, lives: Lives) -> str:
        return "A mode may itself be mixed. Split it, or try FlexibleHazard(), and judge them with backtest."

    def life(
        self, estimates: Estimates[Lives], data: NewData = None, mode: Modes = None, without: Modes = None
    ) -> Life:
        """Under all modes; or if only this `mode`, or these, could act; or `without` some."""
        names = estimates.learned["mode"]
        kept = sorted(set(_places(names, names if mode is None else mode)) - set(_places(names, without)))
        if not kept:
            raise DataError("That leaves no mode, and so no failure to forecast.")
        life = super().life(replace(estimates, values={name: estimates[name][:, kept] for name in self.shown}), data)
        if len(kept) == len(names):
            return life
        text = f"This life counts only {listing([names[k] for k in kept])}, as if the other modes were gone."
        return replace(life, assumed=((None, text),))

    @np.errstate(all="ignore")
    def mode_table(self, estimates: Estimates[Lives], data: NewData) -> pd.DataFrame:
        """Each mode's share of the hazard by age, the one that `drives` it, and the `chance` that it truly does."""
        first, oldest = self.ages_seen(estimates.data)
        ages = [float(f"{age:.2g}") for age in np.linspace(first, oldest, 6)] if data is None else np.ravel(data)  # type: ignore[arg-type]
        ages = np.array([number("An age", age, above=0) for age in dict.fromkeys(ages)])
        rates = self.form(estimates).rates(np.log(ages))
        names = estimates.learned["mode"]
        frame = pd.DataFrame((rates / rates.sum(axis=0)).mean(axis=1).T, pd.Index(ages, name="age"), names)
        frame = frame.rename(columns={name: f"{name} (mode)" for name in ("drives", "chance")})
        leader = frame.to_numpy().argmax(axis=1)
        return frame.assign(drives=np.array(names)[leader], chance=(rates.argmax(axis=0) == leader).mean(axis=0))

    def savings_table(self, estimates: Estimates[Lives], age: float | None) -> pd.DataFrame:
        """The share of the units failing by this age that would not, with its 90% interval; and the B10 life then."""
        lives = estimates.data
        age = lives.last.max() if age is None else number("age", age, above=0)
        names = estimates.learned["mode"]
        risk = self.life(estimates).cdf(age).values
        rows = []
        for name, failures in zip(names, lives.count @ self._causes(lives, names)):
            rest = self.life(estimates, without=name) if len(names) > 1 else None
            spared = np.ones_like(risk) if rest is None else 1 - rest.cdf(age).values / risk
            low, middle, high = np.quantile(spared, weighted.BAND)
            b10 = np.inf if rest is None else float(np.median(rest.ppf(0.1)))
            rows.append({"failures": int(failures), "spared": middle, "5%": low, "95%": high, "B10 without": b10})
        return pd.DataFrame(rows, pd.Index(names, name="mode"))

    def remark(self, estimates: Estimates[Lives]) -> str:
        drives = self.mode_table(estimates, None)["drives"]
        spared = self.savings_table(estimates, None)["spared"]
        order = ", then by ".join(drives[drives != drives.shift()])
        return (
            f"The risk is driven by {order}. Without {spared.idxmax()}, {percent(spared.max())} fewer units would "
            f"fail by age {figure(float(estimates.data.last.max()))}."
        )

    def tables(self, estimates: Estimates[Lives]) -> dict[str, pd.DataFrame]:
        return {
            "Each mode's share of the hazard": self.mode_table(estimates, None).round(3),
            "Failures by the oldest age that removing a mode would spare": self.savings_table(estimates, None),
        }

    def mle(self, data: RecordsLike) -> PointEstimate:
        """Maximum likelihood."""
        lives = self.records(data)
        life_data.require_maximum(lives)
        names = self.names(lives)
        rough = self._rough(lives, self._causes(lives, names))

        def values_at(points: Array) -> dict[str, Array]:
            log_shape, level = np.hsplit(points, 2)
            return {"shape": np.exp(log_shape), "scale": np.exp(rough["log_reference"] - level / np.exp(log_shape))}

        start = np.append(np.log(rough["shape"]), rough["level"])
        bounds = [(-5.0, 7.0)] * len(names) + [(level - 25, level + 25) for level in rough["level"]]
        return self.as_point(*self.most_likely(lives, {"mode": names}, values_at, [start], bounds), names)


def _in_order(name: str) -> tuple[int, str]:
    return int(name) if name.isdecimal() else -1, name


def _places(names: Sequence[str], wanted: Modes) -> list[int]:
    known = [_spelling(name) for name in names]
    listed = [] if wanted is None else list(np.array(wanted, object).ravel())
    for name in listed:
        if _spelling(name) not in known:
            raise DataError(f"There is no mode {name!r}. {suggest(name, names)}")
    return [known.index(_spelling(name)) for name in listed]


def _running_notes(names: Sequence[str], lives: Lives, column: str) -> Notes:
    """A grave warning for a mode whose name says that the unit did not fail."""
    has_status = lives.suspensions or {"status", "reason"} & set(lives.source.columns)
    odd = [name for name in names if status.names_no_failure(name) or (name == status.NO_EVENT_CODE and not has_status)]
    if not odd or "reason" in lives.source.columns:
        return ()
    text = (
        f"“{odd[0]}” is fitted as a failure mode. If it marks units that have not failed, read the table with "
        f"read_lives(mode={column!r}), or correct their status."
    )
    return for_all(text, Kind.CONTRADICTION)


def _evidence_notes(names: Sequence[str], failures: Array) -> Notes:
    if not (rare := [name for name, count in zip(names, failures) if count < 3]):
        return ()
    text = f"With fewer than three failures by {listing(rare)}, the prior drives how that risk changes with age."
    return for_all(text, Kind.EVIDENCE)
