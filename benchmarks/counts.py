"""The first fit after a count has changed, against the same fit done again."""

import time

import numpy as np
from common import row

import bayes_engine as be


def groups(count):
    table = be.simulate.lives(25 * count, shape=3, scale=9000, oldest=12000)
    return be.Weibull(group="site"), table.assign(site=np.arange(len(table)) % count)


def covariates(count):
    table = be.simulate.lives(400, shape=3, scale=9000, oldest=12000)
    columns = {f"x{j}": np.random.default_rng(j).normal(size=len(table)) for j in range(count)}
    return be.PHPO(list(columns)), table.assign(**columns)


def engines(kind, count):
    model, table = kind.example()
    records = model.records(table)
    return model, records.select(records.units[3 - count :])


CASES = {
    "`Weibull`, one more group": lambda more: groups(6 + more),
    "`PHPO`, one more covariate": lambda more: covariates(2 + more),
    "Pooled `LinearTrend`, one more engine": lambda more: (
        be.LinearTrend(pooled=True),
        be.simulate.margins([200] * (6 + more)),
    ),
    "`WearCurve`, one more engine": lambda more: engines(be.WearCurve, more),
    "`SensorPaths`, one more engine": lambda more: engines(be.SensorPaths, more),
}


def seconds(model, data):
    start = time.perf_counter()
    model.fit(data, progress=False)
    return time.perf_counter() - start


def run():
    for what, case in CASES.items():
        seconds(*case(0))
        times = np.array([(seconds(*changed), seconds(*changed)) for changed in map(case, (1, 2, 3))])
        ratio = np.median(times[:, 0] / times[:, 1])
        yield row(what, f"{ratio:.2f} × ({np.median(times[:, 0]):.2f} s)", "at most 1.5 ×", ratio <= 1.5)
