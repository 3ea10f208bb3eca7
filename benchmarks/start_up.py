"""How long a new process takes, against importing PyMC and nutpie."""

import tempfile
from functools import partial

from common import ROOT, alone, medians, row

CRACKS = repr(str(ROOT / "models/replacement_interval/turbine_cracks.csv"))
COMMAND = "import sys; from bayes_engine.cli import main; sys.argv[1:] = {}; main()"


def run():
    with tempfile.TemporaryDirectory() as folder:
        weibull = f"import bayes_engine as be; fit = be.Weibull().fit({CRACKS}, progress=False)"
        alone(f"{weibull}; be.save(fit, '{folder}/fit.nc')")
        cases = {
            "`import bayes_engine`": ("import bayes_engine", 1 / 3),
            "`bayes-engine --help`": (COMMAND.format(["--help"]), 1 / 3),
            "To a Weibull posterior, caches warm": (weibull, 2),
            "To a trend posterior (1,200 readings), caches warm": (
                "import bayes_engine as be; be.LinearTrend().fit(be.simulate.margins([1200]), progress=False)",
                2,
            ),
            "Load a fit and decide; PyMC is not imported": (
                f"import sys, bayes_engine as be; be.replacement_interval(be.load('{folder}/fit.nc').life(), 1, "
                "10); assert 'pymc' not in sys.modules",
                None,
            ),
        }
        peer, *times = medians(
            *(partial(alone, code) for code in ["import pymc, nutpie", *(c for c, _ in cases.values())]), repeats=3
        )
        yield row("`import pymc, nutpie`", f"{peer:.1f} s")
        for (what, (_, most)), seconds in zip(cases.items(), times):
            yield row(
                what,
                f"{seconds / peer:.2f} × ({seconds:.2f} s)",
                f"under {most:.2g} ×" if most else "",
                most and seconds < most * peer,
            )
        cold = {
            "BAYES_ENGINE_CACHE": f"{folder}/a",
            "NUMBA_CACHE_DIR": f"{folder}/b",
            "PYTENSOR_FLAGS": f"base_compiledir={folder}/c",
        }
        seconds, memory, _ = alone(COMMAND.format(["demo", f"{folder}/demo", "--quiet"]), **cold)
        yield row(
            "`bayes-engine demo`, every compile cache empty",
            f"{seconds:.0f} s, {memory:.1f} GB",
            "at most 240 s",
            seconds <= 240,
        )
