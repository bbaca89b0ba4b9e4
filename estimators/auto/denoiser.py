"""`denoised`: the spatially regularised image, a few rows behind the beam.

Its strength follows each pixel's own error bar, so there is nothing to tune.
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from estimators.auto.dct import MARGIN, PATCH, Strip, new_strip, shrink_patches
from estimators.geometry import Geometry
from estimators.jit import Array, kernel
from estimators.records import Rows

# Patches start at every second row, which halves the work and costs under 1 % in error.
_ROW_STRIDE = 2
# Pixels that may wait while denoising is put off (16 MB), and what a waiting entry costs besides.
_MAX_WAITING, _ENTRY_PIXELS = 2**21, 128
# An empty pixel with an error bar above this probably got no particle at all.
_BLIND_SD = 0.5
# Without a real neighbour, a filled pixel fades by this factor, so that holes stay dark.
_FADE = 0.8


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
