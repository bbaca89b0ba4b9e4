"""What is kept of the signal for one look: a few sums, short windows, and pairs of pulses."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.compiled.lanes import (
    LANES,
    any_of,
    lane_numbers,
    load,
    lowest,
    spread,
    total,
    where,
)
from estimators.pulses.baseline import Knots, level_at
from estimators.pulses.health.limits import LOOK_VISITS
from estimators.pulses.health.pairs import APART, least_height
from estimators.pulses.health.spectrum import WINDOW
from estimators.pulses.response import Response
from estimators.pulses.sums import HEIGHT, PEAKS, SAMPLES, SQUARE, Sums

# The windows in a look. Early in a scan they lie closer, so that a short one has enough.
_WINDOWS, _EARLY_WINDOWS, _MOST_WINDOWS = 96, 48, 400
# The pairs in a look. They are spread over it, but for a head start of so many visits' share.
_PAIRS, _HEAD_START = 5000, 4096
# A glitch is over within so many samples on either side, and is at least twice as high as those.
_GLITCH_SAMPLES = 3
# It stands out by so many electron heights, which pick-up does not. Where pulses are as brief as
# it is, it must stand out by more than the tallest of them.
_GLITCH_HEIGHT, _TALLEST_PULSE = 25.0, 150.0
# Moments serve only at low yields, so they are not taken where peaks hold more electrons than this.
_MOST_ELECTRONS = 4.0

# `until_window` is in working samples. `baselines` counts the visits that showed one, and `spoiled`
# those that are blanked in part.
_TOTALS = np.dtype(
    [(name, "i8") for name in ("visits", "baselines", "windows", "pairs", "until_window")]
    + [("glitches", "i8"), ("spoiled", "i8")]
    + [(name, "f8") for name in ("clipped", "blanked", "baseline", "height", "peaks", "samples")]
)


class LookSample(NamedTuple):
    """Room for one look. Windows and pairs of heights have had the baseline taken off.

    `moments` has for each visit its samples, and the wide signal's sum and scatter about its mean.
    """

    totals: Array
    windows: Array
    pairs: Array
    moments: Array
    visit_samples: float
    wide_gain: float
    wide_width: float
    wide_area: float
    least_height: float
    glitch_reach: int
    glitch_height: float

    @classmethod
    def new(cls, response: Response, n: int) -> LookSample:
        reach = 1 + math.ceil((_GLITCH_SAMPLES - 1) / response.decimation)
        return cls(
            np.zeros(1, _TOTALS),
            np.empty((_MOST_WINDOWS, WINDOW), np.float32),
            np.empty((_PAIRS, 2), np.float32),
            np.zeros((LOOK_VISITS, 3), np.float32),
            n / response.decimation,
            response.wide.gain,
            response.wide.width,
            response.area * response.wide.gain,
            least_height(response),
            reach,
            _GLITCH_HEIGHT if response.width > 2 * reach else _TALLEST_PULSE,
        )


@kernel
def take(
    signal: Array,
    wide: Array,
    knots: Knots,
    sums: Sums,
    span: tuple[int, int, int],
    out: LookSample,
) -> None:
    """Add visits of a sharpened stretch: `span` is the first, the stop, and the scan's total."""
    (first, stop, seen), own = span, out.totals[0]
    for k in range(first, stop):
        own["visits"] += 1
        own["clipped"] += sums.clipped[k]
        own["blanked"] += sums.blanked[k]
        own["spoiled"] += sums.blanked[k] > 0
        own["height"] += sums.statistics[k, HEIGHT]
        own["peaks"] += sums.statistics[k, PEAKS]
        own["samples"] += sums.statistics[k, SAMPLES]
        if not math.isnan(sums.baseline[k]):
            own["baseline"] += sums.baseline[k]
            own["baselines"] += 1
        # Among wide pulses a glitch gets blanked, and among brief ones it swells the squares.
        squares = sums.statistics[k, SQUARE]
        is_outlier = squares > _TALLEST_PULSE**2 and squares > 2 * sums.statistics[k - 1, SQUARE]
        if is_outlier or sums.blanked[k] > 0:
            own["glitches"] += _holds_glitch(signal, k, out)
        allowed = _PAIRS * (own["visits"] + _HEAD_START) // (LOOK_VISITS + _HEAD_START)
        apart = own["peaks"] * out.wide_width < 1.5 * APART * own["samples"]
        sound = sums.clipped[k] == 0 and sums.blanked[k] == 0
        begin, end = int(k * out.visit_samples), int((k + 1) * out.visit_samples)
        moments, samples = out.moments[own["visits"] - 1], sums.statistics[k, SAMPLES]
        moments[0] = moments[1] = moments[2] = 0.0
        faint = own["height"] < _MOST_ELECTRONS * out.wide_area * own["peaks"]
        if faint and sound and samples >= end - begin > 0:
            moments[0], moments[1] = samples, sums.statistics[k, HEIGHT]
            moments[2] = _scatter(wide, begin, min(end, len(wide)))
        if own["pairs"] < allowed and apart and sound and sums.statistics[k, PEAKS] >= 2:
            level = level_at(knots, 0.5 * (begin + end)) * out.wide_gain
            _take_pairs(wide, max(begin, 1), min(end, len(wide) - 1), level, own, out)

    spacing = min(seen / _EARLY_WINDOWS, LOOK_VISITS / _WINDOWS) * out.visit_samples
    start = int(first * out.visit_samples) + own["until_window"]
    end = min(int(stop * out.visit_samples), len(signal))
    while start + WINDOW <= end and own["windows"] < len(out.windows):
        level = level_at(knots, start + 0.5 * WINDOW)
        for t in range(WINDOW):
            out.windows[own["windows"], t] = signal[start + t] - level
        own["windows"] += 1
        start += max(int(spacing), WINDOW)
    own["until_window"] = max(start - end, 0)


@kernel(inline=True)
def _scatter(signal: Array, first: int, stop: int) -> float:
    """The sum of squares about the mean, taken from the first sample to keep its precision."""
    added = squares = spread(0)
    for t in range(first, stop, LANES):
        values = where(lane_numbers() < stop - t, load(signal, t) - signal[first], 0)
        added, squares = added + values, squares + values * values
    return float(total(squares) - total(added) ** 2 / (stop - first))


@kernel
def _holds_glitch(signal: Array, visit: int, out: LookSample) -> bool:
    reach, first = out.glitch_reach, int(visit * out.visit_samples)
    for t in range(max(first, reach), min(int(first + out.visit_samples), len(signal) - reach)):
        beside = max(signal[t - reach], signal[t + reach])
        if signal[t] - beside > max(out.glitch_height, beside):
            return True
    return False


@kernel(inline=True)
def _take_pairs(
    wide: Array, first: int, stop: int, level: float, own: Any, out: LookSample
) -> None:
    before, numbers = 0.0, lane_numbers()
    for t in range(first, stop, LANES):
        here = load(wide, t)
        is_peak = (here > load(wide, t - 1)) & (here >= load(wide, t + 1))
        is_peak = is_peak & (here > level + out.least_height) & (numbers < stop - t)
        while any_of(is_peak):
            place = lowest(where(is_peak, numbers, LANES))
            height, is_peak = wide[t + int(place)] - level, is_peak & (numbers > place)
            if before and own["pairs"] < len(out.pairs):
                out.pairs[own["pairs"], 0], out.pairs[own["pairs"], 1] = before, height
                own["pairs"] += 1
            before = height
