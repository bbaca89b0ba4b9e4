"""`total`: the yield from all frames of a field, by pooling each pixel's statistics."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, MutableMapping, Sequence
from dataclasses import dataclass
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

    `dose` and `grade` are by pool. One that gets nothing has no dose, and is DARK. The share
    `is_measured` if all that have a dose are MEASURED.
    """

    statistics: Statistics
    dose: Array
    grade: Array
    source: Array
    is_measured: bool


@dataclass(frozen=True, eq=False)
class Pooled:
    """Rows `first` to `stop - 1` of the pools have had a frame. How to make their images."""

    frame: int
    first: int
    stop: int
    correction: Correction
    correct_lag: Callable[[dict[str, Array]], None] | None = None


class Total:
    """Every pixel's pooled statistics and summed dose.

    A pool holds only the visits of the best grade that its pixel has had. So blanked frames do not
    dilute it, yet a hole comes out as 0. Its dose is given as 0 unless that was measured.

    A fault that is there from the start is found only after some rows, which pass as measured. They
    would then refuse every later frame. So where their second frame has a poor fit, their first is
    taken to have had one too.

    Whoever touches the `store` holds the `lock`, since it may keep only one array in memory.
    """

    def __init__(self, geometry: Geometry, pooling: Pooling) -> None:
        self._width, self._pooling = geometry.width, pooling
        self.tile_rows = min(max(_TILE_PIXELS // geometry.width, 1), geometry.height)
        self.store: MutableMapping[int, Array] = {}
        self.lock = threading.Lock()
        self._tiles: set[int] = set()
        self._grades: dict[int, Array] = {}  # Only of tiles that have had an unmeasured visit.
        self._frame, self._frames = 0, 0  # the latest, and how many have begun
        self._early_rows = _EARLY_VISITS // geometry.row_visits
        self._unproven_rows: int | None = None

    def clear(self) -> None:
        """Begin afresh."""
        with self.lock:
            for number in self._tiles:
                del self.store[number]
        self._tiles, self._grades, self._unproven_rows = set(), {}, 0

    def release(self) -> None:
        self.store, self._tiles, self._grades = {}, set(), {}

    def spans(self, first: int, stop: int) -> Iterator[tuple[int, int]]:
        """Cut rows `first` to `stop - 1` into spans that `add` can take."""
        while first < stop:
            end = min(first - first % self.tile_rows + self.tile_rows, stop)
            yield first, end
            first = end

    def add(self, frame: int, span: tuple[int, int], shares: Sequence[tuple[int, Share]]) -> bool:
        """Pool each share from its row on, unless the `span` lies past the largest size."""
        self._frames += not self._frames or frame != self._frame
        self._frame, number = frame, span[0] // self.tile_rows
        with self.lock:
            if (tile := self._tile(number)) is None:
                return False
            for row, share in shares:
                start = row % self.tile_rows * self._width
                own = slice(start, start + len(share.grade))
                if number not in self._grades and not share.is_measured:
                    self._grades[number] = np.where(tile["dose"] > 0, MEASURED, DARK).astype("u1")
                if number in self._grades:
                    self._keep_best(row, share, tile[own], self._grades[number][own])
                self._pooling.add(share.statistics, share.dose, share.source, tile[own])
        return True

    def images(self, pooled: Pooled) -> dict[str, Array]:
        number, offset = divmod(pooled.first, self.tile_rows)
        rows = pooled.stop - pooled.first
        own = slice(offset * self._width, (offset + rows) * self._width)
        with self.lock:
            pools = self.store[number][own]
        images = self._pooling.fit(pools, pooled.correction)
        if number in self._grades:
            images["dose"] = images["dose"] * (self._grades[number][own] == MEASURED)
        images = {name: v.astype(np.float32).reshape(rows, -1) for name, v in images.items()}
        if pooled.correct_lag:
            pooled.correct_lag(images)
        return images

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
