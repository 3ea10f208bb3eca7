"""Warm fits against the quickest peer. Each ratio is the median over three sets of simulated records."""

from functools import partial

import numpy as np
import pandas as pd
from common import data, medians, row

import bayes_engine as be

TERMS = list("abefg")


def lives(count, seed):
    """Weibull lives of another shape for each seed, about half of them suspended."""
    rng, shape = np.random.default_rng(seed), (2.0, 1.2, 3.5)[seed % 3]
    life, end = 1000 * rng.weibull(shape, count), rng.uniform(0, 2000, count)
    return pd.DataFrame({"time": np.minimum(life, end), "event": life < end})


def with_terms(count, seed):
    rng = np.random.default_rng([seed, 1])
    terms, table = rng.normal(size=(count, len(TERMS))), lives(count, seed)
    return table.assign(time=table["time"] * np.exp(terms @ [0.5, -0.3, 0.2, 0, 0.1]), **dict(zip(TERMS, terms.T)))


def fitting(model, records):
    return lambda: model.fit(records, progress=False)


def on_a_grid(name, count, seed):
    import surpyval

    table = lives(count, seed)
    peer = getattr(surpyval, {"Lognormal": "LogNormal"}.get(name, name))
    spread = {"beta" if name == "Weibull" else "sigma": surpyval.prior.around(1.5, between=(0.4, 5))}
    arguments = table["time"].to_numpy(), 1 - table["event"].to_numpy()
    return fitting(getattr(be, name)(), table), lambda: peer.fit_bayes(*arguments, priors=spread)


def regression(seed):
    import surpyval

    table = with_terms(10_000, seed)
    arguments = table["time"].to_numpy(), table[TERMS].to_numpy(), 1 - table["event"].to_numpy()
    return fitting(be.AFT(" + ".join(TERMS)), table), lambda: surpyval.WeibullAFT.fit_bayes(*arguments)


def repairs(_):
    import surpyval
    from surpyval.recurrent import CrowAMSAA

    table = pd.read_csv(data() / "recurrent/earth_movers.csv")
    table = table.loc[table.index.repeat(table["count"])].drop(columns="count")
    arguments = table["time"].to_numpy(), table["unit"].to_numpy(), 1 - table["event"].to_numpy()
    priors = {"beta": surpyval.prior.around(1.5, between=(0.4, 5))}
    return (
        lambda: fitting(be.NHPP(frailty=False), be.read_recurrences(table, end="last failure"))(),
        lambda: CrowAMSAA.fit_bayes(*arguments, priors=priors),
    )


def product_limit(seed):
    from lifelines import KaplanMeierFitter

    table = lives(100_000, seed)
    return lambda: be.kaplan_meier(table), lambda: KaplanMeierFitter().fit(table["time"], table["event"])


def point_fits(table):
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    for _, own in table.groupby("engine"):
        UnobservedComponents(own["EGTM (°C)"].to_numpy(), "local linear trend").fit(disp=False)


def trend(seed):
    table = be.simulate.margins([1200], level=45, seed=seed)
    return fitting(be.LinearTrend(), table), partial(point_fits, table)


def margins(seed):
    table = be.simulate.recorded_margins([1500] * 12, smoothed=True, washes=400, break_in=True, seed=seed)
    return lambda: fitting(be.EngineMargin(), table)().life().to_frame(), partial(point_fits, table)


def mixture(seed):
    table = lives(2000, seed)
    return fitting(be.WeibullMixture(), table), fitting(be.Weibull(), table)


def longer(model, seed):
    return fitting(model, lives(60_000, seed)), fitting(model, lives(1500, seed))


CASES = {
    "`Weibull`, 50 lives, against SurPyval's posterior": (partial(on_a_grid, "Weibull", 50), 0.5),
    "The same, 2,000 lives": (partial(on_a_grid, "Weibull", 2000), 0.2),
    "The same, 100,000 lives": (partial(on_a_grid, "Weibull", 100_000), 0.03),
    "`Lognormal`, 100,000 lives, against SurPyval's": (partial(on_a_grid, "Lognormal", 100_000), 0.03),
    "`AFT`, 10,000 lives and five terms, against SurPyval's Laplace approximation": (regression, 1),
    "`NHPP` on `earth_movers` with no frailty, against SurPyval's posterior": (repairs, 0.5),
    "`kaplan_meier`, 100,000 lives, against lifelines": (product_limit, 1),
    "`LinearTrend`, 1,200 readings, against statsmodels' point fit": (trend, 1),
    "`EngineMargin`, 12 engines of 1,500 flights with their lives, against the same": (margins, 1),
    "`WeibullMixture`, 2,000 lives, against `Weibull`": (mixture, 15),
    **{
        f"`{model.label}`, 60,000 lives against 1,500": (partial(longer, model), 3)
        for model in (be.Weibull(), be.Lognormal(), be.FlexibleHazard(), be.WeibullMixture(), be.ModelAverage())
    },
}


def measured(case, most):
    """The long cases are run only once each, since a second of warming up is nothing to them."""
    times = np.array([medians(*case(seed), repeats=1 if most < 0.1 else 3, warm=most > 0.1) for seed in range(3)])
    ratios = times[:, 0] / times[:, 1]
    ours, peer = times[np.argsort(ratios)[1]]
    result = f"{ours / peer:.2g} × ({ours:.2g} s, {peer:.2g} s); from {ratios.min():.2g} to {ratios.max():.2g}"
    return result, f"at most {most} ×", ours <= most * peer


def run():
    fitting(be.Lognormal(), lives(1000, 0))()
    for what, (case, most) in CASES.items():
        yield row(what, *measured(case, most))
