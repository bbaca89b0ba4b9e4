"""Large blocks of counts, cut into pieces whose histograms other threads make ahead of time."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING

import estimators
from estimators.compiled.threads import Task

if TYPE_CHECKING:
    from estimators import Histograms
    from streamer.wire import Block

# A push has a fixed cost of about that of a thousand visits, so smaller blocks that are waiting
# together are joined. A service that falls behind thereby gets faster.
SMALL_BYTES = 256 * 1024
# Larger blocks are cut, so that no step takes more than some milliseconds or megabytes.
PIECE_BYTES = 4 * 2**20
PIECE_VISITS = 16_384
AHEAD = 4  # pieces: enough to ride out another thread's wait for a core


def piece_visits(block: Block) -> int:
    """The most visits of a block that are processed in one step."""
    return min(PIECE_VISITS, PIECE_BYTES // (block.settings.n * block.dtype.itemsize))


class Pieces:
    def __init__(self) -> None:
        # First pieces, by the id of their block. The block is kept too, or its id could be reused.
        self._expected: dict[int, tuple[Block, Task[Histograms]]] = {}

    def expect(self, block: Block) -> None:
        """Begin on a block that will probably come soon."""
        is_large = block.settings.signal == "counts" and len(block.frames[2]) >= SMALL_BYTES
        if is_large and id(block) not in self._expected:
            if len(self._expected) > AHEAD:
                del self._expected[next(iter(self._expected))]
            self._expected[id(block)] = block, _begin(block, 0)

    def of(self, block: Block, skip: int) -> Iterator[tuple[int, Histograms]]:
        """Each piece's first visit in the block, and its histograms."""
        step, expected = piece_visits(block), self._expected.pop(id(block), None)
        if expected and not skip:
            first = expected[1].result
        else:
            first = partial(estimators.histogram, block.counts[skip : skip + step])
        later = (_begin(block, start).result for start in range(skip + step, block.visits, step))
        coming = deque([first])
        for start in range(skip, block.visits, step):
            coming += islice(later, AHEAD - len(coming))
            yield start, coming.popleft()()

    def clear(self) -> None:
        self._expected.clear()


def _begin(block: Block, start: int) -> Task[Histograms]:
    return Task(partial(estimators.histogram, block.counts[start : start + piece_visits(block)]))
