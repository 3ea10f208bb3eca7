"""Simulation-based calibration of every model under fixed priors, and of two that are wrong on purpose."""

from dataclasses import replace

import numpy as np
import pandas as pd

import bayes_engine as be
from bayes_engine import Prior

HEADS = ("model", "replicates", "p-value", "coverage of 90% intervals, over quantities", "notes", "target")
PAGE = "docs/validation.md"
rng = np.random.default_rng(0)
WATCHED = pd.DataFrame(
    {
        "time": np.linspace(50, 250, 60),
        "status": "S",
        "x": rng.normal(size=60),
        "y": rng.normal(size=60),
        "base": list("abcd") * 15,
    }
)
LIFE = {"shape": (1, 4), "scale": (70, 200)}


def half(sigma: float) -> Prior:
    return Prior("HalfNormal", sigma=sigma)


WITH_MODES = WATCHED.assign(status=["S"] * 58 + ["F"] * 2, mode=[""] * 58 + ["a", "b"])
BENDS = {"hazard": (0.003, 0.015), "shape": (1, 3), "roughness": (0.2, 1.5), "fading": half(1)}
REGRESSION = {"scale": (70, 200), "sigma": (0.3, 0.9), "coefficient": (-0.5, 0.5), "spread_coefficient": (-0.3, 0.3)}
REGRESSION |= {"group_sd": half(0.4)}
LOG = pd.DataFrame({"unit": range(20), "time": np.linspace(100, 250, 20), "event": "end"})
TREND = {
    "sigma_obs": (2, 5),
    "sigma_level": half(0.2),
    "sigma_slope": half(0.002),
    "initial_level": (30, 50),
    "initial_slope": (-0.1, 0),
}
POOL = dict.fromkeys(("spread_obs", "spread_level", "spread_slope"), half(0.4)) | {"fleet_slope_sd": half(0.03)}
WEAR = {
    "sigma_obs": (0.005, 0.02),
    "fleet_start": (0.8, 1),
    "start_sd": half(0.02),
    "fleet_rise": (0.3, 0.7),
    "rise_spread": half(0.3),
}
WEAR |= {"fleet_bend": (0, 1.5), "bend_sd": half(0.3), "correlation": Prior("Uniform", lower=-0.8, upper=0.8)}
PATHS = {"life": (150, 300), "life_spread": (0.1, 0.3), "curvature": (2, 5), "curvature_spread": (0.1, 0.3)}
PATHS |= {"signal_mean": Prior("Normal", mu=[-5, 20], sigma=3), "signal_spread": (0.7, 2)}
MARGIN = {"scatter": (2, 4), "transient_share": Prior("Uniform", lower=0, upper=1), "transient_time": (15, 100)}
MARGIN |= {"wander": half(0.05), "rate_wander": half(1e-4), "break_in_time": (50, 300), "wash_sd": half(1)}
MARGIN |= {"start_margin": (35, 50), "wear_rate": (0.005, 0.015), "break_in": (0, 20), "fouling_rate": (0.01, 0.03)}
MARGIN |= {"start_sd": (1, 5), "wear_sd": (0.001, 0.004), "break_in_sd": (1, 4), "fouling_sd": (0.001, 0.005)}
MARGIN |= {"fouling_left": Prior("Uniform", lower=0, upper=1), "effects": (-5, 5)}
MARGIN |= {"acceleration": (-1e-5, 1e-5), "lag_sd": (0.5, 3), "restoration_loss": (0, 15)}
RECORDED = be.simulate.recorded_margins([1200, 1000, 600], washes=300, visits=800).query("cycles % 10 == 0")
RECORDED = be.read_readings(RECORDED.assign(OAT=rng.normal(15, 8, len(RECORDED))), visits="visit", settings=["OAT"])


def suspensions_as_failures(truth, rng):
    lives = be.Weibull().simulate(truth, rng)
    return replace(lives, upper=lives.lower)


def correlated_noise(truth, rng):
    readings = be.LinearTrend().simulate(truth, rng)
    return replace(
        readings, frame=readings.frame.assign(**{s: readings.frame[s].ewm(alpha=0.6).mean() for s in readings.signals})
    )


CASES = {
    "Weibull": (be.Weibull(priors=LIFE), WATCHED, 200),
    "Weibull, pooled groups": (
        be.Weibull("base", 100, priors=LIFE | {"sd_log_shape": half(0.3), "sd_log_hazard": half(0.7)}),
        WATCHED,
        200,
    ),
    "Lognormal": (be.Lognormal(priors={"sigma": (0.3, 1), "median": (70, 200)}), WATCHED, 200),
    "WeibullMixture": (be.WeibullMixture(priors={"shape": (1, 5), "scale": (30, 300)}), WATCHED, 200),
    "WeibullMixture, a weak share": (
        be.WeibullMixture(1, True, priors={**LIFE, "failing_share": Prior("Beta", alpha=3, beta=3)}),
        WATCHED,
        200,
    ),
    "CompetingModes": (be.CompetingModes(priors={"shape": (1, 3), "scale": (120, 200)}), WITH_MODES, 200),
    "FlexibleHazard": (be.FlexibleHazard(np.geomspace(20, 400, 10), priors=BENDS), WATCHED, 200),
    "PHPO": (
        be.PHPO(["x", "y"], priors={"beta": (1, 4), "scale": (70, 200), "gamma": (-1, 1), "c": half(1)}),
        WATCHED,
        200,
    ),
    **{
        f"AFT, {family}, random effects": (
            be.AFT("x + (1 + y | base)", family, "x", priors=REGRESSION),
            WATCHED,
            200,
        )
        for family in ("weibull", "lognormal", "loglogistic")
    },
    "NHPP, frailty": (
        be.NHPP(frailty=True, priors={"shape": (0.8, 2), "scale": (40, 120), "frailty_sd": half(0.7)}),
        LOG,
        200,
    ),
    "NHPP, formula": (
        be.NHPP(
            formula="x + site",
            priors={"shape": (0.8, 2), "B50": (30, 90), "x": (0, 1), "site": Prior("Uniform", lower=-1, upper=1)}
            | {"frailty_sd": half(0.7)},
        ),
        LOG.assign(x=np.linspace(-1, 1, 20) ** 3, site=["a", "b"] * 10),
        200,
    ),
    "NHPP, flexible, frailty": (
        be.NHPP(
            "flexible",
            True,
            np.geomspace(20, 250, 8),
            priors=BENDS | {"roughness": (0.1, 0.6), "frailty_sd": half(0.7)},
        ),
        LOG,
        200,
    ),
    "LinearTrend": (be.LinearTrend(priors=TREND), be.simulate.margins([200]), 200),
    "LinearTrend, pooled": (be.LinearTrend(pooled=True, priors=TREND | POOL), be.simulate.margins([80] * 4), 200),
    "EngineMargin": (be.EngineMargin(priors=MARGIN), RECORDED, 200),
    **{
        f"RepairTime, {f}": (
            be.RepairTime(f, priors={"mean": (280, 380), "sd": (30, 80)}),
            WATCHED.assign(time=WATCHED["time"] + 250),
            200,
        )
        for f in ("normal", "lognormal", "gamma")
    },
    **{
        f"WearCurve, {form}": (be.WearCurve(1.6, form=form, reference_age=2750, priors=WEAR), be.simulate.wear(8), 200)
        for form in ("exponential", "power")
    },
    "SensorPaths": (be.SensorPaths(1, 1, 1.25, priors=PATHS), be.simulate.sensors(20, 0, every=3)[0], 100),
}
WRONG = {"Weibull": suspensions_as_failures, "LinearTrend": correlated_noise}


def run():
    for name, simulate in [*((name, None) for name in CASES), *WRONG.items()]:
        result = be.calibrate(*CASES[name], simulate=simulate, progress=False)
        covered = result.to_frame()["coverage_90"]
        label = f"{name}, wrong: {simulate.__name__.replace('_', ' ')}" if simulate else name
        target = (
            f"{'caught' if simulate else 'p above 0.01'}: {'met' if result.ok == (simulate is None) else '**missed**'}"
        )
        yield (
            label,
            str(len(result.ranks)),
            f"{result.p_value:.2g}",
            f"{covered.min():.2f} to {covered.max():.2f}",
            " ".join(result.warnings),
            target,
        )
