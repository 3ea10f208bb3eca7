import numpy as np
import pandas as pd
import pytest

import bayes_engine as be
from bayes_engine.models.degradation.engine_margin import washes
from bayes_engine.models.degradation.engine_margin.unit_series import series_of
from bayes_engine.models.degradation.engine_margin.wash_intervals import wash_intervals_of


def as_before(events, visits, now):
    table = pd.DataFrame({"unit": "A", "time": np.arange(now + 1), "margin": np.sin(np.arange(now + 1))})
    data = be.read_readings(table, events={"A": events}, visits={"A": visits} if visits else None)
    intervals = wash_intervals_of(data)
    (series,) = series_of(data, table["margin"].to_numpy(), np.empty((now + 1, 0)), now, intervals.interval).values()
    return washes.schedule(washes.AS_BEFORE, series, intervals, True)


@pytest.mark.parametrize(
    ("events", "visits", "now", "following"),
    [
        ([100, 200, 300], [], 330, [70, 170]),
        ([100, 200, 300], [], 430, [70, 170]),
        ([100, 200, 300], [], 530, []),
        ([100, 101, 200, 201, 300], [], 330, [69, 168]),
        ([100, 200, 350, 450], [250, 480], 500, [80, 180]),
        ([100, 200, 300, 400], [250, 430], 450, [50, 150]),
    ],
    ids=["due", "skipped", "lapsed", "logged twice", "a visit restarts the count", "it does not"],
)
def test_regular_washes_go_on_as_they_went(events, visits, now, following):
    (course,) = as_before(events, visits, now).scenarios(200, 1000)
    assert course.tolist() == following


def test_irregular_washes_go_on_as_irregularly():
    events = np.cumsum([60, 150, 90, 200, 70, 110, 100])
    schedule = as_before(events, [], events[-1] + 130)
    scenarios = schedule.scenarios(5000, 1000)
    gaps = np.log(np.concatenate([np.diff(course) for course in scenarios]))
    assert np.exp(np.median(gaps)) == pytest.approx(105, rel=0.03) and "vary by 41%" in schedule.description
    assert gaps.std() == pytest.approx(np.log(np.diff(events)).std(ddof=1) * np.sqrt(7 / 6), rel=0.05)
    assert 0 < min(course[0] for course in scenarios) < 5


def test_a_wash_that_was_not_recorded_is_warned_of_in_the_right_direction():
    airline = be.simulate.airline()
    last_wash = airline.washes.index[airline.washes["engine"] == "E06"][-1]
    whole, without = (
        be.EngineMargin().mle(be.read_readings(airline.margins, events=log)).life()["E06"]
        for log in (airline.washes, airline.washes.drop(last_wash))
    )
    assert without.predictive.ppf(0.05) < whole.predictive.ppf(0.05) / 2
    assert not whole.warnings and any("several times too short" in note for note in without.warnings)
