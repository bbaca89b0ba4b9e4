"""Finding the pulses of a signal, and the baseline beneath them.

The peaks of the sharpened signal are the first guess. Fitting them leaves a residual, in which
small pulses show, and pairs that were taken for one.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.pulses import artefacts, sharpen
from estimators.pulses.artefacts import AT_RAIL, BLANK
from estimators.pulses.calibration import level
from estimators.pulses.calibration.shape import Shape
from estimators.pulses.calibration.train import DOUBLING, PULSE, Template, Train
from estimators.pulses.response import Response
from estimators.pulses.sweep import FrontEnd

# A pulse is found if it is this many standard deviations tall, and kept while it is nearly so.
FOUND, _KEPT = 4.0, 3.5
# A peak below this share of a neighbour may be ringing of the filter, so it is left to the fit.
_RINGING = 0.12
# The baseline is averaged in blocks of about this many widths, and at least this many samples.
_BLOCK_WIDTHS, _SHORTEST_BLOCK = 8, 32
# The weight of a restored sample, and for the baseline that of a sample beneath a pulse.
_RESTORED_WEIGHT, _BENEATH_WEIGHT = 0.003, 0.01
# Pick-up is left out for this many widths, and at least so many samples, around where it shows.
_BURST_WIDTHS, _BURST_SAMPLES = 3, 32
_MISFIT = 5.0  # A residual this many standard deviations below zero is pick-up.
_UNPARTED = 0.01  # Two pulses that are fitted as one leave about this share of their height.


class Fitted(NamedTuple):
    """Rows of working samples, and the pulses in them, whose times count on from row to row.

    `weight` is 0 where samples are missing or disturbed, and `quiet` is 1 between the pulses.
    `false_heights` are those of the pulses that would be found upside down, as noise makes them.
    `tally` counts the samples in all, those disturbed, clipped and quiet, and then the pulses.
    """

    rows: list[Array]
    signal: Array
    baseline: Array
    residual: Array
    weight: Array
    quiet: Array
    train: Train
    false_heights: Array
    tally: Array


class Finder:
    """Fits rows with what is known so far.

    `departure` is the shape's error, over the pulse's height. `overlap` is pulses per width.
    """

    def __init__(self, response: Response, departure: float, overlap: float) -> None:
        self.response, self.departure, self.overlap = response, departure, overlap
        self._front = FrontEnd(response)
        self.step = response.detector.resolution / response.detector.electron_height
        self.template = Template(Shape(np.array(response.detector.pulse), response.width))
        # Gaps get rarer as pulses crowd, and a block should hold one.
        widths = _BLOCK_WIDTHS * min(max(math.exp(2.5 * (overlap - 0.4)), 1), 8)
        self.block = max(8 * round(widths * response.width / 8), _SHORTEST_BLOCK)
        self.height_error, self._doubling_error = map(self._error_of, (PULSE, DOUBLING))
        self._burst_reach = max(
            round(_BURST_WIDTHS * response.width), _BURST_SAMPLES // response.decimation
        )
        pulse = self.template.table[:, PULSE].mean(axis=0)
        core = np.flatnonzero(pulse > 0.1)
        taps = pulse[core[0] : core[-1] + 1]
        # The matched filter, for pulses that go up and for those that would go down.
        self._taps = np.stack([taps, -taps]) / (taps @ taps)
        self._taps_onset = self.template.lead - core[0] + 0.5

    def _error_of(self, curve: int) -> float:
        """Return the noise on the amount of one of the template's curves."""
        spectrum = self.response.noise_spectrum
        power = np.abs(np.fft.rfft(self.template.table[:, curve], 2 * len(spectrum) - 2)) ** 2
        return math.sqrt(np.mean(power * spectrum)) / max(self.template.energy[curve], 1e-30)

    def fit(self, rows: list[Array]) -> Fitted:
        template, block, wide = self.template, self.block, self.response.wide
        signal, sharpened, marks = self._sharpen(rows)
        usable = (marks & BLANK == 0).astype(np.float32)
        levels = level.first_levels(sharpened, usable, block, wide.noise) / wide.gain
        baseline = level.drawn(levels, block)
        sharpened = (sharpened - np.float32(wide.gain) * baseline) * usable
        self._blank_bursts(sharpened, (signal - baseline) * usable, marks)
        weight = (marks & BLANK == 0).astype(np.float32)
        weight[marks == AT_RAIL] = weight[marks == AT_RAIL | artefacts.CLIPPED] = _RESTORED_WEIGHT
        weights, false_heights = weight.ravel(), np.empty(0)

        train = self._first_guess((sharpened * (weight > 0)).ravel())
        upright = (signal - baseline).ravel()
        for search, steps in ((False, 2), (True, 3), (True, 3)):
            if search:
                residual = template.subtract(train, upright) * weights
                train, false_heights = self._search(train, residual)
            for _ in range(steps):
                train = template.improve(train, upright, weights, self.response.noise)
            train = train.only(train.height > _KEPT * self.height_error)
            quiet = self._between(train, weight)
            residual = template.subtract(train, signal.ravel()).reshape(signal.shape)
            trust = quiet + np.float32(_BENEATH_WEIGHT) * weight
            baseline = level.drawn(level.Blocks.of(residual, trust, block).smooth(), block)
            upright = (signal - baseline).ravel()
        train = template.improve(train, upright, weights, self.response.noise)
        residual = template.subtract(train, upright).reshape(signal.shape)
        self._blank_misfits(train, (residual * (weight == 1)).ravel(), weights)
        quiet *= weight
        sound = np.count_nonzero(usable)
        spoilt = sound - np.count_nonzero(weight), np.count_nonzero(marks & artefacts.CLIPPED)
        tally = np.array([sound, *spoilt, np.count_nonzero(quiet), len(train.time)])
        return Fitted(rows, signal, baseline, residual, weight, quiet, train, false_heights, tally)

    @property
    def margin(self) -> int:
        """How many blank working samples come before each row."""
        return self.template.lead + 1

    def _sharpen(self, rows: list[Array]) -> tuple[Array, Array, Array]:
        """Return the working samples, their sharpened form and their marks, between margins."""
        longest = max(map(len, rows)) // self.response.decimation
        columns = self.block * math.ceil(
            (longest + self.margin + self.template.length) / self.block
        )
        signal, sharpened = np.zeros((2, len(rows), columns), np.float32)
        marks = np.full(signal.shape, BLANK, np.uint8)
        for k, row in enumerate(rows):
            with np.errstate(over="ignore"):
                stretch = self._front.sharpen(row.astype(np.float32))
            own = k, slice(self.margin, self.margin + len(stretch.signal))
            signal[own], sharpened[own], marks[own] = stretch.signal, stretch.wide, stretch.marks
        return signal, sharpened, marks

    def _blank_bursts(self, sharpened: Array, upright: Array, marks: Array) -> None:
        response, whole, reach = self.response, np.array([0, marks.size]), self._burst_reach
        for signal, noise in ((sharpened, response.wide.noise), (upright, response.noise)):
            zero = np.zeros(1)
            artefacts.blank_bursts(signal.ravel(), whole, zero, 1.0, noise, reach, marks.ravel())

    def _blank_misfits(self, train: Train, residual: Array, weight: Array) -> None:
        """Leave out pick-up that pulses have hidden: no pulse accounts for a swing downwards."""
        noise = math.hypot(self.response.noise, self.rounding)
        low = np.flatnonzero(residual < -_MISFIT * noise)
        near = _tallest_neighbour(train, low, self.template.length)
        low = low[
            residual[low] < -_MISFIT * np.hypot(noise, (2 * self.departure + _UNPARTED) * near)
        ]
        _clear(low - self._burst_reach, low + self._burst_reach, weight)

    @property
    def rounding(self) -> float:
        """The noise that a coarse digitiser adds to a pulse, though perhaps not to the baseline."""
        return self.step / math.sqrt(12 * self.response.decimation)

    def _first_guess(self, sharpened: Array) -> Train:
        wide = self.response.wide
        peaks = self.template.within(_peaks(sharpened, (FOUND + 0.5) * wide.noise), len(sharpened))
        near = _tallest_neighbour(peaks, peaks.time, 3 * self.template.width, skip=1)
        return peaks.only(peaks.height > max(_RINGING, 2 * self.departure) * near)

    def _search(self, train: Train, residual: Array) -> tuple[Train, Array]:
        """Part the pulses that are pairs, and add those that the residual shows."""
        template, width = self.template, self.template.width
        # Two pulses taken for one leave their height times the variance of their times.
        doubling = template.project(train, residual, DOUBLING) / template.energy[DOUBLING]
        scale = math.sqrt(template.energy[PULSE] / template.energy[DOUBLING])
        limit = FOUND * np.hypot(self._doubling_error, self.departure * scale * train.height)
        double = doubling > limit
        pairs = train.only(double)
        apart = np.sqrt(doubling[double] / pairs.height).clip(template.closest, 0.5 * width)
        halves = np.append(pairs.time - apart, pairs.time + apart), np.tile(pairs.height / 2, 2)

        matched = np.empty((2, len(residual) - self._taps.shape[1] + 1), np.float32)
        sharpen.apply_filters(residual, self._taps, *matched)
        found = []
        for side in matched:
            peaks = _peaks(side, FOUND * self.height_error)
            peaks = Train(peaks.time + self._taps_onset, peaks.height)
            near = _tallest_neighbour(train, peaks.time, template.length)
            real = peaks.height > FOUND * np.hypot(self.height_error, self.departure * near)
            # The residual beside a pair goes when the pair is parted.
            real &= _tallest_neighbour(pairs, peaks.time, 1.5 * width) == 0
            found.append(peaks.only(real))
        train = train.only(~double).plus(*halves).plus(*found[0])
        alone = _tallest_neighbour(train, found[1].time, template.length) == 0
        return template.tidy(train, len(residual)), found[1].height[alone]

    def _between(self, train: Train, weight: Array) -> Array:
        """Return 1 where no pulse is more than a fraction of the noise, and 0 elsewhere."""
        shape, quiet = self.template.shape, (weight == 1).astype(np.float32)
        tail = np.maximum.accumulate(shape.values[::-1])
        faint = np.searchsorted(tail, 0.3 * self.response.noise / train.height)
        end = train.time + shape.times[::-1][np.minimum(faint, len(tail) - 1)]
        start = train.time - 0.25 * shape.width
        _clear(start.astype(np.int64), end.astype(np.int64) + 2, quiet.ravel())
        return quiet


def _peaks(signal: Array, least: float) -> Train:
    """Return the maxima above `least`, each from the parabola through its three samples."""
    place = np.flatnonzero(signal[1:-1] > least) + 1
    place = place[(signal[place] > signal[place - 1]) & (signal[place] >= signal[place + 1])]
    before, here, after = (signal[place + step].astype(float) for step in (-1, 0, 1))
    shift = 0.5 * (after - before) / (2 * here - before - after)
    return Train(place + shift, here + 0.25 * (after - before) * shift)


def _tallest_neighbour(train: Train, times: Array, reach: float, skip: int = 0) -> Array:
    """Return the tallest of the two pulses on either side of each time, or 0 out of reach."""
    time, height = np.pad(train.time, 3, constant_values=np.inf), np.pad(train.height, 3)
    near = np.searchsorted(train.time, times)[:, None] + 3 + np.array([-2, -1, skip, skip + 1])
    return (height[near] * (np.abs(time[near] - times[:, None]) < reach)).max(axis=1)


@kernel
def _clear(first: Array, stop: Array, values: Array) -> None:
    for k in range(len(first)):
        for t in range(max(first[k], 0), min(stop[k], len(values))):
            values[t] = 0.0
