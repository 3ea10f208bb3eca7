"""The report: one HTML file that needs no network."""

from __future__ import annotations

import base64
import datetime
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import jinja2
import numpy as np

from bayes_engine.checks.review import Review, diagnose
from bayes_engine.common.display import (
    Reportable,
    Result,
    exact,
    sentences,
    title_of,
    unsaid_assumptions,
)
from bayes_engine.common.errors import DataError
from bayes_engine.common.files import PathLike, as_path, atomic
from bayes_engine.common.notes import Kind, Note
from bayes_engine.common.progress import say
from bayes_engine.decisions.base import Decision
from bayes_engine.decisions.calendar import Calendar
from bayes_engine.decisions.information import AssuranceTest, ValueOfInformation
from bayes_engine.decisions.lifecycle import LifecyclePlan, PlanChanges, wording
from bayes_engine.decisions.module_policy import Workscope
from bayes_engine.inference.check import WARN
from bayes_engine.inference.model import Fit, fits_behind, versions
from bayes_engine.report import equations, first_screen, fonts, review_pictures, style, tables
from bayes_engine.report.engines import EnginePlan, bears_on, plan_of
from bayes_engine.report.plot import plotter
from bayes_engine.report.tables import as_table

Shown: TypeAlias = Reportable | Mapping[str, Reportable]
Headed: TypeAlias = tuple[str | None, Reportable]


def _png_of(thing: Reportable) -> str | None:
    if (draw := plotter(thing)) is None:
        return None
    with np.errstate(all="ignore"):
        figure = draw(thing)
        fonts.add_fallback_fonts(figure)
        return base64.b64encode(style.as_png(figure, 150)).decode()


def _in_words(value: object) -> str:
    """A setting as text; none for one that is no plain word or number, or a short list of them."""
    if isinstance(value, str):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return exact(value)
    if isinstance(value, Mapping) and all(map(_in_words, value.values())):
        return ", ".join(f"{key} {_in_words(item)}" for key, item in value.items())
    if isinstance(value, list | tuple) and len(value) <= 12 and all(map(_in_words, value)):
        return ", ".join(map(_in_words, value))
    return ""


def _settings(decision: Decision) -> str:
    words = {name.replace("_", " "): _in_words(value) for name, value in decision.inputs.items()}
    return "; ".join(f"{name}: {text}" for name, text in words.items() if text)


def point_sentence(decision: Decision) -> str | None:
    """What the point-estimate method would have said; None where no fit is behind the decision."""
    if not any(life.provenance.plug_in for life in decision.lives()):
        return None
    try:
        return decision.versus(decision.point())
    except DataError as error:
        return f"The point-estimate method gives no answer here. {error}"


def all_warnings(thing: Reportable, reviews: Iterable[Review]) -> list[Note]:
    """A result's own warnings, and the failure of any review of a fit behind it, which replaces an earlier review's."""
    if isinstance(thing, Decision):
        sources = {identity for life in thing.lives() for identity in life.fits}
    else:
        sources = {thing.identity} if isinstance(thing, Fit) else set()
    failed = [review.warning() for review in reviews if not review.ok and review.fit.identity in sources]
    replaced = {(note.kind, note.source) for note in failed}
    own = [Note.of(text) for text in getattr(thing, "warnings", ())]
    return failed + [note for note in own if (note.kind, note.source) not in replaced]


def _result(name: str, thing: Reportable, reviews: Iterable[Review]) -> dict[str, object]:
    main = thing.to_display() if isinstance(thing, Result) else thing.to_frame()
    further = thing.tables() if isinstance(thing, Result) else {}
    if isinstance(thing, Decision):
        further = further | {"Each model of the average alone": thing.by_member}
    item: dict[str, object] = {
        "title": name,
        "sentence": thing.sentence(),
        "recommends": isinstance(thing, Decision | Workscope | ValueOfInformation | AssuranceTest),
        "assumed": " ".join(unsaid_assumptions(thing)),
        "warnings": all_warnings(thing, reviews),
        "figure": _png_of(thing),
        "tables": [as_table(main), *(as_table(frame, caption) for caption, frame in further.items() if len(frame))],
    }
    if not isinstance(thing, Decision):
        return item
    return item | {
        "in_rows": any(thing.instructions()),
        "confidence": thing.confidence(),
        "members": thing.members_sentence(),
        "point": point_sentence(thing),
        "settings": _settings(thing),
        "assumptions": thing.assumes,
        "read": thing.tables_read(),
    }


def _fit(name: str, review: Review, number: int) -> dict[str, object]:
    fit, figure = review.fit, _png_of(review.fit)
    model = review.fit.model
    further = [as_table(frame, caption) for caption, frame in fit.tables().items() if len(frame)]
    settings = fit.settings
    run = f"{settings.chains} chains of {settings.draws:,} draws"
    sampled = f"seed {settings.seed}; {run} after {settings.tune:,} of tuning"
    return {
        "title": name,
        "sentence": sentences(fit.data.sentence(), model.remark(fit.estimates)),
        "warnings": all_warnings(fit, [review]),
        "figure": figure,
        "tables": [as_table(tables.parameters(fit), "Posterior"), *further],
        "assumptions": model.assumes,
        "equations": equations.typeset(model.equations(fit.estimates)),
        "statement": fit.learned.get("statement"),
        "priors": as_table(tables.priors(fit), "Priors, with PyMC's names for the distributions and their parameters"),
        "review": review,
        "pictures": review_pictures.of(review, figure, f"fit{number}"),
        "provenance": f"{fit.data.source.name}; {f'{run} of your own' if fit.learned.get('adopted') else sampled}.",
        "hash": fit.data_hash,
        "versions": ", ".join(f"{key} {value}" for key, value in fit.versions.items()),
    }


def _named(things: Iterable[Shown]) -> list[Headed]:
    pairs: list[Headed] = []
    for thing in things:
        pairs += thing.items() if isinstance(thing, Mapping) else [(None, thing)]
    for _, thing in pairs:
        if not isinstance(thing, Reportable):
            raise DataError(f"A report cannot show a {type(thing).__name__}. Give the file as path=.")
    if not pairs:
        raise DataError("A report needs at least one fit or decision.")
    return pairs


def _fits(pairs: Sequence[Headed]) -> dict[str, tuple[str | None, Fit]]:
    """The fits behind the decisions, and those that were given, by identity and with any heading."""
    fits: dict[str, tuple[str | None, Fit]] = {}
    for _, thing in pairs:
        if isinstance(thing, Decision):
            fits |= {identity: (None, fit) for life in thing.lives() for identity, fit in fits_behind(life).items()}
    for heading, thing in pairs:
        if isinstance(fit := thing.fit if isinstance(thing, Review) else thing, Fit):
            earlier, _ = fits.get(fit.identity, (None, fit))
            fits[fit.identity] = heading or earlier, fit
    return fits


def _reviewed(fit: Fit, results: Iterable[tuple[str, Reportable]]) -> Review:
    made = {name: one for name, one in results if isinstance(one, Decision) and one.rests_on(fit.identity)}
    return diagnose(fit, made)


def _first_screen(plan: EnginePlan, results: Sequence[tuple[str, Reportable]]) -> dict[str, object]:
    bars, ticks = first_screen.timeline(plan)
    priced = next((one for _, one in results if isinstance(one, LifecyclePlan)), None)
    return {
        "engines": first_screen.rows(plan),
        "bars": bars,
        "ticks": ticks,
        "today": plan.today,
        "priced": priced and priced.sentence(),
        "look": priced
        and first_screen.needs_a_look(priced, [one for _, one in results if isinstance(one, PlanChanges)]),
        "split": priced and as_table(wording.lines(priced.budget, priced.costs)),
        "drivers": priced and as_table(priced.drivers.to_display().iloc[1:, 1:3]),
        "what_if": priced and priced.cases and (priced.what_if().assumptions, as_table(priced.what_if().to_display())),
        "budget": priced and first_screen.budget(priced),
        "changes": [
            (name, one.sentence(), as_table(one.to_frame())) for name, one in results if isinstance(one, PlanChanges)
        ],
    }


def _needing_attention(
    things: Iterable[tuple[str, Reportable]], reviews: Collection[Review], plan: EnginePlan
) -> list[Note]:
    """Each warning once, the grave ones first; and then each decision that a review found unsteady."""
    notes = dict.fromkeys(note for _, thing in things for note in all_warnings(thing, reviews))
    notes |= dict.fromkeys(note for note in plan.warnings if note.kind != Kind.REVIEW)
    unsteady = [
        Note(f"Under the {review.fit.model.label} fit, {check.name}: {check.evidence} {check.remedy}", Kind.DECISION)
        for review in reviews
        for check in review.decision_checks
        if check.verdict == WARN
    ]
    return sorted((note for note in notes if bears_on(plan, note)), key=lambda note: not note.is_grave) + unsteady


def _page(**context: object) -> str:
    loader = jinja2.PackageLoader("bayes_engine.report", ".")
    templates = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    made_on = f"{datetime.date.today()} by bayes_engine {versions()['bayes-engine']}"
    return templates.get_template("report.html.j2").render(made_on=made_on, **context)


def report(
    *things: Shown,
    path: PathLike = "report.html",
    title: str = "Maintenance decision report",
    intro: str = "",
    progress: bool = False,
    calendar: Calendar | None = None,
) -> Path:
    """Write one HTML file that reports on fits, decisions, reviews and scores.

    The report opens with an instruction for each engine and with the recommendations. Then come the evidence, each
    model's equations and priors, the reviews and the provenance. It needs no network.

    Every fit is reviewed, including each fit behind a decision, unless its review is among `things`.

    Parameters
    ----------
    *things : Fit, decision, Review or other result, or a mapping of these by heading
        What to report on.
    path : str or path, default "report.html"
        The file to write. An existing file is replaced only when the new one is complete.
    title : str, default "Maintenance decision report"
        The report's title.
    intro : str, optional
        A paragraph to open the report.
    progress : bool, default False
        Whether to show progress on standard error.
    calendar : Calendar, optional
        Gives dates to decisions that were made without a calendar.

    Returns
    -------
    pathlib.Path
        The file that was written.

    See Also
    --------
    engine_plan : The instructions for each engine, as a table.
    run_study : Fit, decide and report from a study file.

    Examples
    --------
    >>> from scipy import stats
    >>> plan = be.replacement_interval(stats.weibull_min(3, scale=1000), planned_cost=1, failure_cost=10)
    >>> be.report({"Turbine blades": plan}, path="blades.html").name
    'blades.html'
    """
    pairs = _named(things)
    results = [(name or title_of(thing), thing) for name, thing in pairs if not isinstance(thing, Fit | Review)]
    fits = _fits(pairs)
    reviews = {thing.fit.identity: thing for _, thing in pairs if isinstance(thing, Review)}
    reviews |= {identity: _reviewed(fit, results) for identity, (_, fit) in fits.items() if identity not in reviews}
    result_items = []
    for name, thing in results:
        say(f"Reporting on {name}.", progress)
        result_items.append(_result(name, thing, reviews.values()))
    fit_items: list[dict[str, object]] = []
    for identity, (heading, fit) in fits.items():
        say(f"Reporting on {heading or fit.model.label}.", progress)
        fit_items.append(_fit(heading or f"{fit.model.label} fit", reviews[identity], len(fit_items)))
    plan = plan_of(results, reviews.values(), calendar)
    screen = _first_screen(plan, results)
    shown = [*results, *((heading or "", fit) for heading, fit in fits.values())]
    attention = _needing_attention(shown, reviews.values(), plan)
    page = _page(title=title, intro=intro, results=result_items, fits=fit_items, attention=attention, **screen)
    with atomic(path) as scratch:
        scratch.write_text(page, encoding="utf-8")
    return as_path(path)
