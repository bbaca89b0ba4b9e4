"""How tightly the recorder can afford to pack the counts of a sender that cannot wait."""

from __future__ import annotations

import math

from streamer.recording.container import Compression
from streamer.recording.writer import COPY, LZ4, ZSTD

# Blocks that have waited this long get lz4, or are only copied.
LATE_S, VERY_LATE_S = 0.1, 0.25
# Once needed, lz4 is kept for a while: going back at once would make the recorder late again.
LZ4_FOR_S = 30.0
# Copying saves time only if the disk takes the larger chunks faster than lz4 would shrink them.
_FAST_DISK_BYTES_PER_S = 1e9
_MEMORY_BYTES = 16 * 2**20  # over which the disk's speed is averaged


class CompressionChoice:
    def __init__(self) -> None:
        self._late_at = -math.inf
        self._bytes = self._seconds = 0.0

    def choose(self, now: float, late_s: float, *, busy: bool) -> Compression:
        """For a block that has waited `late_s`. The estimators are `busy` if they trail too."""
        if busy or late_s > LATE_S:
            self._late_at = now
        is_fast = self._bytes > max(_FAST_DISK_BYTES_PER_S * self._seconds, _MEMORY_BYTES / 4)
        if late_s > VERY_LATE_S and is_fast:
            return COPY
        return LZ4 if now - self._late_at < LZ4_FOR_S else ZSTD

    def note_write(self, size: int, seconds: float) -> None:
        if size:
            kept = math.exp(-size / _MEMORY_BYTES)
            self._bytes, self._seconds = kept * self._bytes + size, kept * self._seconds + seconds
