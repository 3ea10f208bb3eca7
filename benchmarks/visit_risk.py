"""The true risk at the visit that each method plans, on simulated engines whose true state is known."""

import numpy as np

import bayes_engine as be
from bayes_engine.models.degradation.linear_trend.first_passage import FirstPassage

PAGE = "models/shop_visit/README.md"
HEADS = (
    "engines",
    "accepted risk",
    "ours: true risk",
    "ours: life given up",
    "plug-in: true risk",
    "plug-in: life given up",
    "target",
)
RISKS = (0.05, 0.01, 0.001, 1e-6)
FLEETS = {"as described": 500, "fast early wear": 150, "heavy-tailed noise": 150}
SIGNAL, READINGS = "EGTM (°C)", 800


def simulate(kind: str, count: int, seed: int):
    """The readings, and each engine's true state at its last reading."""
    rng = np.random.default_rng([seed, count])
    noise, level, slope = (
        rng.uniform(3.5, 4.6, count),
        np.abs(rng.normal(0, 0.1, count)),
        np.abs(rng.normal(0, 1e-4, count)),
    )
    frame = be.simulate.margins(
        [READINGS] * count,
        rng.uniform(35, 50, count),
        rng.uniform(-0.026, -0.017, count),
        noise,
        level,
        slope,
        seed,
        truth=True,
    )
    if kind == "fast early wear":
        frame[SIGNAL] += 15 * np.exp(-frame["cycles"] / 100)
    if kind == "heavy-tailed noise":
        frame[SIGNAL] = frame["level"] + np.repeat(noise, READINGS) * rng.standard_t(3, len(frame)) / np.sqrt(3)
    last = frame.groupby("engine", sort=False).last()
    states = np.column_stack(
        [last["level"], last["slope"], np.full(count, 1e-12), np.zeros((count, 2)), level**2, slope**2]
    )
    return frame.drop(columns=["level", "slope"]), states


def measure(kind: str, count: int, seed: int = 2026):
    """For (method, accepted risk): the mean true risk, its standard error, and the median share of life given up."""
    frame, states = simulate(kind, count, seed)
    ours, papers, found = (
        be.LinearTrend().fit(frame, progress=False).life(),
        be.LinearTrend(step=1).mle(frame).life(),
        [],
    )
    for (unit, life), state in zip(ours.items(), states):
        truth = be.Life((FirstPassage(state[None], 1e5),), np.zeros((1, 1)), "now").predictive
        visits = np.floor(np.minimum([life.predictive.ppf(RISKS), papers[unit].predictive.ppf(RISKS)], 1e5))
        found.append([truth.cdf(visits.ravel()).values, 1 - visits.ravel() / max(truth.ppf(0.5).item(), 1)])
    risk, lost = np.array(found).reshape(count, 2, 2, -1).swapaxes(0, 1)
    return risk.mean(axis=0), risk.std(axis=0) / np.sqrt(count), np.median(lost, axis=0)


def run():
    for kind, count in FLEETS.items():
        risk, error, lost = measure(kind, count)
        for j, accepted in enumerate(RISKS):
            cells = [
                text
                for m in (0, 1)
                for text in (f"{100 * risk[m, j]:.2g}% ± {100 * error[m, j]:.1g}", f"{lost[m, j]:.0%}")
            ]
            met = "met" if 0.5 <= risk[0, j] / accepted <= 1.5 else "**missed**"
            target = f"0.5 to 1.5 ×: {met}" if kind == "as described" and accepted >= 0.01 else ""
            yield f"{count}, {kind}" if j == 0 else "", f"{100 * accepted:g}%", *cells, target
