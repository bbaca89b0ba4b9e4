"""The histogram of latencies, kept between scrapes."""

from __future__ import annotations

import bisect

LATENCY_BOUNDS_S = (0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 5.0)
_SMOOTHING = 1 / 64


class Latency:
    """Times from a block's arrival until its rows are out."""

    def __init__(self) -> None:
        self.counts = [0] * (len(LATENCY_BOUNDS_S) + 1)
        self.total_s = 0.0
        self.recent_s: float | None = None

    def add(self, seconds: float) -> None:
        self.counts[bisect.bisect_left(LATENCY_BOUNDS_S, seconds)] += 1
        self.total_s += seconds
        recent = seconds if self.recent_s is None else self.recent_s
        self.recent_s = recent + _SMOOTHING * (seconds - recent)
