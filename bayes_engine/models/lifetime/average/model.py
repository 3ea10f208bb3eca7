"""`ModelAverage`, and its fit."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import ClassVar, Self, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayes_engine.common.display import distinct, listing, percent
from bayes_engine.common.errors import DataError, NotOffered, choice
from bayes_engine.common.notes import Kind, Note, Notes, rejections
from bayes_engine.data import simulate
from bayes_engine.data.lives import Lives
from bayes_engine.data.records import NewData, RecordsLike
from bayes_engine.inference import abilities, arviz_groups, diagnostics, leave_one_out
from bayes_engine.inference.check import Check
from bayes_engine.inference.equation import Equation
from bayes_engine.inference.estimates import Estimates, Learned
from bayes_engine.inference.model import Fit, with_groups
from bayes_engine.inference.parallel import ExecutorLike, run_all
from bayes_engine.inference.problem import Problem
from bayes_engine.inference.sampled import Sampled
from bayes_engine.inference.sampling import Sampling
from bayes_engine.life import Life, Provenance
from bayes_engine.models.lifetime import base
from bayes_engine.models.lifetime.average import layout
from bayes_engine.models.lifetime.average.layout import MODEL
from bayes_engine.models.lifetime.base import LifeModel
from bayes_engine.models.lifetime.flexible_hazard import FlexibleHazard
from bayes_engine.models.lifetime.lognormal import Lognormal
from bayes_engine.models.lifetime.weibull import Weibull
from bayes_engine.numerics.arrays import Array, Flags, Ints, Texts
from bayes_engine.numerics.by_draw import ByDraw, interleaved
from bayes_engine.numerics.distributions import Distribution

MAX_MEMBERS = 20
REJECTING = 0.8  # the weight on rejected members that rejects the average; the others predict nearly as well
HAS_A_SAY = 0.05  # the weight from which a member's own warnings are the average's too


class AverageFit(Fit[Lives]):
    """A `Fit` of a `ModelAverage`, which also gives its members' fits and their weights."""

    model: ModelAverage

    @property
    def weights(self) -> pd.Series:
        """Each member's share of the posterior."""
        return pd.Series(self.learned["weights"], pd.Index(self.model.names, name="model"), name="weight")

    @cached_property
    def members(self) -> dict[str, Fit[Lives]]:
        """Each member's own fit, with all its draws, by name."""
        found = {}
        for name, model in zip(self.model.names, self.model.models):
            own = self.learned["members"][name]
            groups = {
                group: layout.of_member(name, self.estimates.groups[group]) for group in ("posterior", "sample_stats")
            }
            groups["sample_stats"].attrs = {diagnostics.THINNING: own["thinning"]}
            known = own["priors"], self.settings, {"all": self.diagnostics[name]}, own["learned"], own["notes"]
            fit = model.fit_type(model, self.data, xr.DataTree.from_dict(groups), *known, versions=self.versions)
            found[name] = with_groups(fit, arviz_groups.completed(model, fit.estimates, None))
        return found


def _fitted(name: str, model: LifeModel, data: Lives, settings: Sampling, progress: bool) -> tuple[Fit, pd.DataFrame]:
    try:
        fit = model.sample(model.records(data), settings, progress)
        return fit, leave_one_out.by_row(fit, comparable=True, is_for_weights=True)
    except DataError as error:
        raise DataError(f"The member {name} cannot be fitted. {error} Or leave it out of the average.") from error


def _misfits(fit: Fit) -> list[Note]:
    notes = (Note.of(text) for _, text in fit.notes)
    return [note for note in notes if note.kind == Kind.MISFIT or note.startswith(f"{fit.model.label} may not fit")]


def _of_member(name: str, text: str) -> Note:
    return Note(f"For the member {name}: {text}", Note.of(text).kind)


def _point_life(model: LifeModel, lives: Lives, data: NewData) -> Life:
    return model.mle(lives).life(data)


@dataclass(frozen=True)
class ModelAverage(LifeModel):
    r"""A weighted average of lifetime models, for records that do not tell them apart.

    .. math:: p(t \mid y) = \sum_k w_k \, p(t \mid y, \text{model } k)

    Models that fit the records equally well can differ widely beyond them. Each member is fitted alone. Each draw of
    the average then comes from one member, and serves all units, so a decision allows for the doubt about the form.

    Parameters
    ----------
    models : sequence of Model, optional
        The members: any models of life data, each with its own priors. By default they are `Weibull`, `Lognormal` and
        `FlexibleHazard`. Regressions can be averaged too.
    method : {"pseudo-bma", "stacking"}, default "pseudo-bma"
        How to weigh them. Both use each record's leave-one-out predictive density.
    priors : mapping
        This must be empty. Give each member its priors.

    See Also
    --------
    compare : Rank fits, and give the same weights.
    backtest : Judge a model by its forecasts of later failures.

    Notes
    -----
    With :math:`\ell_{ik}` the log leave-one-out density of unit :math:`i` under model :math:`k`, pseudo-BMA with the
    Bayesian bootstrap has

    .. math:: w_k = \text{E}_a \frac{\exp(n \sum_i a_i \ell_{ik})}{\sum_j \exp(n \sum_i a_i \ell_{ij})}, \qquad
        a \sim \text{Dirichlet}(1, \ldots, 1).

    Stacking maximises :math:`\sum_i \log \sum_k w_k e^{\ell_{ik}}`. It rewards the fit within the records, and tends to
    drop the member that is most uncertain beyond them, so its forecasts are often too sure.

    The average is rejected if members that are rejected hold over 80% of the weight, and warns from 50%.
    A decision from it says what each member alone would advise, and its point estimates are the heaviest member's.

    References
    ----------
    Yao, Y., Vehtari, A., Simpson, D. and Gelman, A. (2018). Using stacking to average Bayesian predictive
    distributions. Bayesian Analysis 13, 917-1007.

    Examples
    --------
    >>> lives = be.simulate.lives(80, shape=3, scale=9000, oldest=12000)
    >>> fit = be.ModelAverage().fit(lives, progress=False)
    >>> fit.weights.index.tolist()
    ['Weibull', 'Lognormal', 'FlexibleHazard']
    >>> plan = be.replacement_interval(fit.life(), planned_cost=1, failure_cost=10)
    >>> plan.by_member.columns.tolist()
    ['weight', 'the interval', 'regret']
    """

    models: Sequence[LifeModel] = field(default_factory=lambda: (Weibull(), Lognormal(), FlexibleHazard()))
    method: str = "pseudo-bma"

    fit_type: ClassVar = AverageFit
    assumes: ClassVar = (
        "One of the members describes the lives, and each is as probable as its weight. Censoring is non-informative, "
        "and future service is like past service."
    )

    @classmethod
    def example(cls) -> tuple[Self, pd.DataFrame]:
        return cls(), simulate.lives(80, shape=3, scale=9000, oldest=12000)

    def __post_init__(self) -> None:
        choice("method", self.method, leave_one_out.METHODS)
        if not isinstance(self.models, list | tuple) or not 2 <= len(self.models) <= MAX_MEMBERS:
            raise DataError(
                f"ModelAverage needs a list of 2 to {MAX_MEMBERS} models, such as [Weibull(), Lognormal()]."
            )
        for one in self.models:
            if not isinstance(one, LifeModel) or isinstance(one, ModelAverage | Sampled | abilities.CountsRepairs):
                what = one.label if isinstance(one, LifeModel) else type(one).__name__
                raise DataError(
                    f"A member must be a model of lives that is not yet fitted, such as Weibull(), not {what}."
                )
        if self.priors:
            raise DataError(
                "Give each member its own priors, as in ModelAverage([Weibull(priors=...), Lognormal(priors=...)]). "
                "FlexibleHazard has no scale, and so takes no prior on a B-life."
            )
        object.__setattr__(self, "models", tuple(self.models))
        for what in ("signed", "scaled_priors"):
            object.__setattr__(self, what, self._of_each(lambda one: getattr(one, what)))  # noqa: B023
        object.__setattr__(self, "shown", self._of_each(lambda one: (*(one.shown or one.prior_names), *one.priors)))

    @property
    def names(self) -> list[str]:
        """The members' names."""
        return distinct([one.label.replace("/", " ") for one in self.models])

    def _of_each(self, names: Callable[[LifeModel], Iterable[str]]) -> tuple[str, ...]:
        return tuple(layout.key(member, name) for member, one in zip(self.names, self.models) for name in names(one))

    @property
    def label(self) -> str:
        return "ModelAverage" + " by stacking" * (self.method == "stacking")

    @property
    def used_columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for one in self.models for name in one.used_columns))

    def columns_used(self, data: Lives) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for one in self.models for name in abilities.columns_used(one, data)))

    @property
    def has_covariates(self) -> bool:
        return any(one.has_covariates for one in self.models)

    def life_units(self, data: Lives) -> Texts | None:
        return self.models[0].life_units(data)

    def in_other_unit(self, factor: float) -> Self:
        return replace(self, models=[one.in_other_unit(factor) for one in self.models])

    def given_elements(self, name: str, learned: Learned) -> Flags:
        member, model = next(pair for pair in zip(self.names, self.models) if layout.own_names(pair[0], [name]))
        own = layout.own_names(member, [name])[name]
        return abilities.given_elements(model, model.priors, own, learned["members"][member]["learned"])

    def unlike(self, learned: Learned, earlier: Learned) -> tuple[str, ...]:
        return tuple(
            layout.key(member, name)
            for member, one in zip(self.names, self.models)
            if member in earlier["members"] and isinstance(one, abilities.MovesMeanings)
            for name in one.unlike(*(own["members"][member]["learned"] for own in (learned, earlier)))
        )

    def records(self, data: RecordsLike) -> Lives:
        """As the first member that names every column reads them."""
        reader = next((one for one in self.models if set(one.used_columns) == set(self.used_columns)), None)
        return super().records(data) if reader is None else reader.records(data)

    def problem(self, data: Lives) -> Problem:
        raise NotOffered(
            "An average has no single PyMC model, since each member is fitted alone. Use one of its models."
        )

    def sample(
        self, data: Lives, settings: Sampling, progress: bool = False, executor: ExecutorLike = None
    ) -> Fit[Lives]:
        tasks = {name: (name, one, data, settings, progress) for name, one in zip(self.names, self.models)}
        done = run_all(_fitted, tasks, executor, "Members", False)
        fits, rows = {name: fit for name, (fit, _) in done.items()}, [own for _, own in done.values()]
        weights = leave_one_out.model_weights(
            np.array([own["elpd"] for own in rows]), rows[0]["count"].to_numpy(), self.method
        )
        estimates = self._joined([fit.estimates for fit in fits.values()], weights)
        owner, groups = estimates[MODEL], {name: fit.estimates.groups for name, fit in fits.items()}
        statistics = [own["sample_stats"] for own in groups.values()]
        chosen = {
            str(name): np.choose(owner, [own.variables[name].values.ravel() for own in statistics])
            for name in statistics[0]
        }
        tree = {
            "posterior": layout.merged({name: own["posterior"] for name, own in groups.items()}, {MODEL: owner}),
            "sample_stats": layout.merged(dict(zip(groups, statistics)), chosen),
        }
        learned: Learned = estimates.learned | {"elpd": [float(own["elpd"] @ own["count"]) for own in rows]}
        for (name, fit), own in zip(fits.items(), statistics):
            learned["members"][name] |= {"notes": fit.notes, "thinning": int(own.attrs.get(diagnostics.THINNING, 1))}
        tree = arviz_groups.completed(self, replace(estimates, groups=tree), None)
        health = {name: fit.diagnostics["all"] for name, fit in fits.items()}
        notes = self._inherited(fits, weights)
        return AverageFit(
            self, data, xr.DataTree.from_dict(tree), dict(estimates.priors), settings, health, learned, notes
        )

    def _joined(self, each: Sequence[Estimates], weights: Array) -> Estimates[Lives]:
        named = dict(zip(self.names, each))
        values = layout.joined({name: own.values for name, own in named.items()})
        members = {name: {"learned": own.learned, "priors": dict(own.priors)} for name, own in named.items()}
        priors = layout.joined({name: own.priors for name, own in named.items()})
        learned = {"members": members, "weights": weights.tolist()}
        return Estimates(values | {MODEL: layout.owners(weights, each[0].size)}, each[0].data, priors, learned)

    def prior_of_members(self, each: Sequence[Estimates], rng: np.random.Generator) -> Estimates:
        return self._joined(each, np.full(len(each), 1 / len(each)))

    def split(self, estimates: Estimates) -> list[Estimates]:
        found = []
        for name in self.names:
            own, names = estimates.learned["members"][name], layout.own_names(name, estimates.values)
            found.append(
                Estimates(
                    {new: estimates[old] for old, new in names.items()}, estimates.data, own["priors"], own["learned"]
                )
            )
        return found

    def _parts(self, estimates: Estimates[Lives]) -> tuple[dict[int, tuple[LifeModel, Estimates[Lives]]], Ints]:
        """The members that own some of these draws, each with those; and the owner of each draw."""
        owner, each = estimates[MODEL].astype(int), self.split(estimates)
        return {j: (self.models[j], each[j].take(np.flatnonzero(owner == j))) for j in np.unique(owner).tolist()}, owner

    def _inherited(self, fits: Mapping[str, Fit], weights: Array) -> Notes:
        """The warnings of the members that have a say. A misfit counts only by the weight of the members with one."""
        by_weight = sorted(zip(fits.items(), weights), key=lambda pair: -pair[1])
        heard = {name: fit for j, ((name, fit), weight) in enumerate(by_weight) if not j or weight >= HAS_A_SAY}
        found = [
            note if all((unit, note) in other.notes for other in heard.values()) else _of_member(name, note)
            for name, fit in heard.items()
            for unit, note in fit.notes
            if note not in _misfits(fit)
        ]
        if weights @ [bool(_misfits(fit)) for fit in fits.values()] > 0.5:
            is_rejected = weights @ [bool(rejections(fit.notes)) for fit in fits.values()] > REJECTING
            fit, note = next(
                (fit, note) for (_, fit), _ in by_weight for note in _misfits(fit) if note.rejects or not is_rejected
            )
            text = note.replace(cast(LifeModel, fit.model).remedy(fit.data), self.remedy(fit.data))
            lead = f"Members that {'misfit' if is_rejected else 'may misfit'} hold most of the average's weight."
            found.insert(0, Note(f"{lead} {text}", Kind.MISFIT if is_rejected else Kind.EVIDENCE))
        return tuple((None, note) for note in dict.fromkeys(found))

    def kinks(self, estimates: Estimates[Lives]) -> Array | None:
        each = [one.kinks(own) for one, own in zip(self.models, self.split(estimates))]
        return np.concatenate(known) if len(known := [own for own in each if own is not None]) == len(each) else None

    def row_distribution(self, estimates: Estimates[Lives], rows: Ints) -> Distribution:
        parts, owner = self._parts(estimates)
        return ByDraw({j: model.row_distribution(own, rows) for j, (model, own) in parts.items()}, owner)

    def row_log_likelihood(self, estimates: Estimates[Lives], rows: Ints) -> Array:
        """Of the ages alone, where a member scores more."""
        parts, owner = self._parts(estimates)
        kinds = {
            j: LifeModel if isinstance(model, abilities.ScoresMore) else type(model) for j, (model, _) in parts.items()
        }
        return interleaved({j: kinds[j].row_log_likelihood(*own, rows) for j, own in parts.items()}, owner)

    def life(self, estimates: Estimates[Lives], data: NewData = None) -> Life:
        """Compute the lifetime from new, for `Fit.life`.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        data : DataFrame or list of str, optional
            For an average of regressions, the rows of covariates or the groups, as every member takes them.

        Returns
        -------
        Life
            The life, each of whose draws is one member's.
        """
        parts, owner = self._parts(estimates)
        lives = {j: model.life(own, data) for j, (model, own) in parts.items()}
        if len({life.units for life in lives.values()}) > 1:
            raise DataError("The members give lives for different units. Average models with the same groups.")
        first = next(iter(lives.values()))
        each = zip(*(life.distributions for life in lives.values()))
        notes, assumed = (
            tuple(dict.fromkeys(pair for life in lives.values() for pair in getattr(life.provenance, what)))
            for what in ("notes", "assumed")
        )
        point = partial(_point_life, self.models[np.argmax(estimates.learned["weights"])], estimates.data, data)
        distributions = tuple(ByDraw(dict(zip(lives, own)), owner) for own in each)
        even = np.zeros((estimates.size, len(distributions)))
        return Life(distributions, even, "new", first.units, Provenance(notes=notes, assumed=assumed, plug_in=point))

    def residual_checks(self, estimates: Estimates[Lives]) -> Iterable[Check]:
        """Those of the heaviest member."""
        model = self.models[place := np.argmax(estimates.learned["weights"])]
        return (
            model.residual_checks(self.split(estimates)[place]) if isinstance(model, abilities.ChecksResiduals) else ()
        )

    def remedy(self, lives: Lives) -> str:
        if self.has_covariates:
            return self.models[0].remedy(lives)
        return (
            "Look for ages that are heaped or rounded, and for groups of units that should be fitted separately. Or "
            "add WeibullMixture() to the members."
        )

    def remark(self, estimates: Estimates[Lives]) -> str:
        shares = (
            f"{name} {percent(round(weight, 3))}" for name, weight in zip(self.names, estimates.learned["weights"])
        )
        return f"The weights are {listing(shares, MAX_MEMBERS)}."

    def tables(self, estimates: Estimates[Lives]) -> dict[str, pd.DataFrame]:
        weights, elpd = np.round(estimates.learned["weights"], 3), np.array(estimates.learned["elpd"])
        frame = pd.DataFrame({"weight": weights, "elpd less the best": (elpd - elpd.max()).round(1)}, self.names)
        each = zip(self.names, self.models, self.split(estimates))
        return {
            "Members": frame.rename_axis("model"),
            **layout.joined({name: one.tables(own) for name, one, own in each}),
        }

    def equations(self, estimates: Estimates[Lives]) -> list[Equation]:
        how = "stacking" if self.method == "stacking" else "pseudo-BMA with the Bayesian bootstrap"
        words = f"The posterior predictive survival function is a mixture of the members', with weights from {how}."
        found = [Equation(r"S(t) = \sum_k w_k \, S_k(t)", f"{words} {self.remark(estimates)}")]
        for name, model, own in zip(self.names, self.models, self.split(estimates)):
            found += [
                Equation(one.latex, f"{name}. {one.words}")
                for one in model.equations(own)
                if one not in base.LIKELIHOOD
            ]
        return [*found, *base.LIKELIHOOD]
