"""Compiling a study's later models in other processes."""

import os

import pytest

import bayes_engine as be
from bayes_engine.inference import code_cache
from bayes_engine.study import ahead


@pytest.fixture
def lives(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYES_ENGINE_CACHE", str(tmp_path))
    return be.read_lives(be.simulate.lives(30, 3, 1000, 2000))


@pytest.mark.slow
def test_another_process_leaves_the_entry_that_the_fit_will_ask_for(lives):
    structure = be.Weibull().problem(lives).structure()
    assert code_cache.read(structure) is None
    assert ahead.start(be.Weibull(), lives).wait() == 0
    assert code_cache.read(structure)


def test_no_process_outlives_the_fits_and_none_starts_once_they_are_cached(lives, monkeypatch):
    started, start = [], ahead.start
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    monkeypatch.setattr(ahead, "start", lambda *job: started.append(start(*job)) or started[-1])
    fits = [(model, lives) for model in (be.RepairTime("gamma"), be.RepairTime(), be.Weibull())]
    with pytest.raises(KeyboardInterrupt), ahead.compiling(fits):
        raise KeyboardInterrupt
    for _ in range(2):
        with ahead.compiling(fits):
            assert len(started) == 2
    assert all(process.returncode is not None for process in started)
