"""Which channel is the detector, and which are the scan signals."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamer.errors import UserError
from streamer.offline.captures.buffer import SampleBuffer
from streamer.offline.captures.capture import find_channel
from streamer.offline.captures.chosen_channel import ChosenChannel
from streamer.offline.captures.sync.learning import LINE_EDGES, overview
from streamer.offline.captures.sync.noise import is_busy
from streamer.offline.captures.sync.shape import SignalShape, find_shape, is_generated
from streamer.offline.readers.capture_options import CaptureOptions


class Wiring(NamedTuple):
    detector: ChosenChannel
    line: ChosenChannel | None
    frame: ChosenChannel | None


def wiring_of(
    names: Sequence[str], options: CaptureOptions, where: str, default: int | None = None
) -> Wiring:
    """Without --channel, the detector is the one channel left over, or else `default`."""

    def choose(channel: str | int | None, flag: str, edge: str | None = None) -> ChosenChannel:
        number = find_channel(names, channel, flag, where)
        quoted = f"{flag} {names[number] if channel is None else channel}"
        return ChosenChannel(number, quoted, edge, options.raw is not None)

    line = frame = None
    if options.line_sync is not None:
        line = choose(options.line_sync, "--line-sync", options.line_edge)
    if options.frame_sync is not None:
        frame = choose(options.frame_sync, "--frame-sync", options.frame_edge)
    signals = [each for each in (line, frame) if each is not None]
    free = sorted(set(range(len(names))) - {each.channel for each in signals})
    chosen = options.channel
    if chosen is None:
        chosen = free[0] if len(free) == 1 else 0 if not free else default
    used = [choose(chosen, "--channel"), *signals]
    for first in used:
        if same := [each for each in used if each.channel == first.channel and each is not first]:
            raise UserError(
                f"{first.flag} and {same[0].flag} are the same channel of {where}. `beamtrack "
                "inspect` suggests which is which."
            )
    if line is None and options.line_period_s is None and len(names) > 1:
        raise UserError(
            f"nothing marks the sweeps in {where}. Give --line-sync with the channel of the line "
            "signal, which `beamtrack inspect` suggests, or else --line-period."
        )
    return Wiring(used[0], line, frame)


def doubts_about_detector(
    buffer: SampleBuffer, detector: ChosenChannel, start: float, period: float
) -> list[str]:
    """Warnings if the sweeps from `start` on hold a constant, mere noise or a scan signal."""
    first = max(int(start), buffer.first)
    stop = first + math.ceil((LINE_EDGES + 2) * period)
    values, block = overview(buffer, detector.channel, first, min(buffer.reach(stop), stop))
    if np.ptp(values) == 0:
        return [f"{detector.flag} is constant in the first sweeps; it may not be the detector"]
    shape = find_shape(values, block, period)
    if shape and _is_scan_signal(shape) and is_generated(shape, values):
        doubt = f"looks like a {shape.kind}, not like a detector"
    elif not is_busy(values):
        doubt = "shows nothing but noise in the first sweeps"
    else:
        return []
    return [f"{detector.flag} {doubt}. `beamtrack inspect` suggests which channel is which"]


def _is_scan_signal(shape: SignalShape) -> bool:
    """Either it is periodic, or it has one pulse with a flat top, as a frame trigger does."""
    if shape.period and shape.edges >= LINE_EDGES:
        return True
    return shape.edges <= 1 and (shape.width or math.inf) > 5 * shape.rise
