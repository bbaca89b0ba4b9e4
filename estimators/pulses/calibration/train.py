"""A signal as a train of pulses of one shape, whose heights and times are fitted together."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import solveh_banded

from estimators.compiled.jit import Array, kernel
from estimators.pulses.calibration.shape import Shape

# Pulses are placed to within one part in this many of their width.
_PLACES = 512
# Pulses closer than this many widths and samples count as one.
_CLOSEST = (0.1, 0.4)
# A Gauss-Newton step moves a pulse by at most this share of its width.
_LONGEST_STEP = 0.25
# Levenberg's damping, which keeps close pulses from trading height without bound.
_DAMPING = 2e-4
PULSE, SLOPE, DOUBLING = range(3)


class Train(NamedTuple):
    """Pulses in the order of their onsets, which are in samples."""

    time: Array
    height: Array

    def only(self, chosen: Array) -> Train:
        return Train(self.time[chosen], self.height[chosen])

    def plus(self, time: Array, height: Array) -> Train:
        both = Train(np.append(self.time, time), np.append(self.height, height))
        return both.only(np.argsort(both.time, kind="stable"))


class Template:
    """A shape at every phase between two samples, as `table[phase, curve, sample]`.

    The curves are the pulse, its change when it comes later, and what is left of two close pulses
    when one has been fitted to them. Each begins `lead` samples before the onset.
    """

    def __init__(self, shape: Shape) -> None:
        self.shape, self.width = shape, shape.width
        self.lead = math.ceil(-shape.times[0])
        self.length = 8 * math.ceil((self.lead + shape.times[-1] + 2) / 8)
        phases = math.ceil(_PLACES / self.width)
        times = np.arange(self.length) - self.lead - (np.arange(phases)[:, None] + 0.5) / phases
        pulse, slope, apart = shape.at(times), -shape.at(times, 1), 0.2 * self.width
        doubling = (shape.at(times - apart) + shape.at(times + apart) - 2 * pulse) / (2 * apart**2)
        basis = np.stack([pulse, slope], axis=2)
        doubling -= (basis @ np.linalg.pinv(basis) @ doubling[:, :, None])[:, :, 0]
        self.table = np.stack([pulse, slope, doubling], axis=1).astype(np.float32)
        self.energy = (self.table.astype(float) ** 2).sum(axis=2).mean(axis=0)
        self.closest = max(_CLOSEST[0] * self.width, _CLOSEST[1])

    def place(self, train: Train) -> tuple[Array, Array]:
        """Return each pulse's first sample and its row of the table."""
        whole = np.floor(train.time)
        phase = ((train.time - whole) * len(self.table)).astype(np.int64)
        return whole.astype(np.int64) - self.lead, np.minimum(phase, len(self.table) - 1)

    def within(self, train: Train, samples: int) -> Train:
        """Drop the pulses that would reach beyond a signal: the kernels check no bounds."""
        return train.only((train.time >= self.lead) & (train.time < samples - self.length))

    def subtract(self, train: Train, signal: Array) -> Array:
        residual = signal.copy()
        _subtract(*self.place(train), train.height, self.table, residual)
        return residual

    def project(self, train: Train, signal: Array, curve: int) -> Array:
        """Return the product of the signal with one curve at each pulse."""
        out = np.empty(len(train.time))
        _project(*self.place(train), self.table, curve, signal, out)
        return out

    def improve(self, train: Train, signal: Array, weight: Array, noise: float) -> Train:
        """Take one Gauss-Newton step in every height and time."""
        if not len(train.time):
            return train
        first, phase = self.place(train)
        overlaps = np.searchsorted(first, first + self.length) - np.arange(len(first))
        band = np.zeros((2 * len(first), 2 * min(int(overlaps.max()), len(first))))
        gradient, work = np.empty(len(band)), np.empty((2, self.length), np.float32)
        residual = self.subtract(train, signal)
        _normal_equations(first, phase, self.table, residual, weight, work, band, gradient)
        # The unknowns are each height, and that height times the pulse's shift.
        longest = _LONGEST_STEP * self.width
        band[0::2, 0] += _DAMPING * self.energy[PULSE]
        band[1::2, 0] += _DAMPING * self.energy[SLOPE] + (noise / (train.height * longest)) ** 2
        step = solveh_banded(band.T, gradient, overwrite_ab=True, lower=True, check_finite=False)
        height = train.height + step[0::2]
        shift = step[1::2] / np.maximum(height, train.height)
        moved = Train(train.time + shift.clip(-longest, longest), height).only(height > 0.1 * noise)
        return self.tidy(moved, len(signal))

    def tidy(self, train: Train, samples: int) -> Train:
        """Sort the pulses, and join those that are too close to tell apart."""
        time, height = self.within(train.only(np.argsort(train.time, kind="stable")), samples)
        group = np.cumsum(np.diff(time, prepend=-np.inf) >= self.closest) - 1
        total = np.bincount(group, height).astype(float)
        return Train(np.bincount(group, height * time) / total, total)


@kernel
def _subtract(first: Array, phase: Array, height: Array, table: Array, signal: Array) -> None:
    for k in range(len(first)):
        pulse, own, size = table[phase[k], PULSE], signal[first[k] :], np.float32(height[k])
        for t in range(len(pulse)):
            own[t] -= size * pulse[t]


@kernel(reduces=True)
def _project(
    first: Array, phase: Array, table: Array, curve: int, signal: Array, out: Array
) -> None:
    for k in range(len(first)):
        values, own, total = table[phase[k], curve], signal[first[k] :], np.float32(0.0)
        for t in range(len(values)):
            total += values[t] * own[t]
        out[k] = total


@kernel(reduces=True)
def _normal_equations(
    first: Array,
    phase: Array,
    table: Array,
    residual: Array,
    weight: Array,
    work: Array,
    band: Array,
    gradient: Array,
) -> None:
    """Fill in the gradient, and `band[i, d]`, which is entry (i + d, i) of the normal matrix."""
    length, zero = table.shape[2], np.float32(0.0)
    for k in range(len(first)):
        pulse, slope = table[phase[k], PULSE], table[phase[k], SLOPE]
        own, left, u, v = weight[first[k] :], residual[first[k] :], work[0], work[1]
        along_pulse = along_slope = zero
        for t in range(length):
            u[t], v[t] = own[t] * pulse[t], own[t] * slope[t]
        for t in range(length):
            along_pulse += u[t] * left[t]
            along_slope += v[t] * left[t]
        gradient[2 * k], gradient[2 * k + 1] = along_pulse, along_slope
        other = k
        while other < len(first) and first[other] < first[k] + length:
            pulse, slope = table[phase[other], PULSE], table[phase[other], SLOPE]
            u, v = work[0, first[other] - first[k] :], work[1, first[other] - first[k] :]
            up = us = vp = vs = zero
            for t in range(len(u)):
                up += u[t] * pulse[t]
                us += u[t] * slope[t]
                vp += v[t] * pulse[t]
                vs += v[t] * slope[t]
            d = 2 * (other - k)
            band[2 * k, d], band[2 * k, d + 1], band[2 * k + 1, d] = up, us, vs
            if d:
                band[2 * k + 1, d - 1] = vp
            other += 1
