"""PyMC's continuous distributions by name, with their densities and cdfs for tensors and for arrays."""

from __future__ import annotations

import inspect
import threading
import warnings
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayes_engine.common.display import listing
from bayes_engine.common.errors import HARMLESS_WARNINGS, DataError, suggest
from bayes_engine.numerics.arrays import Array

Family: TypeAlias = str | Callable[..., TensorVariable]
LOCK = threading.Lock()  # a compiled function holds its inputs, so one thread at a time may call it
NAMES: dict[str, type[pm.Continuous]] = {
    name: kind
    for name, kind in vars(pm).items()
    if isinstance(kind, type) and issubclass(kind, pm.Continuous) and kind is not pm.Continuous
}


def named(family: object) -> Family:
    """The name of one of PyMC's distributions, or else a user's own function."""
    if isinstance(family, str):
        if family not in NAMES:
            raise DataError(f"PyMC has no continuous distribution {family!r}. {suggest(family, NAMES)}")
        return family
    for name in (name for name, kind in NAMES.items() if kind is family):
        return name
    if not callable(family) or (isinstance(family, type) and issubclass(family, pm.Discrete)):
        raise DataError(f"A life needs a continuous PyMC distribution, such as pm.Gamma, and not {family!r}.")
    return getattr(family, "dist", family)


def _variable(family: Family, parameters: Mapping[str, TensorVariable]) -> TensorVariable:
    return (NAMES[family].dist if isinstance(family, str) else family)(**parameters)


def _of(what: str, variable: TensorVariable, age: TensorVariable) -> TensorVariable:
    """PyMC 5's cdf of the Wald distribution is wrong unless its mean is 1."""
    if what != "logcdf" or getattr(variable.owner.op, "name", None) != "wald":
        return getattr(pm, what)(variable, age)
    mu, lam, shift = variable.owner.op.dist_params(variable.owner)
    beyond, normal = pt.maximum(age - shift, 1e-100), pm.Normal.dist()
    root = pt.sqrt(lam / beyond)
    near, far = (pm.logcdf(normal, root * (sign * beyond / mu - 1)) for sign in (1, -1))
    return pt.logaddexp(near, 2 * lam / mu + far)


@lru_cache(32)
def _compiled(family: Family, what: str, names: tuple[str, ...]) -> Callable[..., Array]:
    age, parameters = pt.vector(), {name: pt.vector() for name in names}
    found = _of(what, _variable(family, parameters), age)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=HARMLESS_WARNINGS)
        return pm.compile([age, *parameters.values()], found, on_unused_input="ignore")


def evaluated(family: Family, what: str, age: Array, parameters: Mapping[str, Array], are_arrays: bool) -> Array:
    """The "logp" or the "logcdf" at some ages. It is minus infinity where the parameters are not valid."""
    if not are_arrays:
        return _of(what, _variable(family, parameters), age)
    arrays = np.broadcast_arrays(age, *parameters.values())
    with LOCK:
        return _compiled(family, what, tuple(parameters))(*(own.astype(float).ravel() for own in arrays)).reshape(
            arrays[0].shape
        )


@np.errstate(all="ignore")
def _require_matching_cdf(family: Family, label: str, typical: Mapping[str, float]) -> None:
    """Censored records are scored by the cdf and failures by the density, so the two must be of one distribution."""
    x, values = np.linspace(-14, 21, 20_001), {name: np.array(own) for name, own in typical.items()}
    density, below = (np.exp(evaluated(family, what, np.exp(x), values, True)) for what in ("logp", "logcdf"))
    mass = np.nan_to_num(density * np.exp(x)) * (x[1] - x[0])
    if mass.max() < 0.02 and np.nanmax(np.abs(mass.cumsum() - (below - below[0]))) > 0.03:
        raise DataError(f"The cdf that PyMC has for {label} is not the integral of its density, so it cannot be used.")


def signed(family: Family, typical: Mapping[str, float]) -> tuple[str, ...]:
    """The parameters that may be negative. Refuse names that do not define the distribution, and one with no cdf."""
    label = family if isinstance(family, str) else getattr(family, "__name__", "This distribution")
    accepted = inspect.signature(NAMES[family].dist if isinstance(family, str) else family).parameters
    known = [name for name, own in accepted.items() if own.kind in (own.POSITIONAL_OR_KEYWORD, own.KEYWORD_ONLY)]
    for name in (name for name in typical if name not in known and isinstance(family, str)):
        raise DataError(f"{label} has no parameter {name!r}. {suggest(name, known)}")
    try:
        variable = _variable(family, {name: pt.scalar() for name in typical})
    except (TypeError, ValueError) as error:
        raise DataError(
            f"Priors for {listing(typical)} do not define {label}, which takes {listing(known)}. {error}"
        ) from error
    try:
        pm.logcdf(variable, pt.scalar())
    except NotImplementedError:
        raise DataError(f"PyMC has no cdf for {label}, so it cannot score censored records or give a life.") from None
    ages = np.geomspace(1e-6, 1e9, 200)

    @np.errstate(all="ignore")
    def logp(values: Mapping[str, float]) -> Array:
        return evaluated(family, "logp", ages, {name: np.array(own) for name, own in values.items()}, True)

    def edges(values: Mapping[str, float]) -> list[int]:
        """Where the density jumps from 0, and does not merely underflow."""
        logs = logp(values)
        return np.flatnonzero(np.diff(np.isfinite(logs)) & (np.fmax(logs[1:], logs[:-1]) > -100)).tolist()

    positive = {name: abs(value) for name, value in typical.items()}
    for name in (name for name in typical if edges(positive | {name: 1.5 * positive[name]}) != edges(positive)):
        if edges(positive):
            raise DataError(
                f"The range of {label} depends on {name}, so the likelihood has an edge that neither NUTS nor mle can "
                "follow. Use Weibull(threshold=True), or from_pymc with a prior that ends at the first failure."
            )
    _require_matching_cdf(family, label, typical)
    return tuple(name for name in typical if np.isfinite(logp(positive | {name: -positive[name]})).any())
