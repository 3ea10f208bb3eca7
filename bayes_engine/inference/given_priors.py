"""A `Prior` from whatever a user holds: a range, or a distribution of SciPy, PreliZ or PyMC."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Real
from typing import Literal, TypeAlias

import numpy as np

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError
from bayes_engine.inference.priors import FAMILIES, Prior, Stacked
from bayes_engine.inference.problem import load
from bayes_engine.numerics.arrays import Array

Support: TypeAlias = Literal["real", "positive", "probability"]
Parameters: TypeAlias = dict[str, Array | float]
# SciPy's families that cannot be shifted, from their shapes and scale; and those that can, with loc too.
UNSHIFTED: dict[str, Callable[..., tuple[str, Parameters]]] = {
    "lognorm": lambda s, scale: ("LogNormal", {"mu": np.log(scale), "sigma": s}),
    "gamma": lambda a, scale: ("Gamma", {"alpha": a, "beta": 1 / scale}),
    "chi2": lambda df, scale: ("Gamma", {"alpha": df / 2, "beta": 0.5 / scale}),
    "invgamma": lambda a, scale: ("InverseGamma", {"alpha": a, "beta": scale}),
    "weibull_min": lambda c, scale: ("Weibull", {"alpha": c, "beta": scale}),
    "expon": lambda scale: ("Exponential", {"lam": 1 / scale}),
    "halfnorm": lambda scale: ("HalfNormal", {"sigma": scale}),
    "halfcauchy": lambda scale: ("HalfCauchy", {"beta": scale}),
    "beta": lambda a, b, scale: ("Beta", {"alpha": a, "beta": b}),
}
SHIFTED: dict[str, Callable[..., tuple[str, Parameters]]] = {
    "norm": lambda loc, scale: ("Normal", {"mu": loc, "sigma": scale}),
    "t": lambda df, loc, scale: ("StudentT", {"nu": df, "mu": loc, "sigma": scale}),
    "cauchy": lambda loc, scale: ("StudentT", {"nu": 1.0, "mu": loc, "sigma": scale}),
    "laplace": lambda loc, scale: ("Laplace", {"mu": loc, "b": scale}),
    "logistic": lambda loc, scale: ("Logistic", {"mu": loc, "s": scale}),
    "uniform": lambda loc, scale: ("Uniform", {"lower": loc, "upper": loc + scale}),
    "triang": lambda c, loc, scale: ("Triangular", {"lower": loc, "c": loc + c * scale, "upper": loc + scale}),
    "truncnorm": lambda a, b, loc, scale: (
        "TruncatedNormal",
        {"mu": loc, "sigma": scale, "lower": loc + a * scale, "upper": loc + b * scale},
    ),
}
FAR_BELOW = 40.0  # sds, at which a normal that is truncated only from above is taken to begin


def _of_scipy(frozen: object) -> tuple[str, Parameters]:
    family, given = frozen.dist, frozen.kwds  # type: ignore[attr-defined]
    names = [*(getattr(family, "shapes", None) or "").replace(",", " ").split(), "loc", "scale"]
    values = {"loc": 0.0, "scale": 1.0} | dict(zip(names, frozen.args)) | given  # type: ignore[attr-defined]
    values = {name: np.asarray(value, float) for name, value in values.items()}
    if family.name in SHIFTED:
        return SHIFTED[family.name](**values)
    if family.name not in UNSHIFTED:
        return family.name, {}
    if values.pop("loc").any() or (family.name == "beta" and (values["scale"] != 1).any()):
        return f"{family.name} that is shifted or stretched", {}
    return UNSHIFTED[family.name](**values)


def _by_attributes(given: object) -> tuple[str, Parameters]:
    """PreliZ's distributions have PyMC's names for their parameters. So have some of SciPy's newer ones."""
    family = type(given).__name__
    if family in ("Truncated", "Censored"):
        inner, found = _by_attributes(given.dist)  # type: ignore[attr-defined]
        return family + inner, found | {end: getattr(given, end) for end in ("lower", "upper")}
    names = FAMILIES[family][0] if family in FAMILIES else ()
    if family == "Uniform" and hasattr(given, "a"):
        return family, dict(zip(names, given.support()))  # type: ignore[attr-defined]
    return family, {name: value for name in names if (value := getattr(given, name, None)) is not None}


def _of_a_library(given: object) -> tuple[str, Parameters] | None:
    library = type(given).__module__.partition(".")[0]
    if library == "pytensor":
        return load("graph").family_of(given)
    if library == "scipy" and hasattr(given, "kwds"):
        return _of_scipy(given)
    return _by_attributes(given) if library in ("preliz", "scipy") else None


def _converted(name: str, given: object, support: Support) -> Prior:
    if isinstance(given, Prior):
        is_open = support == "probability" and given.stated_range is not None
        return Prior.between(*given.stated_range, "Beta") if is_open else given  # type: ignore[misc, call-arg]
    if isinstance(given, tuple | list | np.ndarray) and len(given):
        if not any(isinstance(one, Real | str) for one in given):
            return Stacked.of([as_prior(name, one, support) for one in given])
        if len(given) == 2:
            family = {"real": "Normal", "positive": None, "probability": "Beta"}[support]
            return Prior.between(given[0], given[1], distribution=family)
    if (found := _of_a_library(given)) is None:
        raise DataError(
            f"The prior for {name} must be a pair of bounds, a Prior, or a distribution of PyMC, PreliZ or SciPy with "
            f"its parameters, not {given!r}."
        )
    family, parameters = found
    if family not in FAMILIES:
        raise DataError(
            f"The prior for {name} cannot be a {family}. The families are {listing(FAMILIES, 20)}. For any other, "
            "write the model in PyMC and pass it to from_pymc."
        )
    if family == "TruncatedNormal" and np.all(np.isinf(parameters.get("upper", 0))):
        del parameters["upper"]
    if family == "TruncatedNormal" and np.all(np.isinf(parameters.get("lower", 0))):
        parameters["lower"] = parameters["mu"] - FAR_BELOW * parameters["sigma"]
        parameters["lower"] = parameters["lower"] if support == "real" else np.maximum(parameters["lower"], 0)
    return Prior(family, **{key: np.asarray(value, float).tolist() for key, value in parameters.items()})


def as_prior(name: str, given: object, support: Support) -> Prior:
    """The prior of a parameter that takes these values. A list of priors has one for each element."""
    prior = _converted(name, given, support)
    if isinstance(prior, Stacked) and support != "real":
        raise DataError(f"The priors for {name} must all be of one family, and not {prior.distribution}.")
    if support != "probability":
        return prior if support == "real" else prior.positive(name)
    if prior.distribution == "Normal":
        return Prior("TruncatedNormal", **prior.parameters, lower=0.0, upper=1.0)
    if np.any(prior.frozen().ppf(0) < 0) or np.any(prior.frozen().ppf(1) > 1):
        raise DataError(
            f"The prior for {name} must lie within 0 and 1, like (0.9, 0.99) or a Beta, and {prior} does not."
        )
    return prior
