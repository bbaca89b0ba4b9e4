"""One image of the live page, painted row by row and read back in windows."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Pixels = NDArray[np.float32]

# The largest frame kept pixel for pixel: 64 MiB a layer. Larger ones are thinned to fit.
MAX_PIXELS = 4096 * 4096
# Memory is taken in strips of 256 KiB as rows arrive, never on a header's word.
STRIP_PIXELS = 65_536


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


class Layer:
    """The newest version of every row: a frame paints over the one before, as on a microscope.

    One thread paints while others read, without a lock. A row is stamped after it is written, so
    a reader that catches it half written is given it again.
    """

    def __init__(self, grid: Grid, *, cumulative: bool = False) -> None:
        """In a `cumulative` layer, a row that one frame misses is still valid."""
        self.grid = grid
        self.position: tuple[int, int] | None = None  # the frame being painted and its next row
        self._cumulative = cumulative
        self._frame_before: int | None = None
        self._strip_rows = min(grid.rows, max(1, STRIP_PIXELS // grid.columns))
        self._strips: dict[int, Pixels] = {}
        self._filled = np.zeros(grid.rows, bool)
        self._stamps = np.zeros(grid.rows, np.int64)
        self._clock = 0

    def paint(self, frame: int, row: int, pixels: Pixels) -> None:
        """Copy in consecutive rows, given at the frame's full size."""
        reduction = self.grid.reduction
        first = math.ceil(row / reduction)
        kept = pixels[-row % reduction :: reduction, ::reduction]
        self._skip_to(frame, first)
        done = 0
        while done < len(kept):
            number, offset = divmod(first + done, self._strip_rows)
            if number not in self._strips:
                self._strips[number] = np.empty((self._strip_rows, self.grid.columns), np.float32)
            part = kept[done : done + self._strip_rows - offset]
            self._strips[number][offset : offset + len(part)] = part
            done += len(part)
        self._stamp(first, first + done, filled=True)
        self.position = (frame, first + done)

    def changes(self, window: Window, since: int, max_pixels: int) -> Changes:
        """The window's rows stamped after `since`, oldest first, up to about `max_pixels`."""
        clock = self._clock
        stamps = self._stamps[window.y :: window.step][: window.rows].copy()
        rows = np.flatnonzero((stamps > since) & (stamps <= clock))
        room = max(1, max_pixels // window.columns)
        if len(rows) > room:
            rows = np.sort(rows[np.argsort(stamps[rows])[:room]])
            clock = int(stamps[rows].max())
        return Changes(rows.tolist(), self._read(window, rows), clock)

    def image(self) -> Pixels:
        """A copy of the whole layer, NaN where nothing is known."""
        columns, rows, _ = self.grid
        return self._read(Window(0, 0, columns, rows, 1), np.arange(rows))

    def value(self, x: int, y: int) -> float:
        return float(self._read(Window(x, y, 1, 1, 1), np.arange(1))[0, 0])

    @property
    def frames(self) -> tuple[int, ...]:
        """The frames whose rows are on show, the older first."""
        if self.position is None:
            return ()
        frame, row = self.position
        if self._frame_before is None or not self._filled[row:].any():
            return (frame,)
        return (self._frame_before, frame)

    def _skip_to(self, frame: int, row: int) -> None:
        """Blank the rows that never came, so that an older frame cannot pass for this one."""
        if self.position is None:
            return
        last_frame, last_row = self.position
        if frame != last_frame:
            self._frame_before = last_frame
        if self._cumulative:
            return
        if frame != last_frame:
            self._stamp(last_row, self.grid.rows, filled=False)
            last_row = 0
        self._stamp(last_row, row, filled=False)

    def _stamp(self, first: int, end: int, *, filled: bool) -> None:
        if end > first:
            self._filled[first:end] = filled
            self._stamps[first:end] = np.arange(self._clock + 1, self._clock + 1 + end - first)
            self._clock += end - first

    def _read(self, window: Window, rows: NDArray[np.intp]) -> Pixels:
        pixels = np.full((len(rows), window.columns), np.nan, np.float32)
        sources = window.y + rows * window.step
        targets = np.flatnonzero(self._filled[sources])
        numbers, offsets = np.divmod(sources[targets], self._strip_rows)
        columns = slice(window.x, window.x + window.columns * window.step, window.step)
        for number in set(numbers.tolist()):
            inside = numbers == number
            pixels[targets[inside]] = self._strips[number][offsets[inside], columns]
        return pixels
