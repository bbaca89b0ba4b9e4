"""One image of the live page, painted row by row and read back in windows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Pixels = NDArray[np.float32]

# The largest frame kept pixel for pixel: 64 MiB a layer. Larger ones are thinned to fit.
MAX_PIXELS = 4096 * 4096


class Grid(NamedTuple):
    """The pixels kept of a frame: every `reduction`-th row and column."""

    columns: int
    rows: int
    reduction: int

    @classmethod
    def of(cls, width: int, height: int) -> Grid:
        reduction = math.ceil(math.sqrt(width * height / MAX_PIXELS))
        return cls(math.ceil(width / reduction), math.ceil(height / reduction), reduction)


class Window(NamedTuple):
    """`columns` by `rows` samples of a grid, `step` apart, the first at (`x`, `y`)."""

    x: int
    y: int
    columns: int
    rows: int
    step: int


class Changes(NamedTuple):
    """Rows of a window, numbered within it, and the stamp to ask from next time."""

    rows: list[int]
    pixels: Pixels
    stamp: int


class _RowRun(NamedTuple):
    """Consecutive rows painted at once, or blanked if there are no `pixels`."""

    first: int
    stamp: int  # of the first row; each further row has the next
    pixels: Pixels | None


_UNTOUCHED = _RowRun(0, -(2**62), None)


class Layer:
    """The newest version of every row: a frame paints over the one before, as on a microscope.

    Rows are kept in the arrays they came in. Painting therefore costs nothing per pixel, memory is
    taken only as rows arrive, and other threads can read without a lock.
    """

    def __init__(self, grid: Grid, *, cumulative: bool = False) -> None:
        """In a `cumulative` layer, a row that one frame misses is still valid.

        That does not hold of the rows from before the frame `afresh_at`.
        """
        self.grid = grid
        self.position: tuple[int, int] | None = None  # the frame being painted and its next row
        self.afresh_at: int | None = None
        self._cumulative = cumulative
        self._frame_before: int | None = None
        self._runs = [_UNTOUCHED] * grid.rows
        self._clock = 0

    def paint(self, frame: int, row: int, pixels: Pixels) -> None:
        """Take consecutive rows, given at the frame's full size. They must not change later."""
        if (reduction := self.grid.reduction) > 1:
            pixels = pixels[-row % reduction :: reduction, ::reduction]
            row = math.ceil(row / reduction)
        # A view would keep all of the array behind it alive.
        if getattr(pixels.base, "nbytes", 0) > pixels.nbytes:
            pixels = pixels.copy()
        if self.position != (frame, row):
            self._skip_to(frame, row)
        end = row + len(pixels)
        self._put(row, end, pixels)
        self.position = (frame, end)

    def changes(self, window: Window, since: int, max_pixels: int) -> Changes:
        """The window's rows stamped after `since`, oldest first, up to about `max_pixels`."""
        clock = self._clock
        runs = self._runs[window.y :: window.step][: window.rows]
        stamps = (
            run.stamp + window.y + row * window.step - run.first for row, run in enumerate(runs)
        )
        stamped = sorted((stamp, row) for row, stamp in enumerate(stamps) if since < stamp <= clock)
        room = max(1, max_pixels // window.columns)
        if len(stamped) > room:
            clock = stamped[room - 1][0]
        rows = sorted(row for _, row in stamped[:room])
        return Changes(rows, self._read(window, rows), clock)

    def image(self) -> Pixels:
        """A copy of the whole layer, NaN where nothing is known."""
        columns, rows, _ = self.grid
        return self._read(Window(0, 0, columns, rows, 1), range(rows))

    def value(self, x: int, y: int) -> float:
        return float(self._read(Window(x, y, 1, 1, 1), [0])[0, 0])

    @property
    def frames(self) -> tuple[int, ...]:
        """The frames whose rows are on show, the older first."""
        if self.position is None:
            return ()
        frame, row = self.position
        if self._frame_before is None or all(old.pixels is None for old in self._runs[row:]):
            return (frame,)
        return (self._frame_before, frame)

    def _skip_to(self, frame: int, row: int) -> None:
        """Blank the rows that never came, so that an older frame cannot pass for this one."""
        if self.position is None:
            return
        last_frame, last_row = self.position
        if frame != last_frame:
            self._frame_before = last_frame
        # Nobody may have been looking when the field changed.
        if self.afresh_at is not None and last_frame < self.afresh_at < frame:
            self.afresh_at = frame
        afresh = self.afresh_at
        if frame != last_frame:
            if not self._cumulative or last_frame == afresh:
                self._put(last_row, self.grid.rows, None)
            last_row = 0
        if not self._cumulative or frame == afresh:
            self._put(last_row, row, None)

    def _put(self, first: int, end: int, pixels: Pixels | None) -> None:
        if end > first:
            self._runs[first:end] = [_RowRun(first, self._clock + 1, pixels)] * (end - first)
            self._clock += end - first

    def _read(self, window: Window, rows: Sequence[int]) -> Pixels:
        pixels = np.full((len(rows), window.columns), np.nan, np.float32)
        columns = slice(window.x, window.x + window.columns * window.step, window.step)
        for target, row in enumerate(rows):
            source = window.y + row * window.step
            run = self._runs[source]
            if run.pixels is not None:
                pixels[target] = run.pixels[source - run.first, columns]
        return pixels
