"""Point estimates, for comparison with the posterior."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.common.display import Result
from bayes_engine.common.errors import DataError
from bayes_engine.data.records import NewData
from bayes_engine.inference.abilities import Described
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.from_records import with_records
from bayes_engine.life import Life
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.cross_entropy import cross_entropy

Bounds: TypeAlias = Sequence[tuple[float, float]]


@dataclass(frozen=True, eq=False, repr=False)
class PointEstimate(Result):
    """Point estimates of a model's parameters, from ``model.mle(records)``.

    Attributes
    ----------
    params : dict
        The estimates by name. A parameter that varies by unit or covariate is a dict.
    loglik : float
        The log-likelihood at the estimates.
    method : str
        How they were found.
    make_life : callable
        The function behind `life`.
    """

    params: dict[str, Any]
    loglik: float
    method: str
    make_life: partial[Life]

    @property
    def estimates(self) -> Estimates:
        """The values in the form that the model's `life` takes them."""
        return self.make_life.args[0]

    def life(self, data: NewData = None, **options: object) -> Life:
        """Compute the life with these values plugged in, as if they were certain.

        Parameters
        ----------
        data : Lives, Readings, DataFrame or path, optional
            Other records to predict for, such as later readings, other engines or new covariate values. By default, the
            fitted records.
        **options
            Options of the model, as in `Fit.life`.

        Returns
        -------
        Life
            The plug-in life.
        """
        life = self.make_life(data, **options)
        model, records = getattr(self.make_life.func, "__self__", None), getattr(self.estimates, "data", None)
        if not isinstance(model, Described) or records is None:
            return life.with_provenance(time_unit=life.time_unit or getattr(records, "time_unit", None))
        return with_records(life, model, records, data)

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the estimates.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter, with its ``estimate``.
        """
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
    """Run L-BFGS-B from each start, first on the arcsinh of the loss, which an exponential hazard makes very steep."""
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
