"""From a sweep's samples to its two sharpened signals."""

from __future__ import annotations

import math

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.compiled.lanes import (
    LANES,
    any_of,
    highest,
    lane_numbers,
    load,
    maximum,
    pair_sums,
    running_sums,
    shifted,
    spread,
    store,
    total,
    where,
)
from estimators.compiled.prefetch import CACHE_LINE, prefetch
from estimators.compiled.simd import FILTER_RUN, filter_run

# Far above any real signal, and low enough that sums of squares stay finite in single precision.
_LARGEST = np.float32(1e6)
# Enough for samples of two bytes that are averaged in pairs.
_LINES_PER_RUN = 4 * FILTER_RUN // CACHE_LINE


@kernel
def to_electron_heights(
    samples: Array, baseline: float, scale: float, least: float, halve: bool, out: Array
) -> tuple[float, int, bool]:
    """Convert into `out`, or with `halve` the means of pairs. What is no number becomes NaN.

    Return the highest sample above `least`, how often it comes, and whether any is no number.
    """
    top, repeats, broken = spread(least), 0, False
    for t in range(0, len(samples), 2 * LANES):
        a = (load(samples, t) - baseline) * scale
        b = (load(samples, t + LANES) - baseline) * scale
        if any_of(~((a < top) & (b < top) & (a > -_LARGEST) & (b > -_LARGEST))):
            inside = lane_numbers() - (len(samples) - t)
            a, b = where(inside < 0, a, 0), where(inside < -LANES, b, 0)
            sound_a, sound_b = abs(a) < _LARGEST, abs(b) < _LARGEST
            broken |= any_of(~(sound_a & sound_b))
            a, b = where(sound_a, a, math.nan), where(sound_b, b, math.nan)
            if any_of((a > top) | (b > top)):
                top, repeats = spread(highest(maximum(a, maximum(b, top)))), 0
            repeats += int(total(where(a == top, 1, 0) + where(b == top, 1, 0)))
        if halve:
            store(out, t // 2, 0.5 * pair_sums(a, b))
        else:
            store(out, t, a)
            store(out, t + LANES, b)
    return float(highest(top)), repeats if any_of(top > least) else 0, broken


@kernel(reduces=True)
def decimate(samples: Array, factor: int, out: Array) -> None:
    """Average each run of `factor` samples."""
    if factor == 2:
        for t in range(0, len(out), LANES):
            store(out, t, 0.5 * pair_sums(load(samples, 2 * t), load(samples, 2 * t + LANES)))
        return
    for t in range(len(out)):
        run, added = samples[t * factor : (t + 1) * factor], np.float32(0.0)
        for j in range(len(run)):
            added += run[j]
        out[t] = added / np.float32(factor)


@kernel
def undo_coupling(signal: Array, time_constant: float) -> float:
    """Add back, in place, what AC coupling took away since the first sample; return its end."""
    droop, rate, zero = 0.0, 1.0 / time_constant, spread(0)
    for t in range(0, len(signal), LANES):
        values = load(signal, t)
        store(signal, t, values + (rate * shifted(zero, running_sums(values)) + droop))
        droop += rate * total(values)
    return droop


@kernel
def apply_filters(
    signal: Array, taps: Array, wide: Array, narrow: Array, upcoming: Array | None = None
) -> None:
    """Correlate with both rows of `taps`. `signal` is longer than the outputs by their reach.

    Filtering leaves the memory idle, so it fetches the `upcoming` bytes meanwhile.
    """
    whole, fetched = len(wide) - len(wide) % FILTER_RUN, 0
    for first in range(0, whole, FILTER_RUN):
        filter_run(signal, taps, first, wide, narrow)  # type: ignore[call-arg]
        if upcoming is not None:
            for _ in range(_LINES_PER_RUN):
                prefetch(upcoming, min(fetched, len(upcoming)))
                fetched += CACHE_LINE
    for t in range(whole, len(wide)):
        wide[t] = narrow[t] = 0.0
        for j in range(taps.shape[1]):
            wide[t] += taps[0, j] * signal[t + j]
            narrow[t] += taps[1, j] * signal[t + j]
