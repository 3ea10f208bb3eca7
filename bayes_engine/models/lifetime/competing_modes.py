"""Failure modes that compete within each unit, each with a Weibull life of its own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import ModuleType
from typing import TYPE_CHECKING, ClassVar, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_engine.common.display import listing, percent, rounded
from bayes_engine.common.errors import DataError, number, suggest, within_limit
from bayes_engine.common.notes import Kind, Notes, for_all
from bayes_engine.data import simulate
from bayes_engine.data.lives import Lives, table_of
from bayes_engine.data.parts import Parts
from bayes_engine.data.read_lives import read_lives
from bayes_engine.data.readings import Readings
from bayes_engine.data.records import NewData, RecordsLike
from bayes_engine.data.table import as_text, read_table
from bayes_engine.data.vocabulary import status
from bayes_engine.inference.coordinates import LogLinear
from bayes_engine.inference.equation import Equation
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.model import Fit
from bayes_engine.inference.point import PointEstimate
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import Given, Problem, shipped
from bayes_engine.life import Life
from bayes_engine.models.lifetime import anchors, base, likelihood, scale_prior
from bayes_engine.models.lifetime.single_population import SinglePopulationModel
from bayes_engine.numerics import parametric, weighted
from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.mixtures import CompetingRisks

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

    from bayes_engine.inference.graph import Graph

Modes: TypeAlias = str | int | Sequence[str | int] | None
UNKNOWN_MODES = {"na", "", "?", "-", "unknown", "undetermined", "not known", "n/a", "tbd"}
MAX_MODES = 50


@shipped
def _graph(g: Graph) -> None:
    """Each mode is sampled like a Weibull: by its shape, and its log hazard at a typical age."""
    shape = g.variable("shape", "mode")
    at = None if g.options["direct"] else LogLinear(g.data["log_reference"], -1 / shape)
    scale = scale_prior.declare(g, "scale", g.data["log_oldest"], 1 / shape, at, "mode")
    given = {"shape": shape, "scale": scale, "cause": g.data["cause"]}

    def of_modes(lower: TensorVariable, upper: TensorVariable, tensors: Given) -> list[tuple]:
        return _distribution(tensors, g.pt).mode_terms(lower, upper, tensors["cause"], g.pt)

    likelihood.observe_parametric(g, "CensoredCompetingWeibulls", given, _distribution, of_modes)


def _distribution(values: Mapping[str, Array], xp: ModuleType) -> CompetingRisks:
    return CompetingRisks(values["shape"].T[..., None], xp.log(values["scale"].T)[..., None])


def _spelling(name: object) -> str:
    return " ".join(as_text(name).casefold().split())


class ModesFit(Fit[Lives]):
    """A `Fit` of `CompetingModes`, which also says what each failure mode contributes."""

    model: CompetingModes

    def modes(self, data: ArrayLike | None = None) -> pd.DataFrame:
        """Give each failure mode's share of the hazard.

        Parameters
        ----------
        data : array_like, optional
            The ages. By default they span the records.

        Returns
        -------
        pandas.DataFrame
            A row for each age, and a column for each mode. ``drives`` names the mode with the largest share, and
            ``chance`` is the posterior probability that it is the largest.
        """
        return self.model.mode_table(self.estimates, data)

    def without_each(self, age: float | None = None) -> pd.DataFrame:
        """Estimate what eliminating each failure mode would save.

        Parameters
        ----------
        age : float, optional
            The age by which failures are counted. By default it is the oldest age in the records.

        Returns
        -------
        pandas.DataFrame
            A row for each mode, with its recorded ``failures``. ``spared`` is the share of the units failing by that
            age that would not fail without the mode, as a posterior median with its ``5%`` and ``95%`` points.
            ``B10 without`` is the B10 life without the mode.
        """
        return self.model.savings_table(self.estimates, age)


@dataclass(frozen=True)
class CompetingModes(SinglePopulationModel):
    r"""Competing risks: a unit fails by the first of several independent Weibull failure modes.

    .. math::

        H_k(t) = (t / \text{scale}_k)^{\text{shape}_k}, \qquad S(t) = \exp\left(-\sum_k H_k(t)\right)

    A failure by mode :math:`k` has the density :math:`H_k'(t) S(t)`. One whose mode is blank or "unknown" has the sum
    of these. The records may mix exact, right-censored, left-censored and interval-censored ages, counts of like units,
    and left truncation. `LifeModel` states the likelihood.

    Parameters
    ----------
    mode : str, default "mode"
        The column that names each failure's mode. The default also finds a column such as "Failure mode" or "Removal
        reason". Its value is ignored for a right-censored unit.
    priors : mapping of str to Prior or tuple
        Priors for ``shape`` and ``scale``. Each serves all modes, or has a value for each mode in the order of `names`.

    See Also
    --------
    ModesFit.modes : Each mode's share of the hazard, by age.
    ModesFit.without_each : What eliminating each mode would save.

    Notes
    -----
    A mode's ``level`` is :math:`\log H_k(T)`, where :math:`T` is the oldest age in the records. The default priors are

    .. math:: \text{shape}_k \sim \text{LogNormal}(\log 1.5, 0.75), \qquad \text{level}_k \sim \text{Normal}(-2, 5).

    A prior on ``scale`` takes the level's place.

    Records of this kind cannot test whether the modes are independent. Any statement about eliminating a mode rests on
    that assumption.

    References
    ----------
    Meeker, W. Q. and Escobar, L. A. (1998). Statistical Methods for Reliability Data. Wiley.

    Examples
    --------
    >>> lives = be.simulate.competing_lives(120, {"surge": (0.8, 30_000), "wear": (4, 9000)}, oldest=12000)
    >>> fit = be.CompetingModes().fit(lives, progress=False)
    >>> fit.modes([1000, 10_000])["drives"].tolist()
    ['surge', 'wear']
    """

    mode: str = "mode"

    shown: ClassVar = ("shape", "scale")
    signed: ClassVar = ("level",)
    scaled_priors: ClassVar = ("scale", "level")
    fit_type: ClassVar = ModesFit
    assumes: ClassVar = (
        "The modes act independently, each with a Weibull life, so removing one would leave the others as they are. "
        "No mode comes that the records have not seen. Censoring is non-informative."
    )

    @classmethod
    def example(cls) -> tuple[Self, pd.DataFrame]:
        return cls(), simulate.competing_lives(120, {"surge": (0.8, 30_000), "wear": (4, 9000)}, oldest=12000)

    @property
    def prior_names(self) -> tuple[str, ...]:
        return self.shown + anchors.named(self.priors)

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
        codes, texts = table_of(lives).coded_text(str(self._column(lives).name))
        names = np.array(["" if _spelling(text) in UNKNOWN_MODES else text for text in texts])
        return pd.Series(np.where(lives.failed, names[codes], ""))

    def names(self, lives: Lives) -> list[str]:
        """List the failure modes in the records.

        Names that differ only in case or spacing are one mode.

        Parameters
        ----------
        lives : Lives
            The records.

        Returns
        -------
        list of str
            The modes, in alphabetical or numerical order.
        """
        written = {_spelling(name): name for name in self._spellings(lives).unique()[::-1] if name}
        if not written:
            raise DataError(f"No failure in {lives.source.name} has a known mode. Use Weibull or WeibullMixture.")
        within_limit("modes", len(written), MAX_MODES, "Gather the rare ones under one name.")
        return [written[key] for key in sorted(written, key=_in_order)]

    def _causes(self, lives: Lives, names: Sequence[str]) -> Array:
        """1 where a row is a failure of a mode, as (row, mode)."""
        codes, written = pd.factorize(self._spellings(lives))
        return np.array([[float(_spelling(one) == _spelling(name)) for name in names] for one in written])[codes]

    def _initial_estimates(self, lives: Lives, causes: Array) -> dict[str, Array]:
        """Each mode as a Weibull in which the other failures are suspensions."""
        middle = base.middle_ages(lives)
        found = []
        for own in causes.T > 0:
            alone = replace(lives, lower=np.where(own, lives.lower, middle), upper=np.where(own, lives.upper, np.inf))
            initial = base.initial_weibull(alone)
            found.append((initial.shape, np.log(initial.reference), initial.log_hazard(alone)))
        return dict(zip(("shape", "log_reference", "level"), np.transpose(found)))

    def equations(self, estimates: Estimates[Lives]) -> list[Equation]:
        return [
            Equation(
                r"H_k(t) = (t / \mathrm{scale}_k)^{\mathrm{shape}_k}, \quad S(t) = \exp\left(-\sum_k H_k(t)\right)",
                "Each failure mode k has a Weibull cumulative hazard, and a unit survives only if it escapes them all.",
            ),
            Equation(
                r"f_k(t) = H_k'(t) \, S(t)",
                "The density of failing by mode k. Where the mode is known, this or its integral over an interval is "
                "the unit's likelihood. Where it is not, the modes' densities are summed.",
            ),
            *scale_prior.level_equation(
                estimates, r"\log H_k(T)", "log cumulative hazard of each mode", ", if each mode acted alone"
            ),
            *base.LIKELIHOOD,
        ]

    def problem(self, data: Lives) -> Problem:
        names = self.names(data)
        anchors.require_each(self.priors, "mode", names)
        causes = self._causes(data, names)
        initial = self._initial_estimates(data, causes)
        failures = data.count @ causes
        direct = base.sampled_directly(self.priors.get("scale"), data)
        scale = np.exp(initial["log_reference"] - initial["level"] / initial["shape"])
        level = scale_prior.LEVEL_PRIOR.parameters
        of_scale = scale_prior.chosen(
            "scale", self.priors, data, Prior("Normal", mu=[level["mu"]] * len(names), sigma=level["sigma"])
        )
        ages = {"log_reference": initial["log_reference"], "log_oldest": scale_prior.log_oldest(data)}
        found = Problem(
            _graph,
            options={"direct": direct},
            inputs=likelihood.inputs_of(data) | ages | {"cause": causes},
            priors={"shape": base.SHAPE_PRIOR} | of_scale | dict(self.priors),
            start={"shape": initial["shape"], **({"scale": scale} if direct else {"scale_offset": initial["level"]})},
            coords={"mode": names},
            target_accept=0.95 if failures.min() < 3 else 0.8,
            learned={"mode": names},
            notes=_evidence_notes(names, failures) + _running_notes(names, data, str(self._column(data).name)),
            by_record=(*likelihood.BY_RECORD, "cause"),
        )
        return base.anchored(found, data)

    def complete(self, estimates: Estimates[Lives], rng: np.random.Generator) -> dict[str, Array]:
        return scale_prior.implied("scale", estimates, scale_prior.log_oldest(estimates.data), 1 / estimates["shape"])

    def form(self, estimates: Estimates[Lives]) -> CompetingRisks:
        return _distribution(estimates.values, np)

    @np.errstate(all="ignore")
    def row_log_likelihood(self, estimates: Estimates[Lives], rows: Ints) -> Array:
        """This scores each row's age and its mode."""
        lives = estimates.data.take(rows)
        terms = self.form(estimates).mode_terms(
            lives.lower, lives.upper, self._causes(lives, estimates.learned["mode"])
        )
        return super().row_log_likelihood(estimates, rows) + parametric.pointwise(terms, len(rows))

    def comparable_log_likelihood(self, estimates: Estimates[Lives]) -> Array:
        """This scores the ages alone, as if no mode were known."""
        lives = estimates.data
        unknown = replace(lives, others=lives.others.assign(**{str(self._column(lives).name): ""}))
        return self.log_likelihood(replace(estimates, data=unknown))[0]

    def simulate(self, estimates: Estimates[Lives], rng: np.random.Generator) -> Lives:
        lives = super().simulate(estimates, rng)
        rates = self.form(estimates.take([0])).mode_rates(parametric.log_age(lives.lower))[:, 0]
        place = (rates.cumsum(axis=0) < rng.random(len(lives)) * rates.sum(axis=0)).sum(axis=0)
        modes = np.where(lives.failed, np.array(estimates.learned["mode"])[place], "").astype(object)
        return replace(lives, others=lives.others.assign(**{str(self._column(lives).name): modes}))

    def remedy(self, lives: Lives) -> str:
        return "A mode may itself be mixed. Split it, or try FlexibleHazard(), and judge them with backtest."

    def life(
        self, estimates: Estimates[Lives], data: NewData = None, mode: Modes = None, without: Modes = None
    ) -> Life:
        """Compute the lifetime from new, for `Fit.life`.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        data : None, optional
            It is not used, since all units have the same life.
        mode : str or list of str, optional
            The only modes that can act. By default all can.
        without : str or list of str, optional
            Modes that are taken to be eliminated.

        Returns
        -------
        Life
            The life under the remaining modes.
        """
        names = estimates.learned["mode"]
        kept = sorted(set(_places(names, names if mode is None else mode)) - set(_places(names, without)))
        if not kept:
            raise DataError("That leaves no mode, and so no failure to forecast.")
        every = replace(_distribution(estimates.values, np), names=tuple(names))
        life = replace(super().life(estimates, data), distributions=(every.of_modes([names[k] for k in kept]),))
        if len(kept) == len(names):
            return life
        text = f"This life counts only {listing([names[k] for k in kept])}, as if the other modes were gone."
        return life.with_provenance(assumed=((None, text),))

    @np.errstate(all="ignore")
    def mode_table(self, estimates: Estimates[Lives], data: ArrayLike | None) -> pd.DataFrame:
        first, oldest = self.ages_seen(estimates.data)
        ages = [float(f"{age:.2g}") for age in np.linspace(first, oldest, 6)] if data is None else np.ravel(data)
        ages = np.array([number("An age", age, above=0) for age in dict.fromkeys(ages)])
        rates = self.form(estimates).mode_rates(np.log(ages))
        names = estimates.learned["mode"]
        frame = pd.DataFrame((rates / rates.sum(axis=0)).mean(axis=1).T, pd.Index(ages, name="age"), names)
        frame = frame.rename(columns={name: f"{name} (mode)" for name in ("drives", "chance")})
        leader = frame.to_numpy().argmax(axis=1)
        return frame.assign(drives=np.array(names)[leader], chance=(rates.argmax(axis=0) == leader).mean(axis=0))

    def savings_table(self, estimates: Estimates[Lives], age: float | None) -> pd.DataFrame:
        lives = estimates.data
        age = lives.last.max() if age is None else number("age", age, above=0)
        names = estimates.learned["mode"]
        risk = self.life(estimates).cdf(age).values
        rows = []
        for name, failures in zip(names, lives.count @ self._causes(lives, names)):
            rest = self.life(estimates, without=name) if len(names) > 1 else None
            spared = np.ones_like(risk) if rest is None else 1 - rest.cdf(age).values / risk
            low, middle, high = np.quantile(spared, weighted.SUMMARY_QUANTILES)
            b10 = np.inf if rest is None else float(np.median(rest.ppf(0.1)))
            rows.append({"failures": int(failures), "spared": middle, "5%": low, "95%": high, "B10 without": b10})
        return pd.DataFrame(rows, pd.Index(names, name="mode"))

    def remark(self, estimates: Estimates[Lives]) -> str:
        drives = self.mode_table(estimates, None)["drives"]
        spared = self.savings_table(estimates, None)["spared"]
        order = ", then by ".join(drives[drives != drives.shift()])
        return (
            f"As age increases, the hazard is dominated by {order}. Without {spared.idxmax()}, "
            f"{percent(spared.max())} fewer units would fail by age {rounded(float(estimates.data.last.max()))}."
        )

    def tables(self, estimates: Estimates[Lives]) -> dict[str, pd.DataFrame]:
        return {
            "Each mode's share of the hazard": self.mode_table(estimates, None).round(3),
            "Failures prevented by eliminating each mode": self.savings_table(estimates, None),
        }

    def mle(self, data: RecordsLike) -> PointEstimate:
        lives = self.records(data)
        base.require_maximum(lives)
        names = self.names(lives)
        initial = self._initial_estimates(lives, self._causes(lives, names))

        def values_at(points: Array) -> dict[str, Array]:
            log_shape, level = np.hsplit(points, 2)
            return {"shape": np.exp(log_shape), "scale": np.exp(initial["log_reference"] - level / np.exp(log_shape))}

        start = np.append(np.log(initial["shape"]), initial["level"])
        bounds = [(-5.0, 7.0)] * len(names) + [(level - 25, level + 25) for level in initial["level"]]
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
    return for_all(text, Kind.MISFIT)


def _evidence_notes(names: Sequence[str], failures: Array) -> Notes:
    if not (rare := [name for name, count in zip(names, failures) if count < 3]):
        return ()
    text = f"With fewer than three failures by {listing(rare)}, the prior drives how that risk changes with age."
    return for_all(text, Kind.EVIDENCE)
