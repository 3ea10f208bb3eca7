"""How long a new process takes, against importing PyMC and nutpie."""

import os
import subprocess
import sys
import tempfile
from functools import partial

from common import ROOT, alone, medians, row

CRACKS = repr(str(ROOT / "models/replacement_interval/turbine_cracks.csv"))
WEIBULL = f"import bayes_engine as be; fit = be.Weibull().fit({CRACKS}, progress=False)"
TREND = "import bayes_engine as be; be.LinearTrend().fit(be.simulate.margins([1200]), progress=False)"
PYTHONS = list(filter(None, [sys.executable, os.environ.get("BAYES_ENGINE_OTHER_PYTHON")]))
COMMAND = "import sys; from bayes_engine.cli import main; sys.argv[1:] = {}; main()"


def version_of(python):
    return "{}.{}".format(*alone("import sys; print(list(sys.version_info[:2]))", python)[2])


def cold(code, python=sys.executable):
    """`alone`, with every compile cache empty."""
    with tempfile.TemporaryDirectory() as folder:
        caches = {"BAYES_ENGINE_CACHE": f"{folder}/a", "NUMBA_CACHE_DIR": f"{folder}/b"}
        return alone(code, python, PYTENSOR_FLAGS=f"base_compiledir={folder}/c", **caches)


def first_fits():
    """On this Python, and on the one that BAYES_ENGINE_OTHER_PYTHON names, which must have the package."""
    cases = {"a Weibull posterior": (WEIBULL, 3), "a trend's remaining life": (f"{TREND}.life().to_frame()", 5)}
    for python in PYTHONS:
        version = version_of(python)
        runs = [partial(cold, code, python) for code, _ in cases.values()]
        peer, *times = medians(partial(alone, "import pymc, nutpie", python), *runs, repeats=3)
        for (what, (_, most)), seconds in zip(cases.items(), times):
            result = f"{seconds / peer:.1f} × ({seconds:.1f} s, {peer:.1f} s)"
            yield row(f"To {what}, caches empty, Python {version}", result, f"at most {most} ×", seconds <= most * peer)


def demo(folder):
    """From a copy that is installed outside the checkout."""
    for python in PYTHONS:
        site = f"{folder}/site {version_of(python)}"
        subprocess.run([python, "-m", "pip", "install", "-q", "--no-deps", "--target", site, ROOT], check=True)
        code = f"import sys; sys.path.insert(0, {site!r}); " + COMMAND.format(["demo", f"{site}/demo", "--quiet"])
        (peer,) = medians(partial(alone, "import pymc, nutpie", python), repeats=3)
        seconds, memory, _ = cold(code, python)
        result = f"{seconds / peer:.0f} × ({seconds:.0f} s, {peer:.1f} s); {memory:.1f} GB"
        yield row(
            f"`bayes-engine demo`, caches empty, Python {version_of(python)}",
            result,
            "at most 15 ×",
            seconds <= 15 * peer,
        )


def run():
    with tempfile.TemporaryDirectory() as folder:
        alone(f"{WEIBULL}; be.save(fit, '{folder}/fit.nc')")
        cases = {
            "`import bayes_engine`": ("import bayes_engine", 1 / 3),
            "`bayes-engine --help`": (COMMAND.format(["--help"]), 1 / 3),
            "To a Weibull posterior, caches warm": (WEIBULL, 2),
            "To a trend posterior (1,200 readings), caches warm": (TREND, 2),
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
        yield from first_fits()
        yield from demo(folder)
