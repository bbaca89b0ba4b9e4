"""Noticing a second sender, by blocks that carry on a stream other than the running scan.

A trail is the place where such a stream stopped: a superseded scan, or a run of unused blocks.
"""

from __future__ import annotations

from typing import NamedTuple

from streamer.wire import Block, ScanSettings

_MOST_TRAILS = 8
# Stragglers of one sender can follow on one another by chance, so they take a turn more.
_TURNS, _LATE_TURNS = 2, 3


class _Trail(NamedTuple):
    turns: int  # that the stream has had between blocks of the scan
    accepted: int  # blocks of any scan until its latest turn


class Trails:
    def __init__(self) -> None:
        self._trails: dict[tuple[ScanSettings, int], _Trail] = {}

    def leads_to(self, block: Block) -> bool:
        """Whether a block carries on a stream that is known to be more than one odd block."""
        trail = self._trails.get((block.settings, block.position))
        return trail is not None and trail.turns >= _TURNS

    def superseded(self, settings: ScanSettings, position: int) -> None:
        self._leave(settings, position, _Trail(_TURNS, -1))

    def dropped(self, block: Block, accepted: int, *, late: bool) -> bool:
        """Follow a block that is not used. True if it shows a second sender."""
        before = self._trails.pop((block.settings, block.position), _Trail(0, -1))
        turns = before.turns + (accepted != before.accepted)
        self._leave(block.settings, block.stop, _Trail(turns, accepted))
        return turns >= (_LATE_TURNS if late else _TURNS)

    def forget(self, name: str) -> None:
        self._trails = {key: trail for key, trail in self._trails.items() if key[0].scan != name}

    def _leave(self, settings: ScanSettings, position: int, trail: _Trail) -> None:
        self._trails[settings, position] = trail
        if len(self._trails) > _MOST_TRAILS:
            del self._trails[next(iter(self._trails))]
