"""The beam over a whole scan, in as many points as a chart can show."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.saving.report.support import Support

if TYPE_CHECKING:
    from estimators import Geometry

_POINTS = 1024
_SUM, _MEASURED, _RECEIVED, _LEAST, _MOST = range(5)
_EMPTY = np.array([[0.0], [0.0], [0.0], [np.inf], [-np.inf]])
_JOINS = (np.add, np.add, np.add, np.minimum, np.maximum)


class Points(NamedTuple):
    """Runs of pixels between `edges`, which count frames from the start of `first_frame`.

    The beam's figures are NaN where no pixel of a run has a measured one. `assumed` is the share
    of a run's pixels whose beam was only assumed. A run that is `held_back` has a verdict.
    """

    first_frame: int
    edges: NDArray[np.float64]
    mean: NDArray[np.float64]
    least: NDArray[np.float64]
    most: NDArray[np.float64]
    assumed: NDArray[np.float64]
    held_back: NDArray[np.bool_]
    missing: NDArray[np.bool_]


class CoarseTrace:
    """The runs double in length whenever the scan outgrows them."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry, self._pixels = geometry, geometry.width * geometry.height
        self._first_frame: int | None = None
        self._table = np.repeat(_EMPTY, _POINTS, axis=1)
        self._length, self._end = 1, 0

    def add(self, frame: int, row: int, lam: NDArray[Any], measured: NDArray[Any]) -> None:
        if self._first_frame is None:
            self._first_frame = frame
        lam, measured = (self._geometry.in_scan_order(row, each) for each in (lam, measured))
        # Python's own integers, since a frame's number may take all of 64 bits.
        first = (frame - self._first_frame) * self._pixels + row * self._geometry.width
        self._end = first + len(lam)
        while self._end > _POINTS * self._length:
            self._double()
        point, length = first // self._length, self._length
        starts = [0, *range((point + 1) * length - first, len(lam), length)]
        received = np.isfinite(lam)
        known = received & (measured == 1)
        columns = [np.where(known, lam, 0), known, received]
        columns += [np.where(known, lam, np.inf), np.where(known, lam, -np.inf)]
        parts = self._table[:, point : point + len(starts)]
        for join, part, column in zip(_JOINS, parts, columns, strict=True):
            join(part, join.reduceat(column, starts, dtype=float), out=part)

    def _double(self) -> None:
        halves = [join(row[::2], row[1::2]) for join, row in zip(_JOINS, self._table, strict=True)]
        self._table = np.hstack([halves, np.repeat(_EMPTY, _POINTS // 2, axis=1)])
        self._length *= 2

    def points(self, support: Support) -> Points | None:
        if self._first_frame is None:
            return None
        edges = [*range(0, self._end, self._length), self._end]
        table = self._table[:, : len(edges) - 1]
        frames = [
            (
                self._first_frame + start // self._pixels,
                self._first_frame + (end - 1) // self._pixels,
            )
            for start, end in pairwise(edges)
        ]
        sound = {run: support.holds("lam", *run) for run in set(frames)}
        missing = table[_RECEIVED] == 0
        held_back = ~np.array([sound[run] for run in frames]) & ~missing
        shown = (table[_MEASURED] > 0) & ~held_back
        mean = table[_SUM] / np.maximum(table[_MEASURED], 1)
        mean, least, most = np.where(shown, [mean, table[_LEAST], table[_MOST]], np.nan)
        assumed = (table[_RECEIVED] - table[_MEASURED]) / np.maximum(table[_RECEIVED], 1)
        in_frames = np.array([edge / self._pixels for edge in edges])
        return Points(
            self._first_frame,
            in_frames,
            mean,
            least,
            most,
            assumed * ~held_back,
            held_back,
            missing,
        )
