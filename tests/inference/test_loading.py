"""Importing the sampler's libraries while other processes import them."""

import os
import subprocess
import sys

import pytest

SLOW_TO_STAMP = """
import pathlib, time

replace = pathlib.Path.replace

def late(path, target):
    time.sleep(3 * (path.name == "daily_warning.tmp"))
    return replace(path, target)

pathlib.Path.replace = late
from bayes_engine.inference.problem import load

load("backend")
"""


@pytest.mark.slow
@pytest.mark.pymc
def test_two_processes_do_not_race_for_arvizs_daily_stamp(tmp_path):
    options = {"env": os.environ | {"XDG_CACHE_HOME": str(tmp_path)}, "stderr": subprocess.PIPE, "text": True}
    for process in [subprocess.Popen([sys.executable, "-c", SLOW_TO_STAMP], **options) for _ in range(2)]:
        said = process.communicate()[1]
        assert process.returncode == 0 and "major refactor" not in said, said
