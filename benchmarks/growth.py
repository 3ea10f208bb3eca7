"""Every model, estimate, check and decision at a usual size and at ten times it, each case in a process of its own.

A case takes the size, prepares its input, and returns the work that is timed.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
from common import ROOT, alone
from peers import TERMS, fitting, lives, point_fits, with_terms
from scipy import stats

import bayes_engine as be
from bayes_engine import simulate

HEADS = ("work", "usual size", "time", "10 × size: time", "memory", "against a peer")
MOST = 12
QUIET = {"progress": False}
COSTS = be.Costs(600_000, 300_000, 2_400_000, ["Core"], lease_per_day=4500)


def fitted(model, records):
    return model.fit(records, **QUIET).accept_misfit()


def weibull(n):
    return fitted(be.Weibull(), lives(n, 0))


def of(model, records):
    return lambda n: fitting(model, records(n))


def given(work, prepare):
    """The case that times `work` on what `prepare` makes of the size."""

    def case(n):
        prepared = prepare(n)
        return lambda: work(prepared)

    return case


def plain(n):
    return lives(n, 0)


def in_lots(n):
    rng, table = np.random.default_rng(2), with_terms(n, 0)
    lot = rng.integers(0, 12, n)
    return table.assign(time=table["time"] * rng.lognormal(0, 0.3, 12)[lot], lot=[f"L{own}" for own in lot])


def inspected(n):
    rng = np.random.default_rng(1)
    life = 1000 * rng.weibull(2, n)
    return pd.DataFrame({"lower": life * rng.uniform(0.3, 1, n), "upper": life * rng.uniform(1, 2, n)})


def by_mode(n):
    return simulate.competing_lives(n, {"a": (0.8, 3000), "b": (3, 1000)}, 2000)


def log(n):
    return be.read_recurrences(simulate.recurrences(n, 1.5, 1000, 4000, frailty_sd=0.4))


def margins(n):
    return simulate.margins([600] * n)


def sensors(n):
    return be.read_readings(simulate.sensors(failed=n, running=n // 4)[0], settings=["altitude"])


def remaining(n):
    rng = np.random.default_rng(1)
    draws = rng.uniform(500, 9000, (n, 1)) * rng.lognormal(0, 0.05, (n, 1000))
    return be.as_life({f"E{j}": be.Life.from_draws(stats.lognorm(0.15, scale=x), "now") for j, x in enumerate(draws)})


def airline(n):
    return simulate.exports(aircraft=n, read_every=28)


def fleet(n):
    return be.read_fleet(**(exports := airline(n)).tables, today=exports.today)


def forecast(n):
    return be.fit_fleet(fleet(n), draws=250, tune=250, **QUIET).accept_misfit()


def own_model(n):
    import pymc as pm

    with pm.Model() as model:
        pm.Gamma("hours", pm.LogNormal("alpha", 1, 1), pm.LogNormal("beta", -6, 2), observed=plain(n)["time"])
    return model


def custom(n):
    return fitting(be.CustomLifetime("Gamma", priors={"alpha": (1, 20), "beta": (1e-4, 1e-2)}), plain(n))


def stack(n):
    limits = np.random.default_rng(1).integers(15, 31, n) * 1000
    return pd.DataFrame({"part": [f"P{j}" for j in range(n)], "limit": limits, "age": limits // 3, "cost": 1.0})


def workscope(n):
    parts = be.read_fleet_parts(pd.concat([stack(6).assign(engine=f"E{j}", age=300.0 * j % 9000) for j in range(n)]))
    schedule = be.fleet_schedule(be.earliest({"LLP": parts}), repair_time=100, spares=n, max_risk=0.01)
    return lambda: be.workscope(schedule, parts, horizon=20_000, visit_cost=2)


def tested(n):
    return be.replacement_interval(weibull(30).life(), 1, 10), be.LifeTest(n, 500)


def chart(n):
    fit, rows = fitted(be.PHPO(simulate.PARAMETERS), simulate.removals(150)), simulate.removals(n)
    return lambda: be.control_limits(fit, rows).zones


def history(n):
    fit, engines = fitted(be.SensorPaths(), sensors(20)), sensors(n)
    return lambda: be.score_history(fit, engines.select(engines.failed))


def command(*arguments):
    subprocess.run([Path(sys.executable).with_name("bayes-engine"), *arguments], check=True, capture_output=True)


def study(n):
    plain(n).to_csv("lives.csv", index=False)
    text = (ROOT / "models/replacement_interval/study.toml").read_text("utf-8")
    Path("study.toml").write_text(text.replace("turbine_cracks", "lives"), "utf-8")
    return lambda: command("run", "study.toml", "-o", tempfile.mkdtemp(dir="."))


def saved(n):
    be.save(weibull(n), "fit.nc")
    return lambda: command("review", "fit.nc")


def checked(n):
    folder = airline(n).write(tempfile.mkdtemp(dir="."))
    return lambda: command("check", folder)


def planned(n):
    folder, costs = airline(n).write(tempfile.mkdtemp(dir=".")), Path("costs.toml")
    costs.write_text((ROOT / "models/airline/costs.toml").read_text("utf-8").partition("[by_type")[0], "utf-8")
    return lambda: command("plan", folder, "--costs", costs, "--accept-misfit", "-o", tempfile.mkdtemp(dir="."))


def bambi(n):
    import bambi as bmb

    table = in_lots(n).assign(y=lambda own: np.log(own["time"]), c=lambda own: np.where(own["event"], "none", "right"))
    formula = "censored(y, c) ~ a + b + (1 | lot)"
    return lambda: bmb.Model(formula, table).fit(inference_method="nutpie", chains=4, tune=1000, progressbar=False)


def by_nutpie(model):
    import nutpie

    nutpie.sample(nutpie.compile_pymc_model(model), tune=1000, chains=4, progress_bar=False)


def spline(table):
    from lifelines import SplineFitter

    SplineFitter(np.percentile(table["time"], [5, 35, 65, 95])).fit(table["time"], table["event"])


def incidence(table):
    from lifelines import AalenJohansenFitter

    AalenJohansenFitter().fit(table.iloc[:, 0], np.where(table["status"] == "F", 1 + (table["mode"] == "b"), 0), 1)


def turnbull(table):
    from surpyval import Turnbull

    Turnbull.fit(xl=table["lower"].to_numpy(), xr=table["upper"].to_numpy())


def mean_count(records):
    from surpyval.recurrent import NonParametricCounting

    NonParametricCounting.fit(records.last, records.unit_of_row, 1 - records.failed)


def two_parts(table):
    import surpyval

    surpyval.MixtureModel(dist=surpyval.Weibull, m=2).fit(table["time"].to_numpy(), 1 - table["event"].to_numpy())


def arviz_loo(fit):
    import arviz

    arviz.loo(fit.with_log_likelihood().idata)


LOTS = be.AFT("a + b + (1 | lot)", family="lognormal")
NEW = stats.lognorm(0.2, scale=9000)
# For each: the usual size, what that counts, the case, and any peer with its case.
CASES = {
    "`Weibull`, distinct intervals": (2000, "lives", of(be.Weibull(), inspected)),
    "`Weibull` by group": (2000, "lives", of(be.Weibull(group="lot"), in_lots)),
    "`Lognormal`": (2000, "lives", of(be.Lognormal(), plain)),
    "`WeibullMixture`": (2000, "lives", of(be.WeibullMixture(), plain), "SurPyval's MLE", given(two_parts, plain)),
    "`FlexibleHazard`": (2000, "lives", of(be.FlexibleHazard(), plain), "lifelines' MLE", given(spline, plain)),
    "`CompetingModes`": (2000, "lives", of(be.CompetingModes(), by_mode)),
    "`ModelAverage`": (2000, "lives", of(be.ModelAverage(), plain)),
    "`CustomLifetime`": (2000, "lives", custom),
    "`RepairTime`": (200, "repairs", of(be.RepairTime(), simulate.repairs)),
    "`AFT`, random effects": (1000, "lives", of(LOTS, in_lots), "Bambi", bambi),
    "`AFT`, five terms": (10_000, "lives", of(be.AFT(" + ".join(TERMS)), lambda n: with_terms(n, 0))),
    "`PHPO`": (1000, "lives", of(be.PHPO(TERMS), lambda n: with_terms(n, 0))),
    "`NHPP`, frailty": (30, "units", of(be.NHPP(frailty=True), log)),
    "`from_pymc`": (
        500,
        "lives",
        given(lambda x: be.from_pymc(x, **QUIET), own_model),
        "nutpie",
        given(by_nutpie, own_model),
    ),
    "`LinearTrend`": (3, "engines", of(be.LinearTrend(), margins), "statsmodels' MLE", given(point_fits, margins)),
    "`EngineMargin`": (
        4,
        "engines",
        of(be.EngineMargin(), lambda n: simulate.recorded_margins([1500] * n, washes=400)),
    ),
    "`WearCurve`": (12, "units", of(be.WearCurve(1.6), simulate.wear)),
    "`FleetCurve`": (15, "units", of(be.FleetCurve(1.6), lambda n: simulate.knees(n, 0))),
    "`SensorPaths`": (20, "engines", of(be.SensorPaths(), sensors)),
    "`fit_fleet`": (3, "aircraft", given(lambda x: be.fit_fleet(x, **QUIET), fleet)),
    "`kaplan_meier`, intervals": (
        10_000,
        "lives",
        given(be.kaplan_meier, inspected),
        "SurPyval",
        given(turnbull, inspected),
    ),
    "`cumulative_incidence`": (
        5000,
        "lives",
        given(be.cumulative_incidence, by_mode),
        "lifelines",
        given(incidence, by_mode),
    ),
    "`mean_cumulative_function`": (
        3000,
        "units",
        given(be.mean_cumulative_function, log),
        "SurPyval",
        given(mean_count, log),
    ),
    "`straight_line`": (20, "engines", given(be.straight_line, margins)),
    "`screen_covariates`": (1000, "lives", given(be.screen_covariates, simulate.removals)),
    "`diagnose`": (2000, "lives", given(lambda fit: be.diagnose(fit, **QUIET), weibull)),
    "`loo`": (2000, "lives", given(be.loo, weibull), "ArviZ", given(arviz_loo, weibull)),
    "`compare`": (2000, "lives", given(be.compare, lambda n: [weibull(n), fitted(be.Lognormal(), plain(n))])),
    "`backtest`": (2000, "lives", given(lambda x: be.backtest(be.Weibull(), x, **QUIET), plain)),
    "`calibrate`": (
        200,
        "lives",
        given(
            lambda x: be.calibrate(be.Weibull(priors={"shape": (1, 4), "scale": (600, 1500)}), x, 20, **QUIET), plain
        ),
    ),
    "`score`": (50, "engines", given(lambda life: be.score(life, dict.fromkeys(life.units, 4000)), remaining)),
    "`score_history`": (4, "engines", history),
    "`backtest_policy`": (
        12,
        "units",
        given(
            lambda x: be.backtest_policy(be.FleetCurve(1.6), x, 400, 1, 10, 2, draws=250, tune=250, **QUIET),
            lambda n: simulate.knees(n, 0),
        ),
    ),
    "`backtest_plan`": (
        2,
        "aircraft",
        given(
            lambda x: be.backtest_plan(x, COSTS, "2023-01-01", accept_misfit=True, draws=250, tune=250, **QUIET),
            airline,
        ),
    ),
    "`replay`": (
        400,
        "readings",
        given(
            lambda x: be.replay(be.LinearTrend(), x, "E01", max_risk=0.01, times=[len(x) // 2, len(x)], **QUIET),
            lambda n: simulate.margins([n], 0.05 * n),
        ),
    ),
    "`replacement_interval`": (2000, "lives", given(lambda fit: be.replacement_interval(fit.life(), 1, 10), weibull)),
    "`shop_visit`": (
        600,
        "readings",
        given(
            lambda fit: be.shop_visit(fit.life(), 0.01),
            lambda n: fitted(be.LinearTrend(), simulate.margins([n], 0.05 * n)),
        ),
    ),
    "`fleet_schedule`": (
        20,
        "engines",
        given(lambda life: be.fleet_schedule(life, stats.norm(300, 50), len(life.units) // 4, 0.01), remaining),
    ),
    "`critical_zone`": (50, "engines", given(lambda life: be.critical_zone(life, 1000).alarm, remaining)),
    "`condition_based_replacement`": (
        20,
        "engines",
        given(lambda life: be.condition_based_replacement(life, 200, 1, 10, NEW).replace, remaining),
    ),
    "`failure_forecast`": (
        200,
        "units",
        given(
            lambda x: be.failure_forecast(x[0], x[1], 20, 12), lambda n: (weibull(200).life(), np.linspace(0, 900, n))
        ),
    ),
    "`module_policy`": (6, "parts", given(lambda parts: be.module_policy(parts, 60_000, 5.5), stack)),
    "`lifecycle_plan`": (
        3,
        "aircraft",
        given(lambda x: be.lifecycle_plan(x, COSTS, until="2036-01-01").budget, forecast),
    ),
    "`workscope`": (10, "engines", workscope),
    "`value_of_information`": (100, "units", given(lambda x: be.value_of_information(*x, **QUIET), tested)),
    "`control_limits`": (100, "readings", chart),
    "`save` and `load`": (2000, "lives", given(lambda fit: (be.save(fit, "fit.nc"), be.load("fit.nc")), weibull)),
    "`report` of a fit": (2000, "lives", given(lambda fit: be.report(fit, path="report.html"), weibull)),
    "`bayes-engine run`": (2000, "lives", study),
    "`bayes-engine review`": (2000, "lives", saved),
    "`bayes-engine check`": (10, "aircraft", checked),
    "`bayes-engine plan`": (2, "aircraft", planned),
}


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def measure(name):
    """Each size has new input, so that nothing is remembered. The first run compiles, and is not counted."""
    size, _, case, *peer = CASES[name]
    found = []
    for n in (size, size, 10 * size):
        taken = seconds(case(n))
        peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
        found.append((taken, peak))
    (usual, before), (large, after) = found[1:]
    return usual, large / usual, after / before, usual / min(seconds(peer[1](size)) for _ in range(2)) if peer else None


def run():
    for name, (size, noun, _, *peer) in CASES.items():
        code = f"import sys; sys.path.insert(0, {str(ROOT / 'benchmarks')!r}); import growth; growth.main({name!r})"
        _, _, (usual, longer, larger, ratio) = alone(code)
        missed = ": **missed**" * (max(longer, larger) > MOST)
        against = f"{ratio:.2g} × {peer[0]}" if peer else ""
        yield name, f"{size:,} {noun}", f"{usual:.2g} s", f"{longer:.1f} ×{missed}", f"{larger:.1f} ×", against


def main(name):
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        print(json.dumps(measure(name)))
