"""Per-visit histograms of the counts: all that the likelihood needs of them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimators.checks import check_unmasked
from estimators.compiled.jit import Array, kernel, read_only
from estimators.compiled.simd import LONGEST_RUN, VALUES, VECTOR_BYTES, count_values

# The largest yield reported. Measured yields of ion beams stay below about 30.
ETA_MAX = 100.0
# A count above ETA_MAX that is this many times the next smaller one is no pile-up of particles.
_GLITCH_RATIO = 4
# One vector pass per eight values beats sorting for as long as the counts stay small.
_LARGEST_PASS = 48
# Distinct values to make room for at first; a helium visit has about nine.
_USUAL_VALUES = 16


class Histograms(NamedTuple):
    """Sparse histograms of consecutive visits.

    Visit k saw `count[i]` samples of `value[i]` electrons for i in `start[k]:start[k + 1]`, in
    ascending order of value and without the zeros. `total` is its sum of counts Y, `hits` its
    number of non-zero samples and `samples` its number of samples, n less any glitches.
    """

    start: Array
    value: Array
    count: Array  # type: ignore[assignment]
    total: Array
    hits: Array
    samples: Array

    @property
    def visits(self) -> int:
        return len(self.total)

    def cut(self, first: int, stop: int) -> Histograms:
        """Return a view of visits `first` to `stop - 1`."""
        return Histograms(
            self.start[first : stop + 1],
            self.value,
            self.count,
            self.total[first:stop],
            self.hits[first:stop],
            self.samples[first:stop],
        )

    @staticmethod
    def join(parts: Sequence[Histograms]) -> Histograms:
        return concatenate(parts)

    def pool(self, pixel: Array, pixels: int) -> Histograms:
        return pool(self, pixel, pixels)


def empty_histograms(visits: int, entries: int) -> Histograms:
    """Make room for a kernel to write histograms into."""
    start = np.empty(visits + 1, np.int64)
    start[0] = 0
    return Histograms(
        start,
        np.empty(entries, np.uint16),
        np.empty(entries, np.uint32),
        np.empty(visits),
        np.empty(visits),
        np.empty(visits),
    )


def histogram(counts: Array) -> Histograms:
    """Histogram each row of a (visits, n) array of uint8 or uint16 counts.

    Detector glitches are left out: counts above 100 that are more than four times the visit's
    next smaller count, unless they make up more than half of its samples. The rule does not look
    at the data type, so the same numbers give the same result however they were stored.
    """
    check_unmasked(counts)
    if counts.ndim != 2 or counts.dtype.kind != "u" or counts.itemsize > 2 or not counts.shape[1]:
        raise ValueError(
            f"counts must be a (visits, n) array of uint8 or uint16, not {counts.shape} "
            f"of {counts.dtype}"
        )
    visits, n = counts.shape
    if not (counts.flags.c_contiguous and counts.flags.aligned and counts.dtype.isnative):
        counts = np.array(counts, counts.dtype.newbyteorder("="), order="C")
    flat = read_only(counts.reshape(-1))
    entries = visits * min(n, _USUAL_VALUES) + n + _LARGEST_PASS
    while not _fill(flat, n, result := empty_histograms(visits, entries)):
        entries *= 4
    return result


def concatenate(parts: Sequence[Histograms]) -> Histograms:
    """Join histograms end to end."""
    if len(parts) == 1:
        return parts[0]
    spans = [slice(part.start[0], part.start[-1]) for part in parts]
    starts, entries = [np.zeros(1, np.int64)], 0
    for part, span in zip(parts, spans, strict=True):
        starts.append(part.start[1:] + (entries - span.start))
        entries += span.stop - span.start
    return Histograms(
        np.concatenate(starts),
        np.concatenate([part.value[span] for part, span in zip(parts, spans, strict=True)]),
        np.concatenate([part.count[span] for part, span in zip(parts, spans, strict=True)]),
        np.concatenate([part.total for part in parts]),
        np.concatenate([part.hits for part in parts]),
        np.concatenate([part.samples for part in parts]),
    )


@kernel(inline=True)
def is_saturated(histograms: Histograms, k: int) -> bool:
    """Whether most of a visit's samples are stuck at one high value, so that it tells nothing."""
    last = histograms.start[k + 1] - 1
    return (
        histograms.hits[k] > 0
        and histograms.value[last] > ETA_MAX
        and 2 * histograms.count[last] > histograms.samples[k]
    )


@kernel
def _fill(flat: Array, n: int, out: Histograms) -> bool:
    """Histogram every visit, or return False if `out` has too little room."""
    for k in range(len(out.total)):
        if out.start[k] + n + _LARGEST_PASS > len(out.value):
            return False
        # Vector loads run past the end of a visit, which the block's last ones cannot afford.
        if (k + 1) * n + VECTOR_BYTES > len(flat) or not _count_by_passes(flat, n, k, out):
            _count_by_sorting(flat, n, k, out)
    return True


@kernel(inline=True)
def _count_by_passes(flat: Array, n: int, k: int, out: Histograms) -> bool:
    entry, left, zeros, total = np.uint64(out.start[k]), n, 0, 0
    for first in range(0, _LARGEST_PASS, VALUES):
        if n <= LONGEST_RUN:
            c0, c1, c2, c3, c4, c5, c6, c7 = count_values(flat, k * n, n, first)  # type: ignore[call-arg]
        else:
            c0, c1, c2, c3, c4, c5, c6, c7 = _count_in_runs(flat, k * n, n, first)
        if first == 0:
            zeros, left, c0 = c0, left - c0, 0
        for value, found in enumerate((c0, c1, c2, c3, c4, c5, c6, c7), first):
            # Always writing, and advancing only on a find, saves a branch that cannot be predicted.
            out.value[entry], out.count[entry] = value, found
            entry += np.uint64(found > 0)
            left -= found
            total += found * value
        if left == 0:
            out.start[k + 1], out.total[k], out.hits[k], out.samples[k] = entry, total, n - zeros, n
            return True
    return False


@kernel
def _count_in_runs(flat: Array, offset: int, n: int, first: int) -> tuple[int, ...]:
    c0 = c1 = c2 = c3 = c4 = c5 = c6 = c7 = 0
    for start in range(0, n, LONGEST_RUN):
        length = min(n - start, LONGEST_RUN)
        c = count_values(flat, offset + start, length, first)  # type: ignore[call-arg]
        c0, c1, c2, c3 = c0 + c[0], c1 + c[1], c2 + c[2], c3 + c[3]
        c4, c5, c6, c7 = c4 + c[4], c5 + c[5], c6 + c[6], c7 + c[7]
    return c0, c1, c2, c3, c4, c5, c6, c7


@kernel
def _count_by_sorting(flat: Array, n: int, k: int, out: Histograms) -> None:
    values = out.value[out.start[k] :]
    hits = 0
    for i in range(k * n, (k + 1) * n):
        values[hits] = flat[i]
        hits += flat[i] > 0
    _shell_sort(values, hits)
    glitches = 0
    for i in range(max(hits - n // 2, 0), hits):
        if values[i] > ETA_MAX and (i == 0 or values[i] > _GLITCH_RATIO * np.int64(values[i - 1])):
            glitches = hits - i
            break
    entry, total, previous = out.start[k] - 1, 0, 0
    for i in range(hits - glitches):
        value = int(values[i])
        if value != previous:
            entry += 1
            out.value[entry], out.count[entry], previous = value, 0, value
        out.count[entry] += 1
        total += value
    out.start[k + 1], out.total[k] = entry + 1, total
    out.hits[k], out.samples[k] = hits - glitches, n - glitches


@kernel
def _shell_sort(values: Array, length: int) -> None:
    """Sort in place; numba's own sort allocates."""
    gap = length
    while gap > 1:
        gap = max(gap * 5 // 11, 1)
        for i in range(gap, length):
            value, j = values[i], i
            while j >= gap and values[j - gap] > value:
                values[j] = values[j - gap]
                j -= gap
            values[j] = value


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
