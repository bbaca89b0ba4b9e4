"""One stretch of consecutive samples, taken from the digitiser's units to sums per visit."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimators.compiled.jit import Array, kernel, read_only
from estimators.pulses import artefacts, baseline, sharpen
from estimators.pulses.artefacts import BLANK, Restorer
from estimators.pulses.response import Response
from estimators.pulses.sums import SAMPLES, Levels, Sums, sum_visits

# Samples of these types are read as they are.
SAMPLE_TYPES = tuple(map(np.dtype, ("i2", "f4", "u2", "i1", "u1")))
# The highest sample is taken for the rail if it occurs this often in a stretch.
_RAIL_REPEATS = 3
# Pick-up is blanked for this many widths of the wide filter around where it stands out.
_BURST_WIDTHS = 4
# AC coupling moves the baseline during flyback too, unseen. So it counts as unknown once no gap has
# shown it for this share of the time constant, or for this many samples if that is longer.
_COUPLING_SHARE, _LEAST_UNSEEN = 0.5, 4096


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


class _Rule(NamedTuple):
    """What the kernels need of a `Response`, in working samples. A `coupling` of 0 is direct."""

    decimation: int
    area: float
    delay: int
    burst_reach: int
    blank_reach: int
    coupling: float
    least_rail: float
    wide_gain: float


class FrontEnd:
    """Sharpens one stretch after another, and carries the baseline between them.

    The work is done in few kernels, since each call means a wait for the interpreter's lock.
    """

    def __init__(self, response: Response) -> None:
        self.response = response
        self.levels = Levels.of(response)
        coupling_s = response.detector.coupling_time_s or 0.0
        self._rule = _Rule(
            response.decimation,
            response.area,
            round(response.delay),
            round(_BURST_WIDTHS * response.wide.width),
            round(2 * response.width),
            coupling_s * response.sample_rate_hz / response.decimation,
            10 * response.noise,  # A rail within the noise is a signal that has stopped.
            self.levels.wide_gain,
        )
        self._taps = np.stack([response.wide.taps, response.narrow.taps])
        self._restorer = Restorer.of(response)
        self._gaps = baseline.Gaps.after(response.wide)
        self._baseline = np.zeros(1, baseline.STATE)
        self._scaled, self._space = np.empty(0, np.float32), np.empty((3, 0), np.float32)
        self._unseen, self._most_unseen = math.inf, math.inf
        if coupling_s:
            self._most_unseen = max(_COUPLING_SHARE * self._rule.coupling, _LEAST_UNSEEN)

    def sharpen(self, samples: Array) -> Sharpened:
        """`samples` are in the digitiser's units."""
        detector, length = self.response.detector, len(samples) // self._rule.decimation
        if len(self._scaled) < len(samples):
            self._scaled = np.empty(len(samples), np.float32)
            self._space = np.empty((3, length), np.float32)
        if samples.dtype not in SAMPLE_TYPES or not (
            samples.flags.c_contiguous and samples.flags.aligned
        ):
            samples = samples.astype(np.float32)
        scaled, scale = self._scaled[: len(samples)], detector.polarity / detector.electron_height
        zero = float(detector.baseline)
        broken = sharpen.to_electron_heights(read_only(samples), zero, scale, scaled)
        signal, wide, narrow = (row[:length] for row in self._space)
        outputs = (signal if self._rule.decimation > 1 else scaled, wide, narrow)
        filters = (self._taps, self.filtered_span(length), self._restorer, self._gaps)
        marks, times, levels, measured, droop = _sharpen(
            scaled, broken > 0, self._rule, filters, self._baseline, outputs
        )
        self._unseen = 0 if measured else self._unseen + length
        return Sharpened(*outputs, marks, baseline.Knots(times, levels), measured, droop)

    def filtered_span(self, length: int) -> tuple[int, int]:
        """The samples that the filters have an output for: none within their reach of an end."""
        first = min(self.response.wide.before, length)
        return first, max(length - (self._taps.shape[1] - 1 - first), first)

    def sum_visits(self, stretch: Sharpened, n: int, visits: int) -> Sums:
        """Reduce a stretch that holds `visits` visits of `n` samples."""
        out, span = Sums.zeros(visits), self.filtered_span(len(stretch.signal))
        _sum_visits(stretch, n, span, self._rule, self.levels, out)
        if self._unseen > self._most_unseen:
            out.statistics[:] = out.blanked[:] = 0
        return out


@kernel(allocates=True)
def _sharpen(
    scaled: Array,
    broken: bool,
    rule: _Rule,
    filters: tuple[Array, tuple[int, int], Restorer, baseline.Gaps],
    state: Array,
    outputs: tuple[Array, Array, Array],
) -> tuple[Array, Array, Array, bool, float]:
    """Fill the signals of `Sharpened`, and return the rest of it."""
    (taps, (first, stop), restorer, gaps), (signal, wide, narrow) = filters, outputs
    marks = np.zeros(len(signal), np.uint8)
    clips = False
    if len(signal):
        if broken:
            artefacts.mark_broken(scaled, rule.decimation, marks)
        rail = sharpen.highest(scaled)
        clips = rail > rule.least_rail and artefacts.count_at(scaled, rail) >= _RAIL_REPEATS
        if clips:
            artefacts.mark_rail(scaled, rail, rule.decimation, marks)
    if rule.decimation > 1:
        sharpen.decimate(scaled, rule.decimation, signal)
    if clips:
        artefacts.restore_peaks(signal, marks, restorer)
    droop = sharpen.undo_coupling(signal, rule.coupling) if rule.coupling else 0.0

    sharpen.apply_filters(signal, taps, wide[first:stop], narrow[first:stop])
    wide[:first] = narrow[:first] = wide[stop:] = narrow[stop:] = 0.0
    if broken or clips:
        _widen_blanks(marks, rule.blank_reach)
    knots, measured = baseline.follow(wide[first:stop], marks[first:stop], gaps, state)
    artefacts.mark(marks, 0, first + 1, BLANK)
    artefacts.mark(marks, stop - 1, len(marks), BLANK)
    if droop:
        baseline.shift(state, -droop * rule.wide_gain)
    for k in range(len(knots.time)):
        knots.time[k] += first
        knots.level[k] /= rule.wide_gain
    return marks, knots.time, knots.level, measured, droop


@kernel(allocates=True)
def _sum_visits(
    stretch: Sharpened, n: int, span: tuple[int, int], rule: _Rule, levels: Levels, out: Sums
) -> None:
    """Blank pick-up, and fill `out`. `span` is where the filters have an output."""
    signal, wide, narrow, marks, knots, measured, droop = stretch
    visits, (first, stop) = len(out.total), span
    edges, inner = np.empty(visits + 1, np.int64), np.empty(visits + 1, np.int64)
    for k in range(visits + 1):
        edges[k] = min(k * n // rule.decimation, len(signal))
        inner[k] = min(max(edges[k], first), stop)
    level = np.empty(visits)
    for k in range(visits):
        level[k] = baseline.level_at(knots, 0.5 * (edges[k] + edges[k + 1]))
    reach = rule.burst_reach
    artefacts.blank_bursts(wide, inner, level, levels.wide_gain, levels.wide_noise, reach, marks)
    artefacts.blank_bursts(
        narrow, inner, level, levels.narrow_gain, levels.narrow_noise, reach, marks
    )
    sum_visits(wide, narrow, marks, edges, level, levels, out)
    _plain_sums(signal, edges, rule.delay, level, n / rule.decimation / rule.area, out.total)
    for k in range(visits):
        usable = max(min(edges[k + 1], stop - 1) - max(edges[k], first + 1), 0)
        out.blanked[k] = (usable - out.statistics[k, SAMPLES]) / max(usable, 1)
        out.samples[k] = n
        out.baseline[k] = level[k] - droop * k / max(visits - 1, 1) if measured else math.nan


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
