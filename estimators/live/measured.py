"""At which visits the beam is measured, and at which its estimate is only assumed.

Without electrons an estimator only predicts, whether the beam is off or there is a hole. A visit
is dark if it lies in a run without hits that is too long for chance. Its own hits do not count
towards that: choosing visits by their own counts would bias whatever is pooled from the rest.
"""

from __future__ import annotations

import numpy as np

from estimators.band import DARK, MEASURED, POOR_FIT, Band
from estimators.compiled.jit import Array, kernel

# A run is dark once it lacks this many of the usual hits, and has at least this many visits.
_LACKING, _SHORTEST = 40.0, 8.0
# The same before the first hit of a scan, unless a row is shorter.
_FIRST_RUN = 64
# The usual hits per visit are averaged over about so many visits that had any.
_MEMORY = 128.0
# A visit beside a dark run is plainly lit if it has hits and a neighbour has this many, or it
# has twice as many itself.
_BRIGHT = 6.0
# The columns of a visit's note. `_BEFORE` counts the visits without hits that lead up to it.
_HITS, _BEFORE, _LIMIT, _GRADE = range(4)


class SignalWatch:
    """Follows one scan. `lit` is whether its latest visit lies outside a dark run, so far."""

    def __init__(self, row_visits: int) -> None:
        self.lit = False
        # The empty run so far, its limit, and the recent hits and their visits.
        self._state = np.array([0.0, min(_FIRST_RUN, row_visits), 0.0, 0.0])

    def note(self, hits: Array, *, poor_fit: bool = False) -> Array:
        """Take the next visits, and return the notes on them that `grades` needs."""
        notes = np.empty((len(hits), 4), np.float32)
        self.lit = _follow(hits, POOR_FIT if poor_fit else MEASURED, self._state, notes)
        return notes


def grades(notes: Array, bounds: Array) -> Array:
    """Return DARK, POOR_FIT or MEASURED for the visits of rows `bounds[i]:bounds[i + 1]`."""
    found = np.empty(len(notes), np.uint8)
    _grade(notes, bounds, found)
    return found


def fits(notes: Array) -> Array:
    """Return for each visit whether the model fitted when it was noted."""
    return notes[:, _GRADE] == MEASURED


def measured_image(band: Band, watch: SignalWatch, *, poor_fit: bool) -> Array:
    """For a method that takes a frame at once: the share of each pixel's visits measured."""
    notes = watch.note(band.histograms.hits, poor_fit=poor_fit)
    return band.image(grades(notes, band.row_starts()) == MEASURED)


@kernel
def _follow(hits: Array, grade: int, state: Array, notes: Array) -> bool:
    run, limit, recent, visits = state[0], state[1], state[2], state[3]
    # A dark run counts only up to its limit, or a second one would pass for the usual.
    counted = min(run + 1.0, limit)
    for k in range(len(hits)):
        notes[k, _HITS], notes[k, _BEFORE] = hits[k], run
        notes[k, _LIMIT], notes[k, _GRADE] = limit, grade
        if hits[k] > 0:
            visits = visits * (1.0 - 1.0 / _MEMORY) + counted
            recent = recent * (1.0 - 1.0 / _MEMORY) + hits[k]
            run, counted, limit = 0.0, 1.0, max(_LACKING * visits / recent, _SHORTEST)
        else:
            run, counted = run + 1.0, min(run + 2.0, limit)
    state[0], state[1], state[2], state[3] = run, limit, recent, visits
    return recent > 0 and run < limit


@kernel
def _grade(notes: Array, bounds: Array, out: Array) -> None:
    for row in range(len(bounds) - 1):
        first, stop, after = bounds[row], bounds[row + 1], 0.0
        for k in range(stop - 1, first - 1, -1):
            hits = notes[k, _HITS]
            out[k] = notes[k, _GRADE]
            if notes[k, _BEFORE] + 1.0 + after >= notes[k, _LIMIT]:
                beside = max(notes[max(k - 1, first), _HITS], notes[min(k + 1, stop - 1), _HITS])
                if not (hits > 0 and max(beside, 0.5 * hits) >= _BRIGHT):
                    out[k] = DARK
            after = 0.0 if hits > 0 else after + 1.0
