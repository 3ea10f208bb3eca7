"""A program written against a release keeps working. `fixtures/pin_release.py` recorded what each one promised."""

import importlib
import json
import runpy
import shutil
from pathlib import Path

import pytest

import bayes_engine as be

FIXTURES = Path(__file__).parent / "fixtures"
RELEASES = {"release_1": "31f044b", "release_2": "df96d4c"}  # each one's folder, and its commit
PIN = runpy.run_path(str(FIXTURES / "pin_release.py"))
NAMES, INTERFACE, EXAMPLES, RESULTS = (
    {release: json.loads((FIXTURES / release / f"{name}.json").read_text(encoding="utf-8")) for release in RELEASES}
    for name in ("names", "interface", "examples", "results")
)


def distinct_examples():
    """Code that several releases documented is run once. So is code that today's docs still show: test_examples.py."""
    seen = list(PIN["documented_code"](FIXTURES.parents[1]).values())
    for release, pages in EXAMPLES.items():
        for page, code in pages.items():
            if code not in seen:
                seen.append(code)
                # The second release's notebooks make nearly all the calls that the first one's do.
                is_repeat = page.endswith(".ipynb") and release == "release_1"
                yield pytest.param(release, page, marks=[pytest.mark.exhaustive] * is_repeat)


def distinct_studies():
    """Each study with the releases that shipped just these files. A later version of a study repeats most of it."""
    found = {}
    for release, studies in RESULTS.items():
        for name in studies:
            files = tuple(path.read_bytes() for path in sorted((FIXTURES / release / "models" / name).iterdir()))
            found.setdefault((name, files), []).append(release)
    latest = {name: releases for (name, _), releases in found.items()}
    return [
        pytest.param(
            name, releases, id=f"{releases[0]}-{name}", marks=[pytest.mark.exhaustive] * (releases != latest[name])
        )
        for (name, _), releases in found.items()
    ]


def broken_calls(released, present):
    """How calls that suited the released arguments could now fail or mean something else."""
    # An argument that was required may gain a default, since every call that worked supplies it.
    kept = [*present, *([name, kind, None] for name, kind, _ in present)]
    faults = [f"{argument} has gone or changed" for argument in released if argument not in kept]
    before, now = ([name for name, kind, _ in side if kind.startswith("POSITIONAL")] for side in (released, present))
    if now[: len(before)] != before:
        faults.append(f"the order was {before}")
    required = [a for a in present if a not in released and a[2] is None and not a[1].startswith("VAR_")]
    return faults + [f"{argument} is newly required" for argument in required]


def test_the_comparison_notices_each_kind_of_break():
    def released(a, b=1, *, c=2): ...

    def breaks(function):
        return bool(broken_calls(PIN["arguments"](released), PIN["arguments"](function)))

    assert not breaks(lambda a, b=1, d=0, *, e=0, c=2: None)
    assert not breaks(lambda a=0, b=1, *, c=2: None)
    assert breaks(lambda a, b, *, c=2: None)
    assert breaks(lambda a, b=1: None)
    assert breaks(lambda a, b=2, *, c=2: None)
    assert breaks(lambda a, d=0, b=1, *, c=2: None)
    assert breaks(lambda a, *, b=1, c=2: None)
    assert breaks(lambda a, b=1, *, c=2, d: None)


@pytest.mark.parametrize(("release", "path"), [(release, path) for release in RELEASES for path in NAMES[release]])
def test_a_released_name_keeps_its_arguments_defaults_and_fields(release, path):
    released, present = NAMES[release][path], PIN["describe"](PIN["resolve"](path))
    assert broken_calls(released.get("arguments", []), present.get("arguments", [])) == []
    for name, arguments in released.get("members", {}).items():
        assert name in present["members"]
        assert (arguments is None) == (present["members"][name] is None), name
        assert broken_calls(arguments or [], present["members"][name] or []) == [], name


@pytest.mark.parametrize("release", RELEASES)
def test_released_modules_flags_and_study_keys_remain(release):
    for module in INTERFACE[release]["modules"]:
        importlib.import_module(module)
    for kind, present in (("commands", PIN["commands"]()), ("study", PIN["study_keys"]())):
        for name, released in INTERFACE[release][kind].items():
            assert released.items() <= present[name].items(), name


@pytest.mark.slow
@pytest.mark.parametrize(("release", "page"), list(distinct_examples()))
def test_released_examples_run(release, page, tmp_path, monkeypatch):
    shutil.copytree(FIXTURES / release / "models", tmp_path / "models")
    (tmp_path / "notebooks").mkdir()
    monkeypatch.chdir(tmp_path / "notebooks" if page.endswith(".ipynb") else tmp_path)
    scope = {"__name__": "__main__", "display": lambda *things: list(map(repr, things))}
    for code in EXAMPLES[release][page]["python"]:
        exec(code, scope)
    if study := "\n".join(EXAMPLES[release][page]["toml"]):
        Path("study.toml").write_text(study, encoding="utf-8")
        assert be.run_study("study.toml", "out", progress=False).ok
    else:
        assert scope["be"] is be


@pytest.mark.slow
@pytest.mark.parametrize(("name", "releases"), distinct_studies())
def test_released_studies_run_and_keep_their_results_keys(name, releases, tmp_path):
    be.run_study(FIXTURES / releases[0] / "models" / name / "study.toml", tmp_path, progress=False)
    present = PIN["result_keys"](json.loads((tmp_path / "results.json").read_text(encoding="utf-8")))
    assert sorted({key for release in releases for key in RESULTS[release][name]} - present) == []


@pytest.mark.parametrize("release", RELEASES)
def test_the_released_study_of_nasas_files_is_still_valid(release):
    from bayes_engine.study.schema import read_study

    assert "scores" in read_study(FIXTURES / release / "models/critical_zone/cmapss.toml").decisions
