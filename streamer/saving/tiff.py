"""Float32 TIFFs with a scale, written and read a few rows at a time."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from streamer.common import disk

# TIFF stores resolution as a ratio of 32-bit numbers, which holds these pixel sizes.
_SCALES_NM = (1e-6, 1e9)
_FILL_ROWS = 64


def _format(pixel_size_m: float | None) -> dict[str, Any]:
    plain = {"byteorder": "<", "imagej": True, "software": "beamtrack"}
    if pixel_size_m is None or not _SCALES_NM[0] <= (nm := pixel_size_m * 1e9) <= _SCALES_NM[1]:
        return plain
    # ImageJ reads the resolution and its own `unit`; HyperSpy wants DigitalMicrograph's tags.
    units = [(tag, "s", 0, "nm", True) for tag in (65003, 65004)]
    scales = [(tag, "d", 1, nm, True) for tag in (65009, 65010)]
    scale = {"resolution": (1 / nm, 1 / nm), "metadata": {"unit": "nm"}}
    return plain | scale | {"extratags": units + scales}


def encode(image: NDArray[Any], pixel_size_m: float | None) -> memoryview:
    """A whole image as the bytes of a TIFF file."""
    file = io.BytesIO()
    tifffile.imwrite(file, np.asarray(image, "<f4"), **_format(pixel_size_m))
    return file.getbuffer()


class RowWriter:
    """An image that is written from top to bottom; rows never given are NaN.

    It takes its name only when closed, so a program watching the folder never sees half of it.
    """

    def __init__(self, path: Path, shape: tuple[int, int], pixel_size_m: float | None) -> None:
        self._path = path
        self._draft = path.with_name(path.name + ".part")
        self._height, self._width = shape
        self._next_row = 0
        try:
            offset, _ = tifffile.imwrite(
                self._draft, shape=shape, dtype="<f4", returnoffset=True, **_format(pixel_size_m)
            )
            self._file = self._draft.open("r+b")
        except OSError:
            self._draft.unlink(missing_ok=True)
            raise
        self._file.seek(offset)

    def write(self, row: int, values: NDArray[Any]) -> None:
        if row < self._next_row:
            raise ValueError(f"row {row} comes after row {self._next_row - 1}")
        for start in range(self._next_row, row, _FILL_ROWS):
            rows = min(_FILL_ROWS, row - start)
            self._file.write(np.full((rows, self._width), np.nan, "<f4").tobytes())
        self._file.write(np.asarray(values, "<f4").tobytes())
        self._next_row = row + len(values)

    def close(self) -> None:
        with self._file:
            self.write(self._height, np.empty((0, self._width)))
        disk.rename(self._draft, self._path)

    def discard(self) -> None:
        try:
            self._file.close()
        finally:
            self._draft.unlink(missing_ok=True)


class RowReader:
    """Reads back what `RowWriter` wrote, a few rows at a time.

    With `tifffile.memmap` every page read would stay resident: 64 MiB for 4096 x 4096 pixels.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        with tifffile.TiffFile(path) as tiff:
            page = tiff.pages.first
            self._offset = page.dataoffsets[0]
            self.height, self.width = page.imagelength, page.imagewidth

    def rows(self, start: int, stop: int) -> NDArray[np.float32]:
        count = (min(stop, self.height) - start) * self.width
        values = np.fromfile(self._path, "<f4", count, offset=self._offset + 4 * start * self.width)
        return values.reshape(-1, self.width)

    def every(self, step: int) -> NDArray[np.float32]:
        """Every `step`th pixel of every `step`th row."""
        rows = range(0, self.height, step)
        return np.array([self.rows(row, row + 1)[0, ::step].copy() for row in rows])
