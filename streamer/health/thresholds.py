"""`streamer.health.Thresholds` is a released name, and must not need numba."""

from estimators.health.thresholds import Thresholds

__all__ = ["Thresholds"]
