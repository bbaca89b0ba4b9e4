"""A Python file under the HDF5 library, which shields it from what it cannot cope with."""

from __future__ import annotations

import io
import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from streamer.offline.readers.refusals import is_damage

# From "HDF5 File Format Specification": how a global heap collection begins, which holds strings
# and the mappings of virtual data sets. Its header and those of its objects are equally long.
_COLLECTION, _HEADER = b"GCOL\x01", 16


class Guarded(io.FileIO):
    """It seems `length` bytes long, since HDF5 opens no file that is shorter than it should be.

    HDF5 loops for ever in a global heap whose objects lead nowhere, so reading one of those fails.
    """

    length = 0
    has_broken_heap = False

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END:
            offset, whence = self.length + offset, os.SEEK_SET
        if offset >= 2**63:
            raise OSError("it holds an address that no file can have")
        return super().seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        view, start = memoryview(buffer).cast("B"), self.tell()
        held = super().readinto(view) or 0
        view[held:] = bytes(len(view) - held)
        if view[: len(_COLLECTION)] == _COLLECTION and not self._is_sound_heap(start):
            self.has_broken_heap = True
            raise OSError("a heap of its strings and mappings is damaged")
        return len(view)

    def _is_sound_heap(self, start: int) -> bool:
        at, end = start + _HEADER, start + self._header_at(start)[1]
        while at + _HEADER <= end <= self.length:
            index, size = self._header_at(at)
            # Object 0 is the free space, whose size includes its header.
            step = _HEADER + size + -size % 8 if index else size
            if not 0 < step <= end - at:
                return False
            at += step
        return True

    def _header_at(self, place: int) -> tuple[int, int]:
        self.seek(place)
        index, size = struct.unpack("<H6xQ", self.read(_HEADER).ljust(_HEADER, b"\0"))
        return index, size


def has_broken_heap(path: Path) -> bool:
    """Open all that can refer to a global heap. A sound file is then read directly, and faster."""
    with Guarded(path) as guarded:
        guarded.length = path.stat().st_size
        with h5py.File(guarded, "r") as root:
            waiting, seen = [root], set()
            while waiting and not guarded.has_broken_heap:
                item = waiting.pop()
                with _despite_damage():
                    if item not in seen:
                        seen.add(item)
                        waiting += _members(item)
                        _read_attributes(item)
        return guarded.has_broken_heap


def _members(item: Any) -> list[Any]:
    found = []
    with _despite_damage():
        for name in item if isinstance(item, h5py.Group) else ():
            with _despite_damage():
                if isinstance(item.get(name, getlink=True), h5py.HardLink):
                    found.append(item[name])
    return found


def _read_attributes(item: Any) -> None:
    for name in item.attrs:
        with _despite_damage():
            item.attrs[name]


@contextmanager
def _despite_damage() -> Iterator[None]:
    """Other damage is named when the file is read in earnest."""
    try:
        yield
    except Exception as error:
        if not is_damage(error):
            raise
