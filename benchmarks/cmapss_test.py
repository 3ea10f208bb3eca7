"""The C-MAPSS test engines, and Bluvband's comparison of critical-zone classifiers on FD001."""

import numpy as np
import pandas as pd
from common import alone, data, row
from sklearn.model_selection import GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR

import bayes_engine as be
from bayes_engine.numerics.losses import LOSSES, alarm_loss

AIMS = {"FD001": 9.5, "FD002": 9.5, "FD003": 8.0, "FD004": 11.5}
WITHIN, CAP = 30, 125
WHOLE = """
import json, bayes_engine as be
train, test, _ = be.read_cmapss({!r}, "FD001")
fit = be.SensorPaths().fit(train, progress=False)
be.critical_zone(fit.life(test))
print(json.dumps([fit.ok]))
"""


def features(readings: be.Readings, sensors: list[str]) -> pd.DataFrame:
    """Each sensor smoothed over past readings only, its change since the first ten, and the age."""
    by_unit = readings.frame.groupby("unit", sort=False)[sensors]
    smooth, first = by_unit.transform(lambda s: s.ewm(span=12).mean()), by_unit.transform(lambda s: s.iloc[:10].mean())
    return pd.concat([smooth, (smooth - first).add_suffix(" change"), readings.frame["time"]], axis=1)


def machine_alarms(kind: str, loss: str, settings: tuple, x, left, new):
    if kind == "SVR":
        return (
            make_pipeline(StandardScaler(), SVR(C=10 * settings[0], gamma=settings[1]))
            .fit(x, np.minimum(left, CAP))
            .predict(new)
            <= WITHIN
        )
    weights = alarm_loss(loss, np.minimum(left, 3 * WITHIN), left > WITHIN, WITHIN)  # what the wrong call would cost
    machine = make_pipeline(StandardScaler(), SVC(C=settings[0], gamma=settings[1]))
    return machine.fit(
        x, left <= WITHIN, svc__sample_weight=(weights + 1e-3) / weights[abs(left - WITHIN) < 10].mean()
    ).predict(new)


def rivals(train: be.Readings, test: be.Readings, truth):
    """For each machine and score: its test score, tuned for that score by five-fold cross-validation by engine."""
    sensors = [name for name in train.signals if train.frame[name].nunique() > 5]
    left = (train.frame["unit"].map(train.ages) - train.frame["time"]).to_numpy()
    used = np.where(left < 70, left % 2 == 0, left % 10 == 0)
    x, left, engine = features(train, sensors).to_numpy()[used], left[used], train.frame["unit"][used]
    new = features(test, sensors).groupby(test.frame["unit"], sort=False).last().to_numpy()
    splits, grid = (
        list(GroupKFold(5).split(x, left, engine)),
        [(c, g) for c in (0.3, 3, 30) for g in (0.003, 0.01, 0.03)],
    )
    for kind in ("SVR", "SVC"):
        for loss in LOSSES:
            if kind == "SVC" or loss == LOSSES[0]:
                held = {s: [machine_alarms(kind, loss, s, x[a], left[a], x[b]) for a, b in splits] for s in grid}
            best = min(
                grid,
                key=lambda s: sum(
                    alarm_loss(loss, left[b], raised, WITHIN).sum() for (_, b), raised in zip(splits, held[s])
                ),
            )
            yield (
                (kind, loss),
                alarm_loss(loss, np.minimum(truth, CAP), machine_alarms(kind, loss, best, x, left, new), WITHIN).sum(),
            )


def run():
    folder = data() / "cmapss"
    for name in (name for name in AIMS if list(folder.glob(f"train_{name}.*"))):
        train, test, truth = be.read_cmapss(folder, name)
        fit = be.SensorPaths().fit(train, progress=False)
        life = fit.life(test)
        for limit in (CAP, None):
            scores = be.score(life, truth, limit, WITHIN if limit else None)
            text = "RMSE {:.1f} ({:.1f} to {:.1f})".format(*scores.figures.loc["rmse"])
            text += (
                f", coverage {scores['coverage']:.2f}, interval score {scores['interval score']:.1f}, PHM08 "
                f"{scores['phm08']:,.0f}"
            )
            text += "" if fit.ok else "; sampler diagnostics failed"
            aim = (f"aim {AIMS[name]}", scores["rmse"] <= AIMS[name]) if limit else ()
            yield row(f"{name}, {f'capped at {limit}' if limit else 'not capped'}", text, *aim)
            if name == "FD001" and limit:
                ours, theirs = scores, dict(rivals(train, test, truth.to_numpy()))
    for loss in LOSSES:
        own, svr, svc = ours[f"{loss} score"], theirs["SVR", loss], theirs["SVC", loss]
        text = (
            f"ours {own:.3g} (false alarms {ours[f'{loss} false alarms']:.0f}, misses "
            f"{ours[f'{loss} misses']:.0f}); SVR {svr:.3g}; SVC {svc:.3g}"
        )
        yield row(
            f"FD001, critical life 30, {loss} score, capped at {CAP}", text, "no worse", own <= min(svr, svc) + 1e-9
        )
    seconds, memory, (ok,) = alone(WHOLE.format(str(folder)))
    yield row(
        "FD001 from files to alarms, new process",
        f"{seconds:.0f} s, {memory:.2f} GB, diagnostics {'clean' if ok else 'failed'}",
        "120 s, 2 GB",
        ok and seconds < 120 and memory < 2,
    )
