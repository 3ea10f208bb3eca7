"""Point estimates, for comparison with the posterior."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_engine.display import Result
from bayes_engine.errors import DataError
from bayes_engine.life import Life
from bayes_engine.numerics.cross_entropy import cross_entropy
from bayes_engine.numerics.weighted import Array


@dataclass(frozen=True, eq=False, repr=False)
class PointEstimate(Result):
    """`params` by name (a dict by unit or covariate where there are several), their `loglik`, and the `method`."""

    params: dict[str, Any]
    loglik: float
    method: str
    make_life: partial[Life]

    @property
    def estimates(self) -> Any:
        """The values in the form that the model's `life` takes them."""
        return self.make_life.args[0]

    def life(self, data: Any = None, **options: Any) -> Life:
        """The life with these values plugged in, as if they were certain."""
        life = self.make_life(data, **options)
        records = getattr(self.estimates, "data", None)
        return replace(life, time_unit=life.time_unit or getattr(records, "time_unit", None))

    def to_frame(self) -> pd.DataFrame:
        flat: dict[str, float] = {}
        for name, value in self.params.items():
            flat |= (
                {f"{name}[{key}]": item for key, item in value.items()} if isinstance(value, dict) else {name: value}
            )
        return pd.Series(flat, name="estimate").to_frame()

    def sentence(self) -> str:
        return f"Point estimates ({self.method.replace('_', ' ')}), with log-likelihood {self.loglik:,.4f}."


def maximise(
    loglik: Callable[[Array], Array],
    starts: Sequence[Array],
    bounds: Sequence[tuple[float, float]],
    method: str,
    seed: int,
) -> tuple[Array, float]:
    """The best point of `loglik`, which maps (point, dimension) to (point,), and its value there."""
    from scipy import optimize

    def loss(points: Array) -> Array:
        with np.errstate(all="ignore"):
            values = -np.concatenate([loglik(points[j : j + 50]) for j in range(0, len(points), 50)])
        return np.where(np.isfinite(values), values, 1e300)

    if method == "cross_entropy":
        # Smoothing shrinks the spread only as a power of the step, so a narrow optimum needs many steps.
        found = cross_entropy(loss, bounds, seed=seed, tolerance=1e-12, steps=5000)
        x, converged = found.x, found.converged
    elif method == "differential_evolution":
        options = {"tol": 1e-11, "maxiter": 5000, "vectorized": True, "updating": "deferred", "polish": False}
        result = optimize.differential_evolution(lambda x: loss(x.T), bounds, rng=seed, **options)
        x, converged = result.x, result.success
    else:
        # The logarithm tames the cliffs of an exponential hazard, on which a line search would stall.
        def descend(start: Array, tame: bool) -> Any:
            base = loss(start[None])[0]
            shape = (lambda v: np.arcsinh(v / (1 + abs(base)))) if tame else (lambda v: v)
            settings = {"ftol": 1e-15, "gtol": 1e-9, "maxiter": 2000, "maxfun": 10**6}
            return optimize.minimize(
                lambda x: shape(loss(x[None])[0]),
                start,
                jac="3-point",
                method="L-BFGS-B",
                bounds=bounds,
                options=settings,
            )

        results = [descend(descend(np.asarray(start, float), True).x, False) for start in starts]
        best = min(results, key=lambda result: result.fun)
        x, converged = best.x, best.status != 1
    value = -float(loss(x[None])[0])
    if not converged or value <= -1e300:
        raise DataError(f"The {method.replace('_', ' ')} search did not settle. Try another method, or use fit().")
    return x, value
