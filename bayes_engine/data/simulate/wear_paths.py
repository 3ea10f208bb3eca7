"""Simulated cracks and sensor histories."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayes_engine.numerics.arrays import Array


def wear(count: int = 12, readings: int = 12, every: float = 250.0, seed: int = 1) -> pd.DataFrame:
    """Simulate cracks that grow exponentially from about 0.9 mm, and reach 1.6 mm after about 4,000 cycles.

    Parameters
    ----------
    count : int, default 12
        The number of units.
    readings : int, default 12
        The number of readings of each.
    every : float, default 250.0
        The number of cycles between readings.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result on the same machine.

    Returns
    -------
    pandas.DataFrame
        The columns ``engine``, ``cycles`` and ``crack (mm)``.

    Examples
    --------
    >>> be.simulate.wear(count=5, readings=10).shape
    (50, 3)
    """
    rng = np.random.default_rng(seed)
    time = np.arange(readings) * every
    start = rng.normal(0.9, 0.01, (count, 1))
    size = rng.lognormal(np.log(0.15), 0.15, (count, 1))
    rate = rng.normal(4.3e-4, 4e-5, (count, 1))
    value = rng.normal(start + size * np.expm1(rate * time), 0.008)
    units = np.repeat([f"E{j + 1:02}" for j in range(count)], readings)
    return pd.DataFrame({"engine": units, "cycles": np.tile(time, count), "crack (mm)": value.ravel()})


def knees(
    finished: int = 30, running: int = 8, every: float = 200.0, life: float = 4000.0, seed: int = 1, truth: bool = False
) -> pd.DataFrame:
    """Simulate cracks that grow slowly from about 0.9 mm, and then turn sharply up to 1.6 mm.

    No simple formula follows these paths, so they suit `FleetCurve`.

    Parameters
    ----------
    finished : int, default 30
        The number of units whose record ends at its first reading past 1.6 mm.
    running : int, default 8
        The number of units that are still in service.
    every : float, default 200.0
        The number of cycles between readings.
    life : float, default 4000.0
        The median life in cycles.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result on the same machine.
    truth : bool, default False
        Whether to add each unit's true ``life``.

    Returns
    -------
    pandas.DataFrame
        The columns ``engine``, ``cycles`` and ``crack (mm)``.

    Examples
    --------
    >>> be.simulate.knees(finished=10, running=2)["engine"].nunique()
    12
    """
    rng = np.random.default_rng(seed)
    frames = []
    for j in range(running + finished):
        end = life * rng.lognormal(0, 0.2)
        time = np.arange(0, end * (rng.uniform(0.3, 0.9) if j < running else 2), every)
        x = time / end
        slow = rng.normal(0.3, 0.02)
        turn = np.logaddexp(0, 12 * (np.append(x, 1) - rng.normal(0.7, 0.03)))
        wear = 0.1 * -np.expm1(-x / 0.05) + slow * x + (0.9 - slow) * turn[:-1] / turn[-1]
        value = rng.normal(1.6 - rng.normal(0.7, 0.01) * (1 - wear), 0.005)
        name = f"E{j + 1:02}" if j < running else f"R{j - running + 1:02}"
        frame = pd.DataFrame({"engine": name, "cycles": time, "crack (mm)": value, "life": end})
        frames.append(frame[np.cumsum(value >= 1.6) - (value >= 1.6) == 0])
    table = pd.concat(frames, ignore_index=True)
    return table if truth else table.drop(columns="life")


def sensors(
    failed: int = 40,
    running: int = 10,
    modes: int = 1,
    regimes: int = 1,
    life: float = 200.0,
    every: float = 1.0,
    seed: int = 1,
) -> tuple[pd.DataFrame, pd.Series]:
    """Simulate six sensors on engines that wear exponentially, for `SensorPaths`. The last sensor is constant.

    Parameters
    ----------
    failed : int, default 40
        The number of engines that ran to failure.
    running : int, default 10
        The number that are still in service.
    modes : int, default 1
        The number of failure modes, up to 3. Each moves the sensors in its own way.
    regimes : int, default 1
        The number of operating conditions, which the column ``altitude`` distinguishes.
    life : float, default 200.0
        The median life in cycles.
    every : float, default 1.0
        The number of cycles between readings.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result on the same machine.

    Returns
    -------
    table : pandas.DataFrame
        The readings, with a 0/1 column ``failed``.
    truth : pandas.Series
        The true remaining useful life of each running engine.

    Examples
    --------
    >>> table, truth = be.simulate.sensors(failed=10, running=3)
    >>> truth.index.tolist()
    ['E01', 'E02', 'E03']
    """
    rng = np.random.default_rng(seed)
    frames = []
    truth: dict[str, float] = {}
    shifts: Array = np.array([[6.0, 5, -4, 3, 1], [1.0, -5, -3, 6, -5], [-5.0, 1, 5, 5, 4]])
    for j in range(failed + running):
        name = f"E{j + 1:02}" if j < running else f"R{j - running + 1:02}"
        end = np.ceil(life * rng.lognormal(0, 0.2) / every) * every
        time = np.arange(every, end * (1 if j >= running else rng.uniform(0.35, 0.97)) + every / 2, every)
        curvature = rng.lognormal(1.3, 0.15)
        worn = rng.uniform(0, 0.2)
        health = worn + (1 - worn) * np.expm1(curvature * (time / end) ** 1.25) / np.expm1(curvature)
        regime = rng.integers(regimes, size=len(time))
        signal = health[:, None] * shifts[j % modes] * rng.normal(1, 0.05) + rng.standard_normal((len(time), 5))
        by_regime = 30 * np.sin(regime[:, None] * np.arange(1, 6))
        noise_sd = np.array([0.3, 4, 0.4, 0.1, 0.02])
        values = np.array([640, 1400, 550, 47, 8.4]) + (signal + by_regime) * noise_sd
        frame = pd.DataFrame(values, columns=["T24", "T50", "P30", "Ps30", "BPR"]).assign(P2=14.62)
        head = pd.DataFrame({"engine": name, "cycles": time, "altitude": 10.0 * regime, "failed": int(j >= running)})
        frames.append(head.join(frame))
        if j < running:
            truth[name] = end - time[-1]
    remaining = pd.Series(truth, name="remaining_life", dtype=float).rename_axis("unit")
    return pd.concat(frames, ignore_index=True), remaining
