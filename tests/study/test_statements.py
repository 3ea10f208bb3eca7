"""One simulated airline, stated on every clock. Each statement gives the same dates, or a refusal."""

import itertools
from functools import cache

import numpy as np
import pandas as pd
import pytest

import bayes_engine as be
from bayes_engine.numerics import weighted

QUICK = {"draws": 500, "tune": 300, "chains": 4, "progress": False}
RISK = 0.05
PER_CYCLE = {"cycles": 1.0, "hours": 2.5}
HEADERS = {
    ("cycles", "overhaul"): "CSO",
    ("cycles", "new"): "CSN",
    ("hours", "overhaul"): "TSO",
    ("hours", "new"): "TSN",
}
# How the margins are stated: their unit, from when they count, and whether the last overhaul is on record.
MARGINS = [
    *itertools.product(PER_CYCLE, ["overhaul"], [False]),
    *itertools.product(PER_CYCLE, ["new"], [False, True]),
    ("dates", "overhaul", False),
]


class Statements:
    """An airline's tables on any clock. Every fit is made once."""

    def __init__(self, seed):
        self.airline = be.simulate.airline(4, seed)
        self.engines = self.airline.margins["engine"].unique()
        self.overhauled_at = pd.Series(np.random.default_rng(seed).integers(300, 1200, 4) * 10, self.engines)
        self.true = be.Calendar(usage=be.read_readings(self.airline.margins))
        self.margin, self.damage = cache(self.margin), cache(self.damage)

    def margin(self, unit, origin, has_visits):
        table = self.airline.margins.assign(wash=lambda rows: 1 * (rows["cycles"] % 400 == 0))
        if unit == "dates":
            return be.EngineMargin().fit(be.read_readings(table.drop(columns="cycles")), **QUICK).life()
        ages = PER_CYCLE[unit] * (table.pop("cycles") + (origin == "new") * table["engine"].map(self.overhauled_at))
        visits = {engine: [PER_CYCLE[unit] * age] for engine, age in self.overhauled_at.items()} if has_visits else None
        readings = be.read_readings(table.assign(**{HEADERS[unit, origin]: ages}), visits=visits)
        return be.EngineMargin().fit(readings, **QUICK).life()

    def damage(self, unit):
        table = self.airline.removals.copy()
        header, factor = ("days", 1 / 5) if unit == "dates" else (HEADERS[unit, "overhaul"], PER_CYCLE[unit])
        return be.Weibull().fit(table.assign(**{header: factor * table.pop("cycles")}), **QUICK).life()

    def parts(self, unit):
        """With no unit, the sheet has the plain headers, and is in cycles."""
        table = self.airline.parts.copy()
        for name in ("limit", "age"):
            table[f"{name} ({unit})" if unit else name] = table.pop(f"{name} (cycles)") * PER_CYCLE[unit or "cycles"]
        return be.read_fleet_parts(table)

    def plan(self, margins, removals, parts, days_old, usage_as_numbers):
        """The README's recipe. The readings are made old by moving today on."""
        margin = self.margin(*margins)
        readings = margin.fit.data
        damage = self.damage(removals).given(readings.ages, in_data=True)
        life = be.earliest({"margin": margin, "damage": damage, "limit": self.parts(parts)})
        usage = be.Calendar(usage=readings).usage if usage_as_numbers else readings
        calendar = be.Calendar(self.airline.today + pd.Timedelta(days=days_old), usage)
        return be.fleet_schedule(life, 75, 4, RISK, 0.9, calendar=calendar)


def accepted_dates(plan):
    """For each engine, the dates between which another run of the sampler may put the visit.

    The Monte Carlo error is that of the risk, since a sawtooth's quantile can jump by a whole tooth.
    """
    for engine, life in plan.cap.life.items():
        at_visit = life.risks(np.array([plan.visits["time"][engine]]))[:, 0]
        error = 5 * np.sqrt(2) * np.hypot(weighted.batch_error(at_visit, life.weights), np.sqrt(RISK / 8000))
        first, last = life.predictive.ppf([max(RISK - error, 1e-4), RISK + error]).values
        yield engine, [plan.calendar().today + pd.Timedelta(days=days) for days in (np.floor(first) - 1, last + 1)]


@pytest.mark.parametrize(
    "seed", [pytest.param(7, marks=pytest.mark.slow), pytest.param(8, marks=[pytest.mark.slow, pytest.mark.exhaustive])]
)
def test_every_statement_gives_the_same_dates_or_a_refusal(seed):
    stated = Statements(seed)
    limits = stated.airline.truth.groupby("engine")["limit"].first()
    accepted = {
        days: dict(accepted_dates(stated.plan(MARGINS[0], "cycles", "cycles", days, False))) for days in (0, 35)
    }
    outcomes = {}
    for statement in itertools.product(MARGINS, [*PER_CYCLE, "dates"], [*PER_CYCLE, None], accepted, [False, True]):
        try:
            rows = be.engine_plan(stated.plan(*statement)).rows
        except be.DataError:
            outcomes[statement] = "refused"
            continue
        outcomes[statement] = "planned"
        for engine, date in rows["date"].items():
            first, last = accepted[statement[3]][engine]
            assert first <= date <= last, (statement, engine)
            flown = (date - stated.true.read_on[engine]).days * stated.true.rate(engine)
            assert flown <= limits[engine] + 1e-6 or rows["action"][engine] == "Remove now", (statement, engine)
    for (margins, removals, parts, _, _), outcome in outcomes.items():
        is_sound = margins[0] == removals == (parts or "cycles") and (margins[1] == "overhaul" or margins[2])
        assert (outcome == "planned") == is_sound, (margins, removals, parts)
    assert set(outcomes.values()) == {"planned", "refused"}
