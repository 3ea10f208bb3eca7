"""Reading long tables, a workbook and a large airline's exports, against pandas on the same files."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import alone, row

WRITE = """
import json, bayes_engine as be
airline = be.simulate.exports({aircraft}, 12, read_every=1.5)
airline.tables["margins"] = airline.tables["margins"].tail({rows})
airline.write({folder!r})
print(json.dumps([len(airline.tables["margins"]), len(airline.engines)]))
"""
READ = """
import json, sys, pandas as pd, bayes_engine as be
sys.path.insert(0, {here!r})
from common import medians
print(json.dumps(medians(lambda: {peer}, lambda: {own}, repeats=5)))
"""


def times(peer, own):
    return alone(READ.format(peer=peer, own=own, here=str(Path(__file__).parent)))[2]


def readings(engines, rows):
    rng, each = np.random.default_rng(1), rows // engines
    flights = np.tile(np.arange(each), engines)
    stamps = pd.Timestamp("2016-01-01") + pd.to_timedelta(1100 * flights + rng.integers(0, 600, rows), "min")
    names = np.repeat([f"E{place:04}" for place in range(engines)], each)
    return pd.DataFrame({"ESN": names, "Date": stamps, "CSN": 4 * flights, "EGTM": rng.normal(40, 6, rows).round(1)})


def single_tables(folder):
    table, path = readings(400, 1_500_000), str(Path(folder) / "readings.csv")
    for what, form, target in (("ISO dates", None, 4), ("dates such as 1/31/2016 02:05 PM", "%m/%d/%Y %I:%M %p", None)):
        table.to_csv(path, index=False, date_format=form)
        peer, own = times(f"pd.read_csv({path!r})", f"be.read_readings({path!r})")
        verdict = (f"{target} ×", own <= target * peer) if target else ()
        yield row(
            f"`read_readings`, 1,500,000 rows with {what}", f"{own:.2f} s, {own / peer:.1f} × `read_csv`", *verdict
        )
    readings(40, 100_000).to_excel(path := str(Path(folder) / "readings.xlsx"), index=False)
    peer, own = times(f"pd.read_excel({path!r}, engine='calamine')", f"be.read_readings({path!r})")
    yield row("The same, a workbook of 100,000 rows", f"{own:.2f} s, {own / peer:.1f} × `read_excel` with calamine")


def run():
    with tempfile.TemporaryDirectory() as folder:
        yield from single_tables(folder)
    found = {}
    for rows in (200_000, 2_000_000):
        with tempfile.TemporaryDirectory() as folder:
            count, engines = alone(WRITE.format(aircraft=round(rows / 12_000), rows=rows, folder=folder))[2]
            assert count == rows
            call = f"be.read_fleet({folder!r}, today='2026-01-01')"
            memory = alone(f"import bayes_engine as be; {call}")[1]
            found[rows] = *times(f"pd.read_csv({folder!r} + '/trend.csv')", call), memory, engines
    peer, own, memory, engines = found[2_000_000]
    yield row(
        f"`read_fleet`, six tables of {engines} engines, with 2,000,000 rows of trend data",
        f"{own:.2f} s, {own / peer:.1f} × `read_csv` of pandas {pd.__version__}; {memory:.2f} GB",
        "5 ×, 0.6 GB",
        own <= 5 * peer and memory <= 0.6,
    )
    growth = own / found[200_000][1]
    yield row(
        "The same, against a tenth of the aircraft and rows", f"{growth:.1f} × the time", "about 10 ×", growth <= 12
    )
