"""The model written out from its definition, with no filter: every quantity is linear in independent normal causes."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from bayes_engine.models.degradation.engine_margin import parameters
from bayes_engine.models.degradation.engine_margin.run_starts import RunStarts
from bayes_engine.models.degradation.engine_margin.unit_series import Findings, UnitSeries

VALUES = {
    "scatter": 1.7,
    "transient_share": 0.6,
    "transient_time": 7.0,
    "wander": 0.2,
    "rate_wander": 0.004,
    "break_in_time": 25.0,
    "start_margin": 30.0,
    "start_sd": 3.0,
    "wear_rate": 0.1,
    "wear_sd": 0.03,
    "break_in": 6.0,
    "break_in_sd": 2.0,
    "fouling_rate": 0.08,
    "fouling_sd": 0.02,
    "wash_sd": 0.5,
    "fouling_left": 0.4,
    "vague": 20.0,
    "acceleration": 0.002,
    "lag_sd": 0.8,
    "restoration_loss": 5.0,
    "workscope_sd": 1.5,
    "workscope_loss": [7.0, 3.0],
    "group_margin": [4.0],
    "group_wear": [-0.02],
    "group_loss": [0.25],
    "change_sd": 0.6,
}
STARTS = RunStarts(("core", "full"), ("high", "low"), 2)


class Causes:
    """A quantity is a vector: its mean, then its loading on each standard normal cause."""

    def __init__(self):
        self.count = 0

    def normal(self, mean, sd):
        self.count += 1
        vector = np.zeros(1500)
        vector[[0, self.count]] = mean, sd
        return vector


def written_out(series, v):
    """The margin and the reading at each time, and each event's gain. Fouling is kept apart from the permanent part."""
    normal = Causes().normal
    new = series.start is not None
    low = series.groups[min(series.groups)] == "low"
    permanent = normal(v.start_margin + low * v.group_margin[0], v.start_sd if new else v.vague)
    wear = normal(v.wear_rate + low * v.group_wear[0], v.wear_sd)
    break_in = normal(v.break_in, v.break_in_sd) - normal(*[v.break_in / 2 * (not new)] * 2)
    fouling = normal(v.fouling_rate, v.fouling_sd)
    transient_sd, noise_sd = v.scatter * np.sqrt([v.transient_share, 1 - v.transient_share])
    transient = normal(0, transient_sd)
    now = began = series.start if new else series.time[0]
    fouled, carried = (0 if new else now - (series.washes[0] - series.usual)), 0
    permanent = permanent + fouling * fouled
    happenings = {
        "a wash": series.washes,
        "b change": sorted(series.groups)[1:],
        "b visit": series.visits,
        "c step": series.findings.steps,
        "read": series.time,
    }
    margins, readings, gains = [], [], []
    for time, what in sorted((t, what) for what, times in happenings.items() for t in times):
        gap, now = time - now, time
        turn = normal(v.acceleration * gap, v.rate_wander * gap**0.5)
        permanent = permanent - (wear + turn / 2) * gap + normal(0, v.rate_wander * (gap**3 / 12) ** 0.5)
        permanent, wear, fouled = permanent + normal(0, v.wander * gap**0.5), wear + turn, fouled + gap
        kept = np.exp(-gap / v.transient_time)
        transient = kept * transient + normal(0, transient_sd * (1 - kept**2) ** 0.5)
        break_in = break_in * np.exp(-gap / v.break_in_time)
        before = permanent - fouling * fouled + break_in
        if what == "read":
            margins.append(before)
            readings.append(before + transient + normal(0, noise_sd))
            continue
        transient = transient + normal(0, v.lag_sd * (5 if what[0] == "b" else 1))
        if what == "a wash":
            permanent, fouled, carried = permanent + normal(v.fouling_left * v.fouling_rate * carried, v.wash_sd), 0, 0
        elif what == "b change":
            sign, low = (-1 if low else 1), not low
            permanent = permanent + normal(sign * v.group_margin[0], v.change_sd)
            wear = wear + normal(sign * v.group_wear[0], 0)
        elif what == "b visit":
            known = dict(zip(STARTS.workscopes, v.workscope_loss))
            loss = known.get(series.workscopes[time], v.restoration_loss) * (1 + low * v.group_loss[0])
            sd = v.start_sd if series.workscopes[time] in known else np.hypot(v.start_sd, v.workscope_sd)
            permanent = normal(v.start_margin + low * v.group_margin[0] - loss, sd)
            break_in = normal(v.break_in, v.break_in_sd)
            wear, began = wear - normal(v.acceleration * (now - began), 0), now
            wear = wear / 2 + normal((v.wear_rate + low * v.group_wear[0]) / 2, v.wear_sd * 0.75**0.5)
            fouled, carried = 0, carried + fouled
        else:
            permanent = permanent + normal(0, v.vague)
        gains.append(permanent - fouling * fouled + break_in - before)
    return map(np.array, (margins, readings, gains))


def written_case(time, start, **changed):
    """A record with two settings, washes, visits of three workscopes, changes of group and an unrecorded step."""
    rng, values = np.random.default_rng(0), VALUES | changed
    margin, regressors = rng.normal(28, 4, 70), rng.normal(size=(70, 2))
    washes, visits = (20.0, time[20], 130.0, 200.0), (90.5, time[50], time[64])
    series = UnitSeries(time, margin, regressors, washes, visits, start, 0.0, 45.0, Findings(steps=(time[58],)))
    groups = {time[0]: "low", time[12]: "high", time[50]: "low"}
    series = replace(series, workscopes=dict(zip(visits, ("full", "core", "unseen"))), groups=groups, run_starts=STARTS)
    effects = np.array([0.7, -1.2])
    margins, readings, gains = written_out(series, SimpleNamespace(**values))
    readings[:, 0] += regressors @ effects
    values = {name: np.array(value) for name, value in values.items()} | {"effects": effects}
    theta = parameters.theta_of(values, np, STARTS.design())
    return SimpleNamespace(series=series, theta=theta, margins=margins, readings=readings, gains=gains)


@pytest.fixture(params=[0.0, None], ids=["from new", "joined later"])
def dense(request):
    """The readings are uneven, and two are missing."""
    case = written_case(np.cumsum(np.random.default_rng(0).uniform(0.5, 6, 70)), request.param)
    case.series.margin[[3, 17]] = np.nan
    return case


@pytest.fixture(params=[25.0, 1e9], ids=["with break-in", "with none that decays"])
def even(request):
    """The readings are evenly spaced and the rate is constant within a run, as the formulas for blocks assume."""
    return written_case(3.0 * np.arange(1, 71), 0.0, rate_wander=0.0, acceleration=0.0, break_in_time=request.param)
