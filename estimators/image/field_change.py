"""Whether a frame, at its best shift, still shows the field of the frames before it."""

from __future__ import annotations

import numpy as np

from estimators.compiled.jit import Array
from estimators.image.matching import Match, Sums

# Rows show another field if they have less than this share of the reference's structure, by so
# many standard deviations.
_LEAST_LIKENESS, _CERTAIN = 0.45, 6.0
# Evidence from fewer rows than this is never certain, as a fault of the beam can spoil a few.
_FEWEST_ROWS = 5
# Structure below this share of the yield may be what the beam's stripes have left.
_LEAST_CONTRAST = 0.02
# A frame whose structure has this many times the power of the reference's shows something new.
_FAR_MORE = 10.0


def lacks_structure(match: Match, sums: Sums, mean: float) -> bool:
    """Whether the reference's structure is absent from the first, the last or all of the rows."""
    if match.structure < (_LEAST_CONTRAST * mean) ** 2:
        return False
    lack = _LEAST_LIKENESS * sums.expected - sums.found
    return any(_holds_at_first(lack[::way], sums.found_variance[::way]) for way in (1, -1))


def shows_structure(sums: Sums) -> bool:
    """Whether the reference's structure is there in the first or the last rows."""
    lead = sums.found - _LEAST_LIKENESS * sums.expected.clip(0)
    return any(_holds_at_first(lead[::way], sums.found_variance[::way]) for way in (1, -1))


def has_new_structure(match: Match, mean: float) -> bool:
    """Whether the frame has structure where the reference is as good as blank."""
    least = max(_FAR_MORE * match.known_structure, (_LEAST_CONTRAST * mean) ** 2)
    return match.new_structure > least


def _holds_at_first(evidence: Array, variance: Array) -> bool:
    """Whether the sum over some number of the first rows is certainly positive."""
    variance = np.maximum(variance.cumsum(), (evidence**2).cumsum() * _FEWEST_ROWS / _CERTAIN**2)
    return bool((evidence.cumsum() > _CERTAIN * np.sqrt(variance)).any())
