"""Released names keep working beside the standard ones, and the docs list each pair."""

import importlib
import inspect
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import bayes_engine as be
from bayes_engine import moved
from bayes_engine.numerics.distributions import Distribution


@pytest.mark.parametrize("old", moved.MOVED)
def test_a_released_path_gives_the_very_objects_of_its_new_home(old):
    view = importlib.import_module(f"bayes_engine.{old}")
    for home in moved.MOVED[old][:1]:
        present = vars(importlib.import_module(f"bayes_engine.{home}"))
        names = [name for name, value in present.items() if not name.startswith("_") and not inspect.ismodule(value)]
        assert names and all(getattr(view, name) is present[name] for name in names)


def test_the_docs_list_each_standard_name_beside_the_released_one(root):
    page = (root / "docs/public.md").read_text(encoding="utf-8").replace("`", "")
    tables = [moved.RENAMED, moved.RENAMED_CAPTIONS, *moved.RENAMED_MEMBERS.values()]
    assert [old for table in tables for old, new in table.items() if f"| {new} | {old} |" not in page] == []


def test_both_names_give_the_cumulative_hazard_and_completion_offers_the_standard_one():
    life, ages = be.as_life(stats.weibull_min(2, scale=100)), np.array([50.0, 200.0])
    for method in (life.cumulative_hazard, life.hazards):
        assert np.ravel(method(ages)) == pytest.approx([0.25, 4])
    assert "cumulative_hazard" in dir(life) and "hazards" not in dir(life)


def test_an_override_under_a_released_name_is_what_the_package_calls():
    @dataclass(frozen=True)
    class Suspicious(be.Weibull):
        def doubts(self, *arguments):
            return ["This is the subclass's own warning."]

    class Own(Distribution):
        def hazard(self, t):
            return 2 * t

    assert inspect.getattr_static(Suspicious, "fit_warnings") is vars(Suspicious)["doubts"]
    assert Own.cumulative_hazard(None, 3) == 6 and be.Weibull.fit_warnings is not Suspicious.doubts


def test_a_table_is_found_under_its_released_caption(released):
    tables = moved.Captioned({"Outliers": 1})
    assert tables["Wild readings"] == tables.get("Wild readings") == 1 and list(tables) == ["Outliers"]
    assert "Trust in the readings" not in tables and isinstance(released("LinearTrend").tables(), moved.Captioned)
