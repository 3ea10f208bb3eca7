"""The nonhomogeneous Poisson process, on the likelihood of life data."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING, ClassVar, Self, cast

import numpy as np
import pandas as pd
from scipy import special

from bayes_engine.common.display import counted, likely, listing
from bayes_engine.common.errors import DataError, choice, within_limit
from bayes_engine.common.notes import Kind, Note, Notes, for_all, for_each
from bayes_engine.data import simulate
from bayes_engine.data.lives import Lives
from bayes_engine.data.read_recurrences import MAX_EVENTS, read_recurrences
from bayes_engine.data.records import NewData, RecordsLike
from bayes_engine.data.recurrences import Recurrences
from bayes_engine.data.table import as_text, with_warnings
from bayes_engine.inference import densities
from bayes_engine.inference.check import FAIL, PASS, WARN, Check
from bayes_engine.inference.coordinates import LogLinear
from bayes_engine.inference.equation import Equation
from bayes_engine.inference.estimates import Estimates, Learned
from bayes_engine.inference.given_priors import Support
from bayes_engine.inference.point import PointEstimate, maximise
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import Problem, shipped
from bayes_engine.life import Life, Provenance
from bayes_engine.models.lifetime import anchors, base, likelihood, regression, scale_prior
from bayes_engine.models.lifetime.flexible_hazard import FlexibleHazard, declare_hazard, hazard_from
from bayes_engine.models.lifetime.formulas import design, term_priors
from bayes_engine.models.lifetime.formulas.formula import Formula
from bayes_engine.models.lifetime.weibull import Weibull
from bayes_engine.models.recurrent import covariates
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array, Flags, Ints
from bayes_engine.numerics.intensity import MIN_VARIANCE, Intensity, NextFailure, PowerIntensity, Proportional
from bayes_engine.numerics.parametric import Parametric

if TYPE_CHECKING:
    from bayes_engine.inference.graph import Graph

CLEAR_PROBABILITY = 0.95  # above which a trend, or a unit's being worse than the fleet, is stated
FEW_UNITS = "With fewer than three units, the prior sets the spread of the frailty, and so the rate of any other unit."
FRAILTY_PRIOR = Prior("HalfNormal", sigma=1.0)
TABLE_DRAWS = 1000
BATCH_SHARE = 0.25  # of the failures that share the age of the one before; pairs then add half to a count's variance
BATCHES = (
    "Many failures come in batches at one age, and a Poisson process has them singly, so its intervals would be too "
    "narrow. Keep one row for each batch."
)
LARGE_FRAILTY_SD = 0.25  # a smaller spread of the units' rates changes few forecasts
CLEAR_P_VALUE = 1e-4  # the normal approximation overstates the evidence where there are few units


def _next_failure(given: Mapping[str, Array], xp: ModuleType) -> Parametric:
    def single(name: str) -> Array:
        return given[name][:, None] if xp is np else given[name]

    fleet: Parametric = (
        hazard_from(given, xp) if "log_rate" in given else PowerIntensity(single("shape"), single("log_scale"))
    )
    fleet = Proportional(fleet, given["log_ratio"]) if "log_ratio" in given else fleet
    if "variance" not in given:
        return fleet
    return NextFailure(
        fleet, single("variance"), *(given[name][0] if xp is np else given[name] for name in ("earlier", "start"))
    )


@shipped
def _graph(g: Graph) -> None:
    """For units that differ. The power law is sampled as a Weibull is, and the frailties are integrated out."""
    if g.options["intensity"] == "flexible":
        given = dict(declare_hazard(g))
    else:
        shape = g.variable("shape")
        at = None if g.options["direct"] else LogLinear(g.data["log_reference"], -1 / shape)
        scale = scale_prior.declare(g, "scale", g.data["log_oldest"], 1 / shape, at)
        given = {"shape": shape, "log_scale": g.pt.log(scale)}
    if "terms" in g.data:
        coefficient = term_priors.declare(g, g.data["coefficient_centre"], g.data["root"])
        given["log_ratio"] = (g.data["terms"] * coefficient).sum(axis=1)
    if "earlier" in g.data:
        given["variance"] = g.variable("frailty_sd") ** 2 + MIN_VARIANCE
        given |= {name: g.data[name] for name in ("earlier", "start")}
    likelihood.observe_parametric(g, "NextFailure", given, _next_failure)


def _come_in_batches(log: Lives) -> bool:
    """Whether far more of a unit's failures share an age than the rounding of the ages explains.

    Under rounding to a step, about half as many gaps are 0 as are one step long, or more if failures are dense.
    """
    gaps, ages = (log.upper - log.entry)[log.failed], np.unique(log.last)
    step = np.diff(ages).min(initial=np.inf)
    tied, near = (gaps == 0).sum(), ((gaps > 0) & (gaps < 1.5 * step)).sum()
    return bool(tied > BATCH_SHARE * len(gaps) and near < 0.1 * (len(gaps) - tied) and tied > 3 * near + 10)


def _has_frailty(estimates: Estimates[Lives]) -> bool:
    return "frailty_sd" in estimates.values


def _history(log: Lives) -> dict[str, Array]:
    """For each row, the number of its unit's earlier failures, and the age from which they count."""
    rows = pd.DataFrame({"failed": log.failed, "entry": log.entry}).groupby(log.unit_of_row)
    return {
        "earlier": (rows["failed"].cumsum() - log.failed).to_numpy(float),
        "start": rows["entry"].transform("min").to_numpy(),
    }


@dataclass(frozen=True)
class NHPP(base.LifeModel):
    r"""The nonhomogeneous Poisson process, for machines that each repair leaves as old as they were.

    Unit :math:`i` fails at the rate :math:`z_i M'(t)` at the age :math:`t`, so :math:`M(t)` is the fleet's mean number
    of failures by then. Under the power law, which is also called the Crow-AMSAA model,

    .. math:: M(t) = (t / \text{scale})^{\text{shape}},

    and the failure rate rises if the shape is above 1.

    Parameters
    ----------
    intensity : {"power_law", "flexible"}, default "power_law"
        The form of :math:`M'`. The flexible one is the hazard of `FlexibleHazard`, with its parameters and priors.
    frailty : bool, optional
        Whether the units differ. Each :math:`z_i` is then gamma with the mean 1 and the standard deviation
        ``frailty_sd``, and otherwise it is 1. By default they may differ wherever the log has several.
    knots : sequence of float, optional
        The ages at which the flexible intensity may bend. By default they follow the records.
    formula : str, optional
        Covariates, as the formula of `AFT` states them but with no random effect. Each has one value for a unit. The
        rate of unit :math:`i` is multiplied by :math:`\exp((x_i - \bar x) \cdot \text{coefficient})`, where
        :math:`\bar x` is the mean over the units, so a positive coefficient means more failures.
    priors : mapping of str to Prior or tuple
        Priors to use in place of the defaults, by parameter name. A pair of numbers stands for the prior that has 90%
        of its mass between them. A term's name gives the prior of its coefficient, whose default is Normal(0, 2 / the
        term's standard deviation), which is taken as at least 0.3 for a category.

    See Also
    --------
    read_recurrences : Read a log of repairs.
    failure_forecast : Forecast the number of repairs.
    replacement_interval : Choose the interval between overhauls.

    Notes
    -----
    With :math:`n` failures at the ages :math:`t_j`, the exposure :math:`E = M(\text{end}) - M(\text{start})` and
    :math:`v = \text{frailty\_sd}^2`, a unit's likelihood is

    .. math:: \prod_{j=1}^n (1 + (j - 1) v) \, M'(t_j) \; (1 + v E)^{-1/v - n},

    which is :math:`e^{-E} \prod_j M'(t_j)` without frailty. Each of its factors for one gap between failures counts as
    a record in leave-one-out cross-validation. With :math:`T` the oldest age and :math:`\bar n` the mean number of
    failures of a unit, the default priors are

    .. math::

        \text{shape} \sim \text{LogNormal}(\log 1.5, 0.75), \quad
        \log M(T) \sim \text{Normal}(\log \max(\bar n, 1) - 2, 5), \quad
        \text{frailty\_sd} \sim \text{HalfNormal}(1).

    :math:`\log M(T)` is called ``level``, and a prior on ``scale`` takes its place, as in `Weibull`.
    ``fit.life()`` is the life to the first failure at :math:`z = 1`, so its cumulative hazard is :math:`M`.

    References
    ----------
    Meeker, W. Q. and Escobar, L. A. (1998). Statistical Methods for Reliability Data. Wiley.

    Examples
    --------
    >>> log = be.read_recurrences(be.simulate.recurrences(30, shape=2, scale=1000, oldest=3000))
    >>> fit = be.NHPP().fit(log, progress=False)
    >>> "The failure rate is rising" in fit.sentence()
    True
    """

    intensity: str = "power_law"
    frailty: bool | None = None
    knots: Sequence[float] | None = None
    formula: str | None = None

    shown: ClassVar = ("shape", "scale", "hazard", "roughness", "fading", "coefficient", "frailty_sd")
    scaled_priors: ClassVar = ("scale", "level", "hazard", "coefficient")
    assumes: ClassVar = (
        "A repair takes no time, and leaves a unit as old as it was. An overhaul makes it as good as new. The end of a "
        "unit's observation says nothing about its later failures."
    )

    @classmethod
    def example(cls) -> tuple[Self, pd.DataFrame]:
        return cls(frailty=True), simulate.recurrences(30, shape=1.8, scale=1000, oldest=3000, frailty_sd=0.5)

    def __post_init__(self) -> None:
        if re.search(r"[+(~*]", str(self.intensity)):
            raise DataError(f"Pass the formula by name: NHPP(formula={self.intensity!r}).")
        choice("intensity", self.intensity, ("power_law", "flexible"))
        choice("frailty", self.frailty, (None, False, True))
        if self.knots is not None and self.intensity != "flexible":
            raise DataError('knots goes with intensity="flexible".')
        object.__setattr__(self, "knots", FlexibleHazard(self.knots).knots)
        object.__setattr__(self, "signed", (FlexibleHazard if self.intensity == "flexible" else Weibull).signed)
        super().__post_init__()
        term_priors.require_one_way(self.priors, self._of_terms)

    @property
    def _formula(self) -> Formula:
        return covariates.parsed(self.formula)

    @property
    def _of_terms(self) -> tuple[str, ...]:
        return term_priors.named(self.priors, self._formula, self.shown)

    def _support(self, name: str) -> Support:
        return "real" if name in (term_priors.ALL, *self._of_terms) else super()._support(name)

    def given_elements(self, name: str, learned: Learned) -> Flags:
        if name != term_priors.ALL:
            return np.zeros(1, bool)
        return term_priors.are_given(self._of_terms, learned["design"]["terms"])

    def unlike(self, learned: Learned, earlier: Learned) -> tuple[str, ...]:
        found = self._plain.unlike(learned, earlier) if isinstance(self._plain, FlexibleHazard) else ()
        return found + (design.unlike(learned["design"], earlier["design"]) if self.formula else ())

    @property
    def _plain(self) -> Weibull | FlexibleHazard:
        """The model of life data whose hazard is this intensity."""
        others = "frailty_sd", term_priors.ALL, *self._of_terms
        priors = {name: prior for name, prior in self.priors.items() if name not in others}
        return FlexibleHazard(self.knots, priors=priors) if self.intensity == "flexible" else Weibull(priors=priors)

    @property
    def prior_names(self) -> tuple[str, ...]:
        own = FlexibleHazard.shown if self.intensity == "flexible" else ("shape", "scale", *anchors.named(self.priors))
        of_terms = (term_priors.ALL, *self._of_terms) if self._formula.fixed else ()
        return own + of_terms + ("frailty_sd",) * (self.frailty is not False)

    @property
    def used_columns(self) -> tuple[str, ...]:
        return self._formula.columns()

    @property
    def label(self) -> str:
        return (
            ("Flexible" if self.intensity == "flexible" else "Power-law")
            + " NHPP"
            + " with frailty" * bool(self.frailty)
        )

    def in_other_unit(self, factor: float) -> Self:
        return self if self.knots is None else replace(self, knots=[age * factor for age in self.knots])

    def require_fixed_settings(self) -> None:
        if self.intensity == "flexible" and self.knots is None:
            raise DataError("Calibration needs fixed priors, and this model's depend on its knots. Give them.")

    def records(self, data: RecordsLike) -> Recurrences:
        """A failure at age 0 has no density under these intensities, so it is left out with a warning."""
        log = read_recurrences(data)  # type: ignore[arg-type]
        log = replace(log, others=covariates.columns_of(log, self._formula) if self.formula else pd.DataFrame())
        if not (log.last > log.entry).any():
            raise DataError(f"{log.source.name} has no unit that has run for any time.")
        if not (at_zero := log.upper == 0).any():
            return log
        text = (
            f"{counted(int(at_zero.sum()), 'failure')} at age 0 cannot follow a failure rate, so the model leaves "
            "such rows out."
        )
        return cast(Recurrences, replace(log, source=with_warnings(log.source, text)).take(~at_zero))

    def equations(self, estimates: Estimates[Lives]) -> list[Equation]:
        power = Equation(r"M(t) = (t / \mathrm{scale})^{\mathrm{shape}}", "The mean number of failures by the age t.")
        general = Equation(r"M(t) = \int_0^t h(v) \, dv", "The mean number of failures by the age t.")
        found = (
            [general, *self._plain.equations(estimates)[: -len(base.LIKELIHOOD)]]
            if self.intensity == "flexible"
            else [power, *scale_prior.level_equation(estimates, r"\log M(T)", "log mean number of failures")]
        )
        if self.formula:
            own_terms = estimates.learned["design"]
            terms = ", ".join(
                f"{term} (mean {mean:.6g})" for term, mean in zip(own_terms["terms"], own_terms["centre"])
            )
            ratio = r"M_i(t) = \exp\left((x_i - \bar{x}) \cdot \mathrm{coefficient}\right) M(t)"
            found.append(Equation(ratio, f"This takes the place of M for unit i. The terms x are {terms}."))
        if _has_frailty(estimates):
            frailty = r"z_i \sim \mathrm{Gamma}(\mathrm{frailty\_sd}^{-2},\ \mathrm{frailty\_sd}^{-2})"
            found.append(Equation(frailty, "The frailty of unit i, by its shape and its rate. It is integrated out."))
        own = r"L_i = \exp\left(-z_i \, (M(b_i) - M(a_i))\right) \prod_j z_i \, M^{\prime}(t_{ij})"
        words = "The likelihood of a unit that was observed from the age a to b, and failed at the ages t."
        return [*found, Equation(own if _has_frailty(estimates) else own.replace(r"z_i \, ", ""), words)]

    def _lets_units_differ(self, log: Lives) -> bool:
        return bool(log.unit_of_row.max() > 0 or "frailty_sd" in self.priors) if self.frailty is None else self.frailty

    def point_life(self, fitted: Lives, data: NewData, **options: object) -> Life:
        return replace(self, frailty=self._lets_units_differ(fitted)).mle(fitted).life(data, **options)

    def problem(self, data: Lives) -> Problem:
        problem = self._plain.problem(cast(Recurrences, data).as_lives())
        if scale_prior.LEVEL in problem.priors:
            each = max(data.failures / (data.unit_of_row.max() + 1), 1)
            level = scale_prior.LEVEL_PRIOR.parameters
            shifted = Prior("Normal", mu=level["mu"] + np.log(each), sigma=level["sigma"])
            problem = replace(problem, priors=problem.priors | {scale_prior.LEVEL: shifted})
        if not self.formula and not self._lets_units_differ(data):
            return problem
        options = {name: problem.options.get(name) for name in ("direct", "anchor")} | {"intensity": self.intensity}
        problem = replace(problem, graph=_graph, options=options)
        problem = self._with_terms(problem, data) if self.formula else problem
        if not self._lets_units_differ(data):
            return problem
        return replace(
            problem,
            inputs={**problem.inputs, **_history(data)},
            priors=problem.priors | {"frailty_sd": self.priors.get("frailty_sd", FRAILTY_PRIOR)},
            start={**problem.start, "frailty_sd": 0.4},
            target_accept=max(problem.target_accept, 0.9),
            by_record=(*problem.by_record, "earlier", "start"),
            notes=problem.notes + for_all(FEW_UNITS, Kind.EVIDENCE) * bool(data.unit_of_row.max() < 2),
        )

    def _with_terms(self, problem: Problem, log: Lives) -> Problem:
        learned = covariates.learn(log, self._formula)
        names, x = learned["terms"], covariates.matrix(regression.as_table(log), self._formula, learned)
        given = {name: own for name, own in self.priors.items() if name in (term_priors.ALL, *self._of_terms)}
        priors = term_priors.merged({term_priors.ALL: covariates.default_prior(learned)} | given, self._of_terms, names)
        if priors[term_priors.ALL].shapes - {(len(names),)}:
            raise DataError(f"The prior for coefficient needs one value, or one for each of {listing(names, 20)}.")
        inputs = {"terms": x, "root": covariates.root(x, log, priors[term_priors.ALL])}
        inputs["coefficient_centre"] = np.clip(np.zeros(len(names)), *map(priors[term_priors.ALL].ppf, (0.05, 0.95)))
        return replace(
            problem,
            inputs={**problem.inputs, **inputs, **term_priors.bounds(priors, len(names))},
            priors=problem.priors | priors,
            start={**problem.start, "coefficient_offset": np.zeros(len(names))},
            coords=problem.coords | {"term": names},
            learned=problem.learned | {"design": learned},
            notes=problem.notes + regression.spared_notes(log, learned["levels"]),
            by_record=(*problem.by_record, "terms"),
            low_rank=True,
        )

    def without_records(self) -> Estimates[Lives]:
        if self.formula or self.intensity == "flexible":
            raise DataError(
                f"{self.label} takes its {'terms' if self.formula else 'curve'} from the records. Pass those."
            )
        known = self._stated(
            {"shape": base.SHAPE_PRIOR} | ({} if self.frailty is False else {"frailty_sd": FRAILTY_PRIOR})
        )
        ends = pd.DataFrame({"start": [0.0], "end": 0.0, "in_service": True}, [""])
        return replace(known, data=Recurrences.of(ends, np.zeros(0, int), np.zeros(0), known.data.source))

    def complete(self, estimates: Estimates[Lives], rng: np.random.Generator) -> dict[str, Array]:
        return self._plain.complete(estimates, rng)

    def _fleet(self, estimates: Estimates[Lives]) -> Parametric:
        if isinstance(plain := self._plain, FlexibleHazard):
            return plain.form(estimates)
        return PowerIntensity(estimates["shape"][:, None], np.log(estimates["scale"])[:, None])

    def _variance(self, estimates: Estimates[Lives]) -> Array:
        return estimates["frailty_sd"][:, None] ** 2 + MIN_VARIANCE if _has_frailty(estimates) else np.zeros((1, 1))

    def kinks(self, estimates: Estimates[Lives]) -> Array | None:
        """With frailty, a row depends on its unit's earlier ones."""
        return None if "frailty_sd" in (*estimates.priors, *estimates.values) else self._plain.kinks(estimates)

    def row_distribution(self, estimates: Estimates[Lives], rows: Ints) -> Parametric:
        fleet = self._fleet(estimates)
        if self.formula:
            fleet = Proportional(fleet, covariates.log_ratios(estimates, self._formula, estimates.data.take(rows)))
        if not _has_frailty(estimates):
            return fleet
        history = {name: own[rows] for name, own in _history(estimates.data).items()}
        return NextFailure(fleet, self._variance(estimates), **history)

    def log_likelihood(self, estimates: Estimates[Lives]) -> tuple[Array, Array]:
        """A value for each gap between failures, given its unit's earlier ones."""
        return self.record_log_likelihood(estimates)

    @np.errstate(divide="ignore")
    def mean_function(self, estimates: Estimates[Lives]) -> Intensity:
        """Give the fleet's mean number of failures by age, with what the records say of each unit's frailty.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.

        Returns
        -------
        Distribution
            The distribution whose cumulative hazard is :math:`M`.
        """
        fleet, units = self._fleet(estimates), cast(Recurrences, estimates.data).by_unit
        exposure = np.subtract(*(fleet.cumulative_hazard(units[name].to_numpy()) for name in ("end", "start")))
        failures = units["failures"].to_numpy(float)
        found = Intensity(fleet, np.ones((1, 1)), self._variance(estimates), tuple(units.index), failures, exposure)
        if not self.formula:
            return found
        ratios = np.exp(covariates.log_ratios(estimates, self._formula, covariates.each_unit(estimates.data)))
        return replace(
            found, variance=np.maximum(found.variance, MIN_VARIANCE), exposure=exposure * ratios, ratios=ratios
        )

    def life(self, estimates: Estimates[Lives], data: NewData = None) -> Life:
        """Compute the life from new to the first failure, for `Fit.life`. Its cumulative hazard is the mean function.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        data : str, list of str, DataFrame or Recurrences, optional
            With a formula, rows of covariates or a log give each row or unit its life at a frailty of 1. Names are
            the units to predict for. Each gets its own frailty, and one that was not fitted is drawn from
            the fleet's. By default there is one life, of frailty 1, from which `failure_forecast` finds each unit's
            own.

        Returns
        -------
        Life
            The life, which `failure_forecast` and `replacement_interval` take to be under minimal repair.
        """
        fleet = self.mean_function(estimates)
        if data is None:
            assumed: Notes = ((None, covariates.AT_MEANS),) * bool(self.formula)
            return Life((fleet,), np.zeros((estimates.size, 1)), "new", provenance=Provenance(assumed=assumed))
        if self.formula and isinstance(data, pd.DataFrame | pd.Series | Mapping | Lives):
            return self._life_at(estimates, replace(fleet, variance=self._variance(estimates), ratios=None), data)
        if not (self.formula or _has_frailty(estimates)) or isinstance(data, pd.DataFrame | Mapping):
            raise DataError("With frailty, life() takes a list of the units' names. Otherwise call it with no data.")
        given = data.by_unit.index if isinstance(data, Recurrences) else np.ravel(np.array(data, object))
        names = list(dict.fromkeys(map(as_text, given)))
        shape, rate = fleet.frailty(names)
        distributions = []
        for j, name in enumerate(names):
            drawn = (
                np.random.default_rng(weighted.named_seed(0, name)).gamma(shape[:, j])
                if estimates.size > 1
                else shape[:, j]
            )
            distributions.append(
                replace(fleet, factor=np.maximum(drawn / rate[:, j], 1e-300)[:, None], variance=np.zeros((1, 1)))
            )
        text = "this unit was not fitted, so its frailty is drawn from the spread between units."
        notes = for_each((name for name in names if name not in fleet.units), text, Kind.EXTRAPOLATION)
        return Life(
            tuple(distributions), np.zeros((estimates.size, len(names))), "new", tuple(names), Provenance(notes=notes)
        )

    def _life_at(self, estimates: Estimates[Lives], fleet: Intensity, rows: regression.Rows) -> Life:
        """For each row of covariates, or each unit of a log, the life at a frailty of 1."""
        table = regression.as_table(covariates.each_unit(rows) if isinstance(rows, Recurrences) else rows)
        regression.require_every_row(table, rows)  # type: ignore[arg-type]
        learned = estimates.learned["design"]
        design.require_estimable(table, estimates.data, (self._formula, Formula()), learned)
        names = tuple(rows.by_unit.index) if isinstance(rows, Recurrences) else regression.names_of_rows(table, rows)
        ratios = np.exp(covariates.log_ratios(estimates, self._formula, table))
        notes = design.beyond_the_records(estimates.data, learned, table, np.array(names))
        each = tuple(replace(fleet, factor=ratios[:, [j]]) for j in range(len(names)))
        return Life(each, np.zeros(ratios.shape), "new", names, Provenance(notes=notes))

    def _units(self, estimates: Estimates[Lives]) -> pd.DataFrame:
        """The worst units first."""
        fleet = self.mean_function(estimates.take(weighted.thin(estimates.size, TABLE_DRAWS)))
        columns = {"failures": fleet.failures.astype(int), "expected": fleet.exposure.mean(axis=0)}
        table = pd.DataFrame(columns, pd.Index(fleet.units, name="unit"))
        if not _has_frailty(estimates):
            table["chance of so many"] = np.where(
                fleet.failures > 0, special.gammainc(np.maximum(fleet.failures, 1), fleet.exposure).mean(axis=0), 1.0
            )
            return table.sort_values("chance of so many", kind="stable")
        shape, rate = replace(fleet, ratios=None).frailty(fleet.units)
        table = table.join(
            regression.effects(np.random.default_rng(0).gamma(shape) / rate, fleet.units).add_prefix("frailty ")
        )
        table["chance worse than the fleet"] = special.gammaincc(shape, rate).mean(axis=0)
        return table.sort_values("chance worse than the fleet", ascending=False, kind="stable")

    def tables(self, estimates: Estimates[Lives]) -> dict[str, pd.DataFrame]:
        if not self.formula:
            return {"Units": self._units(estimates)}
        ratios = regression.effects(np.exp(estimates["coefficient"]), estimates.learned["design"]["terms"])
        return {"Rate ratios": ratios, "Units": self._units(estimates)}

    def remark(self, estimates: Estimates[Lives]) -> str:
        """The trend compares the later half of the observed ages with the earlier. For the power law that is shape >
        1."""
        ages = np.linspace(estimates.data.entry.min(), estimates.data.last.max(), 3)
        rising = float((np.diff(self._fleet(estimates).cumulative_hazard(ages), 2) > 0).mean())
        text = f"It is unclear whether the failure rate is rising; the probability is {likely(rising)}."
        if max(rising, 1 - rising) > CLEAR_PROBABILITY:
            text = (
                f"The failure rate is {'rising' if rising > 0.5 else 'falling'}, with a probability of "
                f"{likely(max(rising, 1 - rising))}."
            )
        if not _has_frailty(estimates):
            return text
        chance = self._units(estimates)["chance worse than the fleet"]
        worse = chance.index[chance > CLEAR_PROBABILITY]
        return f"{text} " + (
            f"Clearly worse than the fleet: {listing(worse)}."
            if len(worse)
            else "No unit is clearly worse than the fleet."
        )

    def remedy(self, lives: Lives) -> str:
        first = (
            'Try intensity="flexible"' if self.intensity == "power_law" else "Look for ages that are heaped or rounded"
        )
        return f"{first}, and judge the model with backtest."

    def residual_checks(self, estimates: Estimates[Lives]) -> Iterable[Check]:
        """Without frailty, the score test for overdispersion of the units' counts."""
        fleet = self.mean_function(estimates.take(weighted.thin(estimates.size, TABLE_DRAWS)))
        if _has_frailty(estimates) or len(fleet.units) < 3:
            return ()
        expected = fleet.exposure.mean(axis=0)
        excess = ((fleet.failures - expected) ** 2 - fleet.failures).sum()
        p = float(special.ndtr(-excess / np.sqrt(2 * expected @ expected)))
        is_large = excess > LARGE_FRAILTY_SD**2 * expected @ expected
        verdict = FAIL if is_large and p < CLEAR_P_VALUE else WARN if p < 0.01 else PASS
        evidence = f"For a wider scatter of the units' counts than the Poisson's, p = {p:.2g}."
        return [Check("differences between units", verdict, evidence, "The units differ. Pass frailty=True.")]

    def fit_warnings(self, estimates: Estimates[Lives]) -> Notes:
        """Also reject the fit if failures come in batches, or if it takes units as alike that clearly differ much."""
        failed = [check for check in self.residual_checks(estimates) if not check.ok]
        texts = [f"{self.label} does not fit these records. {check.evidence} {check.remedy}" for check in failed]
        texts += [BATCHES] * _come_in_batches(estimates.data)
        return super().fit_warnings(estimates) + tuple((None, Note(text, Kind.MISFIT)) for text in texts)

    def failure_counts(self, estimates: Estimates[Lives], ages: Array, rng: np.random.Generator) -> Array:
        """Each unit has a new frailty."""
        fleet, units = self.mean_function(estimates), cast(Recurrences, estimates.data).by_unit
        shape, rate = replace(fleet, ratios=None).frailty([None] * len(units))
        rates = rng.gamma(shape) / rate * (1 if fleet.ratios is None else fleet.ratios)
        start, end = units["start"].to_numpy(), units["end"].to_numpy()
        means = np.array(
            [(rates * fleet.cumulative_hazard(np.clip(age, start, end))).sum(axis=1) for age in (0, *ages)]
        )
        return rng.poisson(np.nan_to_num(np.diff(means, axis=0), nan=1e12).clip(0, 1e12)).cumsum(axis=0).T

    def simulate(self, estimates: Estimates[Lives], rng: np.random.Generator) -> Recurrences:
        """Units that are observed over the same ages, each with a new frailty."""
        log, fleet = cast(Recurrences, estimates.data), self.mean_function(estimates.take([0]))
        ends, (shape, rate) = log.by_unit, replace(fleet, ratios=None).frailty([None] * len(fleet.units))
        means = rng.gamma(shape[0]) / rate[0] * fleet.exposure[0]
        within_limit("simulated failures", means.sum(), MAX_EVENTS, "Narrow the priors.")
        unit = np.repeat(np.arange(len(ends)), rng.poisson(means))
        start, end = (ends[name].to_numpy()[unit] for name in ("start", "end"))
        first, last = fleet.cumulative_hazard(start), fleet.cumulative_hazard(end)
        ages = fleet.inverse(first + (last - first) * rng.random(len(unit)))[0]
        own = covariates.each_unit(log).others.set_axis(ends.index) if self.formula else pd.DataFrame(index=ends.index)
        ends = ends[["start", "end"]].assign(in_service=True).join(own)
        return Recurrences.of(
            ends, unit, ages.clip(np.maximum(start, 1e-12 * end), end), log.source, time_unit=log.time_unit
        )

    def mle(self, data: RecordsLike) -> PointEstimate:
        """Compute maximum-likelihood estimates.

        These are the classical estimates, with no frailty unless ``frailty=True``. A flexible intensity is penalised,
        and is estimated without the frailty.

        Parameters
        ----------
        data : Recurrences, DataFrame or path
            The log.

        Returns
        -------
        PointEstimate
            The estimates, their log-likelihood, and the life that they imply.
        """
        log = self.records(data)
        if self.formula and self.intensity == "flexible":
            raise self.lacks("point estimates for a flexible intensity with a formula")
        plain = self._plain.mle(log.as_lives())
        found, loglik = replace(plain.estimates, data=log), plain.loglik
        if self.formula:
            found = replace(found, learned={"design": covariates.learn(log, self._formula)})
            if spared := regression.levels_without_failures(log, found.learned["design"]["levels"]):
                raise DataError(f"No maximum-likelihood estimate exists: there is no failure with {listing(spared)}.")
        if self.frailty or self.formula:
            found, loglik = self._most_likely(found)
        params = {name: found[name].item() for name in self.shown if name in found.values and name != term_priors.ALL}
        if self.formula:
            params[term_priors.ALL] = dict(zip(found.learned["design"]["terms"], found[term_priors.ALL][0].tolist()))
        return PointEstimate(params, loglik, plain.method, partial(self.life, found))

    def _most_likely(self, plain: Estimates[Lives]) -> tuple[Estimates[Lives], float]:
        """From the estimates for units that are alike."""
        free = [name for name in ("shape", "scale") if self.intensity == "power_law"]
        sds = plain.learned["design"]["sd"] if self.formula else np.zeros(0)
        count = len(free) + len(sds)

        def at(points: Array) -> Estimates[Lives]:
            values = {name: np.repeat(value, len(points), axis=0) for name, value in plain.values.items()}
            values |= {name: values[name] * np.exp(points[:, j]) for j, name in enumerate(free)}
            values |= {term_priors.ALL: points[:, len(free) : count] / sds} if self.formula else {}
            return replace(plain, values=values | ({"frailty_sd": points[:, -1]} if self.frailty else {}))

        start = np.append(np.zeros(count), [0.5] * bool(self.frailty))
        bounds = [(-10.0, 10.0)] * count + [(0.0, 20.0)] * bool(self.frailty)
        best, loglik = maximise(
            lambda points: densities.total_log_likelihood(self, at(points))[:, 0], [start], bounds, "gradient", 1
        )
        if (np.abs(best[len(free) : count]) > 9.9).any():
            raise DataError("No maximum-likelihood estimate exists: a coefficient grows without bound. Use fit().")
        return at(best[None]), loglik
