"""Priors on what engineers know: a B-life, or the reliability at an age, in place of the scale.

In every model that has a scale, log(life - shift) = log scale + spread W, where W is a standard distribution. So given
the spread, the scale is a monotone function of any one quantile or reliability, and takes its prior from that.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from bayes_engine.common.display import exact, listing, stated
from bayes_engine.common.errors import DataError
from bayes_engine.data.lives import Lives
from bayes_engine.inference.coordinates import Coordinates
from bayes_engine.inference.equation import Equation
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import Given, Problem
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.parametric import normal_log_sf

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

    from bayes_engine.inference.graph import Graph

NUMBER = r"(\d*\.?\d+(?:[eE][+-]?\d+)?)"
NAME = re.compile(rf"B{NUMBER}|R\({NUMBER}\)")
SCALES = ("scale", "median", "alpha")  # the parameters that an anchor stands in for
DEFAULTS = ("level", "scale_score")  # and what their default priors are placed on


def _normal_score(below: Array, xp: ModuleType) -> Array:
    """The probit, in operations that compile: Abramowitz and Stegun's formula 26.2.23 and two steps of Newton's."""
    if xp is np or isinstance(below, float):
        return special.ndtri(below)
    tail = xp.minimum(below, 1 - below)
    t = xp.sqrt(-2 * xp.log(tail))
    z = t - (2.515517 + 0.802853 * t + 0.010328 * t**2) / (1 + 1.432788 * t + 0.189269 * t**2 + 0.001308 * t**2 * t)
    for _ in range(2):
        z = z + (xp.erfc(z / np.sqrt(2)) / 2 - tail) * np.sqrt(2 * np.pi) * xp.exp(z**2 / 2)
    return xp.where(below < 0.5, -z, z)


class Form(NamedTuple):
    """A life about its scale. W is normal, or else has the cumulative hazard exp(w), or log(1 + c exp(w)) / c."""

    spread: Array
    c: Array | float | None = None
    shift: Array | float = 0.0
    is_normal: bool = False

    def score(self, below: Array | float, xp: ModuleType) -> Array:
        """The quantile of W."""
        if self.is_normal:
            return _normal_score(below, xp)
        hazard = -xp.log1p(-below)
        return xp.log(hazard if self.c is None else xp.expm1(self.c * hazard) / self.c)

    def log_sf(self, z: Array, xp: ModuleType) -> Array:
        if self.is_normal:
            return normal_log_sf(z, xp)
        return -xp.exp(z) if self.c is None else -xp.log1p(self.c * xp.exp(z)) / self.c

    def log_pdf(self, z: Array, xp: ModuleType) -> Array:
        if self.is_normal:
            return -(z**2 + np.log(2 * np.pi)) / 2
        return z + self.log_sf(z, xp) * (1 if self.c is None else 1 + self.c)


class Anchor(NamedTuple):
    """The age by which a `share` has failed; or, if that is None, the reliability at an `age`."""

    name: str
    share: float | None
    age: float

    def value(self, scale: Array, form: Form, xp: ModuleType = np) -> tuple[Array, Array]:
        """The anchor at this scale, and the logarithm of its slope in the scale."""
        if self.share is not None:
            log_slope = form.spread * form.score(np.float64(self.share), xp)
            return form.shift + scale * xp.exp(log_slope), log_slope
        z = xp.log((self.age - form.shift) / scale) / form.spread
        return xp.exp(form.log_sf(z, xp)), form.log_pdf(z, xp) - xp.log(form.spread * scale)

    def scale(self, value: Array, form: Form, xp: ModuleType = np) -> Array:
        """The inverse of `value`."""
        age, below = (self.age, 1 - value) if self.share is None else (value, np.float64(self.share))
        return (age - form.shift) * xp.exp(-form.spread * form.score(below, xp))


def named(names: Iterable[object] | None) -> tuple[str, ...]:
    """Those of some priors' names that are of a B-life or a reliability."""
    return tuple(name for name in names or () if isinstance(name, str) and NAME.fullmatch(name))


def among(names: Iterable[str]) -> Anchor | None:
    """The anchor among some priors' names, if there is one."""
    for name in named(names):
        percent, age = NAME.fullmatch(name).groups()  # type: ignore[union-attr]
        if not (0 < float(percent) < 100 if percent else 0 < float(age) < np.inf):
            raise DataError(
                f"There is no {name}. A B-life is for 0% to 100% failed, and a reliability for an age above 0."
            )
        return Anchor(name, float(percent) / 100, 0.0) if percent else Anchor(name, None, float(age))
    return None


def require_one(names: Iterable[str]) -> None:
    """Refuse two priors that would both fix the scale."""
    if len(fixing := [name for name in names if name in SCALES or named([name])]) > 1:
        raise DataError(
            f"{listing(fixing).replace(', ', ' and ')} fix each other, given the spread of the lives. Give a prior for "
            "one of them, and put what else you know into the prior for the shape or sigma."
        )


def require_each(priors: Mapping[str, Prior], noun: str, labels: Iterable[object]) -> None:
    """Where a unit has several scales, one number might be meant for the unit's whole life."""
    names = list(labels)
    if (anchor := among(priors)) and priors[anchor.name].shapes != {(len(names),)}:
        raise DataError(
            f"Here {anchor.name} stands in for the scale of each {noun}, and is not that of a unit's whole life. Give "
            f"a list with a range or a prior for each of the {noun}s {listing(names, 50)}, in that order."
        )


def _outweighs(anchor: Anchor, prior: Prior, lives: Lives) -> bool:
    """Whether the prior has bounds or says more than the records, so that the anchor is best sampled directly."""
    least, low, high, most = (prior.frozen().ppf(share) for share in (0, 0.16, 0.84, 1))
    if np.any(least > 0) or np.any(most < (1 if anchor.share is None else np.inf)):
        return True
    width = np.log(np.log(low) / np.log(high)) / 2 if anchor.share is None else np.log(high / low)
    return bool(np.any(width < 1 / np.sqrt(lives.failures + 1)))


def applied(problem: Problem, name: str, lives: Lives, guess: tuple[float, float], shift: float = 0.0) -> Problem:
    """A problem in which any anchor has taken the place of the default prior for the scale of this `name`.

    The `guess` is the scale and the shape of a rough Weibull. The life may be shifted by up to `shift`.
    """
    if (anchor := among(problem.priors)) is None:
        return problem
    prior, start = problem.priors[anchor.name], dict(problem.start)
    if anchor.share is None and anchor.age <= shift:
        raise DataError(
            f"The threshold may lie beyond {exact(anchor.age)}, where {anchor.name} is 1. Take a later age."
        )
    is_free = _outweighs(anchor, prior, lives) and (anchor.share is None or np.all(prior.frozen().ppf(1e-9) >= shift))
    shape = np.shape(start.get(name, start.get(f"{name}_offset")))
    if prior.shapes - {shape, ()}:
        raise DataError(f"Each parameter of the prior for {anchor.name} must be one number.")
    if is_free:
        start = {key: value for key, value in start.items() if key not in (name, f"{name}_offset")}
        with np.errstate(all="ignore"):
            rough = anchor.value(np.full(shape, guess[0]), Form(np.array(1 / guess[1])))[0]
        start[anchor.name] = np.clip(rough, prior.frozen().ppf(0.05), prior.frozen().ppf(0.95))
    priors = {key: own for key, own in problem.priors.items() if key not in (name, *DEFAULTS)}
    options = {**problem.options, "anchor": (anchor.name, bool(is_free))}
    return replace(problem, priors=priors, start=start, options=options, low_rank=problem.low_rank or bool(is_free))


def declare(g: Graph, name: str, form: Form, at: Coordinates | None, dims: str | None) -> TensorVariable:
    """Declare the anchor and the scale of this `name`. Whichever of them is sampled, the anchor has its own prior."""
    own, is_free = g.options["anchor"]
    anchor = among([own])
    assert anchor is not None
    if is_free or at is None:
        return g.pm.Deterministic(name, anchor.scale(g.variable(own, dims), form, g.pt), dims=dims)
    family, parameters = g.family(own)
    parts = {f"form_{key}": getattr(form, key) for key in ("spread", "c", "shift") if getattr(form, key) is not None}

    def taken(given: Given) -> tuple[Form, Given]:
        found = form._replace(**{key.removeprefix("form_"): given[key] for key in parts})
        return found, {key: given[key] for key in parameters}

    def log_density(scale: TensorVariable, given: Given) -> TensorVariable:
        value, log_slope = anchor.value(scale, taken(given)[0], g.pt)
        return g.pm.logp(family.dist(**taken(given)[1]), value) + log_slope

    def draw(given: Given, placed: Coordinates) -> TensorVariable:
        value = family.dist(**taken(given)[1], shape=tuple(next(iter(placed)).shape))
        return anchor.scale(value, taken(given)[0], g.pt)

    scale = g.latent(name, f"Scale{family.__name__}", parameters | parts, log_density, draw, at, dims)
    g.pm.Deterministic(own, anchor.value(scale, form, g.pt)[0], dims=dims)
    return scale


@np.errstate(all="ignore")
def implied(name: str, draws: Estimates[Lives], form: Form) -> dict[str, Array]:
    """The scale that draws from an anchor's prior imply; nothing if there is no anchor."""
    anchor = among(draws.priors)
    return {} if anchor is None else {name: np.minimum(anchor.scale(draws[anchor.name], form), 1e300)}


def equations(estimates: Estimates[Lives], whose: str = "") -> list[Equation]:
    """The line of a report that defines any anchor."""
    if (anchor := among(estimates.priors)) is None:
        return []
    name, rest = rf"\mathrm{{{anchor.name}}}", f"{whose}. Its prior sets that of the scale."
    if anchor.share is None:
        return [Equation(f"{name} = S({anchor.age:.10g})", f"The reliability at the age {exact(anchor.age)}{rest}")]
    return [Equation(f"S({name}) = {1 - anchor.share:.10g}", f"The age by which {stated(anchor.share)} fail{rest}")]
