"""What has moved between two fits or two decisions."""

import numpy as np
import pandas as pd
import pytest

import bayes_engine as be

QUIET = {"progress": False}
LIVES = be.simulate.lives(80, 3, 9000, 12000)
AGES = {"A": 3000, "B": 5000, "C": 7000}
DECIDE = {
    "interval": lambda fit: be.replacement_interval(fit.life(), 1, 10),
    "forecast": lambda fit: be.failure_forecast(fit.life(), list(AGES.values()) * 20, 300, 6),
    "visit": lambda fit: be.shop_visit(fit.life().given(3000), 0.05),
    "zone": lambda fit: be.critical_zone(fit.life().given(AGES), 2000),
}


@pytest.fixture(scope="module")
def seeds():
    return [be.Weibull().fit(LIVES, seed=seed, **QUIET) for seed in range(60)]


@pytest.fixture(scope="module")
def worse():
    return be.Weibull().fit(be.simulate.lives(80, 3, 4500, 6000), **QUIET)


def test_another_seed_seldom_moves_anything_and_the_errors_are_the_true_ones(seeds):
    each = [new.changes_since(old) for old, new in zip(seeds[::2], seeds[1::2])]
    assert sum(len(one.to_frame()) > 0 for one in each) <= 3  # of 30, each with a chance of 1%
    scores = np.array([one.compared["change"] / one.compared["mcse"] for one in each], float)
    assert 0.7 < np.sqrt((scores**2).mean()) < 1.4


def test_lives_half_as_long_move_the_scale_and_the_life(seeds, worse):
    moved = worse.changes_since(seeds[0]).to_frame()
    assert (moved["now"] / moved["before"])[["life, median", "scale, median"]].tolist() == pytest.approx(
        [0.5] * 2, 0.02
    )
    assert "life, median" in be.Lognormal().fit(LIVES, **QUIET).changes_since(worse).to_frame().index


@pytest.mark.parametrize("name", DECIDE)
def test_a_decision_lists_a_real_move_and_not_the_seeds(name, seeds, worse):
    plans = [DECIDE[name](fit) for fit in seeds[:6]]
    assert sum(len(new.changes_since(old).to_frame()) > 0 for old, new in zip(plans[::2], plans[1::2])) <= 1
    assert plans[0].headline()[0] in DECIDE[name](worse).changes_since(plans[0]).to_frame().index


def test_a_parameter_whose_meaning_has_moved_is_not_compared():
    table = be.simulate.regression()
    old, new = (be.AFT("temperature").fit(own, **QUIET) for own in (table[:-30], table))
    changes = new.changes_since(old)
    assert changes.left_out == ("scale", "the life at the means of the terms")
    assert not changes.compared.index.str.startswith(("scale", "life")).any()


def test_things_that_cannot_be_compared_are_refused(seeds):
    hours = be.Weibull().fit(pd.DataFrame({"hours": [5.0, 7, 9]}), **QUIET)
    with pytest.raises(be.DataError, match="in hours"):
        hours.changes_since(seeds[0])
    with pytest.raises(be.DataError, match="an earlier Replacement"):
        DECIDE["interval"](seeds[0]).changes_since(DECIDE["visit"](seeds[0]))


def test_a_review_quotes_the_plans_own_error(seeds):
    plan = DECIDE["interval"](seeds[0])
    evidence = be.diagnose(seeds[0], plan)["decision and Monte Carlo error"].evidence
    assert f"error is {float(f'{plan.interval_mcse:.1g}'):g} " in evidence


def test_one_step_of_rounding_is_no_move(seeds):
    visits = [be.shop_visit(fit.life().given(9000), 0.05) for fit in seeds[:12]]
    assert not any(len(new.changes_since(old).to_frame()) for old, new in zip(visits, visits[1:]))
