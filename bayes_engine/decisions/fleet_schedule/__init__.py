"""Shop visits for a whole fleet that shares spare engines and shop slots."""

from bayes_engine.decisions.fleet_schedule.result import FleetSchedule
from bayes_engine.decisions.fleet_schedule.scheduling import fleet_schedule

__all__ = ["FleetSchedule", "fleet_schedule"]
