"""The maps from the sampler's coordinates. A wrong Jacobian would change the posterior without any warning."""

import numpy as np
import pytest

from bayes_engine.inference import coordinates

X = np.linspace(-6, 6, 13)


@pytest.mark.parametrize(
    "at",
    [
        coordinates.Linear(np.array(2.0), np.array(0.3)),
        coordinates.LogLinear(np.array(2.0), np.array(0.3)),
        coordinates.Softplus(0.3),
        coordinates.LinearPositive(0.5, 0.3),
        coordinates.LogAbove(2.0, 0.3, 1.5),
        coordinates.LinearShare(0.7, 0.2),
    ],
    ids=lambda at: type(at).__name__,
)
def test_a_map_has_its_inverse_and_its_slope(at):
    np.testing.assert_allclose(at.coordinate(at.value(X, np), np), X, atol=1e-9)
    slope = (at.value(X + 1e-5, np) - at.value(X - 1e-5, np)) / 2e-5
    np.testing.assert_allclose(np.exp(at.log_jacobian(X, np)), slope, rtol=1e-6)
