"""Without a frame signal, a wrong height shows only as an image that rolls from frame to frame."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import median
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from estimators import Shift

# How far a step between frames may be from a whole number of rows: in pixels, or as a share.
_PIXELS, _SHARE = 0.2, 0.1


def rolling(shifts: Sequence[Shift], height: int) -> list[str]:
    """The warning, if the specimen seems to move by the same whole rows in every frame."""
    steps = [
        ((b.dy - a.dy) / (b.frame - a.frame), (b.dx - a.dx) / (b.frame - a.frame))
        for a, b in pairwise(shift for shift in shifts if shift.pooled and shift.dy_sd is not None)
        if a.field == b.field
    ]
    rows = round(median(dy for dy, _ in steps)) if steps else 0
    limit = max(_PIXELS, _SHARE * abs(rows))
    if not rows or any(math.hypot(dy - rows, dx) > limit for dy, dx in steps):
        return []
    return [
        f"the image rolls {'down' if rows > 0 else 'up'} by {abs(rows)} of its rows in each frame, "
        f"as if a frame had {height + rows:,} sweeps and not {height:,}. Unless the specimen moves "
        "just so, the frames and shifts are wrong: correct --size, or give --frame-sync"
    ]
