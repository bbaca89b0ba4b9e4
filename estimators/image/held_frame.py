"""One frame's statistics, held until its shift is known."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from estimators.compiled.jit import Array
from estimators.counts.histograms import Histograms
from estimators.image.integration import MAX_PIXELS, Total
from estimators.image.lines import Lines

_ALIGNMENT = 8  # bytes
_MOST_ROOM = 20  # Histograms with room for more entries a pixel are copied, not kept as they are.
# From so many pixels on, a frame's memory matters more than the time that packing it takes.
_LARGE_PIXELS = 2**19


class _Packed(NamedTuple):
    """How to unpack the bytes under `key`: the type of the statistics, and each array's layout.

    A layout is the offset, the shape, the type that is stored and the type that was given.
    """

    key: int
    rows: Array
    kind: Any
    layouts: list[tuple[int, tuple[int, ...], np.dtype[Any], np.dtype[Any]]]


class HeldFrame:
    """Keeps ascending lines, and gives each up once it is passed.

    Those of a large frame are packed. They go into the store of the `total`, under `keys`, as do
    all if that is not simply in memory.
    """

    def __init__(self, total: Total, keys: Iterator[int], width: int, height: int) -> None:
        self._is_large = width * height >= _LARGE_PIXELS
        self._total, self._keys = total, keys
        self._room = -(-MAX_PIXELS // width)  # rows, as many as have pools
        self._waiting: deque[Lines | _Packed] = deque()
        self._open: deque[Lines] = deque()

    def add(self, lines: Lines) -> None:
        if self._room > 0:
            self._room -= len(lines.rows)
            is_packed = self._is_large or type(self._total.store) is not dict
            self._waiting.append(self._pack(lines) if is_packed else _compact(lines))

    def lines(self, first: int, last: int) -> list[Lines]:
        """Lines that include those of rows `first` to `last`. Earlier ones are then forgotten."""
        while self._waiting and self._waiting[0].rows[0] <= last:
            self._open.append(self._unpack(self._waiting.popleft()))
            if self._open[-1].rows[-1] < first:
                self._open.clear()
        while self._open and self._open[0].rows[-1] < first:
            self._open.popleft()
        return list(self._open)

    def clear(self) -> None:
        with self._total.lock:
            for held in self._waiting:
                if isinstance(held, _Packed):
                    del self._total.store[held.key]
        self._waiting.clear()
        self._open.clear()

    def _pack(self, lines: Lines) -> _Packed:
        statistics = _without_slack(lines.statistics)
        given, layouts, size = [lines.dose, lines.grade, *statistics], [], 0
        arrays = given
        if isinstance(statistics, Histograms):
            arrays = [lines.dose, lines.grade, *map(_narrowest, statistics)]
        for array, original in zip(arrays, given, strict=True):
            layouts.append((size, array.shape, array.dtype, original.dtype))
            size += array.nbytes + -array.nbytes % _ALIGNMENT
        packed = _Packed(next(self._keys), lines.rows, type(statistics), layouts)
        data = np.empty(size, np.uint8)
        for view, array in zip(_views(packed, data), arrays, strict=True):
            view[...] = array
        with self._total.lock:
            self._total.store[packed.key] = data
        return packed

    def _unpack(self, held: Lines | _Packed) -> Lines:
        if isinstance(held, Lines):
            return held
        with self._total.lock:
            views = _views(held, self._total.store.pop(held.key))
        dose, grade, *columns = (
            view.astype(layout[3], copy=False)
            for view, layout in zip(views, held.layouts, strict=True)
        )
        return Lines(held.rows, held.kind(*columns), dose, grade)


def _views(packed: _Packed, data: Array) -> list[Array]:
    return [np.ndarray(shape, dtype, data, offset) for offset, shape, dtype, _ in packed.layouts]


def _narrowest(numbers: Array) -> Array:
    """Whole numbers that are not negative, in the smallest type that holds them."""
    return numbers.astype(np.min_scalar_type(int(numbers.max(initial=0))), copy=False)


def _compact(lines: Lines) -> Lines:
    own = lines.statistics
    if not isinstance(own, Histograms) or len(own.value) <= _MOST_ROOM * own.visits:
        return lines
    own = _without_slack(own)
    return lines._replace(statistics=own._replace(value=own.value.copy(), count=own.count.copy()))


def _without_slack(statistics: Any) -> Any:
    """Histograms that were cut share the entries of all the others."""
    if not isinstance(statistics, Histograms):
        return statistics
    start, value, count, *rest = statistics
    own = slice(start[0], start[-1])
    return Histograms(start - start[0], value[own], count[own], *rest)
