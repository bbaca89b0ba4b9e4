"""Sums over a whole scan, and over its last minutes."""

from __future__ import annotations

import copy
from typing import Any


class RunningSums:
    """Adds up arrays that come in order of time. The recent ones cover one or two `span`s."""

    def __init__(self, span: float) -> None:
        self._span, self._period = span, 0.0
        # The older, the previous and the current period. Arrays are replaced and never changed,
        # so a copy can share them.
        self._sums: tuple[Any, Any, Any] = (0.0, 0.0, 0.0)

    def __deepcopy__(self, memo: object) -> RunningSums:
        return copy.copy(self)

    def add(self, values: Any, time: float) -> None:
        older, previous, current = self._sums
        if (period := time // self._span) > self._period:
            self._period, older, previous, current = period, older + previous, current, 0.0
        self._sums = (older, previous, current + values)

    def total(self, *, recent: bool) -> Any:
        """The sum, which is a plain 0.0 if nothing was added."""
        older, previous, current = self._sums
        return previous + current if recent else older + previous + current
