"""What replacing on condition would have cost on public sets, with a planned cost of a tenth of a failure's."""

import json
import time

import numpy as np
from common import data

import bayes_engine as be

PAGE = "models/critical_zone/README.md"
HEADS = ("set", "interval", "posterior", "point estimates", "alarm level", "best fixed age", "target")
# The interval, and the excess of one-step look-ahead on the same forecasts.
DESIGN = {
    "FD001": (10, 0.013),
    "alloy_a": (4.1, 0.044),
    "gaas_laser": (160, 0.119),
    "virkler": (9.4, 0.021),
    "battery_baumhofer": (65, 0.066),
    "battery_hust": (87, 0.013),
    "coating": (2.5, 0.28),
}
INSPECTIONS = 20  # in a median life, for the other measured sets


def sets():
    for name in ("FD001", "FD002", "FD003"):
        yield name, be.SensorPaths(), be.read_cmapss(data() / "cmapss", name)[0], 10, 5
    for folder in (data() / "wear", data() / "wear/more"):
        for name, own in json.loads((folder / "sets.json").read_text()).items():
            usual = float(f"{np.median(list(own['lives'].values())) / INSPECTIONS:.2g}")
            model, readings = (
                be.FleetCurve(own["threshold"], own["direction"]),
                be.read_readings(folder / f"{name}.csv"),
            )
            yield name, model, readings, DESIGN.get(name, (usual,))[0], 2


def five_fits(model, readings):
    model.fit(readings.select(readings.units[:30]), draws=20, tune=20, progress=False).life(readings.until(50))
    start = time.perf_counter()
    for fold in range(5):
        model.fit(readings.select([unit for j, unit in enumerate(readings.units) if j % 5 != fold]), progress=False)
    return time.perf_counter() - start


def verdict(target, met):
    return f"{target}: {'met' if met else '**missed**'}"


def run():
    excess = {}
    for name, model, readings, interval, folds in sets():
        fits, start = five_fits(model, readings) if name == "FD001" else 0, time.perf_counter()
        rows = be.backtest_policy(model, readings, interval, 1, 10, folds, progress=False).comparison
        seconds, excess[name] = time.perf_counter() - start, rows["excess"]["posterior"]
        cells = [
            f"{rows['excess'][one]:.1%} ({rows['failures'][one]})" if one in rows.index else "" for one in HEADS[2:6]
        ]
        most = DESIGN[name][1] + 0.01 if name in DESIGN else None
        target = verdict(f"at most {most:.1%}", excess[name] <= most) if most else ""
        yield f"`{name}`, {len(readings.units)} units", f"{interval:g}", *cells, target
        if fits:
            result = f"{seconds / fits:.1f} × ({seconds:.0f} s, {fits:.0f} s)"
            yield (
                "The time of that replay, against its five fits",
                "",
                result,
                "",
                "",
                "",
                verdict("at most 3 ×", seconds <= 3 * fits),
            )
    mean, plain = np.mean([(excess[name], own) for name, (_, own) in DESIGN.items()], axis=0)
    yield (
        "The mean of the seven with a target",
        "",
        f"{mean:.1%}",
        "",
        "",
        "",
        verdict(f"under {plain:.1%}", mean < plain),
    )
