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
from estimators.image.bilateral import smooth_row
from estimators.image.patches import LANES, MARGIN, PATCH, REACH, SPAN, STEP, STRIDE, VARIANCE
from estimators.image.row_ring import MISSED, Ring, cut_tile, load_row, new_ring
from estimators.image.shrinkage import Workspace, new_workspace, shrink_tile
from estimators.results import Rows

# Pixels that may wait while denoising is put off (16 MB), and what a waiting entry costs besides.
_MAX_WAITING, _ENTRY_PIXELS = 2**21, 128


class _State(NamedTuple):
    """A strip is a row of patches. The `sums` of their values and weights scroll with it.

    `shrunk` holds the rows that it finishes, with a row and a column on each side, and `noise`
    the variance in their columns.
    """

    ring: Ring
    space: Workspace
    grain: Array
    sums: Array
    shrunk: Array
    noise: Array


def _new_state(width: int) -> _State:
    tiles = math.ceil((MARGIN + width + 1) / STEP)
    length = (tiles - 1) * STEP + SPAN
    shapes = (tiles, LANES), (2, REACH, length), (STRIDE + 2, width + 2), (length,)
    return _State(new_ring(length), new_workspace(), *(np.zeros(s, np.float32) for s in shapes))


class Denoiser:
    """Takes the rows of a scan in order, and gives them back denoised, at most eight later."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry
        self._state = _new_state(geometry.width)
        self._waiting: deque[tuple[int, int, Array, Array]] = deque()
        self._waiting_pixels = 0
        self._frame = self._first_row = self._taken = self._strips = 0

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
        nothing = np.empty((0, self._geometry.width), np.float32)
        results = self._take(nothing, nothing, last=True)
        self._taken = self._strips = 0
        self._state.sums[:] = self._state.grain[:] = 0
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

    def _take(self, eta: Array, eta_sd: Array, *, last: bool = False) -> list[Rows]:
        first = max(self._strips * STRIDE - (REACH - STRIDE), 0)
        out = np.empty((self._taken + len(eta) - first, self._geometry.width), np.float32)
        eta, eta_sd = (np.require(image, np.float32, ("C", "W")) for image in (eta, eta_sd))
        self._strips, done = _feed(eta, eta_sd, self._state, self._taken, self._strips, last, out)
        self._taken += len(eta)
        row = self._first_row + first
        return [Rows("denoised", self._frame, row, {"eta": out[:done]})] if done else []


@kernel
def _feed(
    eta: Array, eta_sd: Array, state: _State, taken: int, strips: int, last: bool, out: Array
) -> tuple[int, int]:
    """Put rows into the ring, and denoise every strip that they complete, or all if `last`.

    Finished rows go to `out`. Returns the number of `strips` so far, and of those rows.
    """
    ring, space, grain, sums, shrunk, noise = state
    done, width = 0, out.shape[1]
    for new in range(len(eta) + 1):
        rows = taken + new
        while True:
            first = (strips + 1) * STRIDE - REACH  # of the rows that the next strip adds to
            # The first strips wait for the rows that are mirrored above the image.
            if not (first < rows if last else max(first, 0) + REACH <= rows):
                break
            for tile in range(len(grain)):
                cut_tile(ring, first + REACH - PATCH, tile * STEP, rows, width)
                shrink_tile(ring.tile, space, grain[tile], strips, sums, tile * STEP)
                for x in range(STEP):
                    noise[tile * STEP + x] = space.lines[VARIANCE, x]
            _average(sums, shrunk)
            for row in range(max(first, 0), min(first + STRIDE, rows)):
                i, slot = row - first, row % PATCH
                raw = ring.pixels[0, slot, MARGIN:], ring.pixels[1, slot, MARGIN:]
                smooth_row(shrunk[i], shrunk[i + 1], shrunk[i + 2], raw, noise[MARGIN:], out[done])
                if ring.has_gaps[slot]:
                    _mark_missed(ring.kinds[slot, MARGIN:], out[done])
                done += 1
            _scroll(sums)
            strips += 1
        if new < len(eta):
            load_row(eta[new], eta_sd[new], ring, rows)
    return strips, done


@kernel
def _average(sums: Array, shrunk: Array) -> None:
    """The row below the finished ones lacks one strip of its three, and is only looked at."""
    above, last = shrunk[0], shrunk[STRIDE]
    for x in range(len(above)):
        above[x] = last[x]
    for i in range(STRIDE + 1):
        values, weights, row = sums[0, i, MARGIN - 1 :], sums[1, i, MARGIN - 1 :], shrunk[i + 1]
        for x in range(len(row)):
            row[x] = values[x] / weights[x]


@kernel
def _mark_missed(kinds: Array, out: Array) -> None:
    for x in range(len(out)):
        out[x] = np.float32(np.nan) if kinds[x] == MISSED else out[x]


@kernel
def _scroll(sums: Array) -> None:
    for part in range(2):
        for row in range(REACH - STRIDE):
            above, below = sums[part, row], sums[part, row + STRIDE]
            for x in range(len(above)):
                above[x] = below[x]
        sums[part, REACH - STRIDE :] = 0.0
