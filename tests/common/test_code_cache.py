"""The cache of compiled models: its key, its clean-up, and what it can hold."""

import os
import shutil
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special

import bayes_engine as be
from bayes_engine.common import code_cache, source_hashes
from bayes_engine.inference.compiler import machine_code
from bayes_engine.inference.problem import load


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYES_ENGINE_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_the_clean_up_drops_only_old_entries_of_its_own(folder):
    code_cache.kept("old", lambda: 1)
    (foreign := folder / "thesis.model").write_text("another program's")
    for path in folder.rglob("*"):
        os.utime(path, (0, 0))
    assert code_cache.has("old")
    assert (code_cache.kept("new", lambda: 2), code_cache.kept("new", lambda: 3)) == (2, 2)
    assert not code_cache.has("old") and foreign.exists()


def test_a_damaged_entry_is_made_again(folder):
    code_cache.kept("key", lambda: bytes(range(256)))
    (entry,) = folder.rglob("output.pkl")
    entry.write_bytes(entry.read_bytes().replace(b"ABC", b"ABD"))
    assert code_cache.kept("key", lambda: b"again") == b"again"


def test_a_folder_that_cannot_be_made_only_costs_time(folder):
    folder.touch()  # a file, under which even root can make nothing
    assert [code_cache.kept("key", lambda: 1), code_cache.kept("key", lambda: 2), code_cache.has("key")] == [
        1,
        2,
        False,
    ]


def test_pytensors_settings_are_in_the_key(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    keys = [code_cache._environment.__wrapped__()]
    for path in (tmp_path / ".pytensorrc", tmp_path / "named"):
        path.write_text(f"[global]\n# {path.name}\noptimizer = None\n")
        keys.append(code_cache._environment.__wrapped__())
        monkeypatch.setenv("PYTENSORRC", str(tmp_path / "named"))
    assert len(set(keys)) == 3


def test_source_changed_in_place_is_noticed_where_ctime_is_the_time_of_creation(monkeypatch):
    def as_on_windows(path, real=os.stat, **options):
        status = real(path, **options)
        if not str(path).endswith("weibull.py"):
            return status
        changed = {"st_mtime_ns": status.st_mtime_ns + 1, "st_mtime": status.st_mtime + 1e6}
        return SimpleNamespace(st_size=status.st_size, st_mode=status.st_mode, st_ctime=0, **changed)

    assert code_cache.usable() and any(path.endswith("weibull.py") for path in source_hashes.AT_IMPORT)
    monkeypatch.setattr(os, "stat", as_on_windows)
    assert not code_cache.usable()


def test_the_written_out_special_functions_equal_scipys():
    import pytensor.tensor as pt

    x, values = pt.dvector(), np.geomspace(1e-4, 1e6, 300)
    plain = load("compiler.special").written_out([pt.erfcx(x - 5), pt.psi(x)])
    for found, wanted in zip(plain, (special.erfcx(values - 5), special.psi(values))):
        assert "Erfcx" not in str(found.owner.op) and "Psi" not in str(found.owner.op)
        np.testing.assert_allclose(found.eval({x: values}, mode="FAST_COMPILE"), wanted, rtol=1e-11)


@pytest.mark.parametrize(
    "model",
    [
        be.RepairTime("gamma"),
        be.RepairTime(priors={"mean": be.Prior("Normal", mu=300, sigma=50)}),
        be.RepairTime(priors={"mean": be.Prior("TruncatedNormal", mu=300, sigma=50, lower=100, upper=900)}),
    ],
    ids=["gamma", "cut at 0", "cut twice"],
)
def test_models_with_special_functions_are_stored(model):
    records = be.read_lives(be.simulate.repairs(40, 3))
    fit = model.fit(records, progress=False)
    assert code_cache.has(model.problem(records).structure() + machine_code.processor())
    assert fit.estimates["mean"].mean() == pytest.approx(model.mle(records).params["mean"], rel=0.02)


READ_ONLY = """
import bayes_engine as be
from numba.core.caching import CacheImpl
places, CacheImpl._locator_classes = CacheImpl._locator_classes, []  # nor can the package's own folder be written
from bayes_engine.models.degradation.linear_trend import kalman
CacheImpl._locator_classes = places
fit = be.RepairTime().fit(be.simulate.repairs(40, 3), progress=False)
print(fit.ok, kalman.slope_noise(2.0, 0.0)[1])
"""


@pytest.mark.slow
def test_a_fit_needs_no_home_once_the_libraries_caches_are_moved(tmp_path):
    (tmp_path / "home").touch()  # a file, under which even root can make nothing
    settings = {k: v for k, v in os.environ.items() if not k.startswith(("XDG_", "BAYES_ENGINE_CACHE", "PYTENSOR"))}
    settings |= {"XDG_CACHE_HOME": str(tmp_path), "PYTENSOR_FLAGS": f"base_compiledir={tmp_path / 'pytensor'}"}
    done = subprocess.run(
        [sys.executable, "-c", READ_ONLY],
        env=settings | {"HOME": str(tmp_path / "home")},
        capture_output=True,
        text=True,
    )
    assert done.stdout.split() == ["True", "2.0"], done.stderr


KERNEL = """
from bayes_engine.numerics.compiled import kernel
from bayes_engine.numerics.constant import STEP


@kernel
def stepped(x):
    return x + STEP
"""


@pytest.mark.slow
@pytest.mark.pymc
def test_a_kernel_is_compiled_again_when_a_file_that_it_imports_changes(root, tmp_path):
    package = shutil.copytree(
        root / "bayes_engine", tmp_path / "bayes_engine", ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "numerics/stepping.py").write_text(KERNEL)
    code = "from bayes_engine.numerics.stepping import stepped as f; print(f(0), sum(f.stats.cache_hits.values()))"
    settings = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}

    def run(step):
        (package / "numerics/constant.py").write_text(f"STEP = {step}")
        return subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=settings, text=True).split()

    assert [run(1), run(1), run(20)] == [["1", "0"], ["1", "1"], ["20", "0"]]
    assert len(list(package.rglob("*.nbi"))) == 1
