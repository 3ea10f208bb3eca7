"""The age backtest of every life model, on the 14 public field sets."""

import numpy as np
import pandas as pd
from common import data

import bayes_engine as be

HEADS = ("model", "inside 90%", "outside 99.8%", "mean log probability", "clean fits")
MODELS = (be.Weibull(), be.Lognormal(), be.WeibullMixture(), be.WeibullMixture(1, True), be.FlexibleHazard())


def run():
    results = []
    for path in sorted((data() / "field").glob("*.csv")):
        lives = be.read_lives(path)
        models = [*MODELS, be.CompetingModes()] if lives.has_column("mode") else MODELS
        results.append(be.backtest(models, lives, progress=False).to_frame())
    for name, rows in pd.concat(results).groupby("model", sort=False):
        yield (
            f"`{name}`",
            f"{rows['inside'].sum()} of {len(rows)}",
            str((np.abs(rows["rank"] - 0.5) > 0.499).sum()),
            f"{rows['log_probability'].mean():,.1f}",
            f"{rows['sampler_ok'].sum()} of {len(rows)}",
        )
