"""Confirming a jump by the lasting change that it leaves.

On a beam that wanders quickly a single jump hardly stands out at the moment, though the mean
current before and after differs beyond doubt.
"""

from __future__ import annotations

import numpy as np

from estimators.beam.spectrum.jumps import Jumps
from estimators.beam.spectrum.resampling import COUNT, EXPOSURE, Series
from estimators.compiled.jit import Array

# The record's bins, and the windows into which it is parted to compare the means.
_BINS, _WINDOWS = 4096, 64
# In standard deviations of such a comparison elsewhere in the scan.
_THRESHOLD = 6.0
_MEDIAN_SQUARE = 0.4549  # of a standard normal variable


class LongRecord:
    """The beam over the whole scan, in bins that double in width as it goes on."""

    def __init__(self) -> None:
        self._sums, self._width = np.zeros((2, _BINS)), 1.0

    def push(self, series: Series, width: float) -> None:
        """Take bins that are `width` of the finest."""
        self._width = max(self._width, width)
        while series.time[-1] * width >= _BINS * self._width:
            self._sums = np.pad(self._sums[:, ::2] + self._sums[:, 1::2], [(0, 0), (0, _BINS // 2)])
            self._width *= 2
        place = (series.time * width // self._width).astype(np.intp)
        for column in (COUNT, EXPOSURE):
            self._sums[column] += np.bincount(place, series.sums[:, column], _BINS)

    def lasting(self, suspects: Array, within: float) -> Jumps | None:
        """Those of a `JumpFinder`'s suspects that lasted, `within` so long of the record's end."""
        filled = np.flatnonzero(self._sums[EXPOSURE] > 0)
        if (window := len(filled) // _WINDOWS) < 2:
            return None
        running = np.pad(self._sums[:, filled].cumsum(axis=1), [(0, 0), (1, 0)])
        count, exposure = running[:, window:] - running[:, :-window]
        means = (count / exposure).clip(1e-30)
        # The bin that holds the jump belongs to neither side.
        before, after = means[: -window - 1], means[window + 1 :]
        change = 2 * (after - before) / (after + before)
        least = _THRESHOLD * np.sqrt(np.median(change**2) / _MEDIAN_SQUARE)
        found: dict[int, float] = {}
        for _, time, step in suspects:
            at = int(filled.searchsorted(time // self._width)) - window
            if not 0 <= at < len(change) or time < filled[-1] * self._width - within:
                continue
            is_new = all(abs(at - other) > 2 * window for other in found)
            if is_new and change[at] * np.sign(step) > max(least, 0.5 * abs(step)):
                found[at] = abs(float(change[at]))
        return Jumps(len(found), sum(found.values()) / len(found)) if found else None
