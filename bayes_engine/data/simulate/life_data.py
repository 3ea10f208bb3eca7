"""Simulated lives, times in the shop and logs of repairs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayes_engine.numerics.arrays import Array


def lives(count: int, shape: float, scale: float, oldest: float, seed: int = 1) -> pd.DataFrame:
    """Simulate right-censored Weibull lives.

    Parameters
    ----------
    count : int
        The number of units.
    shape, scale : float
        The Weibull parameters.
    oldest : float
        The greatest age, in cycles, to which a unit is observed. Each unit is right-censored at an age that is uniform
        between 20% and 100% of this.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result on the same machine.

    Returns
    -------
    pandas.DataFrame
        Each unit's ``cycles``, and its ``status``: "F" for a failure and "S" for a suspension.

    Examples
    --------
    >>> be.simulate.lives(100, shape=2.5, scale=1000, oldest=1500).shape
    (100, 2)
    """
    rng = np.random.default_rng(seed)
    return _right_censored(scale * rng.weibull(shape, count), oldest, rng)


def lognormal_lives(count: int, sigma: float, median: float, oldest: float, seed: int = 1) -> pd.DataFrame:
    """Simulate right-censored lognormal lives.

    Parameters
    ----------
    count : int
        The number of units.
    sigma : float
        The standard deviation of the logarithm of life.
    median : float
        The median life.
    oldest : float
        The greatest age, in cycles, to which a unit is observed. Each unit is right-censored at an age that is uniform
        between 20% and 100% of this.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result on the same machine.

    Returns
    -------
    pandas.DataFrame
        A table like that of `lives`.

    Examples
    --------
    >>> be.simulate.lognormal_lives(100, sigma=0.5, median=1000, oldest=1500).shape
    (100, 2)
    """
    rng = np.random.default_rng(seed)
    return _right_censored(rng.lognormal(np.log(median), sigma, count), oldest, rng)


def mixed_lives(
    count: int, shapes: Sequence[float], scales: Sequence[float], shares: Sequence[float], oldest: float, seed: int = 1
) -> pd.DataFrame:
    """Simulate right-censored lives from a mixture of Weibull populations.

    Parameters
    ----------
    count : int
        The number of units.
    shapes, scales : sequence of float
        The Weibull parameters of each population.
    shares : sequence of float
        The share of the units in each. Any share that is left over is a cure fraction, which never fails.
    oldest : float
        The greatest age, in cycles, to which a unit is observed. Each unit is right-censored at an age that is uniform
        between 20% and 100% of this.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result on the same machine.

    Returns
    -------
    pandas.DataFrame
        A table like that of `lives`.

    Examples
    --------
    >>> be.simulate.mixed_lives(100, shapes=[1, 4], scales=[200, 2000], shares=[0.1, 0.9], oldest=2500).shape
    (100, 2)
    """
    rng = np.random.default_rng(seed)
    part = np.searchsorted(np.cumsum(shares), rng.random(count))
    return _right_censored(np.append(scales, np.inf)[part] * rng.weibull(np.append(shapes, 1)[part]), oldest, rng)


def competing_lives(count: int, modes: Mapping[str, tuple[float, float]], oldest: float, seed: int = 1) -> pd.DataFrame:
    """Simulate right-censored lives that end at the first of several independent Weibull failure modes.

    Parameters
    ----------
    count : int
        The number of units.
    modes : mapping of str to (float, float)
        The shape and scale of each mode, by name.
    oldest : float
        The greatest age, in cycles, to which a unit is observed. Each unit is right-censored at an age that is uniform
        between 20% and 100% of this.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result on the same machine.

    Returns
    -------
    pandas.DataFrame
        A table like that of `lives`, with the ``mode`` of each failure.

    Examples
    --------
    >>> table = be.simulate.competing_lives(100, {"seal": (1, 3000), "bearing": (4, 1200)}, oldest=1500)
    >>> sorted(set(table["mode"]))
    ['', 'bearing', 'seal']
    """
    rng = np.random.default_rng(seed)
    each = np.array([scale * rng.weibull(shape, count) for shape, scale in modes.values()])
    table = _right_censored(each.min(axis=0), oldest, rng)
    return table.assign(mode=np.where(table["status"] == "F", np.array(list(modes))[each.argmin(axis=0)], ""))


def regression(count: int = 160, operators: int = 8, seed: int = 1) -> pd.DataFrame:
    """Simulate right-censored Weibull lives that depend on the thrust rating, the air temperature and the operator.

    The shape is 2.5, and the scale is 12,000 cycles at 24k and 20 °C. The rating 27k multiplies life by 0.7, and the
    activation energy is 0.15 eV. The operators' effects on log life have a standard deviation of 0.25.

    Parameters
    ----------
    count : int, default 160
        The number of units.
    operators : int, default 8
        The number of operators.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result on the same machine.

    Returns
    -------
    pandas.DataFrame
        A table like that of `lives`, with the columns ``rating``, ``temperature`` in °C and ``operator``.

    Examples
    --------
    >>> be.simulate.regression(100).shape
    (100, 5)
    """
    rng = np.random.default_rng(seed)
    is_high, temperature, operator = (
        rng.random(count) < 0.5,
        rng.uniform(5, 38, count).round(1),
        np.arange(count) % operators,
    )
    effects = np.log(0.7) * is_high + 0.15 * 11604.518 * (1 / (temperature + 273.15) - 1 / 293.15)
    lives = 12_000 * np.exp(effects + rng.normal(0, 0.25, operators)[operator]) * rng.weibull(2.5, count)
    names = [f"operator {place + 1}" for place in operator]
    return _right_censored(lives, 20_000, rng).assign(
        rating=np.where(is_high, "27k", "24k"), temperature=temperature, operator=names
    )


def _right_censored(life: Array, oldest: float, rng: np.random.Generator) -> pd.DataFrame:
    observed = oldest * rng.uniform(0.2, 1, len(life))
    return pd.DataFrame({"cycles": np.minimum(life, observed), "status": np.where(life <= observed, "F", "S")})


def repairs(finished: int, in_shop: int = 0, mean: float = 329.0, sd: float = 69.14, seed: int = 1) -> pd.DataFrame:
    """Simulate normally distributed times in the shop. The defaults are those of Cai, Li and Chen (2016).

    Parameters
    ----------
    finished : int
        The number of completed repairs.
    in_shop : int, default 0
        The number of repairs that are still in progress, and so are right-censored.
    mean, sd : float, default 329 and 69.14
        The mean and standard deviation of the time, in cycles.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result on the same machine.

    Returns
    -------
    pandas.DataFrame
        Each repair's ``cycles`` and ``status``.

    Examples
    --------
    >>> be.simulate.repairs(20, in_shop=3).shape
    (23, 2)
    """
    rng = np.random.default_rng(seed)
    time = np.maximum(rng.normal(mean, sd, finished + in_shop), 1) * np.append(np.ones(finished), rng.random(in_shop))
    return pd.DataFrame({"cycles": np.ceil(time), "status": ["completed"] * finished + ["in shop"] * in_shop})


def recurrences(
    count: int, shape: float, scale: float, oldest: float, frailty_sd: float = 0.0, seed: int = 1
) -> pd.DataFrame:
    """Simulate a log of repairs from the power-law process, whose mean number of failures is (age / scale) ** shape.

    Parameters
    ----------
    count : int
        The number of machines.
    shape, scale : float
        The parameters of the power law. The scale is in hours.
    oldest : float
        The greatest age to which a machine is observed. Each record ends between 50% and 100% of this.
    frailty_sd : float, default 0
        The standard deviation of the gamma factor on each machine's rate.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result on the same machine.

    Returns
    -------
    pandas.DataFrame
        The columns ``machine``, ``hours`` and ``event``, which is "repair" or "end".

    Examples
    --------
    >>> int((be.simulate.recurrences(20, shape=2, scale=1000, oldest=3000)["event"] == "end").sum())
    20
    """
    rng = np.random.default_rng(seed)
    ends = oldest * rng.uniform(0.5, 1, count)
    frailty = rng.gamma(frailty_sd**-2, frailty_sd**2, count) if frailty_sd else 1.0
    unit = np.repeat(np.arange(count), rng.poisson(frailty * (ends / scale) ** shape))
    ages = np.append(ends[unit] * rng.random(len(unit)) ** (1 / shape), ends)
    names = [f"M{place + 1:02}" for place in (*unit, *range(count))]
    log = pd.DataFrame({"machine": names, "hours": ages, "event": ["repair"] * len(unit) + ["end"] * count})
    return log.sort_values(["machine", "hours"], ignore_index=True)
