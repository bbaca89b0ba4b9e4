"""Deciding when the memory of a drained backlog or an ended scan is given back."""

from __future__ import annotations

from streamer.pipeline.stats import StreamStats

_WORTH_BYTES = 32 * 2**20
# Memory that is taken again at once costs page faults and saves nothing.
_SETTLED_S = 1.0


class TrimSchedule:
    def __init__(self, stats: StreamStats) -> None:
        self._stats = stats
        self._most = 0  # bytes in the backlog, since memory was last given back
        self._ended = 0
        self._due_since: float | None = None

    def is_due(self, now: float, scans_ended: int) -> bool:
        held = self._stats.backlog_bytes
        self._most = max(self._most, held)
        if scans_ended == self._ended and (self._most < _WORTH_BYTES or held > self._most // 4):
            self._due_since = None
        elif self._due_since is None:
            self._due_since = now
        elif now - self._due_since >= _SETTLED_S:
            self._most, self._ended, self._due_since = held, scans_ended, None
            return True
        return False
