"""Warnings and checks for a `FleetCurve`, from its history and its hindcasts."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from bayes_engine.common.display import listing, rounded
from bayes_engine.common.notes import Kind, Notes, for_all
from bayes_engine.data.readings import Readings
from bayes_engine.inference.check import PASS, SKIP, WARN, Check, Tests, worst_of
from bayes_engine.inference.estimates import Learned
from bayes_engine.inference.replicates import tail_probability
from bayes_engine.models.degradation import hindcast
from bayes_engine.models.degradation.fleet_curve import graph
from bayes_engine.models.degradation.fleet_curve.fleet import Fleet
from bayes_engine.models.degradation.fleet_curve.history import History
from bayes_engine.models.degradation.fleet_curve.likelihood import MARGIN
from bayes_engine.numerics import weighted

CONTRADICTED = "The history contradicts FleetCurve's own forecasts: {} Check that the units are of one kind."
NO_HINDCASTS = (
    "No unit of the history has two readings well before its end, so how far readings can be trusted is not known."
)
EVENTS = "FleetCurve takes no account of washes or other events. It treats them as part of each unit's wear."
NOT_LOGNORMAL = "The history's lives are not lognormal, as this life takes them to be. Fit them with FlexibleHazard."


def about_records(history: History, data: Readings) -> Notes:
    """Warnings that need no draws."""
    notes: Notes = ()
    if any(data.events.values()):
        notes += for_all(EVENTS, Kind.RECORDS)
    shortest = history.age[history.ended].min()
    if late := [unit for unit, own in history.records.items() if own.ended and own.time[0] > shortest]:
        text = (
            f"Unit {listing(late)} was first read after the shortest life ({rounded(shortest)}). If units that ended "
            "before their first reading are missing from the history, its lives come out too long."
        )
        notes += for_all(text, Kind.RECORDS)
    return notes


def about_units_left_out(data: Readings, in_service: Collection[str]) -> Notes:
    """Name the units that are taken to have been removed only because their readings reach the threshold."""
    if not (past := [unit for unit in data.units if unit not in in_service and unit not in data.failed]):
        return ()
    text = (
        f"These units have reached the threshold, and are taken to have been removed: {listing(past, len(past))}. If "
        "any is still in service, mark the others with read_readings(failed=), and it will lead every plan."
    )
    return for_all(text, Kind.RECORDS)


def about_hindcasts(learned: Learned) -> Notes:
    """Warnings from the forecasts of the history."""
    hindcasts = pd.DataFrame(learned["trials"])
    if hindcasts.empty:
        return for_all(NO_HINDCASTS, Kind.EVIDENCE)
    found = hindcast.contradiction(hindcast.by_rank(hindcasts))
    return for_all(CONTRADICTED.format(found), Kind.MISFIT) if found else ()


def hindcast_tests(learned: Learned) -> Tests:
    """The posterior predictive check: each unit against its forecast from the others."""
    return ((miss.what, miss.p) for miss in hindcast.misses(hindcast.by_rank(pd.DataFrame(learned["trials"]))))


def prior_tests(fleet: Fleet, rng: np.random.Generator) -> Tests:
    """The lives, and the noise of the readings, against those of fleets from the prior."""
    history = fleet.history
    lives = np.log(history.age[history.ended])
    copies = np.vstack([lives, rng.normal(fleet.mean, fleet.sd, (len(lives), len(fleet.sd))).T])
    yield "the centre of the lives", tail_probability(copies.mean(axis=1))
    yield "the spread of the lives", tail_probability(np.log(copies.std(axis=1) + 1e-300))
    if (bends := history.filled[:, 2:]).any():
        samples = zip(fleet.theta, fleet.log_lives)
        margins = [graph.draw_margins(*sample, history.blocks, history.frame, rng) for sample in samples]
        scatter = np.abs(np.diff([history.blocks[MARGIN].T, *margins], 2)[:, bends]).mean(axis=1)
        yield "the noise of the readings", tail_probability(np.log(scatter + 1e-300))


def lognormal_check(fleet: Fleet) -> Check:
    """Only the life of a new unit rests on this, so it never fails."""
    from scipy import stats

    lives = fleet.log_lives[weighted.thin(len(fleet.theta), 21), :5000]
    p = float(np.median([stats.shapiro(own).pvalue for own in lives]))
    check = worst_of("lognormal lives", [("Shapiro-Wilk on the log lives", p)], f"For new_life(): {NOT_LOGNORMAL}")
    return Check(check.name, PASS if check.verdict == PASS else WARN, check.evidence, check.remedy)


def checks(fleet: Fleet, learned: Learned) -> Iterator[Check]:
    """Whether the readings help, and whether the lives are lognormal."""
    gains = learned["trials"]["gain"]
    remedy = "The forecasts rest on age alone. Look for a signal that tells more of the wear."
    if len(gains):
        evidence = (
            f"Over {len(gains):,} forecasts of the history, each from the other units, the outcome was typically "
            f"{rounded(np.exp(gains.mean()), digits=2)} times as likely as from age alone."
        )
        yield Check("use of the readings", PASS if gains.mean() > 0.02 else WARN, evidence, remedy)
    else:
        yield Check("use of the readings", SKIP, NO_HINDCASTS, remedy)
    yield lognormal_check(fleet)
