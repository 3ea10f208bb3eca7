"""Remaining life from many sensors, learned from a fleet's paths to failure."""

from bayes_engine.models.degradation.sensor_paths.model import SensorPaths

__all__ = ["SensorPaths"]
