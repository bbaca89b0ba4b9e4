"""Following the baseline through the gaps between pulses.

Sharpening opens gaps where the raw signal never comes down. A gap is a stretch that is both flat
and near the lowest level around it. Gaps are averaged in groups, and the baseline is drawn
straight from one group to the next. Where there are none, it stays where it was.

Pulses too small to be seen lift the gaps, the more so the fainter and the more crowded they are.
So a group only gives a range for the baseline, which is moved no further than into that range.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.pulses.artefacts import BLANK, CLIPPED, any_marked
from estimators.pulses.response import Filter

# Gaps are counted in blocks of this many samples.
BLOCK = 256
# The lowest level is looked for in this many blocks on either side.
_NEIGHBOURS = 4
# In standard deviations of the noise: the range within which nine in ten gaps stay, how far
# above the lowest level they reach, and how well the blocks of a group must agree.
_FLAT, _LOW, _AGREEMENT = 3.2, 6.0, 1.3
# A group needs so many blocks with gaps, or fewer if they hold so many samples of gap.
_GROUP_BLOCKS, _GROUP_SAMPLES = 6, 384
# No signal lies below the baseline, but piled-up pulses can pass for one that has risen. A rise
# of more than this many standard deviations therefore needs a group this many times as large.
_RISE, _RISE_PROOF = 2.0, 4
# Scales the range of a group, to about twice the lift found in simulations.
_LIFT = 3.5
# How many spacings the filter spreads a marked sample over.
_MARK_REACH = 10
# The least share of pure noise that passes for a gap.
_FLAT_SHARE = 0.85

# The level, and sums over the unfinished group: of its gaps, of its blocks' means, and of all the
# `signal` in its `span`. Times count from the start of the sweep.
_GROUP = ("samples", "sum", "time", "blocks", "means", "squares", "span", "signal")
STATE = np.dtype([(name, "f8") for name in ("level", *_GROUP)])


class Gaps(NamedTuple):
    """Four samples `spacing` apart are tested at a time, on a signal with this much `noise`."""

    spacing: int
    noise: float

    @classmethod
    def after(cls, sharpening: Filter) -> Gaps:
        return cls(max(round(0.55 * sharpening.width), 2), sharpening.noise)


class Knots(NamedTuple):
    """The baseline's level at a few ascending times."""

    time: Array
    level: Array


@kernel(allocates=True)
def follow(signal: Array, marks: Array, gaps: Gaps, state: Array) -> tuple[Knots, bool]:
    """Return the baseline of one sweep, and whether any of it was measured there.

    Blocks near marked samples are left out: a signal that rests on the rail is flat too, and a
    restored peak can ring below the baseline.
    """
    blocks = len(signal) // BLOCK + 1
    knots = Knots(np.zeros(blocks + 1), np.full(blocks + 1, state[0]["level"]))
    found = _find_knots(signal, marks, gaps, state, np.empty(blocks, np.float32), knots)
    # The level before the flyback is used only if this sweep is slow to give its own.
    first = int(found > 0 and knots.time[1] < 2 * _NEIGHBOURS * BLOCK)
    return Knots(knots.time[first : found + 1], knots.level[first : found + 1]), found > 0


@kernel(inline=True)
def level_at(knots: Knots, time: float) -> float:
    after = int(np.searchsorted(knots.time, time))
    if after in (0, len(knots.time)):
        return float(knots.level[max(after - 1, 0)])
    share = (time - knots.time[after - 1]) / (knots.time[after] - knots.time[after - 1])
    return float(knots.level[after - 1] + share * (knots.level[after] - knots.level[after - 1]))


@kernel
def shift(state: Array, amount: float) -> None:
    """Move the level and the unfinished group, for a signal whose zero has moved."""
    own = state[0]
    own["squares"] += amount * (2 * own["means"] + amount * own["blocks"])
    own["means"] += amount * own["blocks"]
    own["sum"] += amount * own["samples"]
    own["signal"] += amount * own["span"]
    own["level"] += amount


@kernel
def _find_knots(
    signal: Array, marks: Array, gaps: Gaps, state: Array, lowest: Array, knots: Knots
) -> int:
    own, found, reach = state[0], 0, _MARK_REACH * gaps.spacing
    usable = len(signal) - 3 * gaps.spacing
    blocks = (usable + BLOCK - 1) // BLOCK
    for b in range(blocks):
        lowest[b] = _lowest(signal[b * BLOCK :], min(BLOCK, usable - b * BLOCK), gaps.spacing)
        near = marks[max(b * BLOCK - reach, 0) : (b + 1) * BLOCK + reach]
        if any_marked(near, BLANK | CLIPPED):
            lowest[b] = math.inf
    for b in range(blocks):
        floor = lowest[b]
        for other in range(max(b - _NEIGHBOURS, 0), min(b + _NEIGHBOURS + 1, blocks)):
            floor = min(floor, lowest[other])
        length = min(BLOCK, usable - b * BLOCK)
        if math.isinf(lowest[b]):
            continue
        own["span"] += length
        own["signal"] += _sum(signal[b * BLOCK :], length)
        if lowest[b] >= floor + _LOW * gaps.noise:
            continue
        samples, total = _sum_gaps(signal[b * BLOCK :], length, gaps, floor)
        if samples > 0:
            mean = floor + total / samples
            own["samples"] += samples
            own["sum"] += samples * mean
            own["time"] += samples * (b * BLOCK + 0.5 * length)
            own["blocks"] += 1.0
            own["means"] += mean
            own["squares"] += mean * mean
            time = own["time"] / own["samples"]
            if _close_group(own, gaps.noise):
                found += 1
                knots.time[found], knots.level[found] = max(time, 1.0), own["level"]
    own["time"] -= own["samples"] * len(signal)
    return found


@kernel(inline=True)
def _close_group(own: Any, noise: float) -> bool:
    """End the group if it is large enough, and return whether it has set the level."""
    level, blocks = own["sum"] / own["samples"], own["blocks"]
    proof = _RISE_PROOF if level > own["level"] + _RISE * noise else 1
    scatter = math.sqrt(max(own["squares"] / blocks - (own["means"] / blocks) ** 2, 0.0))
    agrees = scatter < _AGREEMENT * noise
    large = blocks >= proof * _GROUP_BLOCKS or own["samples"] >= proof * _GROUP_SAMPLES
    if not large and (agrees or blocks < _GROUP_BLOCKS):
        return False
    if agrees:
        own["level"] = min(max(own["level"], level - _most_lift(own, level, noise)), level)
    own["samples"] = own["sum"] = own["time"] = own["blocks"] = own["means"] = own["squares"] = 0.0
    own["span"] = own["signal"] = 0.0
    return agrees


@kernel(inline=True)
def _most_lift(own: Any, level: float, noise: float) -> float:
    """How far unseen pulses can have lifted the group's gaps."""
    mean = own["signal"] / own["span"] - level
    if not mean > 0:
        return 0.0
    # By Poisson's law this many pulses are near a typical sample, and they share the signal.
    crowding = max(math.log(_FLAT_SHARE * own["span"] / own["samples"]), 0.0)
    faintness = noise * crowding / mean
    return min(_LIFT * crowding * (1 + crowding / 4) * faintness**2 * noise, 0.5 * mean)


@kernel(reduces=True)
def _sum(signal: Array, length: int) -> float:
    total = np.float32(0.0)
    for t in range(length):
        total += signal[t]
    return float(total)


@kernel(reduces=True)
def _lowest(signal: Array, length: int, spacing: int) -> float:
    second, third = signal[spacing:], signal[2 * spacing :]
    # As integers, because the compiler does not vectorise a minimum of floats.
    least = np.int32(2**31 - 1)
    for t in range(length):
        bits = np.float32(second[t] + third[t]).view(np.int32)
        least = min(least, np.int32(bits ^ ((bits >> 31) & 0x7FFFFFFF)))
    return 0.5 * float(np.int32(least ^ ((least >> 31) & 0x7FFFFFFF)).view(np.float32))


@kernel(reduces=True)
def _sum_gaps(signal: Array, length: int, gaps: Gaps, floor: float) -> tuple[float, float]:
    """Return the number of samples in gaps, and the sum of their heights above `floor`."""
    step = gaps.spacing
    second, third, fourth = signal[step:], signal[2 * step :], signal[3 * step :]
    flat, low = np.float32(_FLAT * gaps.noise), np.float32(_LOW * gaps.noise)
    samples = total = np.float32(0.0)
    for t in range(length):
        a, b, c, d = signal[t], second[t], third[t], fourth[t]
        # The outer samples may hold the foot of a pulse, so only the inner ones are averaged.
        height = np.float32(0.5) * (b + c) - np.float32(floor)
        spread = max(max(a, b), max(c, d)) - min(min(a, b), min(c, d))
        is_gap = np.float32(1.0) if (spread < flat) & (height < low) else np.float32(0.0)
        samples += is_gap
        total += is_gap * height
    return float(samples), float(total)
