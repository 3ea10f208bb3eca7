import json
import pickle
from dataclasses import replace

import pytest

import bayes_engine as be
from bayes_engine.checks.review import Review
from bayes_engine.common.notes import Kind, Note, for_each, grouped_by_text
from bayes_engine.inference.check import FAIL, Check
from bayes_engine.report.document import all_warnings


def failed(fit, check):
    return Review(fit, (Check(check, FAIL, "", ""),))


def test_a_note_is_its_text_to_anything_that_wants_text():
    (note,) = grouped_by_text(for_each(["E1", "E2"], "it has few readings.", Kind.EVIDENCE))
    text = "Unit E1, E2: it has few readings."
    assert note == text and note in {text} and f"{note}" == text and json.dumps(note) == json.dumps(text)
    assert (note.kind, note.units, note.text) == ("evidence", ("E1", "E2"), "it has few readings.")
    assert vars(pickle.loads(pickle.dumps(note))) == vars(note)


def test_a_kind_follows_a_warning_through_a_file_into_a_decision(tmp_path):
    with pytest.warns(be.FitWarning):
        fit = be.Weibull().fit({"time": [100, 200, 300], "status": ["F", "S", "S"]}, progress=False)
    plan = be.replacement_interval(be.load(be.save(fit, tmp_path / "fit.nc")).life(), 1, 5)
    assert all(isinstance(note, Note) for note in plan.warnings)
    assert [note.source for note in plan.warnings if "fewer than three" in note] == [fit.identity]
    assert Kind.EVIDENCE in {note.kind for note in plan.warnings}


def test_a_failed_review_that_was_saved_as_plain_text_is_still_grave(released, tmp_path):
    fit = released("Weibull")
    text = str(failed(fit, "leave-one-out").warning())
    loaded = be.load(be.save(replace(fit, notes=((None, text),)), tmp_path / "fit.nc"))
    assert "do not rely" in be.plot(loaded).get_suptitle().replace("\n", " ")


def test_a_review_replaces_the_earlier_verdict_on_its_own_fit_alone(released):
    first = released("Weibull")
    second = replace(first, idata=first.idata.isel(draw=slice(None, None, -1)))
    lives = {
        name: failed(fit, check).flagged_fit().life().given(100)
        for name, fit, check in (("life", first, "old check"), ("next_life", second, "other check"))
    }
    said = " ".join(all_warnings(be.shop_visit(**lives, max_risk=0.01, repair_time=10), [failed(first, "new check")]))
    assert "new check" in said and "other check" in said and "old check" not in said


def test_a_decision_may_be_called_decision(released):
    fit = released("Weibull")
    plan = be.replacement_interval(fit.life(), 1, 5)
    assert be.diagnose(fit, plan).checks[-2].name == "decision and the prior"
    assert be.diagnose(fit, {"decision": plan}).checks[-2].name == "“decision” and the prior"
