"""Compiling a study's later models in other processes."""

import os

import pytest

import bayes_engine as be
from bayes_engine.inference.compiler import code_cache
from bayes_engine.study import precompile, resources


@pytest.fixture
def lives(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYES_ENGINE_CACHE", str(tmp_path))
    return be.read_lives(be.simulate.lives(30, 3, 1000, 2000))


@pytest.mark.slow
def test_another_process_leaves_the_entry_that_the_fit_will_ask_for(lives):
    structure = be.Weibull().problem(lives).structure()
    assert code_cache.read(structure) is None
    assert precompile.start(be.Weibull(), lives).wait() == 0
    assert code_cache.read(structure)


def test_no_process_outlives_the_fits_and_none_starts_once_they_are_cached(lives, monkeypatch):
    started, start = [], precompile.start
    monkeypatch.setattr(precompile, "_spare_processes", lambda: 2)
    monkeypatch.setattr(precompile, "start", lambda *job: started.append(start(*job)) or started[-1])
    fits = [(model, lives) for model in (be.RepairTime("gamma"), be.RepairTime(), be.Weibull())]
    with pytest.raises(KeyboardInterrupt), precompile.compiling(fits):
        raise KeyboardInterrupt
    for _ in range(2):
        with precompile.compiling(fits):
            assert len(started) == 2
    assert all(process.returncode is not None for process in started)


@pytest.mark.parametrize(
    ("limits", "room"),
    [
        ({"cpu.max": "max 100000", "memory.max": "max"}, 3),
        ({"cpu.max": "150000 100000"}, 0),
        ({"job/cpu.max": "200000 100000"}, 2),
        ({"cpu/cpu.cfs_quota_us": "100000", "cpu/cpu.cfs_period_us": "100000"}, 0),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 3),
        ({"memory.max": "4000000000"}, 1),
        ({"memory/memory.limit_in_bytes": "2000000000"}, 0),
    ],
)
def test_a_containers_limits_bound_the_processes(limits, room, tmp_path, monkeypatch):
    for name, text in (limits | {"membership": "0::/job"}).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(resources, "CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(resources, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr(os, "sysconf", lambda _: 2**18, raising=False)
    assert precompile._spare_processes() == room
