"""Point estimates, for comparison with the posterior."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.data.records import NewData
from bayes_engine.display import Result
from bayes_engine.errors import DataError
from bayes_engine.inference.description import Description
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.provenance import traced
from bayes_engine.life import Life
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.cross_entropy import cross_entropy

Bounds: TypeAlias = Sequence[tuple[float, float]]


@dataclass(frozen=True, eq=False, repr=False)
class PointEstimate(Result):
    """`params` by name (a dict by unit or covariate where there are several), their `loglik`, and the `method`."""

    params: dict[str, Any]
    loglik: float
    method: str
    make_life: partial[Life]

    @property
    def estimates(self) -> Estimates:
        """The values in the form that the model's `life` takes them."""
        return self.make_life.args[0]

    def life(self, data: NewData = None, **options: object) -> Life:
        """The life with these values plugged in, as if they were certain."""
        life = self.make_life(data, **options)
        model, records = getattr(self.make_life.func, "__self__", None), getattr(self.estimates, "data", None)
        if not isinstance(model, Description) or records is None:
            return replace(life, time_unit=life.time_unit or getattr(records, "time_unit", None))
        return traced(life, model, records, data)

    def to_frame(self) -> pd.DataFrame:
        flat: dict[str, float] = {}
        for name, value in self.params.items():
            if isinstance(value, dict):
                flat |= {f"{name}[{key}]": item for key, item in value.items()}
            else:
                flat[name] = value
        return pd.Series(flat, name="estimate").to_frame()

    def sentence(self) -> str:
        return f"Point estimates ({self.method.replace('_', ' ')}), with log-likelihood {self.loglik:,.4f}."


def maximise(
    loglik: Callable[[Array], Array], starts: Sequence[Array], bounds: Bounds, method: str, seed: int
) -> tuple[Array, float]:
    """The best point of `loglik`, which maps (point, dimension) to (point,), and its value there."""

    def loss(points: Array) -> Array:
        with np.errstate(all="ignore"):
            values = -np.concatenate([loglik(points[j : j + 50]) for j in range(0, len(points), 50)])
        return np.where(np.isfinite(values), values, 1e300)

    if method == "cross_entropy":
        # Smoothing shrinks the spread only as a power of the step, so a narrow optimum needs many steps.
        x, _, _, converged = cross_entropy(loss, bounds, seed=seed, tolerance=1e-12, steps=5000)
    elif method == "differential_evolution":
        x, converged = _evolve(loss, bounds, seed)
    else:
        x, converged = _descend(loss, starts, bounds)
    value = -float(loss(x[None])[0])
    if not converged or value <= -1e300:
        raise DataError(f"The {method.replace('_', ' ')} search did not settle. Try another method, or use fit().")
    return x, value


def _evolve(loss: Callable[[Array], Array], bounds: Bounds, seed: int) -> tuple[Array, bool]:
    from scipy import optimize

    options = {"tol": 1e-11, "maxiter": 5000, "vectorized": True, "updating": "deferred", "polish": False}
    result = optimize.differential_evolution(lambda x: loss(x.T), bounds, rng=seed, **options)
    return result.x, result.success


def _descend(loss: Callable[[Array], Array], starts: Sequence[Array], bounds: Bounds) -> tuple[Array, bool]:
    """From each start, first on a tamed loss: a line search would stall on the cliffs of an exponential hazard."""
    from scipy import optimize

    options = {"ftol": 1e-15, "gtol": 1e-9, "maxiter": 2000, "maxfun": 10**6}
    minimise = partial(optimize.minimize, jac="3-point", method="L-BFGS-B", bounds=bounds, options=options)

    def plain(x: Array) -> float:
        return loss(x[None])[0]

    def descend(start: Array) -> optimize.OptimizeResult:
        size = 1 + abs(plain(start))
        return minimise(plain, minimise(lambda x: np.arcsinh(plain(x) / size), start).x)

    best = min((descend(np.asarray(start, float)) for start in starts), key=lambda result: result.fun)
    return best.x, best.status != 1
