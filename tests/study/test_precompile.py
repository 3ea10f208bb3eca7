"""Compiling a study's later models in another process."""

import os
import time
from contextlib import suppress

import loky
import psutil
import pytest

import bayes_engine as be
from bayes_engine.common import code_cache
from bayes_engine.inference.compiler import machine_code
from bayes_engine.study import precompile


@pytest.fixture
def fits(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYES_ENGINE_CACHE", str(tmp_path))
    lives = be.read_lives(be.simulate.lives(30, 3, 1000, 2000))
    return [(model, lives) for model in (be.RepairTime("gamma"), be.RepairTime(), be.Weibull())]


def workers():
    """One may end while it is being looked at."""
    found = []
    for child in psutil.Process(os.getpid()).children():
        with suppress(psutil.NoSuchProcess):
            found += [child] * ("LokyProcess" in " ".join(child.cmdline()))
    return found


@pytest.mark.slow
def test_another_process_leaves_the_entry_that_the_fit_will_ask_for(fits, monkeypatch):
    monkeypatch.setattr(precompile, "_has_room", lambda: True)
    key = be.Weibull().problem(fits[-1][1]).structure() + machine_code.processor()
    assert not code_cache.has(key)
    with precompile.compiling(fits):
        while workers():  # it ends when it has nothing more to do
            time.sleep(0.2)
    assert code_cache.has(key)


def test_no_process_outlives_the_fits_and_none_starts_once_they_are_cached(fits, monkeypatch):
    monkeypatch.setattr(precompile, "_has_room", lambda: True)
    started, pool = [], loky.ProcessPoolExecutor
    monkeypatch.setattr(loky, "ProcessPoolExecutor", lambda *a, **k: started.append(1) or pool(*a, **k))
    with pytest.raises(KeyboardInterrupt), precompile.compiling(fits):
        raise KeyboardInterrupt
    for _ in range(2):
        with precompile.compiling(fits):
            assert len(started) == 2
    assert not workers()


def test_none_starts_on_one_core(fits, monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    monkeypatch.setattr(loky, "ProcessPoolExecutor", None)
    with precompile.compiling(fits):
        assert not workers()
