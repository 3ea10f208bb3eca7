"""The value of twenty studies, against refitting by NUTS for each simulated result."""

import json
import time

import numpy as np
import pandas as pd
from common import ROOT, alone, row

import bayes_engine as be

RESULTS = 4000  # that are simulated for each study
STUDIES = [(units, duration) for units in (3, 10, 30, 100, 1000) for duration in (2000, 4000, 8000, 16_000)]


def main():
    records, rng = be.simulate.lives(60, 2.5, 9000, 5000), np.random.default_rng(1)
    fit = be.Weibull().fit(records, progress=False)
    plan, start = be.replacement_interval(fit.life(), 1, 20), time.perf_counter()
    be.value_of_information(plan, [be.LifeTest(*own) for own in STUDIES], progress=False)
    ours, start = time.perf_counter() - start, time.perf_counter()
    for draw, (units, duration) in enumerate(STUDIES):
        times = fit.estimates["scale"][draw] * rng.weibull(fit.estimates["shape"][draw], units)
        more = pd.DataFrame(dict(zip(records, (np.minimum(times, duration), np.where(times < duration, "F", "S")))))
        be.Weibull().fit(pd.concat([records, more], ignore_index=True), progress=False)
    print(json.dumps([ours, (time.perf_counter() - start) * RESULTS]))


def run():
    _, memory, (ours, peer) = alone(
        f"import sys; sys.path.insert(0, {str(ROOT / 'benchmarks')!r}); import information; information.main()"
    )
    yield row(
        "20 life tests on 4,000 draws, against a refit for each simulated result (one is timed for each test)",
        f"1/{peer / ours:,.0f} ({ours:.1f} s, {peer:,.0f} s); {memory:.2f} GB",
        "1/50, 1 GB",
        50 * ours <= peer and memory <= 1,
    )
