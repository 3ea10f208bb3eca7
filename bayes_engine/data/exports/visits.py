"""Matching the shop visits to the removals, which completes each engine's history."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_engine.common.display import listing, pasted
from bayes_engine.data.exports.logs import NO_REASONS
from bayes_engine.data.exports.movements import Engine, Stint, Visit, grouped, nearest
from bayes_engine.data.exports.problems import ERROR, WARNING, Place, Problems, date_text, places
from bayes_engine.data.vocabulary import reasons as causes
from bayes_engine.data.vocabulary.workscopes import Workscopes, how_to_settle, is_code

PAPERWORK = 7  # days by which a shop's dates may overlap a time on wing
FAR_RELEASE = 730  # days from today, beyond which no shop forecasts a release
TRANSPORT = 30  # days from a removal to its induction, beyond which the engine was stored and not on its way


def _cause_before(engine: Engine | None, day: float) -> str | None:
    """Why the engine last came off before this day; None if that is not recorded."""
    before = [stint for stint in engine.stints if stint.start < day] if engine else []
    return before[-1].cause if before and before[-1].reason != NO_REASONS else None


def _restoring(
    rows: pd.DataFrame, engines: Mapping[str, Engine], said: Workscopes, problems: Problems
) -> dict[str, bool]:
    """Whether each workscope restores performance, where that is known.

    One whose name does not say is a restoration if it was ever the answer to lost margin. So is a visit with none that
    follows such a removal. In a log with no workscopes, so is one whose removal has no recorded reason.
    """
    meanings = said.meanings(set(rows["workscope"]))
    cause = [_cause_before(engines.get(engine), day) for engine, day in zip(rows["engine"], rows["start"])]
    is_worn, is_blank = np.array(cause, object) == causes.MARGIN, rows["workscope"] == ""
    meanings |= {
        name: True for name in rows["workscope"][is_worn & ~is_blank] if meanings[name] is None and is_code(name)
    }
    is_listed = (~is_blank).groupby([rows["engine"], rows["start"]], observed=True).transform("any")
    is_usual = is_worn | (pd.isna(np.array(cause, object)) & is_blank.all())
    is_open = rows["workscope"].map(meanings).isna() & rows["engine"].isin(list(engines))
    if (is_open := is_open & ~(is_blank & (is_listed | is_usual | np.isinf(rows["end"])))).any():
        unknown = sorted(set(rows["workscope"][is_open]))
        text = (
            f"It is not known whether a visit with the workscope {listing(map(repr, unknown), 50)} restores "
            "performance. "
            + how_to_settle({name: own for name, own in meanings.items() if own is not None or name in unknown})
        )
        problems.add(ERROR, "workscope", "visits", places(rows[is_open]), text)
    return {name: own for name, own in meanings.items() if own is not None}


def _matched(engine: Engine, visit: Visit, problems: Problems) -> Visit | None:
    """Place a visit between two of the engine's stints."""
    name, stints = engine.name, engine.stints
    after = sum(stint.start < visit.start or stint.end <= visit.start for stint in stints)
    before, following = stints[after - 1] if after else None, stints[after] if after < len(stints) else None
    if before and (before.end > visit.start + PAPERWORK or before.end > visit.end):
        is_unsafe = visit.restores or visit.end == math.inf
        text = (
            f"No removal matches the shop visit of {name} on {date_text(visit.start)}, when it was on {before.seat}. "
            + ("Add the removal, or correct the date." if is_unsafe else "The visit is left out.")
        )
        problems.add(
            ERROR if is_unsafe else WARNING, "unmatched visit", "visits", visit.where + before.where, text, name
        )
        return None
    if following and visit.end == math.inf:
        text = (
            f"The shop visit of {name} has no release by today, but the engine was installed on "
            f"{date_text(following.start)}."
        )
        is_unsafe = following.end == math.inf and visit.restores
        remedy = " Fill in the release, or correct the installation." if is_unsafe else " Its duration is not used."
        problems.add(
            ERROR if is_unsafe else WARNING, "two places", "visits", visit.where + following.where, text + remedy, name
        )
        visit = replace(visit, end=math.nan)
    elif following and visit.end > following.start + PAPERWORK:
        text = (
            f"{name} is in two places. It is installed on {following.seat} on {date_text(following.start)}, and is in "
            f"the shop until {date_text(visit.end)}."
        )
        problems.add(ERROR, "two places", "visits", visit.where + following.where, text, name)
    is_first = all(other.after != after for other in engine.visits)
    since = before.end if before and is_first and before.end >= visit.start - TRANSPORT else visit.start
    return replace(visit, after=after, since=min(since, visit.start))


def _add_logged_visits(
    engines: Mapping[str, Engine], rows: pd.DataFrame, said: Workscopes, today: float, problems: Problems
) -> None:
    restoring = _restoring(rows, engines, said, problems)
    later: list[Place] = []
    rows = rows.sort_values("start")
    cells = {column: rows[column].to_numpy() for column in rows}
    for (name, start), chosen in sorted(
        rows.groupby(["engine", "start"], observed=True).indices.items(), key=lambda pair: pair[1][0]
    ):
        own = {column: values[chosen] for column, values in cells.items()}
        where = tuple(map(Place, own["file"], own["row"].tolist()))
        if name not in engines:
            text = f"No removal matches the shop visit of {name}, which is in no other table. It is left out."
            problems.add(WARNING, "unmatched visit", "visits", where, text + nearest(name, engines), name)
            continue
        engine, scopes = engines[name], sorted(set(own["workscope"]) - {""})
        last = engine.stints[-1] if engine.stints else None
        is_awaited = last and last.end < math.inf and last.cause != causes.SWAP and start <= last.end + TRANSPORT
        if start >= today + 1 and not (is_awaited and all(one.after < len(engine.stints) for one in engine.visits)):
            later += where
            continue
        restored = [scope for scope in scopes if restoring.get(scope)]
        if today + FAR_RELEASE < (end := own["end"].max()) < math.inf:
            text = f"{name} is to be released on {date_text(end)}. Check the year."
            problems.question("dates", "visits", where, text, "it is taken to be in the shop", name)
        cost, parts_cost = (
            np.nan if np.isnan(own[key]).all() else np.nansum(own[key]) for key in ("cost", "parts_cost")
        )
        visit = Visit(
            start,
            math.inf if end >= today + 1 else end,
            " + ".join(restored or scopes),
            bool(restored),
            0,
            start,
            where,
            cost,
            np.fmax.reduce(own["cycles"]),
            parts_cost,
        )
        if not scopes:
            visit = (
                replace(visit, restores=restoring[""])
                if "" in restoring
                else _without_workscope(engine, visit, problems)
            )
        if found := _matched(engine, visit, problems):
            is_last = found.after == len(engine.stints)
            engine.visits.append(replace(found, end=math.inf) if math.isnan(end) and is_last else found)
    if later:
        problems.add(WARNING, "dates", "visits", later, f"A shop visit after today, {date_text(today)}, is left out.")


def _without_workscope(engine: Engine, visit: Visit, problems: Problems) -> Visit:
    """Taking a repair for a restoration would give the engine margin that it does not have."""
    restores = _cause_before(engine, visit.start) in (None, causes.MARGIN)
    text = "A visit with no workscope is taken as a " + (
        "restoration." if restores else "repair, as the engine was not removed for its margin."
    )
    problems.add(WARNING, "workscope", "visits", visit.where, text, engine.name)
    return replace(visit, restores=restores)


def _add_implied_visits(engine: Engine, has_log: bool, usual: str, today: float, problems: Problems) -> None:
    """A removal that needs the shop implies a visit, if the engine is still off wing or if there is no log of
    visits."""
    for after, stint in enumerate(engine.stints, 1):
        is_last, is_worn = after == len(engine.stints), stint.cause == causes.MARGIN
        if stint.end == math.inf or stint.cause not in causes.NEED_THE_SHOP:
            continue
        if any(visit.after == after for visit in engine.visits):
            continue
        if has_log and not stint.reason and not is_last:  # it flew on with no visit, so it was not damaged
            engine.stints[after - 1] = replace(stint, cause=causes.SWAP)
            continue
        if has_log and stint.reason == NO_REASONS and (not is_last or stint.end < today - TRANSPORT):
            continue
        if is_last or not has_log:
            end = math.inf if is_last else math.nan
            engine.visits.append(Visit(stint.end, end, usual * is_worn, is_worn, after, stint.end))
        text = f"{engine.name} came off on {date_text(stint.end)}" + f" for “{stint.reason}”" * (
            stint.reason not in ("", NO_REASONS)
        )
        if is_last:
            text += (
                ", and no shop visit is recorded since. It is taken to be in the shop" + " for a restoration" * is_worn
            )
            problems.add(WARNING, "no visit", "installations", stint.where, f"{text}.", engine.name)
        elif has_log and stint.cause != causes.UNKNOWN:
            text += ", and flew again with no shop visit on record. No work is taken to have been done."
            problems.add(WARNING, "no visit", "installations", stint.where, text, engine.name)
    engine.visits.sort(key=lambda visit: (visit.after, visit.start))


def _name_unknown_reasons(engines: Iterable[Engine], problems: Problems) -> None:
    removed = (stint for engine in engines for stint in engine.stints if stint.end < math.inf)
    unknown = [one for one in removed if one.cause == causes.UNKNOWN and one.reason != NO_REASONS]
    if names := sorted({one.reason for one in unknown}):
        text = (
            f"The reason {listing(map(repr, names), 50)} is not known. Add "
            f"{pasted(dict.fromkeys(names, causes.DAMAGE))} to reasons=, with the cause of each: one of "
            f"{listing(map(repr, causes.CAUSES))}."
        )
        problems.add(
            WARNING, "unknown reason", "installations", (place for one in unknown for place in one.where), text
        )


def engines_of(
    stints: Sequence[Stint],
    others: Iterable[str],
    visits: pd.DataFrame | None,
    workscopes: Workscopes,
    today: float,
    problems: Problems,
) -> dict[str, Engine]:
    """Each engine's history. The `others` are engines that may never have been on wing."""
    by_engine = grouped(stints, lambda stint: stint.engine)
    engines = {name: Engine(name, by_engine.get(name, [])) for name in sorted({*by_engine, *others})}
    if visits is not None:
        _add_logged_visits(engines, visits, workscopes, today, problems)
    done = [visit.workscope for engine in engines.values() for visit in engine.visits if visit.restores]
    usual = max(sorted(set(done)), key=done.count, default="")
    for engine in engines.values():
        _add_implied_visits(engine, visits is not None, usual, today, problems)
    _name_unknown_reasons(engines.values(), problems)
    return engines
