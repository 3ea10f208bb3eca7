"""Fixtures for all tests. The real fits are made once for each process."""

import json
import os
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import bayes_engine as be
from bayes_engine import catalogue
from bayes_engine.life import Life
from bayes_engine.numerics.laws import PowerLaw

ROOT = Path(__file__).parents[1]


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="count a skipped test as failed")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", f"skipped: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def cases():
    """Small made-up files, each of which stands for a kind of fault."""
    return ROOT / "tests" / "fixtures" / "cases"


@pytest.fixture(scope="session")
def released():
    """The first release's saved fit of a model, by name."""
    return cache(lambda name: be.load(ROOT / "tests" / "fixtures" / "format_1" / "pymc_5" / f"{name}.nc"))


@pytest.fixture(scope="session")
def public():
    """The folder of public data sets, which this repository may not hold."""
    folder = Path(os.environ.get("BAYES_ENGINE_DATA") or ROOT.parent / "shared" / "data")
    if not folder.is_dir():
        pytest.skip("the public data sets are absent; set BAYES_ENGINE_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def reference(public):
    return json.loads((public / "life" / "reference.json").read_text())


@pytest.fixture(scope="session")
def cracks():
    return be.read_lives(ROOT / "models" / "replacement_interval" / "turbine_cracks.csv")


@pytest.fixture(scope="session")
def fits(cracks):
    """A sound fit of each model, by the model's name."""

    @cache
    def fitted(name):
        model, data = catalogue.model(name).example()
        return model.fit(cracks if name == "Weibull" else data, progress=False)

    return fitted


@pytest.fixture(params=catalogue.MODELS)
def any_fit(request, fits):
    return fits(request.param)


@pytest.fixture(scope="session")
def weibull_draws():
    """A Life from given draws of shape and scale, with no sampling."""

    def make(shape, scale):
        shape, scale = (np.reshape(v, (-1, 1)).astype(float) for v in np.broadcast_arrays(shape, scale))
        return Life((PowerLaw(-shape * np.log(scale), shape),), np.zeros((len(shape), 1)), "new")

    return make
