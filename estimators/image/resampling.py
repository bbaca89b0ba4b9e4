"""Moving the rows of an image by fractions of a pixel, with Keys' cubic convolution."""

from __future__ import annotations

import math

import numpy as np

from estimators.compiled.jit import Array, kernel

# An empty pixel with an error bar above this probably got no particle at all.
_BLIND_SD = 0.5


def warped(image: Array, shift: Array) -> Array:
    """Return the float32 `image` at (row, column) + `shift[row]`, and NaN outside it."""
    out = np.empty_like(image)
    _warp(image, np.ascontiguousarray(shift), np.empty(image.shape[1] + 4, np.float32), out)
    return out


def slid(eta: Array, eta_sd: Array, offsets: Array) -> tuple[Array, Array]:
    """Return float32 yields and error bars at column + `offsets[row]`, mirrored at the edges.

    Pixels that were missed or got no particle are neither mixed into others nor filled.
    """
    out, out_sd = np.empty_like(eta), np.empty_like(eta)
    _slide(eta, eta_sd, np.ascontiguousarray(offsets), out, out_sd)
    return out, out_sd


@kernel(inline=True)
def _taps(t: float) -> tuple[np.float32, np.float32, np.float32, np.float32]:
    return (
        np.float32(-0.5 * t * (1.0 - t) * (1.0 - t)),
        np.float32(1.0 + t * t * (1.5 * t - 2.5)),
        np.float32(t * (0.5 + t * (2.0 - 1.5 * t))),
        np.float32(-0.5 * t * t * (1.0 - t)),
    )


@kernel
def _warp(image: Array, shift: Array, line: Array, out: Array) -> None:
    height, width = image.shape
    inner = line[2 : width + 2]
    for row in range(height):
        y, dx, result = row + shift[row, 0], shift[row, 1], out[row]
        for x in range(width):
            result[x], inner[x] = np.nan, 0.0
        if not (-0.5 <= y <= height - 0.5 and abs(dx) < width):
            continue
        top, left = math.floor(y), math.floor(dx)
        down = _taps(y - top)
        for j in range(4):
            tap, source = down[j], image[min(max(top - 1 + j, 0), height - 1)]
            if tap != 0:  # or a NaN would spread
                for x in range(width):
                    inner[x] += tap * source[x]
        line[0] = line[1] = inner[0]
        line[width + 2] = line[width + 3] = inner[width - 1]
        first, stop = max(math.ceil(-0.5 - dx), 0), min(math.floor(width - 0.5 - dx) + 1, width)
        part, taken = result[first:stop], line[first + left + 1 :]
        t0, t1, t2, t3 = _taps(dx - left)
        if dx == left:
            for x in range(len(part)):
                part[x] = taken[x + 1]
        else:
            for x in range(len(part)):
                part[x] = t0 * taken[x] + t1 * taken[x + 1] + t2 * taken[x + 2] + t3 * taken[x + 3]


@kernel(inline=True)
def _mirrored(x: int, width: int) -> int:
    return min(max(-1 - x if x < 0 else min(x, 2 * width - 1 - x), 0), width - 1)


@kernel(inline=True)
def _is_known(eta: float, eta_sd: float) -> bool:
    return eta > 0 or (eta == 0 and not eta_sd > _BLIND_SD)


@kernel
def _slide(eta: Array, eta_sd: Array, offsets: Array, out: Array, out_sd: Array) -> None:
    width = eta.shape[1]
    for row in range(len(eta)):
        own, own_sd = eta[row], eta_sd[row]
        left, whole = math.floor(offsets[row]), math.floor(offsets[row] + 0.5)
        taps = _taps(offsets[row] - left)
        for x in range(width):
            nearest = _mirrored(x + whole, width)
            value = own[nearest]
            if _is_known(value, own_sd[nearest]):
                for j in range(4):
                    at = _mirrored(x + left - 1 + j, width)
                    if _is_known(own[at], own_sd[at]):
                        value += taps[j] * (own[at] - own[nearest])
                value = max(value, np.float32(0.0))
            out[row, x], out_sd[row, x] = value, own_sd[nearest]
