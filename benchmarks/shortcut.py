"""PH-PO on (start, stop] rows against Cao, Wu and Miao's at-removal shortcut, on simulated fleets."""

import numpy as np
import pandas as pd

import bayes_engine as be
from bayes_engine.data.simulate import PARAMETERS, TRUE_PHPO

HEADS = (
    "fleet",
    "rows",
    "β",
    "γ dEGT",
    "γ EGTM",
    "B10 life if an engine stayed new (h)",
    "B10 life if it were worn from the start (h)",
)
PAGE = "models/control_limits/README.md"
ROWS = pd.DataFrame([[6, 72, 1, 0.2, 0.25], [46, 27, 4.6, 0.9, 0.4]], columns=PARAMETERS)
KEEP_ALL = {"FOD": "suspension", "lease period end": "suspension"}


def run():
    alpha, beta, c, gamma = TRUE_PHPO.values()
    lives = (np.expm1(-c * np.log(0.9)) / c * np.exp(-alpha - ROWS @ pd.Series(gamma))) ** (1 / beta)
    yield (
        "",
        "true values",
        f"{beta:.1f}",
        *(f"{gamma[name]:.3f}" for name in PARAMETERS[:2]),
        *(f"{life:,.0f}" for life in lives),
    )
    for count in (70, 1000):
        records = be.read_lives(be.simulate.removals(count), reasons=KEEP_ALL)
        for label, part in (("(start, stop]", records), ("at removal", records.at_removal())):
            fit = be.PHPO(PARAMETERS).fit(part, progress=False)
            draws = [fit.estimates["beta"], *fit.estimates["gamma"].T[:2], *fit.life(ROWS).ppf(0.1).values.T]
            bands = [np.quantile(values, [0.5, 0.05, 0.95]) for values in draws]
            shown = [[f"{float(f'{v:.2g}'):,.10g}" for v in band] for band in bands]
            yield f"{count:,} engines", label, *("{} ({} to {})".format(*band) for band in shown)
