"""A prior that the records contradict is named, however firm it is, and one that they bear out is not."""

import pytest

import bayes_engine as be
from bayes_engine.checks.sensitivity import prior_check


def checked(records, **priors):
    return prior_check(be.Weibull(priors=priors).fit(records, progress=False))


@pytest.mark.parametrize(
    ("priors", "said"),
    [
        ({"shape": (4, 6)}, "the shape near 4.9, and the records near 2.0."),
        ({"shape": (4.9, 5.1)}, "the shape near 5.0, and the records near 2.0."),
        ({"shape": (0.5, 0.8)}, "the shape near 0.63, and the records near 2.0."),
        ({"shape": be.Prior("Uniform", lower=6, upper=10)}, "the shape near 8.0, and the records near 2.0."),
        ({"scale": (1000, 2000)}, "the scale near 1,400, and the records near 12,000."),
    ],
    ids=str,
)
def test_a_conflict_on_the_bearing_cages_fails(public, priors, said):
    """Abernethy's records have the maximum-likelihood shape 2.035 and scale 11,792."""
    check = checked(public / "life" / "bearing_cage.csv", **priors)
    assert check.verdict == "fail" and said in check.evidence and "conflicts" in check.remedy


@pytest.mark.parametrize("shape", [(1.5, 3), (1.95, 2.05), be.Prior("Uniform", lower=0.1, upper=50)], ids=str)
def test_a_prior_that_agrees_with_few_failures_is_no_conflict(public, shape):
    check = checked(public / "life" / "bearing_cage.csv", shape=shape)
    assert check.ok and "conflict" not in check.remedy


def test_a_conflict_is_named_where_there_is_no_estimate_to_quote():
    table = be.simulate.lives(60, 1.5, 100, 200).assign(site=list("abc") * 20)
    check = prior_check(be.Weibull("site", priors={"shape": (3, 5)}).fit(table, progress=False))
    assert check.verdict == "fail" and "the shape near 3.9, and the records pull it to" in check.evidence
