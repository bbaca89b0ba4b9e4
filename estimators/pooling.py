"""Merging the histograms of visits to the same pixel."""

from __future__ import annotations

import numpy as np

from estimators.histograms import Histograms, empty_histograms
from estimators.jit import Array, kernel


def pool(histograms: Histograms, pixel: Array, pixels: int) -> Histograms:
    """Return one histogram for each of `pixels` pixels; visit k belongs to `pixel[k]`."""
    pooled = empty_histograms(pixels, int(histograms.start[-1] - histograms.start[0]))
    _merge(histograms, pixel, np.argsort(pixel, kind="stable"), pooled)
    return pooled


@kernel
def _merge(source: Histograms, pixel: Array, order: Array, out: Histograms) -> None:
    taken = 0
    for p in range(len(out.total)):
        first = stop = out.start[p]
        out.total[p] = out.hits[p] = out.samples[p] = 0.0
        while taken < len(order) and pixel[order[taken]] == p:
            k = order[taken]
            taken += 1
            out.total[p] += source.total[k]
            out.hits[p] += source.hits[k]
            out.samples[p] += source.samples[k]
            stop = _merge_visit(source, k, out, first, stop)
        out.start[p + 1] = stop


@kernel
def _merge_visit(source: Histograms, k: int, out: Histograms, first: int, stop: int) -> int:
    """Merge visit k into the sorted entries `first:stop` of `out`, and return their new end."""
    end = stop + source.start[k + 1] - source.start[k]
    old, new = stop - 1, source.start[k + 1] - 1
    for place in range(end - 1, first - 1, -1):
        if new < source.start[k] or (old >= first and out.value[old] > source.value[new]):
            out.value[place], out.count[place] = out.value[old], out.count[old]
            old -= 1
        else:
            out.value[place], out.count[place] = source.value[new], source.count[new]
            new -= 1
    stop = first
    for i in range(first, end):
        if stop > first and out.value[stop - 1] == out.value[i]:
            out.count[stop - 1] += out.count[i]
        else:
            out.value[stop], out.count[stop] = out.value[i], out.count[i]
            stop += 1
    return stop
