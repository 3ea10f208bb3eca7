"""The sampler's coordinates for the observation noise, the transient and the wander of the level.

The three can stand in for one another. A brief transient looks like observation noise, and a slow one like wander, so
the posterior has a thin arm in each direction. How far they trade off is read from Whittle's likelihood, in which the
information on two variances a and b is

    I(a, b) = sum_k n_k / (2 f_k^2) * df_k/da * df_k/db.

Here f_k is the spectral density of the readings in a band of n_k frequencies, at the posterior mode.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from bayes_engine.inference.coordinates import LinearPositive, LinearShare, LogLinear, Softplus
from bayes_engine.inference.priors import Prior
from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

    from bayes_engine.inference.graph import Graph

BANDS = 12
LEAST_INFORMATION = 16  # on a share, whose sd is at most about 1/4 whatever the readings


def _share_error(readings: Array, correlation: Array) -> Array:
    """Roughly how well a small transient's share is known, where its neighbouring values have this correlation."""
    return 1 / (4 + readings**0.5 * correlation / (1.1 - correlation**2) ** 0.5)


def _transient_spectrum(correlation: Array, change: Array) -> Array:
    """The spectral density of an AR(1) process with the variance 1, where 2 - 2 cos(frequency) is `change`."""
    return (1 - correlation**2) / ((1 - correlation) ** 2 + correlation * change)


def suit(prior: Prior) -> bool:
    """Whether the wander's coordinates suit this prior on it, as they do one that falls from its peak at 0.

    A prior with bounds, or one that spreads over many orders of magnitude, needs its own coordinates.
    """
    return prior.link()[0] == "softplus"


def inputs(mode: Mapping[str, Array], wander_sd: Array, readings: float, runs: int, gap: float) -> dict[str, Array]:
    """Make the graph's inputs from the posterior mode, and the sd of the wander there.

    The lowest frequency has the period of an average run, since a run's own start and rate take up anything slower.
    """
    share, correlation = mode["transient_share"], np.exp(-gap / mode["transient_time"])
    edges = np.geomspace(np.pi * min(2 * runs / readings, 0.5), np.pi, BANDS + 1)
    change = 2 - 2 * np.cos(np.sqrt(edges[:-1] * edges[1:]))
    noise = mode["scatter"] ** 2 * (1 - share + share * _transient_spectrum(correlation, change))
    walk, variance = gap / change, mode["wander"] ** 2
    density = noise + variance * walk + gap * (mode["rate_wander"] * walk) ** 2
    weight = readings * np.diff(edges) / np.pi / (2 * density**2)
    error = max(wander_sd * (2 * mode["wander"] + wander_sd), 1e-9 * variance)  # of the variance
    precision = max(weight @ walk**2, error**-2)
    pull = weight * walk / precision
    return {
        "readings": readings,
        "gap": gap,
        "share_guess": share if share > 3 * _share_error(readings, correlation) else 0.0,
        "change_guess": mode["scatter"] * np.sqrt(1 - share * correlation),
        "noise_change": change,
        "noise_weight": weight * mode["scatter"] ** 4,
        "noise_to_wander": pull,
        # The wander has only so much variance to give up, which acts like a prior with half of it as the sd.
        "noise_traded": weight * walk * mode["scatter"] ** 2 / np.sqrt(precision + 4 / variance**2),
        "wander_total": variance + pull @ noise,
        "wander_error": error,
    }


def declare(g: Graph, transient_time: TensorVariable) -> dict[str, TensorVariable]:
    """Declare the transient's share, then the scatter given that, and then the wander given both.

    The readings determine the sd of their differences well. They also determine the sum of the wander's variance and
    of the part of the noise that looks like it.
    """
    pt, data, guess = g.pt, g.data, g.data["share_guess"]
    correlation = pt.exp(-data["gap"] / transient_time)
    spectrum = _transient_spectrum(correlation, data["noise_change"])
    information = LEAST_INFORMATION + (data["noise_weight"] * spectrum**2).sum()
    added = 1 / (information - (data["noise_traded"] * spectrum).sum() ** 2) - 1 / information
    error = pt.sqrt(_share_error(data["readings"], correlation) ** 2 + added)
    share = g.variable("transient_share", at=LinearShare(guess, error + 0.2 * guess * (1 - guess)))
    centre = pt.log(data["change_guess"]) - pt.log(1 - share * correlation) / 2
    scatter = g.variable("scatter", at=LogLinear(centre, 1 / pt.sqrt(2 * data["readings"])))
    found = {"scatter": scatter, "transient_share": share}
    if not g.options["places_wander"]:
        return found | {"wander": g.variable("wander")}
    left = data["wander_total"] - scatter**2 * (data["noise_to_wander"] * (1 - share + share * spectrum)).sum()
    error = data["wander_error"]
    typical = pt.sqrt(Softplus(error).value(left / error, pt) + 0.3 * error)
    return found | {"wander": g.variable("wander", at=LinearPositive(typical, error / (2 * typical)))}
