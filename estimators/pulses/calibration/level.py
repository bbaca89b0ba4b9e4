"""The baseline beneath the pulses, and the AC coupling that makes it droop."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import correlate1d
from scipy.signal import lfilter

from estimators.compiled.jit import Array, kernel

# The baseline is a straight line fitted to the blocks nearby, with Gaussian weights this many
# blocks wide.
_SMOOTHING = 1.5
_OFFSETS = np.arange(-5.0, 6.0)
_WINDOW = np.exp(-0.5 * (_OFFSETS / _SMOOTHING) ** 2)
# A droop counts if it is this many standard errors, and its time constant at most so many blocks.
# A slower one is followed like any other wander.
_SIGNIFICANT, _SLOWEST_BLOCKS = 6.0, 300


class Blocks(NamedTuple):
    """The weight in each block of each row, the weighted mean of its values, and their time.

    The time is in blocks from the block's middle.
    """

    weight: Array
    mean: Array
    time: Array

    @classmethod
    def of(cls, values: Array, weight: Array, block: int) -> Blocks:
        """`values` and `weight` are rows of a whole number of blocks."""
        out = np.empty((3, values.size // block))
        _block_means(values.reshape(-1, block), weight.reshape(-1, block), out)
        return cls(*out.reshape(3, len(values), -1))

    def smooth(self) -> Array:
        """Return the local linear regression at the middle of each block."""

        def total(values: Array, power: int) -> Array:
            return correlate1d(values, _WINDOW * _OFFSETS**power, mode="constant")

        weight, mean, time = self
        w, y = total(weight, 0) + 1e-30, total(weight * mean, 0)
        t = total(weight, 1) + total(weight * time, 0)
        tt = total(weight, 2) + 2 * total(weight * time, 1) + total(weight * time**2, 0)
        ty = total(weight * mean, 1) + total(weight * mean * time, 0)
        # The ridge keeps the line level where the blocks that have a say lie close, or far off.
        slope = (ty - t * y / w) / (tt - t * t / w + 0.05 * w + (t / w) ** 4 * w)
        return (y - slope * t) / w


def drawn(levels: Array, block: int) -> Array:
    """Return rows of samples that run straight from the middle of one block to the next."""
    out = np.empty((len(levels), levels.shape[1] * block), np.float32)
    _draw(np.pad(levels, ((0, 0), (1, 1)), "reflect", reflect_type="odd"), block, out)
    return out


def first_levels(sharpened: Array, weight: Array, block: int, noise: float) -> Array:
    """Return the baseline of a sharpened signal, before any pulse has been found in it."""
    stride = next(step for step in (4, 2, 1) if block >= 32 * step)
    values, weight = sharpened[:, ::stride].copy(), weight[:, ::stride].copy()
    block //= stride
    ordered = np.sort(np.where(weight > 0, values, np.inf).reshape(len(values), -1, block))
    count = np.isfinite(ordered).sum(axis=2)
    low = np.take_along_axis(ordered, count[:, :, None] // 10, axis=2)[:, :, 0]
    levels = Blocks(count * 1.0, np.where(count > 0, low, 0.0), np.zeros(count.shape)).smooth()
    for limit in (3.0, 2.0, 2.0, 2.0):
        above = values - drawn(levels, block)
        # Values above the limit keep a little weight, for blocks that have no others.
        near = np.where(above < limit * noise, weight, np.float32(1e-6) * weight)
        levels = Blocks.of(values, near, block).smooth()
    return levels


class Droop(NamedTuple):
    """Per step from one block to the next: its weight, and the change in three things.

    These are the level between the pulses, the charge that pulses have left on the coupling
    capacitor, and the time in samples.
    """

    weight: Array
    level: Array
    charge: Array
    time: Array

    @classmethod
    def of(cls, level: Array, pulses: Array, quiet: Array, block: int, rate: float) -> Droop:
        """`rate` is the inverse of the time constant that has been undone so far, or 0."""
        charge = lfilter([0, 1], [1, rate - 1], pulses, axis=1).astype(np.float32)
        levels, charges = Blocks.of(level, quiet, block), Blocks.of(charge, quiet, block)
        before, after = levels.weight[:, :-1], levels.weight[:, 1:]
        weight = before * after / np.maximum(before + after, 1)
        steps = np.diff(levels.mean), np.diff(charges.mean), (np.diff(levels.time) + 1) * block
        return cls(*(column[weight > 0] for column in (weight, *steps)))

    def fit(self, rate: float, block: int) -> tuple[float, float, float]:
        """Return the coupling's rate or 0, its standard error, and the level's own slope."""
        if len(self.weight) < 20:
            return 0.0, 0.0, 0.0
        design = np.stack([self.charge, self.time], axis=1)
        weight = self.weight
        for _ in range(3):
            inverse = np.linalg.pinv((design.T * weight) @ design)
            solution = inverse @ (design.T @ (weight * self.level))
            residual = self.level - design @ solution
            # Huber's weights, against steps of the baseline and pick-up that was missed.
            size = np.abs(residual) * np.sqrt(self.weight) + 1e-30
            weight = self.weight * np.minimum(4 * np.median(size) / size, 1)
        error = math.sqrt(((design @ inverse[0] * weight * residual) ** 2).sum())
        rate -= float(solution[0])
        if rate < max(_SIGNIFICANT * error, 1 / (_SLOWEST_BLOCKS * block)):
            return 0.0, 0.0, 0.0
        return rate, error, float(solution[1])


@kernel(reduces=True)
def _block_means(values: Array, weight: Array, out: Array) -> None:
    block = values.shape[1]
    for b in range(len(values)):
        own, weights, count = values[b], weight[b], np.float32(0.0)
        total = moment = np.float32(0.0)
        for t in range(block):
            count += weights[t]
            total += weights[t] * own[t]
            moment += weights[t] * np.float32(t)
        out[0, b] = count
        out[1, b] = total / count if count > 0 else 0.0
        out[2, b] = (moment / count + 0.5) / block - 0.5 if count > 0 else 0.0


@kernel
def _draw(levels: Array, block: int, out: Array) -> None:
    half = block // 2
    for row in range(len(out)):
        for b in range(levels.shape[1] - 2):
            for side in range(2):
                slope = np.float32((levels[row, b + side + 1] - levels[row, b + side]) / block)
                start = np.float32(levels[row, b + 1] + slope * (0.5 - half * (1 - side)))
                own = out[row, b * block + side * half :]
                for t in range(half):
                    own[t] = start + slope * np.float32(t)
