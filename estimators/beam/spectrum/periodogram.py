"""Periodograms of a series with gaps, summed over segments."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from estimators.beam.spectrum.resampling import COUNT, EXPOSURE, SIGNAL, Series
from estimators.beam.spectrum.running_sums import RunningSums
from estimators.compiled.jit import Array

# A segment with fewer bins is left out, so that scattered visits cannot cost a transform each.
_FEWEST_BINS, _LEAST_FILL = 32, 1 / 256


class Power(NamedTuple):
    """Squared transforms from frequency 0 to Nyquist's, at least twice oversampled.

    `beam` and `specimen` are those of the exposure times the relative departure of the current and
    of the yield. `window` is that of the exposure alone, and so describes the gaps.
    """

    beam: Array
    window: Array
    specimen: Array
    bin_s: float
    gain: Array  # of the binning, in power; the transforms are not corrected for it
    counting: float  # what counting noise adds to `beam`, before the gain
    segments: float  # of the greatest weight, that the sums are worth
    span: int  # bins from the first to the last of the longest segment
    seconds: float  # of even exposure, that the sums are worth
    length: int  # of a whole segment

    @property
    def step_hz(self) -> float:
        return 0.5 / ((len(self.beam) - 1) * self.bin_s)


@functools.cache
def _sine_taper(length: int) -> Array:
    """Half overlapped, its squares add up to 1, so that every visit counts the same."""
    return np.sin(np.pi * (np.arange(length) + 0.5) / length)


class Periodogram:
    """Sums segments of `length` bins, either `tapered` and half overlapped or end to end.

    `filters` are the width in seconds and the order of each binning that led here.
    """

    def __init__(
        self, filters: tuple[tuple[float, int], ...], length: int, recent_s: float, *, tapered: bool
    ) -> None:
        self.filters, self.bin_s = filters, filters[-1][0]
        self._length, self._tapered = length, tapered
        self._hop = length // 2 if tapered else length
        self._end = float(self._hop)  # of the open segment
        self._open = np.zeros((3, length))
        recent = max(recent_s / self.bin_s, 4 * length)
        self._powers, self._totals = RunningSums(recent), RunningSums(recent)
        self._heaviest, self._span = 0.0, 0

    def push(self, series: Series, *, last: bool = False) -> None:
        while len(series.time):
            inside = int(series.time.searchsorted(self._end))
            place = (series.time[:inside] - (self._end - self._length)).astype(np.intp)
            is_unbroken = inside and place[-1] - place[0] == inside - 1
            where = slice(place[0], place[-1] + 1) if is_unbroken else place
            self._open[:, where] = series.sums[:inside].T
            series = series.cut(inside)
            if len(series.time):
                self._close(last=False)
                if not (self._tapered and self._open[EXPOSURE].any()):
                    self._end = (series.time[0] // self._hop + 1) * self._hop
        if last:
            for _ in range(self._length // self._hop):
                self._close(last=True)

    def _close(self, *, last: bool) -> None:
        sums, length = self._open, self._length
        self._open, self._end = np.zeros((3, length)), self._end + self._hop
        self._open[:, : length - self._hop] = sums[:, self._hop :]
        filled = np.flatnonzero(sums[EXPOSURE] > 0)
        if len(filled) < max(_FEWEST_BINS, 0 if last else _LEAST_FILL * length):
            return
        inside, span = slice(filled[0], filled[-1] + 1), int(filled[-1] - filled[0]) + 1
        sums = sums[:, inside]
        if self._tapered:
            sums *= _sine_taper(length)[inside]
            count, exposure, signal = np.einsum("ij,j", sums, _sine_taper(length)[inside])
        else:
            count, exposure, signal = sums.sum(axis=1)
        if not count > 0:
            return
        if last and not (self._tapered or self._span):  # The only segment may be far shorter.
            length = 1 << span.bit_length()
        sums[SIGNAL] = sums[SIGNAL] * (count / signal) - sums[COUNT] if signal > 0 else 0.0
        sums[COUNT] -= count / exposure * sums[EXPOSURE]
        weight = float((sums[EXPOSURE] ** 2).sum())
        self._totals.add(np.array([count, exposure, weight]), self._end)
        self._heaviest, self._span = max(self._heaviest, weight), max(self._span, span)
        powers = np.empty((3, length + 1))
        for row, power in zip(sums, powers, strict=True):
            np.abs(np.fft.rfft(row, 2 * length), out=power)
        self._powers.add(np.square(powers, out=powers), self._end)

    def power(self, *, recent: bool) -> Power | None:
        """The sums over the segments, after the last push."""
        if not self._span:
            return None
        powers = self._powers.total(recent=recent)
        count, exposure, weight = self._totals.total(recent=recent)
        mean = count / exposure
        frequency = np.linspace(0.0, 0.5 / self.bin_s, powers.shape[1])
        gain = np.ones_like(frequency)
        for width, order in self.filters:
            gain *= np.sinc(frequency * width) ** (2 * order)
        return Power(
            beam=powers[COUNT] / mean**2,
            window=powers[EXPOSURE],
            specimen=powers[SIGNAL] / mean**2,
            bin_s=self.bin_s,
            gain=gain,
            counting=exposure / mean,
            segments=max(weight / self._heaviest, 1.0),
            span=self._span,
            seconds=exposure**2 / weight * self.bin_s,
            length=self._length,
        )
