"""The backtest of every model of readings, on the six public sets of measured wear."""

import json

from common import data

import bayes_engine as be

HEADS = ("set", "model", "forecasts", "before 1%", "inside 90%", "loss", "trusted", "target")
# The lesser loss of WearCurve and of a point-estimate trial of FleetCurve, when the targets were set.
TO_BEAT = {
    "alloy_a": 0.23,
    "gaas_laser": 0.55,
    "virkler": 0.23,
    "battery_baumhofer": 0.75,
    "battery_hust": 0.53,
    "coating": 0.74,
}


def target(name, figures):
    held = {
        "early ends": figures["before 1%"] <= 0.03,
        "coverage": 0.85 <= figures["coverage"] <= 0.97,
        "loss": figures["loss"] <= min(0.8, 1.15 * TO_BEAT[name]),
    }
    missed = [what for what, met in held.items() if not met]
    return f"**missed**: {', '.join(missed)}" if missed else "met"


def run():
    sets = json.loads((data() / "wear/sets.json").read_text())
    for name in TO_BEAT:
        limit = sets[name]["threshold"], sets[name]["direction"]
        models = [be.FleetCurve(*limit), be.WearCurve(*limit), be.LinearTrend(*limit), be.SensorPaths()]
        result = be.backtest(models, data() / f"wear/{name}.csv", folds=2, progress=False)
        for place, (model, figures) in enumerate(result.by_model.iterrows()):
            yield (
                "" if place else f"`{name}`",
                f"`{model}`",
                str(figures["made"]),
                f"{figures['before 1%']:.0%}",
                f"{figures['coverage']:.0%}",
                f"{figures['loss']:.2f}",
                "yes" if figures["trusted"] else "no",
                target(name, figures) if model == "FleetCurve" else "",
            )
