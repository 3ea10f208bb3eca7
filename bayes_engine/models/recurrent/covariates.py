"""Covariates that multiply a unit's rate of failure, from a formula."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayes_engine.common.errors import DataError
from bayes_engine.data.lives import Lives
from bayes_engine.data.table import Table
from bayes_engine.inference.estimates import Estimates, Learned
from bayes_engine.inference.priors import Prior
from bayes_engine.life import provenance
from bayes_engine.models.lifetime import regression
from bayes_engine.models.lifetime.formulas import design
from bayes_engine.models.lifetime.formulas.formula import Formula, parse
from bayes_engine.numerics.arrays import Array

PRIOR_SD = 2.0  # of the change in the log rate for one standard deviation of a term
AT_MEANS = f"{provenance.AT_MEANS} A forecast gives each unit its own covariates."


def parsed(text: object) -> Formula:
    """The formula, which may have no random effect."""
    if not isinstance(text, str | None):
        raise DataError('A formula is text, such as "log(load) + site".')
    (formula := Formula() if text is None else parse(text)).require_sound()
    if formula.random:
        raise DataError("An NHPP's formula takes no random effect. Each unit has its frailty; make a group a category.")
    if text is not None and not formula.fixed:
        raise DataError(f"The formula {text!r} has no term. Leave it out.")
    return formula


def columns_of(log: Lives, formula: Formula) -> pd.DataFrame:
    """Those that the formula names."""
    for name in formula.columns():
        if not log.has_column(name):
            raise DataError(
                f"{log.source.name} has no column {name!r} with one value for each unit, and NHPP takes no covariate "
                f"that changes within a unit. It has {', '.join(map(str, log.others)) or 'none'}."
            )
    return log.others[list(dict.fromkeys(log.column(name).name for name in formula.columns()))]


def each_unit(log: Lives) -> Lives:
    """The first row of each unit."""
    return log.take(np.unique(log.unit_of_row, return_index=True)[1])


def learn(log: Lives, formula: Formula) -> Learned:
    """The terms, with their means and sds over the units."""
    return design.learn(each_unit(log), formula, Formula())


def matrix(table: Table, formula: Formula, learned: Learned) -> Array:
    """The centred terms of these rows."""
    return design.design_of(table, formula, Formula(), learned).location


def log_ratios(estimates: Estimates[Lives], formula: Formula, rows: regression.Rows) -> Array:
    """As (draw, row): the logarithm of each row's rate over that at the terms' means."""
    return estimates["coefficient"] @ matrix(regression.as_table(rows), formula, estimates.learned["design"]).T


def default_prior(learned: Learned) -> Prior:
    """Of the coefficients."""
    return Prior("Normal", mu=0.0, sigma=PRIOR_SD / learned["prior_sd"])


def root(x: Array, log: Lives, prior: Prior) -> Array:
    """A rough triangular root of the coefficients' covariance, from the terms of the rows that failed."""
    failed = x[log.failed] - (x[log.failed].mean(axis=0) if log.failures else 0)
    sds = np.broadcast_to(prior.ppf(0.84) - prior.ppf(0.16), x.shape[1]) / 2
    return np.linalg.cholesky(np.linalg.inv(failed.T @ failed + np.diag(x.var(axis=0) + sds**-2.0)))
