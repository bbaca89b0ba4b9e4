"""What is not a pulse: clipped peaks are restored, and bursts of pick-up are blanked."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.compiled.lanes import LANES, any_of, load, minimum, spread
from estimators.pulses.response import Response

# What each working sample can be marked as.
AT_RAIL, CLIPPED, BLANK = 1, 2, 4
# A clipped peak is restored if it is at most this many pulse widths long, and this many samples.
_LONGEST_WIDTHS, _LONGEST_SAMPLES = 3, 80
# The pulse power per sample that restoring assumes: tall pulses, close together.
_RESTORING_POWER = 30.0
# A sharpened signal this many standard deviations of its noise below the baseline is pick-up,
# unless it is within this share of a peak nearby, as an unusual pulse may ring.
_BURST_NOISE, _BURST_SHARE = 5.5, 0.35
# Marks are rare, so they are looked for among so many samples at once.
_SEARCHED = 256


class Restorer(NamedTuple):
    """Gaussian interpolation across clipped peaks.

    `precision` is one row of the signal's inverse covariance. A peak counts as clipped if it is
    restored by more than `tolerance`; the flat top of a coarsely digitised pulse is not.
    """

    precision: Array
    tolerance: float
    matrix: Array
    solution: Array

    @classmethod
    def of(cls, response: Response) -> Restorer:
        longest = min(math.ceil(_LONGEST_WIDTHS * response.width), _LONGEST_SAMPLES)
        spectrum = _RESTORING_POWER * response.power_spectrum + response.noise_spectrum
        # Predicting each sample from those before gives a precision of finite reach.
        from scipy.linalg import solve_toeplitz

        lags = np.fft.irfft(spectrum)[: longest + 2]
        whitening = np.append(1.0, -solve_toeplitz(lags[:-1], lags[1:]))
        precision = np.correlate(whitening, whitening, "full")[len(whitening) - 1 :]
        return cls(precision, 5 * response.noise, np.empty((longest, longest)), np.empty(longest))

    def for_another_thread(self) -> Restorer:
        """`matrix` and `solution` are overwritten for each peak, so threads cannot share them."""
        matrix, solution = np.empty_like(self.matrix), np.empty_like(self.solution)
        return self._replace(matrix=matrix, solution=solution)


@kernel
def mark_broken(samples: Array, factor: int, marks: Array) -> None:
    """Blank the samples that are NaN, and put the last sound value in their place."""
    last = np.float32(0.0)
    for t in range(len(samples)):
        if math.isnan(samples[t]):
            samples[t] = last
            marks[min(t // factor, len(marks) - 1)] |= BLANK
        last = samples[t]


@kernel
def mark_rail(samples: Array, rail: float, factor: int, marks: Array) -> None:
    length = len(marks) * factor
    for first in range(0, length, LANES):
        if any_of(load(samples, first) >= rail):
            for t in range(first, min(first + LANES, length)):
                marks[t // factor] |= AT_RAIL if samples[t] >= rail else 0


@kernel
def restore_peaks(signal: Array, marks: Array, restorer: Restorer) -> None:
    """Interpolate across each run of samples at the rail, or blank it if it is too long."""
    reach, first = len(restorer.precision) - 1, next_marked(marks, 0, AT_RAIL)
    while first < len(marks):
        stop = first
        while stop < len(marks) and marks[stop] & AT_RAIL:
            stop += 1
        if stop - first > len(restorer.solution):
            mark(marks, first, stop, CLIPPED | BLANK)
        elif stop > first and _interpolate(signal, first, stop, reach, restorer):
            mark(marks, first, stop, CLIPPED)
        first = next_marked(marks, stop, AT_RAIL)


@kernel
def _interpolate(signal: Array, first: int, stop: int, reach: int, restorer: Restorer) -> bool:
    """Raise a run to its most likely course, and return whether that is well above the rail."""
    precision, tolerance, matrix, rise = restorer
    size, last = stop - first, len(signal) - 1
    for i in range(size):
        rise[i] = 0.0
        for j in range(-reach, reach + 1):
            rise[i] -= precision[abs(j)] * signal[min(max(first + i + j, 0), last)]
        for j in range(size):
            matrix[i, j] = precision[abs(i - j)]
    # Gaussian elimination, which needs no pivoting as the matrix is positive definite.
    for i in range(size):
        for j in range(i + 1, size):
            factor = matrix[j, i] / matrix[i, i]
            rise[j] -= factor * rise[i]
            for k in range(i + 1, size):
                matrix[j, k] -= factor * matrix[i, k]
    highest = 0.0
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            rise[i] -= matrix[i, k] * rise[k]
        rise[i] /= matrix[i, i]
        highest = max(highest, rise[i])
    if highest <= tolerance:
        return False
    for i in range(size):
        signal[first + i] += max(rise[i], 0.0)
    return True


@kernel
def blank_bursts(
    signal: Array, edges: Array, level: Array, gain: float, noise: float, reach: int, marks: Array
) -> None:
    """Blank `reach` samples on either side of wherever a sharpened signal swings below zero.

    Pulses only go up, while pick-up swings both ways. Visit k is `edges[k]:edges[k + 1]`, and its
    baseline is `level[k]` times `gain`.
    """
    for k in range(len(level)):
        zero = level[k] * gain
        limit = zero - _BURST_NOISE * noise
        least = spread(math.inf)
        for t in range(edges[k], edges[k + 1], LANES):
            least = minimum(load(signal, t), least)
        if not any_of(least <= limit):
            continue
        for t in range(edges[k], edges[k + 1]):
            if signal[t] < limit:
                peak = zero
                for near in range(max(t - reach // 2, 0), min(t + reach // 2 + 1, len(signal))):
                    peak = max(peak, signal[near])
                if signal[t] < limit - _BURST_SHARE * (peak - zero):
                    mark(marks, t - reach, t + reach + 1, BLANK)


@kernel
def widen_blanks(marks: Array, reach: int) -> None:
    """Blank what the filters smear a blanked sample into: all that is less than `reach` from it."""
    first = next_marked(marks, 0, BLANK)
    while first < len(marks):
        last = t = first
        while t < min(last + reach + 1, len(marks)):
            last, t = t if marks[t] & BLANK else last, t + 1
        mark(marks, first - reach + 1, last + reach, BLANK)
        first = next_marked(marks, t, BLANK)


@kernel
def next_marked(marks: Array, first: int, wanted: int) -> int:
    """Return the first sample from `first` on with any `wanted` mark, or else the length."""
    at = first
    while at + _SEARCHED <= len(marks):
        found, run = np.uint8(0), marks[at:]
        for t in range(_SEARCHED):
            found = np.uint8(found | run[t])
        if found & wanted:
            break
        at += _SEARCHED
    while at < len(marks) and not marks[at] & wanted:
        at += 1
    return at


@kernel(inline=True)
def mark(marks: Array, first: int, stop: int, kind: int) -> None:
    for t in range(max(first, 0), min(stop, len(marks))):
        marks[t] |= kind
