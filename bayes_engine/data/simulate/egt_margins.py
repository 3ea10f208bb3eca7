"""Simulated readings of the exhaust gas temperature (EGT) margin."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd


def margins(
    cycles: Sequence[int],
    level: float | Sequence[float] = 45.0,
    slope: float | Sequence[float] = -0.022,
    sigma_obs: float | Sequence[float] = 3.9,
    sigma_level: float | Sequence[float] = 0.1,
    sigma_slope: float | Sequence[float] = 0.0,
    seed: int = 1,
    truth: bool = False,
) -> pd.DataFrame:
    """Simulate exhaust gas temperature (EGT) margins from the local linear trend of `LinearTrend`.

    There is one reading for each cycle. Each parameter is one number for all engines, or one for each.

    Parameters
    ----------
    cycles : sequence of int
        The number of cycles for each engine.
    level : float or sequence of float, default 45.0
        The margin at the start, in °C.
    slope : float or sequence of float, default -0.022
        Its change in one cycle.
    sigma_obs : float or sequence of float, default 3.9
        The standard deviation of the observation noise.
    sigma_level, sigma_slope : float or sequence of float, default 0.1 and 0
        The standard deviations of the process noise of the level and of the slope, over one cycle.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result on the same machine.
    truth : bool, default False
        Whether to add the true ``level`` and ``slope``.

    Returns
    -------
    pandas.DataFrame
        The columns ``engine``, ``cycles`` and ``EGTM (°C)``.

    Examples
    --------
    >>> be.simulate.margins([300, 500]).shape
    (800, 3)
    """
    rng = np.random.default_rng(seed)
    frames = []
    for j, (count, start, rate, noise, drift, turn) in enumerate(
        np.broadcast(cycles, level, slope, sigma_obs, sigma_level, sigma_slope)
    ):
        slopes = rate + np.cumsum(rng.normal(0, turn, count))
        levels = start + np.cumsum(np.append(rate, slopes[:-1]) + rng.normal(0, drift, count))
        frame = pd.DataFrame(
            {"engine": f"E{j + 1:02}", "cycles": np.arange(1, count + 1), "EGTM (°C)": rng.normal(levels, noise)}
        )
        frames.append(frame.assign(level=levels, slope=slopes) if truth else frame)
    return pd.concat(frames, ignore_index=True)


def recorded_margins(
    cycles: Sequence[int],
    smoothed: bool = False,
    washes: int | None = None,
    break_in: bool = False,
    visits: int | None = None,
    wander: float = 0.015,
    acceleration: float = 0.0,
    seed: int = 1,
    truth: bool = False,
) -> pd.DataFrame:
    """Simulate exhaust gas temperature (EGT) margins as an airline exports them, for `EngineMargin`.

    There is one reading for each cycle. A run starts at 38 to 48 °C and loses 0.007 to 0.012 °C a cycle. The
    observation noise has a standard deviation of 3 °C.

    Parameters
    ----------
    cycles : sequence of int
        The number of cycles for each engine.
    smoothed : bool, default False
        Whether the noise is AR(1) with coefficient 0.9, as after smoothing.
    washes : int, optional
        The number of cycles between washes. Between them, fouling takes a further 0.012 to 0.02 °C a cycle.
    break_in : bool, default False
        Whether each run starts with an extra 15 °C, which decays with a time constant of 200 cycles.
    visits : int, optional
        The number of cycles between overhauls.
    wander : float, default 0.015
        The standard deviation of the process noise over one cycle, in °C.
    acceleration : float, default 0.0
        The increase in the rate of wear with each cycle.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result on the same machine.
    truth : bool, default False
        Whether to add the true ``margin``, and its rates of ``wear`` and ``fouling``.

    Returns
    -------
    pandas.DataFrame
        The columns ``engine``, ``cycles`` and ``EGTM (°C)``, and 0/1 columns ``wash`` and ``visit`` if there are any.

    Examples
    --------
    >>> int(be.simulate.recorded_margins([1000], washes=300)["wash"].sum())
    3
    """
    from scipy.signal import lfilter

    rng = np.random.default_rng(seed)
    frames = []
    for j, count in enumerate(cycles):
        time = np.arange(1, count + 1)
        run, age = np.divmod(time, visits or count + 1)
        start, wear = rng.uniform((38, 0.007), (48, 0.012), (run[-1] + 1, 2))[run].T
        fouling = rng.uniform(0.012, 0.02) if washes else 0.0
        walk = pd.Series(rng.normal(0, wander, count)).groupby(run).cumsum().to_numpy()
        fouled = age % (washes or count + 1)
        margin = start - wear * age + walk - fouling * fouled + 15 * break_in * np.exp(-age / 200)
        margin -= acceleration * age**2 / 2
        kept = 0.9 * smoothed
        noise = lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(0, 3, count + 100))[100:]
        frame = pd.DataFrame({"engine": f"E{j + 1:02}", "cycles": time, "EGTM (°C)": margin + noise})
        frame = frame.assign(wash=((fouled == 0) & (age > 0)).astype(int)) if washes else frame
        frame = frame.assign(visit=(age == 0).astype(int)) if visits else frame
        frames.append(frame.assign(margin=margin, wear=wear, fouling=fouling) if truth else frame)
    return pd.concat(frames, ignore_index=True)
