"""Small copies of a scan's images. The files may be taken away before its report is written."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

# More pixels a side than these cannot be told apart on a page.
_LONGEST_SIDE = 640


@dataclass(eq=False)
class Preview:
    """Every `step`th pixel of every `step`th row of a frame, of which so many `rows` came."""

    frame: int
    step: int
    pixels: NDArray[np.float32]
    rows: int = 0

    @classmethod
    def blank(cls, frame: int, shape: tuple[int, int]) -> Preview:
        step = math.ceil(max(shape) / _LONGEST_SIDE)
        return cls(frame, step, np.full([math.ceil(side / step) for side in shape], np.nan, "f4"))

    def paint(self, frame: int, row: int, values: NDArray[Any]) -> None:
        self.frame = frame
        kept = values[-row % self.step :: self.step, :: self.step]
        first = math.ceil(row / self.step)
        self.pixels[first : first + len(kept)] = kept
        self.rows += len(values)


class Previews:
    """Of one image's fullest frames it keeps the first and the last, since one may be unsound."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._shape = shape
        self._kept: list[Preview] = []
        self._open: Preview | None = None

    def add(self, frame: int, row: int, values: NDArray[Any]) -> None:
        if self._open is None or self._open.frame != frame:
            self._kept, self._open = self.fullest, Preview.blank(frame, self._shape)
        self._open.paint(frame, row, values)

    @property
    def fullest(self) -> list[Preview]:
        """The earlier first."""
        every = [*self._kept, *filter(None, [self._open])]
        most = max((each.rows for each in every), default=0)
        fullest = [each for each in every if each.rows == most]
        return fullest[:1] + fullest[1:][-1:]

    def finish(self) -> None:
        self._kept, self._open = self.fullest, None
