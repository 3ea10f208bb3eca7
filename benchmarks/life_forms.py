"""How long each life model takes against a Weibull, and how often a true Weibull is doubted."""

import itertools

import numpy as np
import pandas as pd
from common import data, medians, row

import bayes_engine as be

MODELS = (be.Lognormal(), be.WeibullMixture(), be.CompetingModes(), be.FlexibleHazard())
WATCHES = ("complete", "random", "heavy", "late entry", "inspected", "inspected once")


def weibull_records(watch, rng):
    count = int(np.exp(rng.uniform(np.log(12), np.log(600)))) * (10 if watch == "heavy" else 1)
    shape = np.exp(rng.uniform(np.log(0.5), np.log(8)))
    life = rng.weibull(shape, count)
    end = {"complete": np.inf, "heavy": 0.03}.get(watch, rng.uniform(0.2, 2, count)) ** (1 / shape)
    entry = end * rng.uniform(0, 0.7, count) if watch == "late entry" else np.zeros(count)
    lower = upper = life
    if watch == "inspected":
        step = 0.4 / np.sqrt(shape)
        lower, upper, end = np.floor(life / step) * step, np.ceil(life / step) * step, np.ceil(end / step) * step
    if watch == "inspected once":
        lower, upper = 0, end
    table = pd.DataFrame({"lower": np.where(life <= end, lower, end), "upper": np.where(life <= end, upper, np.inf)})
    return table.assign(entry=entry)[life > entry].value_counts().rename("count").reset_index()


def run():
    lives = be.read_lives(data() / "field/appliance_b.csv")

    def fitting(model, lives=lives):
        seeds = itertools.count()
        return lambda: model.fit(lives, seed=next(seeds), progress=False)

    plain, *times = medians(*map(fitting, (be.Weibull(), *MODELS)), repeats=5)
    for model, seconds in zip(MODELS, times):
        result = f"{seconds / plain:.1f} × ({seconds:.2f} s, {plain:.2f} s)"
        yield row(f"`{model.label}` on `appliance_b`, against `Weibull`", result, "at most 20 ×", seconds <= 20 * plain)
    average = be.ModelAverage()
    long = be.read_lives(be.simulate.lives(2000, 2, 1000, 1500))
    for name, own in (("`appliance_b`", lives), ("2,000 simulated lives", long)):
        *each, whole = medians(*(fitting(model, own) for model in (*average.models, average)), repeats=5)
        result = f"{whole / sum(each):.2f} × ({whole:.2f} s, {sum(each):.2f} s)"
        yield row(f"`ModelAverage` on {name}, against its members", result, "at most 1.3 ×", whole <= 1.3 * sum(each))
    rng = np.random.default_rng(1)
    fits = (be.Weibull().fit(weibull_records(watch, rng), progress=False) for watch in WATCHES * 100)
    warned = [any(note.kind == "misfit" for note in fit.warnings) for fit in fits]
    yield row(
        "Misfit warnings on true Weibulls", f"{sum(warned)} of {len(warned)}", "at most 2%", np.mean(warned) <= 0.02
    )
