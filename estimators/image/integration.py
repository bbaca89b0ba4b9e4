"""`total`: the yield from all frames of a scan, by pooling each pixel's statistics."""

from __future__ import annotations

from collections.abc import MutableMapping
from typing import Any, Protocol

import numpy as np

from estimators.band import DARK, MEASURED, POOR_FIT, Band, Statistics
from estimators.compiled.jit import Array, kernel
from estimators.counts.fit_eta_batch import eta_given_lam
from estimators.counts.histograms import Histograms, empty_histograms, pool
from estimators.geometry import Geometry
from estimators.pulses.health.limits import LOOK_VISITS
from estimators.results import Rows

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
# Pools are allocated as rows arrive, this many pixels at a time, up to a 4096 x 4096 frame.
_TILE_PIXELS, _MAX_PIXELS = 2**15, 2**24
_MOST_WAITING = 64  # Rows, for a caller who never catches up.
# A fault that is found within so many visits of a scan may have been there from the first.
_EARLY_VISITS = 3 * LOOK_VISITS


class Pooling(Protocol):
    """How a detector model adds up a pixel's visits over frames."""

    @property
    def kind(self) -> np.dtype[Any]:
        """One pixel's pool. It may widen as the pools fill."""

    def add(self, new: Statistics, dose: Array, pools: Array) -> dict[str, Array]:
        """Add the pixels that have a `dose` to the pools, and return all their `eta` and `dose`."""


class CountPooling:
    """Pools counts as binned histograms."""

    def __init__(self, geometry: Geometry) -> None:
        self._room = 65_535 - geometry.n * geometry.line_repeats
        self._fullest = 0

    @property
    def kind(self) -> np.dtype[Any]:
        return _WIDE if self._fullest > self._room else _NARROW

    def add(self, new: Histograms, dose: Array, pools: Array) -> dict[str, Array]:
        pooled = empty_histograms(len(pools), len(pools) * len(_MIDDLES))
        summed = np.empty(len(pools))
        self._fullest = max(self._fullest, _accumulate(new, dose, pools, pooled, summed))
        return {"eta": eta_given_lam(pooled, summed)[0], "dose": summed}


class Total:
    """Every pixel's pooled statistics and summed dose.

    A pool holds only the visits of the best grade that its pixel has had. So blanked frames do not
    dilute it, yet a hole comes out as 0. Its dose is given as 0 unless that was measured.

    The rows before an early fault was found would be left with one frame if it lasts. So where
    their second frame has a poor fit, their first is taken to have had one too.
    """

    def __init__(self, geometry: Geometry, pooling: Pooling | None = None) -> None:
        self._width = geometry.width
        self._pooling = pooling or CountPooling(geometry)
        self._tile_rows = min(max(_TILE_PIXELS // geometry.width, 1), geometry.height)
        self.tiles: MutableMapping[int, Array] = {}
        self._grades: dict[int, Array] = {}  # Only of tiles that have had an unmeasured visit.
        # Statistics, doses and grades of rows `_first` to `_stop - 1`.
        self._waiting: list[tuple[Statistics, Array, Array]] = []
        self._frame = self._first = self._stop = 0
        self._frames = 0  # begun so far
        self._early_rows = _EARLY_VISITS // geometry.row_visits
        self._unproven_rows: int | None = None

    def add(self, band: Band, dose: Array) -> list[Rows]:
        """Queue a band whose pixels got `dose`. Rows that can wait no longer are returned."""
        results = [] if (band.frame, band.row) == (self._frame, self._stop) else self.run()
        self._frames += not self._frames or band.frame != self._frame
        if not self._waiting:
            self._frame, self._first = band.frame, band.row
        grade = band.least(band.notes["grade"])
        if self._frames == 1 and self._unproven_rows is None and (poor := grade == POOR_FIT).any():
            row = band.row + int(poor.argmax()) // self._width
            self._unproven_rows = row + 1 if row <= self._early_rows else 0
        self._waiting.append((band.pooled, dose, grade))
        self._stop = band.row + band.rows
        if self._stop - self._first >= min(self._tile_rows, _MOST_WAITING):
            results += self.run()
        return results

    def run(self) -> list[Rows]:
        """Pool what is queued, and return its rows as they now stand."""
        if not self._waiting:
            return []
        parts, doses, grades = zip(*self._waiting, strict=True)
        new, dose, grade = parts[0].join(parts), np.concatenate(doses), np.concatenate(grades)
        results, row, self._waiting = [], self._first, []
        while row < self._stop:
            number, offset = divmod(row, self._tile_rows)
            rows = min(self._tile_rows - offset, self._stop - row)
            first, pixels = (row - self._first) * self._width, rows * self._width
            if (tile := self._tile(number)) is not None:
                own, start = slice(first, first + pixels), offset * self._width
                if number not in self._grades and grade[own].min() < MEASURED:
                    self._grades[number] = np.where(tile["dose"] > 0, MEASURED, DARK).astype("u1")
                pools, part = tile[start : start + pixels], new.cut(own.start, own.stop)
                if (best := self._grades.get(number)) is None:
                    images = self._pooling.add(part, dose[own], pools)
                else:
                    best = best[start : start + pixels]
                    if self._frames == 2 and (unproven := (self._unproven_rows or 0) - row) > 0:
                        lasting = grade[own] == POOR_FIT
                        lasting[unproven * self._width :] = False
                        best[lasting & (best == MEASURED)] = POOR_FIT
                    images = self._add_best(part, dose[own], grade[own], pools, best)
                arrays = {k: v.astype(np.float32).reshape(rows, -1) for k, v in images.items()}
                results.append(Rows("total", self._frame, row, arrays))
            row += rows
        return results

    def _add_best(
        self, new: Statistics, dose: Array, grade: Array, pools: Array, best: Array
    ) -> dict[str, Array]:
        pools[grade > best] = 0
        dose[grade < best] = 0
        np.maximum(best, grade, out=best)
        images = self._pooling.add(new, dose, pools)
        return images | {"dose": images["dose"] * (best == MEASURED)}

    def _tile(self, number: int) -> Array | None:
        pixels, kind = self._tile_rows * self._width, self._pooling.kind
        if number not in self.tiles and len(self.tiles) * pixels < _MAX_PIXELS:
            self.tiles[number] = np.zeros(pixels, kind)
        tile = self.tiles.get(number)
        if tile is not None and tile.dtype != kind:
            tile = self.tiles[number] = tile.astype(kind)
        return tile


def compile_pooling() -> None:
    """Compile the kernels that pool counts, for both widths of bin."""
    nothing, none = pool(empty_histograms(0, 0), np.empty(0, np.int64), 0), np.empty(0)
    for kind in (_NARROW, _WIDE):
        _accumulate(nothing, none, np.empty(0, kind), nothing, none)


@kernel
def _accumulate(new: Histograms, dose: Array, pools: Array, out: Histograms, summed: Array) -> int:
    """Add to the pools, write them out as histograms, and return a bound on their fullest bin."""
    last, fullest = len(_MIDDLES) - 1, 0
    for k in range(len(pools)):
        own = pools[k]
        bins = own["bins"]
        if dose[k] > 0:
            for i in range(new.start[k], new.start[k + 1]):
                place = _BIN_OF[np.uint64(min(new.value[np.uint64(i)], _MIDDLES[-1]))]
                bins[np.uint64(place)] += new.count[np.uint64(i)]
            own["total"] += new.total[k]
            own["samples"] += new.samples[k]
            own["dose"] += dose[k]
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
        fullest = max(fullest, hits + bins[last])
    return fullest
