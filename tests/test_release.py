"""A program written against a release keeps working. `fixtures/pin_release.py` recorded what each one promised."""

import importlib
import json
import runpy
import shutil
from pathlib import Path

import pytest

import bayes_engine as be

FIXTURES = Path(__file__).parent / "fixtures"
RELEASE = FIXTURES / "release_1"
PIN = runpy.run_path(str(FIXTURES / "pin_release.py"))
NAMES, INTERFACE, EXAMPLES, RESULTS = (
    json.loads((RELEASE / f"{name}.json").read_text(encoding="utf-8"))
    for name in ("names", "interface", "examples", "results")
)


def broken_calls(released, present):
    """How calls that suited the released arguments could now fail or mean something else."""
    faults = [f"{argument} has gone or changed" for argument in released if argument not in present]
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
    assert breaks(lambda a, b=1: None)
    assert breaks(lambda a, b=2, *, c=2: None)
    assert breaks(lambda a, d=0, b=1, *, c=2: None)
    assert breaks(lambda a, *, b=1, c=2: None)
    assert breaks(lambda a, b=1, *, c=2, d: None)


@pytest.mark.parametrize("path", NAMES)
def test_a_released_name_keeps_its_arguments_defaults_and_fields(path):
    released, present = NAMES[path], PIN["describe"](PIN["resolve"](path))
    assert broken_calls(released.get("arguments", []), present.get("arguments", [])) == []
    for name, arguments in released.get("members", {}).items():
        assert name in present["members"]
        assert (arguments is None) == (present["members"][name] is None), name
        assert broken_calls(arguments or [], present["members"][name] or []) == [], name


def test_released_modules_flags_and_study_keys_remain():
    for module in INTERFACE["modules"]:
        importlib.import_module(module)
    for kind, present in (("commands", PIN["commands"]()), ("study", PIN["study_keys"]())):
        for name, released in INTERFACE[kind].items():
            assert released.items() <= present[name].items(), name


@pytest.mark.parametrize(
    "page", [pytest.param(page, marks=[pytest.mark.slow] if page.endswith(".ipynb") else []) for page in EXAMPLES]
)
def test_released_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(RELEASE / "models", tmp_path / "models")
    (tmp_path / "notebooks").mkdir()
    monkeypatch.chdir(tmp_path / "notebooks" if page.endswith(".ipynb") else tmp_path)
    scope = {"__name__": "__main__", "display": repr}
    for code in EXAMPLES[page]["python"]:
        exec(code, scope)
    if study := "\n".join(EXAMPLES[page]["toml"]):
        Path("study.toml").write_text(study, encoding="utf-8")
        assert be.run_study("study.toml", "out", progress=False).ok
    else:
        assert scope["be"] is be


@pytest.mark.slow
@pytest.mark.parametrize("name", RESULTS)
def test_released_studies_run_and_keep_their_results_keys(name, tmp_path):
    be.run_study(RELEASE / "models" / name / "study.toml", tmp_path, progress=False)
    present = PIN["result_keys"](json.loads((tmp_path / "results.json").read_text(encoding="utf-8")))
    assert sorted(set(RESULTS[name]) - present) == []


def test_the_released_study_of_nasas_files_is_still_valid():
    from bayes_engine.study.schema import read_study

    assert "scores" in read_study(RELEASE / "models/critical_zone/cmapss.toml").decisions
