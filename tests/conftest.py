"""Fixtures for all tests. The real fits are made once for all processes."""

import gc
import json
import os
import pickle
import sys
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from filelock import FileLock, Timeout

import bayes_engine as be
from bayes_engine import catalogue
from bayes_engine.inference.problem import import_old_arviz
from bayes_engine.life import Life
from bayes_engine.numerics.distributions import PowerLaw

ROOT = Path(__file__).parents[1]

# Compiling makes millions of objects, and by default a tenth of its time goes on sweeping them.
gc.set_threshold(100_000, 50, 100)


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="count a skipped test as failed")
    parser.addoption("--reseed", type=int, default=0, help="move every seed, to find tests that pass for one only")


def pytest_sessionstart():
    """Some test files import ArviZ or PyMC themselves, which the workers would do at the same moment."""
    if "PYTEST_XDIST_WORKER" in os.environ:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            import_old_arviz()


def pytest_collection_modifyitems(config, items):
    if config.getoption("--reseed"):
        items[:] = [item for item in items if not item.get_closest_marker("own_seeds")]


@pytest.fixture(scope="session", autouse=True)
def reseeded(request):
    """With --reseed, the sampler and every generator draw other numbers, as they may on another processor.

    The package's simulated tables keep their seeds, since they are the records that the docs and studies quote.
    """
    if not (shift := request.config.getoption("--reseed")):
        yield
        return
    import nutpie

    generator, sample = np.random.default_rng, nutpie.sample

    def other_generator(seed=None):
        is_record = sys._getframe(1).f_globals["__name__"].startswith("bayes_engine.data")
        if is_record or not isinstance(seed, int | np.integer | list | tuple):
            return generator(seed)
        return generator([shift, *map(int, np.ravel(np.array(seed, object)))])

    def other_sample(*model, seed, **settings):
        return sample(*model, seed=int(generator([shift, int(seed)]).integers(2**62)), **settings)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(np.random, "default_rng", other_generator)
        patch.setattr(nutpie, "sample", other_sample)
        yield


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
def reference_weibull():
    """Fit life data under the prior for which the reference posteriors were computed."""

    def fit(path, **settings):
        scale = be.Prior("LogNormal", mu=np.log(be.read_lives(path).last.max()), sigma=2)
        return be.Weibull(priors={"scale": scale}).fit(path, progress=False, **settings)

    return fit


@pytest.fixture(scope="session")
def cracks():
    return be.read_lives(ROOT / "models" / "replacement_interval" / "turbine_cracks.csv")


@pytest.fixture(scope="session")
def fits(cracks, tmp_path_factory):
    """A sound fit of each model, by the model's name. Workers share out the fits at once, so that none waits later."""
    is_worker = "PYTEST_XDIST_WORKER" in os.environ
    folder = tmp_path_factory.getbasetemp().parent if is_worker else tmp_path_factory.getbasetemp()

    def make(name, timeout):
        path = folder / f"{name}.pickle"
        with suppress(Timeout), FileLock(f"{path}.lock", timeout):
            if not path.exists():
                model, data = catalogue.model(name).example()
                path.write_bytes(pickle.dumps(model.fit(cracks if name == "Weibull" else data, progress=False)))
            return path

    for name in reversed(catalogue.MODELS) if is_worker else ():  # the last take longest
        make(name, timeout=0)
    return cache(lambda name: pickle.loads(make(name, timeout=-1).read_bytes()))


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
