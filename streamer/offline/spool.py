"""Arrays that wait on disk, so that memory does not grow with the size of a frame."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, MutableMapping
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class _Slot(NamedTuple):
    offset: int
    capacity: int
    size: int
    dtype: np.dtype[Any]


class Spool(MutableMapping[int, NDArray[Any]]):
    """Flat arrays by number, of which only the one last touched is in memory.

    That one may be changed in place. It goes back to `file` when another is asked for. The
    place of one that is deleted is used again. `np.memmap` is not used, since every page that is
    touched would count as resident memory.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._slots: dict[int, _Slot] = {}
        self._free: defaultdict[int, list[int]] = defaultdict(list)  # offsets, by capacity
        self._end = 0
        self._held: tuple[int, NDArray[Any]] | None = None

    def __getitem__(self, number: int) -> NDArray[Any]:
        slot = self._slots[number]
        if self._held is None or self._held[0] != number:
            self._file.seek(slot.offset)
            self[number] = np.frombuffer(bytearray(self._file.read(slot.size)), slot.dtype)
        assert self._held is not None
        return self._held[1]

    def __setitem__(self, number: int, array: NDArray[Any]) -> None:
        if self._held is not None:
            self._file.seek(self._slots[self._held[0]].offset)
            self._file.write(self._held[1].view(np.uint8).data)
        slot = self._slots.get(number)
        if slot is None or (slot.size, slot.dtype) != (array.nbytes, array.dtype):
            self._slots[number] = self._new_slot(array)
        self._held = number, array

    def __delitem__(self, number: int) -> None:
        slot = self._slots.pop(number)
        self._free[slot.capacity].append(slot.offset)
        if self._held is not None and self._held[0] == number:
            self._held = None

    def _new_slot(self, array: NDArray[Any]) -> _Slot:
        """Capacities are rounded up to three bits, so that a freed slot soon fits again."""
        unit = 1 << max(array.nbytes.bit_length() - 3, 0)
        capacity = -(-array.nbytes // unit) * unit
        if not self._free[capacity]:
            self._free[capacity].append(self._end)
            self._end += capacity
        return _Slot(self._free[capacity].pop(), capacity, array.nbytes, array.dtype)

    def __iter__(self) -> Iterator[int]:
        return iter(self._slots)

    def __len__(self) -> int:
        return len(self._slots)
