"""Finding sinusoids in a periodogram, and telling them from chance, aliases and the specimen."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimators.beam.spectrum.periodogram import Power
from estimators.compiled.jit import Array

# The chance that one search finds a line in noise.
FALSE_ALARM = 1e-4
# The share of the specimen's contrast that may pass for the beam's, since the evidence on the beam
# is slightly biased by the yield.
SPECIMEN_SHARE = 0.1
# At a low dose, the sharp edges of a pattern can bias it by all of their contrast. From this
# amplitude on they can do more, since the beam then takes up most of the pattern.
_STRONG_PATTERN = 0.1
# Widths are in units of the resolution, 1 / length of a segment. A line needs `_FEWEST_CYCLES`, and
# its background is taken from `_GUARD` to at most `_FLANK` on either side.
_FEWEST_CYCLES, _GUARD, _FLANK = 12, 3, 128
# A search between the resolution's steps is worth so many tries for each (Davies's bound).
_TRIES_PER_STEP = 5.0
_BLOCK, _MOST_CANDIDATES = 32, 256
# In cycles per bin. Above it the binning leaves too little of a line or of the window.
_KNOWN = 0.4


class Line(NamedTuple):
    frequency: float
    frequency_sd: float
    amplitude: float
    amplitude_sd: float
    width: float  # in Hz to either side, of what was taken for this line


class LineSearch:
    """Searches one periodogram up to `highest` cycles per bin."""

    def __init__(self, power: Power, highest: float) -> None:
        size = 2 * (len(power.beam) - 1)
        known = slice(int(_KNOWN * size))
        self._beam, self._window, self._specimen = (
            each[known] / power.gain[known] for each in (power.beam, power.window, power.specimen)
        )
        self._segments, self._step_hz = power.segments, power.step_hz
        self._points = size / power.span  # for each step of the resolution
        self._first, self._stop = math.ceil(_FEWEST_CYCLES * self._points), int(highest * size)
        # Each point is raised to its neighbours, since a line may lie between two.
        padded = np.concatenate([self._window[:1], self._window, [0.0, 0.0]])
        self._leaks = np.max([padded[:-2], padded[1:-1], padded[2:]], axis=0) / self._window[0]
        self._leaks[-1] = 0.0
        self.specimen_amplitude = 0.0  # of the largest peak that was put down to the specimen
        self.resolution_hz = self._points * self._step_hz
        self.lowest_hz, self.highest_hz = self._first * self._step_hz, self._stop * self._step_hz

    def leak(self, distance_hz: float) -> float:
        """The share of a line's power that the gaps copy to this distance from it."""
        return float(self._leaks.take(round(distance_hz / self._step_hz), mode="clip"))

    def leak_into(self, distance_hz: float, width_hz: float) -> float:
        """The same for a band."""
        first, stop = (
            round((distance_hz + side * width_hz) / self._step_hz) for side in (-0.5, 0.5)
        )
        points = abs(np.arange(first, stop + 1))
        return float(self._leaks.take(points, mode="clip").sum()) / self._points

    def within(self, low_hz: float, high_hz: float, bands: int) -> Line | None:
        """The line in one of so many `bands` where lines are expected."""
        first = max(math.floor(low_hz / self._step_hz), self._first)
        stop = min(math.ceil(high_hz / self._step_hz) + 1, self._stop)
        if first >= stop:
            return None
        peak = first + int(self._beam[first:stop].argmax())
        return self._judge(peak, bands * (stop - first))

    def limit(self, low_hz: float, high_hz: float, bands: int) -> float | None:
        """The amplitude of a line that `within` would find half the time, if it can find any."""
        if low_hz < self.lowest_hz or high_hz > self.highest_hz:
            return None
        first, stop = math.floor(low_hz / self._step_hz), math.ceil(high_hz / self._step_hz)
        background, threshold = self._background((first + stop) // 2, bands * (stop + 1 - first))
        return 2 * math.sqrt((threshold - 1) * background / self._window[0])

    def all(self, above_hz: float = 0.0) -> list[Line]:
        """The lines wherever they are."""
        first = max(self._first, int(above_hz / self._step_hz))
        block = round(_BLOCK * self._points)
        blocks = math.ceil((self._stop - first) / block)
        if blocks < 1:
            return []
        rest = self._beam[first : self._stop]
        rows = np.pad(rest, (0, blocks * block - len(rest)), "symmetric").reshape(blocks, block)
        ratio = (rows / np.median(rows, axis=1, keepdims=True).clip(1e-300)).ravel()[: len(rest)]
        is_peak = rest > self._beam[first - 1 : self._stop - 1]
        is_peak &= rest >= self._beam[first + 1 : self._stop + 1]
        peaks = np.flatnonzero(is_peak & (ratio > 1 + 8 / math.sqrt(self._segments)))
        peaks = peaks[np.argsort(-ratio[peaks], kind="stable")[:_MOST_CANDIDATES]]
        return [line for peak in peaks if (line := self._judge(first + int(peak), len(rest)))]

    def _judge(self, peak: int, searched: int) -> Line | None:
        below, height, above = self._beam[peak - 1 : peak + 2]
        if not below < height >= above:
            return None
        background, threshold = self._background(peak, searched)
        if height <= threshold * background:
            return None
        least = math.sqrt(threshold * (background + self._aliased(peak)))
        if math.sqrt(height) <= least:
            return None
        if self._could_be_specimen(peak, least):
            self.specimen_amplitude = max(
                self.specimen_amplitude, 2 * math.sqrt(height / self._window[0])
            )
            return None
        # The fourth root of a line's peak is very nearly a parabola.
        below, at, above = np.array([below, height, above]) ** 0.25
        offset = 0.5 * (above - below) / (2 * at - below - above)
        net_power = (at + 0.25 * (above - below) * offset) ** 4 - background
        square, steps = self._widened(peak, net_power, background)
        noise = background / self._segments
        return Line(
            frequency=float((peak + offset) * self._step_hz),
            frequency_sd=max(0.4 * math.sqrt(noise / net_power), 0.02 + steps / 4)
            * self.resolution_hz,
            amplitude=2 * math.sqrt(square),
            amplitude_sd=math.sqrt(2 * noise / self._window[0]),
            width=max(steps, 1) * self.resolution_hz,
        )

    def _background(self, peak: int, searched: int) -> tuple[float, float]:
        """Its mean, and the multiple of that which noise passes at no point `searched`."""
        near = round(_GUARD * self._points)
        far = min(round(_FLANK * self._points), peak // 2, len(self._beam) - 1 - peak)
        flanks = np.append(
            self._beam[peak - far : peak - near], self._beam[peak + near :][: far - near]
        )
        flanks = np.minimum(flanks, 8 * np.median(flanks))  # Other lines must not hide this one.
        mean = max(float(flanks.mean()), 1e-300)
        # A beam that was noisy only for a while leaves more scatter than its segments suggest.
        spread = min(max(self._segments**-0.5, float(flanks.std()) / mean), 1.0)
        rarity = math.log(_TRIES_PER_STEP * max(searched / self._points, 1.0) / FALSE_ALARM)
        # For one segment this is exact, the error of the mean included. For more it is safe.
        averages = len(flanks) / self._points
        return mean, 1 + spread * (averages * math.expm1(rarity / averages) - 1)

    def _aliased(self, peak: int) -> float:
        """The power that the gaps copy here from all that is stronger, sidelobes included."""
        sources = np.flatnonzero(self._beam > self._beam[peak])
        leaks = self._leaks.take([abs(sources - peak), sources + peak], mode="clip").sum(axis=0)
        return float((self._beam[sources] * leaks).sum()) / self._points

    def _could_be_specimen(self, peak: int, least: float) -> bool:
        """Whether the specimen could have raised a point above the `least` that is a line."""
        # Light and dark edges bias the evidence unequally, which adds even harmonics to a grating.
        even = max(self._specimen[round(peak / n) - 1 :][:3].max() / n for n in (2, 4, 6))
        whole = math.sqrt(self._window[0])
        pattern = math.sqrt(self._specimen[peak]) + 2 * even / whole
        slight = SPECIMEN_SHARE * (pattern + math.sqrt(self._window[peak]))
        edges = pattern * (1 + 2 * pattern / whole / _STRONG_PATTERN)
        return math.sqrt(self._beam[peak]) <= max(least + slight, edges)

    def _widened(self, peak: int, net_power: float, background: float) -> tuple[float, int]:
        """A quarter of the squared amplitude, and the half width that holds it.

        A steady line is best measured at its peak. One whose frequency wanders has power beside it.
        """
        square, taken = net_power / self._window[0], 0
        for steps in (2, 4, 8, 16):
            reach = round(steps * self._points)
            if reach > peak // 16:
                break
            band: Array = self._beam[peak - reach : peak + reach + 1]
            window = 2 * self._window[: reach + 1].sum() - self._window[0]
            wide = (band - background).sum() / window
            chance = background * self._points * math.sqrt(2 * steps / self._segments) / window
            if wide > 1.02 * square + 4 * chance:
                square, taken = wide, steps
        return float(square), taken
