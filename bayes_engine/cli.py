"""The command line. Exit status: 0 fine; 2 bad input; 3 written, but a fit failed its diagnostics; 130 interrupted."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import bayes_engine as be
from bayes_engine.common.display import cell
from bayes_engine.common.errors import DataError, choice
from bayes_engine.common.files import as_path

if TYPE_CHECKING:
    from bayes_engine.study.run import StudyResults

app = typer.Typer(
    help="Maintenance decisions for aero-engine fleets, with the uncertainty carried all the way.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
Scheduler = Annotated[str | None, typer.Option(help="A Dask scheduler's address, for fits of many engines.")]
Exports = Annotated[Path, typer.Argument(help="A folder of exports, or a workbook with a sheet for each table.")]
Today = Annotated[str | None, typer.Option(help="The date, as 2026-01-01. By default, the day after the last record.")]
Columns = Annotated[
    list[str] | None, typer.Option(help="A header that is not recognised, as 'visits.inducted=Shop in'.")
]
Reasons = Annotated[list[str] | None, typer.Option(help="The meaning of a removal reason, as 'Oil leak=damage'.")]
Options = Annotated[list[str] | None, typer.Option(help="Another argument of read_fleet, as 'dayfirst=true'.")]
READING_OPTIONS: dict[str, Callable[[str], object]] = {
    **dict.fromkeys(("signal", "phase", "parts_as_of", "encoding", "delimiter", "decimal"), str),
    **dict.fromkeys(
        ("repairs", "restorations", "settings", "parts_complete"),
        lambda text: (
            json.loads(text) if text.startswith("[") else [name.strip() for name in text.split(",") if name.strip()]
        ),
    ),
    **dict.fromkeys(("drop_rows", "keep_rows"), json.loads),
    "usage": float,
    "dayfirst": lambda text: {"true": True, "false": False}[text.lower()],
}
Output = Annotated[Path, typer.Option("--output", "-o", help="The folder for the results.")]
Previous = Annotated[
    Path | None, typer.Option(help="An earlier run's results.json, to list what has moved in the plan.")
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")]


@contextmanager
def _one_line() -> Iterator[None]:
    try:
        yield
    except (DataError, OSError) as error:
        is_list = hasattr(error, "problems") or hasattr(error.__cause__, "problems")
        print("Error:", *([error] if is_list else str(error).split()), file=sys.stderr)
        raise typer.Exit(2) from None
    except KeyboardInterrupt:
        print("Interrupted. Earlier results are intact. Run the same command to resume.", file=sys.stderr)
        raise typer.Exit(130) from None


def _finish(results: StudyResults) -> None:
    from bayes_engine.common.notes import Note
    from bayes_engine.report.engines import bears_on

    if results.engines is not None and len(results.engines.rows):
        print(results.engines.sentence())
    for name, decision in results.decisions.items():
        print(f"{name}: {decision.sentence()}")
        if name == "changes" and hasattr(decision, "changes") and len(decision.changes):
            print(decision.changes.to_string(index=False))
    for text in results.warnings:
        if bears_on(results.engines, Note.of(text)):
            print(f"Warning: {text}")
    print(results.sentence())
    raise typer.Exit(0 if results.ok else 3)


@app.command()
def run(
    study: Annotated[Path, typer.Argument(help="The study file (TOML).")],
    output: Output = Path("results"),
    scheduler: Scheduler = None,
    quiet: Quiet = False,
    previous: Previous = None,
) -> None:
    """Run a study: fit, review, decide and write the report."""
    with _one_line():
        results = be.run_study(study, output, scheduler=scheduler, progress=not quiet, previous=previous)
    _finish(results)


@app.command()
def demo(
    folder: Annotated[Path, typer.Argument(help="The folder for the study and its results.")] = Path(
        "bayes-engine-demo"
    ),
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Plan and price ten years of a simulated airline's shop visits."""
    from bayes_engine.data.examples import copy_demo

    with _one_line():
        study = copy_demo(folder)
    run(study, folder, scheduler, quiet)


def _pairs(given: list[str] | None, option: str, example: str) -> dict[str, str]:
    for text in given or ():
        if "=" not in text:
            raise DataError(f"{option} takes a pair such as {example!r}, not {text!r}.")
    pairs = {name.strip(): value.strip() for name, _, value in (text.partition("=") for text in given or ())}
    if len(pairs) < len(given or ()):
        raise DataError(f"{option} names one thing twice. Give it once, with any list in brackets.")
    return pairs


def _reading(
    today: str | None, column: list[str] | None, reason: list[str] | None, option: list[str] | None
) -> dict[str, object]:
    """The arguments of `read_fleet` that the command line gives."""
    columns: dict[str, dict[str, str]] = {}
    for name, header in _pairs(column, "--column", "visits.inducted=Shop in").items():
        columns.setdefault(name.partition(".")[0], {})[name.partition(".")[2]] = header
    arguments: dict[str, object] = {}
    for name, value in _pairs(option, "--option", "dayfirst=true").items():
        choice("--option", name, READING_OPTIONS)
        try:
            arguments[name] = READING_OPTIONS[name](value)
        except (KeyError, ValueError):
            raise DataError(f"--option {name} cannot be {value!r}.") from None
    return arguments | {"today": today, "columns": columns, "reasons": _pairs(reason, "--reason", "Oil leak=damage")}


@app.command()
def check(
    exports: Exports, today: Today = None, column: Columns = None, reason: Reasons = None, option: Options = None
) -> None:
    """Read an airline's exports, and print its engines and every problem. Nothing is fitted."""
    with _one_line():
        fleet = be.read_fleet(exports, **_reading(today, column, reason, option))  # type: ignore[arg-type]
    print(fleet.sentence(), *fleet.assumptions, "", fleet.to_display().to_string(float_format=cell), "", sep="\n")
    print(*[f"Warning: {text}" for text in fleet.warnings] or ["No problem was found."], sep="\n")


@app.command()
def plan(
    exports: Exports,
    costs: Annotated[Path, typer.Option(help="The prices: a TOML file of the arguments of Costs.")],
    today: Today = None,
    until: Annotated[str | None, typer.Option(help="The day on which the plan ends, as 2036-01-01.")] = None,
    years: Annotated[int, typer.Option(help="The years to plan for, up to 100, if --until is not given.")] = 10,
    shop_slots: Annotated[int | None, typer.Option(help="The engines that can be in work at once.")] = None,
    output: Output = Path("results"),
    previous: Previous = None,
    column: Columns = None,
    reason: Reasons = None,
    option: Options = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
    accept_misfit: Annotated[
        bool, typer.Option("--accept-misfit", help="Plan even from a fit that is rejected.")
    ] = False,
) -> None:
    """Read an airline's exports, fit its models, and write the priced plan."""
    from bayes_engine.study.fleets import study_of_plan
    from bayes_engine.study.run import run_checked
    from bayes_engine.study.schema import checked

    with _one_line():
        study = checked(
            study_of_plan(exports, _reading(today, column, reason, option), costs, until, years, shop_slots)
            | {"accept_misfit": accept_misfit}
        )
        results = run_checked(study, Path(), as_path(output), not quiet, scheduler, previous)
    _finish(results)


@app.command()
def review(
    fit: Annotated[Path, typer.Argument(help="A saved fit, or any posterior in a NetCDF file (.nc).")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Also write the review as an HTML file.")
    ] = None,
) -> None:
    """Check a saved fit or any posterior, and say what to do about anything wrong."""
    with _one_line():
        found = be.diagnose(fit)
        if output is not None:
            be.report(found, path=output, title=f"Review of {fit.name}")
    print(found.fit.sentence(), *(f"Warning: {text}" for text in found.fit.warnings), found, sep="\n")
    raise typer.Exit(0 if found.ok else 3)


def main() -> None:
    """The `bayes-engine` command."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a console's code page may lack a name's letters
    app(prog_name="bayes-engine")
