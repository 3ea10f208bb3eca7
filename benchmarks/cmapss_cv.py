"""Five-fold cross-validation by engine on the C-MAPSS training engines. The defaults were chosen with this alone."""

import numpy as np
import pandas as pd
from cmapss_trial import Trial
from common import data

import bayes_engine as be

HEADS = (
    "set",
    "RMSE, ours",
    "RMSE, baseline",
    "coverage of 90% intervals",
    "the same, not capped",
    "clean fits",
    "target",
)
CAP = 125
MODES = {"FD001": 1, "FD002": 1, "FD003": 2}  # given to the baseline alone


def folds(train: be.Readings, seed: int = 0):
    """Five times: the training engines, the held-out ones each cut at ten remaining lives, and those lives."""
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


def coverage(inside: pd.Series) -> tuple[float, float, float]:
    """The share, and its 95% bootstrap range over engines."""
    by_engine = inside.groupby(inside.index.str.split("/").str[0]).mean().to_numpy()
    resampled = np.random.default_rng(0).choice(by_engine, (4000, len(by_engine))).mean(axis=1)
    return by_engine.mean(), *np.quantile(resampled, (0.025, 0.975))


def run():
    for name, modes in MODES.items():
        parts, clean = [], 0
        for train, cuts, truth in folds(be.read_cmapss(data() / "cmapss", name)[0]):
            fit = be.SensorPaths().fit(train, progress=False)
            life, clean = fit.life(cuts).predictive, clean + fit.ok
            part = life.ppf([0.05, 0.95]).to_pandas().set_axis(["low", "high"], axis=1)
            parts.append(
                part.assign(ours=life.mean(CAP).values, trial=Trial(train, modes).forecast(cuts, CAP), truth=truth)
            )
        found = pd.concat(parts)
        capped = found.clip(upper=CAP)
        ours, trial = (np.sqrt(((capped[key] - capped["truth"]) ** 2).mean()) for key in ("ours", "trial"))
        shares = [coverage(frame["truth"].between(frame["low"], frame["high"])) for frame in (capped, found)]
        met = ours <= trial and shares[0][1] <= 0.9 <= shares[0][2]
        yield (
            name,
            f"{ours:.2f}",
            f"{trial:.2f}",
            *("{:.3f} ({:.3f} to {:.3f})".format(*s) for s in shares),
            f"{clean} of 5",
            "met" if met else "**missed**",
        )
