"""The trend as a report states it."""

from bayes_engine.inference.equation import Equation


def trend(pooled: bool, step: float) -> list[Equation]:
    """Return the equations for continuous time, or for discrete time if the `step` is not 0."""
    found = [
        Equation(
            r"y_i \sim \mathrm{Normal}(x(t_i),\ \mathrm{sigma\_obs})",
            "Each reading y is the level x plus observation noise.",
        ),
        Equation(
            r"dx = b \, dt + \mathrm{sigma\_level} \; dW_1, \quad db = \mathrm{sigma\_slope} \; dW_2",
            "The level follows its slope b, and each has process noise from an independent Wiener process W."
            + (f" Time advances in discrete steps of {step:g}." if step else ""),
        ),
        Equation(
            r"x(t_1) = \mathrm{initial\_level}, \quad x(e^+) = x(e^-) + \mathrm{event\_size}",
            "The level at the first reading, and its shift at each known event e. Each event has a size of its own. A "
            "Kalman filter integrates out the level, the slope and the shifts.",
        ),
    ]
    if not pooled:
        return [*found, Equation(r"b(t_1) = \mathrm{initial\_slope}", "Each unit is fitted separately.")]
    return [
        *found,
        Equation(
            r"b(t_1) \sim \mathrm{Normal}(\mathrm{fleet\_slope},\ \mathrm{fleet\_slope\_sd})",
            "Each unit's initial slope is drawn from the fleet's distribution.",
        ),
        Equation(
            r"\log \mathrm{sigma\_obs} \sim \mathrm{Normal}(\log \mathrm{fleet\_sigma\_obs},\ \mathrm{spread\_obs})",
            "So is its observation noise, and in the same way its two kinds of process noise.",
        ),
    ]
