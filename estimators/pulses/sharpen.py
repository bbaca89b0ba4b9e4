"""From a sweep's samples to its two sharpened signals."""

from __future__ import annotations

import math

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.compiled.simd import FILTER_RUN, filter_run

# Far above any real signal, and low enough that sums of squares stay finite in single precision.
_LARGEST = np.float32(1e6)


@kernel
def to_electron_heights(samples: Array, baseline: float, scale: float, out: Array) -> int:
    """Convert into `out`, and return how many samples are not numbers. Those become NaN."""
    offset, factor, broken = np.float32(baseline), np.float32(scale), np.int32(0)
    for t in range(len(samples)):
        value = (np.float32(samples[t]) - offset) * factor
        sound = abs(value) < _LARGEST
        out[t] = value if sound else np.float32(math.nan)
        broken = np.int32(broken + (not sound))
    return int(broken)


@kernel
def highest(signal: Array) -> float:
    """The largest sample, or 0 if none is above that."""
    # Positive floats are in the order of their bits, and a maximum of integers is vectorised.
    most = np.int32(0)
    for t in range(len(signal)):
        most = max(most, np.float32(signal[t]).view(np.int32))
    return float(np.int32(most).view(np.float32))


@kernel(reduces=True)
def decimate(samples: Array, factor: int, out: Array) -> None:
    """Average each run of `factor` samples."""
    if factor == 2:  # Only a stride that the compiler knows is vectorised.
        for t in range(len(out)):
            out[t] = np.float32(0.5) * (samples[2 * t] + samples[2 * t + 1])
        return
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
    whole = len(wide) - len(wide) % FILTER_RUN
    for first in range(0, whole, FILTER_RUN):
        filter_run(signal, taps, first, wide, narrow)  # type: ignore[call-arg]
    for t in range(whole, len(wide)):
        wide[t] = narrow[t] = 0.0
        for j in range(taps.shape[1]):
            wide[t] += taps[0, j] * signal[t + j]
            narrow[t] += taps[1, j] * signal[t + j]
