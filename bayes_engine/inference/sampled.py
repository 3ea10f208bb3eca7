"""`Sampled`: a model that is known only by its draws and ArviZ's groups, and the checks that those allow.

The predictive checks allow for censoring without being told of it. A replicate of a right-censored value never exceeds
that value, so the share of replicates below it gives the cumulative hazard that the record has been exposed to.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayes_engine.common.errors import NotOffered
from bayes_engine.data.observed import Observed
from bayes_engine.data.records import NewData, RecordsLike, RecordsT
from bayes_engine.data.table import Source
from bayes_engine.inference.check import Tests
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.model import Fit, Model
from bayes_engine.inference.replicates import Misfit, tail_probability
from bayes_engine.life import Life
from bayes_engine.numerics.arrays import Array

MAKERS = {
    "log_likelihood": "pm.compute_log_likelihood",
    "log_prior": "pm.compute_log_prior",
    "posterior_predictive": "pm.sample_posterior_predictive",
    "prior_predictive": "pm.sample_prior_predictive",
    "observed_data": "pm.sample",
}
BANDS = 8
TAIL = 0.01  # the share of the expected values in each of two further bands, at the ends
MIN_MATERIAL_GAP = 0.1  # enough records show any model to be inexact; a smaller share of misplaced values only warns
ROWS_AT_ONCE = 2000


def _group(estimates: Estimates, name: str) -> xr.Dataset:
    if why := estimates.learned.get("lacking", {}).get(name):
        raise NotOffered(why)
    if name not in estimates.groups or not estimates.groups[name].data_vars:
        raise NotOffered(f"The draws lack the group {name}, which {MAKERS[name]} gives.")
    return estimates.groups[name]


def _by_sample(variable: xr.DataArray) -> Array:
    values = variable.transpose("chain", "draw", ...).values
    return values.reshape(values.shape[0] * values.shape[1], -1)


def _of_these(estimates: Estimates, variable: xr.DataArray) -> Array:
    """A group's variable as (sample, element), for the samples that some estimates hold."""
    return _by_sample(variable) if estimates.samples is None else _by_sample(variable)[estimates.samples]


def replicated(estimates: Estimates, prior: bool) -> Iterator[tuple[str, Array, Array]]:
    """Each observed variable's name, its values, and their replicates as (draw, value)."""
    copies = _group(estimates, "prior_predictive" if prior else "posterior_predictive")
    for name, values in _group(estimates, "observed_data").items():
        if name in copies and (own := _by_sample(copies[name])).shape[1] == values.size:
            is_known = ~np.isnan(values.values.ravel().astype(float))
            yield str(name), values.values.ravel()[is_known].astype(float), own[:, is_known].astype(float)


def hazards(values: Array, copies: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The predictive cumulative hazard up to each value, and whether the value is an event and not a bound.

    Under the model these are a right-censored sample of the standard exponential distribution. A value that ties with
    replicates, as a count or a left-censored time does, is placed at random among them.
    """
    below, ties = (copies < values).sum(axis=0), (copies == values).sum(axis=0)
    is_event = (ties == 0) | (below + ties < len(copies))
    share = np.where(is_event, (below + rng.random(len(values)) * (ties + 1)) / (len(copies) + 1), below / len(copies))
    return -np.log1p(-share), is_event


def _bands(hazard: Array, is_event: Array) -> tuple[Array, Array]:
    """The events that are seen and expected in bands of hazard, which are even but for a narrow one at each end."""
    order = np.sort(hazard)
    exposure = np.append(0, np.cumsum(np.diff(order, prepend=0) * np.arange(len(order), 0, -1)))
    count = int(np.clip(exposure[-1] // 5, 2, BANDS))
    marks = np.unique([*np.linspace(0, 1, count + 1), *(TAIL, 1 - TAIL) * bool(exposure[-1] > 100)]) * exposure[-1]
    edges = np.interp(marks, exposure, np.append(0, order))
    return np.histogram(hazard[is_event], edges)[0], np.diff(marks)


def _against_posterior(
    name: str, values: Array, copies: Array, rng: np.random.Generator
) -> Iterator[tuple[str, float]]:
    seen, expected = _bands(*hazards(values, copies, rng))
    if expected.all():
        yield f"the distribution of {name}", float(special.chdtrc(len(seen), 2 * special.kl_div(seen, expected).sum()))


def _against_prior(name: str, values: Array, copies: Array) -> Iterator[tuple[str, float]]:
    """The level is judged by the signs of the differences, whose mean is 0 under any right-censoring."""
    signs = np.sign(copies - values)
    scores = signs.sum(axis=1) / np.sqrt(np.maximum(np.abs(signs).sum(axis=1), 1))
    yield f"the level of {name}", min(1.0, 2 * min(special.ndtr(scores).mean(), special.ndtr(-scores).mean()))
    if signs.all() and len(values) > 3:
        spreads = np.ptp(np.quantile(np.vstack([values, copies]), [0.1, 0.9], axis=1), axis=0)
        yield f"the spread of {name}", tail_probability(np.log(spreads))


def _is_stated_outright(draws: Array, densities: Array) -> bool:
    """Whether a prior's density depends on its own variable alone, and is not that of a non-centred random effect."""
    if draws.shape != densities.shape or np.allclose(densities, -(draws**2) / 2 - np.log(2 * np.pi) / 2):
        return draws.shape[1] == 1
    ordered = densities[np.argsort(draws[:, 0]), 0]
    return bool(np.median(np.abs(np.diff(ordered))) <= 0.05 * ordered.std())


@dataclass(frozen=True)
class Sampled(Model[RecordsT]):
    """The model of a posterior that was sampled elsewhere, as far as ArviZ's groups describe it.

    Parameters
    ----------
    priors : mapping, optional
        Not used, since the priors are those of the model that was sampled.
    name : str, default "PyMC model"
        What tables and reports call it.
    """

    name: str = "PyMC model"

    @property
    def label(self) -> str:
        return self.name

    def lacks(self, what: str) -> NotOffered:
        return NotOffered(f"This {self.name} has no {what}.")

    def records(self, data: RecordsLike) -> RecordsT:
        raise self.lacks("way to be fitted to other records. Build it for those, and pass it to from_pymc")

    def life(self, estimates: Estimates[RecordsT], data: NewData = None) -> Life:
        raise self.lacks("life. Pass life= to from_pymc")

    def observed(self, estimates: Estimates[RecordsT]) -> list[Array]:
        values = _group(estimates, "observed_data").values()
        return [np.concatenate([own.values.ravel() for own in values]).astype(float)]

    def log_likelihood(self, estimates: Estimates[RecordsT]) -> tuple[Array, Array]:
        if why := estimates.learned.get("lacking", {}).get("pointwise"):
            raise NotOffered(why)
        values = np.hstack([_of_these(estimates, own) for own in _group(estimates, "log_likelihood").values()])
        return values, np.ones(values.shape[1], int)

    def log_likelihood_parts(self, estimates: Estimates[RecordsT]) -> Iterator[tuple[Array, Array]]:
        values, counts = self.log_likelihood(estimates)
        for first in range(0, len(counts), ROWS_AT_ONCE):
            yield values[:, first : first + ROWS_AT_ONCE], counts[first : first + ROWS_AT_ONCE]

    def total_log_likelihood(self, estimates: Estimates[RecordsT]) -> Array:
        each = [_of_these(estimates, own).sum(axis=1) for own in _group(estimates, "log_likelihood").values()]
        return np.sum(each, axis=0)[:, None]

    def _scaled(self, estimates: Estimates[RecordsT]) -> Mapping[str, bool]:
        """The terms of the prior that are power-scaled, and for each whether that is done on the log scale."""
        group = _group(estimates, "log_prior")
        if "scaled" in estimates.learned:
            return estimates.learned["scaled"]
        draws = {
            name: estimates[name].reshape(estimates.size, -1) for name in map(str, group) if name in estimates.values
        }
        return {
            name: False for name, own in draws.items() if _is_stated_outright(own, _of_these(estimates, group[name]))
        }

    def log_prior(self, estimates: Estimates[RecordsT]) -> Array:
        if not (scaled := self._scaled(estimates)):
            raise self.lacks("prior that is stated outright")
        total = np.zeros(estimates.size)
        for name, is_logged in scaled.items():
            total += _of_these(estimates, estimates.groups["log_prior"][name]).sum(axis=1)
            total += np.log(estimates[name]).reshape(estimates.size, -1).sum(axis=1) if is_logged else 0.0
        return total[:, None]

    def prior_parameters(self, estimates: Estimates[RecordsT]) -> dict[str, Array]:
        scaled = {name: own for name, own in self._scaled(estimates).items() if name in estimates.values}
        return {name: np.log(estimates[name]) if is_logged else estimates[name] for name, is_logged in scaled.items()}

    def predictive_tests(self, estimates: Estimates[RecordsT], prior: bool, rng: np.random.Generator) -> Tests:
        each = list(replicated(estimates, prior))
        return [test for own in each for test in (_against_prior(*own) if prior else _against_posterior(*own, rng))]

    def misfit(self, estimates: Estimates[RecordsT], rng: np.random.Generator) -> Misfit:
        each = (_bands(*hazards(values, copies, rng)) for _, values, copies in replicated(estimates, False))
        gap = max(np.abs(np.cumsum(seen - expected)).max() / max(seen.sum(), expected.sum()) for seen, expected in each)
        return Misfit(
            gap > MIN_MATERIAL_GAP, f"The count of values up to any quantile is off by at most {gap:.0%} of them all."
        )


def observed_in(groups: Mapping[str, xr.Dataset], name: str, time_unit: str | None = None) -> Observed:
    """The group of observed data as records, which are called `name`."""
    values = {str(key): own.values.ravel().astype(float) for key, own in groups.get("observed_data", {}).items()}
    variables = np.repeat(np.array(list(values), object), [len(own) for own in values.values()])
    frame = pd.DataFrame({"variable": variables, "value": np.concatenate([np.zeros(0), *values.values()])})
    return Observed(frame, time_unit, Source(name))


def as_sampled(fit: Fit) -> Fit:
    """Adopted draws as the checks must see them: as those of the model that was sampled, with all its terms."""
    if isinstance(fit.model, Sampled) or "statement" not in fit.learned:
        return fit
    return replace(fit, model=Sampled(fit.model.label), priors={})
