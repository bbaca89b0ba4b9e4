"""How many bytes the backlog may hold at the moment."""

from __future__ import annotations

# A sender that waits needs no reserve against loss, and at full speed would keep all of it filled.
_LOSSLESS_PARTS, _LOSSLESS_BYTES = 4, 16 * 2**20
# But an instrument behind it cannot wait for long. So while the worker stalls, the room grows to
# the whole budget within _FILL_S, and it shrinks again by one byte for every _REPAID worked off.
_STALL_S, _FILL_S, _REPAID = 0.25, 8.0, 8


class Room:
    """Shares out one budget. It is whatever other queues leave of it, and at least a quarter."""

    def __init__(self, budget: int) -> None:
        self._budget = budget
        self._usual = min(budget // _LOSSLESS_PARTS, _LOSSLESS_BYTES)
        self._extra = 0.0
        self._freed = 0
        self._progressed = self._looked = 0.0

    def whole(self, elsewhere: int) -> int:
        return max(self._budget - elsewhere, self._budget // 4)

    def lossless(self, now: float, held: int, freed: int) -> int:
        """For a sender that can wait. `freed` is the running total of bytes worked off."""
        if freed != self._freed or not held or not self._looked:
            self._extra = max(min(self._extra - (freed - self._freed) / _REPAID, held), 0.0)
            self._freed, self._progressed = freed, now
        elif now - self._progressed > _STALL_S:
            growth = self._budget * (now - self._looked) / _FILL_S
            self._extra = min(self._extra + growth, self._budget)
        self._looked = now
        return self._usual + int(self._extra)
