"""Whether a frame, at its best shift, still shows the field of the frames before it."""

from __future__ import annotations

import math

import numpy as np

from estimators.compiled.jit import Array
from estimators.image.matching import Match, RowSums

# Shares of the reference's structure. Rows show another field if they have less than the least,
# and certainly less than is usual.
_LEAST_LIKENESS, _USUAL_LIKENESS = 0.45, 0.75
_CERTAIN = 6.0  # standard deviations
# Evidence from fewer rows than this is never certain, as a fault of the beam can spoil a few.
_FEWEST_ROWS = 5
# Structure below this share of the yield may be what the beam's stripes have left.
_LEAST_CONTRAST = 0.02
# A frame whose structure has this many times the power of the reference's shows something new.
_FAR_MORE = 10.0


def lacks_structure(match: Match, sums: RowSums, mean: float) -> bool:
    """Whether the reference's structure is absent from the first, the last or all of the rows."""
    if match.structure <= (_LEAST_CONTRAST * mean) ** 2:
        return False
    contrast = _contrast_kept(match, sums)
    for way in (1, -1):
        found, expected = sums.found[::way], contrast * sums.expected[::way]
        is_certain = _is_certain(_USUAL_LIKENESS * expected - found, sums.found_variance[::way])
        if (is_certain & (found.cumsum() < _LEAST_LIKENESS * expected.cumsum())).any():
            return True
    return False


def shows_structure(sums: RowSums) -> bool:
    """Whether the reference's structure is there in the first or the last rows."""
    lead = sums.found - _LEAST_LIKENESS * sums.expected.clip(0)
    return any(_is_certain(lead[::way], sums.found_variance[::way]).any() for way in (1, -1))


def has_new_structure(match: Match, mean: float) -> bool:
    """Whether the frame has structure where the reference is as good as blank."""
    known = max(match.known_structure, match.structure)
    return match.new_structure > max(_FAR_MORE * known, (_LEAST_CONTRAST * mean) ** 2)


def _contrast_kept(match: Match, sums: RowSums) -> float:
    """Below 1 for the same structure in a fainter image, as after a change of the detector."""
    amplitude = match.contrast
    found = sums.found.sum()
    is_there = found > _CERTAIN * math.sqrt(sums.found_variance.sum())
    is_same = found > _USUAL_LIKENESS * amplitude * sums.expected.sum()
    return min(amplitude, 1.0) if is_there and is_same else 1.0


def _is_certain(evidence: Array, variance: Array) -> Array:
    """For each row, whether the sum up to it is certainly positive."""
    variance = np.maximum(variance.cumsum(), (evidence**2).cumsum() * _FEWEST_ROWS / _CERTAIN**2)
    return evidence.cumsum() > _CERTAIN * np.sqrt(variance)
