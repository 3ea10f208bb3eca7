"""The report: one HTML file that needs no network."""

from __future__ import annotations

import base64
import datetime
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from bayes_engine.checks.review import Review, diagnose
from bayes_engine.decisions.base import Decision
from bayes_engine.display import cell, exact, figure, percent, say, unsaid_assumptions
from bayes_engine.errors import DataError
from bayes_engine.files import as_path, atomic
from bayes_engine.inference.fit import Fit, versions
from bayes_engine.report import fonts, prose
from bayes_engine.report.plot import plotter

MOST_ROWS = 250
SHARES = {
    "risk",
    "service_level",
    "best_service_level",
    "on_time",
    "risk_with_wait",
    "probability",
    "chance_ours_is_cheaper",
}
SHARES |= {
    "operate",
    "monitor",
    "remove",
    "saving",
    "chance_of_saving",
    "preventive_share",
    "error",
    "regression_error",
    "never",
}
DATES = {"time", "age", "cycles", "by_risk", "by_service", "cheapest", "lost_life", "limit", "next_age"}
MORE_TABLES = {  # a result's further tables, by attribute
    "comparison": "Cost of each policy",
    "collisions": "Engines whose cover fails",
    "trade_off": "Spares against life given up",
    "forecasts": "Remaining life against regression",
}


def _cell(value: Any, *names: Any) -> str:
    keys = {str(name).replace(" ", "_") for name in names}
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, tuple):
        return ", ".join(value)
    if isinstance(value, float) and not np.isnan(value):
        if keys & {"mcse", "Monte_Carlo_error"}:
            return figure(value, digits=1)
        return percent(value) if keys & SHARES else exact(value) if keys & DATES else cell(value)
    return cell(value)


def _table(frame: pd.DataFrame, caption: str = "") -> dict[str, Any]:
    named = not isinstance(frame.index, pd.RangeIndex) or frame.index.name is not None
    keyed = frame.index.name is None and named  # the rows are figures by name, and not units
    heads = [name or "" for name in frame.index.names] * named + list(frame.columns)
    rows = []
    for key, *values in frame.head(MOST_ROWS).itertuples(name=None):
        labels = [
            exact(part) if isinstance(part, float) else str(part) for part in (key if isinstance(key, tuple) else [key])
        ]
        labels = [labels[0].replace("_", " ")] if keyed and key in {*SHARES, *DATES} else labels
        rows.append(
            labels * named + [_cell(v, column, key if keyed else None) for column, v in zip(frame.columns, values)]
        )
    more = f" (first {MOST_ROWS} of {len(frame):,} rows)" * (len(frame) > MOST_ROWS)
    return {"caption": caption + more, "heads": [str(head).replace("_", " ") for head in heads], "rows": rows}


def _parameters(fit: Fit) -> pd.DataFrame:
    """Each estimate down to the digit that its posterior spread supports."""
    summary = fit.summary()
    summary = summary[summary["sd"] > 0]
    error = np.minimum(summary["sd"], summary["95%"] - summary["5%"]) / 2
    shown = {name: [figure(v, e, 6) for v, e in zip(summary[name], error)] for name in ("median", "5%", "95%")}
    shown |= {
        "R-hat": [f"{value:.2f}" for value in summary["r_hat"]],
        "ESS": [figure(value, digits=2) for value in summary["ess_bulk"]],
    }
    return pd.DataFrame(shown, summary.index).rename_axis("parameter")


def _picture(thing: Any) -> str | None:
    if (draw := plotter(thing)) is None:
        return None
    with np.errstate(all="ignore"):
        return base64.b64encode(fonts.cover(draw(thing)).png()).decode()


def _settings(decision: Decision) -> str:
    def plain(value: Any) -> str | None:
        if isinstance(value, Mapping) and value and all(plain(item) for item in value.values()):
            return ", ".join(f"{key} {plain(item)}" for key, item in value.items())
        if isinstance(value, list | tuple) and 0 < len(value) <= 12 and all(plain(item) for item in value):
            return ", ".join(str(plain(item)) for item in value)
        return (
            value
            if isinstance(value, str)
            else exact(value)
            if isinstance(value, int | float) and not isinstance(value, bool)
            else None
        )

    return "; ".join(
        f"{name.replace('_', ' ')}: {plain(value)}" for name, value in decision.inputs.items() if plain(value)
    )


def point_sentence(decision: Decision) -> str | None:
    """What the point-estimate method would have said; None where no fit is behind the decision."""
    if not any(life.plug_in for life in decision.lives()):
        return None
    try:
        return decision.versus(decision.point())
    except DataError as error:
        return f"The point-estimate method gives no answer here. {error}"


def all_warnings(thing: Any, reviews: Iterable[Review]) -> list[str]:
    """A result's own warnings, and the failure of any review of a fit behind it."""
    sources = (
        {life.source for life in thing.lives()} if isinstance(thing, Decision) else {getattr(thing, "identity", None)}
    )
    failed = [review.warning() for review in reviews if not review.ok and review.fit.identity in sources]
    own = [
        text
        for text in getattr(thing, "warnings", ())
        if not any(text.split("(")[0].endswith(other.split("(")[0]) for other in failed)
    ]
    return failed + own


def _result(name: str, thing: Any, reviews: list[Review]) -> dict[str, Any]:
    kind = type(thing).__name__
    tables = [_table(getattr(thing, "to_display", thing.to_frame)())]
    tables += [
        _table(frame, caption)
        for key, caption in MORE_TABLES.items()
        if len(frame := getattr(thing, key, ())) and kind != "History"
    ]
    item = {
        "title": name,
        "sentence": thing.sentence(),
        "assumed": " ".join(unsaid_assumptions(thing)),
        "warnings": all_warnings(thing, reviews),
        "picture": _picture(thing),
        "tables": tables,
    }
    if isinstance(thing, Decision):
        sources = [getattr(thing, "source", None), thing.inputs.get("parts")]
        item |= {"confidence": thing.confidence(), "point": point_sentence(thing), "settings": _settings(thing)}
        item |= {
            "assumptions": prose.ASSUMPTIONS.get(kind),
            "read": " ".join(s.sentence() for s in sources if s is not None),
        }
    return item


def _fit(name: str, review: Review) -> dict[str, Any]:
    fit, model = review.fit, review.fit.model
    tables = [_table(_parameters(fit), "Posterior")]
    for caption, method in (("Wild readings", "outlier_table"), ("Level shifts", "event_table")):
        if hasattr(model, method) and len(frame := getattr(model, method)(fit.estimates)):
            tables.append(_table(frame.set_index("unit"), caption))
    used = {key: prior for key, prior in fit.priors.items() if key != "event_size" or len(fit.events())}
    priors = [
        (key, repr(prior), "given" if prior in model.priors.values() else "default, scaled to the data")
        for key, prior in used.items()
    ]
    settings = fit.settings
    return {
        "title": name,
        "sentence": " ".join(filter(None, [fit.data.sentence(), model.remark(fit.estimates)])),
        "warnings": all_warnings(fit, [review]),
        "picture": _picture(fit),
        "tables": tables,
        "assumptions": prose.ASSUMPTIONS.get(type(model).__name__),
        "priors": _table(pd.DataFrame(priors, columns=["parameter", "prior", "source"]).set_index("parameter")),
        "review": review,
        "chains": _picture(review),
        "provenance": (
            f"{fit.data.source.name}; seed {settings.seed}; {settings.chains} chains of {settings.draws:,} draws "
            f"after {settings.tune:,} of tuning."
        ),
        "hash": fit.data_hash,
        "versions": ", ".join(f"{key} {value}" for key, value in fit.versions.items()),
    }


def _named(things: tuple) -> list[tuple[Any, Any]]:
    pairs = [pair for thing in things for pair in (thing.items() if isinstance(thing, Mapping) else [(None, thing)])]
    for _, thing in pairs:
        if not (hasattr(thing, "sentence") and hasattr(thing, "to_frame")):
            raise DataError(f"A report cannot show a {type(thing).__name__}. Give the file as path=.")
    if not pairs:
        raise DataError("A report needs at least one fit or decision.")
    return pairs


def report(
    *things: Any,
    path: str | os.PathLike[str] = "report.html",
    title: str = "Maintenance decision report",
    intro: str = "",
    progress: bool = False,
) -> Path:
    """Write a report on fits, decisions, reviews and scores, or on dicts of them by heading.

    Every fit is reviewed, unless its review is among `things`; so is each fit behind a decision.
    """
    pairs = _named(things)
    decisions = [thing for _, thing in pairs if isinstance(thing, Decision)]
    fits: dict[Any, tuple[Any, Fit]] = {
        life.source: (None, life.fit) for decision in decisions for life in decision.lives() if life.fit is not None
    }
    reviewed = {thing.fit.identity: thing for _, thing in pairs if isinstance(thing, Review)}
    for name, thing in pairs:
        if isinstance(fit := thing.fit if isinstance(thing, Review) else thing, Fit):
            fits[fit.identity] = name or fits.get(fit.identity, [None])[0], fit
    results = [
        (name or prose.TITLES.get(type(t).__name__, type(t).__name__), t)
        for name, t in pairs
        if not isinstance(t, Fit | Review)
    ]
    for key, (_, fit) in fits.items():
        made = {
            name: t for name, t in results if isinstance(t, Decision) and any(life.source == key for life in t.lives())
        }
        reviewed[key] = reviewed.get(key) or diagnose(fit, made)
    context: dict[str, Any] = {"results": [], "fits": []}
    for name, thing in results:
        say(f"Reporting on {name}.", progress)
        context["results"].append(_result(name, thing, list(reviewed.values())))
    for key, (name, fit) in fits.items():
        say(f"Reporting on {name or fit.model.label}.", progress)
        context["fits"].append(_fit(name or f"{fit.model.label} fit", reviewed[key]))
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("bayes_engine.report", "."), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    made_on = f"{datetime.date.today()} by bayes_engine {versions()['bayes-engine']}"
    page = templates.get_template("report.html.j2").render(title=title, intro=intro, made_on=made_on, **context)
    with atomic(path) as scratch:
        scratch.write_text(page, encoding="utf-8")
    return as_path(path)
