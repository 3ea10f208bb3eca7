"""Simulated fleets, for examples and tests. Each function returns a table as a user might have it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from bayes_engine.data.airline import airline as airline
from bayes_engine.data.cfm56 import exports as exports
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


def _right_censored(life: Array, oldest: float, rng: np.random.Generator) -> pd.DataFrame:
    observed = oldest * rng.uniform(0.2, 1, len(life))
    return pd.DataFrame({"cycles": np.minimum(life, observed), "status": np.where(life <= observed, "F", "S")})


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


PARAMETERS = ("dEGT (°C)", "EGTM (°C)", "dFF (%)", "dN1 (%)", "AVMH (ips)")
ALPHA, BETA, C = -22.3, 2.0, 0.2
GAMMA = (0.08, -0.03, 0.15, 0.3, 2.0)
TRUE_PHPO = {"alpha": ALPHA, "beta": BETA, "c": C, "gamma": dict(zip(PARAMETERS, GAMMA))}
OTHER_REASONS = {"engine echeloned removal": 0.4, "LLP": 0.25, "AD/SB": 0.15, "lease period end": 0.1, "FOD": 0.1}


def removals(count: int = 70, seed: int = 1, every: float = 500.0) -> pd.DataFrame:
    """Simulate engine removals with five condition parameters, for `PHPO`.

    The parameters are those that Cao, Wu and Miao monitor, and the true coefficients are in ``TRUE_PHPO``. The first
    four parameters worsen with age, at a pace that differs between engines.

    Parameters
    ----------
    count : int, default 70
        The number of engines.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result on the same machine.
    every : float, default 500.0
        The number of hours between readings.

    Returns
    -------
    pandas.DataFrame
        A (start, stop] row for each engine and reading. An engine's last row gives its ``removal reason``, and its
        earlier rows say "on wing".

    Examples
    --------
    >>> be.simulate.removals(30)["SN"].nunique()
    30
    """
    rng = np.random.default_rng(seed)
    rows = [{"SN": f"{222001 + j}", **row} for j in range(count) for row in _start_stop_rows(every, rng)]
    return pd.DataFrame(rows)


def _condition(wear: float, own: Array, rng: np.random.Generator) -> Array:
    """The five parameters of an engine with this much wear and these offsets of its own."""
    new = np.array([6, 72, 1, 0.2, 0.25])
    worsening = np.array([5.2, -5.2, 0.58, 0.08, 0])
    *others, vibration = new + wear * worsening + own + rng.normal(0, [2, 2, 0.3, 0.1, 0.05])
    return np.round([*others, abs(vibration)], 2)


def _start_stop_rows(every: float, rng: np.random.Generator) -> Iterator[dict[str, object]]:
    """One engine's rows, until it fails or is removed for another reason."""
    pace = rng.lognormal(0, 0.25)
    own = rng.normal(0, [3, 6, 0.5, 0.15, 0.08])
    due = rng.uniform(3000, 22000)
    other_reason = rng.choice(list(OTHER_REASONS), p=list(OTHER_REASONS.values()))
    hazard_left = rng.standard_exponential()
    for start in np.arange(0, due, every):
        stop = min(start + every, np.ceil(due))
        condition = _condition(pace * start / 1000, own, rng)
        rate = C * np.exp(ALPHA + condition @ GAMMA)
        before, after = np.log1p(rate * np.array([start, stop]) ** BETA) / C
        reason = "on wing" if start + every < due else other_reason
        fails = after - before >= hazard_left
        if fails:
            stop = max(np.round((np.expm1(C * (before + hazard_left)) / rate) ** (1 / BETA), 1), start + 0.1)
            reason = "performance degradation"
        yield {"start (h)": start, "stop (h)": stop, **dict(zip(PARAMETERS, condition)), "removal reason": reason}
        if fails:
            return
        hazard_left -= after - before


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
