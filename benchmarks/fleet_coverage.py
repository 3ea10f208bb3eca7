"""Simulated airlines, each fitted from its own exports: how often a 90% interval holds the engine's true next
removal."""

import numpy as np
import pandas as pd
from common import row

import bayes_engine as be

AIRLINES = 40
FUTURES = 400


def covered(seed: int) -> pd.DataFrame:
    """For each engine on wing, the share of its true futures inside each interval. An interval includes its ends."""
    airline = be.simulate.exports(4 + seed % 5, 9 + seed % 4, seed, read_every=10)
    forecast = be.fit_fleet(be.read_fleet(**airline.tables, today=airline.today), progress=False)
    futures = airline.futures(FUTURES, seed).set_index("engine")
    verdicts = {"seed": seed, "clean": all(fit.ok for fit in forecast.fits.values()), "ok": forecast.ok}
    verdicts["refused"] = any(note.rejects for note in forecast.warnings)
    rows = []
    for name in forecast.on_wing:
        own = futures.loc[name]
        shares = {}
        for what, life, truth in (
            ("removal", forecast.life, own.min(axis=1)),
            ("margin", forecast.margin, own["margin"]),
        ):
            low, high = life[name].predictive.ppf([0.05, 0.95]).to_numpy()
            shares[what] = truth.between(low, high + 10).mean()  # the counts of cycles are good to 10
        rows.append(shares | verdicts)
    return pd.DataFrame(rows)


def run():
    found = pd.concat(map(covered, range(101, 101 + AIRLINES)))
    by_airline = found.groupby("seed").mean()
    for what, label in (("removal", "the next removal"), ("margin", "the end of the margin alone")):
        share, error = found[what].mean(), by_airline[what].std() / np.sqrt(AIRLINES)
        yield row(
            f"90% intervals for {label}, {len(found)} engines of {AIRLINES} airlines",
            f"{share:.1%} ± {error:.1%} hold; {by_airline[what].min():.0%} in the worst airline",
            "85% to 97%",
            0.85 <= share <= 0.97,
        )
    yield row(
        "Airlines whose three fits pass the sampler's diagnostics; and the whole review",
        "{:.0f}; {:.0f}".format(*by_airline[["clean", "ok"]].sum()),
    )
    refused = by_airline["refused"].sum()
    yield row("Airlines whose plan is refused for a rejected fit", f"{refused:.0f}", "none", refused == 0)
