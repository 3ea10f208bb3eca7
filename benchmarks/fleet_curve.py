"""What a `FleetCurve` costs, and what it makes of a history of which half was removed early."""

import json

import numpy as np
from common import data, processor_seconds, row

import bayes_engine as be

PAGE = "docs/validation.md"
MEDIAN_LIFE = 4000
FLEETS = 10
REMOVALS = {  # the rows of a unit's record that come before its removal
    "at random ages": lambda rows, rng: rows["cycles"] <= MEDIAN_LIFE * rng.uniform(0.5, 1.5),
    "at one age": lambda rows, rng: rows["cycles"] <= MEDIAN_LIFE,
    "on condition": lambda rows, rng: rows["crack (mm)"].cummax().shift(fill_value=0) < rng.choice([1.3, 9]),
}


def seconds(model, records):
    return processor_seconds(lambda: model.fit(records, progress=False))


def removed_early(rule):
    """The mean log error of the median life, with its standard error, and without the removed units; and coverage."""
    rng = np.random.default_rng(1)
    errors, inside = [], []
    for seed in range(FLEETS):
        whole = be.simulate.knees(40, 0, seed=100 + seed, truth=True)
        lives = whole.groupby("engine")["life"].first()
        history = whole[np.concatenate([rule(rows, rng) for _, rows in whole.groupby("engine")])]
        fit = be.FleetCurve(1.6).fit(history.drop(columns="life"), draws=500, tune=500, chains=2, progress=False)
        finished = lives.drop(list(fit.life().units))
        errors.append(
            np.log([np.median(fit.estimates["life"]), np.exp(np.log(finished).mean())]) - np.log(lives).mean()
        )
        running = be.simulate.knees(0, 40, seed=200 + seed, truth=True)
        last = running.groupby("engine").last()
        low, high = fit.life(running.drop(columns="life")).predictive.ppf([0.05, 0.95]).values.T
        inside.extend((last["life"] - last["cycles"]).between(low, high))
    bias, without = np.mean(errors, axis=0)
    return bias, np.std(errors, axis=0, ddof=1)[0] / np.sqrt(FLEETS), without, np.mean(inside)


def run():
    cells = be.read_readings(data() / "wear/battery_hust.csv")
    limit = json.loads((data() / "wear/sets.json").read_text())["battery_hust"]
    models = [kind(limit["threshold"], limit["direction"]) for kind in (be.FleetCurve, be.WearCurve)]
    for model in models:
        model.fit(cells.select(cells.units[:8]), draws=20, tune=20, progress=False)
    ours, plain = (seconds(model, cells) for model in models)
    result = f"{ours / plain:.1f} × ({ours:.0f} s, {plain:.0f} s)"
    yield row("The 77 cells of `battery_hust`, against `WearCurve`", result, "at most 10 ×", ours <= 10 * plain)
    for name, rule in REMOVALS.items():
        bias, error, without, inside = removed_early(rule)
        result = f"median life {bias:+.1%} ± {error:.1%} ({without:+.1%} without them); {inside:.0%} inside 90%"
        met = abs(bias) < 3 * error and 0.85 <= inside <= 0.97
        yield row(f"Half removed {name}", result, "no bias, and 85% to 97%", met)
