"""The excess that summed `excess_terms` show, and whether wide emission is what explains them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.counts.excess_terms import DIFFERENCE, IF_DARK, IF_WIDE, TERMS

# Visits are looked at in runs of this many, within which the excess is taken to be even.
RUN = 32
# The sums are one vector: of the terms, of their products, and of some for the unevenness.
_FIRST, _SECOND = slice(0, 2 * TERMS), slice(2 * TERMS, 2 * TERMS + 4 * TERMS**2)
SUMS = _SECOND.stop + 8
UNEVENNESS, _BY_RUN, _BY_BRIGHTNESS = slice(-8, None), slice(-8, -5), slice(-5, None)
_AA, _AB, _BB = (_SECOND.start + k for k in (0, IF_WIDE, IF_WIDE * 2 * TERMS + IF_WIDE))
_SURE = 5.0  # standard deviations
# Dark counts add at least this share more at the second t than at the first, as at a yield of 0.07.
_LEAST_MORE = 0.03


class ExcessFit(NamedTuple):
    """`ratio` is m = b / (1 + b), with its `sd`, and `spread` its own deviation between regions.

    `excess_terms` measures the ratio at two values of t, and `departure` is the second figure less
    the first. `dark` is the part of the ratio that dark counts would have to cause to explain that;
    it is negative for a tail longer than the gamma distribution's. `for_wide` is twice the log
    likelihood by which wide emission alone does better than dark counts alone.
    """

    ratio: float
    sd: float
    spread: float
    departure: float
    departure_sd: float
    dark: float
    dark_sd: float
    for_wide: float


def add_unevenness(terms: Array, electrons: Array, ratio: float, sums: Array) -> None:
    """Add the signs that the `ratio` differs from run to run, or follows the brightness."""
    weight = terms[:, 0, IF_WIDE].reshape(-1, RUN)
    residual = terms[:, 0, DIFFERENCE].reshape(-1, RUN) - ratio * weight
    residuals, weights = (np.sum(x, 1) ** 2 - np.sum(x * x, 1) for x in (residual, weight))
    sums[_BY_RUN] += residuals.sum(), weights.sum(), residuals @ residuals
    # A visit's own noise must not pass for brightness, so its neighbours stand in for it.
    electrons = electrons.reshape(-1, RUN)
    brightness = np.log1p(electrons[:, :-2] + electrons[:, 2:]).ravel()
    inner, left = weight[:, 1:-1].ravel(), residual[:, 1:-1].ravel()
    if (total := inner.sum()) > 0:
        brightness -= brightness @ inner / total
        along, lit = left * brightness, brightness[electrons[:, 1:-1].ravel() > 0]
        lever = inner @ brightness**2
        sums[_BY_BRIGHTNESS] += along.sum(), lever, along @ along, lit @ lit, len(lit)


def _unevenness(sums: Array) -> float:
    """Return `ExcessFit.spread`, or 0 unless it is significant."""
    together, weight, noise = sums[_BY_RUN].tolist()
    spread = math.sqrt(together / weight) if weight > 0 and together > _SURE * noise**0.5 else 0.0
    along, lever, noise, squares, visits = sums[_BY_BRIGHTNESS].tolist()
    if not (lever > 0 and visits and abs(along) > _SURE * noise**0.5):
        return spread
    # Bright pixels rule the ratio, but dim ones are corrected by it too.
    return max(spread, abs(along) / lever * math.sqrt(squares / visits))


def fit(sums: Array) -> ExcessFit | None:
    """None if the counts say too little."""
    first, second = sums[_FIRST].tolist(), sums[_SECOND].reshape(2 * TERMS, -1).tolist()
    if not first[IF_WIDE] > _SURE * math.sqrt(second[IF_WIDE][IF_WIDE]):
        return None

    def sd_of(weights: dict[int, float]) -> float:
        pairs = ((v * w * second[i][j]) for i, v in weights.items() for j, w in weights.items())
        return math.sqrt(max(sum(pairs), 1e-300))

    def other_t(term: int) -> tuple[float, float]:
        """What the second difference has beyond the first one's multiple of `term`, and its sd."""
        multiple, lever = first[DIFFERENCE] / first[term], first[TERMS + term] / first[term]
        weights = {TERMS: 1.0, TERMS + term: -multiple, DIFFERENCE: -lever, term: lever * multiple}
        return first[TERMS + DIFFERENCE] - lever * first[DIFFERENCE], sd_of(weights)

    ratio = first[DIFFERENCE] / first[IF_WIDE]
    sd = sd_of({DIFFERENCE: 1.0, IF_WIDE: -ratio}) / first[IF_WIDE]
    spread = _unevenness(sums)
    wide, wide_sd = other_t(IF_WIDE)
    dark, dark_sd = other_t(IF_DARK) if first[IF_DARK] > 0 else (0.0, 1.0)
    for_wide = (dark / dark_sd) ** 2 - (wide / wide_sd) ** 2
    size = max(first[TERMS + IF_WIDE], 1e-100)
    departure, departure_sd = wide / size, wide_sd / size
    # At the second t, dark counts add so much more to the ratio than at the first.
    more = first[TERMS + IF_DARK] / size * first[IF_WIDE] / max(first[IF_DARK], 1e-100) - 1
    more = max(more, _LEAST_MORE)
    dark, dark_sd = departure / more, departure_sd / more
    return ExcessFit(ratio, sd, spread, departure, departure_sd, dark, dark_sd, for_wide)


@kernel
def likeliest_change(recent: Array, whole: Array, least: float) -> tuple[int, float]:
    """Compare the ratio of the first rows of `recent` with that of the rest of the `whole`.

    Return the last row of those that differ most surely, and by how many standard deviations. A
    difference of no more than `least` counts as none.
    """
    ratio, last, most = whole[DIFFERENCE] / whole[IF_WIDE], 0, 0.0
    all_squares = whole[_AA] - 2 * ratio * whole[_AB] + ratio**2 * whole[_BB]
    residual = weight = squares = 0.0
    for row in range(len(recent) - 1):
        sums = recent[row]
        residual += sums[DIFFERENCE] - ratio * sums[IF_WIDE]
        squares += sums[_AA] - 2 * ratio * sums[_AB] + ratio**2 * sums[_BB]
        weight += sums[IF_WIDE]
        share = min(max(weight / whole[IF_WIDE], 1e-9), 1 - 1e-9)
        # A short part may lack the rare large terms, and then underrates its own noise.
        own, rest = abs(max(squares, share * all_squares)), abs(all_squares - squares)
        sd = math.sqrt(own / share**2 + rest / (1 - share) ** 2) / whole[IF_WIDE]
        difference = abs(residual) / (whole[IF_WIDE] * share * (1 - share))
        if difference > least and difference / max(sd, 1e-100) > most:
            last, most = row, difference / max(sd, 1e-100)
    return last, most
