"""Where a ramp begins, from the mean of many sweeps.

Before its foot a ramp may rest, settle or come straight from the flyback. In each case it lies
off the straight line of the sweep until the foot, and on that line after it.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.offline.captures.buffer import SampleBuffer, coarser, means
from streamer.offline.captures.sync.edges import Edges
from streamer.offline.captures.sync.shape import SignalShape

_MOST_SWEEPS = 128
_MOST_SAMPLES = 2**24
_MOST_VALUES = 2**16
# As shares of the ramp's length, back from its midpoint. The foot is at about 0.5.
_BACK = 0.8  # how much is averaged
_STRAIGHT = 0.38  # how much of that the straight line is fitted to


class Foot(NamedTuple):
    """In samples: from the ramp's midpoint to its foot, and how far that may be wrong."""

    offset: float
    uncertainty: float


def find_foot(
    buffer: SampleBuffer, channel: int, shape: SignalShape, start: int, step: float
) -> Foot:
    """`step` is how long each step lasts, should the ramp be a staircase."""
    ramp, size, late, blur = _mean_ramp(buffer, channel, shape, start)
    straight = min(round(_STRAIGHT * shape.rise / size), len(ramp))
    unknown = Foot(-shape.rise / 2, shape.rise / 2)
    if straight < 4:
        return unknown
    at = np.arange(len(ramp))
    slope, level = np.polyfit(at[-straight:], ramp[-straight:], 1)
    if not slope:
        return unknown
    residual = ramp - (level + slope * at)
    foot, uncertainty = _end_of_rest(residual, slope, straight)
    corner = _end_of_flyback(ramp[: math.ceil(foot) + 1], slope, level)
    if corner < foot:
        between = residual[math.ceil(corner + 3 * blur / size) : math.ceil(foot)]
        chance = 3 * _scatter(residual[-straight:], max(len(between), 1))
        if not len(between) or abs(between.mean()) < chance:
            foot, uncertainty = corner, foot - corner
    foot = _first_step(residual[-straight:], at[-straight:], slope, step / size, foot)
    return Foot((foot - len(ramp)) * size + (size - 1) / 2 + late, uncertainty * size)


def _mean_ramp(
    buffer: SampleBuffer, channel: int, shape: SignalShape, start: int
) -> tuple[NDArray[Any], int, float, float]:
    """Average many ramps up to their midpoints.

    Returns the mean signal, the samples in each of its values, how many samples after the true
    midpoint it ends, and over how many samples the errors of the sweeps' times blur it.
    """
    ahead = min(_MOST_SWEEPS * (shape.period or shape.rise), _MOST_SAMPLES)
    edges = Edges(buffer, channel, shape, start)
    first = edges.next(-math.inf, math.inf)
    if first is None:
        return np.empty(0), 1, 0.0, 0.0
    back = _BACK * shape.rise
    if first - back < start and first - shape.rise / 2 < start - 4 * shape.block:
        ahead = max(ahead, 2 * shape.rise)  # the first began before the capture did
    times = [t for t in edges.between(-math.inf, first + ahead) if buffer.reach(t + 1) > t]
    times = [time for time in times if time - back >= start] or times[-1:]
    if not times:
        return np.empty(0), 1, 0.0, 0.0
    size = math.ceil(back / _MOST_VALUES)
    count = int(min(back, round(times[0]) - start) // size)
    total = np.zeros(count)
    for time in times:
        total += shape.scaled(means(buffer, channel, round(time) - count * size, count, size))
    late = float(np.mean(np.round(times) - times))
    return np.nan_to_num(total / len(times)), size, late, edges.error + 1


def _scatter(residual: NDArray[Any], length: int) -> float:
    """The standard deviation of the mean of `length` residuals, be their noise white or not."""
    white = float(residual.std()) / math.sqrt(length)
    seen = float(coarser(residual, length).std()) if len(residual) >= 8 * length else 0.0
    # The line is itself uncertain where it is extrapolated beyond the values that it was fitted to.
    line = 3 * float(residual.std()) / math.sqrt(len(residual))
    return math.hypot(max(white, seen), line) + 1e-7


def _end_of_rest(residual: NDArray[Any], slope: float, straight: int) -> tuple[float, float]:
    """The last point at which the line is as low as the mean of the signal just before it.

    A mean that reaches back into the flyback puts the point late, and a short one is noisy. So of
    all lengths the one with the earliest upper bound is taken.
    """
    sums = np.append(0.0, np.cumsum(residual))
    end = len(residual) - straight
    best = (float(end), float(end))
    for length in np.unique(np.geomspace(1, max(end, 1), 40).astype(int)).tolist():
        scatter = _scatter(residual[-straight:], length) / slope
        if length / 2 < 3 * scatter or length > end:
            continue
        excess = (sums[length : end + 1] - sums[: end + 1 - length]) / length / slope
        level = np.flatnonzero(excess >= length / 2)
        foot = float(length + (level[-1] if len(level) else 0))
        if foot + 2 * scatter < best[0] + 2 * best[1]:
            best = foot, scatter
    return best


def _end_of_flyback(ramp: NDArray[Any], slope: float, level: float) -> float:
    """Where the flyback, extrapolated, meets the line. 0 if no flyback is seen."""
    high = np.flatnonzero(ramp > 0.4)
    if not len(high):
        return 0.0
    low = np.flatnonzero(ramp[high[-1] :] < 0.1)
    if not len(low):
        return math.inf
    at = np.arange(high[-1], high[-1] + low[0] + 1)
    if len(at) < 4:  # a jump
        return float(at[-1])
    fall, top = np.polyfit(at[:-1], ramp[at[:-1]], 1)
    return max(float((top - level) / (slope - fall)), float(at[0]))


def _first_step(
    residual: NDArray[Any], at: NDArray[Any], slope: float, step: float, foot: float
) -> float:
    """A staircase's first step looks like rest, but the others' phase tells where it began."""
    if not 4 <= step <= len(at) / 2:
        return foot
    wave = complex(np.mean(residual * np.exp(-2j * np.pi * at / step)))
    expected = slope * step / (2 * np.pi)  # the fundamental of the sawtooth about the line
    if abs(wave) < max(expected / 2, 4 * residual.std() / math.sqrt(len(at))):
        return foot
    edge = -np.angle(1j * wave) * step / (2 * np.pi)
    return float(edge + step * round((foot - step / 4 - edge) / step))
