"""Forecasts of the corrected turbine temperature 500 cycles ahead, on the three simulated PHM 2025 engines."""

import numpy as np
import pandas as pd
from common import data

import bayes_engine as be

HEADS = ("model", "forecasts", "inside 90%", "root mean square error", "mean absolute error", "target")
REFITS = (4000, 8000, 12000, 16000, 19500)
AHEAD, APART = 500, 200
MODEL = be.EngineMargin(2050, "rising")


def readings():
    return be.read_readings(
        data() / "engines/phm2025.csv.gz",
        signals=["Sensed_T45"],
        settings=[f"Sensed_{name}" for name in ("Altitude", "Mach", "TAT", "Fan_Speed")],
        events="Cumulative_WWs",
        visits=["Cumulative_HPC_SVs", "Cumulative_HPT_SVs"],
    )


def by_trend(records, unit, states, cut):
    """The peer has the same corrected readings of the present run, without the outliers, and is told the washes."""
    began = max([0, *(t for t in records.visits[unit] if t <= cut)])
    run = states["corrected"][~states["set_aside"]].loc[began:cut].reindex(np.arange(began, cut + 1, 10))
    washes = [t for t in records.events[unit] if began < t <= cut]
    fit = be.LinearTrend(2050, "rising", events=washes).fit(
        run.rename_axis("time").reset_index(), draws=300, progress=False
    )
    low, middle, high = fit.forecast(AHEAD).iloc[0][["5%", "median", "95%"]]
    half = np.hypot((high - low) / 2, 1.645 * np.median(fit.estimates["sigma_obs"]))
    return middle - half, middle, middle + half


def forecasts(records, fit, unit, cuts):
    """From each cut that is 100 cycles or more into a run which goes on, and whose target is no outlier."""
    states = fit.states(unit, records.select([unit]))
    for cut in cuts:
        target = states["corrected"].mask(states["set_aside"]).get(cut + AHEAD, np.nan)
        if np.isnan(target) or any(cut - 100 < t <= cut + AHEAD for t in records.visits[unit]):
            continue
        known = records.select([unit]).until(cut)
        ahead = cut + AHEAD - known.ages[unit]
        for name, washes in (("washes as before", "as before"), ("told the washes", records.events[unit])):
            planned = washes if isinstance(washes, str) else [t for t in washes if t > cut]
            found = fit.forecast(ahead, unit, known, washes=planned, as_read=True)
            yield f"`EngineMargin`, {name}", target, *found.iloc[0][["5%", "median", "95%"]]
        yield "`LinearTrend`", target, *by_trend(records, unit, states, cut)


def run():
    records, rows = readings(), []
    for age, until in zip(REFITS, REFITS[1:]):
        fit = MODEL.fit(records.until(age), draws=300, tune=400, chains=2, progress=False)
        rows += [found for unit in records.units for found in forecasts(records, fit, unit, range(age, until, APART))]
    frame = pd.DataFrame(rows, columns=["model", "truth", "low", "median", "high"]).eval("error = median - truth")
    peer = frame.query("model == '`LinearTrend`'")["error"].pow(2).mean() ** 0.5
    for name, own in frame.groupby("model", sort=False):
        inside, error = own["truth"].between(own["low"], own["high"]).mean(), own["error"].pow(2).mean() ** 0.5
        target = "" if "Linear" in name else "met" if 0.85 <= inside <= 0.95 and error < peer else "**missed**"
        yield name, str(len(own)), f"{inside:.0%}", f"{error:.2f}", f"{own['error'].abs().mean():.2f}", target
