"""The true risk at the visit that `EngineMargin` plans, and the life that is flown, for each trait."""

import numpy as np

import bayes_engine as be

HEADS = ("engines", "true risk at 5%", "true risk at 1%", "flown at 1%", "flown by `LinearTrend`", "target")
TRAITS = {
    "plain": {},
    "smoothed": {"smoothed": True},
    "washed": {"washes": 400},
    "break-in": {"break_in": True},
    "all together": {"smoothed": True, "washes": 400, "break_in": True},
}
FASTER = {"acceleration": 0.5 * 0.0095 / 1500}
ROUGH = TRAITS["all together"] | {"wander": 0.06}
RISKS = (0.05, 0.01)
TRUTH = ["margin", "wear", "fouling"]
QUICK = {"draws": 250, "tune": 250, "chains": 2, "target_accept": 0.85, "progress": False}


def true_lives(last, traits, rng, paths=2000):
    """Remaining lives from an engine's true state, by simulating it ten cycles at a time."""
    now, interval = last["cycles"], traits.get("washes", np.inf)
    age = now + np.arange(10, 9000, 10)
    fouled = (age - 1) % interval + 1 - now % interval
    settled = 15 * traits.get("break_in", 0) * (np.exp(-age / 200) - np.exp(-now / 200))
    mean = last["margin"] - last["wear"] * (age - now) - last["fouling"] * fouled + settled
    mean -= traits.get("acceleration", 0) * (age**2 - now**2) / 2
    margin = mean + np.cumsum(rng.normal(0, traits.get("wander", 0.015) * np.sqrt(10), (paths, len(age))), axis=1)
    return age[np.argmax(margin <= 0, axis=1)] - now - 5


def scored(life, last, traits, rng):
    """The true risk at each visit, and the share of the true median life that the visit at 1% flies."""
    visits, truth = np.ravel(life.predictive.ppf(RISKS)), true_lives(last, traits, rng)
    return *(truth[:, None] <= visits).mean(axis=0), visits[1] / np.median(truth)


def alone(model, traits, seeds):
    """Each engine is fitted by itself."""
    rng = np.random.default_rng(1)
    for seed in seeds:
        table = be.simulate.recorded_margins([1500], seed=seed, truth=True, **traits)
        yield scored(model.fit(table.drop(columns=TRUTH), **QUICK).life(), table.iloc[-1], traits, rng)


def in_fleets(traits, seeds):
    """Fleets of ten engines of 1,500 readings, and ten of 50. Yields each engine's readings and its scores."""
    rng = np.random.default_rng(1)
    for seed in seeds:
        table = be.simulate.recorded_margins([1500] * 10 + [50] * 10, seed=seed, truth=True, **traits)
        life = be.EngineMargin().fit(table.drop(columns=TRUTH), **QUICK).life()
        for unit, last in table.groupby("engine").last().iterrows():
            yield last["cycles"], *scored(life[unit], last, traits, rng)


def cells(scores, least=0.0, most=(0.075, 0.015), peer=""):
    """The target is at `most` these true risks, with at `least` this share flown. With 0 flown there is no target."""
    risk, error = scores[:, :2].mean(axis=0), scores[:, :2].std(axis=0) / np.sqrt(len(scores))
    flown = np.median(scores[:, 2])
    met = (risk <= most).all() and flown >= least
    risks = (f"{100 * mean:.2f}% ± {100 * sd:.2f}" for mean, sd in zip(risk, error))
    return *risks, f"{flown:.2f}", peer, ("met" if met else "**missed**") if least else ""


def run():
    for place, (name, traits) in enumerate(TRAITS.items(), 1):
        seeds = 1000 * place + np.arange(200)
        ours = np.array(list(alone(be.EngineMargin(), traits, seeds)))
        peer = np.median([flown for *_, flown in alone(be.LinearTrend(), traits, seeds[:40])])
        yield name, *cells(ours, 0.5 if traits else 0.6, peer=f"{peer:.2f}")
    rough, faster = (np.array(list(alone(be.EngineMargin(), traits, range(8000, 8200)))) for traits in (ROUGH, FASTER))
    yield "all together, with 4 times the process noise", *cells(rough)
    yield "plain, but wearing 50% faster by the end", *cells(faster, 0.5, most=(1, 0.05))
    scores = np.array(list(in_fleets(TRAITS["all together"], range(9000, 9020))))
    yield "all together, in a fleet", *cells(scores[scores[:, 0] == 1500, 1:], 0.5)
    yield "the same, after only 50 cycles", *cells(scores[scores[:, 0] == 50, 1:])
    scores = np.array(list(in_fleets(FASTER, range(9000, 9020))))
    yield "wearing 50% faster, in a fleet", *cells(scores[scores[:, 0] == 1500, 1:])
