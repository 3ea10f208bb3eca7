"""The docstrings' examples run, and the reference leaves out no public name. `make lint` checks their format."""

import doctest
import importlib
import inspect
import pkgutil
import pydoc
import re
from pathlib import Path

import pytest

import bayes_engine as be
from bayes_engine.common.display import Result

ROOT = Path(__file__).parents[1]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path.read_text(encoding="utf-8")
    for path in sorted(ROOT.glob("bayes_engine/**/*.py"))
}


def case(module):
    """An example that samples or plans a fleet is slow, because it may have to compile."""
    samples = re.search(r">>> .*(\.fit\(|progress=False|lifecycle_plan\()", SOURCES[module])
    return pytest.param(module, marks=[pytest.mark.slow] * bool(samples))


@pytest.mark.own_seeds
@pytest.mark.parametrize("module", [case(module) for module, source in SOURCES.items() if ">>> " in source])
def test_the_examples_run_and_print_what_they_show(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, report = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE), []
    for example in doctest.DocTestFinder().find(importlib.import_module(module), globs={"be": be}):
        runner.run(example, out=report.append)
    assert not runner.failures, "".join(report)
    assert runner.tries == SOURCES[module].count(">>> ")


def test_the_reference_lists_every_public_name_and_every_result():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    paths = [f"bayes_engine.{name}".rpartition(".") for name in re.findall(r"(?m)^   ~?([\w.]+)$", page)]
    listed = [pkgutil.resolve_name(f"{module}:{name}") for module, _, name in paths]
    names = {name for _, _, name in paths} | set(re.findall(r"`(\w+)`", page))
    assert set(be.__all__) - names == set()

    modules = [importlib.import_module(name) for name, source in SOURCES.items() if "class " in source]
    classes = {thing for module in modules for thing in vars(module).values() if inspect.isclass(thing)}
    results = [cls for cls in classes if issubclass(cls, Result) and not cls.__name__.startswith("_")]
    assert [cls for cls in results if not any(inspect.isclass(one) and issubclass(one, cls) for one in listed)] == []


def test_help_on_report_describes_the_function():
    shown = pydoc.render_doc(be.report, renderer=pydoc.plaintext)
    assert "report(*things, path='report.html'" in shown and "Parameters" in shown and "importing" not in shown
