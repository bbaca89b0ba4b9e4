"""One frame's statistics, held until its shift is known."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, MutableMapping
from typing import Any, NamedTuple

import numpy as np

from estimators.compiled.jit import Array
from estimators.counts.histograms import Histograms
from estimators.image.integration import MAX_PIXELS
from estimators.image.lines import Lines

_ALIGNMENT = 8  # bytes


class _Packed(NamedTuple):
    """How to unpack the bytes under `key`: the type of the statistics, and each array's layout."""

    key: int
    first_row: int
    kind: Any
    layouts: list[tuple[int, tuple[int, ...], np.dtype[Any]]]


class HeldFrame:
    """Keeps ascending lines in a `store`, under `keys`, and gives each up once it is passed."""

    def __init__(self, store: MutableMapping[int, Array], keys: Iterator[int], width: int) -> None:
        self._store, self._keys = store, keys
        self._room = -(-MAX_PIXELS // width)  # rows, as many as have pools
        self._packed: deque[_Packed] = deque()
        self._open: deque[Lines] = deque()

    def add(self, lines: Lines) -> None:
        if self._room <= 0:
            return
        self._room -= len(lines.rows)
        statistics = _without_slack(lines.statistics)
        arrays, layouts, size = [lines.rows, lines.dose, lines.grade, *statistics], [], 0
        for array in arrays:
            layouts.append((size, array.shape, array.dtype))
            size += array.nbytes + -array.nbytes % _ALIGNMENT
        packed = _Packed(next(self._keys), int(lines.rows[0]), type(statistics), layouts)
        data = np.empty(size, np.uint8)
        for view, array in zip(_views(packed, data), arrays, strict=True):
            view[...] = array
        self._store[packed.key] = data
        self._packed.append(packed)

    def lines(self, first: int, last: int) -> Lines | None:
        """Lines that include those of rows `first` to `last`. Earlier ones are then forgotten."""
        while self._packed and self._packed[0].first_row <= last:
            packed = self._packed.popleft()
            rows, dose, grade, *columns = _views(packed, self._store.pop(packed.key))
            if rows[-1] >= first:
                self._open.append(Lines(rows, packed.kind(*columns), dose, grade))
        while self._open and self._open[0].rows[-1] < first:
            self._open.popleft()
        return Lines.join(self._open) if self._open else None

    def clear(self) -> None:
        while self._packed:
            del self._store[self._packed.pop().key]
        self._open.clear()


def _views(packed: _Packed, data: Array) -> list[Array]:
    return [np.ndarray(shape, dtype, data, offset) for offset, shape, dtype in packed.layouts]


def _without_slack(statistics: Any) -> Any:
    """Histograms that were cut share the entries of all the others."""
    if not isinstance(statistics, Histograms):
        return statistics
    start, value, count, *rest = statistics
    own = slice(start[0], start[-1])
    return Histograms(start - start[0], value[own], count[own], *rest)
