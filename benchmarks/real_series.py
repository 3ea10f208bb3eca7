"""Forecasts from part of each real record, against the crossings that followed."""

import numpy as np
from common import data

import bayes_engine as be

HEADS = (
    "data, cut at",
    "model",
    "sampler",
    "crossings inside the 90% interval",
    "median error",
    "survivors not ruled out",
)
CASES = [
    ("gaas_laser", 0.5, be.LinearTrend(10, "rising")),
    ("nasa_battery", 0.5, be.LinearTrend(1.4)),
    *(
        (name, 0.6, be.WearCurve(limit, form=form))
        for name, limit in (("alloy_a", 1.6), ("gaas_laser", 10))
        for form in ("exponential", "power")
    ),
]


def run():
    for name, share, model in CASES:
        readings = be.read_readings(data() / "degradation" / f"{name}.csv")
        known = readings.until(share * readings.ages.max())
        fit, inside, errors, spared = model.fit(known, progress=False), [], [], []
        for (unit, time, value), (low, middle, high) in zip(
            readings.series("value"), fit.life().predictive.ppf([0.05, 0.5, 0.95]).values
        ):
            margin, now = model.sign * (value - model.threshold), known.ages[unit]
            if (margin > 0).all():
                spared.append(high > time[-1] - now)
                continue
            j = np.argmax(margin <= 0)
            left = np.interp(0, margin[[j, j - 1]], time[[j, j - 1]]) - now
            inside.append(low <= left <= high)
            errors.append(abs(middle / left - 1))
        label = f"{model.label} ({model.form})" if hasattr(model, "form") else model.label
        counts = [f"{sum(flags)} of {len(flags)}" for flags in (inside, spared)]
        yield (
            f"`{name}`, {share:.0%}",
            label,
            "clean" if fit.ok else "failed",
            counts[0],
            f"{np.median(errors):.0%}",
            counts[1],
        )
