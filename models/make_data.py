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
    cracks = simulate.knees(30, 8)  # of other units than the sensors
    write(cracks.assign(engine=cracks["engine"].str.replace("E", "C")), "critical_zone/cracks.csv", 3)

    airline = simulate.airline()
    for name in ("margins", "washes", "removals", "repairs", "parts"):
        write(getattr(airline, name), f"fleet/{name}.csv", 1 if name == "margins" else 2)

    write(simulate.regression(), "regression/lives.csv", 1)
    write(simulate.recurrences(30, 2, 1000, 3000, 0.5), "repairable/repairs.csv", 1)
    simulate.exports(read_every=28, trend="wide", types=2, seasons=0.2).write(HERE / "airline/exports")


if __name__ == "__main__":
    main()
