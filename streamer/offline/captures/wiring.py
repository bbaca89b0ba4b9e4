"""Which channel is the detector, and which are the scan signals."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamer.errors import UserError
from streamer.offline.captures.capture import find_channel
from streamer.offline.captures.sync.learning import LINE_EDGES, overview
from streamer.offline.captures.sync.noise import is_busy
from streamer.offline.captures.sync.shape import Shape, find_shape, is_generated
from streamer.offline.captures.tape import Tape
from streamer.offline.readers.capture_options import CaptureOptions


class Wire(NamedTuple):
    """A channel's number, the flag that chose it as messages quote it, and any stated edge.

    `raw` says that the samples have no header, so that their type may be what is wrong.
    """

    channel: int
    flag: str
    edge: str | None = None
    raw: bool = False


class Wiring(NamedTuple):
    detector: Wire
    line: Wire | None
    frame: Wire | None


def wiring_of(
    names: Sequence[str], options: CaptureOptions, where: str, default: int | None = None
) -> Wiring:
    """Without --channel, the detector is the one channel left over, or else `default`."""

    def wire(channel: str | int | None, flag: str, edge: str | None = None) -> Wire:
        number = find_channel(names, channel, flag, where)
        quoted = f"{flag} {names[number] if channel is None else channel}"
        return Wire(number, quoted, edge, options.raw is not None)

    line = frame = None
    if options.line_sync is not None:
        line = wire(options.line_sync, "--line-sync", options.line_edge)
    if options.frame_sync is not None:
        frame = wire(options.frame_sync, "--frame-sync", options.frame_edge)
    signals = [each for each in (line, frame) if each is not None]
    free = sorted(set(range(len(names))) - {each.channel for each in signals})
    chosen = options.channel
    if chosen is None:
        chosen = free[0] if len(free) == 1 else 0 if not free else default
    wires = [wire(chosen, "--channel"), *signals]
    for first in wires:
        if same := [each for each in wires if each.channel == first.channel and each is not first]:
            raise UserError(
                f"{first.flag} and {same[0].flag} are the same channel of {where}. `beamtrack "
                "inspect` suggests which is which."
            )
    if line is None and options.line_period_s is None and len(names) > 1:
        raise UserError(
            f"nothing marks the sweeps in {where}. Give --line-sync with the channel of the line "
            "signal, which `beamtrack inspect` suggests, or else --line-period."
        )
    return Wiring(wires[0], line, frame)


def doubts_about_detector(tape: Tape, detector: Wire, start: float, period: float) -> list[str]:
    """Warnings if the sweeps from `start` on hold a constant, mere noise or a scan signal."""
    first = max(int(start), tape.first)
    stop = first + math.ceil((LINE_EDGES + 2) * period)
    values, block = overview(tape, detector.channel, first, min(tape.reach(stop), stop))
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


def _is_scan_signal(shape: Shape) -> bool:
    """A frame signal has no rhythm yet, but a detector's lone pulse has no flat top."""
    if shape.period and shape.edges >= LINE_EDGES:
        return True
    return shape.edges <= 1 and (shape.width or math.inf) > 5 * shape.rise
