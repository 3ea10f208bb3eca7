"""The code in the docs and the notebooks runs, and the package works once installed."""

import json
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayes_engine as be

ROOT = Path(__file__).parents[1]
PATTERNS = ("README.md", "docs/*.md", "models/**/README.md", "notebooks/README.md")
PAGES = [page for pattern in PATTERNS for page in sorted(ROOT.glob(pattern))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"))


def name_of(path):
    return str(path.relative_to(ROOT))


def case(page):
    is_slow = name_of(page) in ("README.md", "docs/extending.md", "models/engine_margin/README.md")
    return pytest.param(page, id=name_of(page), marks=[pytest.mark.slow] * is_slow)


@pytest.mark.parametrize("page", [case(page) for page in PAGES if blocks(page, "python") or blocks(page, "toml")])
def test_the_code_in_the_docs_runs(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "models", tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    scope = {"__name__": "__main__"}
    for code in blocks(page, "python"):
        exec(code, scope)
    assert "be" in scope or not blocks(page, "python")
    if study := "\n".join(blocks(page, "toml")):
        Path("study.toml").write_text(study, encoding="utf-8")
        assert be.run_study("study.toml", "out", progress=False).ok


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)[#)]", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{name_of(page)} links to {target}"


@pytest.mark.parametrize("path", NOTEBOOKS, ids=name_of)
def test_a_notebook_states_its_model_and_hides_nothing(path):
    text = path.read_text(encoding="utf-8")
    assert "$$" in text and "When not to trust" in text and f"({path.name})" in (path.parent / "README.md").read_text()
    assert not re.search(r"simplefilter|filterwarnings|\.head\(|ipykernel_\d|\"\.\./models", text)


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=name_of)
def test_a_notebook_is_stored_with_its_outputs_and_runs(path, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    assert "image/png" in path.read_text(encoding="utf-8")
    assert "image/png" in json.dumps(runpy.run_path(str(ROOT / "notebooks/execute.py"))["execute"](path))


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_works_outside_the_checkout(tmp_path, source):
    pip, target = [sys.executable, "-m", "pip", "--quiet"], f"git+{ROOT.as_uri()}"
    if source == "wheel":
        subprocess.run([*pip, "wheel", "--no-deps", "-w", tmp_path, ROOT], check=True)
        (target,) = tmp_path.glob("*.whl")
    subprocess.run([*pip, "install", "--no-deps", "--target", tmp_path / "site", target], check=True)
    assert {path.name.split("-")[0] for path in (tmp_path / "site").iterdir()} == {"bayes_engine", "bin"}
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}, "check": True}
    subprocess.run([sys.executable, "-c", "import bayes_engine as be; assert '/site/' in be.__file__"], **options)
    shipped, own = (
        {path.relative_to(folder) for path in folder.rglob("*.csv")}
        for folder in (tmp_path / "site/bayes_engine/data/models", ROOT / "models")
    )
    assert shipped == own
    if source == "git":  # the same files as the wheel's, and each installed copy compiles afresh
        return
    subprocess.run([sys.executable, "-c", blocks(ROOT / "README.md", "python")[0]], **options)
    subprocess.run([sys.executable, tmp_path / "site/bin/bayes-engine", "demo", "--quiet"], **options)
    results = json.loads((tmp_path / "bayes-engine-demo/results.json").read_text(encoding="utf-8"))
    assert (
        results["ok"]
        and len(results["fits"]) == 6
        and {row["type"] for row in results["engines"]} == {"CFM56-7B", "LEAP-1B"}
    )
