"""Whether the times at which a scan's visits are placed can be believed."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streamer.wire import Block, ScanSettings

# Half of what would make mains hum pass for a vibration.
_TOLERANCE = 0.005


class Timing:
    """Holds the stated dwell and flyback, and the pauses, against the instrument's clock."""

    def __init__(self, settings: ScanSettings) -> None:
        self._settings = settings
        self._last: tuple[int, float, bool] | None = None  # position, dwell, and several sweeps
        self._first_s = self._clock_s = self._placed_s = 0.0
        # Whether a block of several sweeps was ever followed by unexplained time, and ever not.
        self._lumped = self._explained = False

    def take_stamp(self, block: Block, pause: float) -> None:
        settings, width, position = self._settings, self._settings.width, block.position
        if block.time_s is None or settings.dwell_s is None:
            return
        if self._last is None:
            self._first_s = block.time_s
        else:
            before, dwell, several_sweeps = self._last
            self._placed_s += ((position - before) * dwell + pause) * settings.dwell_s
            self._placed_s += (position // width - before // width) * settings.flyback_s
            self._clock_s = block.time_s - self._first_s
            self._lumped |= several_sweeps and pause > 0
            self._explained |= several_sweeps and not pause
        self._last = position, block.dwell_scale, block.index % width + block.visits > width

    @property
    def is_clocked(self) -> bool:
        return self._last is not None

    @property
    def is_known(self) -> bool:
        """A flyback that is not stated is known if the clock shows where its time went."""
        shown = self.is_clocked and (self._explained or not self._lumped)
        return (self._settings.flyback_s > 0 or shown) and not self.contradiction

    @property
    def contradiction(self) -> str | None:
        if abs(self._placed_s - self._clock_s) <= _TOLERANCE * self._placed_s:
            return None
        return (
            f"Dwells, flybacks and pauses add up to {self._placed_s:.4g} s, but the instrument's "
            f"clock to {self._clock_s:.4g} s, so the axes may be off and no line is given a "
            "frequency. Correct dwell_s, flyback_s or time_s."
        )
