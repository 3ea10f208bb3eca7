"""`replacement_interval`: check the arguments, search, and sum up."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_engine.common.display import percent
from bayes_engine.common.errors import DataError, number, probability
from bayes_engine.decisions.base import require_accepted
from bayes_engine.decisions.losses import Losses
from bayes_engine.decisions.repairs import MINIMAL, kind_of_repair
from bayes_engine.decisions.replacement.overhaul import Overhaul, best_overhaul
from bayes_engine.decisions.replacement.rates import Rates, longest_interval
from bayes_engine.decisions.replacement.result import Replacement
from bayes_engine.decisions.replacement.search import (
    best_interval,
    interval_error,
    is_shown_by_samples,
    near_best,
    own_optima,
)
from bayes_engine.decisions.risk_cap import Cap, Capped, cap_of
from bayes_engine.life import LifeLike, cause_setting, extrapolation_warnings, one_life
from bayes_engine.numerics import weighted


def replacement_interval(
    life: LifeLike,
    planned_cost: float,
    failure_cost: float | None = None,
    *,
    delay_cost: float | None = None,
    delay_probability: float = 1.0,
    delay_time: float = 1.0,
    discount_rate: float = 0.0,
    max_risk: float | None = None,
    repair: str | None = None,
    capped: Capped = None,
) -> Replacement | Overhaul:
    r"""Find the age at which to replace a part, at the least long-run cost per unit of time.

    A part is replaced at failure or at the age :math:`v`, whichever comes first. With the survival function :math:`S`,
    the planned cost :math:`c_p` and the failure cost :math:`c_f`, the cost rate is

    .. math:: C(v) = \frac{c_p \, S(v) + c_f \, (1 - S(v))}{\int_0^v S(t) \, dt}.

    The chosen age minimises the posterior mean of :math:`C`. It is infinite, which means running to failure, if no age
    saves at least 0.01%.

    Parameters
    ----------
    life : Life or frozen SciPy distribution
        The lifetime from new.
    planned_cost : float
        The whole cost of a replacement before failure.
    failure_cost : float, optional
        The whole cost of a replacement at failure. Either this or `delay_cost` is required.
    delay_cost : float, optional
        The cost of a delay for each unit of `delay_time`. Its product with the next two arguments is added to the cost
        of a failure, which is otherwise `failure_cost`, or `planned_cost` if that is not given.
    delay_probability : float, default 1.0
        The probability that a failure causes a delay.
    delay_time : float, default 1.0
        The length of that delay.
    discount_rate : float, default 0.0
        The continuous discount rate for each unit of the life's time. The cost rate is then the constant rate with the
        same present value.
    max_risk : float, optional
        The largest accepted probability that a part fails before it is replaced.
    repair : {"renewal", "minimal"}, optional
        Whether a failure renews the unit, or is repaired and leaves it as old as it was. The default is "minimal" for
        the life of an `NHPP`, and otherwise "renewal".
    capped : True or list of str, optional
        The causes whose risk `max_risk` counts, by their names in `earliest`, or True for all. By default one of
        several causes is left out if its hazard does not rise with age, as for random damage, since no replacement
        lowers it. A hard limit always binds.

    Returns
    -------
    Replacement or Overhaul
        The best ``interval``, its ``cost_rate``, and the whole ``curve``. The first also has the ``saving`` over
        running to failure, and the second is for minimal repair.

    Notes
    -----
    Under minimal repair the unit is overhauled at the age :math:`v` for `planned_cost`, and each failure before then
    costs `failure_cost`. With the cumulative hazard :math:`M`, the cost rate is :math:`(c_p + c_f \, M(v)) / v`.

    References
    ----------
    Bluvband, Z. Replacement interval optimization for aircraft maintenance.

    Examples
    --------
    >>> from scipy import stats
    >>> plan = be.replacement_interval(stats.weibull_min(3, scale=9000), planned_cost=1, failure_cost=6)
    >>> round(plan.interval, -1), round(plan.saving, 2)
    (4190.0, 0.52)
    """
    life = one_life(life, "new")
    planned = number("planned_cost", planned_cost, above=0)
    failure = _failure_cost(planned, failure_cost, delay_cost, delay_probability, delay_time)
    discount = number("discount_rate", discount_rate, least=0)
    require_accepted([life])
    kind = kind_of_repair(repair, life)
    cap = Cap(life)
    if max_risk is not None and kind != MINIMAL:
        cap = cap_of(life, probability("max_risk", max_risk), capped, is_from_new=True)
    longest = longest_interval(cap.life, max_risk)
    if longest <= 0 or not life.predictive.sf(0) > 0:
        raise DataError("This life has too much chance of ending at age 0 for any interval to serve.")
    inputs = {
        "life": life,
        "planned_cost": planned,
        "failure_cost": failure,
        "discount_rate": discount,
        "max_risk": max_risk,
    }
    if kind == MINIMAL:
        return best_overhaul(
            replacement_interval, inputs | {"repair": kind}, life, (planned, failure, discount), longest
        )
    inputs |= {"repair": kind} if repair else {}
    rates = Rates(life, planned, failure, discount, longest)
    interval = best_interval(rates, longest)
    if interval < longest and life.samples < np.inf and not is_shown_by_samples(rates, interval, longest):
        interval = longest
    return _summed_up(rates, cap, interval, longest, inputs | ({} if capped is None else {"capped": capped}))


def _curve(rates: Rates) -> pd.DataFrame:
    weights = rates.life.weights
    low, high = weighted.quantile(rates.on_grid, (0.05, 0.95), weights)
    columns = {"cost_rate": weighted.average(rates.on_grid, weights), "5%": low, "95%": high}
    return pd.DataFrame(columns, pd.Index(rates.grid, name="interval"))[rates.grid <= rates.life.limit]


def _summed_up(rates: Rates, cap: Cap, interval: float, longest: float, inputs: dict[str, Any]) -> Replacement:
    life = rates.life
    weights = life.weights
    draws = rates(interval)
    cost = rates.expected(interval) or np.nan
    run_on = rates.expected(life.limit) or np.nan
    optima, least = own_optima(rates, cap.life, inputs["max_risk"], interval)
    perfect, unknown = Losses(draws[:, None], weights, informed=least).perfect.value, 0.0
    if life.samples < np.inf:  # simulated times are one draw, so all that comes from comparing draws is lost
        optima, unknown = np.full(life.size, interval), np.nan
    return Replacement(
        function=replacement_interval,
        inputs=inputs,
        notes=_endless_notes(rates)
        + extrapolation_warnings(life, interval, "Running to failure" if np.isinf(interval) else "This interval")
        + (cap.warnings("", cause_setting(cap.life, interval, 0.0)) if interval == longest < life.limit else ()),
        assumed=cap.life.assumptions,
        cap=cap,
        interval=interval,
        cost_rate=cost,
        interval_mcse=interval_error(rates, cap.life, interval, longest) + unknown,
        cost_rate_mcse=float(weighted.batch_error(draws, weights)) + unknown,
        cost_rate_band=tuple(
            np.where(np.isnan(cost + unknown), np.nan, weighted.quantile(draws, (0.05, 0.95), weights)).tolist()
        ),
        near_best=near_best(rates, interval, longest),
        optima=xr.DataArray(optima, dims="sample"),
        optimum_band=tuple((weighted.quantile(optima, (0.05, 0.95), weights) + unknown).tolist()),
        preventive_share=0.0 if np.isinf(interval) else float(1 - weights @ life.risks(np.array([interval]))[:, 0]),
        run_to_failure=run_on,
        saving=1 - cost / run_on,
        chance_of_saving=float(min(weights @ (draws < rates(life.limit)), 1.0)) + unknown,
        evpi=np.nan if np.isnan(cost) else max(perfect, 0.0) + unknown,
        curve=_curve(rates),
        capped=bool(interval == longest < np.inf),
    )


def _failure_cost(planned: float, cost: float | None, delay: float | None, chance: float, time: float) -> float:
    if cost is None and delay is None:
        raise DataError("Give failure_cost, or delay_cost with delay_probability and delay_time.")
    if number("delay_probability", chance, least=0) > 1:
        raise DataError(f"delay_probability must be at most 1, not {chance}.")
    penalty = number("delay_cost", delay or 0, least=0) * chance * number("delay_time", time, least=0)
    return penalty + (planned if cost is None else number("failure_cost", cost, above=0))


def _endless_notes(rates: Rates) -> tuple[str, ...]:
    share = float(min(rates.life.weights @ (rates.to_failure == 0), 1.0))
    if share < 0.01 or rates.discount:
        return ()
    return (
        f"With probability {percent(share)} the mean life is infinite, which makes running to failure look free in the "
        "very long run. Give the longest service that is possible as life.limited(age), or a discount_rate.",
    )
