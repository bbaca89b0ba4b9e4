"""Hysteresis: a state is raised at its threshold and outlasts its cause."""

from __future__ import annotations

from collections.abc import Callable, Iterable


class Latches:
    """The raised states of one scan, with their reasons.

    A state clears once its figure has stayed under `release` times its threshold for
    `hold_visits`. `raised` collects each state as it is raised, for the caller to empty.
    `levels` has the latest figure of the states whose cause is still there, and `extents` the
    first visit and the end of that cause, where its check knows them.
    """

    def __init__(self, release: float, hold_visits: int) -> None:
        self.reasons: dict[str, str] = {}
        self.raised: dict[str, str] = {}
        self.levels: dict[str, float] = {}
        self.extents: dict[str, tuple[int, int] | None] = {}
        self._release = release
        self._hold = hold_visits
        self._now = 0
        self._last_seen: dict[str, int] = {}

    def advance(self, visits: int) -> None:
        self._now += visits

    def check(
        self,
        state: str,
        level: float,
        reason: Callable[[], str],
        extent: tuple[int, int] | None = None,
    ) -> None:
        """Take a figure as a multiple of its threshold."""
        active = state in self.reasons
        self.levels.pop(state, None)
        if level >= (self._release if active else 1.0):
            self.reasons[state], self.levels[state] = reason(), level
            self._last_seen[state], self.extents[state] = self._now, extent
            if not active:
                self.raised[state] = self.reasons[state]
        elif active and self._now - self._last_seen[state] >= self._hold:
            del self.reasons[state]

    def any(self, states: Iterable[str]) -> bool:
        return not self.reasons.keys().isdisjoint(states)

    def drop(self, states: Iterable[str]) -> None:
        for state in states:
            self.reasons.pop(state, None)
            self.levels.pop(state, None)
