"""The latest rows of an image, from which tiles are cut: mirrored at its edges, without gaps."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.image.patches import MARGIN, PATCH, SPAN

# What a pixel is. A blind one is empty, but probably only because no particle came.
KNOWN, BLIND, MISSED = 0, 1, 2
# Its error bar is wide, and it reads 0 or, from the noise of a waveform, a little more.
_BLIND_SD, _BLIND_ETA, _BLIND_RATIO = np.float32(0.5), np.float32(0.5), np.float32(0.1)
# Float32 holds the squares and ratios of whatever lies within these.
_LEAST_SD, _LARGEST = np.float32(1e-6), np.float32(1e6)
# A gap is filled from known pixels, whose weight falls by this factor with each step away.
_DECAY = np.float32(0.3)
_TINY = np.float32(1e-20)  # keeps decaying sums from becoming subnormal numbers, which are slow
_FAR = np.float32(1e-14)  # gives a stand-in with no known pixel near it a variance that voids it
# With less weight than this around it a blind pixel is in a hole, and stays dark.
_HOLE_WEIGHT = np.float32(0.01)
# The noise of a blind pixel's neighbours counts again through it.
_BLIND_VARIANCE = np.float32(2.5)
_VALUE, _VARIANCE, _WEIGHT = 0, 1, 2


class Ring(NamedTuple):
    """Padded rows, each at its number modulo PATCH, and the `tile` that was last cut from them.

    `pixels` and `tile` hold values and then variances. `near` holds the same and then their
    weights, summed over the known pixels nearby in the row, where `is_summed`.
    """

    pixels: Array
    kinds: Array
    has_gaps: Array
    near: Array
    is_summed: Array
    tile: Array
    around: Array


def new_ring(length: int) -> Ring:
    return Ring(
        np.ones((2, PATCH, length), np.float32),
        np.zeros((PATCH, length), np.uint8),
        np.zeros(PATCH, np.bool_),
        np.zeros((3, PATCH, length), np.float32),
        np.zeros(PATCH, np.bool_),
        np.zeros((2, PATCH, SPAN), np.float32),
        np.zeros((3, PATCH, SPAN), np.float32),
    )


@kernel(inline=True)
def _mirrored(index: int, size: int) -> int:
    if 0 <= index < size:
        return index
    index %= 2 * size
    return min(index, 2 * size - 1 - index)


@kernel
def load_row(eta: Array, eta_sd: Array, ring: Ring, row: int) -> None:
    slot, width, gaps = row % PATCH, len(eta), 0
    value, variance = ring.pixels[_VALUE, slot, MARGIN:], ring.pixels[_VARIANCE, slot, MARGIN:]
    kinds = ring.kinds[slot, MARGIN:]
    for x in range(width):
        found, sd = eta[x], eta_sd[x]
        missed = not (abs(found) < _LARGEST) or math.isnan(sd)
        blind = (sd > _BLIND_SD) & (found < min(_BLIND_RATIO * sd, _BLIND_ETA))
        kind = MISSED if missed else BLIND if blind else KNOWN
        sd = min(max(sd, _LEAST_SD), _LARGEST)
        value[x] = np.float32(0.0) if kind else found
        variance[x] = np.float32(0.0) if kind else sd * sd
        kinds[x] = kind
        gaps += kind
    ring.has_gaps[slot], ring.is_summed[slot] = gaps > 0, False
    for step in range(PATCH):
        for x in (max(-1 - step, -MARGIN), width + step):
            inside = _mirrored(x, width)
            ring.pixels[_VALUE, slot, MARGIN + x] = value[inside]
            ring.pixels[_VARIANCE, slot, MARGIN + x] = variance[inside]
            ring.kinds[slot, MARGIN + x] = kinds[inside]


@kernel
def cut_tile(ring: Ring, top: int, left: int, rows: int, width: int) -> None:
    """Copy from `top` and `left` on to `ring.tile`, of an image that has had so many `rows`."""
    has_gaps = False
    for i in range(PATCH):
        slot = _mirrored(top + i, rows) % PATCH
        has_gaps |= ring.has_gaps[slot]
        for part in (_VALUE, _VARIANCE):
            source, target = ring.pixels[part, slot, left:], ring.tile[part, i]
            for x in range(len(target)):
                target[x] = source[x]
    if has_gaps:
        _sum_around(ring, top, left, rows, width)
        for i in range(PATCH):
            slot = _mirrored(top + i, rows) % PATCH
            if ring.has_gaps[slot]:
                _fill(ring, ring.kinds[slot, left : left + SPAN], i)


@kernel
def _sum_along(ring: Ring, slot: int, width: int) -> None:
    """Sum the known pixels of a row to either side, by recursion."""
    value, variance, near = ring.pixels[_VALUE, slot], ring.pixels[_VARIANCE, slot], ring.near
    kinds, length = ring.kinds[slot], MARGIN + width + PATCH
    a = b = c = np.float32(0.0)
    for x in range(length):
        a, b = _DECAY * a + (value[x] + _TINY), _DECAY * b + (variance[x] + _TINY)
        c = _DECAY * c + (np.float32(kinds[x] == KNOWN) + _TINY)
        near[_VALUE, slot, x], near[_VARIANCE, slot, x], near[_WEIGHT, slot, x] = a, b, c
    a = b = c = np.float32(0.0)
    for x in range(length - 1, -1, -1):
        near[_VALUE, slot, x] += _DECAY * a
        near[_VARIANCE, slot, x] += _DECAY * b
        near[_WEIGHT, slot, x] += _DECAY * c
        a, b = _DECAY * a + (value[x] + _TINY), _DECAY * b + (variance[x] + _TINY)
        c = _DECAY * c + (np.float32(kinds[x] == KNOWN) + _TINY)
    ring.is_summed[slot] = True


@kernel
def _sum_around(ring: Ring, top: int, left: int, rows: int, width: int) -> None:
    """Carry those sums down the tile and up again, which weights them by distance as well."""
    for i in range(PATCH):
        slot = _mirrored(top + i, rows) % PATCH
        if not ring.is_summed[slot]:
            _sum_along(ring, slot, width)
        decay = _DECAY if i else np.float32(0.0)
        for part in range(3):
            near = ring.near[part, slot, left:]
            above, own = ring.around[part, i - 1], ring.around[part, i]
            for x in range(len(own)):
                own[x] = near[x] + decay * above[x]
    for i in range(PATCH - 2, -1, -1):
        for part in range(3):
            own, below = ring.around[part, i], ring.around[part, i + 1]
            for x in range(len(own)):
                own[x] = (np.float32(1.0) - _DECAY * _DECAY) * own[x] + _DECAY * below[x]


@kernel
def _fill(ring: Ring, kinds: Array, i: int) -> None:
    value, variance = ring.tile[_VALUE, i], ring.tile[_VARIANCE, i]
    values, variances, weights = ring.around[0, i], ring.around[1, i], ring.around[2, i]
    for x in range(len(kinds)):
        weight = weights[x] + _TINY
        mean, noise = values[x] / weight, (variances[x] + _FAR) / weight
        # Where the yield is low, an empty pixel is a fair sample of it and should stay near zero.
        share = min(np.float32(0.25) * mean * mean, np.float32(1.0))
        share *= weight / (weight + _HOLE_WEIGHT)
        blind, known = kinds[x] == BLIND, kinds[x] == KNOWN
        value[x] = value[x] if known else share * mean if blind else mean
        variance[x] = variance[x] if known else _BLIND_VARIANCE * noise if blind else noise
