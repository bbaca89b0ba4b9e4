"""Arrays that wait on disk, so that memory does not grow with the size of a frame."""

from __future__ import annotations

from collections.abc import Iterator, MutableMapping
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class _Slot(NamedTuple):
    offset: int
    size: int
    dtype: np.dtype[Any]


class Spool(MutableMapping[int, NDArray[Any]]):
    """Flat arrays by number, of which only the one last touched is in memory.

    That one may be changed in place. It goes back to `file` when another is asked for.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._slots: dict[int, _Slot] = {}
        self._end = 0
        self._held: tuple[int, NDArray[Any]] | None = None

    def __getitem__(self, number: int) -> NDArray[Any]:
        slot = self._slots[number]
        assert self._held is not None
        if self._held[0] != number:
            self._file.seek(slot.offset)
            self[number] = np.frombuffer(bytearray(self._file.read(slot.size)), slot.dtype)
        return self._held[1]

    def __setitem__(self, number: int, array: NDArray[Any]) -> None:
        if self._held is not None:
            self._file.seek(self._slots[self._held[0]].offset)
            self._file.write(self._held[1].view(np.uint8).data)
        slot = self._slots.get(number)
        if slot is None or (slot.size, slot.dtype) != (array.nbytes, array.dtype):
            self._slots[number] = _Slot(self._end, array.nbytes, array.dtype)
            self._end += array.nbytes
        self._held = number, array

    def __delitem__(self, number: int) -> None:
        raise TypeError("a spool only grows")

    def __iter__(self) -> Iterator[int]:
        return iter(self._slots)

    def __len__(self) -> int:
        return len(self._slots)
