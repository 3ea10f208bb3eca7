"""The age backtest of every life model, on the public field sets: 14 that were seen during design, and 15 others."""

import numpy as np
import pandas as pd
from common import data

import bayes_engine as be

HEADS = (
    "model",
    "inside 90%, design sets",
    "inside 90%, further sets",
    "outside 99.8%",
    "width",
    "interval score",
    "clean fits",
)
MODELS = (be.Weibull(), be.Lognormal(), be.WeibullMixture(), be.WeibullMixture(1, True), be.FlexibleHazard())
AVERAGES = be.ModelAverage(), be.ModelAverage(method="stacking")


def run():
    results = []
    for path in sorted((data() / "field").rglob("*.csv")):
        lives = be.read_lives(path)
        models = [*MODELS, *AVERAGES, *[be.CompetingModes()] * lives.has_column("mode")]
        results.append(be.backtest(models, lives, progress=False).to_frame().assign(further=path.parent.name == "more"))
    for name, rows in pd.concat(results).groupby("model", sort=False):
        held = [rows["inside"][rows["further"] == further] for further in (False, True)]
        yield (
            f"`{name}`",
            *(f"{inside.sum()} of {len(inside)}" for inside in held),
            str((np.abs(rows["rank"] - 0.5) > 0.499).sum()),
            f"{rows['width'].median():.1f}",
            f"{rows['interval_score'].mean():.1f}",
            f"{rows['sampler_ok'].sum()} of {len(rows)}",
        )
