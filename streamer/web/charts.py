"""The beam for the page's two charts: pixel by pixel just now, and over the last minutes."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from streamer.pipeline.scan import geometry_of

if TYPE_CHECKING:
    from estimators import Rows
    from streamer.web.layer import Pixels
    from streamer.wire import ScanSettings

# About two correlation times of the paper's beam: drift, jumps and the band can all be made out.
TRACE_PIXELS = 2048
TRACE_POINTS = 512
# The chart widens as its history grows.
TREND_SPANS_S = (30, 60, 120)
TREND_BIN_S = 0.5
Z_95 = 1.96


def measured_lam(arrays: Mapping[str, Pixels]) -> Pixels:
    """NaN where the estimator has only assumed the beam, which would look like a perfect one."""
    lam, measured = arrays["lam"], arrays.get("measured")
    if measured is None or np.count_nonzero(measured) == measured.size:
        return lam
    return np.where(measured, lam, np.float32(np.nan))


class _Batch(NamedTuple):
    row: int
    arrays: Mapping[str, Pixels]
    lam_sd: Pixels | float

    @property
    def lam(self) -> Pixels:
        return self.arrays["lam"]


class RecentBeam:
    """The beam over the newest rows of one estimator."""

    def __init__(self, settings: ScanSettings) -> None:
        self._geometry = geometry_of(settings)
        self._length = math.ceil(TRACE_PIXELS / settings.width)
        self._batches: deque[_Batch] = deque()
        self._rows = 0

    def add(self, rows: Rows, lam_sd: Pixels | float) -> None:
        """`lam_sd` is one error bar for each pixel, or one for all."""
        self._batches.append(_Batch(rows.row, rows.arrays, lam_sd))
        self._rows += len(rows.arrays["lam"])
        while self._rows - len(self._batches[0].lam) >= self._length:
            self._rows -= len(self._batches.popleft().lam)

    def describe(self) -> dict[str, Any] | None:
        """Evenly spaced [lam, low, high] in the order of acquisition, None where not measured."""
        batches = self._batches.copy()
        if not batches:
            return None
        geometry = self._geometry
        pairs = []
        for row, arrays, sd in batches:
            pair = np.broadcast_arrays(measured_lam(arrays), sd)
            pairs.append([geometry.in_scan_order(row, each) for each in pair])
        series = np.concatenate(pairs, axis=1, dtype=float)[:, -self._length * geometry.width :]
        lam, lam_sd = series[:, :: math.ceil(series.shape[1] / TRACE_POINTS)]
        margin = Z_95 * lam_sd
        points = np.stack([lam, np.maximum(lam - margin, 0), lam + margin], axis=1).round(4)
        return {
            "pixels": series.shape[1],
            "points": [point if math.isfinite(point[2]) else None for point in points.tolist()],
        }


@dataclass(slots=True)
class _Bin:
    number: int
    low: float
    high: float
    total: float
    count: int = 1


class Trend:
    """The mean and range of the beam readings in each half second, across scans."""

    def __init__(self) -> None:
        self._bins: deque[_Bin] = deque(maxlen=round(TREND_SPANS_S[-1] / TREND_BIN_S))

    def add(self, now: float, lam: float) -> None:
        number = int(now / TREND_BIN_S)
        if not self._bins or self._bins[-1].number != number:
            self._bins.append(_Bin(number, lam, lam, lam))
            return
        last = self._bins[-1]
        last.low, last.high = min(last.low, lam), max(last.high, lam)
        last.total += lam
        last.count += 1

    def forget(self, since: float) -> None:
        while self._bins and self._bins[-1].number >= int(since / TREND_BIN_S):
            self._bins.pop()

    def describe(self, now: float) -> dict[str, Any]:
        """[mean, low, high] points up to `now`, None where nothing was read."""
        points = {b.number: [b.total / b.count, b.low, b.high] for b in self._bins.copy()}
        end = int(now / TREND_BIN_S) + 1
        age = (end - min(points, default=end)) * TREND_BIN_S
        seconds = next((span for span in TREND_SPANS_S if span >= age), TREND_SPANS_S[-1])
        numbers = range(end - round(seconds / TREND_BIN_S), end)
        return {"seconds": seconds, "points": [points.get(number) for number in numbers]}
