"""The fleet curve as a report states it."""

from bayes_engine.inference.equation import Equation
from bayes_engine.models.degradation.fleet_curve import process
from bayes_engine.models.degradation.fleet_curve.history import BLOCKS, History


def fleet_curve(history: History, threshold: float) -> list[Equation]:
    """Return the equations, with the constants that are taken from this history."""
    centre, sd, end_margin, end_sd = history.frame
    first, second = process.DECAYS
    return [
        Equation(
            r"\log L \sim \mathrm{Normal}(\log \mathrm{life},\ \mathrm{life\_spread})",
            "Each unit's life. That of a unit which has not ended is right-censored at its age.",
        ),
        Equation(
            r"y = (1 - x) \, (f(x) + z \, g(x)) + e x + d(x) + \epsilon, \quad "
            r"\epsilon \sim \mathrm{Normal}(0,\ \mathrm{sigma\_obs})",
            f"A reading's distance from the threshold of {threshold:g}, at the share x = t / L of the life. The mean "
            f"margin left at the end is e = {end_margin * history.scale:.4g}. Each unit's readings are reduced to at "
            f"most {BLOCKS} block means.",
        ),
        Equation(
            rf"z = 3 \tanh\left(\frac{{\log L - {centre:.5g}}}{{3 \cdot {sd:.4g}}}\right)",
            "The standardised log life, which lets the curve differ between short and long lives.",
        ),
        Equation(
            rf"f(x) = \sum_k c_k B_k(x) + a_1 e^{{-x / {first:g}}} + a_2 e^{{-x / {second:g}}}, \quad "
            r"\Delta^2 c \sim \mathrm{Normal}(0,\ \mathrm{roughness}), "
            r"\quad a \sim \mathrm{Normal}(0,\ \mathrm{run\_in})",
            f"The fleet's curve, with {process.SPLINES} uniform cubic B-splines. The linear part of c has the sd "
            f"{10 * history.scale:.4g}. The function g has the same form, with the sd shape_drift for a, half of that "
            "for the second differences, and √20 times that for the linear part.",
        ),
        Equation(
            r"\mathrm{Cov}(d(x), d(x')) = A(x) A(x') \, M(x' - x) + \mathrm{wander}^2 x (1 - x')"
            r" + \mathrm{start\_sd}^2 (1 - x)(1 - x') + s^2 x x'",
            "A unit's departure from the curve, for x ≤ x′. M is the Matérn 3/2 correlation with the length scale "
            f"smoothness, and s = {end_sd * history.scale:.4g}.",
        ),
        Equation(
            r"A(x) = \mathrm{departure} \; (1 - v) \exp(\mathrm{tilt} \; v + \mathrm{bow} \; (v^2 - 1/3)), "
            r"\quad v = 2x - 1",
            "The sd of the smooth departure along the life. A forecast uses heavier tails than this model, and tempers "
            "the likelihood by the weight that hindcasts of the history give to the readings.",
        ),
    ]
