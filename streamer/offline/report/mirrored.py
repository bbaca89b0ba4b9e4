"""A wrong scan order, which leaves every second row of the image mirrored."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from estimators.counts.scan_lines import middle
from streamer.saving.tiff import RowReader

if TYPE_CHECKING:
    from pathlib import Path

_FEWEST_ROWS, _MOST_ROWS = 8, 256
_SURE = 5.0  # standard errors


def mirrored_rows(image: Path, *, serpentine: bool) -> list[str]:
    """The warning, if rows are like their neighbours only once those are reversed."""
    reader = RowReader(image)
    span = middle(reader.height, _MOST_ROWS)
    rows = reader.rows(span.start, span.stop).astype(float)
    rows = rows[np.isfinite(rows).all(axis=1)]
    if len(rows) < _FEWEST_ROWS:
        return []
    # Only the part of a row that mirroring negates can show it. The beam's stripes drop out.
    # That part must be anticorrelated between adjacent rows, and correlated two rows apart.
    odd = rows - rows[:, ::-1]
    near, far = (np.einsum("ij,ij->i", odd[gap:], odd[:-gap]) for gap in (1, 2))
    # A horizontal grating alternates too, but then so does the symmetric part of the rows.
    even = rows + rows[:, ::-1] - 2 * rows.mean(axis=1, keepdims=True)
    alike = np.einsum("ij,ij->i", even[1:], even[:-1])
    signs = ((-near, _SURE), (far, _SURE), (alike, -_SURE))
    if not all(each.mean() > least * each.std() / math.sqrt(len(each)) for each, least in signs):
        return []
    cure = "raster or serpentine-aligned" if serpentine else "serpentine"
    return [
        "every second row of the image is mirrored, so the scan's order is not the one stated. "
        f"For an array, give --order {cure}; otherwise correct `order` in the sender"
    ]
