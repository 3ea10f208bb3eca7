"""Importing the sampler's libraries while other processes import them."""

import os
import subprocess
import sys

import pytest

BESIDE_ANOTHER_PROCESS = """
import pathlib

replace, taken = pathlib.Path.replace, []

def late(path, target):
    if path.name == "daily_warning.tmp" and not taken:
        taken.append(replace(path, target))  # as the other process does, a moment earlier
    return replace(path, target)

pathlib.Path.replace = late
import bayes_engine as be

model = be.RepairTime().build(be.simulate.repairs(40, 3))
import arviz

assert model.free_RVs and callable(arviz.summary)
assert bool(taken) == hasattr(arviz, "_warn_once_per_day")
"""


@pytest.mark.slow
@pytest.mark.pymc
def test_a_process_that_loses_the_race_for_arvizs_daily_stamp_goes_on(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", BESIDE_ANOTHER_PROCESS],
        env=os.environ | {"XDG_CACHE_HOME": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "major refactor" not in done.stderr
