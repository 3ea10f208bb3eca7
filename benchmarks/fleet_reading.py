"""Reading and joining a large airline's exports, against `pandas.read_csv` on its trend table alone."""

import tempfile
from pathlib import Path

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
peer, own = lambda: pd.read_csv({folder!r} + "/trend.csv"), lambda: be.read_fleet({folder!r}, today="2026-01-01")
print(json.dumps(medians(peer, own, repeats=3)))
"""
ONCE = "import bayes_engine as be; be.read_fleet({folder!r}, today='2026-01-01')"


def run():
    found = {}
    for rows in (200_000, 2_000_000):
        with tempfile.TemporaryDirectory() as folder:
            count, engines = alone(WRITE.format(aircraft=round(rows / 12_000), rows=rows, folder=folder))[2]
            assert count == rows
            times = alone(READ.format(folder=folder, here=str(Path(__file__).parent)))[2]
            found[rows] = *times, alone(ONCE.format(folder=folder))[1], engines
    peer, own, memory, engines = found[2_000_000]
    yield row(
        f"All six tables of {engines} engines, with 2,000,000 rows of trend data",
        f"{own:.1f} s, {own / peer:.1f} × `read_csv`; {memory:.2f} GB",
        "15 ×, 1.5 GB",
        own <= 15 * peer and memory <= 1.5,
    )
    growth = own / found[200_000][1]
    yield row(
        "The same, against a tenth of the aircraft and rows", f"{growth:.1f} × the time", "about 10 ×", growth <= 12
    )
