"""Which edge of a two-level signal starts a sweep or a frame.

A trigger's pulse marks the start, and a gate is open while the beam scans. The gap in a gate looks
like a pulse, but the start is at its end.
"""

from __future__ import annotations

import math
from dataclasses import replace

from streamer.offline.captures.buffer import SampleBuffer, means
from streamer.offline.captures.chosen_channel import ChosenChannel
from streamer.offline.captures.notes import Notes
from streamer.offline.captures.raster import Raster
from streamer.offline.captures.sync.edges import Edges
from streamer.offline.captures.sync.rows import FRAME_MARGIN
from streamer.offline.captures.sync.shape import SignalShape

_GATE = (
    "{} is high for just as long as a {}, so it is taken as a gate. If its low pulse is a "
    "trigger, give --{}-edge falling"
)
_BLANKING = (
    "the pulse of {} lasts just as long as the beam rests. It is taken as a trigger; if it is the "
    "blanking or the gap in a gate, give --{}-edge {}"
)
_LONE_GAP = (
    "{} is high but for one stretch, which is taken as a trigger. If that is the gap in a gate, "
    "the frame is shifted: give --frame-edge rising. If not, --frame-edge falling says so"
)


class Polarity:
    """Turns a shape so that its leading edge is the start. A ramp has only its foot."""

    def __init__(self, buffer: SampleBuffer, raster: Raster, notes: Notes) -> None:
        self._buffer, self._raster, self._notes = buffer, raster, notes

    def of_line(self, chosen: ChosenChannel, shape: SignalShape) -> SignalShape:
        if shape.kind != "trigger" or chosen.edge is not None:
            return _as_stated(shape, chosen)
        raster = self._raster
        if raster.delay > 0 or not _lasts(shape.pause, shape, raster.dwell / 4, raster.sweep):
            return shape
        if shape.rising:
            self._notes.add(_BLANKING.format(chosen.flag, "line", "falling"))
            return shape
        self._notes.add(_GATE.format(chosen.flag, "sweep", "line"))
        return shape.inverted()

    def of_frame(
        self, chosen: ChosenChannel, shape: SignalShape, start: int, period: float, *, alone: bool
    ) -> SignalShape:
        """`period` is that of the lines, and `alone` says that no line signal times them."""
        length = self._raster.height * period
        if shape.kind != "trigger" or chosen.edge is not None:
            shape = _as_stated(shape, chosen)
        else:
            shape = self._trigger_or_gate(chosen, shape, start, period, alone)
        if shape.width is None and (shape.pause or length) < length / 2:
            # A gate that was open at first, and not seen open for a whole frame.
            return replace(shape, width=length - period + self._raster.sweep)
        return shape

    def _trigger_or_gate(
        self, chosen: ChosenChannel, shape: SignalShape, start: int, period: float, alone: bool
    ) -> SignalShape:
        raster = self._raster
        length, flyback = raster.height * period, period - raster.sweep
        if self._idles_active(chosen, shape, start) or self._opens_once(
            chosen, shape, start, length
        ):
            return shape.inverted()
        if not alone and (shape.width or math.inf) < FRAME_MARGIN * period:
            return shape  # either edge leads to the same sweep
        if alone and raster.delay > 0:
            return shape
        shape = self._with_pause(chosen, shape, start, length + period)
        # A measured line period is good to a fraction of a sample, which adds up down the frame.
        slack = raster.dwell / 4 + (0 if alone else raster.height / 4)
        fits = _lasts(shape.pause, shape, slack, length, length - flyback)
        if fits and (shape.width is None or not shape.rising):
            if shape.width is not None:
                self._notes.add(_GATE.format(chosen.flag, "frame", "frame"))
            return shape.inverted()
        if fits or (shape.pause is None and _lasts(shape.width, shape, 2, flyback)):
            self._notes.add(_BLANKING.format(chosen.flag, "frame", _trailing(shape)))
        elif self._may_be_lone_gap(chosen, shape, start, flyback if alone else period):
            self._notes.add(_LONE_GAP.format(chosen.flag))
        return shape

    def _may_be_lone_gap(
        self, chosen: ChosenChannel, shape: SignalShape, start: int, least: float
    ) -> bool:
        """With no second pulse, nothing shows whether the frame lies between two of them."""
        is_long = shape.width is not None and shape.width > max(least, self._raster.dwell)
        is_lone = shape.pause is None and not self._is_active(chosen, shape, start)
        return is_long and is_lone and not shape.rising

    def begins_at_edge(self, chosen: ChosenChannel, shape: SignalShape, early: float) -> bool:
        """An oscilloscope that the pulse triggered may have kept nothing from before it.

        An edge up to `early` samples before the first is as good as one at it.
        """
        if not self._is_active(chosen, shape, 0) or self._idles_active(chosen, shape, 0):
            return False
        if shape.width is None:
            self._notes.add(
                f"{chosen.flag} is already active at the first sample, which is taken as its edge. "
                f"If it is a gate that opens later, give --frame-edge {_trailing(shape)}"
            )
        return (shape.width or 0) - shape.first <= max(early, shape.rise + shape.block)

    def _is_active(self, chosen: ChosenChannel, shape: SignalShape, at: int) -> bool:
        first = shape.scaled(means(self._buffer, chosen.channel, at, 2, shape.block))
        return bool(first[0] >= 0.25 and first[1] >= 0.5)

    def _idles_active(self, chosen: ChosenChannel, shape: SignalShape, start: int) -> bool:
        """Whether the signal waits for the scan at the level of its pulses, as only a gate does."""
        longest = 1.1 * (shape.width or math.inf) + shape.rise + shape.block
        return shape.first > longest and self._is_active(chosen, shape, start)

    def _opens_once(
        self, chosen: ChosenChannel, shape: SignalShape, start: int, length: float
    ) -> bool:
        """Whether the only edge is a gate's, rather than the end of a pulse that was cut off."""
        if shape.width is not None or shape.edges or start:
            return False
        end = shape.first + length * (1 - 1 / self._raster.height)
        if self._buffer.reach(end) < end:
            return False
        if shape.rising:
            self._notes.add(f"{chosen.flag} only falls, once, which is taken as a frame's start")
        return True

    def _with_pause(
        self, chosen: ChosenChannel, shape: SignalShape, start: int, longest: float
    ) -> SignalShape:
        """Read on to the next pulse, if the stretch that gave the shape held only one."""
        if shape.pause is not None or shape.width is None:
            return shape
        ends = Edges(self._buffer, chosen.channel, shape.inverted(), start)
        if (end := ends.next(-math.inf, start + shape.first + longest)) is None:
            return shape
        following = Edges(self._buffer, chosen.channel, shape, math.ceil(end)).next(
            end, end + longest
        )
        return shape if following is None else replace(shape, pause=following - end)


def _as_stated(shape: SignalShape, chosen: ChosenChannel) -> SignalShape:
    return (
        shape.inverted() if shape.kind == "trigger" and chosen.edge == _trailing(shape) else shape
    )


def _trailing(shape: SignalShape) -> str:
    return "falling" if shape.rising else "rising"


def _lasts(duration: float | None, shape: SignalShape, slack: float, *lengths: float) -> bool:
    """Whether `duration` is one of `lengths`. False for a pulse so short that either edge does."""
    slack = max(slack, 2 * shape.block)
    if (shape.width or math.inf) <= 2 * slack:
        return False
    return duration is not None and any(abs(duration - length) <= slack for length in lengths)
