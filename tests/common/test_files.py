import os
import tempfile
from types import SimpleNamespace

import pytest

import bayes_engine as be
from bayes_engine.common import files
from bayes_engine.common.files import replace_together


def test_a_path_under_the_home_folder_is_written_and_read_there(fits, root, tmp_path, monkeypatch):
    fit, home, here = fits("Weibull"), tmp_path / "home", tmp_path / "here"
    here.mkdir()
    monkeypatch.chdir(here)
    monkeypatch.setenv("HOME", str(home))
    assert be.save(fit, "~/fit.nc") == home / "fit.nc" and be.load("~/fit.nc").identity == fit.identity
    assert be.report(fit.life(), path="~/report.html") == home / "report.html"
    (home / "lives.csv").write_text("hours,status\n5,F\n")
    (home / "study.toml").write_text(
        '[data.a]\nread = "lives"\npath = "~/lives.csv"\n[decisions.b]\nkind = "critical_zone"\nlife = 5\n'
    )
    assert be.read_lives("~/lives.csv").failures == 1
    assert be.run_study("~/study.toml", "~/out", progress=False).folder == home / "out"
    assert {path.name for path in home.iterdir()} == {"fit.nc", "report.html", "lives.csv", "study.toml", "out"}
    assert list(here.iterdir()) == []


@pytest.mark.parametrize("locked", ["a", "b", "c"])
def test_files_replace_their_forerunners_all_or_none(tmp_path, monkeypatch, locked):
    def replace(source, target, real=os.replace):
        if tmp_path / "old" / locked in (source, target):
            raise PermissionError(13, "It is in use")
        real(source, target)

    def contents(folder):
        return {path.name: path.read_text() for path in (tmp_path / folder).glob("?")}

    for folder, names in (("old", "bc"), ("new", "abc")):
        (tmp_path / folder).mkdir()
        for name in names:
            (tmp_path / folder / name).write_text(folder)
    with monkeypatch.context() as patch, pytest.raises(be.DataError, match=f"{locked}: It is in use.*close it"):
        patch.setattr(os, "replace", replace)
        replace_together("abc", tmp_path / "new", tmp_path / "old")
    assert contents("old") == dict.fromkeys("bc", "old")
    replace_together("abc", tmp_path / "new", tmp_path / "old")
    assert contents("old") == dict.fromkeys("abc", "new")


def test_a_folder_that_refuses_is_tried_once(tmp_path, monkeypatch):
    """As on Windows, where the folder seems writable and tempfile would try the next name."""
    tried = []

    def refuse(path, *args, **options):
        tried.append(path)
        raise PermissionError if len(tried) < 100 else OSError

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", refuse)
        patch.setattr(tempfile, "_os", SimpleNamespace(**vars(os) | {"name": "nt"}))
        patch.setattr(tempfile, "_O_TMPFILE_WORKS", False, raising=False)
        assert not files.writable(tmp_path)
    assert len(tried) == 1 and files.writable(tmp_path) and not list(tmp_path.iterdir())
