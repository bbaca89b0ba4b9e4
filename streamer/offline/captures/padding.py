"""The zeros or NaN that fill the rest of a buffer when a capture is aborted."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.offline.captures.capture import Capture

_SHORTEST = 256  # samples
_LONGEST_READ = 2**22


def drop_padding(capture: Capture) -> None:
    """End the last record with its last sample that was measured, with a warning."""
    first, end, step = capture.segments[-1].start, capture.samples, _SHORTEST
    while end > first:
        start = max(end - step, first)
        found = np.flatnonzero(_measured(capture, start, end))
        end, step = (
            start + int(found[-1]) + 1 if found.size else start,
            min(8 * step, _LONGEST_READ),
        )
        if found.size:
            break
    if end - first < 2 or capture.samples - end < _SHORTEST:
        return
    # A digitiser that suppresses zeros gives them between the pulses too.
    if _measured(capture, max(end - _SHORTEST, first), end).mean() > 0.5:
        capture.warnings.append(
            f"the last {capture.samples - end:,} samples are all 0 or NaN, as when a capture is "
            "aborted, and are not read"
        )
        capture.end_at(end)


def _measured(capture: Capture, start: int, stop: int) -> NDArray[Any]:
    channels = (capture.read(number, start, stop) for number in range(len(capture.channels)))
    return np.any([(samples != 0) & ~np.isnan(samples) for samples in channels], axis=0)
