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
from estimators.compiled.lanes import LANES, load, lowest, maximum, minimum, spread, total, where
from estimators.pulses.artefacts import BLANK, CLIPPED, next_marked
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
# A block's `lowest` level, the `signal` in its `span`, and the `samples` and `mean` of its gaps.
# One that is left out has no span.
SURVEY = np.dtype([(name, "f8") for name in ("lowest", "span", "signal", "samples", "mean")])


class GapTest(NamedTuple):
    """Four samples `spacing` apart are tested at a time, on a signal with this much `noise`."""

    spacing: int
    noise: float

    @classmethod
    def after(cls, sharpening: Filter) -> GapTest:
        return cls(max(round(0.55 * sharpening.width), 2), sharpening.noise)


class Knots(NamedTuple):
    """The baseline's level at a few ascending times."""

    time: Array
    level: Array


@kernel
def survey(signal: Array, marks: Array, gaps: GapTest, blocks: Array) -> int:
    """Find the gaps in each block of one sweep, and return the number of blocks.

    Blocks near marked samples are left out: a signal that rests on the rail is flat too, and a
    restored peak can ring below the baseline.
    """
    usable = max(len(signal) - 3 * gaps.spacing, 0) // LANES * LANES
    count, reach, marked = (usable + BLOCK - 1) // BLOCK, _MARK_REACH * gaps.spacing, -1
    for b in range(count):
        own, first = blocks[b], b * BLOCK
        if marked < max(first - reach, 0):
            marked = next_marked(marks, max(first - reach, 0), BLANK | CLIPPED)
        own["lowest"], own["span"], own["signal"], own["samples"] = math.inf, 0.0, 0.0, 0.0
        if marked >= min(first + BLOCK + reach, len(marks)):
            own["span"] = length = min(BLOCK, usable - first)
            own["lowest"], own["signal"] = _lowest_and_sum(signal[first:], length, gaps.spacing)
    for b in range(count):
        own, floor = blocks[b], math.inf
        for other in range(max(b - _NEIGHBOURS, 0), min(b + _NEIGHBOURS + 1, count)):
            floor = min(floor, blocks[other]["lowest"])
        if own["lowest"] < floor + _LOW * gaps.noise:
            own["samples"], height = _sum_gaps(signal[b * BLOCK :], int(own["span"]), gaps, floor)
            own["mean"] = floor + height / own["samples"]
    return count


@kernel
def follow(blocks: Array, length: int, noise: float, state: Array, knots: Knots) -> tuple[int, int]:
    """Trace the baseline through the surveyed `blocks` of a sweep of this `length`.

    Return the first of the `knots` that count, and the last. That is 0 if none was measured.
    """
    own, found = state[0], 0
    knots.time[0], knots.level[0] = 0.0, own["level"]
    for b in range(len(blocks)):
        samples, mean = blocks[b]["samples"], blocks[b]["mean"]
        own["span"] += blocks[b]["span"]
        own["signal"] += blocks[b]["signal"]
        if samples > 0:
            own["samples"] += samples
            own["sum"] += samples * mean
            own["time"] += samples * (b * BLOCK + 0.5 * blocks[b]["span"])
            own["blocks"] += 1.0
            own["means"] += mean
            own["squares"] += mean * mean
            time = own["time"] / own["samples"]
            if _close_group(own, noise):
                found += 1
                knots.time[found], knots.level[found] = max(time, 1.0), own["level"]
    own["time"] -= own["samples"] * length
    # The level before the flyback is used only if this sweep is slow to give its own.
    return int(found > 0 and knots.time[1] < 2 * _NEIGHBOURS * BLOCK), found


@kernel(inline=True)
def level_at(knots: Knots, time: float) -> float:
    after, stop = 0, len(knots.time)
    while after < stop:  # np.searchsorted would take a second to compile.
        middle = (after + stop) // 2
        after, stop = (middle + 1, stop) if knots.time[middle] < time else (after, middle)
    return level_before(knots, after, time)


@kernel(inline=True)
def level_before(knots: Knots, after: int, time: float) -> float:
    """The level at a time, given the number of the first knot that is not earlier."""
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


@kernel(inline=True)
def _lowest_and_sum(signal: Array, length: int, spacing: int) -> tuple[float, float]:
    least, added = spread(math.inf), spread(0)
    for t in range(0, length, LANES):
        pair = load(signal, t + spacing, LANES) + load(signal, t + 2 * spacing, LANES)
        least, added = minimum(pair, least), added + load(signal, t, LANES)
    return 0.5 * lowest(least), total(added)


@kernel(inline=True)
def _sum_gaps(signal: Array, length: int, gaps: GapTest, floor: float) -> tuple[float, float]:
    """Return the number of samples in gaps, and the sum of their heights above `floor`."""
    step, samples, heights = gaps.spacing, spread(0), spread(0)
    for t in range(0, length, LANES):
        a, b = load(signal, t, LANES), load(signal, t + step, LANES)
        c, d = load(signal, t + 2 * step, LANES), load(signal, t + 3 * step, LANES)
        # The outer samples may hold the foot of a pulse, so only the inner ones are averaged.
        height = 0.5 * (b + c) - floor
        reach = maximum(maximum(a, b), maximum(c, d)) - minimum(minimum(a, b), minimum(c, d))
        is_gap = (reach < _FLAT * gaps.noise) & (height < _LOW * gaps.noise)
        samples = where(is_gap, samples + 1, samples)
        heights = where(is_gap, heights + height, heights)
    return total(samples), total(heights)
