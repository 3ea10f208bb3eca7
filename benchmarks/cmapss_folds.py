"""Cross-validation folds on C-MAPSS training engines."""

import numpy as np
import pandas as pd

import bayes_engine as be

CAP = 125


def folds(train: be.Readings, seed: int = 0):
    """Five times: the training engines, the held-out ones cut at ten remaining lives, and those lives."""
    rng = np.random.default_rng(seed)
    units, ages = np.array(train.units), train.ages
    for held in np.array_split(rng.permutation(units), 5):
        frames, truth = [], {}
        for unit in held:
            rows = train.frame[train.frame["unit"] == unit]
            for cut, left in enumerate(rng.integers(5, min(150, int(ages[unit]) - 20) + 1, 10)):
                frames.append(rows[rows["time"] <= ages[unit] - left].assign(unit=f"{unit}/{cut}"))
                truth[f"{unit}/{cut}"] = float(left)
        cuts = be.read_readings(pd.concat(frames), settings=train.settings)
        yield train.select([unit for unit in units if unit not in set(held)]), cuts, pd.Series(truth)
