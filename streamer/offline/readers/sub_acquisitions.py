"""Faults that show only in the order of a pixel's counts, which the judge's histograms lose."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.offline.readers.view import View, lacks_values

_SAMPLE_VALUES, _SIDE = 2**20, 32
# So many visits must vary. The correlation of independent counts is then below 0 +/- 0.05.
_FEWEST = 100
_CORRELATED = 0.25
# Empty sub-acquisitions are no chance where each of the others holds so many hits.
_EXPECTED = 30


def along_n(view: View, *, sure_of_axes: bool) -> str | None:
    """A warning from the first visits of an array of counts. Wrong axes correlate them too."""
    _, height, width, n = view.extent
    if n < view.shape[3]:
        return None
    columns = min(width, _SIDE, max(_SAMPLE_VALUES // n, 1))
    rows = min(height, _SIDE, max(_SAMPLE_VALUES // (n * max(columns, 1)), 1))
    visits = view.read((slice(0, 1), slice(0, rows), slice(0, columns))).reshape(-1, n)
    visits = visits[~lacks_values(visits)]
    visits = visits[(visits != visits[:, :1]).any(axis=1)]
    if len(visits) < _FEWEST:
        return None
    if (visits[:, 1:] >= visits[:, :-1]).all():
        return (
            "the counts never fall within a pixel, as from a counter that is not reset. Beam and "
            "yield then mean nothing: take the differences along n."
        )
    hits = np.count_nonzero(visits, axis=0)
    used = int(np.flatnonzero(hits)[-1]) + 1
    # A stack whose last pictures are empty was aborted, and is read as such.
    if used < n and np.median(hits[:used]) > _EXPECTED and view.axes.endswith("n"):
        return (
            f"the last {n - used:,} of each pixel's {n:,} counts are 0. If that is padding, cut it "
            "off: it biases beam and yield."
        )
    if sure_of_axes and _correlation(visits) > _CORRELATED:
        return (
            "a pixel's successive counts are alike, as when a counter is read faster than it "
            "changes or a pulse spans several samples. The beam then reads too high: keep one "
            "value of each count, or give an analogue signal with --detector and --dwell."
        )
    return None


def _correlation(visits: NDArray[Any]) -> float:
    """Of neighbours' being above their visit's least, so that no glitch can rule it."""
    high = visits > visits.min(axis=1, keepdims=True)
    excess = high - high.mean(axis=1, keepdims=True)
    return float(np.sum(excess[:, 1:] * excess[:, :-1]) / np.square(excess).sum())
