"""`denoised`: the spatially regularised image, a few rows behind the beam.

Its strength follows each pixel's own error bar, so there is nothing to tune.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.geometry import Geometry
from estimators.results import Rows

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

# Patches start at every second row, which halves the work and costs under 1 % in error.
_ROW_STRIDE = 2
# Pixels that may wait while denoising is put off (16 MB), and what a waiting entry costs besides.
_MAX_WAITING, _ENTRY_PIXELS = 2**21, 128
# An empty pixel with an error bar above this probably got no particle at all.
_BLIND_SD = 0.5
# Without a real neighbour, a filled pixel fades by this factor, so that holes stay dark.
_FADE = 0.8


# Denoising by shrinking the discrete cosine transform of every 8 x 8 patch.
#
# The patches overlap at every offset along a row, so there are no seams, and each transform is a
# set of 8-tap filters along whole rows, which vectorise.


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


class Denoiser:
    """Takes the rows of a scan in order, and gives them back denoised."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry
        self._strip = new_strip(geometry.width)
        self._missed = np.zeros((PATCH, geometry.width), np.bool_)
        self._waiting: deque[tuple[int, int, Array, Array]] = deque()
        self._waiting_pixels = 0
        self._frame = self._first_row = self._taken = 0

    def add(self, rows: Rows) -> None:
        """Queue rows, dropping the oldest if too many are waiting."""
        while self._waiting and self._waiting_pixels > _MAX_WAITING:
            self._next()
        self._waiting.append((rows.frame, rows.row, rows.arrays["eta"], rows.arrays["eta_sd"]))
        self._waiting_pixels += rows.arrays["eta"].size + _ENTRY_PIXELS

    def run(self) -> list[Rows]:
        """Denoise what is queued. A frame's last row, or a gap, releases the rows held back."""
        results = []
        while self._waiting:
            frame, row, eta, eta_sd = self._next_run()
            if (frame, row) != (self._frame, self._first_row + self._taken):
                results += self.flush()
                self._frame, self._first_row = frame, row
            results += self._take(eta, eta_sd)
            if row + len(eta) == self._geometry.height:
                results += self.flush()
        return results

    def flush(self) -> list[Rows]:
        """Release the rows held back, by mirroring the image at its last row."""
        if not self._taken:
            return []
        below = np.arange(self._taken - 1, self._taken - PATCH, -1).clip(0) % PATCH
        inner = (below, slice(MARGIN, -MARGIN))
        results = self._take(self._strip.value[inner], np.sqrt(self._strip.variance[inner]))
        self._taken = 0
        self._strip.estimate[:] = self._strip.weight[:] = 0
        return results

    def _next(self) -> tuple[int, int, Array, Array]:
        entry = self._waiting.popleft()
        self._waiting_pixels -= entry[2].size + _ENTRY_PIXELS
        return entry

    def _next_run(self) -> tuple[int, int, Array, Array]:
        """Join the next consecutive rows, up to a patch of them, so that they leave together."""
        frame, first, eta, eta_sd = self._next()
        parts, stop = [(eta, eta_sd)], first + len(eta)
        while self._waiting and self._waiting[0][:2] == (frame, stop) and stop - first < PATCH:
            parts.append(self._next()[2:])
            stop += len(parts[-1][0])
        if len(parts) > 1:
            eta, eta_sd = (np.concatenate(images) for images in zip(*parts, strict=True))
        return frame, first, eta, eta_sd

    def _take(self, eta: Array, eta_sd: Array) -> list[Rows]:
        first, out = self._taken - MARGIN, np.empty_like(eta)
        _feed(eta, eta_sd, self._strip, self._missed, self._taken, out)
        self._taken += len(eta)
        out = out[max(-first, 0) :]
        row = self._first_row + max(first, 0)
        return [Rows("denoised", self._frame, row, {"eta": out})] if len(out) else []


@kernel
def _feed(eta: Array, eta_sd: Array, strip: Strip, missed: Array, taken: int, out: Array) -> None:
    """Put rows into the ring. Each one finishes the row seven above it, which goes to `out`."""
    for r in range(len(eta)):
        row, top = taken + r, taken + r - MARGIN
        _load(eta[r], eta_sd[r], strip, row)
        for x in range(eta.shape[1]):
            missed[row % PATCH, x] = math.isnan(eta[r, x])
        if top >= 0:
            if top % _ROW_STRIDE == 0:
                shrink_patches(strip, top)
            estimate, weight = strip.estimate[top % PATCH], strip.weight[top % PATCH]
            gone, result = missed[top % PATCH], out[r]
            for x in range(len(result)):
                result[x] = np.nan if gone[x] else max(estimate[x] / weight[x], 0.0)
                estimate[x] = weight[x] = 0.0


@kernel
def _load(eta: Array, eta_sd: Array, strip: Strip, row: int) -> None:
    value, variance, width = strip.value[row % PATCH], strip.variance[row % PATCH], len(eta)
    for x in range(width):
        if _is_unknown(eta[x], eta_sd[x]):
            value[MARGIN + x], variance[MARGIN + x] = _fill(eta, eta_sd, strip, row, x)
        else:
            value[MARGIN + x], variance[MARGIN + x] = eta[x], eta_sd[x] * eta_sd[x]
    for j in range(MARGIN):
        inside = min(j, width - 1)
        for line in (value, variance):
            line[MARGIN - 1 - j] = line[MARGIN + inside]
            line[MARGIN + width + j] = line[MARGIN + width - 1 - inside]


@kernel(inline=True)
def _is_unknown(eta: float, eta_sd: float) -> bool:
    return math.isnan(eta) or (eta == 0 and eta_sd > _BLIND_SD)


@kernel
def _fill(eta: Array, eta_sd: Array, strip: Strip, row: int, x: int) -> tuple[float, float]:
    """Stand in for a pixel that was missed or got no particle, from those beside and above it."""
    value = variance = found = 0.0
    for side in range(max(x - 3, 0), min(x + 4, len(eta))):
        if not _is_unknown(eta[side], eta_sd[side]):
            value, variance, found = value + eta[side], variance + eta_sd[side] ** 2, found + 1.0
    missed = math.isnan(eta[x])
    if row > 0:
        above = (row - 1) % PATCH, MARGIN + x
        value += strip.value[above] * (1.0 if found or missed else _FADE)
        variance, found = variance + strip.variance[above], found + 1.0
    value, variance = value / max(found, 1.0), variance / max(found, 1.0)
    # Where the yield is low, an empty pixel is a fair sample of it and should stay near zero.
    share = 1.0 if missed else min(0.25 * value * value, 1.0)
    return share * value, 2.0 * variance if found > 1 else variance
