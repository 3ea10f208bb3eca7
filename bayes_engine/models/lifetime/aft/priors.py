"""The regression's default priors, and normal stand-ins for any priors, under which its mode is found."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError
from bayes_engine.data.lives import Lives
from bayes_engine.inference.estimates import Learned
from bayes_engine.inference.priors import Prior
from bayes_engine.models.lifetime import scale_prior
from bayes_engine.models.lifetime.formulas import term_priors
from bayes_engine.numerics.arrays import Array

SIGNED = ("coefficient", "spread_coefficient", scale_prior.SCORE)
SCALE_SD = 3.0  # of the prior of the log scale, where every unit has failed
WIDE_SIGMA = 2.0  # at which the stand-in for that prior is taken, so that it leaves the mode to the records


def _log_ages(lives: Lives) -> tuple[float, float]:
    """The mean and the standard deviation of the log ages."""
    logs, counts = np.log(lives.last[lives.last > 0]), lives.count[lives.last > 0]
    mean = np.average(logs, weights=counts)
    return float(mean), float(np.sqrt(np.average((logs - mean) ** 2, weights=counts)))


def scale_anchors(lives: Lives) -> dict[str, float]:
    """What the default prior of the scale takes from the records."""
    return {"log_middle": _log_ages(lives)[0] + 1, "rarity": scale_prior.rarity(lives)}


def with_defaults(
    given: Mapping[str, Prior], lives: Lives, learned: Learned, of_terms: Sequence[str] = ()
) -> dict[str, Prior]:
    """The user's priors, and for the other parameters those that `AFT` states."""
    reach = max(_log_ages(lives)[1], 1.0)
    priors = {"scale": given["scale"]} if "scale" in given else {scale_prior.SCORE: Prior("Normal", mu=0.0, sigma=1.0)}
    priors["sigma"] = Prior("LogNormal", mu=np.log(0.6), sigma=1.0)
    terms = {"coefficient": learned, "spread_coefficient": learned["spread"], "group_sd": learned["random"]}
    for name, size in zip(terms, (2.5 * reach, 1.0, reach)):
        if terms[name]["terms"]:
            sigma = size / terms[name]["sd" if name == "group_sd" else "prior_sd"]
            priors[name] = (
                Prior("HalfNormal", sigma=sigma) if name == "group_sd" else Prior("Normal", mu=0.0, sigma=sigma)
            )
    for name, prior in given.items():
        own = terms[name]["terms"] if name in terms else []
        if prior.shapes - {(len(own),)}:
            each = f", or a list with one for each of {listing(own, 20)}" * bool(own)
            raise DataError(f"Each parameter of the prior for {name} must be one number{each}.")
    return term_priors.merged(priors | dict(given), of_terms, learned["terms"])


def _normal(prior: Prior, size: int, log: bool) -> Array:
    """The mean and the precision of a normal stand-in for a prior, or for that of the logarithm."""
    if prior.distribution == ("LogNormal" if log else "Normal"):
        mean, sd = prior.arrays["mu"], prior.arrays["sigma"]
    else:
        low, high = (np.log if log else np.asarray)([prior.frozen().ppf(share) for share in (0.16, 0.84)])
        mean, sd = (low + high) / 2, (high - low) / 2
    return np.array([np.broadcast_to(own, size) for own in (mean, sd**-2.0)])


def stand_ins(priors: Mapping[str, Prior], learned: Learned) -> Array:
    """The means and the precisions of the coefficients, in the order of a `Surface`."""
    if "scale" not in priors:
        width = scale_prior.score_width(SCALE_SD, learned["rarity"], WIDE_SIGMA)
        priors = {**priors, "scale": Prior("LogNormal", mu=learned["log_middle"], sigma=width)}
    sizes = {
        "sigma": 1,
        "spread_coefficient": len(learned["spread"]["terms"]),
        "scale": 1,
        "coefficient": len(learned["terms"]),
    }
    return np.hstack([_normal(priors[name], size, name not in SIGNED) for name, size in sizes.items() if size])
