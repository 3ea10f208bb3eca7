"""`from_pymc`: a `Fit` from any PyMC model. And one from a posterior alone, for its review."""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayes_engine.common.errors import DataError, choice
from bayes_engine.common.progress import say, waiting
from bayes_engine.data.lives import Lives
from bayes_engine.data.observed import Observed
from bayes_engine.inference import arviz_groups
from bayes_engine.inference.model import Fit, warned
from bayes_engine.inference.problem import load
from bayes_engine.inference.sampled import Sampled, observed_in
from bayes_engine.inference.sampling import Run, Sampling, run_of, sample_model
from bayes_engine.models.own import bambi_models, lives
from bayes_engine.models.own.bambi_models import BambiModel
from bayes_engine.models.own.lives import LifeFunction, Stated
from bayes_engine.models.own.model import OwnLifetime, OwnModel
from bayes_engine.numerics import weighted
from bayes_engine.numerics.distributions import SciPyDistribution

if TYPE_CHECKING:
    import pymc as pm

COMPARED = 20  # draws, in which the life's own density is held against the model's
GROSS = 1000  # times shorter than the records, which no setting of a predictor would make a life
# SciPy's names for PyMC's distributions of lives.
IN_SCIPY = {
    "weibull": "weibull_min",
    "gamma": "gamma",
    "invgamma": "invgamma",
    "lognormal": "lognorm",
    "exponential": "expon",
    "wald": "invgauss",
    "normal": "norm",
}


@np.errstate(all="ignore")
def _as_lives(records: Observed, life: Stated, groups: Mapping[str, xr.Dataset]) -> Lives | None:
    """The records as life data, if each one's likelihood is the life's density, survival or cdf at its value."""
    terms = [own.values.reshape(-1, own[0, 0].size) for own in groups.get("log_likelihood", {}).values()]
    ages = records.frame["value"].to_numpy()
    if life.origin != "new" or life.units or sum(own.shape[1] for own in terms) != len(ages) or not (ages > 0).all():
        return None
    samples = weighted.thin(len(terms[0]), COMPARED)
    if not isinstance(distribution := lives.life_of(life, samples).distributions[0], SciPyDistribution):
        return None
    if not hasattr(distribution.frozen.dist, "logpdf"):
        return None
    scored = np.hstack([own[samples] for own in terms])
    failed, lasted, earlier = (
        np.isclose(getattr(distribution.frozen, name)(ages), scored, rtol=1e-4, atol=1e-7).all(axis=0)
        for name in ("logpdf", "logsf", "logcdf")
    )
    if not (failed | lasted | earlier).all():
        return None
    bounds = np.where(failed | lasted, ages, 0.0), np.where(lasted & ~failed, np.inf, ages)
    return Lives(
        *bounds, np.ones(len(ages), int), np.zeros(len(ages)), time_unit=records.time_unit, source=records.source
    )


def _refuse_mismatch(family: str | None, is_shared: bool, life: Stated, records: Observed) -> None:
    """The commonest slip is a rate where SciPy wants a scale. If the records differ, only a gross one can be seen."""
    if life.origin != "new" or IN_SCIPY.get(family or "") != life.family:
        return
    medians = lives.life_of(life, np.arange(1)).ppf(0.5).values
    if (is_shared and not life.units) or GROSS * medians.max() < records.frame["value"].median():
        raise DataError(
            f"The model's records have a {family} distribution, and life gives a {life.family} with other parameters. "
            "Check how SciPy's parameters follow from PyMC's. If the life is meant to differ from the records, as in "
            "another unit or at another stress, pass verify=False."
        )


def _fit(
    model: Sampled, records: Lives | Observed, run: Run, groups: Mapping[str, xr.Dataset], seed: int, **more: object
) -> Fit:
    drawn = {"posterior": run.posterior, "sample_stats": arviz_groups.with_arviz_names(run.statistics)}
    settings = Sampling(draws=run.posterior.sizes["draw"], chains=run.posterior.sizes["chain"], seed=seed)
    return Fit(model, records, xr.DataTree.from_dict({**groups, **drawn}), {}, settings, {"all": run.health}, more)


def of_posterior(tree: xr.DataTree, name: str = "posterior") -> Fit:
    """A fit with no life, whose checks are those that the groups allow."""
    groups = {key: node.to_dataset() for key, node in tree.children.items() if not key.startswith("warmup")}
    return _fit(Sampled(name), observed_in(groups, f"the {name}"), run_of(tree), groups, 1, adopted=True)


def from_pymc(
    model: pm.Model | BambiModel,
    life: LifeFunction | None = None,
    *,
    idata: xr.DataTree | None = None,
    origin: str = "new",
    time_unit: str | None = None,
    name: str | None = None,
    potentials: Mapping[str, str] | None = None,
    verify: bool = True,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    seed: int = 1,
    progress: bool = True,
    target_accept: float | None = None,
) -> Fit:
    """Make a full `Fit` from any PyMC or Bambi model, to review it, compare it, decide from it and report it.

    PyMC supplies the pointwise log-likelihood, the log prior, and replicates from the prior and from the posterior.
    They are kept as ArviZ's groups, so that a saved fit can be reviewed without the model's code.

    Parameters
    ----------
    model : pymc.Model or bambi.Model
        The model, with its observed data. State censoring by ``pm.Censored``.
    life : callable, optional
        A function from the posterior draws, as an `xarray.Dataset`, to the life that they imply. It returns a frozen
        SciPy distribution whose parameters are draws, as `Life.from_draws` takes it. Or it returns a DataArray of
        simulated lives with the dims ``chain``, ``draw`` and ``replicate``. One further dim may name several units. Any
        further arguments of the function can be set later, as in ``fit.life(celsius=80)``. Without `life`, the fit can
        be reviewed and compared, and gives no decision.
    idata : xarray.DataTree or arviz.InferenceData, optional
        Draws of this model that you already have. By default it is sampled by NUTS, with nutpie.
    origin : {"new", "now"}, default "new"
        Whether the life counts from new, or is what remains now.
    time_unit : str, optional
        The unit of the life.
    name : str, optional
        What tables and reports call the model.
    potentials : mapping of str to {"prior", "likelihood"}, optional
        The role of each ``pm.Potential``. By default one with several terms is a likelihood, and the checks that would
        need the role of a single number are skipped.
    verify : bool, default True
        Whether to refuse draws whose recorded log density is not this model's, and a life that has the family of the
        records' own distribution and other parameters.
    draws : int, default 1000
        The number of draws to keep from each chain.
    tune : int, default 1000
        The number of warm-up steps in each chain.
    chains : int, default 4
        The number of chains.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result on the same machine.
    progress : bool, default True
        Whether to show progress on standard error.
    target_accept : float, optional
        The target acceptance rate of NUTS. By default a run that diverges is repeated at 0.95 and then 0.99.

    Returns
    -------
    Fit
        The posterior, with its diagnostics and warnings.

    Warns
    -----
    FitWarning
        If the sampler fails its diagnostics, or the model clearly misses its records. The second also rejects the fit.

    See Also
    --------
    CustomLifetime : Fit any PyMC distribution to life data, with no model to write.
    diagnose : Review the fit, or any posterior.

    Notes
    -----
    If each observed value's likelihood is the density, the survival function or the cdf of `life` at that value, the
    records are taken as life data. The fit can then be compared with the shipped lifetime models, and gets their test
    of fit and their plots.

    Examples
    --------
    >>> import pymc as pm
    >>> from scipy import stats
    >>> hours = stats.gamma(4, scale=250).rvs(60, random_state=1)
    >>> with pm.Model() as model:
    ...     alpha, beta = pm.LogNormal("alpha", 1, 1), pm.LogNormal("beta", -6, 2)
    ...     _ = pm.Gamma("hours", alpha, beta, observed=hours)
    >>> fit = be.from_pymc(model, lambda draws: stats.gamma(draws["alpha"], scale=1 / draws["beta"]), progress=False)
    >>> be.diagnose(fit).ok, fit.data.failures
    (True, 60)
    """
    choice("origin", origin, ("new", "now"))
    settings, bridge = Sampling(draws, tune, chains, seed, target_accept), load("pymc_groups")
    bambi = model if isinstance(model, BambiModel) else None
    model = bambi_models.pymc_model(bambi) if bambi else model
    if not isinstance(model, importlib.import_module("pymc").Model) or not model.free_RVs:
        raise DataError(
            f"from_pymc needs a pm.Model with free variables, or a Bambi model, not {type(model).__name__}."
        )
    name = name or f"{'Bambi' if bambi else 'PyMC'} model"
    if idata is None:
        say(f"Fitting the {name}: {settings.chains} chains of {settings.draws:,} draws.", progress)
        run = sample_model(model, settings, progress)
        sampled = run.posterior
        run = run._replace(posterior=bambi_models.with_intercepts(bambi, sampled, False)) if bambi else run
    else:
        run = run_of(arviz_groups.as_tree(idata))
        sampled = run.posterior
        sampled = (
            bambi_models.with_offsets(model, bambi_models.with_intercepts(bambi, sampled, True)) if bambi else sampled
        )
    found = None if life is None else lives.stated(life, run.posterior, origin)
    with waiting("Computing the likelihoods and the replicates.", progress):
        groups, learned = bridge.groups_of(
            model, sampled, run.statistics, seed, potentials or {}, verify and idata is not None
        )
    records: Lives | Observed = (observed := observed_in(groups, f"the {name}", time_unit))
    if (
        found is not None
        and not model.potentials
        and (records := _as_lives(observed, found, groups) or observed) is observed
        and verify
    ):
        family, is_shared = bridge.family_of(model)
        _refuse_mismatch(family, is_shared, found, observed)
    own: OwnModel = (OwnLifetime if isinstance(records, Lives) else OwnModel)(name)
    object.__setattr__(own, "function", life)
    more = {"life": found and tuple(found), "origin": origin, "adopted": idata is not None}
    fit = _fit(own, records, run, groups, seed, **learned, **more, shown=[one.name for one in model.free_RVs])
    fit = fit if idata is not None else replace(fit, settings=settings)
    return warned(replace(fit, notes=own.fit_warnings(fit.estimates)))
