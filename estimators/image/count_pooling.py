"""Pooling counts over frames, as binned histograms."""

from __future__ import annotations

from typing import Any

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.counts.fit_eta_batch import eta_given_lam
from estimators.counts.histograms import Histograms, empty_histograms, pool
from estimators.emission import Correction
from estimators.geometry import Geometry
from estimators.image.pooling import corrected

# Counts up to 14 have a bin each. Larger ones share bins about as wide as their own Poisson
# spread, and stand for the bin's middle; those in the last bin stand for their mean.
_MIDDLES = (*range(1, 15), 16, 19, 23, 28, 34, 42, 52, 65, 86, 100)
_LAST_COUNTS = (*range(1, 15), 17, 20, 25, 30, 37, 46, 57, 72, 99)
_BIN_OF = np.searchsorted(_LAST_COUNTS, np.arange(_MIDDLES[-1] + 1))
_MIDDLE_OF = np.array(_MIDDLES)

# A pixel takes 72 bytes, and 120 once a bin could pass 65,535: after about 400 SEM frames.
_NARROW, _WIDE = (
    np.dtype([("bins", kind, len(_MIDDLES)), ("total", "f8"), ("samples", "f8"), ("dose", "f8")])
    for kind in ("u2", "u4")
)


class CountPooling:
    """Pools counts as binned histograms."""

    def __init__(self, geometry: Geometry) -> None:
        self._room = 65_535 - geometry.n * geometry.line_repeats
        self._is_wide = False

    @property
    def kind(self) -> np.dtype[Any]:
        return _WIDE if self._is_wide else _NARROW

    def add(self, new: Histograms, dose: Array, source: Array, pools: Array) -> None:
        if _accumulate(new, dose, source, self._room, pools):
            self._is_wide = True

    def fit(self, pools: Array, correction: Correction) -> dict[str, Array]:
        pooled = empty_histograms(len(pools), len(pools) * len(_MIDDLES))
        summed = np.empty(len(pools))
        _write_out(pools, pooled, summed)
        summed *= correction.unit
        eta, eta_sd = eta_given_lam(pooled, summed, excess=correction.excess)
        return corrected(eta, eta_sd, summed, correction)


def compile_pooling() -> None:
    """Compile the kernels that pool counts, for both widths of bin."""
    nothing, none = pool(empty_histograms(0, 0), np.empty(0, np.int64), 0), np.empty(0)
    for kind in (_NARROW, _WIDE):
        _accumulate(nothing, none, np.empty(0, np.int64), 0, np.empty(0, kind))
        _write_out(np.empty(0, kind), nothing, none)


@kernel
def _accumulate(new: Histograms, dose: Array, source: Array, room: int, pools: Array) -> bool:
    """Return whether a bin now holds more than `room`."""
    start, value, count, is_full = new.start, new.value, new.count, False
    for k in range(np.uint64(len(pools))):
        if dose[k] > 0:
            own, j = pools[k], np.uint64(source[k])
            bins = own["bins"]
            for i in range(np.uint64(start[j]), np.uint64(start[j + np.uint64(1)])):
                bins[np.uint64(_BIN_OF[np.uint64(min(value[i], _MIDDLES[-1]))])] += count[i]
            own["total"] += new.total[j]
            own["samples"] += new.samples[j]
            own["dose"] += dose[k]
            if min(own["total"], own["samples"]) > room:
                for b in range(len(_MIDDLES)):
                    is_full |= bins[b] > room
    return is_full


@kernel
def _write_out(pools: Array, out: Histograms, summed: Array) -> None:
    """Write the pools out as histograms."""
    last = len(_MIDDLES) - 1
    for k in range(len(pools)):
        own = pools[k]
        bins = own["bins"]
        entry, hits, electrons = np.uint64(out.start[k]), 0, 0
        for b in range(last):
            out.value[entry], out.count[entry] = _MIDDLE_OF[b], bins[b]
            entry += np.uint64(bins[b] > 0)
            hits += bins[b]
            electrons += bins[b] * _MIDDLE_OF[b]
        if bins[last] > 0:
            mean = (own["total"] - electrons) / bins[last]
            out.value[entry] = min(max(mean + 0.5, _MIDDLES[-1]), 65535.0)
            out.count[entry] = bins[last]
            entry += np.uint64(1)
        out.start[k + 1], out.hits[k] = entry, hits + bins[last]
        out.total[k], out.samples[k] = own["total"], own["samples"]
        summed[k] = own["dose"] if own["samples"] > 0 else np.nan
