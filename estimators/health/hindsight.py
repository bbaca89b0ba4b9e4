"""A judge finds a fault only after it has spoiled some of the beam's readings."""

from __future__ import annotations

from collections import deque
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from estimators.health.judge import Judge

# A fault may begin unseen in one segment, and need the next two to be confirmed.
_SEGMENTS = 3


class Hindsight:
    """Remembers when the latest segments of a scan began, on the caller's clock."""

    def __init__(self, now: float) -> None:
        self._began = deque([now], maxlen=_SEGMENTS)
        self._latest: object = None
        self._trusted = True

    def spoiled_since(self, judge: Judge[Any], now: float) -> float | None:
        """If the samples have just been found at fault, the time from which readings may be."""
        if judge.latest is self._latest:
            return None
        was_trusted, self._trusted = self._trusted, not judge.latches.any(judge.untrusted)
        since, self._latest = self._began[0], judge.latest
        self._began.append(now)
        return since if was_trusted and not self._trusted else None
