"""Where the measured part of an array ends. An aborted scan leaves NaN or zeros behind it."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from streamer.offline.readers.view import View, boxes, lacks_values

_FIRST_LOOK = 2**18  # values; those at the end settle it for a sound array
_RECENT = 1024  # visits, which tell how often one is empty by chance
# Zeros are no chance where so many were expected to hold something: the odds are exp(-30).
_EXPECTED = 30


class Ending(NamedTuple):
    """In visits from the start: where the whole ones end, and where unlikely zeros begin."""

    end: int
    zeros: int | None = None


def find_ending(view: View, slab_visits: int) -> Ending:
    """Read backwards, up to the last visit that holds anything."""
    frames, sweeps, width, n = view.shape
    extent = view.extent
    if min(extent) == 0 or extent[3] < n:
        return Ending(0)
    spans = [range(min(frames, extent[0])), range(sweeps), range(width)]
    look = max(_FIRST_LOOK // n, 1)
    tail = (spans[0][-1:], spans[1][-max(look // width, 1) :], spans[2][-look:])
    end = 0
    for where in itertools.chain(boxes(tail, look), reversed(list(boxes(spans, slab_visits)))):
        first = (where[0].start * sweeps + where[1].start) * width + where[2].start
        visits = view.read(where).reshape(-1, n)
        whole = np.flatnonzero(~lacks_values(visits))
        if not whole.size:
            continue
        end = max(end, first + int(whole[-1]) + 1)
        filled = (visits != 0).any(axis=1)[whole]
        if not filled.any():
            continue
        stop = int(np.flatnonzero(filled)[-1]) + 1
        last, recent = first + int(whole[stop - 1]), slice(max(stop - _RECENT, 0), stop)
        # A stack is written a picture at a time, so its last frame lacks the last pictures.
        start = last - last % (sweeps * width)
        hits = visits[whole[recent][whole[recent] >= start - first]] != 0
        stack = view.axes.index("n") < view.axes.index("h")
        if stack and not hits[:, -1].any() and hits[:, 0].sum() > _EXPECTED:
            return Ending(end, start)
        empty = end - last - 1
        unlikely = empty >= width and empty * filled[recent].mean() > _EXPECTED
        return Ending(end, last + 1 if unlikely else None)
    return Ending(end)
