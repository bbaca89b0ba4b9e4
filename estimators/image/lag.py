"""Scan lag: how far the beam trails its command, from the offset between opposite sweeps.

A forward sweep sees the specimen `lag` pixels late and a backward one as much early, so the phase
of their cross-spectrum turns by twice the lag. Each backward line is compared with the forward
ones on both sides, which cancels the slant of the specimen's own features.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import fft

from estimators.compiled.jit import Array
from estimators.geometry import Geometry
from estimators.image.lines import directions

# The lag is revised at fixed rows, so that it does not depend on how the stream is cut. Each
# interval is a quarter of the rows so far, within these limits.
_FEWEST_ROWS, _MOST_ROWS, _MOST_PIXELS = 8, 64, 2**17
# Evidence fades over so many rows or frames, whichever is more, as the lag may be changed.
_MEMORY_ROWS, _MEMORY_FRAMES = 1024, 4
_LONGEST_LAG, _TAPER = 64, 0.125
# A frequency is used where the power of the cross-spectrum, averaged over so many, is this many
# times that of its noise.
_NEIGHBOURS, _COHERENT = 5, 3.0
# In standard deviations: the peak of the correlation, and then the lag.
_CLEAR_PEAK, _SIGNIFICANT = 8.0, 4.5
_LEAST_SD = 0.015  # pixels: no lag is known better
_LEAST_LAG = 0.1  # pixels: a smaller one is not removed
# Peaks within this share of the highest are those of a periodic specimen.
_AS_HIGH = 0.85
_OVERSAMPLING = 4


class LagFinder:
    """`lag` is what is to be removed. `sd` is None while the rows cannot tell."""

    def __init__(self, geometry: Geometry) -> None:
        self.lag = 0.0
        self.sd: float | None = None
        self._geometry, width = geometry, geometry.width
        self._found = 0.0  # the lag as measured, significant or not
        self._size = fft.next_fast_len(width, real=True)
        self._reach = 2 * min(width / 8, _LONGEST_LAG)
        self._k = 2 * np.pi * fft.rfftfreq(self._size)
        self._cross, self._noise = np.zeros(len(self._k), complex), np.zeros(len(self._k))
        self._memory = max(_MEMORY_ROWS, _MEMORY_FRAMES * geometry.height)
        self._most_rows = min(max(_MOST_PIXELS // width, _FEWEST_ROWS), _MOST_ROWS)
        self._group: list[Array] = []
        self._first = self._stop = self._seen = 0

    def add(self, row: int, values: Array) -> Array:
        """Take the contrast of rows, (rows, lines, width), and return the lag in force for each."""
        if row != self._stop:
            self.revise()
            self._first = self._stop = row
        lags, taken = np.empty(len(values)), 0
        while taken < len(values):
            wanted = min(max(self._seen // 4, _FEWEST_ROWS), self._most_rows)
            part = values[taken : taken + wanted - (self._stop - self._first)]
            lags[taken : taken + len(part)] = self.lag
            self._group.append(part)
            taken, self._stop = taken + len(part), self._stop + len(part)
            if self._stop - self._first == wanted:
                self.revise()
        return lags

    def revise(self) -> None:
        """Use the rows that wait. Call it at the end of a frame."""
        group, self._group = self._group, []
        first, self._first = self._first, self._stop
        if not group:
            return
        # Without differences, long waves would leak from the ends of the lines, which do not move.
        values = np.diff(np.concatenate(group))
        values[np.isnan(values)] = 0.0
        ways = directions(self._geometry, np.arange(first, first + len(values)))
        tapers = np.array([self._taper(way * self._found) for way in (1, -1)], np.float32)
        spectra = fft.rfft(values * tapers[(ways < 0).astype(int)], self._size).astype(complex)
        if values.shape[1] == 2:
            terms = spectra[:, 1] * spectra[:, 0].conj()
        else:
            forward, backward = spectra[first % 2 :: 2, 0], spectra[first % 2 + 1 : -1 : 2, 0]
            terms = backward * (forward[:-1] + forward[1:]).conj()
        kept = math.exp(-len(values) / self._memory)
        self._cross = kept * self._cross + terms.sum(axis=0)
        self._noise = kept**2 * self._noise + (terms.real**2 + terms.imag**2).sum(axis=0)
        self._seen += len(values)
        if (found := self._measure()) is not None:
            lag, self.sd = found
            self._found = lag
            is_real = abs(lag) >= max(_SIGNIFICANT * self.sd, _LEAST_LAG)
            self.lag, self.sd = (lag, self.sd) if is_real else (0.0, math.hypot(lag, self.sd))

    def _taper(self, late: float) -> Array:
        """A window on the same part of the specimen, for a line that sees it so `late`."""
        along = np.arange(self._geometry.width - 1) + 0.5 - late
        inside = np.minimum(along, len(along) - along) - abs(late)
        return np.sin(0.5 * np.pi * (inside / (_TAPER * len(along))).clip(0, 1)) ** 2

    def _measure(self) -> tuple[float, float] | None:
        noise, k = self._noise + 1e-200, self._k
        power = np.convolve(abs(self._cross) ** 2 / noise, np.ones(_NEIGHBOURS), "same")
        weight = np.sqrt((power / _NEIGHBOURS - _COHERENT).clip(0) / noise)
        # The longest waves are the beam's stripes, and the shortest are mostly aliases.
        weight *= (np.arange(len(k)) > 1) * np.exp(-0.25 * k**2)
        cross, variance = weight * self._cross, 0.5 * weight**2 * noise
        if not variance.any() or (offset := self._peak(cross, variance.sum())) is None:
            return None
        for _ in range(3):
            turned = cross * np.exp(-1j * k * offset)
            if not (curvature := float(k**2 @ turned.real)) > 0:
                return None
            offset += min(max(float(k @ turned.imag) / curvature, -0.5), 0.5)
        # The specimen's own irregularities return in every frame, and show only in the scatter.
        spread = math.sqrt(max(k**2 @ variance, k**2 @ turned.imag**2)) / curvature
        return offset / 2, math.hypot(spread / 2, _LEAST_SD)

    def _peak(self, cross: Array, variance: float) -> float | None:
        """The offset at which opposite sweeps agree best; of several, the least."""
        size = _OVERSAMPLING * self._size
        steps = np.arange(-(reach := int(_OVERSAMPLING * self._reach)), reach + 1)
        correlation = fft.irfft(cross.conj(), size)[steps] * (size / 2)
        inner, highest = correlation[1:-1], correlation.max()
        is_peak = (inner >= correlation[:-2]) & (inner > correlation[2:])
        peaks = sorted(steps[1:-1][is_peak & (inner >= _AS_HIGH * highest)].tolist(), key=abs)
        if not peaks or highest < _CLEAR_PEAK * math.sqrt(variance):
            return None
        # A lattice whose rows are staggered looks the same with a lag of either sign.
        if len(peaks) > 1 and abs(peaks[0] + peaks[1]) <= 0.25 * abs(peaks[0]) + 1:
            return None
        return peaks[0] / _OVERSAMPLING
