"""The beam trace: lam in the order of acquisition, as a table of bounded length."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from estimators.units import amperes

if TYPE_CHECKING:
    from estimators import Geometry

# Spreadsheets stop at 1,048,576 lines. A longer scan is averaged over runs of pixels.
_MAX_POINTS = 1_000_000
_LINES_AT_ONCE = 2**15


class BeamTable:
    """Means of per-pixel quantities over runs of `pixels_per_point` successive pixels."""

    def __init__(self, geometry: Geometry, frames: Sequence[int], dwell_s: float | None) -> None:
        self.geometry, self.dwell_s = geometry, dwell_s
        self._frames = np.array(frames, np.uint64)
        self._pixels = geometry.width * geometry.height
        self.pixels_per_point = math.ceil(len(frames) * self._pixels / _MAX_POINTS)
        self.points = math.ceil(len(frames) * self._pixels / self.pixels_per_point)
        self._sums: dict[str, NDArray[np.float64]] = {}
        self._counts: dict[str, NDArray[np.int32]] = {}

    @property
    def has_gaps(self) -> bool:
        return not self._counts["lam"].all()

    @property
    def middle(self) -> int:
        """The middle one of the points that were measured."""
        measured = np.flatnonzero(self._counts["lam"])
        return int(measured[len(measured) // 2])

    def add(self, name: str, nth_frame: int, row: int, values: NDArray[Any]) -> None:
        if name not in self._sums:
            self._sums[name] = np.zeros(self.points)
            self._counts[name] = np.zeros(self.points, np.int32)
        values = self.geometry.in_scan_order(row, values)
        first = nth_frame * self._pixels + row * self.geometry.width
        known = np.flatnonzero(np.isfinite(values))
        start = first // self.pixels_per_point
        point = (first + known) // self.pixels_per_point - start
        for totals, weights in ((self._sums, values[known]), (self._counts, None)):
            found = np.bincount(point, weights)
            totals[name][start : start + len(found)] += found

    def table(self, points: slice) -> dict[str, NDArray[Any]]:
        """Columns by name. A point's place and time are those of its first pixel."""
        geometry = self.geometry
        pixel = np.arange(*points.indices(self.points)) * self.pixels_per_point
        nth_frame, within = np.divmod(pixel, self._pixels)
        row, along = np.divmod(within, geometry.width)
        columns = {
            "frame": self._frames[nth_frame],
            "row": row,
            "column": geometry.sweeps_and_columns(row * geometry.row_visits + along)[1],
        }
        if self.dwell_s:
            rows = (columns["frame"] - self._frames[0]).astype(float) * geometry.height + row
            dwells = rows * geometry.line_repeats * (geometry.width + geometry.flyback) + along
            columns["time_s"] = dwells * self.dwell_s
        for name, sums in self._sums.items():
            counts = self._counts[name][points]
            columns[name] = sums[points] / np.where(counts > 0, counts, np.nan)
        if self.dwell_s:
            columns["current_a"] = amperes(columns["lam"], self.dwell_s)
        columns["measured"] = columns.pop("measured")  # last, so the others keep their places
        return columns

    def write_csv(self, path: Path) -> None:
        with path.open("w", encoding="ascii", newline="") as file:
            for first in range(0, self.points, _LINES_AT_ONCE):
                table = self.table(slice(first, first + _LINES_AT_ONCE))
                if not first:
                    file.write(",".join(table) + "\n")
                # Seven digits are all that the float32 images hold.
                formats = {"frame": "%d", "row": "%d", "column": "%d", "time_s": "%.12g"}
                line = ",".join(formats.get(name, "%.7g") for name in table) + "\n"
                lines = zip(*(column.tolist() for column in table.values()), strict=True)
                file.write("".join(line % values for values in lines))
