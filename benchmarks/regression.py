"""Regression, repairable systems and the estimates without a model, on public sets and against lifelines."""

import json

import lifelines
import numpy as np
import pandas as pd
from common import data, medians, row

import bayes_engine as be


def one_row_each(path):
    table = pd.read_csv(path)
    table = table.loc[table.index.repeat(table["count"])].reset_index(drop=True)
    return table.assign(failed=table["upper"].notna())


def speed():
    path = data() / "regression/laminate.csv"
    table = one_row_each(path)[["lower", "failed", "log_stress"]]
    lives = be.read_lives(path)
    ours, peer = medians(
        lambda: be.AFT("log_stress").fit(lives, progress=False),
        lambda: lifelines.WeibullAFTFitter().fit(table, "lower", "failed"),
    )
    result = f"{ours / peer:.1f} × ({ours:.2f} s, {peer:.2f} s)"
    yield row(
        "A Weibull `AFT` on `laminate`, 4 × 1,000 draws, against lifelines' point fit",
        result,
        "at most 2 ×",
        ours <= 2 * peer,
    )


def against_lifelines():
    gaps = []
    for name in ("generator_fan", "shock_absorber", "power_transformer"):
        table = one_row_each(path := data() / f"life/{name}.csv")
        peer = lifelines.KaplanMeierFitter(alpha=0.1).fit(table["lower"], table["failed"], entry=table.get("entry"))
        theirs = peer.survival_function_.join(peer.confidence_interval_)
        gaps.append(np.abs(be.kaplan_meier(path).band(theirs.index).to_numpy() - theirs.to_numpy()).max())
    table = be.simulate.competing_lives(300, {"a": (0.8, 3e7), "b": (3, 1e7)}, 2e7)
    ages, codes = table.iloc[:, 0], np.where(table["status"] == "F", 1 + (table["mode"] == "b"), 0)
    peer = lifelines.AalenJohansenFitter(alpha=0.1).fit(ages, codes, event_of_interest=1)
    theirs = np.column_stack([peer.cumulative_density_, np.sort(peer.confidence_interval_)])
    gap = np.abs(be.cumulative_incidence(table).band(peer.cumulative_density_.index).loc["a"].to_numpy() - theirs)
    # lifelines divides by zero, and has no limits, before the mode's first failure and once all at risk have failed.
    has_limits = (theirs[:, 0] > 0) & (peer.event_table["observed"] < peer.event_table["at_risk"]).to_numpy()
    gaps += [gap[:, 0].max(), gap[has_limits].max()]
    what = (
        "Kaplan-Meier on three public sets and a simulated cumulative incidence: the largest gap from lifelines' "
        "estimates, and from its limits where it has them"
    )
    yield row(what, f"{np.max(gaps):.0e}", "at most 1e-06", np.max(gaps) <= 1e-6)


def left_out_spools():
    lives = be.read_lives(data() / "regression/kevlar.csv")
    spools = lives.column("spool").to_numpy()
    for formula in ("log(stress) + (1 | spool)", "log(stress)"):
        inside = []
        for spool in np.unique(spools):
            fit, held = be.AFT(formula).fit(lives.take(spools != spool), progress=False), lives.take(spools == spool)
            life = fit.life(held.others.reset_index(drop=True))
            for (_, one), age, failed, count in zip(life.items(), held.lower, held.failed, held.count):
                rank = float(one.predictive.cdf(age))  # a censored life counts by its chance of lying inside
                inside += [0.05 <= rank <= 0.95 if failed else max(0.95 - max(rank, 0.05), 0) / (1 - rank)] * count
        target = ("at least 80%", np.mean(inside) >= 0.8) if "|" in formula else ()
        shown = formula.replace("|", r"\|")
        yield row(
            f"`kevlar`, each spool left out: lives inside the 90% interval of `{shown}`",
            f"{np.mean(inside):.0%}",
            *target,
        )


def run():
    yield from speed()
    yield from against_lifelines()
    sets = json.loads((data() / "regression/reference.json").read_text())
    logs = [data() / f"recurrent/{name}.csv" for name in json.loads((data() / "recurrent/reference.json").read_text())]
    processes = [be.NHPP(intensity, frailty) for intensity in ("power_law", "flexible") for frailty in (False, True)]
    pairs = [(model, path) for model in processes for path in logs]
    for family in ("weibull", "lognormal", "loglogistic"):
        pairs += [
            (be.AFT(" + ".join(own["terms"]), family), data() / f"regression/{name}.csv") for name, own in sets.items()
        ]
    clean = sum(model.fit(path, progress=False).ok for model, path in pairs)
    yield row(
        "Fits of the 18 public sets, in every family and form, with clean sampler diagnostics",
        f"{clean} of {len(pairs)}",
        "all",
        clean == len(pairs),
    )
    yield from left_out_spools()
    for model in processes:
        found = pd.concat(be.backtest(model, path, progress=False).forecasts for path in logs)
        target = ("at least 15", found["inside"].sum() >= 15) if model == be.NHPP("flexible", frailty=False) else ()
        result = (
            f"{found['inside'].sum()} of {len(found)}; the upper end is typically {found['width'].median():.1f} times "
            "the lower"
        )
        yield row(f"{model.label}: backtest forecasts inside 90%, on nine logs", result, *target)
