"""Warning of a date that is set by a risk which a shop visit would not lower.

A cap on risk adds up the hazard from today. If that hazard does not rise with age, as for random damage, the engine
comes back from the shop with the same hazard as before, and the visit has bought nothing.
"""

from __future__ import annotations

import math

import numpy as np

from bayes_engine.common.notes import Kind, Note
from bayes_engine.life import Life, ignoring_overflow
from bayes_engine.numerics import derived
from bayes_engine.numerics.distributions import Distribution

MIN_HAZARD_RATIO = 1.25  # of the hazard before a visit to that after it; a Weibull from new reaches this at shape 1.17
MIN_PROBABILITY = 0.9


@ignoring_overflow
def _is_lowered(life: Life, distribution: Distribution, time: float) -> bool:
    """Compare the cumulative hazard over half of the `time` just before the visit with that just after a renewal."""
    renewed, age = derived.renewed(distribution), derived.age_reached(distribution)
    half = (time or age) / 2
    hazards = np.broadcast_to(
        renewed.cumulative_hazard(np.array([0, half, age + time - half, age + time])), (life.size, 4)
    )
    weights = life.weights
    if derived.samples_behind(distribution) < math.inf:  # single simulated times have no hazard, but all together do
        hazards, weights = -np.log(weights @ np.exp(-hazards))[None], np.ones(1)
    after, before = hazards[:, 1] - hazards[:, 0], hazards[:, 3] - hazards[:, 2]
    if not half or weights @ hazards[:, 0] > 1e-3:  # a life that may be spent already is no new engine's
        return True
    return bool(weights @ ~(before <= MIN_HAZARD_RATIO * after) >= MIN_PROBABILITY or not before.any())


def flat_hazard(life: Life, time: float, cause: str | None) -> tuple[Note, ...]:
    """For one unit: a warning if a visit would not clearly lower the hazard of the `cause` that puts it at this `time`.

    A life from readings ends by wear, which a visit restores, so it is not tested.
    """
    fits = [source.fit for source in life.posterior_sources[0] if cause in (None, source.cause)]
    if math.isinf(time) or (fits and all(fit.observed_ages is None for fit in fits)):
        return ()
    if _is_lowered(life, life.distributions[0] if cause is None else life.distributions[0].causes()[cause], time):
        return ()
    risk = f"the risk of “{cause}”, whose hazard" if cause else "a risk whose hazard"
    text = (
        f"The removal is timed by {risk} does not clearly rise with age, so a shop visit would not lower it. Leave "
        "that cause out of the life whose risk is capped, and hold spares for it instead. failure_forecast gives "
        "their number."
    )
    return (Note(text, Kind.DECISION),)
