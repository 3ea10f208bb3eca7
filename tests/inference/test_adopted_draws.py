"""Draws do not say which priors and terms made them, so nothing may claim to know."""

from dataclasses import replace

import pytest

import bayes_engine as be


def test_the_priors_of_adopted_draws_are_neither_listed_nor_checked(fits, tmp_path):
    own = fits("Weibull")
    fit = be.load(be.save(own.model.adopt(own.data, own.idata), tmp_path / "fit.nc"))
    review = be.diagnose(fit, be.replacement_interval(fit.life(), 1, 10))
    assert review.names("skip") == ["prior predictive", "prior sensitivity", "decision and the prior"]
    assert review.ok and "log_prior" not in fit.idata.children
    page = be.report(review, path=tmp_path / "report.html").read_text("utf-8")
    assert "your own PyMC model" in page and "LogNormal(" not in page and "of tuning" not in page


def test_draws_that_the_user_thinned_have_no_bfmi(fits):
    own = fits("Weibull")
    thinned = own.idata.isel(draw=slice(None, None, 2), missing_dims="ignore")
    assert "bfmi" in own.model.adopt(own.data, own.idata).diagnostics["all"]
    assert "bfmi" not in own.model.adopt(own.data, thinned).diagnostics["all"]


def test_draws_of_other_records_are_refused(fits):
    own = fits("Weibull")
    with pytest.raises(be.DataError, match="other records"):
        own.model.adopt(replace(own.data, lower=1.15 * own.data.lower, upper=1.15 * own.data.upper), own.idata)
