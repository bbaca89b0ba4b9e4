"""Arrays whose bytes lie in C order, in one stretch of a file or in several."""

from __future__ import annotations

import bisect
import itertools
import math
import os
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.offline.readers.refusals import Malformed
from streamer.offline.readers.stored import Gaps, Selection, Stored, spans_of, with_nan

# Mapped pages count as resident memory, so a file is mapped this much at a time.
_WINDOW_BYTES = 16 * 2**20


class Piece(NamedTuple):
    """`size` bytes of an array, from its byte `start` on, that lie at `offset` in a file."""

    start: int
    size: int
    file: Callable[[], AbstractContextManager[IO[bytes]]]
    offset: int


Layout = tuple[Sequence[Piece], Gaps]


def raw_array(
    name: str, shape: tuple[int, ...], dtype: np.dtype[Any], file: Callable[[], IO[bytes]], at: int
) -> Stored:
    """An array that starts at byte `at` of a file, which is opened on first use."""

    def layout() -> Layout:
        size = dtype.itemsize * math.prod(shape)
        held = min(max(file().seek(0, os.SEEK_END) - at, 0), size)
        return [Piece(0, held, lambda: nullcontext(file()), at)], cut_short(size - held)

    return pieced_array(name, shape, dtype, layout)


def cut_short(missing: int) -> Gaps:
    cause = f"it is cut short, and the last {missing:,} bytes of its samples are missing"
    return Gaps([cause], cut=True) if missing > 0 else Gaps()


def pieced_array(
    name: str, shape: tuple[int, ...], dtype: np.dtype[Any], layout: Callable[[], Layout]
) -> Stored:
    """`layout` gives the pieces in order, on first use. Bytes that are in none are absent."""
    if min(shape, default=0) < 0:
        raise Malformed(f"its header gives the shape {shape}")
    strides = [dtype.itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]

    @cache
    def laid_out() -> Layout:
        pieces, gaps = layout()
        pieces = [piece for piece in pieces if piece.size]
        held = pieces[-1].start + pieces[-1].size if pieces else 0
        gaps.extent = extent_of(shape, held // max(dtype.itemsize, 1))
        return pieces, gaps

    def read(selection: Selection) -> NDArray[Any]:
        pieces = laid_out()[0]
        if not shape:
            return np.array(_window(pieces, dtype, 0, dtype.itemsize)).reshape(())
        spans = spans_of(shape, selection)
        out = np.empty([len(span) for span in spans], dtype)
        if not out.size:
            return out
        axis = next(axis for axis, stride in enumerate(strides) if stride <= _WINDOW_BYTES)
        step = _WINDOW_BYTES // strides[axis]
        for outer in itertools.product(*map(range, out.shape[:axis])):
            base = sum(spans[k][i] * strides[k] for k, i in enumerate(outer))
            for first in range(0, len(spans[axis]), step):
                span = spans[axis][first : first + step]
                start = base + span.start * strides[axis]
                window = _window(pieces, dtype, start, len(span) * strides[axis])
                window = window.reshape(len(span), *shape[axis + 1 :])
                with np.errstate(invalid="ignore"):  # from bytes that make a signalling NaN
                    out = out if window.dtype == dtype else out.astype(window.dtype, copy=False)
                    out[outer][first : first + step] = window[:, *selection[axis + 1 :]]
                del window
        return out

    return Stored(name, shape, dtype, read, lambda: laid_out()[1], sequential=True)


def extent_of(shape: Sequence[int], values: int) -> tuple[int, ...]:
    """The smallest corner of an array that holds its first `values` in C order."""
    strides = (max(math.prod(shape[axis + 1 :]), 1) for axis in range(len(shape)))
    return tuple(min(size, -(-values // step)) for size, step in zip(shape, strides, strict=True))


def _window(pieces: Sequence[Piece], dtype: np.dtype[Any], start: int, size: int) -> NDArray[Any]:
    data, held = np.zeros(size, np.uint8), np.zeros(size, bool)
    first = max(bisect.bisect_right(pieces, start, key=lambda piece: piece.start) - 1, 0)
    last = bisect.bisect_left(pieces, start + size, key=lambda piece: piece.start)
    for piece in pieces[first:last]:
        low, high = max(piece.start, start), min(piece.start + piece.size, start + size)
        if low >= high:
            continue
        offset = piece.offset + low - piece.start
        if offset < 0:
            raise Malformed("it places samples before the start of a file")
        with piece.file() as file:
            if file.seek(0, os.SEEK_END) < offset + high - low:
                raise EOFError("it became shorter while it was being read")
            mapped = np.memmap(file, np.uint8, "r", offset, (high - low,))
        if high - low == size:
            return mapped.view(dtype)
        data[low - start : high - start], held[low - start : high - start] = mapped, True
    if held.all():
        return data.view(dtype)
    with np.errstate(invalid="ignore"):
        values = data.view(dtype).astype(with_nan(dtype))
    values[~held.reshape(-1, dtype.itemsize).all(axis=1)] = np.nan
    return values
