"""How often a detector is judged, and how far its figures may stray. Nothing heavy is imported."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

# A look covers this many visits. The first is also taken after so many, and at each doubling.
LOOK_VISITS, FIRST_LOOK = 16_384, 1024
_SURE = 4.0  # standard deviations


class Limits(NamedTuple):
    """Each is a figure of a `Look`, or its departure from 1."""

    saturation: float = 0.01
    blanked: float = 0.01
    baseline: float = 1.0
    noise: float = 0.2
    width: float = 0.03
    gain: float = 0.06
    particles_per_pulse: float = 4.0


def level(departure: float, limit: float, sd: float = 0.0) -> float:
    """Return a departure as a multiple of its limit, which its error widens. Unknown gives 0."""
    multiple = abs(departure) / math.hypot(limit, _SURE * sd)
    return 0.0 if math.isnan(multiple) else multiple


def pieces_between_looks(seen: int, visits: int, most: int) -> Iterator[tuple[int, int, bool]]:
    """Cut the `visits` after those `seen`: yield each first and stop, and if a look ends there."""
    first = 0
    while first < visits:
        look = next_look(seen + first) - seen
        stop = min(look, first + most, visits)
        yield first, stop, stop == look
        first = stop


def next_look(visits: int) -> int:
    """Return the number of visits at which the first look after `visits` ends."""
    if visits < LOOK_VISITS:
        return max(FIRST_LOOK, 1 << visits.bit_length())
    return visits + LOOK_VISITS - visits % LOOK_VISITS
