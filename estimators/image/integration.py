"""`total`: the yield from all frames of a field, by pooling each pixel's statistics."""

from __future__ import annotations

from collections.abc import Iterator, MutableMapping, Sequence
from typing import NamedTuple

import numpy as np

from estimators.band import DARK, MEASURED, POOR_FIT, Statistics
from estimators.compiled.jit import Array
from estimators.emission import Correction
from estimators.geometry import Geometry
from estimators.image.pooling import Pooling
from estimators.pulses.health.limits import LOOK_VISITS

# Pools are allocated as rows arrive, this many pixels at a time, up to a 4096 x 4096 frame.
_TILE_PIXELS, MAX_PIXELS = 2**15, 2**24
# A fault that is found within so many visits of a scan may have been there from the first.
_EARLY_VISITS = 3 * LOOK_VISITS


class Share(NamedTuple):
    """What some rows of pools are to get: pool k takes pixel `source[k]` of `statistics`.

    `dose` and `grade` are by pool. One that gets nothing has no dose, and is DARK.
    """

    statistics: Statistics
    dose: Array
    grade: Array
    source: Array


class Total:
    """Every pixel's pooled statistics and summed dose.

    A pool holds only the visits of the best grade that its pixel has had. So blanked frames do not
    dilute it, yet a hole comes out as 0. Its dose is given as 0 unless that was measured.

    The rows before an early fault was found would be left with one frame if it lasts. So where
    their second frame has a poor fit, their first is taken to have had one too.
    """

    def __init__(self, geometry: Geometry, pooling: Pooling) -> None:
        self._width, self._pooling = geometry.width, pooling
        self.tile_rows = min(max(_TILE_PIXELS // geometry.width, 1), geometry.height)
        self.store: MutableMapping[int, Array] = {}
        self._tiles: set[int] = set()
        self._grades: dict[int, Array] = {}  # Only of tiles that have had an unmeasured visit.
        self._frame, self._frames = 0, 0  # the latest, and how many have begun
        self._early_rows = _EARLY_VISITS // geometry.row_visits
        self._unproven_rows: int | None = None

    def clear(self) -> None:
        """Begin afresh."""
        for number in self._tiles:
            del self.store[number]
        self._tiles, self._grades, self._unproven_rows = set(), {}, 0

    def spans(self, first: int, stop: int) -> Iterator[tuple[int, int]]:
        """Cut rows `first` to `stop - 1` into spans that `add` can take."""
        while first < stop:
            end = min(first - first % self.tile_rows + self.tile_rows, stop)
            yield first, end
            first = end

    def add(
        self, frame: int, span: tuple[int, int], shares: Sequence[Share], correction: Correction
    ) -> dict[str, Array] | None:
        """Pool the `shares`, and return the images. Past the largest size, return None."""
        self._frames += not self._frames or frame != self._frame
        self._frame, (row, stop) = frame, span
        number, offset = divmod(row, self.tile_rows)
        if (tile := self._tile(number)) is None:
            return None
        own = slice(offset * self._width, (offset + stop - row) * self._width)
        for share in shares:
            if number not in self._grades and _has_unmeasured(share):
                self._grades[number] = np.where(tile["dose"] > 0, MEASURED, DARK).astype("u1")
            if number in self._grades:
                self._keep_best(row, share, tile[own], self._grades[number][own])
            self._pooling.add(share.statistics, share.dose, share.source, tile[own])
        images = self._pooling.fit(tile[own], correction)
        if number in self._grades:
            images["dose"] = images["dose"] * (self._grades[number][own] == MEASURED)
        return {name: v.astype(np.float32).reshape(stop - row, -1) for name, v in images.items()}

    def _keep_best(self, row: int, share: Share, pools: Array, best: Array) -> None:
        grade = share.grade
        if self._frames == 1 and self._unproven_rows is None and (poor := grade == POOR_FIT).any():
            first = row + int(poor.argmax()) // self._width
            self._unproven_rows = first + 1 if first <= self._early_rows else 0
        if self._frames == 2 and (unproven := (self._unproven_rows or 0) - row) > 0:
            lasting = grade == POOR_FIT
            lasting[unproven * self._width :] = False
            best[lasting & (best == MEASURED)] = POOR_FIT
        pools[grade > best] = 0
        share.dose[grade < best] = 0
        np.maximum(best, grade, out=best)

    def _tile(self, number: int) -> Array | None:
        pixels, kind = self.tile_rows * self._width, self._pooling.kind
        if number not in self._tiles:
            if len(self._tiles) * pixels >= MAX_PIXELS:
                return None
            self._tiles.add(number)
            self.store[number] = np.zeros(pixels, kind)
        if (tile := self.store[number]).dtype != kind:
            tile = self.store[number] = tile.astype(kind)
        return tile


def _has_unmeasured(share: Share) -> bool:
    if share.grade.min() == MEASURED:
        return False
    return bool(share.dose[share.grade < MEASURED].any())
