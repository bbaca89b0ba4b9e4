"""A data set that has values of its own: in chunks, in one stretch, or in files of raw bytes."""

from __future__ import annotations

import math
import os
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
from numpy.typing import NDArray

from streamer.offline.readers.formats.hdf5.files import Absent, LinkedFiles
from streamer.offline.readers.formats.hdf5.links import Node
from streamer.offline.readers.formats.raw import Layout, Piece, cut_short, pieced_array
from streamer.offline.readers.refusals import is_damage
from streamer.offline.readers.stored import Gaps, Selection, Stored, spans_of, with_nan


def own_array(name: str, node: Node) -> Stored:
    dataset = node.item
    if dataset.chunks:
        chunks = cache(partial(_Chunks, name, node))
        return Stored(
            name, dataset.shape, dataset.dtype, lambda s: chunks().read(s), lambda: chunks().gaps
        )
    if dataset.external:
        return pieced_array(name, dataset.shape, dataset.dtype, partial(_external, node))
    stretch = dataset.id.get_create_plist().get_layout() == h5py.h5d.CONTIGUOUS
    if stretch and (node.file.missing or not dataset.id.get_storage_size()):
        return pieced_array(name, dataset.shape, dataset.dtype, partial(_stretch, name, node))
    return Stored(name, dataset.shape, dataset.dtype, dataset.__getitem__, cache(Gaps))


def _open(path: Path) -> IO[bytes]:
    return path.open("rb")


def _stretch(name: str, node: Node) -> Layout:
    dataset, path = node.item, node.file.path
    if not dataset.id.get_storage_size():
        return [], Gaps([f"{name!r} was created but never written"])
    at, size = dataset.id.get_offset() or 0, math.prod(dataset.shape) * dataset.dtype.itemsize
    held = min(max(path.stat().st_size - at, 0), size)
    return [Piece(0, held, partial(_open, path), at)], cut_short(size - held)


def _external(node: Node) -> Layout:
    parts = [(os.fsdecode(name), at, size) for name, at, size in node.item.external]
    pieces, gaps, start = [], Gaps(), 0
    neighbours = LinkedFiles(node.file.path, (name for name, *_ in parts), gaps.doubts)
    for name, at, size in parts:
        size = min(size, math.prod(node.item.shape) * node.item.dtype.itemsize - start)
        try:
            path = neighbours.find(name)
        except Absent as error:
            gaps.add(str(error))
        else:
            held = min(max(path.stat().st_size - at, 0), size)
            pieces.append(Piece(start, held, partial(_open, path), at))
            if held < size:
                gaps.add(f"the file {name!r} lacks its last {size - held:,} bytes")
        start += size
    return pieces, gaps


class _Chunks:
    """Chunks that were never written, were cut off or cannot be unpacked are absent."""

    def __init__(self, name: str, node: Node) -> None:
        self._name, self._dataset = name, node.item
        self._size = np.array(node.item.chunks, np.int64)
        self._held: NDArray[np.int64] | None = None  # their places in the grid, unless all are
        self.gaps = Gaps()
        shape = node.item.shape
        expected = math.prod(-(-a // b) for a, b in zip(shape, node.item.chunks, strict=True))
        if node.file.missing or node.item.id.get_num_chunks() != expected:
            self._list(node.file.path.stat().st_size, expected)

    def _list(self, file_size: int, expected: int) -> None:
        found: list[Any] = []
        shape = self._dataset.shape
        self._dataset.id.chunk_iter(found.append)
        found = [c for c in found if all(a < b for a, b in zip(c.chunk_offset, shape, strict=True))]
        held = [c.chunk_offset for c in found if c.byte_offset + c.size <= file_size]
        if len(found) < expected:
            self.gaps.add(
                f"{expected - len(found):,} of the {expected:,} chunks of {self._name!r} were "
                "never written, as when a scan is aborted"
            )
        if len(held) < len(found):
            self.gaps.add(f"it is cut short, and {len(found) - len(held):,} chunk(s) are missing")
            self.gaps.cut = True
        self._held = np.array(held, np.int64).reshape(-1, len(shape)) // self._size
        ends = (self._held.max(axis=0, initial=-1) + 1) * self._size
        self.gaps.extent = tuple(map(min, shape, ends.tolist()))

    def read(self, selection: Selection) -> NDArray[Any]:
        spans = spans_of(self._dataset.shape, selection)
        low = np.array([span.start for span in spans]) // self._size
        high = -(-np.array([span.stop for span in spans]) // self._size)
        held = np.full(np.maximum(high - low, 0), self._held is None)
        if self._held is not None:
            inside = ((self._held >= low) & (self._held < high)).all(axis=1)
            held[tuple((self._held[inside] - low).T)] = True
        if held.all() and (values := self._unpacked(selection)) is not None:
            return values
        out = np.full([len(span) for span in spans], np.nan, with_nan(self._dataset.dtype))
        for corner in ((np.argwhere(held) + low) * self._size).tolist():
            box = [
                (max(at, span.start), min(at + size, span.stop), span.start)
                for at, size, span in zip(corner, self._size.tolist(), spans, strict=True)
            ]
            if (values := self._unpacked(tuple(slice(a, b) for a, b, _ in box))) is None:
                self.gaps.add(f"the chunk of {self._name!r} at index {tuple(corner)} is damaged")
            else:
                out[tuple(slice(a - first, b - first) for a, b, first in box)] = values
        return out

    def _unpacked(self, selection: Selection) -> NDArray[Any] | None:
        try:
            return self._dataset[selection]
        except OSError as error:
            if is_damage(error):
                return None
            raise
