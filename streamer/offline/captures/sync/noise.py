"""Telling a channel's signal from its noise."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.offline.captures.buffer import coarser

# The range of the values over their noise. Four million values of noise alone span 11.
VISIBLE = 13.0
_FEWEST_VALUES = 32
_MAD_TO_SD = 1.4826  # for a normal distribution; a second difference has 6 times its variance


def swings(values: NDArray[Any]) -> bool:
    """Whether there is more in the values than noise."""
    return any(True for _ in smoothed(values))


def is_busy(values: NDArray[Any]) -> bool:
    """As `swings`, but also true for piled-up pulses, which show in the skewness."""
    centred = values.astype(float) - values.mean(dtype=float)
    return bool(abs(np.mean(centred**3)) > 0.2 * centred.std() ** 3) or swings(values)


def smoothed(values: NDArray[Any]) -> Iterator[tuple[int, NDArray[Any], float]]:
    """The means of ever longer blocks, with their noise, wherever a swing stands out of it."""
    size = 1
    while len(values) >= _FEWEST_VALUES:
        noise = noise_of(values)
        if np.ptp(values) >= VISIBLE * noise:
            yield size, values, noise
        values, size = coarser(values, 4), 4 * size


def noise_of(values: NDArray[Any]) -> float:
    """From second differences, which a ramp does not have; at two lags, since noise is coloured."""
    medians = []
    for lag in (1, 3):
        at = np.arange(lag, len(values) - lag, max(len(values) // 2**15, 1))
        middle = values[at].astype(float)
        medians.append(np.median(np.abs(values[at - lag] - 2 * middle + values[at + lag])))
    floor = 1e-6 * float(np.abs(values[at]).max()) + 1e-30  # the rounding of a float32
    return max(float(max(medians)) * _MAD_TO_SD / math.sqrt(6), floor)
