"""What the benchmarks share. Each has a `run()` that yields rows: what was measured, the result, and the target."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]


def data() -> Path:
    folder = Path(os.environ.get("BAYES_ENGINE_DATA") or ROOT.parent / "shared" / "data")
    if not folder.is_dir():
        sys.exit("This benchmark needs the public data sets; set BAYES_ENGINE_DATA to their folder.")
    return folder


def row(what: str, result: str, target: str = "", met: bool | None = None) -> tuple[str, str, str]:
    return what, result, target + {None: "", True: ": met", False: ": **missed**"}[None if met is None else bool(met)]


def medians(*functions, repeats: int = 9, warm: bool = True) -> list[float]:
    """Median seconds for each function, taken in turn after one `warm` run so that they meet the same machine."""
    times = np.empty((repeats + warm, len(functions)))
    for repeat in range(repeats + warm):
        for j, function in enumerate(functions):
            start = time.perf_counter()
            function()
            times[repeat, j] = time.perf_counter() - start
    return np.median(times[-repeats:], axis=0).tolist()


# On Linux a process's peak memory starts at its parent's, so each is started from a small process.
MEASURED = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[1:])
print(f"\\n{[status, time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss]}")
"""


def alone(code: str, python: str = sys.executable, **environment: str) -> tuple[float, float, object]:
    """Run code in a new process. Returns its seconds, its peak memory in GB, and the JSON that it printed last."""
    command = [sys.executable, "-S", "-c", MEASURED, python, "-W", "ignore", "-c", code]
    *lines, last = subprocess.run(command, stdout=subprocess.PIPE, env=os.environ | environment).stdout.splitlines()
    status, seconds, memory = json.loads(last)
    if status:
        raise RuntimeError(f"status {status} from: {code}")
    lines = list(filter(None, lines))
    printed = json.loads(lines[-1]) if lines and lines[-1][:1] in b"[{" else None
    return seconds, memory / (1e9 if sys.platform == "darwin" else 1e6), printed


def processor_seconds(function) -> float:
    """For work that is too long to repeat. It counts all threads, and not the time that others take from them."""
    start = time.process_time()
    function()
    return time.process_time() - start
