"""Denoising by shrinking the discrete cosine transform of every 8 x 8 patch.

The patches overlap at every offset along a row, so there are no seams, and each transform is a
set of 8-tap filters along whole rows, which vectorise.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimators.jit import Array, kernel

PATCH = 8
# Rows are mirrored this far past each end, so that every pixel is in eight patches.
MARGIN = PATCH - 1
# A coefficient is halved at this many times the noise variance, and the cut is smooth.
_THRESHOLD = np.float32(6.0)

_BASIS = np.array(
    [
        [
            math.sqrt((2 if u else 1) / PATCH) * math.cos(math.pi * u * (j + 0.5) / PATCH)
            for j in range(PATCH)
        ]
        for u in range(PATCH)
    ],
    np.float32,
)
_REVERSED = _BASIS[:, ::-1].copy()
_ONES = np.ones(PATCH, np.float32)


class Strip(NamedTuple):
    """Eight padded rows as a ring, their denoised sums, and working space. All float32."""

    value: Array
    variance: Array
    estimate: Array
    weight: Array
    coefficients: Array
    lines: Array


def new_strip(width: int) -> Strip:
    padded = width + 2 * MARGIN
    return Strip(
        np.zeros((PATCH, padded), np.float32),
        np.zeros((PATCH, padded), np.float32),
        np.zeros((PATCH, width), np.float32),
        np.zeros((PATCH, width), np.float32),
        np.zeros((PATCH, PATCH, width + MARGIN), np.float32),
        np.zeros((3, padded), np.float32),
    )


@kernel
def shrink_patches(strip: Strip, top: int) -> None:
    """Denoise every patch of the ring, whose first row is `top`, and add it to the sums."""
    width = strip.estimate.shape[1]
    line, cut, weight = strip.lines[0], strip.lines[1][: width + MARGIN], strip.lines[2]
    weight = weight[: width + MARGIN]
    _down(strip.variance, top, _ONES, line)
    cut[:] = 0.0
    _along(line, _ONES, cut)
    for x in range(len(cut)):
        cut[x] = max(cut[x] * (_THRESHOLD / np.float32(PATCH * PATCH)), np.float32(1e-9))
        weight[x] = 1.0
    for v in range(PATCH):
        _down(strip.value, top, _BASIS[v], line)
        for u in range(PATCH):
            coefficient = strip.coefficients[v, u]
            coefficient[:] = 0.0
            _along(line, _BASIS[u], coefficient)
            if u or v:
                _shrink(coefficient, cut, weight)
    # A patch that kept few coefficients kept little noise, and counts for more.
    for x in range(len(weight)):
        weight[x] = np.float32(1.0) / (weight[x] * weight[x])
    for v in range(PATCH):
        line[:] = 0.0
        for u in range(PATCH):
            coefficient = strip.coefficients[v, u]
            for x in range(len(weight)):
                coefficient[x] *= weight[x]
            _along(coefficient, _REVERSED[u], line[:width])
        _spread(line, top, _BASIS[v], strip.estimate)
    line[:] = 0.0
    _along(weight, _ONES, line[:width])
    _spread(line, top, _ONES, strip.weight)


@kernel
def _shrink(coefficient: Array, cut: Array, kept: Array) -> None:
    for x in range(len(coefficient)):
        power = coefficient[x] * coefficient[x] / cut[x]
        power = min(power, np.float32(1e6))
        gain = power * power * power / (power * power * power + np.float32(1.0))
        coefficient[x] *= gain
        kept[x] += gain * gain


@kernel
def _along(line: Array, taps: Array, out: Array) -> None:
    t0, t1, t2, t3, t4, t5, t6, t7 = taps
    for x in range(len(out)):
        left = t0 * line[x] + t1 * line[x + 1] + t2 * line[x + 2] + t3 * line[x + 3]
        out[x] += left + t4 * line[x + 4] + t5 * line[x + 5] + t6 * line[x + 6] + t7 * line[x + 7]


@kernel
def _down(ring: Array, top: int, taps: Array, out: Array) -> None:
    out[:] = 0.0
    for j in range(PATCH):
        row, tap = ring[(top + j) % PATCH], taps[j]
        for x in range(len(row)):
            out[x] += tap * row[x]


@kernel
def _spread(line: Array, top: int, taps: Array, ring: Array) -> None:
    for j in range(PATCH):
        row, tap = ring[(top + j) % PATCH], taps[j]
        for x in range(len(row)):
            row[x] += tap * line[x]
