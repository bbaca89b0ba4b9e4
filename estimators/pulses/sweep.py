"""One stretch of consecutive samples, taken from the digitiser's units to sums per visit."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.pulses import artefacts, baseline, sharpen
from estimators.pulses.artefacts import BLANK, Restorer
from estimators.pulses.response import Response
from estimators.pulses.sharpen import to_electron_heights
from estimators.pulses.sums import SAMPLES, Levels, Sums, sum_visits

# Samples of these types are read as they are.
_SAMPLE_TYPES = {np.dtype(name): k for k, name in enumerate(("i2", "u2", "f4", "i1", "u1"))}
_I2, _U2, _F4, _I1 = range(4)
# The highest sample is taken for the rail if it occurs this often in a stretch.
_RAIL_REPEATS = 3
# Pick-up is blanked for this many widths of the wide filter around where it stands out.
_BURST_WIDTHS = 4
# AC coupling moves the baseline during flyback too, unseen. So it counts as unknown once no gap has
# shown it for this share of the time constant, or for this many samples if that is longer.
_COUPLING_SHARE, _LEAST_UNSEEN = 0.5, 4096.0


class Sharpened(NamedTuple):
    """A stretch in electron heights and working samples, valid until the next one is made.

    The sharpened signals stand at the particles' arrival times. `knots` trace the baseline of
    `signal`, and `measured` is whether any of them comes from this stretch.
    """

    signal: Array
    wide: Array
    narrow: Array
    marks: Array
    knots: baseline.Knots
    measured: bool
    droop: float

    def baseline_at(self, times: Array) -> Array:
        return np.interp(times, *self.knots)


class Parts(NamedTuple):
    """What the kernels need of a `Response`, in working samples. A `coupling` of 0 is direct."""

    zero: float
    scale: float
    decimation: int
    area: float
    delay: int
    burst_reach: int
    blank_reach: int
    coupling: float
    most_unseen: float
    least_rail: float
    before: int
    taps: Array
    levels: Levels
    restorer: Restorer
    gaps: baseline.Gaps
    # What is carried from stretch to stretch: the baseline, and the samples since it was measured.
    baseline: Array
    unseen: Array
    # Room for a stretch, and for its three working signals.
    scaled: Array
    space: Array


class FrontEnd:
    """Sharpens one stretch after another, and carries the baseline between them."""

    def __init__(self, response: Response) -> None:
        self.response = response
        self.levels = Levels.of(response)
        detector = response.detector
        coupling = (detector.coupling_time_s or 0.0) * response.sample_rate_hz / response.decimation
        self._parts = Parts(
            zero=float(detector.baseline),
            scale=detector.polarity / detector.electron_height,
            decimation=response.decimation,
            area=response.area,
            delay=round(response.delay),
            burst_reach=round(_BURST_WIDTHS * response.wide.width),
            blank_reach=round(2 * response.width),
            coupling=coupling,
            most_unseen=max(_COUPLING_SHARE * coupling, _LEAST_UNSEEN) if coupling else math.inf,
            least_rail=10 * response.noise,  # A rail within the noise is a signal that has stopped.
            before=response.wide.before,
            taps=np.stack([response.wide.taps, response.narrow.taps]),
            levels=self.levels,
            restorer=Restorer.of(response),
            gaps=baseline.Gaps.after(response.wide),
            baseline=np.zeros(1, baseline.STATE),
            unseen=np.array([math.inf]),
            scaled=np.empty(0, np.float32),
            space=np.empty((3, 0), np.float32),
        )

    def parts_for(self, samples: int) -> Parts:
        """With room for a stretch of so many samples."""
        parts = self._parts
        if len(parts.scaled) < samples:
            space = np.empty((3, samples // parts.decimation), np.float32)
            self._parts = parts._replace(scaled=np.empty(samples, np.float32), space=space)
        return self._parts

    def sharpen(self, samples: Array) -> Sharpened:
        """`samples` are in the digitiser's units."""
        return sharpen_stretch(*as_bytes(samples), self.parts_for(len(samples)))


def as_bytes(samples: Array) -> tuple[Array, int]:
    """The bytes of samples and a number for their type, so that one kernel serves all types."""
    kind = _SAMPLE_TYPES.get(samples.dtype)
    if kind is None or not (samples.flags.c_contiguous and samples.flags.aligned):
        samples, kind = samples.astype(np.float32), _F4
    data = samples.view(np.uint8)
    data.flags.writeable = False
    return data, kind


@kernel(allocates=True)
def sharpen_stretch(data: Array, kind: int, parts: Parts) -> Sharpened:
    count, broken = _scale(data, kind, parts.zero, parts.scale, parts.scaled)
    scaled, length = parts.scaled[:count], count // parts.decimation
    signal = parts.space[0][:length] if parts.decimation > 1 else scaled
    wide, narrow = parts.space[1][:length], parts.space[2][:length]
    marks = np.zeros(length, np.uint8)
    clips = False
    if length:
        if broken:
            artefacts.mark_broken(scaled, parts.decimation, marks)
        rail = sharpen.highest(scaled)
        clips = rail > parts.least_rail and artefacts.count_at(scaled, rail) >= _RAIL_REPEATS
        if clips:
            artefacts.mark_rail(scaled, rail, parts.decimation, marks)
    if parts.decimation > 1:
        sharpen.decimate(scaled, parts.decimation, signal)
    if clips:
        artefacts.restore_peaks(signal, marks, parts.restorer)
    droop = sharpen.undo_coupling(signal, parts.coupling) if parts.coupling else 0.0

    first, stop = _filtered_span(length, parts)
    sharpen.apply_filters(signal, parts.taps, wide[first:stop], narrow[first:stop])
    wide[:first] = narrow[:first] = wide[stop:] = narrow[stop:] = 0.0
    if broken or clips:
        _widen_blanks(marks, parts.blank_reach)
    state, gain = parts.baseline, parts.levels.wide_gain
    knots, measured = baseline.follow(wide[first:stop], marks[first:stop], parts.gaps, state)
    parts.unseen[0] = 0.0 if measured else parts.unseen[0] + length
    artefacts.mark(marks, 0, first + 1, BLANK)
    artefacts.mark(marks, stop - 1, length, BLANK)
    if droop:
        baseline.shift(state, -droop * gain)
    for k in range(len(knots.time)):
        knots.time[k] += first
        knots.level[k] /= gain
    return Sharpened(signal, wide, narrow, marks, knots, measured, droop)


@kernel(allocates=True)
def sum_stretch(stretch: Sharpened, n: int, parts: Parts, out: Sums) -> None:
    """Blank pick-up, and fill `out`, whose visits have `n` samples each."""
    signal, wide, narrow, marks, knots, measured, droop = stretch
    visits, (first, stop) = len(out.total), _filtered_span(len(signal), parts)
    edges, inner = np.empty(visits + 1, np.int64), np.empty(visits + 1, np.int64)
    for k in range(visits + 1):
        edges[k] = min(k * n // parts.decimation, len(signal))
        inner[k] = min(max(edges[k], first), stop)
    level = np.empty(visits)
    for k in range(visits):
        level[k] = baseline.level_at(knots, 0.5 * (edges[k] + edges[k + 1]))
    reach, levels = parts.burst_reach, parts.levels
    artefacts.blank_bursts(wide, inner, level, levels.wide_gain, levels.wide_noise, reach, marks)
    artefacts.blank_bursts(
        narrow, inner, level, levels.narrow_gain, levels.narrow_noise, reach, marks
    )
    sum_visits(wide, narrow, marks, edges, level, levels, out)
    _plain_sums(signal, edges, parts.delay, level, n / parts.decimation / parts.area, out.total)
    for k in range(visits):
        usable = max(min(edges[k + 1], stop - 1) - max(edges[k], first + 1), 0)
        out.blanked[k] = (usable - out.statistics[k, SAMPLES]) / max(usable, 1)
        out.samples[k] = n
        out.baseline[k] = level[k] - droop * k / max(visits - 1, 1) if measured else math.nan
    if parts.unseen[0] > parts.most_unseen:
        out.statistics[:] = out.blanked[:] = 0


@kernel(allocates=True)
def _scale(data: Array, kind: int, zero: float, scale: float, out: Array) -> tuple[int, bool]:
    """Convert into electron heights. Return how many samples there are, and if any is broken."""
    if kind == _I2:
        return len(data) // 2, to_electron_heights(data.view(np.int16), zero, scale, out) > 0
    if kind == _U2:
        return len(data) // 2, to_electron_heights(data.view(np.uint16), zero, scale, out) > 0
    if kind == _F4:
        return len(data) // 4, to_electron_heights(data.view(np.float32), zero, scale, out) > 0
    if kind == _I1:
        return len(data), to_electron_heights(data.view(np.int8), zero, scale, out) > 0
    return len(data), to_electron_heights(data, zero, scale, out) > 0


@kernel(inline=True)
def _filtered_span(length: int, parts: Parts) -> tuple[int, int]:
    """The samples that the filters have an output for: none within their reach of an end."""
    first = min(parts.before, length)
    return first, max(length - (parts.taps.shape[1] - 1 - first), first)


@kernel
def _widen_blanks(marks: Array, reach: int) -> None:
    """Blank what the filters smear a blanked sample into."""
    for first, stop, step in ((0, len(marks), 1), (len(marks) - 1, -1, -1)):
        left = 0
        for t in range(first, stop, step):
            left = reach if marks[t] & BLANK else left - 1
            marks[t] |= BLANK if left > 0 else 0


@kernel(reduces=True)
def _plain_sums(
    signal: Array, edges: Array, delay: int, level: Array, scale: float, out: Array
) -> None:
    """The mean of each visit's samples, taken as late as its pulses are, times `scale`."""
    for k in range(len(out)):
        stop = min(edges[k + 1] + max(delay, 0), len(signal))
        own = signal[max(stop - max(edges[k + 1] - edges[k], 1), 0) : stop]
        total = np.float32(0.0)
        for t in range(len(own)):
            total += own[t]
        out[k] = (total / len(own) - level[k]) * scale if len(own) else 0.0
