"""Which lines are the beam's own, and which of them are the mains'."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from estimators.beam.spectrum.density import Density
from estimators.beam.spectrum.lines import SPECIMEN_SHARE, Line, LineSearch

MAINS_HZ, HARMONICS = (50.0, 60.0), 12
# Public grids stay within 1 %, and induction motors run further below than that.
_MAINS_TOLERANCE = 0.01
_MAINS_BANDS = [(hz * (1 - _MAINS_TOLERANCE), hz * (1 + _MAINS_TOLERANCE)) for hz in MAINS_HZ]
# Rectifiers give these harmonics without the fundamental. Of the sixth of 50 Hz and the fifth of
# 60 Hz, the first is the usual one.
_BY_THEMSELVES = (1, 2, 3, 6)
_MOST_ALIASED = 0.5


def find_lines(slow: LineSearch | None, fast: LineSearch | None, *, mains: bool) -> list[Line]:
    """All lines, strongest first. Those of the `mains` need less evidence, as there are few."""
    found = slow.all() if slow else []
    if fast:
        found += fast.all(slow.highest_hz if slow else 0.0)
    if slow and mains:
        found += filter(None, [slow.within(*band, len(MAINS_HZ)) for band in _MAINS_BANDS])
    found = _without_copies(found, slow, fast)
    if slow and mains and (hum := hum_among(found)):
        number, line = next(iter(hum.items()))
        for harmonic in range(1, HARMONICS + 1):
            centre = harmonic * line.frequency / number
            reach = 3 * harmonic * line.frequency_sd / number + slow.resolution_hz / 2
            found += filter(None, [slow.within(centre - reach, centre + reach, HARMONICS)])
    least = least_amplitude(slow, fast)
    return [line for line in _without_copies(found, slow, fast) if line.amplitude > least]


def least_amplitude(*searches: LineSearch | None) -> float:
    """A specimen that leaks into the beam does so at more frequencies than its own."""
    return SPECIMEN_SHARE * max(
        (search.specimen_amplitude for search in searches if search), default=0.0
    )


def hum_limit(slow: LineSearch, fast: LineSearch | None) -> float | None:
    limits = [slow.limit(*band, len(MAINS_HZ)) for band in _MAINS_BANDS]
    return None if None in limits else max(least_amplitude(slow, fast), *filter(None, limits))


def _without_copies(
    lines: list[Line], slow: LineSearch | None, fast: LineSearch | None
) -> list[Line]:
    """Leave out parts of a wider line, and aliases from too far off for one search to see."""

    def explains(strong: Line, weak: Line) -> bool:
        distance = abs(weak.frequency - strong.frequency)
        if distance <= 2 * strong.width:
            return True
        if slow is None or fast is None:
            return False
        ways = (distance, weak.frequency + strong.frequency)
        unseen = [way for way in ways if max(way, strong.frequency) > slow.highest_hz]
        leak = sum(math.sqrt(fast.leak(way)) for way in unseen)
        return weak.amplitude < 2 * leak * strong.amplitude

    kept: list[Line] = []
    for line in sorted(lines, key=lambda line: -line.amplitude):
        if not any(explains(strong, line) for strong in kept):
            kept.append(line)
    return kept


def without_aliases(
    density: Density, lines: Sequence[Line], slow: LineSearch | None, fast: LineSearch | None
) -> Density:
    """Leave out the bands that are largely the alias of a line too fast for their level."""
    aliased = np.zeros(len(density.frequency))
    for line in lines:
        for band in np.flatnonzero(density.reach < line.frequency):
            for way in line.frequency + density.frequency[band] * np.array([-1, 1]):
                if search := slow if slow and way < slow.highest_hz else fast:
                    leak = search.leak_into(way, density.width[band] + density.resolution[band])
                    aliased[band] += leak * line.amplitude**2 / 2
    return density.only(aliased < _MOST_ALIASED * density.beam * density.width)


def hum_among(lines: Sequence[Line]) -> dict[int, Line]:
    """The mains' lines by harmonic, led by the one that identified them."""
    for number in _BY_THEMSELVES:
        for line in lines:
            base, base_sd = line.frequency / number, line.frequency_sd / number
            tolerance = _MAINS_TOLERANCE if number == 1 else _MAINS_TOLERANCE / 2
            if all(abs(base - hz) > tolerance * hz + 2 * base_sd for hz in MAINS_HZ):
                continue
            hum = {number: line}
            for other in lines:
                harmonic = round(other.frequency / base)
                reach = 4 * math.hypot(harmonic * base_sd, other.frequency_sd) + other.width / 2
                if 1 <= harmonic <= HARMONICS and abs(other.frequency - harmonic * base) <= reach:
                    hum.setdefault(harmonic, other)
            return hum
    return {}
