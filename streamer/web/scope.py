"""A waveform for the page: a stretch of the trace with its pulses, and the pulses' heights."""

from __future__ import annotations

import math
from collections import deque
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from estimators.pulses.excerpt import Excerpt

_EXCERPTS = 6  # the latest ones, whose pulse heights make up the histogram
_MOST_PULSES = 20_000  # of each
_BINS = 48
_LEAST_REACH = 6.0  # of the histogram's axis, in electrons
_LEFT_OUT = 0.01  # the largest share of the pulses that may lie beyond it


class Scope:
    """`add` is called on the pipeline's thread, and `describe` on another."""

    def __init__(self) -> None:
        self._excerpts: deque[Excerpt] = deque(maxlen=_EXCERPTS)

    def add(self, excerpt: Excerpt | None) -> None:
        if excerpt is not None and not (self._excerpts and excerpt is self._excerpts[-1]):
            self._excerpts.append(excerpt)

    def describe(self) -> dict[str, Any] | None:
        """Samples that are no numbers are None. `heights` is None if no pulse was found."""
        excerpts = self._excerpts.copy()
        if not excerpts:
            return None
        latest = excerpts[-1]
        heights = np.concatenate([each.heights[:_MOST_PULSES] for each in excerpts])
        pulses = zip(latest.pulse_places.tolist(), latest.pulse_heights.tolist(), strict=True)
        return {
            "trace": [_short(value) for value in latest.trace.tolist()],
            "seconds": _short(len(latest.trace) / latest.rate_hz),
            "in_electrons": latest.in_electrons,
            "pulses": [[place, _short(height)] for place, height in pulses],
            "heights": _histogram(heights[np.isfinite(heights)]),
        }


def _short(value: float) -> float | None:
    return float(f"{value:.5g}") if math.isfinite(value) else None


def _histogram(heights: np.ndarray) -> dict[str, Any] | None:
    if not len(heights):
        return None
    # The reach doubles, since an axis that moved with every update could not be read.
    needed = max(float(np.quantile(heights, 1 - _LEFT_OUT)) / _LEAST_REACH, 1.0)
    reach = _LEAST_REACH * 2 ** math.ceil(math.log2(needed))
    counts = np.histogram(heights, _BINS, (0, reach))[0]
    return {"reach": reach, "counts": counts.tolist(), "pulses": len(heights)}
