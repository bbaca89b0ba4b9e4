"""The instrument's clock: how much of the time between two blocks was a pause."""

from __future__ import annotations

import math

from estimators.geometry import LONGEST_PAUSE
from streamer.wire import Block, ScanSettings


def duration(settings: ScanSettings, start: int, stop: int, dwell_scale: float) -> float:
    """Seconds of dwell and flyback from one position in a scan to another."""
    sweeps = stop // settings.width - start // settings.width
    return (stop - start) * dwell_scale * (settings.dwell_s or 0.0) + sweeps * settings.flyback_s


class Pauses:
    """Follows the time stamps of one scan."""

    def __init__(self) -> None:
        self._due: float | None = None  # the clock after the latest block, had it not paused

    def before(self, block: Block, expected: int) -> float:
        """Whole dwells by which a block is later than its visits, gaps and flybacks explain.

        `expected` is where the block before it stopped.
        """
        settings, start, pause = block.settings, block.time_s, 0.0
        if (start is None and self._due is None) or (dwell_s := settings.dwell_s) is None:
            return 0.0
        position, scale = block.position, block.dwell_scale
        if self._due is not None:
            # The estimators also take lost visits to be as long as those that follow them.
            due = self._due + duration(settings, expected, position, scale)
            if start is None:
                start = due
            # A clock that counts from 1970 resolves only 0.2 us, which may be more than a dwell.
            elif start - due > 0.5 * dwell_s + 4 * math.ulp(start) and position >= expected:
                pause = float(round(min((start - due) / dwell_s, LONGEST_PAUSE)))
        assert start is not None
        self._due = start + duration(settings, position, position + block.visits, scale)
        return pause
