import numpy as np
import pytest

import bayes_engine as be
from bayes_engine.inference.priors import FAMILIES
from bayes_engine.inference.problem import Problem, load

VALUES = {"mu": 0.4, "sigma": 0.7, "alpha": 2.5, "beta": 1.5, "lam": 3.0, "nu": 5.0, "lower": 0.1, "upper": 0.9}
VALUES |= {"b": 0.6, "s": 0.3, "c": 0.3}
PRIORS = [be.Prior(name, **{key: VALUES[key] for key in keys}) for name, (keys, _) in FAMILIES.items()]


@pytest.mark.parametrize("prior", [*PRIORS, be.Prior("TruncatedNormal", mu=1, sigma=1, lower=0.2)], ids=repr)
def test_pymc_and_scipy_agree_on_each_family_and_its_link(prior):
    model = load("graph").build(Problem(lambda g: g.variable("x"), {}, {}, {"x": prior}, {"x": 0.5}))
    point = {model.value_vars[0].name: prior.unconstrained(0.5)}
    slope = 2e-6 / (prior.unconstrained(0.5 + 1e-6) - prior.unconstrained(0.5 - 1e-6))
    assert model.compile_logp(mode="FAST_COMPILE")(point) == pytest.approx(
        prior.frozen().logpdf(0.5) + np.log(slope), abs=1e-6
    )


def test_a_range_holds_its_stated_probability():
    np.testing.assert_allclose(be.Weibull(priors={"shape": (2, 4)}).priors["shape"].frozen().ppf([0.05, 0.95]), [2, 4])
    np.testing.assert_allclose(be.Prior.between(-1, 3, mass=0.5).frozen().ppf([0.25, 0.75]), [-1, 3])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: be.Weibull(priors={"shap": (1, 2)}), "Did you mean 'shape'"),
        (lambda: be.Weibull(priors={"shape": 2}), "must be a pair of bounds"),
        (lambda: be.Prior("Lognormal", mu=0, sigma=1), "Did you mean 'LogNormal'"),
        (lambda: be.Prior("Normal", mu=0, sd=1), "no parameter 'sd'"),
        (lambda: be.Prior("Normal", mu=0, sigma=-1), "above 0"),
        (lambda: be.Prior.between(4, 2), "upper must be above"),
        (lambda: be.PHPO(["x"], c=0, priors={"c": (1, 2)}), "no prior 'c'"),
    ],
)
def test_bad_priors_are_refused(make, message):
    with pytest.raises(be.DataError, match=message):
        make()
