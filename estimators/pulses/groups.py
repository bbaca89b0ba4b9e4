"""Several stretches reduced in one call, since each call means a wait for the interpreter."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.pulses.health.sample import Sample, take
from estimators.pulses.health.watch import DetectorWatch
from estimators.pulses.sums import Sums, cut_sums
from estimators.pulses.sweep import (
    FrontEnd,
    Parts,
    Sharpened,
    as_bytes,
    sharpen_stretch,
    sum_stretch,
)

MOST_STRETCHES = 8


def reduce_group(
    front_end: FrontEnd, watch: DetectorWatch, stretches: Sequence[Array], n: int
) -> tuple[Sums, Sharpened]:
    """Return the sums of all the stretches of samples, and the last one sharpened.

    Only the last may reach the watch's next look.
    """
    data, kinds = zip(*map(as_bytes, stretches), strict=True)
    visits = [len(samples) // n for samples in stretches]
    parts, out = front_end.parts_for(max(map(len, stretches))), Sums.zeros(sum(visits))
    # A tuple's length is part of its type, so it is filled up.
    data += data[:1] * (MOST_STRETCHES - len(data))
    last = _reduce(data, np.array([kinds, visits]), n, parts, watch.seen, watch.sample, out)
    watch.seen += out.visits - visits[-1]
    watch.add_signal(last, out.cut(out.visits - visits[-1], out.visits))
    return out, last


@kernel(allocates=True)
def _reduce(
    data: tuple[Array, ...], sizes: Array, n: int, parts: Parts, seen: int, look: Sample, out: Sums
) -> Sharpened:
    kinds, visits, first, k = sizes[0], sizes[1], 0, 0
    while True:
        stretch = sharpen_stretch(data[k], kinds[k], parts)
        own = cut_sums(out, first, first + visits[k])
        sum_stretch(stretch, n, parts, own)
        if k == len(visits) - 1:
            return stretch
        first += visits[k]
        take(stretch.signal, stretch.wide, stretch.knots, own, (0, visits[k], seen + first), look)
        k += 1
