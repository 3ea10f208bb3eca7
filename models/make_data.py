"""Write the simulated tables of the worked studies. Run it from anywhere: `python models/make_data.py`."""

from pathlib import Path

import numpy as np
import pandas as pd

from bayes_engine.data import simulate

HERE = Path(__file__).parent


def write(frame: pd.DataFrame, name: str, digits: int = 2) -> None:
    frame.round(digits).to_csv(HERE / name, index=False, float_format="%.10g", lineterminator="\n")


def main() -> None:
    # Cai, Li and Chen's variances, slopes and lengths of record; the levels at the start follow from their eq. 22.
    sigmas = np.sqrt([[15.19, 20.88], [0.0119, 0.0002], [1.019e-15, 2.22e-9]])
    history = simulate.margins(
        [2600, 3200], [16.37 + 1200 * 0.0217, 31.46 + 1000 * 0.0173], [-0.0217, -0.0173], *sigmas, truth=True
    )
    history = history[history.groupby("engine")["level"].cummin().groupby(history["engine"]).shift(fill_value=1) > 0]
    history = history.drop(columns=["level", "slope"])
    write(history, "shop_visit/history.csv", 1)
    write(history[history["cycles"] <= history["engine"].map({"E01": 1200, "E02": 1000})], "shop_visit/margins.csv", 1)
    write(simulate.repairs(40, 2), "shop_visit/repairs.csv")

    recorded = simulate.recorded_margins([4400, 3900, 2300, 1700, 1100, 250], True, 400, True, visits=2600)
    recorded = recorded[recorded["cycles"] % 5 == 0]
    air = np.random.default_rng(3).normal(15, 8, len(recorded))
    recorded = recorded.assign(**{"EGTM (°C)": recorded["EGTM (°C)"] - 0.8 * (air - 15), "OAT (°C)": air})
    write(recorded.drop(columns="wash"), "engine_margin/margins.csv", 1)
    write(recorded.query("wash == 1")[["engine", "cycles"]], "engine_margin/washes.csv")

    pumps = simulate.competing_lives(240, {"seal leak": (0.5, 60_000), "bearing wear": (6, 6000)}, oldest=12_000)
    write(pumps.assign(cycles=np.ceil(pumps["cycles"])), "mixed_failures/pumps.csv")

    write(simulate.removals(70), "control_limits/removals.csv")

    for name, scale, seed in (("hpc", 30_000, 2), ("hpt", 17_000, 3)):
        write(simulate.lives(40, 3.0, scale, 20_000, seed), f"module_policy/{name}_removals.csv", 0)

    write(simulate.sensors(60, 20, modes=2, regimes=3, every=2)[0], "critical_zone/sensors.csv", 3)
    write(simulate.knees(30, 8), "critical_zone/cracks.csv", 3)

    rng = np.random.default_rng(7)
    ages = rng.integers(500, 1300, 8)
    level = 0.022 * (ages + np.linspace(700, 2300, 8))
    margins = simulate.margins(ages, level, -0.022, 3.0, 0.05, seed=7)
    write(margins[margins["cycles"] % 2 == 0], "fleet/margins.csv", 1)
    write(simulate.repairs(40, 1, seed=7), "fleet/repairs.csv")
    write(simulate.lives(120, 3.0, 17_000, 18_000, seed=7), "fleet/hpt_removals.csv", 0)
    removals = simulate.removals(60, seed=7, every=1000)
    write(removals, "fleet/removals.csv")
    paths = removals[removals["SN"].isin(removals["SN"].unique()[:3]) & (removals["removal reason"] == "on wing")]
    paths = paths.assign(SN="E0" + (pd.factorize(paths["SN"])[0] + 1).astype(str).astype(object))
    write(
        paths.drop(columns=["stop (h)", "removal reason"])
        .rename(columns={"start (h)": "TSO (h)"})
        .query("`TSO (h)` > 0"),
        "fleet/condition.csv",
    )
    write(simulate.wear(8, 14, seed=7), "fleet/cracks.csv", 3)
    write(simulate.sensors(30, 8, life=2000, every=25, seed=7)[0], "fleet/sensors.csv", 3)


if __name__ == "__main__":
    main()
