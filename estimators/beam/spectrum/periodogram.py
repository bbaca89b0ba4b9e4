"""Periodograms of a series with gaps, summed over segments."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from estimators.beam.spectrum.resampling import COUNT, EXPOSURE, SIGNAL, Series
from estimators.beam.spectrum.tally import Tally
from estimators.compiled.jit import Array

# A segment with fewer bins is left out, so that scattered visits cannot cost a transform each.
_FEWEST_BINS = 32


class Power(NamedTuple):
    """Squared transforms from frequency 0 to Nyquist's, at least twice oversampled.

    `beam` and `signal` are those of the exposure times the relative departure of the current and
    of the electrons. `window` is that of the exposure alone, and so describes the gaps.
    """

    beam: Array
    window: Array
    signal: Array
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
def sine_taper(length: int) -> Array:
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
        self._waiting: list[Series] = []
        recent = max(recent_s / self.bin_s, 4 * length)
        self._powers, self._totals = Tally(recent), Tally(recent)
        self._heaviest, self._span = 0.0, 0

    def push(self, series: Series, *, last: bool = False) -> None:
        if len(series.time):
            self._waiting.append(series)
        if not self._waiting or (self._waiting[-1].time[-1] < self._end and not last):
            return
        series = Series.join(self._waiting)
        while len(series.time):
            self._end = max(self._end, (series.time[0] // self._hop + 1) * self._hop)
            if series.time[-1] < self._end and not last:
                break
            self._add(series.cut(0, int(series.time.searchsorted(self._end))), last)
            self._end += self._hop
            series = series.cut(int(series.time.searchsorted(self._end - self._length)))
        self._waiting = [series.copy()] if len(series.time) else []

    def _add(self, segment: Series, last: bool) -> None:
        if len(segment.time) < _FEWEST_BINS:
            return
        length, place = self._length, (segment.time - (self._end - self._length)).astype(np.intp)
        taper = sine_taper(length)[place] if self._tapered else np.ones(len(place))
        sums = segment.sums.T * taper
        count, exposure, signal = (sums * taper).sum(axis=1)
        if not count > 0:
            return
        span = int(place[-1] - place[0]) + 1
        if last and not (self._tapered or self._span):  # the only segment may be far shorter
            length = 1 << span.bit_length()
        usual = count / exposure * sums[EXPOSURE]
        sums[COUNT] -= usual
        sums[SIGNAL] = sums[SIGNAL] * (count / signal) - usual if signal > 0 else 0.0
        dense = np.zeros((3, span))
        dense[:, place - place[0]] = sums
        transform = np.fft.rfft(dense, 2 * length)
        weight = float((sums[EXPOSURE] ** 2).sum())
        self._powers.add(transform.real**2 + transform.imag**2, self._end)
        self._totals.add(np.array([count, exposure, weight]), self._end)
        self._heaviest, self._span = max(self._heaviest, weight), max(self._span, span)

    def power(self, *, recent: bool) -> Power | None:
        """The sums over the segments that are closed."""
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
            signal=powers[SIGNAL] / mean**2,
            bin_s=self.bin_s,
            gain=gain,
            counting=exposure / mean,
            segments=max(weight / self._heaviest, 1.0),
            span=self._span,
            seconds=exposure**2 / weight * self.bin_s,
            length=self._length,
        )
