"""Signals measured on units over time, and how they are read."""

from bayes_engine.data.readings.cmapss import read_cmapss
from bayes_engine.data.readings.events import names_a_file
from bayes_engine.data.readings.reader import ReadingsLike, read_like, read_readings
from bayes_engine.data.readings.readings import FARTHEST_DAYS, Readings

__all__ = [
    "FARTHEST_DAYS",
    "Readings",
    "ReadingsLike",
    "names_a_file",
    "read_cmapss",
    "read_like",
    "read_readings",
]
