"""Whether the posterior, and the decision made from it, move with the prior or with Monte Carlo error.

The prior is raised to a power and the draws reweighted, so nothing is refitted (Kallioinen, Paananen, Bürkner and
Vehtari, Statistics and Computing 34, 2024).
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from bayes_engine.checks.check import FAIL, PASS, SKIP, WARN, Check, graded
from bayes_engine.decisions.base import Decision
from bayes_engine.display import cell, figure, percent
from bayes_engine.inference.fit import Fit
from bayes_engine.life import Life
from bayes_engine.numerics import weighted
from bayes_engine.numerics.weighted import Array

POWERS = (0.8, 1.25)
SENSITIVE, CONFLICT = 0.05, 0.3
MOST_UNITS = 12
PARTS = 4


def prior_check(fit: Fit) -> Check:
    """ArviZ's power-scaling sensitivity. Sensitivity to both the prior and the data means that they pull apart."""
    import arviz_stats

    model, estimates, rows = fit.model, fit.estimates, []
    logs = {"log_prior": model.log_prior(estimates), "log_likelihood": model.total_log_likelihood(estimates)}
    columns = np.argsort(-logs["log_prior"].std(axis=0))[
        :MOST_UNITS
    ]  # the units whose prior varies most over the draws
    for column in columns:
        values = {}
        for name in (name for name in estimates.priors if name in estimates.values):
            own = estimates[name].reshape(estimates.size, -1)
            own = own[:, [column]] if model.fits_units_alone else own
            values[name] = (
                ("chain", "draw", f"{name}_part"),
                (own if name in model.signed or (own <= 0).any() else np.log(own))[None],
            )
        groups = {group: xr.Dataset({"all": (("chain", "draw"), log[None, :, column])}) for group, log in logs.items()}
        tree = xr.DataTree.from_dict({"posterior": xr.Dataset(values), **groups})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            data = arviz_stats.psense(tree, group="likelihood")
            flat = np.ptp(logs["log_prior"][:, column]) < 1e-9  # no power changes a uniform prior, and ArviZ refuses it
            prior = 0 * data if flat else arviz_stats.psense(tree, group="prior")
        unit = f" of unit {fit.learned['units'][column]}" if model.fits_units_alone else ""
        rows += [(name + unit, a, b) for name in values for a, b in zip(np.ravel(prior[name]), np.ravel(data[name]))]
    conflict = max(rows, key=lambda row: min(row[1:]))
    failed = min(conflict[1:]) > CONFLICT
    name, prior, data = conflict if failed else max(rows, key=lambda row: row[1])
    evidence = (
        f"The sensitivity of {name} is {prior:.2f} to the prior and {data:.2f} to the data; below {SENSITIVE} is "
        "negligible."
    )
    if failed:
        return Check("prior sensitivity", FAIL, evidence, "The prior and the data pull apart: find out which is wrong.")
    remedy = "The data do not settle this parameter: make sure that its prior is one you can defend."
    return Check("prior sensitivity", WARN if prior > SENSITIVE else PASS, evidence, remedy)


def _shown(value: float) -> str:
    return cell(float(value))


def _reweighting(fit: Fit, logs: Array) -> Callable[[Life], Life]:
    """A change that gives lives from this fit the log-weights `logs`, (sample, 1) or (sample, fitted unit)."""

    def change(life: Life) -> Life:
        if life.source != fit.identity:
            return life
        columns = [fit.learned["units"].index(name) for name in life.members] if logs.shape[1] > 1 else [0]
        return life.reweighted(logs[life.draws][:, columns])

    return change


def decision_checks(fit: Fit, decision: Decision, label: str = "decision") -> Iterator[Check]:
    """Make the decision again with the prior weaker and stronger, and from each quarter of the draws."""
    label = label if label == "decision" else f"“{label}”"
    names = f"{label} and the prior", f"{label} and Monte Carlo error"
    remedies = "The decision leans on the prior: gather more records, or justify the prior.", "Take more draws."
    if not any(life.source == fit.identity for life in decision.lives()):
        yield from (
            Check(name, SKIP, "This decision was not made from this fit.", "Pass the fit behind it.") for name in names
        )
        return
    what, value = decision.headline()

    def again(logs: Array) -> float:
        return decision.redo(_reweighting(fit, logs)).headline()[1]

    def share(gap: Any) -> float:
        return 0.0 if gap == 0 else gap / decision.yardstick() if 0 < decision.yardstick() < math.inf else math.inf

    logs, size = fit.model.log_prior(fit.estimates), fit.estimates.size
    weak, strong = (again((power - 1) * logs) for power in POWERS)
    moved = share(max(0.0 if other == value else abs(other - value) for other in (weak, strong)))
    evidence = (
        f"With the prior at the powers {POWERS[0]} and {POWERS[1]}, {what} goes from {_shown(value)} to "
        f"{_shown(weak)} and {_shown(strong)}"
    )
    evidence += f", a move of {percent(moved)}." if math.isfinite(moved) else ", which is another decision."
    if weighted.effective_size(np.exp((POWERS[0] - 1) * (logs - logs.min(axis=0)))).min() < size / 10:
        evidence += " Few draws fit the weaker prior, so the true move may be larger."
    yield Check(names[0], graded(moved, 0.05, 0.25), evidence, remedies[0])
    parts = np.array([again(np.where(np.arange(size) * PARTS // size == j, 0, -np.inf)[:, None]) for j in range(PARTS)])
    error = (
        0.0
        if (parts == parts[0]).all()
        else float(parts.std(ddof=1) / np.sqrt(PARTS))
        if np.isfinite(parts).all()
        else math.inf
    )
    evidence = f"Over the four quarters of the draws, {what} runs from {_shown(parts.min())} to {_shown(parts.max())}"
    evidence += (
        f", an error of {figure(error, digits=1)} ({percent(share(error))})." if math.isfinite(share(error)) else "."
    )
    yield Check(names[1], graded(share(error), 0.03, 0.15), evidence, remedies[1])
