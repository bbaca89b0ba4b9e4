"""Time-resolved counts from array files: found, put in order, checked and cut into blocks."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.offline.readers.axes import AXES, doubts, parse_axes
from streamer.offline.readers.containers import (
    ArrayFileError,
    Selection,
    Stored,
    blamed_on,
    is_picture,
    stored_arrays,
)

_AXIS_NAMES = {"f": "frame", "h": "row", "w": "column", "n": "sub-acquisition"}

_BLOCK_SAMPLES = 2**20
# An array not stored in the order of acquisition costs one pass through the file per slab, so
# its slabs are as large as a 500 MB process can afford.
_SLAB_BYTES = 64 * 2**20
_MAX_COUNT = np.iinfo(np.uint16).max

_MICROGRAPH = (
    "A micrograph holds one sum per pixel, and a sum cannot tell a brighter specimen from a "
    "stronger beam. beamtrack needs time-resolved counts: each dwell split into n >= 2 "
    "sub-acquisitions, as an array of (height, width, n). To try it on this picture, simulate "
    "counts with `beamtrack simulate --image FILE --out scan.mcap`."
)
_SAMPLES = (
    "For a digitiser's samples, give --dwell, and to `estimate` also --detector; `ingest` sends "
    "them to a service"
)
_FEWEST_VALUES = 1000  # to tell that none is zero


class CountsArray:
    """Counts in a file, seen as (frames, height, width, n). `warnings` are doubts about that.

    With `waveform` the values are a digitiser's samples, and may be any finite numbers.
    """

    def __init__(
        self, path: Path, stored: Stored, axes: str | None, waveform: bool = False
    ) -> None:
        self._waveform = waveform
        self.path = path
        self.name = stored.name
        self._stored = stored
        self._axes = axes or AXES[-len(stored.shape) :]
        if len(self._axes) != len(stored.shape):
            raise ArrayFileError(
                f"{path}: --axes {self._axes} names {len(self._axes)} axes, but {stored} has "
                f"{len(stored.shape)}. Give one letter per axis."
            )
        sizes = dict(zip(self._axes, stored.shape, strict=True))
        self.shape = tuple(sizes.get(axis, 1) for axis in AXES)
        self.dtype = np.dtype("u1" if stored.dtype.itemsize == 1 else "<u2")
        if self.shape[3] == 1 or (stored.colour and not axes):
            raise ArrayFileError(
                f"{path} holds an ordinary image, {stored}. {_MICROGRAPH} If these are counts "
                "after all, state their axes with --axes."
            )
        with blamed_on(path):
            self.warnings = [] if axes else list(doubts(stored))
            if not waveform and _is_never_empty(stored):
                self.warnings.append(
                    "the first sub-acquisitions are never empty, as counts often are. If these are "
                    f"no counts, the beam figure means nothing. {_SAMPLES}"
                )
        if stored.surplus:
            self.warnings.append(
                f"{stored.surplus:,} bytes after the array are not read. If several arrays were "
                "saved into this file, stack them into one; if it was copied as text, which "
                "corrupts it, copy it again."
            )

    def blocks(
        self, frames: range | None = None, max_visits: int | None = None
    ) -> Iterator[tuple[int, int, NDArray[Any]]]:
        """Yield (frame, index, counts) in raster order, counts being (visits, n)."""
        everything = range(self.shape[0])
        frames = everything if frames is None else everything[frames.start : frames.stop]
        _, height, width, n = self.shape
        block_visits = min(_BLOCK_SAMPLES // n, max_visits or _BLOCK_SAMPLES, height * width)
        slab_visits = _SLAB_BYTES // (n * self._stored.dtype.itemsize)
        if self._stored.sequential and AXES.endswith(self._axes):
            slab_visits = min(slab_visits, 4 * _BLOCK_SAMPLES // n)
        for where in _pieces((frames, range(height), range(width)), slab_visits):
            slab = self._read(where)
            for piece in _pieces([range(size) for size in slab.shape[:3]], block_visits):
                corner = [
                    outer.start + inner.start for outer, inner in zip(where, piece, strict=True)
                ]
                counts = self._checked(slab[piece], corner)
                yield corner[0], corner[1] * width + corner[2], counts.reshape(-1, n)
            del slab

    def _read(self, where: Selection) -> NDArray[Any]:
        parts = dict(zip(AXES, (*where, slice(None)), strict=True))
        with blamed_on(self.path):
            slab = self._stored.read(tuple(parts[axis] for axis in self._axes))
        slab = slab.transpose([self._axes.index(axis) for axis in AXES if axis in self._axes])
        return slab if slab.ndim == 4 else slab[None]

    def _checked(self, values: NDArray[Any], corner: Sequence[int]) -> NDArray[Any]:
        values = np.array(values, order="C")  # a copy, so that no block keeps its slab alive
        if self._waveform:
            counts, wrong = values, ~np.isfinite(values)
        else:
            with np.errstate(invalid="ignore"):
                counts = values.astype(self.dtype, copy=False)
            if counts is values:
                return counts
            wrong = counts != values
        if not wrong.any():
            return counts
        at = np.unravel_index(wrong.argmax(), wrong.shape)
        value = values[at]
        position = {a: int(i) + start for a, i, start in zip(AXES, at, (*corner, 0), strict=True)}
        place = (
            f"at index {tuple(position[axis] for axis in self._axes)} ("
            + ", ".join(f"{_AXIS_NAMES[axis]} {position[axis]}" for axis in self._axes)
            + "; counted from 0)"
        )
        if self._waveform:
            raise ArrayFileError(
                f"{self.path}: the sample {place} is {value}. Samples must be finite; set one that "
                "is out of range to the range's end."
            )
        raise ArrayFileError(
            f"{self.path}: the count {place} is {_fault(value)}. Counts are whole numbers of "
            f"electrons from 0 to {_MAX_COUNT:,}; save them before any scaling, averaging or "
            f"offset subtraction. {_SAMPLES}."
        )


def _fault(value: Any) -> str:
    if np.isnan(value):
        return "NaN"
    kind = "negative" if value < 0 else "too large" if float(value) > _MAX_COUNT else "fractional"
    return f"{kind}: {value!s}"


def _pieces(spans: Sequence[range], visits: int) -> Iterator[Selection]:
    """Cut frames x rows x columns into boxes of at most `visits` that follow in raster order."""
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


def is_numeric(stored: Stored) -> bool:
    return stored.dtype.kind in "buif" and 0 not in stored.shape


def _starts_like_counts(stored: Stored) -> bool:
    if stored.dtype.kind != "f":
        return stored.dtype.kind != "b"
    corner = stored.read((slice(0, 16),) * len(stored.shape))
    return bool(np.all((corner >= 0) & (corner == np.round(corner))))


def _is_never_empty(stored: Stored) -> bool:
    """A digitiser's numbers rest on a baseline. Counts so high would not show the beam either."""
    corner = stored.read((slice(0, 32),) * len(stored.shape))
    return corner.size >= _FEWEST_VALUES and bool(corner.min() > 0)


def listed(arrays: Sequence[Stored]) -> str:
    shown = 20
    return ", ".join(map(str, arrays[:shown])) + (", ..." if len(arrays) > shown else "") or "none"


def _choose(path: Path, arrays: list[Stored], variable: str | None, waveform: bool) -> Stored:
    if variable is not None:
        named = [stored for stored in arrays if stored.name == variable.removeprefix("/")]
        if not named and not (len(arrays) == 1 and path.suffix.lower() == ".npy"):
            raise ArrayFileError(
                f"{path} has no array named {variable!r}. Give --variable one of {listed(arrays)}."
            )
        arrays = named or arrays
    numeric = [stored for stored in arrays if is_numeric(stored)]
    candidates = [stored for stored in numeric if len(stored.shape) in (3, 4)]
    # Results, masks and previews are often saved beside the counts.
    if len(candidates) > 1 and not waveform:
        with blamed_on(path):
            likely = [c for c in candidates if c.shape[-1] > 1 and _starts_like_counts(c)]
        candidates = likely or candidates
    if len(candidates) == 1:
        return candidates[0]
    if candidates:
        raise ArrayFileError(
            f"{path} holds several arrays that could be the counts: {listed(candidates)}. "
            "Pick one with --variable NAME."
        )
    if images := [stored for stored in numeric if len(stored.shape) == 2 and min(stored.shape) > 1]:
        raise ArrayFileError(f"{path} holds only a 2-D image, {listed(images)}. {_MICROGRAPH}")
    raise ArrayFileError(
        f"{path} holds no array of real numbers shaped (height, width, n) or (frames, height, "
        f"width, n). Its arrays: {listed(arrays)}. Save the time-resolved counts in that shape."
    )


@contextmanager
def open_counts(
    path: Path, *, variable: str | None = None, axes: str | None = None, waveform: bool = False
) -> Iterator[CountsArray]:
    """The counts in an array file, or an ArrayFileError that names cause and cure."""
    order = None if axes is None else parse_axes(axes)
    if is_picture(path):
        raise ArrayFileError(f"{path} is an ordinary 2-D image. {_MICROGRAPH}")
    with ExitStack() as stack:
        stored = _choose(path, stored_arrays(path, stack), variable, waveform)
        yield CountsArray(path, stored, order, waveform)
