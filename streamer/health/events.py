"""The latest faults, for the log and for the list of warnings."""

from __future__ import annotations

import logging
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from streamer.common.logs import LimitedLog

_KEPT = 16


@dataclass
class _Event:
    state: str
    reason: str
    time_s: float
    level: float = 0.0
    revised: bool = False


class Events:
    """A fault's first figure is diluted by the visits before it, so its worst one is kept."""

    def __init__(self) -> None:
        self._log = LimitedLog(logging.getLogger(__name__))
        self._events: deque[_Event] = deque(maxlen=_KEPT)
        self._going: dict[str, _Event] = {}

    @property
    def latest(self) -> list[dict[str, Any]]:
        return [{"state": e.state, "reason": e.reason, "time_s": e.time_s} for e in self._events]

    def add(self, state: str, reason: str, now: float) -> None:
        self._going[state] = event = _Event(state, reason, now)
        self._events.appendleft(event)
        self._log.warning(state, "Health is %s: %s", state, reason)

    def follow(self, reasons: Mapping[str, str], levels: Mapping[str, float]) -> None:
        """Take the faults that hold, and those of their figures that are multiples of a limit."""
        for state, event in list(self._going.items()):
            if state not in reasons:
                del self._going[state]
                if event.revised:
                    self._log.info(f"{state} over", "At its worst, %s: %s", state, event.reason)
            elif levels.get(state, 0.0) > event.level:
                event.revised |= reasons[state] != event.reason
                event.reason, event.level = reasons[state], levels[state]
