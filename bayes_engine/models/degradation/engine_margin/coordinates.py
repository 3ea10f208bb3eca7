"""The sampler's coordinates for the margin model. They change how quickly NUTS mixes, and never the model."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from bayes_engine.inference.coordinates import Linear, LinearShare, LogLinear
from bayes_engine.models.degradation.engine_margin.layout import GAP, VALUE
from bayes_engine.models.degradation.engine_margin.parameters import SPREADS
from bayes_engine.models.degradation.engine_margin.unit_series import UnitSeries
from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

    from bayes_engine.inference.graph import Graph


def _share_error(readings: Array, correlation: Array) -> Array:
    """Roughly how well a small transient's share is known, where its neighbouring values have this correlation."""
    return 1 / (4 + readings**0.5 * correlation / (1.1 - correlation**2) ** 0.5)


def _line_through_break_in(ages: Array, time: Array, xp: ModuleType) -> tuple[Array, Array, Array]:
    """The start and the rate of loss of the line that best fits a break-in of 1, and the size of what it misses."""
    curve, centred = xp.exp(-ages / time), ages - ages.mean()
    rate = -(curve * centred).mean() / (centred**2).mean()
    missed = ((curve - curve.mean() + rate * centred) ** 2).mean()
    return curve.mean() + rate * ages.mean(), rate, (missed + 1e-4) ** 0.5


def _line_through_acceleration(ages: Array, break_in_time: Array) -> Array:
    """The same for the margin that an acceleration of 1 takes, with only that bend which a break-in could make."""
    curve = np.exp(-ages / break_in_time)
    line = np.column_stack([np.ones(len(ages)), -ages])
    bend = curve - line @ np.linalg.lstsq(line, curve)[0]
    return np.append(
        np.linalg.lstsq(line, ages**2 / 2)[0], np.mean(bend * ages**2 / 2) / (np.mean(bend**2) + 1e-4) ** 0.5
    )


def coordinate_inputs(
    series_by_unit: Collection[UnitSeries], at_mode: Mapping[str, Array], sds: Mapping[str, Array], series: Array
) -> dict[str, Array]:
    """Make the graph's inputs from the posterior mode and the `sds` there.

    A mean's `error` is the part of its sd that is not due to the variation between runs.
    """
    mode = {name: value[0] for name, value in at_mode.items()}
    runs = sum(1 + own.runs[-1] for own in series_by_unit)
    gap = np.median(series[series[:, GAP] > 0, GAP])
    readings = np.sum(~np.isnan(series[:, VALUE]), dtype=float)
    share, correlation = mode["transient_share"], np.exp(-gap / mode["transient_time"])
    ages = np.concatenate([own.ages for own in series_by_unit])
    ages = np.append(np.quantile(ages, (np.arange(23) + 0.5) / 23), ages.max() + gap)
    found = {
        "runs": float(runs),
        "readings": readings,
        "gap": gap,
        "ages": ages,
        "share_guess": share if share > 3 * _share_error(readings, correlation) else 0.0,
        "change_guess": mode["scatter"] * np.sqrt(1 - share * correlation),
        "line_guess": _line_through_break_in(ages, mode["break_in_time"], np),
        "acceleration_guess": 0.0,
        "acceleration_line": _line_through_acceleration(ages, mode["break_in_time"]),
    }
    for name, sd in sds.items():
        sd = sd if name == "effects" else sd[0]
        if name in SPREADS:
            sd = np.sqrt(np.maximum(sd**2 - mode[SPREADS[name]] ** 2 / runs, 0.1 * sd**2))
        found |= {f"{name}_guess": mode[name], f"{name}_error": sd}
    return {name: np.asarray(value) for name, value in found.items()}


def noise(g: Graph, transient_time: TensorVariable) -> dict[str, TensorVariable]:
    """Declare the noise. The readings determine the sd of their differences well, but hardly tell a brief transient
    from noise.
    """
    pt, data, guess = g.pt, g.data, g.data["share_guess"]
    correlation = pt.exp(-data["gap"] / transient_time)
    error = _share_error(data["readings"], correlation) + 0.2 * guess * (1 - guess)
    share = g.variable("transient_share", at=LinearShare(guess, error))
    centre = pt.log(data["change_guess"]) - pt.log(1 - share * correlation) / 2
    scatter = g.variable("scatter", at=LogLinear(centre, 1 / pt.sqrt(2 * data["readings"])))
    return {"scatter": scatter, "transient_share": share}


def mean(g: Graph, name: str, values: dict[str, TensorVariable], shift: float = 0, factor: float = 1) -> TensorVariable:
    """Declare a fleet mean, whose posterior sd grows with the sd between runs."""
    data = g.data
    spread = g.pt.sqrt((factor * data[f"{name}_error"]) ** 2 + values[SPREADS[name]] ** 2 / data["runs"])
    return g.variable(name, at=Linear(factor * data[f"{name}_guess"] + shift, spread))


def acceleration(g: Graph) -> TensorVariable:
    """Scaled by the curvature at the mode."""
    return g.variable("acceleration", at=Linear(g.data["acceleration_guess"], g.data["acceleration_error"]))


def typical_run(g: Graph, values: dict[str, TensorVariable]) -> dict[str, TensorVariable]:
    """Declare the means of a run. The readings determine the line through a run and the bend about it, whatever the
    break-in time.
    """
    start, rate, bend = _line_through_break_in(g.data["ages"], values["break_in_time"], g.pt)
    guessed = g.data["line_guess"]
    faster = values["acceleration"] - g.data["acceleration_guess"]
    by_speeding = g.data["acceleration_line"] * faster
    size = mean(g, "break_in", values, by_speeding[2] / bend, guessed[2] / bend)
    start_shift = g.data["break_in_guess"] * guessed[0] - size * start + by_speeding[0]
    rate_shift = g.data["break_in_guess"] * guessed[1] - size * rate + by_speeding[1]
    return {
        "break_in": size,
        "start_margin": mean(g, "start_margin", values, start_shift),
        "wear_rate": mean(g, "wear_rate", values, rate_shift),
    }
