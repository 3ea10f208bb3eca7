"""The command line. Exit status: 0 fine; 2 bad input; 3 written, but a fit failed its diagnostics; 130 interrupted."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

import bayes_engine as be
from bayes_engine.common.errors import DataError

app = typer.Typer(
    help="Maintenance decisions for aero-engine fleets, with the uncertainty carried all the way.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
Scheduler = Annotated[str | None, typer.Option(help="A Dask scheduler's address, for fits of many engines.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")]


@contextmanager
def _one_line() -> Iterator[None]:
    try:
        yield
    except (DataError, OSError) as error:
        print("Error:", *str(error).split(), file=sys.stderr)
        raise typer.Exit(2) from None
    except KeyboardInterrupt:
        print("Interrupted. Earlier results are intact. Run the same command to resume.", file=sys.stderr)
        raise typer.Exit(130) from None


@app.command()
def run(
    study: Annotated[Path, typer.Argument(help="The study file (TOML).")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for the results.")] = Path("results"),
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Run a study: fit, review, decide and write the report."""
    with _one_line():
        results = be.run_study(study, output, scheduler=scheduler, progress=not quiet)
    if results.engines is not None and len(results.engines.rows):
        print(results.engines.sentence())
    for name, decision in results.decisions.items():
        print(f"{name}: {decision.sentence()}")
    for text in results.warnings:
        print(f"Warning: {text}")
    print(results.sentence())
    raise typer.Exit(0 if results.ok else 3)


@app.command()
def demo(
    folder: Annotated[Path, typer.Argument(help="The folder for the study and its results.")] = Path(
        "bayes-engine-demo"
    ),
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Plan the shop visits of a simulated airline."""
    from bayes_engine.study.example import copy_demo

    with _one_line():
        study = copy_demo(folder)
    run(study, folder, scheduler, quiet)


@app.command()
def review(
    fit: Annotated[Path, typer.Argument(help="A saved fit (.nc).")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Also write the review as an HTML file.")
    ] = None,
) -> None:
    """Check a saved fit, and say what to do about anything wrong."""
    with _one_line():
        found = be.diagnose(be.load(fit))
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
