"""Priors as data."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayes_engine.common.display import rounded
from bayes_engine.common.errors import DataError, choice, number, probability, suggest
from bayes_engine.numerics.arrays import Array, Ints

# PyMC's name for each family, its parameters, and the map from the sampler's line onto its support.
FAMILIES = {
    "LogNormal": (("mu", "sigma"), "log"),
    "Gamma": (("alpha", "beta"), "log"),
    "InverseGamma": (("alpha", "beta"), "log"),
    "Weibull": (("alpha", "beta"), "log"),
    "Exponential": (("lam",), "softplus"),
    "HalfNormal": (("sigma",), "softplus"),
    "HalfCauchy": (("beta",), "softplus"),
    "HalfStudentT": (("nu", "sigma"), "softplus"),
    "Normal": (("mu", "sigma"), "affine"),
    "StudentT": (("nu", "mu", "sigma"), "affine"),
    "Laplace": (("mu", "b"), "affine"),
    "Logistic": (("mu", "s"), "affine"),
    "TruncatedNormal": (("mu", "sigma", "lower", "upper"), "interval"),
    "Uniform": (("lower", "upper"), "interval"),
    "Triangular": (("lower", "c", "upper"), "interval"),
    "Beta": (("alpha", "beta"), "interval"),
}


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A prior distribution, with PyMC's names for the family and its parameters.

    Parameters
    ----------
    distribution : str
        One of "LogNormal", "Gamma", "InverseGamma", "Weibull", "Exponential", "HalfNormal", "HalfCauchy",
        "HalfStudentT", "Normal", "StudentT", "Laplace", "Logistic", "TruncatedNormal", "Uniform", "Triangular" and
        "Beta". A Normal prior on a positive parameter is truncated at 0.
    **parameters : float or list of float
        The family's parameters. A list gives a value for each covariate or unit. "Gamma" and "InverseGamma" also take
        ``mu`` and ``sigma``.

    Notes
    -----
    Wherever a model takes a prior, it also takes a pair of bounds, as `between` does, or one of these families as a
    distribution of PyMC, PreliZ or SciPy. A list of any of those has one for each element of the parameter.

    Examples
    --------
    >>> be.Prior("LogNormal", mu=0.4, sigma=0.75)
    LogNormal(mu=0.400, sigma=0.750)
    >>> be.Prior.between(2, 4).frozen().ppf([0.05, 0.95]).round(2).tolist()
    [2.0, 4.0]
    """

    distribution: str
    parameters: dict[str, Any]
    stated_range = None  # the ends and the mass, if the family was left open

    def __init__(self, distribution: str, **parameters: ArrayLike) -> None:
        choice("The prior's distribution", distribution, FAMILIES)
        names = FAMILIES[distribution][0]
        values = {name: _checked(f"{distribution}'s {name}", name, value) for name, value in parameters.items()}
        if distribution in ("Gamma", "InverseGamma") and set(values) == {"mu", "sigma"}:
            mean = number(f"{distribution}'s mu", values["mu"], above=0)
            ratio = (mean / number(f"{distribution}'s sigma", values["sigma"], above=0)) ** 2
            shape, rate = (ratio, ratio / mean) if distribution == "Gamma" else (ratio + 2, mean * (ratio + 1))
            values = {"alpha": shape, "beta": rate}
        for name in values:
            if name not in names:
                raise DataError(f"{distribution} has no parameter {name!r}. {suggest(name, names)}")
        needed = names[:3] if distribution == "TruncatedNormal" else names
        if missing := [name for name in needed if name not in values]:
            raise DataError(f"{distribution} needs {' and '.join(missing)}.")
        if np.any(np.asarray(values.get("lower", -math.inf)) >= np.asarray(values.get("upper", math.inf))):
            raise DataError(f"{distribution}'s lower must be below its upper.")
        if "c" in values and not np.all(np.diff(np.broadcast_arrays(*map(values.get, names)), axis=0) > 0):
            raise DataError("Triangular's c, its mode, must lie between its lower and its upper.")
        object.__setattr__(self, "distribution", distribution)
        object.__setattr__(self, "parameters", {name: values[name] for name in names if name in values})

    @classmethod
    def between(cls, lower: float, upper: float, mass: float = 0.9, distribution: str | None = None) -> Prior:
        """Make the prior that has a given probability between two values, with equal tails.

        Parameters
        ----------
        lower, upper : float
            The ends of the interval.
        mass : float, default 0.9
            The probability between them.
        distribution : {"LogNormal", "Normal", "Beta"}, optional
            The family. By default it is "LogNormal" if both ends are positive, and otherwise "Normal"; and a
            model takes it as "Beta" for a probability.

        Returns
        -------
        Prior
            The prior.
        """
        lower = number("lower", lower)
        upper = number("upper", upper, above=lower)
        if distribution is None:
            found = cls.between(lower, upper, mass, "LogNormal" if lower > 0 else "Normal")
            object.__setattr__(found, "stated_range", (lower, upper, mass))
            return found
        choice("distribution", distribution, ("LogNormal", "Normal", "Beta"))
        if distribution == "Beta":
            ends = probability("A probability's lower bound", lower), probability("A probability's upper bound", upper)
            return cls(distribution, **_beta_between(*ends, probability("mass", mass)))
        if distribution == "LogNormal":
            lower, upper = math.log(number("lower", lower, above=0)), math.log(upper)
        width = 2 * special.ndtri(0.5 + probability("mass", mass) / 2)
        return cls(distribution, mu=(lower + upper) / 2, sigma=(upper - lower) / width)

    @property
    def arrays(self) -> dict[str, Array]:
        """The parameters as arrays."""
        return {name: np.asarray(value, float) for name, value in self.parameters.items()}

    @property
    def shapes(self) -> set[tuple[int, ...]]:
        """The shapes of those parameters that are lists."""
        return {value.shape for value in self.arrays.values()} - {()}

    def elements(self, count: int) -> list[Prior]:
        """Split the prior of a vector.

        Parameters
        ----------
        count : int
            The length of the vector.

        Returns
        -------
        list of Prior
            The prior of each element.
        """
        values = {name: np.broadcast_to(value, count) for name, value in self.arrays.items()}
        return [Prior(self.distribution, **{name: own[j] for name, own in values.items()}) for j in range(count)]

    def positive(self, name: str) -> Prior:
        """Adapt this prior to a parameter that cannot be negative.

        Parameters
        ----------
        name : str
            The parameter's name, for an error message.

        Returns
        -------
        Prior
            This prior, truncated at 0 if it is a Normal.
        """
        if self.distribution == "Normal":
            return Prior("TruncatedNormal", **self.parameters, lower=0.0)
        if FAMILIES[self.distribution][1] == "affine" or np.any(self.arrays.get("lower", np.zeros(1)) < 0):
            raise DataError(f"{name} cannot be negative, but its prior {self} can. Use one such as LogNormal.")
        return self

    def link(self) -> tuple[str, Array, Array]:
        """Give the map :math:`a + b f(x)` from the sampler's unconstrained coordinate to the parameter.

        Returns
        -------
        kind : {"affine", "log", "softplus", "interval"}
            The function :math:`f`: the identity, the exponential, the softplus or the logistic function.
        a, b : numpy.ndarray
            The offset and the scale.
        """
        p = self.arrays
        kind = FAMILIES[self.distribution][1]
        zero = np.zeros(())
        one = np.ones(())
        if kind == "affine":
            return kind, p["mu"], list(p.values())[-1]
        if kind == "softplus":  # a logarithm would turn these priors' flat top into a long tail and a wall
            return kind, zero, (1 / p["lam"] if "lam" in p else p["sigma" if "sigma" in p else "beta"]) / 2
        if self.distribution == "TruncatedNormal" and "upper" not in p:
            return "log", p["lower"], one
        return kind, p.get("lower", zero), p.get("upper", one) - p.get("lower", zero)

    def unconstrained(self, value: Array | float) -> Array:
        """Convert a starting value to the sampler's coordinate.

        Parameters
        ----------
        value : float or numpy.ndarray
            The value. One outside the prior's support is moved inside it.

        Returns
        -------
        numpy.ndarray
            The coordinate.
        """
        kind, a, b = self.link()
        y = (value - a) / b
        if kind == "affine":
            return y
        if kind == "interval":
            return special.logit(np.clip(y, 0.05, 0.95))
        y = np.where(y > 0, y, 0.1)
        return np.log(y) if kind == "log" else y + np.log(-np.expm1(-y))

    def constrained(self, x: Array) -> Array:
        """Convert the sampler's coordinate to a value, which reverses `unconstrained`.

        Parameters
        ----------
        x : numpy.ndarray
            The coordinates.

        Returns
        -------
        numpy.ndarray
            The values.
        """
        kind, a, b = self.link()
        return a + b * {"affine": np.positive, "interval": special.expit, "log": np.exp, "softplus": special.softplus}[
            kind
        ](x)

    def _in_scipy(self) -> tuple[Any, tuple]:
        """SciPy's family, and its arguments: any shapes, and then loc and scale."""
        from scipy import stats

        p = self.arrays
        return {
            "LogNormal": lambda: (stats.lognorm, (p["sigma"], 0, np.exp(p["mu"]))),
            "Gamma": lambda: (stats.gamma, (p["alpha"], 0, 1 / p["beta"])),
            "InverseGamma": lambda: (stats.invgamma, (p["alpha"], 0, p["beta"])),
            "Weibull": lambda: (stats.weibull_min, (p["alpha"], 0, p["beta"])),
            "Exponential": lambda: (stats.expon, (0, 1 / p["lam"])),
            "HalfNormal": lambda: (stats.halfnorm, (0, p["sigma"])),
            "HalfCauchy": lambda: (stats.halfcauchy, (0, p["beta"])),
            "HalfStudentT": lambda: (stats.t, (p["nu"], 0, p["sigma"])),
            "Normal": lambda: (stats.norm, (p["mu"], p["sigma"])),
            "StudentT": lambda: (stats.t, (p["nu"], p["mu"], p["sigma"])),
            "Laplace": lambda: (stats.laplace, (p["mu"], p["b"])),
            "Logistic": lambda: (stats.logistic, (p["mu"], p["s"])),
            "Triangular": lambda: (
                stats.triang,
                ((p["c"] - p["lower"]) / (p["upper"] - p["lower"]), p["lower"], p["upper"] - p["lower"]),
            ),
            "TruncatedNormal": lambda: (
                stats.truncnorm,
                (*((end - p["mu"]) / p["sigma"] for end in (p["lower"], p.get("upper", np.inf))), p["mu"], p["sigma"]),
            ),
            "Uniform": lambda: (stats.uniform, (p["lower"], p["upper"] - p["lower"])),
            "Beta": lambda: (stats.beta, (p["alpha"], p["beta"])),
        }[self.distribution]()

    def frozen(self) -> Any:
        """Give the same distribution in SciPy.

        Returns
        -------
        frozen SciPy distribution
            The distribution. For "HalfStudentT" it has only ``logpdf``, ``cdf`` and ``ppf``.
        """
        family, arguments = self._in_scipy()
        return _Folded(family(*arguments)) if self.distribution == "HalfStudentT" else family(*arguments)

    def ppf(self, shares: Array | float) -> Array:
        """Compute quantiles, which is quicker than through `frozen`.

        Parameters
        ----------
        shares : float or numpy.ndarray
            The probabilities.

        Returns
        -------
        numpy.ndarray
            The quantile at each.
        """
        family, arguments = self._in_scipy()
        return family.ppf((1 + shares) / 2 if self.distribution == "HalfStudentT" else shares, *arguments)

    def logpdf(self, value: Array) -> Array:
        """Compute the log density, which is quicker than through `frozen`.

        Parameters
        ----------
        value : numpy.ndarray
            The values of the parameter.

        Returns
        -------
        numpy.ndarray
            The log density at each.
        """
        family, arguments = self._in_scipy()
        return family.logpdf(value, *arguments) + (math.log(2) if self.distribution == "HalfStudentT" else 0)

    def __repr__(self) -> str:
        def show(value: ArrayLike) -> str:
            low, high = rounded(float(np.min(value))), rounded(float(np.max(value)))
            return low if low == high else f"{low} to {high}"

        return f"{self.distribution}({', '.join(f'{name}={show(value)}' for name, value in self.parameters.items())})"


@dataclass(frozen=True, init=False, repr=False)
class Stacked(Prior):
    """The prior of a vector whose elements, the `parts`, are of several families."""

    parts: tuple[Prior, ...]

    def __init__(self, parts: Sequence[Prior]) -> None:
        object.__setattr__(self, "parts", tuple(parts))
        object.__setattr__(self, "distribution", " and ".join(own.distribution for own, _ in self.families()))
        object.__setattr__(self, "parameters", {})

    @classmethod
    def of(cls, parts: Sequence[Prior]) -> Prior:
        """A plain prior, if the parts are of one family."""
        if any(one.shapes for one in parts):
            raise DataError("In a list of priors, each parameter of each prior must be one number.")
        (first, _), *others = (stacked := cls(parts)).families()
        return stacked if others else first

    def families(self) -> list[tuple[Prior, Ints]]:
        """The prior of each family's elements, and their places."""
        kinds, found = [(one.distribution, *one.parameters) for one in self.parts], []
        for kind in sorted(set(kinds)):
            places = np.flatnonzero([own == kind for own in kinds])
            found.append(
                (Prior(kind[0], **{key: [self.parts[j].parameters[key] for j in places] for key in kind[1:]}), places)
            )
        return found

    @property
    def arrays(self) -> dict[str, Array]:
        each = (own.arrays | {"places": places} for own, places in self.families())
        return {f"{j}_{name}": value for j, arrays in enumerate(each) for name, value in arrays.items()}

    @property
    def shapes(self) -> set[tuple[int, ...]]:
        return {(len(self.parts),)}

    def elements(self, count: int) -> list[Prior]:
        return list(self.parts)

    def link(self) -> tuple[str, Array, Array]:
        return "affine", np.zeros(()), np.ones(())

    def _each(self, evaluate: Callable[[Prior, Array], Array], values: Array | float) -> Array:
        values = values + np.zeros(len(self.parts))
        return np.stack([evaluate(one, values[..., j]) for j, one in enumerate(self.parts)], axis=-1)

    def frozen(self) -> Stacked:
        return self

    def cdf(self, value: Array) -> Array:
        return self._each(lambda one, own: one.frozen().cdf(own), value)

    def ppf(self, shares: Array | float) -> Array:
        return self._each(Prior.ppf, shares)

    def logpdf(self, value: Array) -> Array:
        return self._each(Prior.logpdf, value)

    def __repr__(self) -> str:
        return repr(list(self.parts))


def _beta_between(lower: float, upper: float, mass: float) -> dict[str, float]:
    """From the beta whose logit has about the right mean and variance."""
    from scipy import optimize

    ends, tails = special.logit([lower, upper]), np.array([1 - mass, 1 + mass]) / 2
    variance, middle = (np.ptp(ends) / np.ptp(special.ndtri(tails))) ** 2, special.expit(ends.mean())
    start = np.log(0.5 + 1 / (variance * np.array([1 - middle, middle])))
    found = optimize.least_squares(lambda x: special.logit(special.betaincinv(*np.exp(x), tails)) - ends, start)
    if found.cost > 1e-8:
        raise DataError(f"No beta distribution was found with {mass:.0%} between {lower} and {upper}. Give a Prior.")
    return dict(zip(("alpha", "beta"), np.exp(found.x).tolist()))


@dataclass(frozen=True)
class _Folded:
    """The absolute value of a distribution that is symmetric about 0."""

    base: Any

    def logpdf(self, x: Array) -> Array:
        return self.base.logpdf(x) + math.log(2)

    def cdf(self, x: Array) -> Array:
        return np.maximum(2 * self.base.cdf(x) - 1, 0)

    def ppf(self, q: Array) -> Array:
        return self.base.ppf((1 + np.asarray(q)) / 2)


def _checked(label: str, name: str, value: Any) -> float | tuple[float, ...]:
    bound = None if name in ("mu", "lower", "c", "upper") else 0
    if isinstance(value, list | tuple) or np.ndim(value):
        return tuple(number(label, item, above=bound) for item in value)
    return number(label, value, above=bound)
