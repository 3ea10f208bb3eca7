"""A user's names stay in a legend, whatever Matplotlib would make of them."""

import pytest

import bayes_engine as be

NAMES = ["_spare", "$x^$"]


@pytest.fixture(scope="module")
def fit():
    return be.Weibull("site").fit(be.simulate.lives(60, 2, 100, 200).assign(site=NAMES * 30), progress=False)


PLOTS = {
    "life": lambda fit: be.plot(fit.life()),
    "hazard": lambda fit: be.plot(fit, kind="hazard"),
    "survival": lambda fit: be.plot(fit, kind="survival"),
    "Kaplan-Meier": lambda fit: be.plot(be.kaplan_meier(fit.data, by="site")),
    "modules": lambda fit: be.plot(be.module_policy({"module": NAMES, "limit": [5, 7], "age": 0, "cost": 1}, 12, 1)),
}


@pytest.mark.parametrize("name", PLOTS)
def test_every_name_is_in_the_legend(fit, name):
    figure = PLOTS[name](fit)
    figure.png(20)
    shown = {
        text.get_text().split()[-1] for ax in figure.axes if ax.get_legend() for text in ax.get_legend().get_texts()
    }
    assert {"_spare", r"\$x^\$"} <= shown
