"""One kernel that takes any of the steps on several sweeps. It is compiled only once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.pulses.buffers import SweepBuffers, sweep_in
from estimators.pulses.health.sample import LookSample, take
from estimators.pulses.steps import SweepSetup, as_bytes, follow_baseline, sharpen_sweep, sum_sweep
from estimators.pulses.sums import Sums, cut_sums

MOST_STRETCHES = 8
# FOLLOW and TAKE must meet the sweeps in order. TAKE adds visits to the sample for the next look.
SHARPEN, FOLLOW, SUM, TAKE = 1, 2, 4, 8

# `run(parts, steps, begin, end)` takes the steps on the sweeps that start at visits `begin` to
# `end - 1`, and returns the slot of the last. TAKE covers exactly those visits, even in a sweep
# that started earlier.
Pass = Callable[[SweepSetup, int, int, int], int]


def pass_over(
    stretches: Sequence[Array],
    n: int,
    buffers: SweepBuffers,
    slots: int,
    seen: int,
    sample: LookSample,
    out: Sums,
) -> Pass:
    """Each stretch is the samples of one sweep, or has those of several as its rows.

    The sweeps use so many `slots` in turn, and follow on the visits `seen`.
    """
    data, kinds = zip(*map(as_bytes, stretches), strict=True)
    # A tuple's length is part of its type, so it is filled up.
    data += (data[0][:0],) * (MOST_STRETCHES - len(data))
    sweeps = [len(samples) if samples.ndim == 2 else 1 for samples in stretches]
    sizes = np.array([kinds, sweeps, [samples.shape[-1] // n for samples in stretches]])
    return partial(_take_steps, data, sizes, n, buffers, slots, seen, sample, out)


@kernel
def _take_steps(
    data: tuple[Array, ...],
    sizes: Array,
    n: int,
    buffers: SweepBuffers,
    slots: int,
    seen: int,
    sample: LookSample,
    out: Sums,
    setup: SweepSetup,
    steps: int,
    begin: int,
    end: int,
) -> int:
    number = first = last = 0
    for k in range(sizes.shape[1]):
        kind, sweeps, visits = sizes[0, k], sizes[1, k], sizes[2, k]
        size = len(data[k]) // sweeps
        for sweep in range(sweeps):
            slot, stop = number % slots, first + visits
            own, begins = cut_sums(out, first, stop), begin <= first < end
            if begins and steps & SHARPEN:
                rest = data[k][sweep * size :]
                upcoming = rest[size:] if len(rest) > size else data[(k + 1) % len(data)]
                sharpen_sweep(rest[:size], kind, upcoming, setup, buffers, slot)
            if begins and steps & FOLLOW:
                follow_baseline(setup, buffers, slot)
            if begins and steps & SUM:
                sum_sweep(n, setup, buffers, slot, own)
            if first < end and stop > begin and steps & TAKE:
                signal, wide, _, _, knots = sweep_in(buffers, slot)
                span = max(begin - first, 0), min(end, stop) - first, seen + min(end, stop)
                take(signal, wide, knots, own, span, sample)
            number, first, last = number + 1, stop, slot if first < end else last
    return last
