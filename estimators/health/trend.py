"""Slow change of the beam: its rate, and whether it is a steady drift or a step."""

from __future__ import annotations

import math
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from estimators.health.thresholds import SEGMENT_VISITS

if TYPE_CHECKING:
    from estimators.compiled.jit import Array

# A drift is sought in the last 16 means over 1, 4 and 16 segments: 1 to 16 frames of 512 x 512.
_POINTS = 16
_SCALES = (1, 4, 16)
HISTORY = _POINTS * _SCALES[-1]
# With fewer points, or a shorter ramp, wander and steps pass for drift.
_FEWEST_POINTS = 10
_SHORTEST_RAMP = 6
_RAMP_ADVANTAGE = 1.5  # how much more of the history the best step must leave unexplained
# A step of this many times the least change stands clear of the wander: the better fit decides.
_PLAIN_CHANGE = 2.5


class Ramp(NamedTuple):
    """A steady `change` of log lam over the last `visits`."""

    change: float
    visits: int


class Slope(NamedTuple):
    """The change of log lam per visit."""

    value: float
    sd: float


@cache
def _shapes(points: int) -> tuple[Array, Array, Array]:
    """Every ramp that runs to the end, then every step, as centred unit vectors."""
    place = np.arange(points)
    lengths = np.arange(_SHORTEST_RAMP, points)
    ramps = np.maximum(1 - (points - 1 - place) / lengths[:, None], 0)
    # A step may fall inside a point, which then lies between the two levels.
    steps = np.clip(place - np.arange(0, points - 1.5, 0.5)[:, None], 0, 1)
    shapes = np.concatenate([ramps, steps])
    shapes -= shapes.mean(axis=1, keepdims=True)
    norms = np.linalg.norm(shapes, axis=1)
    return shapes / norms[:, None], norms, lengths


def find_ramp(log_means: Array, least: float) -> Ramp | None:
    """The steepest change above `least` that a ramp up to now explains better than any step."""
    if len(log_means) < _FEWEST_POINTS:
        return None
    for scale in _SCALES:
        points = min(len(log_means) // scale, _POINTS)
        if points < _FEWEST_POINTS:
            break
        values = log_means[-points * scale :].reshape(points, scale).sum(axis=1) / scale
        shapes, norms, lengths = _shapes(points)
        fits = shapes @ values
        best = int(np.abs(fits[: len(lengths)]).argmax())
        change = float(fits[best] / norms[best])
        if abs(change) < least:
            continue
        total = float(values.var()) * points
        left_by_step = total - float((fits[len(lengths) :] ** 2).max())
        before = float(values[: points - lengths[best]].mean())
        still_there = (float(log_means[-2:].mean()) - before) / change > 0.5
        advantage = 1.0 if abs(change) > _PLAIN_CHANGE * least else _RAMP_ADVANTAGE
        if still_there and left_by_step > advantage * (total - fits[best] ** 2):
            return Ramp(change, int(lengths[best]) * scale * SEGMENT_VISITS)
    return None


def slope(log_means: Array) -> Slope | None:
    """The least-squares slope through successive segments, with its standard error."""
    if len(log_means) < 3:
        return None
    place = np.arange(len(log_means)) - (len(log_means) - 1) / 2
    spread = float(place @ place)
    value = float(place @ log_means) / spread
    scatter = float(np.var(log_means - value * place, ddof=2))
    return Slope(value / SEGMENT_VISITS, math.sqrt(scatter / spread) / SEGMENT_VISITS)
