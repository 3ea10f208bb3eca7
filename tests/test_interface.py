"""What `import bayes_engine` gives a program, an editor and a type checker."""

import ast
import subprocess
import sys

import pytest

SCRIPT = """
import bayes_engine as be

fit = be.Weibull().fit("removals.csv")
reveal_type(fit.life())
reveal_type(fit.data)
reveal_type(be.replacement_interval(fit.life(), 1, 5).interval)
reveal_type(be.report(fit, path="report.html"))
be.Weibull().fit("removals.csv", draws="many")
be.Wiebull
"""


def run(code):
    subprocess.run([sys.executable, "-c", code], check=True)


def test_importing_loads_no_heavy_library():
    run("import sys, bayes_engine; assert not {'numpy', 'pandas', 'scipy', 'numba', 'pymc'} & set(sys.modules)")


@pytest.mark.slow
@pytest.mark.parametrize("first", ["be.report", "import bayes_engine.report.style", "be.plot"])
def test_report_is_a_function_and_a_package_whichever_comes_first(first):
    run(
        f"import bayes_engine as be; {first}; import bayes_engine.report.style; "
        "assert callable(be.report) and be.report.style.BLUE"
    )


@pytest.mark.slow
def test_a_type_checker_knows_the_public_names(root, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(SCRIPT)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", "--cache-dir", tmp_path / "cache", script]
    said = subprocess.run(command, cwd=root, capture_output=True, text=True).stdout.splitlines()
    expected = ['.Life"', '.Lives"', 'float"', '.Path"', "[arg-type]", "[attr-defined]"]
    assert [line[-len(end) :] for line, end in zip(said, expected)] == expected, said


def test_few_arguments_are_of_any_type(root):
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in (root / "bayes_engine").rglob("*.py")]
    arguments = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.arg) and node.annotation]
    assert sum("Any" in ast.unparse(node.annotation) for node in arguments) <= 0.08 * len(arguments)


def test_nothing_reaches_into_a_methods_folder(root):
    package = root / "bayes_engine"
    folders = [path.parent for where in ("models/*/*", "decisions/*") for path in package.glob(f"{where}/__init__.py")]
    folders.remove(package / "models/lifetime/formulas")  # no method, but what the regressions share
    for path in package.rglob("*.py"):
        for folder in folders:
            if folder not in path.parents:
                assert f"{'.'.join(folder.relative_to(root).parts)}." not in path.read_text(encoding="utf-8"), path
