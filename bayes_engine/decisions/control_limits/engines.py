"""Which engine each observation on a control chart belongs to, so that one's advice cannot hide another's."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayes_engine.common.display import exact, listing
from bayes_engine.common.errors import DataError
from bayes_engine.data import defaults
from bayes_engine.data.table import Table, to_date
from bayes_engine.data.vocabulary import columns

ZONES = ("operate", "monitor", "remove")


def names_of(table: Table, index: pd.Index | None) -> np.ndarray | None:
    """Each row's engine, from a column or from an index of names; None if nothing names them."""
    if who := table.find("unit", columns.UNIT | columns.AIRCRAFT):
        return table.names(who)
    if index is None or {*index.names} & {*table.reserved, *table.roles.values()}:
        return None
    is_text = index.inferred_type in ("string", "categorical", "mixed-integer")
    if not is_text or any(to_date(index[0], dayfirst) for dayfirst in (True, False)):
        return None
    table.notes.append("The engines are named by the index.")
    return np.array([str(name) for name in index], object)


def latest(observations: pd.DataFrame, label: np.ndarray | None = None) -> np.ndarray:
    """The places of each engine's last row, with engines told apart by `label` too; of rows at one age, the worst."""
    order = np.lexsort((_severity(observations), observations["time"].to_numpy()))
    engines = pd.DataFrame({"unit": observations["unit"].to_numpy(), "label": label})
    return order[~engines.iloc[order].duplicated(keep="last").to_numpy()]


def _severity(observations: pd.DataFrame) -> np.ndarray:
    return observations["recommendation"].map(ZONES.index).to_numpy()


def _hides_worse(observations: pd.DataFrame, label: np.ndarray) -> bool:
    """Whether telling engines apart by `label` shows advice that is worse than any given under that name."""
    severity = pd.Series(_severity(observations), observations["unit"].to_numpy())
    split, merged = (severity.iloc[latest(observations, key)].groupby(level=0).max() for key in (label, None))
    return bool((split > merged).any())


def _labels(table: Table, index: pd.Index | None) -> dict[str, np.ndarray]:
    found = {
        f"the column {name!r}": table.text(name) for name in table.guessable if defaults.could_name_units(table, name)
    }
    if index is None or index.name is not None or index.inferred_type != "integer":
        return found
    if index.has_duplicates or index.min() >= 1000:  # unlike the places of some rows of a larger table
        found["the index"] = index.to_numpy()
    return found


def identity_warnings(observations: pd.DataFrame, table: Table, index: pd.Index | None, named: bool) -> tuple[str, ...]:
    """Warnings for rows that name no engine, or only its aircraft. They are refused if something else in them could
    name engines and would show worse advice, unless they read as one history with a remark in each row."""
    if named and not columns.AIRCRAFT(table.roles.get("unit", "")):
        return ()
    labels = _labels(table, index)
    is_history = len(observations) > 2 and (np.diff(observations["time"]) > 0).all()
    for what, label in labels.items():
        if _hides_worse(observations, label) and not (is_history and len(set(label)) == len(label)):
            raise DataError(
                f"{table.name} names no engine, but {what} might, and the advice would then differ. Pass unit= with "
                "a column that has each engine's own name."
            )
    superseded = _hides_worse(observations, np.arange(len(observations)))
    if not superseded and (named or not labels):
        return ()
    text = "Each aircraft's rows are" if named else "The rows are"
    text += " taken as one engine's history"
    if labels:
        text += f", and {listing(labels)} is not used"
    if superseded:
        worst = observations.iloc[_severity(observations).argmax()]
        text += f"; at age {exact(worst['time'])} its zone was “{worst['recommendation']}”"
    return (f"{text}. If they are several engines, pass unit=.",)
