"""What has been received, put in order and recorded, and waits for the estimators."""

from __future__ import annotations

import contextlib
import queue
import threading
from collections import deque
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING

from streamer.common import clock

if TYPE_CHECKING:
    from streamer.pipeline.account import Account
    from streamer.pipeline.stats import StreamStats
    from streamer.saving.disk_sink import Attempt
    from streamer.wire import Block, End

OVERHEAD_BYTES = 1024  # Python's objects for one entry, rounded up
_MOST_PASSED = 3000  # a skipped scan still has its beginning, gap and end, and these need a bound
_FLOOD_S = 0.01  # during a flood, the receiver's next entries come within this time
_SKIP_S = 0.005  # the longest spell of skipping before the socket is read again


@dataclass(slots=True)
class Begin:
    account: Account
    arrival: float
    carried: str | None  # the text of a detector file
    recording: Attempt | None
    cost: int


@dataclass(slots=True)
class Take:
    """A block, as the sequencer passes it on. `number` is its place in its `recording`, if any."""

    block: Block
    arrival: float
    skip: int
    missed: int
    pause: float
    cost: int
    recording: Attempt | None = None
    number: int = 0


@dataclass(slots=True)
class Gap:
    """What stands in for blocks that were skipped, and for the visits missed between them."""

    not_estimated: int = 0
    missed: int = 0
    pause: float = 0.0
    cost: int = 0


@dataclass(slots=True)
class Finish:
    end: End | None
    arrival: float
    missed: int  # after the last block
    cost: int = OVERHEAD_BYTES


Entry = Begin | Take | Gap | Finish


class _Signal:
    """Wakes one thread, like a `threading.Event`, which is written in Python and is slower."""

    def __init__(self) -> None:
        self._tokens: queue.SimpleQueue[None] = queue.SimpleQueue()

    def set(self) -> None:
        if self._tokens.empty():
            self._tokens.put(None)

    def clear(self) -> None:
        while not self._tokens.empty():
            self._tokens.get()

    def wait(self, seconds: float) -> None:
        with contextlib.suppress(queue.Empty):
            self._tokens.get(timeout=seconds)


class Backlog:
    """A queue from the receiver to the worker. `stats.backlog_bytes` is what its entries hold."""

    def __init__(self, stats: StreamStats) -> None:
        self.closed = False  # nothing more will be put in
        self.flooded = False  # more entries are being gathered
        self.freed = 0  # bytes that the worker has finished with
        self._stats = stats
        self._lock = threading.Lock()
        self._filled, self._drained = _Signal(), _Signal()
        self._low = -1  # the receiver is woken at so many bytes
        self._passed: deque[Entry] = deque()  # what a skip has left of the oldest entries
        self._waiting: deque[Entry] = deque()
        self._skip_to: Entry | None = None

    def __len__(self) -> int:
        return len(self._passed) + len(self._waiting)

    # The receiver calls these.

    def put(self, entries: list[Entry], cost: int) -> None:
        with self._lock:
            self._waiting += entries
            self._stats.backlog_bytes += cost
        self._filled.set()

    def close(self) -> None:
        self.closed = True
        self._filled.set()

    def wait_drained(self, low: int, seconds: float) -> None:
        self._drained.clear()
        self._low = low
        if self._stats.backlog_bytes > low:
            self._drained.wait(seconds)
        self._low = -1

    @property
    def skipping(self) -> bool:
        return self._skip_to is not None

    @property
    def can_skip(self) -> bool:
        return len(self._passed) < _MOST_PASSED

    def begin_skip(self) -> bool:
        """Give up the blocks that wait, if any, up to the newest that the recorder is done with.

        Only whole frames make a total, so the skip stops short at a frame's start if that is near.
        """
        with self._lock:
            newest, room = None, self._stats.backlog_bytes // 4
            for entry in reversed(self._waiting):
                room -= 0 if newest is None else entry.cost
                if room < 0 or entry is self._waiting[0]:
                    break
                if isinstance(entry, Take) and not _is_being_written(entry):
                    newest = newest or entry
                    if entry.block.index == 0:
                        newest = entry
                        break
            self._skip_to = newest
        return self.skipping

    def skip(self) -> None:
        """Go on with the skip for some milliseconds."""
        deadline = clock.now() + _SKIP_S
        with self._lock:
            while self._waiting[0] is not self._skip_to:
                self._pass(self._waiting.popleft())
                if clock.now() > deadline:
                    return
            self._skip_to = None
        self._filled.set()

    def skip_all(self) -> None:
        with self._lock:
            self._skip_to = None
            while self._waiting:
                self._pass(self._waiting.popleft())
        self._filled.set()

    def clear(self) -> None:
        """Without a worker, drop every entry as soon as the recorder is done with it."""
        with self._lock:
            self._skip_to = None
            while self._waiting and not _is_being_written(self._waiting[0]):
                self._pass(self._waiting.popleft())
            self._stats.backlog_bytes -= sum(entry.cost for entry in self._passed)
            self._passed.clear()

    def _pass(self, entry: Entry) -> None:
        if not isinstance(entry, Take):
            self._passed.append(entry)
            return
        stats, visits = self._stats, entry.block.visits - entry.skip
        gap = self._passed[-1] if self._passed else None
        is_new = not isinstance(gap, Gap)
        if not isinstance(gap, Gap):
            self._passed.append(gap := Gap())
        gap.missed += entry.missed
        gap.pause += entry.pause
        stats.backlog_bytes -= entry.cost
        if entry.recording is not None and entry.number <= entry.recording.written:
            gap.not_estimated += visits
            stats.not_estimated += visits
        else:
            gap.missed += visits
            stats.note_missed(visits, is_new_gap=is_new)

    # The worker calls these.

    def wait(self, seconds: float) -> bool:
        """Whether there is an entry to be had within the time, or is about to be put in."""
        if not self._has_entry and seconds:
            self._filled.clear()
            if not self._has_entry:
                self._filled.wait(max(seconds, _FLOOD_S) if self.flooded else seconds)
        return self._has_entry

    @property
    def _has_entry(self) -> bool:
        return bool(self._passed or (self._waiting and self._skip_to is None))

    def pop(self) -> Entry | None:
        """The oldest entry, whose bytes count until they are given to `free`."""
        with self._lock:
            if self._passed:
                return self._passed.popleft()
            return self._waiting.popleft() if self._waiting and self._skip_to is None else None

    def free(self, cost: int) -> None:
        with self._lock:
            self._stats.backlog_bytes -= cost
            self.freed += cost
        if self._stats.backlog_bytes <= self._low:
            self._drained.set()

    def upcoming(self, most: int) -> list[Block]:
        """The blocks among the next entries. A skip may yet take them away."""
        with self._lock:
            return [each.block for each in islice(self._waiting, most) if isinstance(each, Take)]


def _is_being_written(entry: Entry) -> bool:
    if not isinstance(entry, Take):
        return False
    recording = entry.recording
    return recording is not None and entry.number > recording.written and not recording.stopped
