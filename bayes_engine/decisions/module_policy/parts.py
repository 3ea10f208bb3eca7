"""From a table of parts and the question's arguments to a `Stack`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_engine.common.display import exact, listing
from bayes_engine.common.errors import DataError, number, suggest, within_limit
from bayes_engine.decisions.module_policy.stack import Stack, tidy
from bayes_engine.life import Life

MAX_RENEWALS = 500


def require_modules(given: Iterable[str], frame: pd.DataFrame, what: str) -> None:
    """Refuse a name that is no module\'s."""
    for name in given:
        if str(name) not in set(frame["module"]):
            raise DataError(
                f"{what} names the module {name!r}, which the parts do not. {suggest(name, frame['module'].unique())}"
            )


def by_module(
    value: float | Mapping[str, float] | pd.Series | None, frame: pd.DataFrame, what: str
) -> Callable[[str], float]:
    """A cost as a function of the module, from one number or from one for each."""
    if not isinstance(value, Mapping | pd.Series):
        return lambda _: number(what, value or 0, least=0)
    named = {str(name): item for name, item in value.items()}
    require_modules(named, frame, what)
    return lambda name: number(f"{what}[{name!r}]", named.get(name, 0 if what == "access_cost" else None), least=0)


def as_whole_modules(frame: pd.DataFrame, lives: Mapping[str, Life]) -> tuple[pd.DataFrame, list[str]]:
    """A module that can fail is one item: its shortest limit, its earliest due time and all its parts' costs."""
    rows = []
    merged = []
    for name, own in frame.groupby("module", sort=False):
        if name in lives:
            limit = min(own["limit"].min(), lives[name].limit)
            age = min(limit, limit - (own["limit"].clip(upper=lives[name].limit) - own["age"]).min())
            if len(own) > 1:
                merged.append(f"{name} (taken to be {exact(age)} old)")
            part = name if len(own) > 1 else own["part"].iloc[0]
            own = pd.DataFrame({"part": [part], "module": name, "limit": limit, "age": age, "cost": own["cost"].sum()})
        rows.append(own)
    text = f"Module {listing(merged)} can fail, so it is changed whole, at the shortest limit among its parts."
    return pd.concat(rows, ignore_index=True), [text] if merged else []


def stack_of(frame: pd.DataFrame, horizon: float, phase: float | None, given: dict[str, Any]) -> Stack:
    """The parts over the horizon, with times rounded to the safe side where there is a `phase`."""
    limits = frame["limit"].to_numpy()
    dues = (frame["limit"] - frame["age"]).to_numpy()
    margin = number("life_at_end", given["life_at_end"], least=0)
    if phase is not None:
        phase = number("phase", phase, above=0)
        limits, dues = (np.floor(values / phase + 1e-9) * phase for values in (limits, dues))
        horizon, margin = (math.ceil(value / phase - 1e-9) * phase for value in (horizon, margin))
    if limits.min() <= 0 or limits.min() < margin:
        name = frame["part"].iloc[limits.argmin()]
        raise DataError(f"Even a new {name} cannot last one phase, or meet life_at_end. Shorten whichever is too long.")
    within_limit(
        "renewals of one part", horizon / limits.min(), MAX_RENEWALS, "Shorten the horizon, or check the units."
    )
    if number("credit", given["credit"], least=0) > 1:
        raise DataError(f"credit is a share of a part's cost, at most 1, not {given['credit']}.")
    modules = frame.groupby("module", sort=False).indices
    names = tuple(frame["module"].unique())
    return Stack(
        names=tuple(frame["part"]),
        limits=tuple(map(tidy, limits)),
        dues=tuple(map(tidy, dues)),
        costs=tuple(frame["cost"].tolist()),
        module_names=names,
        modules=tuple(tuple(modules[name].tolist()) for name in names),
        access=tuple(map(by_module(given["access_cost"], frame, "access_cost"), names)),
        visit_cost=number("visit_cost", given["visit_cost"], least=0),
        horizon=tidy(horizon),
        end=tidy(horizon + margin),
        discount_rate=number("discount_rate", given["discount_rate"], least=0),
        credit=float(given["credit"]),
    )
