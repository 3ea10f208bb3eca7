"""Every shipped model keeps one contract, and a user's own gets the same service with no edit to the package."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bayes_engine as be
from bayes_engine import catalogue
from bayes_engine.contract import STEPS
from bayes_engine.inference.model import Model
from bayes_engine.inference.problem import Problem
from bayes_engine.models.lifetime.base import LifeModel
from bayes_engine.numerics.distributions import PowerLaw
from bayes_engine.study.writing import write_study

PAGE = (Path(__file__).parents[1] / "docs" / "extending.md").read_text(encoding="utf-8")
DOCUMENTED = {"__name__": __name__}
exec(re.search(r"```python\n(.*?)\nlives = ", PAGE, re.DOTALL)[1], DOCUMENTED)
Exponential = DOCUMENTED["Exponential"]
LIGHT = ("Weibull", "RepairTime")
LIVES = be.read_lives(be.simulate.lives(60, shape=1, scale=500, oldest=900))


def verdicts(contract):
    return {check.name: check.verdict for check in contract.checks}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in LIGHT)) for name in catalogue.MODELS]
)
def test_a_shipped_model_keeps_the_contract(name):
    kind = catalogue.model(name)
    contract = be.check_model(kind)
    stated_priors = {"change of unit": "skip"} if kind is be.CustomLifetime else {}  # they are in the records' unit
    assert verdicts(contract) == dict.fromkeys(STEPS, "pass") | stated_priors, contract
    assert kind.assumes


def test_the_catalogue_lists_every_exported_model():
    exported = {name: getattr(be, name) for name in be.__all__}
    models = {name for name, thing in exported.items() if isinstance(thing, type) and issubclass(thing, Model)}
    assert models == set(catalogue.MODELS)
    assert all(map(callable, map(catalogue.decision, catalogue.DECISIONS)))


@pytest.fixture(scope="module")
def own():
    return Exponential().fit(LIVES, progress=False)


@pytest.mark.slow
@pytest.mark.pymc
def test_the_documented_model_is_reviewed_in_full(own):
    assert {check.verdict for check in be.diagnose(own).checks} <= {"pass", "warn"}
    exact = stats.gamma(1 + LIVES.failures, scale=1 / (LIVES.last.max() + LIVES.lower.sum()))
    assert own.summary().loc["rate", "mean"] == pytest.approx(exact.mean(), rel=0.02)


@pytest.mark.slow
@pytest.mark.pymc
def test_an_own_model_is_reported_with_its_picture_and_assumptions(own, tmp_path):
    plan = be.replacement_interval(own.life(), 1, 5)
    page = be.report(plan, own, path=tmp_path / "own.html").read_text(encoding="utf-8")
    assert Exponential.assumes in page and "Plot: Exponential fit" in page
    assert "Kaplan-Meier estimate" in be.plot(own).axes[0].get_legend_handles_labels()[1]


@pytest.mark.slow
@pytest.mark.pymc
def test_an_own_model_is_loaded_only_with_its_class(own, tmp_path):
    path = be.save(own, tmp_path / "own.nc")
    loaded = be.load(path, Exponential)
    assert loaded.model == own.model and loaded.life().to_frame().equals(own.life().to_frame())
    for other in (None, be.Weibull):
        with pytest.raises(be.DataError, match=r"load\(path, Exponential\)"):
            be.load(path, other)
    with pytest.raises(be.DataError, match="must be the class"):
        be.load(path, Exponential())


@pytest.mark.slow
@pytest.mark.pymc
def test_an_own_model_with_a_shipped_name_is_not_taken_for_the_shipped_one(own, released, tmp_path):
    class Weibull(Exponential): ...

    path = be.save(replace(own, model=Weibull()), tmp_path / "own.nc")
    with pytest.raises(be.DataError, match="not a shipped model"):
        be.load(path)
    assert type(be.load(path, Weibull).model) is Weibull
    with pytest.raises(be.DataError, match="shipped Weibull"):
        be.load(be.save(released("Weibull"), path), Weibull)
    with pytest.raises(be.DataError, match="Two models are called Weibull"):
        be.run_study(write_study(Weibull(), LIVES, tmp_path), tmp_path, models=[Weibull])


@pytest.mark.slow
@pytest.mark.pymc
def test_a_setting_that_cannot_be_saved_is_refused_and_not_lost(own, tmp_path):
    @dataclass(frozen=True)
    class Linked(Exponential):
        link: object = np.log

    class Hidden(Exponential):
        def __init__(self, factor):
            super().__init__()
            self.factor = factor

    for model, cause in ((Linked(), "ufunc"), (Linked({(1, 2): 3}), "key"), (Hidden(2), "factor")):
        with pytest.raises(be.DataError, match=cause):
            be.save(replace(own, model=model), tmp_path / "own.nc")
    assert not list(tmp_path.iterdir())


@dataclass(frozen=True)
class Faulty(Exponential):
    """Its prior is in one unit, and its simulator ignores the seed."""

    def problem(self, lives):
        return replace(super().problem(lives), priors={"rate": be.Prior("Gamma", alpha=100, beta=50_000)})

    def simulate(self, estimates, rng):
        return estimates.data


@pytest.mark.slow
def test_the_contract_notices_faults():
    contract = be.check_model(Faulty(), LIVES)
    assert [check.name for check in contract.checks if not check.ok] == ["simulate", "change of unit"]
    assert not contract.ok and "breaks the contract" in repr(contract)


def test_the_contract_reports_an_error_in_the_models_own_code():
    class Unfinished(Exponential):
        def problem(self, lives):
            return lives.exposure

    contract = be.check_model(Unfinished, LIVES)
    assert verdicts(contract) == {"build": "fail", "fit": "fail"}
    assert "exposure" in contract["fit"].evidence and "test_contract.py" in contract["fit"].evidence


def slope_graph(g):
    g.pm.Potential("records", -0.5 * (((g.data["value"] - g.variable("slope") * g.data["time"]) / 0.1) ** 2).sum())


@dataclass(frozen=True)
class Slope(Model):
    """A model of readings with nothing optional."""

    prior_names = ("slope",)

    def records(self, data):
        return be.read_readings(data)

    def problem(self, data):
        inputs = {"time": data.frame["time"].to_numpy(), "value": data.frame["wear"].to_numpy()}
        return Problem(slope_graph, {}, inputs, {"slope": be.Prior("LogNormal", mu=-3, sigma=1)}, start={"slope": 0.05})

    def life(self, estimates, data=None):
        distribution = PowerLaw(4 * np.log(estimates["slope"])[:, None], np.full((estimates.size, 1), 4.0))
        return be.Life((distribution,), np.zeros((estimates.size, 1)), "now")


@pytest.mark.slow
def test_a_bare_model_of_readings_is_reviewed_as_far_as_it_can_be_and_plotted(tmp_path):
    fit = Slope().fit({"time": [1.0, 2, 3, 4, 5, 6], "wear": [0.1, 0.1, 0.2, 0.2, 0.2, 0.3]}, progress=False)
    review = be.diagnose(fit)
    assert review.names("skip") == ["prior predictive", "posterior predictive", "leave-one-out", "prior sensitivity"]
    assert [ax.get_title("left") for ax in be.plot(fit).axes] == ["Readings", "Predictive distribution"]
    assert "has no way to simulate" in be.report(review, path=tmp_path / "r.html").read_text(encoding="utf-8")
    assert be.load(be.save(fit, tmp_path / "fit.nc"), Slope).identity == fit.identity

    class FromNew(Slope):
        def life(self, estimates, data=None):
            return replace(super().life(estimates), origin="new")

    fleet = replace(fit.data, frame=fit.data.frame.assign(unit=["A", "A", "A", "B", "B", "B"]))
    above, below = be.plot(replace(fit, model=FromNew(), data=fleet), unit="B").axes
    assert [ax.get_legend_handles_labels()[1] for ax in (above, below)] == [["unit B"], ["fleet"]]
    assert below.get_xlabel().startswith("life")


def free_graph(g):
    log_rate = g.pm.Flat("log_rate")
    rate = g.pt.exp(log_rate)
    g.pm.Potential("all", -0.5 * (log_rate + 6) ** 2 + g.data["failures"] * log_rate - rate * g.data["exposure"])


@dataclass(frozen=True)
class Unnamed(LifeModel):
    """Its prior is written in the graph, it lists no parameters, and it has a tuple among its settings."""

    knots: tuple[float, ...] = (1.0, 2.0)

    def problem(self, lives):
        inputs = {"failures": float(lives.failures), "exposure": lives.lower.sum()}
        return Problem(free_graph, {}, inputs, {}, start={"log_rate": -6.0})

    def row_distribution(self, estimates, rows):
        return PowerLaw(estimates["log_rate"][:, None], np.ones((estimates.size, 1)))

    def life(self, estimates, data=None):
        return be.Life((self.row_distribution(estimates, None),), np.zeros((estimates.size, 1)), "new")


@pytest.mark.slow
def test_a_prior_that_the_review_cannot_see_is_not_passed(tmp_path):
    fit = Unnamed().fit(LIVES, progress=False)
    review = be.diagnose(fit, be.replacement_interval(fit.life(), 1, 6))
    assert review.names("skip") == ["prior predictive", "prior sensitivity", "decision and the prior"]
    assert "log_rate" in be.report(review, path=tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_tuple_survives_a_study_file_and_a_life_is_not_optional():
    class Lifeless(Unnamed):
        def life(self, estimates, data=None):
            raise self.lacks("life")

    assert verdicts(be.check_model(Unnamed((100.0, 300.0)), LIVES))["study file"] == "pass"
    assert verdicts(be.check_model(Lifeless(), LIVES))["life"] == "fail"
