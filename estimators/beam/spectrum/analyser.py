"""From each visit's evidence on the beam to its spectrum.

The evidence is the tracker's `count` and `exposure`, which no filter has smoothed. It is placed on
the true time axis, and summed into bins of several widths. Flyback, pauses and visits that were
lost or not measured are gaps.
"""

from __future__ import annotations

import copy
import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from estimators.band import MEASURED
from estimators.beam.spectrum import mains, naming
from estimators.beam.spectrum.allan import Allan
from estimators.beam.spectrum.density import HIGHEST, LEVEL_FACTOR, density_of
from estimators.beam.spectrum.lines import LineSearch
from estimators.beam.spectrum.one_over_f import find_one_over_f
from estimators.beam.spectrum.periodogram import Periodogram
from estimators.beam.spectrum.resampling import Binner, Series
from estimators.beam.spectrum.result import BeamSpectrum
from estimators.beam.spectrum.running_sums import RunningSums
from estimators.beam.spectrum.timeline import FIRST_ORDER, BinnedSpan, TimedVisits, Timeline
from estimators.compiled.jit import Array
from estimators.compiled.threads import Task

if TYPE_CHECKING:
    from estimators.band import Band
    from estimators.results import BeamModel

_FEWEST_VISITS = 2048
RECENT_S = 120.0
# The finest bins last about this long, but from 1 to 8 dwells. Those of the Allan deviation are 8.
_FINEST_S, _BIN_DWELLS = 32e-6, 8
_SEGMENT, _LEVELS = 4096, 7
# Lines up to 2.3 kHz are sought in untapered segments of 17 s, which measure a steady one best.
_LINE_BIN_S, _LINE_SEGMENT, _LINE_HIGHEST = 128e-6, 2**17, 0.3
# The order of the spline that widens the bins.
_ORDER = 6
_MOSTLY_MEASURED = 0.75

_NO_FLYBACK = (
    "The flyback is not known, and is taken as none. If there is any, the true frequencies are "
    "lower and the times longer, so no line is given a frequency. State it with "
    "flyback_s, or --flyback-s for an array file."
)
_NO_CLOCK = (
    "No clock times the frames, so each is taken to follow the last after one flyback. A longer "
    "wait would shift each line, and split it into several."
)
_SPECIMEN = (
    "Some peaks coincide with the specimen's own pattern, which can leak into the beam's figure. "
    "They are not named. Scan an even field to see whether they remain."
)


class _Stage:
    """A periodogram of bins that are `factor` times as wide as those of the one `before`."""

    def __init__(self, before: Periodogram, factor: int, length: int, *, tapered: bool) -> None:
        self._binner = Binner(factor, _ORDER) if factor > 1 else None
        filters = before.filters + ((before.bin_s * factor, _ORDER),) * (factor > 1)
        self.periodogram = Periodogram(filters, length, RECENT_S, tapered=tapered)

    def push(self, series: Series, last: bool) -> Series:
        if self._binner:
            series = self._binner.push(series, last=last)
        self.periodogram.push(series, last=last)
        return series


class SpectrumAnalyser:
    """Follows one scan in bounded memory. Its results do not depend on how the scan is cut."""

    def __init__(self, dwell_s: float) -> None:
        self._dwell_s = dwell_s
        self.visits = 0
        self._frames: set[int] = set()  # the first two
        self._task: Task[None] | None = None
        self._measured = RunningSums(RECENT_S / dwell_s)
        width = round(min(max(_FINEST_S / dwell_s, 1), _BIN_DWELLS))
        self._timeline = Timeline(_BIN_DWELLS, width)
        filters = ((width * dwell_s, FIRST_ORDER),)
        self._finest = before = Periodogram(filters, _SEGMENT, RECENT_S, tapered=True)
        factor = round(min(max(_LINE_BIN_S / before.bin_s, 1), 2**16))
        self._lines = _Stage(before, factor, _LINE_SEGMENT, tapered=False)
        self._coarser: list[_Stage] = []
        for _ in range(_LEVELS - 1):
            self._coarser.append(_Stage(before, LEVEL_FACTOR, _SEGMENT, tapered=True))
            before = self._coarser[-1].periodogram
        self._allan = Allan(_BIN_DWELLS * dwell_s, RECENT_S)

    def add_band(self, band: Band) -> None:
        """Take the visits behind finished rows of `auto`."""
        records = band.notes["tracker"].view(float).reshape(len(band.step), -1)
        if len(self._frames) < 2:
            self._frames.add(band.frame)
        electrons = np.ascontiguousarray(band.histograms.total, float)
        self._add(TimedVisits(band.step, band.dwell, records, electrons, band.notes["grade"]))

    def add(
        self, step: Array, dwell: Array, count: Array, exposure: Array, electrons: Array
    ) -> None:
        """Take the next visits. `step` is the time since the last one ended, until this one ends.

        Times are in nominal dwells. A `count` has the mean and variance `exposure` times the beam,
        and a visit without exposure is a gap.
        """
        records = np.column_stack([count, exposure]).astype(float)
        step, dwell, electrons = (np.array(each, float) for each in (step, dwell, electrons))
        if not len(step) == len(dwell) == len(records) == len(electrons):
            raise ValueError("step, dwell, count, exposure and electrons must be equally long")
        grade = np.full(len(step), MEASURED, np.uint8)
        self._add(TimedVisits(step, dwell, records, electrons, grade))

    def _add(self, visits: TimedVisits) -> None:
        self.visits += len(visits.step)
        for stretch in self._timeline.add(visits):
            self._catch_up()
            self._task = Task(partial(self._work, stretch, last=False))

    def _catch_up(self) -> None:
        task, self._task = self._task, None
        if task is not None:
            task.result()

    def _work(self, stretch: BinnedSpan, *, last: bool) -> None:
        self._measured.add(stretch.totals, stretch.end)
        self._allan.push(stretch.plain, last=last)
        series = stretch.smooth
        self._finest.push(series, last=last)
        self._lines.push(series, last)
        for stage in self._coarser:
            if len(series.time) or last:
                series = stage.push(series, last)

    def snapshot(self) -> SpectrumAnalyser:
        """A copy for another thread to `finish`. It takes a few milliseconds at most."""
        self._catch_up()
        return copy.deepcopy(self)

    def finish(
        self,
        model: BeamModel | None = None,
        *,
        timed: bool = True,
        clocked: bool = False,
        recent: bool = False,
    ) -> BeamSpectrum:
        """End the analysis, with the `model` that `auto` has learned of the beam.

        Unless the visits were `timed` with their flyback, nothing is given a frequency, and the
        first caveat says so. Pauses are only known if they were `clocked`. `recent` leaves out all
        but the last minutes, as far as each frequency allows.
        """
        self._catch_up()
        self._work(self._timeline.take(last=True), last=True)
        elapsed, measured, visits = self._measured.total(recent=recent).tolist()
        if visits < _FEWEST_VISITS:
            return BeamSpectrum(
                f"There is no spectrum: the beam was measured at {int(visits):,} visits, and it "
                f"takes {_FEWEST_VISITS:,}."
            )
        stages = [self._finest, *(stage.periodogram for stage in self._coarser)]
        levels = [periodogram.power(recent=recent) for periodogram in stages]
        density = density_of(levels)
        tau, allan, allan_floor = self._allan.curve(recent=recent)
        if not (len(density.frequency) and len(tau)):
            return BeamSpectrum("There is no spectrum: the beam was measured only in snatches.")

        long = self._lines.periodogram.power(recent=recent)
        slow = LineSearch(long, _LINE_HIGHEST) if long else None
        fast = LineSearch(levels[0], HIGHEST) if levels[0] else None
        lines = mains.find_lines(slow, fast, mains=timed)
        density = mains.without_aliases(density, lines, slow, fast)
        seconds, seen = elapsed * self._dwell_s, self._allan.jumps(recent=recent)
        patterned = mains.least_amplitude(slow, fast) > 0
        if patterned and not seen:  # The tracker may have learned the specimen's levels.
            model = None
        jumps = naming.of_jumps(seen, model, seconds, self._dwell_s, timed=timed)
        features = [
            *(naming.of_lines(lines) if timed else naming.of_untimed_lines(lines, self._dwell_s)),
            *naming.of_one_over_f(find_one_over_f(density, lines, jumps=bool(jumps)), timed=timed),
            *jumps,
        ]
        share = min(measured / elapsed, 1.0)
        caveats = [] if timed else [_NO_FLYBACK]
        if timed and not clocked and len(self._frames) > 1:
            caveats.append(_NO_CLOCK)
        if patterned:
            caveats.append(_SPECIMEN)
        if share < _MOSTLY_MEASURED:
            caveats.append(
                f"The beam was measured for only {math.floor(1000 * share) / 10:g} % of the time. "
                "Noise that is faster than the gaps raises the curves where they are slower."
            )
        limit = mains.hum_limit(slow, fast) if slow and timed else None
        curves = (density.frequency, density.beam, density.floor, tau, allan, allan_floor)
        lists = (tuple(curve.tolist()) for curve in curves)
        return BeamSpectrum(
            None, tuple(caveats), seconds, share, tuple(features), limit, timed, *lists
        )


def compile_binning() -> None:
    """Compile the kernels or load them from the cache."""
    ones = np.ones(4 * _FEWEST_VISITS)
    SpectrumAnalyser(1e-6).add(ones, ones, ones, ones, ones)
    Allan(1.0, 1.0).push(Series(ones.cumsum(), np.full((len(ones), 3), 100.0)), last=True)
