"""A label is text, exactly as it is written, and reads the same when it is fitted and when it is predicted."""

import numpy as np
import pandas as pd
import pytest

import bayes_engine as be

SCATTER = np.exp([-0.1, 0, 0.1])


def lives(medians, column="kind"):
    rows = [(label, median * factor, "F") for label, median in medians.items() for factor in SCATTER]
    return pd.DataFrame(rows, columns=[column, "hours", "status"])


def median(point, rows):
    return point.life(rows).ppf(0.5).values.ravel()


def test_labels_that_are_equal_as_numbers_stay_apart():
    table = lives({"1.1": 1000, "1.10": 100, "1.2": 500})
    assert list(be.kaplan_meier(table, by="kind").curves) == ["1.1", "1.10", "1.2"]
    assert median(be.AFT("C(kind)", family="lognormal").mle(table), {"kind": ["1.1", "1.10"]}) == pytest.approx(
        [1000, 100], rel=1e-4
    )


def test_such_labels_get_no_slope():
    with pytest.raises(be.DataError, match=r"in two ways.*C\(kind\)"):
        be.AFT("kind").mle(lives({"1.1": 1000, "1.10": 100, "1.2": 500}))


def test_a_label_keeps_its_spelling_and_is_not_mistaken_for_another():
    table = lives({"1.10": 100, "1.2": 500})
    assert (
        list(be.kaplan_meier(table, by="kind").curves)
        == be.Weibull(group="kind").groups(be.read_lives(table))[1]
        == ["1.10", "1.2"]
    )
    with pytest.raises(be.DataError, match="'1.1' is written otherwise than '1.10'"):
        be.AFT("C(kind)").mle(table).life({"kind": "1.1"})


@pytest.mark.parametrize("name", ["None", "NA"])
def test_none_and_na_can_be_categories(name):
    table = lives({name: 100, "TiN": 300}).astype({"kind": "category"})
    found = be.AFT("kind", family="lognormal").mle(table).params["coefficient"]
    assert found == pytest.approx({"kind=TiN": np.log(3)}, abs=1e-4)


@pytest.mark.parametrize("formula", ["C(volt)", "(1 | volt)"])
def test_the_file_that_was_fitted_can_be_predicted(formula, tmp_path):
    table = lives({"1.5": 900, "2.0": 100, "2.5": 400}, "volt")
    table.to_csv(path := tmp_path / "lives.csv", index=False)
    for fitted in (path, table.astype({"volt": float})):
        point = be.AFT(formula, family="lognormal").mle(fitted)
        found = [median(point, path)[3], *median(point, {"volt": 2}), *median(point, {"volt": "2.0"})]
        assert found == pytest.approx([100] * 3, rel=0.01)  # a random effect shrinks by 0.4%


def test_labels_that_differ_in_case_or_spacing_are_one():
    table = lives({"27K": 100, "24k": 300})
    table.loc[0, "kind"] = "27 k"
    point = be.AFT("kind", family="lognormal").mle(table)
    assert list(point.params["coefficient"]) == ["kind=27K"] and median(point, {"kind": "27k"}) == pytest.approx(
        100, rel=1e-4
    )
    log = {"unit": ["Pump 1", "pump 1", "Pump 1"], "hours": [1, 2, 3], "event": ["repair", "repair", "end"]}
    assert be.read_recurrences(log).by_unit["failures"].to_dict() == {"Pump 1": 2}


@pytest.mark.parametrize(
    ("header", "name", "written"),
    [
        ("Temperature (K)", "temperature", lambda celsius: celsius + 273.15),
        ("Temperature (°F)", "temperature", lambda celsius: 1.8 * celsius + 32),
        ("temp_degF", "temp_degF", lambda celsius: 1.8 * celsius + 32),
        ("Temperature (°C)", "temperature", lambda celsius: celsius),
    ],
)
def test_arrhenius_converts_the_scale_that_a_header_states(header, name, written):
    true = {celsius: np.exp(0.16 * 11604.518 / (celsius + 273.15)) for celsius in (40, 80, 120)}
    point = be.AFT(f"arrhenius({name})", family="lognormal").mle(
        lives({written(c): m for c, m in true.items()}, header)
    )
    assert list(point.params["coefficient"].values()) == pytest.approx([0.16], rel=1e-4)
    assert median(point, {name: written(80)}) == pytest.approx(true[80], rel=1e-4)
