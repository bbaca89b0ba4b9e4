"""What kind of scan signal a stretch of samples is: its levels, its polarity and its period."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.offline.captures.buffer import coarser
from streamer.offline.captures.sync.noise import VISIBLE, noise_of, smoothed
from streamer.offline.captures.sync.transitions import (
    HIGH,
    LOW,
    SchmittTrigger,
    Transitions,
    debounced,
)

_CLEAR = 24.0  # a range over the noise that needs no more smoothing
_RAMP_BLOCKS = 64  # between the thresholds
_PARTS = 5  # of a stretch; an extreme that most of them reach is no spike
_MANY_EDGES = 8
_JITTER = 0.03  # of the period
_OVERSHOOT = 0.15  # of the range: beyond this, noise may carry a level over its threshold
_SHARP_BLOCKS = 4


@dataclass(frozen=True)
class SignalShape:
    """A trigger or a ramp that goes from `rest` to `active` when a sweep or a frame begins.

    Thresholds are applied to means of `block` samples, whose `noise` is a share of the swing.
    Lengths are in samples. `rise` is how long the whole swing takes. `first` is the first passage
    between the levels. A `width` is a trigger's time at `active`. `period` is None if there were
    too few edges to tell.
    """

    kind: str  # "trigger", "ramp" or "triangle"
    rest: float
    active: float
    block: int
    noise: float
    rise: float
    edges: int
    first: float
    period: float | None
    width: float | None = None
    pause: float | None = None  # a trigger's time at `rest`
    whole: bool = True  # false for a ramp that was not seen to fly back, and may rise further

    @property
    def rising(self) -> bool:
        return self.active > self.rest

    def scaled(self, values: NDArray[Any]) -> NDArray[np.float32]:
        swing = np.float32(self.active - self.rest)
        return (values.astype(np.float32, copy=False) - np.float32(self.rest)) / swing

    def inverted(self) -> SignalShape:
        return replace(self, rest=self.active, active=self.rest, width=self.pause, pause=self.width)


def find_shape(values: NDArray[Any], block: int, length: float | None = None) -> SignalShape | None:
    """The shape of `values`, each the mean of `block` samples, or None if they are no scan signal.

    `length` is about how many samples a sweep or a frame should take.
    """
    found: list[tuple[float, SignalShape]] = []
    for size, smooth, noise in smoothed(values):
        if found and 3 * block * size > (found[-1][1].width or math.inf):
            break  # a pulse that fills no whole block would be missed
        for low, high in _levels(smooth):
            clarity = (high - low) / noise
            if clarity < VISIBLE:
                continue
            shape = _between(smooth, low, high, noise, block * size, length)
            if shape is None or shape.kind != "trigger":
                shape = _ringing(smooth, low, high, noise, block * size) or shape
            if shape is not None:
                found.append((clarity, shape))
                break
        if found and found[-1][0] >= _CLEAR:
            break
    if not found:
        return None
    shape = max(found, key=lambda each: each[0])[1]
    size = int(shape.rise * (HIGH - LOW) / _RAMP_BLOCKS / block)
    if shape.kind != "ramp" or block * size <= shape.block:
        return shape
    smooth = coarser(values, size)  # whose extremes are the ramp's, and not those of its noise
    again = (
        _between(smooth, *ends, noise_of(smooth), block * size, length) for ends in _levels(smooth)
    )
    return next((each for each in again if each is not None and each.kind == "ramp"), shape)


def is_generated(shape: SignalShape, values: NDArray[Any]) -> bool:
    """Whether this comes from a scan generator, rather than from the detector.

    An image repeats from line to line as well, but its noise grows with its brightness.
    """
    size = min(max(shape.block, 1), max(len(values) // 2**12, 1), 16)
    scaled = shape.scaled(coarser(values[: 2**22], size))
    bends = np.abs(scaled[:-6] - 2 * scaled[3:-3] + scaled[6:])
    active = scaled[3:-3] > 0.5
    if not 0.01 < active.mean() < 0.99:
        return True
    # The corners of a short pulse bend it more than noise does.
    if shape.kind == "trigger" and (shape.width or math.inf) < 32 * size + 2 * shape.rise:
        return True
    quiet, loud = sorted(float(np.median(bends[part])) for part in (active, ~active))
    chance = 5 / math.sqrt(min(active.sum(), (~active).sum()))
    return loud < (1.3 + chance) * quiet + 0.01


def _levels(values: NDArray[Any]) -> Iterator[tuple[float, float]]:
    """The extremes that recur, which a spike does not move, and then the outermost."""
    outermost = float(values.min()), float(values.max())
    for (low, high), fewest in ((outermost, _MANY_EDGES), (_usual_extremes(values), _PARTS)):
        if high - low < 1e-6 * (outermost[1] - outermost[0]) or high == low:
            continue
        passages = SchmittTrigger().feed((values - low) / (high - low))
        if np.sum(passages.up) >= fewest:
            # The scan may fill only a part of the values, and be idle before and after it.
            yield _usual_extremes(values[passages.left[0] : passages.entered[-1] + 1])
    yield outermost


def _usual_extremes(values: NDArray[Any]) -> tuple[float, float]:
    lows, highs = np.median([(p.min(), p.max()) for p in np.array_split(values, _PARTS)], axis=0)
    return float(lows), float(highs)


def _between(
    values: NDArray[Any], low: float, high: float, noise: float, block: int, length: float | None
) -> SignalShape | None:
    """The shape if `low` and `high` are its levels: a trigger if it switches quickly."""
    if high == low:
        return None
    passages = SchmittTrigger().feed((values - low) / (high - low))
    if not len(passages.up):
        return None
    up, down = _duration(passages.of(True)), _duration(passages.of(False))
    period = _period(passages.of(up >= down).entered)
    scale = min(period or len(values), (length or math.inf) / block)
    slow = max(up, down)
    if slow < max(4, 0.1 * scale):
        if len(passages.up) == 1 and (ramp := _around_flyback(values, low, high, noise, block)):
            return ramp
        return _trigger(values, (low + high) / 2, noise, block)
    rises = passages.of(up >= down)
    if period is None and len(rises.up) >= _MANY_EDGES:
        return None
    rest, active = (low, high) if up >= down else (high, low)
    rise = _rise((values - rest) / (active - rest), rises)
    if not slow < rise < 4 * slow:  # a straight one takes twice as long as between the thresholds
        return None
    return SignalShape(
        "ramp" if slow > 1.5 * min(up, down) else "triangle",
        rest,
        active,
        block,
        noise / (high - low),
        rise * block,
        len(rises.up),
        float(passages.left[0] * block),
        period and period * block,
        whole=len(rises.up) < len(passages.up),
    )


def _ringing(
    values: NDArray[Any], low: float, high: float, noise: float, block: int
) -> SignalShape | None:
    """A trigger that overshoots so far that its levels lie well inside its extremes."""
    usual = (float(np.median(values[:: max(len(values) // 2**15, 1)])) - low) / (high - low)
    if not _OVERSHOOT < min(usual, 1 - usual) < 0.4:
        return None
    shape = _trigger(values, (low + high) / 2, noise, block)
    if shape is None or shape.noise > 1 / VISIBLE:
        return None
    passages = SchmittTrigger().feed(shape.scaled(values))
    slow = max(_duration(passages.of(True)), _duration(passages.of(False)))
    return shape if slow <= _SHARP_BLOCKS else None


def _around_flyback(
    values: NDArray[Any], low: float, high: float, noise: float, block: int
) -> SignalShape | None:
    """The end of one ramp and the beginning of the next, of which neither is whole."""
    scaled = (values - low) / (high - low)
    flyback = SchmittTrigger().feed(scaled)
    side = max(scaled[: flyback.left[0]], scaled[flyback.entered[0] :], key=len)
    side = side[len(side) // 10 : len(side) - len(side) // 10]
    if np.mean((side > LOW) & (side < HIGH)) < 0.1:
        return None
    slope = float(np.polyfit(np.arange(len(side)), side, 1)[0])
    if (slope < 0) != flyback.up[0] or abs(slope) * len(side) < max(2.5 * side.std(), LOW / 4):
        return None
    rest, active = (low, high) if slope > 0 else (high, low)
    first = float(flyback.left[0] * block)
    return SignalShape(
        "ramp", rest, active, block, noise / (high - low), block / abs(slope), 1, first, None
    )


def _trigger(values: NDArray[Any], middle: float, noise: float, block: int) -> SignalShape | None:
    """A signal of two levels. The one at which it spends clearly less time is the active one."""
    above = values > middle
    low, high = float(np.median(values[~above])), float(np.median(values[above]))
    scaled = (values - low) / (high - low)
    passages = SchmittTrigger().feed(scaled)
    rises = passages.of(True)
    period = _period(rises.entered)
    if not len(passages.up) or (period is None and len(rises.up) >= _MANY_EDGES):
        return None
    stays = np.diff(passages.entered) * float(block)
    width, pause = (
        float(np.median(each)) if len(each) else None
        for each in (stays[passages.up[:-1]], stays[~passages.up[:-1]])
    )
    negative = (width / (width + pause) if width and pause else above.mean()) > 0.65
    # Few edges cannot show a period. But a detector's pulses have all heights, and a trigger's one.
    lesser = SchmittTrigger(0.4).feed(1 - scaled if negative else scaled)
    if len(rises.up) < _MANY_EDGES and len(lesser.up) > 1.5 * len(passages.up) + 2:
        return None
    shape = SignalShape(
        "trigger",
        low,
        high,
        block,
        noise / (high - low),
        max(_duration(passages.of(not negative)), 1) * block / (HIGH - LOW),
        len(passages.of(not negative).up),
        float(passages.left[0] * block),
        period and period * block,
        width,
        pause,
    )
    return shape.inverted() if negative else shape


def _duration(passages: Transitions) -> float:
    return float(np.median(passages.entered - passages.left)) if len(passages.up) else 0.0


def _period(times: NDArray[Any]) -> float | None:
    """The usual interval, if most intervals are that or a multiple."""
    if len(times) < 2:
        return None
    intervals = np.diff(debounced(times))
    period = float(np.sort(intervals)[len(intervals) // 2])
    multiples = np.rint(intervals / period)
    regular = (np.abs(intervals - multiples * period) <= _JITTER * period + 1.5) & (multiples > 0)
    once = regular & (multiples == 1)
    if period < 6 or regular.mean() < 0.6 or once.mean() < 0.5:
        return None
    return float(intervals[once].mean())


def _rise(scaled: NDArray[Any], rises: Transitions) -> float:
    """One over the slope of straight lines fitted between the thresholds."""
    spans = zip(rises.left[:100], rises.entered[:100], strict=True)
    slopes = [np.polyfit(np.arange(b - a), scaled[a:b], 1)[0] for a, b in spans if b - a > 2]
    slope = float(np.median(slopes)) if slopes else 0.0
    return 1 / slope if slope > 0 else math.inf
