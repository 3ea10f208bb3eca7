import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import bayes_engine as be
from bayes_engine import catalogue

RELEASED = sorted((Path(__file__).parent / "fixtures").glob("format_*/*/*.nc"))


def test_a_loaded_fit_is_the_fit_that_was_saved(any_fit, tmp_path):
    loaded = be.load(be.save(any_fit, tmp_path / "fit.nc"))
    assert (loaded.model, loaded.priors, loaded.diagnostics, loaded.data_hash) == (
        any_fit.model,
        any_fit.priors,
        any_fit.diagnostics,
        any_fit.data_hash,
    )
    assert (
        loaded.idata.equals(any_fit.idata)
        and repr(loaded) == repr(any_fit)
        and loaded.life().to_frame().equals(any_fit.life().to_frame())
    )
    assert be.load(be.save(loaded, tmp_path / "fit.nc")).identity == any_fit.identity


def test_there_is_a_released_file_for_each_model_and_stack():
    wanted = {
        (stack, name) for stack in ("pymc_5", "pymc_6") for name in (*catalogue.MODELS, "OwnModel", "OwnLifetime")
    }
    assert {(path.parent.name, path.stem) for path in RELEASED} == wanted


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_released_files_open_whole(path):
    fit = be.load(path)
    np.testing.assert_allclose(
        np.ravel(fit.life().predictive.ppf(0.5)),
        json.loads((path.parent / "medians.json").read_text())[path.stem],
        rtol=5e-3,
    )
    assert (
        be.diagnose(fit)["leave-one-out"].verdict != "skip"
        and fit.with_log_likelihood().idata["log_likelihood"].sizes["draw"] == 60
    )


@pytest.mark.slow
@pytest.mark.pymc
@pytest.mark.own_seeds
def test_a_new_process_decides_alike_without_pymc(cracks, fits, tmp_path):
    fit = be.Weibull(priors={"shape": (1.2, 3)}).fit(cracks, progress=False)
    be.save(fit, tmp_path / "a.nc")
    be.save(fits("LinearTrend"), tmp_path / "b.nc")
    decide = (
        "[be.replacement_interval(a.life(), 1, 10).interval, be.failure_forecast(a.life(), [5, 40], 6, "
        "4).expected, be.shop_visit(b.life()['E01'], 0.01).cycles, a.priors]"
    )
    code = (
        f"import sys, bayes_engine as be; a, b = be.load('a.nc'), be.load('b.nc'); print({decide}); assert not "
        f"{{'pymc', 'pytensor', 'nutpie'}} & set(sys.modules)"
    )
    printed = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True
    ).stdout
    assert printed.strip() == str(eval(decide, {"be": be, "a": fit, "b": fits("LinearTrend")}))


def test_damaged_foreign_and_newer_files_are_refused(fits, tmp_path):
    path = be.save(fits("Weibull"), tmp_path / "fit.nc")
    whole = path.read_bytes()
    with h5py.File(path, "r+") as file:
        place = file["posterior/shape"].id.get_chunk_info(0).byte_offset + 500
        file.attrs["bayes_engine_format"] = 2
    with pytest.raises(be.DataError, match="format 2.*Upgrade"):
        be.load(path)
    for content in (whole[: len(whole) // 2], b"text", b"", whole[:place] + bytes(8) + whole[place + 8 :]):
        path.write_bytes(content)
        with pytest.raises(be.DataError, match="damaged"):
            be.load(path)
    xr.Dataset({"x": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(be.DataError, match="not a fit saved by"):
        be.load(path)


def test_an_interrupted_save_leaves_the_earlier_file_whole(fits, tmp_path, monkeypatch):
    path = be.save(fits("Weibull"), tmp_path / "fit.nc")
    whole = path.read_bytes()

    def half(target, content, real=Path.write_bytes):
        real(target, content[: len(content) // 2])
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "write_bytes", half)
        be.save(replace(fits("Weibull"), notes=()), path)
    assert path.read_bytes() == whole and list(tmp_path.iterdir()) == [path]
    with pytest.raises(be.DataError, match="Cannot write"):
        be.save(fits("Weibull"), path / "inside.nc")
