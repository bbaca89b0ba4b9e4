"""The beam's extremes, kept between scrapes."""

from __future__ import annotations

import math
from collections import deque
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from estimators.compiled.jit import Array


EXTREMES_S = 60  # Prometheus's default scrape interval, so that no scraper misses a peak

_WAITING_PIXELS = 16_384  # one pass over many rows costs far less than one for each


class Extremes:
    """The lowest and highest dose measured in the last minute. Reading them does not reset them."""

    def __init__(self) -> None:
        self._seconds: deque[tuple[int, float, float]] = deque(maxlen=EXTREMES_S + 1)
        self._waiting: list[tuple[Array, Array]] = []
        self._pixels = 0

    def add_rows(self, lam: Array, measured: Array, now: float) -> None:
        self._waiting.append((lam, measured))
        self._pixels += lam.size
        if self._pixels >= _WAITING_PIXELS:
            self.settle(now)

    def add(self, low: float, high: float, now: float) -> None:
        if not (math.isfinite(low) and math.isfinite(high)):
            return
        if self._seconds and self._seconds[-1][0] == int(now):
            _, lowest, highest = self._seconds.pop()
            low, high = min(low, lowest), max(high, highest)
        self._seconds.append((int(now), low, high))

    def settle(self, now: float) -> None:
        if self._waiting:
            lam, measured = (
                np.concatenate(each, axis=None) for each in zip(*self._waiting, strict=True)
            )
            lam[measured == 0] = np.nan
            self._waiting, self._pixels = [], 0
            self.add(float(np.fmin.reduce(lam)), float(np.fmax.reduce(lam)), now)

    def forget(self, since: float) -> None:
        self._waiting, self._pixels = [], 0
        while self._seconds and self._seconds[-1][0] >= int(since):
            self._seconds.pop()

    def span(self, now: float) -> tuple[float | None, float | None]:
        self.settle(now)
        recent = [each for each in self._seconds if each[0] >= int(now) - EXTREMES_S]
        if not recent:
            return None, None
        return min(low for _, low, _ in recent), max(high for _, _, high in recent)
