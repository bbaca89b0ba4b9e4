"""What a scan has received so far, to tell a block sent twice from one of another run."""

from __future__ import annotations

import zlib
from bisect import bisect_right
from collections import deque
from operator import itemgetter
from typing import Any

import numpy as np

from streamer.wire import Block

# The latest blocks are kept whole, so that they can be compared however the next one is cut.
_RECENT_BLOCKS, _RECENT_BYTES = 256, 2 * 2**20
# Of all others a checksum is kept. Beyond this many, the older half is thinned out.
_MOST_CHECKSUMS = 16_384
_CRC_BYTES = 8192


class History:
    """The blocks that one scan has used. Positions count visits from the start of frame 0."""

    def __init__(self, first: Block) -> None:
        self.settings = first.settings
        self.start = first.position
        # Earlier frames may predate this service, but the frame it joins is missing its start.
        self.next = first.position - first.index
        self.unbroken_from = self.start
        self.stamped: tuple[int, float] | None = None  # the latest time stamp, and its position
        self._clock_is_steady = True
        self._recent: deque[Block] = deque()
        self._recent_bytes = 0
        # Stop, position, time stamp, type and checksum of each block, in order of the first.
        self._checksums: list[tuple[int, int, float | None, np.dtype[Any], int]] = []

    def add(self, block: Block, position: int) -> None:
        if position > self.next:
            self.unbroken_from = position
        self.next = position + block.visits
        payload, time_s, checksums = block.frames[2], block.time_s, self._checksums
        if time_s is not None:
            if self.stamped is not None and time_s < self.stamped[1]:
                self._clock_is_steady = False
            self.stamped = (position, time_s)
        checksums.append((self.next, position, time_s, block.dtype, _checksum(payload)))
        if len(checksums) > _MOST_CHECKSUMS:
            del checksums[1 : _MOST_CHECKSUMS // 2 : 2]
        recent = self._recent
        while recent and (self._recent_bytes > _RECENT_BYTES or len(recent) >= _RECENT_BLOCKS):
            self._recent_bytes -= len(recent.popleft().frames[2])
        recent.append(block)
        self._recent_bytes += len(payload)

    def release(self) -> None:
        """Keep only the checksums."""
        self._recent.clear()
        self._recent_bytes = 0

    def matches(self, block: Block) -> bool | None:
        """Whether a block repeats what was received in its place. None if nothing is known there.

        Noise makes the samples of two runs differ. Only featureless ones need their time stamps.
        """
        first = bisect_right(self._checksums, block.position, key=itemgetter(0))
        last = bisect_right(self._checksums, block.stop, key=itemgetter(0))
        found = None
        for stop, position, time_s, dtype, checksum in self._checksums[first:last]:
            if position < block.position or dtype != block.dtype:
                continue
            if _checksum(_part(block, position, stop).tobytes()) != checksum:
                return False
            if (position, stop) == (block.position, block.stop):
                restamped = None not in (time_s, block.time_s) and time_s != block.time_s
                return not (restamped and is_featureless(block))
            found = True
        for earlier in self._recent:
            start, stop = max(earlier.position, block.position), min(earlier.stop, block.stop)
            if start < stop:
                parts = (_part(earlier, start, stop), _part(block, start, stop))
                if not np.array_equal(*parts, equal_nan=True):
                    return False
                found = True
        return found

    def contradicts_clock(self, block: Block) -> bool:
        """Whether a block is further on but older than the latest, or further back but newer."""
        if block.time_s is None or self.stamped is None or not self._clock_is_steady:
            return False
        position, time_s = self.stamped
        return block.time_s < time_s if block.position > position else block.time_s > time_s


def is_featureless(block: Block) -> bool:
    """Whether all samples are equal, as they are in any run while the beam is blanked."""
    return bool(block.counts.min() == block.counts.max())


def is_copy(block: Block, other: Block) -> bool:
    return (
        (block.position, block.dtype) == (other.position, other.dtype)
        and block.settings == other.settings
        and bytes(block.frames[2]) == bytes(other.frames[2])
    )


def _part(block: Block, start: int, stop: int) -> np.ndarray[Any, Any]:
    return block.counts[start - block.position : stop - block.position]


def _checksum(payload: Any) -> int:
    """A CRC of a whole large block would slow the live path, so its bulk is only summed."""
    size = len(payload)
    if size <= _CRC_BYTES:
        return zlib.crc32(payload)
    words = np.frombuffer(payload, np.uint64, size // 8)
    return int(np.add.reduce(words)) ^ zlib.crc32(payload[-1024:])
