"""An array seen as (frames, sweeps, width, n), whatever the order of its axes in the file."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.offline.readers.refusals import blamed_on
from streamer.offline.readers.stored import Selection, Stored, with_nan

AXES = "fhwn"


class View:
    """`axes` names those of `stored`. With `flipped`, every second sweep is seen backwards."""

    def __init__(self, path: Path, stored: Stored, axes: str, flipped: bool = False) -> None:
        self.path, self.stored, self.axes, self._flipped = path, stored, axes, flipped
        self.shape = self._in_order(stored.shape)

    @property
    def extent(self) -> tuple[int, ...]:
        with blamed_on(self.path):
            return self._in_order(self.stored.extent)

    def _in_order(self, sizes: Sequence[int]) -> tuple[int, ...]:
        return tuple(dict(zip(self.axes, sizes, strict=True)).get(axis, 1) for axis in AXES)

    def read(self, where: Selection, samples: slice = slice(None)) -> NDArray[Any]:
        """The visits in a box of frames, sweeps and columns, with NaN for what is absent."""
        slab = self._read(where, samples)
        if self._flipped:
            columns = range(self.shape[2])[where[2]]
            mirror = slice(self.shape[2] - columns.stop, self.shape[2] - columns.start)
            other = slab if mirror == where[2] else self._read((*where[:2], mirror), samples)
            odd = slice(1 - where[1].start % 2, None, 2)
            slab = slab.astype(np.promote_types(slab.dtype, other.dtype))
            slab[:, odd] = other[:, odd, ::-1]
        return slab

    def _read(self, where: Selection, samples: slice) -> NDArray[Any]:
        parts = dict(zip(AXES, (*where, samples), strict=True))
        with blamed_on(self.path):
            slab = self.stored.read(tuple(parts[axis] for axis in self.axes))
        slab = slab.transpose([self.axes.index(axis) for axis in AXES if axis in self.axes])
        slab = slab if slab.ndim == 4 else slab[None]
        # A fill value other than 0 was chosen to mark what is never written.
        if self.stored.fill and (unwritten := (slab == self.stored.fill).all(axis=-1)).any():
            slab = slab.astype(with_nan(slab.dtype))
            slab[unwritten] = np.nan
        return slab


def boxes(spans: Sequence[range], visits: int) -> Iterator[Selection]:
    """Cut frames x sweeps x columns into boxes of at most `visits` that follow in raster order."""
    sizes = [math.prod(map(len, spans[axis + 1 :])) for axis in range(3)]
    axis = next(axis for axis, size in enumerate(sizes) if size <= visits)
    step = visits // sizes[axis]
    for outer in itertools.product(*spans[:axis]):
        for first in spans[axis][::step]:
            yield (
                *(slice(i, i + 1) for i in outer),
                slice(first, min(first + step, spans[axis].stop)),
                *(slice(span.start, span.stop) for span in spans[axis + 1 :]),
            )


def lacks_values(visits: NDArray[Any]) -> NDArray[np.bool_]:
    """Which visits have an absent value."""
    if visits.dtype.kind != "f":
        return np.zeros(visits.shape[:-1], bool)
    return np.isnan(visits).any(axis=-1)
