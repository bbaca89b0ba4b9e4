"""A short look at the signal, for a person to check that its pulses are being found."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from estimators.compiled.jit import Array
from estimators.pulses.artefacts import BLANK
from estimators.pulses.buffers import Sharpened
from estimators.pulses.sweep import FrontEnd

# The trace shown is this many pulse widths long, within these numbers of samples.
_WIDTHS, _FEWEST, _MOST = 40, 200, 1500


class Excerpt(NamedTuple):
    """A `trace` at `rate_hz`, in electron heights above the baseline.

    Pulses of `pulse_heights` electrons peak at its samples `pulse_places`. `heights` are those of
    all the pulses in the stretch that it was cut from. Without a detector there is only the trace,
    in the units of the samples and not `in_electrons`.
    """

    trace: Array
    rate_hz: float
    pulse_places: Array
    pulse_heights: Array
    heights: Array
    in_electrons: bool = True


def excerpt_of(front_end: FrontEnd, stretch: Sharpened) -> Excerpt:
    response, wide = front_end.response, stretch.wide
    middle = wide[1:-1]
    is_peak = (middle > wide[:-2]) & (middle >= wide[2:]) & (stretch.marks[1:-1] & BLANK == 0)
    places = np.flatnonzero(is_peak) + 1
    heights = wide[places] - stretch.baseline_at(places) * front_end.filtering.wide_gain
    tall = heights > 1.5 * front_end.filtering.least_peak
    places, heights = places[tall], heights[tall]
    length = min(max(round(_WIDTHS * response.width), _FEWEST), _MOST, len(wide))
    first = (len(wide) - length) // 2
    trace = stretch.signal[first:][:length] - stretch.baseline_at(first + np.arange(length))
    places += int(response.bank.mean(axis=0).argmax()) - response.lead - first
    shown = (places >= 0) & (places < length)
    rate = response.sample_rate_hz / response.decimation
    return Excerpt(trace, rate, places[shown], heights[shown], heights)


def raw_excerpt(samples: Array, rate_hz: float) -> Excerpt:
    none = np.empty(0, int)
    return Excerpt(samples[:_MOST].copy(), rate_hz, none, none, none, in_electrons=False)
