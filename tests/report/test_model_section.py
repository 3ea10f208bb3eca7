"""A report gives a reviewer each model's equations and priors, and a fit offers only its own model's methods."""

import base64
import html
import re

import numpy as np
import pytest

import bayes_engine as be
from bayes_engine import catalogue
from bayes_engine.inference import abilities
from bayes_engine.report import equations, tables


def test_every_equation_is_typeset_and_names_every_prior(any_fit):
    shown = equations.typeset(any_fit.model.equations(any_fit.estimates))
    assert shown and all(b"<svg" in base64.b64decode(one.svg) for one in shown)
    text = " ".join(f"{one.latex} {one.words}" for one in shown).replace("\\_", "_")
    assert [
        name
        for name in abilities.priors_in_use(any_fit.model, any_fit.priors, any_fit.data)
        if name.rpartition(": ")[2] not in text
    ] == []


def test_the_report_has_each_priors_numbers_and_source(tmp_path):
    lives = be.read_lives(be.simulate.lives(80, shape=3, scale=9000, oldest=12000))
    fit = be.Weibull().fit(lives, progress=False)
    rows = tables.priors(fit)
    assert rows["source"].to_dict() == {"shape": "default", "level": "default, scaled to the data"}
    numbers = [float(text) for text in re.findall(r"=(-?[\d.]+)", rows["prior"]["level"])]
    assert numbers == [-2, 5]
    page = html.unescape(be.report(fit, path=tmp_path / "report.html").read_text(encoding="utf-8"))
    assert rows["prior"]["level"] in page and f"T = {lives.last.max():.6g}" in page and 'class="equation"><img' in page

    given = be.Weibull(priors={"scale": (5000, 20000)}).fit(lives, progress=False)
    assert tables.priors(given)["source"]["scale"] == "given"


def priors_for(model, records):
    """The default priors. A model that fits each unit alone has them for its last unit."""
    return model.problem(records.select(records.units[-1:]) if abilities.fits_units_alone(model) else records).priors


@pytest.mark.parametrize("name", [name for name in catalogue.MODELS if name not in ("CustomLifetime", "ModelAverage")])
def test_a_prior_that_changes_with_the_records_is_labelled_as_scaled(name):
    model, data = catalogue.model(name).example()
    records = model.records(data)
    first = priors_for(model, records)
    if isinstance(records, be.Lives):
        other = records.take(np.flatnonzero(records.last < np.quantile(records.last, 0.7)))
    else:
        other = records.select(records.units[: max(1, 4 * len(records.units) // 5)])
        other = other if len(records.units) > 1 else records.until(0.7 * records.ages.max())
    second = priors_for(model, other)
    changed = {name for name in first if repr(first[name]) != repr(second.get(name, first[name]))}
    changed |= {"level", "scale_score"} & set(first)  # these are defined by the records
    assert changed and changed <= set(model.scaled_priors)


def test_a_fit_has_only_the_methods_that_its_model_offers(fits):
    optional = {"states", "forecast", "events", "outliers", "modes", "without_each", "ks", "new_life"}
    offered = {name: optional & set(dir(fits(name))) for name in ("Weibull", "CompetingModes", "EngineMargin")}
    assert offered == {
        "Weibull": {"new_life"},
        "CompetingModes": {"modes", "without_each", "new_life"},
        "EngineMargin": {"states", "forecast", "events", "outliers", "new_life"},
    }
