"""One sweep's consecutive samples, taken from the digitiser's units to sums per visit.

Of the three steps, only the brief one in the middle depends on the sweeps before.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.compiled.lanes import LANES, lane_numbers, load, total, where
from estimators.pulses import artefacts, baseline, sharpen
from estimators.pulses.artefacts import BLANK, Restorer
from estimators.pulses.buffers import SweepBuffers, sweep_in
from estimators.pulses.sharpen import to_electron_heights
from estimators.pulses.sums import SAMPLES, FilterFigures, Sums, sum_visits

# Samples of these types are read as they are.
_SAMPLE_TYPES = {np.dtype(name): k for k, name in enumerate(("i2", "u2", "f4", "i1", "u1"))}
_SAMPLE_BYTES = tuple(each.itemsize for each in _SAMPLE_TYPES)
_I2, _U2, _F4, _I1 = range(4)
# The highest sample is taken for the rail if it occurs this often in a sweep.
_RAIL_REPEATS = 3


class SweepSetup(NamedTuple):
    """What the kernels need of a `Response`, in working samples. A `coupling` of 0 is direct."""

    zero: float
    scale: float
    decimation: int
    area: float
    delay: int
    burst_reach: int
    blank_reach: int
    coupling: float
    most_unseen: float
    least_rail: float
    before: int
    taps: Array
    filtering: FilterFigures
    restorer: Restorer
    gaps: baseline.GapTest
    # What is carried from sweep to sweep: the baseline, and the samples since it was measured.
    baseline: Array
    unseen: Array


def as_bytes(samples: Array) -> tuple[Array, int]:
    """The bytes of samples and a number for their type, so that one kernel serves all types."""
    kind = _SAMPLE_TYPES.get(samples.dtype)
    if kind is None or not (samples.flags.c_contiguous and samples.flags.aligned):
        samples, kind = samples.astype(np.float32, "C"), _F4
    data = samples.reshape(-1).view(np.uint8)
    data.flags.writeable = False
    return data, kind


@kernel
def sharpen_sweep(
    data: Array, kind: int, upcoming: Array, setup: SweepSetup, buffers: SweepBuffers, slot: int
) -> None:
    """Clean and filter the samples, and survey their gaps. The `upcoming` ones are prefetched."""
    facts, factor = buffers.facts[slot], setup.decimation
    count = len(data) // _SAMPLE_BYTES[kind]
    facts["length"] = length = count // factor
    signal, wide, narrow, marks, _ = sweep_in(buffers, slot)
    scaled = buffers.scaled[slot][:count] if factor > 1 else signal
    marks[:] = 0
    # Pairs are averaged in the same pass, unless single samples turn out to need attention.
    for halve in (factor == 2, False):
        rail, repeats, broken = _scale(data, kind, setup, halve, signal if halve else scaled)
        clips = length > 0 and repeats >= _RAIL_REPEATS
        if not (halve and (broken or clips)):
            break
    if broken and length:
        artefacts.mark_broken(scaled, factor, marks)
    if clips:
        artefacts.mark_rail(scaled, rail, factor, marks)
    if factor > 1 and not halve:
        sharpen.decimate(scaled, factor, signal)
    if clips:
        artefacts.restore_peaks(signal, marks, setup.restorer)
    facts["droop"] = sharpen.undo_coupling(signal, setup.coupling) if setup.coupling else 0.0

    first, stop = _filtered_span(length, setup)
    sharpen.apply_filters(signal, setup.taps, wide[first:stop], narrow[first:stop], upcoming)
    wide[:first] = narrow[:first] = wide[stop:] = narrow[stop:] = 0.0
    if broken or clips:
        artefacts.widen_blanks(marks, setup.blank_reach)
    blocks = buffers.blocks[slot]
    facts["blocks"] = baseline.survey(wide[first:stop], marks[first:stop], setup.gaps, blocks)
    artefacts.mark(marks, 0, first + 1, BLANK)
    artefacts.mark(marks, stop - 1, length, BLANK)


@kernel
def follow_baseline(setup: SweepSetup, buffers: SweepBuffers, slot: int) -> None:
    facts = buffers.facts[slot]
    knots = baseline.Knots(buffers.knots[slot, 0], buffers.knots[slot, 1])
    (first, stop), gain = _filtered_span(facts["length"], setup), setup.filtering.wide_gain
    blocks, state = buffers.blocks[slot][: facts["blocks"]], setup.baseline
    facts["first_knot"], last = baseline.follow(
        blocks, stop - first, setup.gaps.noise, state, knots
    )
    setup.unseen[0] = 0.0 if last else setup.unseen[0] + facts["length"]
    facts["last_knot"], facts["lost"] = last, setup.unseen[0] > setup.most_unseen
    if facts["droop"]:
        baseline.shift(state, -facts["droop"] * gain)
    for k in range(last + 1):
        knots.time[k] += first
        knots.level[k] /= gain


@kernel
def sum_sweep(n: int, setup: SweepSetup, buffers: SweepBuffers, slot: int, out: Sums) -> None:
    """Blank pick-up, and fill `out`, whose visits have `n` samples each."""
    (signal, wide, narrow, marks, knots), facts = sweep_in(buffers, slot), buffers.facts[slot]
    visits, (first, stop) = len(out.total), _filtered_span(len(signal), setup)
    edges, inner = buffers.edges[slot, 0], buffers.edges[slot, 1]
    level = buffers.levels[slot][:visits]
    for k in range(visits + 1):
        edges[k] = min(k * n // setup.decimation, len(signal))
        inner[k] = min(max(edges[k], first), stop)
    after = 0
    for k in range(visits):
        time = 0.5 * (edges[k] + edges[k + 1])
        while after < len(knots.time) and knots.time[after] < time:
            after += 1
        level[k] = baseline.level_before(knots, after, time)
    reach, filtering = setup.burst_reach, setup.filtering
    artefacts.blank_bursts(
        wide, inner, level, filtering.wide_gain, filtering.wide_noise, reach, marks
    )
    artefacts.blank_bursts(
        narrow, inner, level, filtering.narrow_gain, filtering.narrow_noise, reach, marks
    )
    out.statistics[:] = out.clipped[:] = 0
    sum_visits(wide, narrow, marks, edges, level, filtering, out)
    scale, droop = n / setup.decimation / setup.area, facts["droop"] / max(visits - 1, 1)
    for k in range(visits):
        # The plain sum is taken as late as the visit's pulses are.
        end = min(edges[k + 1] + max(setup.delay, 0), len(signal))
        begin = max(end - max(edges[k + 1] - edges[k], 1), 0)
        out.total[k] = (_mean(signal, begin, end) - level[k]) * scale if end else 0.0
        usable = max(min(edges[k + 1], stop - 1) - max(edges[k], first + 1), 0)
        out.blanked[k] = (usable - out.statistics[k, SAMPLES]) / max(usable, 1)
        out.samples[k], out.peaks[k], out.peak_heights[k], out.variance[k] = n, 0, 0, 0
        out.baseline[k] = level[k] - droop * k if facts["last_knot"] else math.nan
    if facts["lost"]:
        out.statistics[:] = out.blanked[:] = 0


@kernel
def _scale(
    data: Array, kind: int, setup: SweepSetup, halve: bool, out: Array
) -> tuple[float, int, bool]:
    how = setup.zero, setup.scale, setup.least_rail, halve, out
    if kind == _I2:
        return to_electron_heights(data.view(np.int16), *how)
    if kind == _U2:
        return to_electron_heights(data.view(np.uint16), *how)
    if kind == _F4:
        return to_electron_heights(data.view(np.float32), *how)
    if kind == _I1:
        return to_electron_heights(data.view(np.int8), *how)
    return to_electron_heights(data, *how)


@kernel(inline=True)
def _filtered_span(length: int, setup: SweepSetup) -> tuple[int, int]:
    """The samples that the filters have an output for: none within their reach of an end."""
    first = min(setup.before, length)
    return first, max(length - (setup.taps.shape[1] - 1 - first), first)


@kernel(inline=True)
def _mean(signal: Array, first: int, stop: int) -> float:
    rest = stop - (stop - first) % LANES
    added = where(lane_numbers() < stop - rest, load(signal, rest), 0)
    for t in range(first, rest, LANES):
        added += load(signal, t, LANES)
    return float(total(added) / (stop - first))
