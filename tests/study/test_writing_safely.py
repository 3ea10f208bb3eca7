"""A full disk, a second run and a table that is too long each give a refusal, and leave nothing half written."""

import resource
import shutil
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import bayes_engine as be
from bayes_engine.study import export, sections, workbook
from bayes_engine.study.writing import write_study


@contextmanager
def room_for(size):
    """As under `ulimit -f`."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def files(folder):
    return sorted(path.name for path in folder.rglob("*") if path.is_file())


@pytest.fixture
def study(root, tmp_path):
    return shutil.copytree(root / "models/replacement_interval", tmp_path / "study") / "study.toml"


WRITERS = {
    "fit": lambda fit, folder: be.save(fit, folder / "fit.nc"),
    "report": lambda fit, folder: be.report(be.critical_zone(5), path=folder / "report.html"),
    "json": lambda fit, folder: export.write_json(folder / "results.json", "", {}, {"fit": fit}),
    "workbook": lambda fit, folder: workbook.write_workbook(folder / "tables.xlsx", {}, {"fit": fit}),
    "study": lambda fit, folder: write_study(fit.model, fit.data, folder),
    "exports": lambda fit, folder: be.simulate.exports(1, 1).write(folder),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_full_disk_is_named_and_leaves_no_file(fits, tmp_path, name):
    fit = fits("Weibull")
    with pytest.raises(be.DataError, match="Cannot write"), room_for(100):
        WRITERS[name](fit, tmp_path)
    assert files(tmp_path) == []


def test_a_second_run_into_a_folder_is_refused_and_the_first_is_whole(study, tmp_path, monkeypatch):
    def decision(*arguments, real=sections.decision, **options):
        with pytest.raises(be.DataError, match="Another run is writing to"):
            be.run_study(study, tmp_path / "out", progress=False)
        return real(*arguments, **options)

    monkeypatch.setattr(sections, "decision", decision)
    be.run_study(study, tmp_path / "out", progress=False)
    assert files(tmp_path / "out") == ["report.html", "results.json", "tables.xlsx", "weibull.nc"]


def test_a_run_that_fails_at_the_end_leaves_only_its_fit(study, tmp_path):
    (tmp_path / "out" / "tables.xlsx").mkdir(parents=True)
    with pytest.raises(be.DataError, match="Cannot write"):
        be.run_study(study, tmp_path / "out", progress=False)
    assert files(tmp_path / "out") == ["weibull.nc"]


@pytest.mark.parametrize("shape", [(1_048_576, 1), (1, 16_384)])
def test_a_table_that_a_sheet_cannot_hold_is_refused(study, tmp_path, monkeypatch, shape):
    result = SimpleNamespace(to_frame=lambda: pd.DataFrame(np.zeros(shape)), warnings=())
    with pytest.raises(be.DataError, match="in a sheet of the workbook is past the limit"):
        workbook.write_workbook(tmp_path / "tables.xlsx", {}, {"long": result})
    monkeypatch.setattr(sections, "decision", lambda *arguments, **options: result)
    with pytest.raises(be.DataError, match=r"\[decisions.interval\] .* in a sheet of the workbook"):
        be.run_study(study, tmp_path / "out", progress=False)
