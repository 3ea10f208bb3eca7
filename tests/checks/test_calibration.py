from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayes_engine as be

MODEL = be.Weibull(priors={"shape": (1, 4), "scale": (50, 200)})


@pytest.fixture(scope="module")
def watched():
    return pd.DataFrame({"time": np.linspace(50, 250, 40), "status": "S"})


@pytest.mark.slow
@pytest.mark.pymc
def test_the_weibull_model_is_calibrated(watched):
    result = be.calibrate(MODEL, watched, 100, progress=False)
    assert result.ok and result.ranks.shape == (100, 3)


@pytest.mark.slow
@pytest.mark.pymc
def test_taking_suspensions_for_failures_is_caught(watched):
    def careless(truth, rng):
        lives = MODEL.simulate(truth, rng)
        return replace(lives, upper=lives.lower)

    assert be.calibrate(MODEL, watched, 60, simulate=careless, progress=False).p_value < 1e-4


def test_priors_scaled_to_the_data_are_refused(watched):
    with pytest.raises(be.DataError, match="fixed priors.*scale"):
        be.calibrate(be.Weibull(priors={"shape": (1, 4)}), watched)
