"""What a report needs of a scan's rows, in memory that does not grow with the scan."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from streamer.saving.report.previews import Preview, Previews
from streamer.saving.report.shifts import ShiftLog
from streamer.saving.report.tally import Tally
from streamer.saving.report.trace import CoarseTrace

if TYPE_CHECKING:
    from estimators import Geometry, Rows, Shift

_SHOWN = ("electrons", "eta", "denoised")
_TOTALS = ("total", "total_denoised")
_MOST_FIELDS = 4
_SUMMED = ("eta", "electrons", "lam", "measured", "dwell")
_BAND_PIXELS = 2**16
_RUN_BYTES = 1024


def scaled_dwells(rows: Rows) -> dict[str, NDArray[Any]]:
    """A further image for the digest, of `dwell` over the nominal one, where the two differ."""
    band = rows.band if rows.kind == "rows" else None
    return {"dwell": band.image(band.dwell)} if band and (band.dwell != 1).any() else {}


class Digest:
    """Takes images under the names of their files, in rows that ascend.

    Rows are summed in fixed bands. That makes the sums the same however the stream was cut, and
    keeps single rows cheap. `most_runs` bounds the `tally`. `totals` has previews of the latest
    fields' totals, by each field's first frame. Every frame overwrites its field's preview row by
    row, since a row that it misses stays valid.
    """

    def __init__(self, geometry: Geometry, most_runs: int | None = None) -> None:
        self.tally = Tally(most_runs)
        self.trace = CoarseTrace(geometry)
        self.previews: dict[str, Previews] = {}
        self.totals: dict[int, dict[str, Preview]] = {}
        self.shifts = ShiftLog()
        self.field_start: int | None = None  # the frame of the latest jump to another field
        self._shape = (geometry.height, geometry.width)
        self._band_rows = max(_BAND_PIXELS // geometry.width, 1)
        self._place = (0, 0)  # the frame and the first row of the band
        self._band: dict[str, NDArray[np.float32]] = {}
        self._filled = 0

    @property
    def nbytes(self) -> int:
        previews = [each for image in self.previews.values() for each in image.fullest]
        previews += [each for field in self.totals.values() for each in field.values()]
        return sum(each.pixels.nbytes for each in previews) + _RUN_BYTES * len(self.tally)

    def add_shift(self, shift: Shift) -> None:
        """It comes before its frame's total."""
        self.shifts.add(shift)
        if shift.new_field:
            self.field_start, self.totals[shift.frame] = shift.frame, {}
        if len(self.totals) > _MOST_FIELDS:
            del self.totals[min(self.totals)]

    def add(self, frame: int, row: int, images: Mapping[str, NDArray[Any]]) -> None:
        for name in images.keys() & _TOTALS:
            self._paint_total(name, frame, row, images[name])
        for name in images.keys() & _SHOWN:
            if name not in self.previews:
                self.previews[name] = Previews(self._shape)
            self.previews[name].add(frame, row, images[name])
        if "eta" not in images:
            return
        end, step = row + len(images["eta"]), self._band_rows
        for top in range(row - row % step, end, step):
            if self._place != (frame, top):
                self._sum_band()
                self._place = (frame, top)
            start, stop = max(row, top), min(end, top + step)
            for name in images.keys() & _SUMMED:
                if name not in self._band:
                    size = (min(step, self._shape[0]), self._shape[1])
                    self._band[name] = np.full(size, np.nan, np.float32)
                self._band[name][start - top : stop - top] = images[name][start - row : stop - row]
            self._filled = stop - top

    def finish(self) -> None:
        self._sum_band()
        for image in self.previews.values():
            image.finish()

    def _paint_total(self, name: str, frame: int, row: int, values: NDArray[Any]) -> None:
        self.totals = self.totals or {frame: {}}
        # Denoised rows can come after the next field has begun.
        if begun := [first for first in self.totals if first <= frame]:
            field = self.totals[begun[-1]]
            if name not in field:
                field[name] = Preview.blank(frame, self._shape)
            field[name].paint(frame, row, values)

    def _sum_band(self) -> None:
        band = {name: values[: self._filled] for name, values in self._band.items()}
        self._band = {}
        if band:
            self.tally.add(self._place[0], band)
        if "lam" in band:
            self.trace.add(*self._place, band["lam"], band["measured"])
