"""A folder of images, one file per quantity and frame, filled as the rows come."""

from __future__ import annotations

import contextlib
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from streamer.saving.tiff import RowWriter

if TYPE_CHECKING:
    from estimators import Rows

# A single visit can announce a frame that takes a gigabyte of NaN to fill. A large image is
# therefore written only once this share of its rows has come.
_LEAST_SHARE = 1 / 64


def images_of(rows: Rows) -> dict[str, NDArray[Any]]:
    """The images that are saved of `rows`. Raw rows add the electrons of the conventional one."""
    if rows.kind == "rows" and rows.band:
        return rows.images | {"electrons": rows.band.mean_electrons()}
    return dict(rows.images)


@dataclass
class _Image:
    frame: int
    rows: int = 0
    waiting: list[tuple[int, NDArray[Any]]] = field(default_factory=list)
    writer: RowWriter | None = None


class FrameFiles:
    """Writes NAME-FRAME.tif for each name, from rows that ascend.

    An image is finished by its last row, by a later frame or by `close`. `frames` lists the
    finished ones by name, if `remember`. Images above `small_pixels` of which almost nothing
    came are left out and counted in `left_out`.
    """

    def __init__(
        self,
        folder: Path,
        shape: tuple[int, int],
        pixel_size_m: float | None,
        *,
        small_pixels: int,
        remember: bool = True,
    ) -> None:
        self.folder, self.shape, self.pixel_size_m = folder, shape, pixel_size_m
        self.frames: dict[str, list[int]] = defaultdict(list)
        self.left_out = 0
        self._remember = remember
        self._least_rows = shape[0] * _LEAST_SHARE if shape[0] * shape[1] > small_pixels else 0
        self._open: dict[str, _Image] = {}

    def path(self, name: str, frame: int) -> Path:
        return self.folder / f"{name}-{frame:06}.tif"

    def add(self, frame: int, row: int, images: dict[str, NDArray[Any]]) -> None:
        for name, values in images.items():
            if name in self._open and self._open[name].frame != frame:
                self.finish(name)
            image = self._open.setdefault(name, _Image(frame))
            image.rows += len(values)
            image.waiting.append((row, values))
            if image.writer is None and image.rows >= self._least_rows:
                self.folder.mkdir(parents=True, exist_ok=True)
                image.writer = RowWriter(self.path(name, frame), self.shape, self.pixel_size_m)
            if image.writer is not None:
                for piece in image.waiting:
                    image.writer.write(*piece)
                image.waiting.clear()
            if row + len(values) == self.shape[0]:
                self.finish(name)

    def finish(self, name: str, frame: int | None = None) -> None:
        """Finish the image of this name (and frame) that is being written, if there is one."""
        image = self._open.get(name)
        if image is None or frame not in (None, image.frame):
            return
        if image.writer is None:
            self.left_out += 1
        else:
            image.writer.close()
            if self._remember:
                self.frames[name].append(image.frame)
        del self._open[name]

    def remove(self, name: str) -> None:
        """Delete the finished images of this name."""
        for frame in self.frames.pop(name, ()):
            self.path(name, frame).unlink()

    def close(self) -> None:
        for name in list(self._open):
            self.finish(name)

    def discard(self) -> None:
        """Remove the unfinished images, after a failure."""
        while self._open:
            if writer := self._open.popitem()[1].writer:
                with contextlib.suppress(OSError):
                    writer.discard()
