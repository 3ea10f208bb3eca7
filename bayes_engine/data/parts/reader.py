"""`read_parts` and `read_fleet_parts`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd

from bayes_engine.common.clock import Day, as_day
from bayes_engine.common.display import listing, rounded
from bayes_engine.common.errors import DataError, number
from bayes_engine.data.parts.layout import ByRating, read_sheet
from bayes_engine.data.parts.parts import Parts
from bayes_engine.data.parts.sheet import Flying, Sheet
from bayes_engine.data.table import FileOption, RowNumbers, TableLike, as_text, label_key, read_table, settle_rows
from bayes_engine.data.vocabulary import columns

Setting = TypeVar("Setting", str, float)
PartsLike: TypeAlias = Parts | TableLike


def read_parts(
    source: PartsLike,
    *,
    part: str | None = None,
    module: str | None = None,
    limit: ByRating = None,
    age: ByRating = None,
    cost: str | None = None,
    time_unit: str | None = None,
    rating: str | None = None,
    today: Day | None = None,
    usage: float | None = None,
    hours_per_cycle: float | None = None,
    ignored: str | Sequence[str] = (),
    quantity: str | None = None,
    remaining: str | None = None,
    drop_rows: RowNumbers = (),
    keep_rows: RowNumbers | bool = (),
    **options: FileOption,
) -> Parts:
    r"""Read one engine's table of life-limited parts (LLPs).

    Columns are found by their usual headers. Name a column only if its header is unusual.

    Parameters
    ----------
    source : path, DataFrame, mapping or list
        The table. A file may be CSV, TSV or Excel, and may be gzipped.
    part : str, optional
        The column of part names. Without one, each module is a single part.
    module : str, optional
        The column of modules. Without one, each part is its own module.
    limit : str, or mapping of str to str, optional
        The column of life limits, or one for each thrust rating.
    age : str, or mapping of str to str, optional
        The column of the parts' ages since new, or that of the cycles flown at each thrust rating.
    cost : str, optional
        The column of the prices of new parts. A multiple in its header, as in ``Price ($000)``, is applied.
    time_unit : str, optional
        The unit of the limits and ages, if the headers do not state it.
    rating : str, optional
        The engine's present thrust rating, for a sheet with a limit at each rating. By default it is taken from a
        column of ratings.
    today : str or datetime.date, optional
        The day to which the ages on a dated sheet are brought, and from which a date of expiry is counted. Without it,
        a decision uses those dates if it has a `Calendar`, and is refused if it has none.
    usage : float, optional
        The cycles flown in a day. It is needed with `today`.
    hours_per_cycle : float, optional
        The length of future flights, which converts a limit in hours. By default it is that of the part's past flights.
    ignored : str or list of str, optional
        Columns to leave out. An unused column that looks like a second limit is refused unless it is named here.
    quantity : str, optional
        The column with the number of parts in each row, by which the price of one is multiplied.
    remaining : str, optional
        The column of the life that each part has left, in place of its age.
    drop_rows, keep_rows : list of int or str, optional
        Rows to leave out, and rows that are right although they look like slips, as in `read_lives`. A part that is
        kept past its limit is due at once.
    **options : dict
        Settings for a file that cannot be read without them: ``sheet``, ``encoding``, ``delimiter``, ``decimal``
        (``"."`` or ``","``) and ``dayfirst`` (whether 01/02/2024 is in February).

    Returns
    -------
    Parts
        The parts.

    Raises
    ------
    DataError
        If a column is missing, or a cell is wrong. The message names the row and the column.

    See Also
    --------
    read_fleet_parts : Read the parts of several engines.
    module_policy : Choose which modules to change at each shop visit.

    Notes
    -----
    A part that has flown :math:`n_r` cycles at each rating :math:`r`, whose limit is :math:`L_r`, has
    :math:`L_p (1 - \sum_r n_r / L_r)` cycles left at the present rating :math:`p`.

    Examples
    --------
    >>> table = {"part": ["fan disc", "HPT disc"], "limit": [30000, 15000], "age": [9000, 9000], "cost": [0.35, 0.55]}
    >>> be.read_parts(table).left
    6000.0
    >>> table = {"part": ["disc"], "limit 27k": [20000], "limit 24k": [30000], "cycles at 27k": [5000], "cost": [0.5]}
    >>> be.read_parts(table, rating="24k").left
    22500.0
    """
    if isinstance(source, Parts):
        if len(unpriced := source.frame["part"][source.frame["cost"].isna()]):
            raise DataError(f"{source.source.name} has no price for {listing(unpriced)}. Add it to the sheet of parts.")
        return source
    table = read_table(source, **options)
    table.ignore(ignored)
    settle_rows(table, drop_rows, keep_rows)
    table.claim(part=part, module=module, cost=cost, quantity=quantity, remaining=remaining)
    return _parts(read_sheet(table, limit, age, time_unit), rating, today, usage, hours_per_cycle)


def read_fleet_parts(
    source: TableLike,
    *,
    unit: str | None = None,
    part: str | None = None,
    module: str | None = None,
    limit: ByRating = None,
    age: ByRating = None,
    cost: str | None = None,
    time_unit: str | None = None,
    rating: str | Mapping[str, str] | None = None,
    today: Day | None = None,
    usage: float | Mapping[str, float] | None = None,
    hours_per_cycle: float | Mapping[str, float] | None = None,
    ignored: str | Sequence[str] = (),
    quantity: str | None = None,
    remaining: str | None = None,
    drop_rows: RowNumbers = (),
    keep_rows: RowNumbers | bool = (),
    **options: FileOption,
) -> dict[str, Parts]:
    """Read a table of several engines' life-limited parts (LLPs).

    Parameters
    ----------
    source : path, DataFrame, mapping or list
        The table. A file may be CSV, TSV or Excel, and may be gzipped.
    unit : str, optional
        The column that names the engines.
    part, module, limit, age, cost : str, optional
        The other columns, as in `read_parts`.
    time_unit : str, optional
        The unit of the limits and ages, if the headers do not state it.
    rating, today, usage, hours_per_cycle : optional
        As in `read_parts`. All but `today` may also be a mapping by engine. `read_fleet` takes them from an airline's
        other tables.
    ignored, quantity, remaining, drop_rows, keep_rows : optional
        As in `read_parts`.
    **options : dict
        Settings for a file that cannot be read without them: ``sheet``, ``encoding``, ``delimiter``, ``decimal``
        (``"."`` or ``","``) and ``dayfirst`` (whether 01/02/2024 is in February).

    Returns
    -------
    dict of str to Parts
        Each engine's parts.

    Examples
    --------
    >>> parts = be.read_fleet_parts(be.simulate.airline(engines=3).parts)
    >>> list(parts), len(parts["E01"].frame)
    (['E01', 'E02', 'E03'], 7)
    """
    table = read_table(source, **options)
    table.ignore(ignored)
    settle_rows(table, drop_rows, keep_rows)
    table.claim(unit=unit, part=part, module=module, cost=cost, quantity=quantity, remaining=remaining)
    table.require("unit", columns.ENGINE | columns.ROW_NUMBER)
    sheet = read_sheet(table, limit, age, time_unit)
    return {
        name: _parts(
            sheet.take(rows),
            _of_engine(rating, name, "rating"),
            today,
            _of_engine(usage, name, "usage"),
            _of_engine(hours_per_cycle, name, "hours_per_cycle"),
        )
        for name, rows in sorted(sheet.by_engine().items(), key=lambda pair: pair[1][0])
    }


def _of_engine(given: Setting | Mapping[str, Setting] | None, engine: str, name: str) -> Setting | None:
    if given is None or isinstance(given, str | float | int):
        return given
    if label_key(engine) not in (known := {label_key(as_text(key)): value for key, value in given.items()}):
        raise DataError(f"{name} has no entry for the engine {engine}.")
    return known[label_key(engine)]


def _rating(sheet: Sheet, given: str | None) -> str | None:
    stated = sorted(set(sheet.rows["rating"]) - {""})
    if given is None and len(stated) > 1:
        raise DataError(f"{sheet.table.name} gives one engine the ratings {listing(stated)}. Pass rating=.")
    if given is None and not stated and len(sheet.ratings) > 1:
        raise DataError(
            f"{sheet.table.name} has limits at {listing(sheet.ratings)}, and does not state the present thrust rating. "
            "Pass rating=."
        )
    return next(iter(stated), None) if given is None else as_text(given)


def _flying(sheet: Sheet, rating: str | None, today: Day | None, usage: float | None, pace: float | None) -> Flying:
    """What the arguments say of the engine's flying."""
    table = sheet.table
    flying = Flying(hours_per_cycle=np.nan if pace is None else number("hours_per_cycle", pace, above=0))
    hours = sheet.hours_per_cycle(flying)[np.isfinite(sheet.rows["hour_limit"])]
    if np.isnan(hours).any():
        raise DataError(
            f"{table.name}: “{table.roles['hour limit']}” is a limit in hours, and the hours for a cycle are not "
            "known. Pass hours_per_cycle=."
        )
    if pace is None and len(hours):
        text = f"“{table.roles['hour limit']}” is converted to cycles as if future flights were as long as past ones"
        table.warn(f"{text}, about {rounded(hours.max())} hours. If they will be longer, pass hours_per_cycle=.")
    if (today is None) != (usage is None):
        raise DataError("today= and usage= go together. Pass both.")
    if today is None or usage is None:
        return flying
    day, usage = (as_day(today, "today") - pd.Timestamp(0)).days, number("usage", usage, least=0)
    days = day - sheet.stated_on(day)
    table.refuse(days < 0, table.roles.get("as of", ""), "is later than today. Correct one of the dates.")
    if not usage and np.isfinite(sheet.rows["expires"]).any():
        raise DataError(f"{table.name}: “{table.roles['expires']}” cannot be turned into cycles. Pass a usage above 0.")
    flown = np.maximum(days - 1, 0) * usage  # a sheet holds the flights of its own day
    return Flying({rating or "": flown}, flown * sheet.hours_per_cycle(flying), flying.hours_per_cycle, usage, day)


def _parts(sheet: Sheet, rating: str | None, today: Day | None, usage: float | None, pace: float | None) -> Parts:
    sheet = sheet.alone()
    table, rating = sheet.table, _rating(sheet, rating)
    column = next(column for role, column in table.roles.items() if role.startswith(("age", "remaining", "left")))
    table.question(sheet.share_used > 1 + 1e-12, column, "is past the part's limit.")
    sheet = sheet.checked(sheet.limits_at(rating))
    flying = _flying(sheet, rating, today, usage, pace)
    frame = sheet.frame(*sheet.state(rating, flying))
    table.question(frame["age"] > frame["limit"], column, "belongs to a part that has passed one of its limits by now.")
    days = sheet.stated_on(np.nan)  # the last day whose flights each age holds
    stated_on = () if np.isnan(days).any() else tuple(pd.to_datetime(np.fmax(days, flying.today - 1), unit="D"))
    lost = frame["age"] - sheet.state(rating, replace(flying, per_day=np.nan))[1]
    day = None if today is None else as_day(today, "today")
    lost_to_expiry = tuple(lost) if lost.any() and not stated_on else ()
    frame["age"] = np.minimum(frame["age"], frame["limit"])
    return Parts(frame, table.source(), sheet.time_unit, stated_on, day, lost_to_expiry, sheet.currency)
