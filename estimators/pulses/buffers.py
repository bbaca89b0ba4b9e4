"""The working memory for sweeps on their way from samples to sums."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.pulses.baseline import BLOCK, SURVEY, Knots

# A sweep's `length` in working samples, its number of surveyed `blocks`, and its knots. Its
# baseline is `lost` if no gap has shown it for too long.
_FACTS = np.dtype(
    [(name, "i8") for name in ("length", "blocks", "first_knot", "last_knot", "lost")]
    + [("droop", "f8")]
)
# Signals that lie a power of two apart would compete for the same places in the cache.
_SKEW = 272


class Sharpened(NamedTuple):
    """A sweep in electron heights and working samples, valid until its slot is used again.

    The sharpened signals stand at the particles' arrival times. `knots` trace the baseline of
    `signal`.
    """

    signal: Array
    wide: Array
    narrow: Array
    marks: Array
    knots: Knots

    def baseline_at(self, times: Array) -> Array:
        return np.interp(times, *self.knots)


class SweepBuffers(NamedTuple):
    """The first axis of each array is the slot, which holds one sweep.

    `scaled` is for the samples before they are averaged. `edges` and `levels` are the visits'.
    """

    facts: Array
    scaled: Array
    signals: Array
    marks: Array
    blocks: Array
    knots: Array
    edges: Array
    levels: Array

    @classmethod
    def new(cls, slots: int, samples: int, decimation: int, visits: int) -> SweepBuffers:
        length = samples // decimation
        blocks = length // BLOCK + 1
        return cls(
            np.zeros(slots, _FACTS),
            np.empty((slots, samples), np.float32),
            np.empty((slots, 3, length + _SKEW), np.float32),
            np.empty((slots, length), np.uint8),
            np.empty((slots, blocks), SURVEY),
            np.empty((slots, 2, blocks + 1)),
            np.empty((slots, 2, visits + 1), np.int64),
            np.empty((slots, visits)),
        )

    def holds(self, slots: int, samples: int, visits: int) -> bool:
        most_slots, most_samples = self.scaled.shape
        return slots <= most_slots and samples <= most_samples and visits <= self.levels.shape[1]

    def sweep(self, slot: int) -> Sharpened:
        # A kernel that counts no references cannot hand arrays to Python.
        return getattr(sweep_in, "py_func", sweep_in)(self, slot)


@kernel(inline=True)
def sweep_in(buffers: SweepBuffers, slot: int) -> Sharpened:
    facts, signals = buffers.facts[slot], buffers.signals[slot]
    length, used = facts["length"], slice(facts["first_knot"], facts["last_knot"] + 1)
    knots = Knots(buffers.knots[slot, 0][used], buffers.knots[slot, 1][used])
    signal, wide, narrow = signals[0][:length], signals[1][:length], signals[2][:length]
    return Sharpened(signal, wide, narrow, buffers.marks[slot][:length], knots)
