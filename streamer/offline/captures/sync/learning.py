"""Reading as much of a channel as it takes to learn the shape of its scan signal."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.offline.captures.buffer import SampleBuffer, means
from streamer.offline.captures.sync.noise import swings
from streamer.offline.captures.sync.shape import SignalShape, find_shape

_MOST_VALUES = 2**22
_FEWEST_SAMPLES = 2**12
LONGEST_LOOK = 2**27  # over a second at 100 MS/s
_CLOSE_LOOK = 2**16
LINE_EDGES = 8


def learn_line(buffer: SampleBuffer, channel: int, sweep: float) -> tuple[SignalShape, int] | None:
    """The shape of a line signal, and the sample before which it is idle."""
    return _learn(buffer, channel, sweep, 24 * sweep, LINE_EDGES, wait=True)


def learn_frame(
    buffer: SampleBuffer, channel: int, frame: float, *, wait: bool
) -> tuple[SignalShape, int] | None:
    """The same for a frame signal. With `wait` it may be idle for any length of time."""
    # Wherever a ramp is when the capture begins, it has risen through both thresholds by then.
    return _learn(buffer, channel, frame, 1.7 * frame, 1, wait=wait)


def _learn(
    buffer: SampleBuffer, channel: int, length: float, look: float, edges: int, *, wait: bool
) -> tuple[SignalShape, int] | None:
    """Read `look` samples, and twice as many each time, until the shape shows so many `edges`."""
    start, window = buffer.first, max(math.ceil(look), _FEWEST_SAMPLES)
    longest = max(LONGEST_LOOK, 4 * window)
    while True:
        stop = min(buffer.reach(start + window), start + window)
        ended = stop < start + window
        values, block = overview(buffer, channel, start, stop)
        shape = find_shape(values, block, length)
        last_try = ended or 2 * window > longest
        if shape is not None and _settled(shape, edges, last_try):
            return sharpened(shape, buffer, channel, start, stop, block), start
        if ended:
            return None
        if wait and shape is None and not swings(values):
            start += window // 2
            buffer.release(start)
            if window < _MOST_VALUES // 4:
                window *= 2
        elif last_try:
            return None
        else:
            window *= 2


def _settled(shape: SignalShape, edges: int, last_try: bool) -> bool:
    if edges > 1:
        enough = shape.edges >= (2 if last_try else edges)
        return enough and shape.period is not None and (last_try or shape.kind != "triangle")
    return last_try or (shape.whole if shape.kind == "ramp" else shape.width is not None)


def overview(buffer: SampleBuffer, channel: int, start: int, stop: int) -> tuple[NDArray[Any], int]:
    """A stretch as a bounded number of means, and how many samples each stands for."""
    block = max(-(-(stop - start) // _MOST_VALUES), 1)
    values = means(buffer, channel, start, (stop - start) // block, block)
    if not (known := np.isfinite(values)).all():
        values[~known] = np.median(values[known]) if known.any() else 0
    return values, block


def sharpened(
    shape: SignalShape, buffer: SampleBuffer, channel: int, start: int, stop: int, block: int
) -> SignalShape:
    """A pulse that is short beside the overview's blocks has its true height only close up."""
    if shape.kind != "trigger" or block == 1 or (shape.width or math.inf) > 4 * block:
        return shape
    first = max(start + int(shape.first) - _CLOSE_LOOK // 2, start)
    close = find_shape(*overview(buffer, channel, first, min(first + _CLOSE_LOOK, stop)))
    if close is None or close.kind != "trigger":
        return shape
    return replace(close, edges=shape.edges, first=shape.first, period=shape.period)
