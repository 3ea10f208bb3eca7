"""The sampler's coordinates for the margin model. They change how quickly NUTS mixes, and never the model."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from bayes_engine.inference.coordinates import Linear, LinearShare, Softplus
from bayes_engine.models.degradation.engine_margin import kalman, noise_coordinates
from bayes_engine.models.degradation.engine_margin.layout import FOULING, FOULING_LEFT, GAP, VALUE
from bayes_engine.models.degradation.engine_margin.parameters import SIGNED, SPREADS
from bayes_engine.models.degradation.engine_margin.unit_series import UnitSeries
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

    from bayes_engine.inference.graph import Graph

# A run's ages are represented at these quantiles, which are closer early on, where a brief break-in shows.
AGE_QUANTILES = weighted.strata(24) ** 2
AGE_WEIGHTS = weighted.strata(24) / 12
UNIFORM_PRECISION = 12  # the inverse variance of a uniform share


def _line_through(curve: Array, ages: Array) -> tuple[Array, Array]:
    """The start and the rate of loss of the least-squares line through a curve, which is given at the `ages`."""
    mean_age = (AGE_WEIGHTS * ages).sum()
    rate = -(AGE_WEIGHTS * curve * (ages - mean_age)).sum() / (AGE_WEIGHTS * (ages - mean_age) ** 2).sum()
    return (AGE_WEIGHTS * curve).sum() + rate * mean_age, rate


def _line_through_break_in(ages: Array, time: Array, xp: ModuleType) -> tuple[Array, Array, Array, Array]:
    """That line for a break-in of 1, the size of the bend that it misses, and the bend scaled to the size 1."""
    curve = xp.exp(-ages / time)
    start, rate = _line_through(curve, ages)
    bend = curve - start + rate * ages
    size = ((AGE_WEIGHTS * bend**2).sum() + 1e-4) ** 0.5
    return start, rate, size, bend / size


def fouling_inputs(theta: Array, mode: Mapping[str, Array], rows: tuple[Array, Array]) -> dict[str, Array]:
    """Find what the readings say of the mean rate of fouling, and apart from that of the part that outlasts a visit.

    The log-likelihood is quadratic in each, so two values of its slope give its peak and its precision.
    """
    if "fouling_rate" not in mode:
        return {}
    sd, engines = mode["fouling_sd"][0], len(rows[1])
    slopes = kalman.loglik_and_score(theta[None], *rows, 0.0)[1][0]
    found = {"engine_count": np.array(float(engines))}
    for name, place in (("fouling", FOULING), ("left", FOULING_LEFT)):
        moved = theta + sd * (np.arange(len(theta)) == place)
        precision = (slopes[place] - kalman.loglik_and_score(moved[None], *rows, 0.0)[1][0, place]) / sd
        precision = max(precision, (0.03 / sd) ** 2)
        found |= {f"{name}_peak": theta[place] + slopes[place] / precision, f"{name}_precision": precision}
    found["fouling_left_guess"] = mode.get("fouling_left", [0.0])[0]
    variance = 1 / found.pop("fouling_precision")
    found["fouling_variance"] = max(variance - sd**2 / engines, 0.01 * variance)
    return {name: np.asarray(value) for name, value in found.items()}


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
    ages = np.concatenate([own.ages for own in series_by_unit])
    ages = np.append(np.quantile(ages, AGE_QUANTILES[:-1]), ages.max() + gap)
    found = noise_coordinates.inputs(mode, sds["wander"], readings, runs, gap) | {
        "runs": float(runs),
        "ages": ages,
        "line_guess": _line_through_break_in(ages, mode["break_in_time"], np)[:3],
        "lag_knee": 0.5 * mode["scatter"] / max(sum(len(own.events) for own in series_by_unit), 1) ** 0.25,
    }
    found |= {f"{name}_guess": mode[name] for name in ("start_sd", "wear_sd", "workscope_sd") if name in mode}
    for name in (name for name in (*SIGNED, "workscope_loss") if name in sds and name != "fouling_rate"):
        sd = sds[name]
        if name in SPREADS:
            sd = np.sqrt(np.maximum(sd**2 - mode[SPREADS[name]] ** 2 / runs, 0.1 * sd**2))
        found |= {f"{name}_guess": mode[name], f"{name}_error": sd}
    return {name: np.asarray(value) for name, value in found.items()}


def mean(g: Graph, name: str, values: dict[str, TensorVariable], shift: float = 0, factor: float = 1) -> TensorVariable:
    """Declare a fleet mean, whose posterior sd grows with the sd between runs."""
    data = g.data
    spread = g.pt.sqrt((factor * data[f"{name}_error"]) ** 2 + values[SPREADS[name]] ** 2 / data["runs"])
    return g.variable(name, at=Linear(factor * data[f"{name}_guess"] + shift, spread))


def fouling(g: Graph, sd: TensorVariable) -> dict[str, TensorVariable]:
    """Declare the mean rate of fouling, and the share of it that outlasts a shop visit.

    The washes after visits determine the product of the two well. With few engines the rate alone is far less certain,
    so the posterior lies along a thin hyperbola. The rate's coordinate is therefore taken given the share.
    """
    data, found = g.data, {}
    peak, variance = data["fouling_peak"], data["fouling_variance"] + sd**2 / data["engine_count"]
    precision, pull = 1 / variance, peak / variance
    if "fouling_left" in g.options["free"]:
        weight = peak**2 / (1 / data["left_precision"] + 0.5 * variance)
        guess = data["fouling_left_guess"]
        at = LinearShare(
            (guess * weight + 0.5 * UNIFORM_PRECISION) / (weight + UNIFORM_PRECISION),
            (weight + 4 * UNIFORM_PRECISION) ** -0.5,
        )
        share = found["fouling_left"] = g.variable("fouling_left", at=at)
        precision += share**2 * data["left_precision"]
        pull += share * data["left_precision"] * data["left_peak"]
    return found | {"fouling_rate": g.variable("fouling_rate", at=Linear(pull / precision, precision**-0.5))}


def shrunk_offsets(mode: Mapping[str, Array], inputs: Mapping[str, Array], can_slow: bool) -> dict[str, Array]:
    """Return the mode's coordinates for the parameters that have shrinkage priors."""
    knees = {"lag_sd": inputs["lag_knee"]} | ({} if can_slow else {"acceleration": inputs["acceleration_error"]})
    heights = {name: np.maximum(mode[name][0] / knee, 1e-12) for name, knee in knees.items() if name in mode}
    return {f"{name}_offset": Softplus(1.0).coordinate(height, np) for name, height in heights.items()}


def acceleration(g: Graph) -> TensorVariable:
    """Declare the acceleration. If it cannot be negative, its coordinate is logarithmic below one standard error."""
    guess, error = g.data["acceleration_guess"], g.data["acceleration_error"]
    return g.variable("acceleration", at=Linear(guess, error) if g.options["can_slow"] else Softplus(error))


def lag(g: Graph) -> TensorVariable:
    """Declare the lag, which the readings bound from above and hardly from below."""
    return g.variable("lag_sd", at=Softplus(g.data["lag_knee"]))


def run_starts(g: Graph, values: dict[str, TensorVariable]) -> dict[str, TensorVariable]:
    """Declare the terms for workscopes and groups. Their posterior sds grow with the sd between runs."""
    data, free = g.data, g.options["free"]

    def about_mode(name: str, sd: str) -> Linear:
        ratio = values[sd] / data[f"{sd}_guess"] if sd in free else 1.0
        return Linear(data[f"{name}_guess"], data[f"{name}_error"] * (0.3 + 0.7 * ratio**2) ** 0.5)

    between_runs = {"group_margin": "start_sd", "group_wear": "wear_sd", "group_loss": "start_sd"}
    found = {
        name: g.variable(name, "group", at=about_mode(name, sd)) for name, sd in between_runs.items() if name in free
    }
    if "restoration_loss" in free:
        at = about_mode("restoration_loss", "workscope_sd" if "workscope_loss" in free else "start_sd")
        found["restoration_loss"] = g.variable("restoration_loss", at=at)
    if "workscope_loss" in free:
        guess, error = about_mode("workscope_loss", "start_sd")
        mean = (values | found)["restoration_loss"]
        found["workscope_loss"] = g.member(
            "workscope_loss", mean, values["workscope_sd"], (guess, error**-2), "workscope"
        )
    return found


def typical_run(g: Graph, values: dict[str, TensorVariable]) -> dict[str, TensorVariable]:
    """Declare the means of a run. The readings determine the line through a run and the bend about it, whatever the
    break-in time.
    """
    ages = g.data["ages"]
    start, rate, bend, shape = _line_through_break_in(ages, values["break_in_time"], g.pt)
    guessed = g.data["line_guess"]
    faster = values["acceleration"] - g.data["acceleration_guess"]
    by_speeding = [
        part * faster for part in (*_line_through(ages**2 / 2, ages), (AGE_WEIGHTS * shape * ages**2 / 2).sum())
    ]
    size = mean(g, "break_in", values, by_speeding[2] / bend, guessed[2] / bend)
    start_shift = g.data["break_in_guess"] * guessed[0] - size * start + by_speeding[0]
    rate_shift = g.data["break_in_guess"] * guessed[1] - size * rate + by_speeding[1]
    return {
        "break_in": size,
        "start_margin": mean(g, "start_margin", values, start_shift),
        "wear_rate": mean(g, "wear_rate", values, rate_shift),
    }
