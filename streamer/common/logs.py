"""Logging that a flood of bad input cannot turn into a flood of lines."""

from __future__ import annotations

import logging
from dataclasses import dataclass

from streamer.common import clock


@dataclass
class _Window:
    opened: float
    seen: int = 0


class LimitedLog:
    """Lets `burst` lines of each kind through per `interval` seconds and counts the rest.

    Kinds must come from a fixed set, never from the input.
    """

    def __init__(self, logger: logging.Logger, *, interval: float = 10.0, burst: int = 1) -> None:
        self._logger = logger
        self._interval = interval
        self._burst = burst
        self._windows: dict[str, _Window] = {}

    def log(self, level: int, kind: str, message: str, *args: object) -> None:
        now = clock.now()
        window = self._windows.get(kind)
        if window is None or now - window.opened >= self._interval:
            if window is not None and window.seen > self._burst:
                message += f" ({window.seen - self._burst} more like this were not logged)"
            window = self._windows[kind] = _Window(now)
        window.seen += 1
        if window.seen <= self._burst:
            self._logger.log(level, message, *args)

    def info(self, kind: str, message: str, *args: object) -> None:
        self.log(logging.INFO, kind, message, *args)

    def warning(self, kind: str, message: str, *args: object) -> None:
        self.log(logging.WARNING, kind, message, *args)
