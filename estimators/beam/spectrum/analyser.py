"""From each visit's evidence on the beam to its spectrum.

The evidence is the tracker's `count` and `exposure`, which no filter has smoothed. It is placed on
the true time axis, and summed into bins of several widths. Flyback, pauses and visits that were
lost or not measured are gaps.
"""

from __future__ import annotations

import copy
import importlib
import math
from typing import TYPE_CHECKING

import numpy as np

from estimators.band import BRIGHTEST, MEASURED
from estimators.beam.spectrum import mains, naming
from estimators.beam.spectrum.allan import Allan
from estimators.beam.spectrum.density import HIGHEST, LEVEL_FACTOR, density_of
from estimators.beam.spectrum.lines import LineSearch
from estimators.beam.spectrum.one_over_f import find_one_over_f
from estimators.beam.spectrum.periodogram import Periodogram
from estimators.beam.spectrum.resampling import COUNT, EXPOSURE, SIGNAL, Binner, Series
from estimators.beam.spectrum.result import BeamSpectrum
from estimators.beam.spectrum.tally import Tally
from estimators.compiled.jit import Array

if TYPE_CHECKING:
    from estimators.band import Band
    from estimators.results import BeamModel

# Visits are worked on so many at a time, whatever the blocks. The first few are left out, as the
# evidence is only unbiased once the tracker's guess is near.
_CHUNK, _SETTLING, _FEWEST_VISITS = 2**15, 128, 2048
RECENT_S = 120.0
# The finest bins last about this long, but from 1 to 8 dwells. Those of the Allan deviation are 8.
_FINEST_S, _BIN_DWELLS = 32e-6, 8
_SEGMENT, _LEVELS = 4096, 7
# Lines up to 2.3 kHz are sought in untapered segments of 17 s, which measure a steady one best.
_LINE_BIN_S, _LINE_SEGMENT, _LINE_HIGHEST = 128e-6, 2**17, 0.3
# The orders of the splines that bin the visits, and that widen the bins.
_FIRST_ORDER, _ORDER = 3, 6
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
        # For each visit of the chunk: the step, the dwell, and then the columns of a series.
        self._chunk, self._filled = np.empty((5, _CHUNK)), 0
        self._time, self._settling = 0.0, _SETTLING
        self._measured = Tally(RECENT_S / dwell_s)
        width = round(min(max(_FINEST_S / dwell_s, 1), _BIN_DWELLS))
        self._binner, self._plain_binner = Binner(width, _FIRST_ORDER), Binner(_BIN_DWELLS, 1)
        filters = ((width * dwell_s, _FIRST_ORDER),)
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
        notes, measured = band.notes["tracker"], band.notes["grade"] == MEASURED
        if len(self._frames) < 2:
            self._frames.add(band.frame)
        exposure = np.where(measured, notes["exposure"], 0.0)
        self.add(band.step, band.dwell, notes["count"], exposure, band.histograms.total)

    def add(
        self, step: Array, dwell: Array, count: Array, exposure: Array, electrons: Array
    ) -> None:
        """Take the next visits. `step` is the time since the last one ended, until this one ends.

        Times are in nominal dwells. A `count` has the mean and variance `exposure` times the beam,
        and a visit without exposure is a gap.
        """
        first, visits = 0, len(step)
        self.visits += visits
        while first < visits:
            stop = min(first + _CHUNK - self._filled, visits)
            space = self._chunk[:, self._filled : self._filled + stop - first]
            for row, values in enumerate((step, dwell, count, exposure, electrons)):
                space[row] = values[first:stop]
            self._filled, first = self._filled + stop - first, stop
            if self._filled == _CHUNK:
                self._work(last=False)

    def _work(self, *, last: bool) -> None:
        chunk, self._filled = self._chunk[:, : self._filled], 0
        elapsed, ends = chunk[0].sum(), self._time + chunk[0].cumsum()
        self._time += elapsed
        used = np.flatnonzero((chunk[3] > 0) & np.isfinite(chunk[2] + chunk[3] + chunk[4]))
        used, self._settling = used[self._settling :], max(self._settling - len(used), 0)
        if len(used) < len(ends):
            ends, chunk = ends[used], chunk[:, used]
        _, dwell, count, exposure, electrons = chunk
        self._measured.add(np.array([elapsed, dwell.sum(), len(used)]), self._time)
        sums = np.empty((len(used), 3))
        sums[:, COUNT], sums[:, EXPOSURE] = count, exposure
        sums[:, SIGNAL] = exposure * electrons.clip(-BRIGHTEST, BRIGHTEST) / dwell
        visits = Series(ends - 0.5 * dwell, sums)
        self._allan.push(self._plain_binner.push(visits), last=last)
        series = self._binner.push(visits, last=last)
        self._finest.push(series, last=last)
        self._lines.push(series, last)
        for stage in self._coarser:
            if len(series.time) or last:
                series = stage.push(series, last)

    def snapshot(self) -> SpectrumAnalyser:
        """A copy for another thread to `finish`. It takes a few milliseconds at most."""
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
        self._work(last=True)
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
    """Compile the one kernel or load it from the cache, and import what the fits need."""
    importlib.import_module("scipy.optimize")
    Binner(1, 1).push(Series.empty())
