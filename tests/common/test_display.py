import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from bayes_engine.common import display
from bayes_engine.inference import diagnostics

seeded = settings(derandomize=True, database=None, max_examples=300)


def number(text):
    if text.startswith("1 in "):  # a small share, as a percentage
        return 100 / number(text.removeprefix("1 in "))
    return float(text.replace(",", "").removesuffix("%"))


@pytest.mark.parametrize(
    ("share", "text"),
    [(0.975, "97.5%"), (0.95, "95%"), (0.9985, "99.85%"), (0.999, "99.9%"), (0.82, "82%"), (1e-6, "1 in 1,000,000")],
)
def test_shares(share, text):
    assert display.percent(share) == display.stated(share) == text


@seeded
@given(st.sampled_from([0.001, 0.05, 0.5, 0.95, 0.999]), st.floats(1e-6, 0.9), st.sampled_from([-1, 1]))
@example(bound=0.001, gap=0.9, side=-1)
def test_a_share_stays_on_its_side_of_the_one_it_is_set_against(bound, gap, side):
    share = bound + side * gap * min(bound, 1 - bound)
    assert (number(display.percent_beside(share, bound)) - number(display.stated(bound))) * side > 0


@seeded
@given(st.floats(0.01, 1e7), st.floats(0.5, 1), st.sampled_from([None, 0.3]))
def test_a_figure_is_never_rounded_past_its_limit(limit, share, error):
    shown = number(display.capped(limit * share, limit, error and error * limit))
    assert shown <= limit * (1 + 1e-11) and shown == pytest.approx(limit * share, rel=0.051)


def test_figures_that_are_compared_do_not_look_the_same():
    assert display.apart(231, 234, 2) == ("231", "234") and display.apart(5, 5) == ("5.00", "5.00")
    assert (
        diagnostics.describe("r_hat", 1.0104) == "R-hat 1.0104"
        and diagnostics.describe("ess_bulk", 399.6) == "bulk ESS 399.6"
    )
    assert [display.cell(value) for value in (0.99987, 290.75, 1234.56789)] == ["0.99987", "290.75", "1,230"]
