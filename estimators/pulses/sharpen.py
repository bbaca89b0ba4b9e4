"""From a sweep's samples to its two sharpened signals."""

from __future__ import annotations

import math

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.pulses.response import TAP_GROUP

# Far above any real signal, and low enough that sums of squares stay finite in single precision.
_LARGEST = np.float32(1e6)
# Samples filtered at a time, so that they stay in the fastest cache.
_STRETCH = 1024


@kernel
def to_electron_heights(samples: Array, baseline: float, scale: float) -> int:
    """Convert in place, and return how many samples are not numbers. Those become NaN."""
    offset, factor, broken = np.float32(baseline), np.float32(scale), 0
    for t in range(len(samples)):
        value = (samples[t] - offset) * factor
        sound = abs(value) < _LARGEST
        samples[t] = value if sound else np.float32(math.nan)
        broken += not sound
    return broken


@kernel(reduces=True)
def decimate(samples: Array, factor: int, out: Array) -> None:
    """Average each run of `factor` samples."""
    for t in range(len(out)):
        run, total = samples[t * factor : (t + 1) * factor], np.float32(0.0)
        for j in range(len(run)):
            total += run[j]
        out[t] = total / np.float32(factor)


@kernel
def undo_coupling(signal: Array, time_constant: float) -> float:
    """Add back, in place, what AC coupling took away since the first sample; return its end."""
    droop, rate = 0.0, 1.0 / time_constant
    for t in range(len(signal)):
        value = signal[t]
        signal[t] = value + droop
        droop += rate * value
    return droop


@kernel
def apply_filters(signal: Array, taps: Array, wide: Array, narrow: Array) -> None:
    """Correlate with both rows of `taps`. `signal` is longer than the outputs by their reach."""
    for first in range(0, len(wide), _STRETCH):
        stop = min(first + _STRETCH, len(wide))
        one, two = wide[first:stop], narrow[first:stop]
        for t in range(len(one)):
            one[t] = two[t] = 0.0
        for j in range(0, taps.shape[1], TAP_GROUP):
            _add_taps(signal[first + j :], taps[0, j:], taps[1, j:], one, two)


@kernel(inline=True)
def _add_taps(x: Array, a: Array, b: Array, one: Array, two: Array) -> None:
    # Held in variables, the taps stay in registers while the outputs are written.
    a0, a1, a2, a3, a4, a5, a6, a7 = a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7]
    b0, b1, b2, b3, b4, b5, b6, b7 = b[0], b[1], b[2], b[3], b[4], b[5], b[6], b[7]
    for t in range(len(one)):
        x0, x1, x2, x3 = x[t], x[t + 1], x[t + 2], x[t + 3]
        x4, x5, x6, x7 = x[t + 4], x[t + 5], x[t + 6], x[t + 7]
        one[t] = one[t] + a0 * x0 + a1 * x1 + a2 * x2 + a3 * x3 + a4 * x4 + a5 * x5 + a6 * x6 + a7 * x7  # fmt: skip # noqa: E501
        two[t] = two[t] + b0 * x0 + b1 * x1 + b2 * x2 + b3 * x3 + b4 * x4 + b5 * x5 + b6 * x6 + b7 * x7  # fmt: skip # noqa: E501
