"""Where the measured part of an array ends. An aborted scan leaves padding behind it."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamer.offline.readers.view import View, boxes, lacks_values

_FIRST_LOOK = 2**18  # values; those at the end settle it for a sound array
_RECENT = 1024  # visits, which tell how often one is empty by chance
# Zeros are padding where this many counts were expected: by chance that has the odds exp(-30).
_EXPECTED = 30


class Ending(NamedTuple):
    """In visits from the start: where the whole ones end, and where padding with `value` begins."""

    end: int
    padding: int | None = None
    value: int = 0


def find_ending(view: View, slab_visits: int, marks: Sequence[int] = ()) -> Ending:
    """Read backwards, up to the last visit that holds anything.

    Padding is 0, or one of the `marks` if the last visit holds nothing else.
    """
    frames, sweeps, width, n = view.shape
    extent = view.extent
    if min(extent) == 0 or extent[3] < n:
        return Ending(0)
    spans = [range(min(frames, extent[0])), range(sweeps), range(width)]
    look = max(_FIRST_LOOK // n, 1)
    tail = (spans[0][-1:], spans[1][-max(look // width, 1) :], spans[2][-look:])
    end = value = 0
    for where in itertools.chain(boxes(tail, look), reversed(list(boxes(spans, slab_visits)))):
        first = (where[0].start * sweeps + where[1].start) * width + where[2].start
        visits = view.read(where).reshape(-1, n)
        whole = np.flatnonzero(~lacks_values(visits))
        if not whole.size:
            continue
        if not end:
            end = first + int(whole[-1]) + 1
            value = next((mark for mark in marks if (visits[whole[-1]] == np.int32(mark)).all()), 0)
        with np.errstate(invalid="ignore"):  # from bytes that make a signalling NaN
            held = np.all(visits != np.int32(value), axis=1) if value else np.any(visits, axis=1)
        filled = held[whole]
        if not filled.any():
            continue
        stop = int(np.flatnonzero(filled)[-1]) + 1
        last, recent = first + int(whole[stop - 1]), slice(max(stop - _RECENT, 0), stop)
        # A stack is written a picture at a time, so its last frame lacks the last pictures.
        start = last - last % (sweeps * width)
        hits = visits[whole[recent][whole[recent] >= start - first]] != 0
        stack = view.axes.index("n") < view.axes.index("h")
        if stack and not value and not hits[:, -1].any() and hits[:, 0].sum() > _EXPECTED:
            return Ending(end, start)
        empty = end - last - 1
        unlikely = empty >= width and empty * filled[recent].mean() > _EXPECTED
        return Ending(end, last + 1 if unlikely or value else None, value)
    return Ending(end)
