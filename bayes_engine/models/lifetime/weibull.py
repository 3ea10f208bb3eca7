"""The Weibull life model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayes_engine.common.errors import MAX_GROUPS, DataError, choice, number, within_limit
from bayes_engine.common.notes import Kind, for_each
from bayes_engine.data import simulate
from bayes_engine.data.lives import Lives, table_of
from bayes_engine.data.records import NewData, RecordsLike
from bayes_engine.data.table import as_text, match_column
from bayes_engine.inference.coordinates import LogLinear
from bayes_engine.inference.equation import Equation
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.point import PointEstimate, maximise
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import Problem, shipped
from bayes_engine.life import Life, Provenance
from bayes_engine.models.lifetime import anchors, base, likelihood, scale_prior, weibull_threshold
from bayes_engine.numerics import nonparametric
from bayes_engine.numerics.arrays import Array, Ints, Texts
from bayes_engine.numerics.distributions import Distribution, PowerLaw
from bayes_engine.numerics.weighted import named_seed

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

    from bayes_engine.inference.graph import Graph


@shipped
def _graph(g: Graph) -> None:
    """Sample the shape and log H at the reference age."""
    log_reference = g.data["log_reference"]
    shape = g.variable("shape")
    # Under heavy censoring (shape, scale) is a curved ridge, while (shape, level) is round.
    at = None if g.options["direct"] else LogLinear(log_reference, -1 / shape)
    scale = scale_prior.declare(g, "scale", g.data["log_oldest"], 1 / shape, at)
    level = shape * (log_reference - g.pt.log(scale))
    if not g.options["direct"]:
        g.pm.Deterministic("log_hazard", level)
    if g.options["grouped"]:
        levels, shapes = _groups(g, level, shape)
        level, shape = levels[g.data["group_of"]], shapes[g.data["group_of"]]
    likelihood.observe_power_law(g, "CensoredWeibull", level, shape)


def _groups(g: Graph, level: TensorVariable, shape: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
    """Each group's level and log shape are normal about the fleet's. Given its shape, its scale is then lognormal."""
    data = g.data
    log_reference = data["log_reference"]
    sd_level = g.variable("sd_log_hazard")
    evidence = data["log_shape_guess"], data["failures"]
    shapes = g.member("group_shape", g.pt.log(shape), g.variable("sd_log_shape"), evidence, "group", log=True)
    evidence = log_reference - data["level_guess"] / shapes, data["failures"] * shapes**2
    scales = g.member("group_scale", log_reference - level / shapes, sd_level / shapes, evidence, "group", log=True)
    return shapes * (log_reference - g.pt.log(scales)), shapes


@dataclass(frozen=True)
class Weibull(base.LifeModel):
    r"""The Weibull lifetime model, optionally with partial pooling over groups.

    .. math:: S(t) = \exp\left(-(t / \text{scale})^{\text{shape}}\right)

    The records may mix exact, right-censored, left-censored and interval-censored ages, counts of like units, and left
    truncation. `LifeModel` states the likelihood.

    Parameters
    ----------
    group : str, optional
        A column of the records, such as the thrust rating. Each of its values gets its own shape and scale, partially
        pooled. ``fit.life()`` then has a unit for each group, and ``fit.life(["new group"])`` predicts for one that was
        not seen.
    reference_age : float, optional
        The age :math:`t_0` at which the groups' cumulative hazards are compared. By default it is a typical age of
        failure.
    threshold : bool, default False
        Whether to add a third parameter, the ``threshold``, which is an age before which no unit fails. It does not go
        with groups.
    priors : mapping of str to Prior or tuple
        Priors to use in place of the defaults, by parameter name. A pair of numbers stands for the prior that has 90%
        of its mass between them.

    See Also
    --------
    FlexibleHazard : For records that one Weibull does not fit.
    replacement_interval : The age at which to replace a part.

    Notes
    -----
    The ``level`` is the log cumulative hazard at the oldest age :math:`T` in the records, which is
    :math:`\text{shape} \cdot \log(T / \text{scale})`. The default priors are

    .. math:: \text{shape} \sim \text{LogNormal}(\log 1.5, 0.75), \qquad \text{level} \sim \text{Normal}(-2, 5).

    The records see the level even where few units fail and the scale lies far beyond them. A prior on ``scale`` takes
    its place, and so does one on a B-life, such as ``"B10"``, or on the reliability at an age, such as ``"R(5000)"``.
    Records with no failure get the more cautious :math:`\text{scale} \sim \text{LogNormal}(\log T, 2)`.

    With groups, the shape :math:`k_g` of group :math:`g` and its cumulative hazard :math:`H_g` at :math:`t_0` vary
    about the fleet's:

    .. math::

        \log k_g &\sim \text{Normal}(\log \text{shape}, \sigma_k), \\
        \log H_g &\sim \text{Normal}(\text{shape} \cdot \log(t_0 / \text{scale}), \sigma_H).

    Here :math:`\sigma_k` is ``sd_log_shape``, with the prior HalfNormal(0.3), and :math:`\sigma_H` is
    ``sd_log_hazard``, with HalfNormal(1).

    With a threshold, :math:`t - \text{threshold}` takes the place of :math:`t` in :math:`S`, which is 1 before that
    age. The threshold's default prior is uniform from 0 to the first failure. `mle` gives the highest local maximum of
    the likelihood, and refuses records that have none.

    Under heavy censoring, the posterior of the shape and the scale is a curved ridge. So NUTS samples the shape and the
    log cumulative hazard at :math:`t_0`, with the same prior.

    References
    ----------
    Bluvband, Z. Replacement interval optimization for aircraft maintenance.

    Meeker, W. Q. and Escobar, L. A. (1998). Statistical Methods for Reliability Data. Wiley.

    Examples
    --------
    >>> lives = be.simulate.lives(80, shape=3, scale=9000, oldest=12000)
    >>> fit = be.Weibull().fit(lives, progress=False)
    >>> fit.summary().index.tolist()
    ['shape', 'scale']
    >>> fit.life().b_life(10).columns.tolist()
    ['5%', 'median', '95%']
    """

    group: str | None = None
    reference_age: float | None = None
    threshold: bool = False

    shown: ClassVar = ("shape", "scale", "sd_log_shape", "sd_log_hazard", "group_shape", "group_scale", "threshold")
    signed: ClassVar = ("level",)
    scaled_priors: ClassVar = ("scale", "level", "threshold")
    assumes: ClassVar = (
        "One Weibull distribution describes each group. Censoring is non-informative, and "
        "future service is like past service."
    )

    def __post_init__(self) -> None:
        if not isinstance(self.threshold, bool):
            raise DataError("threshold is True or False. To say where it lies, give it a prior in priors=.")
        if self.threshold and (self.group or self.reference_age is not None):
            raise DataError("A Weibull with a threshold takes no group and no reference_age. Fit each group alone.")
        super().__post_init__()

    @property
    def label(self) -> str:
        return "Weibull with a threshold" if self.threshold else super().label

    @classmethod
    def example(cls) -> tuple[Self, pd.DataFrame]:
        return cls(), simulate.lives(80, shape=3, scale=9000, oldest=12000)

    def in_other_unit(self, factor: float) -> Self:
        return self if self.reference_age is None else replace(self, reference_age=self.reference_age * factor)

    def require_fixed_settings(self) -> None:
        if self.group and self.reference_age is None:
            raise DataError("Calibration needs fixed priors, and this model's depend on reference_age. Give it.")

    def alternative_models(self) -> tuple[str, ...]:
        return () if self.group else base.SINGLE_POPULATION_MODELS

    def life_units(self, data: Lives) -> Texts | None:
        return (
            table_of(data).text(str(data.column(self.group).name))
            if self.group and data.has_column(self.group)
            else None
        )

    @property
    def prior_names(self) -> tuple[str, ...]:
        return self.shown[: 4 if self.group else 2] + ("threshold",) * self.threshold + anchors.named(self.priors)

    @property
    def used_columns(self) -> tuple[str, ...]:
        return (self.group,) if self.group else ()

    def groups(self, lives: Lives) -> tuple[Ints, list[str]]:
        """Find the group of each row.

        Parameters
        ----------
        lives : Lives
            The records.

        Returns
        -------
        codes : numpy.ndarray of int
            Each row's group, as an index into the names.
        names : list of str
            The groups' names, in order.
        """
        column = lives.column(self.group or "")
        names = table_of(lives).text(str(column.name)).astype(str)
        if (names == "").any():
            raise DataError(
                f"{lives.source.name}, row {column.index[names == ''][0]}, column {column.name!r} is empty."
            )
        labels, codes = np.unique(names, return_inverse=True)
        within_limit("groups", len(labels), MAX_GROUPS, "Pool over a coarser column.")
        return codes, labels.tolist()

    def equations(self, estimates: Estimates[Lives]) -> list[Equation]:
        level = scale_prior.level_equation(estimates, r"\mathrm{shape} \cdot \log(T / \mathrm{scale})")
        if self.threshold:
            survival = r"S(t) = \exp\left(-((t - \mathrm{threshold}) / \mathrm{scale})^{\mathrm{shape}}\right)"
            return [
                Equation(survival, "The survival function beyond the threshold. Before it, S is 1."),
                *level,
                *base.LIKELIHOOD,
            ]
        if not self.group:
            survival = r"S(t) = \exp\left(-(t / \mathrm{scale})^{\mathrm{shape}}\right)"
            return [Equation(survival, "The Weibull survival function at age t."), *level, *base.LIKELIHOOD]
        return [
            Equation(
                r"S_g(t) = \exp\left(-H_g \, (t / t_0)^{k_g}\right)",
                "The Weibull survival function of group g, with the reference age t₀ = "
                f"{estimates.learned['reference']:.6g}.",
            ),
            Equation(
                r"\log k_g \sim \mathrm{Normal}(\log \mathrm{shape},\ \mathrm{sd\_log\_shape})",
                "Each group's shape varies about the fleet's.",
            ),
            Equation(
                r"\log H_g \sim \mathrm{Normal}(\mathrm{shape} \cdot \log(t_0 / \mathrm{scale}),"
                r"\ \mathrm{sd\_log\_hazard})",
                "So does its cumulative hazard at the reference age.",
            ),
            *level,
            *base.LIKELIHOOD,
        ]

    def problem(self, data: Lives) -> Problem:
        if self.threshold:
            return weibull_threshold.problem(data, self.priors)
        initial = base.initial_weibull(data)
        if self.reference_age is not None:
            age = number("reference_age", self.reference_age, above=0)
            initial = base.InitialWeibull(
                initial.shape, age, initial.exposure * (initial.reference / age) ** initial.shape
            )
        direct = base.sampled_directly(self.priors.get("scale"), data)
        level = initial.log_hazard(data)
        start = {"scale": initial.reference * np.exp(-level / initial.shape)} if direct else {"scale_offset": level}
        ages = {"log_reference": np.log(initial.reference), "log_oldest": scale_prior.log_oldest(data)}
        problem = Problem(
            _graph,
            options={"grouped": bool(self.group), "direct": direct},
            inputs=likelihood.inputs_of(data) | ages,
            priors={"shape": base.SHAPE_PRIOR} | scale_prior.chosen("scale", self.priors, data),
            start={"shape": initial.shape, **start},
            target_accept=0.95 if self.group or data.failures < 3 else 0.8,
            thinning=(1, 1) if data.failures else (3, 6),  # with no failure, the posterior has a wall on one side
            learned={"reference": initial.reference},
            notes=base.evidence_notes(data),
            by_record=likelihood.BY_RECORD,
        )
        if self.group:
            problem = self._with_groups(problem, data, initial)
        return base.anchored(replace(problem, priors=problem.priors | dict(self.priors)), data)

    def without_records(self) -> Estimates[Lives]:
        if self.group:
            raise DataError(
                "The groups come from the records. Pass those, or leave group out to see the fleet's prior."
            )
        return self._stated({"shape": base.SHAPE_PRIOR})

    def _with_groups(self, problem: Problem, data: Lives, initial: base.InitialWeibull) -> Problem:
        """Each group's own failures say roughly where its shape and its hazard lie; see `Graph.member`."""
        codes, names = self.groups(data)
        failures = np.bincount(codes, data.count * data.failed)
        shapes = [
            base.initial_weibull(data.take(codes == j)).shape if count >= 5 else initial.shape
            for j, count in enumerate(failures)
        ]
        inputs = {
            "group_of": codes,
            "level_guess": np.log((failures + 0.5) / np.bincount(codes, initial.exposure)),
            "log_shape_guess": np.log(shapes),
            "failures": failures,
        }
        spreads = {"sd_log_shape": Prior("HalfNormal", sigma=0.3), "sd_log_hazard": Prior("HalfNormal", sigma=1.0)}
        offsets = dict.fromkeys(("group_shape_offset", "group_scale_offset"), np.zeros(len(names)))
        return replace(
            problem,
            inputs={**problem.inputs, **inputs},
            priors=problem.priors | spreads,
            start={**problem.start, "sd_log_shape": 0.2, "sd_log_hazard": 0.5, **offsets},
            coords={"group": names},
            learned=problem.learned | {"group": names},
            by_record=(*problem.by_record, "group_of"),
        )

    def _draw_groups(self, estimates: Estimates[Lives], count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        reference = estimates.learned["reference"]
        noise = rng.standard_normal((2, estimates.size, count))
        level = estimates["shape"] * np.log(reference / estimates["scale"])
        shapes = estimates["shape"][:, None] * np.exp(estimates["sd_log_shape"][:, None] * noise[0])
        return shapes, reference * np.exp(-(level[:, None] + estimates["sd_log_hazard"][:, None] * noise[1]) / shapes)

    def complete(self, estimates: Estimates[Lives], rng: np.random.Generator) -> dict[str, Array]:
        if self.threshold and anchors.named(estimates.priors):
            return weibull_threshold.anchored_draws(estimates, rng)
        values = scale_prior.implied("scale", estimates, scale_prior.log_oldest(estimates.data), 1 / estimates["shape"])
        fleet = replace(estimates, values={**estimates.values, **values})
        if "reference" in estimates.learned:
            values["log_hazard"] = fleet["shape"] * np.log(estimates.learned["reference"] / fleet["scale"])
        if not self.group:
            return values
        shapes, scales = self._draw_groups(fleet, len(estimates.learned["group"]), rng)
        return values | {"group_shape": shapes, "group_scale": scales}

    def kinks(self, estimates: Estimates[Lives]) -> Array | None:
        return weibull_threshold.kinks(estimates.data) if self.threshold else np.empty(0)

    def row_distribution(self, estimates: Estimates[Lives], rows: Ints) -> Distribution:
        if self.threshold:
            return weibull_threshold.distribution(estimates.values)
        if not self.group:
            return _distribution(estimates["shape"][:, None], estimates["scale"][:, None])
        codes, names = self.groups(estimates.data.take(rows))
        each = [self._group_distribution(estimates, name) for name in names]
        return PowerLaw(
            np.hstack([distribution.eta for distribution in each])[:, codes],
            np.hstack([distribution.beta for distribution in each])[:, codes],
        )

    def life(self, estimates: Estimates[Lives], data: NewData = None) -> Life:
        """Compute the lifetime from new, for `Fit.life`.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        data : str, list of str or DataFrame, optional
            With groups, the groups to predict for. One that was not fitted is drawn from the distribution between
            groups. By default they are the fitted groups.

        Returns
        -------
        Life
            The life, with a unit for each group.
        """
        if not self.group:
            if data is not None:
                raise DataError("A Weibull without groups has one life for all units. Call life() with no data.")
            return Life((self.row_distribution(estimates, np.zeros(1, int)),), np.zeros((estimates.size, 1)), "new")
        known = list(estimates.learned["group"])
        names = known if data is None else _names_in(data, self.group)
        distributions = tuple(self._group_distribution(estimates, name) for name in names)
        text = "this group was not fitted, so its life is drawn from the spread between groups."
        notes = for_each((name for name in names if name not in known), text, Kind.EXTRAPOLATION)
        return Life(
            distributions, np.zeros((estimates.size, len(distributions))), "new", tuple(names), Provenance(notes=notes)
        )

    def _group_distribution(self, estimates: Estimates[Lives], name: str) -> PowerLaw:
        known = list(estimates.learned["group"])
        if name in known:
            place = [known.index(name)]
            return _distribution(estimates["group_shape"][:, place], estimates["group_scale"][:, place])
        if "sd_log_shape" not in estimates.values:
            raise DataError(f"There is no point estimate for the unseen group {name!r}.")
        return _distribution(*self._draw_groups(estimates, 1, np.random.default_rng(named_seed(0, name))))

    def mle(self, data: RecordsLike, method: str = "gradient", seed: int = 1) -> PointEstimate:
        """Compute point estimates, separately for each group.

        Parameters
        ----------
        data : Lives, DataFrame or path
            The life data.
        method : {"gradient", "cross_entropy", "least_squares"}, default "gradient"
            The first two maximise the likelihood. The last fits a line on Weibull probability paper, at Johnson's
            adjusted median ranks or, with intervals, at Turnbull's estimate.
        seed : int, default 1
            The seed of the random numbers. The same seed gives the same result on the same machine.

        Returns
        -------
        PointEstimate
            The estimates, their log-likelihood, and the life that they imply.

        Raises
        ------
        DataError
            If the likelihood has no maximum, as when no unit has failed.
        """
        choice("method", method, ("gradient", "cross_entropy", "least_squares"))
        lives = self.records(data)
        if self.group:
            return self._mle_by_group(lives, method, seed)
        if self.threshold:
            choice("With a threshold, method", method, ("gradient",))
            best, loglik = weibull_threshold.most_likely(lives)
            return PointEstimate(
                {name: own.item() for name, own in best.values.items()}, loglik, method, partial(self.life, best)
            )
        params, loglik = _point_estimate(lives, method, seed)
        estimates = Estimates({name: np.array([value]) for name, value in params.items()}, lives, {}, {})
        return PointEstimate(params, loglik, method, partial(self.life, estimates))

    def _mle_by_group(self, lives: Lives, method: str, seed: int) -> PointEstimate:
        codes, names = self.groups(lives)
        params: dict[str, dict[str, float]] = {"shape": {}, "scale": {}}
        total = 0.0
        for j, name in enumerate(names):
            try:
                own, loglik = _point_estimate(lives.take(codes == j), method, seed)
            except DataError as error:
                raise DataError(f"For {self.group} = {name}: {error}") from error
            total += loglik
            for key, value in own.items():
                params[key][name] = value
        values = {f"group_{key}": np.array([list(by_group.values())]) for key, by_group in params.items()}
        return PointEstimate(params, total, method, partial(self.life, Estimates(values, lives, {}, {"group": names})))


def _distribution(shape: Array, scale: Array) -> PowerLaw:
    return PowerLaw(-shape * np.log(scale), shape)


def _names_in(data: Any, column: str) -> list[str]:
    """The groups in a table, a list or one name."""
    if isinstance(data, pd.DataFrame):
        data = data[match_column(column, data.columns, "The DataFrame")]
    return [data] if isinstance(data, str) else list(dict.fromkeys(map(as_text, data)))


def _point_estimate(lives: Lives, method: str, seed: int) -> tuple[dict[str, float], float]:
    """The search is over the log shape, and log H at a typical age."""
    base.require_maximum(lives)
    initial = base.initial_weibull(lives)
    rows = base.row_sets(lives, initial.reference)

    loglik = partial(base.weibull_log_likelihood, rows)
    if method == "least_squares":
        log_shape, level = _least_squares(lives, initial.reference)
    else:
        guess = np.log(lives.failures / initial.exposure.sum())
        start = np.array([np.log(initial.shape), guess])
        (log_shape, level), _ = maximise(loglik, [start], [(-5, 7), (guess - 25, guess + 25)], method, seed)
        if not -4.99 < log_shape < 6.99 or abs(level - guess) > 24.9:
            raise DataError("No maximum-likelihood estimate exists: the shape grows without bound. Use fit().")
    shape = np.exp(log_shape)
    params = {"shape": float(shape), "scale": float(initial.reference * np.exp(-level / shape))}
    return params, float(loglik(np.array([[log_shape, level]]))[0])


def _least_squares(lives: Lives, reference: float) -> Array:
    """A straight line on Weibull paper: log(-log R) regressed on log t."""
    if (lives.failed & (lives.upper > lives.lower)).any() or lives.entry.any():
        ages, share = nonparametric.estimate(lives.lower, lives.upper, lives.entry, lives.count)
        ages = ages[share < 1 - 1e-6]
        share = share[share < 1 - 1e-6]
    else:  # Johnson's ranks, adjusted for suspensions, and Benard's median plotting positions
        order = np.lexsort((~lives.failed, lives.lower))
        total = lives.count.sum()
        count = lives.count[order]
        failed = lives.failed[order]
        before = np.repeat((np.cumsum(count) - count)[failed], count[failed])
        before = before + np.concatenate([np.arange(n) for n in count[failed]])
        rank = (total + 1) * (1 - np.cumprod(1 - 1 / (total - before + 1)))
        ages = np.repeat(lives.lower[order][failed], count[failed])
        share = (rank - 0.3) / (total + 0.4)
    if len(np.unique(ages)) < 2:
        raise DataError("Least squares needs failures at two or more ages.")
    slope, level = np.polyfit(np.log(ages / reference), np.log(-np.log1p(-share)), 1)
    return np.array([np.log(slope), level])
