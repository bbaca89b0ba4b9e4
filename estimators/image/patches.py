"""The Fourier transform of overlapping, windowed patches, and its inverse.

Unlike a cosine transform it tells the two diagonals apart, and an edge's power does not depend on
where in the patch it lies, so patches need start only at every third row and column.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from estimators.compiled.jit import Array, kernel

PATCH, STRIDE = 12, 3
# A patch looks at all its rows but adds only to so many of the last, which bounds the delay.
REACH = 9
MARGIN = PATCH - STRIDE  # columns before the first pixel, which is thus in as many patches as any
LANES = 64  # patches that are transformed side by side, in vector registers
SPARE = 16  # lanes for the last patches' overhang, rounded up to a whole register
STEP, SPAN = LANES * STRIDE, (LANES + SPARE) * STRIDE  # columns between tiles, and in one
HALF, _OVERLAP = PATCH // 2, PATCH // STRIDE - 1


def _gaussian(centre: float, sd: float) -> Array:
    return np.exp(-0.5 * ((np.arange(PATCH) - centre) / sd) ** 2)


ANALYSIS = _gaussian(6.6, 2.9), _gaussian(5.5, 2.2)  # the windows down and along
SYNTHESIS = _gaussian(6.1, 2.25) * (np.arange(PATCH) >= PATCH - REACH), _gaussian(5.5, 2.35)

# Frequencies lie between the usual ones, so that none is its own mirror image. The basis is six
# cosines and then six sines.
FREQUENCIES = (np.arange(HALF) + 0.5) / PATCH
_ANGLES = 2 * np.pi * np.outer(FREQUENCIES, np.arange(PATCH) - (PATCH - 1) / 2)
_BASIS = np.vstack([np.cos(_ANGLES), np.sin(_ANGLES)]) / math.sqrt(HALF)
# The power of one frequency in noise of unit variance.
_NOISE_POWER = np.float32((np.outer(*ANALYSIS) ** 2).sum() / HALF**2)


def _forward(window: Array) -> Array:
    """Rows for the transform, then for the windowed mean and for the windowed variance."""
    means = [window / window.sum(), window**2 / (window**2).sum()]
    return np.vstack([_BASIS * window, *means]).astype(np.float32)


_MEAN, VARIANCE = PATCH, PATCH + 1
DOWN, _ALONG = map(_forward, ANALYSIS)
FLAT = np.outer(*(_BASIS @ window for window in ANALYSIS)).astype(np.float32)
BACK_DOWN, _BACK_ALONG = (np.ascontiguousarray((_BASIS * w).T, np.float32) for w in SYNTHESIS)
FLAT_ALONG = (_BASIS @ ANALYSIS[1]).astype(np.float32)
BOTH_DOWN = (ANALYSIS[0] * SYNTHESIS[0]).astype(np.float32)

# Working space whose fields have a fixed size and cannot overlap, which lets their loops vectorise.
TILE = np.dtype(
    [
        ("spectrum", "f4", (PATCH + 1, PATCH, LANES)),
        ("power", "f4", (2, HALF, HALF, LANES)),  # of waves along either diagonal
        # Every third column of each line, and each patch's columns with zeros to either side.
        ("phases", "f4", (PATCH + 2, STRIDE, LANES + SPARE)),
        ("columns", "f4", (PATCH, LANES + 2 * SPARE)),
        *((name, "f4", LANES) for name in ("mean", "precision", "grain", "weight")),
    ]
)


@kernel
def add_combination(factors: Array, rows: Array, out: Array) -> None:
    for first in range(0, PATCH, 4):
        a, b, c, d = factors[first], factors[first + 1], factors[first + 2], factors[first + 3]
        p, q, r, s = rows[first], rows[first + 1], rows[first + 2], rows[first + 3]
        for x in range(len(out)):
            out[x] += a * p[x] + b * q[x] + c * r[x] + d * s[x]


@kernel
def analyse(lines: Array, space: Array) -> None:
    """Transform a tile's `lines` along its rows, and find each patch's mean and noise."""
    tile = space[0]
    phases, spectrum = tile["phases"], tile["spectrum"]
    for v in range(PATCH + 2):
        line = lines[v]
        for cell in range(len(line) // STRIDE):
            for phase in range(STRIDE):
                phases[v, phase, cell] = line[STRIDE * cell + phase]
    for v in range(PATCH):
        for lane in range(LANES):
            even, odd = _folded(phases, v, lane)
            for u in range(HALF):
                spectrum[v, u, lane] = _dot(_ALONG, u, 0, even)
                spectrum[v, u + HALF, lane] = _dot(_ALONG, u + HALF, 0, odd)
    for lane in range(LANES):
        tile["mean"][lane] = _dot(_ALONG, _MEAN, 0, _folded(phases, _MEAN, lane)[0])
        noise = _dot(_ALONG, VARIANCE, 0, _folded(phases, VARIANCE, lane)[0])
        tile["precision"][lane] = np.float32(1.0) / (_NOISE_POWER * noise)


@kernel(inline=True)
def _folded(p: Array, v: int, k: int) -> tuple[Any, Any]:
    """The sums and the differences of a patch's mirrored columns, which halve the transform."""
    a, b, c, d = p[v, 0, k], p[v, 1, k], p[v, 2, k], p[v, 0, k + 1]
    e, f, g, h = p[v, 1, k + 1], p[v, 2, k + 1], p[v, 0, k + 2], p[v, 1, k + 2]
    i, j, m, n = p[v, 2, k + 2], p[v, 0, k + 3], p[v, 1, k + 3], p[v, 2, k + 3]
    return (a + n, b + m, c + j, d + i, e + h, f + g), (a - n, b - m, c - j, d - i, e - h, f - g)


@kernel(inline=True)
def _six(s: Array, v: int, u: int, k: int) -> Any:
    return (
        s[v, u, k],
        s[v, u + 1, k],
        s[v, u + 2, k],
        s[v, u + 3, k],
        s[v, u + 4, k],
        s[v, u + 5, k],
    )


@kernel(inline=True)
def _dot(matrix: Array, row: int, first: int, x: Any) -> Any:
    total = matrix[row, first] * x[0]
    for k in range(1, HALF):
        total += matrix[row, first + k] * x[k]
    return total


@kernel
def synthesise(space: Array, shrunk: Array) -> None:
    """Transform back along the rows, and add up the weighted patches and then their weights."""
    tile = space[0]
    spectrum, columns = tile["spectrum"], tile["columns"]
    for v in range(PATCH + 1):
        for lane in range(LANES):
            cosines, sines = _six(spectrum, v, 0, lane), _six(spectrum, v, HALF, lane)
            weight = tile["weight"][lane]
            for j in range(HALF):
                even, odd = _dot(_BACK_ALONG, j, 0, cosines), _dot(_BACK_ALONG, j, HALF, sines)
                columns[j, SPARE + lane] = weight * (even + odd)
                columns[PATCH - 1 - j, SPARE + lane] = weight * (even - odd)
        line = shrunk[v]
        for cell in range(len(line) // STRIDE):
            for phase in range(STRIDE):
                total = np.float32(0.0)
                for back in range(_OVERLAP + 1):
                    total += columns[STRIDE * back + phase, SPARE + cell - back]
                line[STRIDE * cell + phase] = total
