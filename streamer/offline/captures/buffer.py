"""Consecutive samples that can be read again and ahead, whether in a file or from a pipe."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from streamer.offline.captures.capture import Capture

CHUNK = 2**20
_READ_AHEAD = 4 * CHUNK


class SampleBuffer(Protocol):
    first: int  # the earliest sample that can still be read

    def reach(self, stop: float) -> int:
        """Wait for the samples before `stop`. How many there are now: fewer only at the end."""

    def read(self, channel: int, start: int, stop: int) -> NDArray[Any]:
        """Samples that `reach` has shown to be there."""

    def release(self, before: float) -> None:
        """Promise not to read the samples before this one again."""


class RecordBuffer:
    """One record of a capture."""

    def __init__(self, capture: Capture, segment: range) -> None:
        self.first = 0
        self._capture, self._segment = capture, segment
        self._held: dict[int, tuple[int, NDArray[Any]]] = {}

    def reach(self, stop: float) -> int:
        return len(self._segment)

    def read(self, channel: int, start: int, stop: int) -> NDArray[Any]:
        at, held = self._held.get(channel, (0, np.empty(0)))
        if start < at or stop > at + len(held):
            at = max(start - CHUNK // 4, 0)  # an edge is timed by looking back a little
            span = self._segment[at : max(stop, start + _READ_AHEAD)]
            held = self._capture.read(channel, span.start, span.stop)
            self._held[channel] = at, held
        return held[start - at : stop - at]

    def release(self, before: float) -> None:
        pass


def means(
    buffer: SampleBuffer, channel: int, start: int, blocks: int, size: int
) -> NDArray[np.float32]:
    """The means of successive blocks of `size` samples."""
    out = np.empty(blocks, np.float32)
    step = max(CHUNK // size, 1)
    for first in range(0, blocks, step):
        last = min(first + step, blocks)
        out[first:last] = coarser(
            buffer.read(channel, start + first * size, start + last * size), size
        )
    return out


def coarser(values: NDArray[Any], size: int) -> NDArray[Any]:
    """The means of whole blocks of `size` values."""
    if size == 1:
        return values
    blocks = values[: len(values) // size * size].reshape(-1, size)
    return np.einsum("ij->i", blocks, dtype=np.float64) / size
